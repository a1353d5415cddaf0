"""Reading one triangle, or a panel of them, from a file or a frame."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NoReturn, TypeAlias

from glmboot._core.checks import check_flag
from glmboot._core.frames import Frame
from glmboot._core.notes import issue, listing
from glmboot._core.types import Label
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.chainladder import refuse_chainladder
from glmboot.triangles.reading.grid import Source, within_memory
from glmboot.triangles.reading.options import (
    Absent,
    Dash,
    DecimalMark,
    Exposure,
    Grain,
    LossRatios,
    Valuation,
    Zeros,
    refuse_unknown,
)
from glmboot.triangles.reading.panels.splitting import read_apart, read_panel
from glmboot.triangles.reading.panels.totals import totals_in
from glmboot.triangles.reading.plan import make_plan
from glmboot.triangles.reading.steps import named_steps
from glmboot.triangles.text import has_digit
from glmboot.triangles.triangle import Triangle, announced, from_parts

Columns: TypeAlias = str | Sequence[str]
"""A column's name, or the names of a column of years and a column of months or quarters."""


def read_triangle(
    source: Source | Frame,
    *,
    cumulative: bool,
    origin: Columns | None = None,
    development: Columns | None = None,
    value: str | None = None,
    exposure: Exposure | str | Literal[False] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    table: str | int | None = None,
    cells: str | None = None,
    header: bool | int | None = None,
    transpose: bool | None = None,
    origin_grain: Grain | None = None,
    development_grain: Grain | None = None,
    first_lag: Literal[0, 1] | None = None,
    latest_fraction: float | None = None,
    valuation: Valuation | None = None,
    zeros: Zeros | None = None,
    absent: Absent | None = None,
    dash: Dash | None = None,
    decimal: DecimalMark | None = None,
    date_format: str | None = None,
    loss_ratios: LossRatios | None = None,
    first_origin: Label | None = None,
    **unknown: NoReturn,
) -> Triangle:
    """Read a wide or a long table from CSV, TSV, parquet or a workbook.

    The reader opens the file, finds its tables, orients the one that is meant, and reads the labels and then the
    amounts. Whatever is ambiguous is an error that names the step, and the argument that settles it.

    Parameters
    ----------
    source : path, open file or frame
        A frame is from pandas, polars or Arrow.
    cumulative : bool
        True for running totals, False for each period's own amount.
    origin, development, value : str, optional
        The columns of a long table, when their names do not show them. ``origin`` also serves a wide one. A year
        and a month or quarter in two columns are named as ``["Year", "Month"]`` or ``"Year+Month"``.
    exposure : str, Series, dict, list or False, optional
        The name of its column, or the letter of one with no header, or its amounts. By default, a column named like a
        premium, if there is one.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed when several hold figures.
    encoding, delimiter : str, optional
        Told from the file by default.
    table : str or int, optional
        One of several tables, by words of its title or by position from 0. Without ``sheet``, all are searched.
    cells : str, optional
        The range to read, with its labels, such as ``"B3:L13"``. Ranges joined by commas keep the rows and the
        columns that any of them covers.
    header : bool or int, optional
        False if the table has no header, True if it is the first row, or else the number of its row, from 1.
    transpose : bool, optional
        True if origins run across the top, and False if they run down the side. By default the labels show it.
    origin_grain, development_grain, first_lag, latest_fraction, valuation, zeros, dash, decimal, date_format
        As for `Triangle`.
    absent : {"unobserved", "zero"}, optional
        As for `Triangle.from_long`.
    loss_ratios : bool or "percent", optional
        True if the cells are ratios to the exposure, such as 0.65 or 65%, and "percent" if they are written as 65.
        They are then multiplied by it. False takes cells that look like ratios as they are.
    first_origin : label, optional
        Earlier rows are left out, such as one that holds all prior years.
    **unknown
        Any other keyword is an error that gives the nearest one.

    Returns
    -------
    Triangle

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Year;12;24\\n2023;1.200,5;1.900\\n2024;1.350;")
    >>> read_triangle(file, cumulative=True).latest.to_dict()
    {2023: 1900.0, 2024: 1350.0}
    """
    refuse_unknown(read_triangle, unknown)
    refuse_chainladder(source)
    arguments = dict(locals())
    with named_steps(), within_memory():
        frame, plan, _ = make_plan(arguments, panel=False)
        return announced(plan.read(frame))


