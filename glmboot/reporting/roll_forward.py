"""From the last review to this one: actual against expected, and why the ultimates moved."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.display.words import format_value
from glmboot.errors import AssumptionWarning, DataWarning, GlmbootError, GlmbootWarning, InputError, UnestimatedWarning
from glmboot.estimators import Tail
from glmboot.reporting.findings import Findings, valuation_in_words, with_total
from glmboot.reporting.reserving.estimates import Estimates
from glmboot.reporting.reserving.inflation import Prices
from glmboot.reporting.reserving.methods import SELECTED
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.inputs import Inputs
from glmboot.reporting.settings.keys import MEASURES
from glmboot.results import ReserveDistribution
from glmboot.triangles import Triangle
from glmboot.triangles.triangle import parts_of

_BY_DEVELOPMENT = {"factors", "exclude", "drop", "periods", "start"}


class Rolled(NamedTuple):
    paid: pd.DataFrame | None = None
    incurred: pd.DataFrame | None = None
    changes: pd.DataFrame | None = None
    notes: Sequence[GlmbootWarning] = ()


def roll_forward(last: Findings, estimates: Estimates) -> Rolled:
    old, (new, incurred, _) = last.paid, estimates.inputs
    dates, rows = _dates(old, new), _labels(old.origins).get_indexer(_labels(new.origins))
    kept, notes = rows >= 0, list[GlmbootWarning]()
    if len(gone := old.origins.delete(rows[kept])):
        notes.append(DataWarning(f"Origin {listing(gone)} is only in the last review, and is not rolled forward."))
    # Each origin is followed to its own latest cell: an old one may have stopped at the last development period.
    reached = np.full(old.shape[0], -np.inf)
    reached[rows[kept]] = np.where(new.past, dates, -np.inf).max(axis=1)[kept]
    same_cell = new.past[kept] & np.isclose(dates[kept], _ends(old)[rows[kept], None])

    def compared(measure: str, then: Triangle, now: Triangle, expected: np.ndarray) -> pd.DataFrame:
        before = then.latest.to_numpy()[rows[kept]]
        restated = np.nansum(np.where(same_cell, now.cumulative_values[kept] - before[:, None], 0.0), axis=1)
        if (changed := np.abs(restated) > 1e-9 * np.abs(before)).any():
            cause = f"What origin {listing(now.origins[kept][changed])} had {measure} by the last review has since been"
            by = format_value(restated.sum())
            notes.append(DataWarning(f"{cause} restated, by {by} in all. That counts as experience."))
        columns = {"actual": now.latest.to_numpy()[kept] - before - restated, "expected": expected[rows[kept]]}
        table = with_total(pd.DataFrame(columns, now.origins[kept]))
        return table.assign(difference=table["actual"] - table["expected"])

    # What has been paid since includes the accidents that the last reserve left out as still to come.
    reserve, unearned = last.by_origin["reserve"][:-1], last.by_origin.get("unearned", last.by_origin["reserve"] * 0)
    whole = 1 + (unearned[:-1] / reserve.where(reserve != 0)).fillna(0.0).to_numpy()
    forecast = _forecast(last.distribution, old, reached) * whole[:, None]
    paid, forecast = compared("paid", old, new, forecast.mean(axis=1)), forecast[rows[kept]]
    percentiles = [
        ReserveDistribution(draws).percentile_of(actual) if np.ptp(draws) and np.isfinite(actual) else np.nan
        for draws, actual in zip([*forecast, forecast.sum(axis=0)], paid["actual"], strict=True)
    ]
    reported = None
    if last.incurred is not None and incurred is not None:
        reported = compared("incurred", last.incurred, incurred, _expected_incurred(last, last.incurred, reached))
    return Rolled(paid.assign(percentile=percentiles), reported, _changes(last, estimates, rows, notes), notes)


def _labels(labels: pd.Index) -> pd.Index:
    return pd.Index(list(map(str, labels)))


def _valued(triangle: Triangle) -> float:
    """The valuation, on a scale where calendar period p ends at p."""
    return triangle.valuation_period - 1 + triangle.latest_fraction


def _ends(triangle: Triangle) -> np.ndarray:
    """When each origin's latest amount is dated."""
    return np.minimum(np.where(triangle.past, triangle.calendar_periods, -np.inf).max(axis=1), _valued(triangle))


