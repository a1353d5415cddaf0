"""The review of one book of business."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from glmboot._core.notes import issue, merged
from glmboot._core.quiet import quietly
from glmboot.display.export import Exported
from glmboot.errors import FitError, GlmbootError, GlmbootWarning, SimulationError, UnestimatedWarning
from glmboot.reporting import findings
from glmboot.reporting.alternatives import PRIOR, Alternatives
from glmboot.reporting.documents.document import Document
from glmboot.reporting.documents.reported import Reported
from glmboot.reporting.exhibits.review import document_of
from glmboot.reporting.findings import Findings
from glmboot.reporting.reserving.estimates import Estimates, model_options
from glmboot.reporting.reserving.judgement import judgement_of
from glmboot.reporting.reserving.methods import SELECTED, in_words
from glmboot.reporting.reserving.ranges import range_of
from glmboot.reporting.roll_forward import Rolled, as_last_time, roll_forward
from glmboot.reporting.settings.file import ReviewSettings, discount_rate
from glmboot.reporting.settings.inputs import Inputs, paired
from glmboot.reporting.settings.keys import DEFAULT_STRUCTURES
from glmboot.results import ReserveDistribution
from glmboot.results.one_year import OneYear
from glmboot.results.storage import storable
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle


@storable("review")
@dataclass(frozen=True, eq=False, repr=False)
class Review(Findings, Reported, Exported):
    """A reserve review, from ``review``. It prints its answer, and ``save`` keeps it whole.

    Attributes
    ----------
    by_origin : DataFrame
        Premium, paid, case reserves, IBNR, reserve, ultimate and loss ratio, as far as the data gives them. Where an
        origin is not over, ``unearned`` is for the accidents still to come, and is not in the reserve.
    method : str
        Which methods gave the reserve, and why.
    judgement : DataFrame
        Each judgement's value, what it ``adds`` to the reserve, what it ``bears_on``, and its note.
    distribution : ReserveDistribution
        The recommended range, whose mean is the selected reserve.
    ultimates, weights : DataFrame
        Each method's ultimates and its weight, by origin.
    factors : DataFrame
        The selected factors of each triangle. The last is the tail.
    cash_flows : DataFrame
        The expected payments by calendar period, and their present value if there is a rate.
    present_values : ndarray or None
        The draws of the discounted total.
    inflation_cost : float
        What 1% a year more inflation would add to the reserve.
    one_year : OneYear or None
        The claims development result over the next year.
    capital : DataFrame or None
        With a ``[capital]`` table, the capital of each year and its cost, whose present value is ``margin``.
    actual_vs_expected, actual_vs_expected_incurred, changes : DataFrame or None
        After a roll forward: the payments and the change in incurred since the last review, and the change in
        ultimate by its cause.
    structures, other_ranges : DataFrame
        The correlation structures compared, and their ranges.
    paid, incurred : Triangle
        The data, as it was used.
    settings, versions : dict
        The checked settings with their defaults, and the versions of the libraries.
    warnings : tuple of GlmbootWarning
    """

    def to_frame(self) -> pd.DataFrame:
        """A copy of ``by_origin``."""
        return self.by_origin.copy()

    def roll_forward(self, paid: Triangle, incurred: Triangle | None = None) -> Review:
        """The same judgement on later triangles. To change the judgement too, use ``review(path, previous=...)``.

        A new origin takes the weights and the loss ratio of the one that was the newest, but no given ultimate. A past
        index goes on at the rates that this review assumed.

        Parameters
        ----------
        paid : Triangle
            At a later date, which may be a quarter-end, and with its exposure if a method needs it.
        incurred : Triangle, optional
            Needed if this review had one.
        """
        inputs = paired(check_triangle(paid), None if incurred is None else check_triangle(incurred))
        settings, inputs = as_last_time(self, inputs, self.settings)
        values = {key: value for key, value in settings.values.items() if key not in ("at", "to_grain", "previous")}
        result = reviewed(ReviewSettings(values, settings.place), inputs, self)
        issue(result.warnings)
        return result

    def _document(self) -> Document:
        return document_of(self)


def reviewed(
    settings: ReviewSettings, inputs: Inputs, last: Findings | None = None, *, alternatives: bool = True
) -> Review:
    """The review, with its warnings recorded and not issued. ``alternatives`` adds what no setting asks for."""
    with quietly():
        estimates = Estimates(settings, inputs)
        reserves, draws = estimates.reserves, range_of(estimates)
        rolled = Rolled() if last is None else roll_forward(last, estimates)
        with (settings.place / "discount").blamed():
            discounted = draws.discounted(discount_rate(settings.values)) if "discount" in settings else None
        judgement, unused = judgement_of(estimates)
        capital = _Capital.of(settings, draws) if alternatives or "capital" in settings else _Capital()
        compared = _Compared.of(settings, inputs.paid) if alternatives else _Compared()
    notes = [*inputs.notes, *estimates.warnings, *unused, *(discounted or draws).warnings, *rolled.notes]
    # What nobody asked for keeps its warnings under its own table.
    remarks = {"Structures": " ".join(map(str, merged(compared.notes)))}
    if settings["model"]["structures"] not in (DEFAULT_STRUCTURES, []):
        notes += merged({name: () if name == PRIOR else own for name, own in compared.notes.items()})
    if "capital" in settings:
        notes += capital.notes
    else:
        remarks["One year"] = " ".join(map(str, capital.notes))
    return Review(
        source=settings.place.file,
        settings=settings.values,
        versions=findings.versions(),
        paid=inputs.paid,
        incurred=inputs.incurred,
        by_origin=findings.origin_table(inputs, reserves[SELECTED], estimates.unearned),
        ultimates=findings.with_total(reserves.add(inputs.paid.latest, axis=0)),
        weights=estimates.weights,
        factors=estimates.factors,
        distribution=draws,
        calibrated_centre=estimates.is_calibrated_centre,
        cash_flows=findings.cash_flow_table(draws, discounted),
        present_values=None if discounted is None else discounted.total,
        structures=compared.structures,
        verdict=compared.verdict,
        other_ranges=compared.ranges,
        previous_valuation=None if last is None else last.valuation,
        actual_vs_expected=rolled.paid,
        actual_vs_expected_incurred=rolled.incurred,
        changes=rolled.changes,
        one_year=capital.one_year,
        capital=capital.table,
        method=in_words(settings.values, estimates.weights),
        judgement=judgement,
        inflation_cost=estimates.cost_of_inflation(findings.MORE_INFLATION),
        remarks=remarks,
        # The review itself takes out the accidents to come, of which the triangle warns.
        warnings=tuple(note for note in findings.once_each(notes) if note.argument != "earned_share"),
    )


class _Capital(NamedTuple):
    one_year: OneYear | None = None
    table: pd.DataFrame | None = None
    notes: Sequence[GlmbootWarning] = ()

    @classmethod
    def of(cls, settings: ReviewSettings, draws: ReserveDistribution) -> _Capital:
        """The reserve does not rest on these, so their failure is only a warning."""
        view = table = None
        try:
            view = draws.one_year()
            notes = list(view.warnings)
            if own := settings.values.get("capital"):
                capital = max(view.loss(own["level"]), 0.0)
                table = draws.cost_of_capital(own["rate"], discount_rate(settings.values), capital=capital)
                notes += table.warnings
        except GlmbootError as error:
            lacking = "one-year view, and so no margin" if view is None else "margin"
            notes = [UnestimatedWarning(f"There is no {lacking}. {error.cause}")]
        return cls(view, table, notes)


class _Compared(NamedTuple):
    structures: pd.DataFrame | None = None
    verdict: str = ""
    ranges: pd.DataFrame = pd.DataFrame(columns=["mean", "sd", "low", "high"], dtype=float)
    notes: Mapping[str, Sequence[GlmbootWarning]] = {}

    @classmethod
    def of(cls, settings: ReviewSettings, paid: Triangle) -> _Compared:
        """The reserve does not rest on these either."""
        structures, model = settings["model"]["structures"], model_options(settings.values)
        try:
            found = Alternatives.of(paid, structures, settings["n_sims"], settings["seed"], **model)
        except (FitError, SimulationError) as error:
            return cls(notes={"": [UnestimatedWarning(f"The structures cannot be compared. {error}")]})
        table, level = found.comparison, settings["range"]["level"]
        assert table is not None
        return cls(table.to_frame(), table.remarks[0], found.intervals(level), found.notes)
