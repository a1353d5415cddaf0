"""A file that holds only exposure: a row for each origin, under a header."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import InputError
from glmboot.triangles.reading.amounts import find_decimal, parse_amounts
from glmboot.triangles.reading.grid import Source, open_source, refuse_uncalculated
from glmboot.triangles.reading.labels.forms import is_figure
from glmboot.triangles.reading.labels.headers import exposure_column, find_column, has_role, is_total
from glmboot.triangles.reading.panels.splitting import groups_of
from glmboot.triangles.reading.tables.headings import MOST_TITLE_ROWS, filled
from glmboot.triangles.text import clean


def read_exposure(
    source: Source,
    *,
    keys: Sequence[str] = (),
    origin: str | None = None,
    value: str | None = None,
    decimal: str | None = None,
    **file_options: Any,
) -> dict[Any, pd.Series]:
    """Amounts by origin, for each tuple of keys; without keys, under None."""
    table, commas = open_source(source, **file_options), False
    if not isinstance(table, pd.DataFrame):
        cells, commas = table[0].cells, table[0].commas
        rows = [n for n, row in enumerate(cells[:MOST_TITLE_ROWS]) if len(filled(row)) > 1] or [0]
        top = next((n for n, below in pairwise(rows) if sum(map(is_figure, cells[below])) > 1), rows[0])
        table = pd.DataFrame(cells[top + 1 :], columns=cells[top]).iloc[:, [any(map(clean, x)) for x in cells[top:].T]]
    headers = list(table.columns)
    taken = [find_column(headers, key, "keys") for key in keys]
    free = [n for n in range(len(headers)) if n not in taken]
    named = [n for n in free if has_role(headers[n], "origin")] or free
    side = find_column(headers, origin, "origin") if origin else named[0] if named else None
    others = [n for n in free if n != side]
    column = find_column(headers, value, "value") if value else exposure_column(headers, None, taken)
    if side is None or (column is None and len(others) != 1):
        cause = f"The columns {listing(map(repr, headers))} do not show which holds the origin and which the premium."
        raise InputError(cause, remedy="Name them with origin= and value=.")
    labels, written = table.iloc[:, side].to_numpy(object), table.iloc[:, others[0] if column is None else column]
    refuse_uncalculated(labels)
    cells = written.to_numpy(object)
    amounts, _ = parse_amounts(
        cells, lambda n: f"The premium of origin {labels[n]}", decimal=decimal or find_decimal(cells, commas=commas)
    )
    groups = groups_of(table, taken) if taken else [(None, range(len(table)))]
    kept = {key: [n for n in rows if pd.notna(amounts[n]) and not is_total(labels[n])] for key, rows in groups}
    return {key: pd.Series(amounts[rows], labels[rows]) for key, rows in kept.items()}
