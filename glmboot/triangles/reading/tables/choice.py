"""Choosing the table that the user means."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glmboot._core.checks import check_count
from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.amounts import rough_values
from glmboot.triangles.reading.grid import Grid, refuse_uncalculated
from glmboot.triangles.reading.labels.forms import FACTORS, read_lag
from glmboot.triangles.reading.tables.headings import filled, with_one_header_row
from glmboot.triangles.reading.tables.search import bare_tables, find_tables
from glmboot.triangles.reading.tables.table import SheetTable
from glmboot.triangles.text import clean, name_key, shown


def choose_table(
    grids: Sequence[Grid],
    names: Mapping[str, Any],
    *,
    table: str | int | None,
    header: bool | int | None,
    panel: bool = False,
) -> tuple[SheetTable, list[DataWarning]]:
    """The table that is named, or the only triangle, with a warning if other figures are left out."""
    tables = []
    for grid in grids:
        if header is False:
            found = bare_tables(grid)
        elif header is None:
            found = find_tables(with_one_header_row(grid), names, panel=panel)
        else:
            found = find_tables(grid, names, top=_position(grid, header), panel=panel)
        tables += sorted(found, key=lambda each: (each.top, each.body.column_numbers[-1], not each.of_periods))
    if not any(each.of_periods for each in tables):
        refuse_uncalculated(grids[0].cells.flat)
        raise _no_header(grids[0], header)
    triangles = _triangles(tables)
    chosen = triangles if table is None else _named(tables, triangles, table)
    if len(chosen) != 1:
        cause = (
            f"There are {len(tables)} tables"
            if table is None
            else f"table={table!r} names {len(chosen) or 'none'} of the tables"
        )
        choices = listing((f"{n}: {each.described(tables)}" for n, each in enumerate(tables)), 12)
        remedy = "Choose one by its title or position with table=, or by its range with cells=."
        raise InputError(f"{cause} ({choices}).", remedy=remedy, argument="table")
    if table is not None or len(tables) == 1:
        return chosen[0], []
    others = listing(each.described(tables) for each in tables if each is not chosen[0])
    cause = f"The table {others} is not a triangle of amounts, and is left out."
    return chosen[0], [DataWarning(cause, remedy="Pass table= to confirm the choice, or to make another.")]


def _position(grid: Grid, header: int) -> int:
    if header is True:
        return 0
    if header not in grid.row_numbers:
        raise InputError(
            f"header={header!r} is not a row that holds anything.",
            remedy=f"Give the row's number as a spreadsheet shows it, within {grid.extent}, or False for no header.",
            argument="header",
        )
    return int(np.flatnonzero(grid.row_numbers == header)[0])


def _no_header(grid: Grid, header: bool | int | None) -> InputError:
    if header is not None or len(grid.cells) == 1:
        return InputError(
            "The table has no amounts under its header.",
            remedy="Check header= and cells=.",
            argument="header",
        )
    first = max(grid.cells[:50], key=lambda row: len(filled(row)))
    return InputError(
        f"No header row is found; the fullest line near the top is {listing(map(shown, first), 15)}.",
        remedy="If the table has none, pass header=False, and otherwise the number of its row as header=. A wide "
        "table needs periods (1, 2, 3 or 12, 24, 36) across the top. For a long one, name its columns with "
        "origin=, development= and value=. Check delimiter= and encoding= too.",
    )


def _triangles(tables: list[SheetTable]) -> list[SheetTable]:
    """The tables that may hold a triangle's amounts: not link ratios, and not other figures by origin."""
    if len(tables) == 1:
        return tables
    values = [rough_values(each.body.cells[:50, 1:].ravel()) for each in tables]
    sizes = [float(np.median(each)) if len(each) else 0.0 for each in values]
    triangles = []
    for each, own, size in zip(tables, values, sizes, strict=True):
        lags = [lag for cell in (() if each.header is None else each.header) if (lag := read_lag(clean(cell)))]
        said = any(map(FACTORS.search, each.titles)) or (lags and all((lag.low or 0) > 0 for lag in lags))
        dwarfed = 0.9 <= size <= 3 and max(sizes) > 100 * size
        if each.of_periods and not (size < 20 and (own % 1).any() and (said or dwarfed)):
            triangles.append(each)
    return triangles


def _named(tables: list[SheetTable], triangles: list[SheetTable], table: str | int) -> list[SheetTable]:
    if not isinstance(table, str):
        return tables[check_count("table", table, 0) :][:1]
    words = re.compile(rf"(?<!\w){re.escape(clean(table).casefold())}(?!\w)")
    # The nearest title counts first, since the sheet's own may name every table in it.
    for reach in (1, None):
        for matches in (lambda text: name_key(text) == name_key(table), lambda text: words.search(text.casefold())):
            if name_key(table) and (found := [each for each in tables if any(map(matches, each.titles[:reach]))]):
                return [each for each in found if each in triangles] or found
    # The command line gives a position as text.
    return tables[int(table) :][:1] if table.isdecimal() and len(table) < 4 else []
