import pickle

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given

import glmboot as gb
from glmboot import errors
from glmboot.models.glm.solution import unit_deviance

NAN = np.nan


def long_form(triangle):
    cells = triangle.to_frame(cumulative=False).reset_index(drop=True).set_axis(range(1, triangle.shape[1] + 1), axis=1)
    rows = cells.rename_axis("i").reset_index().melt("i", var_name="j", value_name="y").astype({"j": int})
    return rows.assign(i=rows["i"] + 1, k=rows["i"] + rows["j"])


@pytest.mark.parametrize(
    ("name", "reserve", "phi"),
    [("taylor_ashe", 18_680_856, 52_601.36), ("raa", 52_135.23, 983.635), ("abc", 5_277_760.36, 824.839)],
)
def test_published_reserve_and_phi(name, reserve, phi):
    fit = gb.fit_glm(gb.datasets.load(name))
    assert fit.total_reserve == pytest.approx(reserve, rel=1e-7)
    assert fit.phi == pytest.approx(phi, rel=1e-6)


def test_published_reserves_and_prediction_errors_by_origin(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe)
    reserves = [0, 94_634, 469_511, 709_638, 984_889, 1_419_459, 2_177_641, 3_920_301, 4_278_972, 4_625_811]
    errors = [0, 110_100, 216_043, 260_872, 303_550, 375_014, 495_378, 789_961, 1_046_514, 1_980_101]
    np.testing.assert_allclose(fit.reserve, reserves, atol=0.5)
    np.testing.assert_allclose(fit.prediction_error, errors, rtol=1e-5)
    assert fit.total_prediction_error == pytest.approx(2_945_661, rel=1e-5)
    assert fit.total_process_error**2 == pytest.approx(fit.phi * fit.total_reserve)


def test_gamma_reserve_matches_geepack(taylor_ashe):
    assert gb.fit_glm(taylor_ashe, power=2).total_reserve == pytest.approx(18_085_772.43, rel=1e-8)


@given(oracles.rough_triangles())
def test_reserve_is_the_chain_ladder_with_zeros_and_negatives(triangle):
    expected = oracles.chain_ladder_reserves(triangle.cumulative_values)
    np.testing.assert_allclose(gb.fit_glm(triangle).reserve, expected, atol=1e-7)
    np.testing.assert_allclose(gb.fit_gee(triangle, "independence").reserve, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "plain", "power"),
    [
        ("origin + development", "C(i) + C(j)", 1),
        ("C(origin, Sum) + development", "C(i) + C(j)", 1.5),
        ("development + trend(calendar)", "C(j) + k", 1),
        ("y ~ origin + trend(development) + np.log(trend(development))", "C(i) + j + np.log(j)", 1.3),
        ("trend(origin) + C(np.minimum(trend(development), 6))", "i + C(np.minimum(j, 6))", 2),
    ],
)
def test_formulas_match_a_plain_statsmodels_fit(taylor_ashe, formula, plain, power):
    rows = long_form(taylor_ashe)
    family = sm.families.Tweedie(var_power=power)
    expected = smf.glm(f"y ~ {plain}", rows.dropna(), family=family).fit(tol_criterion="params", atol=1e-12)
    fit = gb.fit_glm(taylor_ashe, formula, power=power)
    np.testing.assert_allclose(fit.fitted.to_numpy().T.ravel(), expected.predict(rows), rtol=1e-7)
    assert fit.phi == pytest.approx(expected.scale)
    assert fit.statsmodels_result.scale == pytest.approx(fit.phi)
    np.testing.assert_allclose(fit.leverage.T.stack().dropna(), expected.get_hat_matrix_diag(observed=False), atol=1e-6)
    if "Sum" not in formula:
        np.testing.assert_allclose(fit.coefficients, expected.params, atol=1e-7)
        np.testing.assert_allclose(fit.covariance, expected.cov_params(), atol=1e-8)


def test_exposure_is_an_offset_when_origins_have_no_level(taylor_ashe):
    triangle = taylor_ashe.with_exposure(exposure := np.linspace(5, 9, 10))
    additive = np.nansum(triangle.incremental_values, axis=0) / (exposure @ triangle.observed)
    np.testing.assert_allclose(gb.fit_glm(triangle, "development").fitted, np.outer(exposure, additive))
    assert np.ptp(gb.fit_glm(triangle, "development", offset=False).fitted[1].to_numpy()) < 1e-6
    assert gb.fit_glm(triangle, offset=True).total_reserve == pytest.approx(18_680_856)


