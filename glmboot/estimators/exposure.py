"""Estimators that lean on exposure: Bornhuetter-Ferguson, Cape Cod and Benktander."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from glmboot._core.checks import check_count, check_number
from glmboot._core.types import ByLabel
from glmboot.errors import AssumptionWarning, InputError
from glmboot.estimators.arguments import for_each_origin, frozen_values
from glmboot.estimators.base import Estimator, Projector, collapsed, lognormal_factors
from glmboot.estimators.chain_ladder import ChainLadder
from glmboot.estimators.development import Developer, Development
from glmboot.estimators.setting import Setting
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import notes_on_short_origin, origin_step, origin_years, positive_exposure

Prior = Callable[[Development, np.random.Generator | None], tuple[np.ndarray, np.ndarray]]

_PLAIN = ChainLadder()
_SMALLEST_LIKELY_PRIOR = 0.2


class FrozenDistribution(Protocol):
    """A SciPy distribution with its parameters, such as ``scipy.stats.gamma(100, scale=0.007)``."""

    def rvs(self, *, size: Any, random_state: Any) -> Any: ...


class _ExposureMethod(Estimator):
    """Spreads an expected ultimate over a chain ladder's pattern."""

    pattern: ChainLadder

    def _check_pattern(self) -> None:
        if not isinstance(self.pattern, ChainLadder):
            cause = f"pattern={self.pattern!r} is not valid."
            raise InputError(cause, remedy="Give a ChainLadder, such as ChainLadder(latest=5).", argument="pattern")

    def tail_periods(self, triangle: Triangle) -> int:
        return self.pattern.tail_periods(triangle)

    def _exposure(self, triangle: Triangle) -> np.ndarray:
        return positive_exposure(triangle, type(self).__name__, zero_without_claims=True)[:, None]

    def prepare_prior(self, setting: Setting, develop: Developer) -> Prior:
        """A function for the (origins, triangles) expected ultimates, and a mask of the degenerate triangles.

        :meta private:
        """
        raise NotImplementedError

    def prepare(self, setting: Setting) -> Projector:
        develop = Developer(self.pattern, setting, reciprocal=True)
        prior = self.prepare_prior(setting, develop)
        setting.notes += notes_on_short_origin(setting.triangle)

        def project(amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            found = develop(amounts, rng)
            ultimates, degenerate = prior(found, rng)
            return setting.spread(ultimates, found.pattern), found.degenerate | degenerate

        return project


@dataclass(frozen=True, repr=False)
class BornhuetterFerguson(_ExposureMethod):
    """The reserve is exposure, times an a priori loss ratio, times the part not yet developed.

    Parameters
    ----------
    loss_ratio : float, values by origin, or a frozen SciPy distribution
        A distribution is drawn once for each simulation, and serves all origins.
    cv : float
        The coefficient of variation of a lognormal factor on the loss ratio, likewise shared by all origins.
    pattern : ChainLadder
        Gives the development pattern and any tail.

    References
    ----------
    Bornhuetter, R. L. and Ferguson, R. E. (1972). The actuary and IBNR. *Proceedings of the Casualty Actuarial
    Society* 59, 181-195.

    Examples
    --------
    >>> import glmboot as gb
    >>> paid = gb.Triangle([[100, 200], [120]], cumulative=True, exposure=[300, 300])
    >>> gb.BornhuetterFerguson(0.7).estimate(paid).tolist()
    [0.0, 105.0]
    """

    loss_ratio: ByLabel | FrozenDistribution
    cv: float = 0.0
    pattern: ChainLadder = _PLAIN

    def __post_init__(self) -> None:
        self._check_pattern()
        check_number("cv", self.cv, 0)
        if not hasattr(self.loss_ratio, "rvs"):
            object.__setattr__(self, "loss_ratio", frozen_values("loss_ratio", self.loss_ratio))
        elif self.cv or not hasattr(self.loss_ratio, "dist"):
            cause = "cv is given beside a distribution." if self.cv else "The distribution has no parameters yet."
            raise InputError(cause, remedy="Give loss_ratio as a frozen distribution, or as a number with cv.")
        else:
            check_number("the mean of loss_ratio", self._mean, 0, ends="(]")

    @property
    def _mean(self) -> Any:
        given: Any = self.loss_ratio
        return given.mean() if hasattr(given, "rvs") else given

    def prepare_prior(self, setting: Setting, develop: Developer) -> Prior:
        draw, mean = getattr(self.loss_ratio, "rvs", None), self._mean
        expected = self._exposure(setting.triangle) * for_each_origin("loss_ratio", mean, setting.triangle)
        to_date = np.bincount(setting.past.row, setting.actual[:, 0], len(expected)) @ (expected[:, 0] > 0)
        if expected.sum() < _SMALLEST_LIKELY_PRIOR * to_date:
            setting.notes.append(
                AssumptionWarning(
                    f"Exposure times the loss ratio totals {expected.sum():,.6g}, far below the amounts to date, "
                    f"{to_date:,.0f}.",
                    remedy="Check that the exposure is in the unit of the amounts.",
                )
            )

        def prior(found: Development, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            n = len(found.degenerate)
            if draw is not None and rng is not None:
                return expected * draw(size=n, random_state=rng) / mean, np.zeros(n, dtype=bool)
            return expected * lognormal_factors(rng, self.cv, n), np.zeros(n, dtype=bool)

        return prior


@dataclass(frozen=True, repr=False)
class CapeCod(_ExposureMethod):
    """Bornhuetter-Ferguson with the loss ratio from the triangle: amounts to date over the exposure used up.

    Parameters
    ----------
    trend : float
        The yearly growth of losses per unit of exposure.
    decay : float
        The weight of an origin one step further away, from 0 (the chain ladder) to 1 (one loss ratio for all).
    on_level : values by origin, optional
        Factors that bring each origin's exposure to one rate level.
    pattern : ChainLadder
        Gives the development pattern and any tail.

    References
    ----------
    Gluck, S. M. (1997). Balancing development and trend in loss reserve analysis. *Proceedings of the Casualty
    Actuarial Society* 84, 482-532.

    Examples
    --------
    >>> import glmboot as gb
    >>> paid = gb.Triangle([[100, 200], [160]], cumulative=True, exposure=[300, 300])
    >>> gb.CapeCod().estimate(paid).round().tolist()
    [0.0, 120.0]
    """

    trend: float = 0.0
    decay: float = 1.0
    on_level: ByLabel = 1.0
    pattern: ChainLadder = _PLAIN

    def __post_init__(self) -> None:
        self._check_pattern()
        check_number("trend", self.trend, -1, 1, ends="()")
        check_number("decay", self.decay, 0, 1)
        object.__setattr__(self, "on_level", frozen_values("on_level", self.on_level, ends="(]"))

    def prepare_prior(self, setting: Setting, develop: Developer) -> Prior:
        triangle = setting.triangle
        steps, years = triangle.origin_periods / origin_step(triangle), origin_years(triangle)
        if self.trend and triangle.periods_per_year is None:
            message = "The labels do not say how long an origin is, so the trend takes it as a year."
            setting.notes.append(AssumptionWarning(message, remedy="Give origin_grain."))
        trended = (1 + self.trend) ** (years[-1] - years)[:, None]
        exposure = self._exposure(triangle) * for_each_origin("on_level", self.on_level, triangle)
        weights = self.decay ** np.abs(steps[:, None] - steps)
        with np.errstate(all="ignore"):
            fitted_used_up = weights @ (
                exposure * develop(setting.expected if setting.has_fit else setting.actual, None).developed
            )

        def prior(found: Development, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            losses, used_up = weights @ (trended * found.latest), weights @ (exposure * found.developed)
            ratios = np.divide(losses, used_up, out=np.zeros_like(losses), where=losses != 0)
            return ratios * (exposure / trended), collapsed(used_up, fitted_used_up)

        return prior


@dataclass(frozen=True, repr=False)
class Benktander(_ExposureMethod):
    """Bornhuetter-Ferguson again, with its own ultimate as the prior. More iterations tend to the chain ladder.

    Parameters
    ----------
    prior : float, BornhuetterFerguson or CapeCod
        The first step, which also gives the pattern. A number is an a priori loss ratio.
    iterations : int
        1 is the prior's own method, and 2 is Benktander's.

    References
    ----------
    Mack, T. (2000). Credible claims reserves: the Benktander method. *ASTIN Bulletin* 30, 333-347.

    Examples
    --------
    >>> import glmboot as gb
    >>> paid = gb.Triangle([[100, 200], [120]], cumulative=True, exposure=[300, 300])
    >>> gb.Benktander(0.7).estimate(paid).tolist()
    [0.0, 112.5]
    """

    prior: ByLabel | FrozenDistribution | BornhuetterFerguson | CapeCod | Benktander
    iterations: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "iterations", check_count("iterations", self.iterations))
        object.__setattr__(self, "prior", self._first)
        object.__setattr__(self, "pattern", self._first.pattern)

    @property
    def _first(self) -> _ExposureMethod:
        return self.prior if isinstance(self.prior, _ExposureMethod) else BornhuetterFerguson(self.prior)

    def prepare_prior(self, setting: Setting, develop: Developer) -> Prior:
        first = self._first.prepare_prior(setting, develop)

        def prior(found: Development, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            ultimates, degenerate = first(found, rng)
            for _ in range(self.iterations - 1):
                ultimates = found.latest + (1 - found.developed) * ultimates
            return ultimates, degenerate

        return prior
