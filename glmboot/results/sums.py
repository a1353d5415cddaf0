"""The sum of several lines' draws, by line or by origin, with its cash flows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmboot.correlation import Cells
from glmboot.correlation.cells import summing_matrix
from glmboot.results.basis import basis_of_sum
from glmboot.results.cell_draws import Held
from glmboot.results.layout import Layout
from glmboot.results.record import Columns, Record
from glmboot.triangles.triangle import parts_of


def sum_of(lines: Sequence[Record], rows: Sequence[np.ndarray], labels: pd.Index) -> Record:
    """``rows`` gives, for each line's origins, their positions among the sum's ``labels``."""
    values, latest = np.zeros((len(labels), len(lines[0].total))), np.zeros(len(labels))
    for row, line in zip(rows, lines, strict=True):
        summing = summing_matrix(row, len(labels))
        values += summing @ line.by_origin.values
        latest += 0.0 if line.latest is None else summing @ line.latest
    to_date = latest if all(line.latest is not None for line in lines) else None
    source, calendar = _payments(lines, rows, labels)
    return Record(
        Columns(values, labels), calendar, to_date, basis_of_sum([line.basis for line in lines]), source=source
    )


def as_one_row(record: Record, label: object) -> Record:
    """The total alone, with its payments by date. It holds them, and nothing of the simulation that made them."""
    total = sum_of([record], [np.zeros(len(record.by_origin.labels), dtype=int)], pd.Index([label], name="origin"))
    source = total.source and Held(total.layout, len(total.total), total.source.collect())
    return replace(total, source=source, settings=record.settings, warnings=record.warnings)


def _shared_calendar(layouts: Sequence[Layout]) -> tuple[pd.Index, list[np.ndarray]] | None:
    """The labels of one calendar, and the positions in it of each layout's periods. None if there is no such calendar.

    Lines of several grains, at one valuation, go on the calendar of the coarsest.
    """
    valuations = {each.valuation for each in layouts} - {None}
    if len(valuations) > 1:
        return None
    longest = max(layouts, key=lambda layout: len(layout.periods)).periods
    if all(longest[: len(each.periods)].equals(each.periods) for each in layouts):
        return longest, [np.arange(len(each.periods)) for each in layouts]
    timelines = [parts_of(each.triangle).timeline for each in layouts if each.triangle and each.valuation]
    if len(timelines) < len(layouts):
        return None
    coarsest = max(timelines, key=lambda timeline: timeline.step or 0)
    ends = [
        np.array([timeline.moment(period) for period in each.cells.by_calendar.keys])
        for timeline, each in zip(timelines, layouts, strict=True)
    ]
    periods = [np.ceil((end - coarsest.moment(0)) / coarsest.step).astype(int) for end in ends]
    every = np.unique(np.concatenate(periods))
    return pd.Index(list(coarsest.calendar_labels(every)), name="calendar"), list(map(every.searchsorted, periods))


def _payments(
    lines: Sequence[Record], rows: Sequence[np.ndarray], labels: pd.Index
) -> tuple[Held | None, Columns | None]:
    """The cells and the cash flows, if every line says when each of the sum's rows is paid, on a shared calendar."""
    # A line with only its margins says so where all its origins go to one row.
    if any(line.source is None and (not line.has_timing or np.ptp(row)) for line, row in zip(lines, rows, strict=True)):
        return None, None
    layouts = [line.layout for line in lines]
    if (shared := _shared_calendar(layouts)) is None:
        return None, None
    periods, places = shared
    grains = {each.periods_per_year for each in layouts} - {None}
    per_year, keys = min(filter(None, grains), default=None), []
    for row, place, each in zip(rows, places, layouts, strict=True):
        delays = each.delays * (per_year / each.periods_per_year if per_year and each.periods_per_year else 1)
        keys.append(np.column_stack([row[each.cells.row], place[each.cells.by_calendar.index], delays]))
    # Cells of one line that share a row and a time of payment are held as one.
    merged = [np.unique(key, axis=0, return_inverse=True) for key in keys]
    row, period, delays = np.vstack([kept for kept, _ in merged]).T
    period = period.astype(int)
    cells, n_sims = Cells(row.astype(int), period, period, period), len(lines[0].total)
    known = all(each.periods_per_year for each in layouts)
    layout = Layout(cells, labels, periods, delays, per_year if known else None, valuation=layouts[0].valuation)
    source = Held(layout, n_sims, partial(_stacked, lines, [groups.ravel() for _, groups in merged]))
    flows = np.zeros((len(periods), n_sims))
    for place, line in zip(places, lines, strict=True):
        if line.known_calendar is None:
            return source, None
        np.add.at(flows, place, line.payments(line.layout.cells.by_calendar.index))
    return source, Columns(flows, periods)


def _stacked(lines: Sequence[Record], groups: Sequence[np.ndarray]) -> np.ndarray:
    return np.vstack([line.payments(each) for line, each in zip(lines, groups, strict=True)])
