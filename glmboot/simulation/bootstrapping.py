"""The bootstrap of a fitted triangle."""

from __future__ import annotations

from functools import partial

from glmboot._core.checks import check_count
from glmboot._core.notes import issue, merged
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Seed
from glmboot.correlation import CorrelationLike
from glmboot.errors import GlmbootError, InputError
from glmboot.estimators.base import without
from glmboot.estimators.composite import EstimatorLike
from glmboot.models import Fit
from glmboot.results.distribution import ReserveDistribution
from glmboot.simulation.engine import Engine
from glmboot.simulation.incurred import Incurred, Pair
from glmboot.simulation.noise import DistributionLike
from glmboot.simulation.plan import Adjustment, Method, Uncertainty, make_plan
from glmboot.simulation.recording import distributions_of


def bootstrap(
    fit: Fit,
    n_sims: int = 10_000,
    *,
    rng: Seed = None,
    method: Method = "residual",
    distribution: DistributionLike = "gamma",
    adjustment: Adjustment = "df",
    correlation: CorrelationLike | None = None,
    estimator: EstimatorLike | None = None,
    process: bool = True,
    uncertainty: Uncertainty | None = None,
    conditional: bool | None = None,
    copula_df: float | None = None,
    incurred: Incurred | None = None,
    workers: int | None = None,
) -> ReserveDistribution:
    """Simulate the reserve: draw a pseudo-triangle, re-estimate it, and draw the future around its projection.

    A pseudo-triangle is ``m + r * sqrt(phi * abs(m) ** power)``, with the fitted means m and noise r of unit variance.
    Correlated noise comes from a Gaussian copula with the matrix R. Given the past, each draw's future has the means
    ``m* + s R_fo inverse(R_oo) r*`` and the correlation ``R_ff - R_fo inverse(R_oo) R_of``, where m* are the draw's
    own means, r* the real triangle's residuals about them, s the future cells' standard deviations, and o and f the
    observed and the future cells.

    Parameters
    ----------
    fit : Fit
        From ``fit_glm`` or ``fit_gee``. It gives the means, phi and the correlation.
    n_sims : int
        The number of draws.
    rng : int, SeedSequence or Generator, optional
        One seed gives the same draws on any number of threads.
    method : {"residual", "parametric"}
        Whether the pseudo-past comes from the Pearson residuals or from ``distribution``.
    distribution : {"gamma", "odp", "lognormal", "normal"} or Noise
        Of each future cell, and of each past cell in the parametric method.
    adjustment : {"df", "hat"}
        Scale the residuals for the degrees of freedom, or each for its own leverage.
    correlation : str, Structure, RhoEstimate or matrix, optional
        Replaces the fit's correlation, in the draws and in a GEE's equations, and leaves its means and phi. A name
        is estimated from the residuals.
    estimator : Estimator or function, optional
        Applied to every pseudo-triangle. The draws centre on its estimate for the real one, plus what the past
        implies if they are conditional. By default the fit's own equations: to first order in conditional draws, and
        otherwise as the chain ladder (for a GEE, after one linear step) or, for other models, as ``Refit()``.
    process : bool
        False leaves only the estimation error.
    uncertainty : {"rho", "phi", "both"}, optional
        Draw these for each simulation from their own likelihood. "rho" draws all of the structure's parameters; for a
        pooled estimate, from their spread among the triangles.
    conditional : bool, optional
        Whether the future is drawn given the past. If not, the two are independent of one another, which is Clark and
        Ding's method and overstates the error when the correlation is real. By default True for a GEE's own
        correlation, and False for one given by ``correlation``. Without correlation it changes nothing.
    copula_df : float, optional
        The degrees of freedom, at least 1, of a t copula in place of the Gaussian one. Each cell keeps its
        distribution, and large errors come together: all the normals of a draw are scaled by one random factor.
    incurred : Incurred, optional
        Draw the incurred triangle together with this paid one, and weight the two by origin. Every option but
        ``estimator`` applies to both.
    workers : int, optional
        Threads. By default one for each core, up to 8.

    Returns
    -------
    ReserveDistribution
        The draws by origin and by calendar period, with the settings and warnings.

    References
    ----------
    England, P. D. and Verrall, R. J. (1999). Analytic and bootstrap estimates of prediction errors in claims
    reserving. *Insurance: Mathematics and Economics*, 25, 281-293.

    Clark, D. R., Ding, H. and Zhou, L. (2022). Making bootstrap reserve ranges more realistic. *CAS E-Forum*, Summer.

    Examples
    --------
    >>> import glmboot as gb
    >>> triangle = gb.datasets.load("taylor_ashe")
    >>> round(gb.bootstrap(gb.fit_glm(triangle), rng=1).sd / 1e6)
    3
    >>> gee = gb.fit_gee(triangle, gb.Calendar(0.41, decay=0.9))
    >>> round(gb.bootstrap(gee, rng=1).sd / 1e6), round(gb.bootstrap(gee, conditional=False, rng=1).sd / 1e6)
    (5, 8)
    """
    n_sims, seed = check_count("n_sims", n_sims, 2), seed_sequence(rng)
    planned = partial(
        make_plan,
        method=method,
        distribution=distribution,
        adjustment=adjustment,
        correlation=correlation,
        process=process,
        uncertainty=uncertainty,
        conditional=conditional,
        copula_df=copula_df,
    )
    plan = planned(fit, estimator=estimator)
    if incurred is None:
        (result,) = distributions_of(Engine([plan], n_sims, seed, workers))
        issue(without(result.warnings, fit.warnings))
    elif isinstance(incurred, Incurred):
        try:
            other = planned(incurred.fit, estimator=incurred.estimator)
        except GlmbootError as error:
            raise type(error)(f"For the incurred triangle: {error.cause}", remedy=error.remedy) from error
        pair, share = Pair((plan, other), n_sims, seed, workers, incurred.between), incurred.paid_share
        result = pair.weighted(incurred.weights, pair.observed_share() if isinstance(share, str) else share)
        sides = {"paid": pair.paid.warnings, "incurred": pair.incurred.warnings}
        new = {name: without(sides[name], own.warnings) for name, own in (("paid", fit), ("incurred", incurred.fit))}
        issue([*without(result.warnings, merged(sides)), *merged(new)])
    else:
        cause = f"incurred is a {type(incurred).__name__}."
        raise InputError(cause, remedy="Write incurred=Incurred(fit_glm(triangle), weight).", argument="incurred")
    return result
