"""Drawing a paid and an incurred triangle together, and weighting what each says is unpaid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot._core.notes import listing, merged
from glmboot._core.types import ByLabel
from glmboot.correlation import Cells
from glmboot.correlation.cells import summing_matrix
from glmboot.errors import AssumptionWarning, DataWarning, FitError, GlmbootWarning, InputError
from glmboot.estimators import as_estimator
from glmboot.estimators.arguments import for_each_origin, frozen_values
from glmboot.estimators.composite import EstimatorLike
from glmboot.models import Fit
from glmboot.results.cell_draws import CellDraws, Totals, Transformed
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.draw import Draw
from glmboot.results.one_year import OneYear
from glmboot.results.record import Columns
from glmboot.simulation.engine import Engine, LineDraws
from glmboot.simulation.inspection import as_frame, inspect_draw
from glmboot.simulation.lines.links import Paired, common_residuals
from glmboot.simulation.one_year import DevelopmentResult, re_reserve
from glmboot.simulation.plan import Plan
from glmboot.simulation.recording import distributions_of
from glmboot.triangles import Triangle


@dataclass(frozen=True, eq=False)
class Incurred:
    """The incurred triangle's part in a bootstrap of the paid one, for ``bootstrap(paid_fit, incurred=...)``.

    Both triangles are drawn together. Each origin's unpaid amount is then
    ``(1 - weight) * paid reserve + weight * (paid_share * incurred ultimate - paid to date)``.

    Parameters
    ----------
    fit : Fit
        Of the incurred triangle (payments plus case reserves), with the paid one's origins, periods and valuation.
    weight : float, or values by origin
        From 0 to 1: how much the incurred projection counts. The paid one has the rest.
    estimator : Estimator or function, optional
        Projects the incurred triangle, as ``bootstrap``'s own ``estimator`` does the paid one.
    between : float, optional
        The correlation of the two triangles' noise in one cell. By default it is what their residuals show.
    paid_share : float or "observed", optional
        The part of the incurred ultimate that is paid by the last development period. The draws then stop there,
        except for any tail of the paid estimator, which counts in full. "observed" takes the part from the fully
        developed origins, and no less than an origin has already paid. By default the draws cover all that is unpaid.

    Examples
    --------
    >>> import glmboot as gb
    >>> paid, incurred = (
    ...     gb.fit_glm(gb.datasets.schedule_p("private_auto", measure=measure)["private_auto", 1767].at(1997))
    ...     for measure in ("paid", "incurred")
    ... )
    >>> both = gb.bootstrap(paid, incurred=gb.Incurred(incurred, 0.5, paid_share="observed"), rng=1)
    >>> round(paid.total_reserve / 1e6, 1), round(both.mean / 1e6, 1)
    (12.6, 12.3)
    """

    fit: Fit
    weight: ByLabel
    estimator: EstimatorLike | None = None
    between: float | None = None
    paid_share: float | Literal["observed"] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.fit, Fit):
            cause = f"Expected a fit, not a {type(self.fit).__name__}."
            raise InputError(cause, remedy="Write Incurred(fit_glm(triangle), weight).", argument="fit")
        object.__setattr__(self, "weight", frozen_values("weight", self.weight))
        check_number("weight", float(self.weights.max()), 0, 1)
        if self.estimator is not None:
            as_estimator(self.estimator)
        if self.between is not None:
            check_number("between", self.between, -1, 1)
        if self.paid_share not in (None, "observed"):
            check_number("paid_share", self.paid_share, 0, 2, ends="(]")

    @property
    def weights(self) -> np.ndarray:
        """The weight of each origin, as a column."""
        return for_each_origin("weight", self.weight, self.fit.triangle)


def check_cells(paid: Triangle, incurred: Triangle) -> None:
    """Refuse two triangles that do not cover the same cells."""
    remedy = "Cut both to the same origins, development periods and valuation."
    for kind, own, other in (
        ("Origin", paid.origins, incurred.origins),
        ("Development", paid.developments, incurred.developments),
    ):
        for name, labels, rest in (("paid", own, other), ("incurred", other, own)):
            if alone := [label for label in labels if label not in list(rest)]:
                cause = f"{kind} {listing(alone)} is only in the {name} triangle."
                raise InputError(cause, remedy=remedy, argument="incurred")
    if (differ := (paid.past != incurred.past) | (paid.calendar_periods != incurred.calendar_periods)).any():
        row, column = np.argwhere(differ)[0]
        cause = f"Origin {paid.origins[row]}, development {paid.developments[column]} is at another date, or is past in"
        raise InputError(f"{cause} only one of the two triangles.", remedy=remedy, argument="incurred")
    if paid.latest_fraction != incurred.latest_fraction:
        cause = f"The latest diagonals cover {paid.latest_fraction:.0%} and {incurred.latest_fraction:.0%} of a period."
        raise InputError(cause, remedy=remedy, argument="incurred")


def check_pair(paid: Triangle, incurred: Triangle) -> list[GlmbootWarning]:
    """Refuse two triangles that give no case reserves, and warn if they seem to be the wrong way round."""
    check_cells(paid, incurred)
    if (unknown := (paid.latest.isna() | incurred.latest.isna()).to_numpy() & paid.past[:, 0]).any():
        cause = f"Paid or incurred to date is unknown for origin {listing(paid.origins[unknown])}."
        raise InputError(cause, remedy="Give both, as their difference is the case reserve.", argument="incurred")
    if (excess := paid.latest.sum() - incurred.latest.sum()) <= 1e-9 * paid.latest.abs().sum():
        return []
    cause = f"Paid to date exceeds incurred by {excess:,.6g}, so the case reserves are negative in total."
    return [DataWarning(cause, remedy="Check that the two triangles are not the wrong way round.")]


def residual_correlation(paid: Fit, incurred: Fit) -> float:
    """The correlation of normals whose ranks agree as those of the two fits' residuals do, cell by cell."""
    from scipy.stats import rankdata

    residuals = common_residuals([paid, incurred], "Give their correlation as between=.")
    if not np.ptp(residuals, axis=1).all():
        raise FitError("One triangle's residuals are all alike.", remedy="Give the correlation as between=.")
    return float(np.clip(2 * np.sin(np.pi / 6 * np.corrcoef(rankdata(residuals, axis=1))[0, 1]), -1, 1))


