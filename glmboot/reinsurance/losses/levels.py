"""The level of coming origins, from noisy estimates of the past ones.

An origin's estimated loss per unit of exposure is ``exp(a + b t) * (1 + u) + e``. The true variation u is an AR(1)
series with standard deviation tau; the estimation noise e has a covariance that the bootstrap measures. Given tau
and the persistence, a, b and the coming u follow by generalised least squares. Those two are then averaged over a
grid, weighted by their restricted likelihood, as ten origins cannot pin them down.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glmboot.errors import FitError

LARGEST_VARIATION = 1.5
_VARIATIONS = np.geomspace(1e-4, LARGEST_VARIATION, 97)
_PERSISTENCES = np.arange(0.0, 0.9, 0.2)
_MOST_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What is given rather than estimated. ``slope`` is the mean and sd of b, and an infinite sd leaves it free.

    ``level`` is the mean and sd of a prior for the coming year's expected loss per unit of exposure.
    """

    slope: tuple[float, float]
    variation: float | None
    persistence: float | None
    level: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Levels:
    """The first axis of each array is the grid of (tau, persistence), whose probabilities are ``weights``.

    Attributes
    ----------
    line, slope_variance : ndarray
        (a, b), and the variance of b.
    coming, covariance : ndarray
        The logarithms of the coming origins' expected levels, and the relative covariance of their true ones.
    own : ndarray
        The part of that covariance that would remain if the line and the past origins were known.
    prior_weight, prior_score : float
        The credibility of a prior level, and the standard errors by which it exceeds the history's.
    """

    weights: np.ndarray
    variation: np.ndarray
    persistence: np.ndarray
    line: np.ndarray
    slope_variance: np.ndarray
    coming: np.ndarray
    covariance: np.ndarray
    own: np.ndarray
    prior_weight: float = 0.0
    prior_score: float = 0.0

    @property
    def slope(self) -> tuple[float, float]:
        """The mean and sd of b."""
        mean = self.weights @ self.line[:, 1]
        return float(mean), math.sqrt(self.weights @ (self.slope_variance + (self.line[:, 1] - mean) ** 2))

    def variation_at(self, level: float) -> float:
        order = np.argsort(self.variation)
        return float(self.variation[order][np.searchsorted(self.weights[order].cumsum(), level)])

    @property
    def mean_persistence(self) -> float:
        return float(self.weights @ self.persistence)

    def trend_line(self, years: np.ndarray) -> np.ndarray:
        level, slope = self.weights @ self.line
        return np.exp(level + slope * years)

    def with_prior(self, mean: float, sd: float) -> Levels:
        """Credibility on the log scale. The prior speaks of the year's expected level, so ``own`` is not reduced."""
        shared = (self.covariance - self.own).mean(axis=2)
        variance = shared.mean(axis=1)
        both = (variance + (sd / mean) ** 2)[:, None]
        gap = np.log(mean / np.exp(self.coming).mean(axis=1, keepdims=True))
        covariance = self.covariance - shared[:, :, None] * (shared / both)[:, None, :]
        weight, score = self.weights @ (variance / both[:, 0]), self.weights @ (gap / np.sqrt(both))[:, 0]
        coming = self.coming + shared / both * gap
        return replace(self, coming=coming, covariance=covariance, prior_weight=weight, prior_score=score)

    def as_known(self) -> Levels:
        """The same expected levels with no estimation error, and the variation at its median."""
        scale = (self.variation_at(0.5) / self.variation)[:, None, None] ** 2
        coming, own = np.log(self.weights @ np.exp(self.coming)), np.tensordot(self.weights, scale * self.own, 1)
        grid = len(self.weights), 1
        return replace(self, coming=np.tile(coming, grid), covariance=np.tile(own, (*grid, 1)))

    def sampler(self) -> Callable[[np.random.Generator, int], np.ndarray]:
        """A function for (coming origins, n) levels: a mixture of lognormals with these means and covariances."""
        values, vectors = np.linalg.eigh(np.log1p(np.maximum(self.covariance, 0)))
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        centres = self.coming - (roots**2).sum(axis=2) / 2

        def draw(rng: np.random.Generator, n: int) -> np.ndarray:
            chosen = rng.choice(len(self.weights), n, p=self.weights)
            normals = rng.standard_normal((n, centres.shape[1]))
            return np.exp(centres[chosen] + np.einsum("nij,nj->ni", roots[chosen], normals)).T

        return draw


