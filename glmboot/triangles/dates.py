"""Years, half-years, quarters, months and dates in their usual spellings."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmboot.errors import InputError
from glmboot.triangles.text import clean, shown

_MONTH_NAMES = (
    "january janvier januar enero",
    "february février februar febrero",
    "march mars märz mrz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august août agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december décembre dezember diciembre",
)
_EXCEL_EPOCHS = {"excel": dt.date(1899, 12, 30), "excel_1904": dt.date(1904, 1, 1)}
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_GAP = r"[-/._, ]{0,2}"
_PART = r"(?P<unit>q|qtr|quarter|h|s|m) ?(?P<part>\d\d?)"
_PREFIX = re.compile(r"^(?:[acdfpru][yqm]|uwy|uw|yoa|y|x|(?:[a-z]+ )?year|as (?:at|of))[-_ :]*(?=\d)")
_TIME = re.compile(r"[t ]\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$")
_SPELLINGS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?:[.,]0+)?",
        rf"{_YEAR}(?P<quarter>[1-4])",
        rf"{_YEAR}[-/. _]?(?P<month>\d\d)",
        rf"{_YEAR}[-/](?P<month>\d)",
        rf"(?P<month>\d\d?)[-/. ]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR}[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_ANY_YEAR}",
        rf"{_ANY_YEAR}{_GAP}{_PART}",
        rf"(?P<unit>q|qtr|quarter|h) ?(?P<part>\d){_GAP}{_ANY_YEAR}",
        rf"(?P<part>\d)(?P<unit>[qh]){_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"(?:[a-z]+day,? |[a-z]{{3}}, )?{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
        rf"(?:[a-z]+,? )?{_NAME}{_GAP}{_DAY}[-/, ]{{1,2}}{_ANY_YEAR}",
    )
)


class Span(NamedTuple):
    """A stretch of the calendar. ``start`` counts months from January of year 0; a single day has ``months`` 0."""

    start: int
    months: int
    day: int = 0

    @property
    def end(self) -> float:
        """The moment at which it ends, in months from the start of year 0."""
        if self.months:
            return self.start + self.months
        return self.start + self.day / calendar.monthrange(self.start // 12, self.start % 12 + 1)[1]


def _day(date: dt.date) -> Span:
    return Span(date.year * 12 + date.month - 1, 0, date.day)


def _month_number(name: str) -> int | None:
    hits = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(word.startswith(name) for word in names.split())]
    return hits[0] if len(hits) == 1 else None


@lru_cache(maxsize=4096)
def _fields(text: str) -> dict[str, str] | None:
    text = _TIME.sub("", _PREFIX.sub("", text.lower()))
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            fields = {key: value for key, value in found.groupdict().items() if value}
            if len(fields["year"]) == 2 and fields.get("unit", " ")[0] in "qh":
                # In 1Q22 the two digits can only be the year. Its century follows strptime.
                fields["year"] = str(dt.datetime.strptime(fields["year"], "%y").year)
            if "name" in fields:
                if (month := _month_number(fields["name"])) is None:
                    continue
                fields["month"] = str(month)
            return fields
    return None


def _span(fields: dict[str, str], day_first: bool) -> Span | None:
    year = int(fields["year"])
    if "quarter" in fields or "unit" in fields:
        months = {"q": 3, "h": 6, "s": 6, "m": 1}[fields.get("unit", "q")[0]]
        part = int(fields.get("part") or fields["quarter"])
        return Span(year * 12 + (part - 1) * months, months) if 1 <= part <= 12 // months else None
    day, month = fields.get("day"), fields.get("month")
    if "first" in fields:
        day, month = (fields["first"], fields["second"])[:: 1 if day_first else -1]
    if month is None:
        return Span(year * 12, 12)
    try:
        span = _day(dt.date(year, int(month), int(day or 1)))
    except ValueError:
        return None
    return span if day else Span(span.start, 1)


def _native(cell: object) -> Span | None:
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, pd.Period):
        first, last = _day(cell.start_time), _day(cell.end_time)
        whole_months = first.day == 1 and float(last.end).is_integer()
        return Span(first.start, last.start - first.start + 1) if whole_months else first
    return _day(cell) if isinstance(cell, dt.date) and cell is not pd.NaT else None


def _is_serial(text: str) -> bool:
    """Whether this may be a spreadsheet's count of days, from 1960 to 2099."""
    return bool(re.fullmatch(r"\d{5}(\.\d+)?", text)) and 22_000 <= float(text) < 73_051


def _formatted(text: str, date_format: str) -> Span | None:
    if epoch := _EXCEL_EPOCHS.get(date_format):
        return _day(epoch + dt.timedelta(days=int(float(text)))) if _is_serial(text) else None
    try:
        span = _day(dt.datetime.strptime(text.zfill(2), date_format))
    except (ValueError, re.error):
        return None
    if re.search("%[dj]", date_format):
        return span
    return Span(span.start, 1 if re.search("%[mbB]", date_format) else 12)