def _dates(old: Triangle, new: Triangle) -> np.ndarray:
    """When each cell of the new triangle is dated, on the old one's scale. With real dates the grains may differ."""
    if _labels(old.origins).intersection(_labels(new.origins)).empty:
        remedy = "Give the review of the same business, with origins that end in the same month."
        raise InputError("The last review has none of these origins.", remedy=remedy)
    then, now = parts_of(old).timeline, parts_of(new).timeline
    dates = np.minimum(new.calendar_periods, _valued(new))
    if then.start is not None and now.start is not None and then.step and now.step:
        dates = (now.moment(0) + dates * now.step - then.moment(0)) / then.step
    else:
        dates = dates + now.moment(0) - then.moment(0)
    is_alike = (then.start is None) == (now.start is None) and (then.start is not None or then.ratio == now.ratio)
    if not is_alike or dates.max() <= _valued(old) + 1e-9 or dates.min() > _valued(old) + 1e-9:
        raise InputError(
            f"The last review is at {valuation_in_words(old)}, which is not an earlier diagonal of this triangle, at "
            f"{valuation_in_words(new)}.",
            remedy="Give an earlier review. Origins without dates need development periods of the same length.",
        )
    return dates


def _expected_incurred(last: Findings, old: Triangle, reached: np.ndarray) -> np.ndarray:
    """The growth by the last review's incurred factors, before any restating. It falls evenly within a period."""
    settings, factors = ReviewSettings.kept(last.settings, last.source), last.factors
    if "past" in settings.values.pop("inflation", ()):
        factors = Estimates(settings, Inputs(last.paid, old)).factors
    tail = Tail(**settings["incurred"].get("tail", {"factor": 1}))
    ages = np.append(old.development_periods, old.development_periods[-1] + tail.n_periods(old))
    grown = np.append(1.0, factors.loc["incurred"].cumprod(skipna=False))
    then, now = (np.interp(dates - old.origin_periods, [-1, *ages], [0, *grown]) for dates in (_ends(old), reached))
    return old.latest.to_numpy() * (now / np.where(then, then, np.nan) - 1)


def _forecast(draws: ReserveDistribution, old: Triangle, reached: np.ndarray) -> np.ndarray:
    """The (origins, draws) payments up to each origin's date. A period's payments fall evenly over it."""
    source = draws.record.cells("Rolling forward")
    cells, valued = source.cells, _valued(old)
    ends = np.where(cells.calendar > valued, cells.calendar, np.floor(valued) + 1)
    starts = np.maximum(ends - 1, valued)
    shares = np.clip((reached[cells.row] - starts) / (ends - starts), 0, 1)
    weights = (cells.row == np.arange(old.shape[0])[:, None]) * shares
    payments = np.empty((old.shape[0], draws.n_sims))

    def work(number: int) -> None:
        payments[:, source.batches.span(number)] = weights @ source.batch(number)

    source.batches.map(work)
    return payments


def _last_age(triangle: Triangle) -> float:
    timeline = parts_of(triangle).timeline
    return (timeline.first_age + timeline.development_periods[-1]) * (timeline.step or 1)


def _changes(last: Findings, estimates: Estimates, rows: np.ndarray, notes: list[GlmbootWarning]) -> pd.DataFrame:
    inputs, kept = estimates.inputs, rows >= 0
    ultimate = (inputs.paid.latest + estimates.reserves[SELECTED]).to_numpy()
    previous = np.where(kept, last.by_origin["ultimate"].to_numpy()[rows], 0.0)
    whole = previous + (last.by_origin["unearned"].to_numpy()[rows] if "unearned" in last.by_origin else 0.0)
    newly_earned = estimates.earned * whole - previous
    try:
        settings, then = as_last_time(last, inputs, estimates.settings.values)
        settings.values["earned"] = estimates.earned.tolist()
        unchanged = (inputs.paid.latest + Estimates(settings, then).reserves[SELECTED]).to_numpy()
    except GlmbootError as error:
        unchanged = np.full(len(rows), np.nan)
        cause = "The change in ultimate is not split, since the last review's settings fail on the new triangle."
        notes.append(UnestimatedWarning(f"{cause} {error}"))
    tails = [last.settings[measure].get("tail", {}) for measure in MEASURES if measure in last.settings]
    if _last_age(inputs.paid) > _last_age(last.paid) and any("factor" in tail for tail in tails):
        notes.append(
            AssumptionWarning(
                f"The triangle has grown to development {inputs.paid.developments[-1]}, so the last review's tail "
                "factor starts later than it did. What that adds counts as experience."
            )
        )
    columns = {
        "previous": previous,
        "experience": np.where(kept, unchanged - previous - newly_earned, 0.0),
        "assumptions": np.where(kept, ultimate - unchanged, 0.0),
        "new_origins": np.where(kept, newly_earned, ultimate),
        "ultimate": ultimate,
    }
    return with_total(pd.DataFrame(columns, inputs.paid.origins))


