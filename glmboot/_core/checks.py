"""Checks on arguments, whose errors name the argument and the remedy."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import InputError


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not known.", remedy=f"Use one of {', '.join(map(repr, choices))}.")
    return value


def check_count(name: str, value: object, least: int = 1) -> int:
    whole = isinstance(value, Real) and not isinstance(value, bool)
    whole = whole and (isinstance(value, Integral) or float(value).is_integer())  # type: ignore[arg-type]
    if not whole or value < least:  # type: ignore[operator]
        raise InputError(f"{name}={value!r} is not valid.", remedy=f"Give a whole number of at least {least}.")
    return int(value)  # type: ignore[call-overload]


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> float:
    """A finite number in a range; ``ends`` says which ends belong to it, as in "[)"."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if (low < number or (ends[0] == "[" and low == number)) and (
            number < high or (ends[1] == "]" and number == high)
        ):
            return number
    shown = repr(value) if not getattr(value, "ndim", 0) else f"<{type(value).__name__}>"
    bounds = [f" {'at least' if ends[0] == '[' else 'above'} {low:g}"] if low > -math.inf else []
    bounds += [f" {'at most' if ends[1] == ']' else 'below'} {high:g}"] if high < math.inf else []
    raise InputError(f"{name}={shown} is not valid.", remedy=f"Give a finite number{' and'.join(bounds)}.")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name}={value!r} is not valid.", remedy="Give True or False.")
    return bool(value)


def position_of(label: Any, labels: pd.Index, argument: str) -> int:
    """Where a label stands; its printed form matches too, so that "2020Q1" finds a quarter."""
    for position, known in enumerate(labels):
        if str(known) == str(label) or (np.isscalar(label) and not isinstance(label, str) and known == label):
            return position
    cause = f"{argument}: {label!r} is not among the triangle's labels."
    raise InputError(cause, remedy=f"Use one of {listing(labels)}.", argument=argument)


def as_tuple(argument: str, values: Any, example: str) -> tuple[Any, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{argument} holds {values!r} where a list is needed.", remedy=f"Write it as {example}.")
    return tuple(values)
