"""The total of several reviews, which a company and a portfolio both have."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from glmboot._core.equality import EqualByFields
from glmboot._core.notes import listing
from glmboot._core.quiet import collected
from glmboot.display.export import Exported
from glmboot.errors import DataWarning, GlmbootWarning, InputError, UnestimatedWarning
from glmboot.reporting.findings import Findings, versions, with_loss_ratio, with_total
from glmboot.reporting.settings.file import ReviewSettings, discount_rate
from glmboot.results import Portfolio, ReserveDistribution
from glmboot.results.adjustments import discount_factors
from glmboot.results.portfolio import allocation_of
from glmboot.results.statistics import order_like
from glmboot.results.storage import load
from glmboot.simulation import join_lines

_Kind = TypeVar("_Kind")
ROLLED = ("actual_vs_expected", "actual_vs_expected_incurred", "changes")


class LineResult(NamedTuple):
    """What a total needs of a line's review. ``rolled`` holds the last row of each table of a roll forward."""

    settings: dict[str, Any]
    figures: dict[str, float]
    draws: ReserveDistribution
    present_values: np.ndarray | None
    one_year_losses: np.ndarray | None
    margin: float | None
    inflation_cost: float | None
    rolled: dict[str, dict[str, float]]

    @classmethod
    def of(cls, review: Findings) -> LineResult:
        figures, draws = review.by_origin.iloc[-1].to_dict(), review.distribution
        if review.present_value is not None:
            figures["present_value"] = review.present_value
        losses = None if review.one_year is None else -review.one_year.total
        tables = {name: getattr(review, name) for name in ROLLED}
        rolled = {name: table.iloc[-1].to_dict() for name, table in tables.items() if table is not None}
        return cls(
            review.settings, figures, draws, review.present_values, losses, review.margin, review.inflation_cost, rolled
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Total(EqualByFields, Exported):
    """The fields of a ``CompanyReview``, which documents them. A portfolio saved before some existed has None."""

    source: str
    settings: dict[str, Any]
    versions: dict[str, str]
    valuation: str
    distribution: ReserveDistribution
    warnings: tuple[GlmbootWarning, ...]
    present_values: np.ndarray | None = None
    cash_flows: pd.DataFrame | None = None
    payments: pd.DataFrame | None = None
    diversification: pd.DataFrame | None = None
    capital: pd.DataFrame | None = None
    capital_level: float = 0.995
    inflation_cost: float | None = None
    previous_valuation: str | None = None
    actual_vs_expected: pd.DataFrame | None = None
    actual_vs_expected_incurred: pd.DataFrame | None = None
    changes: pd.DataFrame | None = None

    @property
    def reserve(self) -> float:
        """The sum of the selected reserves, not discounted."""
        return float(self.to_frame()["reserve"].iloc[-1])

    @property
    def present_value(self) -> float | None:
        """The sum of the present values, if every line has a discount rate."""
        table = self.to_frame()
        return float(table["present_value"].iloc[-1]) if "present_value" in table else None

    @property
    def risk_adjustment(self) -> float:
        """The total's chosen percentile less its mean: at present value if there is one."""
        draws = self.distribution.total if self.present_values is None else self.present_values
        return float(np.quantile(draws, self.settings["range"]["risk_percentile"]) - draws.mean())

    @property
    def margin(self) -> float | None:
        """The cost-of-capital margin after diversification, if every line has a ``[capital]`` table."""
        return float(self.capital["margin"].iloc[-1]) if self.capital is not None and "margin" in self.capital else None


def total_of(
    lines: Mapping[str, LineResult], correlation: Any, settings: ReviewSettings, notes: list[GlmbootWarning]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table by line, and the fields that a company and a portfolio find alike. Warnings are added to ``notes``.

    One set of ranks joins the reserves, the present values and the one-year losses, so all have the same correlation.
    """
    joined = _joined(lines, correlation, settings["seed"], notes)

    def in_step(part: str, lacking: str) -> pd.DataFrame | None:
        if (draws := _of_all(lines, part, lacking, notes)) is None:
            return None
        return pd.DataFrame({name: each[order_like(each, joined[name].total)] for name, each in draws.items()})

    present, losses = in_step("present_values", "present value"), in_step("one_year_losses", "one-year view")
    table = _by_line({name: line.figures for name, line in lines.items()})
    if present is None:
        table = table.drop(columns="present_value", errors="ignore")
    chosen, total, draws = settings["range"], joined.combined, joined.by_line if present is None else present
    spreads = [(each.sd, *each.interval(chosen["level"])) for each in (*joined.values(), total)]
    table[["sd", "low", "high"]] = spreads
    fields = {
        "source": settings.place.file,
        "settings": settings.values,
        "versions": versions(),
        "distribution": total,
        "present_values": None if present is None else present.to_numpy().sum(axis=1),
        "diversification": allocation_of(draws - draws.mean(), chosen["risk_percentile"]),
        "inflation_cost": sum(line.inflation_cost or 0.0 for line in lines.values()),
    }
    if total.record.source is None:
        notes.append(UnestimatedWarning("The total has no cash flows, since its parts are not on one calendar."))
    if losses is not None:
        fields |= _capital(lines, losses, notes)
    return with_loss_ratio(table), fields | _cash_flows(lines, total, present is not None) | _rolled(lines)


def _of_all(
    lines: Mapping[str, LineResult], part: str, words: str, notes: list[GlmbootWarning]
) -> dict[str, Any] | None:
    """Each line's part, or None unless all have it."""
    found = {name: getattr(line, part) for name, line in lines.items()}
    without = [name for name, each in found.items() if each is None]
    if 0 < len(without) < len(lines):
        notes.append(UnestimatedWarning(f"The total has no {words}, since {listing(without)} has none."))
    return None if without else found


def _by_line(rows: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """The line with the most columns sets their order. A figure that a line lacks is unknown, unless it is unearned."""
    columns = dict.fromkeys(name for row in sorted(rows.values(), key=len, reverse=True) for name in row)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"), list(columns))
    return with_total(table.fillna({"unearned": 0.0}))


def _joined(lines: Mapping[str, LineResult], correlation: Any, seed: int, notes: list[GlmbootWarning]) -> Portfolio:
    """The lines are joined by number, since a portfolio's triangles may have any name."""
    draws = [line.draws for line in lines.values()]
    if len(draws) > 1:
        with collected() as heard:
            draws = list(join_lines(draws, correlation, rng=seed).values())
        # Over a portfolio's thousands of pairs, some miss its one correlation by chance, and the misses cancel.
        if np.ndim(correlation):
            notes += [note.with_remedy("Use more draws, or check the correlations.") for note in heard]
    return Portfolio(dict(zip(lines, draws, strict=True)), "rank", ())


def _cash_flows(lines: Mapping[str, LineResult], total: ReserveDistribution, discounted: bool) -> dict[str, Any]:
    if (source := total.record.source) is None:
        return {}
    layout, means = source.layout, source.collect().mean(axis=1)
    row, period, (years, _) = layout.cells.row, layout.cells.by_calendar, layout.payment_times()
    payments, present = np.zeros((len(lines), len(layout.periods))), means.copy()
    np.add.at(payments, (row, period.index), means)
    for position, line in enumerate(lines.values()):
        present[row == position] *= discount_factors(discount_rate(line.settings), years[row == position])
    flows = pd.DataFrame({"payments": period.sum(means)}, layout.periods)
    if discounted:
        flows["present_value"] = period.sum(present)
    by_line = pd.DataFrame(payments, layout.origins, layout.periods.astype(object)).assign(total=payments.sum(axis=1))
    return {"cash_flows": with_total(flows), "payments": with_total(by_line)}


def _capital(lines: Mapping[str, LineResult], losses: pd.DataFrame, notes: list[GlmbootWarning]) -> dict[str, Any]:
    """Each line's share of the total's capital runs off with that line's reserve, so its margin scales with it."""
    levels = {name: line.settings["capital"]["level"] for name, line in lines.items() if "capital" in line.settings}
    if len(set(levels.values())) > 1:
        each = listing(f"{name} has {level}" for name, level in levels.items())
        cause = f"The total has no capital, since its level differs: {each}."
        notes.append(UnestimatedWarning(cause, remedy="Give one level, under [capital] in the company's file."))
        return {}
    level = max(levels.values(), default=Total.capital_level)
    table = allocation_of(losses, level).iloc[:-1]
    if (margins := _of_all(lines, "margin", "margin", notes)) is not None:
        alone = pd.Series(margins)
        margin = alone * (table["diversified"] / table["alone"].where(table["alone"] > 0)).fillna(0.0)
        table = table.assign(margin_alone=alone, margin_diversification=alone - margin, margin=margin)
    return {"capital": with_total(table), "capital_level": level}


def _rolled(lines: Mapping[str, LineResult]) -> dict[str, pd.DataFrame]:
    """A line that was not reviewed last time has no forecast, and the whole of its ultimate is new."""
    rows = {part: {name: line.rolled[part] for name, line in lines.items() if part in line.rolled} for part in ROLLED}
    if known := rows["changes"]:
        nothing = dict.fromkeys(next(iter(known.values())), 0.0)
        for name in lines.keys() - known.keys():
            known[name] = nothing | dict.fromkeys(("new_origins", "ultimate"), lines[name].figures["ultimate"])
        rows["changes"] = {name: known[name] for name in lines}
    tables = {part: _by_line(each) for part, each in rows.items() if each}
    if (payments := tables.get("actual_vs_expected")) is not None:
        payments["percentile"] = [*payments["percentile"].iloc[:-1], np.nan]
    return tables


def notes_on_changed_lines(now: Mapping[str, object], before: Mapping[str, object]) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    if gone := [name for name in before if name not in now]:
        cause = f"{listing(gone)} is only in the last review, and is not rolled forward."
        notes.append(DataWarning(cause, remedy="If it was renamed, give it its old name."))
    if new := [name for name in now if name not in before]:
        notes.append(DataWarning(f"{listing(new)} is not in the last review, so all its ultimate counts as new."))
    return notes


def last_review(settings: ReviewSettings, previous: Any, kind: type[_Kind]) -> _Kind | None:
    """The review to roll forward from: the argument, which may be a path, or else the one that the settings name."""
    if previous is None and "previous" in settings:
        with (settings.place / "previous").blamed():
            return load(settings.path(settings["previous"]), kind)
    if isinstance(previous, (Total, Findings)) and not isinstance(previous, kind):
        cause = f"previous is a {type(previous).__name__}, and these settings give a {kind.__name__}."
        raise InputError(cause, remedy="Give the last review of the same business.", argument="previous")
    return previous if previous is None or isinstance(previous, kind) else load(previous, kind)
