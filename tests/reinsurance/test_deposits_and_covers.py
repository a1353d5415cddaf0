import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import glmboot as gb
from glmboot import errors


def certain(recoveries, treaty):
    total = sum(recoveries.values())
    return gb.risk_transfer([total] * 2, treaty, rate=0.03, timing={at: x / total for at, x in recoveries.items()})


@pytest.mark.parametrize(
    ("treaty", "fee"), [(gb.Treaty(100), 0), (gb.Treaty(104), 4), (gb.Treaty(130, commission=0.2), 4)]
)
def test_the_deposit_schedule_matches_a_hand_worked_example(treaty, fee):
    table = certain({1: 55, 2: 60.5}, treaty).deposit_schedule(fee=fee)
    assert table.index.tolist() == [1, 2]
    np.testing.assert_allclose(table, [[100, 0, 10, 55, 55, 0.1], [55, 0, 5.5, 60.5, 0, 0.1]], atol=1e-9)


def test_instalments_and_mid_year_recoveries_accrue_from_their_own_dates():
    # At 21% a half year earns 10%: 100 -> 110, less 10 -> 110, plus 100 -> 231, all recovered.
    table = certain({0.5: 10, 1.5: 231}, gb.Treaty(200, premium_timing={0: 0.5, 1: 0.5})).deposit_schedule()
    np.testing.assert_allclose(table, [[100, 100, 20, 10, 210, 0.21], [210, 0, 21, 231, 0, 0.21]], atol=1e-9)


@given(st.floats(0.05, 0.4), st.floats(0.6, 1.2), st.sampled_from([None, 1.0, 4.0]), st.booleans())
def test_the_reinsurer_expects_no_gain_at_the_deposits_yield(cv, ratio, adjusted_after, exact):
    scale = gb.reinsurance.SlidingScale({0.6: 0.3, 0.9: 0.1}, provisional=0.2)
    treaty = gb.Treaty(100, commission=scale, loss_ratio_cap=1.1, profit_commission=0.3, adjusted_after=adjusted_after)
    law = gb.reinsurance.gamma(100 * ratio, cv)
    losses, timing = law if exact else law.rvs(200, random_state=1), [0.2, 0.5, 0.3]
    table = gb.risk_transfer(losses, treaty, rate=0.03, timing=timing).deposit_schedule()
    at_yield = gb.risk_transfer(losses, treaty, rate=table["effective_yield"].iloc[0], timing=timing).table()
    assert at_yield.loc["mean", "gain"] == pytest.approx(0, abs=1e-7)
    assert table["recoveries"].sum() == pytest.approx(at_yield.loc["mean", "ceded"])
    assert (table["opening"].iloc[0], table["closing"].iloc[-1]) == (pytest.approx(80), 0)


def test_a_deposit_that_cannot_earn_says_why():
    with pytest.warns(errors.AssumptionWarning, match="yield is -10.00%"):
        certain({1: 90}, gb.Treaty(100)).deposit_schedule()
    for losses in ([90, 95], [100, 100], [0.0, 240]):
        with pytest.raises(errors.InputError, match="No yield"):
            gb.risk_transfer(losses, gb.Treaty(100)).deposit_schedule()
    with pytest.raises(errors.InputError, match="fee=100"):
        certain({1: 90}, gb.Treaty(100)).deposit_schedule(fee=100)


def test_normal_counts_are_rounded_and_cut_at_zero():
    claims = gb.FrequencySeverity(stats.norm(1, 2), [1.0])
    chances = np.diff(stats.norm(1, 2).cdf(np.arange(0.5, 20)), prepend=0)
    np.testing.assert_allclose(np.bincount(claims.simulate(rng=1).astype(int), minlength=20) / 1e5, chances, atol=0.005)
    assert claims.mean == pytest.approx(chances @ np.arange(20))
    with pytest.warns(errors.AssumptionWarning, match="moves their mean from 1 to 1.388"):
        gb.risk_transfer(claims, gb.Treaty(2), n_sims=1000, rng=1)
    assert gb.FrequencySeverity(stats.norm(200, 10), [1.0]).mean == pytest.approx(200)


def test_a_cover_of_the_total_pays_once_the_payments_pass_its_retention():
    flows = pd.DataFrame([[50, 30, 10], [70, 50, 60]], columns=[2025, 2026, 2027])
    reserves = gb.ReserveDistribution([[40, 50], [100, 80]], by_calendar=flows, latest=[500, 300])
    cover = gb.Treaty(10, aggregate_deductible=100, aggregate_limit=60, share=0.5)
    split = gb.cede_reserves(reserves, treaty=cover)
    np.testing.assert_allclose(split.ceded.by_calendar, [[0, 0, 0], [0, 10, 20]])
    np.testing.assert_allclose(split.net.by_calendar + split.ceded.by_calendar, flows)
    assert split.to_frame().loc["total", ["ceded_paid", "net_paid", "net_reserve"]].tolist() == [0, 800, 120]
    assert gb.cede_reserves(gb.ReserveDistribution([90, 180]), treaty=cover).to_frame().iloc[0, 2] == 15
    with pytest.raises(errors.InputError, match="own terms"):
        gb.cede_reserves(reserves, treaty=cover, share=0.5)


def test_a_cover_of_joined_lines_is_worth_what_its_test_says(raa):
    lines = gb.join_lines([gb.bootstrap(gb.fit_glm(raa), 300, rng=seed) for seed in (1, 2)], rng=1)
    cover = gb.Treaty(12_000, aggregate_deductible=110_000, aggregate_limit=50_000)
    for total in (lines.combined, lines.combined.inflated(0.02)):
        test, ceded = gb.risk_transfer(total, cover, rate=0.04), gb.cede_reserves(total, treaty=cover).ceded
        assert ceded.discounted(0.04).mean == pytest.approx(test.table().loc["mean", "pv_ceded"])
        assert "as tested" in test.sensitivity().moves.loc["parameter uncertainty"].index
