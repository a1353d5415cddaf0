"""The estimating equations, solved for many triangles at once, with means of either sign.

Cells have the means m = sign * exp(X b + offset) and the standard deviations s = sqrt(|m| ** p / w) at phi = 1, so
that the Pearson residuals are r = (y - m) / s. The generalised estimating equations D' inverse(V) (y - m) = 0 of
Liang and Zeger (1986), with D = diag(m) X and V = diag(s) R diag(s), are then

    U(b) = X' diag(a) inverse(R) r = 0,    a = m / s.

Under independence they are the quasi-likelihood equations (McCullagh and Nelder 1989). At p = 1, a is |m| / s
instead, which differs only where a mean is negative, and keeps the chain ladder's marginal totals there. An observation
that spans several cells has the sum of their means and of their variances.

A step solves J d = U, where J is minus the derivative of U. Against the linear predictor, log s has the slope p / 2,
log a has 1 - p / 2, and r has -(m / s + r p / 2). So

    J = X' diag(a) inverse(R) diag(m / s + r p / 2) X - (1 - p / 2) X' diag(a * inverse(R) r) X.

That is Newton's method. Fisher scoring leaves out the terms in r, whose expectation is zero. It is slower, but
converges from further away.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glmboot.correlation import Operator
from glmboot.correlation.cells import summing_matrix
from glmboot.correlation.structure import IDENTITY, weakened
from glmboot.models.means.spans import Spans

_LARGEST_STEP = 1.5
_SMALLEST_MULTIPLIER = 1e-4
_ELEMENTS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _Attempt:
    """Newton's method or Fisher scoring, with the correlation brought in over a number of stages."""

    newton: bool
    damping: float = 1.0
    stages: int = 1
    iterations: int = 40


_INDEPENDENT = (_Attempt(newton=True, iterations=25), _Attempt(newton=False, iterations=200))
_CORRELATED = (
    _Attempt(newton=True, iterations=25),
    _Attempt(newton=True, stages=8, iterations=15),
    _Attempt(newton=False, damping=0.3, iterations=200),
)


def equation_signs(means: np.ndarray, power: float) -> np.ndarray:
    return np.ones_like(means) if power == 1 else np.sign(means)


