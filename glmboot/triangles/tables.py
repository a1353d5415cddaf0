"""Wide and long tables, from frames and files alike, as one list of cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from glmboot.errors import DataWarning, InputError, listing
from glmboot.triangles.amounts import find_decimal, parse_amounts
from glmboot.triangles.columns import exposure_column, find_column, has_role, is_total, is_unnamed
from glmboot.triangles.dates import looks_like_date
from glmboot.triangles.developments import is_development, read_lag
from glmboot.triangles.options import Options
from glmboot.triangles.shapes import NO_AMOUNTS
from glmboot.triangles.text import clean, has_digit, is_blank, name_key, shown
from glmboot.triangles.timeline import MOST_PERIODS, check_size


@dataclass(frozen=True)
class Cells:
    """Amounts with their labels as given. ``rows`` and ``columns`` are positions in ``origins`` and ``developments``.

    ``exposure`` is the user's argument, or None when ``exposure_column`` holds one amount for each origin label.
    """

    origins: list[Any]
    developments: list[Any]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    dashes: np.ndarray
    long: bool
    exposure: Any = None
    exposure_column: np.ndarray | None = None
    notes: list[DataWarning] = field(default_factory=list)


def as_frame(values: Any) -> pd.DataFrame:
    """A frame as it is, or rows of numbers under the labels 1..n. Short rows end in the future."""
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), None, values.data.astype(object))
    if isinstance(values, list | tuple) and values and all(isinstance(r, list | tuple | np.ndarray) for r in values):
        width = max(map(len, values))
        values = np.array([[*row, *[None] * (width - len(row))] for row in values], dtype=object)
    if not isinstance(values, np.ndarray) or values.ndim != 2:
        raise InputError(
            "A triangle is built from a wide DataFrame or a 2-D array, with origins down the side. "
            "Use Triangle.from_long for one row a cell, and read_triangle for a file."
        )
    _refuse_huge(values.shape)
    height, width = values.shape
    return pd.DataFrame(np.asarray(values), index=range(1, height + 1), columns=range(1, width + 1), dtype=values.dtype)


def _refuse_huge(shape: tuple[int, ...]) -> None:
    # The exact limit is checked on the labels: totals add lines, and valuation dates up to twice the columns.
    for side, size in zip(("origin", "development"), shape, strict=True):
        if size > 2 * MOST_PERIODS:
            check_size(side, size)


def _numbers(
    amounts: np.ndarray, exposures: np.ndarray | None, where: Callable[[int], str], options: Options, commas: bool
) -> tuple[np.ndarray, np.ndarray, str | None]:
    texts = amounts if amounts.dtype.kind not in "fiu" else ()
    decimal = options.decimal or find_decimal(texts, () if exposures is None else exposures, commas=commas)
    return *parse_amounts(amounts, where, decimal=decimal), decimal


def _exposures(cells: np.ndarray, origins: Sequence[Any], decimal: str | None, options: Options) -> np.ndarray:
    amounts, dashes = parse_amounts(cells, lambda n: f"The exposure of origin {clean(origins[n])}", decimal=decimal)
    return np.where(dashes & (options.dash != "blank"), 0.0, amounts)


def _origin_column(headers: list[Any], origin: Any, labelled: bool) -> int | None:
    """The column that holds the origins, or None if the index does."""
    if origin is not None:
        return find_column(headers, origin, "origin")
    if named := [n for n, header in enumerate(headers) if has_role(header, "origin")]:
        return named[0]
    if labelled or len(headers) < 2 or not any(map(is_development, headers[1:])):
        return None
    spare = [n for n, header in enumerate(headers) if not is_development(header) and not has_role(header, "exposure")]
    if spare and spare[0] <= 1:
        return 1 if spare[:2] == [0, 1] and is_unnamed(headers[0]) else spare[0]
    first, second = (read_lag(clean(header)) for header in headers[:2])
    return 0 if first and first.words and first.words != (second.words if second else None) else None


def wide_cells(
    frame: pd.DataFrame, options: Options, exposure: Any = None, *, origin: Any = None, commas: bool = False
) -> Cells:
    """The cells of a table with a row for each origin, without its totals and blank lines."""
    _refuse_huge(frame.shape)
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        frame = _single_level(frame)
    headers, body = list(frame.columns), frame.to_numpy()
    if not body.size:
        raise InputError(NO_AMOUNTS)
    labelled = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    side = _origin_column(headers, origin, labelled or looks_like_date(frame.index[0]))
    if side is not None and sum(map(is_development, headers)) == 0 and any(has_role(h, "development") for h in headers):
        raise InputError("The table has one row for each cell. Use Triangle.from_long, or name value=.")
    labels = list(frame.index if side is None else frame.iloc[:, side])
    premium = exposure_column(headers, exposure, () if side is None else (side,))
    blank = np.isnan(body) if body.dtype.kind == "f" else np.vectorize(is_blank, otypes=[bool])(body)
    spare = [
        n
        for n, header in enumerate(headers)
        if n not in (side, premium) and not is_total(header) and not has_role(header, "exposure")
    ]
    across = [n for n in spare if not is_unnamed(headers[n]) and is_development(headers[n])]
    across = across or [n for n in spare if not is_unnamed(headers[n])]
    prior = [n for n, label in enumerate(labels) if name_key(label).startswith(("prior", "earlier"))]
    filled = ~blank[:, across].all(axis=1)
    down = [n for n, label in enumerate(labels) if filled[n] and n not in prior and not is_total(label)]
    if not across or not down:
        raise InputError(NO_AMOUNTS)
    notes = _left_out("row", [labels[n] for n in prior], "is not one origin period")
    notes += _left_out(
        "origin", [x for n, x in enumerate(labels) if not filled[n] and looks_like_date(x)], "has no amounts"
    )
    origins, developments = [labels[n] for n in down], [headers[n] for n in across]

    def where(position: int) -> str:
        row, column = divmod(position, len(across))
        return f"The cell at origin {clean(origins[row])}, development {clean(developments[column])}"

    premiums = None if premium is None else body[down, premium]
    values, dashes, decimal = _numbers(body[np.ix_(down, across)].ravel(), premiums, where, options, commas)
    values, dashes = values.reshape(len(down), -1), dashes.reshape(len(down), -1)
    if is_blank(origins[-1]) and len(down) > 2 and np.allclose(np.nansum(values[:-1], 0), np.nan_to_num(values[-1])):
        down, origins, values, dashes = down[:-1], origins[:-1], values[:-1], dashes[:-1]
    if unlabelled := [n for n, label in enumerate(origins) if is_blank(label)]:
        place = f"after origin {clean(origins[unlabelled[0] - 1])}" if unlabelled[0] else "at the top"
        raise InputError(f"The row {place} has amounts but no origin. Label it, or remove it.")
    for column in spare:
        cells = body[down, column]
        if column in across or blank[down, column].all() or (column < across[0] and len(set(map(clean, cells))) == 1):
            continue
        if is_unnamed(headers[column]) and column > across[0] and any(has_digit(cell) for cell in cells):
            raise InputError(f"Column {column + 1} has amounts but no header. Label it, or remove it.")
        if not is_unnamed(headers[column]) or column > across[0]:
            notes += _left_out("column", [headers[column]], "is not a development period")
    amounts = None if premium is None else _exposures(body[down, premium], origins, decimal, options)
    if exposure is not None and premium is None and len(down) < len(labels) == _unlabelled_length(exposure):
        exposure = np.asarray(exposure, dtype=object)[down]
    if _is_transposed(origins, developments, values):
        origins, developments, values, dashes = developments, origins, values.T, dashes.T
    rows, columns = np.divmod(np.arange(values.size), values.shape[1])
    exposure = exposure if premium is None and exposure is not False else None
    return Cells(origins, developments, rows, columns, values.ravel(), dashes.ravel(), False, exposure, amounts, notes)


def _unlabelled_length(exposure: Any) -> int | None:
    if isinstance(exposure, pd.Series):
        return len(exposure) if exposure.index.equals(pd.RangeIndex(len(exposure))) else None
    return len(exposure) if isinstance(exposure, list | tuple) or getattr(exposure, "ndim", 0) == 1 else None


def _left_out(kind: str, labels: list[Any], reason: str) -> list[DataWarning]:
    return [DataWarning(f"The {kind} {listing(map(shown, labels))} {reason}, and is left out.")] if labels else []


def _single_level(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the levels that never vary, such as the one that a pivot table adds."""
    for axis, index in enumerate(frame.axes):
        if index.nlevels > 1:
            varying = [n for n in range(index.nlevels) if index.get_level_values(n).nunique() > 1]
            if len(varying) > 1:
                raise InputError(
                    f"The frame's {('rows', 'columns')[axis]} have several levels of labels. Select one triangle from it."
                )
            frame = frame.set_axis(index.get_level_values(varying[0] if varying else -1), axis=axis)
    return frame


