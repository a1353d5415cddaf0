"""The one-year view, by re-reserving."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmboot._core.notes import issue
from glmboot.correlation.cells import summing_matrix
from glmboot.errors import AssumptionWarning, DegenerateDrawWarning, GlmbootWarning, InputError, SimulationError
from glmboot.estimators import Setting
from glmboot.estimators.base import point_estimate
from glmboot.models.means.independent import solve_later
from glmboot.results.layout import periods_in_a_year
from glmboot.results.one_year import OneYear
from glmboot.simulation.conditioning import Kriging, Linearisation
from glmboot.simulation.engine import LineDraws
from glmboot.simulation.sampler import Sampler

_MOST_UNSOLVED = 0.1
_LARGEST_SILENT_DRIFT = 0.15


class DevelopmentResult(NamedTuple):
    """The opening reserve by origin, the (origins, draws) results, and warnings that are not yet issued."""

    opening: np.ndarray
    results: np.ndarray
    notes: list[GlmbootWarning]

    def view(self, origins: pd.Index) -> OneYear:
        return OneYear(pd.Series(self.opening, origins, name="reserve"), self.results, issue(self.notes))


def emerged(effects: np.ndarray, share: float) -> np.ndarray:
    """What is known of effects with mean zero, along the last axis, once this share of their variance has emerged.

    The result has that share of the variance, and what is still to come is uncorrelated with it, as on a Brownian
    bridge. The neighbouring draw supplies the bridge's own noise, so the effects may follow any distribution.
    """
    return share * effects + np.sqrt(share * (1 - share)) * np.roll(effects, 1, axis=-1)


class _NextYear:
    """Next year's reserve by origin, from today's triangle with the ``due`` cells of each draw added."""

    def __init__(self, sampler: Sampler, due: np.ndarray) -> None:
        now, plan = sampler.setting, sampler.plan
        triangle, cells, (n_origins, n_developments) = now.triangle, now.future, now.triangle.shape
        revealed = due & (cells.column < n_developments)
        # The fit's own estimator starts from its fitted past, so that a GEE's opening and closing reserves agree.
        known = now.complete(now.expected if plan.estimator is None else now.actual)[0]
        square, source = np.full(triangle.shape, np.nan), np.full(triangle.shape, -1)
        square[now.past.row, now.past.column] = known[:, 0]
        square[cells.row[revealed], cells.column[revealed]] = sampler.centre[revealed, 0]
        source[cells.row[revealed], cells.column[revealed]] = np.flatnonzero(revealed)
        next_means = solve_later(now.means, triangle.with_values(square, cumulative=False))
        self._later = later = Setting(next_means, now.n_columns - n_developments)
        self._taken_from, self._point = later.past.pick(source), sampler.point
        self.first_order = sampler.conditional and plan.own_equations
        self._project = None if self.first_order else sampler.estimator.prepare(later)
        unpaid = np.zeros((n_origins, now.n_columns), dtype=bool)
        unpaid[cells.row[~due], cells.column[~due]] = True
        self._closing = later.future.pick(unpaid)
        self._sum_closing = summing_matrix(later.future.row[self._closing], n_origins)
        self.sum_rest = summing_matrix(cells.row[~due], n_origins)
        self._given = None
        if sampler.conditional and not due.all():
            column_phi = plan.fit.solution.column_phi
            linear = Linearisation(later, cells[~due], sampler.centre[~due], column_phi, plan.working)
            self._given = linear, Kriging(linear, sampler.parameters.structure)
        self.as_forecast = self.sum_rest @ sampler.point[~due]
        self._offset: np.ndarray | float = 0.0
        if sampler.conditional or sampler.estimator.solves_gee:
            # If the year goes as forecast, the reserve stands. A change of model or of weights is no profit or loss.
            self._offset = self.as_forecast.copy()
            if self._project is not None:
                forecast = point_estimate(self._project, self._with(sampler.point, later.actual))
                self._offset -= self._sum_closing @ forecast[self._closing]

    def _with(self, future: np.ndarray, known: np.ndarray | float) -> np.ndarray:
        return np.where(self._taken_from[:, None] >= 0, future[self._taken_from], known)

    def reserve(self, future: np.ndarray) -> tuple[np.ndarray, int]:
        """The closing reserves, and the number of draws in which next year's triangle is degenerate."""
        closing, n_degenerate = np.zeros((self.sum_rest.shape[0], future.shape[1])) + self._offset, 0
        if self._project is not None:
            means, degenerate = self._project(self._with(future, self._later.actual), None)
            closing, n_degenerate = closing + self._sum_closing @ means[self._closing], int(degenerate.sum())
        if self._given is not None:
            linear, kriging = self._given
            step = linear.step(errors := linear.errors(self._with(future - self._point, 0.0)))
            closing += self.sum_rest @ kriging.implied(errors, step)
            if self._project is None:
                closing += self.sum_rest @ linear.change(step)
        return closing, n_degenerate


