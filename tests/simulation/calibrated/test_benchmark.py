import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import glmboot as gb
from glmboot.errors import AssumptionWarning, DataWarning, FitError, InputError, NegativeMeanWarning, UnestimatedWarning
from glmboot.simulation.calibrated import as_benchmark, calibrated_forecast
from glmboot.simulation.calibrated.benchmark import is_later
from glmboot.simulation.calibrated.benchmark_draws import compound_poisson
from glmboot.simulation.calibrated.borrowing import PaidModel, run_off
from glmboot.simulation.calibrated.calibrations import BENCHMARK_PAID_ALONE as SPREAD

SHARES = np.array([0.15, 0.25, 0.2, 0.13, 0.1, 0.07, 0.04, 0.03, 0.02, 0.01])
PAID = SHARES.cumsum()
REPORTED = 1 - 0.4 * (1 - PAID)
PEERS = gb.Benchmark(PAID[1:] / PAID[:-1], 0.7, incurred_factors=REPORTED[1:] / REPORTED[:-1])
UPPER = np.add.outer(np.arange(10), np.arange(10)) < 10


def book(totals, premium=1000.0, size=10):
    values = np.where(UPPER, np.broadcast_to(totals, (10, 10)), np.nan)[-size:, :size]
    frame = pd.DataFrame(values, range(2011 - size, 2011), range(1, size + 1))
    exposure = None if premium is None else np.broadcast_to(premium, 10)[-size:]
    return gb.Triangle(frame, cumulative=True, exposure=exposure, zeros="observed", origin_grain="year")


def noisy(rng, means, phi):
    return rng.gamma(np.broadcast_to(means, (10, 10)) / phi, phi).cumsum(axis=1)


def reserves(paid, benchmark=PEERS, **options):
    return calibrated_forecast(paid, benchmark=benchmark, **options).payments.sum(axis=1)


def draws_of(paid, n_sims=300, benchmark=PEERS, **options):
    with gb.errors.quietly():
        return gb.calibrated_bootstrap(paid, n_sims, benchmark=benchmark, rng=1, **options)


def kinds(draws):
    return [type(note) for note in draws.warnings]


@pytest.mark.parametrize("size", [1, 3, 10])
@pytest.mark.parametrize("premium", [1000.0, None])
@pytest.mark.parametrize("paired", [False, True])
def test_a_book_that_follows_its_benchmark_gets_the_true_payments_to_ten_years(size, premium, paired):
    incurred = book(700 * REPORTED, premium, size) if paired else None
    forecast = calibrated_forecast(book(700 * PAID, premium, size), incurred=incurred, benchmark=PEERS)
    assert_allclose(forecast.payments, (700 * SHARES * ~UPPER)[-size:], rtol=1e-3)


def test_a_sure_benchmark_gives_bornhuetter_ferguson_s_pattern_and_a_precise_book_its_own_chain_ladder():
    slower = np.diff((PAID * np.linspace(0.6, 1, 10)), prepend=0)
    precise = book(noisy(np.random.default_rng(0), 500 * slower, 1e-4))
    assert_allclose(reserves(precise), gb.ChainLadder().estimate(precise), rtol=0.02)
    rough = book(noisy(np.random.default_rng(0), 700 * slower, 30))
    payments = calibrated_forecast(rough, benchmark=dataclasses.replace(PEERS, pattern_sd=0.001)).payments[-1, 1:6]
    assert_allclose(payments / payments.sum(), SHARES[1:6] / SHARES[1:6].sum(), rtol=0.15)


def test_one_cell_gives_the_posterior_mode_of_a_poisson_level_with_a_normal_prior():
    sure = gb.Benchmark([2.0], 0.7, level_sd=0.3, pattern_sd=0.001, dispersion=0.1, dispersion_sd=0.001)
    draws = draws_of(book(700.0, size=1), benchmark=sure)
    phi, variance = 0.1 * 1400, 0.3**2 + np.log(2) ** 2 / 2 + 0.04 + 0.01
    level = optimize.brentq(lambda u: (700 - 350 * np.exp(u)) / phi - u / variance, 0, 1)
    assert draws.settings["phi"] == pytest.approx(phi, rel=1e-3)
    assert draws.settings["central estimate"] == pytest.approx(350 * np.exp(level), rel=2e-3)
    information = 350 * np.exp(level) / phi
    assert draws.settings["weight of own data, level"] == pytest.approx(1 / (1 + 1 / information / variance), abs=2e-3)


