"""The treaty terms that have several parts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from glmboot._core.checks import check_number
from glmboot._core.types import Numbers
from glmboot.errors import InputError
from glmboot.reinsurance.checks import check_ratio

Parts: TypeAlias = Sequence[float] | Mapping[str, float]
"""The arguments of a clause, in order or by name."""


def layer(amounts: np.ndarray, attachment: Any, limit: Any) -> np.ndarray:
    """The part above the attachment, up to the limit. With no attachment, a negative amount passes through."""
    return np.clip(amounts - attachment, np.where(attachment > 0, 0.0, -np.inf), limit)


def _check_order(clause: object, low: str, high: str) -> None:
    if getattr(clause, low) > getattr(clause, high):
        raise InputError(f"{clause!r} has its {high} below its {low}.", remedy="Give the two ends, not a width.")


@dataclass(frozen=True)
class StopLoss:
    """Cover between two loss ratios, both to the subject premium. ``StopLoss(0.8, 1.1)`` is 30% in excess of 80%.

    Parameters
    ----------
    attachment, exhaustion : float
        Where the cover starts and ends. By default it has no end.
    """

    attachment: float
    exhaustion: float = math.inf

    def __post_init__(self) -> None:
        check_ratio("stop_loss.attachment", self.attachment)
        if self.exhaustion != math.inf:
            check_ratio("stop_loss.exhaustion", self.exhaustion)
        _check_order(self, "attachment", "exhaustion")


@dataclass(frozen=True)
class Corridor:
    """The cedent keeps the share ``retained`` of the losses between two loss ratios, both to the ceded premium.

    Parameters
    ----------
    start, end : float
        The two loss ratios.
    retained : float
        The cedent's share of the losses between them.
    """

    start: float
    end: float
    retained: float = 1.0

    def __post_init__(self) -> None:
        check_ratio("corridor.start", self.start)
        check_ratio("corridor.end", self.end)
        check_ratio("corridor.retained", self.retained, 1)
        _check_order(self, "start", "end")


@dataclass(frozen=True)
class SlidingScale:
    """A commission rate that follows the ceded loss ratio: linear between the points, and flat beyond them.

    Parameters
    ----------
    points : dict
        ``{ceded loss ratio: commission rate}``.
    provisional : float
        The rate that is paid with the premium, and adjusted later.

    Examples
    --------
    >>> round(float(SlidingScale({0.6: 0.35, 0.8: 0.25}, provisional=0.3).rate(0.64)), 4)
    0.33
    """

    points: Mapping[float, float] | Sequence[tuple[float, float]]
    provisional: float

    def __post_init__(self) -> None:
        try:
            pairs = dict(self.points).items()
        except (TypeError, ValueError):
            pairs = {}.items()
        points = sorted(
            (check_ratio("a loss ratio of the scale", ratio), check_ratio("a commission of the scale", rate, 1))
            for ratio, rate in pairs
        )
        if len(points) < 2 or (np.diff([rate for _, rate in points]) > 0).any():
            raise InputError(
                f"points={self.points!r} is not a sliding scale.",
                remedy="Give two or more of {loss ratio: commission}, with the commission falling as the loss "
                "ratio rises.",
            )
        check_ratio("commission.provisional", self.provisional, 1, ends="[)")
        object.__setattr__(self, "points", tuple(points))

    def rate(self, loss_ratio: float | Numbers) -> np.ndarray:
        """The final commission rate.

        Parameters
        ----------
        loss_ratio : float or array
            Ceded loss over ceded premium.
        """
        ratios, rates = zip(*dict(self.points).items(), strict=True)
        return np.interp(loss_ratio, ratios, rates)


@dataclass(frozen=True)
class Swing:
    """A final premium of ``margin + loading * ceded loss``, kept between two amounts.

    Parameters
    ----------
    minimum, maximum : float
        The bounds on the final premium.
    loading : float
        The factor on the ceded loss.
    margin : float
        An amount.
    """

    minimum: float
    maximum: float
    loading: float = 1.0
    margin: float = 0.0

    def __post_init__(self) -> None:
        check_number("swing.minimum", self.minimum, 0, ends="(]")
        check_number("swing.maximum", self.maximum, 0)
        check_number("swing.margin", self.margin, 0)
        check_ratio("swing.loading", self.loading, ends="(]")
        _check_order(self, "minimum", "maximum")

    def premium(self, ceded: np.ndarray) -> np.ndarray:
        """The final premium.

        Parameters
        ----------
        ceded : ndarray
            Ceded losses.
        """
        return np.clip(self.margin + self.loading * ceded, self.minimum, self.maximum)


@dataclass(frozen=True)
class ProfitCommission:
    """The cedent gets ``rate * max(premium * (1 - expense_margin) - commission - ceded loss, 0)``.

    Parameters
    ----------
    rate : float
        The cedent's share of the reinsurer's profit.
    expense_margin : float
        The reinsurer's allowance for its own expenses, as a ratio to all the premium that it receives.

    Examples
    --------
    >>> import glmboot as gb
    >>> gb.Treaty(100, profit_commission=ProfitCommission(0.2, 0.1)).apply([40, 95])["commission"].tolist()
    [10.0, 0.0]
    """

    rate: float
    expense_margin: float = 0.0

    def __post_init__(self) -> None:
        check_ratio("profit_commission.rate", self.rate, 1)
        check_ratio("profit_commission.expense_margin", self.expense_margin, 1)


def as_clause(name: str, value: Any, kind: type) -> Any:
    """A clause from itself, or from its arguments as a tuple or dict."""
    if value is None or isinstance(value, kind):
        return value
    try:
        return kind(**value) if isinstance(value, Mapping) else kind(*value)
    except TypeError:
        parts = ", ".join(kind.__annotations__)
        raise InputError(f"{name}={value!r} is not valid.", remedy=f"Give a tuple or dict of ({parts}).") from None
