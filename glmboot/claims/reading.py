"""From a table of transactions to the checked claims and payments that were known at a valuation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from glmboot.claims.case_reserves import CaseHistory, read_case_history
from glmboot.claims.dates import Dates, Where, iso_days, read_dates
from glmboot.claims.gaps import notes_on_gaps
from glmboot.errors import DataWarning, GlmbootWarning, InputError
from glmboot.triangles.reading.amounts import find_decimal, parse_amounts
from glmboot.triangles.reading.grid import Grid, open_source, refuse_uncalculated
from glmboot.triangles.reading.labels.headers import find_column, is_total
from glmboot.triangles.reading.tables import SheetTable
from glmboot.triangles.reading.tables.headings import filled
from glmboot.triangles.text import are_clean, clean, is_blank, name_key, shown
from glmboot.triangles.timeline import frozen

_LINES_SEARCHED = 50
_DATE_ROLES = ("accident", "payment", "report")


@dataclass(frozen=True, eq=False)
class Ledger:
    """Claims in the order of their ids, and payments in the order of claim and day, whatever the rows' order was.

    Attributes
    ----------
    ids, accident, report : ndarray
        One entry a claim. ``report`` is None without such a column.
    owner, day, amount : ndarray
        One entry a payment; ``owner`` is the position of its claim.
    date_months : int
        The longest period that stood for a date, or 0 if all were days.
    case : CaseHistory or None
        The case reserves, if there was such a column.
    """

    ids: np.ndarray
    accident: np.ndarray
    report: np.ndarray | None
    owner: np.ndarray
    day: np.ndarray
    amount: np.ndarray
    valuation: np.datetime64
    start: np.datetime64 | None
    date_months: int
    n_after_valuation: int
    notes: tuple[GlmbootWarning, ...]
    case: CaseHistory | None = None

    def __post_init__(self) -> None:
        for name in ("accident", "report", "owner", "day", "amount"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen(values))
        if self.case is not None:
            object.__setattr__(self, "case", CaseHistory(*map(frozen, self.case)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def open_table(source: Any, names: Mapping[str, Any], **file_options: Any) -> tuple[pd.DataFrame, Grid]:
    """The named columns under their roles, without titles, totals and footnotes."""
    for role, name in names.items():
        if name is None or pd.api.types.is_list_like(name):
            raise InputError(f"{role}= is a {type(name).__name__}.", remedy="Give the name of a column.")
    opened = open_source(source, **file_options)
    table, grid = (opened, Grid.of({})) if isinstance(opened, pd.DataFrame) else _below_header(opened[0], names)
    positions = [find_column(list(table.columns), name, role) for role, name in names.items()]
    for role, position in zip(names, positions, strict=True):
        if role not in _DATE_ROLES and positions.count(position) > 1:
            raise InputError(f"{role}= needs a column of its own.", remedy="Check the names.", argument=role)
    chosen = table.iloc[:, positions].set_axis(list(names), axis=1)
    chosen = chosen[~_asides(table, chosen)]
    if grid.sheet:
        refuse_uncalculated(chosen.to_numpy().flat)
    return chosen, grid


def _below_header(grid: Grid, names: Mapping[str, Any]) -> tuple[pd.DataFrame, Grid]:
    """The rows under the one that has most of the names, without its repeats, and a grid that keeps no cells."""
    wanted, cells = set(map(name_key, names.values())), grid.cells
    scores = [(len(wanted & set(map(name_key, row))), len(filled(row)) > 1) for row in cells[:_LINES_SEARCHED]]
    top = scores.index(max(scores))
    column, *_ = (find_column(list(cells[top]), name, role) for role, name in names.items())
    repeats = [
        n for n in np.flatnonzero(cells[:, column] == cells[top, column]) if n > top and (cells[n] == cells[top]).all()
    ]
    body = grid.part(np.setdiff1d(np.arange(top + 1, len(cells)), repeats) if repeats else slice(top + 1, None))
    if not len(body.cells):
        raise InputError("The file has a header but no amounts.", remedy="Give at least one row under it.")
    return SheetTable(body, cells[top]).frame({}, confirmed=True), grid.part(np.arange(0))


def _blank(cells: pd.Series) -> np.ndarray:
    """Mask of the cells that are blank, or a word such as Total."""
    if cells.dtype.kind in "Mfiu":
        return cells.isna().to_numpy()
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    if (days := iso_days(distinct)) is not None:
        return np.append(np.isnat(days), True)[codes]
    return np.array([*(is_blank(cell) or is_total(cell) for cell in distinct), True])[codes]


def _asides(table: pd.DataFrame, chosen: pd.DataFrame) -> np.ndarray:
    """Mask of the undated rows that are empty, totals, or remarks under the table."""
    undated = _blank(chosen["accident"]).copy()
    undated[undated] = _blank(chosen["payment"][undated])
    rows = np.flatnonzero(undated)
    last_dated = np.flatnonzero(~undated).max(initial=-1)
    pairs = chosen[["claim", "amount"]].iloc[rows].to_numpy(dtype=object)
    for row, (claim, amount), cells in zip(rows, pairs, table.iloc[rows].to_numpy(dtype=object), strict=True):
        remark = is_blank(claim) or (row > last_dated and " " in clean(claim))
        label = next((cell for cell in cells if not is_blank(cell)), None)
        undated[row] = (remark and is_blank(amount)) or is_total(claim) or is_total(label)
    return undated


def _claim_codes(cells: pd.Series, where: Where) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the sorted ids, which are text."""
    if cells.dtype.kind == "f" and (long := (cells.abs() >= 2**53).to_numpy(dtype=bool, na_value=False)).any():
        cause = f"The claim id in {where(int(long.argmax()))} is a float too long to be exact."
        raise InputError(cause, remedy="Read the ids as text.")
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        raise InputError("The claim ids hold lists or the like.", remedy="Give text or whole numbers.") from None
    texts = list(map(str, distinct.tolist())) if cells.dtype.kind in "iu" else distinct.tolist()
    tidy = are_clean(texts)
    texts = texts if tidy else list(map(clean, texts))
    blank = np.append(np.zeros(len(texts), dtype=bool) if tidy else list(map(is_blank, texts)), True).astype(bool)[
        codes
    ]
    if blank.any():
        raise InputError(f"The claim id is blank in {where(int(blank.argmax()))}.", remedy="Fill it in on every row.")
    ids = np.array(texts, dtype=object)
    if not tidy:
        merged, ids = pd.factorize(ids)
        codes, texts = merged[codes], ids.tolist()
    order = np.array(sorted(range(len(texts)), key=texts.__getitem__), dtype=int)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks[codes], ids[order]