def test_own_data_counts_for_more_as_the_book_grows_larger_or_older():
    def weights(phi, size):
        found = draws_of(book(noisy(np.random.default_rng(1), 700 * SHARES, phi), size=size), 2).settings
        return [found["weight of own data, level"], found["weight of own data, pattern"]]

    for cases in ([(100, 10), (10, 10), (0.1, 10)], [(10, 2), (10, 5), (10, 10)]):
        assert (np.diff([weights(*case) for case in cases], axis=0) > 0).all()
    assert min(weights(0.1, 10)) > 0.98


def test_with_no_record_of_revisions_the_case_reserve_has_four_fifths_of_the_weight():
    peers = dataclasses.replace(PEERS, paid_share=0.9)
    paid, case = book(700 * 0.9 * PAID, size=1), 700 * (REPORTED[0] - 0.9 * PAID[0]) + 100
    incurred = paid.with_values(paid.cumulative_values + case, cumulative=True)
    forecast = calibrated_forecast(paid, incurred=incurred, benchmark=dataclasses.replace(peers, level_sd=0.001))
    # The extra 100 is paid at the benchmark's rates, which leave some of it open.
    paid_part = 0.9 * 0.85 / (1 - 0.9 * 0.15)
    assert forecast.payments.sum() == pytest.approx(700 * 0.9 * 0.85 + 0.8 * 100 * paid_part, rel=1e-3)
    assert forecast.still_open[0] == pytest.approx(70 + 100 * (1 - paid_part), rel=1e-3)


@pytest.mark.parametrize("adequacy", [0.5, 1.5])
def test_case_reserves_that_are_always_too_low_or_too_high_are_corrected(adequacy):
    paid, incurred = book(700 * PAID), book(700 * (PAID + adequacy * 0.6 * (1 - PAID)))
    model, truth = PaidModel(paid, paid.past, PEERS.prior(paid), None), (700 * SHARES * ~UPPER).sum()
    assert run_off(model, incurred, paid.past).reserves.sum() == pytest.approx(truth, rel=0.06)
    no_record = run_off(model, incurred, np.zeros((10, 10), dtype=bool))
    assert no_record.reserves.sum() == pytest.approx((0.4 + 0.6 * adequacy) * truth, rel=1e-3)


def test_compound_poisson_has_the_mean_the_variance_and_the_zeros_of_its_formula():
    draws = compound_poisson(np.random.default_rng(0), np.array([[2.0], [-2.0]]) * np.ones(200_000), 4.0)
    assert_allclose(draws.mean(axis=1), [2, -2], rtol=0.02)
    assert_allclose(draws.var(axis=1), 8, rtol=0.03)
    assert_allclose((draws == 0).mean(axis=1), np.exp(-2 * 2.6 * 1.3 / 4), rtol=0.02)


@pytest.mark.parametrize(("paired", "a_year"), [(False, 0.1), (True, 0.08)])
def test_a_book_without_noise_has_the_systemic_spread_of_its_duration(paired, a_year):
    draws = draws_of(book(700 * PAID), 40_000, incurred=book(700 * REPORTED) if paired else None)
    waits = np.add.outer(np.arange(10), np.arange(10)) - 9
    duration = np.average(waits[~UPPER], weights=(SHARES * ~UPPER)[~UPPER])
    assert draws.sd / draws.mean == pytest.approx(a_year * duration, rel=0.04)
    assert draws.mean == pytest.approx((700 * SHARES * ~UPPER).sum(), rel=0.005)
    # Next year's payments are known in full, and that share of the rest of the common factor.
    due = (SHARES * (waits == 1)).sum() / (SHARES * ~UPPER).sum()
    emerging = np.hypot(due + (1 - due) * due, (1 - due) * np.sqrt(due * (1 - due)))
    assert draws.one_year().sd / draws.sd == pytest.approx(emerging, rel=0.04)


