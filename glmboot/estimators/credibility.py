"""An estimator that lets origins borrow from their neighbours, and follows a changing speed of settlement."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from glmboot._core.checks import check_number
from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, FitError, InputError
from glmboot.estimators.base import Estimator, Projector, collapsed
from glmboot.estimators.chain_ladder import ChainLadder
from glmboot.estimators.development import Developer, Development
from glmboot.estimators.setting import Setting
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import origin_years

_PLAIN = ChainLadder()
_LONGEST_TREND_IN_YEARS = 9.0


def systemic_factors(rng: np.random.Generator, sd: float, n: int) -> np.ndarray:
    """n factors with mean 1, whose log is Laplace with this standard deviation."""
    scale = sd / np.sqrt(2)
    return (1 - scale**2) * np.exp(scale * rng.laplace(size=n))


def unexposed(triangle: Triangle, origins: np.ndarray) -> AssumptionWarning:
    return AssumptionWarning(
        f"Exposure is zero or negative in origin {listing(triangle.origins[origins])}, which is projected from its own "
        "amounts alone.",
        remedy="If business was written there, correct the exposure.",
    )


@dataclass(frozen=True, repr=False)
class Credibility(Estimator):
    """Benktander's method, with credibility for each origin's loss ratio and for a trend in the speed of settlement.

    The log of each development factor changes from origin to origin at one yearly rate, as in Meyers' changing
    settlement rate model. The rate is estimated from the triangle, and shrunk toward zero as far as its noise asks.
    The loss ratio follows a random walk over the origins, so a noisy origin leans on its neighbours and a precise
    one stands alone. Without exposure, the ultimates themselves follow the walk.

    Parameters
    ----------
    drift : float or None
        The standard deviation of the loss ratio's yearly step, as a part of its level. None pools nothing.
    settlement_sd : float
        The prior standard deviation of the yearly rate, whose prior mean is zero. At 0 there is no trend.
    systemic_sd : float
        The standard deviation of the log of a factor with mean 1, which all future cells of a draw share. The log
        is Laplace, that is normal with a variance that is itself uncertain. In the one-year view it emerges in
        step with the payments.
    pattern : ChainLadder
        Gives the average development pattern and any tail.

    Examples
    --------
    With both parts off it is the chain ladder.

    >>> import glmboot as gb
    >>> round(gb.Credibility(drift=None, settlement_sd=0).estimate(gb.datasets.load("raa")).sum())
    52135
    """

    drift: float | None
    settlement_sd: float
    systemic_sd: float = 0.0
    pattern: ChainLadder = _PLAIN

    def __post_init__(self) -> None:
        if self.drift is not None:
            check_number("drift", self.drift, 1e-4, 100)
        check_number("settlement_sd", self.settlement_sd, 0, 1)
        check_number("systemic_sd", self.systemic_sd, 0, 0.5)
        if not isinstance(self.pattern, ChainLadder) or self.pattern.factors is not None:
            raise InputError(
                f"pattern={self.pattern!r} is not valid.",
                remedy="Give a ChainLadder without selected factors, which a trend would move; Benktander takes those.",
            )

    def tail_periods(self, triangle: Triangle) -> int:
        return self.pattern.tail_periods(triangle)

    def without_systemic(self) -> Estimator:
        return replace(self, systemic_sd=0.0) if self.systemic_sd else self

    def prepare(self, setting: Setting) -> Projector:
        develop = Developer(self.pattern, setting, reciprocal=True)
        with np.errstate(all="ignore"):
            fitted = develop(setting.expected, None)
        reached = fitted.pattern.cumsum(axis=0)
        if not (reached >= 0).all() or fitted.latest.sum() <= 0:
            raise FitError(
                "The cumulative amounts total less than zero, in all or at some development period, so there is no "
                "loss ratio or speed of settlement to follow.",
                remedy="Check the signs, or use the chain ladder.",
            )
        # The weights take the noise as ODP, so phi must be in the amounts' unit whatever the fit's variance power.
        means = setting.means
        phi = (means.residuals**2 * np.abs(means.fitted) ** (means.specification.power - 1)).sum() / max(means.df, 1)
        trend, pool = _SettlementTrend(setting, self.settlement_sd, phi), _Pool(setting, self.drift, phi, fitted)

        def project(amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            found = develop(amounts, rng)
            developed, shares = trend.patterns(found.pattern, trend.rate(amounts, rng))
            ultimates, degenerate = pool.ultimates(found.latest, developed)
            if rng is not None:
                ultimates *= systemic_factors(rng, self.systemic_sd, amounts.shape[1])
            shares *= ultimates[setting.future.row]
            return shares, found.degenerate | degenerate

        return project


class _SettlementTrend:
    """``log f[i, j] = log f[j] * exp(rate * x[i, j])``, with x the years since the mean origin behind factor j.

    One scoring step from a rate of zero estimates the rate, which makes it a fixed weighted sum of the amounts.
    """

    def __init__(self, setting: Setting, prior_sd: float, phi: float) -> None:
        self._setting, triangle, means = setting, setting.triangle, setting.means.square
        cumulative, years = means.cumsum(axis=1), origin_years(triangle)[:, None]
        inner = setting.pooled & (setting.past.column > 0)
        linked = triangle.past[:, 1:] & (cumulative[:, :-1] > 0)
        # A link inside a span of unknown increments was never seen.
        linked[setting.past.row[inner], setting.past.column[inner] - 1] = False
        volumes = cumulative[:, :-1] * linked
        totals = np.where(linked.any(axis=0), volumes.sum(axis=0), np.inf)
        growth = (means[:, 1:] * linked).sum(axis=0) / totals
        offsets = (years - (volumes * years).sum(axis=0) / totals) * linked.any(axis=0)
        # How a link's growth moves with the rate, over its variance: that of the increment and of its base.
        slope = (1 + growth) * np.log1p(np.where(growth > -1, growth, 0.0))
        weight = np.divide(slope, np.abs(growth) * (1 + np.abs(growth)), out=np.zeros_like(slope), where=growth != 0)
        on_links = weight * offsets * linked
        on_cells = np.pad(on_links, ((0, 0), (1, 0)))
        on_cells[:, :-1] -= (on_links * growth)[:, ::-1].cumsum(axis=1)[:, ::-1]
        information = (on_links * slope * volumes * offsets).sum()
        gain = prior_sd**2 / (information * prior_sd**2 + phi or 1.0)
        self._weights = gain * setting.past.pick(on_cells)
        # Pseudo-triangles supply the share ``information * gain`` of the rate's posterior variance; this is the rest.
        self._unseen_sd = prior_sd * (1 - information * gain)
        offsets = np.pad(offsets, ((0, 0), (1, setting.n_columns - triangle.shape[1])))
        offsets = np.clip(setting.future.pick(offsets), -_LONGEST_TREND_IN_YEARS, _LONGEST_TREND_IN_YEARS)
        self._offsets = offsets[:, None]

    def rate(self, amounts: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Each triangle's yearly rate. It is negative when settlement speeds up."""
        setting = self._setting
        if setting.pooled.any():
            amounts = np.where(setting.pooled[:, None], setting.complete(amounts)[0], amounts)
        estimate = self._weights @ (amounts - setting.expected)
        return estimate if rng is None else estimate + self._unseen_sd * rng.standard_normal(len(estimate))

    def patterns(self, pattern: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of its ultimate that each origin has reached, and the part that comes in each future cell."""
        setting, future = self._setting, self._setting.future
        reached = pattern.cumsum(axis=0)
        log_ratios = np.log(np.divide(reached - pattern, reached, out=np.ones_like(pattern), where=pattern != 0))
        shares = np.exp(self._offsets * rate)
        shares *= log_ratios[future.column]
        np.expm1(shares, out=shares)
        developed = np.ones((len(setting.lengths), len(rate)))
        for column in np.unique(future.column)[::-1]:
            members = np.flatnonzero(future.column == column)
            rows = future.row[members]
            shares[members] *= -developed[rows]
            # The latest amounts are completed to the end of a partial period, so that period is not taken off.
            whole = column >= setting.lengths[rows]
            developed[rows[whole]] -= shares[members[whole]]
        if setting.triangle.latest_fraction < 1:
            shares *= setting.future_share[:, None]
        return developed * (setting.measured & (setting.lengths > 0))[:, None], shares


class _Pool:
    """Cape Cod, with the weights that are best when the loss ratio is a random walk seen through ODP noise."""

    def __init__(self, setting: Setting, drift: float | None, phi: float, fitted: Development) -> None:
        triangle, developed = setting.triangle, fitted.developed[:, 0]
        exposure = np.ones(len(developed)) if triangle.exposure is None else triangle.exposure.to_numpy()
        pooled = (exposure > 0) & (setting.lengths > 0)
        if drift is not None and (alone := (exposure <= 0) & (setting.lengths > 0)).any():
            setting.notes.append(unexposed(triangle, alone))
        self._exposure, self._weights = np.where(pooled, exposure, 1.0)[:, None], np.eye(len(exposure))
        used_up, losses = (exposure * developed)[pooled], fitted.latest[pooled].sum()
        if drift is not None and phi > 0 and losses > 0 and used_up.any():
            steps = np.diff(np.eye(pooled.sum()), axis=0) / np.sqrt(np.diff(origin_years(triangle)[pooled]))[:, None]
            precision = np.diag(used_up / used_up.sum() * losses / phi) + steps.T @ steps / drift**2
            self._weights[np.ix_(pooled, pooled)] = np.linalg.inv(precision)
        self._fitted_used_up = self._weights @ (self._exposure * fitted.developed)

    def ultimates(self, latest: np.ndarray, developed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        losses, used_up = self._weights @ latest, self._weights @ (self._exposure * developed)
        prior = self._exposure * np.divide(losses, used_up, out=np.zeros_like(losses), where=losses != 0)
        return latest + (1 - developed) * prior, collapsed(used_up, self._fitted_used_up)
