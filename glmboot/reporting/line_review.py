"""The review of one book of business."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from glmboot._core.notes import distinct, issue, merged
from glmboot._core.quiet import quietly
from glmboot.display.export import Exported
from glmboot.errors import FitError, GlmbootWarning, SimulationError, UnestimatedWarning
from glmboot.reporting import findings
from glmboot.reporting.alternatives import Alternatives
from glmboot.reporting.documents.document import Document
from glmboot.reporting.documents.reported import Reported
from glmboot.reporting.estimates import SELECTED, Estimates, model_options
from glmboot.reporting.exhibits.review import document_of
from glmboot.reporting.findings import Findings
from glmboot.reporting.roll_forward import as_last_time, roll_forward
from glmboot.reporting.settings.file import Settings
from glmboot.reporting.settings.inputs import Inputs, paired
from glmboot.results.storage import storable
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle

_NONE = None, "", pd.DataFrame(columns=["mean", "sd", "low", "high"], dtype=float), list[GlmbootWarning]()


@storable("review")
@dataclass(frozen=True, eq=False, repr=False)
class Review(Findings, Reported, Exported):
    """A reserve review, from ``review``. It prints its answer, and ``save`` keeps it whole.

    Attributes
    ----------
    by_origin : DataFrame
        Premium, paid, case reserves, IBNR, reserve, ultimate and loss ratio, as far as the data gives them.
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
    actual_vs_expected, changes : DataFrame or None
        After a roll forward: the payments since the last review, and the change in ultimate by its cause.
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

        A new origin takes the weights and the loss ratio of the one that was the newest.

        Parameters
        ----------
        paid : Triangle
            With at least one more diagonal, and with its exposure if a method needs it.
        incurred : Triangle, optional
            Needed if this review had one.
        """
        inputs = paired(check_triangle(paid), None if incurred is None else check_triangle(incurred))
        settings, inputs = as_last_time(self, inputs, self.settings)
        values = {key: value for key, value in settings.values.items() if key not in ("at", "previous")}
        result = reviewed(Settings(values, settings.place), inputs, self)
        issue(result.warnings)
        return result

    def _document(self) -> Document:
        return document_of(self)


def reviewed(settings: Settings, inputs: Inputs, last: Findings | None = None, *, alternatives: bool = True) -> Review:
    """The review, with its warnings recorded and not yet issued."""
    estimates = Estimates(settings, inputs)
    with quietly():
        reserves, draws, rolled = estimates.reserves, estimates.distribution, None
        if last is not None:
            rolled = roll_forward(last, estimates)
        discounted = estimates.discounted
        structures, verdict, others, aside = _alternatives(settings, inputs.paid) if alternatives else _NONE
    notes = [
        *inputs.notes,
        *estimates.notes,
        *(discounted or draws).warnings,
        *(rolled.notes if rolled else ()),
        *aside,
    ]
    return Review(
        source=settings.place.file,
        settings=settings.values,
        versions=findings.versions(),
        paid=inputs.paid,
        incurred=inputs.incurred,
        by_origin=findings.origin_table(inputs, reserves[SELECTED]),
        ultimates=findings.with_total(reserves.add(inputs.paid.latest, axis=0)),
        weights=estimates.weights,
        factors=estimates.factors,
        distribution=draws,
        calibrated_centre=estimates.is_calibrated_centre,
        cash_flows=findings.cash_flow_table(draws, discounted),
        present_values=None if discounted is None else discounted.total,
        structures=structures,
        verdict=verdict,
        other_ranges=others,
        previous_valuation=None if last is None else last.valuation,
        actual_vs_expected=None if rolled is None else rolled.actual_vs_expected,
        changes=None if rolled is None else rolled.changes,
        warnings=tuple(distinct(notes)),
    )


def _alternatives(
    settings: Settings, paid: Triangle
) -> tuple[pd.DataFrame | None, str, pd.DataFrame, list[GlmbootWarning]]:
    """The answer does not rest on these, so their failure is only a warning."""
    try:
        found = Alternatives.of(
            paid,
            settings["model"]["structures"],
            settings["n_sims"],
            settings["seed"],
            **model_options(settings.values),
        )
    except (FitError, SimulationError) as error:
        return *_NONE[:3], [UnestimatedWarning(f"The structures cannot be compared. {error}")]
    table, level = found.comparison, settings["range"]["level"]
    return table.to_frame(), table.remarks[0], found.intervals(level), list(merged(found.notes))
