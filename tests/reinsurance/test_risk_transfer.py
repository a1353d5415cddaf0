import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import glmboot as gb
from glmboot.errors import AssumptionWarning, InputError, InstabilityWarning
from glmboot.reinsurance import SlidingScale, fit_distribution, gamma, inverse_gaussian, lognormal, negative_binomial

LAYER = gb.Treaty(premium=25e6, aggregate_deductible=20e6, aggregate_limit=40e6)
RATIOS, CHANCES = [0.55, 0.65, 0.75, 0.85, 1.0, 1.3], [0.25, 0.3, 0.2, 0.12, 0.08, 0.05]


def lognormal_ratios(n):
    variance = math.log(1.09)
    return np.random.default_rng(1).lognormal(math.log(0.75) - variance / 2, math.sqrt(variance), n)


def assert_agrees(simulated, exact):
    assert exact.exact and not simulated.exact and exact.erd_error == 0
    assert abs(simulated.erd - exact.erd) < 3.5 * simulated.erd_error
    assert abs(simulated.ten_ten_probability - exact.ten_ten_probability) < 3.5 * simulated.ten_ten_error


def test_forrays_lognormal():
    test = gb.risk_transfer(gb.LossRatio(0.75, cv=0.3, subject_premium=1e7), gb.Treaty(premium=1e7))
    sigma = math.sqrt(math.log(1.09))
    mu = math.log(0.75) - sigma**2 / 2
    assert test.erd == pytest.approx(0.75 * stats.norm.cdf(mu / sigma + sigma) - stats.norm.cdf(mu / sigma), rel=1e-12)
    assert (round(test.erd, 5), round(test.ten_ten_probability, 3)) == (0.02185, 0.073)
    assert test.passes_erd and not test.passes_ten_ten
    table = test.table(np.arange(90, 100) / 100)
    assert (table.loc[["90%", "95%", "99%"], "subject"] / 1e7).round(3).tolist() == [1.046, 1.164, 1.422]
    assert round(-table["gain_to_premium"].drop("mean").sum() / 100, 3) == 0.018
    assert test.deficit_frequency * test.deficit_severity == pytest.approx(test.erd)
    assert_agrees(gb.risk_transfer(1e7 * lognormal_ratios(200_000), test.treaty), test)


def test_the_same_losses_under_aggregates():
    test = gb.risk_transfer(lognormal(37.5e6, 0.3), LAYER)
    assert (round(test.erd, 5), round(test.ten_ten_probability, 4), test.passes_ten_ten) == (0.06534, 0.1705, True)
    assert not test.warnings
    assert_agrees(gb.risk_transfer(50e6 * lognormal_ratios(200_000), LAYER), test)


def test_ruhm_and_brehms_scenarios():
    treaty, options = gb.Treaty(premium=10e6, commission=0.3), {"rate": 0.04, "timing": 2}
    test = gb.risk_transfer(gb.LossRatio(RATIOS, probabilities=CHANCES, subject_premium=10e6), treaty, **options)
    assert (round(test.erd, 4), round(test.ten_ten_probability, 12)) == (0.0534, 0.13)
    draws = 10e6 * np.random.default_rng(1).choice(RATIOS, 200_000, p=CHANCES)
    assert_agrees(gb.risk_transfer(draws, treaty, **options), test)
    as_amounts = stats.rv_discrete(values=(1e7 * np.array(RATIOS) - 7, CHANCES))(loc=7)
    assert gb.risk_transfer(as_amounts, treaty, **options).erd == pytest.approx(test.erd)


@pytest.mark.parametrize(
    ("losses", "excess_over_100"),
    [
        (stats.pareto(1.05, scale=10), 10**1.05 * 100**-0.05 / 0.05),
        (stats.lomax(2, scale=50), 50**2 / 150),
        (stats.expon(20, 50), 50 * math.exp(-1.6)),
        (stats.gamma(a=1, loc=20, scale=50), 50 * math.exp(-1.6)),
        (stats.norm(100, 30), 30 / math.sqrt(2 * math.pi)),
        (stats.t(2, 100, 30), 30 / math.sqrt(2)),
        (stats.uniform(0, 150), 50**2 / 2 / 150),
        (stats.triang(0.3, 0, 200), 100**3 / (3 * 200 * 140)),
        (stats.rv_histogram(([1, 3], [0, 80, 160]), density=False), 0.75 * 60**2 / 2 / 80),
        (stats.geom(0.01), 0.99**100 / 0.01),
        (stats.poisson(100), 100 * stats.poisson.pmf(100, 100)),
        # Its survival function is 2 / ((k + 1) (k + 2)), which telescopes.
        (stats.yulesimon(2, loc=50), 2 / 51),
    ],
)
def test_other_distributions_against_closed_forms(losses, excess_over_100):
    assert gb.risk_transfer(losses, gb.Treaty(100)).erd == pytest.approx(excess_over_100 / 100, rel=1e-8)


