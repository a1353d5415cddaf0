"""Amounts as people write them: separators, currency signs, brackets and dashes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import InputError
from glmboot.triangles.reading.grid.plain import Plain
from glmboot.triangles.reading.grid.sheet import refuse_uncalculated
from glmboot.triangles.text import clean, is_blank, shown

# Squares of larger amounts, which every variance needs, overflow.
LARGEST_AMOUNT = 1e100
_OUTVOTED_BY = 30

_CURRENCY = re.compile(
    r"(?:US|CA|C|AU|A|NZ|HK|S|R)?\$|[€£¥₹₩₽₪₺]|(?<![A-Za-z])"
    r"(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|ZAR|INR|CNY|BRL|MXN|HKD|SGD|kr\.?|Fr\.|zł|Kč)(?![A-Za-z])"
)
_FILLER = re.compile(r"[xX]{2,}|\.{2,}|…+|·|[nN]\.? ?[aA]")
_NUMBER = {
    mark: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])(?:\d\d(?P=group))*\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}](?P<part>\d*))?(?P<power>[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class _Reading(NamedTuple):
    """What a text is worth with a decimal point and with a decimal comma: None where it is no number."""

    point: float | None
    comma: float | None
    digits: str
    currency: str

    @property
    def ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and self.point != self.comma


@lru_cache(maxsize=4096)
def _read(text: str) -> _Reading:
    currency = _CURRENCY.search(text)
    digits = _CURRENCY.sub("", text, count=1).strip()
    sign = 1.0
    if digits.startswith("(") and digits.endswith(")"):
        sign, digits = -1.0, digits[1:-1]
    elif digits.strip("-") and (digits.startswith("-") or digits.endswith("-")):
        sign, digits = -1.0, digits[1:] if digits.startswith("-") else digits[:-1]
    else:
        digits = digits.removeprefix("+")
    digits = digits.strip()

    def worth(mark: str) -> float | None:
        found = _NUMBER[mark].fullmatch(digits) if len(digits) < 400 else None
        # A number with an exponent has no thousands separators, so 1.000E+03 reads only one way.
        if not found or not (found["whole"] or found["part"]) or (found["group"] and found["power"]):
            return None
        whole = found["whole"].replace(found["group"] or " ", "")
        return sign * float(f"{whole or 0}.{found['part'] or 0}{found['power'] or ''}")

    return _Reading(worth("."), worth(","), digits, currency[0] if currency else "")


def rough_value(cell: object) -> float:
    """What a cell is probably worth, or NaN. It serves to tell a table's layout, and never gives an amount."""
    text = clean(cell)
    reading = _read(text.removesuffix("%"))
    value = next((each for each in (reading.point, reading.comma) if each is not None), np.nan)
    return value / (100 if text.endswith("%") else 1) if abs(value) <= LARGEST_AMOUNT else np.nan


def rough_values(cells: Iterable[object]) -> np.ndarray:
    """The sizes of the cells that hold a number other than 0."""
    values = np.abs([rough_value(cell) for cell in cells])
    return values[values > 0]


def is_empty(cell: object) -> bool:
    """Whether the cell is blank, or holds an exhibit's mark for no entry, such as XXX."""
    return is_blank(cell) or bool(_FILLER.fullmatch(clean(cell)))


def _readings(cells: Iterable[object]) -> list[_Reading]:
    texts = {cell for cell in cells if isinstance(cell, str) and not (cell.isdigit() and len(cell) > 4)}
    return [_read(clean(text)) for text in texts]


def _plainly_shown(cells: np.ndarray) -> str | None:
    """The mark of a long column whose plain numbers outvote whatever the other cells show. Empty if none has a mark."""
    for mark in ".,":
        if (plain := Plain.of(cells, mark)) is None:
            break
        odd = int((~plain.number & ~plain.empty).sum())
        if not odd and not plain.marked.any():
            return ""
        needed = odd + int(plain.ambiguous.sum()) // _OUTVOTED_BY + 1
        if len(set(cells[plain.marked & ~plain.ambiguous][: 10 * needed + 100])) > needed:
            return mark
    return None


