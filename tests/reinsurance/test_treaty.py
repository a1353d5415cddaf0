import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import glmboot as gb
from glmboot.errors import InputError
from glmboot.reinsurance import SlidingScale

SCALE = SlidingScale({0.5: 0.35, 0.7: 0.25, 0.9: 0.2}, provisional=0.3)
LOSSES = st.lists(st.floats(-50, 1000), min_size=2, max_size=20)


@st.composite
def treaties(draw):
    def maybe(values):
        return draw(st.none() | values)

    def ends(top):
        return st.tuples(st.floats(0, top), st.floats(0, top)).map(sorted)

    swing = maybe(st.tuples(st.floats(10, 100), st.floats(100, 300), st.floats(0.5, 1.5), st.floats(0, 30)))
    return gb.Treaty(
        100,
        aggregate_deductible=maybe(st.floats(1, 150)),
        aggregate_limit=maybe(st.floats(1, 400)),
        share=draw(st.floats(0.1, 1)),
        corridor=maybe(st.tuples(ends(1.5), st.floats(0, 1)).map(lambda parts: (*parts[0], parts[1]))),
        loss_ratio_cap=maybe(st.floats(0.5, 3)),
        commission=maybe(st.floats(0, 0.4) if swing else st.floats(0, 0.4) | st.just(SCALE)),
        swing=swing,
        adjusted_after=maybe(st.floats(0, 9)) if swing else None,
    )


@pytest.mark.parametrize(
    ("terms", "ceded"),
    [
        ({}, [-10, 0, 50, 100, 300]),
        ({"share": 0.4}, [-4, 0, 20, 40, 120]),
        ({"aggregate_deductible": 60, "aggregate_limit": 100}, [0, 0, 0, 40, 100]),
        ({"stop_loss": (0.4, 0.7), "subject_premium": 200}, [0, 0, 0, 20, 60]),
        ({"loss_ratio_cap": 1.2}, [-10, 0, 50, 100, 120]),
        ({"corridor": (0.4, 0.8, 0.5)}, [-10, 0, 45, 80, 280]),
        # The layer gives 80 and 250, the share 40 and 125, the corridor 30 and 105, and the cap 30 and 100.
        (
            {"aggregate_deductible": 20, "aggregate_limit": 250, "share": 0.5}
            | {"corridor": (0.3, 0.5), "loss_ratio_cap": 1},
            [0, 0, 15, 30, 100],
        ),
    ],
)
def test_loss_terms_by_hand(terms, ceded):
    assert gb.Treaty(100, **terms).apply([-10, 0, 50, 100, 300])["ceded"].tolist() == pytest.approx(ceded)


def test_premium_terms_by_hand():
    sliding = gb.Treaty(subject_premium=400, share=0.25, commission=SCALE).apply([100, 240, 320, 500])
    assert sliding["commission"].tolist() == pytest.approx([35, 30, 22.5, 20])
    assert sliding["gain"].tolist() == pytest.approx([40, 10, -2.5, -45])
    swing = gb.Treaty(100, swing=(50, 150, 1.25, 10), commission=0.1).apply([0, 80, 400])
    assert swing["premium"].tolist() == [50, 110, 150]
    assert swing["gain"].tolist() == pytest.approx([45, 19, -265])


@given(treaties(), LOSSES)
def test_ceded_plus_net_is_gross_and_both_rise_with_it(treaty, losses):
    table = treaty.apply(sorted(losses))
    np.testing.assert_allclose(table["ceded"] + table["net"], sorted(losses), atol=1e-9)
    assert (table[["ceded", "net"]].diff().dropna() > -1e-9).all(axis=None)


@given(treaties(), LOSSES, st.floats(1, 300), st.floats(0, 300))
def test_a_higher_limit_never_lowers_the_ceded_loss(treaty, losses, limit, more):
    low, high = (treaty.replace(aggregate_limit=each).apply(losses)["ceded"] for each in (limit, limit + more))
    assert (high >= low - 1e-9).all()


@given(treaties(), st.sampled_from([stats.gamma(2, scale=60), stats.norm(90, 60), stats.weibull_min(1.5, scale=120)]))
def test_the_exact_test_equals_a_fine_grid_of_draws(treaty, losses):
    options = {"rate": 0.06, "timing": [0.3, 0.5, 0.3, -0.1]}
    exact = gb.risk_transfer(losses, treaty, **options)
    grid = gb.risk_transfer(losses.ppf((np.arange(20_000) + 0.5) / 20_000), treaty, **options)
    for name in ("erd", "ten_ten_probability", "deficit_frequency"):
        assert getattr(exact, name) == pytest.approx(getattr(grid, name), abs=2e-4)
    assert exact.expected_premium == pytest.approx(grid.expected_premium, rel=1e-4)
    np.testing.assert_allclose(exact.table([0.5, 0.9])["gain"], grid.table([0.5, 0.9])["gain"], atol=0.1)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"commission": 30}, "0.3 for 30%"),
        ({"commission": {0.6: 0.3, 0.8: 0.2}}, "SlidingScale"),
        ({"share": 50}, "0.3 for 30%"),
        ({"loss_ratio_cap": 120}, "0.3 for 30%"),
        ({"corridor": (70, 80)}, "0.3 for 30%"),
        ({"corridor": (0.8, 0.1)}, "not a width"),
        ({"corridor": 0.8}, "start, end, retained"),
        ({"aggregate_limit": 1.2}, "looks like a ratio"),
        ({"aggregate_deductible": -1}, "at least 0"),
        ({"aggregate_deductible": math.inf}, "finite"),
        ({"aggregate_limit": "40m"}, "aggregate_limit"),
        ({"premium": 0}, "above 0"),
        ({"premium": None}, "no premium"),
        ({"premium": 0.1, "subject_premium": 1e8}, "looks like a ratio"),
        ({"premium": None, "subject_premium": 1e8, "aggregate_deductible": 5e7}, "Only a quota share"),
        ({"stop_loss": (0.8, 1.1)}, "Give subject_premium"),
        ({"stop_loss": (0.8, 1.1), "subject_premium": 1e8, "aggregate_limit": 1e7}, "one or the other"),
        ({"swing": (0.05, 0.2)}, "as amounts"),
        ({"swing": (1e6, 9e7), "commission": SCALE}, "flat rate"),
        ({"adjusted_after": 3}, "belongs to"),
        ({"premium_timing": {0: 0.5, 1: 1.0}}, "add up to 1.5"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(InputError, match=message):
        gb.Treaty(**{"premium": 25e6} | terms)


def test_a_scale_must_slide_down():
    with pytest.raises(InputError, match="falling"):
        SlidingScale({0.35: 0.6, 0.5: 0.8}, provisional=0.3)


def test_a_treaty_is_a_value():
    treaty = gb.Treaty(100, commission=SCALE, corridor={"start": 0.7, "end": 0.8}, premium_timing={0: 0.5, 1: 0.5})
    assert pickle.loads(pickle.dumps(treaty)) == treaty == treaty.replace()
    assert "as paid" in repr(treaty)
    assert treaty.apply(pd.Series({"bad year": 200.0})).loc["bad year", "ceded"] == pytest.approx(190)
    with pytest.raises(AttributeError):
        treaty.premium = 1
    with pytest.raises(InputError, match="no term limit"):
        treaty.replace(limit=1)
