"""Columns of dates in a table of claims, and the valuation date."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmboot._core.notes import led_by
from glmboot.errors import InputError
from glmboot.triangles.dates import Span, parse_dates, settle_parts
from glmboot.triangles.text import is_blank, shown

Where = Callable[[int], str]

MONTHS_BEFORE_1970 = 1970 * 12
_ISO = re.compile(r"((1[89]|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2})?")
_DATES_BESIDE = 200
_EARLIEST, _LATEST = np.datetime64("1800-01-01"), np.datetime64("2199-12-31")


class Dates(NamedTuple):
    """The first and last day that each cell covers, NaT where it is blank, and the months in a cell: 0 for days."""

    first: np.ndarray
    last: np.ndarray
    months: int = 0


def month_of(days: Any) -> np.ndarray:
    """Months from January of year 0."""
    return np.asarray(days).astype("datetime64[M]").astype(np.int64) + MONTHS_BEFORE_1970


def first_day(months: Any) -> np.ndarray:
    return (np.asarray(months, dtype=np.int64) - MONTHS_BEFORE_1970).astype("datetime64[M]").astype("datetime64[D]")


def end_of_day(day: np.datetime64) -> float:
    """The moment at which the day ends, in months from the start of year 0."""
    month = int(month_of(day))
    return Span(month, 0, int((day - first_day(month)).astype(int)) + 1).end


def _days(spans: Sequence[Span]) -> tuple[np.ndarray, np.ndarray]:
    start, months, day = np.array(spans, dtype=np.int64).reshape(-1, 3).T
    first = first_day(start) + np.maximum(day - 1, 0)
    return first, np.where(months > 0, first_day(start + months) - 1, first)


def read_day(name: str, value: Any, date_format: str | None, *, last: bool) -> np.datetime64:
    """An argument's day. A year, quarter or month stands for its last or its first."""
    if isinstance(value, np.datetime64) and np.datetime_data(value.dtype)[0] in "YM":
        value, date_format = str(value), None
    try:
        span = None if is_blank(value) else parse_dates([value], date_format=date_format)[0]
    except InputError as error:
        raise led_by(name, error).with_remedy(f"{error.remedy} Or write it as '2017-12-31'.") from None
    if span is None:
        raise InputError(f"{name}={value!r} is not a date.", remedy="Give one such as '2017-12-31'.")
    return _days([span])[last][0]


def iso_days(cells: np.ndarray) -> np.ndarray | None:
    """The days, if every cell is empty or written as 2017-12-31."""
    if not all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in cells):
        return None
    try:
        return np.array(cells.tolist(), dtype="datetime64[D]")
    except ValueError:
        return None


def read_dates(columns: Mapping[str, pd.Series], where: Where, date_format: str | None) -> dict[str, Dates]:
    """Each column's dates by its role. Any of the columns may show whether days come first."""
    spelled = {
        role: pd.factorize(cells.to_numpy(dtype=object)) for role, cells in columns.items() if cells.dtype.kind != "M"
    }
    others = [cell for _, distinct in spelled.values() for cell in distinct]
    dates = {}
    for role, cells in columns.items():
        if role in spelled:
            codes, distinct = spelled[role]
            if date_format is None and (days := iso_days(distinct)) is not None:
                days = np.append(days, np.datetime64("NaT"))[codes]
                dates[role] = Dates(days, days)
            else:
                dates[role] = _parsed(role, codes, distinct, others, where, date_format)
        else:
            days = pd.DatetimeIndex(cells).tz_localize(None).to_numpy().astype("datetime64[D]")
            dates[role] = Dates(days, days)
        if (wild := (dates[role].first < _EARLIEST) | (dates[role].first > _LATEST)).any():
            raise InputError(
                f"The {role} date in {where(int(wild.argmax()))} is {dates[role].first[wild][0]}, which is not "
                "between 1800 and 2199.",
                remedy="Correct it, or leave it blank if it stands for no date.",
            )
    return dates


def _fails_alone(cell: Any, others: list[Any], date_format: str | None) -> bool:
    try:
        parse_dates([cell], date_format=date_format, others=others[:_DATES_BESIDE])
    except InputError:
        return True
    return False


def _parsed(
    role: str, codes: np.ndarray, distinct: np.ndarray, others: list[Any], where: Where, date_format: str | None
) -> Dates:
    filled = np.flatnonzero([not is_blank(cell) and shown(cell) != "'-'" for cell in distinct])
    cells = list(distinct[filled])

    def place(position: int) -> str:
        return f"The {role} date in {where(int((codes == filled[position]).argmax()))}"

    try:
        found = parse_dates(cells, date_format=date_format, others=others)
    except InputError as error:
        culprit = next((n for n, cell in enumerate(cells) if _fails_alone(cell, others, date_format)), None)
        raise led_by(f"The {role} dates" if culprit is None else place(culprit), error) from None
    spans = [span for span in found if span]
    if len(spans) < len(found):
        position = found.index(None)
        cause = f"{place(position)} is {shown(cells[position])}, which is not a date."
        raise InputError(cause, remedy="Correct it, or pass the layout of the dates as date_format=.")
    lengths = np.array([span.months for span in spans], dtype=int)
    months = int(np.bincount(lengths, minlength=1).argmax())
    if (odd := np.flatnonzero(lengths != months)).size:
        usual = cells[(lengths == months).argmax()]
        cause = f"{place(odd[0])} is {shown(cells[odd[0]])}, and others are like {shown(usual)}."
        raise InputError(cause, remedy="Give all as days, or all as periods of one length.")
    if months == 1:
        try:
            settle_parts(cells, spans, None, "")
        except InputError:
            cause = f"{place(0)} is {shown(cells[0])}, and none ends above 4, so they may be months or quarters."
            raise InputError(cause, remedy="Write them as days, or as '2019Q1' or 'Jan 2019'.") from None
    # One more entry serves the code -1 of a missing value.
    first, last = np.full((2, len(distinct) + 1), np.datetime64("NaT", "D"))
    first[filled], last[filled] = _days(spans)
    return Dates(first[codes], last[codes], months)
