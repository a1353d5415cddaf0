"""Checks that tell amounts from ratios, and ratios from percentages."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot._core.types import ByLabel
from glmboot.errors import InputError

Timing: TypeAlias = ByLabel
"""One date in years, shares for the middle of each year, or shares by date."""

LARGEST_LOSS_RATIO = 10.0


def check_ratio(name: str, value: Any, high: float = LARGEST_LOSS_RATIO, *, low: float = 0, ends: str = "[]") -> float:
    try:
        return check_number(name, value, low, high, ends=ends)
    except InputError as error:
        if isinstance(value, Real) and high <= abs(float(value)) < math.inf:
            raise error.with_remedy(
                f"{error.remedy} It is a ratio, not a percentage or an amount: write 0.3 for 30%."
            ) from None
        raise


def check_amount(name: str, value: Any, beside: float) -> float:
    """An amount of money, which cannot be as small as a ratio when the amount ``beside`` it is large."""
    amount = check_number(name, value, 0)
    if 0 < amount <= LARGEST_LOSS_RATIO and beside > 1e4 * amount:
        raise InputError(
            f"{name}={amount:g} is an amount of money, and looks like a ratio beside {beside:,.0f}.",
            remedy="Give all amounts in one unit; stop_loss, corridor and loss_ratio_cap are the terms that take "
            "ratios.",
        )
    return amount


def finite_values(name: str, values: Any, least: int = 1) -> np.ndarray:
    """A read-only 1-D copy."""
    try:
        array: np.ndarray = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is a {type(values).__name__}.", remedy="Give a list or 1-D array of numbers."
        ) from None
    if array.ndim != 1 or len(array) < least:
        raise InputError(
            f"{name} has shape {array.shape}.", remedy=f"Give a list or 1-D array of at least {least} numbers."
        )
    if not np.isfinite(array).all():
        at = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{name}[{at}] is {array[at]}.", remedy="Give finite numbers only.")
    array.flags.writeable = False
    return array


def check_shares(name: str, shares: np.ndarray) -> np.ndarray:
    if abs(shares.sum() - 1) > 1e-6:
        raise InputError(
            f"{name} add up to {shares.sum():.7g}, not 1.",
            remedy="Give each one's own share: not a running total, and 0.3 for 30%.",
        )
    return shares / shares.sum()


def check_timing(name: str, timing: Any) -> tuple[np.ndarray, np.ndarray]:
    """Sorted years and their shares, from one date, shares by date, or shares paid in the middle of each year."""
    if isinstance(timing, pd.Series) and isinstance(timing.index, pd.RangeIndex) and timing.index.start == 0:
        raise InputError(
            f"The index of {name} may be years or only positions.", remedy="Give a list, or {years: share}."
        )
    if isinstance(timing, (Mapping, pd.Series)):
        points = list(timing.items())
    elif np.ndim(timing) == 0:
        points = [(timing, 1.0)]
    else:
        points = [(year + 0.5, share) for year, share in enumerate(timing)]
    checked = [(check_number(f"years in {name}", when, 0, 200), check_number(name, share)) for when, share in points]
    years, shares = np.reshape(sorted(checked), (-1, 2)).T
    return years, check_shares(f"The shares in {name}", shares)
