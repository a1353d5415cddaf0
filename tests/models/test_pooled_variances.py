"""The variances and likelihoods that estimates of rho and of the power rest on, against their formulas."""

from types import SimpleNamespace

import numpy as np
import oracles
import pytest
from scipy import stats

import glmboot as gb
from glmboot.models.rho import plausible, power, skew
from glmboot.models.rho.evidence import Evidence


@pytest.mark.parametrize(("apart", "n"), [(0.3, 12), (0.01, 12), (0.3, 8)])
def test_ten_or_more_triangles_that_disagree_on_the_power_get_the_interval_of_a_mean(apart, n):
    """Each has a normal likelihood with an sd of 0.1 about its own peak."""
    peaks = 1.5 + apart * np.resize([-1, 1], n)
    estimate = power.PowerEstimate(stats.norm.logpdf(np.linspace(0, 3, 13), peaks[:, None], 0.1), 0.9)
    sd = max(peaks.std(ddof=1), 0.1) if n >= 10 else 0.1
    assert estimate.interval == pytest.approx(stats.norm.interval(0.9, 1.5, sd / np.sqrt(n)), abs=0.001)


def test_the_correction_draws_its_cells_at_the_phi_of_the_correlated_model(taylor_ashe):
    space, shapes = gb.fit_glm(taylor_ashe, solver="glmboot").solution.space, []

    def nearly_normal(normals, shape):
        shapes.append(shape)
        return shape + 0.1 * np.sqrt(shape) * normals

    normals = np.random.default_rng(0).standard_normal((55, 2))
    with np.errstate(all="ignore"):
        triangle = skew.SimulatedTriangle(space, Evidence.of(space), normals, nearly_normal)
        triangle.gradients(gb.AR1(0.5).matrix(space.means.members))
    dense = oracles.DenseModel(taylor_ashe.incremental_values)
    np.testing.assert_allclose(shapes[0][:, 0], dense.means().ravel()[dense.seen] / dense.phi(oracles.ar1(0.5)))


def test_the_correction_fits_a_partial_diagonal_for_its_part_of_the_period():
    increments = oracles.random_increments(6, 6, 0)
    space = gb.fit_glm(gb.Triangle(increments, cumulative=False, latest_fraction=0.4), solver="glmboot").solution.space
    multiples = np.random.default_rng(0).gamma(9, 1 / 9, (21, 1))
    with np.errstate(all="ignore"):
        triangle = skew.SimulatedTriangle(space, Evidence.of(space), multiples, lambda normals, shape: normals * shape)
        refits = triangle.refits(triangle.means, triangle.phi, multiples, triangle.left[:, None])
    drawn, past = increments.to_numpy(copy=True), increments.notna().to_numpy()
    drawn[past] = (triangle.means * multiples)[:, 0]
    share = 1 - 0.6 * np.eye(6)[::-1]
    np.testing.assert_allclose(refits.means[:, 0], (oracles.DenseModel(drawn, share=share).means() * share)[past])


def test_importance_sampling_of_three_parameters_has_the_spread_of_a_normal_likelihood():
    centre, sds, names = np.array([0.1, -0.2, 0.3]), np.array([0.15, 0.2, 0.25]), "abc"
    profile = SimpleNamespace(
        bounds=dict.fromkeys(names, (-9, 9)),
        best=dict(zip(names, centre, strict=True)),
        prior={},
        allows=lambda point: True,
        loglike=lambda point: -(((point - centre) / sds) ** 2).sum() / 2,
    )
    points, probabilities = plausible.from_likelihood(profile)
    # The squared distance is chi-squared on 3 degrees, and the margin is three standard errors of 100 points.
    assert probabilities @ (((points - centre) / sds) ** 2).sum(axis=1) == pytest.approx(3, abs=3 * np.sqrt(6 / 100))


def test_the_power_s_likelihood_is_of_the_residuals_where_the_design_has_no_constant(taylor_ashe):
    x = np.log(np.linspace(9e5, 2e5, 10)) * np.ones((10, 1))
    model, seen = {"formula": "0 + x", "covariates": {"x": x}}, taylor_ashe.observed
    means = gb.fit_glm(taylor_ashe, solver="glmboot", **model).fitted.to_numpy()[seen]

    def loglike(p):
        weighted = x[seen] * means ** (1 - p / 2)
        residuals = (taylor_ashe.incremental_values[seen] - means) / means ** (p / 2)
        squares = residuals @ residuals - (weighted @ residuals) ** 2 / (weighted @ weighted)
        return -(p * np.log(means).sum() + np.log(weighted @ weighted) + 54 * np.log(squares)) / 2

    profile = gb.estimate_power(taylor_ashe, **model).profile()
    assert profile[2.0] - profile[1.0] == pytest.approx(loglike(2) - loglike(1), abs=1e-6)


def test_the_correction_of_an_ordinary_pool_settles(taylor_ashe):
    squares = gb.simulate_triangles(gb.fit_glm(taylor_ashe, solver="glmboot"), correlation=gb.AR1(0.3), n=3, rng=0)
    estimate = gb.estimate_rho([oracles.upper(each) for each in squares], "ar1")
    assert estimate.identified and not estimate.warnings
