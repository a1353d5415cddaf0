"""Changes to simulated cells: discounting, floors, scaling, and unpaid amounts from incurred ones.

Each change takes its own arguments first and then (amounts, span of draws), so that a ``partial`` of it pickles.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot._core.notes import issue, listing
from glmboot._core.types import ByLabel
from glmboot.correlation import Cells
from glmboot.correlation.cells import Groups, summing_matrix
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError
from glmboot.estimators.setting import future_cells
from glmboot.models.means.independent import solve_means
from glmboot.models.means.specification import Specification
from glmboot.results.cell_draws import CellDraws, Held, Transformed
from glmboot.results.draw import Draw
from glmboot.results.layout import Layout
from glmboot.results.one_year import OneYear
from glmboot.results.record import Columns, OneYearOnly, Record, Rerun
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle

Rate: TypeAlias = ByLabel
"""A yearly rate, or spot rates: a list for 1, 2, ... years, or by maturity in years."""


def rate_points(name: str, rate: Any) -> list[tuple[Any, Any]]:
    """The (year, rate) pairs of one rate, a list or a mapping. Their values are not yet checked."""
    if isinstance(rate, pd.Series) and isinstance(rate.index, pd.RangeIndex) and rate.index.start == 0:
        raise InputError(
            f"{name} is a Series with the default index, which would put its first rate at maturity 0.",
            remedy="Index it by years, or give a list for 1, 2, ... years.",
        )
    if isinstance(rate, (Mapping, pd.Series)):
        points = list(rate.items())
    else:
        points = list(enumerate(rate if isinstance(rate, (list, tuple)) or np.ndim(rate) == 1 else [rate], start=1))
    if not points:
        raise InputError(f"{name} is empty.", remedy="Give a yearly rate such as 0.03, or rates by year.")
    return points


def discount_factors(rate: Any, years: np.ndarray) -> np.ndarray:
    """Factors for payments after these years, from a yearly rate or from spot rates by maturity."""
    curve = sorted(
        (check_number("maturity in years", when, 0, 200), check_number("rate", spot, -1, 1, ends="()"))
        for when, spot in rate_points("rate", rate)
    )
    maturities, spots = np.transpose(curve)
    return (1 + np.interp(years, maturities, spots)) ** -years


def for_each_draw(name: str, values: Any, n_sims: int) -> np.ndarray:
    try:
        array = np.broadcast_to(np.array(values, dtype=float), n_sims)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} is not valid.", remedy=f"Give one finite number, or one for each of the {n_sims:,} draws."
        )
    return array


def _times_cells(factors: np.ndarray, shifts: np.ndarray, amounts: np.ndarray, span: slice) -> np.ndarray:
    return amounts * factors[:, None] + shifts[:, None]


def _times_draws(factors: np.ndarray, amounts: np.ndarray, span: slice) -> np.ndarray:
    return amounts * factors[span]


def _floored(keys: np.ndarray, amounts: np.ndarray, span: slice) -> np.ndarray:
    groups = Groups(keys)
    return np.where((groups.sum(amounts) < 0)[groups.index], 0.0, amounts)


def _each_draw(record: Record, change: Callable[[np.ndarray], np.ndarray], source: CellDraws | None) -> Record:
    """A change to whole draws, which needs no cells."""
    calendar = record.known_calendar
    return replace(
        record,
        by_origin=Columns(change(record.by_origin.values), record.by_origin.labels),
        known_calendar=calendar and Columns(change(calendar.values), calendar.labels),
        source=source,
        rerun=None,
        case=None,
    )


def scaled(record: Record, factors: np.ndarray) -> Record:
    source = record.source and Transformed(record.source, partial(_times_draws, factors))
    return _each_draw(record, lambda values: values * factors, source)


def _in_order(record: Record, order: np.ndarray) -> np.ndarray:
    return record.cells("Reordering").collect()[:, order]


def _one_year_in_step(rerun: Rerun, total: np.ndarray, periods: int | None) -> OneYear:
    return rerun.one_year(periods).in_step_with(total)


def reordered(record: Record, order: np.ndarray) -> Record:
    """The one-year losses take the ranks of the new totals, so that lines correlate alike in both views."""
    source = record.source and Held(record.source.layout, len(order), partial(_in_order, record, order))
    # The cash flows come from the seed in their first order, so that they do not need every cell held at once.
    result = _each_draw(replace(record, known_calendar=record.by_calendar), lambda values: values[:, order], source)
    if record.rerun is None:
        return result
    return replace(result, rerun=OneYearOnly(partial(_one_year_in_step, record.rerun, result.total)))


def by_cell(record: Record, factors: np.ndarray | float, shifts: np.ndarray | float = 0.0) -> Record:
    """Every draw of a cell becomes ``factor * amount + shift``, and every view still works."""
    source, _ = record.flows("Changing the payments", "")
    factors, shifts = (np.broadcast_to(each, len(source.cells)) for each in (factors, shifts))
    result = record.with_cells(Transformed(source, partial(_times_cells, factors, shifts)))
    if record.rerun is None:
        return replace(result, case=record.case)
    rows, (before, after) = source.cells.row, (each.by_origin.values.mean(axis=1) for each in (record, result))
    moved, growth = np.bincount(rows, shifts, len(before)), np.ones(len(before))
    for row in np.unique(rows):
        # Payments of both signs can cancel, and the ratio of the reserves is then no average of the factors.
        own = factors[rows == row]
        growth[row] = np.clip((after[row] - moved[row]) / (before[row] or 1.0), own.min(), own.max())
    rerun = _RerunByCell(record.rerun, source.cells, factors, shifts, growth, moved)
    kept = OneYearOnly(rerun.one_year) if isinstance(record.rerun, OneYearOnly) else rerun
    return replace(result, case=record.case, rerun=kept)


@dataclass(frozen=True, eq=False)
class _RerunByCell:
    """``growth`` and ``moved`` are what the cells' factors and shifts do to each origin's mean."""

    base: Rerun
    cells: Cells
    factors: np.ndarray
    shifts: np.ndarray
    growth: np.ndarray
    moved: np.ndarray

    def one_year(self, periods: int | None) -> OneYear:
        """Each origin's result grows by the same factor as its reserve."""
        view = self.base.one_year(periods)
        results = view.by_origin.to_numpy().T * self.growth[:, None]
        return OneYear(view.opening_reserve * self.growth + self.moved, results, view.warnings)

    def inspect(self, number: int) -> Draw:
        draw = self.base.inspect(number)
        factors, shifts = np.zeros((2, *draw.future.shape))
        factors[self.cells.row, self.cells.column] = self.factors
        shifts[self.cells.row, self.cells.column] = self.shifts
        return replace(draw, future_means=draw.future_means * factors + shifts, future=draw.future * factors + shifts)

    def projected(self, number: int) -> np.ndarray:
        return _times_cells(self.factors, self.shifts, self.base.projected(number), slice(None))

    def without_the_past(self) -> np.ndarray | None:
        means = self.base.without_the_past()
        return None if means is None else _times_cells(self.factors, self.shifts, means, slice(None))


