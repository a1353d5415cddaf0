import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmboot as gb
from glmboot import errors


@pytest.fixture(scope="module")
def fits(taylor_ashe):
    """Three lines whose cells have correlation 0.8 between the first two, and none with the third."""
    means, rng = gb.fit_glm(taylor_ashe).fitted.where(taylor_ashe.past).to_numpy(), np.random.default_rng(0)
    noise = rng.multivariate_normal(np.zeros(3), [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], (10, 10))
    amounts = {name: means + 100 * np.sqrt(means) * noise[..., at] for at, name in enumerate("abc")}
    return {name: gb.fit_glm(taylor_ashe.with_values(each, cumulative=False)) for name, each in amounts.items()}


def test_joined_lines_keep_their_marginals_and_reach_the_rank_correlation(fits):
    lines = {name: gb.bootstrap(fit, 10_000, rng=1) for name, fit in fits.items()}
    target = pd.DataFrame([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]], list("abc"), list("abc"))
    portfolio = gb.join_lines(lines, target.iloc[::-1], rng=1)
    np.testing.assert_allclose(stats.spearmanr(portfolio.by_line).statistic, target, atol=0.01)
    for name, line in lines.items():
        np.testing.assert_allclose(np.sort(portfolio[name].total), np.sort(line.total))
        np.testing.assert_allclose(portfolio[name].by_calendar.sum(axis=1), portfolio[name].total)
    benefit = sum(line.quantile(0.995) for line in lines.values()) - np.quantile(portfolio.total, 0.995)
    assert portfolio.summary().loc["diversification", "99.5%"] == pytest.approx(benefit) == portfolio.diversification()
    assert gb.join_lines(lines, 1, rng=1).diversification() == pytest.approx(0, abs=100)
    assert repr(pickle.loads(pickle.dumps(portfolio))) == repr(portfolio)


def test_the_residuals_show_the_correlation_between_lines(fits):
    found = gb.line_correlation(fits)
    assert found.loc["a", "b"] == pytest.approx(0.79, abs=0.2) and abs(found.loc["a", "c"]) < 0.45


@pytest.mark.parametrize("link", ["synchronised", "calendar"])
@pytest.mark.parametrize("method", ["residual", "parametric"])
@pytest.mark.parametrize("structure", ["independence", gb.AR1(0.4), gb.Calendar(0.4)])
def test_a_link_relates_the_lines_and_leaves_each_as_it_was(fits, link, method, structure):
    portfolio = gb.bootstrap_lines(fits, 4000, link=link, method=method, correlation=structure, rng=1)
    alone = gb.bootstrap(fits["b"], 4000, method=method, correlation=structure, rng=2)
    assert stats.ks_2samp(portfolio["b"].total, alone.total).pvalue > 1e-4
    reached = portfolio.rank_correlation.to_numpy()
    if link == "synchronised":
        np.testing.assert_allclose(reached, gb.line_correlation(fits), atol=0.1)
    else:
        assert reached.min() > 0.4


def test_unrelated_calendar_effects_leave_the_lines_independent(fits):
    options = {"correlation": gb.Calendar(0.5), "estimator": {"a": gb.ChainLadder(tail=1.05)}}
    portfolio = gb.bootstrap_lines(fits, 4000, link="calendar", between=0, rng=1, **options)
    assert np.abs(portfolio.rank_correlation.to_numpy() - np.eye(3)).max() < 4 / 4000**0.5
    assert portfolio["a"].by_origin[2001].mean() > 0 == portfolio["b"].by_origin[2001].mean()
    np.testing.assert_allclose(portfolio.discounted(0).total, portfolio.total)


@pytest.mark.parametrize(
    ("estimator", "random"),
    [
        (gb.ChainLadder(tail=gb.Tail(1.05, sd=0.03)), True),
        (gb.Credibility(0.03, 0, systemic_sd=0.2), True),
        (gb.Credibility(0.03, 0), False),
        (gb.ChainLadder(tail=1.05), False),
    ],
)
def test_a_line_moves_with_itself_or_a_warning_says_why_not(fits, estimator, random):
    twice = gb.bootstrap_lines([fits["a"]] * 2, 1000, estimator=estimator, rng=1)
    assert (twice.rank_correlation.iloc[0, 1] < 0.99) == random
    assert ("diversification is overstated" in str(twice.discounted(0).warnings)) == random


def test_joining_present_values_to_nominal_amounts_warns(fits):
    line = gb.bootstrap(fits["a"], 1000, rng=1)
    with pytest.warns(errors.AssumptionWarning, match="Only b is discounted"):
        gb.join_lines({"a": line, "b": line.discounted(0.03)}, 0.5, rng=1)
    assert not gb.join_lines([line.discounted(0.02), line.discounted(0.03)], 0.5, rng=1).warnings


def test_a_sum_of_present_values_is_not_discounted_again(fits):
    combined = gb.bootstrap_lines(fits, 200, rng=1).discounted(0.05).combined
    with pytest.raises(errors.InputError, match="discounted"):
        gb.risk_transfer(combined, gb.Treaty(premium=combined.mean), rate=0.05, timing=2)


def test_bad_requests_name_their_fault(fits, raa):
    short, long = (gb.bootstrap(fits["a"], n) for n in (10, 20))
    earlier = gb.Triangle(fits["a"].triangle.to_frame(cumulative=True), cumulative=True, latest_fraction=0.5)
    for call, message in (
        (lambda: gb.bootstrap_lines([fits["a"]]), "two or more"),
        (lambda: gb.bootstrap_lines([fits["a"], gb.fit_glm(raa)]), "other origins"),
        (lambda: gb.bootstrap_lines([fits["a"], gb.fit_glm(earlier)]), "valuation"),
        (lambda: gb.bootstrap_lines(fits, between=0.5), "link='calendar'"),
        (lambda: gb.bootstrap_lines(fits, method={"z": "parametric"}), "not a line"),
        (lambda: gb.join_lines([short, long], 0.5), "same n_sims"),
        (lambda: gb.join_lines([short] * 3, -0.9), "positive definite"),
    ):
        with pytest.raises(errors.InputError, match=message):
            call()
