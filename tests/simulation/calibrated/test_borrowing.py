"""The range with a benchmark, against its model with every matrix written out and a general root finder."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import glmboot as gb
from glmboot.simulation.calibrated import calibrated_forecast
from glmboot.simulation.calibrated.benchmark_draws import ForecastErrors
from glmboot.simulation.calibrated.book import blank_share
from glmboot.simulation.calibrated.calibrations import BENCHMARK_PAID_ALONE, BENCHMARK_WITH_INCURRED
from glmboot.simulation.calibrated.ranges import CheckedBook

N = 6
ROW, COLUMN = np.indices((N, N))
PAST = ROW + COLUMN < N
SHARES = 0.9 * np.array([0.25, 0.35, 0.2, 0.12, 0.075, 0.005])
REPORTED = np.array([0.6, 0.8, 0.9, 0.96, 0.99, 1.0])
PREMIUM = np.array([900.0, 1000, 1200, 1100, 1300, 1500])


def factors(reached):
    return reached[1:] / reached[:-1]


@dataclasses.dataclass
class Book:
    """A book that is dearer and slower than its peers. ``step`` is the years in an origin and in a period."""

    premium: np.ndarray | None
    loss_ratio: float | None = 0.7
    step: float = 1.0
    empty: tuple = ()
    has_case: bool = False
    knows_reporting: bool = True

    def __post_init__(self):
        rng = np.random.default_rng(0)
        self.amounts = rng.gamma(np.outer(PREMIUM, SHARES * np.linspace(0.8, 1.6, N)) / 15, 15) * PAST
        self.case = rng.gamma(np.outer(PREMIUM, REPORTED - SHARES.cumsum()) / 10, 14) * PAST
        for cells in self.empty:
            self.amounts[cells] = 0
        self.paid = self.triangle(self.amounts.cumsum(axis=1))
        self.incurred = self.triangle(self.amounts.cumsum(axis=1) + self.case) if self.has_case else None
        self.peers = gb.Benchmark(
            factors(SHARES.cumsum()),
            self.loss_ratio,
            incurred_factors=factors(REPORTED) if self.knows_reporting else None,
            paid_share=0.9,
            dispersion=0.03,
            level_sd=0.4,
            pattern_sd=0.25,
            dispersion_sd=0.7,
            periods_per_year=round(1 / self.step),
            origins_per_year=round(1 / self.step),
        )

    def triangle(self, totals):
        origins = pd.period_range("2001", periods=N, freq="Y" if self.step == 1 else "Q")
        frame = pd.DataFrame(np.where(PAST, totals, np.nan), origins, range(1, N + 1))
        return gb.Triangle(frame, cumulative=True, exposure=self.premium, zeros="observed")

    def draws(self, n_sims):
        with gb.errors.quietly():
            return gb.calibrated_bootstrap(self.paid, n_sims, incurred=self.incurred, benchmark=self.peers, rng=1)


class PaidPosterior:
    """The mode and the curvature of the quasi-likelihood plus the normal prior, at the phi that reproduces itself."""

    def __init__(self, book):
        self.book, self.years, reached = book, book.step * np.arange(N), SHARES.cumsum()[::-1]
        own = book.amounts.sum(axis=1) / reached
        if book.has_case:
            reported = REPORTED[::-1] if book.knows_reporting else reached
            own = (book.amounts.sum(axis=1) + np.fliplr(book.case).diagonal()) / reported
        self.size = np.average(own, weights=reached)
        expected, levels = self.level_prior(own, reached)
        lateness = -np.log(1 - (SHARES.cumsum() - SHARES / 2))
        lateness -= np.average(lateness, weights=SHARES)
        trend = np.outer(self.years - self.years[ROW[PAST]].mean(), lateness)
        self.design = np.dstack([np.eye(N)[ROW], np.eye(N)[COLUMN], trend])
        self.prior = linalg.block_diag(levels, self.pattern_prior(lateness), 0.015**2)
        self.offset, self.effects = np.outer(expected, SHARES), np.zeros(2 * N + 1)
        self.phi = optimize.brentq(lambda phi: self.phi_at_the_mode(phi) - phi, 1, 2000, xtol=1e-8)
        self.reserves = (self.means * ~PAST).sum(axis=1)

    def level_prior(self, own, reached):
        book, apart = self.book, np.abs(self.years[:, None] - self.years)
        passing = np.eye(N) * 0.1**2 / book.step
        if book.premium is None:
            return np.full(N, self.size), 1 + 0.25**2 * (apart.max() - apart) / 2 + passing
        exposed = book.premium > 0
        ratio = (own * reached)[exposed].sum() / (book.premium * reached).sum()
        shared = 1.0 if book.loss_ratio is None else 0.4**2 + np.log(ratio / book.loss_ratio) ** 2 / 2
        # A yearly step of 0.1 that is forgotten over 8 years has the stationary variance 0.1**2 * 8 / 2.
        covariance = shared * np.outer(exposed, exposed) + 0.04 * np.exp(-apart / 8) + passing + np.diag(1 - exposed)
        return np.where(exposed, book.premium * (book.loss_ratio or ratio), own), covariance

    def pattern_prior(self, lateness):
        step, covariance = self.book.step, np.empty((N, N))
        for j, k in np.ndindex(N, N):
            covariance[j, k] = 0.25**2 * (lateness[j] * lateness[k] + 2.8 * np.exp(-abs(j - k) * step / 8))
        covariance += np.diag(0.25**2 * 0.25 / step + (0.002 * step / SHARES) ** 2)
        less_its_mean = np.eye(N) - np.outer(np.ones(N), SHARES / SHARES.sum())
        return less_its_mean @ covariance @ less_its_mean.T + 0.01**2 * np.eye(N)

    def phi_at_the_mode(self, phi):
        book, x, y, precision = self.book, self.design[PAST], self.book.amounts[PAST], np.linalg.inv(self.prior)

        def score_and_slope(effects):
            fitted = self.offset[PAST] * np.exp(x @ effects)
            return x.T @ (y - fitted) / phi - precision @ effects, -(x.T * fitted) @ x / phi - precision

        self.effects = optimize.root(score_and_slope, self.effects, jac=True, method="lm").x
        self.means = self.offset * np.exp(self.design @ self.effects)
        self.covariance, fitted = np.linalg.inv(-score_and_slope(self.effects)[1]), self.means[PAST]
        parameters = np.trace((x @ self.covariance @ x.T) * fitted / phi)
        pearson = ((y - fitted) ** 2 / fitted).sum() / (len(y) - parameters)
        empty = SHARES[COLUMN[PAST]] @ (y == 0) / (SHARES[COLUMN[PAST]].sum() + 0.5 / book.step)
        usual = self.size / book.step * stats.gmean([0.03, 3.0], weights=[1 - empty, empty])
        # The log of a chi-squared estimate has the variance 2 / degrees, and each side counts by its precision.
        degrees = max(np.count_nonzero(y) - parameters, 0.3 * np.count_nonzero(y))
        return stats.gmean([pearson, usual], weights=[degrees / 2, 1 / 0.7**2])

    def log_reserve_covariance(self):
        """By the delta method, for the origins that have a reserve."""
        slopes = np.einsum("ij,ijk->ik", self.means * ~PAST, self.design)[1:] / self.reserves[1:, None]
        return slopes @ self.covariance @ slopes.T


def case_run_off(book, paid):
    """What the case reserves pay by the last period, what stays open, and the phi of their revisions."""
    ultimates, unpaid = paid.means.sum(axis=1) / 0.9, 1 - SHARES.cumsum()
    usual = np.outer(ultimates, unpaid)
    late = np.outer(ultimates, 1 - REPORTED)
    if not book.knows_reporting:
        late = usual * max(1 - book.case.sum() / usual[PAST].sum(), 0)
    outstanding, (i, j) = book.case + late, np.nonzero(PAST & (COLUMN > 0))
    revisions = book.amounts[i, j] + outstanding[i, j] - outstanding[i, j - 1]
    at_risk = book.step * (outstanding[i, j - 1] + usual[i, j - 1]) / 2
    phi = stats.gmean([revisions @ revisions / at_risk.sum(), paid.phi], weights=[len(i), 4])
    # The rates' posterior mean, as the regression of the rates on the revisions.
    prior = 0.25**2 * (1 + np.exp(-np.abs(ROW - COLUMN) * book.step / 2)) / 2
    x, noise = at_risk[:, None] * np.eye(N)[j], phi * at_risk / 0.7 ** ((N - 1 - i - j) * book.step)
    rates = prior @ x.T @ np.linalg.solve(x @ prior @ x.T + np.diag(noise), revisions)
    reserves, still_open = np.zeros(N), np.fliplr(outstanding).diagonal().copy()
    for i, j in np.argwhere(~PAST):
        still_open[i] += rates[j] * book.step * (still_open[i] + usual[i, j - 1]) / 2
        payment = still_open[i] * SHARES[j] / unpaid[j - 1]
        reserves[i], still_open[i] = reserves[i] + payment, still_open[i] - payment
    return reserves, still_open, phi


class Blend:
    """The forecast, and the variances about it."""

    def __init__(self, book):
        self.paid = paid = PaidPosterior(book)
        self.reserves, self.phi, self.weight, self.still_open, gap = paid.reserves, paid.phi, 0.0, np.zeros(N), 0.0
        if book.has_case:
            case, self.still_open, phi = case_run_off(book, paid)
            self.weight = (0.8 / phi) / (0.8 / phi + 0.2 / paid.phi)
            self.reserves = (1 - self.weight) * paid.reserves + self.weight * case
            self.phi, gap = stats.gmean([phi, paid.phi]), (case - paid.reserves).sum() / self.reserves.sum()
        self.payments = paid.means * ~PAST * np.append(0, self.reserves[1:] / paid.reserves[1:])[:, None]

        self.spread = spread = BENCHMARK_WITH_INCURRED if book.has_case else BENCHMARK_PAID_ALONE
        waits = (ROW + COLUMN - N + 0.5) * book.step + 0.5
        duration = ((self.payments * waits).sum() + self.still_open[1:] @ waits[1:, -1]) / self.reserves.sum()
        blank = book.amounts.cumsum(axis=1) == 0
        if book.premium is not None:
            blank[book.premium == 0] = True
        ten_years = round(10 / book.step)
        lacking = 1 - PAST.sum() / (ten_years * (ten_years + 1) / 2)
        widening = 1 + spread.inexperience * (blank[PAST].mean() + lacking / 10)
        shared = (spread.systemic_sd * duration) ** 2 + (spread.disagreement * gap) ** 2
        self.covariance = widening * (paid.log_reserve_covariance() + shared)
        self.process_phi = widening * spread.noise * self.phi


BOOKS = {
    "paid": Book(PREMIUM),
    "no premium": Book(None),
    "no loss ratio": Book(PREMIUM, loss_ratio=None),
    "an origin without premium": Book(PREMIUM * [1, 1, 0, 1, 1, 1]),
    "empty cells": Book(PREMIUM, empty=((3, 0), (1, 2), (4, 1))),
    "incurred": Book(PREMIUM, has_case=True),
    "no incurred factors": Book(PREMIUM, has_case=True, knows_reporting=False),
    "quarters": Book(PREMIUM, step=0.25, has_case=True, empty=((3, 0),)),
}


@pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)
def test_the_forecast_is_the_posterior_mode_blended_with_the_case_reserves(book):
    true, found = Blend(book), calibrated_forecast(book.paid, incurred=book.incurred, benchmark=book.peers)
    assert_allclose(found.payments, true.payments, rtol=2e-4)
    assert_allclose(found.still_open, true.still_open, rtol=2e-4)
    draws = book.draws(2)
    assert draws.settings["phi"] == pytest.approx(true.phi, rel=5e-4)
    if book.has_case:
        assert_allclose(draws.breakdown["incurred_weight"][:-1], true.weight, rtol=5e-4)
    slopes = np.einsum("ij,ijk->k", true.paid.means * ~PAST, true.paid.design)
    for name, at in (("level", slice(N)), ("pattern", slice(N, -1))):
        before, after = (slopes[at] @ each[at, at] @ slopes[at] for each in (true.paid.prior, true.paid.covariance))
        assert draws.settings[f"weight of own data, {name}"] == pytest.approx(1 - after / before, abs=2e-4)


@pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)
def test_the_errors_are_the_posterior_s_and_a_shared_part_widened_for_inexperience(book):
    true = Blend(book)
    found = ForecastErrors.of(CheckedBook(book.paid, book.incurred, ()).borrowed(book.peers), true.spread)
    assert_allclose(found.covariance[1:, 1:], true.covariance, rtol=5e-4)
    assert found.phi == pytest.approx(true.process_phi, rel=5e-4)


@pytest.mark.parametrize("name", ["paid", "incurred"])
def test_the_draws_have_the_covariance_of_their_errors_and_their_noise(name):
    true, draws = Blend(BOOKS[name]), BOOKS[name].draws(60_000).by_origin.to_numpy()[:, 1:]
    reserves = true.reserves[1:]
    covariance = true.covariance * np.outer(reserves, reserves) + np.diag(true.process_phi * reserves)
    assert_allclose(draws.mean(axis=0)[1:], reserves[1:], rtol=0.02)
    assert_allclose(np.cov(draws.T)[2:, 2:], covariance[2:, 2:], rtol=0.12)
    assert draws.sum(axis=1).var() == pytest.approx(covariance.sum(), rel=0.08)


def test_one_uncertain_scale_multiplies_both_variances():
    covariance = np.array([[0.04, 0.03], [0.03, 0.09]])
    errors, phi = ForecastErrors(5.0, covariance).draw(np.random.default_rng(0), 50_000)
    assert (np.log(phi / 5).mean(), np.log(phi).std()) == pytest.approx((-0.5, 1), abs=0.02)
    # Given the scale, each factor is lognormal with mean 1 and that multiple of its variance.
    squared_sd = np.log(1 + covariance.diagonal()[:, None] * phi / 5)
    normals = (np.log(errors) + squared_sd / 2) / np.sqrt(squared_sd)
    assert_allclose(normals.mean(axis=1), 0, atol=0.02)
    assert_allclose(np.cov(normals), [[1, 0.5], [0.5, 1]], atol=0.02)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_with_a_centre_each_origin_s_error_is_the_same_part_of_its_new_reserve(unit):
    book, true = BOOKS["paid"], Blend(BOOKS["paid"])
    paid = book.triangle(unit * book.amounts.cumsum(axis=1)).with_exposure(unit * PREMIUM)
    draws = gb.calibrated_bootstrap(paid, 30_000, benchmark=book.peers, centre=3 * unit * true.reserves, rng=1)
    reserves = 3 * true.reserves[1:]
    variance = reserves @ true.covariance @ reserves + true.process_phi * reserves.sum()
    assert draws.sd / unit == pytest.approx(np.sqrt(variance), rel=0.06)


def test_a_book_that_has_neither_paid_nor_reserved_anything_is_told_by_both_triangles():
    empty = BOOKS["paid"].triangle(np.zeros((N, N)))
    with gb.errors.quietly():
        draws = gb.calibrated_bootstrap(empty, 2, incurred=empty, benchmark=BOOKS["paid"].peers, rng=1)
    assert (draws.breakdown["incurred_weight"][:-1] > 0.5).all()


def test_a_blank_cell_counts_by_its_length():
    totals = pd.DataFrame([[0, 0, 5], [0, 4, 6], [2, 3, 7], [1, 2, 9]], range(2001, 2005), [1, 2, 5])
    assert blank_share(gb.Triangle(totals, cumulative=True, zeros="observed")) == pytest.approx(3 / 20)


def test_a_peer_without_claims_says_nothing_of_the_loss_ratio():
    book = BOOKS["paid"]
    found = gb.Benchmark.from_triangles([book.paid, book.triangle(np.zeros((N, N)))])
    developed = 1 / np.append(1, np.cumprod(found.factors[::-1]))
    assert found.loss_ratio == pytest.approx(book.amounts.sum() / (PREMIUM @ developed))
