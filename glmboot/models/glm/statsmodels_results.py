"""A fit as one of statsmodels' result objects, each of whose methods works or says why it cannot."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
from scipy import special
from statsmodels.genmod.generalized_estimating_equations import GEEResults, GEEResultsWrapper
from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper
from statsmodels.iolib.summary import Summary

from glmboot._core.checks import check_choice
from glmboot._core.notes import issue
from glmboot._core.quiet import quietly
from glmboot.errors import FitError, UnestimatedWarning
from glmboot.models.glm.correlated_means import solve_correlated
from glmboot.models.glm.notes import obstacle_to_statsmodels
from glmboot.models.glm.solution import Solution
from glmboot.models.glm.statsmodels_fits import run

_GLM_HISTORY = ("converged", "fit_history", "method", "mle_settings")
_GEE_HISTORY = ("converged", "fit_history", "score_norm", "ctol", "maxiter", "params_niter", "first_dep_update")
_BY_ANOVA = "Fit the larger model too, and give both to glmboot.anova."


def _no_likelihood(*_: object, **__: object) -> float:
    cause = "A quasi-likelihood fit has no likelihood, and so no AIC or BIC of its means."
    issue([UnestimatedWarning(cause, remedy="Use glmboot.anova for nested fits, or the QIC of glmboot.compare.")])
    return math.nan


def _refusal(method: str, reason: str, remedy: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise FitError(f"Statsmodels' {method} is not available, because {reason}.", remedy=remedy)

    return refuse


class _Quasi(GLMResults):
    """What statsmodels would work out from a likelihood, from its own formula, or from the reflected amounts."""

    solution: Solution
    llf = llnull = aic = bic = bic_llf = property(_no_likelihood)
    llf_scaled = info_criteria = pseudo_rsquared = _no_likelihood
    t_test_pairwise = _refusal("t_test_pairwise", "it did not read the formula", "Give the contrasts to t_test.")

    @property
    def deviance(self) -> float:
        return self.solution.deviance

    def _design_rows(self, exog: Any) -> Any:
        if exog is not None and np.shape(exog)[-1:] != self.params.shape:
            cause = f"Statsmodels did not read the formula, so it needs rows of {len(self.params)} design columns."
            raise FitError(cause, remedy="Read the mean of any cell, past or future, from the fit's fitted.")
        return exog

    def predict(self, exog: Any = None, *arguments: Any, **options: Any) -> Any:
        return super().predict(self._design_rows(exog), *arguments, **options)

    def get_prediction(self, exog: Any = None, *arguments: Any, **options: Any) -> Any:
        return super().get_prediction(self._design_rows(exog), *arguments, **options)

    def get_margeff(self, *arguments: Any, **options: Any) -> Any:
        if self.solution.means.offset.any() or self.solution.means.spans.any:
            _refusal("get_margeff", "it leaves out the model's offset", "Use the fit's coefficient_table().")()
        return super().get_margeff(*arguments, **options)

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: Any = True
    ) -> Any:
        """A test of each term of the formula. Left to itself, statsmodels would take each column for a term."""
        terms = np.array(self.solution.means.terms)
        own = [(term, np.eye(len(terms))[terms == term]) for term in dict.fromkeys(terms.tolist())]
        own = [(term, rows) for term, rows in own if len(rows) > 1 or not skip_single]
        return super().wald_test_terms(True, [*own, *(extra_constraints or ())], combine_terms, scalar)


class QuasiGLMResults(_Quasi):
    """Statsmodels' result with the fit's own covariance."""

    def score_test(self, *arguments: Any, **options: Any) -> Any:
        if np.ptp(self.solution.column_phi):
            _refusal("score_test", "it has no phi groups", _BY_ANOVA)()
        return super().score_test(*arguments, **options)

    def summary(self, *arguments: Any, **options: Any) -> Summary:
        with quietly():
            return super().summary(*arguments, **options)


class QuasiGEEResults(_Quasi, GEEResults):
    """Statsmodels' result with the fit's own covariance, which is the model-based one."""

    get_influence = _refusal(
        "get_influence", "it assumes independent cells", "Use the fit's leverage and diagnostics(), or a GLM's result."
    )
    score_test = _refusal("score_test", "the model has no constraint to test", _BY_ANOVA)

    def get_hat_matrix_diag(self, observed: bool = True) -> np.ndarray:
        return self.solution.covariances.leverage

    def conf_int(self, alpha: float = 0.05, cols: Any = None, cov_type: str | None = None) -> np.ndarray:
        reach = special.stdtrit(self.df_resid, 1 - alpha / 2) * self.standard_errors(cov_type or "naive")
        return np.column_stack([self.params - reach, self.params + reach])[slice(None) if cols is None else cols]

    @property
    def cov_robust(self) -> np.ndarray:
        return self.solution.sandwich()

    def standard_errors(self, cov_type: str = "naive") -> np.ndarray:
        naive = check_choice("cov_type", cov_type.lower(), ("naive", "robust")) == "naive"
        return np.sqrt(np.diag(self.cov_naive if naive else self.cov_robust))

    def sensitivity_params(self, dep_params_first: Any, dep_params_last: Any, num_steps: int) -> list[Any]:
        """The GEE solved again at each step between two values of rho, or between two arrays of all the parameters."""
        space, structure, results = self.solution.space, self.solution.structure, []
        names = list(structure.parameters) if np.ndim(dep_params_first) else ["rho"]
        if not structure.parameters or hasattr(structure, "values") or np.size(dep_params_first) != len(names):
            cause = f"{structure!r} has no parameters of that number to vary."
            raise FitError(cause, remedy="Fit a structure such as 'ar1', and give a number for each end.")
        for values in np.linspace(dep_params_first, dep_params_last, num_steps).reshape(num_steps, -1).tolist():
            varied = structure.with_values(**dict(zip(names, values, strict=True)))
            phi, column_phi = space.phi(space.means.operator(varied))
            means, strength, notes = solve_correlated(space, varied)
            issue(notes)
            results.append(result_of(Solution(means, space, column_phi, varied, strength), "GEE", phi))
        return results

    params_sensitivity = sensitivity_params

    def qic(self, scale: float | None = None, n_step: int = 0) -> tuple[float, float]:
        """QIC and QICu, by default with the independent fit's phi, as in ``glmboot.compare``."""
        phi = scale or self.solution.space.phi()[0] or math.nan
        fit = self.solution.deviance / phi
        return fit + 2 * self.solution.cic(phi), fit + 2 * len(self.params)

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05) -> Summary:
        structure, summary = self.solution.structure, Summary()
        values = [
            (f"{name}:", [f"{value:.3f}"]) for name, value in ({"rho": structure.rho} | structure.parameters).items()
        ]
        left = [("Dep. Variable:", None), ("Family:", [type(self.family).__name__])]
        left += [("Dependence structure:", [structure.name]), *values]
        right = [("No. Observations:", None), ("Df Residuals:", None), ("Scale:", [f"{self.scale:.3f}"])]
        right += [("Covariance type:", ["model-based"]), ("Working strength:", [f"{self.solution.working_strength:g}"])]
        summary.add_table_2cols(self, title or "GEE Regression Results", left, right, yname, xname)
        summary.add_table_params(self, yname, xname, alpha, use_t=True)
        return summary


