"""Claims beyond the largest seen, and calendar shocks. benchmarks/claims_tail.py measures their coverage."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import glmboot as gb
from glmboot.correlation import Cells
from glmboot.errors import InstabilityWarning
from glmboot.simulation.claims.large_claims import ParetoTail, Records


def book(sizes):
    """Five origins of claims with these sizes, each paid once within five years."""
    rng = np.random.default_rng(1)
    origin = 2013 + rng.integers(5, size=len(sizes))
    years = {"accident": origin, "payment": origin + rng.integers(5, size=len(sizes))}
    rows = pd.DataFrame({"claim": range(len(sizes)), **years, "amount": sizes}).query("payment <= 2017")
    return gb.Claims(rows, **{name: name for name in rows}, valuation=2017)


def quantiles(law, n=3000):
    return law.ppf((np.arange(n) + 0.5) / n)


def records(limit):
    """One cell with twice the volume seen, a record of 10, and a Pareto index of 2.5 that is as good as known."""
    tail, zero, one = ParetoTail(0.4, 10**8, 1 + np.euler_gamma, limit), np.zeros(1, int), np.ones(1)
    return Records(tail, 10 * one, one, one, Cells(zero, zero, zero, zero), 2 * one, one)


def test_records_have_the_moments_of_a_geometric_sum_of_pareto_excesses():
    draws = records(40.0).draw(np.random.default_rng(1), 400_000)[0]
    mean = integrate.quad(lambda x: (x / 10) ** -2.5, 10, 40)[0]
    square = integrate.quad(lambda x: 2 * (x - 10) * (x / 10) ** -2.5, 10, 40)[0]
    assert abs(draws.mean()) < 4 * draws.std() / math.sqrt(len(draws))
    assert draws.var() == pytest.approx(2 * square + (2 * mean) ** 2, rel=0.02)
    assert np.isclose(draws, -2 * mean, rtol=1e-3).mean() == pytest.approx(1 / 3, abs=0.005)


def test_no_claim_passes_a_limit_that_several_have_reached():
    assert not records(10.0).draw(np.random.default_rng(1), 100).any()
    capped = book(quantiles(stats.pareto(1.2))).layer(limit=10)
    total = gb.bootstrap_claims(capped, 100, rng=1, process=True)
    assert total.settings["tail shape"] == pytest.approx(0, abs=1e-12) and not total.warnings


def test_a_tail_with_no_variance_is_warned_of_in_the_total_range_only():
    heavy, light = book(quantiles(stats.pareto(1.5))), book(quantiles(stats.lognorm(0.8)))
    with pytest.warns(InstabilityWarning, match="Pareto law of index 1.[3-7]"):
        gb.bootstrap_claims(heavy, 100, rng=1, process=True)
    assert "Pareto" not in repr(gb.bootstrap_claims(heavy, 100, rng=1))
    assert not gb.bootstrap_claims(light, 100, rng=1, process=True).warnings


@pytest.mark.parametrize(("grain", "per_year"), [("year", 1), ("quarter", 4)])
def test_calendar_shocks_add_the_chain_ladders_error_under_a_walk_of_prices(grain, per_year):
    """The truth applies simulated walks to the mean square, and projects its past by link ratios."""
    model = gb.ClaimModel([4000] * 4, reporting=[1], settlement=[0.4, 0.3, 0.2, 0.1], cv=0.2, grain=grain)
    diagonal = np.add.outer(range(4), range(4))
    walks = np.random.default_rng(1).normal(0, 0.06 / math.sqrt(per_year), (20_000, 7)).cumsum(axis=1)
    squares = (model.expected.to_numpy() * np.exp(walks - walks[:, [3]])[:, diagonal]).cumsum(axis=2)
    projected = squares.copy()
    for column in (1, 2, 3):
        known = squares[:, : 4 - column].sum(axis=1, keepdims=True)
        factor = known[..., column] / known[..., column - 1]
        projected[:, 4 - column :, column] = projected[:, 4 - column :, column - 1] * factor
    error = (squares - projected)[..., -1].sum(axis=1).std()
    claims, options = model.simulate(rng=1).claims, {"rng": 1, "process": True, "grain": grain}
    plain, shocked = (gb.bootstrap_claims(claims, 1500, calendar_shocks=each, **options) for each in (0, 0.06))
    assert shocked.sd == pytest.approx(math.hypot(plain.sd, error), rel=0.08)
    assert shocked.mean == pytest.approx(plain.mean, abs=4 * shocked.monte_carlo_error())
    np.testing.assert_allclose(shocked.discounted(0.0).total, shocked.total)
