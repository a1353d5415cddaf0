"""Statsmodels gives the default fit, glmboot's own solver takes the rest, and the two agree."""

import io
import pickle

import numpy as np
import oracles
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.genmod import cov_struct as rules

import glmboot as gb
from glmboot import errors


def arrays(triangle):
    row, column = np.nonzero(triangle.observed)
    design = np.column_stack([np.ones(len(row)), np.eye(10)[row, 1:], np.eye(10)[column, 1:]])
    return triangle.incremental_values[row, column], design, row, column


def changed(triangle, cells, values, cumulative=False):
    square = (triangle.cumulative_values if cumulative else triangle.incremental_values).copy()
    square[cells] = values
    return triangle.with_values(square, cumulative=cumulative)


@pytest.fixture
def calls(monkeypatch):
    """The start and the result of each call of statsmodels' GLM.fit and GEE.fit."""
    seen = []

    def watch(model, position):
        original = model.fit

        def fit(self, *arguments, **options):
            start = np.array(arguments[position])
            seen.append((model.__name__, start, found := original(self, *arguments, **options)))
            return found

        monkeypatch.setattr(model, "fit", fit)

    watch(sm.GLM, 0), watch(sm.GEE, 2)
    return seen


def test_the_gee_starts_from_the_glm_and_gives_the_coefficients(taylor_ashe, calls):
    fit = gb.fit_gee(taylor_ashe, gb.Calendar(0.5))
    (_, glm_start, glm), (kind, gee_start, gee) = calls
    assert kind == "GEE" and np.array_equal(gee_start, glm.params)
    assert np.abs(glm_start - glm.params).max() > 0.05 < np.abs(gee_start - gee.params).max()
    assert fit.solver == "statsmodels" and "statsmodels" in repr(fit)
    assert np.array_equal(fit.coefficients, gee.params) and np.array_equal(fit.statsmodels_result.params, gee.params)
    np.testing.assert_allclose(fit.fitted.to_numpy()[taylor_ashe.observed], gee.fittedvalues, rtol=1e-13)
    assert len(calls) == 2


def test_glmboots_solver_and_the_inner_loops_leave_statsmodels_alone(taylor_ashe, calls):
    fit = gb.fit_gee(taylor_ashe, "ar1", solver="glmboot")
    gb.bootstrap(fit, 20, estimator=gb.Refit(), rng=1).one_year()
    gb.compare_structures(taylor_ashe, ["ar1"], n_sims=0)
    gb.calibrated_bootstrap(taylor_ashe, n_sims=20, rng=1)
    assert fit.solver == "glmboot" and not calls


@given(
    st.integers(0, 1000),
    st.sampled_from([gb.Independence(), gb.AR1(0.4), gb.Exchangeable(0.3), gb.Calendar(0.3), gb.Toeplitz(1, [0.3])]),
    st.sampled_from([1, 1.5, 2]),
    st.sampled_from([1e-4, 1, 1e8]),
)
def test_the_solvers_agree_in_any_unit(seed, structure, power, unit):
    triangle = gb.Triangle(unit * oracles.random_increments(7, 6, seed), cumulative=False)
    theirs, ours = (gb.fit_gee(triangle, structure, power=power, solver=each) for each in ("statsmodels", "glmboot"))
    np.testing.assert_allclose(theirs.to_frame(), ours.to_frame(), rtol=1e-7)
    np.testing.assert_allclose(theirs.statsmodels_result.cov_params(), ours.covariance, rtol=1e-6, atol=1e-10)


def test_a_seeds_draws_do_not_depend_on_the_solver(taylor_ashe):
    first, second = (gb.bootstrap(gb.fit_gee(taylor_ashe, "ar1", solver=x), 50, rng=1) for x in (None, "glmboot"))
    assert np.array_equal(first.total, second.total)


