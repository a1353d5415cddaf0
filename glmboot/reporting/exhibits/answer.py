"""The first screen and the range: the answer in a sentence, the table by origin, and what was calibrated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmboot.display import style
from glmboot.reporting.documents.document import PERCENT, Format, KeyFigure, Picture, Section, Table, Tag
from glmboot.results import ReserveDistribution
from glmboot.results.statistics import percent_labels
from glmboot.simulation.calibrated import coverage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CALIBRATED, NOT_CALIBRATED = Tag("calibrated", True), Tag("not calibrated")
_SPREAD_ONLY, _SELECTED = Tag("spread calibrated", True), Tag("selected, not calibrated")
_HEADINGS = {
    "case_reserve": "Case reserves",
    "ibnr": "IBNR",
    "paid": "Paid to date",
    "sd": "Standard deviation",
    "cv": "CV",
    "rho_low": "Rho from",
    "rho_high": "Rho to",
    "aic": "AIC",
    "unearned": "Unearned, not reserved",
}
_NOT_AMOUNTS = {"Loss ratio": PERCENT, "CV": PERCENT, "Warnings": Format(), "Percentile": Format(0, percent=True)}
_OTHERS = {"independent": "Textbook bootstrap", "schedule_p prior": "Slow calendar process", "ar1": "AR(1)"}
_WHAT_CALIBRATED_MEANS = (
    "Calibrated means tested on real outcomes, for the total. Single origins, tails, inflation and the 99.5th "
    "percentile were not."
)
_UNLIKE = "This triangle is unlike the yearly ones on which the range was tested, so it is not marked as calibrated."


def heading(name: object) -> str:
    return _HEADINGS.get(str(name)) or str(name).replace("_", " ").capitalize()


def headed(frame: pd.DataFrame, side: str, *, own_columns: bool = True) -> pd.DataFrame:
    """With our column names in words, and a last row named "total" capitalised."""
    labels = [*frame.index[:-1], *("Total" if label == "total" else label for label in frame.index[-1:])]
    plain = pd.DataFrame(frame).set_axis(pd.Index(labels, name=side, dtype=object, tupleize_cols=False))
    return plain.rename(columns=heading if own_columns else str)


def totalled(sheet: str, title: str, frame: pd.DataFrame, amounts: Format, note: str = "", by: str = "Origin") -> Table:
    """A table of our own columns, whose last row is the total."""
    return Table(sheet, title, headed(frame, by), amounts, _NOT_AMOUNTS, note, [len(frame) - 1])


@dataclass(frozen=True)
class Answer:
    """A range with what a reader must be told about it. ``own_centre`` is whether the calibration chose its mean."""

    draws: ReserveDistribution
    level: float
    calibrated: bool
    own_centre: bool
    unit: str
    valuation: str

    @property
    def amounts(self) -> Format:
        return Format.for_amounts(max(abs(self.draws.mean), self.draws.sd))

    @property
    def range_name(self) -> str:
        return f"{100 * self.level:g}% range"

    @property
    def tested(self) -> bool:
        """Whether the calibration speaks for a triangle of this shape. Earlier saved reviews do not record that."""
        source = self.draws.record.source
        is_yearly = source is None or (source.layout.periods_per_year or 1) == 1
        return self.calibrated and bool(self.draws.settings.get("like the calibration data", is_yearly))

    def tag(self, percentile: float) -> Tag:
        if not self.tested or not 0.01 <= percentile <= 0.99:
            return NOT_CALIBRATED
        return CALIBRATED if self.own_centre else _SPREAD_ONLY

    @property
    def subtitle(self) -> str:
        return f"Valued at {self.valuation}. Amounts are in {self.unit or 'the unit of the data'}."

    def headline(self, subject: str = "The reserve") -> str:
        low, high = map(self.amounts, self.draws.interval(self.level))
        unit = f" ({self.unit})" if self.unit else ""
        estimate = f"{subject} at {self.valuation} is {self.amounts(self.draws.mean)}{unit}"
        return f"{estimate}, and its {self.range_name} runs from {low} to {high}."

    def caveats(self, n_warnings: int) -> list[str]:
        if self.calibrated:
            said = [_WHAT_CALIBRATED_MEANS if self.tested else _UNLIKE, self.draws.settings.get("coverage", "")]
        else:
            said = ["This is the textbook bootstrap, whose ranges are too narrow.", coverage.sentence("textbook")]
        if n_warnings:
            said.append(f"Read the {'warning' if n_warnings == 1 else f'{n_warnings} warnings'} at the end.")
        return list(filter(None, said))

    def key_figures(self) -> list[KeyFigure]:
        centre = _SELECTED if self.calibrated and not self.own_centre else self.tag(0.5)
        return [
            KeyFigure("Reserve", (self.draws.mean,), centre),
            KeyFigure(self.range_name, self.draws.interval(self.level), self.tag((1 + self.level) / 2)),
        ]

    def by_origin(self, table: pd.DataFrame, note: str = "") -> Table:
        note = f"{note} The figures of single origins were not calibrated.".strip()
        return totalled("By origin", "Reserve and ultimate by origin", table, self.amounts, note)

    def percentiles(self, wanted: list[float], present_values: np.ndarray | None = None) -> Table:
        tags, columns = list(map(self.tag, wanted)), {"Reserve": self.draws.quantile(wanted)}
        columns["Above the mean"] = columns["Reserve"] - self.draws.mean
        if present_values is not None:
            columns["Present value"] = np.quantile(present_values, wanted)
        frame = pd.DataFrame(columns, pd.Index(percent_labels(wanted), name="Percentile"))
        marks = {(row, len(columns)): tag.style for row, tag in enumerate(tags)}
        frame["Tested on real outcomes"] = [tag.text for tag in tags]
        return Table("Percentiles", "Percentiles of the total reserve", frame, self.amounts, marks=marks)

    def section(
        self,
        percentiles: list[float],
        others: pd.DataFrame,
        present_values: np.ndarray | None = None,
        comparison: Table | None = None,
    ) -> Section:
        """``others`` holds other models' mean, sd, low and high. A ``comparison`` takes the place of their table."""
        ends = [(1 - self.level) / 2, (1 + self.level) / 2]
        spread = self.draws.summary(ends)[["mean", "sd", "cv", *percent_labels(ends)]]
        spread = spread.assign(cv=spread["cv"].where(np.isfinite(spread["cv"])))
        note = "Only the total was calibrated." if self.tested else "None of these was calibrated."
        others = others.rename(index=lambda name: _OTHERS.get(name) or heading(name))
        parts: list[str | Table | Picture] = [
            Picture("The distribution of the total reserve", (9, 3 + 0.3 * len(others)), partial(self._draw, others)),
            self.percentiles(percentiles, present_values),
            totalled("Range by origin", "Range by origin", spread, self.amounts, note),
        ]
        if comparison is not None:
            parts.append(comparison)
        elif len(others):
            note = (
                "These were not calibrated. They use only the paid triangle, with no selections, tail or inflation. "
                "The slow calendar process takes its correlation from this triangle and the Schedule P prior."
            )
            title = f"Other models' {self.range_name}s"
            parts.append(Table("Other ranges", title, headed(others, "Model"), self.amounts, note=note))
        return Section("The range", parts)

    def _draw(self, others: pd.DataFrame, figure: Figure) -> None:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2.2, 0.3 * len(others) + 0.4))
        total, (low, high), strong = self.draws.total, self.draws.interval(self.level), style.COLOURS[0]
        counts, edges = np.histogram(total, 70, tuple(np.quantile(total, [0.001, 0.998])))
        inside = (edges[1:] > low) & (edges[:-1] < high)
        style.axes(top, title=f"Total reserve, with the {self.range_name} shaded")
        top.stairs(counts, edges, fill=True, color=style.tint(strong, 0.25))
        top.stairs(counts * inside, edges, fill=True, color=style.tint(strong, 0.8))
        top.set_yticks([])
        style.axes(bottom, xlabel=self.unit)
        bars = [(self.draws.mean, low, high), *others[["mean", "low", "high"]].to_numpy()]
        for row, (mean, start, end) in enumerate(bars):
            colour, width = ("#999999", 1.5) if row else (strong, 5)
            bottom.plot([start, end], [row, row], color=colour, linewidth=width, solid_capstyle="butt")
            bottom.plot(mean, row, "o", color=colour, markersize=width + 4)
        bottom.set_yticks(range(len(bars)), ["Recommended", *map(style.plain, others.index)])
        bottom.get_yticklabels()[0].set_fontweight("bold")
        # One wild alternative must not squeeze the recommended range into a line.
        start, end = bottom.get_xlim()
        bottom.set(ylim=(len(bars) - 0.4, -0.6), xlim=(max(start, 3 * low - 2 * high), min(end, 4 * high - 3 * low)))
        for ax in (top, bottom):
            ax.spines["left"].set_visible(False)
        style.amount_axis(bottom, "x")
