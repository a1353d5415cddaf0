"""From labelled cells to the parts of a triangle."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import pandas as pd

from glmboot._core.checks import position_of
from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.exposure import attach_exposure, require_complete, with_zeros_for_empty_origins
from glmboot.triangles.reading.cells import LabelledAmounts, one_for_each
from glmboot.triangles.reading.doubts import in_money, prior_years_notes
from glmboot.triangles.reading.edge import find_ratio, last_columns, settle_dashes, settle_zeros
from glmboot.triangles.reading.labels.developments import parse_developments
from glmboot.triangles.reading.labels.origins import parse_origins
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.shapes import declaration_notes, no_amounts, shape_notes, trim, unfinished_notes
from glmboot.triangles.text import clean, has_digit
from glmboot.triangles.timeline import Timeline

# The triangles of a panel mostly have the same labels.
_known_origins = lru_cache(maxsize=16)(parse_origins)


def tidy(parts: Parts, fraction: float = 1.0) -> Parts:
    """Without empty rows and columns, with warnings about the shape, and with ``fraction`` of a latest diagonal."""
    rows, columns, notes = trim(parts.values, parts.timeline, parts.cumulative)
    values, timeline = parts.values[np.ix_(rows, columns)], parts.timeline.select(rows, columns)
    notes += shape_notes(values, timeline, parts.cumulative)
    exposure = None if parts.exposure is None else require_complete(parts.exposure[rows], timeline.origins)
    partial = None if fraction == 1 else (timeline.latest(values), float(fraction))
    parts = parts._replace(values=values, timeline=timeline, exposure=exposure, partial=partial)
    return parts._replace(notes=(*parts.notes, *notes, *unfinished_notes(parts)))


def assemble(cells: LabelledAmounts, options: Options) -> Parts:
    amounts = np.where(cells.dashes & (options.dash == "zero"), 0.0, cells.values)
    if np.isnan(amounts).all():
        raise no_amounts()
    all_text = {*map(type, cells.origins), *map(type, cells.developments), type(options.valuation or "")} <= {str, int}
    origins = (_known_origins if all_text else parse_origins)(tuple(cells.origins), options, tuple(cells.developments))
    placed = parse_developments(
        cells.developments, cells.columns, origins, origins.offsets[cells.rows], amounts, options, cells.origins
    )
    offsets, firsts, row_of = np.unique(origins.offsets, return_index=True, return_inverse=True)
    inside = np.flatnonzero(placed.columns >= 0)
    at = (row_of[cells.rows[inside]], placed.columns[inside])
    shape = (len(offsets), len(placed.labels))
    _refuse_duplicates(cells, inside, np.ravel_multi_index(at, shape))
    values, dashes, present = np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, bool)
    values[at], dashes[at], present[at] = amounts[inside], cells.dashes[inside], True
    known = ~np.isnan(values)
    last = last_columns(known)
    if not origins.ordered and (np.diff(last) >= 0).all() and last[0] < last[-1]:
        # Names give no order, and the shape shows that the newest comes first.
        values, dashes, present, known = values[::-1], dashes[::-1], present[::-1], known[::-1]
        firsts, row_of = firsts[::-1], row_of.max() - row_of
    _refuse_calendar_columns(known)
    filled = known if (known | dashes)[:, -1].all() or options.dash == "blank" else known | dashes
    ratio, notes = find_ratio(values, filled, offsets, origins.months, placed.step)
    timeline = Timeline(
        origins=tuple(origins.labels[first] for first in firsts),
        developments=placed.labels,
        origin_periods=tuple((offsets * ratio).tolist()),
        development_periods=tuple(range(shape[1])),
        ratio=ratio,
        step=placed.step or (origins.months // ratio if origins.months else None),
        start=origins.start,
        first_age=placed.first_age,
        first_number=origins.first_number,
    )
    notes += settle_dashes(values, dashes, timeline, options)
    if options.valuation is None:
        notes += settle_zeros(values, timeline, options)
        latest, fraction = timeline.latest(values), placed.latest_fraction
        if fraction and latest < timeline.calendar[known].max():
            fraction = None  # The short period held only filler.
    else:
        latest, fraction = _cut_at_valuation(values, timeline, options, placed.latest_fraction)
        if placed.may_start_at_zero and not (present & (timeline.calendar == latest)).any():
            raise InputError(
                f"valuation={options.valuation!r} is later than every amount if lags count from 1. They may count "
                "from 0, with nothing paid in the first period.",
                remedy="Pass first_lag=0 or first_lag=1, or correct valuation=.",
                argument="first_lag",
            )
    if cells.long and not options.cumulative:
        notes += _settle_absent(values, ~present & (timeline.calendar <= latest), timeline, options)
    if options.valuation is not None and not (~np.isnan(values) & (timeline.calendar == latest)).any():
        cause = f"valuation={options.valuation!r} is later than every amount."
        raise InputError(cause, remedy="Give the latest diagonal's date.", argument="valuation")
    if fraction not in (None, 1) and options.latest_fraction is None:
        notes.append(
            DataWarning(
                f"The latest diagonal covers {fraction:.1%} of its period, and the fits take it pro rata. "
                "Pass latest_fraction= to confirm it, or to give the share of the period's development."
            )
        )
    parts = Parts(values, options.cumulative, timeline, None, None, (), cells.long and options.absent == "zero")
    parts = _with_exposure(parts, cells, row_of, options)
    parts = parts._replace(notes=(*cells.notes, *notes, *_label_notes(parts, origins.ordered), *parts.notes))
    if options.first_origin is not None:
        names = pd.Index(list(map(clean, parts.timeline.origins)))
        earlier = np.arange(len(names)) < position_of(options.first_origin, names, "first_origin")
        parts = parts._replace(values=np.where(earlier[:, None], np.nan, parts.values))
    parts = tidy(parts, options.latest_fraction or fraction or 1.0)
    parts = in_money(parts, options, cells.said_to_be_ratios, cells.from_file)
    notes = [] if options.first_origin is not None else prior_years_notes(parts)
    return parts._replace(notes=(*parts.notes, *notes, *declaration_notes(parts.values, options.cumulative)))


def _label_notes(parts: Parts, ordered: bool) -> list[DataWarning]:
    timeline, filled, notes = parts.timeline, ~np.isnan(parts.values).all(axis=1), []
    for side, labels, placed in (
        ("origins", timeline.origins, ordered),
        ("development periods", timeline.developments, has_digit(timeline.developments[0])),
    ):
        if not placed and len(labels) > 1:
            notes.append(f"The {side} have no numbers or dates, and are taken as consecutive: {listing(labels)}.")
    # Empty origins between others are reported as a jump.
    outer = ~(np.logical_or.accumulate(filled) & np.logical_or.accumulate(filled[::-1])[::-1])
    if outer.any():
        empty = listing(clean(timeline.origins[row]) for row in np.flatnonzero(outer))
        notes.append(f"Origin {empty} has no amounts, so it is left out and gets no reserve.")
    return [DataWarning(note) for note in notes]


def _refuse_duplicates(cells: LabelledAmounts, inside: np.ndarray, places: np.ndarray) -> None:
    counts = np.bincount(places)
    if len(counts) and counts.max() > 1:
        repeated = inside[counts[places] > 1][0]
        origin, development = cells.origins[cells.rows[repeated]], cells.developments[cells.columns[repeated]]
        cause = f"The cell at origin {clean(origin)}, development {clean(development)} is given more than once."
        remedy = "Remove or sum the duplicates. If the table holds several triangles, use read_triangles with keys=."
        raise InputError(cause, remedy=remedy, argument="keys")


def _refuse_calendar_columns(known: np.ndarray) -> None:
    rows = known[known.any(axis=1)]
    if len(rows) > 2 and rows[:, -1].all() and (np.diff(rows.argmax(axis=1)) > 0).all():
        raise InputError(
            "Each origin starts in a later column and all end in the last, so the columns look like calendar periods, "
            "not development periods.",
            remedy="Label both sides with years or dates, or shift each row to start in column 1.",
        )


def _cut_at_valuation(
    values: np.ndarray, timeline: Timeline, options: Options, dated_fraction: float | None
) -> tuple[int, float]:
    """Blank the filler after the declared valuation, in place, and give its period and how much of that has run."""
    begins, moment = timeline.locate(options.valuation, options.date_format)
    if moment - begins >= 1:
        moment = math.floor(moment)  # A year stands for its last diagonal, whichever month that closes in.
    latest = math.ceil(moment)
    future = timeline.calendar > latest
    repeats = options.cumulative & (np.diff(values, axis=1, prepend=np.nan) == 0)
    if (late := future & (np.nan_to_num(values) != 0) & ~repeats).any():
        raise InputError(
            f"There are amounts after valuation={options.valuation!r}, at (origin, development) "
            f"{listing(timeline.cells(late), 3)}.",
            remedy="To cut a triangle back, read it whole and use its method at.",
            argument="valuation",
        )
    dated = dated_fraction is not None and not (future & ~np.isnan(values)).any()
    values[future] = np.nan
    return latest, dated_fraction if dated and dated_fraction else 1 - (latest - moment)


def _settle_absent(values: np.ndarray, absent: np.ndarray, timeline: Timeline, options: Options) -> list[DataWarning]:
    if options.absent == "zero":
        values[absent] = 0.0
    if options.absent or not absent.any():
        return []
    return [
        DataWarning(
            f"There is no row for (origin, development) {listing(timeline.cells(absent))}, so these increments are "
            "taken as unobserved. Pass absent='zero' if nothing was paid in them, or absent='unobserved'."
        )
    ]


def _with_exposure(parts: Parts, cells: LabelledAmounts, row_of: np.ndarray, options: Options) -> Parts:
    origins = parts.timeline.origins
    if cells.exposure_column is not None:
        parts = parts._replace(exposure=one_for_each(cells.exposure_column, row_of, origins))
    elif cells.exposure is not None:
        # Exposure without labels follows the rows of a wide table as they were given.
        parts = attach_exposure(parts, cells.exposure, options, None if cells.long else row_of)
    return parts if options.absent == "unobserved" else with_zeros_for_empty_origins(parts)
