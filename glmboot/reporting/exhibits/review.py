"""A review's findings as a document."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from glmboot.reporting.documents.document import PERCENT, Document, Format, KeyFigure, Section, Table
from glmboot.reporting.exhibits import workings
from glmboot.reporting.exhibits.answer import NOT_CALIBRATED, Answer, headed, totalled
from glmboot.reporting.findings import MORE_INFLATION, Findings
from glmboot.reporting.reserving.estimates import model_options
from glmboot.reporting.reserving.inflation import Prices
from glmboot.reporting.reserving.methods import methods_of
from glmboot.reporting.settings.file import ReviewSettings, listed
from glmboot.reporting.settings.inputs import Inputs
from glmboot.reporting.settings.schema import Place
from glmboot.results.statistics import percent_labels

_CARRIED = {
    (False, False): "The factors carry the triangle's own past inflation into the future, and nothing is added to it.",
    (False, True): "The factors already carry the triangle's own past inflation. The future rates come on top of "
    "that, so they should be only the excess over it.",
    (True, True): "The triangles were restated by the past index, so the factors carry none of its inflation, and the "
    "future rates stand for all of it.",
}
_BY_PATTERN = ("chain_ladder", "bornhuetter_ferguson", "cape_cod", "benktander")


def document_of(found: Findings) -> Document:
    settings, chosen = found.settings, found.settings["range"]
    calibrated, unit = chosen["model"] == "calibrated", settings.get("unit", "")
    answer = Answer(found.distribution, chosen["level"], calibrated, found.calibrated_centre, unit, found.valuation)
    amounts, figures = answer.amounts, answer.key_figures()
    if found.present_value is not None:
        figures.append(KeyFigure("Present value", (found.present_value,), NOT_CALIBRATED))
    name = f"Risk adjustment at {percent_labels([chosen['risk_percentile']])[0]}"
    figures.append(KeyFigure(name, (found.risk_adjustment,), answer.tag(chosen["risk_percentile"])))
    if found.margin is not None:
        figures.append(KeyFigure("Cost-of-capital margin", (found.margin,), NOT_CALIBRATED))
    remark = found.remarks.get("Structures", "")
    structures: list[str | Table] = [remark] if remark else []
    if found.structures is not None:
        structures = [workings.structures(found.structures, f"{found.verdict} {remark}".strip(), amounts)]
    diagnostics = partial(workings.diagnostics, found.paid, amounts, model_options(settings))
    inputs = Inputs(found.paid, found.incurred)
    data = [workings.amounts_to_date(measure, triangle, amounts) for measure, triangle in inputs.triangles.items()]
    sections = [
        Section("", [answer.by_origin(found.by_origin, _scope(found))]),
        answer.section(chosen["percentiles"], found.other_ranges, found.present_values),
        Section("Since the last review", list(_rolled(found, amounts))),
        Section("Methods and judgement", list(_methods(found, amounts))),
        Section("Link ratios and selections", [], detail=True, costly=partial(_link_ratios, found, inputs)),
        Section("Cash flows and inflation", [_cash_flows(found, amounts), *_inflation(found, amounts)]),
        Section("The one-year view and capital", list(_capital(found, answer))),
        Section("Structures and diagnostics", structures, detail=True, costly=diagnostics),
        Section("Data", data, detail=True),
        *workings.closing(found.warnings, [("file", found.source), *listed(settings), *found.versions.items()]),
    ]
    caveats = [*filter(None, [found.method]), *answer.caveats(len(found.warnings))]
    return Document(settings["title"], answer.subtitle, answer.headline(), caveats, figures, amounts, sections)


def _scope(found: Findings) -> str:
    scope = "The reserve is the unpaid amount, before discounting. Paid methods stop at the last period, or its tail."
    if "unearned" in found.by_origin:
        scope += " Unearned amounts are for accidents after the valuation, and only the loss ratio counts them."
    return scope


def _notes(found: Findings, *subjects: str) -> str:
    """The user's notes on these settings and on their parts."""
    notes = found.settings.get("notes", {}).items()
    return " ".join(f"Note on {key}: {note}" for key, note in notes if key.startswith(subjects))


