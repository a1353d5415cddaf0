"""Solving a fit's equations with statsmodels' GLM and GEE.

The GLM starts from the amounts, and the GEE from that GLM. Neither sees glmboot's own solution, which only confirms
afterwards that both found the same root of the equations.

A model that statsmodels cannot express is restated about glmboot's solution, so that it still has a result object. A
cell with a negative mean enters with the absolute mean, and an amount reflected so that the estimating equations are
unchanged. A span enters as one row, which is exact to first order at the solution.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import ModelWarning

from glmboot.correlation.operators import weakened
from glmboot.errors import FitError
from glmboot.models.glm.solution import Solution, unit_deviance
from glmboot.models.means.equations import equation_signs
from glmboot.models.means.means import Means

MOST_ITERATIONS = 60
# How far apart the two solvers' log means may lie. A restated model starts at the root, and needs only to stay there.
_AGREEMENT, _AGREEMENT_IF_RESTATED = 1e-7, 1e-5
_filters = threading.Lock()


class QuasiTweedie(families.Tweedie):
    """Statsmodels' deviance is NaN at a negative amount, and its GLM stops there."""

    def _resid_dev(self, endog: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return unit_deviance(endog, mu, self.var_power)


class WorkingCorrelation(CovStruct):
    """A fit's structure, held fixed, as a statsmodels covariance structure. Statsmodels supplies the variances."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        means, structure = solution.means, solution.structure
        self._structure, self.dep_params = structure, structure.rho
        if len(structure.parameters) > 1:
            self.dep_params = np.array(list(structure.parameters.values()))
        self._operator = weakened(means.operator(structure), solution.working_strength)
        self._factors = equation_signs(means.fitted, means.specification.power) * np.sqrt(variance_weights(means))
        self.clusters, self._inverses = np.zeros(len(means.cells), dtype=int), None
        if structure.within_origin:
            # Origins are independent, so one solve gives the inverse of every origin's block.
            self.clusters = means.cells.row
            rank = np.arange(len(self.clusters)) - self.clusters.searchsorted(self.clusters)
            self._inverses = self._operator.solve(np.eye(rank.max() + 1)[rank])

    def initialize(self, model: GEE) -> None:
        super().initialize(model)
        self._rows = [slice(rows[0], rows[-1] + 1) for rows in map(model.group_indices.get, model.group_labels)]

    def update(self, params: np.ndarray) -> None:
        pass

    def _solve(self, index: int, values: np.ndarray) -> np.ndarray:
        if self._inverses is None:
            return self._operator.solve(values)
        return self._inverses[self._rows[index], : len(values)] @ values

    def covariance_matrix(self, endog_expval: np.ndarray, index: int) -> tuple[np.ndarray, bool]:
        return np.linalg.inv(self._solve(index, np.eye(len(endog_expval)))), True

    def covariance_matrix_solve(self, expval: np.ndarray, index: int, stdev: Any, rhs: Any) -> list[np.ndarray]:
        scale = (self._factors[self._rows[index]] / stdev)[:, None]
        return [(scale * self._solve(index, scale * side.reshape(len(scale), -1))).reshape(side.shape) for side in rhs]

    def summary(self) -> str:
        return repr(self._structure)


@contextmanager
def guarded() -> Iterator[None]:
    """Silence warnings about exact fits, domains and convergence; the result is checked instead."""
    with _filters, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ModelWarning)
        try:
            yield
        except (ValueError, np.linalg.LinAlgError) as error:
            raise FitError(f"Statsmodels stops with an error ({error}).", remedy="Use solver='glmboot'.") from error


def variance_weights(means: Means) -> np.ndarray:
    """What each observation's ``abs(mean) ** power`` is divided by to give its variance at phi = 1."""
    if means.spans.any:
        return np.abs(means.fitted) ** means.specification.power / means.spread**2
    return means.weights_of(means.cells)


def model_arguments(means: Means, *, restated: bool) -> dict[str, Any]:
    power, amounts = means.specification.power, means.amounts.copy()
    design, offset = means.equations.x.toarray(), means.members.pick(means.offset) + np.log(means.equations.share)
    if restated:
        size, signs = np.abs(means.fitted), equation_signs(means.fitted, power)
        amounts = size + signs * (means.targets - means.fitted)
        if means.spans.any:
            design = means.sparse_scores.toarray() * (signs * means.spread / size)[:, None]
            offset = np.log(size) - design @ means.coefficients
    family = families.Poisson() if power == 1 else QuasiTweedie(var_power=power)
    return {
        "endog": amounts,
        "exog": design,
        "offset": offset if offset.any() else None,
        "family": family,
        "hasconst": "Intercept" in means.names,
    }


def run_glm(means: Means, arguments: dict[str, Any], start: np.ndarray | None = None) -> Any:
    """Statsmodels' GLM. Its own starting means can be negative, so they are the amounts, kept above zero."""
    model = GLM(**arguments, var_weights=variance_weights(means) if means.weighted or means.spans.any else None)
    if start is None:
        guess = np.maximum(model.endog, 0) + np.abs(model.endog).mean() / 20
        offset = 0.0 if arguments["offset"] is None else arguments["offset"]
        start = np.linalg.lstsq(model.exog, np.log(guess) - offset, rcond=None)[0]
    return model.fit(start, MOST_ITERATIONS, scale=1.0, tol_criterion="params", atol=1e-9, rtol=1e-11)


def score_sizes(model: GEE, start: np.ndarray, power: float) -> np.ndarray:
    """The size of each coefficient's equation. Statsmodels judges convergence on the score, in the currency unit."""
    return np.abs(model.exog).T @ (model.var_weights * model.predict(start) ** (2 - power))


def _run_gee(solution: Solution, arguments: dict[str, Any], start: np.ndarray) -> Any:
    working, time = WorkingCorrelation(solution), solution.means.cells.development
    model = GEE(**arguments, groups=working.clusters, time=time, cov_struct=working, update_dep=False)
    model.var_weights = model.iweights = variance_weights(solution.means)
    sizes = score_sizes(model, start, solution.means.specification.power)
    tolerance = max(1e-9 * sizes.min(), 1e-13 * sizes.max())
    with suppress(ValueError, np.linalg.LinAlgError):
        if (found := model.fit(MOST_ITERATIONS, tolerance, start, cov_type="naive", scale=1.0)).converged:
            return found
    # Under a strong correlation whole steps can swing about the root, so it is run again with half of each step.
    for _ in range(2 * MOST_ITERATIONS):
        if (found := model.fit(1, tolerance, start, cov_type="naive", scale=1.0)).converged:
            break
        start = (start + found.params) / 2
    return found


def run(solution: Solution, kind: str, *, restated: bool = False) -> Any:
    """Statsmodels' result at a scale of 1, or a FitError if it does not reach the root that glmboot found."""
    means = solution.means
    arguments, start = model_arguments(means, restated=restated), means.coefficients if restated else None
    with guarded():
        if kind == "GLM":
            found = run_glm(means, arguments, start)
        else:
            found = _run_gee(solution, arguments, run_glm(means, arguments).params if start is None else start)
    if not restated and not found.converged:
        raise FitError("Statsmodels does not converge.", remedy="Use solver='glmboot'.")
    gap = np.abs(means.equations.design @ (found.params - means.coefficients)).max()
    if not gap < (_AGREEMENT_IF_RESTATED if restated else _AGREEMENT):
        raise FitError(
            "Statsmodels does not settle on this fit, because some means are too near zero.",
            remedy="Use solver='glmboot' and the fit's own coefficient_table(), or exclude the periods whose amounts "
            "nearly cancel.",
        )
    found.model.data.xnames = list(means.names)
    return found
