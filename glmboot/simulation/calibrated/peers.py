"""What a panel of triangles has in common, and how much its books vary around that."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import FitError, GlmbootWarning, InputError, ShrinkageWarning
from glmboot.simulation.calibrated.book import Clock
from glmboot.simulation.calibrated.borrowing import PaidModel
from glmboot.simulation.incurred import check_cells
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle, elapsed_share

FEWEST_TO_VARY = 5
_SD_OVER_MEDIAN = 1.4826


def as_panel(argument: str, triangles: Any) -> dict[Hashable, Triangle]:
    if isinstance(triangles, Triangle) or not isinstance(triangles, Iterable) or hasattr(triangles, "ndim"):
        triangles = [triangles]
    pairs = triangles.items() if isinstance(triangles, Mapping) else enumerate(triangles)
    if not (panel := {key: check_triangle(each) for key, each in pairs}):
        raise InputError(f"{argument} holds no triangles.", remedy="Give a list or dict of them.", argument=argument)
    return panel


def check_panel(paid: Mapping[Hashable, Triangle], incurred: Mapping[Hashable, Triangle] | None) -> Clock:
    """The clock of the longest triangle, once it is known to serve them all."""
    longest = Clock.of(max(paid.values(), key=lambda each: each.shape[1]))
    if incurred is not None and (alone := [key for key in paid if key not in incurred]):
        cause = f"There is no incurred triangle for {listing(alone)}."
        raise InputError(cause, remedy="Give one under each key of the paid triangles.", argument="incurred")
    for key, triangle in paid.items():
        clock = Clock.of(triangle)
        if clock[:2] != longest[:2] or not np.allclose(clock.ends, clock.period * np.arange(1, len(clock.ends) + 1)):
            raise InputError(
                f"Triangle {key!r} has another grain than the longest one, or lacks a development period.",
                remedy="Bring all to one grain with to_grain, each from its first development period.",
            )
        try:
            if incurred is not None:
                check_cells(triangle, incurred[key])
        except InputError as error:
            raise InputError(f"Triangle {key!r}: {error.cause}", remedy=error.remedy, argument="incurred") from error
    return longest


def _stacked(triangles: Iterable[Triangle], width: int) -> np.ndarray:
    """(all the origins, columns) of cumulative amounts, without any partial latest diagonal."""
    whole = [np.where(elapsed_share(each) == 1, each.cumulative_values, np.nan) for each in triangles]
    return np.vstack([np.pad(each, ((0, 0), (0, width - each.shape[1])), constant_values=np.nan) for each in whole])


def _factors(totals: np.ndarray, weights: np.ndarray, measure: str) -> np.ndarray:
    linked = np.isfinite(totals[:, 1:] + totals[:, :-1])
    later, earlier = (weights @ np.where(linked, each, 0.0) for each in (totals[:, 1:], totals[:, :-1]))
    if (lacking := (later <= 0) | (earlier <= 0)).any():
        raise FitError(
            f"The {measure} amounts total zero or less at development {listing(np.flatnonzero(lacking) + 1)} or the "
            "next, so there is no factor between them.",
            remedy="Add triangles that have claims at those ages, or use a coarser grain.",
        )
    return later / earlier


def reached_by(factors: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.append(1 / np.cumprod(factors[::-1])[::-1], 1.0)


def averages(
    paid: Sequence[Triangle], incurred: Sequence[Triangle] | None, notes: list[GlmbootWarning]
) -> dict[str, Any]:
    """The patterns and the loss ratios, as a Benchmark's fields.

    A book of size s has the weight s / (s + the median size), so a small one counts by its volume and no giant
    counts for more than two middling ones.
    """
    width, heights = max(each.shape[1] for each in paid), [each.shape[0] for each in paid]
    payments, book = _stacked(paid, width), np.repeat(np.arange(len(paid)), heights)
    amounts = payments if incurred is None else _stacked(incurred, width)
    known = np.isfinite(payments + amounts)
    last = np.where(known, np.arange(width), 0).max(axis=1)
    to_date, latest = (np.where(known, each, 0.0)[np.arange(len(last)), last] for each in (payments, amounts))
    sizes = np.maximum(np.bincount(book, np.abs(latest)), np.bincount(book, np.abs(to_date)))
    if not sizes.any() or width < 2:
        raise FitError("No triangle has claims that develop.", remedy="Add some, or type the factors in.")
    middling = np.median(sizes[sizes > 0])
    weights = 1 / (sizes + middling)[book]
    found: dict[str, Any] = {"factors": np.maximum(raw := _factors(payments, weights, "paid"), 1.0)}
    if (raw < 1).any():
        cause = f"The paid factors from development {listing(np.flatnonzero(raw < 1) + 1)} are below 1, and count as 1."
        notes.append(ShrinkageWarning(cause))
    reached = reached_by(found["factors"])
    if incurred is not None:
        found["incurred_factors"] = _factors(amounts, weights, "incurred")
        old = weights * (last >= 0.7 * width - 1e-9 if width > 3 else last == width - 1)
        paid_ultimate, reached = old @ (to_date / reached[last]), reached_by(found["incurred_factors"])
        found["paid_share"] = float(np.clip(paid_ultimate / (old @ (latest / reached[last])), 0.05, 0.995))
    premiums = np.concatenate([np.zeros(x.shape[0]) if x.exposure is None else x.exposure.to_numpy() for x in paid])
    premiums = np.maximum(premiums, 0.0) * known.any(axis=1) * (sizes > 0)[book]
    if latest[premiums > 0].sum() <= 0:
        return found
    # A book with much premium and few claims must not dominate either.
    expected = np.bincount(book, premiums) * latest[premiums > 0].sum() / premiums.sum()
    weights = (premiums > 0) / (np.maximum(expected, sizes) + middling)[book]
    labels, origin = np.unique([str(label) for each in paid for label in each.origins], return_inverse=True)
    losses, used_up = np.bincount(origin, weights * latest), np.bincount(origin, weights * premiums * reached[last])
    found["loss_ratio"] = float(losses.sum() / used_up.sum())
    shown = (losses > 0) & (np.bincount(origin, premiums > 0) >= FEWEST_TO_VARY)
    found["origin_loss_ratios"] = dict(
        zip(labels[shown].tolist(), (losses[shown] / used_up[shown]).tolist(), strict=True)
    )
    return found


def variation(models: Sequence[PaidModel]) -> dict[str, float]:
    """How much the books vary, from their fits about the averages. Medians keep a few odd books from deciding it."""
    found = {}
    departures = [distance / usual for distance, usual in (each.departure for each in models) if usual > 1]
    if len(departures) >= FEWEST_TO_VARY:
        found["pattern_sd"] = max(models[0].prior.pattern_sd * float(np.median(departures)) ** 0.5, 0.05)
    if len(levels := [abs(each.level) for each in models if np.isfinite(each.level)]) >= FEWEST_TO_VARY:
        found["level_sd"] = max(_SD_OVER_MEDIAN * float(np.median(levels)), 0.05)
    if len(logs := np.log([each.phi * each.clock.origin / each.size for each in models])) >= FEWEST_TO_VARY:
        found["dispersion"] = float(np.exp(np.median(logs)))
        found["dispersion_sd"] = max(_SD_OVER_MEDIAN * float(np.median(np.abs(logs - np.median(logs)))), 0.5)
    return found
