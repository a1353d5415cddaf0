"""Structures that are given entry by entry: between development periods, or between cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from glmboot._core.types import Table
from glmboot.correlation.cells import Cells
from glmboot.correlation.operators import NotDefiniteError, Operator, OriginBlocks
from glmboot.correlation.structure import Structure, with_pieces_apart
from glmboot.errors import InputError

_SQUARE = "Give a square matrix of correlations."


def symmetric_with_unit_diagonal(name: str, values: Any) -> np.ndarray:
    """A copy of a matrix that has the form of a correlation matrix, whatever its eigenvalues."""
    try:
        matrix = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} holds something other than numbers.", remedy=_SQUARE) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}.", remedy=_SQUARE)
    for wrong, cause, remedy in (
        (~np.isfinite(matrix), "is not finite", "Give a number."),
        (~np.isclose(matrix, matrix.T, rtol=0, atol=1e-8), "differs from its mirror image", "Give a symmetric matrix."),
        (
            np.diag(np.abs(np.diag(matrix) - 1) > 1e-8),
            "is not 1",
            "Give correlations, not covariances, with 1 on the diagonal.",
        ),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"{name}: the entry in row {row + 1}, column {column + 1} {cause}.", remedy=remedy)
    return matrix


def correlation_array(name: str, values: Any, *, definite: bool = True) -> np.ndarray:
    """A read-only copy of a valid correlation matrix; a singular one passes unless it must be ``definite``."""
    matrix = symmetric_with_unit_diagonal(name, values)
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < (1e-10 if definite else -1e-10):
        cause = f"{name} is not positive definite: its smallest eigenvalue is {smallest:.3g}."
        raise NotDefiniteError(cause, remedy="Move its entries toward zero.")
    matrix.flags.writeable = False
    return matrix


def _extended(matrix: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The matrix at these positions; one that it does not cover is independent of all others."""
    covered = (positions >= 0) & (positions < len(matrix))
    result = np.eye(len(positions))
    result[np.ix_(covered, covered)] = matrix[np.ix_(positions[covered], positions[covered])]
    return result


class _GivenByEntries(Structure):
    """Equal when the entries are."""

    values: Any

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(np.array_equal(x, vars(other)[name]) for name, x in vars(self).items())

    def __hash__(self) -> int:
        return hash(np.shape(self.values))


@dataclass(frozen=True, eq=False, repr=False)
class Unstructured(_GivenByEntries):
    """Each pair of development periods has its own correlation within an origin.

    ``rho`` is the mean correlation of adjacent periods. A tail's periods are independent of the rest.

    Parameters
    ----------
    values : 2-D array, optional
        Development periods by development periods. Estimated from the data when left out, and then shrunk toward
        independence.

    Examples
    --------
    >>> import glmboot as gb
    >>> gb.Unstructured([[1, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]]).rho
    0.4
    """

    values: Table | None = None
    within_origin = True

    def __post_init__(self) -> None:
        if self.values is not None:
            object.__setattr__(self, "values", correlation_array("The correlation matrix", self.values))

    def __repr__(self) -> str:
        return "Unstructured()" if self.values is None else f"Unstructured({len(self.values)} periods)"

    @property
    def rho(self) -> float | None:
        """The mean correlation of adjacent periods."""
        if self.values is None:
            return None
        return float(np.diag(np.asarray(self.values), 1).sum() / max(len(self.values) - 1, 1))

    @property
    def free_parameters(self) -> tuple[str, ...]:
        return ("values",) if self.values is None else ()

    @property
    def parameters(self) -> dict[str, float | None]:
        return {"rho": self.rho}

    def matrix(self, cells: Cells) -> np.ndarray:
        self._fixed_rho()
        matrix = np.where(cells.row[:, None] == cells.row, _extended(np.asarray(self.values), cells.column), 0.0)
        return with_pieces_apart(matrix, cells)

    def operator(self, cells: Cells) -> Operator:
        return OriginBlocks(self.matrix, cells)


@dataclass(frozen=True, eq=False, repr=False)
class CellMatrix(_GivenByEntries):
    """A user's matrix between cells. ``positions`` is each cell's place in it, or -1 for a cell that it omits."""

    values: np.ndarray
    positions: np.ndarray

    def __repr__(self) -> str:
        return f"Matrix({len(self.values)} cells)"

    @property
    def name(self) -> str:
        return "matrix"

    @property
    def rho(self) -> float:
        """The mean correlation of cells that follow one another in an origin."""
        before, after = self.positions[:, :-1], self.positions[:, 1:]
        both = (before >= 0) & (after >= 0)
        return float(self.values[before[both], after[both]].sum() / max(both.sum(), 1))

    def matrix(self, cells: Cells) -> np.ndarray:
        inside = cells.column < self.positions.shape[1]
        positions = np.full(len(cells), -1)
        positions[inside] = cells[inside].pick(self.positions)
        return with_pieces_apart(_extended(self.values, positions), cells)
