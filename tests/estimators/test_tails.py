"""Tails and selected factors that are slips in typing, or that the triangle cannot bear out."""

import numpy as np
import pytest

import glmboot as gb
from glmboot import errors

USES = {
    "estimate": lambda triangle, tail: gb.ChainLadder(tail=tail).estimate(triangle),
    "factors": lambda triangle, tail: gb.ChainLadder(tail=tail).development_factors(triangle),
    "mack": lambda triangle, tail: gb.mack(triangle, tail=tail, tail_se=0.01, tail_sigma=1),
    "bootstrap": lambda triangle, tail: gb.bootstrap(
        gb.fit_glm(triangle), 50, estimator=gb.ChainLadder(tail=tail), rng=1
    ),
    "calibrated": lambda triangle, tail: gb.calibrated_bootstrap(triangle, 200, tail=tail, rng=1),
}


@pytest.fixture(scope="module")
def incurred():
    return {key: square.at(1997) for key, square in gb.datasets.schedule_p(measure="incurred").items()}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_tail_typed_as_a_rate_is_never_taken_in_silence(taylor_ashe, use):
    with pytest.raises(errors.InputError, match=r"tail of 0\.05 would take back 95\.0%.*1\.05"):
        use(taylor_ashe, 0.05)
    for tail, said in (0.95, "takes back 5.0%"), (5, "adds 400%"):
        with pytest.warns(errors.AssumptionWarning, match=said):
            use(taylor_ashe, tail)


def test_a_selected_factor_is_set_against_its_own_ratios(taylor_ashe, raa, recwarn):
    with pytest.raises(errors.InputError, match=r"0\.001 from development 2") as caught:
        gb.CapeCod(pattern=gb.ChainLadder(factors={2: 0.001})).estimate(taylor_ashe.with_exposure([7e6] * 10))
    assert caught.value.argument == "factors"
    with pytest.warns(errors.AssumptionWarning, match=r"0\.995 from development 7"):
        gb.ChainLadder(factors={7: 0.995}).estimate(raa)
    # RAA's 1982 fell by 0.7% from development 6.
    gb.ChainLadder(factors={6: 0.995}).estimate(raa)
    assert not [each for each in recwarn if "0.995" in str(each.message)]


def test_a_fitted_tail_is_one_once_growth_has_ended(incurred):
    triangle, fitted = incurred["medical_malpractice", 43770], gb.ChainLadder(tail=gb.Tail())
    with pytest.warns(errors.AssumptionWarning, match="the tail is 1"):
        assert fitted.development_factors(triangle).iloc[-1] == 1
    np.testing.assert_allclose(fitted.estimate(triangle), gb.ChainLadder().estimate(triangle), atol=1e-9)
    assert gb.mack(triangle, tail=gb.Tail()).total_prediction_error == gb.mack(triangle).total_prediction_error


def test_a_curve_without_a_clear_slope_is_refused(incurred):
    with pytest.raises(errors.FitError, match="do not decay clearly"):
        gb.ChainLadder(tail=gb.Tail()).estimate(incurred["commercial_auto", 34606])


def test_macks_tail_sigma_is_asked_for_where_no_trend_leads_to_it(incurred):
    triangle = incurred["private_auto", 15407]
    with pytest.raises(errors.FitError, match="Give tail_sigma and tail_se"):
        gb.mack(triangle, tail=1.05)
    certain = gb.mack(triangle, tail=1.05, tail_sigma=0, tail_se=0)
    assert certain.total_prediction_error == pytest.approx(1.05 * gb.mack(triangle).total_prediction_error)


def test_mack_says_that_it_cannot_spread_a_tail(taylor_ashe):
    with pytest.warns(errors.AssumptionWarning, match="periods are not used"):
        gb.mack(taylor_ashe, tail=gb.Tail(1.05, periods=3))


def test_the_log_linear_last_sigma_is_rs(raa):
    # ChainLadder::MackChainLadder(RAA), whose default is est.sigma = "log-linear".
    assert round(gb.mack(raa, last_sigma="log-linear").total_prediction_error) == 26_881
    no_trend = gb.Triangle(
        [[100, 150, 190, 200, 205], [100, 160, 170, 215], [100, 140, 185], [100, 155], [90]], cumulative=True
    )
    with pytest.warns(errors.AssumptionWarning, match="no significant log-linear trend"):
        stand_in = gb.mack(no_trend, last_sigma="log-linear")
    assert stand_in.total_prediction_error == gb.mack(no_trend).total_prediction_error
