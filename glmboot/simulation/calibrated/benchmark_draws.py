"""The draws around a forecast that borrows from a benchmark."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmboot._core.batches import Batches
from glmboot._core.memory import check_fits_in_memory
from glmboot.correlation import Independence
from glmboot.correlation.cells import summing_matrix
from glmboot.errors import FitError, GlmbootWarning, InputError
from glmboot.estimators import Setting, Tail
from glmboot.estimators.setting import future_cells
from glmboot.results.cell_draws import CellDraws
from glmboot.results.draw import Draw
from glmboot.results.layout import periods_in_a_year
from glmboot.results.one_year import OneYear
from glmboot.simulation.calibrated.book import blank_share, missing_share
from glmboot.simulation.calibrated.borrowing import Borrowed
from glmboot.simulation.calibrated.calibrations import MOST_SYSTEMIC_SD, Run, Spread, variance_factors
from glmboot.simulation.inspection import as_frame, locate_draw
from glmboot.simulation.one_year import DevelopmentResult, emerged

# Recoveries as a part of the net payments. They let a quiet book's outcome fall below zero, as real ones do.
_RECOVERIES = 0.15


def compound_poisson(rng: np.random.Generator, means: np.ndarray, phi: np.ndarray | float) -> np.ndarray:
    """Payments less recoveries, each a Poisson number of exponential amounts, with the variance ``phi * |mean|``."""
    claim = phi / (2 + 4 * _RECOVERIES)
    counts = np.minimum(np.abs(means) / claim, 1e15)
    paid, recovered = (rng.standard_gamma(rng.poisson(share * counts)) for share in (1 + _RECOVERIES, _RECOVERIES))
    return np.sign(means) * claim * (paid - recovered)


@dataclass(frozen=True)
class ForecastErrors:
    """The errors of one forecast: its phi, and the covariance of its origins' reserves as parts of their means."""

    phi: float
    covariance: np.ndarray

    @classmethod
    def of(cls, forecast: Borrowed, spread: Spread) -> ForecastErrors:
        triangle, reserve = forecast.model.triangle, forecast.payments.sum()
        period, paying = forecast.model.clock.period, forecast.payments[:, -1] > 0
        # Years to the middle of each cell, and half a year more. What stays open waits as long as the last cell.
        waits = (np.maximum(triangle.calendar_periods - triangle.valuation_period, 1) - 0.5) * period + 0.5
        waiting = (forecast.payments * waits).sum() + forecast.still_open[paying] @ waits[paying, -1]
        systemic = min(spread.systemic_sd * waiting / (reserve or 1.0), MOST_SYSTEMIC_SD)
        common = systemic**2 + (spread.disagreement * forecast.disagreement) ** 2
        # Years that were merely not recorded say far less than years in which the book was silent.
        widening = 1 + spread.inexperience * (blank_share(triangle) + missing_share(triangle) / 10)
        return cls(widening * spread.noise * forecast.phi, widening * (forecast.model.reserve_covariance + common))

    def draw(self, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        """(origins, n) lognormal factors with mean 1, and each draw's phi."""
        scale, variances = variance_factors(rng, n), self.covariance.diagonal()
        correlation = self.covariance / np.sqrt(np.outer(variances, variances)) + 1e-9 * np.eye(len(variances))
        normals = np.linalg.cholesky(correlation) @ rng.standard_normal((len(variances), n))
        logs = np.log1p(variances[:, None] * scale)
        return np.exp(np.sqrt(logs) * normals - logs / 2), self.phi * scale


class BenchmarkDraws(CellDraws):
    """Each draw scales every origin's forecast by its error, and adds compound Poisson noise. None is degenerate."""

    def __init__(self, forecast: Borrowed, spread: Spread, latest: np.ndarray, tail: Tail | None, run: Run) -> None:
        self.triangle = triangle = forecast.model.triangle
        self._errors, self._forecast, self._latest = ForecastErrors.of(forecast, spread), forecast, latest
        self.cells = future_cells(triangle, 0 if tail is None else tail.n_periods(triangle))[0]
        if not len(self.cells):
            raise FitError("Every origin is fully developed.", remedy="Give tail= if more is expected.")
        check_fits_in_memory("n_sims", run.n_sims, triangle.shape[0] + len(self.cells.by_calendar.keys))
        self.batches = Batches.of(run.n_sims, 2 * len(self.cells), run.seed, run.workers)
        self._sum, self._scale = summing_matrix(self.cells.row, len(latest)), np.ones((len(latest), 1))
        self.notes: list[GlmbootWarning] = []
        self._tails = np.zeros((0, 1 + run.n_sims)) if tail is None else self._draw_tails(tail, run.n_sims)
        self.point = self._means(np.ones((len(latest), 1)), self._tails[:, :1])

    def _draw_tails(self, tail: Tail, n: int) -> np.ndarray:
        """(periods, 1 + draws) parts of the ultimate: the forecast first. A fitted tail follows the book's means."""
        reached, setting = self._forecast.model.means.sum(axis=0).cumsum(), Setting(self.triangle)
        tails = tail.prepare(setting, reached[1:] / reached[:-1])
        # A fitted curve may fail to decay in a draw, so more are drawn than are needed and the sound ones come first.
        parts, degenerate = tails(self.batches.generator(2**31), 3 * n + 50)
        self.notes += setting.notes
        return np.hstack([tails(None, 1)[0], parts[:, np.argsort(degenerate, kind="stable")[:n]]])

    def move_to(self, reserves: np.ndarray) -> None:
        """Scale the origins to other reserves, where both are positive, so that the noise suits their size."""
        own = self._sum @ self.point
        self._scale = np.divide(reserves, own, out=np.ones_like(own), where=(own > 0) & (reserves > 0))
        self.point = self.point * self._scale[self.cells.row]

    def _means(self, factors: np.ndarray, tails: np.ndarray) -> np.ndarray:
        payments, (rows, columns) = self._forecast.payments, (self.cells.row, self.cells.column)
        inside, means = columns < payments.shape[1], np.empty((len(rows), factors.shape[1]))
        means[inside] = payments[rows[inside], columns[inside], None] * factors[rows[inside]]
        ultimates = self._latest[:, None] + payments.sum(axis=1, keepdims=True) * factors
        means[~inside] = ultimates[rows[~inside]] * tails[columns[~inside] - payments.shape[1]]
        return means * self._scale[rows]

    def _start(self, number: int) -> tuple[np.random.Generator, np.ndarray, np.ndarray]:
        rng = self.batches.generator(number)
        factors, phi = self._errors.draw(rng, self.batches.length(number))
        return rng, self._means(factors, self._tails[:, 1:][:, self.batches.span(number)]), phi

    def batch(self, number: int) -> np.ndarray:
        return compound_poisson(*self._start(number))

    def projected(self, number: int) -> np.ndarray:
        return self._start(number)[1]

    def without_the_past(self) -> None:
        return None

    def inspect(self, number: int) -> Draw:
        """The past is not drawn again, so the pseudo-triangle is the real one and the residuals are the future's."""
        batch, at = locate_draw(self.batches, number)
        (_, means, phi), future = self._start(batch), self.batch(batch)[:, at]
        means, future = (as_frame(self, self.cells, each) for each in (means[:, at], future))
        residuals = (future - means) / means.abs() ** 0.5
        return Draw(int(number), float(phi[at]), Independence(), None, residuals, self.triangle, means, future)

    def one_year(self, periods: int | None) -> OneYear:
        """The year's payments are known in full, and the error in the rest emerges in step with them.

        From payments alone, only the error in the means can emerge. Case reserves foretell the claims' own noise too.
        """
        if self.triangle.latest_fraction < 1:
            remedy = "Drop the partial diagonal with triangle.drop_diagonals(1)."
            raise InputError("The one-year view needs a whole latest diagonal.", remedy=remedy)
        periods, notes = periods_in_a_year(self.triangle, periods, "periods")
        due = (self.cells.calendar <= self.triangle.valuation_period + periods)[:, None]
        paid, later = np.empty((2, self.triangle.shape[0], self.batches.n_sims))

        def work(number: int) -> None:
            rng, means, phi = self._start(number)
            future, span = compound_poisson(rng, means, phi), self.batches.span(number)
            paid[:, span] = self._sum @ (due * (future - self.point))
            later[:, span] = self._sum @ (~due * ((future if self._forecast.incurred_weight else means) - self.point))

        self.batches.map(work)
        sizes = np.abs(self.point)
        results = -paid - emerged(later, min(sizes[due].sum() / (sizes.sum() or 1.0), 1.0))
        return DevelopmentResult((self._sum @ self.point)[:, 0], results, notes).view(self.triangle.origins)
