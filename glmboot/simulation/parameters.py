"""What holds for a whole draw: its correlation structure, its multiple of phi, and the scale of its t copula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmboot.correlation import Cells, Operator, Structure
from glmboot.correlation.operators import DenseOperator, NotDefiniteError, OriginBlocks
from glmboot.errors import AssumptionWarning
from glmboot.estimators import Setting
from glmboot.simulation.noise.copula import t_scales
from glmboot.simulation.plan import Plan


class Parameters(NamedTuple):
    """Each is one number for the whole batch, or an array with one for each draw.

    ``candidate`` is a position among the structures that a draw may have.
    """

    candidate: int | np.ndarray
    phi_factor: float | np.ndarray
    t_scale: float | np.ndarray


@dataclass(frozen=True)
class IndependentTail(Structure):
    """Another structure over the triangle's ``width`` development periods, and independent cells beyond them."""

    inner: Structure
    width: int

    @property
    def parts(self) -> tuple[Structure, ...]:
        return self.inner.parts

    @property
    def within_origin(self) -> bool:  # type: ignore[override]
        return self.inner.within_origin

    def matrix(self, cells: Cells) -> np.ndarray:
        matrix, inside = np.eye(len(cells)), np.flatnonzero(cells.column < self.width)
        if len(inside):
            matrix[np.ix_(inside, inside)] = self.inner.operator(cells[inside]).dot(np.eye(len(inside)))
        return matrix

    def operator(self, cells: Cells) -> Operator:
        return OriginBlocks(self.matrix, cells) if self.within_origin else DenseOperator(self.matrix(cells))


def _covering_the_tail(structure: Structure, setting: Setting, conditional: bool) -> Structure:
    """A negative correlation that ten cells of an origin can all share, for example, is impossible among twenty."""
    try:
        structure.operator(setting.past.followed_by(setting.future) if conditional else setting.future)
    except NotDefiniteError:
        cause = f"The {structure.name} correlation is impossible with so long a tail, whose noise is left independent."
        setting.notes.append(AssumptionWarning(cause, remedy="For a correlated tail, give Tail fewer periods."))
        return IndependentTail(structure, setting.triangle.shape[1])
    return structure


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
            plausible, probabilities = plan.rho_estimate.plausible_structures()
            setting.notes += plan.rho_estimate.notes_on_standing_in("each draw's rho")
            structures += [each for each, probability in zip(plausible, probabilities, strict=True) if probability]
            self.probabilities, space = probabilities[probabilities > 0], plan.fit.solution.space
            phis = [space.phi(space.means.operator(each))[0] for each in structures]
            self._phi_factors = np.array(phis[1:]) / (phis[0] or 1.0)
        if setting.n_columns > setting.triangle.shape[1]:
            structures = [_covering_the_tail(each, setting, plan.conditional) for each in structures]
        self.structure, self.candidates = structures[0], structures[1:] or structures

    def draw(self, rng: np.random.Generator, n: int, t_levels: np.ndarray | None = None) -> Parameters:
        """The parameters of n draws. Linked lines share ``t_levels``, the uniforms behind the t copula's scale."""
        plan, df = self._plan, self._plan.copula_df
        candidate = rng.choice(len(self.candidates), n, p=self.probabilities) if plan.draws_rho else 0
        phi_factor = self._phi_factors[candidate]
        if plan.uncertainty in ("phi", "both"):
            phi_factor = plan.fit.df_resid / rng.chisquare(plan.fit.df_resid, n) * phi_factor
        t_scale = 1.0 if df is None else t_scales(rng.random(n) if t_levels is None else t_levels, df)
        return Parameters(candidate, phi_factor, t_scale)
