"""Fitted means, and the observations that they were fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from glmboot.correlation import Cells, Operator, Structure
from glmboot.errors import GlmbootWarning
from glmboot.models.means.equations import Equations
from glmboot.models.means.notes import EmptyLevel
from glmboot.models.means.spans import Observations, Pooling, Spans
from glmboot.models.means.specification import Specification
from glmboot.triangles import Triangle


@dataclass(frozen=True, eq=False)
class Means:
    """Signed means ``sign * exp(X beta + offset)``.

    An observation is a cell, or a span of cells of which only the sum is known. ``cells``, ``amounts``, ``fitted``,
    ``spread``, ``residuals`` and ``sparse_tangent`` have a row for each observation.

    Attributes
    ----------
    square : ndarray
        The mean of every cell over its whole period; zero where the cell is not modelled.
    members : Cells
        The cells that are fitted: known alone or in a span, not excluded, and with a mean that is not zero.
    targets : ndarray
        The amounts, plus their part of any amounts that cancel in cells with zero means.
    names, terms : tuple of str
        Each coefficient's name, and the term of the formula that it belongs to.
    offset : ndarray
        What is added to the log of each cell's mean, in the shape of the square.
    weights : ndarray or None
        What each cell's variance is divided by, in the shape of the square.
    two_way : bool
        Whether the means are one level for each origin times one for each development period, however written, and
        the cells have no weights.
    """

    triangle: Triangle
    specification: Specification
    known: Observations
    square: np.ndarray
    members: Cells
    amounts: np.ndarray
    targets: np.ndarray
    equations: Equations
    names: tuple[str, ...]
    terms: tuple[str, ...]
    offset: np.ndarray
    exposure_offset: bool
    weights: np.ndarray | None
    has_origin_levels: bool
    two_way: bool
    empty: tuple[EmptyLevel, ...]
    notes: tuple[GlmbootWarning, ...]

    @property
    def chain_ladder(self) -> bool:
        return self.two_way and self.specification.power == 1

    @property
    def weighted(self) -> bool:
        return self.weights is not None

    def weights_of(self, cells: Cells) -> np.ndarray:
        """Each cell's prior weight. A tail's cells take that of their origin's last development period."""
        if self.weights is None:
            return np.ones(len(cells))
        return self.weights[cells.row, np.minimum(cells.column, self.weights.shape[1] - 1)]

    def phi_of(self, cells: Cells, column_phi: np.ndarray) -> np.ndarray:
        """Each cell's variance over ``abs(mean) ** power``: its development period's phi over its weight."""
        return column_phi[np.minimum(cells.column, len(column_phi) - 1)] / self.weights_of(cells)

    @property
    def spans(self) -> Spans:
        return self.equations.spans

    @cached_property
    def cells(self) -> Cells:
        """Each observation's cell, which for a span is its last."""
        return self.members[self.spans.sizes.cumsum() - 1] if self.spans.any else self.members

    @cached_property
    def member_means(self) -> np.ndarray:
        return self.members.pick(self.square) * self.equations.share

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.spans.add(self.member_means)

    @cached_property
    def spread(self) -> np.ndarray:
        """The standard deviations at phi = 1."""
        return self.equations.weights(self.member_means)[0]

    @cached_property
    def residuals(self) -> np.ndarray:
        return (self.amounts - self.fitted) / self.spread

    @cached_property
    def sparse_tangent(self) -> sparse.csr_array:
        """How the standardised means move with the coefficients: the weighted design."""
        return self.spans.weighted(self.member_means / self.spans.each(self.spread)) @ self.equations.x

    @property
    def sparse_scores(self) -> sparse.csr_array:
        """The design as the estimating equations weight it. Without negative means it is the tangent."""
        if (self.member_means > 0).all():
            return self.sparse_tangent
        return self.spans.weighted(self.equations.weights(self.member_means)[1]) @ self.equations.x

    def pooling(self, column_phi: np.ndarray | None = None) -> Pooling:
        """How the members' errors add up to the observations', where each development period has its own phi."""
        phi = 1.0 if column_phi is None else np.where(column_phi > 0, column_phi, 1.0)[self.members.column]
        variances = self.spans.variances(self.member_means, self.specification.power)
        return Pooling(self.members, self.spans, np.sqrt(phi * variances))

    def phi_of_observations(self, column_phi: np.ndarray) -> np.ndarray:
        """A span's phi is the mean of its cells', weighted by their variances."""
        phi = column_phi[self.members.column]
        return self.pooling().sums.power(2) @ phi if self.spans.any else phi

    def operator(self, structure: Structure, column_phi: np.ndarray | None = None) -> Operator:
        """The covariance of the observations, each over the standard deviation that independence would give it."""
        return self.pooling(column_phi).operator(structure)

    @property
    def df(self) -> int:
        return len(self.amounts) - len(self.names)

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.equations.regress(np.log(np.abs(self.members.pick(self.square))) - self.members.pick(self.offset))

    def with_coefficients(self, coefficients: np.ndarray) -> Means:
        """The means of another solver's coefficients. Each keeps its sign, and a mean of zero stays zero."""
        sizes = np.exp(self.equations.design @ coefficients + self.offset.ravel())
        means = self.with_square(np.sign(self.square.ravel()) * sizes)
        vars(means)["coefficients"] = coefficients.copy()
        return means

    def with_square(self, square: np.ndarray) -> Means:
        return replace(self, square=square.reshape(self.triangle.shape))
