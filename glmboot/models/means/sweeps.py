"""Quick solvers for batches of triangles that lie near a known fit. What they leave goes to Newton's method.

They serve designs in which every column follows the origin alone or the development period alone. The means are then
the known ones times ``a[origin] * b[development]``, and neither side's equations need a design matrix.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from glmboot.correlation import Operator
from glmboot.correlation.cells import summing_matrix
from glmboot.models.means.means import Means

_MOST_DENSE_ENTRIES, _MOST_DENSE_CELLS = 2_000_000, 150
_SWEEPS, _SECANT_STEPS, _LARGEST_STEP = 30, 25, 1.0
_NUDGE = 1e-6


def _bases(means: Means) -> list[np.ndarray | None] | None:
    """For each side, orthonormal columns that span its log multipliers, or None where each level is free."""
    if means.two_way:
        return [None, None]
    if np.prod(means.equations.design.shape) > _MOST_DENSE_ENTRIES:
        return None
    design, modelled = means.equations.design.toarray().reshape(*means.square.shape, -1), means.square != 0
    sides = [design[:, modelled.any(axis=0).argmax()], design[modelled.any(axis=1).argmax()]]
    follows = [(design == side)[modelled].all(axis=0) for side in (sides[0][:, None], sides[1])]
    if not (follows[0] | follows[1]).all() or not means.equations.levels:
        return None
    bases: list[np.ndarray | None] = []
    for side, own, present in zip(sides, follows, (modelled.any(axis=1), modelled.any(axis=0)), strict=True):
        basis = linalg.orth(np.column_stack([side[:, own], np.ones(len(side))]) * present[:, None])
        bases.append(None if basis.shape[1] == present.sum() else basis)
    # A constant was added to each side, which is right only if the design can make one.
    ones = np.ones(len(means.members))
    return bases if np.allclose(means.equations.x @ means.equations.regress(ones), 1) else None


class Sweeps:
    """Solves the independent equations for the origins and for the development periods in turn.

    With known means m and v = w |m| ** (2 - p), the equation of origin i, given the periods' multipliers b, has the
    solution

        a[i] = sum_j(v * |b| ** (2 - p) * y / (m * b)) / sum_j(v * |b| ** (2 - p)),

    and likewise for b given a. At p = 1 without weights this is iterative proportional fitting, which needs only the
    margins of y. Amounts are (observations, triangles), a is (origins, triangles) and b is (periods, triangles).
    """

    def __init__(self, means: Means, bases: list[np.ndarray | None]) -> None:
        self._means, self._power, cells = means, means.specification.power, means.members
        self._weights: np.ndarray = np.zeros(means.square.shape)
        self._by_margins, fitted = self._power == 1 and not means.weighted, means.member_means
        sizes = fitted if self._by_margins else means.spans.times_weights(np.abs(fitted) ** (2 - self._power))
        self._weights[cells.row, cells.column] = sizes
        totals = self._weights.sum(axis=1), self._weights.sum(axis=0)
        self._idle = [1.0 * (total == 0)[:, None] for total in totals]
        self._sums = [
            summing_matrix(index, len(total)) for index, total in zip((cells.row, cells.column), totals, strict=True)
        ]
        self._bases, self._pooled = bases, np.flatnonzero(means.spans.each(means.spans.sizes) > 1)
        # A side without free levels takes a scoring step, with the information of the known fit.
        self._steps = [
            None if basis is None else basis @ np.linalg.solve(basis.T * total @ basis, basis.T * total)
            for basis, total in zip(bases, totals, strict=True)
        ]

    @classmethod
    def of(cls, means: Means) -> Sweeps | None:
        spans, mixed = means.spans, (means.member_means < 0).any()
        if spans.any and (means.specification.power != 1 or mixed or means.weighted):
            return None
        if (mixed and means.weighted) or (bases := _bases(means)) is None:
            return None
        return None if mixed and any(each is not None for each in bases) else cls(means, bases)

    def _data(self, amounts: np.ndarray) -> list[np.ndarray]:
        """What the sweeps need of the amounts: at power 1, only the margins and the totals of spans."""
        means, by_cell = self._means, self._means.spans.each(amounts)
        if not self._by_margins:
            grid, cells = np.zeros((*self._weights.shape, amounts.shape[1])), means.members
            grid[cells.row, cells.column] = amounts * (cells.pick(self._weights) / means.member_means)[:, None]
            return [grid]
        if not len(self._pooled):
            return [sums @ amounts for sums in self._sums]
        totals, by_cell[self._pooled] = by_cell[self._pooled], 0.0
        return [summing_matrix(means.cells.row, len(self._weights)) @ amounts, self._sums[1] @ by_cell, totals]

    @cached_property
    def _in_spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pooled cells' columns, what gives each its span's mean over its own, and what adds them by column."""
        means, pooled = self._means, self._pooled
        span, fitted, columns = means.spans.index[pooled], means.member_means[pooled], means.members.column[pooled]
        by_column = columns[:, None] == np.arange(self._weights.shape[1])
        return columns, (span[:, None] == span) @ (by_column * fitted[:, None]) / fitted[:, None], 1.0 * by_column.T

    def _solved(self, side: int, data: list[np.ndarray], own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """New multipliers for one side, where 0 is the origins, given its own and the other side's."""
        weights = self._weights.T if side else self._weights
        if self._by_margins:
            observed, expected = data[side], weights @ other
            if side and len(self._pooled):
                columns, relative, adding = self._in_spans
                observed = observed + adding @ (data[2] * own[columns] / (relative @ own))
        else:
            sizes = np.ones_like(other) if self._power == 2 else np.abs(other) ** (2 - self._power)
            if self._power == 1:
                sizes = other
            observed = np.einsum("ijn,in->jn" if side else "ijn,jn->in", data[0], sizes / other)
            expected = weights @ sizes
        free = (observed + self._idle[side]) / (expected + self._idle[side])
        if (step := self._steps[side]) is None:
            return free
        # The score is weighted as this draw's means weight it, and only the information is the known fit's.
        scale = np.abs(own) ** (2 - self._power) * expected / (weights.sum(axis=1, keepdims=True) + self._idle[side])
        return own * np.exp(np.clip(step @ ((free / own - 1) * scale), -_LARGEST_STEP, _LARGEST_STEP))

    @cached_property
    def _remaining_sweeps(self) -> np.ndarray:
        """Turns one sweep's relative change into that of all the sweeps still to come, to first order.

        Near the solution a sweep multiplies the error in log b by a matrix S, which is measured here by nudging b. The
        later changes are then S + S ** 2 + ... = inverse(I - S) S times this one. The direction that only trades a
        against b has the eigenvalue 1, and the pseudo-inverse leaves it out.
        """
        width = self._weights.shape[1]
        basis = np.eye(width) if self._bases[1] is None else self._bases[1]
        data, b = self._data(np.repeat(self._means.fitted[:, None], basis.shape[1], axis=1)), np.exp(_NUDGE * basis)
        a = self._solved(0, data, np.ones((len(self._weights), basis.shape[1])), b)
        slope = basis.T @ np.log(self._solved(1, data, b, a)) / _NUDGE
        return basis @ np.linalg.pinv(np.eye(len(slope)) - slope, rcond=1e-4) @ slope @ basis.T

    def solve(self, amounts: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The multipliers of the origins above those of the periods, and a mask of the triangles that settled."""
        (height, width), n = self._weights.shape, amounts.shape[1]
        found, settled, going = np.ones((height + width, n)), np.zeros(n, dtype=bool), np.arange(n)
        data, a, b = self._data(amounts), np.ones((height, n)), np.ones((width, n))
        for sweep in range(_SWEEPS):
            before, a = a, self._solved(0, data, a, b)
            swept = self._solved(1, data, b, a)
            change = swept / b - 1
            moving = ~(np.abs(change).max(axis=0) <= tolerance)
            if self._steps[0] is not None:
                moving |= np.abs(a / before - 1).max(axis=0) > tolerance
            b = swept * np.exp(self._remaining_sweeps @ np.clip(change, -1, 1, out=change))
            # Setting the finished ones aside costs about a sweep, so it waits until they are many.
            if 2 * moving.sum() <= len(going) or sweep == _SWEEPS - 1:
                found[:height, going], found[height:, going], settled[going] = a, swept, ~moving
                if not len(going := going[moving]):
                    break
                data, a, b = [each.compress(moving, axis=-1) for each in data], a[:, moving], b[:, moving]
        return found, settled & np.isfinite(found).all(axis=0)

    def squares(self, multipliers: np.ndarray) -> np.ndarray:
        """The means over the flattened square."""
        a, b = np.split(multipliers, [len(self._weights)])
        means = a[:, None] * b
        means *= self._means.square[:, :, None]
        return means.reshape(-1, multipliers.shape[1])


class Secants:
    """Solves the correlated equations of a two-way model by Broyden's method, from each independent solution.

    The unknowns are the logs of the origins' and periods' multipliers, as (origins + periods, triangles), scaled by the
    root of their information. Every triangle starts from one Jacobian, the known fit's expected one. Broyden's rank-one
    updates of it are applied by the Sherman-Morrison formula from the stored steps alone, so that no triangle needs a
    matrix of its own (Kelley, Iterative Methods for Linear and Nonlinear Equations, algorithm 7.3.1).
    """

    def __init__(self, means: Means, working: Operator) -> None:
        self._means, cells, (height, width) = means, means.members, means.square.shape
        self._solve = working.solve if len(cells) > _MOST_DENSE_CELLS else working.solve(np.eye(len(cells))).dot
        self._levels = np.zeros((len(cells), height + width))
        self._levels[np.arange(len(cells)), [cells.row, height + cells.column]] = 1.0
        left = means.equations.weights(means.member_means)[1][:, None] * self._levels
        right = (means.member_means / means.spread)[:, None] * self._levels
        information = left.T @ working.solve(right)
        self._sizes = np.sqrt(self._levels.T @ np.abs(means.member_means) ** (2 - means.specification.power))[:, None]
        self._sizes[self._sizes == 0] = 1.0
        self._inverse = np.linalg.pinv(information / self._sizes / self._sizes.T, rcond=1e-10)

    @staticmethod
    def suits(means: Means) -> bool:
        return means.two_way and not means.spans.any and len(means.members) * sum(means.square.shape) < 200_000

    def solve(self, amounts: np.ndarray, start: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """From squares of means to squares of means, with a mask of the triangles that settled."""
        equations, (height, _), n = self._means.equations, self._means.square.shape, amounts.shape[1]
        first = start[equations.active] * equations.share[:, None]
        idle = ~self._levels.T.any(axis=1, keepdims=True)
        sizes = np.sqrt(self._levels.T @ np.abs(first) ** (2 - equations.power)) + idle
        found, settled, going = np.zeros(sizes.shape), np.zeros(n, dtype=bool), np.arange(n)
        at, steps = found.copy(), list[np.ndarray]()
        for number in range(_SECANT_STEPS):
            fitted = np.exp(self._levels @ (at / sizes))
            fitted *= first
            spread, left = equations.weights(fitted)
            step = self._inverse @ (self._levels.T @ (left * self._solve((amounts - fitted) / spread)) / sizes)
            # Each earlier step is kept beside itself over its squared length.
            for earlier, later in pairwise(steps):
                step += later[0] * np.einsum("ln,ln->n", earlier[1], step)
            if steps:
                step /= 1 - np.einsum("ln,ln->n", steps[-1][1], step)
            at += step
            steps.append(np.stack([step, step / (np.einsum("ln,ln->n", step, step) + 1e-300)]))
            lengths = np.abs(step / sizes).max(axis=0)
            moving, diverged = (lengths > tolerance) & (lengths < 5 * _LARGEST_STEP), lengths >= 5 * _LARGEST_STEP
            if 3 * moving.sum() <= 2 * len(going) or number == _SECANT_STEPS - 1 or diverged.any():
                found[:, going], settled[going] = at / sizes, lengths <= tolerance
                if not len(going := going[moving]):
                    break
                amounts, first, sizes, at, *steps = (
                    x.compress(moving, axis=-1) for x in (amounts, first, sizes, at, *steps)
                )
        factors = np.exp(found)
        return start * (factors[:height, None] * factors[height:]).reshape(-1, n), settled
