"""Tables with origins down the side and development across the top."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.frames import as_pandas
from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.dates import looks_like_date
from glmboot.triangles.reading.amounts import is_empty
from glmboot.triangles.reading.cells import LabelledAmounts, read_exposures, read_numbers
from glmboot.triangles.reading.grid import refuse_uncalculated
from glmboot.triangles.reading.labels.columns import is_corner, join_dates
from glmboot.triangles.reading.labels.forms import is_development
from glmboot.triangles.reading.labels.headers import exposure_column, find_column, has_role, is_unnamed
from glmboot.triangles.reading.labels.margins import development_columns, origin_rows, other_columns
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.orientation import orient
from glmboot.triangles.reading.shapes import no_amounts
from glmboot.triangles.reading.steps import step
from glmboot.triangles.text import clean, has_digit, is_blank
from glmboot.triangles.timeline import MOST_PERIODS, check_size


def as_frame(values: Any) -> pd.DataFrame:
    """A frame as it is, or rows of numbers under the labels 1..n. Short rows end in the future."""
    if isinstance(values := as_pandas(values), pd.DataFrame):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    if isinstance(values, list | tuple) and values and all(isinstance(r, list | tuple | np.ndarray) for r in values):
        width = max(map(len, values))
        values = np.array([[*row, *[None] * (width - len(row))] for row in values], dtype=object)
    if not isinstance(values, np.ndarray) or values.ndim != 2:
        cause = "A triangle is built from a wide DataFrame or a 2-D array, with origins down the side."
        raise InputError(cause, remedy="Use Triangle.from_long for one row a cell, and read_triangle for a file.")
    _refuse_huge(values.shape)
    height, width = values.shape
    return pd.DataFrame(np.asarray(values), index=range(1, height + 1), columns=range(1, width + 1), dtype=values.dtype)


def _refuse_huge(shape: tuple[int, ...]) -> None:
    # The exact limit is checked on the labels: totals add lines, and valuation dates up to twice the columns.
    for side, size in zip(("origin", "development"), shape, strict=True):
        if size > 2 * MOST_PERIODS:
            check_size(side, size)


def by_side(frame: pd.DataFrame, side: int) -> pd.DataFrame:
    """The frame with this column as its index."""
    labels = pd.Index(list(frame.iloc[:, side]), dtype=object, name=frame.columns[side], tupleize_cols=False)
    return frame.iloc[:, [n for n in range(frame.shape[1]) if n != side]].set_axis(labels)


def labelled(frame: pd.DataFrame, origin: Any = None) -> pd.DataFrame:
    """A user's frame with one level of labels on each axis, and with the labels of its side as the index."""
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        frame = _single_level(frame)
    if not frame.size:
        raise no_amounts()
    frame, names = join_dates(frame, {"origin": origin, "development": None})
    indexed = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    side = _origin_column(list(frame.columns), names["origin"], indexed or looks_like_date(frame.index[0]))
    return frame if side is None else by_side(frame, side)


def wide_cells(
    frame: pd.DataFrame,
    options: Options,
    exposure: Any = None,
    *,
    transpose: bool | None = None,
    doubting: bool = False,
    commas: bool = False,
) -> LabelledAmounts:
    """The cells of a table whose labels are its two axes, without its totals and blank lines."""
    _refuse_huge(frame.shape)
    if not frame.size:
        raise no_amounts()
    refuse_uncalculated([*frame.columns, *frame.index])
    with step("orientation"):
        frame, notes = orient(frame, options, transpose, doubting=doubting)
    headers, labels, body = list(frame.columns), list(frame.index), frame.to_numpy()
    premium = exposure_column(headers, exposure)
    across, others = development_columns(headers, premium)
    if not across:
        raise no_amounts()
    blank = np.isnan(body) if body.dtype.kind == "f" else np.reshape([is_empty(x) for x in body.flat], body.shape)
    down, left_out = origin_rows(labels, body[:, across], np.asarray(~blank[:, across].all(axis=1)))
    notes += left_out + other_columns(headers, body[down], others, across)
    origins, developments = [labels[n] for n in down], [headers[n] for n in across]

    def where(position: int) -> str:
        row, column = divmod(position, len(across))
        return f"The cell at origin {clean(origins[row])}, development {clean(developments[column])}"

    premiums = None if premium is None else body[down, premium]
    values, dashes, decimal, percent = read_numbers(
        _unfilled(body[np.ix_(down, across)]).ravel(), premiums, where, options, commas
    )
    values, dashes = values.reshape(len(down), -1), dashes.reshape(len(down), -1)
    if is_blank(origins[-1]) and len(down) > 2 and np.allclose(np.nansum(values[:-1], 0), np.nan_to_num(values[-1])):
        down, origins, values, dashes = down[:-1], origins[:-1], values[:-1], dashes[:-1]
    if unlabelled := [n for n, label in enumerate(origins) if is_blank(label)]:
        place = f"after origin {clean(origins[unlabelled[0] - 1])}" if unlabelled[0] else "at the top"
        place = getattr(origins[unlabelled[0]], "place", place)
        raise InputError(f"The row {place} has amounts but no origin.", remedy="Label it, or remove it.")
    amounts = None if premiums is None else read_exposures(premiums, lambda n: clean(origins[n]), decimal, options)
    exposure = exposure if premium is None and exposure is not False else None
    if len(down) < len(labels) == _unlabelled_length(exposure):
        exposure = np.asarray(exposure, dtype=object)[down]
    if not any(map(looks_like_date, origins)):
        notes += _labels_as_amounts(values[:, 0])
    rows, columns = np.divmod(np.arange(values.size), values.shape[1])
    cells = LabelledAmounts(
        origins, developments, rows, columns, values.ravel(), dashes.ravel(), False, exposure, amounts, notes
    )
    return replace(cells, said_to_be_ratios=percent)


