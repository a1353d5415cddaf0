"""The ways of drawing, each a ``Sampler`` that overrides a step or two, and the choice among them."""

from __future__ import annotations

from functools import cached_property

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


class GammaSumSampler(Sampler):
    """Independent gamma cells of one scale, of which only each origin's total need be drawn."""

    @cached_property
    def _sums(self) -> GammaSums:
        return GammaSums(self.setting.future, self.setting.triangle.shape[0])

    def _sizes(self, projection: Projection) -> np.ndarray:
        return self._sums.sizes(projection.means)

    def _totals(self, projection: Projection, rng: np.random.Generator) -> tuple[np.ndarray, float | np.ndarray]:
        phi = self.plan.fit.phi * projection.parameters.phi_factor
        return self._sums.totals(self._sizes(projection), phi, rng), phi

    def _with_noise(self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        totals, phi = self._totals(projection, rng)
        return projection.steps(self._sums.cells(totals, projection.means, phi, rng))

    def collect(
        self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None, totals: Totals, batch: int
    ) -> None:
        positive, negative = self._totals(projection, rng)[0]
        totals.add_origins(batch, positive - negative)


class _FactoredProjection(Projection):
    """Means that are each origin's ultimate times a pattern, and are multiplied out only when asked for."""

    def __init__(self, parameters: Parameters, past: np.ndarray, project: ChainLadderProjector) -> None:
        self.parameters, self.past, self._setting = parameters, past, project.setting
        self.ultimates, self.pattern, degenerate = project.factored(past, None)
        self.degenerate = degenerate | ~np.isfinite(self.ultimates.sum(axis=0) + self.pattern.sum(axis=0))

    @property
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
        projection = Projection(parameters, past, *self._forecast(parameters, past, rng), (normals,))
        if shared.future is not None:
            projection.normals += (self._future_normals(projection, rng, shared.future),)
        return projection

    def _future_normals(self, of: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> np.ndarray:
        normals = self._future_copula.normals(rng, len(of.degenerate), of.parameters.candidate, shared)
        return self._scores(of.parameters, normals)

    def _with_noise(self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        normals = projection.normals
        if len(normals) == 1:
            normals += (self._future_normals(projection, rng, shared),)
        return projection.steps(self._future(projection, self._future_phi, normals[1]), normals)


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
        return Projection(parameters, past, *self._forecast(parameters, past, rng), (normals, fresh))

    def _with_noise(self, projection: Projection, rng: np.random.Generator, shared: SharedNormals | None) -> Steps:
        phi = self._future_phi * self._variance_left[:, np.atleast_1d(projection.parameters.candidate)]
        return projection.steps(self._future(projection, phi, projection.normals[1]), projection.normals)

    def implied(self, parameters: Parameters, past: np.ndarray) -> np.ndarray:
        """The part of the pseudo-triangles' future means that the real residuals imply."""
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

    def _forecast(
        self, parameters: Parameters, past: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        step = self._step(past)
        means = self._linear.change(step)
        means += self.centre
        means += self._implied(parameters, step)
        return means, np.zeros(past.shape[1], dtype=bool)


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
    if overrides_draw(plan.structure) and (linked or plan.conditional):
        cause = f"{plan.structure!r} has a draw method of its own, which cannot"
        if linked:
            raise InputError(f"{cause} join two triangles.", remedy="Bootstrap each alone and use join_lines.")
        raise InputError(f"{cause} condition on the past.", remedy="Give conditional=False.", argument="conditional")
    setting = Setting(fit, plan.applied_estimator.tail_periods(fit.triangle), plan.structure)
    if not len(setting.future):
        raise InputError("The triangle has no future cells to simulate.", remedy="Cut it with triangle.at(valuation).")
    sampler = _suitable(plan, setting, linked)
    if plan.estimator is not None:
        sampler.centre_on_estimate()
    return sampler
