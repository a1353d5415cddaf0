"""Where simulated cells stand: their origin, their calendar period and their time of payment."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from glmboot._core.checks import check_count
from glmboot.correlation import Cells
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.triangles import Triangle
from glmboot.triangles.triangle import parts_of


def periods_in_a_year(data: Triangle | Layout, given: int | None, argument: str) -> tuple[int, list[GlmbootWarning]]:
    if given is not None:
        return check_count(argument, given), []
    if data.periods_per_year is not None:
        return data.periods_per_year, []
    cause = "The labels do not say how long a period is, so it is taken as a year."
    return 1, [AssumptionWarning(cause, remedy=f"Give {argument}, the number of periods in a year, to settle it.")]


def _valuation_in_years(triangle: Triangle) -> float | None:
    timeline = parts_of(triangle).timeline
    if timeline.start is None or timeline.step is None:
        return None
    return round((timeline.moment(triangle.valuation_period) - timeline.step * (1 - triangle.latest_fraction)) / 12, 9)


@dataclass(frozen=True, eq=False)
class Layout:
    """The cells of a source of draws.

    Attributes
    ----------
    periods : Index
        The labels of ``cells.by_calendar``.
    delays : ndarray
        Periods from the valuation to the middle of each cell's remaining time. An overdue cell is paid at once.
    triangle : Triangle or None
        None where the cells are not those of one triangle, as in a sum of lines.
    valuation : float or None
        Its date in years, as 1998.0 for the end of 1997. None where the periods have no dates.
    """

    cells: Cells
    origins: pd.Index
    periods: pd.Index
    delays: np.ndarray
    periods_per_year: int | None
    triangle: Triangle | None = None
    valuation: float | None = None

    def __post_init__(self) -> None:
        if self.valuation is None and self.triangle is not None:
            object.__setattr__(self, "valuation", _valuation_in_years(self.triangle))

    @classmethod
    def of(cls, triangle: Triangle, cells: Cells) -> Layout:
        end = np.maximum(cells.calendar - triangle.valuation_period + 1 - triangle.latest_fraction, 0)
        spans = np.append(np.diff(triangle.development_periods, prepend=-1), 1)
        start = np.maximum(end - spans[np.minimum(cells.column, len(spans) - 1)], 0)
        periods = triangle.calendar_labels(cells.by_calendar.keys)
        return cls(cells, triangle.origins, periods, (start + end) / 2, triangle.periods_per_year, triangle)

    @classmethod
    def of_labels(cls, origins: pd.Index, periods: pd.Index) -> Layout:
        """Every origin in every period. The first period starts at the valuation."""
        row, column = np.divmod(np.arange(len(origins) * len(periods)), len(periods))
        steps, per_year, valuation = np.arange(len(periods)), None, None
        if isinstance(periods, pd.PeriodIndex):
            steps, per_year = periods.asi8 - periods.asi8.min(), {"Y": 1, "Q": 4, "M": 12}.get(periods.freqstr[0])
            start = periods.min().start_time
            valuation = round(start.year + (start.month - 1) / 12, 9)
        elif all(isinstance(label, Integral) and 1900 <= int(label) <= 2300 for label in periods):
            steps, per_year, valuation = periods.to_numpy(int) - min(periods), 1, float(min(periods))
        step, in_order = steps[column], periods[np.argsort(steps)]
        return cls(Cells(row, column, step, step), origins, in_order, step + 0.5, per_year, valuation=valuation)

    def require_triangle(self, purpose: str) -> Triangle:
        if self.triangle is None:
            raise InputError(f"{purpose} needs the cells of one triangle.", remedy="Do it on each line by itself.")
        return self.triangle

    def payment_times(self, periods_per_year: int | None = None) -> tuple[np.ndarray, list[GlmbootWarning]]:
        """Each cell's years from the valuation."""
        per_year, notes = periods_in_a_year(self, periods_per_year, "periods_per_year")
        return self.delays / per_year, notes
