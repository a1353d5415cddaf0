"""What is laid over finished draws: a stretch, a systemic factor, and a move to the user's own centre."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from glmboot._core.notes import listing
from glmboot._core.quiet import quietly
from glmboot._core.types import ByLabel
from glmboot.correlation import Cells
from glmboot.correlation.cells import summing_matrix
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.estimators import Estimator, Setting, as_estimator
from glmboot.estimators.arguments import for_each_origin, frozen_values
from glmboot.estimators.base import is_random, notes_on_size, point_estimate
from glmboot.estimators.composite import EstimatorLike
from glmboot.estimators.credibility import systemic_factors
from glmboot.models import Fit
from glmboot.results.cell_draws import CellDraws
from glmboot.results.draw import Draw
from glmboot.results.layout import periods_in_a_year
from glmboot.results.one_year import OneYear
from glmboot.results.record import Columns, Record
from glmboot.simulation.calibrated.benchmark_draws import BenchmarkDraws
from glmboot.simulation.calibrated.calibrations import variance_factors
from glmboot.simulation.engine import LineDraws
from glmboot.simulation.incurred import Weighted
from glmboot.simulation.inspection import as_frame
from glmboot.simulation.one_year import DevelopmentResult, emerged
from glmboot.triangles import Triangle

CentreLike: TypeAlias = EstimatorLike | ByLabel


class Centre(NamedTuple):
    """The user's reserves by origin, and where an estimator made them, its forecast of each of its cells."""

    name: str
    reserves: np.ndarray
    cells: Cells | None
    means: np.ndarray | None
    notes: list[GlmbootWarning]

    @classmethod
    def of(cls, centre: CentreLike, fit: Fit | Triangle, *, runs_on: bool = False) -> Centre:
        """``runs_on`` says that a benchmark reaches beyond the triangle, whose own ultimates are then no yardstick."""
        triangle = fit.triangle if isinstance(fit, Fit) else fit
        if not callable(centre) and not isinstance(centre, Estimator):
            if np.ndim(np.array(centre, dtype=object)) == 0 and not hasattr(centre, "items"):
                remedy = "Give an estimator such as CapeCod(), or a reserve for each origin."
                raise InputError(f"centre={centre!r} is not valid.", remedy=remedy, argument="centre")
            reserves = for_each_origin("centre", frozen_values("centre", centre, -np.inf), triangle)
            return cls("reserves given by origin", reserves, None, None, _notes(Setting(fit), reserves, runs_on))
        estimator = as_estimator(centre)
        project = estimator.prepare(setting := Setting(fit, estimator.tail_periods(triangle)))
        means = point_estimate(project, setting.actual)
        reserves = summing_matrix(setting.future.row, triangle.shape[0]) @ means
        notes = [*setting.notes, *_notes(setting, reserves, runs_on)]
        if is_random(project, setting.expected if setting.has_fit else setting.actual):
            cause = "The centre gives only the mean, so the uncertainty of its own prior or tail is not added."
            notes.append(AssumptionWarning(cause, remedy="For a tail's uncertainty, give it as tail= too."))
        return cls(repr(estimator), reserves, setting.future, means, notes)


def _notes(setting: Setting, reserves: np.ndarray, runs_on: bool) -> list[GlmbootWarning]:
    """A reserve may be slightly negative where recoveries are expected, so only a large one counts as a slip."""
    notes, paid = [] if runs_on else notes_on_size(setting, reserves), np.abs(setting.triangle.latest.to_numpy())
    if (low := reserves[:, 0] < -0.05 * paid).any() or reserves.sum() < 0:
        origins = listing(setting.triangle.origins[low if low.any() else reserves[:, 0] < 0])
        cause = f"The centre gives origin {origins} a negative reserve, which is an ultimate below what is paid."
        notes.append(AssumptionWarning(cause, remedy="Check that such recoveries are expected.", argument="centre"))
    return notes


def overlaid(
    record: Record, systemic_sd: float, centre: Centre | None, stretch: float | None = None
) -> tuple[Record, list[GlmbootWarning]]:
    """Every draw becomes ``factor * (forecast + stretch * (draw - forecast) + shift)``.

    The shift makes each origin's mean the centre's. Stretched draws without a centre get their forecast as the mean.
    """
    base, values, notes = record.source, record.by_origin.values, list[GlmbootWarning]()
    assert isinstance(base, (LineDraws, Weighted, BenchmarkDraws))
    seed = base.batches.seed
    rng = np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 2**31)))
    factors, shift = systemic_factors(rng, systemic_sd, values.shape[1]), np.zeros((len(values), 1))
    stretches, target = np.ones(len(factors)), None if centre is None else centre.reserves
    if stretch is not None:
        forecast = summing_matrix(base.cells.row, len(values)) @ base.point
        stretches = stretch * np.sqrt(variance_factors(rng, len(factors)))
        values, target = forecast + stretches * (values - forecast), forecast if target is None else target
    if target is not None:
        shift = (target - (factors * values).mean(axis=1, keepdims=True)) / factors.mean()
    source = _Overlay(record, base, (factors, stretches), stretch, shift, centre)
    if len(source.overdue):
        cause = (
            f"Origin {listing(base.triangle.origins[source.overdue])} has no development period left, so its reserve"
        )
        notes.append(AssumptionWarning(f"{cause} is paid in the next period.", remedy="Give tail= to time it."))
    if target is None and not systemic_sd:
        return replace(record, rerun=source), notes
    by_origin = Columns(factors * (values + shift), record.by_origin.labels)
    return replace(record, by_origin=by_origin, known_calendar=None, source=source, rerun=source), notes


