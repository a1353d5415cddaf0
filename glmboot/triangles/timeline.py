"""Where a triangle's rows and columns lie in time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmboot.errors import InputError
from glmboot.triangles.dates import parse_dates
from glmboot.triangles.text import clean, shown

MOST_PERIODS = 400
GRAINS = {"year": 12, "half": 6, "quarter": 3, "month": 1}
GRAIN_NAMES = {months: name for name, months in GRAINS.items()}
_GRAIN_ALIASES = {"y": 12, "annual": 12, "yearly": 12, "h": 6, "s": 6, "q": 3, "quarterly": 3, "m": 1, "monthly": 1}


def grain_months(name: str, grain: object) -> int:
    months = {**GRAINS, **_GRAIN_ALIASES}.get(grain.lower()) if isinstance(grain, str) else None
    if months is None:
        cause = f"{name}={grain!r} is not known."
        raise InputError(cause, remedy=f"Use one of {', '.join(map(repr, GRAINS))}.", argument=name)
    return months


def coarsest_grain(months: Iterable[int]) -> int:
    """The longest grain that divides all these distances."""
    common = math.gcd(*months)
    return next(grain for grain in GRAINS.values() if common % grain == 0)


def check_size(side: str, periods: int, first: object = None, last: object = None) -> None:
    if periods > MOST_PERIODS:
        extent = "" if first is None else f", from {shown(first)} to {shown(last)}"
        cause = f"The triangle spans {periods:,} {side} periods{extent}, and the limit is {MOST_PERIODS}."
        raise InputError(cause, remedy="Check the labels, or sum the amounts to a coarser grain.")


def frozen(values: np.ndarray) -> np.ndarray:
    """A copy that cannot be made writeable again, since its memory is a bytes object."""
    return np.frombuffer(values.tobytes(), dtype=values.dtype).reshape(values.shape)


def period_labels(starts: Iterable[int], months: int, *, by_end: bool = False) -> tuple[Any, ...]:
    """2019, '2019H1' or a pandas Period; for a period off the calendar's own, its first or last day."""

    def label(start: int) -> Any:
        year, month = divmod(start, 12)
        if start % months:
            year, month = divmod(start + months * by_end, 12)
            return pd.Timestamp(year, month + 1, 1) - pd.Timedelta(days=int(by_end))
        if months >= 6:
            return year if months == 12 else f"{year}H{month // 6 + 1}"
        return pd.Period(ordinal=(start - 1970 * 12) // months, freq="Q" if months == 3 else "M")

    return tuple(label(int(start)) for start in starts)


@dataclass(frozen=True)
class Timeline:
    """Labels and periods, shared by every triangle of the same layout.

    Attributes
    ----------
    origins, developments : tuple
        Labels.
    origin_periods, development_periods : tuple of int
        Distances from the first, in development periods.
    ratio : int
        Development periods in an origin period.
    step : int or None
        Months in a development period.
    start : int or None
        The month in which the first origin starts, counted from January of year 0.
    first_age : float
        Development periods from an origin's start to the end of the first column.
    first_number : int
        The first origin's number, which labels calendar periods when there are no dates.
    """

    origins: tuple[Any, ...]
    developments: tuple[Any, ...]
    origin_periods: tuple[int, ...]
    development_periods: tuple[int, ...]
    ratio: int = 1
    step: int | None = None
    start: int | None = None
    first_age: float = 1.0
    first_number: int = 1

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached arrays would come back writeable.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def calendar(self) -> np.ndarray:
        return frozen(np.add.outer(self.origin_periods, self.development_periods))

    @cached_property
    def origin_index(self) -> pd.Index:
        return pd.Index(list(self.origins), name="origin")

    @cached_property
    def development_index(self) -> pd.Index:
        return pd.Index(list(self.developments), name="development")

    @property
    def _first_end(self) -> int | None:
        """The month count at which calendar period 0 ends."""
        return None if self.start is None or self.step is None else self.start + round(self.first_age * self.step)

    @property
    def _first_label(self) -> int:
        return (self.first_number - 1) * self.ratio + math.ceil(self.first_age)

    def moment(self, period: int) -> int:
        """When a calendar period ends: in months from year 0 if the origins have dates, and otherwise its number."""
        end, step = self._first_end, self.step
        return self._first_label + period if end is None or step is None else end + period * step

    def calendar_labels(self, periods: Iterable[int]) -> tuple[Any, ...]:
        if self.start is None or self.step is None:
            return tuple(self.moment(int(period)) for period in periods)
        return period_labels((self.moment(period - 1) for period in periods), self.step, by_end=True)

    def name(self, period: int) -> str:
        """A calendar period's label, for a message."""
        return clean(self.calendar_labels([period])[0])

    def locate(
        self, valuation: object, date_format: str | None = None, argument: str = "valuation"
    ) -> tuple[float, float]:
        """When a label, year or date begins and ends, on a scale where calendar period p ends at p."""
        end, step = self._first_end, self.step
        if end is not None and step is not None:
            if span := parse_dates([valuation], date_format=date_format)[0]:
                return ((span.start if span.months else span.end) - end) / step, (span.end - end) / step
        elif clean(valuation).removeprefix("-").isdecimal():
            period = int(clean(valuation)) - self._first_label
            return period - 1, period
        elif clean(valuation) in (names := [clean(origin) for origin in self.origins]):
            before = self.origin_periods[names.index(clean(valuation))] - math.ceil(self.first_age)
            return before, before + self.ratio
        example = self.name(self.origin_periods[-1])
        others = ": its origins have no dates" if end is None else ", a year or a date"
        raise InputError(
            f"{argument}={valuation!r} is not a calendar period of this triangle.",
            remedy=f"Give a label such as {shown(example)}{others}.",
            argument=argument,
        )

    def latest(self, values: np.ndarray) -> int:
        """The last calendar period in which any of these amounts is known."""
        return int(self.calendar[~np.isnan(values)].max())

    def select(self, rows: np.ndarray, columns: np.ndarray) -> Timeline:
        """The rows and columns at these positions, with periods counted from the first of them."""
        down, along = self.origin_periods[rows[0]], self.development_periods[columns[0]]
        return replace(
            self,
            origins=tuple(self.origins[row] for row in rows),
            developments=tuple(self.developments[column] for column in columns),
            origin_periods=tuple(self.origin_periods[row] - down for row in rows),
            development_periods=tuple(self.development_periods[column] - along for column in columns),
            start=None if self.start is None or self.step is None else self.start + down * self.step,
            first_age=self.first_age + along,
            first_number=self.first_number + (down // self.ratio if self.start is None else 0),
        )

    def cells(self, mask: np.ndarray) -> list[str]:
        """The masked cells, named for a message."""
        return [f"({clean(self.origins[row])}, {self.developments[column]})" for row, column in np.argwhere(mask)]
