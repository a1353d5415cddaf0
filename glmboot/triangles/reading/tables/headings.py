"""Recognising a header row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from glmboot.triangles.dates import looks_like_date
from glmboot.triangles.reading.grid import Grid
from glmboot.triangles.reading.labels.columns import asks_for_long, is_long, named
from glmboot.triangles.reading.labels.forms import PRIOR, YEARS, form, is_dated, is_figure, read_lag, ultimate_labels
from glmboot.triangles.reading.labels.headers import has_role, is_total
from glmboot.triangles.text import clean, has_digit

MOST_TITLE_ROWS = 200
_PART_OF_YEAR = re.compile(r"(q|qtr ?|h)[1-4]|[1-4][qh]|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?")


def filled(row: Sequence[Any] | np.ndarray) -> list[int]:
    return [position for position, cell in enumerate(row) if clean(cell)]


def period_count(row: Sequence[Any]) -> int:
    """How many of the cells form a run of periods, or 0 if the row is no wide header."""
    cells = [cell for cell in row if clean(cell)]
    dates = sum(map(is_dated, cells))
    if dates >= 2 and not any(
        is_figure(cell) and not (is_dated(cell) or YEARS.fullmatch(clean(cell))) for cell in cells
    ):
        return dates
    if not cells or any(looks_like_date(cell) for cell in cells[:3]):
        return 0
    aside = ultimate_labels(cells)
    labels = [cell for n, cell in enumerate(cells) if n not in aside and not has_role(cell, "exposure")]
    lags = [(lag, form(cell)) for cell in labels if (lag := read_lag(clean(cell)))]
    if not lags:
        return 0
    usual = Counter(shape for _, shape in lags).most_common(1)[0][0]
    numbers = sorted({lag.number for lag, shape in lags if shape == usual})
    if len(numbers) == 1:
        return int(has_role(cells[0], "origin") and len(cells) <= 3 and numbers[0] <= 12)
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    regular = min(steps) in (0.25, 0.5, 1, 2, 3, 6, 12, 24) or steps == [numbers[0]] * len(steps)
    return len(numbers) if regular and numbers[0] <= 400 and not any(step % min(steps) for step in steps) else 0


def may_head(corner: object) -> bool:
    """Whether a row that starts with this cell may be a header. A total or a row of premium is none."""
    return not (is_figure(corner) or is_total(corner) or has_role(corner, "exposure") or PRIOR.search(clean(corner)))


def _are_captions(row: Sequence[Any], below: Sequence[Any]) -> bool:
    """Whether a row such as "Accident year, Premium, Development year" only stands above a wide header."""
    own, under = filled(row), filled(below)
    second_line = len(under) > len(own) and not has_digit(below[under[0]])
    return bool(period_count(below)) and (under[0] > own[0] or second_line)


def numbers_columns(row: Sequence[Any], neighbour: Sequence[Any] = ()) -> bool:
    """Whether the row only numbers an exhibit's columns: as (1), (2), (3), or plainly, above the real header."""
    cells = [clean(cell) for cell in row if clean(cell)]
    marked = [re.match(r"[(\[](\d+|[a-zA-Z])[)\]]|-(\d+)$", cell) for cell in cells]
    places = [found[1] or found[2] for found in marked if found]
    ranks = [int(place[:4]) if place.isdecimal() else ord(place.lower()) - 96 for place in places]
    if len(cells) > 2 and all(marked) and ranks[0] <= 2 and ranks == list(range(ranks[0], ranks[0] + len(ranks))):
        return True
    numbers = [cell for cell in cells if has_digit(cell)]
    if len(numbers) < 3 or numbers != [str(n + 1) for n in range(len(numbers))] or period_count(neighbour) < 2:
        return False
    corner = neighbour[0]
    dated = sum(map(is_dated, neighbour)) > 2 or not clean(corner)
    return may_head(corner) and form(corner) is None and (dated or has_role(corner, "origin") or cells[0] == numbers[0])


def header_row(grid: Grid, names: Mapping[str, Any]) -> int | None:
    """The first row that is surely a header or, failing that, the likeliest one above the first row of figures."""
    best, most, past_figures = None, 0, False
    rows = grid.cells[: MOST_TITLE_ROWS + 2]
    for position, row in enumerate(rows[: MOST_TITLE_ROWS + 1]):
        below, indent = rows[min(position + 1, len(rows) - 1)], filled(row)[0]
        if is_long(row, names) and not period_count(row) and not _are_captions(row, below):
            return position
        if asks_for_long(names):
            if is_long(row, names) and not _are_captions(row, below):
                return position
            continue
        if best is None and numbers_columns(row, below):
            continue
        count, figures = period_count(row), sum(map(is_figure, row))
        if best is not None:
            labelled = form(row[indent]) is not None and indent <= filled(rows[best])[0]
            if (labelled and figures > 1) or (not count and figures > 2):
                break
        if past_figures and not (
            may_head(row[: filled(below)[0] + 1][-1]) and form(below[filled(below)[0]]) is not None
        ):
            continue
        if count > most:
            best, most = position, count
            if count > 2 or named(row, "origin", names["origin"]):
                break
        past_figures |= not count and figures > 2
    return best


def with_one_header_row(grid: Grid) -> Grid:
    """Join a row of years to the row of quarters or months under it, as in a pivot table."""
    for position, (above, row) in enumerate(pairwise(grid.cells[:MOST_TITLE_ROWS])):
        years = [n for n, cell in enumerate(above) if re.fullmatch(r"(19|20)\d\d", clean(cell))]
        parts = [n for n, cell in enumerate(row) if _PART_OF_YEAR.fullmatch(clean(cell).lower())] if years else []
        if len(parts) > 1 and years[0] == parts[0] and set(years) <= set(parts):
            cells = grid.cells.copy()
            cells[position + 1] = np.where([bool(clean(cell)) for cell in row], row, above)
            for n in parts:
                cells[position + 1, n] = f"{clean(row[n])} {clean(above[max(year for year in years if year <= n)])}"
            return replace(grid, cells=cells, joined_row=int(grid.row_numbers[position])).part(
                np.arange(len(cells)) != position
            )
    return grid
