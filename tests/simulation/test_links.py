"""The normals that each link gives, against the covariances that define it."""

import numpy as np
import oracles
import pytest
from scipy import special, stats

import glmboot as gb
from glmboot import errors
from glmboot.results.portfolio import square_root
from glmboot.simulation.engine import Engine
from glmboot.simulation.lines.links import Paired, SharedCalendar, Synchronised
from glmboot.simulation.lines.ranks import BETWEEN_LINES
from glmboot.simulation.plan import make_plan

N = 40_000
WITHIN = 5 * 2**0.5 / N**0.5  # five standard errors of a variance


def fit_of(size, seed):
    frame = oracles.random_increments(size, size, seed).set_axis(range(1, size + 1))
    return gb.fit_glm(gb.Triangle(frame, cumulative=False).at(size), solver="glmboot")


@pytest.fixture(scope="module")
def samplers():
    """Two lines of one shape, of which only the second has a tail."""
    plans = [make_plan(fit_of(5, 1)), make_plan(fit_of(5, 2), estimator=gb.ChainLadder(tail=gb.Tail(1.1, periods=2)))]
    return Engine(plans, 10, np.random.SeedSequence(1), 1, Paired(0.0)).samplers


def drawn(link, samplers, past):
    """Each line's cells and normals, after checking that within a line all are standard and independent."""
    cells = [each.setting.past if past else each.setting.future for each in samplers]
    shared = link.draw(np.random.default_rng(1), samplers, past, N)
    for own, normals in zip(cells, shared, strict=True):
        both = np.vstack([normals.by_cell, normals.by_period])
        assert len(normals.by_cell) == len(own) and len(normals.by_period) > own.calendar.max()
        np.testing.assert_allclose(both @ both.T / N, np.eye(len(both)), atol=WITHIN)
        assert stats.kstest(both.ravel()[::7], "norm").pvalue > 1e-4
    return *cells, *shared


def same_cell(first, second):
    return (first.row[:, None] == second.row) & (first.column[:, None] == second.column)


def assert_covariance(first, second, expected):
    np.testing.assert_allclose(first @ second.T / N, expected, atol=WITHIN)


@pytest.mark.parametrize("past", [True, False])
def test_paired_normals_correlate_cell_by_cell_and_period_by_period(samplers, past):
    cells, others, first, second = drawn(Paired(0.6), samplers, past)
    assert_covariance(first.by_cell, second.by_cell, 0.6 * same_cell(cells, others))
    assert_covariance(first.by_period, second.by_period, 0.6 * np.eye(len(first.by_period)))


@pytest.mark.parametrize("past", [True, False])
def test_a_shared_calendar_correlates_each_diagonals_effect_and_mean(samplers, past):
    cells, others, first, second = drawn(SharedCalendar(square_root(np.array([[1, 0.7], [0.7, 1]]))), samplers, past)
    sizes = np.outer(*(np.bincount(each.calendar)[each.calendar] for each in (cells, others)))
    assert_covariance(first.by_cell, second.by_cell, 0.7 * (cells.calendar[:, None] == others.calendar) / sizes**0.5)
    assert_covariance(first.by_period, second.by_period, 0.7 * np.eye(len(first.by_period)))


@pytest.mark.parametrize("past", [True, False])
def test_synchronised_lines_take_the_ranks_of_one_residual(samplers, past):
    ranks = np.array([[0, 1, 2, 3, 4], [2, 0, 4, 1, 3]])
    cells, others, first, second = drawn(Synchronised(ranks), samplers, past)
    mine, theirs = np.nonzero(same_cell(cells, others))
    for pair in ((first.by_cell[mine], second.by_cell[theirs]), (first.by_period, second.by_period)):
        steps = [(5 * special.ndtr(each)).astype(int) for each in pair]
        np.testing.assert_array_equal(ranks[1][steps[0]], steps[1])


def test_the_correlation_of_lines_is_spearmans_of_their_standardised_residuals():
    fits, residuals = [fit_of(6, 1), fit_of(6, 2)], []
    for fit in fits:
        row, column = np.nonzero(fit.triangle.past)
        means, design = fit.fitted.to_numpy()[row, column], np.hstack([np.eye(6)[row], np.eye(6)[column, 1:]])
        leverage = (np.linalg.qr(design * np.sqrt(means)[:, None])[0] ** 2).sum(axis=1)
        free = leverage < 1 - 1e-9
        residuals.append(
            (fit.triangle.incremental_values[row, column] - means)[free] / np.sqrt(means * (1 - leverage).clip(0))[free]
        )
    found = gb.line_correlation(fits)
    assert found.iloc[0, 1] == pytest.approx(stats.spearmanr(*residuals).statistic)
    assert "From 19 cells, with a standard error of about 0.32" in found.remarks[0]  # 10 degrees of freedom
    with pytest.raises(errors.FitError, match="share only 4 cells"):
        gb.line_correlation([fit_of(3, 1), fit_of(3, 2)])


def test_the_calendar_link_is_whole_unless_between_is_given():
    fits = [fit_of(5, 1), fit_of(5, 2)]
    default, whole, half = (gb.bootstrap_lines(fits, 200, link="calendar", between=x, rng=1) for x in (None, 1, 0.5))
    assert default == whole != half


def test_joining_reaches_its_correlation_closely_with_few_draws_or_says_so():
    lines = [gb.ReserveDistribution(np.arange(300.0) ** power) for power in (1, 2)]
    reached = [gb.join_lines(lines, rng=seed) for seed in range(40)]
    correlations = np.array([each.rank_correlation.iloc[0, 1] for each in reached])
    # Plain sampling would have a standard deviation of about 1 / sqrt(300).
    assert correlations.mean() == pytest.approx(BETWEEN_LINES, abs=0.007) and correlations.std() < 0.5 / 300**0.5
    assert [bool(each.warnings) for each in reached] == list(abs(correlations - BETWEEN_LINES) > 0.05)
    assert not gb.join_lines([lines[0], gb.ReserveDistribution(np.ones(300))], 0.5, rng=1).warnings
    # Beside a variable with two equally likely values, Spearman's correlation is at most sqrt(3) / 2.
    with pytest.warns(errors.ShrinkageWarning, match="up to 0.13"):
        gb.join_lines([lines[0], gb.ReserveDistribution(np.arange(300) % 2)], 1, rng=1)
    with pytest.raises(errors.InputError, match="above the number of lines"):
        gb.join_lines([gb.ReserveDistribution([1, 2])] * 2)
