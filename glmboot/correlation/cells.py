"""A list of a triangle's cells, with the positions and real periods that correlation depends on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from glmboot.triangles import Triangle
from glmboot.triangles.geometry import origin_step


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


class Series:
    """Cells that follow one another in lines, such as origins.

    ``previous`` and ``following`` are each cell's neighbours in its line, or the cell itself where there is none.
    ``gap`` is the time since the previous one, and ``steps`` holds the cells of each time, earliest first.
    """

    def __init__(self, line: np.ndarray, time: np.ndarray) -> None:
        self.line, self.time = line, time
        order = np.lexsort((time, line))
        linked = line[order[1:]] == line[order[:-1]]
        self.previous, self.following = np.arange(len(line)), np.arange(len(line))
        self.previous[order[1:][linked]] = order[:-1][linked]
        self.following[order[:-1][linked]] = order[1:][linked]
        self.gap = time - time[self.previous]
        self.steps = Groups(time).members()


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells in any order. Each attribute holds one integer a cell.

    Attributes
    ----------
    row, column : ndarray
        Positions in the triangle. The columns of a tail lie beyond its last.
    development, calendar : ndarray
        Real periods, counted in development periods from the triangle's first.
    origin : ndarray
        Real origin periods since the first, which differ from ``row`` where the triangle skips an origin.

    Notes
    -----
    A cell of a partial latest diagonal may be listed twice: first the part that has elapsed, then the rest.
    """

    row: np.ndarray
    column: np.ndarray
    development: np.ndarray
    calendar: np.ndarray
    origin: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.origin is None:
            object.__setattr__(self, "origin", self.row)

    @classmethod
    def of(cls, triangle: Triangle, mask: np.ndarray | None = None) -> Cells:
        """The cells of a mask, or of the whole square, origin by origin."""
        return cls.at(triangle, *np.nonzero(np.ones(triangle.shape, dtype=bool) if mask is None else mask))

    @classmethod
    def at(cls, triangle: Triangle, row: np.ndarray, column: np.ndarray) -> Cells:
        """The cells at these positions. Columns beyond the last are a tail, which is paid after the valuation."""
        inside = np.minimum(column, triangle.shape[1] - 1)
        beyond, calendar = column - inside, triangle.calendar_periods[row, inside]
        calendar = np.where(beyond, np.maximum(calendar, triangle.valuation_period) + beyond, calendar)
        origin = triangle.origin_periods[row] // origin_step(triangle)
        return cls(row, column, triangle.development_periods[inside] + beyond, calendar, origin)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.row, self.column, self.development, self.calendar, self.origin

    def followed_by(self, later: Cells) -> Cells:
        """One list of these cells and the later ones, over which an operator relates the past to the future."""
        return Cells(*map(np.concatenate, zip(self.arrays, later.arrays, strict=True)))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, which: np.ndarray) -> Cells:
        return Cells(*(array[which] for array in self.arrays))

    def pick(self, square: np.ndarray) -> np.ndarray:
        """These cells' entries in an array of the triangle's shape."""
        return square[self.row, self.column]

    def framed(self, values: np.ndarray, triangle: Triangle) -> pd.DataFrame:
        """A value for each of these cells, in the triangle's shape and with its labels. The other cells are blank."""
        square = np.full(triangle.shape, np.nan)
        square[self.row, self.column] = values
        return pd.DataFrame(square, triangle.origins, triangle.developments)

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
    def pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the elapsed part of each cell that is listed twice, and of all that comes after those parts."""
        place = self.row * (self.column.max(initial=0) + 1) + self.column
        _, first, counts = np.unique(place, return_index=True, return_counts=True)
        elapsed, later = np.zeros(len(self), dtype=bool), np.ones(len(self), dtype=bool)
        elapsed[first[counts > 1]], later[first] = True, False
        return elapsed, (later | (self.calendar > self.calendar[elapsed].max())) if elapsed.any() else later

    @cached_property
    def along_origins(self) -> Series:
        return self._series(self.row, self.development)

    @cached_property
    def across_origins(self) -> Series:
        return self._series(self.column, self.origin)

    def _series(self, line: np.ndarray, time: np.ndarray) -> Series:
        """The rest of a split cell counts as one more step in its line."""
        elapsed, later = self.pieces
        return Series(line, time + (later & np.isin(line, line[elapsed])))

    @property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's previous and next cell in its origin; the cell itself where there is none."""
        return self.along_origins.previous, self.along_origins.following

    @cached_property
    def by_development(self) -> list[np.ndarray]:
        """The cells of each development period, earliest first."""
        return Groups(self.development).members()
