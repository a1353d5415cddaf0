"""Cutting a sheet into tables: those side by side first, and then those that are stacked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from glmboot.triangles.reading.amounts import rough_values
from glmboot.triangles.reading.grid import Grid
from glmboot.triangles.reading.labels.columns import asks_for_long, is_long
from glmboot.triangles.reading.labels.forms import form, is_dated, is_figure, read_lag, usual_form
from glmboot.triangles.reading.labels.headers import has_role
from glmboot.triangles.reading.tables.headings import filled, header_row, may_head, numbers_columns, period_count
from glmboot.triangles.reading.tables.table import SheetTable
from glmboot.triangles.text import clean, is_blank, name_key

_TITLE_ROWS = 4


def find_tables(
    grid: Grid, names: Mapping[str, Any], *, top: int | None = None, panel: bool = False
) -> list[SheetTable]:
    """The tables of a sheet. ``top`` is the position of the first header, if the user gave it.

    In a ``panel``, origins that come round again start no new table.
    """
    tables: list[SheetTable] = []
    while len(grid.cells):
        given, top = top is not None, header_row(grid, names) if top is None else top
        if top is None:
            return tables + _unknown(grid)
        header = grid.cells[top]
        long = is_long(header, names) and (asks_for_long(names) or not period_count(header))
        panes = _panes(grid, top, long)
        if len(panes) > 1:
            gaps = np.setdiff1d(np.arange(len(header)), np.concatenate(panes))
            # Tables further down may be wider, unless the gap runs on beside them.
            apart = len(gaps) and not any(map(is_figure, grid.cells[top:, gaps].flat))
            end = len(grid.cells) if apart else _stack(grid.part(columns=panes[0]), top, panel)[1]
            for pane in panes:
                tables += find_tables(grid.part(slice(end), pane).compact(), names, panel=panel)
        else:
            found, end = _long(grid, top) if long else _stack(grid, top, panel)
            tables += found if given else _unknown(grid.part(slice(top))) + found
        grid, top = grid.part(slice(end, None)), None
    return tables


def bare_tables(grid: Grid) -> list[SheetTable]:
    """The blocks of figures in a sheet without headers."""
    figures = np.array([[is_figure(cell) for cell in row] for row in grid.cells], dtype=bool)
    rows, columns = np.flatnonzero(figures.any(axis=1)), np.flatnonzero(figures.any(axis=0))
    if not len(rows):
        return []
    empty = ~(grid.cells[rows] != "").any(axis=0)
    cuts = [n for n in columns[1:] if empty[n - 1] and figures[:, :n].sum(axis=1).max() > 1]
    if cuts:
        panes = pairwise([0, *cuts, len(empty)])
        return [table for pane in panes for table in bare_tables(grid.part(columns=slice(*pane)).compact())]
    lengths = figures[rows].sum(axis=1)
    # After a break, a longer row starts another table if the rows were getting shorter.
    breaks = (np.diff(grid.row_numbers[rows]) > 1) & (np.diff(lengths) > 0) & (lengths[:-1] < lengths[0])
    tables, previous = [], 0
    for block in np.split(rows, np.flatnonzero(breaks) + 1):
        above = tuple(grid.cells[previous : block[0]][-_TITLE_ROWS:])
        tables.append(SheetTable(grid.part(block), None, above, int(grid.row_numbers[block[0]])))
        previous = block[-1] + 1
    return tables


def _unknown(grid: Grid) -> list[SheetTable]:
    """The figures, labelled by periods, that stand under no header of a triangle."""
    rows = [
        position
        for position, row in enumerate(grid.cells[:1000])
        if form(row[filled(row)[0]]) is not None and sum(map(is_figure, row)) > 1 and not numbers_columns(row)
    ]
    if len(rows) < 2:
        return []
    return [_table(grid, max(rows[0] - 1, 0), slice(rows[0], rows[-1] + 1), of_periods=False)]


def _table(grid: Grid, top: int, rows: Any, *, of_periods: bool = True) -> SheetTable:
    above = [n for n in range(max(top - _TITLE_ROWS, 0), top) if sum(map(is_figure, grid.cells[n])) < 2]
    number = first = int(grid.row_numbers[top])
    if above and any(map(clean, grid.cells[above[-1], 1:])):
        first = int(grid.row_numbers[above[-1]])  # Captions that stand over the columns.
    if grid.row_numbers[max(top - 1, 0)] < grid.joined_row < number or grid.joined_row == number - 1 > 0:
        first = min(first, grid.joined_row)
    return SheetTable(grid.part(rows), grid.cells[top], tuple(grid.cells[above]), number, of_periods, (first, number))


def _period_columns(header: Sequence[Any]) -> list[int]:
    usual = usual_form(header)
    return [n for n, cell in enumerate(header) if usual is not None and form(cell) == usual]


def _panes(grid: Grid, top: int, long: bool) -> list[np.ndarray]:
    """The columns of the first table under this header row, and of whatever stands to the right of it."""
    header, near = grid.cells[top], grid.cells[top : top + 500]
    width, named = len(header), filled(header)
    empty = np.array([not any(is_figure(cell) for cell in column) for column in near.T]) & (header == "")
    periods = [] if long else [n for n in named if form(header[n]) is not None and not has_role(header[n], "exposure")]
    run = [] if long else _period_columns(header)
    if (gap := _gap_before_listing(near, run)) is not None:
        return [np.arange(gap), np.arange(gap + 1, width)]
    again = _second_run(header, [n for n in periods if run and n >= run[0]])
    start = run[1] if len(run) > 1 else named[min(2, len(named) - 1)]
    for column in range(start + 1, width if again is None else again + 1):
        repeated = clean(header[column]) and name_key(header[column]) in map(
            name_key, header[: run[0] if run else start]
        )
        corner = repeated or (not long and has_role(header[column], "origin"))
        beyond = column > named[-1] and not empty[column]
        if (empty[column - 1] and (corner or beyond)) or (again is not None and corner):
            return [np.arange(column - int(empty[column - 1])), np.arange(column, width)]
    if again is None:
        return [np.arange(width)]
    last = max(n for n in periods if n < again)
    sides = [n for n in range(last + 1, again) if not empty[n] and _same_labels(near[1:, n], near[1:, : run[0]])]
    if sides:
        return [np.arange(sides[0] - int(empty[sides[0] - 1])), np.arange(sides[0], width)]
    # The two tables share one column of origins.
    return [np.arange(again), np.r_[: run[0], again:width]]


def _gap_before_listing(near: np.ndarray, run: list[int]) -> int | None:
    """An empty column between a wide table and one that has origins of its own, or runs on far below it."""
    used = (near != "").any(axis=0)
    for gap in np.flatnonzero(~used).tolist() if run else ():
        own, other = (near[:, :gap], near[:, gap:]) if gap > run[-1] else (near[:, gap:], near[:, :gap])
        labelled = gap > run[-1] or used[gap : run[0]].any()
        if labelled and min(used[:gap].sum(), used[gap:].sum()) > 1:
            longer = sum(any(map(is_figure, row)) for row in other[~(own != "").any(axis=1)]) > 1
            if longer or all(any(has_role(cell, "origin") for cell in side[0]) for side in (own, other)):
                return gap
    return None


def _second_run(header: Sequence[Any], periods: list[int]) -> int | None:
    """The column at which the periods start again, or turn into spans such as 12-24."""

    def key(column: int) -> tuple[Any, bool]:
        lag = None if is_dated(header[column]) else read_lag(clean(header[column]))
        return (lag.number, lag.low is not None) if lag else (clean(header[column]), False)

    keys = [key(column) for column in periods]
    for place in range(2, len(periods) - 1):
        spans = keys[place][1] and keys[place + 1][1] and not any(span for _, span in keys[:place])
        if keys[place : place + 2] == keys[:2] or spans:
            return periods[place]
    return None


def _same_labels(column: np.ndarray, sides: np.ndarray) -> bool:
    """Whether a column is labelled as one of the first table's side columns is."""
    shapes = [usual_form(side) for side in sides.T]
    return any(list(map(clean, column[:2])) == list(map(clean, side[:2])) for side in sides.T) or (
        usual_form(column) in shapes and usual_form(column) == "date" and all(map(is_dated, column[:2]))
    )


