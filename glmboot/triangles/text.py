"""Cell text without the invisible marks that spreadsheets and copying leave in it."""

from __future__ import annotations

import datetime as dt
import re
import string
import unicodedata
from numbers import Real

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff\u00ad"))
_MARKS = {**_INVISIBLE, **dict.fromkeys(map(ord, "‐‑‒–—―−"), "-"), ord("’"): "'"}
# A footnote mark such as ¹ must not become a digit, so only the full-width forms are folded.
_MARKS.update({code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)})
# How a workbook stores a carriage return or a tab, which openpyxl leaves as it is.
_ESCAPED_BREAK = re.compile(r"_x000[9AD]_", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "nat", "null", "none", ".", "\\n"}


def clean(cell: object) -> str:
    """The cell as trimmed text: empty when missing, and a whole number without its ``.0``."""
    if not isinstance(cell, str):
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return ""
        if isinstance(cell, Real) and not isinstance(cell, bool | int | np.integer):
            number = float(cell)
            return "" if number != number else str(int(number)) if number.is_integer() else repr(number)
        return str(cell).removesuffix(" 00:00:00") if isinstance(cell, dt.date) else str(cell)
    if cell.isascii() and cell.isalnum():
        return cell
    if "_x00" in cell:
        cell = _ESCAPED_BREAK.sub(" ", cell)
    text = " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_MARKS)).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.removeprefix("'")


def is_blank(cell: object) -> bool:
    """Whether the cell is empty, or holds a usual word for a missing value."""
    return clean(cell).lower() in _MISSING


def are_clean(cells: list[object]) -> bool:
    """Whether all are text that is not blank, and that ``clean`` would leave as it is. It is quick on many."""
    try:
        joined = "|".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return False
    others = joined.encode("ascii", "replace").translate(None, b"0123456789|")
    if not others:
        return "" not in cells
    plain = not others.translate(None, string.ascii_letters.encode() + b"_./-") and "_x00" not in joined
    return plain and _MISSING.isdisjoint(joined.lower().split("|"))


def has_digit(cell: object) -> bool:
    return any(character.isdigit() for character in clean(cell))


def name_key(cell: object) -> str:
    """A header without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", clean(cell)).casefold())


def shown(cell: object) -> str:
    """The cell quoted for a message, cut short when long."""
    text = clean(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
