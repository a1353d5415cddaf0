"""Mack's distribution-free chain ladder, on plain arrays: its parameters, its errors and draws from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


def link_parameters(
    before: np.ndarray, after: np.ndarray, paired: np.ndarray, log_linear: bool = False
) -> tuple[np.ndarray, bool]:
    """Each column's factor, sigma squared and the factor's variance, as three rows. NaN where there is none.

    An amount's variance goes with its size, whatever its sign. A ratio from zero counts in the factor only. The flag
    says that ``log_linear`` was asked for and needed, but that the sigmas show no trend, so Mack's rule stood in.
    """
    before, after = np.where(paired, before, 0.0), np.where(paired, after, 0.0)
    volume, sizes, count = before.sum(axis=0), np.abs(before), (before != 0).sum(axis=0)
    still = paired.any(axis=0) & ~(after - before).any(axis=0)
    with np.errstate(all="ignore"):
        factors = np.where(still, 1.0, after.sum(axis=0) / np.where(volume != 0, volume, np.nan))
        squares = np.where(before != 0, (after - factors * before) ** 2 / sizes, 0.0).sum(axis=0)
        sigmas = np.where(count > 1, squares / (count - 1), np.where(still & (count == 0), 0.0, np.nan))
        if log_linear:
            sigmas = np.where(np.isnan(sigmas), _log_linear(sigmas), sigmas)
        lacking = np.flatnonzero(np.isnan(sigmas))
        for link in lacking:
            sigmas[link] = _extrapolated(sigmas[:link][~np.isnan(sigmas[:link])])
        variances = np.where(sigmas == 0, 0.0, sigmas * sizes.sum(axis=0) / volume**2)
    return np.array([factors, sigmas, variances]), log_linear and len(lacking) > 0


def _log_linear(sigmas: np.ndarray) -> np.ndarray:
    """The positive sigmas' log-linear trend at every link; NaN, as in R, unless its slope is significant at 5%."""
    from scipy.stats import linregress

    links, known = np.arange(len(sigmas)), sigmas > 0
    if known.sum() < 3 or not (line := linregress(links[known], np.log(sigmas[known]))).pvalue <= 0.05:
        return np.full(len(sigmas), np.nan)
    return np.exp(line.intercept + line.slope * links)


def _extrapolated(earlier: np.ndarray) -> float:
    """Mack's rule for a sigma squared that one ratio cannot give."""
    if len(earlier) < 2:
        return float(earlier[0]) if len(earlier) else np.nan
    older, newer = earlier[-2:]
    return float(min(older, newer, newer**2 / older if older else 0.0))


def at_tail(factors: np.ndarray, variances: np.ndarray, tail: float) -> float:
    """A variance read off its log-linear trend, where the factors' own trend reaches the tail.

    It is NaN where the trends cannot say: they reach the tail before the first factor, or give more than was ever seen.
    """
    ages, growing, varying = np.arange(len(factors)), factors > 1, variances > 0
    if growing.sum() < 2 or varying.sum() < 2:
        return np.nan
    slope, level = np.polyfit(ages[growing], np.log(factors[growing] - 1), 1)
    if slope >= 0:
        return np.nan
    age = (np.log(abs(tail - 1)) - level) / slope
    logs = np.log(variances[varying])
    found = np.polyval(np.polyfit(ages[varying], logs, 1), age)
    return float(np.exp(found)) if age >= 0 and found <= logs.max() else np.nan


@dataclass(frozen=True, eq=False)
class MackModel:
    """The amounts to date and the parameters of each link, of which a tail is the last.

    Attributes
    ----------
    latest, lengths : ndarray
        By origin: the cumulative amount, and the number of periods that it covers.
    factors, sigmas, variances : ndarray
        By link: the factor, sigma squared, and the variance of the factor's estimate.
    """

    latest: np.ndarray
    lengths: np.ndarray
    factors: np.ndarray
    sigmas: np.ndarray
    variances: np.ndarray

    @cached_property
    def ahead(self) -> np.ndarray:
        """(origins, links) mask of the links that are still to come."""
        return (np.arange(len(self.factors)) >= self.lengths[:, None] - 1) & (self.lengths[:, None] > 0)

    @cached_property
    def _projected(self) -> np.ndarray:
        """Each origin's expected amount at the start of each link ahead of it, and then its ultimate."""
        growth = np.where(self.ahead, self.factors, 1.0).cumprod(axis=1)
        return self.latest[:, None] * np.pad(growth, ((0, 0), (1, 0)), constant_values=1.0)

    @property
    def reserve(self) -> np.ndarray:
        return self._projected[:, -1] - self.latest

    def mean_squared_errors(self, seen: np.ndarray) -> np.ndarray:
        """Process and parameter parts, as two rows, of the change in the ultimates once the links ``seen`` are known.

        The columns are the origins and then the total. When all links are seen this is Mack's formula, and when a
        year's are it is Merz and Wüthrich's: an origin that has not yet reached a link feels the new ratios only
        through the weight that they get in its factor.
        """
        parts, later_growth = np.zeros((2, len(self.latest) + 1)), 1.0
        for link in np.flatnonzero(self.ahead.any(axis=0))[::-1]:
            amounts, sigma, variance = self._projected[:, link], self.sigmas[link], self.variances[link]
            new, waiting = (amounts * self.ahead[:, link] * mask for mask in (seen[:, link], ~seen[:, link]))
            size, volume = np.abs(new).sum(), new.sum()
            # Each unit of the new ratios' surprise moves the factor by this much.
            weight = variance / (sigma + size * variance) if variance and size else 0.0
            own, whole = waiting * weight, 1 + waiting.sum() * weight
            parts[0] += later_growth**2 * sigma * np.append(np.abs(new) + own**2 * size, whole**2 * size)
            parts[1] += later_growth**2 * variance * np.append(new + own * volume, whole * volume) ** 2
            later_growth *= self.factors[link]
        return parts

    def draw(self, periods: np.ndarray, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Reserves as (origins, n), and payments as (periods, n), where ``periods`` numbers each link's payment."""
        amounts = np.repeat(self.latest[:, None], n, axis=1)
        payments = np.zeros((periods[self.ahead].max() + 1, n))
        for link in np.flatnonzero(self.ahead.any(axis=0)):
            rows = np.flatnonzero(self.ahead[:, link])
            factor = _gamma(np.full(n, self.factors[link]), np.full(n, self.variances[link]), rng)
            after = _gamma(amounts[rows] * factor, self.sigmas[link] * np.abs(amounts[rows]), rng)
            np.add.at(payments, periods[rows, link], after - amounts[rows])
            amounts[rows] = after
        return amounts - self.latest[:, None], payments


def _gamma(means: np.ndarray, variances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gamma draws that keep the sign of their means."""
    with np.errstate(all="ignore"):
        shapes = means**2 / variances
    varies = np.isfinite(shapes) & (shapes > 1e-100)
    shapes = np.where(varies, shapes, 1.0)
    return np.where(varies, means * rng.standard_gamma(shapes) / shapes, means)
