"""Offsets, weights and covariates by cell, and what a formula may see of the square."""

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm

import glmboot as gb
from glmboot import errors

OFFSET, COVARIATE = np.random.default_rng(1).normal(0, 0.2, (2, 10, 10))
WEIGHTS = np.random.default_rng(2).uniform(0.3, 3, (10, 10))


class WeightedForecast(oracles.DenseForecast):
    """The dense oracle with a weight and an offset in each cell."""

    def _covariance(self, means, correlation, phi=1.0):
        return super()._covariance(means, correlation, phi / WEIGHTS.ravel())

    def _solve(self, correlation, means):
        return super()._solve(correlation, means if np.ptp(means) else means * np.exp(OFFSET.ravel()))


def with_gaps(triangle):
    values = triangle.cumulative_values.copy()
    values[0, :2] = values[2, 3] = np.nan
    return triangle.with_values(values, cumulative=True)


@pytest.mark.parametrize("solver", ["statsmodels", "glmboot"])
@pytest.mark.parametrize("power", [1, 1.5])
def test_the_glm_is_a_plain_statsmodels_call(taylor_ashe, solver, power):
    _, column = np.nonzero(seen := taylor_ashe.observed)
    design = np.column_stack([np.ones(55), np.eye(10)[column, 1:], COVARIATE[seen]])
    family = sm.families.Tweedie(var_power=power)
    model = sm.GLM(taylor_ashe.incremental_values[seen], design, family, offset=OFFSET[seen], var_weights=WEIGHTS[seen])
    plain = model.fit(scale="X2", tol=1e-13)
    options = {"offset": OFFSET, "weights": WEIGHTS, "covariates": {"x": COVARIATE}}
    fit = gb.fit_glm(taylor_ashe, "development + x", power=power, solver=solver, **options)
    np.testing.assert_allclose([fit.coefficients, fit.standard_errors], [plain.params, plain.bse], rtol=1e-6)
    assert (fit.phi, fit.deviance) == pytest.approx((plain.scale, plain.deviance))
    means = np.exp(OFFSET + plain.params[0] + np.append(0, plain.params[1:-1]) + plain.params[-1] * COVARIATE)[~seen]
    assert fit.total_reserve == pytest.approx(means.sum())
    assert fit.total_process_error**2 == pytest.approx(plain.scale * (means**power / WEIGHTS[~seen]).sum())


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("power", [1, 1.5])
def test_the_gee_and_its_errors_match_dense_algebra(taylor_ashe, gaps, power):
    triangle = with_gaps(taylor_ashe) if gaps else taylor_ashe
    fit = gb.fit_gee(triangle, gb.Calendar(0.3), power=power, offset=OFFSET, weights=WEIGHTS, phi_groups=[[1, 2, 3]])
    oracle = WeightedForecast(triangle.cumulative_values, oracles.calendar(0.3), power)
    assert fit.solver == ("glmboot" if gaps else "statsmodels")
    for forecast, conditional in ((fit, False), (fit.conditional(), True)):
        expected = oracle.forecast(fit.phi_by_development, conditional)
        np.testing.assert_allclose(forecast.to_frame()[["reserve", "prediction_error"]].T, expected, rtol=1e-6)
    np.testing.assert_allclose(fit.statsmodels_result.bse, fit.standard_errors, rtol=1e-6)


@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize("gaps", [False, True])
def test_batches_are_solved_with_the_weights(taylor_ashe, power, gaps):
    triangle = with_gaps(taylor_ashe) if gaps else taylor_ashe
    options = {"power": power, "offset": OFFSET, "weights": WEIGHTS, "solver": "glmboot"}
    setting = gb.estimators.Setting(gb.fit_glm(triangle, **options))
    amounts = setting.expected * np.random.default_rng(0).gamma(25, 1 / 25, (55, 10))
    means, unsolved = setting.refit(amounts)
    last = setting.as_triangle(amounts[:, -1])
    expected = gb.fit_glm(with_gaps(last) if gaps else last, **options).fitted
    assert not unsolved.any()
    np.testing.assert_allclose(means[:, -1], expected.to_numpy().ravel(), rtol=1e-5)


def test_weights_are_relative_and_zero_excludes(taylor_ashe):
    fit, scaled = (gb.fit_gee(taylor_ashe, "ar1", weights=each * WEIGHTS) for each in (1, 1000))
    np.testing.assert_allclose(scaled.to_frame(), fit.to_frame(), rtol=1e-5)
    assert scaled.phi == pytest.approx(1000 * fit.phi, rel=1e-5)
    mask = np.ones((10, 10))
    mask[3, 3] = 0
    assert (
        gb.fit_glm(taylor_ashe, weights=mask).to_frame().equals(gb.fit_glm(taylor_ashe, exclude=[(2004, 4)]).to_frame())
    )
    assert mask[3, 3] == 0


def test_rho_sees_the_weights_as_the_variances_that_they_are(taylor_ashe):
    """At power 1, weighting a cell is multiplying its amount and its mean by the weight."""
    multiplied = taylor_ashe.with_values(taylor_ashe.incremental_values * WEIGHTS, cumulative=False)
    weighted, same = (
        gb.estimate_rho(taylor_ashe, "ar1", weights=WEIGHTS),
        gb.estimate_rho(multiplied, "ar1", offset=np.log(WEIGHTS)),
    )
    assert weighted.rho == pytest.approx(same.rho, abs=1e-5) != gb.estimate_rho(taylor_ashe, "ar1").rho


