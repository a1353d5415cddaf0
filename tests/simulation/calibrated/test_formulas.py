"""The range without a benchmark, against the formulas that define it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmboot as gb
from glmboot.simulation.calibrated import calibrated_forecast, coverage

SHARES = np.array([0.15, 0.25, 0.2, 0.13, 0.1, 0.07, 0.04, 0.03, 0.02, 0.01])
REPORTED = np.diff(1 - 0.4 * (1 - SHARES.cumsum()), prepend=0)
UPPER = np.add.outer(np.arange(10), np.arange(10)) < 10
STRETCH, SYSTEMIC, DISAGREEMENT = 1.3, 0.14, 0.3


def triangle(shares, phi, seed, levels=1000.0):
    amounts = np.random.default_rng(seed).gamma(np.broadcast_to(levels * shares, (10, 10)) / phi, phi)
    return gb.Triangle(np.where(UPPER, amounts, np.nan), cumulative=False, exposure=[1400] * 10, origin_grain="year")


def ranged(paid, n_sims, **options):
    with gb.errors.quietly():
        return gb.calibrated_bootstrap(paid, n_sims, rng=1, **options)


@pytest.mark.parametrize("calibration", ["2002", "1997"])
def test_the_steadier_side_sets_the_reserve(calibration):
    """The incurred amounts of the last five origins say 1,300, and their payments say 1,000."""
    levels = np.repeat([1000.0, 1300.0], 5)[:, None]
    for paid_phi, incurred_phi, ultimate in ((1e-4, 0.3, 1000), (0.3, 1e-4, 1300)):
        paid, incurred = triangle(SHARES, paid_phi, 0), triangle(REPORTED, incurred_phi, 1, levels)
        draws = ranged(paid, 2000, incurred=incurred, calibration=calibration)
        assert_allclose(draws.ultimates.mean()[-4:], ultimate, rtol=0.05)


def test_the_weights_are_inverse_prediction_errors_and_the_mean_needs_no_seed():
    paid, incurred = triangle(SHARES, 3, 0), triangle(REPORTED, 1, 1, 1100.0)
    draws, forecast = ranged(paid, 50, incurred=incurred), calibrated_forecast(paid, incurred=incurred)
    own, other = (gb.fit_glm(each, solver="glmboot").prediction_error.to_numpy()[1:] for each in (paid, incurred))
    share = paid.latest.iloc[0] / incurred.latest.iloc[0]
    assert_allclose(draws.breakdown["incurred_weight"][5:-1], (own / (own + 0.7 * share * other))[4:], rtol=0.02)
    assert_allclose(draws.by_origin.mean(), forecast.payments.sum(axis=1), atol=1e-9)
    assert_allclose(draws.breakdown["still_open"][:-1], forecast.still_open)
    assert_allclose(calibrated_forecast(paid).payments.sum(axis=1), gb.Credibility(0.03, 0.03).estimate(paid))


@pytest.mark.parametrize(
    ("options", "level", "sd"),
    [(None, 0, 0.2), ({"calibration": "1997"}, 1000, 0.12), ({}, 1000, SYSTEMIC), ({}, 1200, None)],
)
def test_a_book_without_noise_has_the_spread_of_the_systemic_factor(options, level, sd):
    paid, levels = triangle(SHARES, 1e-5, 0), np.repeat([1000.0, level], [7, 3])[:, None]
    options = {} if options is None else {"incurred": triangle(REPORTED, 1e-5, 1, levels), **options}
    draws = ranged(paid, 8000, **options)
    assert np.log(draws.total).std() == pytest.approx(
        sd or np.hypot(SYSTEMIC, DISAGREEMENT * 600 / draws.mean), rel=0.04
    )


@pytest.mark.parametrize(("calibration", "stretch"), [("2002", STRETCH), ("1997", 1.0)])
def test_the_noise_is_that_of_the_correlated_bootstrap_of_both_triangles(calibration, stretch):
    paid, incurred = triangle(SHARES, 6, 0), triangle(REPORTED, 6, 1)
    draws = ranged(paid, 8000, incurred=incurred, calibration=calibration)
    estimator, weights = gb.Credibility(0.03, 0.03), draws.breakdown["incurred_weight"].to_numpy()[:-1]
    with gb.errors.quietly():
        plain = gb.bootstrap(
            gb.fit_glm(paid, solver="glmboot"),
            8000,
            method="parametric",
            uncertainty="phi",
            correlation=gb.Calendar(0.2, decay=0.5),
            conditional=True,
            estimator=estimator,
            incurred=gb.Incurred(gb.fit_glm(incurred, solver="glmboot"), weights, estimator, paid_share="observed"),
            rng=1,
        )
    # One seed gives both the same noise. A lognormal variance with an sd of 1 has a mean square root of exp(-1/8).
    slope = stretch * (np.exp(-1 / 8) if calibration == "2002" else 1)
    assert np.polyfit(plain.total, draws.total, 1)[0] == pytest.approx(slope, rel=0.05)
    scale = draws.settings["systemic sd"] ** 2 / 2
    squared = (1 - scale) ** 2 / (1 - 4 * scale)
    assert draws.sd**2 == pytest.approx(squared * (stretch**2 * plain.sd**2 + draws.mean**2) - draws.mean**2, rel=0.1)
    assert draws.one_year().sd < draws.sd


def test_from_payments_alone_it_is_the_documented_bootstrap():
    paid, estimator = triangle(SHARES, 6, 0), gb.Credibility(0.03, 0.03, 0.2)
    options = {"method": "parametric", "uncertainty": "phi", "correlation": gb.Calendar(0.1, decay=0.5)}
    plain = gb.bootstrap(gb.fit_glm(paid, solver="glmboot"), 200, estimator=estimator, rng=1, **options)
    assert_allclose(ranged(paid, 200).total, plain.total)


def test_each_result_states_the_coverage_of_its_own_case():
    paid, incurred = triangle(SHARES, 3, 0), triangle(REPORTED, 1, 1, 1100.0)
    thin = paid.with_exposure([0] + [1400] * 9)
    cases = {
        ("paid", "clean"): ranged(paid, 20),
        ("paid", "no premium"): ranged(paid.with_exposure(None), 20),
        ("paid", "thin"): ranged(thin, 20),
        ("incurred", "clean"): ranged(paid, 20, incurred=incurred),
        ("incurred, 1997", "clean"): ranged(paid, 20, incurred=incurred, calibration="1997"),
        ("benchmark, paid", "thin"): ranged(thin, 20, benchmark="schedule_p"),
        ("benchmark, incurred", "clean"): ranged(paid, 20, incurred=incurred, benchmark="schedule_p"),
    }
    stated = [draws.settings["coverage"] for draws in cases.values()]
    assert stated == [coverage.sentence(*case) for case in cases]
    assert len(set(stated)) == len(cases) and all("worst date" in each for each in stated)
    assert ranged(paid, 20, incurred=paid).settings["coverage"] == stated[0]
