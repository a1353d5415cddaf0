"""Independent gamma cells of one scale, drawn as each origin's total first and its parts later.

Such cells add up to a gamma, and their shares of that sum are independent of it. Drawing the shares only when a view
asks for cells is therefore exact, and saves most of the random numbers.
"""

from __future__ import annotations

import numpy as np

from glmboot.correlation import Cells
from glmboot.correlation.cells import summing_matrix


class GammaSums:
    """Cells with positive and with negative means form separate sums, as (2, origins, draws)."""

    def __init__(self, cells: Cells, n_origins: int) -> None:
        self._rows, self._origins = cells.row, summing_matrix(cells.row, n_origins)

    def sizes(self, means: np.ndarray) -> np.ndarray:
        """The means of the sums, without their signs."""
        positive = self._origins @ np.maximum(means, 0.0)
        return np.array([positive, positive - self._origins @ means])

    def totals(self, sizes: np.ndarray, phi: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
        totals = rng.standard_gamma(sizes / phi)
        totals *= phi
        return totals

    def cells(
        self, totals: np.ndarray, means: np.ndarray, phi: float | np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        variates, amounts = rng.standard_gamma(np.abs(means) / phi), np.zeros_like(means)
        for sign, total in zip((1, -1), totals, strict=True):
            if total.any():
                sizes = np.maximum(sign * means, 0.0)
                # With tiny shapes every variate of an origin can underflow, and the means then decide the shares.
                weights = variates * (sizes > 0) + 1e-200 * sizes / phi
                sums = self._origins @ weights
                amounts += weights / np.where(sums > 0, sums, 1.0)[self._rows] * (sign * total)[self._rows]
        return amounts
