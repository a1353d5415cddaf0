"""One book's forecast, by credibility between its own amounts and a benchmark's.

Both models are unchanged by the unit of the amounts, so a benchmark serves any currency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmboot.errors import FitError
from glmboot.simulation.calibrated.book import Clock, Expectations, last_known, origin_distances
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import elapsed_share, future_share, origin_years

# Prior standard deviations of logs: a loss ratio's yearly step and its passing noise, the yearly step of the volume
# where there is no exposure, and the yearly change in the speed of settlement.
_DRIFT, _ORIGIN_SD, _VOLUME_DRIFT, _SETTLEMENT_SD = 0.1, 0.1, 0.25, 0.015
# The years over which a book's departure from the benchmark fades, along origins and along development.
_MEMORY = 8.0
# A yearly share of the ultimate that stands in for none, and one below which a benchmark's share is mostly noise.
_LEAST_SHARE, _NOISY_SHARE = 2e-4, 2e-3
# Phi over a year's claims in a book that has paid nothing: it shows that its claims are rare and large.
_DISPERSION_IF_EMPTY = 3.0
# The prior sd of a book's yearly revision of what is outstanding, and the weight that a year's age leaves a revision.
_REVISION_SD, _RECENCY = 0.25, 0.7
# The weight of the paid forecast, where it and the incurred one are equally noisy.
_PAID_WEIGHT = 0.2


class PaidModel:
    """The ODP model with random effects about the benchmark, at its posterior mode.

    ``log m[i, j] = log(expected ultimate[i] * benchmark share[j]) + u[i] + v[j] + rate * years[i] * lateness[j]``,
    where u, v and the rate are normal with mean zero. Newton's method maximises the quasi-likelihood plus their log
    density, and the inverse of its Hessian is their posterior covariance.

    Attributes
    ----------
    means : ndarray
        (origins, columns) of whole cells.
    level : float
        The log of the book's loss ratio over the benchmark's, or NaN where there is none to compare.
    """

    def __init__(self, triangle: Triangle, used: np.ndarray, prior: Expectations, reported: np.ndarray | None) -> None:
        """``used`` masks the cells to fit. ``reported`` is a rough ultimate by origin from the incurred amounts."""
        self.triangle, self.prior, self.clock = triangle, prior, Clock.of(triangle)
        self.shares = np.maximum(np.diff(prior.paid, prepend=0.0), _LEAST_SHARE * self.clock.lengths)
        amounts, seen = _increments(triangle, self.shares), elapsed_share(triangle)
        seen = seen * (used & np.isfinite(amounts))
        amounts, reached = np.where(seen > 0, amounts, 0.0), seen @ self.shares
        own = np.maximum(amounts.sum(axis=1) / np.maximum(reached, 1e-9) if reported is None else reported, 0.0)
        expected, level_covariance = self._levels(own, reached)
        seen = seen * (expected > 0)[:, None]
        if not seen.any():
            raise FitError(
                "No origin has claims, or exposure with a loss ratio to apply to it, so nothing says how large the "
                "book is.",
                remedy="Give the triangle its premium, and the benchmark a loss ratio.",
            )
        lateness = -np.log(np.maximum(1 - self.shares.cumsum() + self.shares / 2, np.exp(-4)))
        lateness -= np.average(lateness, weights=self.shares)
        years = origin_years(triangle)
        self._trend = np.outer(np.clip(years - np.average(years, weights=seen.sum(axis=1)), -9, 9), lateness)
        self._levels_at, self._pattern_at = slice(len(years)), slice(len(years), -1)
        self._prior_covariance = np.diag(np.full(sum(triangle.shape) + 1, _SETTLEMENT_SD**2))
        self._prior_covariance[self._levels_at, self._levels_at] = level_covariance
        self._prior_covariance[self._pattern_at, self._pattern_at] = self._pattern_covariance(lateness)
        self._precision = np.linalg.inv(self._prior_covariance)
        self.size = float(np.average(own, weights=reached * (expected > 0)) or expected[expected > 0].mean())
        self._solve(amounts * (seen > 0), seen, expected)

    def _levels(self, own: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each origin's expected ultimate, and the covariance of its log. An origin without exposure stands alone."""
        triangle, prior, self.level = self.triangle, self.prior, np.nan
        exposure, distance, started = triangle.exposure, origin_distances(triangle), triangle.past[:, 0]
        passing = _ORIGIN_SD**2 / self.clock.origin * np.eye(len(own))
        if exposure is None:
            walk = _VOLUME_DRIFT**2 * (distance.max() - distance) / 2
            return started * (own @ weights) / (weights.sum() or 1.0), 1 + walk + passing
        exposed = (exposure.to_numpy() > 0) & started
        expected = exposure.to_numpy() * exposed * (1.0 if prior.loss_ratios is None else prior.loss_ratios)
        ratio = (own * exposed) @ weights / (expected @ weights or 1.0)
        variance = prior.level_sd**2
        if prior.loss_ratios is None:
            expected, variance = expected * ratio, 1.0
        elif ratio > 0:
            # A heavy-tailed prior: the further a book is from the benchmark's level, the less that level counts.
            self.level = float(np.log(ratio))
            variance += self.level**2 / 2
        else:
            variance += 1
        walk = _DRIFT**2 * _MEMORY / 2 * np.exp(-distance / _MEMORY)
        covariance = variance * np.outer(exposed, exposed) + walk + passing + np.diag(~exposed)
        return np.where(exposed, expected, own), covariance

    def _pattern_covariance(self, lateness: np.ndarray) -> np.ndarray:
        """One speed for all ages, a slow drift along them, and each age's own effect. None moves the ultimate."""
        lengths, ends = self.clock.lengths, self.clock.ends
        shape = np.outer(lateness, lateness) + 2.8 * np.exp(-np.abs(ends[:, None] - ends) / _MEMORY)
        doubt = np.minimum(_NOISY_SHARE * lengths / self.shares, 3.0) ** 2
        covariance = self.prior.pattern_sd**2 * (shape + np.diag(0.25 / lengths)) + np.diag(doubt)
        centring = np.eye(len(ends)) - self.shares / self.shares.sum()
        return centring @ covariance @ centring.T + 1e-4 * np.eye(len(ends))

    def _sums(self, cells: np.ndarray) -> np.ndarray:
        """The design matrix, transposed, times a value for each cell."""
        return np.concatenate([cells.sum(axis=1), cells.sum(axis=0), [(cells * self._trend).sum()]])

    def _solve(self, amounts: np.ndarray, seen: np.ndarray, expected: np.ndarray) -> None:
        """Phi is estimated along the way, and its log is shrunk toward the benchmark's."""
        prior, cells, weights = self.prior, seen > 0, seen * self.shares
        empty = weights[amounts == 0].sum() / (weights.sum() + 0.5 / self.clock.origin)
        self.phi = usual = self.size / self.clock.origin * prior.dispersion ** (1 - empty) * _DISPERSION_IF_EMPTY**empty
        effects, telling = np.zeros(len(self._precision)), np.count_nonzero(amounts)
        effects[self._levels_at] = np.nan_to_num(self.level)
        for _ in range(200):
            logs = effects[self._levels_at, None] + effects[self._pattern_at] + effects[-1] * self._trend
            self._pattern = self.shares * np.exp(logs - effects[self._levels_at, None])
            self.means = expected[:, None] * self.shares * np.exp(logs)
            fitted = self.means * seen
            information = np.diag(self._sums(fitted))
            information[self._levels_at, self._pattern_at] = fitted
            information[self._pattern_at, self._levels_at] = fitted.T
            information[-1] = information[:, -1] = self._sums(fitted * self._trend)
            self._covariance = np.linalg.inv(information / self.phi + self._precision)
            # A log link cannot follow a fall, so one counts for no more than its cell's mean.
            score = self._sums(np.maximum(amounts, -fitted) - fitted) / self.phi - self._precision @ effects
            step = self._covariance @ score
            effects += step / max(np.abs(step).max(), 1.0)
            if np.abs(step).max() > 0.3:
                continue  # Far from the mode, the misfit would pass for noise, and phi would then mute the data.
            spent = len(effects) - (self._covariance * self._precision).sum()
            pearson = ((amounts - fitted)[cells] ** 2 / fitted[cells]).sum() / max(cells.sum() - spent, 1.0)
            degrees = max(telling - spent, 0.3 * telling)
            credibility = degrees / (degrees + 2 / prior.dispersion_sd**2)
            phi = max(pearson, 1e-6 * self.size) ** credibility * usual ** (1 - credibility)
            if np.abs(step).max() < 1e-5 and abs(phi / self.phi - 1) < 1e-4:
                break
            self.phi = np.sqrt(self.phi * phi)
        self._effects = effects

    @property
    def timing(self) -> np.ndarray:
        """(origins, columns): the part of each origin's reserve that is paid in each cell."""
        future = self._pattern * future_share(self.triangle)
        return future / np.maximum(future.sum(axis=1, keepdims=True), 1e-300)

    @property
    def reserve_covariance(self) -> np.ndarray:
        """The posterior covariance of the logs of the origins' reserves."""
        timing = self.timing
        gradient = np.column_stack([np.eye(len(timing)), timing, (timing * self._trend).sum(axis=1)])
        return gradient @ self._covariance @ gradient.T

    @property
    def own_weights(self) -> tuple[float, float]:
        """For the level and for the pattern: the part of the reserve's prior variance that the book's data removes."""
        gradient = self._sums(self.means * future_share(self.triangle))
        weights, both = [], (self._prior_covariance, self._covariance)
        for at in (self._levels_at, self._pattern_at):
            before, after = (gradient[at] @ each[at, at] @ gradient[at] for each in both)
            weights.append(float(1 - after / before) if before else 1.0)
        return weights[0], weights[1]

    @property
    def fitted_level(self) -> float:
        """The log of the book's loss ratio over the benchmark's after credibility, or 0 if there is none."""
        exposure = self.triangle.exposure
        if exposure is None or self.prior.loss_ratios is None or not (exposed := exposure.to_numpy() > 0).any():
            return 0.0
        return float(self._effects[self._levels_at][exposed].mean())

    @property
    def departure(self) -> tuple[float, float]:
        """The squared distance of the book's pattern from the benchmark's, and what that is on average by the prior."""
        at = self._pattern_at
        effects, precision = self._effects[at], self._precision[at, at]
        return float(effects @ precision @ effects), float(len(effects) - (self._covariance[at, at] * precision).sum())