def blocks(n_columns: int, height: int) -> Iterator[slice]:
    """Runs of columns that are small enough to hold densely."""
    width = max(1, _ELEMENTS_AT_ONCE // max(height, 1))
    return (slice(first, min(first + width, n_columns)) for first in range(0, n_columns, width))


@dataclass(frozen=True, eq=False)
class Equations:
    """Means are (cells of the square, triangles), and amounts are (observations, triangles).

    Attributes
    ----------
    design : sparse matrix
        Over the whole square, and of full rank on the active cells.
    levels : tuple of ndarray
        For each factor, every cell's level.
    active : ndarray
        Positions in the square of the cells that are fitted.
    share : ndarray
        The part of its period that each active cell covers.
    spans : Spans
        How the active cells add up to observations.
    """

    design: sparse.csr_array
    levels: tuple[np.ndarray, ...]
    active: np.ndarray
    share: np.ndarray
    power: float
    spans: Spans

    @cached_property
    def x(self) -> sparse.csr_array:
        return self.design[self.active]

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.x.T.tocsr()

    @cached_property
    def _products(self) -> sparse.csr_array:
        """Turns a weight for each cell into the flattened X' diag(weights) X."""
        x, counts = self.x, np.diff(self.x.indptr)
        cell = np.repeat(np.arange(len(counts)), counts**2)
        within = np.arange(len(cell)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
        first, second = (x.indptr[cell] + part for part in np.divmod(within, counts[cell]))
        entry = x.indices[first].astype(np.int64) * x.shape[1] + x.indices[second]
        return sparse.csr_array((x.data[first] * x.data[second], (entry, cell)), shape=(x.shape[1] ** 2, x.shape[0]))

    @cached_property
    def _level_sums(self) -> list[sparse.csr_array]:
        return [summing_matrix(level[self.active], level.max() + 1) for level in self.levels]

    def regress(self, values: np.ndarray) -> np.ndarray:
        """The least-squares coefficients for a value at each active cell."""
        gram = (self._transposed @ self.x).toarray()
        first = np.linalg.solve(gram, self._transposed @ values)
        # One refinement wins back the digits that the normal equations lose.
        return first + np.linalg.solve(gram, self._transposed @ (values - self.x @ first))

    def solve(
        self, amounts: np.ndarray, start: np.ndarray, operator: Operator = IDENTITY, tolerance: float = 1e-11
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means of each triangle, from one vector of starting means, and a mask of those that converged."""
        n_cells, n_parameters = self.x.shape
        size = n_parameters * (n_parameters if operator is IDENTITY and not self.spans.any else n_cells)
        means = np.repeat(start[:, None], amounts.shape[1], axis=1)
        converged = np.zeros(amounts.shape[1], dtype=bool)
        with np.errstate(all="ignore"):
            for block in blocks(amounts.shape[1], max(size, len(start))):
                pending = np.arange(block.start, block.stop)
                solved = self._try(_INDEPENDENT, amounts, means, pending, IDENTITY, tolerance)
                if operator is not IDENTITY:
                    solved = self._try(_CORRELATED, amounts, means, pending, operator, tolerance)
                converged[solved] = True
        return means, converged

    def _try(
        self,
        attempts: tuple[_Attempt, ...],
        amounts: np.ndarray,
        means: np.ndarray,
        pending: np.ndarray,
        operator: Operator,
        tolerance: float,
    ) -> np.ndarray:
        """Write into ``means`` what each attempt solves of that which is left, and return the solved positions."""
        solved = [pending[:0]]
        for attempt in attempts:
            if not len(pending):
                break
            trial = means[:, pending]
            for stage in range(1, attempt.stages + 1):
                closeness = tolerance if stage == attempt.stages else 1e-2
                done = self._iterate(
                    amounts[:, pending], trial, weakened(operator, stage / attempt.stages), attempt, closeness
                )
            means[:, pending[done]] = trial[:, done]
            solved.append(pending[done])
            pending = pending[~done]
        return np.concatenate(solved)

    def _iterate(
        self,
        amounts: np.ndarray,
        means: np.ndarray,
        operator: Operator,
        attempt: _Attempt,
        tolerance: float,
    ) -> np.ndarray:
        """Step ``means`` in place, and return a mask of the triangles that settled."""
        scale = np.abs(means)
        done = np.zeros(means.shape[1], dtype=bool)
        going = np.arange(means.shape[1])
        for _ in range(attempt.iterations):
            before, observed = means[:, going], amounts[:, going]
            after = self._balance_levels(observed, before) if operator is IDENTITY else before
            change = self.design @ self._step(observed, after, operator, attempt.newton)
            longest = np.abs(change[self.active]).max(axis=0)
            after = after * np.exp(change * np.minimum(attempt.damping, _LARGEST_STEP / longest))
            means[:, going] = after
            # Measured against the start as well, so that a level whose amounts are all zero can settle at zero.
            settled = (np.abs(after - before) <= tolerance * (np.abs(after) + scale[:, going])).all(axis=0)
            settled &= (longest < 1e3) & np.isfinite(after).all(axis=0)
            done[going[settled]] = True
            going = going[~settled & np.isfinite(after).all(axis=0)]
            if not len(going):
                break
        return done

    def _balance_levels(self, amounts: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Solve each level's own equation exactly. Unlike a step on the log scale, this can change a sign.

        Multiplying a level's means by c makes its equation sum(v * (y / m - c)) = 0, with v = w |m| ** (2 - p). So c
        is the v-weighted mean of y / m.
        """
        for level, sums in zip(self.levels, self._level_sums, strict=True):
            fitted = means[self.active] * self.share[:, None]
            by_cell = self.spans.split(amounts, fitted, self.power)
            weights = self.spans.times_weights(fitted if self.power == 1 else np.abs(fitted) ** (2 - self.power))
            multiplier = (sums @ (weights * by_cell / fitted)) / (sums @ weights)
            multiplier[np.diff(sums.indptr) == 0] = 1.0
            means = means * np.copysign(np.maximum(np.abs(multiplier), _SMALLEST_MULTIPLIER), multiplier)[level]
        return means

    def weights(self, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each observation's standard deviation s at phi = 1, and each active cell's weight a in the equations."""
        spans = self.spans
        if not spans.any:
            spread = spans.times_weights(np.abs(fitted) ** (self.power / 2), -0.5)
            return spread, spans.times_weights(spread) if self.power == 1 else fitted / spread
        spread = np.sqrt(spans.add(spans.variances(fitted, self.power)))
        each = spans.each(spread)
        return spread, spans.times_weights(spans.shares(fitted, 1) * each) if self.power == 1 else fitted / each

    def _step(self, amounts: np.ndarray, means: np.ndarray, operator: Operator, newton: bool) -> np.ndarray:
        """The (parameters, triangles) step inverse(J) U. ``left`` is a, and ``right`` is m / s + r p / 2.

        In a span, a cell moves s by its ``part`` of the span's variance, so that term of J is taken cell by cell.
        """
        (n_cells, n_parameters), n, spans = self.x.shape, amounts.shape[1], self.spans
        fitted, half = means[self.active] * self.share[:, None], newton * self.power / 2
        spread, left = self.weights(fitted)
        residuals = (amounts - spans.add(fitted)) / spread
        part = spans.variances(fitted, self.power) / spans.each(spread**2) if spans.any else 1.0
        right = fitted / spans.each(spread) + half * part * spans.each(residuals)
        terms = left * spans.each(operator.solve(residuals))
        curvature = (half * (not spans.any) - newton) * terms
        if operator is IDENTITY and not spans.any:
            jacobian = (self._products @ (curvature + left * right)).reshape(n_parameters, n_parameters, n)
        else:
            jacobian = (self._products @ curvature).reshape(n_parameters, n_parameters, n)
            for block in blocks(n_parameters, n_cells * n):
                x = self._transposed[block].T.toarray(order="C")[:, :, None]
                whitened = spans.each(operator.solve(spans.add((x * right[:, None]).reshape(n_cells, -1))))
                weighted = whitened.reshape(n_cells, -1, n) * left[:, None]
                if spans.any:
                    averaged = spans.each(spans.add((x * np.asarray(part)[:, None]).reshape(n_cells, -1)))
                    weighted += averaged.reshape(n_cells, -1, n) * (half * terms)[:, None]
                jacobian[:, block] += (self._transposed @ weighted.reshape(n_cells, -1)).reshape(n_parameters, -1, n)
        return _solve_each(np.moveaxis(jacobian, 2, 0), (self._transposed @ terms).T).T


def _solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solutions of a stack of systems; NaN for a singular one, at which NumPy would give up on them all."""
    try:
        return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(vectors, np.nan)
        half = len(matrices) // 2
        return np.vstack([_solve_each(matrices[:half], vectors[:half]), _solve_each(matrices[half:], vectors[half:])])
