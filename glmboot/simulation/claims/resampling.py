"""Resampled triangles, from the number of times that each claim is drawn."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse

from glmboot._core.checks import check_choice, check_flag, check_number
from glmboot.correlation import Cells
from glmboot.errors import InputError
from glmboot.simulation.claims.histories import Histories

CountLaw: TypeAlias = Literal["poisson", "fixed", "negative_binomial"]

# A block of claims' weights stays in the processor's cache, so that time is linear in the number of claims.
_WEIGHTS_AT_ONCE = 65_536


@dataclass(frozen=True)
class Count:
    """The law of the number of claims. The negative binomial is a Poisson whose mean has a gamma factor."""

    law: str
    cv: float | None
    within_origins: bool

    def __post_init__(self) -> None:
        check_choice("count", self.law, get_args(CountLaw))
        check_flag("within_origins", self.within_origins)
        if (self.law == "negative_binomial") != (self.cv is not None):
            cause = "count='negative_binomial' and count_cv go together."
            raise InputError(cause, remedy="Give both, such as count_cv=0.05, or neither.")
        if self.cv is not None:
            check_number("count_cv", self.cv, 1e-9, 1)

    def __str__(self) -> str:
        factor = "" if self.cv is None else f" with a frequency CV of {self.cv:g}"
        return self.law.replace("_", " ") + factor + (", within origins" if self.within_origins else "")


class _Block(NamedTuple):
    """Some claims of one group, as a (cells, claims) matrix over the past cells that they touch."""

    group: int
    cells: np.ndarray
    amounts: sparse.csc_array


class Resampler:
    """Draws how many claims come from each block, and then which. Together that is sampling with replacement."""

    def __init__(self, histories: Histories, past: Cells, count: Count, batch_size: int) -> None:
        self._count, self._n_cells, n_origins = count, len(past), histories.triangle.shape[0]
        # One Poisson count for all claims has the same law as one for each origin.
        separate = count.within_origins and count.law != "poisson"
        self._group_of = np.arange(n_origins) if separate else np.zeros(n_origins, dtype=int)
        self._unpaid = np.bincount(self._group_of, histories.unpaid).astype(int)
        position = np.zeros(histories.triangle.shape, dtype=int)
        position[past.row, past.column] = np.arange(len(past))
        amounts = histories.amounts
        cell_of = position[histories.entry_rows, amounts.indices]
        bounds = np.searchsorted(self._group_of[histories.rows], np.arange(len(self._unpaid) + 1))
        self._blocks = []
        for group, (first, last) in enumerate(pairwise(bounds)):
            for start, stop in pairwise([*range(first, last, _WEIGHTS_AT_ONCE // batch_size), last]):
                starts = amounts.indptr[start : stop + 1]
                cells, local = np.unique(cell_of[starts[0] : starts[-1]], return_inverse=True)
                entries = amounts.data[starts[0] : starts[-1]], local, starts - starts[0]
                self._blocks.append(_Block(group, cells, sparse.csc_array(entries, shape=(len(cells), stop - start))))
        self._groups = np.array([block.group for block in self._blocks])
        self._sizes = np.array([block.amounts.shape[1] for block in self._blocks])

    def _counts(self, rng: np.random.Generator, frequency: np.ndarray) -> np.ndarray:
        if self._count.law != "fixed":
            return rng.poisson(self._sizes[:, None] * frequency[self._groups])
        counts = np.empty((len(self._blocks), frequency.shape[1]), dtype=int)
        for group in np.unique(self._groups):
            sizes = np.append(self._sizes[self._groups == group], self._unpaid[group])
            counts[self._groups == group] = rng.multinomial(sizes.sum(), sizes / sizes.sum(), counts.shape[1]).T[:-1]
        return counts

    def draw(self, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
        """The (past cells, n) amounts of n resamples, and the (origins, n) factors on their claim frequency."""
        shape, cv = (len(self._unpaid), n), self._count.cv
        frequency = np.ones(shape) if cv is None else rng.gamma(cv**-2, cv**2, shape)
        past, draws = np.zeros((self._n_cells, n)), np.arange(n)
        for block, size, counts in zip(self._blocks, self._sizes, self._counts(rng, frequency), strict=True):
            picks = rng.integers(size, size=counts.sum())
            picks *= n
            picks += draws.repeat(counts)
            past[block.cells] += block.amounts @ np.bincount(picks, minlength=size * n).reshape(size, n)
        return past, frequency[self._group_of]
