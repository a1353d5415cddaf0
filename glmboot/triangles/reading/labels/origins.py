"""Origin labels, put in order and placed in time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmboot.errors import InputError
from glmboot.triangles.dates import Span, looks_like_date, parse_dates, settle_parts
from glmboot.triangles.reading.labels.forms import date_range, split_year, unmarked
from glmboot.triangles.reading.options import Options
from glmboot.triangles.text import clean, shown
from glmboot.triangles.timeline import GRAIN_NAMES, check_size, coarsest_grain, period_labels

_NUMBERED = re.compile(r"(\D*?)(\d{1,9})(?:\.0+)?(\D*)")
_YEARS_BACK = re.compile(r"[NnTt](?: ?- ?(\d{1,3}))?")


class Origins(NamedTuple):
    """For each label given: its tidy form, and its distance from the oldest in origin periods."""

    labels: tuple[Any, ...]
    offsets: np.ndarray
    months: int | None
    start: int | None = None
    first_number: int = 1
    ordered: bool = True


def parse_origins(labels: Sequence[Any], options: Options, others: Sequence[Any] = ()) -> Origins:
    """``others`` are the table's development labels, whose dates may show whether days come first."""
    labels = [unmarked(label) for label in labels]
    texts = [clean(label) for label in labels]
    if years := _split_years(texts, options):
        origins = _numbered(texts, years, 12)
    elif all(map(date_range, texts)):
        origins = _dated(labels, _ranges(texts, options, others), options.origin_months)
    else:
        spans = parse_dates(labels, date_format=options.date_format, others=others, periods=True)
        if all(spans):
            origins = _dated(labels, [span for span in spans if span], options.origin_months)
        elif any(spans) or any(map(looks_like_date, labels)):
            cause = f"The origin {shown(labels[spans.index(None)])} is not a valid year, quarter, month or date."
            raise InputError(cause, remedy="Correct its label, or remove its amounts.")
        else:
            origins = _undated(texts, options.origin_months)
    oldest, newest = int(origins.offsets.argmin()), int(origins.offsets.argmax())
    check_size("origin", int(origins.offsets[newest]) + 1, labels[oldest], labels[newest])
    return origins


def _split_years(texts: list[str], options: Options) -> list[int] | None:
    """The first years of labels such as 2019/20, unless they are months such as 2010-11."""
    years = [year for text in texts if (year := split_year(text))]
    if len(years) < len(texts) or options.origin_months not in (None, 12):
        return None
    if len(years) == 1 and looks_like_date(texts[0]) and 1 <= int(texts[0][-2:]) <= 12 and not options.origin_months:
        return None
    return years


def _ranges(texts: list[str], options: Options, others: Sequence[Any]) -> list[Span]:
    """Labels such as 7/1/2021-6/30/2022, each as the months that it covers."""
    ends = [end for text in texts for end in date_range(text) or ()]
    spans = parse_dates(ends, date_format=options.date_format, others=others)
    ranges = []
    for text, first, last in zip(texts, spans[::2], spans[1::2], strict=True):
        months = round(last.end - (first.start if first.months else first.end)) if first and last else 0
        if not first or months not in GRAIN_NAMES:
            cause = f"The origin {shown(text)} is not a year, half, quarter or month long."
            raise InputError(cause, remedy="Correct its label.")
        ranges.append(Span(first.start + (first.day >= 28), months))
    return ranges


def _numbered(labels: Sequence[Any], numbers: list[int], months: int | None) -> Origins:
    return Origins(tuple(labels), np.array(numbers) - min(numbers), months, first_number=min(numbers))


def _undated(texts: list[str], months: int | None) -> Origins:
    if all(re.fullmatch(r"-?\d{1,9}(\.0+)?", text) for text in texts):
        numbers = [int(float(text)) for text in texts]
        labels: Sequence[Any] = numbers
    elif len(back := [match for text in texts if (match := _YEARS_BACK.fullmatch(text))]) == len(texts):
        labels, numbers = texts, [-int(match[1] or 0) for match in back]
    else:
        found = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
        if len(found) < len(texts) or len({(match[1].lower(), match[3].lower()) for match in found}) > 1:
            if odd := [text for text in texts if re.search(r"\d", text)]:
                culprit = next((text for text in texts if not _NUMBERED.fullmatch(text)), odd[-1])
                raise InputError(
                    f"The origin {shown(culprit)} cannot be placed in time.",
                    remedy="Label origins all alike: as 2019, 2019Q1, 2019-01, 2019-01-01 or 1, 2, 3, or pass their "
                    "layout as date_format=.",
                    argument="date_format",
                )
            places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
            return Origins(tuple(texts), np.array([places[text] for text in texts]), months, ordered=False)
        labels, numbers = texts, [int(match[2]) for match in found]
    if max(numbers) < 100 and any(later - earlier > 50 for earlier, later in pairwise(sorted(numbers))):
        raise InputError(
            f"The origins run from {min(numbers)} to {max(numbers)} with a long jump, like two-digit years across a "
            "century.",
            remedy="Write the years in full, or pass date_format='%y'.",
            argument="date_format",
        )
    return _numbered(labels, numbers, months)


def _dated(labels: Sequence[Any], spans: list[Span], declared: int | None) -> Origins:
    if odd := [label for label, span in zip(labels, spans, strict=True) if span.months != spans[0].months]:
        cause = f"The origins {shown(labels[0])} and {shown(odd[0])} have different lengths."
        raise InputError(cause, remedy="Label them all alike.")
    ranged = date_range(clean(labels[0])) is not None
    spans = spans if ranged else settle_parts(labels, spans, declared, "origin_grain")
    length = spans[0].months
    starts = np.array([span.start for span in spans])
    if len(set(spans)) > len(set(starts.tolist())):
        cause = "Several origin dates fall in the same month, the finest grain of a triangle."
        raise InputError(cause, remedy="Replace each date by its year, quarter or month, and sum the amounts.")
    distances = (starts - starts.min()).tolist()
    stated = ranged or length > 1 or (length == 1 and (isinstance(labels[0], pd.Period) or not any(distances)))
    if not (declared or stated or any(distances)):
        cause = f"The one origin {shown(labels[0])} does not show how long it is."
        raise InputError(cause, remedy="Pass origin_grain=.", argument="origin_grain")
    months = declared or (length if stated else coarsest_grain(distances))
    if months not in GRAIN_NAMES or (length > 1 and months != length) or any(gap % months for gap in distances):
        cause = f"Origins such as {shown(labels[-1])} are not periods of {months} months."
        remedy = "Check origin_grain=: it describes the labels, and Triangle.to_grain sums to a coarser grain."
        raise InputError(cause, remedy=remedy, argument="origin_grain")
    # A period is named by its last day, or by its last month if that closes a calendar period.
    by_last_day = length == 0 and all(span.day >= 28 for span in spans)
    if by_last_day or (length == 1 and (starts[0] + 1) % months == 0):
        starts = starts + 1 - months
    return Origins(period_labels(starts, months), (starts - starts.min()) // months, months, int(starts.min()))