def test_glmboot_takes_what_statsmodels_cannot_and_says_why(taylor_ashe):
    rows = [[900, 500, 0, 300, 1], [100, 10, 400, 0], [500, 900, 2], [700, 0], [1]]
    cases = {
        "negative": (changed(taylor_ashe, (0, 9), -5.0), gb.AR1(0.2)),
        "running total": (changed(taylor_ashe, (2, 3), np.nan, cumulative=True), gb.AR1(0.2)),
        "cancel": (changed(taylor_ashe, np.s_[:2, 8], [7000.0, -7000.0]), gb.AR1(0.2)),
        "weakened": (gb.Triangle(rows, cumulative=False, zeros="observed"), gb.AR1(0.9)),
    }
    for reason, (triangle, structure) in cases.items():
        fit = gb.fit_gee(triangle, structure)
        assert fit.solver == "glmboot" and reason in fit.solver_reason and fit.solver_reason in repr(fit)
        with pytest.raises(errors.FitError, match=reason):
            gb.fit_gee(triangle, structure, solver="statsmodels")
    with pytest.raises(errors.InputError, match="solver="):
        gb.fit_glm(taylor_ashe, solver="R")


def test_a_run_that_stops_short_is_not_used(taylor_ashe, monkeypatch):
    monkeypatch.setattr("glmboot.models.glm.statsmodels_fits.MOST_ITERATIONS", 2)
    fit = gb.fit_glm(taylor_ashe)
    assert fit.solver == "glmboot" and "converge" in fit.solver_reason and round(fit.total_reserve) == 18_680_856


def test_a_large_triangle_goes_to_statsmodels_only_on_request():
    triangle = gb.Triangle(oracles.random_increments(45, 45, 1), cumulative=False)
    assert "1,000 cells" in gb.fit_glm(triangle).solver_reason
    assert gb.fit_glm(triangle, solver="statsmodels").solver == "statsmodels"


@pytest.mark.parametrize(
    "make",
    [
        rules.Independence,
        lambda: rules.Autoregressive(grid=True),
        lambda: rules.Stationary(2, grid=False),
    ],
)
def test_a_cov_struct_is_estimated_as_in_a_plain_call(make):
    triangle, rule = gb.datasets.load("taylor_ashe"), make()
    amounts, design, row, column = arrays(triangle)
    plain = sm.GEE(amounts, design, row, 1.0 * column, sm.families.Poisson(), make()).fit(ctol=1e-3)
    fit = pickle.loads(pickle.dumps(gb.fit_gee(triangle, rule)))
    np.testing.assert_allclose(fit.coefficients, plain.params, atol=1e-6)
    longest = plain.cov_struct.covariance_matrix(np.ones(10), 0)[0]
    np.testing.assert_allclose(fit.correlation_matrix().iloc[:10, :10], longest, atol=1e-6)
    assert not hasattr(rule, "model") and isinstance(fit.statsmodels_result.cov_struct, type(rule))
    assert fit.warnings == () and type(rule).__name__ in repr(fit)


def test_statsmodels_own_ar1_estimate_is_reproduced_and_bootstrapped(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, rules.Autoregressive(grid=True))
    assert (round(fit.rho, 4), round(fit.total_reserve)) == (-0.4528, 18_312_332)
    # Off the grid, its rule cannot go below zero.
    assert gb.fit_gee(taylor_ashe, rules.Autoregressive(grid=False)).rho == 0
    fixed = gb.fit_gee(taylor_ashe, gb.AR1(fit.rho))
    assert np.array_equal(*(gb.bootstrap(each, 50, rng=1).total for each in (fit, fixed)))


def test_a_users_own_cov_struct_gives_its_matrix(taylor_ashe):
    class Banded(rules.CovStruct):
        def update(self, params):
            self.dep_params = 0.25

        def covariance_matrix(self, means, index):
            beside = np.eye(len(means), k=1) + np.eye(len(means), k=-1)
            return np.sqrt(np.outer(means, means)) * (np.eye(len(means)) + (self.dep_params or 0) * beside), False

    fit, same = (gb.fit_gee(taylor_ashe, each) for each in (Banded(), gb.Toeplitz(1, [0.25])))
    np.testing.assert_allclose(fit.to_frame(), same.to_frame())


def test_a_cov_struct_that_fails_names_the_remedy(taylor_ashe):
    for rule, cause in ((rules.Exchangeable(), "not positive definite"), (rules.Unstructured(), "cannot be estimated")):
        with pytest.raises(errors.FitError, match=cause) as caught:
            gb.fit_gee(taylor_ashe, rule)
        assert "by name" in caught.value.remedy
    for options in ({"method": "moment"}, {"weights": np.full((10, 10), 2.0)}):
        with pytest.raises(errors.InputError, match="by name"):
            gb.fit_gee(taylor_ashe, rules.Autoregressive(grid=True), **options)
    with pytest.raises(errors.InputError, match="Give it to fit_gee"):
        gb.bootstrap(gb.fit_glm(taylor_ashe), correlation=rules.Exchangeable())


