"""Tests between two fits of which one is a special case of the other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from glmboot._core.seeds import seed_sequence
from glmboot._core.threads import one_blas_thread
from glmboot._core.types import Seed
from glmboot.correlation import Cells, Structure
from glmboot.correlation.operators import IDENTITY
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import InputError
from glmboot.models.glm.fit import Fit
from glmboot.models.glm.inference import require_phi
from glmboot.models.glm.score_test import score, simulated_p_value
from glmboot.models.glm.solution import Solution
from glmboot.models.means.design import build_design, independent_columns
from glmboot.models.means.means import Means
from glmboot.models.rho.estimate import RhoEstimate
from glmboot.models.rho.groups import RhoEstimates, difference_test
from glmboot.models.rho.profile import Profile
from glmboot.models.rho.significance import ASYMPTOTIC_DF, nested_test


@dataclass(frozen=True, repr=False)
class NestedTest(Displayed, Exported):
    """The result of ``anova``.

    Attributes
    ----------
    statistic : float
        F for nested means, and twice the gain in restricted log-likelihood for nested structures.
    df : int
        How many more parameters the larger fit has.
    p_value : float
    df_resid : int
        The larger fit's residual degrees of freedom, which are the second ones of an F.
    test : str
        Which test was made.
    smaller, larger : str
        The two formulas, or the two structures.
    """

    statistic: float
    df: int
    p_value: float
    df_resid: int
    test: str
    smaller: str
    larger: str

    def to_frame(self) -> pd.DataFrame:
        """The test as one row."""
        row = {name: getattr(self, name) for name in ("statistic", "df", "df_resid", "p_value")}
        return pd.DataFrame(
            [row], pd.MultiIndex.from_tuples([(self.smaller, self.larger)], names=["smaller", "larger"])
        )

    def _summary(self) -> Summary:
        return Summary(self.test, {}, {"": self.to_frame()})


def anova(smaller: Fit | RhoEstimate, larger: Fit | RhoEstimates, *, rng: Seed = 0) -> NestedTest:
    r"""Test a fit against a larger one, which has more terms in its means or more parameters in its correlation.

    Nested means of independent cells get the F test of their quasi-deviances :math:`D`, where the larger fit has
    :math:`q` more parameters and the Pearson dispersion :math:`\phi`:

    .. math:: F = \frac{D_\text{smaller} - D_\text{larger}}{q \, \phi}.

    The deviance does not apply under correlation, phi groups, negative amounts or zero means. There the score test
    takes its place: the numerator is what the extra terms explain of the smaller fit's residuals by generalised
    least squares, under the larger fit's correlation. If that was estimated, the p-value is simulated to allow
    for it. Nested structures on the same means get the restricted likelihood-ratio test, also with a simulated
    p-value, because a correlation of zero can lie on a boundary.

    A pooled estimate of rho, and the estimates by group of the same triangles, test whether rho differs between the
    groups.

    Parameters
    ----------
    smaller, larger : Fit, or results of estimate_rho
        Fits of the same cells, with the same power and phi groups, that differ in their means or in their structure.
        Or a pooled estimate, and one made with ``by``.
    rng : int, SeedSequence or Generator
        Seeds a simulated p-value, which comes from 999 draws.

    Returns
    -------
    NestedTest
        It has ``statistic``, ``df`` and ``p_value``, and names the ``test``.

    Raises
    ------
    InputError
        If the fits are not of the same cells, or not nested.

    References
    ----------
    McCullagh, P. and Nelder, J. A. (1989). Generalized Linear Models, second edition. Chapman and Hall.

    Examples
    --------
    >>> import glmboot as gb
    >>> triangle = gb.datasets.load("taylor_ashe")
    >>> test = gb.anova(gb.fit_glm(triangle, "development"), gb.fit_glm(triangle))
    >>> test.df, round(test.statistic, 2), round(test.p_value, 2)
    (9, 1.21, 0.32)
    >>> gb.anova(gb.fit_glm(triangle), gb.fit_gee(triangle, "ar1")).p_value > 0.05
    True
    """
    generator = np.random.default_rng(seed_sequence(rng))
    if isinstance(smaller, (RhoEstimate, RhoEstimates)) or isinstance(larger, (RhoEstimate, RhoEstimates)):
        statistic, df, p_value, df_resid, pooled, by_group = difference_test(smaller, larger, generator)
        test = "Score test of equal correlation in the groups, by company"
        return NestedTest(statistic, df, p_value, df_resid, test, pooled, by_group)
    _check_comparable(smaller, larger)
    require_phi(larger.solution)
    with one_blas_thread():
        extra, same_family = _extra_columns(smaller, larger), _family(smaller) == _family(larger)
        if not extra.shape[1]:
            if same_family:
                remedy = (
                    "Give the larger one a term that the others do not determine. Levels for origin and development "
                    "absorb a straight calendar trend, so test that against a formula without one of them."
                )
                raise InputError("The two fits are the same model.", remedy=remedy)
            first, second = (fit.rho_estimate or fit.structure for fit in (smaller, larger))
            statistic, df, p_value = nested_test(larger.solution.space, first, second, rng=rng)
            test = "Pairwise" if "values" in _family(larger).free_parameters else "Restricted likelihood-ratio"
            names = (_described(_family(fit)) for fit in (smaller, larger))
            return NestedTest(float(statistic), df, p_value, larger.df_resid, f"{test} test of structures", *names)
        if not same_family and smaller.structure != larger.structure:
            raise InputError(
                f"The fits differ both in their means and in their correlation, {smaller.structure!r} against "
                f"{larger.structure!r}.",
                remedy="Test one at a time: give both the same structure, or the same formula.",
            )
        return _test_of_means(smaller, larger, extra, generator)


def _test_of_means(smaller: Fit, larger: Fit, extra: sparse.csr_array, rng: np.random.Generator) -> NestedTest:
    small, df, rest, estimate = smaller.solution.means, extra.shape[1], larger.df_resid, larger.rho_estimate
    estimated = estimate is not None and estimate.n_triangles == 1 and rest <= ASYMPTOTIC_DF
    if not estimated and _has_deviance(smaller.solution, larger.solution):
        test, ratio = "F test of means, by quasi-deviance", max(smaller.deviance - larger.deviance, 0.0) / larger.phi
    else:
        test, ratio = "F test of means, by score", score(small, extra, larger.solution)
    p_value = float(special.fdtrc(df, rest, ratio / df))
    if estimate is not None and estimated:
        if "values" in estimate.family.free_parameters:
            test += ", with the estimated matrix taken as known"
        else:
            profile = Profile(estimate.evidence, estimate.family, estimate.given_prior)
            p_value = simulated_p_value(small, extra, larger.solution.column_phi, profile, rng)
            test += ", with a simulated p-value that allows for estimating the correlation"
    return NestedTest(ratio / df, df, p_value, rest, test, smaller.formula, larger.formula)


def _family(fit: Fit) -> Structure:
    """The structure without the values that this triangle gave it."""
    estimate = fit.rho_estimate
    return estimate.family if estimate is not None and estimate.n_triangles == 1 else fit.structure


def _described(family: Structure) -> str:
    """Its name and the values that it holds. The test estimates the others itself, whatever method the fit used."""
    held = [f"{name} {value:.3g}" for name, value in family.parameters.items() if value is not None]
    return ", ".join([family.name, *held])


def _check_comparable(smaller: Fit, larger: Fit) -> None:
    for argument, fit in (("smaller", smaller), ("larger", larger)):
        if not isinstance(fit, Fit):
            cause = f"{argument} is a {type(fit).__name__}."
            raise InputError(cause, remedy="Give the result of fit_glm or fit_gee.", argument=argument)

    def observations(means: Means) -> list[np.ndarray]:
        known, triangle = means.known, means.triangle
        return [known.used, known.last, known.amounts, triangle.calendar_periods, np.array(triangle.latest_fraction)]

    first, second = smaller.solution.means, larger.solution.means
    if not all(map(np.array_equal, observations(first), observations(second))):
        raise InputError("The fits are not of the same cells.", remedy="Fit one triangle, with the same exclusions.")
    if smaller.power != larger.power:
        cause = f"The fits have the variance powers {smaller.power:g} and {larger.power:g}, so they are not nested."
        raise InputError(cause, remedy="Give both the same power; estimate_power helps to choose it.")
    cells = Cells.of(first.triangle, first.known.used)
    if not np.array_equal(first.weights_of(cells), second.weights_of(cells)):
        raise InputError("The fits have different weights, so they are not nested.", remedy="Give both the same.")
    groups = [means.specification.phi_group_of_column(means.triangle) for means in (first, second)]
    if not np.array_equal(*(np.equal.outer(each, each) for each in groups)):
        raise InputError("The fits have different phi groups, so they are not nested.", remedy="Give both the same.")


def _beyond(small: Means, large: Means) -> sparse.csr_array | None:
    """The larger design's columns that add to the smaller one's on its fitted cells, or None if it is not nested.

    The larger fit may have left out a level whose mean is zero. That level is a parameter all the same.
    """
    active, own = small.equations.active, small.equations.x
    if not np.isin(large.equations.active, active).all():
        return None
    whole = large.equations.x
    if len(active) > len(large.equations.active):
        whole = build_design(large.specification, large.triangle, large.known, small.square.ravel() != 0).matrix[active]
    offset = sparse.csr_array(small.members.pick(small.offset - large.offset)[:, None])
    if independent_columns(sparse.csr_array(sparse.hstack([whole, own, offset])))[whole.shape[1] :].any():
        return None
    both = small.spans.add(sparse.csr_array(sparse.hstack([own, whole])))
    return whole[:, independent_columns(both)[own.shape[1] :]]


def _extra_columns(smaller: Fit, larger: Fit) -> sparse.csr_array:
    means = smaller.solution.means, larger.solution.means
    if (extra := _beyond(*means)) is not None:
        return extra
    remedy = "Compare them by the QIC of compare, and check that their offsets agree."
    raise InputError(
        f"The means {smaller.formula!r} are not a special case of {larger.formula!r}, so the fits are not nested.",
        remedy=remedy if _beyond(*means[::-1]) is None else "Give the smaller fit first.",
    )


def _has_deviance(smaller: Solution, larger: Solution) -> bool:
    """Whether each fit minimises the deviance, and the two sum it over the same observations."""
    means = larger.means
    return bool(
        means.operator(larger.structure) is IDENTITY
        and not np.ptp(larger.column_phi)
        and len(smaller.means.members) == len(means.members)
        and (means.known.amounts >= 0).all()
        and (not means.spans.any or (means.specification.power == 1 and not means.weighted))
        and (means.specification.power < 2 or means.amounts.all())
    )