def _unfilled(cells: np.ndarray) -> np.ndarray:
    """Without a word or sign that fills the whole future, which it does if every row's other cells are one run."""
    if cells.dtype.kind != "O":
        return cells
    figures = np.reshape([has_digit(cell) for cell in cells.flat], cells.shape)
    fillers = {clean(cell) for cell in cells[~figures]}
    one_run = (np.diff(figures.astype(int), prepend=0) == 1).sum(axis=1) == 1
    if len(fillers) != 1 or not one_run.all() or len(set(figures.sum(axis=1))) < 3:
        return cells
    # A dash may be a zero, and a spreadsheet's error may hide an amount.
    return cells if re.search(r"^#|-|^inf|^nil$", fillers.pop().lower()) else np.where(figures, cells, "")


def _labels_as_amounts(first: np.ndarray) -> list[DataWarning]:
    """A table that was loaded without its index has the origins as its first amounts."""
    steps = set(np.diff(first).tolist())
    years = len(first) > 2 and 1900 <= first.min() < first.max() < 2200 and (steps <= {0, 1} or steps <= {0, -1})
    if not years and not (len(first) > 4 and first[0] in (0, 1) and steps == {1}):
        return []
    return [
        DataWarning(
            f"The first development period holds {listing(map(clean, first), 3)}, which are taken as amounts but look "
            "like origins. If they are, make them the frame's index, or head their column 'origin'."
        )
    ]


def _origin_column(headers: list[Any], origin: Any, indexed: bool) -> int | None:
    """The column that holds the origins, or None if the index does."""
    if origin is not None:
        return find_column(headers, origin, "origin")
    if named := [n for n, header in enumerate(headers) if has_role(header, "origin") and not is_development(header)]:
        return named[0]
    if indexed or len(headers) < 2 or not any(map(is_development, headers[1:])):
        return None
    spare = [n for n, header in enumerate(headers) if not is_development(header) and not has_role(header, "exposure")]
    if spare and spare[0] <= 1:
        return 1 if spare[:2] == [0, 1] and is_unnamed(headers[0]) else spare[0]
    return 0 if is_corner(headers) else None


def _unlabelled_length(exposure: Any) -> int | None:
    if isinstance(exposure, pd.Series):
        return len(exposure) if exposure.index.equals(pd.RangeIndex(len(exposure))) else None
    return len(exposure) if isinstance(exposure, list | tuple) or getattr(exposure, "ndim", 0) == 1 else None


def _single_level(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the levels that never vary, such as the one that a pivot table adds."""
    for axis, index in enumerate(frame.axes):
        if index.nlevels > 1:
            varying = [n for n in range(index.nlevels) if index.get_level_values(n).nunique() > 1]
            if len(varying) > 1:
                cause = f"The frame's {('rows', 'columns')[axis]} have several levels of labels."
                raise InputError(cause, remedy="Select one triangle.")
            frame = frame.set_axis(index.get_level_values(varying[0] if varying else -1), axis=axis)
    return frame
