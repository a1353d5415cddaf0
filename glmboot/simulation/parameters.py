"""What holds for a whole draw: its correlation structure, its multiple of phi, and the scale of its t copula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmboot.estimators import Setting
from glmboot.simulation.noise.copula import t_scales
from glmboot.simulation.noise.tail_cells import reaching_the_tail
from glmboot.simulation.plan import Plan
from glmboot.simulation.redrawing import ByDraw


@dataclass(eq=False)
class Parameters(ByDraw):
    """Each is one number for the whole batch, or an array with one for each draw.

    ``candidate`` is a position among the structures that a draw may have.
    """

    candidate: int | np.ndarray
    phi_factor: float | np.ndarray
    t_scale: float | np.ndarray


class ParameterDistribution:
    """The distribution of the ``Parameters``, which is a single point unless the plan draws some of them.

    Attributes
    ----------
    structure : Structure
        The plan's, made to cover any tail.
    candidates, probabilities
        The structures that a draw may have, and how likely each is.
    """

    def __init__(self, plan: Plan, setting: Setting) -> None:
        self._plan, structures = plan, [plan.structure]
        self.probabilities = self._phi_factors = np.ones(1)
        if plan.draws_rho:
            assert plan.rho_estimate is not None
            plausible, self.probabilities = plan.rho_estimate.plausible_structures()
            structures, space = [plan.structure, *plausible], plan.fit.solution.space
            phis = [space.phi(space.means.operator(each))[0] for each in structures]
            self._phi_factors = np.array(phis[1:]) / (phis[0] or 1.0)
        self.structure, *others = reaching_the_tail(structures, setting, plan.conditional)
        self.candidates = others or [self.structure]

    def draw(self, rng: np.random.Generator, n: int, t_levels: np.ndarray | None = None) -> Parameters:
        """The parameters of n draws. Linked lines share ``t_levels``, the uniforms behind the t copula's scale."""
        plan, drawn = self._plan, Parameters(0, 1.0, 1.0)
        if plan.draws_rho:
            drawn.candidate = rng.choice(len(self.candidates), n, p=self.probabilities)
            drawn.phi_factor = self._phi_factors[drawn.candidate]
        if plan.uncertainty in ("phi", "both"):
            drawn.phi_factor = plan.fit.df_resid / rng.chisquare(plan.fit.df_resid, n) * drawn.phi_factor
        if plan.copula_df is not None:
            drawn.t_scale = t_scales(rng.random(n) if t_levels is None else t_levels, plan.copula_df)
        return drawn