def _increments(triangle: Triangle, shares: np.ndarray) -> np.ndarray:
    """The increments, with a running total that is known across a gap split on the benchmark's pattern."""
    totals, reached = triangle.cumulative_values, np.append(0.0, shares.cumsum())
    amounts = triangle.incremental_values.copy()
    for row in np.flatnonzero((triangle.past & ~triangle.observed).any(axis=1)):
        known = np.append(True, np.isfinite(totals[row]))
        filled = np.interp(reached, reached[known], np.append(0.0, totals[row])[known], right=np.nan)
        amounts[row] = np.where(triangle.observed[row], amounts[row], np.diff(filled))
    return amounts


class CaseRunOff(NamedTuple):
    """By origin, what is paid by the last period and what is then still open; and the phi of the revisions."""

    reserves: np.ndarray
    still_open: np.ndarray
    phi: float


def run_off(model: PaidModel, incurred: Triangle, used: np.ndarray) -> CaseRunOff:
    """Case reserves plus the benchmark's late claims, revised as the book's own have been, and paid at its rates.

    A revision is a period's payments plus the change in what is outstanding. Its mean is a yearly rate for each age
    times the amount at risk, and the rates are normal about zero, so their estimate is a ridge regression.
    """
    triangle, prior, clock, seen = model.triangle, model.prior, model.clock, elapsed_share(model.triangle)
    ultimates = model.means.sum(axis=1, keepdims=True)
    beyond = model.means.sum(axis=0) / ultimates.sum()
    shares = np.where(prior.covered, model.shares, beyond)
    shares = shares / max(shares.sum(), 1.0)
    ultimates, unpaid = ultimates / shares.sum(), 1 - shares.cumsum() + (1 - seen) * shares
    case = incurred.cumulative_values - triangle.cumulative_values
    if prior.incurred is None:
        known = np.isfinite(case)
        unreported = unpaid * np.clip(1 - case[known].sum() / ((ultimates * unpaid)[known].sum() or 1.0), 0, 1)
    else:
        unreported = np.minimum(1 - prior.incurred + (1 - seen) * np.diff(prior.incurred, prepend=0.0), unpaid)
    outstanding, usual = np.maximum(case + ultimates * unreported, 0.0), ultimates * unpaid
    revisions = triangle.incremental_values[:, 1:] + np.diff(outstanding, axis=1)
    counted = np.isfinite(revisions) & used[:, 1:]
    at_risk = np.where(counted, (outstanding + usual)[:, :-1] / 2 * (seen * clock.lengths)[:, 1:], 0.0)
    revisions = np.where(counted, revisions, 0.0)
    moves = np.count_nonzero(incurred.incremental_values[:, 1:][counted])
    credibility = moves / (moves + 4)
    noise = (revisions**2).sum() / at_risk.sum() if at_risk.sum() > 0 else model.phi
    phi = max(noise, 1e-6 * model.size) ** credibility * model.phi ** (1 - credibility)
    since = np.maximum(triangle.valuation_period - triangle.calendar_periods[:, 1:], 0) * clock.period
    weights, ends = _RECENCY**since / phi, clock.ends[1:]
    covariance = _REVISION_SD**2 * (1 + np.exp(-np.abs(ends[:, None] - ends) / 2)) / 2
    information = covariance * (weights * at_risk).sum(axis=0) + np.eye(len(ends))
    rates = np.linalg.solve(information, covariance @ (weights * revisions).sum(axis=0))

    left, expected = (last_known(triangle, np.nan_to_num(each)) for each in (outstanding, usual))
    reserves, future = np.zeros(len(left)), future_share(triangle)
    for column, rate in enumerate(np.append(0.0, rates)):
        left = np.maximum(left + rate * clock.lengths[column] * future[:, column] * (left + expected) / 2, 0.0)
        due = shares[column] * future[:, column]
        paying = due / np.maximum(1 - shares[: column + 1].sum() + due, np.maximum(due, 1e-300))
        reserves, left, expected = reserves + paying * left, (1 - paying) * left, (1 - paying) * expected
    return CaseRunOff(reserves, left, float(phi))


