"""Each step of the claim bootstrap against its formula, on books small enough to work by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import glmboot as gb
from glmboot.correlation import Cells
from glmboot.errors import AssumptionWarning, InstabilityWarning
from glmboot.simulation.claims.comparison import Comparison
from glmboot.simulation.claims.engine import price_walk
from glmboot.simulation.claims.future import Future, _jumps, _regress, _windows, severities
from glmboot.simulation.claims.histories import Histories
from glmboot.simulation.claims.large_claims import ParetoTail, Records
from glmboot.simulation.claims.methods import PreparedMethod

NO_TAIL = ParetoTail(0.0, 1, 1.0, math.inf)


def book(*origins):
    """For each origin from 2020, its claims, and for each claim its payments by development period."""
    rows = [
        (f"{year} {number}", 2020 + year, 2020 + year + lag, amount)
        for year, claims in enumerate(origins)
        for number, payments in enumerate(claims)
        for lag, amount in enumerate(payments)
    ]
    return dated(rows, 2019 + len(origins))


def dated(rows, valuation, **options):
    frame = pd.DataFrame(rows, columns=["claim", "accident", "payment", "amount"])
    return gb.Claims(frame, **{name: name for name in frame}, valuation=valuation, **options)


def histories(claims, grain="year"):
    return Histories.of(claims, grain, None, None)


def future_of(claims, tail=NO_TAIL, grain="year"):
    own = histories(claims, grain)
    method = PreparedMethod("chain_ladder", own.triangle, own.covered, own.earned)
    return method, Future(own, method, tail)


def around(claims, past=None, frequency=1.0, n=100_000, tail=NO_TAIL):
    """The future's departures from the point estimate, by cell."""
    method, future = future_of(claims, tail)
    past = method.setting.actual if past is None else method.setting.past.pick(np.array(past))[:, None]
    factors = np.full((method.setting.triangle.shape[0], n), frequency)
    return future.around(method.point.repeat(n, 1), past.repeat(n, 1), factors, np.random.default_rng(0)) - method.point


def test_an_origins_severity_is_its_own_with_many_payments_and_pooled_with_few():
    many = severities(histories(book([[2, 4]] * 60, [[6]] * 100)))
    assert many[1] / many[0] == pytest.approx(3, rel=1e-4)
    few = severities(histories(book([[2, 4]] * 49, [[6]] * 99)))
    assert few[1] == pytest.approx(few[0])


def test_windows_double_in_length():
    assert_array_equal(_windows(9, 10).argmax(axis=1)[:9], [4, 3, 3, 3, 3, 2, 2, 1, 0])
    assert _windows(9, 10).sum(axis=1).tolist() == [1] * 9 + [0] and _windows(0, 3).shape == (3, 0)


@pytest.mark.parametrize(
    ("sizes", "matched"), [([1, 2, 3, 7], (1, 2, 3)), ([1] * 400 + [90], (2, 3)), ([5, 5], (2, 3))]
)
def test_gamma_jumps_have_the_sums_of_powers_of_the_payments(sizes, matched):
    number, shape, scale = _jumps(np.array(sizes, dtype=float))
    for power in matched:
        assert number * stats.gamma(shape, scale=scale).moment(power) == pytest.approx(sum(x**power for x in sizes))
    assert _jumps(np.zeros(0))[0] == 0


def test_the_ridge_makes_up_half_of_the_usual_squares():
    earlier, payments = np.array([[1.0], [2.0]]), np.array([3.0, 4.0])
    assert _regress(earlier, payments, np.array([10.0])) == pytest.approx(11 / 5)
    assert _regress(earlier, payments, np.array([40.0])) == pytest.approx(11 / 20)


@pytest.mark.parametrize("later", [[1, 2, 3, 7], [5, 6, -1, -3]])
def test_independent_later_payments_are_compound_poisson_for_the_origins_volume(later):
    noise = around(book([[10]] * 4 + [[0, x] for x in later], [[10]] * 8))[0]
    # Volume is the sum of the sizes of the cells, which is twice as large in the second origin.
    assert noise.var() == pytest.approx(2 * sum(x**2 for x in later), rel=0.02)
    assert stats.moment(noise, 3) == pytest.approx(2 * sum(x**3 for x in later), rel=0.1)
    assert abs(noise.mean()) < 4 * noise.std() / math.sqrt(len(noise))