def _one_for_each_claim(role: str, dates: Dates, codes: np.ndarray, ids: np.ndarray, where: Where) -> Dates:
    """Each claim's date, from rows that repeat it or leave it blank."""
    dated = np.flatnonzero(~np.isnat(dates.first))
    source = np.full(len(ids), len(codes))
    np.minimum.at(source, codes[dated], dated)
    if (lacking := (source == len(codes))[codes]).any():
        row = int(lacking.argmax())
        raise InputError(f"Claim {shown(ids[codes[row]])} in {where(row)} has no {role} date.", remedy="Fill it in.")
    if (differing := dated[dates.first[dated] != dates.first[source[codes[dated]]]]).size:
        row, earlier = int(differing[0]), int(source[codes[differing[0]]])
        raise InputError(
            f"Claim {shown(ids[codes[row]])} has the {role} date {dates.first[earlier]} in {where(earlier)} and "
            f"{dates.first[row]} in {where(row)}.",
            remedy="Correct one, or give different claims different ids.",
        )
    return Dates(dates.first[source], dates.last[source], dates.months)


def _amounts(cells: pd.Series, noun: str, where: Where, decimal: str | None, commas: bool) -> np.ndarray:
    numeric = cells.dtype.kind in "fiu"
    values = cells.to_numpy(dtype=float, na_value=np.nan) if numeric else cells.to_numpy(dtype=object)
    decimal = decimal or (None if numeric else find_decimal(values, commas=commas))
    amounts, dashes = parse_amounts(values, lambda row: f"The {noun} in {where(row)}", decimal=decimal)
    return np.where(dashes, 0.0, amounts)


def _refuse(mask: np.ndarray, where: Where, fault: str, remedy: str, *values: np.ndarray) -> None:
    if mask.any():
        row, count = int(mask.argmax()), int(mask.sum())
        more = f" So it is in {count - 1:,} more." if count > 1 else ""
        raise InputError(f"In {where(row)}, {fault.format(*(each[row] for each in values))}.{more}", remedy=remedy)