def _notes_on_method(sampler: Sampler) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    if sampler.setting.fixed_timing:
        notes.append(
            AssumptionWarning(
                "The function gives reserves by origin, so error in late development is spread over next year's "
                "payments too, which overstates the one-year risk.",
                remedy="Return a Triangle that fills the square instead.",
            )
        )
    if sampler.correlated and not sampler.conditional:
        notes.append(
            AssumptionWarning(
                "The future was drawn apart from the past, so under positive correlation the one-year risk is too "
                "high: next year's diagonal counts as news even where the past foretold it.",
                remedy="In bootstrap, give conditional=True.",
                argument="conditional",
            )
        )
    return notes


def _notes_on_drift(total: np.ndarray) -> list[GlmbootWarning]:
    mean, sd = total.mean(), total.std()
    if abs(mean) <= sd * max(_LARGEST_SILENT_DRIFT, 4 / len(total) ** 0.5) or sd <= 1e-9 * abs(mean):
        return []
    return [
        AssumptionWarning(
            f"The one-year result averages {mean:,.6g}, which is {abs(mean) / sd:.2f} of its sd from zero. Running "
            "this estimator a year later is expected to change its reserve, as when a diagonal leaves a window.",
            remedy="For the unforeseen part alone, take that mean from the draws.",
        )
    ]


def re_reserve(draws: LineDraws, periods: int | None) -> DevelopmentResult:
    sampler, triangle, cells = draws.sampler, draws.triangle, draws.cells
    if triangle.latest_fraction < 1 or not sampler.plan.process:
        raise InputError(
            "The one-year view needs process noise and a whole latest diagonal.",
            remedy="Bootstrap with process=True, and drop a partial diagonal with triangle.drop_diagonals(1).",
        )
    periods, notes = periods_in_a_year(triangle, periods, "periods")
    notes += _notes_on_method(sampler)
    due = cells.calendar <= triangle.valuation_period + periods
    next_year, sum_paid = _NextYear(sampler, due), summing_matrix(cells.row[due], triangle.shape[0])
    opening = np.bincount(cells.row, sampler.point[:, 0], triangle.shape[0])
    paid, closing, systemic = np.zeros((3, triangle.shape[0], draws.batches.n_sims))
    plain = draws.without_systemic()

    def work(number: int) -> tuple[int, int]:
        steps, span = draws.steps(number), draws.batches.span(number)
        future = seen = steps.future
        if plain is not None:
            # Left in next year's diagonal, the factor would be mistaken for a trend and carried forward.
            effects = steps.means - plain.steps(number).means
            seen, systemic[:, span] = future - effects, next_year.sum_rest @ effects[~due]
        reserves, n_degenerate = next_year.reserve(seen)
        reserves[:, unsolved := ~np.isfinite(reserves).all(axis=0)] = next_year.as_forecast
        paid[:, span], closing[:, span] = sum_paid @ future[due], reserves
        return n_degenerate, int(unsolved.sum())

    degenerate, unsolved = np.sum(draws.batches.map(work), axis=0)
    if sampler.conditional and sampler.plan.pilot and not next_year.first_order:
        # Noise biases next year's estimator as it does today's, and the draws' own mean measures by how much.
        closing -= closing.mean(axis=1, keepdims=True) - next_year.as_forecast
    results = opening[:, None] - paid - closing
    if plain is not None:
        sizes = np.abs(sampler.point[:, 0])
        results -= emerged(systemic, min(sizes[due].sum() / (sizes.sum() or 1.0), 1.0))
    if sampler.plan.estimator is not None and not sampler.conditional:
        notes += _notes_on_drift(results.sum(axis=0))
    if unsolved > _MOST_UNSOLVED * draws.batches.n_sims:
        cause = f"Next year's triangle cannot be projected in {unsolved:,} draws."
        raise SimulationError(cause, remedy="Use a steadier estimator.")
    if unsolved:
        notes.append(
            DegenerateDrawWarning(
                f"Next year's triangle cannot be projected in {unsolved:,} draws. In those the result is the year's "
                "own surprise, and the rest of the reserve stands."
            )
        )
    if degenerate:
        notes.append(
            DegenerateDrawWarning(
                f"Next year's triangle is degenerate in {degenerate:,} draws. They are kept, and may be extreme.",
                remedy="Quote percentiles, or use a steadier estimator.",
            )
        )
    return DevelopmentResult(opening, results, notes)
