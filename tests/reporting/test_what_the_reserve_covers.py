"""Open claims, tails, origins that are not over, given ultimates and the seed."""

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmboot as gb

CHAIN_LADDER = [{"method": "chain_ladder"}]
ON_INCURRED = [{"method": "chain_ladder", "triangle": "incurred"}]
METHODS = [
    [],
    CHAIN_LADDER,
    ON_INCURRED,
    [{"method": "bornhuetter_ferguson", "loss_ratio": 0.8, "triangle": "incurred"}],
    [{"method": "glm"}, {"method": "calibrated"}],
    [{"method": "cape_cod"}, {"method": "benktander", "loss_ratio": 0.7, "triangle": "incurred"}],
    [{"method": "bornhuetter_ferguson", "loss_ratio": 0.7}, {"method": "expected_loss_ratio", "loss_ratio": 0.8}],
]


def said(review):
    return " ".join(map(str, review.warnings))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.data())
def test_the_reserve_never_falls_as_a_tail_grows(slow_book, auto, data):
    book, methods = data.draw(st.sampled_from([slow_book, auto])), data.draw(st.sampled_from(METHODS))
    grown, other = data.draw(st.permutations(["paid", "incurred"]))
    fixed = {other: data.draw(st.sampled_from([{}, {"tail": 1.1}, {"latest": 3}]))}
    index = (1.04 ** np.arange(book.paid.shape[0])).tolist()
    fixed["inflation"] = data.draw(st.sampled_from([{}, {"future": 0.03}, {"past": index, "future": 0.06}]))
    tails = sorted(data.draw(st.lists(st.sampled_from([1, 1.0001, 1.01, 1.1, 1.25, 1.6]), min_size=2, max_size=2)))
    steps = [book.estimates(methods=methods, **fixed, **{grown: own}) for own in ({}, *({"tail": x} for x in tails))]
    assert (np.diff([each.reserves["Selected"] for each in steps], axis=0) > -1e-6).all()


def test_a_tail_stands_for_open_claims_only_where_it_is_larger(slow_book):
    none, small, large = (slow_book.review(paid=own) for own in ({}, {"tail": 1.0001}, {"tail": 1.5}))
    to_date, case = none.by_origin.loc[2001, ["paid", "case_reserve"]]
    assert small.reserve == pytest.approx(none.reserve) and none.by_origin.loc[2001, "reserve"] == pytest.approx(case)
    assert none.by_origin.loc[2001, "ibnr"] == 0
    assert large.by_origin.loc[2001, "reserve"] == pytest.approx(0.5 * to_date)
    assert "too small" in said(small) and f"{1 + case / to_date:.5g}" in said(small)
    assert "too small" not in said(none) + said(large)
    assert "too small" in said(slow_book.review(paid={"tail": 1.01}, methods=CHAIN_LADDER))


@pytest.mark.parametrize("methods", [[], ON_INCURRED])
@pytest.mark.parametrize("periods", [None, 15])
def test_open_claims_are_paid_after_the_last_period_over_the_tails_periods(slow_book, methods, periods):
    own = {} if periods is None else {"tail": {"factor": 1.02, "periods": periods}}
    found = slow_book.review(methods=methods, incurred=own)
    flows, oldest = found.cash_flows["payments"].iloc[:-1], found.by_origin.loc[2001, "reserve"]
    totals = slow_book.paid.to_frame(cumulative=True)
    factors = [totals[age + 1].sum() / totals[age][totals[age + 1].notna()].sum() for age in range(1, 8)]
    ultimates, to_date = (found.by_origin[name].to_numpy()[-2:0:-1] for name in ("ultimate", "paid"))
    within = ultimates * (1 - oldest / found.by_origin.loc[2001, "ultimate"]) - to_date
    next_year = within @ ((np.array(factors) - 1) / (np.cumprod(factors[::-1])[::-1] - 1))
    assert flows.iloc[0] - oldest / (periods or 1) == pytest.approx(next_year, rel=0.02)
    assert len(flows) == 7 + (periods or 1) and flows.sum() == pytest.approx(found.reserve)
    still_open = oldest / found.by_origin.loc[2001, "ultimate"] * found.by_origin.loc[2008, "ultimate"]
    if not methods:
        split = gb.calibrated_bootstrap(slow_book.paid, 100, incurred=slow_book.incurred, rng=1).breakdown.loc[2008]
        still_open = split["still_open"] + (0.02 if periods else 0) * split[["paid", "reserve", "still_open"]].sum()
    assert flows.iloc[-1] == pytest.approx(still_open / (periods or 1))


@pytest.fixture(scope="module")
def september(book_of):
    """Each accident quarter has an ultimate of about 1,000, and the last year has had three of them."""
    pattern = np.diff(1 - 0.6 ** np.arange(18))
    amounts = 1000 * pattern * np.random.default_rng(1).gamma(2000, 1 / 2000, (23, 17))
    past = np.add.outer(range(23), range(17)) < 23
    frame = pd.DataFrame(np.where(past, amounts, np.nan), pd.period_range("2009Q1", periods=23, freq="Q"))
    quarterly = gb.Triangle(frame.set_axis(range(3, 54, 3), axis=1), cumulative=False)
    yearly = quarterly.to_grain("year", "quarter").to_frame(cumulative=True)
    return book_of(gb.Triangle(yearly, cumulative=True)), amounts[~past].sum()