class Borrowed:
    """The weighted forecast of a triangle that already reaches as far as its benchmark.

    Attributes
    ----------
    payments : ndarray
        (origins, columns) of future means.
    disagreement : float
        The gap between the paid and the incurred forecast, as a part of the reserve.
    """

    def __init__(self, triangle: Triangle, incurred: Triangle | None, used: np.ndarray, prior: Expectations) -> None:
        reported = None
        if incurred is not None:
            pattern = prior.paid if prior.incurred is None else prior.incurred
            reached = elapsed_share(triangle) @ np.diff(pattern, prepend=0.0)
            reported = np.fmax(incurred.latest.to_numpy() / np.maximum(reached, 1e-3), triangle.latest.to_numpy())
        self.model = model = PaidModel(triangle, used, prior, None if reported is None else np.nan_to_num(reported))
        reserves = (model.means * future_share(triangle)).sum(axis=1)
        self.phi, self.incurred_weight, self.disagreement = float(model.phi), 0.0, 0.0
        self.still_open = np.zeros(len(reserves))
        if incurred is not None:
            case = run_off(model, incurred, used)
            self.incurred_weight = 1 / (1 + _PAID_WEIGHT / (1 - _PAID_WEIGHT) * case.phi / model.phi)
            gap = case.reserves - reserves
            reserves = reserves + self.incurred_weight * gap
            self.phi, self.still_open = float(np.sqrt(model.phi * case.phi)), case.still_open
            self.disagreement = float(abs(gap.sum()) / (reserves.sum() or 1.0))
        self.payments = reserves[:, None] * model.timing
