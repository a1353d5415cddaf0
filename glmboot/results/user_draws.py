"""Checking the tables of draws that a user brings from a model of their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmboot._core.types import Numbers, Table
from glmboot.errors import InputError
from glmboot.results.record import Columns, Record


def _copied(name: str, draws: Table | Numbers) -> Columns:
    try:
        frame = pd.DataFrame(draws)
        values = frame.to_numpy(dtype=float).T.copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.", remedy="Give one row a draw, and one column a period.") from None
    if values.shape[1] < 2 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name} must hold at least two draws, all finite.", remedy="Give one a row.")
    if len(values) > 1 and "total" in map(str, frame.columns):
        raise InputError(f"{name} has a column named total, which would be counted twice.", remedy="Drop or rename it.")
    return Columns(values, frame.columns)


def record_of_tables(by_origin: Table | Numbers, by_calendar: Table | None, latest: Numbers | None) -> Record:
    values, labels = origins = _copied("by_origin", by_origin)
    periods = None if by_calendar is None else _copied("by_calendar", by_calendar)
    total, rounding = values.sum(axis=0), 1e-8 * np.abs(values).sum(axis=0).max()
    if periods and (periods.values.shape[1] != len(total) or abs(periods.values.sum(axis=0) - total).max() > rounding):
        raise InputError(
            "by_calendar and by_origin do not add up to the same totals.", remedy="Give the same draws in both."
        )
    if isinstance(latest, pd.Series) and not isinstance(labels, pd.RangeIndex):
        if set(latest.index) != set(labels):
            raise InputError(
                "latest is not labelled as the columns of by_origin are.", remedy="Give one for each origin."
            )
        latest = latest.loc[labels]
    to_date = None if latest is None else np.array(latest, dtype=float)
    if to_date is not None and to_date.shape != (len(labels),):
        raise InputError(f"latest has shape {to_date.shape} for {len(labels)} origins.", remedy="Give one for each.")
    return Record(origins, periods, to_date)