@pytest.mark.parametrize("methods", [[], CHAIN_LADDER])
def test_an_origin_that_is_not_over_is_reserved_to_the_valuation(september, methods):
    book, truth = september
    found, whole = book.review(methods=methods), book.review(methods=methods, earned=1)
    assert found.reserve == pytest.approx(truth, rel=0.02) and whole.reserve == pytest.approx(truth + 1000, rel=0.02)
    assert found.by_origin.loc["total", "unearned"] == pytest.approx(whole.reserve - found.reserve)
    assert found.distribution.mean == pytest.approx(found.reserve) == found.cash_flows["payments"].iloc[-1]
    assert found.distribution.quantile(0.95) < whole.distribution.quantile(0.95) - 900
    assert "is not over" in said(found) and "is not over" not in said(whole) and "unearned" not in whole.by_origin
    assert book.estimates(methods=methods, earned=0.9).unearned.sum() == pytest.approx(400, rel=0.02)
    assert "(not calibrated)\n  90% range" in repr(found).replace("selected, ", "") and "(spread" not in repr(found)


def test_premium_that_is_earned_to_date_is_warned_of(september, book_of):
    for last, warned in ((3750, True), (5000, False)):
        book = book_of(september[0].paid.with_exposure([5000] * 5 + [last]))
        assert any(note.argument == "premium" for note in book.estimates(methods=CHAIN_LADDER).warnings) is warned


def test_a_given_ultimate_stays_with_its_origin(auto):
    rolled = (
        auto.at(1996).review(methods=CHAIN_LADDER, ultimates={"1996": 46_000}).roll_forward(auto.paid, auto.incurred)
    )
    expected = oracles.chain_ladder_reserves(auto.paid.to_frame(cumulative=True))
    expected[-2] = 46_000 - auto.paid.latest[1996]
    assert rolled.reserve == pytest.approx(expected.sum()) == pytest.approx(88_773, abs=0.5)


@pytest.mark.parametrize(
    "own", [{"ultimates": {"1996": 460}}, {"methods": [{"method": "expected_loss_ratio", "loss_ratio": 0.075}]}]
)
def test_an_ultimate_below_the_amount_paid_is_warned_of(auto, own):
    assert any("is below the amount paid" in note.cause for note in auto.estimates(**own).warnings)
    assert not any("below" in note.cause for note in auto.estimates(ultimates={"1996": 46_000}).warnings)


def test_the_expected_loss_ratio_method(auto):
    method = {"method": "expected_loss_ratio", "loss_ratio": {"1997": 0.8}, "weight": {"1997": 1}}
    found = auto.review(methods=[*CHAIN_LADDER, method])
    assert found.by_origin.loc[1997, ["ultimate", "loss_ratio"]].tolist() == pytest.approx([0.8 * 42_412, 0.8])
    assert found.distribution.by_origin[1997].mean() == pytest.approx(0.8 * 42_412 - 9_076)


@pytest.mark.parametrize("with_incurred", [True, False])
def test_no_booked_figure_depends_on_the_seed_or_the_draws(auto, book_of, with_incurred):
    book, own = (
        auto if with_incurred else book_of(auto.paid),
        {"discount": {"rate": 0.05}, "inflation": {"future": 0.02}},
    )
    first, second = book.review(seed=1, **own), book.review(seed=2, n_sims=300, **own)
    pd.testing.assert_frame_equal(first.by_origin, second.by_origin, check_exact=True)
    pd.testing.assert_frame_equal(first.cash_flows, second.cash_flows, rtol=1e-10)
    assert first.risk_adjustment != second.risk_adjustment


def test_a_young_book_runs_to_the_end_of_its_benchmark(auto, book_of):
    young, peers = book_of(auto.paid.at(1990)), {"factors": [2.4, 1.4, 1.2, 1.1, 1.05], "loss_ratio": 0.7}
    found = young.review(benchmark=peers, ultimates={"1990": 30_000})
    own = gb.calibrated_bootstrap(young.paid, 20_000, benchmark=gb.Benchmark(**peers), rng=1).by_origin.mean()
    assert found.by_origin["reserve"][:2].tolist() == pytest.approx(own[:2].tolist(), rel=0.02)
    assert list(found.cash_flows.index[:-1]) == list(range(1991, 1996)) and (found.cash_flows["payments"] > 0).all()
    assert "the benchmark runs on" in said(young.review(benchmark=peers, methods=CHAIN_LADDER)) and not found.warnings
    nothing = gb.Triangle([[0, 0], [0]], cumulative=True, exposure=[1000, 1000])
    assert 0 < book_of(nothing).review(benchmark=peers).reserve < 1400


def test_the_one_year_view_and_the_margin(auto):
    found = auto.review(n_sims=1000, capital={"rate": 0.06}, discount={"rate": 0.03})
    flows, capital = found.cash_flows["payments"].to_numpy()[:-1], np.quantile(-found.one_year.total, 0.995)
    left = np.array([flows[year:] @ 1.03 ** -(np.arange(len(flows) - year) + 0.5) for year in range(len(flows))])
    assert found.margin == pytest.approx(0.06 * capital * (left / left[0]) @ 1.03 ** -(np.arange(len(flows)) + 1.0))
    assert found.one_year.opening_reserve.sum() == pytest.approx(found.reserve, rel=1e-3)
    assert 0.5 < found.one_year.sd / found.distribution.sd < 1
    assert f"Cost-of-capital margin: {found.margin:,.0f} (not calibrated)" in repr(found)
