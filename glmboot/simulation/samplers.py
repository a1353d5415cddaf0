"""The ways of drawing, each a ``Sampler`` that overrides a step or two, and the choice among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from glmboot.errors import FitError, InputError
from glmboot.estimators import ChainLadder, Setting
from glmboot.estimators.chain_ladder import ChainLadderProjector
from glmboot.results.cell_draws import Totals
from glmboot.simulation.conditioning import Kriging, Linearisation
from glmboot.simulation.noise import Gamma
from glmboot.simulation.noise.copula import Copula, SharedNormals, by_candidate, copula_of, overrides_draw
from glmboot.simulation.noise.gamma_sums import GammaSums
from glmboot.simulation.parameters import ParameterDistribution, Parameters
from glmboot.simulation.plan import Plan
from glmboot.simulation.sampler import Projection, Sampler, Shared, Steps


class _StepsByOrigin(Steps):
    """Steps that stop at each origin's total. The cells are drawn when they are first asked for."""

    def __init__(
        self, projection: Projection, by_origin: np.ndarray, split: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.projection, self.normals, self._by_origin, self._split = projection, (), by_origin, split

    @cached_property
    def future(self) -> np.ndarray:  # type: ignore[override]
        return self._split(self.means)

    def add_to(self, totals: Totals, number: int) -> None:
        totals.add_origins(number, self._by_origin)


class GammaSumSampler(Sampler):
    """Independent gamma cells of one scale, of which only each origin's total need be drawn."""

    @cached_property
    def _sums(self) -> GammaSums:
        return GammaSums(self.setting.future, self.setting.triangle.shape[0])

    def _sizes(self, projection: Projection) -> np.ndarray:
        return self._sums.sizes(projection.means)

    def finish(self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        phi = self.plan.fit.phi * projection.parameters.phi_factor
        totals = self._sums.totals(self._sizes(projection), phi, rng)
        return _StepsByOrigin(projection, totals[0] - totals[1], partial(self._sums.cells, totals, phi=phi, rng=rng))


class _FactoredProjection(Projection):
    """Means that are each origin's ultimate times a pattern, and are multiplied out only when asked for."""

    def __init__(self, parameters: Parameters, past: np.ndarray, project: ChainLadderProjector) -> None:
        self.parameters, self.past, self._setting = parameters, past, project.setting
        self.ultimates, self.pattern, degenerate = project.factored(past, None)
        self.degenerate = degenerate | ~np.isfinite(self.ultimates.sum(axis=0) + self.pattern.sum(axis=0))

    @cached_property
    def means(self) -> np.ndarray:  # type: ignore[override]
        return self._setting.spread(self.ultimates, self.pattern)


class ChainLadderSampler(GammaSumSampler):
    """The default bootstrap, which goes from the past cells to each origin's total without any future cell."""

    @cached_property
    def _to_come(self) -> np.ndarray:
        """The part of each cell of the square that is still to come."""
        setting, parts = self.setting, np.zeros(self.setting.triangle.shape)
        parts[setting.future.row, setting.future.column] = setting.future_share
        return parts

    def estimate(self, rng: np.random.Generator, n: int, shared: Shared) -> Projection:
        assert isinstance(self._project, ChainLadderProjector)
        parameters = self.parameters.draw(rng, n)
        return _FactoredProjection(parameters, self._pseudo_past(parameters, n, rng), self._project)

    def _sizes(self, projection: Projection) -> np.ndarray:
        assert isinstance(projection, _FactoredProjection)
        ultimates, parts = projection.ultimates, np.array([projection.pattern, -projection.pattern])
        sizes = self._to_come @ parts.clip(0.0, np.inf, out=parts)
        sizes *= np.abs(ultimates)
        return sizes if ultimates.min() >= 0 else np.where(ultimates < 0, sizes[::-1], sizes)


@dataclass(eq=False)
class _CopulaProjection(Projection):
    past_normals: np.ndarray


class CopulaSampler(Sampler):
    """The pseudo-past and the future, each from a copula of its own: Clark and Ding's method."""

    def __init__(self, plan: Plan, setting: Setting, parameters: ParameterDistribution, copulas: list[Copula]) -> None:
        super().__init__(plan, setting, parameters)
        self._past_copula, self._future_copula = copulas
        self.correlated = not all(copula.independent for copula in copulas)

    def estimate(self, rng: np.random.Generator, n: int, shared: Shared) -> Projection:
        parameters = self.parameters.draw(rng, n, shared.t_levels)
        normals = self._scores(parameters, self._past_copula.normals(rng, n, parameters.candidate, shared.past))
        past = self._pseudo_past(parameters, n, normals)
        return _CopulaProjection(parameters, past, *self._forecast(parameters, past, rng), normals)

    def finish(self, projection: _CopulaProjection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        if not self.plan.process:
            return Steps(projection, projection.means, projection.past_normals)
        parameters, n = projection.parameters, len(projection.degenerate)
        normals = self._scores(parameters, self._future_copula.normals(rng, n, parameters.candidate, shared))
        return Steps(projection, self._future(projection, self._future_phi, normals), projection.past_normals, normals)


@dataclass(eq=False)
class _ConditionalProjection(_CopulaProjection):
    future_normals: np.ndarray


class ConditionalSampler(Sampler):
    """The future given the real triangle's residuals about each draw's own means."""

    correlated = conditional = True

    def __init__(self, plan: Plan, setting: Setting, parameters: ParameterDistribution) -> None:
        super().__init__(plan, setting, parameters)
        solution, candidates = plan.fit.solution, parameters.candidates
        self._linear = linear = Linearisation(setting, setting.future, self.centre, solution.column_phi, plan.working)
        self._copula = Copula(linear.cells, candidates)
        # A reserving method knows no correlation, so what it leaves unexplained is the independent fit's residual.
        fitted = (solution.means if plan.own_equations else solution.space.means).fitted
        self._residuals = ((solution.means.amounts - fitted) / solution.means.spread)[:, None]
        own = Kriging(linear, parameters.structure)
        self._krigings = [Kriging(linear, each) for each in candidates] if plan.draws_rho else [own]
        self._variance_left = np.hstack([each.variance_left for each in self._krigings])
        implied = own.implied(self._residuals)
        self.point = self.centre + implied
        # Each drawn rho reads the residuals in its own way. That spreads the draws, and must not move their centre.
        by_structure = np.hstack([each.implied(self._residuals) for each in self._krigings])
        self._recentring = implied - by_structure @ parameters.probabilities[:, None]

    def estimate(self, rng: np.random.Generator, n: int, shared: Shared) -> Projection:
        parameters, joined = self.parameters.draw(rng, n, shared.t_levels), None
        if shared.past is not None and shared.future is not None:
            known = self.setting.triangle.valuation_period + 1
            by_period = np.vstack([shared.past.by_period[:known], shared.future.by_period[known:]])
            joined = SharedNormals(np.vstack([shared.past.by_cell, shared.future.by_cell]), by_period)
        earlier, later = np.split(self._copula.normals(rng, n, parameters.candidate, joined), [len(self.setting.past)])
        fresh = by_candidate(
            parameters.candidate, lambda at, draws: self._krigings[at].fresh(earlier[:, draws], later[:, draws])
        )
        normals, fresh = self._scores(parameters, earlier), self._scores(parameters, fresh)
        past = self._pseudo_past(parameters, n, normals)
        return _ConditionalProjection(parameters, past, *self._forecast(parameters, past, rng), normals, fresh)

    def finish(
        self, projection: _ConditionalProjection, rng: np.random.Generator, shared: SharedNormals | None
    ) -> Steps:
        if not self.plan.process:
            return Steps(projection, projection.means, projection.past_normals)
        phi = self._future_phi * self._variance_left[:, np.atleast_1d(projection.parameters.candidate)]
        future = self._future(projection, phi, projection.future_normals)
        return Steps(projection, future, projection.past_normals, projection.future_normals)

    def implied(self, parameters: Parameters, past: np.ndarray) -> np.ndarray:
        return self._implied(parameters, self._step(past))

    def _remove_bias(self) -> None:
        """Correlation biases any estimator that divides, and drawing the degenerate again biases what is implied."""
        if self.plan.pilot:
            self._recentring = self._recentring - self._pilot_bias(np.random.default_rng(1))

    def _step(self, past: np.ndarray) -> np.ndarray:
        return self._linear.step(self._linear.errors(past - self.setting.expected))

    def _implied(self, parameters: Parameters, step: np.ndarray) -> np.ndarray:
        amounts = by_candidate(
            parameters.candidate, lambda at, draws: self._krigings[at].implied(self._residuals, step[:, draws])
        )
        amounts += self._recentring
        return amounts

    def _forecast(
        self, parameters: Parameters, past: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        means, degenerate = super()._forecast(parameters, past, rng)
        return means + self.implied(parameters, past), degenerate


class FirstOrderSampler(ConditionalSampler):
    """Conditional draws whose means move linearly with the pseudo-past, by the fit's own equations.

    A strong correlation shifts whole diagonals or origins. The chain ladder turns that into ratios with a bias and a
    skew, which the linear forecast of the future cannot take back out.
    """

    @property
    def method(self) -> str:
        return "the fit's equations, to first order"

    def _forecast(
        self, parameters: Parameters, past: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        step = self._step(past)
        means = self._linear.change(step)
        means += self.centre
        means += self._implied(parameters, step)
        return means, np.zeros(past.shape[1], dtype=bool)


def _check_custom_draw(plan: Plan, linked: bool) -> None:
    if not overrides_draw(plan.structure):
        return
    cause = f"{plan.structure!r} has a draw method of its own, which"
    if linked:
        raise InputError(
            f"{cause} cannot take the normals that join two triangles.",
            remedy="Bootstrap each alone and use join_lines, or leave the draw method out.",
            argument="correlation",
        )
    if plan.conditional:
        raise InputError(
            f"{cause} cannot draw the future given the past.",
            remedy="Give conditional=False, or leave the draw method out.",
            argument="conditional",
        )


def _suitable(plan: Plan, setting: Setting, linked: bool) -> Sampler:
    parameters, estimator = ParameterDistribution(plan, setting), plan.applied_estimator
    copulas = [copula_of(cells, parameters.candidates) for cells in (setting.past, setting.future)]
    correlated = not all(copula.independent for copula in copulas)
    if correlated and plan.conditional:
        return (FirstOrderSampler if plan.estimator is None else ConditionalSampler)(plan, setting, parameters)
    if correlated or linked or plan.copula_df is not None:
        return CopulaSampler(plan, setting, parameters, copulas)
    phi = plan.phi_of(setting.future)
    one_scale = plan.fit.power == 1 and plan.fit.phi > 0 and (phi == plan.fit.phi).all()
    # Drawing the cells later would run the estimator again, which is dear if it is a user's function.
    if not (one_scale and type(plan.noise) is Gamma and plan.process and estimator.thread_safe):
        return Sampler(plan, setting, parameters)
    by_default = plan.estimator is None and isinstance(estimator, ChainLadder)
    return (ChainLadderSampler if by_default else GammaSumSampler)(plan, setting, parameters)


def make_sampler(plan: Plan, linked: bool) -> Sampler:
    """The quickest sampler that does what the plan asks. A ``linked`` line takes its normals from a link."""
    fit = plan.fit
    if fit.df_resid < 1:
        raise FitError(
            "The fit has no degrees of freedom, so nothing measures the uncertainty.",
            remedy="Use more data, or a formula with fewer parameters.",
        )
    _check_custom_draw(plan, linked)
    setting = Setting(fit, plan.applied_estimator.tail_periods(fit.triangle), plan.structure)
    if not len(setting.future):
        raise InputError("The triangle has no future cells to simulate.", remedy="Cut it with triangle.at(valuation).")
    sampler = _suitable(plan, setting, linked)
    if plan.estimator is not None:
        sampler.centre_on_estimate()
    return sampler
