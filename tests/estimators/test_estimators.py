import numpy as np
import oracles
import pandas as pd
import pytest
from scipy import stats

import glmboot as gb
from glmboot import errors

FIRST_PREMIUM = {"taylor_ashe": 7e6, "raa": 3e4, "uk_motor": 2e4}

# chainladder-python 0.10.1, ibnr_ in total and for the newest origin. The sample weight is the first premium,
# growing by 4% a year; for "on level" it is multiplied by linspace(1.2, 1).
CHAINLADDER = {
    # Chainladder() after Development(n_periods=3)
    "three years": [(17897559.345, 4509368.316), (55891.534, 21217.317), (27274.215, 13616.936)],
    # BornhuetterFerguson(apriori=0.7)
    "bf": [(21795372.427, 6491467.989), (75542.975, 26538.79), (27872.313, 12332.434)],
    # Benktander(apriori=0.7, n_iters=2)
    "benktander": [(21101192.681, 6362326.165), (68512.589, 25395.395), (27502.971, 12959.669)],
    # CapeCod()
    "cape cod": [(20220235.357, 6022333.915), (68870.052, 24194.544), (25502.497, 11283.881)],
    # CapeCod(decay=0.75)
    "on level": [(19095594.204, 5476724.432), (61379.377, 20391.732), (24497.286, 10734.642)],
    # CapeCod(trend=0.05, decay=0.75)
    "trend": [(22805117.551, 7230353.037), (74300.854, 26882.438), (28039.473, 13072.257)],
    # Chainladder() after Development() and TailCurve()
    "tail": [(20245460.541, 4772416.403), (54146.197, 16513.083), (31548.37, 14970.292)],
}


def estimators(n_origins=10):
    return {
        "three years": gb.ChainLadder(latest=3),
        "bf": gb.BornhuetterFerguson(0.7),
        "benktander": gb.Benktander(0.7),
        "cape cod": gb.CapeCod(),
        "on level": gb.CapeCod(decay=0.75, on_level=np.linspace(1.2, 1, n_origins)),
        "trend": gb.CapeCod(trend=0.05, decay=0.75),
        "tail": gb.ChainLadder(tail=gb.Tail()),
    }


def with_premium(name):
    triangle = gb.datasets.load(name)
    return triangle.with_exposure(FIRST_PREMIUM[name] * 1.04 ** np.arange(triangle.shape[0]))


@pytest.fixture(scope="module")
def fit():
    return gb.fit_glm(with_premium("taylor_ashe"))


@pytest.mark.parametrize("method", CHAINLADDER)
def test_point_estimates_match_chainladder_python(method):
    for name, expected in zip(FIRST_PREMIUM, CHAINLADDER[method], strict=True):
        triangle = with_premium(name)
        reserve = estimators(triangle.shape[0])[method].estimate(triangle)
        assert (reserve.sum(), reserve.iloc[-1]) == pytest.approx(expected, abs=1e-3)


def test_limiting_cases(fit):
    for same in (
        gb.Benktander(0.7, iterations=500),
        gb.CapeCod(decay=0),
        gb.ChainLadder(latest=10, tail=1.0),
        gb.Refit(),
    ):
        np.testing.assert_allclose(same.estimate(fit), fit.reserve, atol=1e-4)
    np.testing.assert_allclose(gb.Benktander(gb.CapeCod(), 1).estimate(fit), gb.CapeCod().estimate(fit))
    np.testing.assert_allclose(gb.ChainLadder(recency=1e-9).estimate(fit), gb.ChainLadder(latest=1).estimate(fit))


def test_recency_weights_and_selected_factors(fit):
    cumulative, weights = fit.triangle.cumulative_values, 0.7 ** np.arange(8, -1, -1)
    factors = gb.ChainLadder(recency=0.7, factors={9: 1.01}).development_factors(fit)
    assert factors[1] == pytest.approx(weights @ cumulative[:9, 1] / (weights @ cumulative[:9, 0]))
    assert factors[9] == pytest.approx(1.01)
    reserve = gb.ChainLadder(factors=[1.1] * 9, tail=1.05).estimate(fit)
    np.testing.assert_allclose(reserve, fit.triangle.latest * (1.05 * 1.1 ** np.arange(10) - 1))


