"""Which squares are fit to test a model on, judged only by what was known at the valuation."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice
from glmboot._core.notes import listing
from glmboot._core.types import Label
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import FitError, InputError
from glmboot.models.means.independent import solve_means
from glmboot.models.means.means import Means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import Specification
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share
from glmboot.validation.cases import Case, Omission, Squares, as_squares, cut, line_of

_JUMP_IN_EXPOSURE = 5.0
_JUMP_IN_AMOUNTS = 0.5
_MATURE = 0.8


def _first_cell(triangle: Triangle, mask: np.ndarray) -> str:
    row, column = np.argwhere(mask)[0]
    return f"origin {triangle.origins[row]}, development {triangle.developments[column]}"


def _incomplete(known: Triangle) -> str | None:
    if known.exposure is not None and (lacking := known.exposure.to_numpy() <= 0).any():
        return f"Exposure is zero or negative in origin {listing(known.origins[lacking])}."
    if (gaps := (known.calendar_periods <= known.valuation_period) & ~known.observed).any():
        return f"The amount at {_first_cell(known, gaps)} is unknown."
    return None


def _not_positive(known: Triangle) -> str | None:
    if (low := known.cumulative_values <= 0).any():
        return f"The cumulative amount is zero or negative in {low.sum()} cells, first at {_first_cell(known, low)}."
    return None


@lru_cache(maxsize=1)
def _chain_ladder(known: Triangle) -> Means:
    """Two rules in a row ask for it."""
    return solve_means(known, Specification())


def _no_development(known: Triangle) -> str | None:
    try:
        phi, _ = ResidualSpace(_chain_ladder(known)).phi()
    except FitError as error:
        return str(error)
    return None if phi > 0 else "The chain ladder fits every amount exactly, so phi is 0."


def _no_reserve(known: Triangle) -> str | None:
    try:
        reserve = (_chain_ladder(known).square * future_share(known)).sum()
    except FitError as error:
        return str(error)
    return None if reserve > 0 else f"The chain-ladder reserve is {reserve:,.6g}. For incurred data use 'incurred'."


def _jump(known: Triangle) -> str | None:
    """A transfer shows as a leap in exposure, or in amounts at an age when the other origins have settled down."""
    with np.errstate(all="ignore"):
        if known.exposure is not None:
            steps = np.abs(np.diff(np.log(known.exposure.to_numpy())))
            if (leaps := np.isfinite(steps) & (steps > np.log(_JUMP_IN_EXPOSURE))).any():
                return f"Exposure changes more than fivefold into origin {listing(known.origins[1:][leaps])}."
        growth = pd.DataFrame(known.cumulative_values[:, 1:] / known.cumulative_values[:, :-1])
        growth = growth.where(np.isfinite(growth))
        mature = 1 / growth.median().fillna(1.0).to_numpy()[::-1].cumprod()[::-1] >= _MATURE
    leaps = np.pad(mature & (np.abs(growth.to_numpy() - 1) > _JUMP_IN_AMOUNTS), ((0, 0), (1, 0)))
    return f"A mature cumulative amount moves by over half at {_first_cell(known, leaps)}." if leaps.any() else None


RULES: Mapping[str, Callable[[Triangle], str | None]] = {
    "incomplete": _incomplete,
    "not_positive": _not_positive,
    "no_development": _no_development,
    "no_reserve": _no_reserve,
    "jump": _jump,
}
RuleName: TypeAlias = Literal["incomplete", "not_positive", "no_development", "no_reserve", "jump"]
Rules: TypeAlias = Literal["clean", "incurred", "strict"] | RuleName | Iterable[RuleName] | bool | None
PANELS = {"clean": tuple(RULES)[:4], "incurred": tuple(RULES)[:3], "strict": tuple(RULES)}


def rule_names(argument: str, rules: Any) -> tuple[str, ...]:
    if rules is None or isinstance(rules, bool):
        return PANELS["clean"] if rules else ()
    if isinstance(rules, str) or not isinstance(rules, Iterable):
        return PANELS.get(check_choice(argument, rules, (*PANELS, *RULES)), (str(rules),))
    return tuple(check_choice(argument, name, RULES) for name in rules)


def apply_rules(cases: Iterable[Case], names: Sequence[str]) -> tuple[list[Case], list[Omission]]:
    """The cases that pass, and the first rule that each other one breaks."""
    kept, omissions = [], []
    for case in cases:
        for name in names:
            if reason := RULES[name](case.known):
                omissions.append(Omission(case.key, case.valuation, name, reason))
                break
        else:
            kept.append(case)
    return kept, omissions


def omission_table(omissions: Iterable[Omission]) -> pd.DataFrame:
    rows = [(each.key, line_of(each.key), each.valuation, each.rule, each.reason) for each in omissions]
    return pd.DataFrame(rows, columns=["triangle", "line", "valuation", "rule", "reason"])


class Screening(Displayed, Exported, Mapping[Hashable, Triangle]):
    """The squares that passed ``screen_squares``, by key. ``left_out`` lists the others."""

    def __init__(self, kept: Mapping[Hashable, Triangle], omissions: Sequence[Omission], rules: Sequence[str]) -> None:
        self._kept, self._omissions, self._rules = dict(kept), tuple(omissions), tuple(rules)

    def __len__(self) -> int:
        return len(self._kept)

    def __iter__(self) -> Iterator[Hashable]:
        yield from self._kept

    def __getitem__(self, key: Hashable) -> Triangle:
        return self._kept[key]

    @property
    def left_out(self) -> pd.DataFrame:
        """One row for each square left out, with the first rule that it breaks and the reason."""
        return omission_table(self._omissions)

    def to_frame(self) -> pd.DataFrame:
        """The same table as ``left_out``."""
        return self.left_out

    def _summary(self) -> Summary:
        verdicts = [(line_of(key), "kept") for key in self] + [(line_of(o.key), o.rule) for o in self._omissions]
        frame = pd.DataFrame(verdicts, columns=["line", "verdict"]).astype(str)
        counts = pd.crosstab(frame["line"], frame["verdict"]).reindex(columns=frame["verdict"].unique())
        facts = {"rules": ", ".join(self._rules), "kept": len(self), "left out": len(self._omissions)}
        return Summary("Screening", facts, {"": counts}, ["left_out gives each triangle's reason."])


def screen_squares(
    squares: Squares, rules: Rules = "clean", *, valuation: Label = None, window: int | None = None
) -> Screening:
    """Sort squares into those fit for a back-test and the rest, by what was known at the valuation alone.

    Parameters
    ----------
    squares : Triangle, or a list or dict of them
    rules : {"clean", "incurred", "strict"} or list of str
        The rules are "incomplete" (an origin without positive exposure, or an unknown amount), "not_positive" (a
        cumulative amount), "no_development" (no chain ladder, or phi of 0), "no_reserve" (the chain ladder's is not
        positive) and "jump" (a sign of a portfolio transfer). "clean" is the first four, "incurred" the first three
        and "strict" all five.
    valuation : calendar label, optional
        By default the end of the last origin period.
    window : int, optional
        Judge only this many of the latest origins, as in ``backtest``.

    Returns
    -------
    Screening
        A mapping of the squares kept, whole, with the table ``left_out``.

    Examples
    --------
    >>> import glmboot as gb
    >>> panel = gb.screen_squares(gb.datasets.schedule_p("medical_malpractice"))
    >>> len(panel), len(panel.left_out)
    (12, 22)
    """
    names, (found, keyed) = rule_names("rules", rules), as_squares(squares)
    if np.ndim(np.array(valuation, dtype=object)):
        cause = "valuation holds several dates, and a square may pass at only some."
        raise InputError(cause, remedy="Screen one at a time.", argument="valuation")
    cases, uncut = cut(found, keyed, valuation, None, window)
    if not cases:
        raise InputError(f"No square can be cut there. {uncut[0].reason}", remedy="Check valuation and window.")
    kept, omissions = apply_rules(cases, names)
    return Screening({case.key: found[case.key] for case in kept}, [*uncut, *omissions], names)
