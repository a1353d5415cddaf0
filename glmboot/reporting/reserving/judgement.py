"""What each judgement does. It is measured by leaving the setting out, so none can be ignored in silence."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, GlmbootError, GlmbootWarning
from glmboot.reporting.reserving.estimates import Estimates
from glmboot.reporting.reserving.payments import added
from glmboot.reporting.settings.file import listed, written
from glmboot.reporting.settings.keys import MEASURES, SOURCE_KEYS
from glmboot.reporting.settings.schema import KeyPath, dotted

RESERVE, TIMING, RANGE, UNUSED = "the reserve", "the timing only", "the range only", "not used"
_NEEDED = ("method", "triangle", "name", "weight", "loss_ratio")
_AT_THE_TOP = ("ultimates", "earned", "inflation", "benchmark", "calibration")
_ROUNDING, _MOST_PARTS = 1e-9, 12


def _value(values: Any, path: KeyPath) -> Any:
    return reduce(getitem, path, values)


def _judgements(estimates: Estimates) -> Iterator[KeyPath]:
    """Every optional setting that is meant to move the reserve or its range. A new key is one unless it is excused."""
    values = estimates.settings.values
    for measure in filter(values.__contains__, MEASURES):
        yield from ((measure, key) for key in values[measure] if key not in SOURCE_KEYS)
    for position, method in enumerate(values.get("methods", ())):
        # A method with no weight is there to be compared.
        if estimates.weights.iloc[:, position].any():
            yield from (("methods", position, key) for key in method if key not in _NEEDED)
    yield from ((key,) for key in _AT_THE_TOP if key in values)


def _parts(path: KeyPath, value: Any) -> list[KeyPath]:
    """The entries of a setting that can be left out one by one."""
    if path[-1] in ("tail", "benchmark") and isinstance(value, dict):
        return [(*path, key) for key in value if key not in ("factor", "factors", "file")]
    if path[-1] in ("drop", "exclude") or (path[-1] in ("factors", "ultimates") and isinstance(value, dict)):
        keys = value if isinstance(value, dict) else range(len(value))
        return [(*path, key) for key in keys] if 1 < len(value) <= _MOST_PARTS else []
    return []


def _measured(estimates: Estimates, path: KeyPath) -> tuple[float, str]:
    """What the setting adds to the reserve, and what it bears on."""
    values = copy.deepcopy(estimates.settings.values)
    del _value(values, path[:-1])[path[-1]]
    try:
        change = added(estimates.payments, -estimates.under(values).payments)
    except GlmbootError:
        return np.nan, RESERVE
    least = _ROUNDING * np.abs(estimates.payments).sum()
    if np.abs(change.sum(axis=1)).max() > least:
        return float(change.sum()), RESERVE
    if np.abs(change).max() > least:
        return 0.0, TIMING
    in_range = path[:2] in (("paid", "exclude"), ("paid", "tail")) and path[-1] != "periods"
    if path[0] in ("benchmark", "calibration"):
        # Where the centre is the benchmark's own, a part of it that leaves the centre alone does nothing.
        in_range = values["range"]["model"] == "calibrated" and not (path[1:] and estimates.is_calibrated_centre)
    return 0.0, RANGE if in_range else UNUSED


def _is_meant(path: KeyPath, value: Any, use: str) -> bool:
    """Whether the setting does what one would write it for."""
    if path[0] in ("benchmark", "calibration"):
        return use != UNUSED
    if use == TIMING:
        return path[-1] == "periods" or (path[-1] == "tail" and "periods" in value)
    if use == RANGE:
        return path[-1] == "sd"
    return use == RESERVE or (path == ("earned",) and value == 1)


def judgement_of(estimates: Estimates) -> tuple[pd.DataFrame, list[GlmbootWarning]]:
    """A row for each judgement and each note, and a warning of every setting that leaves the reserve as it is."""
    values, rows, warnings = estimates.settings.values, dict[str, dict[str, Any]](), list[GlmbootWarning]()
    methods = listing(estimates.weights.columns[estimates.weights.any()])

    def add(path: KeyPath) -> None:
        key, value, (effect, use) = dotted(path), _value(values, path), _measured(estimates, path)
        rows[key] = {"value": written(value), "adds": effect, "bears_on": use}
        if _is_meant(path, value, use):
            for part in _parts(path, value):
                add(part)
        else:
            outcome = "is not used" if use == UNUSED else f"bears on {use}"
            cause = f"{key} {outcome}: the reserve, from {methods}, is the same without it."
            remedy = "Leave it out, or change it or the methods so that it counts."
            warnings.append(AssumptionWarning(cause, remedy=remedy, argument=key))

    for path in _judgements(estimates):
        add(path)
    shown = dict(listed(values)) | {f"methods[{n}]": name for n, name in enumerate(estimates.methods, start=1)}
    for key, note in values.get("notes", {}).items():
        rows.setdefault(key or "review", {"value": shown.get(key, ""), "bears_on": ""})["note"] = note
    labels, columns = pd.Index(list(rows), name="setting", dtype=object), ["value", "adds", "bears_on", "note"]
    table = pd.DataFrame([{"note": "", **row} for row in rows.values()], labels, columns)
    return table.astype({"adds": float}), warnings
