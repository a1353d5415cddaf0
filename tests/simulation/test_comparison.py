import pickle
import warnings

import numpy as np
import oracles
import pytest
from scipy import stats

import glmboot as gb
from glmboot import errors


def test_each_row_is_that_structures_fit(taylor_ashe):
    table = gb.compare_structures(taylor_ashe, n_sims=500, rng=1)
    assert list(table.index) == ["independence", "exchangeable", "ar1", "unstructured", "calendar"]
    fit, row = gb.fit_gee(taylor_ashe, "ar1"), table.loc["ar1"]
    loglike = oracles.DenseModel(taylor_ashe.incremental_values).restricted_loglike(oracles.ar1(fit.rho))
    assert (row["loglike"], row["aic"]) == pytest.approx((loglike, 2 - 2 * loglike))
    assert (row["rho_low"], row["rho_high"]) == pytest.approx(fit.rho_estimate.interval)
    assert (row["reserve"], row["95%"]) == pytest.approx(
        (fit.total_reserve, gb.bootstrap(fit, 500, rng=1).quantile(0.95))
    )
    assert "cannot tell" in repr(table) and "not identify exchangeable, unstructured" in table._repr_html_()
    assert "cannot tell" not in repr(table[["rho"]]) and repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_qic_of_the_independent_fit_is_the_scaled_deviance_plus_twice_the_parameters(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe)
    row = gb.compare([fit]).iloc[0]
    assert (row["qic"], row["cic"]) == pytest.approx((fit.statsmodels_result.deviance / fit.phi + 38, 19))


@pytest.mark.parametrize("power", [1, 1.5])
def test_criteria_are_free_of_the_currency_unit(raa, power):
    scaled, columns = raa.with_values(raa.cumulative_values * 1e6, cumulative=True), ["loglike", "aic", "qic", "cic"]
    tables = [gb.compare_structures(each, power=power)[columns].to_numpy() for each in (raa, scaled)]
    np.testing.assert_allclose(*tables, rtol=1e-4, atol=1e-5)


def test_the_default_table_is_quiet_and_keeps_what_it_does_not_print(taylor_ashe):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = gb.compare_structures(taylor_ashe)
    assert [type(note) for note in table.warnings] == [errors.IdentificationWarning, errors.ShrinkageWarning]
    assert "CIC" not in repr(table) and "Warning" not in repr(table) and len(repr(table).splitlines()) <= 14
    assert "CIC" in table.to_latex() and "cic" in table.to_csv() and "CIC" in repr(table[["cic"]])
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_the_method_reaches_every_row_and_a_cov_struct_keeps_its_own_rule(taylor_ashe):
    from statsmodels.genmod.cov_struct import Autoregressive

    table = gb.compare_structures(taylor_ashe, ["ar1", Autoregressive(grid=True)], method="pairwise")
    assert table["rho"].tolist() == pytest.approx([-0.3771355, -0.4528], abs=1e-4)
    assert table["rho_low"].isna().all() and table.index[1] == "Autoregressive"


def test_aic_finds_a_strong_structure_in_a_large_triangle():
    means = np.outer(np.full(25, 1000.0), 0.9 ** np.arange(25))
    for truth in (gb.AR1(0.6), gb.Calendar(0.5)):
        triangle = oracles.upper(gb.simulate_triangles(means, 5, truth, rng=0)[0])
        table = gb.compare_structures(triangle, ["independence", "ar1", "calendar"])
        assert table.remarks[0] == f"By aic the data prefers {truth.name}."


def test_fits_that_no_criterion_can_rank_say_so(taylor_ashe):
    plain = gb.fit_glm(taylor_ashe)
    assert "aic cannot rank" in gb.compare([plain, gb.fit_glm(taylor_ashe, "development")]).remarks[0]
    table = gb.compare({"=all": plain, "less": gb.fit_glm(taylor_ashe, exclude=[(2004, 4)])})
    assert "different cells" in table.remarks[0] and "'=all" in table.to_csv()


def test_a_structure_that_fails_keeps_its_row_and_reason():
    exact = oracles.upper(gb.Triangle(np.outer([1.0, 2, 3, 4], [10, 5, 2, 1]), cumulative=False))
    with pytest.warns(gb.errors.UnestimatedWarning, match="exactly"):
        table = gb.compare_structures(exact, ["independence", "ar1"])
    assert table["converged"].tolist() == [True, False]


def test_a_held_out_diagonal_is_scored_by_the_forecast_from_the_ones_before(taylor_ashe):
    """On two origins' last open cells, the next diagonal is the whole reserve."""
    amounts = taylor_ashe.incremental_values[:, :2]
    triangle = gb.Triangle(amounts, cumulative=False)
    structures = {"none": "independence", "AR(1)": gb.AR1(0.5)}
    forecasts = [gb.fit_gee(triangle.drop_diagonals(1), each).conditional() for each in structures.values()]
    means, sds = np.array([(each.total_reserve, each.total_prediction_error) for each in forecasts]).T
    loss = -stats.t.logpdf(amounts[8, 1], 7, means, sds)
    table = gb.compare_structures(triangle, structures, holdout=1)
    np.testing.assert_allclose(table["holdout_score"], loss - loss[0], atol=1e-12)
    np.testing.assert_allclose(table["holdout_error"], abs(means / amounts[8, 1] - 1))


def test_over_a_panel_the_true_structure_forecasts_best_and_covers(taylor_ashe):
    squares = gb.simulate_triangles(gb.fit_glm(taylor_ashe), 5000, gb.AR1(0.7), n=150, rng=0)
    table = gb.compare_structures([each.at(2010) for each in squares], ["independence", "ar1"], holdout=2)
    best = table.loc["ar1"]
    assert best["holdout_score"] < -2 * best["holdout_score_error"]
    assert best["holdout_inside_90"] == pytest.approx(0.9, abs=0.07)


def test_holding_out_works_with_exclusions_and_phi_groups_and_names_its_limit(taylor_ashe):
    options = {"exclude": [(2009, 2), (2003, 4)], "exclude_diagonals": [2009], "phi_groups": [[6, 7, 8, 9, 10]]}
    with pytest.warns(errors.UnestimatedWarning, match="1 of 3 held-out"):
        table = gb.compare_structures(taylor_ashe, ["independence", "ar1"], holdout=3, **options)
    assert table["holdout_error"].between(0, 1).all()
    with pytest.raises(errors.InputError, match="holdout=8 leaves too few"):
        gb.compare_structures(taylor_ashe, holdout=8)


def test_sensitivity_has_each_rhos_own_fit_and_draws(taylor_ashe):
    moves = gb.rho_sensitivity(taylor_ashe, "calendar_decay", [0.5, 0.1], percentiles=[0.95], n_sims=300, rng=1)
    fit = gb.fit_gee(taylor_ashe, gb.Calendar(0.5, decay=moves.estimate.structure.decay))
    row = moves.to_frame().loc[0.5]
    assert row["prediction_error"] == pytest.approx(fit.total_prediction_error)
    assert row["95%"] == pytest.approx(gb.bootstrap(fit, 300, rng=1).quantile(0.95))
    assert "90% interval" in [text.get_text() for text in moves.plot().get_legend().texts]
    with pytest.raises(errors.InputError, match="no single rho"):
        gb.rho_sensitivity(taylor_ashe, "unstructured")