def read_triangles(
    source: Source | Frame,
    *,
    cumulative: bool,
    keys: str | Sequence[str] | None = None,
    origin: Columns | None = None,
    development: Columns | None = None,
    value: str | None = None,
    exposure: Exposure | str | Literal[False] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    table: str | int | None = None,
    cells: str | None = None,
    header: bool | int | None = None,
    transpose: bool | None = None,
    origin_grain: Grain | None = None,
    development_grain: Grain | None = None,
    first_lag: Literal[0, 1] | None = None,
    latest_fraction: float | None = None,
    valuation: Valuation | None = None,
    zeros: Zeros | None = None,
    absent: Absent | None = None,
    dash: Dash | None = None,
    decimal: DecimalMark | None = None,
    date_format: str | None = None,
    loss_ratios: LossRatios | None = None,
    first_origin: Label | None = None,
    keep_totals: bool | None = None,
    **unknown: NoReturn,
) -> dict[Any, Triangle]:
    """Read a table that holds a triangle for each value of its key columns.

    Parameters
    ----------
    keys : str or list of str
        One column gives plain keys, and a list gives tuples. The CAS's Schedule P files need none: they are
        keyed by company code, with net earned premium as exposure, and ``value`` is "paid" (the default),
        "incurred" (without bulk and IBNR reserves) or a column.
    keep_totals : bool, optional
        By default a key named like a total is left out, and one that is only the sum of others is kept, each with a
        warning. False leaves out both kinds, and True keeps both.
    source, cumulative, origin, development, value, exposure, sheet, encoding, delimiter, table, cells, header
        As for `read_triangle`.
    transpose, origin_grain, development_grain, first_lag, latest_fraction, valuation, zeros, absent, dash
        As for `read_triangle`.
    decimal, date_format, loss_ratios, first_origin, **unknown
        As for `read_triangle`.

    Returns
    -------
    dict
        ``{key: triangle}`` in the table's order. Each triangle keeps its own warnings, and one sums them up.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("line,ay,lag,paid\\nauto,2023,1,10\\nauto,2023,2,15\\nauto,2024,1,12\\nhome,2024,1,7")
    >>> {key: triangle.shape for key, triangle in read_triangles(file, keys="line", cumulative=True).items()}
    {'auto': (2, 2), 'home': (1, 1)}
    """
    refuse_unknown(read_triangles, unknown)
    arguments = dict(locals())
    with named_steps(), within_memory():
        panel = read_panel(*make_plan(arguments, panel=True))
    triangles = _checked_keys({key: from_parts(parts) for key, parts in panel.items()}, keep_totals)
    if warned := [key for key, triangle in triangles.items() if triangle.warnings]:
        count = (
            f"{len(warned)} of {len(triangles)} triangles have warnings, kept in their .warnings: {listing(warned)}."
        )
        issue([DataWarning(f"{count} The first: {triangles[warned[0]].warnings[0]}")])
    return triangles


def read_each(source: Source, **arguments: Any) -> dict[Any, Triangle | InputError]:
    """As `read_triangles`, but a triangle that cannot be read has its error in its place, and no total stays."""
    given = dict.fromkeys(inspect.signature(read_triangles).parameters) | {"source": source} | arguments
    with named_steps(), within_memory():
        panel = read_apart(*make_plan(given, panel=True))
    read = {key: each if isinstance(each, InputError) else from_parts(each) for key, each in panel.items()}
    return _checked_keys(read, bool(given["keep_totals"]))


def _checked_keys(panel: dict[Any, Any], keep: bool | None) -> dict[Any, Any]:
    """The panel without its totals, and a warning for each key that may be misspelt."""
    triangles = {key: each for key, each in panel.items() if isinstance(each, Triangle)}
    totals, notes = totals_in(triangles, None if keep is None else check_flag("keep_totals", keep))
    spellings = defaultdict(list)
    for key in panel:
        spellings[str(key).casefold().replace(".", "")].append(key)
    for alike in (alike for alike in spellings.values() if len(alike) > 1 and not has_digit(alike)):
        cause = f"The keys {listing(map(repr, alike))} differ only in case or full stops, and are read as different."
        notes.append(DataWarning(cause, remedy="If they are one triangle, spell them alike."))
    issue(notes)
    return {key: each for key, each in panel.items() if key not in totals}
