"""The immutable, labelled claims triangle."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning, InputError


def _periods(labels: pd.Index) -> np.ndarray:
    if len(labels) < 2 or not pd.api.types.is_integer_dtype(labels):
        return np.arange(len(labels))
    offsets = np.asarray(labels - labels[0])
    return offsets // np.gcd.reduce(offsets)


class Triangle(Displayed):
    """Amounts by origin and development period. NaN is unobserved, and 0 is zero.

    Attributes
    ----------
    origins, developments : pandas.Index
        Labels, oldest and earliest first.
    cumulative_values, incremental_values : ndarray
        Read-only, NaN where unknown.
    origin_periods, development_periods : ndarray of int
        Distances from the first origin and the first development period, both counted in development periods.
    periods_per_year : int or None
        Development periods in a year, if known.
    latest_fraction : float
        The part of a period that the latest diagonal covers.
    """

    def __init__(self, values: Any, *, cumulative: bool, exposure: Any = None, latest_fraction: float = 1.0) -> None:
        frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame(np.asarray(values, dtype=float))
        if frame is not values:
            frame = frame.set_axis(frame.index + 1).set_axis(frame.columns + 1, axis=1)
        amounts = frame.to_numpy(dtype=float, copy=True)
        if np.isnan(amounts).all():
            raise InputError("The triangle has no amounts. Give at least one.")
        self.origins = frame.index.rename("origin")
        self.developments = frame.columns.rename("development")
        self.cumulative_values = amounts if cumulative else amounts.cumsum(axis=1)
        self.incremental_values = np.diff(amounts, axis=1, prepend=0.0) if cumulative else amounts
        self.origin_periods = _periods(self.origins)
        self.development_periods = _periods(self.developments)
        yearly = pd.api.types.is_integer_dtype(self.origins) and self.origins[0] > 1900
        self.periods_per_year: int | None = 1 if yearly else None
        self.latest_fraction = latest_fraction
        self.exposure = None if exposure is None else pd.Series(exposure, index=self.origins, dtype=float)
        self.warnings: tuple[GlmbootWarning, ...] = ()

    @classmethod
    def from_long(cls, frame: pd.DataFrame, *, origin: str, development: str, value: str, cumulative: bool) -> Triangle:
        """Build a triangle from one row a cell."""
        return cls(frame.pivot(index=origin, columns=development, values=value), cumulative=cumulative)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.origins), len(self.developments)

    @property
    def observed(self) -> np.ndarray:
        """Mask of the cells whose increment is known."""
        return ~np.isnan(self.incremental_values)

    @property
    def past(self) -> np.ndarray:
        """Mask of each origin's cells up to its latest known one. The reserve is everything after them."""
        known = self.observed | ~np.isnan(self.cumulative_values)
        return np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]

    @property
    def calendar_periods(self) -> np.ndarray:
        """Each cell's calendar period, counted in development periods from the first cell."""
        return self.origin_periods[:, None] + self.development_periods

    @property
    def valuation_period(self) -> int:
        """The calendar period of the latest diagonal."""
        return int(self.calendar_periods[self.past].max())

    def calendar_labels(self, periods: Any) -> pd.Index:
        """Labels of calendar periods, past or future."""
        first = self.origins[0] if pd.api.types.is_integer_dtype(self.origins) else 1
        return pd.Index(np.asarray(periods) + first, name="calendar")

    @property
    def latest(self) -> pd.Series:
        """Each origin's latest cumulative amount: NaN where an unknown increment hides it."""
        last = self.past.sum(axis=1) - 1
        return pd.Series(self.cumulative_values[np.arange(len(last)), last], index=self.origins, name="latest")

    def to_frame(self, *, cumulative: bool) -> pd.DataFrame:
        values = self.cumulative_values if cumulative else self.incremental_values
        return pd.DataFrame(values.copy(), index=self.origins, columns=self.developments)

    def at(self, valuation: Any) -> Triangle:
        """The triangle as it was known at the end of a calendar period, given by its label."""
        labels = self.calendar_labels(np.arange(self.valuation_period + 1))
        known = self.calendar_periods <= labels.get_loc(valuation)
        frame = self.to_frame(cumulative=True).where(known).loc[known.any(axis=1), known.any(axis=0)]
        exposure = None if self.exposure is None else self.exposure[frame.index]
        return Triangle(frame, cumulative=True, exposure=exposure)

    def _summary(self) -> Summary:
        return Summary("Triangle, cumulative", tables={"": self.to_frame(cumulative=True)}, warnings=self.warnings)
