"""Observations that span several cells: a running total that is known across missing increments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from glmboot.correlation import Cells, Operator, Structure
from glmboot.correlation.cells import summing_matrix
from glmboot.correlation.structure import IDENTITY
from glmboot.triangles import Triangle

_Rows = TypeVar("_Rows", np.ndarray, sparse.csr_array)


@dataclass(frozen=True, eq=False)
class Observations:
    """What a triangle tells a fit, as arrays of its shape. A span is a run of cells of which only the sum is known.

    Attributes
    ----------
    used : ndarray
        Mask of the cells that are observed, alone or in a span, and not excluded.
    last : ndarray
        For each cell, the column in which its span ends. That is its own column if it stands alone.
    amounts : ndarray
        The increments that are used, with the sum of a span in its last cell. All other cells hold zero.
    """

    used: np.ndarray
    last: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, triangle: Triangle) -> Observations:
        totals, (rows, columns) = triangle.cumulative_values, np.indices(triangle.shape)
        has_total, width = ~np.isnan(totals), triangle.shape[1]
        following = np.minimum.accumulate(np.where(has_total, columns, width)[:, ::-1], axis=1)[:, ::-1]
        used, last = triangle.observed | (following < width), np.where(following < width, following, columns)
        earlier = np.maximum.accumulate(np.where(has_total, columns + 1, 0), axis=1)
        carried = np.pad(totals, ((0, 0), (1, 0)))[rows, earlier]
        amounts = np.where(triangle.observed, triangle.incremental_values, np.diff(carried, axis=1, prepend=0))
        return cls(used, last, np.where(used, amounts, 0.0))

    def without(self, cells: np.ndarray) -> Observations:
        """A cell that is left out takes the rest of its span with it."""
        used = self.used & ~np.isin(self.place, self.place[cells.ravel()]).reshape(cells.shape)
        return Observations(used, np.where(used, self.last, np.arange(used.shape[1])), self.amounts * used)

    def extended(self, past: np.ndarray, later: Triangle) -> Observations:
        """The same gaps and spans over the ``past``, with the amounts of a later triangle that has none."""
        used = np.where(past, self.used, later.observed)
        amounts = np.bincount(self.place, np.where(used, later.incremental_values, 0.0).ravel(), used.size)
        return Observations(used, self.last, amounts.reshape(used.shape))

    @cached_property
    def joined(self) -> np.ndarray:
        """Mask of the cells whose span goes on into the next column."""
        return self.last > np.arange(self.last.shape[1])

    @cached_property
    def pooled(self) -> np.ndarray:
        """Mask of the cells that lie in a span of two or more."""
        return self.joined | np.roll(self.joined, 1, axis=1)

    @cached_property
    def leading(self) -> np.ndarray:
        """Mask of the cells in a span that starts with its origin."""
        return self.pooled & (self.last == self.last[:, :1])

    @cached_property
    def place(self) -> np.ndarray:
        """For each cell of the flattened square, the position at which its span ends."""
        return (self.last + self.last.shape[1] * np.arange(len(self.last))[:, None]).ravel()

    @cached_property
    def tied_columns(self) -> np.ndarray:
        """For each column, the first of the run of columns that the data shows only as one sum."""
        joined, columns = self.joined, np.arange(self.last.shape[1])
        apart = (self.used & ~joined)[:, :-1] | (self.used[:, 1:] & ~joined[:, :-1])
        tied = joined[:, :-1].any(axis=0) & ~apart.any(axis=0)
        return np.maximum.accumulate(np.where(np.append(False, tied), 0, columns))


@dataclass(frozen=True, eq=False)
class Spans:
    """How the fitted cells add up to observations. Arrays have a row for each cell or each observation.

    Attributes
    ----------
    index : ndarray
        Each cell's observation, in rising order.
    leading : ndarray
        Whether the cell's span starts with its origin.
    prior_weights : ndarray, optional
        What each cell's variance is divided by.
    """

    index: np.ndarray
    leading: np.ndarray
    prior_weights: np.ndarray | None = None

    def __len__(self) -> int:
        return int(self.index[-1]) + 1

    @property
    def any(self) -> bool:
        return len(self) < len(self.index)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.index)

    @cached_property
    def _sums(self) -> sparse.csr_array:
        return summing_matrix(self.index, len(self))

    def add(self, by_cell: _Rows) -> _Rows:
        return self._sums @ by_cell if self.any else by_cell

    def each(self, by_observation: np.ndarray) -> np.ndarray:
        return by_observation[self.index] if self.any else by_observation

    def weighted(self, weights: np.ndarray) -> sparse.csr_array:
        """The (observations, cells) matrix of weighted sums."""
        return sparse.csr_array((weights, self._sums.indices, self._sums.indptr), self._sums.shape)

    def times_weights(self, by_cell: np.ndarray, exponent: float = 1.0) -> np.ndarray:
        """Values with a row for each cell, times a power of the cells' prior weights."""
        return by_cell if self.prior_weights is None else (by_cell.T * self.prior_weights**exponent).T

    def variances(self, means: np.ndarray, power: float) -> np.ndarray:
        """Each cell's variance at phi = 1."""
        return self.times_weights(np.abs(means) ** power, -1)

    def shares(self, means: np.ndarray, power: float) -> np.ndarray:
        """The part of its observation's residual that falls to each cell, which is its part of the variance.

        At power 1 the cells of a leading span keep their signs, so that the fit is the chain ladder on the known pairs.
        """
        variances = self.variances(means, power)
        if power == 1:
            variances[self.leading] *= np.sign(means[self.leading])
        return variances / self.each(self.add(variances))

    def split(self, amounts: np.ndarray, means: np.ndarray, power: float) -> np.ndarray:
        """Amounts for the cells that keep every observation's total, and leave the independent fit as it is."""
        if not self.any:
            return amounts
        return means + self.shares(means, power) * self.each(amounts - self.add(means))