def test_negative_and_zero_columns_warn_and_are_recorded():
    rows = [[100, 50, -8, 0, 4], [110, 40, 2, 0, NAN], [90, 60, -3, NAN, NAN], [95, 45], [120]]
    with pytest.warns(errors.GlmbootWarning) as issued:
        fit = gb.fit_glm(gb.Triangle(rows, cumulative=False))
    assert [type(note) for note in fit.warnings] == [errors.ZeroMeanWarning, errors.NegativeMeanWarning]
    assert [each.filename for each in issued] == [__file__] * 2
    assert "development 3" in repr(fit) and "development 4" in fit._repr_html_()
    assert (fit.fitted[3] < 0).all() and (fit.fitted[4] == 0).all()
    assert fit.df_resid == 13 - 8


def test_parameter_error_with_negative_means_is_the_chain_ladders_own_delta_method():
    rows = np.array([[100, 50, -8, 4], [110, 40, -2, NAN], [90, 60, NAN, NAN], [95, NAN, NAN, NAN]])
    fit = gb.fit_glm(gb.Triangle(rows, cumulative=False))
    means, variance = np.where(np.isnan(rows), NAN, fit.fitted), 0.0
    for cell in zip(*np.nonzero(~np.isnan(rows)), strict=True):
        moved = means.copy()
        moved[cell] += 1e-6
        slope = (oracles.chain_ladder_reserves(moved.cumsum(axis=1)).sum() - fit.total_reserve) / 1e-6
        variance += slope**2 * fit.phi * abs(means[cell])
    assert fit.total_parameter_error == pytest.approx(variance**0.5, rel=1e-4)


def test_a_period_that_nearly_cancels_is_named_with_its_remedy(taylor_ashe):
    increments = taylor_ashe.incremental_values.copy()
    increments[:2, 8] = 50_000, -49_999
    triangle = taylor_ashe.with_values(increments, cumulative=False)
    with pytest.warns(errors.DataWarning, match=r"phi_groups=\[\[9\]\]"):
        gb.fit_glm(triangle)
    assert gb.fit_glm(triangle, phi_groups=[[9]]).warnings == ()


def test_the_deviance_grows_as_an_amount_moves_from_its_mean_through_zero():
    for power in (1, 1.5):
        deviance = unit_deviance(np.linspace(5, -20, 2501), np.full(2501, 5.0), power)
        assert deviance[0] == 0 and (np.diff(deviance) > 0).all() and np.diff(deviance).max() < 1


def test_a_constant_alone_is_the_mean_increment(taylor_ashe):
    np.testing.assert_allclose(gb.fit_glm(taylor_ashe, "1").fitted, np.nanmean(taylor_ashe.incremental_values))


def test_an_exact_triangle_has_no_phi_and_says_so():
    square = np.outer([1.0, 2, 3, 4], [10, 5, 2, 1])
    triangle = oracles.upper(gb.Triangle(square, cumulative=False))
    with pytest.warns(errors.DataWarning, match="phi is 0"):
        fit = gb.fit_glm(triangle)
    np.testing.assert_allclose(gb.bootstrap(fit, 10, rng=1).total, 2 + 9 + 32)
    with pytest.raises(errors.FitError, match="exactly"):
        gb.fit_gee(triangle, "ar1")


def test_exclusions_are_unobserved_cells_and_cost_degrees_of_freedom(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe, exclude=[(2004, 4)], exclude_diagonals=[2005])
    increments = np.where(taylor_ashe.calendar_periods == 4, NAN, taylor_ashe.incremental_values)
    increments[3, 3] = NAN
    oracle = oracles.DenseModel(increments)
    assert fit.df_resid == 36 - 6
    assert fit.phi == pytest.approx(oracle.phi())
    assert fit.total_reserve == pytest.approx(oracle.means()[~taylor_ashe.past].sum())


