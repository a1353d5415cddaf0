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


def test_a_gee_with_next_to_no_correlation_is_the_chain_ladder_where_a_period_cancels():
    increments = oracles.random_increments(7, 7, 0).to_numpy(copy=True)
    increments[:3, 4] = 150, -40, -110
    triangle = gb.Triangle(increments, cumulative=False)
    expected = oracles.chain_ladder_reserves(triangle.cumulative_values)
    assert_allclose(gb.fit_gee(triangle, gb.AR1(1e-6)).reserve, expected, rtol=1e-5)
