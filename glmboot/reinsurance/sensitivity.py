"""How a risk-transfer test moves with its assumptions, and the page for an audit file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from glmboot._core.types import FilePath
from glmboot.display.export import Exported
from glmboot.display.page import html_page, write_page
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning
from glmboot.reinsurance.losses.simulated_year import SimulatedYear
from glmboot.reinsurance.measures import Measures, TreatyCase
from glmboot.reinsurance.stresses import Stresses, without_parameters
from glmboot.results import ReserveDistribution
from glmboot.results.adjustments import Rate

# Where a break-even is looked for, on either side of the assumption as tested.
_MULTIPLES = 2.0 ** np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3])
_SHIFTS = np.array([0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15])
_REMARKS = (
    "The mean, the spread (sd) and the timing (years to each loss payment) are multiples of those tested. The rate "
    "is a shift of the discount rate. One assumption moves at a time, on the same draws.",
    "A break-even is the nearest move at which the verdict changes. It is blank where none was found between "
    "about an eighth and eight times the assumption, or within 15 points of the rate.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed, Exported):
    """A test under other assumptions. Made by ``RiskTransfer.sensitivity``.

    Attributes
    ----------
    moves : DataFrame
        By assumption and move: ``erd``, ``passes_erd``, ``ten_ten_probability`` and ``passes_ten_ten``.
    break_even : DataFrame
        By assumption: the move at which the ``erd`` and the ``ten_ten`` verdict change, or NaN if none was found.
    """

    moves: pd.DataFrame
    break_even: pd.DataFrame
    remarks: tuple[str, ...]
    warnings: tuple[GlmbootWarning, ...]
    _sections: Mapping[str, Summary]

    def to_frame(self) -> pd.DataFrame:
        """``moves``, with each assumption's two break-evens beside its rows."""
        return self.moves.join(self.break_even.add_suffix("_break_even"), on="assumption")

    def to_html(self, path: FilePath | None = None, *, title: str = "Risk transfer test") -> str:
        """A page for the audit file: the terms, assumptions, result, warnings and these tables. It holds no script.

        Parameters
        ----------
        path : str or Path, optional
            A file to write the text to as well.
        title : str
            The heading, such as the contract's name.
        """
        warnings = Summary("", remarks=() if self.warnings else ["None."], warnings=self.warnings)
        sections = {**self._sections, "Warnings": warnings, "Sensitivity": replace(self._summary(), title="")}
        page = html_page(str(title), {name: [part.html(whole=True)] for name, part in sections.items()})
        if path is not None:
            write_page(page, path)
        return page

    def _summary(self) -> Summary:
        def shown(name: str, move: float | str) -> str:
            if isinstance(move, str) or math.isnan(move):
                return move if isinstance(move, str) else ""
            return f"{move:+.2%}" if name == "rate" else f"× {move:.4g}"

        moves = pd.DataFrame(
            [
                [f"{erd:.3%}", "passes" if first else "fails", f"{chance:.2%}", "passes" if second else "fails"]
                for erd, first, chance, second in self.moves.itertuples(index=False)
            ],
            pd.MultiIndex.from_tuples([(name, shown(name, move)) for name, move in self.moves.index]),
            ["ERD", "ERD test", "10-10 probability", "10-10 test"],
        )
        even = {name: [shown(str(name), move) for move in row] for name, row in self.break_even.iterrows()}
        tables = {"": moves, "Break-even": pd.DataFrame(even, ["ERD test", "10-10 test"]).T}
        return Summary("Sensitivity of the risk-transfer test", {}, tables, self.remarks)


def _nearest_root(gap: Callable[[float], float], start: float, sides: Sequence[np.ndarray]) -> float:
    """Where ``gap`` first changes sign on the way out from ``start``, on the side where that is nearer."""
    from scipy import optimize

    found: list[float] = []
    for step in range(len(sides[0])):
        for side in sides:
            if (gap(side[step]) >= 0) != (gap(start) >= 0):
                # A gap of exactly 0 passes, and may hold over a whole range.
                inner = side[step - 1] if step else start
                found.append(optimize.brentq(lambda x: gap(x) or 1e-300, inner, side[step], xtol=1e-7))
        if found:
            return min(found, key=lambda root: abs(root - start))
    return math.nan