def test_phi_groups(taylor_ashe):
    plain = gb.fit_glm(taylor_ashe)
    one = gb.fit_glm(taylor_ashe, phi_groups=[range(1, 11)])
    assert one.total_prediction_error == pytest.approx(plain.total_prediction_error)
    np.testing.assert_allclose(gb.bootstrap(one, 200, rng=1).total, gb.bootstrap(plain, 200, rng=1).total)
    two = gb.fit_glm(taylor_ashe, phi_groups=[[1, 2, 3]])
    early = (plain.residuals[[1, 2, 3]] ** 2).sum().sum() / (1 - plain.leverage[[1, 2, 3]]).sum().sum()
    assert two.phi_by_development[2] == pytest.approx(early)
    assert two.total_reserve == pytest.approx(plain.total_reserve)
    assert gb.bootstrap(two, 20_000, rng=1).sd == pytest.approx(two.total_prediction_error, rel=0.04)


def test_a_redundant_term_is_left_out_with_a_warning(taylor_ashe):
    with pytest.warns(errors.UnestimatedWarning, match=r"trend\(calendar\)"):
        fit = gb.fit_glm(taylor_ashe, "origin + development + trend(calendar)")
    assert fit.total_reserve == pytest.approx(18_680_856)


def test_a_calendar_factor_fits_a_full_square(taylor_ashe):
    square = gb.simulate_triangles(gb.fit_glm(taylor_ashe), rng=1)[0]
    rows = long_form(square)
    expected = smf.glm("y ~ C(j) + C(k)", rows, family=sm.families.Poisson()).fit().fittedvalues
    np.testing.assert_allclose(gb.fit_glm(square, "development + calendar").fitted.to_numpy().T.ravel(), expected, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "origin + calendar"}, r"trend\(calendar\)"),
        ({"formula": "origin + lag"}, "lag"),
        ({"formula": "origin +"}, "cannot be used"),
        ({"formula": "np.log(development)"}, r"np.log\(trend\(development\)\)"),
        ({"formula": "origin * development"}, "does not determine"),
        ({"formula": "np.log(paid) ~ origin"}, "right side"),
        ({"power": 3}, "power=3"),
        ({"offset": True}, "needs exposure"),
        ({"exclude": [(2010, 5)]}, "not observed"),
        ({"exclude": (2004, 4)}, "list is needed"),
        ({"exclude_diagonals": [1900]}, "1900"),
        ({"phi_groups": [[10]]}, "development 10 is fitted exactly"),
        ({"phi_groups": [[1, 2], [2]]}, "twice"),
    ],
)
def test_bad_options_name_their_fault(taylor_ashe, options, message):
    with pytest.raises(gb.GlmbootError, match=message):
        gb.fit_glm(taylor_ashe, **options)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 2], [3]], "Too few cells"),
        ([[0, 0, 0], [0, 0], [0]], "Every amount"),
        ([[0, 5, 1], [0, 4], [3]], "origin 3.*divides by a total of zero"),
        ([[5, 1, -6], [4, 2], [3]], "factor is 0"),
    ],
)
def test_triangles_without_a_chain_ladder_say_why(rows, message):
    with pytest.raises(errors.FitError, match=message):
        gb.fit_glm(gb.Triangle(rows, cumulative=False, zeros="observed"))


def test_a_frame_is_not_a_triangle():
    with pytest.raises(errors.InputError, match="cumulative="):
        gb.fit_glm(pd.DataFrame([[1.0]]))


def test_a_fit_cannot_be_changed_and_survives_a_pickle(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, "ar1", formula="development + trend(calendar)")
    before = repr(fit)
    for table in (fit.fitted, fit.covariance, fit.coefficients, fit.phi_by_development):
        table.iloc[:] = 0
    with pytest.raises(AttributeError):
        fit.phi = 1
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit) == before
    assert fit.to_csv().splitlines()[-1].startswith("total,")


@pytest.mark.parametrize("slip", [10, 0.1])
def test_a_mistyped_cumulative_amount_is_named(taylor_ashe, slip):
    frame = taylor_ashe.to_frame(cumulative=True)
    frame.loc[2004, 4] *= slip
    mistyped = gb.Triangle(frame, cumulative=True)
    with pytest.warns(errors.DataWarning, match=r"\(2004, 4\).*typing error"):
        gb.fit_glm(mistyped)
    assert not gb.fit_glm(mistyped, exclude=[(2004, 4), (2004, 5)]).warnings
