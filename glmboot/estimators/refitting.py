"""Solving a fit's equations again for batches of other amounts."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from glmboot.correlation import Independence, Operator, Structure
from glmboot.correlation.structure import IDENTITY, weakened
from glmboot.models import Fit
from glmboot.models.glm.correlated_means import ran_away
from glmboot.models.glm.covariances import independent_error
from glmboot.models.means.influence import Influence
from glmboot.models.means.means import Means
from glmboot.models.means.sweeps import Secants, Sweeps
from glmboot.triangles.geometry import future_share

_TOLERANCE, _FEWEST_FOR_QUICK_SOLVERS = 1e-7, 8


def _finished(
    amounts: np.ndarray, start: Means, working: Operator, quick: tuple[np.ndarray, np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method, for whichever triangles a quick solver has not settled."""
    if quick is None:
        return start.equations.solve(amounts, start.square.ravel(), working, _TOLERANCE)
    means, settled = quick
    if len(left := np.flatnonzero(~settled)):
        means[:, left], settled[left] = _finished(amounts[:, left], start, working, None)
    return means, settled


class Refitter:
    """Amounts are (observations, triangles), and means are (cells of the square, triangles)."""

    def __init__(self, data: Fit | Means, structure: Structure | None = None) -> None:
        """``structure`` replaces a GEE's correlation in its equations. A GLM's equations have none to replace."""
        self.working, self._fit = IDENTITY, data if isinstance(data, Fit) else None
        if isinstance(data, Fit):
            self.means, self.independent = data.solution.means, data.solution.space.means
            chosen = data.structure if structure is None or isinstance(data.structure, Independence) else structure
            self.working = weakened(self.means.operator(chosen), data.working_strength)
        else:
            self.means = self.independent = data

    def __call__(self, amounts: np.ndarray, correlated: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each triangle's means, and a mask of those that have no sound solution."""
        many, quick = amounts.shape[1] >= _FEWEST_FOR_QUICK_SOLVERS, None
        if many and self._sweeps is not None:
            multipliers, settled = self._sweeps.solve(amounts, _TOLERANCE)
            quick = self._sweeps.squares(multipliers), settled
        independent, converged = _finished(amounts, self.independent, IDENTITY, quick)
        if not correlated or self.working is IDENTITY:
            return independent, ~converged
        quick = self._secants.solve(amounts, independent, _TOLERANCE) if many and self._secants else None
        solved, converged = _finished(amounts, self.means, self.working, quick)
        share = future_share(self.means.triangle).ravel()
        return solved, ~converged | ran_away(share @ solved, share @ independent, self._independent_error)

    @cached_property
    def _sweeps(self) -> Sweeps | None:
        return Sweeps.of(self.independent)

    @cached_property
    def _secants(self) -> Secants | None:
        return Secants(self.means, self.working) if Secants.suits(self.means) else None

    @cached_property
    def _independent_error(self) -> float:
        assert self._fit is not None
        return independent_error(self.independent, self._fit.solution.space.phi()[1])

    @cached_property
    def _linear(self) -> tuple[Influence, Influence]:
        return Influence(self.means, self.working), Influence(self.means)

    def beyond_glm(self, amounts: np.ndarray) -> np.ndarray:
        """How much further the GEE's means of the fitted cells move than the GLM's, to first order."""
        means, (correlated, independent) = self.means, self._linear
        residuals = (amounts - means.fitted[:, None]) / means.spread[:, None]
        return means.member_means[:, None] * (
            means.equations.x @ (correlated.step(residuals) - independent.step(residuals))
        )