def as_square(triangle: Triangle, cells: Cells, means: np.ndarray) -> np.ndarray:
    """A column of future means as (origins, columns), with zero in the past and without any tail."""
    square, inside = np.zeros(triangle.shape), cells.column < triangle.shape[1]
    square[cells.row[inside], cells.column[inside]] = means[inside, 0]
    return square


class Pair:
    """The joint draws of both triangles, before they are weighted. They are made when they are first needed.

    Warnings are recorded, and not issued.

    Attributes
    ----------
    between : float
        The correlation of the two triangles' noise in one cell.
    """

    def __init__(
        self,
        plans: tuple[Plan, Plan],
        n_sims: int,
        seed: np.random.SeedSequence,
        workers: int | None,
        between: float | None = None,
    ) -> None:
        self._notes = check_pair(plans[0].fit.triangle, plans[1].fit.triangle)
        self.between = residual_correlation(plans[0].fit, plans[1].fit) if between is None else between
        self._engine = Engine(plans, n_sims, seed, workers, Paired(self.between))
        self.fits = plans[0].fit, plans[1].fit
        self._latest = [np.nan_to_num(each.triangle.latest.to_numpy())[:, None] for each in self.fits]

    @cached_property
    def _sides(self) -> list[ReserveDistribution]:
        return distributions_of(self._engine)

    @property
    def paid(self) -> ReserveDistribution:
        """Future payments."""
        return self._sides[0]

    @property
    def incurred(self) -> ReserveDistribution:
        """The future change in incurred. Draws of the same number belong together."""
        return self._sides[1]

    def forecast(self, weights: np.ndarray, share: np.ndarray) -> np.ndarray:
        """(origins, columns) of the weighted forecast up to the last development period. It needs no draws."""
        source = Weighted(self._engine, weights, share, self._latest, np.zeros(len(weights), dtype=bool), whole=False)
        return as_square(source.triangle, source.cells, source.point)

    def disagreement(self, weights: np.ndarray, share: np.ndarray) -> float:
        """The gap between the two sides' forecasts, as a part of the weighted one."""
        paid, weighted, incurred = (
            self.forecast(each, share).sum() for each in (0 * weights, weights, 1 + 0 * weights)
        )
        return float(abs(paid - incurred) / (abs(weighted) or 1.0))

    @property
    def incurred_ultimates(self) -> np.ndarray:
        """The incurred side's forecast, as a column."""
        sampler = self._engine.samplers[1]
        return self._latest[1] + summing_matrix(sampler.setting.future.row, len(self._latest[1])) @ sampler.point

    def observed_share(self) -> np.ndarray:
        """A column: the part of their incurred ultimate that the fully developed origins have paid, from 0 to 1."""
        oldest, ultimates = self._engine.samplers[0].setting.triangle.past[:, -1], self.incurred_ultimates
        paid, incurred = self._latest[0][oldest].sum(), ultimates[oldest].sum()
        if not 0 < paid <= 2 * incurred:
            cause = f"The fully developed origins have paid {paid:,.6g} of an incurred {incurred:,.6g}."
            raise FitError(cause, remedy="Give paid_share as a number.", argument="paid_share")
        already = np.divide(self._latest[0], ultimates, out=np.ones_like(ultimates), where=ultimates > 0)
        return np.minimum(np.maximum(paid / incurred, already), 1.0)

    def unpaid(self, share: float | np.ndarray = 1.0) -> np.ndarray:
        """(origins, draws) of this share of the incurred ultimate, less paid to date."""
        return share * (self._latest[1] + self.incurred.record.by_origin.values) - self._latest[0]

    def paid_within(self) -> np.ndarray:
        """(origins, draws) of the paid side, without any tail."""
        source = LineDraws(self._engine, 0)
        if (inside := source.cells.column < source.triangle.shape[1]).all():
            return self.paid.record.by_origin.values
        return Totals.of(Transformed(source, lambda amounts, _: amounts * inside[:, None])).by_origin

    def weighted(self, weights: np.ndarray, share: float | np.ndarray | None = None) -> ReserveDistribution:
        """The unpaid amounts, with a column of ``weights`` on the incurred side. ``share`` is ``paid_share``."""
        paid, notes, setting = self.paid.record, list(self._notes), self._engine.samplers[0].setting
        shares, width = np.broadcast_to(1.0 if share is None else share, weights.shape), setting.triangle.shape[1]
        shared = (setting.future.column < width) | (share is None)
        unpaid, finished = self.unpaid(shares), np.bincount(setting.future.row[shared], minlength=len(weights)) == 0
        owing = finished & (weights * unpaid).any(axis=1) & (share is None)
        weights = np.where((finished & ~owing)[:, None], 0.0, weights)
        if owing.any():
            notes.append(
                AssumptionWarning(
                    f"The paid projection has no period left for origin {listing(setting.triangle.origins[owing])}, so "
                    "what the incurred one leaves unpaid there is paid in the next period.",
                    remedy="Give the paid estimator a tail, or stop at the last period with paid_share='observed'.",
                )
            )
        source = Weighted(self._engine, weights, shares, self._latest, owing, whole=share is None)
        replaced = paid.by_origin.values if share is None else self.paid_within()
        by_origin = Columns(paid.by_origin.values + weights * (unpaid - replaced), paid.by_origin.labels)
        own = {f"incurred {name}": self.incurred.settings[name] for name in ("fit", "phi", "correlation", "estimator")}
        own["correlation of paid and incurred"] = self.between
        columns = {"case_reserve": self._latest[1] - self._latest[0], "incurred_weight": weights}
        columns["still_open"] = (1 - shares) * self.incurred_ultimates
        case = pd.DataFrame(np.hstack(list(columns.values())), paid.by_origin.labels, list(columns))
        notes += merged({"paid": self.paid.warnings, "incurred": self.incurred.warnings})
        record = replace(paid, by_origin=by_origin, known_calendar=None, source=source, rerun=source, case=case)
        basis = replace(paid.basis, measure="paid")
        return ReserveDistribution.of(
            replace(record, basis=basis, settings={**paid.settings, **own}, warnings=tuple(notes))
        )


