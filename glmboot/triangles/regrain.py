"""Summing a triangle to a coarser grain."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.assembly import tidy
from glmboot.triangles.reading.edge import last_columns
from glmboot.triangles.timeline import GRAIN_NAMES, Timeline, period_labels

_SHORTFALL_WORTH_A_WARNING = 0.005


def _closing_shift(parts: Parts, valuation: int, step: int) -> int:
    """The months by which the first development period is cut, so that the last one closes at the valuation.

    A square that has run off has nothing to project, and keeps periods that close with its origins.
    """
    old = parts.timeline
    run_off = not np.isnan(parts.values[-1, -1])
    return 0 if run_off and not old.first_age % 1 else -valuation % step


def _shortfall(parts: Parts, dense: np.ndarray, columns: np.ndarray) -> float:
    """The part of the fully developed amounts that has not come by these columns of ``dense``, on average."""
    amounts = (dense if parts.cumulative else dense.cumsum(axis=1))[:, [-1, *columns]]
    whole, *reached = amounts[~np.isnan(amounts).any(axis=1)].sum(axis=0)
    return float(1 - np.mean(reached) / whole) if whole else 0.0


def regrain(parts: Parts, latest: int, fraction: float, origin_months: int, step: int) -> Parts:
    """Origins of ``origin_months``, and development periods of ``step`` months that close with the valuation."""
    old = parts.timeline
    if (old_step := old.step) is None:
        cause = "The triangle's grain is not known."
        raise InputError(cause, remedy="Build it with origin_grain= and development_grain=.", argument="origin_grain")
    old_months = old_step * old.ratio
    if origin_months < old_months or not old_step <= step <= origin_months:
        raise InputError(
            f"A triangle of {GRAIN_NAMES[old_months]} origins and {GRAIN_NAMES[old_step]} development can only be "
            "made coarser, and development cannot be coarser than origin.",
            remedy="Ask for other grains.",
        )
    if (origin_months, step) == (old_months, old_step):
        return parts
    # Months are counted from the start of the first new origin. Column k of ``dense`` ends the k-th fine period.
    lead = old.start % origin_months if old.start is not None and old.start % old_months == 0 else 0
    starts = lead + np.array(old.origin_periods) * old_step
    first_age = round(old.first_age * old_step)
    ages = math.ceil(old.first_age) + np.array(old.development_periods)
    valuation = lead + first_age + latest * old_step
    shift, merged = _closing_shift(parts, valuation, step), origin_months // old_months
    groups, group_of = np.unique(starts // origin_months, return_inverse=True)
    last_age = first_age + old.development_periods[-1] * old_step
    width = -(-int((starts % origin_months).max() + last_age + shift) // step)
    dense = np.full((len(starts), ages[-1] + 1), np.nan)
    dense[:, 0], dense[:, ages] = 0.0, parts.values

    def periods_in(months: np.ndarray) -> np.ndarray:
        return np.maximum(-(-months // old_step), 0)

    bounds = (groups * origin_months - shift)[group_of, None] + step * np.arange(width + 1)
    begun = bounds[:, :-1] < valuation
    reached = periods_in(np.minimum(bounds, valuation) - starts[:, None])
    # A period that one origin has passed unseen, beyond the last age, would be counted in its reserve. Where origins
    # are not merged and only the shift overshoots, all stop at that age alike, so the period is kept.
    outrun = ((reached[:, 1:] > ages[-1]) & begun).any(axis=0)
    cut_short = bool(shift) and merged == 1 and outrun.any()
    reached = np.minimum(reached, ages[-1])
    values = np.zeros((len(groups), width))
    for row, ends in enumerate(reached):
        if parts.cumulative:
            amounts = dense[row, ends[1:]]
        else:
            amounts = np.array([dense[row, after + 1 : until + 1].sum() for after, until in pairwise(ends)])
        values[group_of[row]] += np.where(begun[row], amounts, np.nan)
    values[:, outrun & (not cut_short)] = np.nan
    last = last_columns(~np.isnan(values))
    used = ages <= reached[np.arange(len(starts)), last[group_of] + 1, None]
    start = None if old.start is None else old.start - lead
    labels = (groups + 1).tolist() if start is None else period_labels(start + groups * origin_months, origin_months)
    timeline = Timeline(
        origins=tuple(labels),
        developments=tuple(range(step - shift, (width + 1) * step - shift, step)),
        origin_periods=tuple((groups * (origin_months // step)).tolist()),
        development_periods=tuple(range(width)),
        ratio=origin_months // step,
        step=step,
        start=start,
        first_age=(step - shift) / step,
    )
    notes = []
    if cut_short:
        notes.append(
            f"The finer triangle ends at {last_age} months, so development {timeline.developments[-1]} holds the "
            "amounts up to that age."
        )
    if (lost := ~used & ~np.isnan(parts.values)).any():
        notes.append(
            f"The amounts at (origin, development) {listing(old.cells(lost))} are left out, since the longer "
            "periods that hold them are only partly known."
        )
    if (thin := np.flatnonzero(np.bincount(group_of) < merged)).size:
        notes.append(
            f"Origin {listing(labels[group] for group in thin)} holds only part of a "
            f"{GRAIN_NAMES[origin_months]}'s business and exposure, so it may not develop like the others."
        )
    final = periods_in((last.max() + 1) * step - shift - old_months * np.arange(merged))
    if (shortfall := _shortfall(parts, dense, np.minimum(final, ages[-1]))) > _SHORTFALL_WORTH_A_WARNING:
        notes.append(
            f"The coarser triangle ends before all its business has reached the finer one's last age. About "
            f"{shortfall:.1%} of each ultimate develops in between, and is no longer in the reserve. Give a tail "
            "to cover it, or keep the finer origins."
        )
    share = (valuation + shift - (1 - fraction) * old_step) % step / step or 1.0
    if share != 1:
        notes.append(f"The latest diagonal covers {share:.1%} of its period, and the fits take it pro rata.")
    exposure = None if parts.exposure is None else np.bincount(group_of, weights=parts.exposure)
    return tidy(Parts(values, parts.cumulative, timeline, exposure, None, tuple(map(DataWarning, notes))), share)
