"""The checked options of a bootstrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from glmboot._core.checks import check_choice, check_flag, check_number
from glmboot.correlation import Cells, CorrelationLike, Independence, Structure
from glmboot.errors import InputError
from glmboot.estimators import ChainLadder, Estimator, Refit, as_estimator
from glmboot.estimators.composite import EstimatorLike, OneStepGEE
from glmboot.models import Fit, RhoEstimate
from glmboot.models.glm.fitting import settle_correlation
from glmboot.simulation.noise import DistributionLike, Noise, as_noise

Method: TypeAlias = Literal["residual", "parametric"]
Adjustment: TypeAlias = Literal["df", "hat"]
Uncertainty: TypeAlias = Literal["rho", "phi", "both"]


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked options of a bootstrap, which ``bootstrap`` documents. No estimator means the fit's own.

    Without ``pilot``, conditional draws with a chosen estimator are left for the caller to centre.
    """

    fit: Fit
    structure: Structure
    rho_estimate: RhoEstimate | None
    method: str
    noise: Noise
    adjustment: str
    estimator: Estimator | None
    process: bool
    uncertainty: str | None
    conditional: bool = False
    copula_df: float | None = None
    pilot: bool = True

    @property
    def draws_rho(self) -> bool:
        return self.uncertainty in ("rho", "both")

    def phi_of(self, cells: Cells) -> np.ndarray:
        """Each cell's variance over ``abs(mean) ** power``, as a column."""
        return self.fit.solution.phi_of(cells)[:, None]

    @property
    def applied_estimator(self) -> Estimator:
        if self.estimator is not None or not self.fit.solution.means.chain_ladder:
            return self.estimator or Refit()
        return ChainLadder() if isinstance(self.fit.structure, Independence) else OneStepGEE()

    @property
    def own_equations(self) -> bool:
        """Whether pseudo-triangles are projected by the fit's equations, and not by a reserving method."""
        return self.estimator is None or isinstance(self.estimator, Refit)

    @property
    def working(self) -> tuple[Structure, float]:
        """The correlation that the projection allows for, and its strength."""
        if self.own_equations and not isinstance(self.fit.structure, Independence):
            return self.structure, self.fit.working_strength
        return Independence(), 1.0


def make_plan(
    fit: Fit,
    method: str = "residual",
    distribution: DistributionLike | str = "gamma",
    adjustment: str = "df",
    correlation: CorrelationLike | None = None,
    estimator: EstimatorLike | None = None,
    process: bool = True,
    uncertainty: str | None = None,
    conditional: bool | None = False,
    copula_df: float | None = None,
) -> Plan:
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, not a {type(fit).__name__}.", remedy="Write bootstrap(fit_glm(triangle)).", argument="fit"
        )
    check_choice("method", method, ("residual", "parametric"))
    if check_choice("adjustment", adjustment, ("df", "hat")) == "hat" and method == "parametric":
        cause = "adjustment='hat' scales residuals, which method='parametric' does not use."
        raise InputError(cause, remedy="Leave one out.", argument="adjustment")
    structure, estimate = fit.structure, fit.rho_estimate
    if correlation is not None:
        structure, estimate = settle_correlation(fit.solution.space, correlation)
    if uncertainty is not None:
        check_choice("uncertainty", uncertainty, ("rho", "phi", "both"))
    if uncertainty in ("rho", "both") and estimate is None:
        raise InputError(
            f"uncertainty={uncertainty!r} needs an estimated rho with its likelihood, and {structure!r} has none.",
            remedy="Use a fit such as fit_gee(triangle, 'calendar'), or pass an estimate as correlation=.",
            argument="uncertainty",
        )
    chosen = None if estimator is None else as_estimator(estimator)
    noise, process = as_noise(distribution), check_flag("process", process)
    conditional = correlation is None if conditional is None else check_flag("conditional", conditional)
    copula_df = None if copula_df is None else check_number("copula_df", copula_df, 1)
    return Plan(
        fit, structure, estimate, method, noise, adjustment, chosen, process, uncertainty, conditional, copula_df
    )
