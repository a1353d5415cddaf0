"""Triangles made from others: sums, differences, and amounts restated by a price index."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.frames import as_pandas
from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.shapes import unfinished_notes
from glmboot.triangles.text import clean
from glmboot.triangles.timeline import Timeline

_ROUNDING = 1e-12
_STEEPEST_LIKELY_STEP = 1.5
_GIVE_LEVELS = "Give price levels by calendar period, such as {2022: 100, 2023: 104}, and not rates of inflation."


def _layout(parts: Parts) -> dict[str, object]:
    """What two triangles must share, in words. Development labels may differ, as lags and ages do."""
    timeline = parts.timeline
    valuation = timeline.name(timeline.latest(parts.values))
    return {
        "origins": tuple(map(clean, timeline.origins)),
        "number of development periods in an origin": timeline.ratio,
        "first age, in periods": timeline.first_age,
        "valuation": valuation if parts.partial is None else f"{parts.partial[1]:.1%} of {valuation}",
        "development periods": tuple(period + 1 for period in timeline.development_periods),
    }


def _in_form(parts: Parts, cumulative: bool) -> np.ndarray:
    if parts.cumulative == cumulative:
        return parts.values
    return parts.values.cumsum(axis=1) if cumulative else np.diff(parts.values, axis=1, prepend=0.0)


def combined(first: Parts, second: Parts, sign: int) -> Parts:
    """``first + sign * second``, as running totals or as increments, whichever leaves more cells known."""
    for (name, own), other in zip(_layout(first).items(), _layout(second).values(), strict=True):
        if own != other:
            detail = f"{own} and {other}"
            if isinstance(own, tuple) and isinstance(other, tuple):
                detail = f"only one has {listing(sorted(set(own) ^ set(other)))}"
            raise InputError(
                f"The triangles differ in their {name}: {detail}.",
                remedy="Bring them to one layout with at and to_grain, and give zeros where one has no amounts.",
            )
    forms = {form: _in_form(first, form) + sign * _in_form(second, form) for form in (first.cumulative, True, False)}
    cumulative = min(forms, key=lambda form: np.isnan(forms[form]).sum())
    values, notes = forms[cumulative], []
    if np.isnan(values).all():
        raise InputError("The triangles have no known cell in common.", remedy="Fill in their gaps.")
    values[np.abs(values) < _ROUNDING * np.abs(_in_form(first, cumulative))] = 0.0
    lost = np.isnan(values) & ~(np.isnan(first.values) & np.isnan(second.values))
    if lost.any():
        cells = listing(first.timeline.cells(lost))
        notes.append(
            DataWarning(f"One triangle has no amount at (origin, development) {cells}, so the result has none.")
        )
    exposure = None
    if first.exposure is not None and second.exposure is not None:
        shared = np.array_equal(first.exposure, second.exposure)
        exposure = first.exposure if shared else first.exposure + sign * second.exposure
    elif first.exposure is not None or second.exposure is not None:
        cause = "Only one of the triangles has exposure, so the result has none."
        notes.append(DataWarning(cause, remedy="Give it with with_exposure."))
    result = Parts(values, cumulative, first.timeline, exposure, first.partial)
    return result._replace(notes=(*notes, *unfinished_notes(result)))


def _spans_and_levels(index: Any, timeline: Timeline, latest: int) -> tuple[np.ndarray, np.ndarray]:
    """When each level's period begins and ends, on the scale of ``Timeline.locate``, and the levels, in order."""
    index = as_pandas(index)
    if isinstance(index, pd.DataFrame) and index.shape[1] in (1, 2):
        index = (index.set_index(index.columns[0]) if index.shape[1] == 2 else index).iloc[:, 0]
    try:
        series = pd.Series(dict(index) if isinstance(index, Mapping) else index, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"index is not one number a period: {error}.", remedy=_GIVE_LEVELS, argument="index") from None
    if not isinstance(index, Mapping) and series.index.equals(pd.RangeIndex(len(series))):
        if len(series) != latest + 1:
            raise InputError(
                f"index has {len(series)} levels and no labels, and the triangle has {latest + 1} calendar periods, "
                f"from {timeline.name(0)} to {timeline.name(latest)}.",
                remedy=_GIVE_LEVELS,
                argument="index",
            )
        series.index = pd.Index(list(timeline.calendar_labels(range(latest + 1))))
    series = series.dropna()
    if not (np.isfinite(series) & (series > 0)).all() or not series.max() >= 0.5:
        cause = f"index holds {listing(series) or 'nothing'}, which cannot be price levels."
        raise InputError(cause, remedy=_GIVE_LEVELS, argument="index")
    spans = np.array([timeline.locate(label, argument="index") for label in series.index], dtype=float)
    order = np.argsort(spans[:, 1], kind="stable")
    spans = spans[order]
    if (overlaps := (spans[1:, 0] < spans[:-1, 1] - _ROUNDING) | (spans[1:, 1] == spans[:-1, 1])).any():
        cause = f"index has more than one level for {clean(series.index[order[overlaps.argmax()]])}."
        raise InputError(cause, remedy="Give one for each period.", argument="index")
    return spans, series.to_numpy()[order]