@pytest.mark.parametrize(
    "losses", [stats.pareto(0.8, scale=20), stats.fisk(0.9, scale=50), stats.invweibull(0.4, 0, 9)]
)
def test_an_infinite_mean_needs_a_limit(losses):
    with pytest.warns(InstabilityWarning, match="infinite"):
        assert gb.risk_transfer(losses, gb.Treaty(100)).erd == math.inf
    limited = gb.risk_transfer(losses, gb.Treaty(100, aggregate_limit=5000))
    assert limited.erd == pytest.approx(integrate.quad(losses.sf, 100, 5000)[0] / 100, rel=1e-8)


@pytest.mark.parametrize("premium", [1, 3, 7e6, 0.7])
def test_a_tie_meets_the_ten_ten_rule(premium):
    scenarios = gb.LossRatio([0.5, 0.8, 0.8], probabilities=[0.9, 0.01, 0.09], subject_premium=premium)
    treaty = gb.Treaty(premium, commission=0.3)
    test = gb.risk_transfer(scenarios, treaty)
    assert test.passes_ten_ten and test.passes_erd
    assert test.table().loc["90%", "gain_to_premium"] == pytest.approx(-0.1)
    assert gb.risk_transfer(premium * np.array([0.5] * 9 + [0.8]), treaty).passes_ten_ten
    assert not gb.risk_transfer(scenarios, treaty.replace(commission=0.299999)).passes_ten_ten
    capped = gb.risk_transfer(lognormal(premium, 0.3), gb.Treaty(premium, loss_ratio_cap=1.1))
    assert capped.ten_ten_probability == pytest.approx(lognormal(1, 0.3).sf(1.1))
    assert gb.risk_transfer(lognormal(premium, 0.3), treaty.replace(loss_ratio_cap=0.7)).deficit_frequency == 0


def test_aggregates_erode_as_losses_are_paid():
    treaty = gb.Treaty(60, aggregate_deductible=70, aggregate_limit=80, commission=0.1, premium_timing={0: 0.5, 1: 0.5})
    test = gb.risk_transfer([200, 200], treaty, rate={1: 0.1, 3: 0.2}, timing={1: 0.25, 2: 0.25, 3: 0.5})
    premium = 30 + 30 / 1.1
    assert test.expected_premium == pytest.approx(premium)
    assert test.erd == pytest.approx((30 / 1.15**2 + 50 / 1.2**3 - 0.9 * premium) / premium)


def test_a_swing_is_judged_against_its_expected_premium():
    losses = gb.LossRatio([0.2, 3.0], probabilities=[0.8, 0.2], subject_premium=100)
    treaty, options = gb.Treaty(100, swing=(50, 200)), {"rate": 0.1, "timing": {1: 0.5, 2: 0.5}}
    for terms, good, bad in [
        ({"adjusted_after": 3}, 100 - 50 / 1.1**3, 100 + 100 / 1.1**3),
        ({}, 100 - 50 / 1.1, 100 + 50 / 1.1 + 50 / 1.1**2),
    ]:
        test = gb.risk_transfer(losses, treaty.replace(**terms), **options)
        assert test.expected_premium == pytest.approx(0.8 * good + 0.2 * bad)
        assert test.erd == pytest.approx(0.2 * (150 / 1.1 + 150 / 1.1**2 - bad) / (0.8 * good + 0.2 * bad))


def test_a_sliding_commission_is_adjusted_at_its_own_date():
    treaty = gb.Treaty(100, commission=SlidingScale({0.6: 0.35, 0.8: 0.2}, 0.3), adjusted_after=4)
    test = gb.risk_transfer([120, 120], treaty, rate=0.05, timing=[1])
    assert test.erd == pytest.approx((120 / 1.05**0.5 + 30 - 10 / 1.05**4 - 100) / 100)


def test_the_monte_carlo_error_is_the_spread_between_runs():
    rng, treaty = np.random.default_rng(1), gb.Treaty(100, swing=(20, 150, 0.7))
    tests = [gb.risk_transfer(rng.gamma(2, 50, 400), treaty) for _ in range(300)]
    spread = np.std([test.erd for test in tests])
    assert np.mean([test.erd_error for test in tests]) == pytest.approx(spread, rel=0.12)


def test_thresholds_can_be_changed():
    test = gb.risk_transfer(lognormal(75, 0.3), gb.Treaty(100), erd_threshold=0.03, ten_ten=(0.05, 0.15))
    assert test.ten_ten_probability == pytest.approx(lognormal(75, 0.3).sf(115))
    assert test.passes_ten_ten and not test.passes_erd