def find_decimal(amounts: Iterable[object], others: Iterable[object] = (), *, commas: bool = False) -> str | None:
    """The decimal mark that the cells show, or None if they leave it open.

    ``others`` are further numbers of the same table, perhaps in another format. ``commas`` says that commas
    separate the file's fields.
    """
    if isinstance(amounts, np.ndarray):
        beside = np.array(others, dtype=object)
        if (shown_mark := _plainly_shown(np.append(amounts, beside) if len(beside) else amounts)) is not None:
            return shown_mark or None
    own = _readings(amounts)
    readings = own + _readings(others)
    points = sum(reading.comma is None and reading.point is not None for reading in readings)
    decimal_commas = sum(reading.point is None and reading.comma is not None for reading in readings)
    open_cases = [reading for reading in readings if reading.ambiguous]
    if points or decimal_commas:
        mark = "." if points >= decimal_commas else ","
        # One mistyped cell must not turn a table of thousands into decimals.
        outvoted = sum(mark in reading.digits for reading in open_cases) > _OUTVOTED_BY * max(points, decimal_commas)
        return None if outvoted else mark
    marks = {reading.digits[-4] for reading in open_cases}
    if len(marks) != 1:
        return None
    if marks == {","} and (commas or any(reading.currency in ("$", "£") for reading in open_cases)):
        return "."
    # 987 beside 1.230: fixed decimals would have written 987.000, and free ones 1.23.
    bare = [reading.digits for reading in own if reading.digits.isdigit() and reading.point]
    if bare and max(map(len, bare)) <= 3 and any(r.ambiguous and r.digits.endswith("0") for r in own):
        return "," if marks == {"."} else "."
    return None


def parse_amounts(
    cells: np.ndarray, where: Callable[[int], str], *, decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Flat cells as floats (NaN for a blank or a dash), and the mask of the dashes.

    ``where(position)`` names a cell for a message.
    """
    dashes = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "fiu":
        values = cells.astype(float)
    else:
        values = np.full(len(cells), np.nan)
        currencies: dict[str, int] = {}
        left = np.ones(len(cells), dtype=bool)
        if plain := Plain.of(cells, decimal or "."):
            easy = plain.number & (~plain.ambiguous if decimal is None else True)
            texts = [text.replace(",", ".") for text in cells[easy]] if decimal == "," else cells[easy]
            values[easy], left = np.array(texts, dtype=float), ~easy & ~plain.empty
        for position, cell in zip(np.flatnonzero(left).tolist(), cells[left], strict=True):
            if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
                refuse_uncalculated([cell])
                values[position] = np.inf if isinstance(cell, int) and abs(cell) > LARGEST_AMOUNT else cell
            elif isinstance(cell, str) and cell.isdecimal():
                values[position] = float(cell)
            elif not is_empty(cell):
                reading = _read(clean(cell))
                currencies.setdefault(reading.currency, position)
                if reading.digits in ("-", "--", "---"):
                    dashes[position] = True
                    continue
                value = reading.comma if decimal == "," else reading.point
                if decimal is None and value is None:
                    value = reading.comma
                if value is None or (decimal is None and reading.ambiguous):
                    raise _refusal(f"{where(position)} holds {shown(cell)}", reading, decimal)
                values[position] = value
        currencies.pop("", None)
        if len(currencies) > 1:
            cause = f"{where(max(currencies.values()))} is in another currency: the amounts mix {listing(currencies)}."
            raise InputError(cause, remedy="Convert them to one currency.")
    beyond = np.abs(values) > LARGEST_AMOUNT
    if beyond.any():
        cause = f"{where(int(beyond.argmax()))} is infinite, or beyond {LARGEST_AMOUNT:g}."
        raise InputError(cause, remedy="Correct it, or leave it blank if it is unobserved.")
    return values + 0.0, dashes


def _refusal(subject: str, reading: _Reading, decimal: str | None) -> InputError:
    if reading.ambiguous:
        cause = f"which is {reading.point:.15g} with a decimal point and {reading.comma:.15g} with a decimal comma"
        return InputError(f"{subject}, {cause}.", remedy="Pass decimal='.' or decimal=','.", argument="decimal")
    if reading.point is not None or reading.comma is not None:
        cause = f"{subject}, which does not fit the decimal mark {decimal!r} of the table."
        return InputError(cause, remedy="Correct it, or check decimal=.", argument="decimal")
    remedy = "Correct it, or leave it blank if it is unobserved."
    return InputError(f"{subject}, which is not a finite number.", remedy=remedy)


def without_percent_signs(cells: np.ndarray) -> np.ndarray | None:
    """The cells without their signs, if every one that has a digit other than 0 is a percentage."""
    if cells.dtype != object or not any("%" in clean(cell) for cell in cells[:200]):
        return None
    texts = list(map(clean, cells))
    if any(re.search("[1-9]", text) and not text.rstrip(")").endswith("%") for text in texts):
        return None
    return np.array(
        [text.replace("%", "") if "%" in text else cell for text, cell in zip(texts, cells, strict=True)], object
    )
