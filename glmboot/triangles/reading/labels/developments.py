"""Development labels: lags, ages in months, spans of months, and valuation dates."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmboot.errors import InputError
from glmboot.triangles.dates import Span, parse_dates, settle_parts
from glmboot.triangles.reading.labels.forms import Lag, date_range, read_lag, split_year, unmarked
from glmboot.triangles.reading.labels.origins import Origins
from glmboot.triangles.reading.options import Options
from glmboot.triangles.text import clean, shown
from glmboot.triangles.timeline import GRAIN_NAMES, check_size, coarsest_grain


class Developments(NamedTuple):
    """Each cell's column among ``labels``, which run without a gap. A cell before its origin has column -1.

    ``may_start_at_zero`` marks lags that are taken to count from 1 only because none of them is 0.
    """

    labels: tuple[Any, ...]
    columns: np.ndarray
    step: int | None
    first_age: float
    latest_fraction: float | None = None
    may_start_at_zero: bool = False


def parse_developments(
    labels: Sequence[Any],
    columns: np.ndarray,
    origins: Origins,
    offsets: np.ndarray,
    values: np.ndarray,
    options: Options,
    others: Sequence[Any],
) -> Developments:
    """Place the cells, each given by its position in ``labels``, its origin's offset and its amount."""
    labels = [unmarked(label) for label in labels]
    texts = list(map(clean, labels))
    years = [year for text in texts if (year := split_year(text))]
    if len(years) == len(texts) and all(split_year(clean(origin)) for origin in origins.labels):
        # Years such as 2019/20 on both sides: the month in which they start does not matter.
        dates, origins = [Span(12 * year, 12) for year in years], origins._replace(start=12 * origins.first_number)
        return _from_valuations(dates, columns, origins, offsets, values, options)
    if all(map(date_range, texts)):
        labels = [ends[1] for ends in map(date_range, texts) if ends]
    # With date_format='%y', an age of 12 is no year.
    bare = all(text.isdecimal() and len(text) <= 3 for text in texts)
    spans = [None] if bare else parse_dates(labels, date_format=options.date_format, others=others, periods=True)
    if all(spans):
        dates = settle_parts(labels, [span for span in spans if span], options.development_months, "development_grain")
        return _from_valuations(dates, columns, origins, offsets, values, options)
    lags = list(map(read_lag, texts))
    if not any(lags) and not any(re.search(r"\d", text) for text in texts):
        if len(set(texts)) < len(labels):
            cause = "Two development periods have the same label."
            raise InputError(cause, remedy="Label them 1, 2, 3 or by age in months.")
        return Developments(tuple(texts), columns, options.development_months, 1.0)
    if any(spans) or not all(lags):
        if any(spans):
            rare = sum(map(bool, spans)) * 2 < len(spans)
            culprit = next(label for label, span in zip(labels, spans, strict=True) if bool(span) == rare)
        else:
            culprit = labels[lags.index(None)]
        remedy = "Label them all alike: as lags (1, 2, 3), ages in months (12, 24, 36) or valuation dates."
        raise InputError(f"The development label {shown(culprit)} cannot be placed.", remedy=remedy)
    placed = _from_lags(labels, [lag for lag in lags if lag], columns, origins.months, values, options)
    return _with_short_diagonal(placed, origins, offsets, values, options) or placed


def _with_short_diagonal(
    placed: Developments, origins: Origins, offsets: np.ndarray, values: np.ndarray, options: Options
) -> Developments | None:
    """Ages such as 12, 24, 30 and 12, 18 and 6 are yearly valuations and a short last one, not half-years with gaps."""
    if options.development_months or origins.start is None or not placed.step or placed.step >= (origins.months or 0):
        return None
    known = ~np.isnan(values) & (placed.columns >= 0)
    ages = np.rint((placed.first_age + placed.columns) * placed.step).astype(int)
    ends, columns = np.unique(origins.start + offsets * origins.months + ages, return_inverse=True)
    earlier = ends[np.unique(columns[known])][:-1]
    if len(earlier) < 2 or coarsest_grain((earlier - earlier[0]).tolist()) <= placed.step:
        return None
    dated = _from_valuations([Span(int(end) - 1, 1) for end in ends], columns, origins, offsets, values, options)
    return dated._replace(columns=np.where(known, dated.columns, -1))


