"""Fitting the GLM and the GEE."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, NoReturn, Protocol, TypeAlias, get_args

from glmboot._core.checks import check_choice
from glmboot._core.notes import issue
from glmboot._core.threads import one_blas_thread
from glmboot._core.types import Label, Table
from glmboot.correlation import Independence, Structure, as_structure
from glmboot.correlation.lookup import CorrelationLike, is_cov_struct
from glmboot.errors import FitError, InputError
from glmboot.models.glm.correlated_means import solve_correlated
from glmboot.models.glm.fit import Fit
from glmboot.models.glm.notes import notes_on_correlation, notes_on_means, obstacle_to_statsmodels
from glmboot.models.glm.solution import Solution
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import DEFAULT_FORMULA, CellLabels, Covariates, PhiGroups, Specification
from glmboot.models.rho.estimate import RhoEstimate
from glmboot.models.rho.priors import PriorLike
from glmboot.models.rho.reml import RhoMethod, estimate_from
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle

Solver: TypeAlias = Literal["statsmodels", "glmboot"]

# Statsmodels holds the design densely, so beyond this it takes many times as long as glmboot's own solver.
_MOST_CELLS_FOR_STATSMODELS = 1_000


class CovStructLike(Protocol):
    """One of statsmodels' covariance structures, such as ``Autoregressive(grid=True)``."""

    def covariance_matrix(self, endog_expval: Any, index: int) -> Any: ...


def fit_glm(
    triangle: Triangle,
    formula: str = DEFAULT_FORMULA,
    *,
    power: float = 1.0,
    offset: bool | Table | None = None,
    weights: Table | None = None,
    exclude: CellLabels = (),
    exclude_diagonals: Iterable[Label] = (),
    phi_groups: PhiGroups | None = None,
    covariates: Covariates | None = None,
    solver: Solver | None = None,
) -> Fit:
    r"""Fit the quasi-likelihood GLM, in which the increments are independent.

    .. math:: E[y] = m = \exp(X \beta + \text{offset}), \qquad \operatorname{Var}(y) = \phi \, |m|^p / w.

    With the default formula and power, the reserve is the volume-weighted chain ladder's. A period whose amounts
    total less than zero has negative means, which keep their sign. A running total that is known across missing
    increments counts as one observation.

    Parameters
    ----------
    triangle : Triangle
        The amounts to fit.
    formula : str
        A patsy formula. ``origin``, ``development`` and ``calendar`` are factors, and ``trend(calendar)`` and the
        like count periods from 1. It sees the caller's variables, and ``lookup(prices, calendar)`` gives each cell
        its period's value.
    power : float
        From 1 (over-dispersed Poisson) to 2 (gamma).
    offset : bool, array or DataFrame, optional
        Whether the means are proportional to exposure. By default they are when the triangle has exposure and the
        formula has no level for each origin. An array or frame of the whole square is added to the log of each cell's
        mean, in place of the log of exposure.
    weights : array or DataFrame, optional
        The prior weight :math:`w` of each cell of the whole square. A past cell of weight 0 is excluded.
    exclude : list of (origin, development)
        Cells to treat as unobserved.
    exclude_diagonals : list
        Calendar periods to treat as unobserved.
    phi_groups : list of lists of development periods, optional
        Each group gets its own phi, and the periods not named form one more. The means do not change.
    covariates : dict, optional
        The values that the formula names: numbers, values by period, or arrays or frames of the whole square. With
        it, the formula does not see the caller's variables.
    solver : {"statsmodels", "glmboot"}, optional
        By default statsmodels gives the coefficients, and glmboot's own solver takes over where it cannot, or above
        1,000 cells. The answers agree, and ``fit.solver`` says which was used. "glmboot" is quicker in a loop.

    Returns
    -------
    Fit
        The reserves and their errors, the coefficients and the diagnostics.

    References
    ----------
    Renshaw, A. E. and Verrall, R. J. (1998). A stochastic model underlying the chain-ladder technique. British
    Actuarial Journal 4.

    England, P. D. and Verrall, R. J. (1999). Analytic and bootstrap estimates of prediction errors in claims
    reserving. Insurance: Mathematics and Economics 25.

    Examples
    --------
    >>> import glmboot as gb
    >>> fit = gb.fit_glm(gb.datasets.load("taylor_ashe"))
    >>> round(fit.total_reserve), round(fit.phi)
    (18680856, 52601)
    """
    specification = Specification(formula, power, offset, exclude, exclude_diagonals, phi_groups, covariates, weights)
    with one_blas_thread():
        return _issued(_solved_by(solver, glm_from(ResidualSpace(solve_means(triangle, specification)))))


