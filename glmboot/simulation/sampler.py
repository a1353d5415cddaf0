"""What every way of drawing shares: the pseudo-past, its projection by the estimator, and the records of a batch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmboot.correlation import Cells
from glmboot.estimators import Setting
from glmboot.estimators.base import is_random, notes_on_size, point_estimate
from glmboot.models import Fit
from glmboot.results.cell_draws import Totals
from glmboot.simulation.noise import Gamma, Noise, ResidualPool
from glmboot.simulation.noise.copula import SharedNormals, copula_of, overrides_draw, t_scores
from glmboot.simulation.parameters import ParameterDistribution, Parameters
from glmboot.simulation.plan import Plan

_PILOT_ROUNDS, _PILOT_PAIRS_AT_ONCE, _PILOT_CELLS_AT_ONCE = 8, 250, 400_000


class Shared(NamedTuple):
    """The random numbers that a link gives one line. A line that stands alone has none, and draws its own."""

    past: SharedNormals | None = None
    future: SharedNormals | None = None
    t_levels: np.ndarray | None = None


@dataclass(eq=False)
class Projection:
    """Pseudo-triangles, their future means and a mask of the degenerate. Every array has the draws on its last axis.

    ``normals`` holds whatever a copula has given so far: the past cells' normals, and then the future cells'.
    """

    parameters: Parameters
    past: np.ndarray
    means: np.ndarray
    degenerate: np.ndarray
    normals: tuple[np.ndarray, ...] = ()

    def steps(self, future: np.ndarray, normals: tuple[np.ndarray, ...] = ()) -> Steps:
        return Steps(self.parameters, self.past, self.means, future, normals)

    def arrays(self) -> list[np.ndarray]:
        values = *self.parameters, *self.normals, *vars(self).values()
        return [each for each in values if isinstance(each, np.ndarray)]

    def replace_draws(self, positions: np.ndarray, fresh: Projection, chosen: np.ndarray) -> None:
        for own, new in zip(self.arrays(), fresh.arrays(), strict=True):
            own[..., positions] = new[..., chosen]


class Steps(NamedTuple):
    """A finished batch: its ``Projection``, and the future that was drawn around the means."""

    parameters: Parameters
    past: np.ndarray
    means: np.ndarray
    future: np.ndarray
    normals: tuple[np.ndarray, ...]


def free_residuals(fit: Fit, adjustment: str = "df") -> tuple[Cells, np.ndarray]:
    """The independent fit's residuals, centred and in units of sqrt(phi), without those that must be zero."""
    space = fit.solution.space
    left, phi = space.variance_left(), space.phi()[1][space.cells.column]
    free = (left > 1e-9) & (phi > 0)
    values = space.residuals[free] / np.sqrt(phi[free] * (left[free] if adjustment == "hat" else 1))
    if not free.any():
        return space.cells[free], values
    values -= values.mean()
    return space.cells[free], values if adjustment == "hat" else values / (values.std() or 1.0)