@pytest.mark.parametrize("counts", [4, stats.binom(10, 0.4), negative_binomial(4, 10)])
def test_per_occurrence_excess_against_a_compound_sum(counts):
    """Exponential claims exceed a retention by exponential amounts, so the total is a mixture of gammas."""
    claims, reach = gb.FrequencySeverity(counts, stats.expon(scale=100)), math.exp(-0.5)
    test = gb.risk_transfer(claims, gb.Treaty(300, occurrence_retention=50), n_sims=50_000, rng=1)
    k = np.arange(1, 80)
    chances = stats.binom.pmf(k[:, None], k, reach) @ (stats.poisson(4) if counts == 4 else counts).pmf(k)
    exact = chances @ (100 * k * stats.gamma.sf(3, k + 1) - 300 * stats.gamma.sf(3, k)) / 300
    assert abs(test.erd - exact) < 3.5 * test.erd_error
    assert abs(test.ten_ten_probability - chances @ stats.gamma.sf(3.3, k)) < 3.5 * test.ten_ten_error


def test_the_layers_of_the_same_claims_add_up():
    claims = gb.FrequencySeverity(0.8, [10, 40, 250])
    low, middle, high = (
        claims.simulate(2000, rng=1, retention=start, limit=width)
        for start, width in ((0, 30), (30, 70), (100, math.inf))
    )
    np.testing.assert_allclose(low + middle + high, claims.simulate(2000, rng=1))
    assert set(high) <= set(range(0, 3000, 150))
    assert not gb.FrequencySeverity(1e-9, [10]).simulate(10, rng=1).any()


@pytest.mark.parametrize("family", [lognormal, gamma, inverse_gaussian])
def test_families_have_their_moments(family):
    frozen = family(500, 1.5)
    assert (frozen.mean(), frozen.std()) == pytest.approx((500, 750))
    fitted = fit_distribution([100, 200, 300], family.__name__)
    assert (fitted.dist.name, fitted.mean(), fitted.std()) == (frozen.dist.name, pytest.approx(200), pytest.approx(100))


def test_solving_finds_the_closed_form():
    losses = lognormal(75, 0.3)
    test = gb.risk_transfer(losses, gb.Treaty(100))
    assert test.solve("premium", test="ten_ten") == pytest.approx(losses.ppf(0.9) / 1.1)
    assert test.solve("commission", test="both") == pytest.approx(1.1 - losses.ppf(0.9) / 100)
    assert test.solve("premium") == 100
    capped = gb.risk_transfer(lognormal(90, 0.3), gb.Treaty(100, loss_ratio_cap=1.02))
    assert capped.solve("loss_ratio_cap", test="ten_ten") == pytest.approx(1.1)
    with pytest.raises(InputError, match=r"No value of aggregate_limit .* 73\.\d% of the threshold"):
        test.solve("aggregate_limit", test="ten_ten")
    for term in ("swing.maximum", "occurrence_limit", "limit"):
        with pytest.raises(InputError, match=term.split(".")[0]):
            test.solve(term)


@pytest.mark.parametrize(
    ("term", "terms"),
    [
        ("aggregate_limit", {"aggregate_limit": 101}),
        ("aggregate_deductible", {"aggregate_deductible": 120}),
        ("share", {"share": 0.5}),
        ("corridor.end", {"corridor": (0.7, 2.5)}),
        ("swing.maximum", {"swing": (50, 300, 1.1)}),
        ("stop_loss.attachment", {"stop_loss": (1.5,), "subject_premium": 100}),
    ],
)
def test_a_solved_term_just_passes(term, terms):
    losses, treaty = gamma(90, 0.4), gb.Treaty(100, **terms)
    test, (name, _, part) = gb.risk_transfer(losses, treaty), term.partition(".")
    value = test.solve(term)
    solved = gb.risk_transfer(
        losses, treaty.replace(**{name: vars(getattr(treaty, name)) | {part: value} if part else value})
    )
    assert solved.passes_erd and not test.passes_erd
    assert solved.erd == pytest.approx(0.01, rel=1e-6)


def test_solving_for_a_retention_keeps_the_same_claims():
    claims, treaty = gb.FrequencySeverity(5, lognormal(100, 1)), gb.Treaty(300, occurrence_retention=600)
    retention = gb.risk_transfer(claims, treaty, n_sims=4000, rng=1).solve("occurrence_retention", test="ten_ten")
    solved = gb.risk_transfer(claims, treaty.replace(occurrence_retention=retention), n_sims=4000, rng=1)
    assert solved.ten_ten_probability == 0.1


