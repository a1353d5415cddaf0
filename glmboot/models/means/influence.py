"""How the coefficients follow the observations, to first order, without a dense design."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from glmboot.correlation import Operator
from glmboot.correlation.structure import IDENTITY
from glmboot.models.means.equations import blocks
from glmboot.models.means.means import Means

_MOST_DENSE_ENTRIES = 50_000

Multiply = Callable[[np.ndarray], np.ndarray]


class Influence:
    """Standardised errors e, one for each observation, move the coefficients by L'e and the means by T L'e.

    T is the ``tangent``: the derivative of the standardised means, as (observations, coefficients). The estimating
    equations are S' inverse(W) r = 0, for the working correlation W and a weighted design S that is T unless means are
    negative. Near the truth r = e - T d, which gives d = L'e with

        L' = inverse(S' inverse(W) T) S' inverse(W).

    Errors with the covariance C then give the coefficients the covariance L'C L (Liang and Zeger 1986). With
    ``orthogonal``, S is T, so that L is that of least squares.
    """

    def __init__(self, means: Means, working: Operator = IDENTITY, *, orthogonal: bool = False) -> None:
        self.tangent, self._working = means.sparse_tangent, working
        self._scores = self.tangent if orthogonal else means.sparse_scores
        self._blocks = list(blocks(self.tangent.shape[1], self.tangent.shape[0]))
        if working is IDENTITY:
            information = (self._scores.T @ self.tangent).toarray()
        else:
            information = np.hstack([self._scores.T @ working.solve(self._tangent(each)) for each in self._blocks])
        self._inverse = np.linalg.inv(information)

    def _tangent(self, block: slice) -> np.ndarray:
        return self.tangent[:, block].toarray()

    def columns(self, block: slice = slice(None)) -> np.ndarray:
        """Some columns of L."""
        return self._working.solve(self._scores @ self._inverse[block].T)

    @cached_property
    def _dense(self) -> np.ndarray | None:
        return self.columns().T.copy() if np.prod(self.tangent.shape) <= _MOST_DENSE_ENTRIES else None

    def step(self, errors: np.ndarray) -> np.ndarray:
        """The change in the coefficients, for (observations, n) standardised errors."""
        if self._dense is not None:
            return self._dense @ errors
        return self._inverse @ (self._scores.T @ self._working.solve(errors))

    def leverage(self) -> np.ndarray:
        return np.sum([(self._tangent(each) * self.columns(each)).sum(axis=1) for each in self._blocks], axis=0)

    def _with_errors(self, covariance: Multiply) -> Iterator[tuple[slice, np.ndarray]]:
        """The covariance of the errors with the coefficients, a few coefficients at a time."""
        return ((block, covariance(self.columns(block))) for block in self._blocks)

    def covariance(self, covariance: Multiply) -> np.ndarray:
        """That of the coefficients, given a function that multiplies by the errors' covariance."""
        matrix = np.hstack([self.step(part) for _, part in self._with_errors(covariance)])
        return (matrix + matrix.T) / 2

    def variance_removed(self, covariance: Multiply) -> np.ndarray:
        """By how much each residual's variance falls short of its error's."""
        removed = np.zeros(self.tangent.shape[0])
        for block, part in self._with_errors(covariance):
            removed += (self._tangent(block) * (2 * part - self.tangent @ self.step(part))).sum(axis=1)
        return removed


def variance_left(means: Means, operator: Operator = IDENTITY) -> np.ndarray:
    """The diagonal of (I - H) R (I - H), for the orthogonal hat matrix H."""
    influence = Influence(means, orthogonal=True)
    return operator.diagonal - (
        influence.leverage() if operator is IDENTITY else influence.variance_removed(operator.dot)
    )
