"""A review's price levels: the past index that restates its triangles, and the future rates that inflate it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.quiet import collected
from glmboot.correlation import Cells
from glmboot.errors import AssumptionWarning, GlmbootWarning
from glmboot.estimators.setting import future_cells
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.inputs import Inputs, paired
from glmboot.results.inflation import inflation_factors
from glmboot.results.layout import Layout, periods_in_a_year


class Prices:
    """``real`` holds the triangles at the prices of the latest period, or as they are if there is no past index."""

    def __init__(self, settings: ReviewSettings, inputs: Inputs) -> None:
        own, paid = settings.values.get("inflation", {}), inputs.paid
        self._place, self._future, self.is_restated = settings.place / "inflation", own.get("future", 0), "past" in own
        self.real, self._restating, self.notes = inputs, np.ones(paid.shape), list[GlmbootWarning]()
        if own and paid.periods_per_year is None:
            self.notes += [note.with_remedy("Give origin_grain.") for note in periods_in_a_year(paid, None, "")[1]]
        if self.is_restated:
            with (self._place / "past").blamed(), collected() as heard:
                ones = paid.with_values(np.where(paid.past, 1.0, np.nan), cumulative=False)
                self._restating = np.nan_to_num(ones.deflated(own["past"]).incremental_values, nan=1.0)
                self.real = self._restated(inputs, own["past"])
            self.notes += heard
        if self.is_restated and "benchmark" in settings:
            cause = "The benchmark's factors and loss ratio keep their own inflation, which the future rates add to."
            self.notes.append(AssumptionWarning(cause, remedy="Learn the benchmark from deflated triangles."))

    def _restated(self, inputs: Inputs, index: Any) -> Inputs:
        """Case reserves are restated from their own date, and premium from its origin's first period."""
        paid, incurred = inputs.paid.deflated(index), inputs.incurred
        if paid.exposure is not None:
            paid = paid.with_exposure(paid.exposure * self._restating[:, 0])
        if incurred is not None:
            case = incurred.cumulative_values - inputs.paid.cumulative_values
            incurred = incurred.with_values(paid.cumulative_values + case * self._restating, cumulative=True)
        return paired(paid, incurred)

    def levels(self, width: int, more: float = 0.0) -> np.ndarray:
        """(origins, width): what turns each cell of the real triangle into money as paid, at ``more`` a year extra."""
        paid = self.real.paid
        levels = np.pad(1 / self._restating, ((0, 0), (0, width - paid.shape[1])), constant_values=1.0)
        cells, _ = future_cells(paid, width - paid.shape[1])
        if not len(cells) or (self._future == 0 and not more):
            return levels
        layout = Layout.of(paid, cells)
        with (self._place / "future").blamed():
            factors = inflation_factors(_raised(self._future, more), layout)
        if self.is_restated and layout.delays.any():
            # An index is for the middle of its period, and the rates count from the valuation at its end.
            soonest = np.where(layout.delays > 0, layout.delays, np.inf).argmin()
            factors = factors * factors[soonest] ** (paid.latest_fraction / 2 / layout.delays[soonest])
        levels[cells.row, cells.column] = factors
        return levels

    def foreseen(self, periods: int) -> dict[str, float]:
        """The index by calendar label, carried on at the future rates for this many periods."""
        paid = self.real.paid
        levels = self.levels(paid.shape[1] + periods)
        cells = Cells.at(paid, *np.nonzero(np.ones(levels.shape)))
        by_period = pd.Series(cells.pick(levels)).groupby(cells.calendar).last().loc[: paid.valuation_period + periods]
        return dict(zip(map(str, paid.calendar_labels(by_period.index)), by_period.tolist(), strict=True))

    def real_per_nominal(self, pattern: np.ndarray) -> np.ndarray:
        """By origin, what turns a loss ratio in money as paid into one of the real triangle, paid on this pattern."""
        if not self.is_restated:
            return np.ones(len(self._restating))
        return 1 / (self.levels(len(pattern)) @ pattern * self._restating[:, 0])


def _raised(rates: Any, more: float) -> Any:
    if isinstance(rates, dict):
        return {int(year): rate + more for year, rate in rates.items()}
    return np.add(rates, more).tolist()
