import pickle
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import glmboot as gb
from glmboot.errors import (
    AssumptionWarning,
    DataWarning,
    FitError,
    InputError,
    InstabilityWarning,
    SimulationError,
    UnestimatedWarning,
)
from glmboot.simulation.calibrated import believability
from glmboot.simulation.calibrated.calibrations import PAID_ALONE
from glmboot.simulation.recording import notes_on_bias, notes_on_draws
from glmboot.validation.rho_calibration import CalendarModel

UPPER = np.add.outer(np.arange(10), np.arange(10)) < 10
PATTERN = np.array([0.15, 0.25, 0.2, 0.13, 0.1, 0.07, 0.04, 0.03, 0.02, 0.01])


@pytest.fixture(scope="module")
def paid(squares):
    return squares["commercial_auto", 353].at(1997)


def upper(increments, **options):
    return gb.Triangle(np.where(UPPER, increments, np.nan), cumulative=False, zeros="observed", **options)


def noisy(seed=0, shape=20):
    return 1000 * PATTERN * np.random.default_rng(seed).gamma(shape, 1 / shape, (10, 10))


def issued(triangle, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        draws = gb.calibrated_bootstrap(triangle, 500, rng=1, **options)
    assert {str(note.message) for note in caught} <= set(map(str, draws.warnings))
    return [note.category for note in caught]


def awkward_shapes():
    gap, late = np.where(UPPER, noisy(), np.nan), noisy()
    gap[2, 3], late[:, 0] = np.nan, 0
    return {
        "plain": upper(noisy()),
        "gap": gb.Triangle(gap, cumulative=False),
        "partial diagonal": upper(noisy() * (1 - 0.5 * np.eye(10)[::-1]), latest_fraction=0.5),
        "trapezium": gb.Triangle(np.where(UPPER, noisy(), np.nan)[:, :6], cumulative=False),
        "first period empty": upper(late),
        "recoveries": upper(noisy() * np.where(np.arange(10) == 7, -1, 1)),
    }


@pytest.mark.parametrize("shape", awkward_shapes())
def test_credibility_with_its_parts_off_is_the_chain_ladder(shape):
    triangle = awkward_shapes()[shape]
    for pattern in (gb.ChainLadder(), gb.ChainLadder(recency=0.8, tail=1.05)):
        found = gb.Credibility(None, 0, pattern=pattern).estimate(triangle)
        np.testing.assert_allclose(found, pattern.estimate(triangle), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("shape", awkward_shapes())
def test_awkward_shapes_give_a_range_about_the_true_reserve(shape):
    triangle = awkward_shapes()[shape]
    low, high = gb.calibrated_bootstrap(triangle, 300, rng=1).interval(0.9)
    future = ~UPPER + 0.5 * (shape == "partial diagonal") * np.eye(10)[::-1]
    means = 1000 * PATTERN * np.where((np.arange(10) == 7) & (shape == "recoveries"), -1, 1)
    assert 0 < low < (means * future)[:, : triangle.shape[1]].sum() < high < 3 * low


def test_drift_runs_from_benktander_on_cape_cod_to_the_chain_ladder(paid):
    for drift, limit in ((1e-4, gb.Benktander(gb.CapeCod())), (100, gb.ChainLadder())):
        np.testing.assert_allclose(gb.Credibility(drift, 0).estimate(paid), limit.estimate(paid), rtol=1e-4)


@pytest.mark.parametrize("speed", [-0.04, 0.04])
def test_a_known_change_in_settlement_is_followed(speed):
    cumulative = 1000 * PATTERN.cumsum() ** np.exp(speed * np.arange(10))[:, None]
    increments = np.diff(cumulative, prepend=0)
    truth, triangle = increments[~UPPER].sum(), upper(increments)
    assert abs(gb.fit_glm(triangle).total_reserve / truth - 1) > 0.15
    assert gb.Credibility(None, 0.03).estimate(triangle).sum() == pytest.approx(truth, rel=0.03)
    assert DataWarning in issued(triangle)


def test_the_centre_has_no_shift_of_its_own():
    triangles = [upper(noisy(seed), exposure=[1400] * 10) for seed in range(60)]
    reserves = [PAID_ALONE.estimator(each).estimate(each).sum() for each in triangles]
    truth = (1000 * PATTERN * ~UPPER).sum()
    assert abs(np.mean(reserves) - truth) < 3 * stats.sem(reserves)


@pytest.mark.parametrize("growth", [0.9, 1.1])
def test_steady_growth_without_exposure_is_not_pooled_away(growth):
    volume = growth ** np.arange(10)[:, None]
    triangles = [upper(noisy(seed) * volume) for seed in range(30)]
    reserves = [PAID_ALONE.estimator(each).estimate(each).sum() for each in triangles]
    assert np.mean(reserves) == pytest.approx((1000 * PATTERN * volume * ~UPPER).sum(), rel=0.05)


def test_the_systemic_factor_is_log_laplace_with_mean_one():
    fit = gb.fit_glm(upper(noisy(shape=1e12)))
    draws = gb.bootstrap(fit, 20_000, rng=1, estimator=gb.Credibility(None, 0, systemic_sd=0.2))
    scale = 0.2 / np.sqrt(2)
    assert (
        stats.kstest(draws.total / fit.total_reserve, stats.loglaplace(1 / scale, scale=1 - scale**2).cdf).pvalue > 0.01
    )
    assert abs(draws.mean - fit.total_reserve) < 3 * draws.monte_carlo_error()


@given(st.floats(-6, 9), st.floats(-3, 3))
def test_draws_scale_with_the_currency_and_ignore_the_unit_of_exposure(paid, currency, unit):
    other = paid.with_values(paid.cumulative_values * 10**currency, cumulative=True)
    found = gb.calibrated_bootstrap(other.with_exposure(paid.exposure * 10**unit), 100, rng=1)
    np.testing.assert_allclose(found.total / 10**currency, gb.calibrated_bootstrap(paid, 100, rng=1).total, rtol=1e-6)


def test_one_seed_gives_one_result_with_every_view(paid):
    draws = pickle.loads(pickle.dumps(gb.calibrated_bootstrap(paid, 5000, rng=1, workers=1)))
    np.testing.assert_array_equal(draws.total, gb.calibrated_bootstrap(paid, 5000, rng=1, workers=2).total)
    np.testing.assert_allclose(draws.by_calendar.sum(axis=1), draws.total)
    assert draws.discounted(0.03).mean < draws.mean < gb.calibrated_bootstrap(paid, 5000, rng=1, tail=1.05).mean
    assert "1988-1997" in repr(draws)


def test_ordinary_triangles_issue_no_warning(paid, taylor_ashe):
    assert issued(paid) == issued(taylor_ashe) == []
    settled = upper(noisy() * [1, 1, 1, 1, 1, 1, 1, 1, -0.1, 0])
    assert issued(settled) == []
    assert "Development 10 totals zero" in str(gb.calibrated_bootstrap(settled, 50).warnings)


@pytest.mark.parametrize("premium", [0, -100])
def test_an_origin_without_positive_exposure_stands_alone(paid, premium):
    exposure = paid.exposure
    exposure[1996] = premium
    odd = paid.with_exposure(exposure)
    assert issued(odd) == [AssumptionWarning]
    assert gb.Credibility(0.05, 0).estimate(odd)[1996] == pytest.approx(gb.fit_glm(paid).reserve[1996])
    assert issued(paid.with_exposure([premium] * 10)) == [AssumptionWarning]


def test_an_origin_with_premium_and_no_claims_yet_gets_a_reserve():
    increments = noisy(shape=3)
    increments[9] = 0
    triangle = upper(increments, exposure=[1400] * 10)
    assert gb.calibrated_bootstrap(triangle, 300, rng=1).by_origin[10].mean() > 200
    assert issued(triangle) == [InstabilityWarning]


def test_development_that_no_origin_with_claims_has_reached_is_warned_of():
    assert UnestimatedWarning in issued(upper(noisy() * (np.arange(10) > 1)[:, None]))


def test_a_finer_grain_warns_and_gives_a_like_range():
    lags = np.arange(32)
    means = np.tile(100 * (lags + 1) * np.exp(-lags / 3), (32, 1))
    amounts = np.where(np.add.outer(lags, lags) < 32, 30 * np.random.default_rng(0).gamma(means / 30), np.nan)
    quarterly = gb.Triangle(amounts, cumulative=False, origin_grain="quarter")
    fine, coarse = (gb.calibrated_bootstrap(each, 1000, rng=1) for each in (quarterly, quarterly.to_grain("year")))
    assert "4 development periods a year" in str(fine.warnings)
    assert fine.sd == pytest.approx(coarse.sd, rel=0.25)
    assert issued(upper(noisy()).drop_diagonals(5)) == [InstabilityWarning, AssumptionWarning]


@pytest.mark.parametrize(
    ("triangle", "reason"),
    [
        (upper(noisy()).drop_diagonals(7), "1 degrees of freedom"),
        (upper(np.tile(PATTERN, (10, 1))), "fits every amount exactly"),
        (upper(-noisy()), "total -"),
        (gb.Triangle(upper(noisy() * (np.arange(10) < 2)).cumulative_values[:9], cumulative=True), "exactly zero"),
    ],
)
def test_a_triangle_that_cannot_measure_its_noise_is_refused(triangle, reason):
    with pytest.raises(FitError, match=reason):
        gb.calibrated_bootstrap(triangle, 100, rng=1)


def test_bad_arguments_are_named(paid):
    with pytest.raises(InputError, match="Expected a Triangle"):
        gb.calibrated_bootstrap(gb.fit_glm(paid))
    with pytest.raises(InputError, match="selected factors"):
        gb.Credibility(0.05, 0.03, pattern=gb.ChainLadder(factors={1: 2.0}))


@given(st.integers(0, 10**6), st.integers(3, 30))
def test_a_handful_of_claims_gives_a_believable_range_or_a_reason(seed, n_claims):
    rng, increments = np.random.default_rng(seed), np.zeros((10, 10))
    increments[0, 0] = 1
    cells = rng.integers(10, size=n_claims), rng.choice(10, n_claims, p=PATTERN)
    np.add.at(increments, cells, rng.lognormal(0, 1.2, n_claims))
    triangle = upper(increments)
    try:
        draws = gb.calibrated_bootstrap(triangle, 200, rng=seed)
    except (FitError, SimulationError) as error:
        assert re.search("too (thin|erratic)|Nothing has developed|exactly|zero|Too few|Fewer than", str(error))
    else:
        assert np.abs(draws.interval(0.99)).max() < 20 * triangle.latest.sum()


def test_the_ranges_hold_workers_compensation_outcomes_that_the_plain_bootstrap_misses(squares):
    line = {key: square for key, square in squares.items() if key[0] == "workers_compensation"}
    models = {"odp": CalendarModel(0, 500), "calibrated": lambda t, rng: gb.calibrated_bootstrap(t, 500, rng=rng)}
    odp, calibrated = (row for _, row in gb.backtest(line, models, rng=1).summary().iterrows())
    assert calibrated["scored"] == 56
    assert calibrated["ks"] < calibrated["ks_critical"] < odp["ks"]
    assert odp["inside_90"] < 0.9 - 2 * np.sqrt(0.09 / 56) < calibrated["inside_90"]
    assert calibrated["relative_score"] < 0.9


def test_an_origin_that_nothing_measures_is_not_taken_to_have_paid_zero():
    amounts = np.where(UPPER, 1000 * PATTERN * np.random.default_rng(0).normal(1, 0.01, (10, 10)), np.nan)
    amounts[8, 0] = np.nan
    fit = gb.fit_glm(gb.Triangle(amounts, cumulative=False, exposure=[1400] * 10), exclude=[(9, 2)])
    assert gb.Credibility(0.03, 0).estimate(fit)[9] == pytest.approx(1000 * PATTERN[2:].sum(), rel=0.02)
    notes = gb.calibrated_bootstrap(fit.triangle, 200, exclude=[(9, 2)], rng=1).warnings
    assert any(isinstance(note, UnestimatedWarning) and "origin 9" in str(note) for note in notes)


@pytest.mark.parametrize("power", [1.5, 2])
def test_credibility_ignores_the_currency_at_any_variance_power(power):
    fits = [gb.fit_glm(upper(noisy() * currency), power=power) for currency in (1, 1000)]
    small, large = (gb.Credibility(0.03, 0.03).estimate(fit).sum() for fit in fits)
    assert large == pytest.approx(1000 * small)


def test_each_instability_keeps_its_own_finding(paid):
    findings = [*notes_on_draws(np.append(np.zeros(999), 1.0), 0), *notes_on_bias(np.full(9, 300.0), 100.0)]
    fit = gb.fit_glm(paid)
    draws = gb.ReserveDistribution([1.0, 2.0], warnings=findings)
    variance, bias = map(str, believability.notes(fit, draws, fit.total_reserve)[0])
    assert "100% of the variance" in variance and "mean, 300, is far from the estimate, 100" in bias
    assert "selected factors" not in variance + bias


def test_a_tail_neither_hides_nor_causes_the_warning_of_a_far_centre(paid):
    assert issued(paid.with_exposure(paid.exposure * np.append(np.ones(9), 15)), tail=1.001) == [DataWarning]
    assert issued(paid, tail=1.5) == []


@pytest.mark.parametrize(("origin", "slip"), [(1988, 1e3), (1997, 1e-3)])
def test_an_exposure_in_another_unit_is_named(paid, origin, slip):
    exposure = paid.exposure
    exposure[origin] *= slip
    with pytest.warns(DataWarning, match=f"exposure of origin {origin} is"):
        gb.calibrated_bootstrap(paid.with_exposure(exposure), 50, rng=1)


def test_payments_booked_as_negatives_are_named():
    with pytest.raises(FitError, match="reverse their signs"):
        gb.calibrated_bootstrap(upper(-noisy()))
