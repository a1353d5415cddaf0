"""Inner numbers of the fits, each against its own formula."""

import numpy as np
import oracles
import pytest
from scipy import integrate

import glmboot as gb
from glmboot.estimators.refitting import Refitter
from glmboot.models.glm.correlated_means import ran_away
from glmboot.models.glm.solution import unit_deviance
from glmboot.models.means import equations
from glmboot.models.means.equations import _Attempt
from glmboot.models.means.sweeps import Secants


def weighted_design(fit, dense):
    means = fit.fitted.to_numpy().ravel()[dense.seen]
    return np.column_stack([np.ones(len(means)), dense.x[:, 1:]]) * np.sqrt(means)[:, None]


@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_deviance_is_twice_the_integral_of_the_quasi_score(power, sign):
    for amount in (0.4, 7.0):
        expected = 2 * integrate.quad(lambda t, y=amount: (y - t) / t**power, 3.0, amount)[0]
        assert unit_deviance(np.array([sign * amount]), np.array([sign * 3.0]), power)[0] == pytest.approx(expected)
    at_zero, beyond = unit_deviance(sign * np.array([0.0, -2.0]), np.full(2, sign * 3.0), power)
    assert at_zero == pytest.approx(2 if power == 2 else 2 * 3 ** (2 - power) / (2 - power))
    assert beyond - at_zero == pytest.approx((5**2 - 3**2) / 3**power)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reserve_runs_away_only_beyond_both_three_errors_and_a_factor_of_two(sign):
    reserves = sign * np.array([199.0, 201, 51, 49, -10])
    assert ran_away(reserves, sign * 100.0, 1.0).tolist() == [False, True, False, True, True]
    assert ran_away(sign * np.array([249.0, 251]), sign * 100.0, 50.0).tolist() == [False, True]


def test_a_weakened_fit_solves_the_weakened_equations_and_keeps_the_whole_correlation_in_its_errors():
    rows = [[900, 500, 0, 300, 1], [100, 10, 400, 0], [500, 900, 2], [700, 0], [1]]
    triangle = gb.Triangle(rows, cumulative=False, zeros="observed")
    fit, dense = gb.fit_gee(triangle, gb.AR1(0.9)), oracles.DenseModel(triangle.incremental_values)
    design, matrix, strength = weighted_design(fit, dense), dense.matrix(oracles.ar1(0.9)), fit.working_strength
    working = strength * np.linalg.inv(matrix) + (1 - strength) * np.eye(15)
    assert 0 < strength < 1
    np.testing.assert_allclose(design.T @ working @ fit.residuals.to_numpy()[triangle.observed], 0, atol=1e-6)
    gain = np.linalg.solve(design.T @ working @ design, design.T @ working)
    np.testing.assert_allclose(fit.covariance, fit.phi * gain @ matrix @ gain.T, rtol=1e-6)


def test_leverage_and_standardised_residuals_of_a_gee(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, gb.Calendar(0.4), phi_groups=[[1, 2, 3]])
    dense = oracles.DenseModel(taylor_ashe.incremental_values)
    design, matrix = weighted_design(fit, dense), dense.matrix(oracles.calendar(0.4))
    whitened = np.linalg.solve(matrix, design)
    hat = design @ np.linalg.solve(design.T @ whitened, whitened.T)
    scale, left = np.sqrt(fit.phi_by_development.to_numpy()[dense.column[dense.seen]]), np.eye(55) - hat
    variance, table = np.diag(left @ (scale[:, None] * matrix * scale) @ left.T), fit.diagnostics().to_frame()
    free = np.delete(np.arange(55), [9, 54])
    np.testing.assert_allclose(table["leverage"], np.diag(hat)[free], rtol=1e-6)
    np.testing.assert_allclose(table["standardised"], table["pearson"] / np.sqrt(variance[free]), rtol=1e-6)


def test_each_groups_phi_is_its_squared_residuals_over_their_expectation(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, gb.AR1(0.4), phi_groups=[[1, 2, 3]])
    glm, dense = gb.fit_glm(taylor_ashe), oracles.DenseModel(taylor_ashe.incremental_values)
    left = np.eye(55) - (design := weighted_design(glm, dense)) @ np.linalg.pinv(design)
    expected, squares = np.diag(left @ dense.matrix(oracles.ar1(0.4)) @ left), glm.residuals.to_numpy().ravel() ** 2
    for development, group in ((1, dense.column[dense.seen] < 3), (10, dense.column[dense.seen] >= 3)):
        assert fit.phi_by_development[development] == pytest.approx(
            squares[dense.seen][group].sum() / expected[group].sum()
        )


def test_the_criteria_of_a_gee(taylor_ashe):
    glm, fit = gb.fit_glm(taylor_ashe), gb.fit_gee(taylor_ashe, "ar1")
    dense, row = oracles.DenseModel(taylor_ashe.incremental_values), gb.compare([fit], n_sims=0).iloc[0]
    design, loglike = weighted_design(fit, dense), dense.restricted_loglike(oracles.ar1(fit.rho))
    cic = np.trace(design.T @ design @ fit.covariance.to_numpy()) / glm.phi
    assert (row["aic"], row["cic"], row["qic"]) == pytest.approx(
        (2 - 2 * loglike, cic, fit.deviance / glm.phi + 2 * cic)
    )


def test_amounts_that_cancel_stay_in_their_origins_totals_under_a_faint_correlation(taylor_ashe):
    values = taylor_ashe.incremental_values.copy()
    values[:2, 8] = [90_000, -90_000]
    triangle = taylor_ashe.with_values(values, cumulative=False)
    expected = oracles.chain_ladder_reserves(triangle.cumulative_values)
    np.testing.assert_allclose(gb.fit_gee(triangle, gb.AR1(1e-9)).reserve, expected, rtol=1e-7)


@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize("gap", [False, True])
def test_newtons_method_needs_only_a_few_steps(taylor_ashe, power, gap, monkeypatch):
    """A wrong derivative would still reach the root, but no longer with the error squared at each step."""
    values = taylor_ashe.cumulative_values.copy()
    values[2, 3] = np.nan if gap else values[2, 3]
    weights = np.random.default_rng(0).uniform(0.5, 2, (10, 10))
    fit = gb.fit_gee(taylor_ashe.with_values(values, cumulative=True), gb.AR1(0.5), power=power, weights=weights)
    means, start = fit.solution.means, fit.solution.space.means.square.ravel()
    monkeypatch.setattr(equations, "_CORRELATED", (_Attempt(newton=True, iterations=5),))
    assert means.equations.solve(means.targets[:, None], start, means.operator(fit.structure))[1].all()


def test_the_secant_solver_settles_ordinary_draws_by_itself(taylor_ashe):
    refit = Refitter(gb.fit_gee(taylor_ashe, gb.AR1(0.5)))
    amounts = refit.means.fitted[:, None] * np.random.default_rng(0).gamma(25, 1 / 25, (55, 20))
    assert Secants(refit.means, refit.working).solve(amounts, refit(amounts, False)[0], 1e-7)[1].all()
