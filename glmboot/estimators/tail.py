"""Development beyond the triangle's last period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glmboot._core.checks import check_count, check_number, position_of
from glmboot._core.notes import listing
from glmboot._core.types import Label
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError
from glmboot.estimators.base import lognormal_factors
from glmboot.estimators.given_factors import notes_on_given
from glmboot.estimators.setting import Setting
from glmboot.triangles import Triangle

TailDraws = Callable[[np.random.Generator | None, int], tuple[np.ndarray, np.ndarray]]

_HORIZON_IN_YEARS = 100
_CLEARLY_ABOVE_ONE, _FAR_BELOW_THE_CURVE = 0.01, 0.1
_NO_GROWTH = 1.0001


def _on_the_curve(ages: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """False for a factor so near 1, beside the trend of the larger ones, that its logarithm would decide the fit."""
    clear = excess >= min(_CLEARLY_ABOVE_ONE, float(np.median(excess)))
    trend = np.polyval(np.polyfit(ages[clear], np.log(excess[clear]), 1), ages)
    return clear | (np.log(excess / _FAR_BELOW_THE_CURVE) > trend)


@dataclass(frozen=True)
class Tail:
    """A tail factor that is given, or fitted by the exponential decay ``log(f - 1) = a + b * period``.

    Parameters
    ----------
    factor : float, optional
        When left out the curve is fitted and carried on for 100 years, and each draw takes its own
        a and b from their standard errors. The tail is 1, with a warning, if the last factors show no growth.
    sd : float
        The standard deviation of a given factor, whose distance from 1 is lognormal.
    periods : int, optional
        The periods over which it is paid: a given tail evenly, by default in one year; a fitted one along its
        curve, by default for as long again as the triangle, with the rest in the last period.
    start : development label, optional
        The first factor that the curve is fitted to. It leaves out, with a warning, a factor that is not above 1,
        and one within 1% of it whose excess is under a tenth of what the larger factors lead one to expect.

    Examples
    --------
    >>> import glmboot as gb
    >>> factors = gb.ChainLadder(tail=gb.Tail()).development_factors(gb.datasets.load("taylor_ashe"))
    >>> round(float(factors.iloc[-1]), 3)
    1.029
    """

    factor: float | None = None
    sd: float = 0.0
    periods: int | None = None
    start: Label = None

    def __post_init__(self) -> None:
        if self.factor is not None:
            check_number("factor", self.factor, 0, ends="(]")
        if self.periods is not None:
            object.__setattr__(self, "periods", check_count("periods", self.periods))
        if check_number("sd", self.sd, 0) and self.factor in (None, 1):
            cause = "sd belongs to a given factor other than 1; a fitted tail has its own."
            raise InputError(cause, remedy="Give factor, or no sd.", argument="sd")
        if self.start is not None and self.factor is not None:
            raise InputError(
                "start belongs to a fitted tail.", remedy="Give start or factor, not both.", argument="start"
            )

    def n_periods(self, triangle: Triangle) -> int:
        """:meta private:"""
        return self.periods or (triangle.shape[1] if self.factor is None else triangle.periods_per_year or 1)

    def value(self, triangle: Triangle, factors: np.ndarray, notes: list[GlmbootWarning]) -> float:
        """:meta private:"""
        return 1 + float(self._draws(triangle, factors, notes)(None, 1)[0].sum())

    def prepare(self, setting: Setting, factors: np.ndarray) -> TailDraws:
        """A function for n tails: (periods, n) parts of the last cumulative amount, and the degenerate ones.

        :meta private:
        """
        return self._draws(setting.triangle, factors, setting.notes)

    def _draws(self, triangle: Triangle, factors: np.ndarray, notes: list[GlmbootWarning]) -> TailDraws:
        periods = self.n_periods(triangle)
        first = 0 if self.start is None else position_of(self.start, triangle.developments, "start")
        last = factors[-max(2, len(factors) // 5) :]
        if self.factor is not None:
            notes += notes_on_given(triangle, self.factor)
        elif len(last) < 2 or not last.prod() <= _NO_GROWTH:
            return _fitted(triangle, factors, first, periods, notes)
        else:
            cause = (
                f"The last {len(last)} factors multiply to {last.prod():.4f}, so growth has ended and the tail is 1."
            )
            notes.append(AssumptionWarning(cause, remedy="Give Tail(factor) to set another.", argument="tail"))
        excess = (self.factor or 1) - 1

        def given(rng: np.random.Generator | None, n: int) -> tuple[np.ndarray, np.ndarray]:
            drawn = excess * lognormal_factors(rng, self.sd and self.sd / abs(excess), n)
            return np.tile(drawn / periods, (periods, 1)), np.zeros(n, dtype=bool)

        return given


def _fitted(
    triangle: Triangle, factors: np.ndarray, first: int, periods: int, notes: list[GlmbootWarning]
) -> TailDraws:
    wanted = np.arange(len(factors)) >= first
    usable = wanted & (factors > 1) & np.isfinite(factors) & (np.diff(triangle.development_periods) == 1)
    ages = triangle.development_periods[:-1] - triangle.development_periods[-1]
    if usable.sum() >= 3:
        usable[usable] = _on_the_curve(ages[usable], factors[usable] - 1)
    if usable.sum() < 3:
        cause = f"A fitted tail needs three factors clearly above 1, and there are {usable.sum()}."
        raise FitError(cause, remedy="Give Tail(factor).", argument="tail")
    if skipped := listing(triangle.developments[:-1][wanted & ~usable]):
        cause = (
            f"The tail curve leaves out the factors from development {skipped}, which are not above 1, are "
            "barely so, or span several periods. That raises the tail."
        )
        notes.append(AssumptionWarning(cause, remedy="Give Tail(factor) to set it yourself.", argument="tail"))
    centre, covariance = np.polyfit(ages[usable], np.log(factors[usable] - 1), 1, cov=True)
    horizon = np.arange(max(_HORIZON_IN_YEARS * (triangle.periods_per_year or 1), periods))[:, None]
    root = np.linalg.cholesky(covariance + 1e-30 * np.eye(2))

    def fitted(rng: np.random.Generator | None, n: int) -> tuple[np.ndarray, np.ndarray]:
        slope, level = centre[:, None] + root @ (np.zeros((2, n)) if rng is None else rng.standard_normal((2, n)))
        grown = (1 + np.exp(level + slope * horizon)).cumprod(axis=0)
        # The curve's sum is about its level over its slope, which makes the slope a divisor.
        return np.diff(grown[[*range(periods - 1), -1]], axis=0, prepend=1.0), slope > 0.1 * centre[0]

    # A slope that is lost in its own error can give any sum. It passes only if the sum is modest all the same.
    unclear, late_growth = centre[0] > -2 * root[0, 0], np.nanprod(factors[len(factors) // 2 :]) - 1
    if centre[0] >= 0 or (unclear and fitted(None, 1)[0].sum() > max(late_growth, _CLEARLY_ABOVE_ONE)):
        cause = "The factors do not decay clearly, so no tail curve fits them."
        raise FitError(cause, remedy="Give Tail(factor), or a later start.", argument="tail")
    return fitted
