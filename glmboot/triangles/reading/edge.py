"""The latest diagonal: how it steps, and which zeros and dashes lie beyond it."""

from __future__ import annotations

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.options import Options
from glmboot.triangles.timeline import GRAINS, Timeline


def last_columns(mask: np.ndarray) -> np.ndarray:
    """Each row's last marked column, or -1."""
    return np.where(mask.any(axis=1), mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1), -1)


def _edge(mask: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    last = last_columns(mask)
    return offsets[last >= 0], last[last >= 0]


def _on_diagonal(offsets: np.ndarray, last: np.ndarray, ratio: int) -> int:
    """How many rows end on the latest diagonal, or 0 if an unfinished row falls short of it."""
    ends = offsets * ratio + last
    reached = ends == ends.max()
    return int(reached.sum()) if (reached | (last == last.max())).all() else 0


def find_ratio(
    values: np.ndarray, filled: np.ndarray, offsets: np.ndarray, origin_months: int | None, step: int | None
) -> tuple[int, list[DataWarning]]:
    """Development periods in an origin period, from the grains or else from the diagonal of the filled cells."""
    if origin_months and step:
        if step > origin_months:
            cause = f"Development steps by {step} months but origins by {origin_months}."
            remedy = "Sum the origins to the development's grain, or correct origin_grain= and development_grain=."
            raise InputError(cause, remedy=remedy, argument="origin_grain")
        return origin_months // step, []
    grains = GRAINS.values()
    pairs = [(long, short) for long in grains for short in grains if long > short]
    ratios = sorted({long // short for long, short in pairs if origin_months in (None, long) and step in (None, short)})
    rows, last = _edge(filled, offsets)
    if not ratios or len(rows) == 1:
        return 1, []
    width = int(last.max()) + 1
    if _on_diagonal(rows, last, 1):
        if (last < width - 1).any() or width <= rows[-1] - rows[0] + 1:
            return 1, []
        # A wide rectangle: its diagonal, if it has one, is where the zeros begin.
        paid = np.nan_to_num(values) != 0
        rows_paid, last_paid = _edge(paid, offsets)
        beyond = [(offsets - rows[-1] - 1)[:, None] * ratio + np.arange(values.shape[1]) >= 0 for ratio in ratios]
        if (
            not paid.any()
            or _on_diagonal(rows_paid, last_paid, 1) > 1
            or (last_paid == width - 1).all()
            or all((paid & b).any() or not b.any() for b in beyond)
        ):
            note = DataWarning(
                f"The table is full, with {len(rows)} origins and {width} development periods, so no diagonal shows "
                "its grain. Both sides are taken to have the same one. Pass origin_grain= and development_grain=."
            )
            return 1, [note] if width >= 2 * len(rows) else []
        rows, last = rows_paid, last_paid
    elif (rows + last).max() == rows[-1]:
        return 1, []
    fits = {ratio: _on_diagonal(rows, last, ratio) for ratio in ratios}
    best = max(ratios, key=fits.__getitem__)
    if fits[best] >= 3:
        return best, []
    ends = (rows + last)[last < last.max()]
    if fits[best] < 2 and len(ends) and (2 * np.bincount(ends).max() > max(len(ends), 2) or np.ptp(rows + last) <= 1):
        return 1, []
    wanted = (
        "development_grain=" if origin_months else "origin_grain=" if step else "origin_grain= and development_grain="
    )
    raise InputError(
        "Neither the labels nor the latest diagonal show how many development periods make an origin period: the rows "
        f"end in columns {listing(last + 1, 12)}.",
        remedy=f"Pass {wanted} ('year', 'half', 'quarter' or 'month'), and check that origins without dates run "
        "oldest first.",
    )


def settle_dashes(values: np.ndarray, dashes: np.ndarray, timeline: Timeline, options: Options) -> list[DataWarning]:
    """Turn the dashes that mean zero into zeros, in place. A spreadsheet writes both zero and nothing as a dash."""
    known = ~np.isnan(values)
    if not dashes.any() or options.dash or (values == 0).any():
        return []
    calendar = timeline.calendar
    latest = max(calendar[known].max(), calendar[(known | dashes).any(axis=1), 0].max())
    past = dashes & (calendar <= latest)
    if not past.any():
        return []
    cells = listing(timeline.cells(past))
    if (past != dashes).any() or (calendar <= latest).all():
        cause = f"The dash at {cells} may be a zero or an unobserved amount."
        raise InputError(cause, remedy="Pass dash='zero' or dash='blank'.", argument="dash")
    values[past] = 0.0
    return [
        DataWarning(
            f"The dash at {cells} is taken as zero, since the future is blank and no cell shows 0. "
            "Pass dash='zero' to confirm it, or dash='blank'."
        )
    ]


def settle_zeros(values: np.ndarray, timeline: Timeline, options: Options) -> list[DataWarning]:
    """Blank the zeros that only fill the future, in place."""
    if options.zeros == "observed":
        return []
    calendar = timeline.calendar
    known = ~np.isnan(values)
    paid = known & (values != 0)
    # The newest origin shows that the triangle has reached at least the start of that origin.
    newest = int(calendar[known.any(axis=1), 0].max())
    usual = newest + timeline.ratio - 1
    last_paid = int(calendar[paid].max()) if paid.any() else -1
    latest = max(last_paid, newest)
    if options.zeros == "future":
        values[calendar > latest] = np.nan
        return []
    suspects = known & (calendar > last_paid)
    stops = int((paid & (calendar == last_paid))[suspects.any(axis=1)].sum())
    rows, last = _edge(known, calendar[:, 0])
    blank_future = bool((last < last.max()).any() and _on_diagonal(rows, last, 1))
    if not suspects.any() or (calendar[known].max() <= newest or (blank_future and calendar[known].max() <= usual)):
        if options.cumulative and stops > 1:
            return [_zeros_note(timeline, last_paid, "observed")]
        return _carried_forward(values, timeline, usual) if options.cumulative else []
    abrupt = stops > 1 and 2 * stops >= suspects.any(axis=1).sum()
    if abrupt and last_paid >= newest and (options.cumulative or (last_paid <= usual and not blank_future)):
        values[suspects] = np.nan
        return [_zeros_note(timeline, last_paid, "future")]
    if (blank_future or last_paid > usual) and not (stops if options.cumulative else abrupt and stops > 2):
        return [_zeros_note(timeline, last_paid, "observed")]
    label = timeline.name(latest)
    raise InputError(
        f"Every amount after calendar period {label} is zero, and they may be observed zeros or only fill the future.",
        remedy=f"Pass zeros='observed', or zeros='future' if {label} is the latest diagonal, or name that with "
        "valuation=.",
        argument="zeros",
    )


def _zeros_note(timeline: Timeline, period: int, taken: str) -> DataWarning:
    other, reading = ("future", "observed zeros") if taken == "observed" else ("observed", "the unobserved future")
    return DataWarning(
        f"Every amount after calendar period {timeline.name(period)} is zero, and they are taken as "
        f"{reading}. Pass zeros={taken!r} to confirm it, or else zeros={other!r} or valuation=."
    )


def _carried_forward(values: np.ndarray, timeline: Timeline, usual: int) -> list[DataWarning]:
    """Summing increments whose future is zero repeats each latest total to the end of its row."""
    increments, calendar = np.diff(values, axis=1, prepend=0.0), timeline.calendar
    moved = np.nan_to_num(increments) != 0
    if not moved.any() or (last := int(calendar[moved].max())) > usual:
        return []
    still = ((increments == 0) & (calendar > usual)).any(axis=1)
    if not (moved & (calendar == last))[still].any():
        return []
    label = timeline.name(max(last, usual - timeline.ratio + 1))
    return [
        DataWarning(
            f"No running total changes after calendar period {label}, and the repeats are taken as observed. If they "
            f"only fill the future, pass valuation={label!r}; otherwise zeros='observed'."
        )
    ]
