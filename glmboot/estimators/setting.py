"""What an estimator is told about the triangles that it will project."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmboot.correlation import Cells, Structure
from glmboot.correlation.structure import IDENTITY
from glmboot.errors import FitError, GlmbootWarning
from glmboot.estimators.refitting import Refitter
from glmboot.models import Fit
from glmboot.models.means.independent import solve_means
from glmboot.models.means.means import Means
from glmboot.models.means.spans import Observations
from glmboot.models.means.specification import Specification
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle, elapsed_share, future_share


def future_cells(triangle: Triangle, tail_periods: int = 0) -> tuple[Cells, np.ndarray]:
    """The reserve's cells, origin by origin, and the part of each that is still to come.

    A tail is paid after both the last development period and the valuation.
    """
    share = np.hstack([future_share(triangle), np.repeat(triangle.past[:, :1], tail_periods, axis=1)])
    cells = Cells.at(triangle, *np.nonzero(share))
    return cells, cells.pick(share)


class Setting:
    """The cells of a triangle as an estimator sees them. Amounts are (past cells, triangles).

    Where a running total is known across missing increments, those cells form a span, and only their sum counts.

    Parameters
    ----------
    data : Triangle or Fit
        A triangle gets the chain ladder's means, if it has any.
    tail_periods : int
        How many periods after the last the reserve covers.
    structure : Structure, optional
        Replaces a GEE's correlation in its equations.

    Attributes
    ----------
    triangle : Triangle
    past : Cells
        Every cell up to each origin's latest, one development period after another. Within a period the origins
        stand in ``order``, longest first, so that the first ``column_sizes[j]`` of them reach period j.
    future : Cells
        The reserve's cells. ``future_share`` is below 1 only on a partial latest diagonal.
    actual, expected : ndarray
        The real and the fitted amounts, as one column. Like any amounts, they are 0 where a cell is unobserved or
        excluded; ``complete`` fills those. ``actual`` has a span's total in its last cell.
    used, pooled, leading : ndarray
        Masks of the past cells that are known, alone or in a span; in a span; and in one that starts with its origin.
    filled : ndarray
        Mask of the past cells whose amounts ``complete`` changes.
    measured : ndarray
        By origin: false where no cell that the fit may use says anything of its level.
    has_fit : bool
        If not, whatever needs the means raises the ``FitError`` that says why there are none.
    fixed_timing : bool
        An estimator sets this if it estimates only each origin's total, and spreads that on one pattern.
    nonlinear : bool
        An estimator sets this if noise biases it, as it does one that drops the highest ratio.
    notes : list of GlmbootWarning
        An estimator adds its warnings here, and they are issued and kept on the result.
    """

    def __init__(self, data: Triangle | Fit | Means, tail_periods: int = 0, structure: Structure | None = None) -> None:
        self.triangle = triangle = data.triangle if isinstance(data, (Fit, Means)) else check_triangle(data)
        self._refitter_or_error: Refitter | FitError
        try:
            fitted = data if isinstance(data, (Fit, Means)) else solve_means(triangle, Specification())
            self._refitter_or_error, self.has_fit = Refitter(fitted, structure), True
        except FitError as error:
            self._refitter_or_error, self.has_fit = error, False
        self.n_columns = triangle.shape[1] + tail_periods
        self.lengths = triangle.past.sum(axis=1)
        self.order = np.argsort(-self.lengths, kind="stable")
        self.column_sizes = triangle.past.sum(axis=0)
        column, rank = np.nonzero(triangle.past[self.order].T)
        self.past = past = Cells.at(triangle, self.order[rank], column)
        self.future, self.future_share = future_cells(triangle, tail_periods)
        self._known = known = self.means.known if self.has_fit else Observations.of(triangle)
        self._seen = past.pick(known.used * elapsed_share(triangle))[:, None]
        self._in_square = past.row * triangle.shape[1] + past.column
        self.actual, self.used = past.pick(known.amounts)[:, None], past.pick(known.used)
        self.pooled, self.leading = past.pick(known.pooled), past.pick(known.leading)
        self.filled = self.pooled | (self._seen[:, 0] < 1)
        square = self.means.square if self.has_fit else known.used
        self.measured = (known.used & square.any(axis=0)).any(axis=1) | square.any(axis=1)
        self.fixed_timing = self.nonlinear = False
        self.notes: list[GlmbootWarning] = []

    @property
    def _refitter(self) -> Refitter:
        if isinstance(self._refitter_or_error, FitError):
            raise self._refitter_or_error
        return self._refitter_or_error

    @property
    def means(self) -> Means:
        """The fitted means."""
        return self._refitter.means

    @cached_property
    def expected(self) -> np.ndarray:
        return self.past.pick(self.means.square)[:, None] * self._seen

    @cached_property
    def members(self) -> np.ndarray:
        """The positions among the past cells of those that are fitted."""
        order = np.argsort(self._in_square)
        return order[np.searchsorted(self._in_square, self.means.equations.active, sorter=order)]

    @cached_property
    def _observing(self) -> sparse.csr_array:
        """Adds up each span, with any cells of it whose mean is zero."""
        ends, place = np.unique(self._known.place[self.means.equations.active]), self._known.place[self._in_square]
        cells = np.flatnonzero(np.isin(place, ends))
        return sparse.csr_array(
            (np.ones(len(cells)), (ends.searchsorted(place[cells]), cells)), (len(ends), len(place))
        )

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.flatnonzero((self._seen[:, 0] < 1) & (self.past.pick(self.means.square) != 0))

    def observe(self, amounts: np.ndarray) -> np.ndarray:
        """The fit's observations, as (observations, triangles): single cells, and the sums of spans."""
        return self._observing @ amounts if self._known.pooled.any() else amounts[self.members]

    def refit(self, amounts: np.ndarray, *, correlated: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Each triangle's means over the flattened square by the fit's equations, and a mask of those unsolved."""
        if amounts is self.actual:
            means = self.means if correlated else self._refitter.independent
            return means.square.reshape(-1, 1), np.zeros(1, dtype=bool)
        return self._refitter(self.observe(amounts), correlated)

    def toward_gee(self, amounts: np.ndarray) -> np.ndarray:
        """Amounts moved so that their independent fit is, to first order, the GEE's fit to the amounts given."""
        if self._refitter.working is IDENTITY:
            return amounts
        moved = amounts.copy()
        moved[self.members] += self._refitter.beyond_glm(self.observe(amounts))
        return moved

    def complete(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Amounts with gaps filled and spans split by each triangle's own means, and a mask of the triangles unsolved.

        The chain ladder of a completed triangle is the GLM's fit to the incomplete one.
        """
        pooled = self._known.pooled.any()
        if not pooled and ((self._seen == 1).all() or not len(self._gaps)):
            return amounts, np.zeros(amounts.shape[1], dtype=bool)
        means, unsolved = self.refit(amounts, correlated=False)
        completed, equations = amounts.copy(), self.means.equations
        if pooled:
            fitted = means[equations.active] * equations.share[:, None]
            completed[self._observing.indices] = 0.0
            completed[self.members] = equations.spans.split(self.observe(amounts), fitted, equations.power)
        completed[self._gaps] += (1 - self._seen[self._gaps]) * means[self._in_square[self._gaps]]
        return completed, unsolved

    def as_triangle(self, amounts: np.ndarray) -> Triangle:
        """One column of amounts with the triangle's labels and exposure."""
        square = np.full(self.triangle.shape, np.nan)
        square[self.past.row, self.past.column] = amounts
        return self.triangle.with_values(square, cumulative=False)

    def spread(self, levels: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """The future means from (origins, triangles) levels and a (columns, triangles) pattern of increments."""
        means = pattern[self.future.column]
        means *= levels[self.future.row]
        if self.triangle.latest_fraction < 1:
            means *= self.future_share[:, None]
        return means
