"""Coefficient tables, term tests and nested tests, against statsmodels called plainly and against dense algebra."""

import pickle

import numpy as np
import oracles
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import glmboot as gb
from glmboot import errors

HOERL = "origin + trend(development) + np.log(trend(development))"


def long(triangle):
    rows, columns = np.nonzero(triangle.observed)
    return pd.DataFrame({"y": triangle.incremental_values[rows, columns], "i": rows, "j": columns})


def plain_glm(triangle, formula, power=1):
    family = sm.families.Poisson() if power == 1 else sm.families.Tweedie(var_power=power)
    return smf.glm(f"y ~ {formula}", long(triangle), family=family).fit(scale="X2", use_t=True, tol=1e-13)


def blanked(triangle, *cells):
    values = triangle.cumulative_values.copy()
    values[tuple(np.transpose(cells))] = np.nan
    return triangle.with_values(values, cumulative=True)


@pytest.mark.parametrize("power", [1, 1.5])
def test_the_tables_are_those_of_statsmodels(taylor_ashe, power):
    fit, plain = gb.fit_glm(taylor_ashe, power=power), plain_glm(taylor_ashe, "C(i) + C(j)", power)
    expected = np.column_stack([plain.params, plain.bse, plain.tvalues, plain.pvalues, plain.conf_int(0.2)])
    table = fit.coefficient_table(0.8)
    assert list(table) == ["estimate", "std_error", "statistic", "p_value", "lower", "upper"]
    np.testing.assert_allclose(table, expected, rtol=1e-5, atol=1e-7)
    terms = plain.wald_test_terms(scalar=True).table.iloc[1:]
    np.testing.assert_allclose(
        fit.term_tests(), terms[["statistic", "df_constraint", "pvalue"]].astype(float), rtol=1e-4
    )
    assert fit.deviance == pytest.approx(plain.deviance)


@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize(("ours", "theirs"), [("development", "C(j)"), (HOERL, "C(i) + j + np.log(j + 1)")])
def test_nested_glms_get_the_f_test_of_their_deviances(taylor_ashe, ours, theirs, power):
    small, large = (plain_glm(taylor_ashe, formula, power) for formula in (theirs, "C(i) + C(j)"))
    df = small.df_resid - large.df_resid
    expected = (small.deviance - large.deviance) / df / large.scale
    test = gb.anova(gb.fit_glm(taylor_ashe, ours, power=power), gb.fit_glm(taylor_ashe, power=power))
    assert (test.statistic, test.df, test.p_value) == pytest.approx((expected, df, stats.f.sf(expected, df, 36)))
    assert "quasi-deviance" in repr(test) and "tabular" in test.to_latex()


@pytest.mark.parametrize("groups", [None, [[1, 2, 3]]])
def test_nested_gees_get_the_score_test(taylor_ashe, groups):
    small, large = (
        gb.fit_gee(taylor_ashe, gb.AR1(0.3), formula=each, phi_groups=groups)
        for each in ("development", "origin + development")
    )
    dense = oracles.DenseModel(taylor_ashe.incremental_values)
    phi = large.phi_by_development.to_numpy()[dense.column[dense.seen]]

    def left(fit, design):
        means = fit.fitted.to_numpy().ravel()[dense.seen]
        deviations = np.sqrt(phi * means)
        covariance = deviations[:, None] * dense.matrix(oracles.ar1(0.3)) * deviations
        return sm.GLS(dense.y - means, design * means[:, None], covariance).fit().ssr

    gain = left(small, np.eye(10)[dense.column[dense.seen]]) - left(small, dense.x)
    test = gb.anova(small, large)
    assert (test.statistic, test.df) == pytest.approx((gain / 9 / (left(large, dense.x) / 36), 9))


