"""The arguments that settle how a table is read."""

from __future__ import annotations

import difflib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import date
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.types import Numbers
from glmboot.errors import InputError
from glmboot.triangles.text import clean
from glmboot.triangles.timeline import grain_months

Grain: TypeAlias = Literal["year", "half", "quarter", "month"]
Zeros: TypeAlias = Literal["observed", "future"]
Absent: TypeAlias = Literal["unobserved", "zero"]
Dash: TypeAlias = Literal["blank", "zero"]
DecimalMark: TypeAlias = Literal[".", ","]
LossRatios: TypeAlias = bool | Literal["percent"]
Valuation: TypeAlias = int | str | date | pd.Period | np.datetime64
"""A calendar period's label, a year or a date."""
Exposure: TypeAlias = Numbers | Mapping[Any, float] | pd.DataFrame
"""One amount for each origin, in order or by label."""

_CHOICES = {
    "zeros": ("observed", "future"),
    "absent": ("unobserved", "zero"),
    "dash": ("blank", "zero"),
    "decimal": (".", ","),
}


def check_cumulative(cumulative: object) -> bool:
    if not isinstance(cumulative, bool | np.bool_):
        cause = f"cumulative={cumulative!r} is not valid."
        raise InputError(cause, remedy="Pass True for running totals, or False for increments.", argument="cumulative")
    return bool(cumulative)


def refuse_unknown(function: Callable[..., object], unknown: Mapping[str, NoReturn]) -> None:
    """A misspelt keyword is an `InputError` that gives the nearest one."""
    for name in unknown:
        known = [
            each.name for each in inspect.signature(function).parameters.values() if each.kind is each.KEYWORD_ONLY
        ]
        nearest = "".join(f"Did you mean {near}=? " for near in difflib.get_close_matches(name, known, 1))
        raise InputError(
            f"{name}= is not an option.", remedy=f"{nearest}The options are {', '.join(known)}.", argument=name
        )


@dataclass(frozen=True)
class Options:
    """Checked keywords, as `Triangle` documents them."""

    cumulative: bool
    origin_grain: str | None = None
    development_grain: str | None = None
    latest_fraction: float | None = None
    valuation: Any = None
    zeros: str | None = None
    absent: str | None = None
    dash: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    first_lag: int | None = None
    loss_ratios: bool | str | None = None
    first_origin: Any = None

    @classmethod
    def checked(cls, cumulative: object, **given: Any) -> Options:
        for name, value in given.items():
            if value is None:
                continue
            if name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif name.endswith("_grain"):
                grain_months(name, value)
            elif name == "first_lag" and check_count(name, value, 0) > 1:
                raise InputError(f"first_lag={value!r} is not valid.", remedy="Give 0 or 1.", argument=name)
            elif name == "loss_ratios" and not isinstance(value, bool) and str(value) != "percent":
                remedy = "Pass True for ratios such as 0.65 or 65%, 'percent' for 65, or False."
                raise InputError(f"loss_ratios={value!r} is not valid.", remedy=remedy, argument=name)
            elif name == "first_origin":
                given[name] = clean(value)
            elif name == "latest_fraction":
                check_number(name, value, 0, 1, ends="(]")
            elif name == "date_format" and not (isinstance(value, str) and re.search("%[yY]|^excel(_1904)?$", value)):
                cause = f"date_format={value!r} is not valid."
                raise InputError(cause, remedy="Give a layout with a year, such as '%d/%m/%Y'.", argument="date_format")
        if check_cumulative(cumulative) and given.get("absent") == "zero":
            cause = "absent='zero' is for increments: an absent running total is not zero."
            raise InputError(cause, remedy="Leave it out.", argument="absent")
        return cls(bool(cumulative), **given)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """The options among a function's arguments, checked."""
        return cls.checked(**{field.name: arguments.get(field.name) for field in fields(cls)})

    @property
    def origin_months(self) -> int | None:
        return grain_months("origin_grain", self.origin_grain) if self.origin_grain else None

    @property
    def development_months(self) -> int | None:
        return grain_months("development_grain", self.development_grain) if self.development_grain else None