class _Overlay(CellDraws):
    """The base's cells, with those that only the centre has."""

    def __init__(
        self,
        record: Record,
        base: LineDraws | Weighted | BenchmarkDraws,
        by_draw: tuple[np.ndarray, np.ndarray],
        stretch: float | None,
        shift: np.ndarray,
        centre: Centre | None,
    ) -> None:
        assert record.rerun is not None
        self._base, self._rerun, (self._factors, self._stretches) = base, record.rerun, by_draw
        self.triangle, self.batches, self._stretch = base.triangle, base.batches, stretch
        (height, width), own = self.triangle.shape, None if centre is None else centre.cells
        parts = [base.cells] if own is None else [base.cells, own]
        present = np.zeros((height, max(width, *(each.column.max() for each in parts)) + 1), dtype=bool)
        for each in parts:
            present[each.row, each.column] = True
        self.overdue = np.flatnonzero(~present.any(axis=1) & (shift[:, 0] != 0))
        present[self.overdue, width] = True
        self.cells = cells = Cells.at(self.triangle, *np.nonzero(present))
        self._place, self._sum = np.cumsum(present).reshape(present.shape) - 1, summing_matrix(cells.row, height)
        self._forecast = base.point
        forecast = target = self._padded(self._forecast)
        if centre is not None and own is not None and centre.means is not None:
            target = self._padded(centre.means, own)
        # What the forecasts' difference leaves of the shift follows the target's pattern, or is paid at once.
        sizes = np.abs(target) + (np.diff(cells.row, prepend=-1) > 0)[:, None] * 1e-200
        left = shift - self._sum @ (target - forecast)
        self._shift = target - forecast + sizes / (self._sum @ sizes)[cells.row] * left[cells.row]
        self._point = forecast + self._shift
        self._opening = self._sum @ forecast if centre is None else centre.reserves

    def _padded(self, amounts: np.ndarray, cells: Cells | None = None) -> np.ndarray:
        padded = np.zeros((len(self.cells), amounts.shape[1]))
        padded[(self._base.cells if cells is None else cells).pick(self._place)] = amounts
        return padded

    def _laid_over(self, amounts: np.ndarray, number: int) -> np.ndarray:
        span = self.batches.span(number)
        stretched = amounts + (self._stretches[span] - 1) * (amounts - self._forecast)
        return (self._padded(stretched) + self._shift) * self._factors[span]

    def batch(self, number: int) -> np.ndarray:
        return self._laid_over(self._base.batch(number), number)

    def projected(self, number: int) -> np.ndarray:
        return self._laid_over(self._rerun.projected(number), number)

    def without_the_past(self) -> np.ndarray | None:
        means = self._rerun.without_the_past()
        return None if means is None else self._padded(means) + self._shift

    def inspect(self, number: int) -> Draw:
        draw = self._rerun.inspect(number)
        batch, at = divmod(draw.number, self.batches.size)
        means, future = (as_frame(self, self.cells, part(batch)[:, at]) for part in (self.projected, self.batch))
        return replace(draw, future_means=means, future=future)

    def one_year(self, periods: int | None) -> OneYear:
        """The shift stands, and the factor and the variance that the stretch adds emerge in step with the payments."""
        with quietly():
            base = self._rerun.one_year(periods)
        due = (
            self.cells.calendar
            <= self.triangle.valuation_period + periods_in_a_year(self.triangle, periods, "periods")[0]
        )
        sizes, surprise = np.abs(self._point[:, 0]), self._factors - 1
        share, stretch = min(sizes[due].sum() / (sizes.sum() or 1.0), 1.0), self._stretch or 1.0
        later, stretches = emerged(surprise, share), self._stretches * np.sqrt(share + (1 - share) / stretch**2)
        paid, rest = (self._sum @ (self._point * part[:, None]) for part in (due, ~due))
        results = stretches * base.by_origin.to_numpy().T - paid * surprise - rest * later
        if self._stretch is not None:
            results -= results.mean(axis=1, keepdims=True)  # As the stretched draws are centred on the forecast.
        # The view was back-tested as it is drawn, and this call has no conditional= to advise.
        notes = [note for note in base.warnings if note.argument != "conditional"]
        return DevelopmentResult(self._opening[:, 0], results, notes).view(self.triangle.origins)