def _long(grid: Grid, top: int) -> tuple[list[SheetTable], int]:
    """A long table runs on, past repeats of its header, until one has a title or an empty line above it."""
    cells, first = grid.cells, filled(grid.cells[top])[0]
    repeats = [int(n) for n in top + 1 + np.flatnonzero(cells[top + 1 :, first] == cells[top, first])]
    end = len(cells)
    for row in repeats:
        start = row
        while start > top + 1 and len(filled(cells[start - 1])) < 2:
            start -= 1
        if start < row or grid.row_numbers[row] - grid.row_numbers[row - 1] > 1:
            end = start
            break
    rows = np.setdiff1d(np.arange(top + 1, end), repeats) if repeats else slice(top + 1, end)
    table = _table(grid, top, rows)
    return [table] if len(table.body.cells) else [], end


def _stack(grid: Grid, top: int, panel: bool) -> tuple[list[SheetTable], int]:
    """The wide tables that share this header row, and where the last of them ends."""
    cells, header = grid.cells, grid.cells[top]
    run = _period_columns(header) or filled(header)[1:] or [0]
    side = max(run[0], 1)
    tables: list[SheetTable] = []
    rows: list[int] = []
    seen: set[tuple[str, ...]] = set()
    shapes: set[str] = set()
    current, last, end = _table(grid, top, slice(0)), top, len(cells)
    shared = current.header_rows

    def label_of(row: np.ndarray) -> tuple[str, ...]:
        texts = [clean(cell) for cell in row[:side] if clean(cell)]
        return tuple(text for text in texts if not is_figure(text) or is_dated(text) or text == texts[0])

    def forms_of(row: np.ndarray) -> set[str]:
        return {shape for shape in map(form, label_of(row)) if shape is not None}

    def close(stop: int) -> None:
        if any(is_figure(cell) for row in rows if row < stop for cell in cells[row]):
            tables.append(replace(current, body=grid.part([row for row in rows if row < stop])))

    for position in range(top + 1, len(cells)):
        row, below = cells[position], cells[min(position + 1, len(cells) - 1)]
        label, own = label_of(row), forms_of(row)
        if not seen and numbers_columns(row):
            continue
        if seen and not own & shapes and may_head(next(iter(label), "")) and position + 1 < len(cells):
            same = list(map(clean, row)) == list(map(clean, header))
            if same and position == last + 1 and label_of(below) not in seen:
                last = position  # The header again, at the top of a page.
                continue
            if (
                same
                or (period_count(row) > 1 and forms_of(below))
                or is_long(row, dict.fromkeys(("origin", "development", "value")))
            ):
                end = last + 1
                break
        if own and (not seen or own & shapes) and any(is_figure(cell) for cell in row[side:]):
            broken = position > last + 1 or grid.row_numbers[position] - grid.row_numbers[last] > 1
            between = [n for n in range(last + 1, position) if not any(map(is_figure, cells[n, side:]))]
            if broken and label in seen and not panel:
                close(between[0] if between else position)
                headed = (
                    bool(between)
                    and sum(not is_blank(cell) for cell in cells[between[-1], side:]) > 0
                    and len(filled(cells[between[-1]])) > 1
                )
                first_row = int(grid.row_numbers[between[-1] if headed else position])
                heading, above = cells[between[-1]] if headed else header, tuple(cells[between][-_TITLE_ROWS:])
                current = SheetTable(grid, heading, above, first_row, not headed, () if headed else shared)
                rows, seen = [], set()
            elif not seen and not tables:
                current = replace(current, above=(*cells[between][-1:], *current.above))
                # Figures with no label, and then a title, are a block of their own, such as the opening balances.
                title = max((n for n in rows if label_of(cells[n]) and not any(map(is_figure, cells[n]))), default=0)
                if apart := [n for n in rows if n < title and not label_of(cells[n]) and len(rough_values(cells[n]))]:
                    tables.append(_table(grid, top, apart, of_periods=False))
                    rows = [n for n in rows if n not in apart]
            seen.add(label)
            shapes |= own
            last = position
        elif own & shapes or (
            any(is_figure(cell) for cell in row[side:]) and position == last + 1 and not numbers_columns(row)
        ):
            last = position
        rows.append(position)
    close(end)
    return tables, end