def _is_transposed(origins: list[Any], developments: list[Any], values: np.ndarray) -> bool:
    """Dates across the top, lags down the side, and a first lag known for every date."""
    if not all(map(looks_like_date, developments)) or any(map(looks_like_date, origins)):
        return False
    return all(map(is_development, origins)) and not np.isnan(values[0]).any() and not np.isnan(values[-1, 0])


def long_cells(
    frame: pd.DataFrame, names: Sequence[Any], options: Options, exposure: Any = None, *, commas: bool = False
) -> Cells:
    """The cells of a table with a row for each. ``names`` are its origin, development and value columns."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Long data must be a DataFrame, not {type(frame).__name__}. Use read_triangle for a file.")
    if levels := [name for name in frame.index.names if name is not None and name in names and name not in frame]:
        frame = frame.reset_index(levels)
    headers = list(frame.columns)
    found = [find_column(headers, *pair) for pair in zip(names, ("origin", "development", "value"), strict=True)]
    if len(set(found)) < 3:
        raise InputError("origin=, development= and value= must name three different columns.")
    premium = exposure_column(headers, exposure, found)
    amounts = frame.iloc[:, found[2]].to_numpy()
    factors = [pd.factorize(frame.iloc[:, n].astype(object), use_na_sentinel=False) for n in found[:2]]
    total, blank = (
        np.any([np.array([test(label) for label in labels], dtype=bool)[codes] for codes, labels in factors], axis=0)
        for test in (is_total, is_blank)
    )

    def row(position: int) -> str:
        return f"{'line' if frame.index.name == 'line' else 'row'} {frame.index[position]}"

    for position in np.flatnonzero(blank & ~total):
        if not is_blank(amounts[position]) and not is_total(frame.iloc[position, 0]):
            raise InputError(
                f"The amount in {row(position)} has no origin or no development. Fill it in, or remove it."
            )
    kept = np.flatnonzero(~total & ~blank)
    if not kept.size:
        raise InputError(NO_AMOUNTS)
    (rows, origins), (columns, developments) = (_used(codes[kept], labels) for codes, labels in factors)

    def where(position: int) -> str:
        labels = f"origin {clean(origins[rows[position]])}, development {clean(developments[columns[position]])}"
        return f"The amount in {row(kept[position])} ({labels})"

    premiums = None if premium is None else frame.iloc[kept, premium].to_numpy()
    values, dashes, decimal = _numbers(amounts[kept], premiums, where, options, commas)
    by_origin = None
    if premiums is not None:
        each = _exposures(premiums, [origins[n] for n in rows], decimal, options)
        by_origin = one_for_each(each, rows, origins)
    exposure = exposure if premium is None and exposure is not False else None
    return Cells(origins, developments, rows, columns, values, dashes, True, exposure, by_origin)


def _used(codes: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, list[Any]]:
    codes, used = pd.factorize(codes)
    return codes, list(labels[used])


def one_for_each(exposures: np.ndarray, rows: np.ndarray, origins: Sequence[Any]) -> np.ndarray:
    """Each origin's exposure, from entries that repeat it or are blank."""
    given = ~np.isnan(exposures)
    by_origin = np.full(len(origins), np.nan)
    by_origin[rows[given]] = exposures[given]
    if (differs := given & (exposures != by_origin[rows])).any():
        raise InputError(
            f"Origin {clean(origins[rows[differs.argmax()]])} has different exposures in different rows. Give one for "
            "each origin, or pass exposure=False. If the table holds several triangles, use read_triangles."
        )
    return by_origin