def test_the_process_variance_is_phi_times_the_reserve_and_a_young_book_s_is_widened():
    totals, recent = noisy(np.random.default_rng(3), 700 * SHARES, 10), np.arange(10) >= 7
    started_late = book(totals * recent[:, None], 1000 * recent)
    for paid, share in ((book(totals), 0), (book(totals, size=3), 4.9 / 55), (started_late, 49 / 55)):
        draws, widening = draws_of(paid, 20_000), 1 + SPREAD.inexperience * share
        expected = widening * SPREAD.noise * draws.settings["phi"] * draws.settings["central estimate"]
        assert draws.variance_split().loc["total", "process"] == pytest.approx(expected, rel=0.1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1e-5, 1e3, 1e9]), st.integers(1, 10), st.sampled_from([1, 50, 2000]))
def test_the_forecast_scales_with_the_currency_and_is_never_negative(seed, unit, size, phi):
    rng = np.random.default_rng(seed)
    paid = compound_poisson(rng, 700 * SHARES * np.ones((10, 1)), phi).cumsum(axis=1)
    incurred = paid + np.abs(compound_poisson(rng, 400 * (1 - PAID) * np.ones((10, 1)), phi))
    found = [
        reserves(book(k * paid, k * 1000, size), incurred=book(k * incurred, k * 1000, size)) / k for k in (1, unit)
    ]
    assert_allclose(*found, rtol=1e-4, atol=1e-6)
    assert (found[0] >= 0).all()


@pytest.mark.parametrize("grain", [("quarter", "quarter"), ("year", "quarter"), ("half", "half")])
def test_a_yearly_benchmark_serves_a_finer_book(grain):
    def reached(age):
        return 1 - np.exp(-age / 1.5)

    yearly = reached(np.arange(10) + 0.5)
    peers = gb.Benchmark(yearly[1:] / yearly[:-1], 0.7 * yearly[-1])
    totals = np.where(np.add.outer(range(12), range(12)) < 12, 700 * reached(np.arange(12) / 4 + 0.125), np.nan)
    frame = pd.DataFrame(totals, pd.period_range("2020Q1", periods=12, freq="Q"), range(1, 13))
    paid = gb.Triangle(frame, cumulative=True, exposure=[1000] * 12).to_grain(*grain)
    draws = draws_of(paid, benchmark=peers)
    assert draws.settings["central estimate"] == pytest.approx(12 * 700 * yearly[-1] - paid.latest.sum(), rel=0.05)
    assert not draws.settings["like the calibration data"]


@pytest.mark.parametrize(
    "short",
    [
        gb.Benchmark(factors=[2.4, 1.4, 1.15, 1.05], loss_ratio=0.7),
        gb.Benchmark([3.9, 1.8, 1.45, 1.2], 0.2, periods_per_year=4, origins_per_year=4),
        gb.Benchmark([1.01], 0.7, dispersion=1.0),
    ],
)
def test_a_book_that_develops_for_longer_than_its_benchmark_keeps_its_own_late_payments(short):
    paid = book(noisy(np.random.default_rng(4), 700 * SHARES, 0.05))
    assert reserves(paid, short).sum() == pytest.approx((700 * SHARES * ~UPPER).sum(), rel=0.05)


def test_a_gap_an_exclusion_and_a_partial_diagonal_leave_the_true_forecast():
    truth, totals = (700 * SHARES * ~UPPER).sum(axis=1), np.tile(700 * PAID, (10, 1))
    gap, spike = totals.copy(), totals.copy()
    gap[7, 1], spike[5, 2:] = np.nan, spike[5, 2:] + 5000
    assert_allclose(reserves(book(gap)), truth, rtol=1e-3)
    assert_allclose(reserves(book(spike), exclude=[(2006, 3)]), truth, rtol=1e-3)
    left = 0.75 * 700 * SHARES * np.eye(10)[::-1]
    paid, incurred = (
        gb.Triangle(np.where(UPPER, each, np.nan), cumulative=True, exposure=[1000] * 10, latest_fraction=0.25)
        for each in (totals - left, 700 * (REPORTED - 0.75 * np.diff(REPORTED, prepend=0) * np.eye(10)[::-1]))
    )
    for other in (None, incurred):
        assert_allclose(reserves(paid, incurred=other)[1:], (truth + left.sum(axis=1))[1:], rtol=0.02)