def _later_inflation(settings: ReviewSettings, old: Triangle, periods: float) -> dict[str, Any]:
    """The rates of the periods that have gone by move from the future into the index."""
    own, (years, part) = dict(settings["inflation"]), divmod(periods / (old.periods_per_year or 1), 1)
    if "past" in own:
        own["past"] = Prices(settings, Inputs(old)).foreseen(math.ceil(periods))
    if isinstance(own["future"], list):
        # After part of a year, each year ahead straddles two of the last review's.
        rates = np.array(own["future"][int(years) :] or own["future"][-1:])
        own["future"] = (rates + part * np.diff(rates, append=rates[-1])).tolist()
    return own


def as_last_time(last: Findings, inputs: Inputs, now: Mapping[str, Any]) -> tuple[ReviewSettings, Inputs]:
    """The last review's judgement on the new triangles. Any draws are this review's, so their noise cancels."""
    old, kept, (paid, incurred, _) = last.paid, ReviewSettings.kept(last.settings, last.source), inputs
    then, later = parts_of(old).timeline, parts_of(paid).timeline
    origins, values = list(_labels(paid.origins)), dict(kept.values)

    def by_label(given: Any, labels: pd.Index) -> Any:
        return dict(zip(map(str, labels), given, strict=True)) if isinstance(given, list) else given

    def carried(given: Any, absent: float | None) -> Any:
        """An origin that is new since takes the values of the one that was then the newest."""
        if not isinstance(given := by_label(given, old.origins), Mapping):
            return given
        known, newest = set(_labels(old.origins)), str(old.origins[-1])
        found = {origin: given.get(origin if origin in known else newest, absent) for origin in origins}
        return {origin: value for origin, value in found.items() if value is not None}

    for measure in filter(values.__contains__, MEASURES):
        own = values[measure] = dict(values[measure])
        tied = sorted(_BY_DEVELOPMENT & {*own, *own.get("tail", ())})
        if tied and (then.step, then.first_age) != (later.step, later.first_age):
            cause = f"The last review gave {measure} {listing(tied)} by development periods that these triangles lack."
            raise InputError(cause, remedy="Keep the same periods, or select again and use review(path, previous=).")
        for key in own.keys() & {"exclude", "drop"}:
            own[key] = [cell for cell in own[key] if str(cell[0]) in origins]
        if "factors" in own:
            own["factors"] = by_label(own["factors"], old.developments[:-1])
    by_origin = {"weight": 0.0, "loss_ratio": None, "on_level": None}
    values["methods"] = [
        method | {key: carried(method[key], absent) for key, absent in by_origin.items() if key in method}
        for method in values.get("methods", ())
    ]
    if values.get("earned") != 1:
        values.pop("earned", None)
    if "inflation" in values:
        values["inflation"] = _later_inflation(kept, old, _dates(old, paid).max() - _valued(old))
    if given := by_label(values.get("ultimates"), old.origins):
        # A given ultimate is for the accidents to date, so it grows with the share that is earned.
        was = by_label(Estimates(kept, Inputs(old)).earned.tolist(), old.origins)
        earned = by_label(Estimates(ReviewSettings(values, kept.place), Inputs(paid)).earned.tolist(), paid.origins)
        values["ultimates"] = {x: given[x] * max(earned[x] / was[x], 1) for x in given if x in origins}
    if "incurred" in values and incurred is None:
        raise InputError("The last review used an incurred triangle, and this one has none.", remedy="Give it.")
    values |= {key: now[key] for key in ("seed", "n_sims")}
    return ReviewSettings(values, kept.place), Inputs(paid, incurred if "incurred" in values else None)
