"""A list of a triangle's cells, with the positions and real periods that correlation depends on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from glmboot.triangles import Triangle


def summing_matrix(groups: np.ndarray, size: int) -> sparse.csr_array:
    """The (groups, items) matrix that adds up the items of each group."""
    starts = np.concatenate([[0], np.bincount(groups, minlength=size).cumsum()])
    return sparse.csr_array((np.ones(len(groups)), np.argsort(groups, kind="stable"), starts), (size, len(groups)))


class Groups:
    """Cells that share a key: the sorted ``keys``, each cell's ``index`` among them, and the group ``sizes``."""

    def __init__(self, keys: np.ndarray) -> None:
        self.keys, self.index, self.sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self._matrix = summing_matrix(self.index, len(self.keys))

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._matrix @ values

    def members(self) -> list[np.ndarray]:
        return np.split(self._matrix.indices, self._matrix.indptr[1:-1])

    def pair_products(self, values: np.ndarray) -> tuple[float, int]:
        """The sum of products over the pairs within a group, and the number of such pairs."""
        return float((self.sum(values) ** 2).sum() - values @ values) / 2, int(self.sizes @ (self.sizes - 1)) // 2


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells in any order. Each attribute holds one integer a cell.

    Attributes
    ----------
    row, column : ndarray
        Positions in the triangle. The columns of a tail lie beyond its last.
    development, calendar : ndarray
        Real periods, counted in development periods from the triangle's first.
    """

    row: np.ndarray
    column: np.ndarray
    development: np.ndarray
    calendar: np.ndarray

    @classmethod
    def of(cls, triangle: Triangle, mask: np.ndarray | None = None) -> Cells:
        """The cells of a mask, or of the whole square, origin by origin."""
        return cls.at(triangle, *np.nonzero(np.ones(triangle.shape, dtype=bool) if mask is None else mask))

    @classmethod
    def at(cls, triangle: Triangle, row: np.ndarray, column: np.ndarray) -> Cells:
        return cls(row, column, triangle.development_periods[column], triangle.calendar_periods[row, column])

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, which: np.ndarray) -> Cells:
        return Cells(self.row[which], self.column[which], self.development[which], self.calendar[which])

    def pick(self, square: np.ndarray) -> np.ndarray:
        """These cells' entries in an array of the triangle's shape."""
        return square[self.row, self.column]

    def labels(self, triangle: Triangle) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [triangle.origins[self.row], triangle.developments[self.column]], names=["origin", "development"]
        )

    @cached_property
    def by_origin(self) -> Groups:
        return Groups(self.row)

    @cached_property
    def by_calendar(self) -> Groups:
        return Groups(self.calendar)

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's previous and next cell in its origin; the cell itself where there is none."""
        order = np.lexsort((self.development, self.row))
        linked = self.row[order[1:]] == self.row[order[:-1]]
        previous, following = np.arange(len(self)), np.arange(len(self))
        previous[order[1:][linked]] = order[:-1][linked]
        following[order[:-1][linked]] = order[1:][linked]
        return previous, following

    @cached_property
    def by_development(self) -> list[np.ndarray]:
        """The cells of each development period, earliest first."""
        return Groups(self.development).members()