class Sampler:
    """One triangle's part in the bootstrap. This base draws every cell directly, as is right for independent ones.

    The engine calls ``estimate``, draws the degenerate pseudo-triangles again, and then calls ``finish``.

    Attributes
    ----------
    centre : ndarray
        The estimator's forecast of each future cell from the real triangle, as a column.
    point : ndarray
        That forecast, with what the real residuals imply if the draws are ``conditional``.
    correlated : bool
        Whether any two cells are.
    """

    correlated = conditional = False

    def __init__(self, plan: Plan, setting: Setting, parameters: ParameterDistribution) -> None:
        self.plan, self.setting, self.parameters = plan, setting, parameters
        self.estimator = plan.applied_estimator
        self._project = self.estimator.prepare(setting)
        real = setting.expected if plan.estimator is None else setting.actual
        self.point = self.centre = point_estimate(self._project, real)
        setting.notes += notes_on_size(setting, self.centre)
        self._past_phi, self._future_phi = (plan.phi_of(cells) for cells in (setting.past, setting.future))
        self._past_noise: Noise | ResidualPool = plan.noise
        if plan.method == "residual":
            residuals = free_residuals(plan.fit, plan.adjustment)[1]
            self._past_noise = ResidualPool(np.sort(residuals) if len(residuals) else np.zeros(1))
        self._shift: np.ndarray | None = None

    @property
    def can_be_bundled(self) -> bool:
        """Whether only the cells' noise is random, and the means have a closed form that no other draw can affect."""
        plan = self.plan
        closed_form = plan.estimator is None and self.setting.means.chain_ladder and not self.setting.filled.any()
        other_randomness = plan.uncertainty or plan.copula_df or overrides_draw(plan.structure)
        return closed_form and type(plan.noise) is Gamma and not other_randomness

    def estimator_is_random(self) -> bool:
        return is_random(self._project, self.setting.expected)

    def estimate(self, rng: np.random.Generator, n: int, shared: Shared) -> Projection:
        """Draw n pseudo-triangles and project them."""
        parameters = self.parameters.draw(rng, n)
        past = self._pseudo_past(parameters, n, rng)
        return Projection(parameters, past, *self._forecast(parameters, past, rng))

    def finish(self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        """Draw the future around the means."""
        if not self.plan.process:
            return projection.steps(projection.means, projection.normals[:1])
        return self._with_noise(projection, rng, shared)

    def collect(
        self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None, totals: Totals, batch: int
    ) -> None:
        """Draw the same future, and keep only its totals."""
        totals.add(batch, self.finish(projection, rng, shared).future)

    def _with_noise(self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        return projection.steps(self._future(projection, self._future_phi, rng))

    def _pseudo_past(self, parameters: Parameters, n: int, source: np.random.Generator | np.ndarray) -> np.ndarray:
        phi = self._past_phi * parameters.phi_factor
        return self._past_noise.cells(self.setting.expected, phi, self.plan.fit.power, n, source)

    def _forecast(
        self, parameters: Parameters, past: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The future means of pseudo-triangles, and a mask of the degenerate ones."""
        means, degenerate = self._project(past, rng)
        if self._shift is not None:
            means = means + self._shift
        return means, degenerate | ~np.isfinite(means.sum(axis=0))

    def _future(self, projection: Projection, phi: np.ndarray, source: np.random.Generator | np.ndarray) -> np.ndarray:
        means, factor = projection.means, projection.parameters.phi_factor
        return self.plan.noise.cells(means, phi * factor, self.plan.fit.power, means.shape[1], source)

    def _scores(self, parameters: Parameters, normals: np.ndarray) -> np.ndarray:
        return t_scores(normals, parameters.t_scale, self.plan.copula_df)

    def centre_on_estimate(self) -> None:
        """Move the draws to a chosen estimator's own forecast: pseudo-triangles know nothing of its judgement."""
        self._shift = self.centre - point_estimate(self._project, self.setting.expected)
        self._remove_bias()

    def _remove_bias(self) -> None:
        """Noise biases a rule such as dropping the highest ratio."""
        if self.setting.nonlinear:
            self._shift = self._shift - self._pilot_bias(None)

    def _pilot_bias(self, estimator_rng: np.random.Generator | None) -> np.ndarray:
        """The mean of sound forecasts less the point estimate. Mirrored pairs cancel the error of first order."""
        cells, rng = self.setting.past, np.random.default_rng(0)
        copula = copula_of(cells, self.parameters.candidates)
        pairs = min(max(_PILOT_CELLS_AT_ONCE // len(cells), 4), _PILOT_PAIRS_AT_ONCE)
        total, count = np.zeros_like(self.point), 0
        # A user's function, which is not thread safe, takes one triangle at a time.
        for _ in range(_PILOT_ROUNDS if self.estimator.thread_safe else 1):
            parameters = self.parameters.draw(rng, pairs)
            normals = self._scores(parameters, copula.normals(rng, pairs, parameters.candidate))
            for mirrored in (normals, -normals):
                with np.errstate(all="ignore"):
                    past = self._pseudo_past(parameters, pairs, mirrored)
                    means, degenerate = self._forecast(parameters, past, estimator_rng)
                total += (means[:, ~degenerate] - self.point).sum(axis=1, keepdims=True)
                count += int((~degenerate).sum())
        return total / max(count, 1)