@pytest.mark.parametrize("paid", [book(700 * PAID, size=3), book(0.0, size=3)], ids=["young", "no claim yet"])
@pytest.mark.parametrize("options", [{}, {"tail": gb.Tail(1.05, sd=0.01, periods=2)}, {"centre": [300, 400, 500]}])
def test_a_young_book_has_every_view(paid, options, tmp_path):
    draws = draws_of(paid, **options)
    assert draws.interval()[1] > draws.mean > 0
    assert list(draws.by_calendar) == list(range(2011, 2022 if "tail" in options else 2020))
    assert_allclose(draws.by_calendar.sum(axis=1), draws.total, atol=1e-6)
    assert draws.cell_percentiles().loc[2010].index[:9].tolist() == list(range(2, 11))
    assert draws.inspect(7).reserve.sum() == pytest.approx(draws.total[7])
    assert draws.one_year().opening_reserve.sum() == pytest.approx(draws.settings["central estimate"])
    assert draws == draws_of(paid, workers=2, **options) == pickle.loads(pickle.dumps(draws))
    gb.save(draws, tmp_path / "draws")
    assert gb.load(tmp_path / "draws").discounted(0.03).mean == pytest.approx(draws.discounted(0.03).mean)
    if "centre" in options:
        assert_allclose(draws.by_origin.mean(), options["centre"])


def test_a_tail_follows_the_benchmark_s_last_period_and_a_centre_may_be_an_estimator():
    paid, incurred = book(700 * PAID, size=3), book(700 * REPORTED, size=3)
    unpaid = 2100 - paid.latest.sum()
    assert draws_of(paid, tail=1.1).settings["central estimate"] == pytest.approx(unpaid + 210, rel=1e-3)
    centre = gb.ChainLadder(tail=gb.Tail(2, periods=9))
    draws = draws_of(paid, incurred=incurred, centre=centre)
    assert_allclose(draws.by_origin.mean(), centre.estimate(paid))
    assert_allclose(draws.breakdown["case_reserve"][:-1], incurred.latest - paid.latest)
    assert not draws.warnings
    assert [note.argument for note in draws_of(paid, centre=gb.ChainLadder()).warnings] == ["centre"]
    with pytest.raises(InputError, match=r"tail of 0\.05"):
        draws_of(paid, tail=0.05)
    assert kinds(draws_of(paid, tail=0.95)) == kinds(draws_of(paid, centre=[-200, 10, 10])) == [AssumptionWarning]


def test_what_is_unlike_its_benchmark_or_cannot_be_used_is_said():
    totals = noisy(np.random.default_rng(5), 700 * SHARES, 0.5)
    paid, backwards = book(totals), book(noisy(np.random.default_rng(5), 700 * SHARES[::-1], 0.5))
    assert not draws_of(paid).warnings
    for unlike, sign in ((book(totals, 1.0), "loss ratio"), (backwards, "pattern")):
        (note,) = draws_of(unlike).warnings
        assert isinstance(note, DataWarning) and note.argument == "benchmark" and sign in note.cause
    assert reserves(book(totals, 1.0)).sum() == pytest.approx(reserves(paid).sum(), rel=0.01)
    assert kinds(draws_of(paid, incurred=paid)) == [UnestimatedWarning]
    assert kinds(draws_of(book(totals, [0] + [1000] * 9))) == [AssumptionWarning]
    assert NegativeMeanWarning in kinds(draws_of(book(-totals)))
    with pytest.raises(FitError, match="how large"):
        draws_of(book(0.0, None))


def panel(rng, level_sd, pattern_sd, n=40):
    paid, incurred = [], []
    for premium in 1000 * rng.lognormal(0, 0.5, n):
        shares, ultimate = SHARES * rng.lognormal(0, pattern_sd, 10), 0.7 * premium * rng.lognormal(0, level_sd)
        shares = shares / shares.sum()
        totals = noisy(rng, ultimate * shares, 0.002 * ultimate)
        paid.append(book(totals, premium))
        incurred.append(book(totals + 0.6 * ultimate * (1 - shares.cumsum()), premium))
    return paid, incurred


