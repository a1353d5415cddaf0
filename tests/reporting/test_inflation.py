"""Inflation in a review, against triangles whose true reserve is known."""

import numpy as np
import pandas as pd
import pytest

import glmboot as gb

PATTERN = np.array([0.2, 0.24, 0.17, 0.12, 0.09, 0.07, 0.05, 0.03, 0.02, 0.01])
CALENDAR = np.add.outer(range(10), range(10))
PAST = CALENDAR < 10
CHAIN_LADDER = [{"method": "chain_ladder"}]


def simulated(book_of, future, noise=1e-2):
    """3% a year, then 10% for the last three years. Case reserves are 80% of what is left, at the day's prices."""
    index = np.cumprod([1, *[1.03] * 6, *[1.1] * 3, *[1 + future] * 9])
    real = 1000 * PATTERN * np.random.default_rng(2).gamma(noise**-2, noise**2, (10, 10))
    amounts, case = real * index[CALENDAR], 0.8 * (real[:, ::-1].cumsum(1)[:, ::-1] - real) * index[CALENDAR]
    paid, incurred = (
        gb.Triangle(pd.DataFrame(np.where(PAST, x, np.nan), range(2015, 2025), range(1, 11)), cumulative=True)
        for x in (amounts.cumsum(1), amounts.cumsum(1) + case)
    )
    stated = {"past": dict(zip(map(str, range(2015, 2025)), index[:10].tolist(), strict=True)), "future": future}
    return book_of(paid.with_exposure(1400 * index[:10]), incurred.with_exposure(1400 * index[:10])), stated, amounts


@pytest.mark.parametrize("future", [0.03, 0.1])
@pytest.mark.parametrize("methods", [[], CHAIN_LADDER, [{"method": "chain_ladder", "triangle": "incurred"}]])
def test_the_stated_index_gives_the_true_reserve_where_the_chain_ladder_does_not(book_of, methods, future):
    book, stated, amounts = simulated(book_of, future)
    truth = amounts[~PAST].sum()
    assert book.estimates(methods=methods, inflation=stated).payments.sum() == pytest.approx(truth, rel=0.02)
    assert abs(gb.ChainLadder().estimate(book.paid).sum() / truth - 1) > 0.04


def test_without_noise_every_payment_is_exact_and_a_true_loss_ratio_is_not_inflated_twice(book_of):
    book, stated, amounts = simulated(book_of, 0.06, noise=1e-7)
    ratios = (amounts.sum(axis=1) / book.paid.exposure).tolist()
    for method in ({"method": kind, "loss_ratio": ratios} for kind in ("bornhuetter_ferguson", "expected_loss_ratio")):
        for methods in (CHAIN_LADDER, [method], [{"method": "cape_cod"}]):
            found = book.estimates(methods=methods, inflation=stated).payments
            np.testing.assert_allclose(found[:, :10], amounts * ~PAST, atol=1e-3)


def test_future_rates_inflate_the_draws_before_discounting(auto):
    own = {"methods": CHAIN_LADDER, "discount": {"rate": 0.04}, "ultimates": {"1988": 28_000}}
    plain, found = auto.review(**own), auto.review(**own, inflation={"future": 0.04})
    assert found.by_origin.loc[1988, "ultimate"] == pytest.approx(28_000)
    given = found.by_origin.loc[1988, "reserve"]
    assert found.present_value == pytest.approx(plain.reserve - given + given / 1.04**0.5)
    np.testing.assert_allclose(found.distribution.by_origin[1997], plain.distribution.inflated(0.04).by_origin[1997])
    assert "only the excess" in " ".join(repr(found).split())


def test_one_per_cent_more_costs_what_a_rerun_shows(book_of):
    book, stated, _ = simulated(book_of, 0.05)
    found = book.review(inflation=stated | {"future": {"2025": 0.08, "2027": 0.03}})
    dearer = book.estimates(inflation=stated | {"future": [0.09, 0.09, 0.04]})
    assert found.inflation_cost == pytest.approx(dearer.payments.sum() - found.reserve)
    assert found.distribution.ultimates.mean().tolist() == pytest.approx(found.by_origin["ultimate"][:-1].tolist())
    assert f"would add {found.inflation_cost:,.0f}" in repr(found) and "restated" in found.to_html()


def test_a_year_that_goes_as_assumed_moves_no_ultimate(book_of):
    book, stated, _ = simulated(book_of, 0.1, noise=1e-7)
    then = {"past": {year: level for year, level in stated["past"].items() if year < "2024"}, "future": [0.1, 0.1]}
    last = book.at(2023).review(methods=CHAIN_LADDER, inflation=then)
    rolled = last.roll_forward(book.paid, book.incurred)
    assert rolled.actual_vs_expected["difference"].iloc[1:-1].abs().max() < 1e-3
    assert rolled.reserve == pytest.approx(book.estimates(methods=CHAIN_LADDER, inflation=stated).payments.sum())


def test_a_true_loss_ratio_on_incurred_allows_for_the_inflation_of_claims_still_open(book_of):
    """Seen for six periods, the book has 7% of each origin open, all of which is paid in the seventh."""
    shares, index = np.append(PATTERN[:6] / PATTERN[:6].sum() * 0.93, 0.07), 1.1 ** CALENDAR[:6, :7]
    paid = (1000 * shares * index).cumsum(axis=1)
    case = 1000 * (1 - shares.cumsum()) * index * np.minimum(0.5 + 0.1 * np.arange(7), 1)
    book = book_of(
        *(
            gb.Triangle(np.where(CALENDAR[:6, :6] < 6, x[:, :6], np.nan), cumulative=True, exposure=2000 * index[:, 0])
            for x in (paid, paid + case)
        )
    )
    ratios = (paid[:, -1] / book.paid.exposure).tolist()
    methods = [{"method": "bornhuetter_ferguson", "triangle": "incurred", "loss_ratio": ratios}]
    for own in ({}, {"tail": 1.05}):
        found = book.estimates(methods=methods, paid=own, inflation={"past": index[0, :6].tolist(), "future": 0.1})
        np.testing.assert_allclose(found.reserves["Selected"], paid[:, -1] - book.paid.latest)


@pytest.mark.parametrize(
    ("past", "warned"),
    [
        ([3, 3, 4, 4, 3, 3, 3, 3, 4, 3], True),
        ([1.02, 1.03, 1.02, 1.02, 1.01, 1.03, 1.05, 1.09, 1.07, 1.04], True),
        ([135, 132, 128, 125, 122, 118, 115, 110, 105, 100], True),
        ([100, 105, 110, 109, 118, 122, 122, 128, 132, 135], False),
    ],
)
def test_rates_or_a_reversed_list_given_for_the_index_are_warned_of(auto, past, warned):
    notes = auto.estimates(methods=CHAIN_LADDER, inflation={"past": past, "future": 0.03}).warnings
    assert any(note.argument == "index" for note in notes) is warned
