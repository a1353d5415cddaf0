"""Each way in which a test between fits finds its p-value, against the law that it stands for."""

import numpy as np
import oracles
import pytest
from scipy import linalg, stats

import glmboot as gb
from glmboot.models.rho import significance


def simulated(size, structure, seed=0):
    fit = gb.fit_glm(gb.Triangle(oracles.random_increments(size, size, 0), cumulative=False), solver="glmboot")
    return oracles.upper(gb.simulate_triangles(fit, correlation=structure, n=1, rng=seed)[0])


def between(triangle, smaller, larger):
    return gb.anova(*(gb.fit_gee(triangle, each, solver="glmboot") for each in (smaller, larger)))


def test_an_estimate_that_is_the_null_has_no_statistic_and_a_p_value_of_one():
    estimate = gb.estimate_rho(triangle := simulated(8, gb.AR1(0.3)), "ar1")
    test = between(triangle, gb.AR1(estimate.rho), "ar1")
    assert test.statistic == pytest.approx(0, abs=1e-6) and test.p_value > 0.9


def test_overwhelming_evidence_has_the_least_p_value_that_999_simulations_could_give():
    test = between(simulated(20, gb.Calendar(0.9)), "independence", "calendar")
    assert test.statistic > 60 and test.p_value == 1 / 1000


@pytest.mark.parametrize(
    ("smaller", "larger", "weights"),
    [
        ("independence", "ar1", {1: 1.0}),
        ("independence", "calendar", {1: 0.5}),
        ("ar1", "calendar+ar1", {1: 0.5}),
        ("independence", gb.Toeplitz(3), {3: 1.0}),
    ],
)
def test_with_much_data_the_law_is_chi_squared_and_a_mixture_on_a_boundary(smaller, larger, weights, monkeypatch):
    monkeypatch.setattr(significance, "ASYMPTOTIC_DF", 10)
    monkeypatch.setattr(significance, "_ASYMPTOTIC_DF_OF_MANY_PARAMETERS", 10)
    test = between(simulated(9, gb.Calendar(0.4)), smaller, larger)
    assert test.statistic > 0
    assert test.p_value == pytest.approx(sum(w * stats.chi2.sf(test.statistic, df) for df, w in weights.items()))


def test_two_parameters_against_none_are_simulated_however_much_data_there_is(monkeypatch):
    triangle = simulated(9, gb.Calendar(0.2))
    simulation = between(triangle, "independence", "calendar+ar1").p_value
    monkeypatch.setattr(significance, "ASYMPTOTIC_DF", 10)
    monkeypatch.setattr(significance, "_ASYMPTOTIC_DF_OF_MANY_PARAMETERS", 10)
    assert between(triangle, "independence", "calendar+ar1").p_value == simulation == np.round(simulation, 3)


def test_a_prior_that_pins_rho_away_from_zero_gives_the_f_law_of_that_rho(taylor_ashe):
    def p_value(structure, **options):
        formulas = "development", "origin + development"
        fits = (gb.fit_gee(taylor_ashe, structure, formula=each, solver="glmboot", **options) for each in formulas)
        return gb.anova(*fits).p_value

    tried = significance.lattice(gb.estimate_rho(taylor_ashe, "ar1").likelihood)
    rho = min(each.rho for each in tried if each.rho > 0.4)
    # The margin is three standard errors of 999 draws.
    assert p_value("ar1", prior=(rho, 0.001)) == pytest.approx(p_value(gb.AR1(rho)), abs=0.045)


def test_with_rho_estimated_the_p_value_is_that_of_estimating_it_again_in_each_draw():
    triangle = simulated(6, gb.AR1(0.3))
    formulas = "development", "origin + development"
    small, large = (gb.fit_gee(triangle, "ar1", formula=each, solver="glmboot") for each in formulas)
    rows, columns = np.nonzero(triangle.observed)
    root = np.sqrt(small.fitted.to_numpy()[rows, columns])[:, None]
    designs = np.eye(6)[columns], np.hstack([np.eye(6)[columns], np.eye(6)[rows, 1:]])
    tried = significance.lattice(gb.estimate_rho(triangle, "ar1").likelihood)
    matrices = [oracles.ar1(each.rho)(rows, columns) for each in tried]

    def squares_and_deviances(design, residuals):
        """Each as (rhos, draws), from the error contrasts."""
        contrasts = linalg.null_space((design * root).T)
        free, covariances = contrasts.T @ residuals, np.array([contrasts.T @ each @ contrasts for each in matrices])
        squares = (free * (np.linalg.inv(covariances) @ free)).sum(axis=1)
        return squares, np.linalg.slogdet(covariances)[1][:, None] + len(free) * np.log(squares)

    observed = triangle.incremental_values[rows, columns, None] / root - root
    null = matrices[squares_and_deviances(designs[0], observed)[1].argmin()]
    draws = np.hstack([observed, np.linalg.cholesky(null) @ np.random.default_rng(1).standard_normal((21, 10_000))])
    (smaller, _), (larger, deviances) = (squares_and_deviances(each, draws) for each in designs)
    ratios = np.take_along_axis(smaller / larger, deviances.argmin(axis=0)[None], axis=0)[0]
    expected = (ratios >= ratios[0]).mean()
    assert gb.anova(small, large).p_value == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / 999))
