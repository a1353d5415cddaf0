"""What a single label is, before it is set beside the others: a date, a range of dates, a lag, or none of these."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from glmboot.triangles.dates import looks_like_date
from glmboot.triangles.text import clean

PRIOR = re.compile(
    r"^(\d+\. )?(prior|earlier|before|pre\b|pre\d|[<≤]=? ?\d)|\b(prior|earlier|before)( years?)?\W*$", re.IGNORECASE
)
FACTORS = re.compile(
    r"\b(ldf|cdf|ata|factor|ratio|average|avg|weighted|wtd|selected|age.to.(age|ult\w*))s?\b", re.IGNORECASE
)
# The code of a row or a column in a regulatory return, such as R0190.
CODE = re.compile(r"[RCZ]0\d{3}")
YEARS = re.compile(r"(19|20)\d\d ?(-|to) ?(19|20)\d\d")
_FIGURE = re.compile(r"([A-Z]{1,3}\W|[^\w])*\d[\d\W]*([eE][+-]?\d+|[A-Z]{3}|kr\.?|zł|Kč)?")
_MARKS = re.compile(r"(?<=\S) ?([*†‡§¹²³⁰⁴-⁹]+\)?|\((\d\d?|[a-z*])\)|\[\w\w?\]|\.{2,}|…+)+$|^\*+|^\d\d?\. (?=\d{4}\b)")
_THROUGH = re.compile(r" ?(?:-|to|thru|through|until|bis|/) ?", re.IGNORECASE)
_SPLIT_YEAR = re.compile(r"[A-Za-z ]*(\d{4}) ?[-/] ?(\d{4}|\d\d)")
_LAG = re.compile(
    r"(?P<before>(?:[^\W\d_][^\d<>]*?)?\+?)(?:(?P<low>\d{1,6}) ?(?:-|to|_) ?)?"
    r"(?P<number>\d{1,9}(?:[.,]\d+)?)(?:st\b|nd\b|rd\b|th\b)?(?P<after>[^\d+%]*)"
)
_UNITS = {
    1: re.compile(r"\b(m|mo|mos|mth|mths|months?|monate?|mois)\b"),
    3: re.compile(r"\b(q|dq|qtrs?|quarters?)\b"),
    12: re.compile(r"\b(y|dy|yrs?|years?|jahre?|ans?)\b"),
}
_COUNTS = [
    "zero",
    "one|first",
    "two|second",
    "three|third",
    "four|fourth",
    "five|fifth",
    "six|sixth",
    "seven|seventh",
    "eight|eighth",
    "nine|ninth",
    "ten|tenth",
    "eleven|eleventh",
    "twelve|twelfth",
    "thirteen(th)?",
    "fourteen(th)?",
    "fifteen(th)?",
    "sixteen(th)?",
    "seventeen(th)?",
    "eighteen(th)?",
    "nineteen(th)?",
]
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_COUNT = re.compile(rf"\b(?:({'|'.join(_TENS)})\b(?:[- ](?=[a-z]))?)?(?:({'|'.join(_COUNTS)})\b)?")
_OWN_END = re.compile(
    r"([^\d:]*[:-] )?\W*((as )?(at|of|in) )?(the )?"
    r"(end of (the |each )?([a-z]+ ){0,2}(year|quarter|month|period)( of [a-z]+)?"
    r"|([a-z]+ )?year.end|same (year|quarter)|(?<=in )year of (accident|loss|occurrence))\W*"
)
_LATER = re.compile(r"(?<!and )(?<!or )(?<!& )\b(later|after|thereafter|später|après)\b")


class Lag(NamedTuple):
    """A label's number, the months in its unit if it names one, its other words, and where its span begins.

    ``later`` says that it counts from the end of the origin period, as "two years later" does.
    """

    number: float
    unit: int | None
    words: str
    low: int | None = None
    later: bool = False


def is_figure(cell: object) -> bool:
    return bool(_FIGURE.fullmatch(clean(cell))) or looks_like_date(cell)


def unmarked(label: Any) -> Any:
    """The label without a footnote's mark, as in 2024* or 2024 (a), or an exhibit's line number."""
    if isinstance(label, str) and len(label) < 80 and (bare := _MARKS.sub("", clean(label))) != clean(label):
        return bare if re.search(r"\d|\w \w", bare) else label
    return label


def split_year(text: str) -> int | None:
    """The first year of a label such as 2019/20."""
    found = _SPLIT_YEAR.fullmatch(text)
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else None


@lru_cache(maxsize=4096)
def date_range(text: str) -> tuple[str, str] | None:
    """The two ends of a label such as 7/1/2021-6/30/2022."""
    for gap in _THROUGH.finditer(text if len(text) < 80 else ""):
        first, last = text[: gap.start()], text[gap.end() :]
        if looks_like_date(first) and looks_like_date(last) and not (first.isdecimal() or last.isdecimal()):
            return first, last
    return None


def is_dated(label: object) -> bool:
    """Whether the label names a stretch of the calendar."""
    label = unmarked(label)
    return looks_like_date(label) or bool(date_range(clean(label)) or split_year(clean(label)))


def _in_digits(found: re.Match[str]) -> str:
    if not found[0]:
        return ""
    tens = 20 + 10 * _TENS.index(found[1]) if found[1] else 0
    units = next((n for n, word in enumerate(_COUNTS) if re.fullmatch(word, found[2] or "")), 0)
    return f"{tens + units} "


@lru_cache(maxsize=4096)
def read_lag(text: str) -> Lag | None:
    if len(text) >= 80 or CODE.fullmatch(text):
        return None
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?0*\d", text):
        text = clean(float(text))
    text = unmarked(text).lower()
    if _OWN_END.fullmatch(text) and _COUNT.sub(_in_digits, text) == text:
        return Lag(0, None, "", later=True)
    if not re.search(r"\d", text) and any(unit.search(text) for unit in _UNITS.values()):
        text = _COUNT.sub(_in_digits, text)
    later = _LATER.search(text) if any(unit.search(text) for unit in _UNITS.values()) else None
    if later:
        text = _LATER.sub("", text).strip("-•·: ")
    found = _LAG.fullmatch(text)
    if not found or re.search(r"\b(later|over|(there)?after|more|ult\w*)\b", text):
        return None
    words = re.sub(r"[\W_]+", " ", f"{found['before']} {found['after']}").strip()
    unit = next((months for months, pattern in _UNITS.items() if pattern.search(words)), None)
    low = None if found["low"] is None else int(found["low"])
    number = float(found["number"].replace(",", "."))
    return Lag(number, unit, "" if later else words.removesuffix("s"), low, bool(later and later[0] != "after"))


def is_development(label: object) -> bool:
    return is_dated(label) or read_lag(clean(label)) is not None


def form(label: object) -> str | None:
    """What the labels of one axis share: "date", or the words around a number. None if the label is no period."""
    if is_dated(label):
        return "date"
    if clean(label) in ("N", "n", "T", "t"):
        return clean(label).lower()
    if re.fullmatch(r"-\d+", clean(label)):
        return ""
    if not (lag := read_lag(clean(label))) or FACTORS.search(clean(label)) or PRIOR.search(clean(label)):
        return None
    return " ".join(word for word in lag.words.split() if not any(unit.match(word) for unit in _UNITS.values()))


def usual_form(labels: Iterable[object]) -> str | None:
    """The form of most of the labels that are periods."""
    counts = Counter(shape for shape in map(form, labels) if shape is not None)
    return counts.most_common(1)[0][0] if counts else None


def ultimate_labels(labels: Sequence[Any]) -> list[int]:
    """The position of an age such as 999, which stands for the ultimate where the others end far below it."""
    lags = {n: lag.number for n, label in enumerate(labels) if not is_dated(label) and (lag := read_lag(clean(label)))}
    numbers = sorted(set(lags.values()))
    if len(numbers) < 3 or numbers[-1] not in (99, 999, 9999, 99999):
        return []
    far = numbers[-1] - numbers[-2] > numbers[-2] - numbers[-3]
    return [n for n, number in lags.items() if far and number == numbers[-1]]


def are_origins(labels: Collection[Any]) -> bool:
    """Whether cells that may be amounts are rather origins: names, dates, or years that follow one another."""
    texts = [clean(unmarked(label)) for label in labels if clean(label)]
    if len(years := [int(text[:4]) for text in texts if re.fullmatch(r"(19|20)\d\d(\.0+)?", text)]) > 1:
        steps = {later - earlier for earlier, later in pairwise(years)}
        others = sum(map(is_figure, texts)) - len(years)
        return not others and steps != {0} and (steps <= {0, 1} or steps <= {0, -1} or _restart(years))
    periods = [text for text in texts if is_dated(text) and not re.fullmatch(r"\d{4,5}([.,]\d+)?", text)]
    worded = [text for text in texts if (re.match(r"[^\W\d]", text) and not is_figure(text)) or form(text)]
    return 2 * max(len(periods), sum(not is_figure(text) for text in worded)) > len(texts)


def _restart(years: list[int]) -> bool:
    """Whether years come round again, as they do down a table with one row a cell."""
    return len(years) > max(years) - min(years) + 1 == len(set(years)) > 2