def test_an_offset_by_cell_takes_the_place_of_exposure(taylor_ashe):
    exposure = np.linspace(1, 2, 10)
    triangle, logs = taylor_ashe.with_exposure(exposure), np.log(exposure)[:, None] + np.zeros(10)
    by_cell, by_origin = gb.fit_glm(triangle, "development", offset=logs), gb.fit_glm(triangle, "development")
    np.testing.assert_allclose(by_cell.coefficients, by_origin.coefficients)
    assert "given by cell" in repr(by_cell)


def test_a_frame_goes_by_its_labels_and_is_copied(taylor_ashe):
    frame = pd.DataFrame(WEIGHTS, taylor_ashe.origins, taylor_ashe.developments)
    shuffled, earlier = frame.iloc[::-1, ::-1].rename(index=str), taylor_ashe.drop_diagonals(2)
    fit = gb.fit_glm(earlier, "development + shuffled", weights=shuffled, offset=shuffled)
    x = WEIGHTS[:8, :8].tolist()
    same = gb.fit_glm(earlier, "development + x", weights=x, offset=pd.DataFrame(x))
    shuffled.iloc[:, :] = 1.0
    assert fit.to_frame().equals(same.to_frame())
    assert np.array_equal(fit.solution.means.specification.weights_on(earlier), WEIGHTS[:8, :8])


@pytest.mark.parametrize("name", ["offset", "weights", "covariates"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((9, 10)), r"shape \(9, 10\)"),
        (np.where(np.eye(10, k=-9), np.nan, 1.0), "no value at origin 2010, development 1"),
        (pd.DataFrame(1.0, range(2002, 2012), range(1, 11)), "no origin 2001"),
    ],
)
def test_bad_values_name_the_cell(taylor_ashe, name, values, message):
    options = {"formula": "development + x", name: {"x": values}} if name == "covariates" else {name: values}
    with pytest.raises(errors.InputError, match=message) as caught:
        gb.fit_glm(taylor_ashe, **options)
    assert caught.value.argument == name and caught.value.remedy


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -WEIGHTS}, "not positive at origin 2001"),
        ({"weights": np.fliplr(np.triu(WEIGHTS))}, "not positive at origin 2002, development 10"),
        ({"weights": np.full((10, 10), "a")}, "not a finite number"),
        ({"offset": 1e6 * WEIGHTS}, "too large for a log"),
        ({"offset": 1.5}, "shape"),
    ],
)
def test_impossible_values_are_refused(taylor_ashe, options, message):
    with pytest.raises(errors.InputError, match=message):
        gb.fit_glm(taylor_ashe, **options)


def test_fits_with_other_weights_are_not_nested(taylor_ashe):
    with pytest.raises(errors.InputError, match="different weights"):
        gb.anova(gb.fit_glm(taylor_ashe, "development"), gb.fit_glm(taylor_ashe, weights=WEIGHTS))


def capped(values):
    return np.minimum(values, values.max())


@pytest.mark.parametrize(
    "term",
    [
        "np.minimum(T, T.max())",
        "np.minimum(T, max(T))",
        "np.clip(T, None, np.nanmax(T))",
        "np.minimum(T, np.quantile(T, 1))",
        "np.minimum(center(T), center(T).max())",
        "capped(calendar.astype(int))",
        "capped(2 * np.where(T > 0, T, 0))",
        "capped(lookup(range(19), calendar))",
        "I(np.minimum(T, 10) * (np.median(T) == 7) * (T.mean() == 7))",
    ],
)
def test_a_summary_in_a_formula_is_of_the_observed_cells(taylor_ashe, term):
    fit = gb.fit_glm(taylor_ashe, "development + " + term.replace("T", "trend(calendar)"), solver="glmboot")
    assert round(fit.total_reserve) == 17_901_406


@pytest.mark.parametrize("term", ["pd.qcut(trend(calendar), 2, labels=False)", "np.argsort(-trend(calendar))"])
def test_a_term_that_still_learns_from_the_future_is_refused(taylor_ashe, term):
    with pytest.raises(errors.InputError, match="learns from the future cells"):
        gb.fit_glm(taylor_ashe, f"development + {term}")


@pytest.mark.parametrize(
    "term",
    [
        "I(calendar == '2005')",
        "I(calendar == 2005)",
        "C(2005.0 != calendar)",
        "calendar.isin([2005])",
        "np.isin(calendar, [2005])",
        "I((calendar >= 2005) & (calendar < '2006'))",
    ],
)
def test_a_label_matches_however_it_is_typed(taylor_ashe, term):
    assert round(gb.fit_glm(taylor_ashe, f"origin + development + {term}").total_reserve) == 19_017_403


def test_a_label_that_is_absent_says_so(taylor_ashe):
    with pytest.warns(errors.UnestimatedWarning, match="zero or false in every cell"):
        gb.fit_glm(taylor_ashe, "origin + development + I(calendar == 2055)")
    frame = oracles.random_increments(6, 6, 1).set_axis(pd.period_range("2020Q1", periods=6, freq="Q"))
    with pytest.raises(errors.InputError, match="not among its labels"):
        gb.fit_glm(gb.Triangle(frame, cumulative=False), "development + I(origin == 2020)")


def test_a_matrix_of_contrasts_is_not_taken_for_a_covariate(taylor_ashe):
    for contrasts in (np.eye(10)[:, 1:], np.tri(10)):
        fit = gb.fit_glm(taylor_ashe, "development + C(origin, M)", covariates={"M": contrasts})
        assert round(fit.total_reserve) == 18_680_856


def test_qic_does_not_depend_on_the_scale_of_the_weights(taylor_ashe):
    table = gb.compare([gb.fit_glm(taylor_ashe), gb.fit_glm(taylor_ashe, weights=np.full((10, 10), 10.0))])
    assert table["qic"].iloc[1] == pytest.approx(table["qic"].iloc[0])
