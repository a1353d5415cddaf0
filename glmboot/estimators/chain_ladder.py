"""The chain ladder, and the choices by which it averages link ratios."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.notes import issue
from glmboot._core.types import Label, Numbers
from glmboot.errors import InputError
from glmboot.estimators.arguments import by_factor, dropped_links, frozen_each, frozen_pairs, frozen_values
from glmboot.estimators.base import Estimator, Projector
from glmboot.estimators.development import Choice, Developer
from glmboot.estimators.setting import Setting
from glmboot.estimators.tail import Tail
from glmboot.models import Fit
from glmboot.triangles import Triangle

Average: TypeAlias = Literal["volume", "simple"]
CountByPeriod: TypeAlias = int | Sequence[int | None] | Mapping[Any, int | None] | None


def _count(least: int) -> Any:
    """True counts as 1, as other reserving packages take it."""
    return lambda name, value: value if value is None else check_count(name, 1 if value is True else value, least)


@dataclass(frozen=True, repr=False)
class ChainLadder(Estimator):
    r"""The chain ladder: each origin's latest amount, times the development factors ahead of it.

    By default a factor is the volume-weighted average of its link ratios, :math:`f_k = \sum_i C_{i,k+1} / \sum_i
    C_{ik}`. ``latest``, ``average``, ``drop_high`` and ``drop_low`` take one value for all factors, a list with one
    for each, or a dict by the development period that a factor starts from.

    Parameters
    ----------
    latest : int, list or dict, optional
        Average only the link ratios of the latest n diagonals.
    recency : float
        The weight of each link ratio relative to the next newer one, above 0 and at most 1.
    factors : dict or list, optional
        Selected factors, by the development period that they start from, or all of them in order. They are taken
        as known, and so add no estimation error.
    tail : float or Tail, optional
        Development after the last period.
    average : {"volume", "simple"}, list or dict
        Weight each ratio by the amount that it starts from, or weight them equally.
    drop : list of (origin, development), optional
        Link ratios to leave out of the average, each named by the period that it starts from. The origin is still
        projected from its latest amount.
    drop_high, drop_low : int, list or dict
        Then leave out this many of the highest and the lowest ratios, wherever that leaves at least one.

    Examples
    --------
    >>> import glmboot as gb
    >>> raa = gb.datasets.load("raa")
    >>> round(gb.ChainLadder().estimate(raa).sum())
    52135
    >>> gb.ChainLadder(drop=[(1982, 1)], latest={2: 5}).development_factors(raa).round(3).tolist()[:2]
    [2.817, 1.748]
    """

    latest: CountByPeriod = None
    recency: float = 1.0
    factors: Numbers | Mapping[Any, float] | None = None
    tail: float | Tail | None = None
    average: Average | Sequence[Average] | Mapping[Any, Average] = "volume"
    drop: Iterable[tuple[Label, Label]] = ()
    drop_high: CountByPeriod = 0
    drop_low: CountByPeriod = 0

    def __post_init__(self) -> None:
        check_number("recency", self.recency, 0, 1, ends="(]")
        checked = {
            "latest": frozen_each("latest", self.latest, _count(1)),
            "factors": None if self.factors is None else frozen_values("factors", self.factors, ends="(]"),
            "tail": self.tail if self.tail is None or isinstance(self.tail, Tail) else Tail(self.tail),
            "average": frozen_each(
                "average", self.average, lambda name, each: check_choice(name, each, get_args(Average))
            ),
            "drop": frozen_pairs("drop", () if self.drop is None else self.drop),
            "drop_high": frozen_each("drop_high", 0 if self.drop_high is False else self.drop_high, _count(0)),
            "drop_low": frozen_each("drop_low", 0 if self.drop_low is False else self.drop_low, _count(0)),
        }
        if isinstance(checked["factors"], float):
            cause = "factors is one number, and each development period needs its own."
            raise InputError(cause, remedy="Give a list, or a dict by period.", argument="factors")
        vars(self).update(checked)

    @property
    def tail_model(self) -> Tail | None:
        """:meta private:"""
        return self.tail if isinstance(self.tail, Tail) else None

    def choices(self, triangle: Triangle) -> list[Choice]:
        """:meta private:"""
        names = ("factors", "latest", "average", "drop_high", "drop_low")
        columns = [by_factor(name, getattr(self, name), triangle) for name in names]
        return [
            Choice(selected, dropped, latest, self.recency, average == "simple", high or 0, low or 0)
            for dropped, selected, latest, average, high, low in zip(
                dropped_links(self.drop, triangle).T, *columns, strict=True
            )
        ]

    def tail_periods(self, triangle: Triangle) -> int:
        return 0 if self.tail_model is None else self.tail_model.n_periods(triangle)

    def development_factors(self, data: Triangle | Fit) -> pd.Series:
        """The age-to-age factors, by the development period that they start from. Any tail is the last.

        Parameters
        ----------
        data : Triangle or Fit
            A fit brings its exclusions.
        """
        setting = Setting(data)
        factors = Developer(replace(self, tail=None), setting).actual_factors()
        if self.tail_model is not None:
            factors = np.append(factors, self.tail_model.value(setting.triangle, factors, setting.notes))
        issue(setting.notes)
        return pd.Series(factors, setting.triangle.developments[: len(factors)], name="factor")

    def prepare(self, setting: Setting) -> Projector:
        return ChainLadderProjector(self, setting)


class ChainLadderProjector:
    """The chain ladder's ``Projector``, whose means are each origin's ultimate times a pattern."""

    def __init__(self, method: ChainLadder, setting: Setting) -> None:
        self.setting, self._develop = setting, Developer(method, setting)

    def factored(self, amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, ...]:
        """The ultimates by origin, the pattern by column, and a mask of the degenerate triangles."""
        found = self._develop(amounts, rng)
        ultimates = found.latest / found.developed
        np.putmask(ultimates, found.latest == 0, 0.0)
        return ultimates, found.pattern, found.degenerate

    def __call__(self, amounts: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
        ultimates, pattern, degenerate = self.factored(amounts, rng)
        return self.setting.spread(ultimates, pattern), degenerate
