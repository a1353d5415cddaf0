"""What no resample can show: claims larger than those seen, from a Pareto tail."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from glmboot.correlation import Cells
from glmboot.errors import GlmbootWarning, InstabilityWarning
from glmboot.simulation.claims.histories import Histories

# At a fine grain one period's largest payment is an ordinary one, so neighbouring periods share a record.
_MOST_BANDS = 10
# A Pareto law whose index is drawn has no mean unless it ends somewhere.
_LARGEST_MULTIPLE = 30.0
_NO_VARIANCE = 0.5


@dataclass(frozen=True)
class ParetoTail:
    """Hill's estimate ``shape`` (1 over the Pareto index) from the ``count`` largest claims, and any ``limit``.

    ``depth`` is the mean of minus the logarithm of those claims' chance of being exceeded.
    """

    shape: float
    count: int
    depth: float
    limit: float

    @classmethod
    def of(cls, histories: Histories) -> ParetoTail:
        totals = histories.amounts.sum(axis=1)
        totals = np.sort(totals[totals > 0])[::-1]
        if len(totals) < 2:
            return cls(0.0, 1, 1.0, math.inf)
        count = math.isqrt(len(totals))
        limit = totals[0] if math.isclose(totals[0], totals[1]) else math.inf
        shape = float(np.log(totals[:count] / totals[count]).mean())
        return cls(shape, count, 1 + math.log(len(totals) / count), limit)

    @property
    def notes(self) -> list[GlmbootWarning]:
        if self.shape <= _NO_VARIANCE:
            return []
        cause = (
            f"The {self.count} largest claims fall off like a Pareto law of index {1 / self.shape:.2f}, and below 2 "
            "such a law has no variance. The sd and the upper percentiles then rest on claims that have not been seen."
        )
        remedy = "Cap large claims with claims.layer(limit=...), and model the excess separately."
        return [InstabilityWarning(cause, remedy=remedy)]


class Records:
    """The amounts by which future payments beat the largest seen at their development, less the mean of that.

    One payment as large as the record has been seen, so their rate is exponential with a mean of one for the volume
    seen. By column, ``largest`` is the record, ``numbers`` counts the payments and ``shown`` is that volume.
    ``volumes`` and ``sizes`` are by cell.
    """

    def __init__(
        self,
        tail: ParetoTail,
        largest: np.ndarray,
        numbers: np.ndarray,
        shown: np.ndarray,
        cells: Cells,
        volumes: np.ndarray,
        sizes: np.ndarray,
    ) -> None:
        paying = largest > 0
        bands = np.maximum(paying.cumsum() - 1, 0) // max(math.ceil(paying.sum() / _MOST_BANDS), 1)
        records, seen = np.zeros(_MOST_BANDS), np.bincount(bands[paying], shown[paying], _MOST_BANDS)
        np.maximum.at(records, bands, largest)
        self._tail, self._bands = tail, bands[cells.column]
        self._rates = volumes / np.where(paying[cells.column], seen[self._bands], np.inf)
        self._records = records[self._bands] * sizes
        # A lognormal's local index grows as the root of the depth, and the record of a few payments is not deep.
        depths = 1 + np.euler_gamma + np.log(np.maximum(np.bincount(bands, numbers, _MOST_BANDS), 1))
        self._steepness = np.sqrt(depths / tail.depth)[self._bands, None]
        room = tail.limit / np.where(self._records > 0, self._records, 1)
        self._reach = np.log(np.clip(room, 1, _LARGEST_MULTIPLE))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """A (cells, n) array whose mean is zero."""
        tail, reach = self._tail, self._reach
        if not tail.shape:
            return np.zeros((len(reach), n))
        index = self._steepness * rng.gamma(tail.count, 1 / (tail.count * tail.shape), n)
        counts = rng.poisson(self._rates[:, None] * rng.standard_exponential((_MOST_BANDS, n))[self._bands])
        positions = np.arange(counts.size).repeat(counts.ravel())
        logs = np.minimum(rng.standard_exponential(len(positions)) / index.ravel()[positions], reach[positions // n])
        beyond = np.bincount(positions, np.expm1(logs), counts.size).reshape(counts.shape)
        mean = (self._rates * reach)[:, None] * special.exprel((1 - index) * reach[:, None])
        return self._records[:, None] * (beyond - mean)