def _from_lags(
    labels: Sequence[Any],
    lags: list[Lag],
    columns: np.ndarray,
    origin_months: int | None,
    values: np.ndarray,
    options: Options,
) -> Developments:
    if any(lag.later for lag in lags):
        # "Two years later" counts from the end of the origin period.
        own = origin_months or coarsest_grain(int(lag.number * (lag.unit or 12)) for lag in lags)
        lags = [Lag(own + lag.number * (lag.unit or own), 1, "") for lag in lags]
    units = {lag.unit for lag in lags} - {None}
    unit = next(iter(units), None)
    exact = np.array([lag.number for lag in lags])
    if len(units) > 1:
        exact, unit = exact * [lag.unit or 1 for lag in lags], 1
    elif (exact % 1).any() and unit in (None, 12):
        exact, unit = exact * 12, 1  # Ages in years, such as 0.25.
    numbers = np.rint(exact).astype(int)
    if (off := np.abs(exact - numbers) > 0.05).any():
        cause = f"The development label {shown(labels[int(off.argmax())])} is not a whole number of periods or months."
        raise InputError(cause, remedy="Correct it. (pandas renames a repeated header 3 to 3.1.)")
    # Spans such as 0-11 and 12-23 count completed months.
    if all(lag.low is not None and lag.low % 3 == 0 and lag.number % 3 == 2 for lag in lags):
        numbers = numbers + 1
    first = int(numbers.min())
    spacing = math.gcd(*(numbers - first).tolist()) or (first if first in (3, 6, 12) else 1)
    declared = options.development_months
    if unit in (3, 12) and spacing % 3 == 0 and first > 1:
        unit = None  # "DY12, DY24": the number is an age in months, whatever the prefix.
    if unit in (3, 12):
        stride, step = 1, unit
    elif declared:
        stride, step = (declared if unit == 1 or spacing % max(declared, 3) == 0 else 1), declared
    elif unit == 1 or spacing in (3, 6) or (spacing % 12 == 0 and spacing < 60):
        alone = len(set(numbers.tolist())) == 1
        stride = step = (origin_months or spacing) if alone else coarsest_grain([spacing])
    else:
        stride, step = (spacing if spacing > 2 and first % spacing == 0 else 1), None
    if (declared and step != declared) or ((numbers - first) % stride).any():
        cause = f"Labels such as {shown(labels[-1])} do not fit development_grain={options.development_grain!r}."
        remedy = "That argument describes the labels, and Triangle.to_grain sums to a coarser grain."
        raise InputError(cause, remedy=remedy, argument="development_grain")
    if first == 0 and stride > 1 and not np.nan_to_num(values[numbers[columns] == 0]).any():
        first = stride  # An empty age of 0 months is the origin's start, not a period.
    counted = stride == 1 and unit != 1
    if options.first_lag is not None:
        if stride > 1 or first < options.first_lag:
            raise InputError(
                f"Labels such as {shown(labels[int(numbers.argmin())])} are not lags from {options.first_lag}.",
                remedy="Correct first_lag=, or leave it out.",
                argument="first_lag",
            )
        first = options.first_lag
    placed = _in_steps(numbers[columns], first, int(numbers.max()), stride, step)
    return placed._replace(may_start_at_zero=counted and first > 0 and options.first_lag is None)


def _in_steps(ages: np.ndarray, first: int, last: int, stride: int, step: int | None) -> Developments:
    if first > stride and first % stride == 0:
        first = stride  # The earlier periods are missing, and their empty columns say so.
    check_size("development", (last - first) // stride + 1, first, last)
    columns = np.maximum((ages - first) // stride, -1)
    return Developments(tuple(range(first, last + 1, stride)), columns, step, first / stride or 1.0)


def _from_valuations(
    spans: list[Span], columns: np.ndarray, origins: Origins, offsets: np.ndarray, values: np.ndarray, options: Options
) -> Developments:
    if origins.start is None or origins.months is None:
        raise InputError(
            "Development is given as valuation dates, but the origins have no dates to count from.",
            remedy="Label the origins as years, quarters, months or dates. Origins go down the side and development "
            "across the top.",
        )
    starts = origins.start + offsets * origins.months
    ends = np.array([span.end for span in spans], dtype=float)
    paid = np.nan_to_num(values) != 0
    if all(span.day == 1 for span in spans):
        months = np.array([span.start for span in spans])
        spacing = options.development_months or coarsest_grain([*(months - months.min()).tolist(), origins.months])
        if (months[columns] == starts)[~np.isnan(values) if options.zeros == "observed" else paid].any():
            ends = months + float(spacing)  # The dates name periods by their first days.
        else:
            ends = months + float(
                spacing > 1 and (months % 3 == 2).all()
            )  # 1 December is December; 1 January, its eve.
    elif (ends[ends < ends.max()] % 1).any():
        ends = np.ceil(ends)  # Books that close a few days early.
    distinct = np.unique(ends[np.unique(columns[~np.isnan(values)])])
    regular = np.ceil(distinct[:-1] if len(distinct) > 2 else distinct).astype(int)
    step = options.development_months or coarsest_grain([*(regular - regular[0]).tolist(), origins.months])
    if ((np.ceil(distinct[:-1]) - regular[0]) % step).any():
        cause = f"The valuation dates are not a {GRAIN_NAMES[step]} apart."
        remedy = "Check development_grain=: it describes the labels, and Triangle.to_grain sums to a coarser grain."
        raise InputError(cause, remedy=remedy, argument="development_grain")
    if len(regular) > 2 and not options.development_months:
        apart = coarsest_grain((regular - regular[0]).tolist())
        step = max(step, apart)  # Coarser than the origins is refused later, by name.
    fraction = float((distinct[-1] - regular[0]) % step / step) or 1.0
    closes = regular[0] + np.ceil((ends - regular[0]) / step).astype(int) * step
    ages = closes[columns] - starts
    if (early := paid & (ends[columns] <= starts)).any():
        origin = origins.labels[int(np.flatnonzero(origins.offsets == offsets[early.argmax()])[0])]
        remedy = "Correct that valuation date. In a wide table, origins go down the side and valuations across the top."
        raise InputError(f"Origin {origin} has an amount valued before it begins.", remedy=remedy)
    used = (ends[columns] > starts) & ~np.isnan(values)
    if not used.any():
        raise InputError("Every valuation date comes before its origin.", remedy="Check which column is which.")
    placed = _in_steps(ages, int(ages[used].min()), int(ages[used].max()), step, step)
    inside = (ends[columns] > starts) & (ends[columns] <= distinct[-1]) & (placed.columns < len(placed.labels))
    return placed._replace(columns=np.where(inside, placed.columns, -1), latest_fraction=fraction)
