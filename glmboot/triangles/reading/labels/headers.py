"""What a table's headers and row labels mean."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from glmboot._core.notes import listing
from glmboot.errors import InputError
from glmboot.triangles.text import clean, name_key, shown

_PERIOD = "(year|yr|half|quarter|qtr|month|mth|mo|period|date)s?"
_ROLES = {
    "origin": rf"origins?({_PERIOD})?"
    rf"|(accident|acc|underwriting|uw|policy|treaty|contract|incident|loss|occurrence|report|incurral){_PERIOD}"
    rf"|{_PERIOD}of(loss|accident|origin)|accident|a[yqm]|uwy|uy|py|yoa|yearofaccount|cohort|year"
    r"|anfalljahr|schadenjahr",
    "development": rf"(development|dev|evaluation|eval)?(lag|age|delay)(in)?({_PERIOD})?"
    rf"|(development|dev)({_PERIOD})?|d[yq]|maturity"
    rf"|(valuation|val|evaluation|eval|calendar|cal|payment|asof|asat)({_PERIOD})?|cy|abwicklungsjahr"
    rf"|months|{_PERIOD}of(development|maturity)",
    "value": r"(cumulative|cum|incremental|incr|inc)?(values?|amounts?|(paid|incurred|incur|reported)?"
    r"(loss|losses|claims?|amounts?)?|payments?)(todate)?|cumulativepayments",
    "exposure": r"(?!.*(ratio(?!n)|unearned|ratechange|growth|percent)).*(premium|exposure|pramie).*"
    r"|(earned|net|gross|written)*prem(net|dir)?|[ng]?[ew]p|primes?",
}
_TOTAL = re.compile(r"(grand|sub|row|column)?totals?(.*)|.*total|sum|all|allyears|summe|gesamt(ergebnis)?")


def has_role(header: object, role: str) -> bool:
    """Whether the header is a usual name for an origin, development, value or exposure column."""
    # A unit in brackets, as in "Paid ($000)", does not change what a column is.
    key = name_key(re.sub(r"\(.*\)|\[.*\]", "", clean(header)))
    if role == "exposure" and "%" in clean(header).replace("100%", ""):
        return False
    return bool(key and re.fullmatch(_ROLES[role], key))


def is_total(label: object) -> bool:
    return isinstance(label, str) and bool(_TOTAL.fullmatch(name_key(label)))


def names_ratios(title: object) -> bool:
    return bool(
        re.search(r"\b(loss|claims?)[ _]?ratios?\b|\bu?lr\b|(%|percent(age)?) of .*premium", clean(title).lower())
    )


class BlankHeader(str):
    """Empty text that knows its cell, so that a message can name the column or the row."""

    place: str

    @classmethod
    def at(cls, place: str) -> BlankHeader:
        header = cls()
        header.place = place
        return header


def header_shown(header: object) -> str:
    """For a message: the header's text or, if it has none, where it stands."""
    return header.place if isinstance(header, BlankHeader) else shown(header)


def is_unnamed(header: object) -> bool:
    return not clean(header) or clean(header).startswith("Unnamed: ")


def find_column(headers: Sequence[Any], name: object, argument: str) -> int:
    """The position of the named column, whatever its case and spacing."""
    for form in (clean, name_key):
        found = [position for position, header in enumerate(headers) if form(header) == form(name)]
        if len(found) == 1:
            return found[0]
        if found:
            cause = f"{argument}={name!r} names {len(found)} columns."
            raise InputError(cause, remedy="Rename or remove all but one.", argument=argument)
    remedy = f"The columns are {listing(map(shown, headers), 15)}."
    raise InputError(f"{argument}={name!r} is not a column.", remedy=remedy, argument=argument)


def exposure_column(headers: Sequence[Any], exposure: Any, taken: Sequence[int] = ()) -> int | None:
    """The column that ``exposure`` names or, when that is None, the one that is named like a premium."""
    if isinstance(exposure, str):
        return find_column(headers, exposure, "exposure")
    found = [n for n, header in enumerate(headers) if n not in taken and has_role(header, "exposure")]
    if exposure is not None or not found:
        return None
    if len(found) > 1:
        cause = f"The columns {listing(shown(headers[n]) for n in found)} may each be the exposure."
        raise InputError(cause, remedy="Name one with exposure=, or pass exposure=False.", argument="exposure")
    return found[0]