def looks_like_date(cell: object) -> bool:
    """Whether the cell is spelled as a date or a period, even an ambiguous one."""
    return _native(cell) is not None or _fields(clean(cell)) is not None


def _order_shown(cells: Iterable[object]) -> bool | None:
    """Whether days come first, if a number above 12 shows it."""
    proofs: dict[bool, object] = {}
    for cell in cells:
        fields = _fields(clean(cell)) if isinstance(cell, str) else None
        if fields and "first" in fields and (int(fields["first"]) > 12) != (int(fields["second"]) > 12):
            proofs.setdefault(int(fields["first"]) > 12, cell)
    if len(proofs) > 1:
        raise InputError(
            f"The dates mix two orders: {shown(proofs[True])} has the day first and {shown(proofs[False])} the month.",
            remedy="Write them all one way.",
        )
    return next(iter(proofs), None)


def parse_dates(
    cells: Sequence[object], *, date_format: str | None = None, others: Iterable[object] = (), periods: bool = False
) -> list[Span | None]:
    """Each cell's stretch of the calendar, or None where it is no date.

    ``date_format`` is a ``strptime`` format or "excel", for the cells that fit it. ``others`` are further dates of
    the same table, which may show whether days come first. ``periods`` says that different cells fall in different
    months, as a triangle's labels do, which may show it too.
    """
    spans = [_native(cell) for cell in cells]
    if date_format:
        spans = [span or _formatted(clean(cell), date_format) for span, cell in zip(spans, cells, strict=True)]
    if len(cells) and not any(spans) and all(_is_serial(clean(cell)) for cell in cells):
        cause = f"{shown(cells[0])} looks like a spreadsheet's count of days."
        remedy = "Format such cells as dates, or pass date_format='excel'."
        raise InputError(cause, remedy=remedy, argument="date_format")
    spelled = {n: fields for n, cell in enumerate(cells) if not spans[n] and (fields := _fields(clean(cell)))}
    for position, fields in spelled.items():
        if date_format and ("first" in fields or len(fields["year"]) == 2):
            cause = f"{shown(cells[position])} does not fit date_format={date_format!r}."
            raise InputError(cause, remedy="Correct one of them.", argument="date_format")
        if len(fields["year"]) == 2:
            remedy = "Write the year in full"
            if example := _fitting_layout([clean(cells[n]) for n in spelled]):
                remedy += f", or pass its layout, such as date_format={example!r}"
            cause = f"{shown(cells[position])} has a two-digit year, which can be read in several ways."
            raise InputError(cause, remedy=f"{remedy}.", argument="date_format")
    day_first: bool | None = True
    if unsure := {n: f for n, f in spelled.items() if "first" in f and int(f["first"]) != int(f["second"])}:
        day_first = _order_shown([*cells, *others])
        if day_first is None and periods:
            fitting = [order for order in (True, False) if _in_separate_months(unsure.values(), order)]
            day_first = fitting[0] if len(fitting) == 1 else None
        if day_first is None:
            raise InputError(
                f"{shown(cells[next(iter(unsure))])} may have the day or the month first, and no other date shows "
                "which.",
                remedy="Pass its layout, such as date_format='%d/%m/%Y' or date_format='%m/%d/%Y'.",
                argument="date_format",
            )
    for position, fields in spelled.items():
        spans[position] = _span(fields, bool(day_first))
    return spans


def _fitting_layout(texts: Sequence[str]) -> str | None:
    """A usual layout with a two-digit year that reads all these labels."""
    orders = ("%d %m %y", "%m %d %y", "%d %b %y", "%b %d %y", "%b %y", "%B %y")
    layouts = (order.replace(" ", gap) for order in orders for gap in ("/", "-", ".", " ", ""))
    return next((layout for layout in layouts if all(_formatted(text, layout) for text in texts)), None)


def _in_separate_months(dates: Iterable[dict[str, str]], day_first: bool) -> bool:
    spans = {span for fields in dates if (span := _span(fields, day_first))}
    return len({span.start for span in spans}) == len(spans)


def settle_parts(labels: Sequence[object], spans: list[Span], declared: int | None, argument: str) -> list[Span]:
    """Labels such as 201901 to 201904 and then 202001 are months only if the declared grain says so."""
    if not all(span.months == 1 for span in spans) or any(isinstance(label, pd.Period) for label in labels):
        return spans
    texts = [clean(label) for label in labels]
    parts, years = {span.start % 12 for span in spans}, {span.start // 12 for span in spans}
    if any(re.search("[A-Za-z]", text) for text in texts) or max(parts) > 3 or not {0, 1} <= parts:
        return spans
    if declared is None and (len(years) > 1 or texts[0].isdecimal()):
        raise InputError(
            f"Labels such as {shown(labels[0])} end only in 1 to {max(parts) + 1}, so they may be months, quarters or "
            "halves.",
            remedy=f"Pass {argument}='month', 'quarter' or 'half'.",
            argument=argument,
        )
    if declared in (3, 6) and (max(parts) + 1) * declared <= 12:
        return [Span(span.start // 12 * 12 + span.start % 12 * declared, declared) for span in spans]
    return spans