def test_a_level_of_zeros_and_a_negative_amount_still_have_a_test(taylor_ashe, raa):
    values = taylor_ashe.incremental_values.copy()
    values[:2, 8] = 0
    zeros = taylor_ashe.with_values(values, cumulative=False)
    small, large = gb.fit_glm(zeros, HOERL), gb.fit_glm(zeros)
    dense = oracles.DenseModel(values)
    means = small.fitted.to_numpy().ravel()[dense.seen]
    explained = sm.OLS((dense.y - means) / np.sqrt(means), dense.x * np.sqrt(means)[:, None]).fit().fittedvalues
    test = gb.anova(small, large)
    assert (test.statistic, test.df) == pytest.approx((explained @ explained / 7 / large.phi, 7))
    assert "score" in gb.anova(gb.fit_glm(raa, "development"), gb.fit_glm(raa)).test


@pytest.mark.parametrize("structure", ["independence", "ar1", "calendar"])
def test_a_test_of_means_does_not_depend_on_the_unit_or_the_coding(taylor_ashe, structure):
    def run(triangle, formula):
        return gb.anova(*(gb.fit_gee(triangle, structure, formula=each) for each in (HOERL, formula))).statistic

    gapped = blanked(taylor_ashe, (0, 0), (2, 3))
    scaled = gapped.with_values(gapped.cumulative_values / 1000, cumulative=True)
    assert run(gapped, "origin + development") == pytest.approx(run(scaled, "development + origin - 1"), rel=1e-4)


def test_a_simulated_p_value_allows_for_estimating_rho(taylor_ashe):
    def run(structure, **options):
        return gb.anova(*(gb.fit_gee(taylor_ashe, structure, formula=each, **options) for each in formulas))

    formulas = "development", "origin + development"
    free, pinned = run("ar1"), run("ar1", prior=(0.0, 0.001))
    # The margins are three standard errors of 999 draws. With rho all but known, the F law holds again.
    assert free.p_value > stats.f.sf(free.statistic, 9, 36) + 0.03
    assert pinned.p_value == pytest.approx(stats.f.sf(pinned.statistic, 9, 36), abs=0.045)


def test_nested_structures_get_the_likelihood_ratio(taylor_ashe):
    glm, ar1 = gb.fit_glm(taylor_ashe), gb.fit_gee(taylor_ashe, "ar1")
    dense = oracles.DenseModel(taylor_ashe.incremental_values)
    peak = dense.restricted_loglike(oracles.ar1(ar1.rho))
    test = gb.anova(glm, ar1)
    assert (test.statistic, test.df) == pytest.approx((2 * peak, 1))
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * peak, 1), abs=0.05)
    fixed = gb.anova(gb.fit_gee(taylor_ashe, gb.AR1(0.4)), ar1)
    assert fixed.statistic == pytest.approx(2 * (peak - dense.restricted_loglike(oracles.ar1(0.4))))
    assert gb.anova(gb.fit_gee(taylor_ashe, "calendar"), gb.fit_gee(taylor_ashe, "calendar+ar1")).df == 1


@pytest.mark.parametrize(
    ("smaller", "larger", "message"),
    [
        ({}, {"formula": "development"}, "smaller fit first"),
        ({"formula": "origin"}, {"formula": "development"}, "not nested"),
        ({"formula": "development"}, {"exclude": [(2004, 4)]}, "not of the same cells"),
        ({"formula": "development"}, {"power": 2}, "powers 1 and 2"),
        ({"formula": "development"}, {"phi_groups": [[1, 2]]}, "phi groups"),
        ({}, {"formula": "origin + development - 1"}, "same model"),
        ({"formula": "development"}, {"structure": "ar1"}, "one at a time"),
        ({"structure": "ar1"}, {"structure": "calendar"}, "not nested"),
        (
            {"formula": "development", "offset": True},
            {"formula": "development + trend(origin)", "offset": False},
            "not nested",
        ),
    ],
)
def test_fits_that_cannot_be_tested_say_why(taylor_ashe, smaller, larger, message):
    triangle = gb.Triangle(taylor_ashe.to_frame(cumulative=True), cumulative=True, exposure=np.arange(1.0, 11))
    with pytest.raises(errors.InputError, match=message):
        gb.anova(*(gb.fit_gee(triangle, **{"structure": "independence", **each}) for each in (smaller, larger)))


