"""A table of many triangles, told apart by key columns."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import led_by
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.assembly import assemble
from glmboot.triangles.reading.labels.forms import read_lag
from glmboot.triangles.reading.labels.headers import is_total
from glmboot.triangles.reading.long import LongTable, factorize
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.plan import ReadingPlan
from glmboot.triangles.reading.steps import step
from glmboot.triangles.text import clean, has_digit


@step("labels")
def read_panel(table: pd.DataFrame, plan: ReadingPlan, keys: list[int] | int) -> dict[Any, Parts]:
    positions = keys if isinstance(keys, list) else [keys]
    groups = {key if isinstance(keys, list) else key[0]: rows for key, rows in groups_of(table, positions)}
    if not groups:
        raise InputError("No row has both a key and an amount.", remedy="Check keys=.", argument="keys")
    whole = None
    if plan.columns:
        with _in_triangle(groups):
            rows = np.concatenate(list(groups.values()))
            whole = LongTable.of(table, plan.columns, plan.options, plan.exposure, plan.commas, rows)
        plan = replace(plan, options=replace(plan.options, first_lag=_first_lag(whole, plan.options)))
    rest = table.iloc[:, [n for n in range(table.shape[1]) if n not in positions]] if whole is None else table
    panel = {}
    for key, rows in groups.items():
        with _in_triangle({key: rows}):
            parts = plan.read(rest.iloc[rows]) if whole is None else plan.assembled(whole.cells(rows))
        panel[key] = parts._replace(
            notes=(*parts.notes, *plan.encoding_notes(key if isinstance(keys, list) else [key]))
        )
    if plan.options.absent == "zero" and plan.options.valuation is None:
        _note_early_ends(panel)
    return panel


def read_apart(table: pd.DataFrame, plan: ReadingPlan, keys: list[int] | int) -> dict[Any, Parts | InputError]:
    """As ``read_panel``, but a triangle that cannot be read has its error in its place."""
    try:
        return dict(read_panel(table, plan, keys))
    except InputError:
        if not (groups := dict(groups_of(table, keys if isinstance(keys, list) else [keys]))):
            raise
    panel: dict[Any, Parts | InputError] = {}
    for labels, rows in groups.items():
        try:
            panel |= read_panel(table.iloc[rows], plan, keys)
        except InputError as error:
            panel[labels if isinstance(keys, list) else labels[0]] = error
    return panel


def _first_lag(whole: LongTable, options: Options) -> int | None:
    """Where lags start, which a sparse triangle may not show where the whole panel does."""
    if options.first_lag is not None or options.absent != "zero":
        return options.first_lag
    lags = [read_lag(clean(whole.developments[n])) for n in np.unique(whole.development_codes[whole.kept])]
    numbers = {lag.number for lag in lags if lag and not lag.later and lag.low is None and lag.unit != 1}
    if {0, 1} <= numbers:
        return 0
    if options.valuation is None or not {1, 2} <= numbers:
        return None
    rows = np.flatnonzero(whole.kept)
    places = whole.origin_codes[rows] * len(whole.developments) + whole.development_codes[rows]
    try:
        assemble(
            replace(whole, premiums=None, exposure=None).cells(rows[np.unique(places, return_index=True)[1]]), options
        )
    except InputError:
        return None  # The triangle at fault reports it.
    return 1


@contextmanager
def _in_triangle(groups: dict[Any, np.ndarray]) -> Iterator[None]:
    """Lead an error with the key whose rows it concerns."""
    try:
        yield
    except InputError as error:
        blamed = [key for key, rows in groups.items() if len(groups) == 1 or vars(error).get("row") in rows]
        if not blamed:
            raise
        with step(vars(error).get("step", "labels")):
            raise led_by(f"In the triangle {blamed[0]!r}", error) from None


def _key_codes(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's key among the distinct ones: whole numbers, unless a leading zero or a letter shows codes."""
    codes, distinct = factorize(cells)
    texts = [clean(cell) for cell in distinct]
    numeric = all(
        text.isdecimal() and len(text) < 19 and text == str(int(text)) for text in texts if text and not is_total(text)
    )
    merged, labels = factorize(
        pd.Series([int(text) if numeric and text.isdecimal() else text for text in texts], dtype=object)
    )
    return merged[codes], labels


def groups_of(table: pd.DataFrame, keys: list[int]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each key with the positions of its rows, in the table's order."""
    columns = [_key_codes(table.iloc[:, n]) for n in keys]
    group = np.zeros(len(table), dtype=np.int64)
    for codes, labels in columns:
        group = pd.factorize(group * len(labels) + codes)[0]
    rest = [table.iloc[:, n].array for n in range(table.shape[1]) if n not in keys]
    for rows in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]) if len(table) else ():
        key = tuple(labels[codes[rows[0]]] for codes, labels in columns)
        lone_total = len(rows) == 1 and any(map(is_total, table.iloc[rows[0]]))
        if lone_total or not any(has_digit(column[row]) for row in rows for column in rest):
            continue  # A grand total, or a footnote.
        if "" in key and not any(map(is_total, key)):
            place = f"{table.index.name or 'row'} {table.index[rows[0]]}"
            cause = f"The key {table.columns[keys[key.index('')]]!r} is blank in {place}."
            raise InputError(cause, remedy="Fill it in.")
        yield key, rows


def _note_early_ends(panel: dict[Any, Parts]) -> None:
    """Absent rows are zeros only up to a triangle's own last row, which may come before the panel's valuation."""
    ends = {key: p.timeline.moment(p.timeline.latest(p.values)) for key, p in panel.items()}
    latest = max(ends.values())
    note = DataWarning("Its last row is earlier than that of other triangles. Pass valuation= to fill zeros up to it.")
    for key, end in ends.items():
        if end < latest:
            panel[key] = panel[key]._replace(notes=(*panel[key].notes, note))
