"""Statsmodels' own covariance structures: estimated by their own rule, and turned into one of glmboot's."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from statsmodels.genmod import cov_struct as rules
from statsmodels.genmod.generalized_estimating_equations import GEE

from glmboot.correlation import AR1, Cells, Exchangeable, Independence, Structure, Toeplitz, Unstructured
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError, ShrinkageWarning
from glmboot.models.glm.notes import obstacle_to_statsmodels
from glmboot.models.glm.statsmodels_fits import guarded, model_arguments, run_glm, score_sizes
from glmboot.models.means.means import Means

_MOST_ITERATIONS = 200
_REMEDY = (
    "Give the structure by name, such as 'exchangeable', 'ar1', 'toeplitz2' or 'unstructured', which glmboot estimates "
    "within its valid range."
)


class FittedRule(NamedTuple):
    """A fitted copy of the user's object, the structure that it gives, and warnings that are not yet issued."""

    cov_struct: Any
    structure: Structure
    notes: list[GlmbootWarning]


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(first - second).sum())


class Autoregressive(rules.Autoregressive):
    """Statsmodels' own, mended: its default distance cannot be pickled, and its solver fails on a rho of integer 0."""

    def __init__(self, given: rules.Autoregressive) -> None:
        self.__dict__.update(vars(given))
        if given.dist_func.__module__ == rules.__name__:
            self.dist_func = _distance

    def update(self, params: np.ndarray) -> None:
        super().update(params)
        self.dep_params: float = float(self.dep_params)


def fit_rule(means: Means, given: Any) -> FittedRule:
    """Run statsmodels' GEE from its GLM, with origins as clusters, and let it update the rule as it goes."""
    name, notes = f"Statsmodels' {type(given).__name__}", list[GlmbootWarning]()
    if means.weighted:
        raise InputError(f"{name} knows nothing of weights by cell.", remedy=_REMEDY, argument="weights")
    if obstacle := obstacle_to_statsmodels(means):
        cause = f"{obstacle} So {name} was estimated on the model as restated about glmboot's own GLM."
        notes.append(AssumptionWarning(cause, remedy=_REMEDY))
    rule, arguments = copy.deepcopy(given), model_arguments(means, restated=bool(obstacle))
    if type(rule) is rules.Autoregressive:
        rule = Autoregressive(rule)
    try:
        with guarded():
            start = run_glm(means, arguments, means.coefficients if obstacle else None).params
            model = GEE(**arguments, groups=means.cells.row, time=means.cells.development, cov_struct=rule)
            tolerance = 1e-9 * score_sizes(model, start, means.specification.power).max()
            found = model.fit(_MOST_ITERATIONS, tolerance, start, scale="X2")
            blocks = [_correlation(rule, mean, at) for at, (mean, _) in enumerate(model.cached_means)]
            if not np.isfinite(found.params).all():
                raise ValueError("its estimates are not finite")
    except (FitError, TypeError, IndexError, AttributeError, ArithmeticError, NotImplementedError) as error:
        cause = f"{name} cannot be estimated on this triangle: {error.__cause__ or error}."
        raise FitError(cause, remedy=_REMEDY) from error
    origins = [means.cells[members] for members in means.cells.by_origin.members()]
    try:
        structure = _as_structure(rule, blocks, origins, means.triangle.shape[1])
        structure.operator(Cells.of(means.triangle))
    except InputError as error:
        cause = f"{name} gives a matrix that is not positive definite, and so no triangle could have it. {error.cause}"
        raise FitError(cause, remedy=_REMEDY) from error
    if not found.converged:
        raise FitError(f"{name} does not converge in {_MOST_ITERATIONS} iterations.", remedy=_REMEDY)
    if type(rule) is Autoregressive and not rule.grid and rule.dep_params == 0:
        cause = f"{name} looks for no negative rho unless it has grid=True, and has stopped at 0."
        notes.append(ShrinkageWarning(cause, remedy="Give Autoregressive(grid=True), or 'ar1'."))
    if not all(np.allclose(block, structure.matrix(cells)) for block, cells in zip(blocks, origins, strict=True)):
        cause = (
            f"{name} gives some origins a matrix other than {structure!r}, as when it counts rows across a gap. The "
            "fit and its bootstrap use that structure throughout, so the means differ from a plain statsmodels call's."
        )
        notes.append(AssumptionWarning(cause, remedy=_REMEDY))
    return FittedRule(rule, structure, notes)


def _correlation(rule: Any, means: np.ndarray, cluster: int) -> np.ndarray:
    matrix = np.asarray(rule.covariance_matrix(means, cluster)[0], dtype=float)
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _as_structure(rule: Any, blocks: list[np.ndarray], origins: list[Cells], n_developments: int) -> Structure:
    """The rule's own kind of structure, or else its matrix between development periods, from the longest origins."""
    if type(rule) is rules.Independence:
        return Independence()
    if type(rule) is Autoregressive:
        return AR1(float(rule.dep_params))
    if type(rule) is rules.Exchangeable:
        return Exchangeable(float(rule.dep_params))
    if type(rule) is rules.Stationary:
        return Toeplitz(rule.max_lag, rule.dep_params[1:].tolist())
    matrix = np.eye(n_developments)
    for block, cells in sorted(zip(blocks, origins, strict=True), key=lambda pair: len(pair[1])):
        matrix[np.ix_(cells.column, cells.column)] = block
    return Unstructured(matrix)