class QuasiGEEResultsWrapper(GEEResultsWrapper):
    """Statsmodels' own wrapper would go past the result's ``conf_int`` to that of its base class."""

    def conf_int(self, *arguments: Any, **options: Any) -> np.ndarray:
        return self._results.conf_int(*arguments, **options)


def result_of(solution: Solution, kind: str, phi: float, found: Any = None) -> GLMResultsWrapper:
    """Statsmodels' result, from the run that gave the fit if there was one.

    It keeps statsmodels' covariance, times phi, wherever that is the fit's. Statsmodels has no phi groups, and takes
    a weakened or restated model at its word, so there it gets glmboot's.
    """
    plain = not obstacle_to_statsmodels(solution.means) and solution.working_strength == 1
    if found is None and plain:
        with suppress(FitError):
            found = run(solution, kind)
    if found is None:
        found = run(solution, kind, restated=True)
    covariance = solution.covariances.covariance / (phi or 1.0)
    if plain and not np.ptp(solution.column_phi):
        covariance = found.cov_params()
    model, params = found.model, found.params.copy()
    if kind == "GLM":
        model.scaletype, model.scale = "X2" if phi else 1.0, phi
        result = QuasiGLMResults(model, params, covariance, phi)
    else:
        given = {"cov_type": "naive", "cov_naive": phi * covariance, "cov_robust_bc": None}
        result = QuasiGEEResults(model, params, covariance, phi, "naive", attr_kwds=given)
        result.cov_struct = found.cov_struct
    for name in _GLM_HISTORY if kind == "GLM" else _GEE_HISTORY:
        setattr(result, name, getattr(found, name))
    result.solution, result.use_t = solution, True
    return GLMResultsWrapper(result) if kind == "GLM" else QuasiGEEResultsWrapper(result)
