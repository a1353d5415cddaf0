"""What a review found, as plain data, and the tables that make it up."""

from __future__ import annotations

import calendar
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core import __version__
from glmboot._core.equality import EqualByFields
from glmboot._core.notes import distinct, led_by
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import GlmbootWarning
from glmboot.estimators.base import without
from glmboot.reporting.settings.inputs import Inputs
from glmboot.reporting.settings.keys import MEASURES
from glmboot.results import ReserveDistribution
from glmboot.results.one_year import OneYear
from glmboot.triangles import Triangle
from glmboot.triangles.triangle import parts_of

TOTAL, MORE_INFLATION, _ROUNDING = "total", 0.01, 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class Findings(EqualByFields):
    """The fields of a `Review`, which documents them. ``remarks`` holds what goes under a table, by its name."""

    source: str
    settings: dict[str, Any]
    versions: dict[str, str]
    paid: Triangle
    incurred: Triangle | None
    by_origin: pd.DataFrame
    ultimates: pd.DataFrame
    weights: pd.DataFrame
    factors: pd.DataFrame
    distribution: ReserveDistribution
    calibrated_centre: bool
    cash_flows: pd.DataFrame
    present_values: np.ndarray | None
    structures: pd.DataFrame | None
    verdict: str
    other_ranges: pd.DataFrame
    previous_valuation: str | None
    actual_vs_expected: pd.DataFrame | None
    changes: pd.DataFrame | None
    warnings: tuple[GlmbootWarning, ...]
    actual_vs_expected_incurred: pd.DataFrame | None = None
    one_year: OneYear | None = None
    capital: pd.DataFrame | None = None
    method: str = ""
    judgement: pd.DataFrame | None = None
    inflation_cost: float | None = None
    remarks: dict[str, str] = field(default_factory=dict)

    @property
    def valuation(self) -> str:
        """The date of the latest amounts, in words."""
        return valuation_in_words(self.paid)

    @property
    def reserve(self) -> float:
        """The selected estimate of the unpaid amount, not discounted."""
        return float(self.by_origin["reserve"].iloc[-1])

    @property
    def present_value(self) -> float | None:
        """The reserve after discounting, if the settings give a rate."""
        return None if self.present_values is None else float(self.cash_flows["present_value"].iloc[-1])

    @property
    def margin(self) -> float | None:
        """The cost-of-capital margin, if the settings have a ``[capital]`` table."""
        return None if self.capital is None else float(self.capital["present_value"].iloc[-1])

    @property
    def risk_adjustment(self) -> float:
        """The chosen percentile less the mean: of the present value if there is one, and otherwise of the reserve."""
        draws = self.distribution.total if self.present_values is None else self.present_values
        return float(np.quantile(draws, self.settings["range"]["risk_percentile"]) - draws.mean())


def versions() -> dict[str, str]:
    libraries = {library: version(library) for library in ("numpy", "scipy", "pandas", "statsmodels", "patsy")}
    return {"glmboot": __version__, "python": platform.python_version(), **libraries}


def once_each(notes: Sequence[GlmbootWarning]) -> list[GlmbootWarning]:
    """A range from two triangles repeats what is already said of one, with that one's name in front."""
    return without(distinct(notes), [led_by(measure, note) for note in notes for measure in MEASURES])


def valuation_in_words(triangle: Triangle) -> str:
    timeline, latest, fraction = parts_of(triangle).timeline, triangle.valuation_period, triangle.latest_fraction
    if timeline.start is None or timeline.step is None:
        return f"{'the end' if fraction == 1 else f'{fraction:.0%}'} of period {timeline.name(latest)}"
    # Half a day back from the closing instant lies inside the last day.
    months, part = divmod(timeline.moment(latest) - timeline.step * (1 - fraction) - 1 / 62, 1)
    year, month = divmod(int(months), 12)
    day = int(part * calendar.monthrange(year, month + 1)[1]) + 1
    return f"{day} {pd.Timestamp(2000, month + 1, 1).month_name()} {year}"


def with_total(frame: pd.DataFrame) -> pd.DataFrame:
    """A last row of sums, where a column with an unknown amount has none. What only rounding leaves of a zero is 0."""
    values = np.vstack([frame.to_numpy(float), frame.to_numpy(float).sum(axis=0)])
    values[np.abs(values) < _ROUNDING * np.nanmax(np.abs(values), initial=0)] = 0.0
    labels = pd.Index([*frame.index, TOTAL], name=frame.index.name, dtype=object, tupleize_cols=False)
    return AnnotatedFrame(values, labels, frame.columns)


def with_loss_ratio(table: pd.DataFrame) -> pd.DataFrame:
    """Premium is for whole origins, so the ratio counts the accidents that are still to come."""
    if "premium" not in table:
        return table
    whole = table["ultimate"] + table.get("unearned", 0)
    return table.assign(loss_ratio=whole / table["premium"].where(table["premium"] > 0))


def origin_table(inputs: Inputs, reserve: pd.Series, unearned: np.ndarray | None = None) -> pd.DataFrame:
    paid, case = inputs.paid.latest, inputs.case_reserves
    columns = {"premium": inputs.paid.exposure, "paid": paid, "case_reserve": case}
    columns |= {"ibnr": None if case is None else reserve - case, "reserve": reserve, "ultimate": paid + reserve}
    if unearned is not None and unearned.any():
        columns["unearned"] = pd.Series(unearned)
    known = {name: column.to_numpy() for name, column in columns.items() if column is not None}
    return with_loss_ratio(with_total(pd.DataFrame(known, inputs.paid.origins)))


def cash_flow_table(draws: ReserveDistribution, discounted: ReserveDistribution | None) -> pd.DataFrame:
    flows = {"payments": draws} | ({} if discounted is None else {"present_value": discounted})
    return with_total(pd.DataFrame({name: each.by_calendar.mean() for name, each in flows.items()}))