class Weighted(CellDraws):
    """The weighted payments. The incurred side's are timed like the paid side's in the same draw.

    Unless ``whole``, the incurred side stops at the last development period, and a paid tail is left as it is.
    """

    def __init__(
        self,
        engine: Engine,
        weights: np.ndarray,
        share: np.ndarray,
        latest: list[np.ndarray],
        owing: np.ndarray,
        whole: bool,
    ) -> None:
        self._engine, self._weights, self._share, self._to_date = engine, weights, share, latest[0][:, 0]
        self._case = share * latest[1] - latest[0]
        self._lines = paid, incurred = LineDraws(engine, 0), LineDraws(engine, 1)
        self.triangle, self.batches = paid.triangle, engine.batches
        rows = np.append(paid.cells.row, np.flatnonzero(owing))
        order = np.argsort(rows, kind="stable")
        columns = np.append(paid.cells.column, np.full(owing.sum(), self.triangle.shape[1]))
        self.cells, self._paid_at = Cells.at(self.triangle, rows[order], columns[order]), order < len(paid.cells)
        self._sum, self._sum_incurred = (summing_matrix(each.cells.row, len(weights)) for each in (self, incurred))
        self._shared = ((self.cells.column < self.triangle.shape[1]) | whole)[:, None]
        # For a draw in which an origin pays nothing: its expected pattern, or failing that its next period.
        expected = np.abs(self._padded(paid.sampler.point)) * self._shared
        first = np.diff(self.cells.row, prepend=-1)[:, None] > 0
        self._fallback = 1e-9 * np.where((self._sum @ expected)[self.cells.row] > 0, expected, first)

    def _padded(self, paid: np.ndarray) -> np.ndarray:
        amounts = np.zeros((len(self.cells), paid.shape[1]))
        amounts[self._paid_at] = paid
        return amounts

    def _combine(self, paid: np.ndarray | None, incurred: np.ndarray | None) -> np.ndarray:
        assert paid is not None and incurred is not None
        rows, own = self.cells.row, self._padded(paid)
        unpaid = self._weights * (self._case + self._share * (self._sum_incurred @ incurred))
        sizes = np.abs(own) * self._shared + self._fallback
        return (1 - self._weights[rows] * self._shared) * own + sizes * (unpaid / (self._sum @ sizes + 1e-300))[rows]

    @property
    def point(self) -> np.ndarray:
        """The forecast of each cell, as a column."""
        return self._combine(*(each.point for each in self._engine.samplers))

    def batch(self, number: int) -> np.ndarray:
        return self._combine(*(steps.future for steps in self._engine.batch(number)[0]))

    def projected(self, number: int) -> np.ndarray:
        return self._combine(*(steps.means for steps in self._engine.batch(number)[0]))

    def without_the_past(self) -> np.ndarray | None:
        samplers = self._engine.samplers
        return self._combine(*(each.centre for each in samplers)) if any(x.conditional for x in samplers) else None

    def inspect(self, number: int) -> Draw:
        paid, incurred = (inspect_draw(line, number) for line in self._lines)
        batch, at = divmod(paid.number, self.batches.size)
        means, future = (as_frame(self, self.cells, part(batch)[:, at]) for part in (self.projected, self.batch))
        return replace(
            paid, future_means=means, future=future, implied=None, sides={"paid": paid, "incurred": incurred}
        )

    def one_year(self, periods: int | None) -> OneYear:
        """Each side is reserved again by its own estimator, and the weights stay as they are."""
        (paid, incurred), weights = (re_reserve(line, periods) for line in self._lines), self._weights
        point = self.point
        opening, within = (self._sum @ point)[:, 0], self._to_date + (self._sum @ (point * self._shared))[:, 0]
        # A tail is a multiple of what is paid by the last period, and so moves with either side's view of that.
        tail = np.divide(self._to_date + opening, within, out=np.ones_like(within), where=within > 0)[:, None]
        results = (1 - weights) * paid.results + weights * tail * self._share * incurred.results
        notes = merged({"paid": paid.notes, "incurred": incurred.notes})
        return DevelopmentResult(opening, results, notes).view(self.triangle.origins)