def _shifted(rate: Rate, shift: float) -> Rate:
    if isinstance(rate, dict):
        return {years: spot + shift for years, spot in rate.items()}
    return (np.asarray(rate) + shift).tolist()


def _parameter_cases(case: TreatyCase, stresses: Stresses, cv: float) -> Iterator[tuple[str, TreatyCase]]:
    subject = case.subject
    if fixed := without_parameters(subject):
        yield "with, as tested", case
        if isinstance(year := subject.source, SimulatedYear):
            held = year.model.given(year.model.levels.slope[0], year.variation)
            yield "trend and variation known", replace(case, subject=subject.paying(held.payments()))
        yield "without", replace(case, subject=fixed)
    else:
        yield "as tested" if isinstance(subject.source, ReserveDistribution) else "without, as tested", case
        yield f"with a CV of {100 * cv:g}% on the mean", replace(case, subject=stresses.mixed(cv))


def sensitivity_of(
    case: TreatyCase, steps: Mapping[str, Sequence[float]], parameter_cv: float
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """The first three fields of ``Sensitivity``, for these moves of the mean, spread, rate and timing."""
    subject, stresses, remarks = case.subject, Stresses(case.subject, case.treaty), list(_REMARKS)
    # The spread is searched by the power that gives it.
    cases: dict[str, Callable[[float], TreatyCase]] = {
        "mean": lambda factor: replace(case, subject=stresses.scaled(factor)),
        "spread": lambda power: replace(case, subject=stresses.powered(power)),
        "rate": lambda shift: replace(case, rate=_shifted(case.rate, shift)),
        "timing": lambda factor: replace(case, subject=replace(subject, years=factor * subject.years)),
    }
    if case.treaty.per_occurrence:
        remarks.append("The mean and the spread are those of a claim's size, from the ground up.")
    if not stresses.can_spread:
        del cases["spread"]
        remarks.append("The spread is not moved: the losses have one size, no positive mean or no finite variance.")
    if not subject.years.any():
        remarks.append("All losses are paid at inception, so neither the rate nor the timing moves them. Give timing.")
    rows: dict[tuple[str, float | str], Measures] = {}
    even, multiples = {}, (_MULTIPLES, 1 / _MULTIPLES)

    @cache
    def measured(name: str, move: float) -> Measures:
        return (case if move == (name != "rate") else cases[name](move)).measures()

    def break_even(name: str, test: str) -> float:
        start, sides = (0.0, (_SHIFTS, -_SHIFTS)) if name == "rate" else (1.0, multiples)
        root = _nearest_root(lambda move: min(case.margin(measured(name, move), test), 1e6) - 1, start, sides)
        return stresses.spread_at(root) if name == "spread" and not math.isnan(root) else root

    def power_for(spread: float) -> float:
        return 1.0 if spread == 1 else _nearest_root(cache(lambda at: stresses.spread_at(at) - spread), 1.0, multiples)

    for name in cases:
        for step in sorted({*steps[name], float(name != "rate")}):
            if math.isnan(move := power_for(step) if name == "spread" else step):
                remarks.append(f"No power of these losses has {step:g} times their spread, so that row is left out.")
            else:
                rows[name, step] = measured(name, move)
        even[name] = {test: break_even(name, test) for test in ("erd", "ten_ten")}
    for label, other in _parameter_cases(case, stresses, parameter_cv):
        rows["parameter uncertainty", label] = other.measures()
    table = pd.DataFrame(
        [
            [each.erd, case.passes(each, "erd"), each.ten_ten_probability, case.passes(each, "ten_ten")]
            for each in rows.values()
        ],
        pd.MultiIndex.from_tuples(list(rows), names=["assumption", "move"]),
        ["erd", "passes_erd", "ten_ten_probability", "passes_ten_ten"],
    )
    return table, pd.DataFrame(even).T.rename_axis("assumption"), tuple(remarks)
