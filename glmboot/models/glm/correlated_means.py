"""The GEE's means, and the rule for when its equations have no sound solution.

A strong correlation moves a cell's mean by about the size of its neighbours' noise. Where means are far smaller than
that, some run off to zero or infinity. Any working correlation gives consistent means, so a weaker one is used.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from glmboot.correlation import Structure
from glmboot.correlation.structure import IDENTITY, weakened
from glmboot.errors import GlmbootWarning, InstabilityWarning, ShrinkageWarning
from glmboot.models.glm.covariances import independent_error
from glmboot.models.means.means import Means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.triangles.geometry import future_share

_STRENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01)
_SMALLEST_MULTIPLE = 1e-8
_MOST_ROUNDS = 40


def ran_away(reserve: Any, baseline: Any, error: float) -> Any:
    """Whether each GEE reserve is both three standard errors and a factor of two from the GLM's."""
    within_two = (2 * reserve * baseline > baseline**2) & (reserve * baseline < 2 * baseline**2)
    return (np.abs(reserve - baseline) > 3 * error) & np.logical_not(within_two)


def _solve(independent: Means, structure: Structure, strength: float) -> Means | None:
    """The correlation of spans depends on the means, so the two are found in turn."""
    means = independent
    for _ in range(_MOST_ROUNDS):
        working = weakened(means.operator(structure), strength)
        square, converged = means.equations.solve(means.targets[:, None], independent.square.ravel(), working)
        before, means = means, independent.with_square(square)
        if not converged[0] or np.abs(means.member_means / independent.member_means).min() < _SMALLEST_MULTIPLE:
            return None
        if not means.spans.any or np.allclose(means.square, before.square, rtol=1e-10, atol=0):
            return means
    return None


def solve_correlated(space: ResidualSpace, structure: Structure) -> tuple[Means, float, list[GlmbootWarning]]:
    """The means under the strongest working correlation that has a sound solution, that strength, and warnings."""
    independent = space.means
    if independent.operator(structure) is IDENTITY or not space.residuals.any():
        return independent, 1.0, []
    share = future_share(independent.triangle)
    baseline = float((independent.square * share).sum())
    error = independent_error(independent, space.phi()[1])
    causes = []
    for strength in _STRENGTHS:
        if (means := _solve(independent, structure, strength)) is None:
            causes.append("have no solution")
        elif ran_away(reserve := float((means.square * share).sum()), baseline, error):
            causes.append(f"run away to a reserve of {reserve:,.0f}, against the GLM's {baseline:,.0f}")
        else:
            break
    else:
        means, reserve, strength = independent, baseline, 0.0
    notes: list[GlmbootWarning] = []
    if causes:
        cause = (
            f"Under this correlation the GEE's equations {causes[0]}, because some means are small beside the noise. "
            f"The means were solved with the correlation at {strength:.0%} strength; phi, the errors and the bootstrap "
            "use all of it."
        )
        notes.append(ShrinkageWarning(cause, remedy="A smaller or pooled rho avoids this."))
    if abs(reserve - baseline) > 2 * error:
        cause = (
            f"The GEE's reserve, {reserve:,.0f}, is more than two standard errors from the GLM's, {baseline:,.0f}, so "
            "it rests on the correlation."
        )
        remedy = "Check it against bootstrap(fit_glm(...), correlation=...), which keeps the GLM's means."
        notes.append(InstabilityWarning(cause, remedy=remedy))
    return means, strength, notes
