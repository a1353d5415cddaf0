import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmboot as gb
from glmboot.errors import InputError


@pytest.fixture(scope="module")
def reserves(raa):
    return gb.bootstrap(gb.fit_glm(raa), 200, rng=1)


@given(st.floats(100, 30_000), st.floats(100, 20_000), st.floats(0, 10_000), st.floats(0, 1))
def test_the_split_adds_up_and_follows_the_ultimates(reserves, deductible, limit, more, share):
    split, wider = (
        gb.cede_reserves(reserves, aggregate_deductible=deductible, aggregate_limit=each, share=share)
        for each in (limit, limit + more)
    )
    for view in ("by_origin", "by_calendar", "latest"):
        parts = getattr(split.ceded, view) + getattr(split.net, view)
        np.testing.assert_allclose(parts, getattr(reserves, view), atol=1e-6)
    expected = share * (reserves.ultimates - deductible).clip(0, limit)
    np.testing.assert_allclose(split.ceded.ultimates, expected, atol=1e-6)
    assert (wider.ceded.ultimates >= split.ceded.ultimates - 1e-6).all(axis=None)


def test_the_deductible_erodes_first(reserves):
    """The last origin has paid 2,063, so its next payment is ceded only above 2,937."""
    share = dict.fromkeys(range(1981, 1990), 0) | {"1990": 1}
    split = gb.cede_reserves(reserves, aggregate_deductible=5000, share=share)
    first = reserves.inspect(7).future.loc[1990].dropna().iloc[0]
    assert split.ceded.by_calendar.iloc[7, 0] == pytest.approx(max(first - 2937, 0))
    both = split.ceded.discounted(0.05).total + split.net.discounted(0.05).total
    np.testing.assert_allclose(both, reserves.discounted(0.05).total)
    assert repr(pickle.loads(pickle.dumps(split))) == repr(split)
    assert split.to_frame().loc["total", "ceded_reserve"] == pytest.approx(split.ceded.mean)
    assert len(split.plot().get_legend().get_texts()) == 2


def test_a_limit_counts_what_is_paid():
    own = gb.ReserveDistribution([[10, 10], [50, 50]], latest=[120, 300])
    split = gb.cede_reserves(own, aggregate_deductible=100, aggregate_limit=[40, None])
    assert split.ceded.by_origin.to_numpy().tolist() == [[10, 10], [20, 50]]
    assert split.ceded.latest.tolist() == [20, 200]


def test_a_reserve_is_a_source_of_losses_with_its_own_dates(reserves):
    plain = gb.risk_transfer(reserves, gb.Treaty(50_000))
    assert plain.erd == pytest.approx(np.maximum(reserves.total - 50_000, 0).mean() / 50_000)
    test = gb.risk_transfer(reserves, gb.Treaty(50_000), rate=0.05)
    assert test.erd == pytest.approx(np.maximum(reserves.discounted(0.05).total - 50_000, 0).mean() / 50_000)
    with pytest.raises(InputError, match="undiscounted"):
        gb.risk_transfer(reserves.discounted(0.05), gb.Treaty(50_000))


def test_bad_input_is_named(reserves):
    for given_reserves, terms, message in [
        (reserves.discounted(0.05), {}, "Cede first"),
        (reserves.total, {}, "ReserveDistribution"),
        (reserves, {"aggregate_limit": {1990: 5000}}, "lacks origin 1981"),
        (reserves, {"aggregate_limit": [5000, 6000]}, "10 origins"),
        (reserves, {"aggregate_deductible": 0.8}, "looks like a ratio"),
        (reserves, {"share": 50}, "0.3 for 30%"),
    ]:
        with pytest.raises(InputError, match=message):
            gb.cede_reserves(given_reserves, **terms)