def _link_ratios(found: Findings, inputs: Inputs) -> list[Table]:
    real = Prices(ReviewSettings(found.settings, Place(found.source, {})), inputs).real
    in_use = found.weights.columns[found.weights.any()]
    weighted = [method for name, method in methods_of(found.settings).items() if name in in_use]
    tables = []
    for measure, triangle in real.triangles.items():
        is_used = any(each["method"] in _BY_PATTERN and each["triangle"] == measure for each in weighted)
        notes = [_notes(found, measure)]
        if real is not inputs:
            notes.append("The amounts were restated to the latest period's prices.")
        if not is_used:
            notes.append("No method with a weight projects by these factors.")
        row_name, own = "Selected" if is_used else "Not used", found.settings[measure]
        tables.append(
            workings.link_ratios(measure, triangle, found.factors.loc[measure], own, row_name, " ".join(notes))
        )
    return tables


def _rolled(found: Findings, amounts: Format) -> Iterator[Table]:
    if found.actual_vs_expected is None or found.changes is None:
        return
    title = f"Payments since {found.previous_valuation}, actual against expected"
    note = (
        "The percentile places the actual payments in the last review's forecast of them. Where only part of a "
        "development period has gone by, its amounts are expected evenly over it."
    )
    yield totalled("Actual against expected", title, found.actual_vs_expected, amounts, note)
    if (incurred := found.actual_vs_expected_incurred) is not None:
        title = f"The change in incurred since {found.previous_valuation}, actual against expected"
        note = "The expected change follows the last review's incurred factors."
        yield totalled("Incurred against expected", title, incurred, amounts, note)
    note = (
        "Experience is what the new data does under the last review's settings. Assumptions is what the changes to "
        "those settings then add. New origins counts all accidents since the last review."
    )
    yield totalled("Change in ultimate", "Why the ultimates moved", found.changes, amounts, note)


def _methods(found: Findings, amounts: Format) -> Iterator[Table]:
    ultimates, note = headed(found.ultimates, "Origin", own_columns=False), _notes(found, "methods", "ultimates")
    yield Table("Methods", "Ultimate by method", ultimates, amounts, note=note, strong=[len(ultimates) - 1])
    if found.weights.shape[1] > 1:
        yield Table("Weights", "Weight of each method", found.weights.rename_axis("Origin"), PERCENT)
    if found.judgement is not None and len(found.judgement):
        note = "What a setting adds is the reserve less what it would be without that one setting. These do not add up."
        yield Table("Judgement", "What each judgement does", headed(found.judgement, "Setting"), amounts, note=note)


def _inflation(found: Findings, amounts: Format) -> Iterator[str]:
    if found.inflation_cost is not None:
        own = found.settings.get("inflation", {})
        cost = f"{MORE_INFLATION:.0%} a year more inflation would add {amounts(found.inflation_cost)} to the reserve."
        yield f"{cost} {_CARRIED['past' in own, 'future' in own]} {_notes(found, 'inflation')}".strip()


def _capital(found: Findings, answer: Answer) -> Iterator[str | Table]:
    remark, own = found.remarks.get("One year", ""), found.settings.get("capital", {"level": 0.995})
    if (view := found.one_year) is None:
        yield from filter(None, [remark])
        return
    level, losses = percent_labels([own["level"]])[0], -view.to_frame()
    columns = {"Standard deviation": losses.std(), f"Loss at {level}": losses.quantile(own["level"])}
    tested = found.distribution.settings.get("one-year coverage", "") if answer.tested else "It was not back-tested."
    note = (
        f"The loss is next year's payments and closing reserve, less today's reserve, before discounting. {tested} The "
        f"loss at {level} and single origins were not back-tested. {remark}"
    )
    title = "The change in the estimate over one year"
    yield totalled("One year", title, pd.DataFrame(columns), answer.amounts, " ".join(note.split()))
    if found.capital is not None:
        note = (
            f"The capital starts as the one-year loss at {level}, runs off with the discounted reserve, and costs "
            f"{100 * own['rate']:g}% a year. The margin was not back-tested. {_notes(found, 'capital')}"
        )
        yield totalled("Capital", "The cost-of-capital margin", found.capital, answer.amounts, note.strip(), "Year")


def _cash_flows(found: Findings, amounts: Format) -> Table:
    basis = "reserve" if found.present_values is None else "present value"
    percentile = percent_labels([found.settings["range"]["risk_percentile"]])[0]
    note = (
        f"Payments fall in the middle of each period, and their timing was not calibrated. The risk adjustment, "
        f"{amounts(found.risk_adjustment)}, is the {percentile} point of the {basis} less its mean."
    )
    if found.incurred is not None:
        note += " Claims still open at the last development period are paid over the tail's periods, or in one year."
    note = f"{note} {_notes(found, 'discount')}".strip()
    return totalled("Cash flows", "Expected payments", found.cash_flows, amounts, note, "Period")
