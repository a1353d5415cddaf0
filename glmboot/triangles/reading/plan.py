"""From a source and its arguments to a table, and how to read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.checks import check_count
from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.amounts import find_decimal
from glmboot.triangles.reading.assembly import assemble
from glmboot.triangles.reading.cas import cas_defaults, cas_keys, is_cas
from glmboot.triangles.reading.cells import LabelledAmounts
from glmboot.triangles.reading.doubts import premium_like_period
from glmboot.triangles.reading.grid import Grid, open_source
from glmboot.triangles.reading.labels.columns import (
    ROLES,
    asks_for_long,
    is_long,
    join_dates,
    long_columns,
    origin_column,
)
from glmboot.triangles.reading.labels.forms import is_development
from glmboot.triangles.reading.labels.headers import BlankHeader, exposure_column, find_column, names_ratios
from glmboot.triangles.reading.long import long_cells
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.shapes import no_amounts
from glmboot.triangles.reading.steps import step
from glmboot.triangles.reading.tables import SheetTable, choose_table
from glmboot.triangles.reading.tables.headings import period_count
from glmboot.triangles.reading.wide import by_side, labelled, wide_cells
from glmboot.triangles.text import clean


@dataclass(frozen=True)
class ReadingPlan:
    """How to read a table or any part of it. ``columns`` is None for a wide table, and ``found`` for a frame."""

    found: SheetTable | None
    columns: list[Any] | None
    origin: Any
    exposure: Any
    options: Options
    transpose: bool | None
    notes: list[DataWarning]

    @property
    def commas(self) -> bool:
        return self.found is not None and self.found.body.commas

    def encoding_notes(self, labels: Sequence[Any]) -> list[DataWarning]:
        return [] if self.found is None else self.found.body.encoding_notes(labels)

    @step("labels")
    def read(self, table: pd.DataFrame) -> Parts:
        if self.columns:
            return self.assembled(long_cells(table, self.columns, self.options, self.exposure, commas=self.commas))
        notes, bare = [], self.found is not None and self.found.header is None
        if self.found is None:
            table = labelled(table, self.origin)
        elif (side := origin_column(table, self.origin, self.exposure)) is not None:
            lines, table = table.index, by_side(table, side)
            labels = [
                label if clean(label) else BlankHeader.at(f"in line {line} (no label)")
                for line, label in zip(lines, table.index, strict=True)
            ]
            table = table.set_axis(pd.Index(labels, dtype=object, name=table.index.name)).rename_axis(
                columns=self.found.caption or None
            )
        else:
            table = table.set_axis(pd.RangeIndex(1, len(table) + 1))
            notes = (
                [] if bare else [DataWarning("The file has no labels down its side, so its rows are numbered from 1.")]
            )
        doubting = self.found is not None
        cells = wide_cells(
            table, self.options, self.exposure, transpose=self.transpose, doubting=doubting, commas=self.commas
        )
        parts = self.assembled(replace(cells, notes=cells.notes + notes))
        turned = not set(cells.developments) <= set(table.columns) or self.transpose
        settled = self.exposure is False or isinstance(self.exposure, str) or turned
        if bare and self.found and not settled and (period := premium_like_period(parts)) in cells.developments:
            letter = self.found.letter_of(period, self.origin)
            cause = f"Column {letter} is unlike the others, so it may hold premiums and not a period's amounts."
            remedy = f"Pass exposure={letter!r} if it does, or exposure=False if it does not."
            if self.exposure is None:
                raise InputError(cause, remedy=remedy, argument="exposure")
            return parts._replace(notes=(*parts.notes, DataWarning(cause, remedy=remedy)))
        return parts

    def assembled(self, cells: LabelledAmounts) -> Parts:
        if self.found is not None:
            said = cells.said_to_be_ratios or any(map(names_ratios, self.found.titles))
            cells = replace(cells, said_to_be_ratios=said, from_file=True)
        parts = assemble(cells, self.options)
        notes = self.encoding_notes((*parts.timeline.origins, *parts.timeline.developments))
        return parts._replace(notes=(*self.notes, *parts.notes, *notes))


def _open(given: Mapping[str, Any], panel: bool) -> tuple[pd.DataFrame, SheetTable | None, list[DataWarning]]:
    """The frame that was given, or the table that is meant in a file."""
    table, cells, header, transpose = (given[name] for name in ("table", "cells", "header", "transpose"))
    if transpose is not None and not isinstance(transpose, bool | np.bool_):
        raise InputError(f"transpose={transpose!r} is not valid.", remedy="Pass True or False.", argument="transpose")
    if header is not None:
        header = bool(header) if isinstance(header, bool | np.bool_) else check_count("header", header, 0)
    with step("file"):
        file_options = {name: given[name] for name in ("sheet", "encoding", "delimiter")}
        opened = open_source(given["source"], **file_options, several=table is not None)
    if isinstance(opened, pd.DataFrame):
        if table is None and cells is None and header is None:
            return opened, None, []
        opened = [Grid.of_frame(opened)]
    with step("table"):
        if not opened[0].cells.size:
            raise no_amounts()
        grids = opened if cells is None else [grid.crop(cells) for grid in opened]
        found, notes = choose_table(grids, given, table=table, header=header, panel=panel)
        return found.frame(given, confirmed=header is not None), found, notes


@step("labels")
def make_plan(given: Mapping[str, Any], *, panel: bool) -> tuple[pd.DataFrame, ReadingPlan, Any]:
    """The table, how to read it, and the positions of its keys: a list of them, or one."""
    options = Options.among(given)
    table, found, notes = _open(given, panel)
    if found is not None:
        options = replace(options, date_format=found.body.date_format(options.date_format))
    keys, exposure = given.get("keys"), given["exposure"]
    if panel and keys is None and is_cas(table):
        keys = cas_keys(table)
    listed = list(keys) if isinstance(keys, list | tuple) else [] if keys is None else [keys]
    if panel and not listed:
        remedy = f"Name the columns that tell them apart with keys=, from {listing(table.columns, 15)}."
        raise InputError("The triangles have no keys.", remedy=remedy, argument="keys")
    table, names = join_dates(table, {role: given[role] for role in ROLES}, listed)
    if is_cas(table):
        table, names, exposure, options = cas_defaults(table, names, exposure, options)
    headers = list(table.columns)
    positions = [find_column(headers, key, "keys") for key in listed]
    long = asks_for_long(names) or (is_long(headers, names) and not period_count(headers))
    columns = long_columns(table, names, exposure, positions) if long else None
    if not long and options.absent:
        cause = "absent= is for long tables, and this one is wide."
        raise InputError(cause, remedy="Enter 0 in the cells that are zero.", argument="absent")
    if long and given["transpose"]:
        cause = "transpose= is for wide tables, and this one is long."
        raise InputError(cause, remedy="Swap origin= and development=.", argument="transpose")
    plan = ReadingPlan(found, columns, names["origin"], exposure, options, given["transpose"], notes)
    if panel and not long and options.decimal is None:
        # A small triangle may not show its decimal mark, where the whole table does.
        amounts = [n for n, header in enumerate(headers) if is_development(header)]
        premium = exposure_column(headers, exposure, [*positions, *amounts])
        others = () if premium is None else table.iloc[:, premium]
        decimal = find_decimal(table.iloc[:, amounts].to_numpy().ravel(), others, commas=plan.commas)
        plan = replace(plan, options=replace(options, decimal=decimal))
    return table, plan, positions if isinstance(keys, list | tuple) or not panel else positions[0]