def fit_gee(
    triangle: Triangle,
    structure: CorrelationLike | CovStructLike = "calendar",
    *,
    method: RhoMethod = "reml",
    prior: PriorLike = None,
    formula: str = DEFAULT_FORMULA,
    power: float = 1.0,
    offset: bool | Table | None = None,
    weights: Table | None = None,
    exclude: CellLabels = (),
    exclude_diagonals: Iterable[Label] = (),
    phi_groups: PhiGroups | None = None,
    covariates: Covariates | None = None,
    solver: Solver | None = None,
    **unknown: NoReturn,
) -> Fit:
    r"""Fit the model of ``fit_glm`` by generalised estimating equations, with correlated cells.

    The correlation matrix :math:`R` and :math:`\phi` come from the Pearson residuals :math:`r_0` of the independent
    fit, whose hat matrix is :math:`H`. The means are then solved under that correlation:

    .. math::

        \phi = \frac{r_0' r_0}{\operatorname{tr}((I - H) R)}, \qquad
        X' \operatorname{diag}(m^{1 - p/2}) \, R^{-1} r = 0.

    Parameters
    ----------
    triangle : Triangle
        The amounts to fit.
    structure : str, Structure, RhoEstimate, matrix or statsmodels cov_struct
        A name such as "ar1", "calendar" or "calendar_decay+ar1" is estimated, as is whatever a structure leaves
        open. A structure that has its values, such as ``AR1(0.3)``, an estimate and a matrix are held fixed. One of
        statsmodels' ``cov_struct`` objects is estimated by its own rule, with the origins as clusters.
    method : {"reml", "moment", "pairwise"}
        How rho is estimated. The textbook moment estimator and geepack's pairwise one are biased downward.
    prior : str, RhoEstimate, (mean, sd) or dict, optional
        Shrink this triangle's estimate toward a pooled one, as in ``estimate_rho``.
    formula, power, offset, weights, exclude, exclude_diagonals, phi_groups, covariates, solver
        The mean and variance model and its solver, as in ``fit_glm``.
    **unknown
        Any other option is an ``InputError``.

    Returns
    -------
    Fit
        Its ``reserve`` is the sum of the future means; ``conditional()`` adds what the residuals imply.

    References
    ----------
    Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear models. Biometrika 73.

    Hudecová, Š. and Pešta, M. (2013). Modeling dependencies in claims reserving with GEE. Insurance: Mathematics and
    Economics 53.

    Examples
    --------
    >>> import glmboot as gb
    >>> round(gb.fit_gee(gb.datasets.load("taylor_ashe"), gb.AR1(-0.3771355)).total_reserve)
    18366906
    """
    check_choice("method", method, get_args(RhoMethod))
    Specification.check_options(unknown)
    specification = Specification(formula, power, offset, exclude, exclude_diagonals, phi_groups, covariates, weights)
    if not is_cov_struct(structure):
        as_structure(structure, check_triangle(triangle), "structure")  # type: ignore[arg-type]
    with one_blas_thread():
        space = ResidualSpace(solve_means(triangle, specification))
        return _issued(_solved_by(solver, fit_structure(space, structure, method=method, prior=prior)))


def _solved_by(solver: str | None, fit: Fit) -> Fit:
    """The fit with statsmodels' coefficients, or with the reason that it keeps those of glmboot's own solver."""
    if solver is not None and check_choice("solver", solver, ("statsmodels", "glmboot")) == "glmboot":
        return replace(fit, solver_reason="It was asked for.")
    try:
        if obstacle := obstacle_to_statsmodels(fit.solution.means):
            raise FitError(obstacle, remedy="Use solver='glmboot'.")
        if fit.working_strength < 1:
            raise FitError("The equations had to be weakened.", remedy="Use solver='glmboot', or a smaller rho.")
        if solver is None and len(fit.solution.means.cells) > _MOST_CELLS_FOR_STATSMODELS:
            return replace(fit, solver_reason=f"It is much quicker above {_MOST_CELLS_FOR_STATSMODELS:,} cells.")
        from glmboot.models.glm.statsmodels_fits import run

        found = run(fit.solution, fit.kind)
    except FitError as error:
        if solver is not None:
            raise
        return replace(fit, solver_reason=error.cause)
    reason = "It is the default." if solver is None else "It was asked for."
    return replace(fit, solver="statsmodels", solver_reason=reason, _statsmodels_run=found)


def _issued(fit: Fit) -> Fit:
    """The triangle's own warnings were issued when it was read, and are only kept."""
    issue(fit.warnings)
    return replace(fit, warnings=(*fit.triangle.warnings, *fit.warnings))


def fit_structure(space: ResidualSpace, correlation: Any, *, method: str = "reml", prior: PriorLike = None) -> Fit:
    """The GEE under anything that ``fit_gee`` takes, by glmboot's own solver, with its warnings not yet issued."""
    if not is_cov_struct(correlation):
        return gee_from(space, *settle_correlation(space, correlation, method=method, prior=prior))
    if method != "reml" or prior is not None:
        cause = "A statsmodels cov_struct is estimated by its own rule, and takes no method or prior."
        raise InputError(cause, remedy="Leave them out, or give the structure by name.", argument="structure")
    from glmboot.models.glm.cov_structs import fit_rule

    space.require_residuals()
    rule = fit_rule(space.means, correlation)
    fit = gee_from(space, rule.structure, None)
    return replace(fit, cov_struct=rule.cov_struct, warnings=(*fit.warnings, *rule.notes))


def settle_correlation(
    space: ResidualSpace, correlation: CorrelationLike, *, method: str = "reml", prior: PriorLike = None
) -> tuple[Structure, RhoEstimate | None]:
    """The structure with its values, and the estimate that gave them if there is one."""
    structure = as_structure(correlation, space.means.triangle)
    if structure.free_parameters:
        correlation = estimate_from((space,), structure, method=method, prior=prior)
    elif prior is not None:
        cause = f"A prior cannot move {structure!r}, which is fixed."
        raise InputError(cause, remedy="Give the structure by name.", argument="prior")
    return (correlation.structure, correlation) if isinstance(correlation, RhoEstimate) else (structure, None)


def glm_from(space: ResidualSpace) -> Fit:
    phi, column_phi = space.phi()
    solution = Solution(space.means, space, column_phi, Independence())
    return Fit("GLM", phi, Independence(), None, solution, notes_on_means(space.means, phi))


def gee_from(space: ResidualSpace, structure: Structure, estimate: RhoEstimate | None) -> Fit:
    phi, column_phi = space.phi(space.means.operator(structure))
    means, strength, notes = solve_correlated(space, structure)
    notes = [*notes_on_means(means, phi), *notes_on_correlation(means.triangle, structure, estimate), *notes]
    solution = Solution(means, space, column_phi, structure, strength)
    return Fit("GEE", phi, structure, estimate, solution, tuple(notes), strength)
