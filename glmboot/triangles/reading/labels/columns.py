"""Which columns hold the origins, the development periods and the amounts."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import InputError
from glmboot.triangles.dates import looks_like_date
from glmboot.triangles.reading.labels.forms import form, is_dated, is_development, is_figure, read_lag
from glmboot.triangles.reading.labels.headers import find_column, has_role, header_shown, is_total, is_unnamed
from glmboot.triangles.text import clean, is_blank, name_key

ROLES = ("origin", "development", "value")
_YEAR = re.compile(r"(.*?)(year|yr|jahr|y)")
_PART = re.compile(r"(.*?)(month|mth|mo|monat|m|quarter|qtr|quartal|q|half|h)")


def named(headers: Sequence[Any], role: str, name: object) -> list[int]:
    """The columns that the user named for a role or, with no name, those with a usual name for it."""
    if name is None:
        return [n for n, header in enumerate(headers) if has_role(header, role)]
    return [n for n, header in enumerate(headers) if name_key(header) == name_key(name)]


def is_long(headers: Sequence[Any], names: Mapping[str, Any]) -> bool:
    """Whether these may be the headers of a table with one row a cell."""
    if sum(map(bool, map(clean, headers))) < 3:
        return False
    given = [(role, part) for role in ROLES if names[role] is not None for part in (names[role], *_pair(names[role]))]
    if asks_for_long(names) and any(named(headers, role, name) for role, name in given):
        return True
    origins = named(headers, "origin", names["origin"]) or (
        _pair(names["origin"]) and named(headers, "origin", _pair(names["origin"])[0])
    )
    return bool(origins and named(headers, "development", None))


def asks_for_long(names: Mapping[str, Any]) -> bool:
    return names["development"] is not None or names["value"] is not None


def _pair(name: object) -> list[Any]:
    """The two columns of a name such as ["Year", "Month"] or "Year+Month"."""
    parts = name.split("+") if isinstance(name, str) else list(name) if isinstance(name, list | tuple) else []
    return parts if len(parts) == 2 else []


def join_dates(
    table: pd.DataFrame, names: Mapping[str, Any], keys: Sequence[Any] = ()
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Make one column of a year and the month or quarter that has a column of its own."""
    headers, names = list(table.columns), dict(names)
    pairs = {}
    for role in ROLES[:2]:
        if _pair(names[role]) and not named(headers, role, names[role]):
            year, part = (find_column(headers, name, role) for name in _pair(names[role]))
            pairs[year], names[role] = part, headers[year]
    asked = {
        *pairs.values(),
        *(n for name in (*names.values(), *keys) if name is not None for n in named(headers, "", name)),
    }
    for year, header in enumerate(headers):
        if year not in pairs and (stem := _YEAR.fullmatch(name_key(header))):
            for part, other in enumerate(headers):
                found = _PART.fullmatch(name_key(other))
                alike = found and (found[1] == stem[1] or (not found[1] and part == year + 1))
                if alike and part not in asked and _are_parts(table.iloc[:, year], table.iloc[:, part]):
                    pairs[year] = part  # Of a quarter and a month, the later column is the finer.
    if not pairs:
        return table, names
    table = table.copy()
    for year, part in pairs.items():
        unit = re.search("(quart|qtr|q$)|(half|(?<!t)h$)", name_key(headers[part]))
        table.isetitem(
            year, _joined(table.iloc[:, year], table.iloc[:, part], "M" if not unit else "Q" if unit[1] else "H")
        )
    return table.iloc[:, [n for n in range(len(headers)) if n not in pairs.values()]], names


def _are_parts(years: pd.Series, parts: pd.Series) -> bool:
    firsts, seconds = (
        {clean(cell) for cell in cells.unique() if not is_total(cell)} - {""} for cells in (years, parts)
    )
    dated = sum(bool(re.fullmatch(r"\d{4}", text)) for text in firsts) * 2 > len(firsts)
    return (
        dated
        and bool(seconds)
        and all(
            (text.isdecimal() and len(text) < 3 and 1 <= int(text) <= 12)
            or (not text.isdecimal() and looks_like_date(f"{text} 2000"))
            for text in seconds
        )
    )


def _joined(years: pd.Series, parts: pd.Series, unit: str) -> np.ndarray:
    """Labels such as 2021M3. A year that is written once stands for the rows under it."""
    labels, year = np.empty(len(years), dtype=object), ""
    for row, (own, part) in enumerate(zip(map(clean, years), map(clean, parts), strict=True)):
        year = own or year
        if not part or is_total(part) or is_total(own):
            labels[row] = part if is_total(part) else own
        else:
            labels[row] = f"{year}{unit}{part}" if part.isdecimal() else f"{part} {year}"
    return labels


