"""The credibility estimator, against its two regressions written link by link and origin by origin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import DenseForecast, random_increments

import glmboot as gb
from glmboot.estimators import Setting

SETTLEMENT_SD = 0.05


class ByHand:
    def __init__(self, totals, exposure):
        self.exposure, self.totals, model = exposure, totals, DenseForecast(totals)
        self.phi, self.fitted = model.phi(), model.means.reshape(totals.shape).cumsum(axis=1)
        self.lengths = (~model.future).reshape(totals.shape).sum(axis=1)
        origins, linked = np.arange(len(totals)), np.isfinite(np.diff(totals))
        self.factors, self.latest = self.fitted[0, 1:] / self.fitted[0, :-1], totals[origins, self.lengths - 1]
        self.years = origins[:, None] - origins @ (self.fitted[:, :-1] * linked) / (self.fitted[:, :-1] * linked).sum(0)
        score = self.information = 0.0
        for i, j in np.argwhere(linked):
            base, factor = self.fitted[i, j], self.factors[j]
            slope = base * factor * np.log(factor) * self.years[i, j]
            variance = self.phi * base * (factor - 1) + (factor - 1) ** 2 * self.phi * base
            score += slope * (self.totals[i, j + 1] - factor * self.totals[i, j]) / variance
            self.information += slope**2 / variance
        self.rate = score / (self.information + SETTLEMENT_SD**-2)

    def developed(self, rate):
        factors = self.factors ** np.exp(rate * self.years)
        return np.array([1 / row[length - 1 :].prod() for row, length in zip(factors, self.lengths, strict=True)])

    def reserves(self, rate, drift):
        developed = self.developed(rate)
        if drift is None:
            return self.latest / developed - self.latest
        # Each origin's loss ratio, as a part of the overall one, is a random walk from an unknown start.
        used_up, origins = self.exposure * self.developed(0), np.arange(len(developed))
        noise = np.diag(self.phi / (used_up * self.latest.sum() / used_up.sum()))
        walk = 1e5 + drift**2 * np.minimum.outer(origins, origins)
        weights = walk @ np.linalg.inv(walk + noise) @ noise
        prior = self.exposure * (weights @ self.latest) / (weights @ (self.exposure * developed))
        ultimates = self.latest + (1 - developed) * prior
        return (1 - developed) * ultimates


def case(rows, columns, has_exposure=True, blank=None):
    increments = random_increments(rows, columns, seed=3)
    increments.iloc[:, 0] *= 1.1 ** np.arange(rows)
    totals = increments.cumsum(axis=1)
    if blank:
        totals.iloc[blank] = np.nan
    exposure = np.linspace(5000, 8000, rows) if has_exposure else np.ones(rows)
    triangle = gb.Triangle(totals, cumulative=True, exposure=exposure if has_exposure else None)
    return triangle, ByHand(totals.to_numpy(), exposure)


@pytest.mark.parametrize(("shape", "blank"), [((7, 7), None), ((8, 5), None), ((7, 7), (0, 0))])
@pytest.mark.parametrize(("drift", "has_exposure"), [(None, True), (0.03, True), (0.2, False)])
def test_it_is_a_benktander_step_from_smoothed_loss_ratios_at_the_shrunk_rate(shape, blank, drift, has_exposure):
    triangle, true = case(*shape, has_exposure, blank)
    assert abs(true.rate) > 0.005
    assert_allclose(gb.Credibility(drift, SETTLEMENT_SD).estimate(triangle), true.reserves(true.rate, drift), rtol=1e-5)


def test_the_rate_is_the_same_where_every_amount_is_under_one():
    triangle, true = case(7, 7)
    small = triangle.with_values(1e-6 * triangle.cumulative_values, cumulative=True)
    assert_allclose(gb.Credibility(None, SETTLEMENT_SD).estimate(small), 1e-6 * true.reserves(true.rate, None))


def test_a_draw_adds_the_part_of_the_rate_s_posterior_variance_that_the_pseudo_triangles_lack():
    triangle, true = case(7, 7)
    posterior = 1 / (true.information + SETTLEMENT_SD**-2)
    sd = np.sqrt(posterior - posterior**2 * true.information)
    setting = Setting(gb.fit_glm(triangle, solver="glmboot"))
    project = gb.Credibility(None, SETTLEMENT_SD).prepare(setting)
    with np.errstate(divide="ignore"):
        totals = project(np.tile(setting.actual, 20_000), np.random.default_rng(0))[0].sum(axis=0)
    low, high = (true.reserves(true.rate + each, None).sum() for each in (-sd, sd))
    assert_allclose([(totals < low).mean(), (totals > high).mean()], 0.1587, atol=0.01)