def test_payments_that_follow_earlier_ones_carry_the_resamples_departure_forward():
    claims = book([[8, 4, 1]] * 3, [[8, 4]] * 3, [[8]] * 3)
    assert_allclose(around(claims, n=2), 0, atol=1e-9)
    # Had the resample 8 more in the last origin, its own future would be 4 and then 1 more, and that is no error.
    assert_allclose(around(claims, [[24, 12, 3], [24, 12, 0], [32, 0, 0]], n=1).sum(), -5)
    # With a frequency of 1.5, the future is 1.5 times its estimate of 18, and the resample is 1.5 times the data.
    assert_allclose(around(claims, [[36, 18, 4.5], [36, 18, 0], [36, 0, 0]], 1.5, n=1).sum(), -9)


def test_an_origins_noise_scales_with_its_size_of_payment():
    old = [[10]] * 100 + [[0, 5]] * 100
    same, tripled = (around(book(old, [[size]] * 100))[0].var() for size in (10, 30))
    assert (same, tripled) == pytest.approx((100 * 25, 100 * 225), rel=0.02)


def test_a_claim_on_a_partial_diagonal_counts_for_its_share_in_the_regression():
    paid = [("04", "04", 8), ("04", "05", 4), ("05", "05", 8), ("05", "06", 1), ("06", "06", 4)]
    claims = dated([(a, f"2020-{a}-02", f"2020-{p}-03", x) for a, p, x in paid], "2020-06-15")
    assert vars(future_of(claims, grain="month")[1])["_lags"][1, 0] == pytest.approx((8 * 4 + 8 * 1) / (64 + 64 / 2))


def test_an_origin_that_is_not_over_has_the_noise_of_its_accidents_to_date():
    paid = [
        ("2020-02", "2020-03", 10),
        ("2020-03", "2021-03", 2),
        ("2020-09", "2021-03", 6),
        ("2021-02", "2021-03", 10),
    ]
    claims = dated([(n, f"{a}-01", f"{p}-01", x) for n, (a, p, x) in enumerate(paid)], "2021-06-30", year_end=12)
    # A quarter of the older origin's later payments was for accidents up to June.
    assert future_of(claims)[0].point.sum() == pytest.approx(8 / 4)
    assert around(claims)[0].var() == pytest.approx((2**2 + 6**2) / 4, rel=0.04)


def test_a_tail_is_said_to_add_no_noise_however_small_it_is():
    claims = book([[1e6, 1e6]] * 3, [[1e6]] * 3)
    notes = gb.bootstrap_claims(claims, 2, rng=1, estimator=gb.ChainLadder(tail=1.00001), process=True).warnings
    assert any("expects 120 in development periods where no claim has been paid (the tail)" in str(x) for x in notes)


def test_the_record_is_the_largest_payment_of_its_period():
    claims, tail = book([[10]] * 4 + [[0, 2], [0, 6]], [[10]] * 8), ParetoTail(0.4, 10**8, 1.0, 24.0)
    index = 2.5 * math.sqrt(1 + np.euler_gamma + math.log(2))
    mean, square = (integrate.quad(lambda x, k=k: k * (x - 6) ** (k - 1) * (x / 6) ** -index, 6, 24)[0] for k in (1, 2))
    assert around(claims, tail=tail, n=200_000)[0].var() == pytest.approx(80 + 2 * square + 4 * mean**2, rel=0.015)


def test_hills_estimate_uses_the_root_of_the_number_of_claims():
    tail = ParetoTail.of(histories(book([[x] for x in (64, 16, 8, 4, 3, 2, 2, 1, 1, -5)], [])))
    assert (tail.count, tail.limit) == (3, math.inf)
    assert (tail.shape, tail.depth) == pytest.approx((math.log(16 * 4 * 2) / 3, 1 + math.log(3)))
    assert ParetoTail.of(histories(book([[9], [9], [1], [1]], []))).limit == 9
    assert ParetoTail.of(histories(book([[9]], []))).shape == 0
    assert not ParetoTail(0.5, 9, 1, 9).notes and "index 1.96" in str(ParetoTail(0.51, 9, 1, 9).notes[0])