def origin_column(table: pd.DataFrame, name: object, exposure: object) -> int | None:
    """The column of a wide file that holds the origins, or None if its amounts start at once."""
    headers = list(table.columns)
    if name is not None:
        return find_column(headers, name, "origin")
    if found := [n for n in named(headers, "origin", None) if n == 0 or form(headers[n]) is None]:
        return _only(headers, found, "origin")
    if is_development(headers[0]) and all(map(is_development, headers[1:2])):
        return 0 if is_corner(headers) else None
    side = next((n for n, header in enumerate(headers) if form(header) is not None), 1)
    taken = named(headers, "exposure", exposure) if isinstance(exposure, str) else []
    spare = [n for n in range(side) if not has_role(headers[n], "exposure") and n not in taken]
    dated = [n for n in spare if is_dated(table.iloc[0, n]) or is_dated(table.iloc[len(table) // 2, n])]
    periods = [n for n in spare if any(form(cell) is not None for cell in table.iloc[:50, n])]
    return _only(headers, dated or periods or spare, "origin") if spare else None


def is_corner(headers: Sequence[Any]) -> bool:
    """Whether the first header, such as "Table 1", has a number but not the words of the second."""
    first, second = (read_lag(clean(header)) for header in [*headers, ""][:2])
    if first and first.later and not (second and second.words == "" and second.unit):
        return True  # "End of year" heads the origins, unless "One year later" follows.
    return bool(first and first.words and len(headers) > 1 and form(headers[0]) != form(headers[1]))


def _only(headers: Sequence[Any], found: Sequence[int], role: str) -> int:
    if len(found) == 1:
        return found[0]
    choices = listing(map(header_shown, [headers[n] for n in found] or headers), 15)
    problem = "Several columns may hold" if found else "No column is known to hold"
    raise InputError(f"{problem} the {role}.", remedy=f"Name one of {choices} with {role}=.", argument=role)


def long_columns(table: pd.DataFrame, names: Mapping[str, Any], exposure: Any, keys: Sequence[int]) -> list[Any]:
    """The headers of the origin, development and value columns."""
    headers = list(table.columns)
    chosen = {role: find_column(headers, names[role], role) for role in ROLES if names[role] is not None}
    taken = {*keys, *([find_column(headers, exposure, "exposure")] if isinstance(exposure, str) else [])}

    def free(role: str) -> list[int]:
        return [n for n in named(headers, role, None) if n not in taken and n not in chosen.values()]

    if "origin" not in chosen:
        specific = [n for n in free("origin") if name_key(headers[n]) != "year"]
        chosen["origin"] = _only(headers, specific or free("origin"), "origin")
    if "development" not in chosen:
        chosen["development"] = _only(
            headers, _distinct_timings(table, chosen["origin"], free("development")), "development"
        )
    if "value" not in chosen:
        taken |= {*chosen.values(), *free("origin"), *free("development"), *free("exposure")}
        amounts = [
            n for n, header in enumerate(headers) if n not in taken and _may_hold_amounts(header, table.iloc[:, n])
        ]
        chosen["value"] = _only(headers, amounts, "value")
    return [headers[chosen[role]] for role in ROLES]


def _distinct_timings(table: pd.DataFrame, origin: int, found: list[int]) -> list[int]:
    """Of columns that say the same thing, such as a lag and a valuation year, the one that says most."""
    if len(found) < 2:
        return found
    counts = {int(table.iloc[:, [origin, *some]].duplicated().sum()) for some in (found, *([n] for n in found))}
    if len(counts) > 1:
        return found
    firsts = {n: table.iloc[0, n] for n in found}
    dates = [n for n, cell in firsts.items() if looks_like_date(cell) and len(clean(cell)) > 4]
    return (dates or [n for n, cell in firsts.items() if not looks_like_date(cell)] or found)[:1]


def _may_hold_amounts(header: object, cells: pd.Series) -> bool:
    if has_role(header, "value"):
        return True
    distinct = [cell for cell in cells.drop_duplicates().head(50) if not is_blank(cell)]
    return not is_unnamed(header) and len(distinct) > 1 and 2 * sum(map(is_figure, distinct)) > len(distinct)
