"""Tables with a row for each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.frames import as_pandas
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.cells import LabelledAmounts, one_for_each, read_exposures, read_numbers
from glmboot.triangles.reading.grid import refuse_uncalculated
from glmboot.triangles.reading.labels.columns import ROLES, join_dates
from glmboot.triangles.reading.labels.forms import is_figure, ultimate_labels
from glmboot.triangles.reading.labels.headers import exposure_column, find_column, is_total, names_ratios
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.shapes import no_amounts
from glmboot.triangles.text import clean, is_blank, shown


def long_cells(
    frame: Any, names: Sequence[Any], options: Options, exposure: Any = None, *, commas: bool = False
) -> LabelledAmounts:
    """The cells of a table with a row for each. ``names`` are its origin, development and value columns."""
    if not isinstance(frame := as_pandas(frame), pd.DataFrame):
        cause = f"Long data must be a DataFrame, not {type(frame).__name__}."
        raise InputError(cause, remedy="Use read_triangle for a file.")
    if levels := [name for name in frame.index.names if name is not None and name in names and name not in frame]:
        frame = frame.reset_index(levels)
    frame, joined = join_dates(frame, dict(zip(ROLES, names, strict=True)))
    rows = np.arange(len(frame))
    return LongTable.of(frame, list(joined.values()), options, exposure, commas, rows).cells(rows)


def factorize(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each cell's position among the distinct ones, of which a missing value is one."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        cause = f"The column {shown(cells.name)} holds lists or the like."
        raise InputError(cause, remedy="Give one label in each cell.") from None
    missing = codes < 0
    if cells.dtype == object and 0 in list(distinct[:2000]):
        refuse_uncalculated(cells)
    return np.where(missing, len(distinct), codes), [*distinct, None] if missing.any() else list(distinct)


@dataclass(frozen=True)
class LongTable:
    """A long table whose columns are each read once, however many triangles it holds. Arrays have one entry a row."""

    origins: list[Any]
    developments: list[Any]
    origin_codes: np.ndarray
    development_codes: np.ndarray
    kept: np.ndarray
    values: np.ndarray
    dashes: np.ndarray
    premiums: np.ndarray | None
    exposure: Any
    notes: list[DataWarning]
    said_to_be_ratios: bool

    @classmethod
    def of(
        cls, frame: pd.DataFrame, names: Sequence[Any], options: Options, exposure: Any, commas: bool, rows: np.ndarray
    ) -> LongTable:
        """Read the rows at these positions. An error about one of them has its position as ``row``."""
        headers = list(frame.columns)
        found = [find_column(headers, *pair) for pair in zip(names, ROLES, strict=True)]
        if len(set(found)) < 3:
            raise InputError(
                "origin=, development= and value= must name three different columns.",
                remedy="Check them.",
                argument="value",
            )
        premium = exposure_column(headers, exposure, found)
        amounts = frame.iloc[:, found[2]].to_numpy()
        (down, origins), (across, developments) = factors = [factorize(frame.iloc[:, n]) for n in found[:2]]
        total, blank = (
            np.any(
                [np.array([test(label) for label in labels], dtype=bool)[codes] for codes, labels in factors], axis=0
            )
            for test in (is_total, is_blank)
        )
        kept, blamed = np.zeros(len(frame), dtype=bool), []
        kept[rows] = True

        def row(position: int) -> str:
            blamed.append(position)
            return f"{'line' if frame.index.name == 'line' else 'row'} {frame.index[position]}"

        for position in np.flatnonzero(kept & blank & ~total).tolist():
            if is_figure(amounts[position]) and not is_total(frame.iloc[position, 0]):
                cause = f"The amount in {row(position)} has no origin or no development."
                raise InputError(cause, remedy="Fill it in, or remove it.")
        ultimates = ultimate_labels(developments)
        notes = [
            DataWarning(f"The rows at development {clean(developments[n])} are ultimates, and are left out.")
            for n in ultimates
        ]
        kept &= ~total & ~blank & ~np.isin(across, ultimates)
        at = np.flatnonzero(kept)

        def where(position: int) -> str:
            labels = (
                f"origin {clean(origins[down[at[position]]])}, development {clean(developments[across[at[position]]])}"
            )
            return f"The amount in {row(at[position])} ({labels})"

        values, dashes, premiums = np.full(len(frame), np.nan), np.zeros(len(frame), dtype=bool), None
        written = None if premium is None else frame.iloc[:, premium].to_numpy()[at]
        try:
            values[at], dashes[at], decimal, percent = read_numbers(amounts[at], written, where, options, commas)
            if written is not None:
                premiums = np.full(len(frame), np.nan)
                premiums[at] = read_exposures(
                    written, lambda n: f"{clean(origins[down[at[n]]])} in {row(at[n])}", decimal, options
                )
        except InputError as error:
            vars(error)["row"] = blamed[-1] if blamed else None
            raise
        said = percent or names_ratios(headers[found[2]])
        exposure = exposure if premium is None and exposure is not False else None
        return cls(origins, developments, down, across, kept, values, dashes, premiums, exposure, notes, said)

    def cells(self, rows: np.ndarray) -> LabelledAmounts:
        """The cells of the triangle that these rows hold."""
        if not (rows := rows[self.kept[rows]]).size:
            raise no_amounts()
        down, origins = _used(self.origin_codes[rows], self.origins)
        across, developments = _used(self.development_codes[rows], self.developments)
        premiums = None if self.premiums is None else one_for_each(self.premiums[rows], down, origins)
        amounts = self.values[rows], self.dashes[rows]
        remarks = self.notes, self.said_to_be_ratios
        return LabelledAmounts(origins, developments, down, across, *amounts, True, self.exposure, premiums, *remarks)


def _used(codes: np.ndarray, labels: list[Any]) -> tuple[np.ndarray, list[Any]]:
    codes, used = pd.factorize(codes)
    return codes, [labels[n] for n in used.tolist()]