def _price_levels(index: Any, parts: Parts) -> tuple[np.ndarray, list[DataWarning]]:
    """A level for each calendar period: the mean of those inside it, or else one interpolated at its middle."""
    timeline, latest = parts.timeline, parts.timeline.latest(parts.values)
    spans, given = _spans_and_levels(index, timeline, latest)
    (begins, ends), levels, interpolated, missing = spans.T, np.ones(latest + 1), [], []
    for period in np.unique(timeline.calendar[timeline.calendar <= latest]):
        start = -min(timeline.first_age, 1) if period == 0 else period - 1
        stop = period - 1 + parts.partial[1] if parts.partial and parts.partial[0] == period else period
        overlap = np.maximum(np.minimum(ends, stop) - np.maximum(begins, start), 0)
        is_day = (begins == ends) & (start < ends) & (ends <= period)
        touched = is_day | (overlap > _ROUNDING)
        if not is_day.any() and overlap.sum() < stop - start - 1e-9:
            missing.append(timeline.name(period))
        elif (begins[touched] >= period - 1).all() and (ends[touched] <= period).all():
            levels[period] = given[touched].mean()
        else:
            levels[period] = _interpolated((start + stop) / 2, spans.mean(axis=1), given)
            interpolated.append(timeline.name(period))
    if missing:
        cause = f"index has no level for the whole of calendar period {listing(missing)}."
        raise InputError(cause, remedy="Give one for each period up to the valuation.", argument="index")
    notes = []
    if interpolated:
        cause = f"The index's periods are not the triangle's, so its level for {listing(interpolated)} is interpolated."
        notes.append(DataWarning(cause, remedy="Give a level for each calendar period to set them yourself."))
    if (steps := np.abs(np.diff(np.log(given)))).max(initial=0) > np.log(_STEEPEST_LIKELY_STEP):
        before, after = given[steps.argmax() :][:2]
        notes.append(DataWarning(f"The index moves from {before:g} to {after:g} in one step.", remedy=_GIVE_LEVELS))
    # Yearly rates or factors that are given for levels, or levels from the newest, seldom rise year after year.
    yearly = levels[np.unique(timeline.calendar[timeline.calendar <= latest])][:: max(12 // (timeline.step or 12), 1)]
    if 4 * (others := (np.diff(yearly) <= 0).sum()) > len(yearly) - 1:
        cause = f"The index falls or stays level in {others} of its {len(yearly) - 1} years."
        remedy = "Check that it holds price levels, oldest first, as [100, 103, 107], and not each year's inflation."
        notes.append(DataWarning(cause, remedy=remedy, argument="index"))
    return levels, notes


def _interpolated(moment: float, middles: np.ndarray, levels: np.ndarray) -> float:
    """At the constant rate between the two nearest levels."""
    if len(levels) == 1:
        return float(levels[0])
    after = int(np.clip(np.searchsorted(middles, moment), 1, len(levels) - 1))
    share = (moment - middles[after - 1]) / (middles[after] - middles[after - 1])
    return float(levels[after - 1] * (levels[after] / levels[after - 1]) ** share)


def deflated(parts: Parts, index: Any) -> Parts:
    """Each increment times the latest calendar period's level over its own period's."""
    levels, notes = _price_levels(index, parts)
    factors = levels[-1] / levels[np.minimum(parts.timeline.calendar, len(levels) - 1)]
    values, spanning = parts.values * factors, np.zeros(parts.values.shape, dtype=bool)
    if parts.cumulative:
        for row, totals in enumerate(parts.values):
            known = np.flatnonzero(~np.isnan(totals))
            lengths = np.diff(known, prepend=-1)
            mean_factors = np.diff(factors[row].cumsum()[known], prepend=0.0) / lengths
            values[row, known] = (np.diff(totals[known], prepend=0.0) * mean_factors).cumsum()
            spanning[row, known] = lengths > 1
    if spanning.any():
        cells = listing(parts.timeline.cells(spanning))
        cause = f"The total at (origin, development) {cells} follows a gap, and is restated as if paid evenly over it."
        notes.append(DataWarning(cause))
    return parts._replace(values=values, notes=(*parts.notes, *notes))
