import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmboot as gb
from glmboot import errors


@pytest.fixture(scope="module")
def draws(raa):
    return gb.bootstrap(gb.fit_glm(raa), 1000, rng=1)


def certain(payments):
    """Two equal draws of these payments by calendar label."""
    return gb.ReserveDistribution([sum(payments.values())] * 2, by_calendar=pd.DataFrame([payments] * 2))


@given(st.floats(-0.2, 0.5))
def test_discounting_at_the_rate_of_inflation_undoes_it(draws, rate):
    np.testing.assert_allclose(draws.inflated(rate).discounted(rate).by_origin, draws.by_origin, atol=1e-6)


@pytest.mark.parametrize(
    "rates",
    [[0.1, 0.1, 0.02], {1: 0.1, 3: 0.02}, {1991: 0.1, 1993: 0.02}, pd.Series({1985: 0.5, 1990: 0.1, 1993: 0.02})],
)
def test_each_year_has_its_own_rate(draws, rates):
    prices = [1.1**0.5, 1.1**1.5, *(1.21 * 1.02 ** (np.arange(7) + 0.5))]
    np.testing.assert_allclose(draws.inflated(rates).by_calendar, draws.by_calendar * prices)


def test_calendar_years_follow_a_valuation_inside_the_year():
    frame = oracles.random_increments(6, 6, 1).set_axis(pd.period_range("2020Q1", periods=6, freq="Q"))
    draws = gb.bootstrap(gb.fit_glm(gb.Triangle(frame, cumulative=False).at("2021Q2")), 100, rng=1)
    prices = [1.2**0.125, 1.2**0.375, *(1.2**0.5 * 1.04 ** np.array([0.125, 0.375, 0.625]))]
    np.testing.assert_allclose(draws.inflated({2021: 0.2, 2022: 0.04}).total, draws.by_calendar @ prices)


def test_the_views_follow_inflation(draws, tmp_path):
    dear = draws.inflated(0.1)
    assert dear.inspect(7).reserve.sum() == pytest.approx(dear.total[7])
    assert dear.variance_split().loc["total", "total"] == pytest.approx(dear.sd**2)
    assert dear.variance_split().iloc[1, 0] == pytest.approx(1.1 * draws.variance_split().iloc[1, 0])
    np.testing.assert_allclose(dear.ultimates, dear.by_origin + draws.latest)
    gb.save(dear, tmp_path / "dear")
    assert gb.load(tmp_path / "dear") == dear


@pytest.mark.parametrize("name", ["raa", "taylor_ashe"])
def test_the_inflated_one_year_view_is_near_a_plain_chain_ladder_on_next_years_triangle(name):
    triangle = gb.datasets.load(name)
    draws, known = gb.bootstrap(gb.fit_glm(triangle), 1000, rng=1), triangle.cumulative_values
    source, (row, column) = draws.record.source, np.indices(known.shape)
    squares = np.tile(np.nan_to_num(triangle.incremental_values), (1000, 1, 1))
    squares[:, source.cells.row, source.cells.column] = source.collect().T
    squares, age = squares.cumsum(axis=2), row + column - 9
    for lag in range(1, 10):
        seen = age[:, lag] <= 1
        factors = squares[:, seen, lag].sum(axis=1) / squares[:, seen, lag - 1].sum(axis=1)
        squares[:, ~seen, lag] = squares[:, ~seen, lag - 1] * factors[:, None]
    cost = (np.diff(squares, prepend=0) * np.where(age > 0, 1.1 ** (age - 0.5), 0)).sum(axis=(1, 2))
    # At 10% a year the approximation is a few percent out, where ignoring the inflation is a fifth out.
    assert draws.inflated(0.1).one_year().sd == pytest.approx(cost.std(ddof=1), rel=0.04)


def test_bad_inflation_is_refused(draws):
    undated = gb.ReserveDistribution([1, 2], by_calendar=[1, 2])
    for call, message in (
        (lambda: draws.discounted(0.01).inflated(0.02), "already discounted"),
        (lambda: gb.cede_reserves(draws, aggregate_deductible=2e4).net.inflated(0.02), "Inflate the gross"),
        (lambda: draws.inflated(4), "rates=4"),
        (lambda: draws.inflated({2: 0.02}), "no rate for year 1"),
        (lambda: draws.inflated({1992: 0.02}), "no rate for year 1991"),
        (lambda: draws.inflated({1: 0.02, 1992: 0.02}), "calendar years"),
        (lambda: undated.inflated({1992: 0.02}), "calendar years"),
    ):
        with pytest.raises(errors.InputError, match=message):
            call()


def test_the_margin_matches_a_hand_worked_example():
    # At 21%, half a year discounts by 1.1. So 110, 133.1 and 161.051 are each worth 100 today, and the reserve is
    # 300 today, 200 x 1.21 = 242 in a year, and 100 x 1.21^2 = 146.41 in two. The capital is a fifth of each.
    table = certain({2025: 110, 2026: 133.1, 2027: 161.051}).cost_of_capital(0.06, 0.21, capital=60)
    np.testing.assert_allclose(table["reserve"].iloc[:-1], [300, 242, 146.41])
    np.testing.assert_allclose(table["cost"], [3.6, 2.904, 1.75692, 8.26092])
    assert table.loc["total", "present_value"] == pytest.approx(3.6 / 1.21 + 2.904 / 1.21**2 + 1.75692 / 1.21**3)


def test_the_margin_on_a_curve_and_by_quarter():
    quarters = dict.fromkeys(pd.period_range("2025Q1", periods=8, freq="Q"), 10.0)
    assert certain(quarters).cost_of_capital(0.1, capital=20)["capital"].iloc[:-1].tolist() == [20, 10]
    second = 40 / 1.03**1.5 * 1.02
    capital = 50 * second / (60 / 1.02**0.5 + 40 / 1.03**1.5)
    margin = certain({2025: 60, 2026: 40}).cost_of_capital(0.06, [0.02, 0.04], capital=50).iloc[-1, -1]
    assert margin == pytest.approx(0.06 * (50 / 1.02 + capital / 1.04**2))


def test_the_capital_is_the_one_year_loss_and_is_never_negative(draws):
    assert draws.cost_of_capital(0.06, level=0.9).loc[1, "capital"] == pytest.approx(draws.one_year().loss(0.9))
    with pytest.warns(errors.AssumptionWarning, match="negative at the start of year 2"):
        assert certain({2025: 60, 2026: -10}).cost_of_capital(0.1, capital=50).iloc[-1, -1] == 5
    with pytest.raises(errors.InputError, match="cannot run off"):
        certain({2025: -60}).cost_of_capital(0.1, capital=50)
