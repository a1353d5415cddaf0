"""Estimators made of something else: the fit's own equations, a user's function, or other estimators."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import as_tuple
from glmboot._core.notes import listing
from glmboot._core.quiet import quietly
from glmboot._core.types import ByLabel
from glmboot.errors import FitError, InputError
from glmboot.estimators.arguments import for_each_origin, frozen_values
from glmboot.estimators.base import Estimator, Projector
from glmboot.estimators.chain_ladder import ChainLadder
from glmboot.estimators.development import Developer
from glmboot.estimators.setting import Setting
from glmboot.triangles import Triangle

EstimatorLike: TypeAlias = Estimator | Callable[[Triangle], ByLabel | Triangle]
"""An estimator, or a function from a triangle to reserves by origin or to a triangle that fills the square."""


@dataclass(frozen=True, repr=False)
class Refit(Estimator):
    """Solve the fit's own equations for every triangle: its formula, its power and, held fixed, its correlation.

    Examples
    --------
    >>> import glmboot as gb
    >>> fit = gb.fit_glm(gb.datasets.load("taylor_ashe"), power=2)
    >>> round(gb.Refit().estimate(fit).sum())
    18085772
    """

    solves_gee = True

    def prepare(self, setting: Setting) -> Projector:
        n_developments, future = setting.triangle.shape[1], setting.future
        in_square = future.row * n_developments + np.minimum(future.column, n_developments - 1)
        share = (setting.future_share * (future.column < n_developments))[:, None]
        in_past = setting.past.row * n_developments + setting.past.column
        # A level for each origin is in effect divided by the same sums as the chain ladder's.
        develop = Developer(ChainLadder(), setting) if setting.means.has_origin_levels else None

        def project(amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            means, degenerate = setting.refit(amounts)
            if develop is not None:
                degenerate |= develop.of_complete(means[in_past], None).degenerate
            return means[in_square] * share, degenerate

        return project


class OneStepGEE(Estimator):
    """The chain ladder after one linear step toward the GEE, whose smaller estimation error it thereby has."""

    def __repr__(self) -> str:
        return "chain ladder, after one GEE step"

    def prepare(self, setting: Setting) -> Projector:
        project = ChainLadder().prepare(setting)
        return lambda amounts, rng: project(setting.toward_gee(amounts), rng)


@dataclass(frozen=True, repr=False)
class Function(Estimator):
    """A user's function from a triangle to reserves by origin, or to a Triangle that fills the whole square."""

    function: Callable[[Triangle], Any]
    thread_safe = False

    def __repr__(self) -> str:
        return f"function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def prepare(self, setting: Setting) -> Projector:
        future, triangle = setting.future, setting.triangle
        inside = future.column < triangle.shape[1]
        partial = (setting.past.calendar == triangle.valuation_period) & (triangle.latest_fraction < 1)
        timing = np.zeros(len(future))
        if setting.has_fit:
            timing[inside] = np.abs(future[inside].pick(setting.means.square)) * setting.future_share[inside]
        timing[np.bincount(future.row, timing)[future.row] == 0] = 1.0
        timing /= np.bincount(future.row, timing)[future.row]

        def future_means(result: Any) -> np.ndarray:
            if isinstance(result, Triangle) and result.shape == triangle.shape and result.past.all():
                means = np.zeros(len(future))
                means[inside] = future[inside].pick(result.incremental_values) * setting.future_share[inside]
                return means
            if not isinstance(result, (Mapping, pd.Series, np.ndarray, list, tuple, Real)):
                raise InputError(
                    f"The {self!r} returned a {type(result).__name__}.",
                    remedy="Return reserves by origin, or a Triangle that fills the whole square.",
                )
            reserves = for_each_origin(
                f"The result of the {self!r}", np.atleast_1d(result) if np.isscalar(result) else result, triangle
            )[:, 0]
            finished = np.bincount(future.row, minlength=len(reserves)) == 0
            if (stray := finished & (np.abs(reserves) > 1e-9 * np.abs(reserves).sum())).any():
                raise InputError(
                    f"The {self!r} gives a reserve for origin {listing(triangle.origins[stray])}, which has no future "
                    "cell.",
                    remedy="Return reserves, not ultimates; a tail needs ChainLadder(tail=...).",
                )
            setting.fixed_timing = True
            return reserves[future.row] * timing

        def project(amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            completed, degenerate = setting.complete(amounts)
            completed = np.where(partial[:, None], amounts, completed)
            means = np.full((len(future), amounts.shape[1]), np.nan)
            for draw in np.flatnonzero(~degenerate):
                try:
                    with quietly():
                        result = self.function(setting.as_triangle(completed[:, draw]))
                except FitError:
                    if rng is None and amounts.shape[1] == 1:
                        raise
                else:
                    means[:, draw] = future_means(result)
            return means, degenerate

        return project


@dataclass(frozen=True, repr=False)
class Blend(Estimator):
    """A weighted mean of estimators, applied to the same triangle.

    Parameters
    ----------
    estimators : list
        Estimators, or functions from a triangle to reserves by origin.
    weights : list
        One entry for each estimator: a number, or values by origin. Each origin's weights must add up to 1.

    Examples
    --------
    >>> import glmboot as gb
    >>> blend = gb.Blend([gb.ChainLadder(), gb.ChainLadder(latest=3)], [0.5, 0.5])
    >>> round(blend.estimate(gb.datasets.load("raa")).sum())
    54013
    """

    estimators: Sequence[EstimatorLike]
    weights: Sequence[ByLabel]

    def __post_init__(self) -> None:
        estimators = tuple(map(as_estimator, as_tuple("estimators", self.estimators, "[ChainLadder(), CapeCod()]")))
        weights = tuple(frozen_values("weights", each) for each in as_tuple("weights", self.weights, "[0.5, 0.5]"))
        if not estimators or len(weights) != len(estimators):
            cause = f"There are {len(weights)} weights for {len(estimators)} estimators."
            raise InputError(cause, remedy="Give one for each.", argument="weights")
        vars(self).update(estimators=estimators, weights=weights)
        vars(self)["solves_gee"] = any(each.solves_gee for each in estimators)
        vars(self)["thread_safe"] = all(each.thread_safe for each in estimators)

    def tail_periods(self, triangle: Triangle) -> int:
        return max(as_estimator(each).tail_periods(triangle) for each in self.estimators)

    def without_systemic(self) -> Estimator:
        plain = [as_estimator(each).without_systemic() for each in self.estimators]
        return self if all(a is b for a, b in zip(plain, self.estimators, strict=True)) else Blend(plain, self.weights)

    def prepare(self, setting: Setting) -> Projector:
        weights = np.array([for_each_origin("weights", each, setting.triangle) for each in self.weights])
        if (wrong := np.abs(weights.sum(axis=0)[:, 0] - 1) > 1e-9).any():
            cause = f"The weights of origin {listing(setting.triangle.origins[wrong])} must add up to 1."
            raise InputError(cause, remedy="Divide each by their total.", argument="weights")
        parts = [as_estimator(each).prepare(setting) for each in self.estimators]

        def project(amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
            means, degenerate = zip(*(part(amounts, rng) for part in parts), strict=True)
            return (weights[:, setting.future.row] * means).sum(axis=0), np.any(degenerate, axis=0)

        return project


def as_estimator(estimator: EstimatorLike) -> Estimator:
    if isinstance(estimator, Estimator):
        return estimator
    if callable(estimator) and not isinstance(estimator, type):
        return Function(estimator)
    raise InputError(
        f"estimator={estimator!r} is not valid.",
        remedy="Give one such as ChainLadder(), CapeCod() or Refit(), with its brackets, or a function from a triangle "
        "to reserves by origin.",
    )