def _log_of_one_plus(departure: np.ndarray) -> np.ndarray:
    """Below -0.8 it goes on along its tangent, as negative past losses must not give a negative level."""
    return np.log1p(np.maximum(departure, -0.8)) + np.minimum(departure + 0.8, 0) / 0.2


def _given_persistence(
    working: np.ndarray, noise: np.ndarray, years: np.ndarray, correlation: np.ndarray, assumed: Assumptions
) -> list[np.ndarray]:
    """The fields of ``Levels`` but the persistence, for every tau, with log weights. The past origins come first."""
    from scipy import linalg

    n, (slope, slope_sd) = len(working), assumed.slope
    taus = _VARIATIONS if assumed.variation is None else np.array([max(assumed.variation, 1e-8)])
    design = np.column_stack([np.ones(len(years)), years])[:, : 2 if slope_sd else 1]
    # In this basis the covariance of the estimates is diagonal for every tau.
    values, basis = linalg.eigh(noise, correlation[:n, :n])
    values = np.maximum(values, 0)
    x, y, link = basis.T @ design[:n], basis.T @ (working - slope * years[:n]), basis.T @ correlation[:n, n:]
    precision = 1 / (taus[:, None] ** 2 + values)
    prior = np.diag([0.0, slope_sd**-2]) if slope_sd else np.zeros((1, 1))
    information = np.einsum("gi,ij,ik->gjk", precision, x, x) + prior
    spread = np.linalg.inv(information)
    line = np.einsum("gjk,gk->gj", spread, (precision * y) @ x)
    residuals = y - line @ x.T
    misfit = (precision * residuals**2).sum(axis=1) + np.einsum("gj,jk,gk->g", line, prior, line)
    log_weights = (np.log(precision).sum(axis=1) - np.linalg.slogdet(information)[1] - misfit) / 2
    # The prior is flat in tau below the noise, and flat in log tau above it, which then gives Student's t.
    log_weights += np.log(taus) - np.log(taus**2 + np.median(np.diag(noise))) / 2
    squared = taus[:, None, None] ** 2
    carried = squared * link.T * precision[:, None, :]
    coming = slope * years[n:] + line @ design[n:].T + _log_of_one_plus(np.einsum("gmi,gi->gm", carried, residuals))
    lever = design[n:] - carried @ x
    covariance = squared * (correlation[n:, n:] - carried @ link) + lever @ spread @ lever.transpose(0, 2, 1)
    both = np.column_stack([line[:, 0], slope + (line[:, 1] if slope_sd else 0 * taus)])
    own = squared * (correlation[n:, n:] - link.T @ link)
    return [log_weights, taus, both, spread[:, 1, 1] if slope_sd else 0 * taus, coming, covariance, own]


def estimate_levels(
    ratios: np.ndarray,
    noise_at: Callable[[np.ndarray], np.ndarray],
    years: np.ndarray,
    steps: np.ndarray,
    start: float,
    assumed: Assumptions,
) -> Levels:
    """Fit the past ``ratios``, whose covariance is ``noise_at(trend line)``, by iterated linearisation.

    ``years`` and ``steps`` place the past origins and then the coming ones, in years and in origin periods. Working
    with the ratios, not their logarithms, admits an origin with no losses.
    """
    persistences = _PERSISTENCES if assumed.persistence is None else np.array([assumed.persistence])
    correlations = [persistence ** np.abs(steps[:, None] - steps) for persistence in persistences]
    past = years[: len(ratios)]
    line = start * np.exp(assumed.slope[0] * (past - past.mean()))
    for _ in range(_MOST_ITERATIONS):
        working, noise = np.log(line) + ratios / line - 1, noise_at(line) / np.outer(line, line)
        parts = [_given_persistence(working, noise, years, correlation, assumed) for correlation in correlations]
        log_weights, taus, fitted, variance, coming, covariance, own = map(np.concatenate, zip(*parts, strict=True))
        weights = np.exp(log_weights - log_weights.max())
        of_each = np.repeat(persistences, len(parts[0][0]))
        levels = Levels(weights / weights.sum(), taus, of_each, fitted, variance, coming, covariance, own)
        level, slope = levels.weights @ levels.line
        step = level + slope * past - np.log(line)
        if np.abs(step).max() < 1e-5:
            return levels if assumed.level is None else levels.with_prior(*assumed.level)
        line = line * np.exp(0.8 * step / max(1.0, np.abs(step).max()))
        if not 1e-8 < line.min() / start <= line.max() / start < 1e8:
            break
    raise FitError(
        "No trend line fits the origins' losses per unit of exposure: too many are zero, negative or far from the "
        "rest.",
        remedy="Give trend, or check the exposure.",
    )
