"""Exposure, aligned to the origins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.frames import as_pandas
from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.amounts import find_decimal, parse_amounts
from glmboot.triangles.reading.cells import one_for_each
from glmboot.triangles.reading.labels.headers import has_role, is_total
from glmboot.triangles.reading.labels.origins import parse_origins
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.shapes import jump_notes
from glmboot.triangles.text import clean
from glmboot.triangles.timeline import GRAIN_NAMES, period_labels


def attach_exposure(parts: Parts, exposure: Any, options: Options, order: np.ndarray | None = None) -> Parts:
    """The parts with one amount for each origin, or NaN where labelled exposure lacks it.

    Exposure without labels runs oldest first, or follows ``order``, which gives each amount's row. An origin that
    only the exposure has gets a row of zeros if the parts are complete, and otherwise a warning.
    """
    timeline = parts.timeline
    if timeline.start is not None and timeline.step is not None:
        options = replace(options, origin_grain=GRAIN_NAMES[timeline.step * timeline.ratio])
    labels, cells = _labels_and_cells(exposure, timeline.origins)
    rows = np.arange(len(timeline.origins)) if order is None else order
    if labels is None and len(cells) != len(rows):
        labels = _every_origin(parts, len(cells))
    names = labels or [timeline.origins[row] for row in rows]
    decimal = options.decimal or find_decimal(cells)
    amounts, dashes = parse_amounts(cells, lambda n: f"The exposure of origin {names[n]}", decimal=decimal)
    amounts[dashes & (options.dash == "zero")] = 0.0
    if labels is None:
        return parts._replace(exposure=one_for_each(amounts, rows, timeline.origins))
    wanted = [clean(origin) for origin in timeline.origins]
    if labels and not set(wanted) <= set(map(clean, labels)):
        labels = list(parse_origins(labels, options).labels)
    keys = [clean(label) for label in labels]
    if len(set(keys)) < len(keys):
        cause = f"exposure= has origin {max(keys, key=keys.count)} more than once."
        raise InputError(cause, remedy="Give one amount for each.", argument="exposure")
    others = [n for n, key in enumerate(keys) if key not in wanted and amounts[n] > 0 and not is_total(key)]
    if others and set(wanted) & set(keys):
        parts = _with_other_origins(parts, [labels[n] for n in others], options)
    by_origin = dict(zip(keys, amounts, strict=True))
    return parts._replace(
        exposure=np.array([by_origin.get(clean(origin), np.nan) for origin in parts.timeline.origins])
    )


def _labels_and_cells(exposure: Any, origins: Sequence[Any]) -> tuple[list[Any] | None, np.ndarray]:
    exposure = as_pandas(exposure)
    if isinstance(exposure, pd.DataFrame) and exposure.shape[1] == 1:
        exposure = exposure.iloc[:, 0]
    elif isinstance(exposure, pd.DataFrame) and exposure.shape[1] == 2 and has_role(exposure.columns[0], "origin"):
        exposure = exposure.set_index(exposure.columns[0]).iloc[:, 0]
    if isinstance(exposure, Mapping):
        exposure = pd.Series(list(exposure.values()), index=list(exposure), dtype=object)
    cells = np.asarray(exposure, dtype=object)
    if cells.ndim != 1:
        cause = "exposure= must hold one amount for each origin."
        raise InputError(cause, remedy="Give a list, a Series or a dict.", argument="exposure")
    labels = list(exposure.index) if isinstance(exposure, pd.Series) else None
    # The index that pandas makes up labels nothing, unless the origins have it too.
    made_up = labels == list(range(len(cells))) and not set(origins) <= set(labels or ())
    return None if made_up else labels, cells


def _every_origin(parts: Parts, count: int) -> list[Any]:
    """Labels for exposure that has none, and one amount for every origin period with or without rows."""
    timeline = parts.timeline
    if parts.complete and count - 1 in (
        timeline.origin_periods[-1] // timeline.ratio,
        timeline.latest(parts.values) // timeline.ratio,
    ):
        if timeline.start is not None and timeline.step is not None:
            months = timeline.step * timeline.ratio
            return list(period_labels(timeline.start + months * np.arange(count), months))
        if isinstance(timeline.origins[0], int):
            return list(range(timeline.origins[0], timeline.origins[0] + count))
    cause = f"exposure= has {count} amounts for {len(timeline.origins)} origins."
    raise InputError(cause, remedy="Give one for each, or a Series by origin.", argument="exposure")


def _with_other_origins(parts: Parts, labels: list[Any], options: Options) -> Parts:
    """Add the origins that have exposure and no rows, or say that they are left out. Later ones owe nothing yet."""
    timeline, latest, added, unseen = parts.timeline, parts.timeline.latest(parts.values), {}, []
    for label in labels:
        try:
            placed = parse_origins([*timeline.origins, label], replace(options, date_format=None))
        except InputError:
            placed = None  # It is labelled in another way, and so cannot be placed among them.
        period = int(placed.offsets[-1] - placed.offsets[0]) * timeline.ratio if placed and placed.ordered else -1
        if placed and parts.complete and 0 < period <= latest and period not in timeline.origin_periods:
            added[period] = placed.labels[-1]
        elif period <= latest:
            unseen.append(clean(label))
    if unseen:
        note = DataWarning(
            f"Origin {listing(unseen)} has exposure but no amounts, so it is left out and gets no reserve.",
            remedy="If it has no claims yet, give it zeros: absent='zero' does so after a long table's first origin.",
        )
        parts = parts._replace(notes=(*parts.notes, note))
    if not added:
        return parts
    origins = dict(sorted({**dict(zip(timeline.origin_periods, timeline.origins, strict=True)), **added}.items()))
    grown = replace(timeline, origins=tuple(origins.values()), origin_periods=tuple(origins))
    values = np.where(grown.calendar <= latest, 0.0, np.nan)
    values[[period not in added for period in origins]] = parts.values
    # The warning about the jump that these rows now fill no longer holds.
    notes = [note for note in parts.notes if note.argument != "origin"]
    notes += jump_notes(grown, np.arange(len(values))) if len(notes) < len(parts.notes) else []
    return parts._replace(values=values, timeline=grown, notes=tuple(notes))


def with_zeros_for_empty_origins(parts: Parts) -> Parts:
    """An empty row that has exposure, and has begun, is an origin with no claims yet."""
    if parts.exposure is None:
        return parts
    known, past = ~np.isnan(parts.values), parts.timeline.calendar <= parts.timeline.latest(parts.values)
    past &= known.any(axis=0)
    empty = ~known.any(axis=1) & (parts.exposure > 0) & past.any(axis=1) & np.logical_or.accumulate(known.any(axis=1))
    if not empty.any():
        return parts
    names = listing(clean(parts.timeline.origins[row]) for row in np.flatnonzero(empty))
    note = DataWarning(
        f"Origin {names} has exposure but no amounts, and is taken to have no claims yet.",
        remedy="Enter zeros to confirm it, or remove its row.",
    )
    return parts._replace(values=np.where(empty[:, None] & past, 0.0, parts.values), notes=(*parts.notes, note))


def require_complete(exposure: np.ndarray, origins: Sequence[Any]) -> np.ndarray:
    if np.isnan(exposure).any():
        missing = (origins[row] for row in np.flatnonzero(np.isnan(exposure)).tolist())
        remedy = "Give one amount for each origin, under the same labels, or pass exposure=False to do without."
        raise InputError(f"There is no exposure for origin {listing(missing)}.", remedy=remedy, argument="exposure")
    return exposure