@dataclass(frozen=True, eq=False)
class Pooling:
    """Cells with these standard deviations, and the observations that they add up to."""

    cells: Cells
    spans: Spans
    deviations: np.ndarray

    @cached_property
    def sums(self) -> sparse.csr_array:
        """The matrix that turns the cells' standardised errors into the observations'."""
        return self.spans.weighted(self.deviations / self.spans.each(np.sqrt(self.spans.add(self.deviations**2))))

    def operator(self, structure: Structure) -> Operator:
        """The covariance of the observations, each over the standard deviation that independence would give it."""
        whole = structure.operator(self.cells)
        return whole if whole is IDENTITY or not self.spans.any else Pooled(self, structure, whole)


class Pooled(Operator):
    """A R A', the covariance of observations that are weighted sums A of cells with correlation R.

    The sums are few, so they are solved as a border of the single cells' own operator. With P the singles' block, B the
    border and Q the sums' block, the sums are solved against the Schur complement Q - B' inverse(P) B.
    """

    def __init__(self, pooling: Pooling, structure: Structure, whole: Operator) -> None:
        cells, spans, self.sums = pooling.cells, pooling.spans, pooling.sums
        self._whole, self._alone = whole, spans.sizes == 1
        self._singles = structure.operator(cells[spans.each(self._alone)]) if self._alone.any() else IDENTITY
        border = self.sums @ self._whole.dot(self.sums[np.flatnonzero(~self._alone)].T.toarray())
        self._regression = self._singles.solve(border[self._alone])
        remainder = border[~self._alone] - border[self._alone].T @ self._regression
        self._inverse = np.linalg.inv(remainder)
        self.logdet = self._singles.logdet + float(np.linalg.slogdet(remainder)[1])
        self.diagonal = np.ones(len(spans))
        self.diagonal[~self._alone] = np.diag(border[~self._alone])

    def dot(self, values: np.ndarray) -> np.ndarray:
        return self.sums @ self._whole.dot(self.sums.T @ values)

    def solve(self, values: np.ndarray) -> np.ndarray:
        solved, alone = np.empty(values.shape), values[self._alone]
        solved[~self._alone] = of_sums = self._inverse @ (values[~self._alone] - self._regression.T @ alone)
        solved[self._alone] = self._singles.solve(alone) - self._regression @ of_sums
        return solved
