"""How the future payments vary around their means, measured on the claims that are old enough to show it.

Claims arrive as a Poisson process, so the cumulants of any sum of cells are sums of powers over claims. Each
period's payment is regressed, claim by claim, on the same claim's earlier payments. The residuals give independent
noise for each future cell, and the coefficients carry it, and the resample's own departure from the data, forward.
With one payment a claim every coefficient is zero, and this is Larsen's independent draw.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, GlmbootWarning
from glmboot.simulation.claims.histories import Histories
from glmboot.simulation.claims.large_claims import ParetoTail, Records
from glmboot.simulation.claims.methods import PreparedMethod
from glmboot.triangles.geometry import elapsed_share, future_share

_PAYMENTS_FOR_A_SEVERITY = 100
_SMALLEST_SHAPE, _LARGEST_SHAPE = 0.05, 1e4


def severities(histories: Histories) -> np.ndarray:
    """Each origin's size of payment relative to the others' at the same development.

    An origin with few payments is pooled with its neighbours.
    """
    (n_origins, width), amounts = histories.triangle.shape, histories.amounts
    cells = histories.entry_rows * width + amounts.indices
    numbers, sums = (
        np.bincount(cells, weights, n_origins * width).reshape(-1, width) for weights in (None, np.abs(amounts.data))
    )
    distance = np.abs(np.arange(n_origins)[:, None] - np.arange(n_origins))
    within = np.array([np.bincount(row, numbers.sum(axis=1), n_origins).cumsum() for row in distance])
    pooled = distance <= (within < _PAYMENTS_FOR_A_SEVERITY).sum(axis=1, keepdims=True)
    levels = np.ones(n_origins)
    for _ in range(20):
        usual = np.divide(sums.sum(axis=0), levels @ numbers, out=np.zeros(width), where=numbers.any(axis=0))
        levels = (pooled @ sums.sum(axis=1)) / (pooled @ numbers @ usual)
    return levels


def _windows(column: int, width: int) -> np.ndarray:
    """The (periods, windows) matrix that sums the payments 1, 2, 3-4, 5-8, ... periods before this one."""
    window = np.ceil(np.log2(column - np.arange(column))).astype(int)
    matrix = np.zeros((width, window.max(initial=-1) + 1))
    matrix[np.arange(column), window] = 1.0
    return matrix


def _jumps(sizes: np.ndarray) -> tuple[float, float, float]:
    """The number, shape and scale of gamma jumps with the same sums of squares and cubes, and if possible sum."""
    if not len(sizes):
        return 0.0, 1.0, 0.0
    first, second, third = (((sizes / sizes.max()) ** power).sum() for power in (1, 2, 3))
    shape = max(1 / max(first * third / second**2 - 1, 1 / _LARGEST_SHAPE) - 1, _SMALLEST_SHAPE)
    scale = third / second / (shape + 2)
    return second / (scale**2 * shape * (shape + 1)), shape, scale * sizes.max()


def _regress(earlier: np.ndarray, payments: np.ndarray, usual_squares: np.ndarray) -> np.ndarray:
    """Least squares through the origin.

    Where these few claims paid far less in a window than claims usually do, a ridge makes up half of the usual sum
    of squares. Otherwise one tiny payment before a large one would multiply every other claim's.
    """
    gram = earlier.T @ earlier
    np.fill_diagonal(gram, np.maximum(gram.diagonal(), usual_squares / 2))
    return np.linalg.lstsq(gram, earlier.T @ payments, rcond=1e-10)[0] if len(gram) else np.zeros(0)


class Future:
    """The departures of the future cells from a method's means."""

    def __init__(self, histories: Histories, method: PreparedMethod, tail: ParetoTail) -> None:
        self._setting = setting = method.setting
        self._point, triangle = method.point, setting.triangle
        (n_origins, width), self._ahead = triangle.shape, future_share(triangle)
        sizes, seen = severities(histories), elapsed_share(triangle)
        gross = np.bincount(setting.past.row, np.abs(setting.actual[:, 0]), n_origins)
        whole = np.abs(method.point / np.where(method.owed > 0, method.owed, 1))[:, 0]
        volumes = (gross + np.bincount(setting.future.row, whole, n_origins)) / sizes
        shown = np.where(volumes @ seen > 0, volumes @ seen, np.inf)
        amounts = histories.amounts.copy()
        amounts.data /= sizes[histories.entry_rows]
        self._lags, jumps, largest = self._fit(amounts, histories.rows, seen, shown)
        self._inside = setting.future.column < width
        self._cells = cells = setting.future[self._inside]
        number, shape, scale = jumps[:, :, cells.column, None]
        coming = volumes[cells.row] * cells.pick(self._ahead) * method.owed[self._inside, 0]
        numbers = np.bincount(amounts.indices, minlength=width)
        self._records = Records(tail, largest, numbers, shown, cells, coming, sizes[cells.row])
        number *= (coming / shown[cells.column])[:, None]
        scale *= sizes[cells.row, None] * np.array([1.0, -1.0])[:, None, None]
        self._jumps = [side for side in zip(number, shape, scale, strict=True) if side[0].any()]
        self.notes = self._notes(np.bincount(amounts.indices, minlength=setting.n_columns) == 0)

    @staticmethod
    def _fit(
        amounts: sparse.csr_array, rows: np.ndarray, seen: np.ndarray, shown: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By period: coefficients on the earlier ones, (parameter, up or down) residual jumps, and the largest jump."""
        width = amounts.shape[1]
        squares = np.bincount(amounts.indices, amounts.data**2, width) / shown
        lags, jumps, largest = np.zeros((width, width)), np.zeros((3, 2, width)), np.zeros(width)
        for column in np.unique(amounts.indices):
            n_donors = np.searchsorted(rows, np.count_nonzero(seen[:, column]))
            windows = _windows(column, width)
            sums = amounts[:n_donors] @ np.column_stack([windows, np.arange(width) == column])
            earlier, payments = sums[:, :-1] * seen[rows[:n_donors], column, None], sums[:, -1]
            # A donor on a partial diagonal counts for its share in the sum of squares, as it does in ``shown``.
            root = np.sqrt(seen[rows[:n_donors], column])
            usual = np.nan_to_num(shown[column], posinf=0) * (squares @ windows)
            coefficients = _regress(earlier / root[:, None], payments / root, usual)
            residuals, lags[column] = payments - earlier @ coefficients, windows @ coefficients
            jumps[:, :, column] = np.transpose([_jumps(residuals[residuals > 0]), _jumps(-residuals[residuals < 0])])
            largest[column] = residuals.max(initial=0)
        return lags, jumps, largest

    def _notes(self, unseen: np.ndarray) -> list[GlmbootWarning]:
        future, triangle = self._setting.future, self._setting.triangle
        blind = unseen[future.column] & (np.abs(self._point[:, 0]) > 1e-9 * np.abs(self._point).sum())
        if not blind.any():
            return []
        names = [*triangle.developments, "the tail"]
        periods = listing(names[column] for column in np.unique(np.minimum(future.column[blind], len(names) - 1)))
        message = (
            f"The method expects {self._point[blind].sum():,.0f} in development periods where no claim has been paid "
            f"({periods}). Nothing measures how those payments vary, so they add estimation error only."
        )
        return [AssumptionWarning(message)]

    def around(
        self, means: np.ndarray, past: np.ndarray, frequency: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Future cells whose spread around the point estimate is that of the method's prediction error.

        Whatever the real future would share with the resample, a claim's own later payments or a factor on the
        frequency, is no error, and is taken off the resample's ``means``.
        """
        setting, n = self._setting, means.shape[1]
        noise = self._records.draw(rng, n)
        for number, shape, scale in self._jumps:
            noise += scale * (rng.standard_gamma(shape * rng.poisson(number, noise.shape)) - shape * number)
        if self._lags.any():
            noise = self._carried(noise, setting.actual * frequency[setting.past.row] - past)
        future = means - self._point * (frequency[setting.future.row] - 1)
        future[self._inside] += noise
        return future

    def _carried(self, noise: np.ndarray, departures: np.ndarray) -> np.ndarray:
        past, cells, (n_origins, width) = self._setting.past, self._cells, self._ahead.shape
        whole, ahead = np.zeros((2, width, n_origins, noise.shape[1]))
        whole[past.column, past.row], ahead[cells.column, cells.row] = departures, noise
        for column, lags in enumerate(self._lags):
            ahead[column] += self._ahead[:, column, None] * np.tensordot(lags[:column], whole[:column], 1)
            whole[column] += ahead[column]
        return ahead[cells.column, cells.row]