def test_a_cov_struct_warns_where_gaps_part_it_from_a_plain_call(taylor_ashe):
    with pytest.warns(errors.AssumptionWarning, match="counts rows across a gap"):
        gb.fit_gee(taylor_ashe, rules.Autoregressive(grid=True), exclude=[(2004, 4)])
    with pytest.warns(errors.AssumptionWarning, match="restated"):
        gb.fit_gee(changed(taylor_ashe, (0, 9), -50_000.0), rules.Autoregressive(grid=True))


@pytest.mark.parametrize("solver", [None, "glmboot"])
def test_the_glm_results_methods_are_those_of_a_plain_call(taylor_ashe, solver):
    amounts, design, row, column = arrays(taylor_ashe)
    plain = sm.GLM(amounts, design, family=sm.families.Poisson()).fit(scale="X2", use_t=True, tol=1e-13)
    fit = gb.fit_glm(taylor_ashe, solver=solver)
    for read in (
        lambda result: result.get_influence().cooks_distance[0][(row < 9) & (column < 9)],
        lambda result: result.score_test(exog_extra=1.0 * (row * column)[:, None])[1],
        lambda result: result.get_prediction().se_mean,
        lambda result: result.null_deviance,
    ):
        with np.errstate(all="ignore"):  # The corners have a leverage of 1.
            np.testing.assert_allclose(read(fit.statsmodels_result), read(plain), rtol=1e-5)
    assert fit.statsmodels_result.fit_history["iteration"] > 2
    terms = fit.statsmodels_result.wald_test_terms().table.iloc[1:]
    np.testing.assert_allclose(terms[["statistic", "pvalue"]].astype(float), fit.term_tests().iloc[:, ::2], rtol=1e-5)


def test_the_gee_results_methods_work_or_refuse(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, "ar1")
    result = fit.statsmodels_result
    for varied, rho in zip(result.params_sensitivity(-0.3, 0.5, 3), (-0.3, 0.1, 0.5), strict=True):
        expected = gb.fit_gee(taylor_ashe, gb.AR1(rho), solver="glmboot")
        np.testing.assert_allclose([varied.params, varied.bse], [expected.coefficients, expected.standard_errors], 1e-6)
        assert varied.cov_struct.dep_params == pytest.approx(rho)
    np.testing.assert_allclose(result.get_hat_matrix_diag(), fit.leverage.to_numpy()[taylor_ashe.observed])
    result.save(io.BytesIO())
    unstructured = gb.fit_gee(taylor_ashe, np.eye(10)).statsmodels_result
    grouped = gb.fit_glm(taylor_ashe, phi_groups=[[1, 2]]).statsmodels_result
    for refused in (result.get_influence, result.score_test, result.t_test_pairwise, grouped.score_test):
        with pytest.raises(errors.FitError, match="not available"):
            refused()
    with pytest.raises(errors.FitError, match="no parameters"):
        unstructured.params_sensitivity(0, 0.5, 2)


@pytest.mark.filterwarnings("ignore:grid=True")
def test_a_rule_that_stops_at_zero_says_so(taylor_ashe):
    with pytest.warns(errors.ShrinkageWarning, match="no negative rho"):
        assert gb.fit_gee(taylor_ashe, rules.Autoregressive(grid=False)).rho == 0


@pytest.mark.parametrize("fitting", [gb.fit_glm, lambda triangle, **model: gb.fit_gee(triangle, gb.AR1(0.3), **model)])
def test_predictions_and_margins_are_the_fits_or_are_refused(taylor_ashe, fitting):
    fit, design = fitting(taylor_ashe), arrays(taylor_ashe)[1]
    result, means = fit.statsmodels_result, fit.fitted.to_numpy()[taylor_ashe.observed]
    np.testing.assert_allclose([result.predict(design), result.get_prediction(design).predicted_mean], [means, means])
    np.testing.assert_allclose(result.get_margeff().margeff, fit.coefficients.iloc[1:] * means.mean())
    for method in (result.predict, result.get_prediction):
        with pytest.raises(errors.FitError, match="19 design columns"):
            method({"origin": [2010], "development": [2]})
    with pytest.raises(errors.FitError, match="offset"):
        fitting(taylor_ashe, offset=np.ones((10, 10))).statsmodels_result.get_margeff()