def discounted(record: Record, rate: Rate, periods_per_year: int | None) -> Record:
    source, notes = record.flows("Discounting", "The total is exact, and its split by origin is not.")
    times, assumed = source.layout.payment_times(periods_per_year)
    factors = discount_factors(rate, times)
    present = record.with_cells(Transformed(source, partial(_times_cells, factors, np.zeros(1))))
    present = replace(present, latest=None, basis=replace(record.basis, discounted=True))
    what = f"at {rate:.2%}" if isinstance(rate, (int, float)) else "on a curve"
    return present.noting("discounted", what, issue([*notes, *assumed]))


def floored(record: Record, by: str) -> Record:
    if by == "total":
        return scaled(record, np.where(record.total < 0, 0.0, 1.0))
    if by == "origin" and not record.has_timing:
        return _each_draw(record, partial(np.maximum, 0), None)
    source, notes = (
        (record.cells("A floor"), []) if by == "cell" else record.flows("A floor", "Only the timing is affected.")
    )
    keys = np.arange(len(source.cells)) if by == "cell" else source.cells.row
    result = record.with_cells(Transformed(source, partial(_floored, keys)))
    return replace(result, warnings=(*record.warnings, *issue(notes)))


def _paid_out(
    rows: np.ndarray, case_reserves: np.ndarray, cells: Cells, shares: np.ndarray, amounts: np.ndarray, span: slice
) -> np.ndarray:
    by_origin = summing_matrix(rows, len(case_reserves)) @ amounts + case_reserves[:, None]
    return by_origin[cells.row] * shares[:, None]


def unpaid(
    incurred: CellDraws, latest: np.ndarray, paid: Triangle
) -> tuple[CellDraws, np.ndarray, list[GlmbootWarning]]:
    """The draws of unpaid amounts on the paid triangle's cells, the amounts paid to date, and any warnings."""
    own, paid_to_date = incurred.layout.require_triangle("Unpaid"), check_triangle(paid).latest.to_numpy(dtype=float)
    same_date = own.calendar_labels([own.valuation_period]).equals(paid.calendar_labels([paid.valuation_period]))
    if not paid.origins.equals(own.origins) or not same_date or paid.latest_fraction != own.latest_fraction:
        raise InputError(
            "The paid triangle has other origins or another valuation than the incurred.", remedy="Cut both alike."
        )
    if np.isnan(paid_to_date).any():
        raise InputError(
            f"Paid to date is unknown for origin {listing(paid.origins[np.isnan(paid_to_date)])}.", remedy="Give it."
        )
    try:
        square = solve_means(paid, Specification()).square
    except FitError as error:
        raise FitError(
            f"The paid triangle gives no pattern to pay out on. {error.cause}", remedy=error.remedy
        ) from error
    pattern = np.append(square.sum(axis=0) * np.sign(square.sum()), 0.0)
    cells, remaining = future_cells(paid, 1)
    weights = np.maximum(pattern, 0)[cells.column] * remaining
    finished = np.bincount(cells.row, weights) == 0
    weights[np.searchsorted(cells.row, np.flatnonzero(finished))] = 1.0
    shares, notes = weights / np.bincount(cells.row, weights)[cells.row], []
    if latest.sum() < paid_to_date.sum() - 1e-9 * np.abs(paid_to_date).sum():
        notes.append(
            f"Paid to date exceeds incurred by {paid_to_date.sum() - latest.sum():,.6g}, so the case reserves are "
            "negative in total. Check that the bootstrap is of the incurred triangle, and the argument the paid one."
        )
    if (owing := finished & (latest != paid_to_date)).any():
        notes.append(
            f"The paid pattern has nothing left for origin {listing(paid.origins[owing])}, so what it has unpaid is "
            "paid in the next period. Only the timing is affected."
        )
    if (pattern < 0).any():
        notes.append(
            f"The paid pattern is negative in development {listing(paid.developments[pattern[:-1] < 0])}, where "
            "nothing is paid out instead. Only the timing is affected."
        )
    kept = (cells.column < paid.shape[1]) | (shares > 0)
    change = partial(_paid_out, incurred.cells.row, latest - paid_to_date, cells[kept], shares[kept])
    return (
        Transformed(incurred, change, Layout.of(paid, cells[kept])),
        paid_to_date,
        list(map(AssumptionWarning, notes)),
    )
