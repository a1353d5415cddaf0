"""Two ways of writing one model give one answer."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import glmboot as gb

TABLE = np.random.default_rng(0).uniform(size=(10, 10))


def reserves(triangle, formula, **options):
    return gb.fit_glm(triangle, formula, solver="glmboot", **options).reserve


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_spline_without_inner_knots_is_a_polynomial_in_the_future_too(taylor_ashe, degree):
    powers = " + ".join(f"I(trend(calendar) ** {power})" for power in range(1, degree + 1))
    spline = reserves(taylor_ashe, f"development + bs(trend(calendar), df={degree}, degree={degree})")
    assert_allclose(spline, reserves(taylor_ashe, f"development + {powers}"), rtol=1e-6)


@pytest.mark.parametrize("picked", ["table[3]", "table.T[:, 3]"])
@pytest.mark.parametrize("table", [TABLE, TABLE[:4]], ids=["square", "not square"])
def test_a_formula_may_pick_a_row_from_a_table(taylor_ashe, picked, table):
    found = reserves(taylor_ashe, f"development + lookup({picked}, origin)", covariates={"table": table})
    assert_allclose(found, reserves(taylor_ashe, "development + x", covariates={"x": np.tile(TABLE[3, :, None], 10)}))


@pytest.mark.parametrize("power", [1, 1.5])
def test_a_period_that_cancels_to_rounding_has_no_reserve_in_any_currency(power):
    increments = oracles.random_increments(7, 7, 0).to_numpy(copy=True)
    increments[:3, 4] = 0.1, 0.2, -0.3
    found = [
        reserves(gb.Triangle(increments * unit, cumulative=False), "origin + development", power=power) / unit
        for unit in (1, 1e-16, 1e9 / 7)
    ]
    assert_allclose(found[1:], [found[0]] * 2, rtol=1e-7)


def test_leaving_out_the_last_period_s_only_cell_is_fitting_without_that_period():
    increments = oracles.random_increments(6, 6, 0)
    whole, shorter = (gb.Triangle(each, cumulative=False) for each in (increments, increments.iloc[:, :5]))
    found = reserves(whole, "origin + development", power=1.5, exclude=[(2001, 6)])
    assert_allclose(found, reserves(shorter, "origin + development", power=1.5))


def test_holding_out_starts_from_the_last_whole_diagonal():
    partial = gb.Triangle(oracles.random_increments(8, 8, 0), cumulative=False, latest_fraction=0.5)
    found, expected = (
        gb.compare_structures(each, ["independence", gb.AR1(0.4)], holdout=1)[["holdout_score", "holdout_error"]]
        for each in (partial, partial.drop_diagonals(1))
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize("power", [1, 2])
def test_a_batch_with_a_gap_is_fitted_as_each_triangle_alone(power):
    totals = oracles.random_increments(6, 6, 0).cumsum(axis=1)
    totals.iloc[1, 2] = np.nan
    fit = gb.fit_glm(gb.Triangle(totals, cumulative=True), power=power, solver="glmboot")
    draws = gb.bootstrap(fit, 100, method="parametric", rng=1)
    for number in range(3):
        draw = draws.inspect(number)
        alone = oracles.DenseForecast(
            np.where(totals.isna(), np.nan, draw.pseudo_triangle.cumulative_values), power=power
        )
        assert np.nansum(draw.future_means) == pytest.approx(alone.means[alone.future].sum(), rel=1e-5)


def test_a_first_total_that_no_origin_shows_is_split_evenly_over_its_periods():
    totals = oracles.random_increments(6, 6, 0).cumsum(axis=1).iloc[:5]
    triangle = gb.Triangle(totals, cumulative=True)
    fit = gb.fit_glm(triangle.with_values(np.where(np.arange(6) == 0, np.nan, totals), cumulative=True))
    assert_allclose(fit.reserve, oracles.chain_ladder_reserves(totals), atol=1e-7)
    assert_allclose(fit.solution.means.square[:, 0], fit.solution.means.square[:, 1])


def test_unknown_first_totals_give_the_chain_ladder_of_the_known_pairs_even_where_it_falls():
    increments = oracles.random_increments(6, 6, 0)
    increments.iloc[:, 1] *= -0.5
    increments.iloc[:3, 3] = 150, -40, -110
    totals = increments.cumsum(axis=1)
    totals.iloc[:2, 0] = np.nan
    found = reserves(gb.Triangle(totals, cumulative=True), "origin + development")
    assert_allclose(found, oracles.paired_chain_ladder_reserves(totals), atol=1e-7)


def test_where_a_period_cancels_a_faint_correlation_gives_the_chain_ladder_at_full_strength():
    increments = oracles.random_increments(7, 7, 0)
    increments.iloc[:3, 4] = 150, -40, -110
    fit = gb.fit_gee(gb.Triangle(increments, cumulative=False), gb.AR1(1e-6))
    assert fit.working_strength == 1
    assert_allclose(fit.reserve, oracles.chain_ladder_reserves(increments.cumsum(axis=1)), rtol=1e-5)