def test_neighbouring_periods_share_a_record_that_is_capped_at_thirty_times():
    columns, ones = np.array([0, 19]), np.ones(20)
    cells, tail = Cells(0 * columns, columns, 0 * columns, columns), ParetoTail(0.5, 10**8, 1.0, math.inf)
    records = Records(tail, np.arange(1.0, 21), 3 * ones, 5 * ones, cells, np.array([10.0, 20.0]), np.array([1.0, 3.0]))
    index = 2 * math.sqrt(1 + np.euler_gamma + math.log(6))
    excess = integrate.quad(lambda x: x**-index, 1, 30)[0]
    # A draw with no new record is minus the mean: rate times record times size times the mean excess.
    assert_allclose(records.draw(np.random.default_rng(0), 200).min(axis=1), [-2 * excess, -120 * excess], rtol=2e-3)


def test_an_index_from_few_claims_is_drawn_from_its_gamma_law():
    zero, one = np.zeros(1, int), np.ones(1)
    records = Records(ParetoTail(0.4, 5, 1 + np.euler_gamma, 2.0), one, one, one, Cells(*[zero] * 4), 1e-3 * one, one)
    draws = records.draw(np.random.default_rng(0), 50_000)[0]
    indices = stats.gamma(5, scale=0.5).ppf([0.1, 0.5, 0.9])
    assert_allclose(np.quantile(draws, [0.1, 0.5, 0.9]), -1e-3 * (1 - 2 ** (1 - indices)) / (indices - 1), rtol=0.02)


def test_prices_walk_from_one_with_a_mean_of_one():
    levels = price_walk(np.random.default_rng(0), 0.3, 3, 100_000)
    assert_allclose(levels.mean(axis=1), 1, atol=0.006)
    assert_allclose(np.log(levels).var(axis=1), [0, 0.09, 0.18, 0.27], rtol=0.02)


def test_a_comparison_sets_each_method_against_the_first():
    draws = {"a": ([1.0, 2, 3], 2.0), "b": ([7.0, 5, 3], 4.5)}
    methods = {
        name: gb.ReserveDistribution(pd.DataFrame({2020: values}), settings={"estimate": estimate})
        for name, (values, estimate) in draws.items()
    }
    assert_allclose(Comparison("", methods).summary([0.5]), [[2, 2, 1, 2, 1, 0, 0], [4.5, 5, 2, 5, 2, 2.5, 3]])


def test_a_models_means_by_hand_and_its_simulated_claims():
    options = {"reporting": [0.75, 0.25], "settlement": [0.5, 0.5], "continuation": 0.5, "later_size": 2}
    model = gb.ClaimModel([4000, 8000, 4000], **options, severity=3, cv=0.5, inflation=0.21, grain="half")
    pattern = [0.375, 0.5 + 0.375, 0.125 + 0.5 + 0.375 / 2]
    assert_allclose(model.expected, np.outer([12_000, 24_000 * 1.1, 12_000 * 1.21], pattern))
    assert model.expected_reserve == pytest.approx(26_400 * pattern[2] + 14_520 * sum(pattern[1:]))
    claims, outcome, payments = model.simulate(rng=0)
    assert outcome.sum() == pytest.approx(model.expected_reserve, rel=0.04)
    assert_allclose(claims.triangle("half").incremental_values[0], model.expected.iloc[0], rtol=0.08)
    first = payments[payments.accident < "2008-07"].groupby("claim").amount.first()
    assert (first.mean(), first.std()) == pytest.approx((3, 1.5), rel=0.04)
    assert (payments.accident <= payments.report).all() and (payments.report <= payments.payment).all()


@pytest.mark.parametrize(("size", "warned"), [(14, True), (16, False)])
def test_fewer_than_thirty_claims_of_equal_size_are_too_few(size, warned):
    notes = gb.bootstrap_claims(book([[1, 1]] * size, [[2]] * size), 5, rng=1).warnings
    assert any(isinstance(note, InstabilityWarning) and "equal size" in note.cause for note in notes) == warned


@pytest.mark.parametrize(("first", "warned"), [(75, False), (70, True)])
def test_origins_stray_from_a_formula_at_a_chance_of_one_in_a_thousand(first, warned):
    # With 75 and 125 claims of 1, the chi-square is 25²/100 + 25²/125 = 11.25 on 2 degrees; with 70 it is 15.9.
    claims = book([[1, 1e-9]] * first, [[1]] * (200 - first))
    notes = gb.bootstrap_claims(claims, 2, rng=1, estimator="development").warnings
    assert any(isinstance(note, AssumptionWarning) and "stray" in note.cause for note in notes) == warned
