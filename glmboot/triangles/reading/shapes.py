"""Trimming empty rows and columns, and the warnings about what is left."""

from __future__ import annotations

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.edge import last_columns
from glmboot.triangles.text import clean
from glmboot.triangles.timeline import Timeline


def no_amounts() -> InputError:
    return InputError("The triangle has no amounts.", remedy="Give at least one.")


def jump_notes(timeline: Timeline, rows: np.ndarray) -> list[DataWarning]:
    """A warning if origins are skipped between these rows."""
    jumps = np.flatnonzero(np.diff(np.array(timeline.origin_periods)[rows]) > timeline.ratio)
    if not jumps.size:
        return []
    between = (f"{clean(timeline.origins[rows[n]])} and {clean(timeline.origins[rows[n + 1]])}" for n in jumps)
    cause = f"There are no amounts for the origins between {listing(between)}, so they get no reserve."
    return [DataWarning(cause, remedy="If they had no claims, give them zeros.", argument="origin")]


def trim(values: np.ndarray, timeline: Timeline, cumulative: bool) -> tuple[np.ndarray, np.ndarray, list[DataWarning]]:
    """Positions of the rows and columns to keep, and warnings about periods that have no amounts."""
    known = ~np.isnan(values)
    if not known.any():
        raise no_amounts()
    rows, filled = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    notes = jump_notes(timeline, rows)
    if empty := [timeline.developments[column] for column in np.flatnonzero(~known.any(axis=0)[: filled[-1]])]:
        effect = (
            "The column is left out, and the next increment covers its time too."
            if cumulative
            else "Its increments are unknown, and so are the running totals from there on."
        )
        notes.append(DataWarning(f"Development period {listing(empty)} has no amounts. {effect}"))
    return rows, filled if cumulative else np.arange(filled[-1] + 1), notes


def shape_notes(values: np.ndarray, timeline: Timeline, cumulative: bool) -> list[DataWarning]:
    """Warnings about gaps and a ragged latest edge in trimmed values."""
    known = ~np.isnan(values)
    last, calendar = last_columns(known), timeline.calendar
    columns = np.arange(values.shape[1])
    notes = []
    if (gaps := ~known & (columns < last[:, None]) & known.any(axis=0)).any():
        effect = "the increments into and out of each are" if cumulative else "the running totals from each onward are"
        notes.append(
            DataWarning(
                f"There is no amount at (origin, development) {listing(timeline.cells(gaps))}, so {effect} unknown. "
                "If the amount is zero, enter 0."
            )
        )
    latest = calendar[known].max()
    if (short := ((columns > last[:, None]) & (calendar <= latest)).any(axis=1)).any():
        names = listing(clean(timeline.origins[row]) for row in np.flatnonzero(short))
        notes.append(
            DataWarning(
                f"The latest edge is ragged: origin {names} "
                f"stops before calendar period {timeline.name(latest)}, so its reserve includes periods "
                "already past. Check for a missing or shifted amount, and check the grain."
            )
        )
    return notes


def declaration_notes(values: np.ndarray, cumulative: bool) -> list[DataWarning]:
    """A warning if the amounts look like the other kind than was declared."""
    before, after = values[:, :-1], values[:, 1:]
    pairs = (before > 0) & ~np.isnan(after)
    last = last_columns(~np.isnan(values))
    peak = np.nan_to_num(values).max(axis=1)
    mature = (last >= 2) & (peak > 0)
    if pairs.sum() < 6 or mature.sum() < 2:
        return []
    # Running totals end near their peak, while increments die away.
    remaining = values[mature, last[mature]].sum() / peak[mature].sum()
    falling, steeply = (float((after < share * before)[pairs].mean()) for share in (1, 0.8))
    if cumulative and falling > 0.45 and steeply > 0.3 and remaining < 0.6:
        return [
            DataWarning(
                f"The amounts are declared cumulative but look incremental: {falling:.0%} of them fall from one "
                "development period to the next. If so, pass cumulative=False."
            )
        ]
    holding = float((after >= 0.9 * before)[pairs].mean())
    if not cumulative and holding > 0.8 and remaining > 0.8:
        return [
            DataWarning(
                f"The amounts are declared incremental but look cumulative: {holding:.0%} of them hold or rise from "
                "one development period to the next. If so, pass cumulative=True."
            )
        ]
    return []


def earned_shares(parts: Parts) -> np.ndarray:
    """By origin, the part of a projected ultimate that is for accidents up to the valuation, if they occur evenly.

    Where an origin has one whole first column, a partial diagonal is taken pro rata, which already leaves the rest out.
    """
    timeline, latest = parts.timeline, parts.timeline.latest(parts.values)
    if timeline.first_age >= timeline.ratio:
        return np.ones(len(timeline.origins))
    unelapsed = 1 - parts.partial[1] if parts.partial and parts.partial[0] == latest else 0.0
    ages = timeline.first_age + latest - unelapsed - np.array(timeline.origin_periods)
    return np.clip(ages / timeline.ratio, 0, 1)


def unfinished_notes(parts: Parts) -> list[DataWarning]:
    if (share := earned_shares(parts)[-1]) == 1:
        return []
    cause = (
        f"Origin {clean(parts.timeline.origins[-1])} is not over: {share:.0%} of it has run at the valuation. A fit "
        "projects the whole of it, so its reserve includes claims that have not yet happened, and an exposure method "
        "needs the exposure of the whole."
    )
    remedy = (
        f"For accidents to date, take off {1 - share:.0%} of its ultimate, as a review does, or use origins that end "
        "at the valuation."
    )
    return [DataWarning(cause, remedy=remedy, argument="earned_share")]
