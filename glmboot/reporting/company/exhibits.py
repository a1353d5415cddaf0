"""A total of several reviews as a document."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from glmboot.reporting.company.total import Total
from glmboot.reporting.documents.document import Document, KeyFigure, Section, Table
from glmboot.reporting.exhibits import workings
from glmboot.reporting.exhibits.answer import NOT_CALIBRATED, Answer, totalled
from glmboot.reporting.findings import MORE_INFLATION
from glmboot.reporting.settings.file import listed
from glmboot.results.statistics import percent_labels

_SPREAD = ["sd", "low", "high"]
_SHARING = "The benefit is shared in proportion to each one's own amount times one less its correlation with the total."
_CAPITAL = (
    "The loss is next year's payments and closing reserve, less today's reserve. For a margin, each one's diversified "
    "loss is its capital, which runs off with its own discounted reserve. Its own review says whether its one-year "
    "view was back-tested. The far percentile, the correlation of these losses and the run-off were not."
)


def document_of(
    total: Total,
    side: str,
    subject: str,
    caveats: Sequence[str],
    *,
    calibrated: bool = False,
    more: Sequence[Table] = (),
    chapters: Sequence[Document] = (),
) -> Document:
    """``side`` is "Line" or "Triangle", and ``more`` follows the first table. Only chapters' tables are all printed."""
    settings, chosen, rows = total.settings, total.settings["range"], total.to_frame()
    answer = Answer(total.distribution, chosen["level"], calibrated, False, settings.get("unit", ""), total.valuation)
    amounts, figures, each = answer.amounts, answer.key_figures(), side.lower()
    risk = f"Risk adjustment at {percent_labels([chosen['risk_percentile']])[0]}"
    loss = f"One-year loss at {percent_labels([total.capital_level])[0]}"
    named = {
        "Present value": total.present_value,
        risk: None if total.diversification is None else total.risk_adjustment,
    }
    if total.capital is not None:
        named |= {loss: total.capital["diversified"].iloc[-1], "Cost-of-capital margin": total.margin}
    figures += [KeyFigure(name, (value,), NOT_CALIBRATED) for name, value in named.items() if value is not None]

    def tables(sheet: str, title: str, frame: pd.DataFrame | None, note: str = "", by: str = side) -> Iterator[Table]:
        if frame is not None:
            yield totalled(sheet, title, frame, amounts, note, by)

    rows = rows[rows["reserve"].notna()].drop(columns="failure", errors="ignore")
    basis = "reserve" if total.present_values is None else "present value"
    since = f"since {total.previous_valuation}, actual against expected"
    ends, timing = f"The {answer.range_name} runs from Low to High.", "Their timing was not calibrated."
    if total.inflation_cost is not None:
        timing += f" {MORE_INFLATION:.0%} a year more inflation would add {amounts(total.inflation_cost)} to them."
    parts = {
        "": [*tables(f"By {each}", f"Reserve by {each}", rows.drop(columns=_SPREAD)), *more],
        "Diversification": [
            *tables(
                "Risk adjustment", f"{risk}: that point of the {basis}, less its mean", total.diversification, _SHARING
            ),
            *tables(f"Range by {each}", f"Range by {each}", _with_benefit(rows[["reserve", *_SPREAD]]), ends),
        ],
        "Cash flows": [
            *tables("Cash flows", "Expected payments", total.cash_flows, timing, "Period"),
            *tables(f"Payments by {each}", f"Expected payments by {each}", total.payments),
        ],
        "The range of the total": [answer.percentiles(chosen["percentiles"], total.present_values)],
        "Capital": [*tables("Capital", loss, total.capital, _CAPITAL)],
        "Since the last review": [
            *tables("Actual against expected", f"Payments {since}", total.actual_vs_expected),
            *tables("Incurred against expected", f"Incurred amounts {since}", total.actual_vs_expected_incurred),
            *tables("Change in ultimate", "Why the ultimates moved", total.changes),
        ],
    }
    # A portfolio's tables have hundreds of rows, so a terminal shows only those that are short.
    sections = [Section(heading, shown, bool(heading) and len(rows) > 30) for heading, shown in parts.items()]
    written = [("file", total.source), *listed(settings), *total.versions.items()]
    sections += [
        each._replace(detail=each.detail or not chapters) for each in workings.closing(total.warnings, written)
    ]
    headline = answer.headline(subject)
    return Document(settings["title"], answer.subtitle, headline, caveats, figures, amounts, sections, chapters)


def _with_benefit(table: pd.DataFrame) -> pd.DataFrame:
    """With a row that makes the others add up to the total."""
    rest = table.iloc[-1] - table.iloc[:-1].sum()
    rest = rest.where(rest.abs() > 1e-10 * np.abs(table.to_numpy()).max(), 0.0).to_frame("Effect of diversification").T
    return pd.concat([table.iloc[:-1], rest, table.iloc[-1:]])
