"""Correlation matrices over given cells, as objects that multiply, solve and draw without forming the matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from glmboot.correlation.cells import Cells, Groups, summing_matrix
from glmboot.errors import InputError

_PERIODS_AT_ONCE = 32


class NotDefiniteError(InputError):
    """A correlation matrix is not positive definite. A search for parameters catches this, and steps over the point."""


class Operator:
    """A correlation matrix R over given cells. Arrays are (cells, columns). This base class is the identity.

    Attributes
    ----------
    logdet : float
    diagonal : float or ndarray
        It is 1 unless a row stands for a sum of cells.
    periods : ndarray
        The calendar periods that need a normal of their own in ``correlate``.
    """

    logdet: float = 0.0
    diagonal: float | np.ndarray = 1.0
    periods: np.ndarray = np.empty(0, dtype=int)

    def solve(self, values: np.ndarray) -> np.ndarray:
        """The inverse of R, times ``values``.

        Parameters
        ----------
        values : ndarray
            As (cells, columns).
        """
        return values

    def gram(self, columns: sparse.csr_array) -> np.ndarray | None:
        """``columns' inverse(R) columns``, if the operator has a way that keeps them sparse.

        Parameters
        ----------
        columns : sparse matrix
            As (cells, columns).
        """
        return (columns.T @ columns).toarray() if type(self) is Operator else None

    def dot(self, values: np.ndarray) -> np.ndarray:
        """R times ``values``.

        Parameters
        ----------
        values : ndarray
            As (cells, columns).
        """
        return values

    def correlate(self, normals: np.ndarray, period_normals: np.ndarray) -> np.ndarray:
        """Normals with correlation R, from independent ones by cell and by period. Both inputs may be overwritten.

        Parameters
        ----------
        normals, period_normals : ndarray
            As (cells, draws), and as (``periods``, draws).
        """
        return normals


IDENTITY = Operator()


class _Weakened(Operator):
    def __init__(self, operator: Operator, strength: float) -> None:
        self._operator, self._strength = operator, strength

    def solve(self, values: np.ndarray) -> np.ndarray:
        return values + self._strength * (self._operator.solve(values) - values)


def weakened(operator: Operator, strength: float) -> Operator:
    """A working correlation, for solving only, whose inverse lies this far from the identity to the operator's."""
    if strength == 1 or operator is IDENTITY:
        return operator
    return _Weakened(operator, strength) if strength else IDENTITY


class DenseOperator(Operator):
    def __init__(self, matrix: np.ndarray) -> None:
        try:
            self.factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise NotDefiniteError(
                f"The correlation matrix is not positive definite: its smallest eigenvalue is "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}.",
                remedy="Move its entries toward zero.",
            ) from None
        self._matrix = matrix
        self.logdet = 2 * float(np.log(np.diag(self.factor)).sum())

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self._matrix)

    def solve(self, values: np.ndarray) -> np.ndarray:
        return self._inverse @ values

    def dot(self, values: np.ndarray) -> np.ndarray:
        return self._matrix @ values

    def correlate(self, normals: np.ndarray, period_normals: np.ndarray) -> np.ndarray:
        return self.factor @ normals


class OriginBlocks(Operator):
    """A dense matrix for each origin, where different origins are independent."""

    def __init__(self, matrix: Callable[[Cells], np.ndarray], cells: Cells) -> None:
        self._blocks = [(members, DenseOperator(matrix(cells[members]))) for members in cells.by_origin.members()]
        self.logdet = sum(block.logdet for _, block in self._blocks)

    def _apply(self, action: Callable[[DenseOperator, np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
        result = np.empty(values.shape)
        for members, block in self._blocks:
            result[members] = action(block, values[members])
        return result

    def solve(self, values: np.ndarray) -> np.ndarray:
        return self._apply(DenseOperator.solve, values)

    def dot(self, values: np.ndarray) -> np.ndarray:
        return self._apply(DenseOperator.dot, values)

    def correlate(self, normals: np.ndarray, period_normals: np.ndarray) -> np.ndarray:
        return self._apply(lambda block, part: block.correlate(part, period_normals), normals)


class CalendarEffects(Operator):
    """R = rest * B + Z C Z', with C over calendar periods and B the correlation of what those effects leave.

    Woodbury's identity keeps all work beyond B's own to periods by periods.
    """

    def __init__(self, diagonals: Groups, covariance: np.ndarray, rest: float, base: Operator = IDENTITY) -> None:
        self._diagonals, self._covariance, self._rest, self._base = diagonals, covariance, rest, base
        self.periods = diagonals.keys

    @cached_property
    def _core(self) -> np.ndarray:
        diagonals, size = self._diagonals, len(self.periods)
        if self._base is IDENTITY:
            return self._rest * np.eye(size) + self._covariance * diagonals.sizes
        chunks = np.array_split(np.arange(size), size // _PERIODS_AT_ONCE + 1)
        sums = [diagonals.sum(self._base.solve(1.0 * (diagonals.index[:, None] == chunk))) for chunk in chunks]
        return self._rest * np.eye(size) + self._covariance @ np.hstack(sums)

    @cached_property
    def logdet(self) -> float:  # type: ignore[override]
        within = (self._diagonals.sizes - 1).sum() * np.log(self._rest)
        return float(self._base.logdet + within + np.linalg.slogdet(self._core)[1])

    @cached_property
    def _smoother(self) -> np.ndarray:
        return np.linalg.solve(self._core, self._covariance)

    @cached_property
    def _factor(self) -> np.ndarray:
        return np.linalg.cholesky(self._covariance)

    def solve(self, values: np.ndarray) -> np.ndarray:
        effects = self._smoother @ self._diagonals.sum(self._base.solve(values))
        return self._base.solve(values - effects[self._diagonals.index]) / self._rest

    def gram(self, columns: sparse.csr_array) -> np.ndarray | None:
        periods, width = summing_matrix(self._diagonals.index, len(self.periods)).T, columns.shape[1]
        if (both := self._base.gram(sparse.hstack([columns, periods], format="csr"))) is None:
            return None
        return (both[:width, :width] - both[:width, width:] @ self._smoother @ both[width:, :width]) / self._rest

    def dot(self, values: np.ndarray) -> np.ndarray:
        effects = self._covariance @ self._diagonals.sum(values)
        return self._rest * self._base.dot(values) + effects[self._diagonals.index]

    def correlate(self, normals: np.ndarray, period_normals: np.ndarray) -> np.ndarray:
        normals = self._base.correlate(normals, period_normals)
        normals *= np.sqrt(self._rest)
        normals += (self._factor @ period_normals)[self._diagonals.index]
        return normals
