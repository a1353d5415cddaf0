"""The reserving methods that a claim-level bootstrap applies: estimators, GLM formulas and functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from glmboot._core.checks import as_tuple
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError
from glmboot.estimators import ChainLadder, Estimator, Refit, Setting, as_estimator
from glmboot.estimators.base import point_estimate
from glmboot.estimators.composite import Function
from glmboot.models.means.independent import Means, solve_means
from glmboot.models.means.specification import Specification
from glmboot.triangles import Triangle

MethodLike: TypeAlias = str | Estimator | Callable[[Triangle], Any]
Methods: TypeAlias = Sequence[MethodLike] | Mapping[Any, MethodLike] | None

NAMED_FORMULAS = {"chain_ladder": "origin + development", "constant_inflation": "trend(origin) + development"}


class PreparedMethod:
    """An estimator or a formula, prepared for triangles like this one.

    ``covered`` is the part of each origin period that the data holds. It stands in for exposure where a formula
    has no level for each origin, since such a formula would take a short origin for a whole one. ``earned`` is
    that of ``Histories``, and gives ``owed``: the part of each future cell that is for accidents up to the valuation.
    """

    estimator: Estimator

    def __init__(self, given: Any, triangle: Triangle, covered: np.ndarray, earned: np.ndarray | None = None) -> None:
        if isinstance(given, str):
            specification = Specification(NAMED_FORMULAS.get(given, given))
            if triangle.exposure is None and (covered < 1).any():
                triangle = triangle.with_exposure(covered)
            means = _formula_means(triangle, specification)
            self.estimator = ChainLadder() if means.chain_ladder else Refit()
            notes: list[GlmbootWarning] = []
        else:
            self.estimator = as_estimator(given)
            means, notes = _layout_means(triangle, isinstance(self.estimator, Function))
        self.name = name_of(given)
        self.setting = Setting(means, self.estimator.tail_periods(triangle))
        self.setting.notes += notes
        if not len(self.setting.future):
            cause = "All claims lie in one period, so nothing shows how they develop."
            raise InputError(cause, remedy="Use a finer grain.")
        future, self.owed = self.setting.future, np.ones((len(self.setting.future), 1))
        if earned is not None:
            last = future.row == triangle.shape[0] - 1
            self.owed[last, 0] = earned[np.minimum(future.column[last], len(earned) - 1)]
        self._whole = self.estimator.prepare(self.setting)
        self.point = point_estimate(self.project, self.setting.actual)

    def project(self, amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
        means, degenerate = self._whole(amounts, rng)
        return means * self.owed, degenerate


def _formula_means(triangle: Triangle, specification: Specification) -> Means:
    try:
        return solve_means(triangle, specification)
    except InputError as error:
        if error.argument != "formula":
            raise
        named = " and ".join(map(repr, NAMED_FORMULAS))
        raise error.with_remedy(f"{error.remedy} The named methods are {named}.".lstrip()) from None


def _layout_means(triangle: Triangle, own_method: bool) -> tuple[Means, list[GlmbootWarning]]:
    """The chain ladder's means. A user's function needs them only for timing, and may work where they do not exist."""
    try:
        return solve_means(triangle, Specification()), []
    except FitError:
        if not own_method:
            raise
    note = AssumptionWarning(
        "The triangle has no chain ladder, so any reserves by origin that the function gives are paid out on each "
        "development period's average amount. Return a Triangle that fills the square to set the timing yourself."
    )
    return solve_means(triangle, Specification("development", offset=False)), [note]


def name_of(given: Any) -> str:
    return given if isinstance(given, str) else repr(as_estimator(given))


def by_name(estimators: Any) -> dict[str, Any]:
    """A dict, a list or None (the two named formulas) as a dict."""
    if isinstance(estimators, Mapping):
        listed, named = list(estimators), {str(name): given for name, given in estimators.items()}
    else:
        example = "['chain_ladder', CapeCod()]"
        listed = list(NAMED_FORMULAS if estimators is None else as_tuple("estimators", estimators, example))
        named = {name_of(given): given for given in listed}
    if not named or len(named) < len(listed):
        raise InputError("estimators is empty, or two have the same name.", remedy="Give a dict with a name for each.")
    return named


@dataclass(eq=False)
class Stack:
    """Arrays whose last axis is the draws."""

    values: np.ndarray

    def replace_draws(self, positions: np.ndarray, fresh: Stack, chosen: np.ndarray) -> None:
        self.values[..., positions] = fresh.values[..., chosen]


def project_all(
    methods: Sequence[PreparedMethod], past: np.ndarray, rngs: Sequence[np.random.Generator], *carried: np.ndarray
) -> tuple[list[Stack], np.ndarray]:
    """The carried arrays and then each method's future means, and a mask of the triangles that any cannot project."""
    means, degenerate = zip(*(each.project(past, rng) for each, rng in zip(methods, rngs, strict=True)), strict=True)
    unsound = np.any([*degenerate, *(~np.isfinite(each.sum(axis=0)) for each in means)], axis=0)
    return [Stack(values) for values in (*carried, *means)], unsound


def side_generators(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """A generator for each method, all alike, so that no method's own randomness moves another's draws."""
    seed = int(rng.integers(2**63))
    return [np.random.Generator(np.random.SFC64(seed)) for _ in range(count)]