def read_ledger(
    table: pd.DataFrame,
    grid: Grid,
    valuation: np.datetime64,
    start: np.datetime64 | None,
    decimal: str | None,
    date_format: str | None,
) -> Ledger:
    def where(row: int) -> str:
        if table.index.name == "line":
            return f"line {table.index[row]}"
        return f"row {table.index[row]}" + ("" if table.index.is_unique else f" (position {row})")

    if not len(table):
        raise InputError("The table has no rows.", remedy="Give one row for each payment.")
    codes, ids = _claim_codes(table["claim"], where)
    dates = read_dates(
        {role: table[role] for role in table if role in _DATE_ROLES}, where, grid.date_format(date_format)
    )
    amounts, paid = _amounts(table["amount"], "amount", where, decimal, grid.commas), dates.pop("payment")
    dated, day = ~np.isnat(paid.first), paid.last
    moved = np.nan_to_num(amounts) != 0
    _refuse(moved & ~dated, where, "the amount {:,} has no payment date", "Fill it in.", amounts)
    reserves = np.full(len(table), np.nan)
    if "case_reserve" in table:
        reserves = _amounts(table["case_reserve"], "case reserve", where, decimal, grid.commas)
    _refuse(
        dated & np.isnan(amounts) & np.isnan(reserves),
        where,
        "the payment on {} has no amount",
        "Fill it in, or write 0.",
        day,
    )
    own = {role: _one_for_each_claim(role, each, codes, ids, where) for role, each in dates.items()}
    accident, report = own["accident"].first, own.get("report")
    events = {"payment": paid} | ({"report": Dates(report.first[codes], report.last[codes])} if report else {})
    for role, event in events.items():
        fault, remedy = f"the {role} on {{}} is before the accident on {{}}", "Correct it, or check date_format=."
        _refuse(event.last < accident[codes], where, fault, remedy, event.last, accident[codes])
        fault = f"the {role} is dated {{}} to {{}}, which may be before or after the valuation"
        split = (event.first <= valuation) & (valuation < event.last)
        _refuse(split, where, fault, "Give days, or value at the end of a period.", event.first, event.last)

    late = (day > valuation) | ((report.last if report else accident) > valuation)[codes]
    # Without a report date, only a row up to the valuation shows that the claim was known by then.
    known = report.last <= valuation if report else np.bincount(codes[~late], minlength=len(ids)) > 0
    notes = _notes_on_timing(late, dated, moved, day, valuation, report and report.first[codes], where)
    if start is not None and (old := known & (accident < start)).any():
        notes.append(f"Left out {old.sum():,} claims with accidents before start={start}.")
        known &= ~old
    if not known.any():
        cause = f"No claim is known at the valuation, {valuation}."
        raise InputError(cause, remedy="Check valuation=, start= and the dates.")
    kept, position, case, case_notes = ~late & known[codes], np.cumsum(known) - 1, None, list[DataWarning]()
    if "case_reserve" in table:
        if report is None:
            undated, remedy = ~dated & (np.nan_to_num(reserves) != 0), "Date the row, or give report=."
            _refuse(undated, where, "the case reserve {:,} has no date", remedy, reserves)
        # A row with a reserve and no date opens the claim.
        when = day if report is None else np.where(dated | np.isnan(reserves), day, report.last[codes])
        rows = np.flatnonzero(kept & ~np.isnat(when))
        case, case_notes = read_case_history(position[codes[rows]], when[rows], amounts[rows], reserves[rows])
    rows = np.flatnonzero(moved & kept)
    # Complex numbers sort by one part and then the other, several times as fast as lexsort does.
    rows = rows[np.argsort(codes[rows] * 2**20 + day[rows].astype(np.int64) + 1j * amounts[rows], kind="stable")]
    owner, day, amounts = position[codes[rows]], day[rows], amounts[rows]
    repeated = (np.diff(owner) == 0) & (day[1:] == day[:-1]) & (np.diff(amounts) == 0)
    if repeated.any() and not paid.months:
        notes.append(
            f"{repeated.sum():,} rows repeat another's claim, day and amount, such as {where(rows[1:][repeated][0])}. "
            "Each counts as a payment: remove them if they are duplicates."
        )
    notes += notes_on_gaps(accident[known], owner, day, valuation)
    warnings = (*map(DataWarning, notes), *case_notes, *grid.encoding_notes(ids if grid.code_page else ()))
    reported = report.last[known] if report else None
    months = max(each.months for each in (paid, *own.values()))
    arrays = ids[known], accident[known], reported, owner, day, amounts
    return Ledger(*arrays, valuation, start, months, int(late.sum()), warnings, case)


def _notes_on_timing(
    late: np.ndarray,
    dated: np.ndarray,
    moved: np.ndarray,
    day: np.ndarray,
    valuation: np.datetime64,
    report: np.ndarray | None,
    where: Where,
) -> list[str]:
    """Every array has one entry a row."""
    notes = []
    if late.any():
        notes.append(f"Left out {late.sum():,} of {len(late):,} rows, which are after the valuation, {valuation}.")
    if report is None and late.any() and (unpaid := ~dated & ~late).any():
        notes.append(
            f"{unpaid.sum():,} rows with no payment are taken as claims known at the valuation, though the table runs "
            "past it. No amount depends on this. Give report= to settle it."
        )
    if report is not None and (early := moved & (day < report) & (day <= valuation)).any():
        notes.append(
            f"{early.sum():,} payments are before their claim's report date, such as in {where(int(early.argmax()))}. "
            f"{(early & late).sum():,} of them are left out, since the report is after the valuation. Check the dates."
        )
    return notes
