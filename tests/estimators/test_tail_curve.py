"""Which factors a fitted tail rests on, and which draws it sets aside."""

import numpy as np
import pytest
from scipy import stats

import glmboot as gb
from glmboot.estimators import Setting

AGES = np.arange(7)


def triangle_with(excess):
    totals = 1000 * np.append(1, np.cumprod(1 + excess))
    past = np.add.outer(range(8), range(8)) < 8
    return gb.Triangle(np.where(past, totals, np.nan), cumulative=True, exposure=[5000] * 8)


@pytest.mark.parametrize(("part_of_the_trend", "counts"), [(0.11, True), (0.09, False)])
def test_a_factor_near_one_counts_down_to_a_tenth_of_the_trend_of_the_others(part_of_the_trend, counts):
    excess = 0.5**AGES * np.append(np.ones(6), part_of_the_trend)
    used = slice(7 if counts else 6)
    line = stats.linregress(AGES[used], np.log(excess[used]))
    tail = np.prod(1 + np.exp(line.intercept + line.slope * np.arange(7, 107)))
    factors = gb.ChainLadder(tail=gb.Tail()).development_factors(triangle_with(excess))
    assert factors.iloc[-1] - 1 == pytest.approx(tail - 1)


@pytest.mark.parametrize(
    "estimator",
    [
        gb.ChainLadder(tail=gb.Tail()),
        gb.BornhuetterFerguson(0.7, pattern=gb.ChainLadder(tail=gb.Tail())),
        gb.CapeCod(pattern=gb.ChainLadder(tail=gb.Tail())),
    ],
    ids=["chain ladder", "bornhuetter-ferguson", "cape cod"],
)
def test_a_draw_is_degenerate_when_its_curve_has_under_a_tenth_of_the_fitted_slope(estimator):
    excess = 0.1 * 0.7**AGES * np.exp([0, 0.9, -0.9, 0.9, -0.9, 0.9, 0])
    line, triangle = stats.linregress(AGES, np.log(excess)), triangle_with(excess)
    setting = Setting(triangle, estimator.tail_periods(triangle))
    with np.errstate(all="ignore"):
        _, degenerate = estimator.prepare(setting)(np.tile(setting.actual, 20_000), np.random.default_rng(0))
    assert degenerate.mean() == pytest.approx(stats.norm.sf(0.1 * line.slope, line.slope, line.stderr), rel=0.2)
