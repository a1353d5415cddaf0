"""Small versions of benchmarks/claims_study.py. Each tolerance is about four standard errors, unless it is a target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmboot as gb
from glmboot.errors import DataWarning, InputError

COLUMNS = {name: name for name in ("claim", "accident", "report", "payment", "amount")}
LARSEN = gb.ClaimModel.larsen()


@pytest.fixture(scope="module")
def truth():
    return LARSEN.true_distribution(n_sims=2500, rng=1)


def test_larsens_future_payments(truth):
    future, means = truth["future_payments"], LARSEN.expected.to_numpy()
    squares = 5 * 1.05 ** np.arange(10)[:, None] * means
    assert LARSEN.expected_reserve == pytest.approx(2141.55, abs=0.005)
    assert future.mean == pytest.approx(2141.55, abs=4 * future.monte_carlo_error())
    assert future.sd == pytest.approx(squares[np.add.outer(range(10), range(10)) > 9].sum() ** 0.5, rel=0.06)


def test_the_bootstrap_finds_each_estimators_true_sd(truth):
    runs = [gb.compare_estimators(LARSEN.simulate(seed).claims, n_sims=128, rng=seed) for seed in range(40)]
    sds = {name: np.mean([run[name].sd for run in runs]) for name in runs[0]}
    for name, sd in sds.items():
        assert sd == pytest.approx(truth[name].sd, rel=0.1)
    assert sds["constant_inflation"] < sds["chain_ladder"]
    assert truth["constant_inflation"].sd < truth["chain_ladder"].sd


@pytest.mark.parametrize(("continuation", "later_size"), [(0, 1), (0.9, 1), (0.6, -0.5)])
def test_the_total_sd_is_the_true_prediction_error(continuation, later_size):
    later = {"continuation": continuation, "later_size": later_size}
    model = gb.ClaimModel([200] * 5, reporting=[0.7, 0.3], settlement=[0.8, 0.2], inflation=0.2, **later)
    errors = model.true_distribution(n_sims=3000, rng=1).summary()["difference_sd"]
    runs = [
        gb.compare_estimators(model.simulate(seed).claims, n_sims=256, rng=seed, process=True) for seed in range(20)
    ]
    for name in runs[0]:
        assert np.mean([run[name].sd for run in runs]) == pytest.approx(errors[name], rel=0.1)


def test_the_future_of_single_payments_is_compound_poisson():
    """A known loss ratio and pattern leave no estimation error: 2 claims are to come, each gamma with a CV of 1."""
    claims = gb.ClaimModel([40_000, 4], reporting=[1], settlement=[0.5, 0.5]).simulate(rng=1).claims
    method = gb.BornhuetterFerguson(1.0, pattern=gb.ChainLadder(factors=[2]))
    exposure = [40_000, 4]
    dist = gb.bootstrap_claims(claims, 1500, rng=1, estimator=method, exposure=exposure, process=True)
    paid = claims.triangle().latest.iloc[1]
    # The process has the volume of the method's ultimate: what is paid, plus a reserve of 2.
    number = (paid + 2) / 2
    assert dist.mean == pytest.approx(2, abs=4 * dist.monte_carlo_error())
    assert dist.sd == pytest.approx((2 * number) ** 0.5, rel=0.13)
    assert stats.skew(dist.total) == pytest.approx(6 * number / (2 * number) ** 1.5, abs=0.6)


def test_a_frequency_factor_adds_error_only_to_a_method_that_ignores_it():
    claims = gb.ClaimModel([300] * 4, reporting=[0.5, 0.5], settlement=[0.6, 0.4]).simulate(rng=1).claims
    methods, options = (
        {"cl": "chain_ladder", "bf": gb.BornhuetterFerguson(1.0)},
        {"process": True, "exposure": [300] * 4},
    )
    plain = gb.compare_estimators(claims, methods, 3000, rng=1, **options)
    mixed = gb.compare_estimators(claims, methods, 3000, rng=2, count="negative_binomial", count_cv=0.15, **options)
    assert mixed["cl"].sd == pytest.approx(plain["cl"].sd, rel=0.08)
    assert mixed["bf"].sd == pytest.approx(np.hypot(plain["bf"].sd, 0.15 * plain["bf"].mean), rel=0.08)


@pytest.mark.parametrize("grain", ["year", "quarter", "month"])
def test_constant_inflation_is_exact_on_the_means_at_any_grain_and_exposure(grain):
    volumes = [30, 35, 50, 80, 70, 40, 30, 45, 60, 90]
    model = gb.ClaimModel.larsen(frequency=volumes, grain=grain, inflation=0.3, continuation=0.3)
    with_exposure, without = (
        model.true_distribution(["constant_inflation"], 2, rng=1, exposure=each).summary()["estimate"]
        for each in (volumes, None)
    )
    assert_allclose(with_exposure, model.expected_reserve)
    assert without.iloc[1] != pytest.approx(model.expected_reserve)


def test_a_mid_year_valuation_is_unbiased_on_whole_origins():
    model = gb.ClaimModel([500] * 48, reporting=[1], settlement=[1 / 20] * 20, cv=0.3, inflation=0.1, grain="month")
    payments = model.simulate(rng=1).payments.query("accident <= '2011-06-30'")
    outcome = payments.query("payment > '2011-06-30'")["amount"].sum()
    claims = gb.Claims(payments, **COLUMNS, valuation="2011-06-30")
    with pytest.warns(DataWarning, match=r"last 50% of its year.*start='2008-07-01'"):
        implied, given = (
            gb.bootstrap_claims(claims, 2, rng=1, estimator="constant_inflation", exposure=each).settings["estimate"]
            for each in (None, [0.5, 1, 1, 1])
        )
    assert implied == pytest.approx(given)
    whole = gb.Claims(payments, **COLUMNS, valuation="2011-06-30", start="2008-07-01")
    table = gb.compare_estimators(whole, n_sims=100, rng=1, process=True).summary()
    assert (abs(table["estimate"] - outcome) < 4 * table["sd"]).all()


def test_a_portfolio_adds_up():
    model = gb.ClaimModel.larsen(continuation=0.5, later_size=-0.2, grain="quarter", frequency=[3000] * 10, cv=1)
    claims, outcome, payments = model.simulate(rng=1)
    ultimates = payments.groupby(payments["accident"].dt.to_period("Q"))["amount"].sum()
    assert_allclose(claims.triangle("quarter").latest + outcome, ultimates)
    assert_allclose(ultimates, model.expected.sum(axis=1), rtol=0.12)
    assert (payments["accident"] <= payments["report"]).all() and (payments["report"] <= payments["payment"]).all()
    assert claims.n_claims == payments.loc[payments["report"] <= claims.valuation, "claim"].nunique()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency": 500}, "frequency is not a list"),
        ({"frequency": [500] * 5}, "10 origins or more"),
        ({"frequency": [1e14] * 10}, "memory"),
        ({"reporting": [0.5, 0.4]}, "adds up to 0.9"),
        ({"cv": 0}, "cv=0"),
        ({"continuation": 2}, "continuation=2"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        gb.ClaimModel.larsen(**changes)