@pytest.mark.parametrize(
    ("losses", "options", "message"),
    [
        (lognormal(0.75, 0.3), {}, "use LossRatio"),
        ([55, 75, 130], {}, "use LossRatio"),
        ([3e7, np.nan], {}, r"losses\[1\] is nan"),
        (np.ones((5, 2)), {}, "1-D"),
        ("lognormal", {}, "numbers"),
        (stats.gamma, {}, "frozen"),
        (stats.gamma(-1), {}, "invalid"),
        (stats.cauchy(3e7, 1e7), {}, "no mean"),
        ([3e7, 5e7], {"rate": 0.04}, "Give timing"),
        ([3e7, 5e7], {"rate": 4, "timing": 2}, "rate=4"),
        ([3e7, 5e7], {"timing": [0.5, 0.8, 1]}, "running total"),
        ([3e7, 5e7], {"erd_threshold": 1}, "0.3 for 30%"),
        ([3e7, 5e7], {"ten_ten": (10, 10)}, "0.3 for 30%"),
        ([3e7, 5e7], {"timing": pd.Series([0.5, 0.5])}, "years or only positions"),
        ([3e7, 5e7], {"rng": 1}, "need none"),
    ],
)
def test_bad_input_is_named(losses, options, message):
    with pytest.raises(InputError, match=message):
        gb.risk_transfer(losses, LAYER, **options)


@pytest.mark.parametrize(
    ("ratio", "options", "message"),
    [
        (75, {"cv": 0.3}, "0.3 for 30%"),
        (0.75, {"cv": 30}, "0.3 for 30%"),
        (lognormal(3e7, 0.3), {}, "not a percentage or an amount"),
        (0.75, {}, "mean with cv"),
        ([0.5, 1], {"probabilities": [60, 40]}, "add up to 100"),
        ([0.5, 1], {"probabilities": [1]}, "one for each"),
    ],
)
def test_bad_loss_ratios_are_named(ratio, options, message):
    with pytest.raises(InputError, match=message):
        gb.LossRatio(ratio, subject_premium=1e6, **options)


def test_occurrence_terms_on_totals_are_an_error():
    for losses in ([3e7, 5e7], lognormal(4e7, 0.3), gb.LossRatio(0.75, cv=0.3, subject_premium=5e7)):
        with pytest.raises(InputError, match="each claim"):
            gb.risk_transfer(losses, LAYER.replace(occurrence_limit=1e6))


def test_confused_premiums_and_shaky_verdicts_are_flagged():
    losses = gb.LossRatio(0.75, cv=0.3, subject_premium=100)
    with pytest.warns(AssumptionWarning, match="whole subject premium"):
        gb.risk_transfer(losses, gb.Treaty(100, share=0.3))
    with pytest.warns(AssumptionWarning, match="share or layer"):
        gb.risk_transfer(losses, gb.Treaty(30))
    with pytest.raises(InputError, match="30 in the treaty and 100"):
        gb.risk_transfer(losses, gb.Treaty(subject_premium=30, share=0.3))
    with pytest.warns(InstabilityWarning, match="change the verdict"):
        gb.risk_transfer(105 * lognormal_ratios(300), gb.Treaty(100))
    with pytest.warns(InstabilityWarning, match="no finite variance"):
        gb.risk_transfer(gb.FrequencySeverity(2, stats.pareto(1.5, scale=20)), gb.Treaty(100), n_sims=1000, rng=1)


@pytest.mark.parametrize("losses", [50e6 * lognormal_ratios(500), stats.weibull_min(3, scale=4e7)])
def test_a_result_prints_plots_and_pickles(losses):
    test = gb.risk_transfer(losses, LAYER)
    assert repr(pickle.loads(pickle.dumps(test))) == repr(test)
    assert f"{test.erd:.3%}" in test._repr_html_()
    assert test.to_csv().startswith("percentile,subject,ceded")
    levels, gains = test.plot().lines[1].get_data()
    assert np.maximum(-gains, 0).sum() * (levels[1] - levels[0]) == pytest.approx(test.erd, rel=0.02)


def test_the_plot_shows_a_deficit_rarer_than_one_in_a_thousand():
    rare = gb.LossRatio([0, 0.3], probabilities=[0.9995, 0.0005], subject_premium=1e8)
    ax = gb.risk_transfer(rare, gb.Treaty(premium=1e6)).plot()
    levels, gains = ax.lines[1].get_data()
    assert np.maximum(-gains, 0).sum() * (levels[1] - levels[0]) == pytest.approx(0.0005 * 29, rel=0.02)
    assert ax.get_xlim() == pytest.approx((0.995, 1))
