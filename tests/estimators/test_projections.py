"""What the estimators make of a batch of triangles, against each method's formula."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import glmboot as gb
from glmboot.estimators import Setting
from glmboot.estimators.base import collapsed, lognormal_factors

pytestmark = pytest.mark.filterwarnings("ignore::glmboot.errors.GlmbootWarning")


def project(estimator, data, *squares, rng=None):
    """Each square's reserves by origin, and whether it is degenerate."""
    setting = Setting(data, estimator.tail_periods(getattr(data, "triangle", data)))
    amounts = np.column_stack([setting.past.pick(np.asarray(each, dtype=float)) for each in squares])
    with np.errstate(all="ignore"):
        means, degenerate = estimator.prepare(setting)(amounts, rng)
    return ((setting.future.row == np.arange(len(squares[0]))[:, None]) @ means).T, degenerate.tolist()


@given(st.integers(3, 18), st.integers(0, 99))
def test_a_batch_gets_the_chain_ladder_whether_it_is_summed_by_one_product_or_by_columns(size, seed):
    triangles = [gb.Triangle(oracles.random_increments(size, size, seed + at), cumulative=False) for at in range(3)]
    reserves, _ = project(gb.ChainLadder(), triangles[0], *(each.incremental_values for each in triangles))
    np.testing.assert_allclose(
        reserves, [oracles.chain_ladder_reserves(x.cumulative_values) for x in triangles], atol=1e-7
    )


def test_a_divisor_collapses_at_a_tenth_of_its_fitted_value_whatever_its_sign():
    divisors = np.array([[1.01, 0.99, -5, 5, 5], [-9, -9, -9, -2.01, -1.99], [0, 0, 0, -7, 7]])
    assert collapsed(divisors, np.array([[10.0], [-20], [0]])).tolist() == [False, True, True, False, True]


def test_each_kind_of_divisor_makes_a_triangle_degenerate():
    fitted = gb.Triangle([[100, 100, 100], [100, 100], [100]], cumulative=False, exposure=[400] * 3)

    def degenerate(estimator, *squares):
        return project(estimator, fitted, *squares)[1]

    under_a_factor = ([[first, 0, 0], [first, 0, 0], [9, 0, 0]] for first in (21, 19))
    assert degenerate(gb.ChainLadder(), *under_a_factor) == [False, True]
    part_developed = ([[100, 100, last], [100, 100, 0], [100, 0, 0]] for last in (2790, 2810))
    assert degenerate(gb.ChainLadder(), *part_developed) == [False, True]
    over_a_factor = [[[100, 100, last], [100, 100, 0], [100, 0, 0]] for last in (-169, -171)]
    assert degenerate(gb.ChainLadder(), *over_a_factor) == [False, False]
    assert degenerate(gb.BornhuetterFerguson(0.7), *over_a_factor) == [False, True]
    under_a_ratio = [[[100, 100, 100], [first, 0, 0], [100, 0, 0]] for first in (11, 9)]
    assert degenerate(gb.ChainLadder(), *under_a_ratio) == [False, False]
    assert degenerate(gb.ChainLadder(average="simple"), *under_a_ratio) == [False, True]


def test_a_lognormal_factor_has_mean_one_and_its_coefficient_of_variation():
    law = stats.lognorm(np.log(1.64) ** 0.5, scale=1.64**-0.5)
    assert (law.mean(), law.std()) == pytest.approx((1, 0.8))
    assert stats.kstest(lognormal_factors(np.random.default_rng(0), 0.8, 20_000), law.cdf).pvalue > 0.001


def test_a_fitted_tail_is_drawn_from_the_regressions_own_distribution(taylor_ashe):
    excess, ages = gb.ChainLadder().development_factors(taylor_ashe).to_numpy() - 1, np.arange(-9, 0)
    design = np.column_stack([ages, np.ones(9)])
    line, (squares,), *_ = np.linalg.lstsq(design, np.log(excess), rcond=None)
    covariance = squares / 7 * np.linalg.inv(design.T @ design)
    slope, level = np.random.default_rng(0).multivariate_normal(line, covariance, 5000).T
    expected = (1 + np.exp(level + slope * np.arange(100)[:, None])).prod(axis=0) - 1
    squares = [taylor_ashe.incremental_values] * 3000
    reserves, _ = project(gb.ChainLadder(tail=gb.Tail()), taylor_ashe, *squares, rng=np.random.default_rng(1))
    assert stats.ks_2samp(reserves[:, 0] / taylor_ashe.latest.iloc[0], expected).pvalue > 0.001


def test_a_fitted_tail_is_paid_along_its_curve_with_the_rest_in_its_last_period():
    factors = 1 + 0.5 ** np.arange(5)
    square = gb.Triangle(np.tile(100 * np.append(1, factors.cumprod()), (6, 1)), cumulative=True)
    fit, method = gb.fit_glm(oracles.upper(square), solver="glmboot"), gb.ChainLadder(tail=gb.Tail(periods=3))
    grown = (1 + 0.5 ** np.arange(5, 105)).cumprod()[[0, 1, -1]]
    paid = gb.bootstrap(fit, 2, estimator=method, rng=1).inspect(0).future.iloc[0, 6:]
    np.testing.assert_allclose(paid, square.latest.iloc[0] * np.diff(grown, prepend=1), rtol=1e-6)


def test_a_partial_diagonal_leaves_the_rest_of_its_cells_to_come():
    means = np.outer([1.0, 2, 3], [100, 60, 40])
    calendar = np.add.outer(range(3), range(3))
    known = np.where(calendar > 2, np.nan, means * np.where(calendar == 2, 0.25, 1))
    triangle = gb.Triangle(known, cumulative=False, latest_fraction=0.25, exposure=[250, 500, 750])
    for method in (gb.ChainLadder(), gb.Refit(), gb.CapeCod(), gb.Benktander(0.8), gb.ChainLadder(average="simple")):
        np.testing.assert_allclose(method.estimate(triangle), means.sum(axis=1) - np.nansum(known, axis=1))


def test_a_functions_reserves_are_paid_on_the_fits_pattern(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe, solver="glmboot")
    draw = gb.bootstrap(fit, 2, estimator=lambda triangle: 2 * fit.reserve, process=False, rng=1).inspect(0)
    np.testing.assert_allclose(draw.future, 2 * fit.fitted.where(~taylor_ashe.past))


def test_a_simple_average_warns_only_of_growth_from_zero_that_it_would_count():
    def warned(rows, **options):
        setting = Setting(gb.Triangle(rows, cumulative=False, zeros="observed"))
        gb.ChainLadder(average="simple", **options).prepare(setting)
        return len(setting.notes)

    from_zero = [[0, 5, 2], [4, 3], [6]]
    assert (warned(from_zero), warned(from_zero, latest=1), warned([[3, 5, 2], [4, 3], [6]])) == (1, 0, 0)