def test_learning_finds_the_truth_of_a_simulated_panel_and_no_giant_decides_it():
    paid, incurred = panel(np.random.default_rng(6), 0.2, 0.05)
    found = gb.Benchmark.from_triangles(paid, incurred=incurred)
    assert_allclose(found.to_frame()[["paid", "incurred"]].T, [PAID, REPORTED], atol=0.015)
    assert (found.loss_ratio, found.valuation) == (pytest.approx(0.7, rel=0.07), 2010)
    assert (found.level_sd, found.dispersion) == (pytest.approx(0.2, rel=0.35), pytest.approx(0.002, rel=0.25))
    varied = gb.Benchmark.from_triangles(panel(np.random.default_rng(6), 0.6, 0.5)[0])
    assert varied.level_sd > 2 * found.level_sd and varied.pattern_sd > 2 * found.pattern_sd
    with_giant = gb.Benchmark.from_triangles([*paid, book(1e7 * np.linspace(0.9, 1, 10), 1e7)])
    assert_allclose(with_giant.to_frame()["paid"], PAID, atol=0.06)


def test_one_triangle_gives_its_chain_ladder_and_says_that_the_variation_is_a_default(taylor_ashe):
    with pytest.warns(AssumptionWarning, match="default"):
        found = gb.Benchmark.from_triangles(taylor_ashe)
    assert_allclose(found.factors, gb.ChainLadder().development_factors(taylor_ashe)[:9])
    assert found.loss_ratio is None
    assert is_later(str(found.valuation), taylor_ashe.drop_diagonals(1)) and not is_later(found.valuation, taylor_ashe)


def test_a_bundled_benchmark_is_what_its_date_s_triangles_give_and_a_name_knows_nothing_later():
    paid, incurred = (
        {key: square.at(1997) for key, square in gb.datasets.schedule_p("medical_malpractice", measure).items()}
        for measure in ("paid", "incurred")
    )
    learned, bundled = (
        gb.Benchmark.from_triangles(paid, incurred=incurred),
        gb.Benchmark.schedule_p("medical_malpractice", 1997),
    )
    for name in ("factors", "incurred_factors", "loss_ratio", "paid_share", "pattern_sd", "dispersion"):
        assert_allclose(getattr(bundled, name), getattr(learned, name), rtol=1e-4)
    square = gb.datasets.schedule_p("medical_malpractice", last_origin=2002)["medical_malpractice", 669]
    assert [as_benchmark("schedule_p", square.at(year)).valuation for year in (1995, 1999, 2005)] == [1997, 1999, 2002]
    assert AssumptionWarning in kinds(draws_of(square.at(1996), benchmark=bundled))


def test_it_prints_plots_and_saves(tmp_path):
    peers = gb.Benchmark.schedule_p("workers_compensation")
    gb.save(peers, tmp_path / "peers")
    assert gb.load(tmp_path / "peers", gb.Benchmark) == peers
    assert "workers compensation" in repr(peers) and "2002" in peers._repr_html_()
    assert_allclose(peers.plot().lines[0].get_ydata(), peers.to_frame()["paid"])


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: gb.Benchmark([2.0, 0.05]), "factors"),
        (lambda: gb.Benchmark([]), "factors"),
        (lambda: gb.Benchmark(2.0), "factors"),
        (lambda: gb.Benchmark([2.0], incurred_factors=[1.2, 1.1]), "factors"),
        (lambda: gb.Benchmark([2.0], loss_ratio=-1), "loss_ratio"),
        (lambda: gb.Benchmark.schedule_p(valuation=2003), "valuation"),
        (lambda: gb.Benchmark.from_triangles([]), "paid"),
        (lambda: gb.Benchmark.from_triangles({"a": book(PAID)}, incurred={"b": book(PAID)}), "for a"),
        (lambda: gb.Benchmark.from_triangles([book(PAID)], incurred=[book(PAID, size=3)]), "Triangle 0"),
        (lambda: draws_of(book(PAID), benchmark="marine"), "benchmark"),
        (lambda: draws_of(book(PAID), benchmark=[book(PAID)]), "benchmark"),
        (lambda: draws_of(book(PAID), calibration="1997"), "1997"),
        (lambda: draws_of(book(PAID), calibration="2010"), "calibration"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