@pytest.mark.parametrize("method", ["residual", "parametric"])
@pytest.mark.parametrize(
    "structure", ["independence", gb.AR1(0.3), gb.Exchangeable(0.2), gb.Calendar(0.1), "unstructured"]
)
def test_every_estimator_centres_the_draws_on_its_own_estimate(fit, method, structure):
    for estimator in estimators().values():
        draws = gb.bootstrap(fit, 3000, method=method, correlation=structure, estimator=estimator, rng=1)
        assert draws.mean == pytest.approx(estimator.estimate(fit).sum(), rel=0.04)


def test_the_estimator_is_applied_to_each_pseudo_triangle(fit):
    estimator = gb.Benktander(gb.CapeCod(trend=0.02, pattern=gb.ChainLadder(latest=5, tail=1.02)))
    draw = gb.bootstrap(fit, 10, estimator=estimator, process=False, rng=1).inspect(3)
    fitted = fit.triangle.with_values(fit.fitted.where(fit.triangle.past), cumulative=False)
    judgement = estimator.estimate(fit) - estimator.estimate(fitted)
    np.testing.assert_allclose(draw.reserve, estimator.estimate(draw.pseudo_triangle) + judgement)


@pytest.mark.parametrize("prior", [{"loss_ratio": 0.7, "cv": 0.1}, {"loss_ratio": stats.gamma(100, scale=0.007)}])
def test_a_drawn_loss_ratio_adds_its_own_spread(fit, prior):
    estimator = gb.BornhuetterFerguson(**prior, pattern=gb.ChainLadder(factors=[1.2] * 9))
    draws = gb.bootstrap(fit, 20_000, estimator=estimator, process=False, rng=1)
    assert draws.sd / draws.mean == pytest.approx(0.1, rel=0.03)
    assert draws.mean == pytest.approx(estimator.estimate(fit).sum(), rel=0.005)
    assert "0x" not in repr(draws)


def test_a_given_tail_has_its_mean_sd_and_timing(fit):
    estimator = gb.ChainLadder(tail=gb.Tail(1.1, sd=0.05, periods=3))
    draws = gb.bootstrap(fit, 40_000, estimator=estimator, process=False, rng=1)
    oldest = draws.by_origin[2001] / fit.triangle.latest[2001]
    assert (oldest.mean(), oldest.std()) == pytest.approx((0.1, 0.052), abs=0.002)
    assert draws.by_calendar.columns[-1] == 2022


def test_a_fitted_tail_carries_the_regressions_error(fit):
    oldest = gb.bootstrap(fit, 5000, estimator=gb.ChainLadder(tail=gb.Tail()), process=False, rng=1).by_origin[2001]
    assert 0.3 < oldest.std() / oldest.mean() < 0.9


def test_the_factors_end_with_the_tail_which_may_be_below_one(fit):
    fitted = gb.ChainLadder(tail=gb.Tail())
    assert fitted.development_factors(fit)[10] == pytest.approx(
        1 + fitted.estimate(fit)[2001] / fit.triangle.latest[2001]
    )
    assert gb.ChainLadder(tail=0.98).estimate(fit)[2001] == pytest.approx(-0.02 * fit.triangle.latest[2001])


def test_an_origin_with_no_usable_cell_is_not_taken_to_have_paid_nothing():
    square = gb.Triangle(np.tile([400.0, 300, 150, 100, 50], (5, 1)), cumulative=False, exposure=[1250] * 5)
    without = gb.fit_glm(oracles.upper(square), exclude=[(5, 1)])
    for estimator in (gb.CapeCod(), gb.Benktander(0.8)):
        np.testing.assert_allclose(estimator.estimate(without), [0, 50, 150, 300, 600], atol=1e-8)


def test_a_point_estimate_warns_of_unmeasured_origins_and_of_percentages(fit):
    increments = fit.triangle.incremental_values.copy()
    increments[8, :2] = np.nan
    with pytest.warns(errors.UnestimatedWarning, match="rigin 2009"):
        gb.ChainLadder().estimate(fit.triangle.with_values(increments, cumulative=False))
    with pytest.warns(errors.AssumptionWarning, match="0.75, not 75"):
        gb.bootstrap(fit, 10, estimator=gb.BornhuetterFerguson(75))