def test_the_summary_shows_the_coefficients_on_request_and_the_true_level(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, gb.estimate_rho(taylor_ashe, "ar1", level=0.5))
    assert "50% interval of rho" in repr(fit) and "origin[T.2002]" not in repr(fit) + repr(fit.summary())
    full = fit.summary(coefficients=True)
    assert all(text in repr(full) for text in ("origin[T.2002]", "Wald F", "quasi-deviance", "prediction error"))
    assert "origin" in full.to_latex()
    assert "ar1 rho" in repr(gb.fit_gee(taylor_ashe, gb.Calendar(0.2) + gb.AR1(0.3)))
    assert "0.000, fixed" in repr(gb.fit_gee(taylor_ashe, np.eye(10)))


def test_a_misspelt_structure_blames_its_own_argument(taylor_ashe):
    with pytest.raises(errors.InputError, match=r"^structure='calender'"):
        gb.fit_gee(taylor_ashe, "calender")


def check_agreement(fit):
    result, table = pickle.loads(pickle.dumps(fit.statsmodels_result)), fit.coefficient_table()
    found = np.column_stack([result.params, result.bse, result.tvalues, result.pvalues, result.conf_int()])
    np.testing.assert_allclose(found, table, rtol=1e-4, atol=1e-5)
    assert (result.scale, result.df_resid, result.deviance) == pytest.approx((fit.phi, fit.df_resid, fit.deviance))
    assert "Intercept" in str(result.summary())
    if fit.kind == "GEE":
        np.testing.assert_allclose(result.standard_errors(), fit.standard_errors)
        assert result.qic()[0] == pytest.approx(gb.compare({"it": fit}, n_sims=0).loc["it", "qic"])


@pytest.mark.parametrize("structure", [None, gb.AR1(0.3), gb.Calendar(0.3) + gb.AR1(0.2)], ids=repr)
@pytest.mark.parametrize("options", [{"phi_groups": [[1, 2, 3]]}, {"power": 1.5}], ids=str)
def test_statsmodels_result_agrees_with_the_fit(taylor_ashe, structure, options):
    def fitted(triangle):
        return gb.fit_gee(triangle, structure, **options) if structure else gb.fit_glm(triangle, **options)

    check_agreement(fitted(taylor_ashe))
    with pytest.warns(errors.AssumptionWarning, match="total of several cells"):
        check_agreement(fitted(blanked(taylor_ashe, (0, 0), (0, 1), (2, 3))))


def test_statsmodels_result_agrees_when_weakened_or_negative(taylor_ashe, squares):
    weakened = gb.fit_gee(squares["products_liability", 715].at(1997), "ar1")
    weakened = weakened if not weakened.converged else gb.fit_gee(weakened.triangle, "calendar")
    assert not weakened.converged and weakened.working_strength < 1
    check_agreement(weakened)
    values = taylor_ashe.incremental_values * np.where(np.arange(10) == 7, -1, 1)
    negative = gb.fit_glm(taylor_ashe.with_values(values, cumulative=False))
    with pytest.warns(errors.NegativeMeanWarning, match="absolute values"):
        check_agreement(negative)


def test_statsmodels_result_says_what_it_cannot_give(taylor_ashe):
    with pytest.warns(errors.UnestimatedWarning, match="no likelihood"):
        assert np.isnan(gb.fit_glm(taylor_ashe).statsmodels_result.aic)
    result = gb.fit_gee(taylor_ashe, gb.AR1(0.3)).statsmodels_result
    assert "ar1" in str(result.summary()) and "0.300" in str(result.summary())
    with pytest.raises(errors.FitError, match="sandwich is degenerate"):
        result.standard_errors("robust")


def test_a_test_of_structures_names_only_the_values_that_it_holds(taylor_ashe):
    test = gb.anova(gb.fit_gee(taylor_ashe, gb.AR1(1 / 3)), gb.fit_gee(taylor_ashe, "ar1", method="pairwise"))
    assert (test.smaller, test.larger) == ("ar1, rho 0.333", "ar1")
