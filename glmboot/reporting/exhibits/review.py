"""A review's findings as a document."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from glmboot.reporting.documents.document import PERCENT, Document, Format, KeyFigure, Section, Table
from glmboot.reporting.estimates import model_options
from glmboot.reporting.exhibits import workings
from glmboot.reporting.exhibits.answer import NOT_CALIBRATED, Answer, headed
from glmboot.reporting.findings import Findings
from glmboot.reporting.settings.file import listed
from glmboot.results.statistics import percent_labels


def document_of(found: Findings) -> Document:
    settings, chosen = found.settings, found.settings["range"]
    calibrated, unit = chosen["model"] == "calibrated", settings.get("unit", "")
    answer = Answer(found.distribution, chosen["level"], calibrated, found.calibrated_centre, unit, found.valuation)
    amounts, figures = answer.amounts, answer.key_figures()
    if found.present_value is not None:
        figures.append(KeyFigure("Present value", (found.present_value,), NOT_CALIBRATED))
    name = f"Risk adjustment at {percent_labels([chosen['risk_percentile']])[0]}"
    figures.append(KeyFigure(name, (found.risk_adjustment,), answer.tag(chosen["risk_percentile"])))
    triangles = {"paid": found.paid} | ({} if found.incurred is None else {"incurred": found.incurred})
    ratios = [workings.link_ratios(name, x, found.factors.loc[name], settings[name]) for name, x in triangles.items()]
    structures = [] if found.structures is None else [workings.structures(found.structures, found.verdict, amounts)]
    diagnostics = partial(workings.diagnostics, found.paid, amounts, model_options(settings))
    scope = "The reserve is the unpaid amount, before discounting. Paid methods stop at the last period, or its tail."
    sections = [
        Section("", [answer.by_origin(found.by_origin, scope)]),
        answer.section(chosen["percentiles"], found.other_ranges, found.present_values),
        Section("Since the last review", list(_rolled(found, amounts))),
        Section("Methods", list(_methods(found, amounts))),
        Section("Link ratios and selections", ratios, detail=True),
        Section("Cash flows", [_cash_flows(found, amounts)]),
        Section("Structures and diagnostics", structures, detail=True, costly=diagnostics),
        Section("Data", [workings.amounts_to_date(name, x, amounts) for name, x in triangles.items()], detail=True),
        *workings.closing(found.warnings, [("file", found.source), *listed(settings), *found.versions.items()]),
    ]
    caveats = answer.caveats(len(found.warnings))
    return Document(settings["title"], answer.subtitle, answer.headline(), caveats, figures, amounts, sections)


def _with_total(sheet: str, title: str, frame: pd.DataFrame, amounts: Format, note: str = "") -> Table:
    return Table(sheet, title, frame, amounts, {"Percentile": Format(0, percent=True)}, note, [len(frame) - 1])


def _rolled(found: Findings, amounts: Format) -> Iterator[Table]:
    if found.actual_vs_expected is None or found.changes is None:
        return
    title = f"Payments since {found.previous_valuation}, actual against expected"
    note = "The percentile places the actual payments in the last review's forecast of them."
    yield _with_total("Actual against expected", title, headed(found.actual_vs_expected, "Origin"), amounts, note)
    note = (
        "Experience is what the new data does under the last review's settings. Assumptions is what the changes to "
        "those settings then add."
    )
    yield _with_total("Change in ultimate", "Why the ultimates moved", headed(found.changes, "Origin"), amounts, note)


def _methods(found: Findings, amounts: Format) -> Iterator[Table]:
    yield _with_total("Methods", "Ultimate by method", headed(found.ultimates, "Origin", own_columns=False), amounts)
    if found.weights.shape[1] > 1:
        yield Table("Weights", "Weight of each method", found.weights.rename_axis("Origin"), PERCENT)


def _cash_flows(found: Findings, amounts: Format) -> Table:
    basis = "reserve" if found.present_values is None else "present value"
    percentile = percent_labels([found.settings["range"]["risk_percentile"]])[0]
    note = (
        f"Payments fall in the middle of each period, and their timing was not calibrated. The risk adjustment, "
        f"{amounts(found.risk_adjustment)}, is the {percentile} point of the {basis} less its mean."
    )
    return _with_total("Cash flows", "Expected payments", headed(found.cash_flows, "Period"), amounts, note)