def test_a_blend_weights_by_origin(fit):
    weights = pd.Series(np.linspace(1, 0, 10), fit.triangle.origins)
    first, second = gb.ChainLadder(tail=1.05), gb.CapeCod()
    blend = gb.Blend([first, second], [weights[::-1], 1 - weights])
    expected = weights * first.estimate(fit) + (1 - weights) * second.estimate(fit)
    np.testing.assert_allclose(blend.estimate(fit), expected)
    assert gb.bootstrap(fit, 3000, estimator=blend, rng=1).mean == pytest.approx(expected.sum(), rel=0.02)


def test_a_users_function_gives_the_same_draws_as_the_built_in(fit):
    def by_origin(triangle):
        return oracles.chain_ladder_reserves(triangle.cumulative_values)

    def whole_square(triangle):
        return triangle.with_values(gb.fit_glm(triangle).fitted, cumulative=False)

    expected = gb.bootstrap(fit, 20, process=False, rng=1)
    for function in (by_origin, whole_square):
        draws = gb.bootstrap(fit, 20, estimator=function, process=False, rng=1)
        np.testing.assert_allclose(draws.by_origin, expected.by_origin, atol=1e-3)
    np.testing.assert_allclose(draws.by_calendar, expected.by_calendar)


def test_a_function_with_its_own_randomness_cannot_be_replayed(fit):
    own = np.random.default_rng(0)
    draws = gb.bootstrap(fit, 20, estimator=lambda triangle: fit.reserve * own.random(), rng=1)
    with pytest.raises(errors.SimulationError, match="randomness of its own"):
        draws.discounted(0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gb.ChainLadder(latest=0), "latest=0"),
        (lambda: gb.ChainLadder(factors=[1.1, 1.2]), "has 9 factors"),
        (lambda: gb.ChainLadder(factors={10: 1.1}), "not among"),
        (lambda: gb.ChainLadder(tail=-1), "factor=-1"),
        (lambda: gb.ChainLadder(tail=gb.Tail(start=8)), "three factors"),
        (lambda: gb.BornhuetterFerguson(-0.7), "loss_ratio=-0.7"),
        (lambda: gb.BornhuetterFerguson({2001: 0.7}), "no value for origin 2002"),
        (lambda: gb.CapeCod(on_level=[1, 1]), "10 origins"),
        (lambda: gb.Blend([gb.CapeCod(), gb.ChainLadder()], [0.5, 0.6]), "add up to 1"),
        (lambda: lambda triangle: triangle.latest, "not ultimates"),
        (lambda: lambda triangle: 1e6, "10 origins"),
        (lambda: gb.fit_glm, "returned a Fit"),
        (lambda: gb.CapeCod(trend=3), "trend=3"),
        (lambda: gb.BornhuetterFerguson(stats.norm([0.7] * 10, 0.1)), "mean of loss_ratio"),
    ],
)
def test_bad_estimators_name_their_fault(fit, make, message):
    with pytest.raises(gb.GlmbootError, match=message):
        gb.bootstrap(fit, 10, estimator=make())


@pytest.mark.parametrize("estimator", [gb.BornhuetterFerguson(0.75), gb.Benktander(0.75)])
def test_exposure_in_thousands_is_warned_of(squares, estimator):
    paid = squares["commercial_auto", 2135].at(1997)
    assert not gb.bootstrap(gb.fit_glm(paid), 50, estimator=estimator, rng=1).warnings
    with pytest.warns(errors.AssumptionWarning, match="unit of the amounts"):
        estimator.estimate(paid.with_exposure(paid.exposure / 1000))


@pytest.mark.parametrize("estimator", [gb.BornhuetterFerguson(0.7), gb.CapeCod()])
def test_a_whole_years_premium_for_a_short_origin_is_not_reserved_in_silence(estimator, recwarn):
    rows = [[100, 160, 175], [100, 130], [50]]
    whole = gb.Triangle(rows, cumulative=True, exposure=[300] * 3, latest_fraction=0.5)
    with pytest.warns(errors.AssumptionWarning, match="Only 50% of origin 3.*pro rata is 150"):
        estimator.estimate(whole)
    estimator.estimate(whole.with_exposure([300, 300, 150]))
    assert not [each for each in recwarn if "Only 50%" in str(each.message)]
