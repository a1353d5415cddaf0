"""The review of a company: each line's own review, and their total."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from glmboot._core.notes import issue, led_by, listing, merged
from glmboot._core.quiet import quietly
from glmboot.errors import GlmbootError, GlmbootWarning, InputError
from glmboot.reporting.company.exhibits import document_of
from glmboot.reporting.company.settings import company_settings, unused
from glmboot.reporting.company.total import LineResult, Total, last_review, notes_on_changed_lines, total_of
from glmboot.reporting.documents.document import Document, Format, Table
from glmboot.reporting.documents.reported import Reported
from glmboot.reporting.exhibits.review import document_of as line_document
from glmboot.reporting.findings import valuation_in_words
from glmboot.reporting.line_review import Review, reviewed
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.inputs import read_one
from glmboot.reporting.settings.schema import Place
from glmboot.results.portfolio import between_lines
from glmboot.results.storage import storable
from glmboot.simulation.lines.ranks import BETWEEN_LINES
from glmboot.triangles import Triangle


@storable("company review")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompanyReview(Total, Reported):
    """A company's review, from ``review`` with ``[[lines]]`` tables. Each table's last row is the sum of the others.

    Attributes
    ----------
    lines : dict of Review
        Each line's own review, by name.
    by_line : DataFrame
        The totals of those reviews. Only ``sd``, ``low``, ``high`` and ``loss_ratio`` do not add up.
    distribution : ReserveDistribution
        The draws of the total, with lines where it would have origins. It can be discounted, inflated and ceded.
    present_values : ndarray or None
        The draws of the discounted total.
    diversification : DataFrame
        Each line's risk adjustment ``alone``, its part of the benefit, and what is left.
    capital : DataFrame or None
        The same for the one-year loss at ``capital_level``, and for the cost-of-capital margin.
    inflation_cost : float
        What 1% a year more inflation would add to the reserve.
    cash_flows, payments : DataFrame
        The expected payments by period: with their present value, and by line.
    actual_vs_expected, actual_vs_expected_incurred, changes : DataFrame or None
        After a roll forward, as in a ``Review``, with a row for each line.
    correlation : DataFrame
        The rank correlation between the lines.
    settings, versions : dict
        The checked settings with their defaults, and the versions of the libraries.
    warnings : tuple of GlmbootWarning
    """

    lines: dict[str, Review]
    by_line: pd.DataFrame
    correlation: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A copy of ``by_line``."""
        return self.by_line.copy()

    def roll_forward(self, triangles: Mapping[str, Triangle | tuple[Triangle, Triangle]]) -> CompanyReview:
        """The same judgement on later triangles. To change the judgement too, use ``review(path, previous=...)``.

        Parameters
        ----------
        triangles : dict
            For each line's name, its paid triangle or (paid, incurred), as ``Review.roll_forward`` takes them.
        """
        if not isinstance(triangles, Mapping) or triangles.keys() != self.lines.keys():
            raise InputError("triangles does not name each line.", remedy=f"Give a dict of {listing(self.lines, 20)}.")
        lines = {}
        for name, line in self.lines.items():
            pair = triangles[name]
            try:
                with quietly():
                    lines[name] = line.roll_forward(*pair) if isinstance(pair, tuple) else line.roll_forward(pair)
            except GlmbootError as error:
                raise led_by(name, error) from error
        _check_valuations({name: line.paid for name, line in lines.items()}, place := Place(self.source, {}))
        values = {key: value for key, value in self.settings.items() if key not in ("at", "previous")}
        return _company(ReviewSettings(values, place), lines, [])

    def _document(self) -> Document:
        chapters = [replace(line_document(line), title=name) for name, line in self.lines.items()]
        given = self.settings["correlation"]
        calibrated = given == BETWEEN_LINES and all(each.key_figures[1].tag.tested for each in chapters)
        assumed = "the rank correlations below" if isinstance(given, list) else f"a rank correlation of {given:g}"
        caveats = [f"The total assumes {assumed} between the lines.", _TESTED if calibrated else _NOT_TESTED]
        caveats += [f"On {key or 'the company'}: {note}" for key, note in self.settings["notes"].items()]
        if self.warnings:
            caveats.append("Read the warnings, which come before the lines' own reviews.")
        matrix = Table("Correlation", "Rank correlation between the lines", self.correlation, Format(2))
        more = [matrix] if isinstance(given, list) else []
        subject = f"The reserve of {len(self.lines)} lines"
        return document_of(self, "Line", subject, caveats, calibrated=calibrated, more=more, chapters=chapters)


_TESTED = (
    "With it, the 90% ranges of US companies' totals held their share of real outcomes. The far tail was not tested."
)
_NOT_TESTED = f"It is not calibrated, which takes a calibrated range in every line and {BETWEEN_LINES:g} between them."


def reviewed_company(document: dict[str, Any], place: Place, previous: object) -> CompanyReview:
    """Every file is read and checked before any line is simulated."""
    company = company_settings(document, place)
    last, notes = last_review(company.own, previous, CompanyReview), company.notes
    inputs, earlier, lines = {}, {}, {}
    for name, settings in company.lines.items():
        with company.place_of(name).blamed():
            inputs[name] = read_one(settings)
            earlier[name] = last_review(settings, None, Review) if last is None else last.lines.get(name)
        if last is not None and "previous" in settings:
            notes.append(unused(settings.place / "previous", "the company is rolled forward as a whole"))
    _check_valuations({name: each.paid for name, each in inputs.items()}, place / "lines")
    if last is not None or any(earlier.values()):
        before = {name: line for name, line in earlier.items() if line} if last is None else last.lines
        if not any(earlier.values()):
            cause = f"The last review has none of these lines, but {listing(before)}."
            raise InputError(cause, remedy="Give the same company's review, and keep the lines' names.")
        notes += notes_on_changed_lines(company.lines, before)
    for name, settings in company.lines.items():
        with company.place_of(name).blamed():
            lines[name] = reviewed(settings, inputs[name], earlier[name])
    return _company(company.own, lines, notes)


def _check_valuations(triangles: Mapping[str, Triangle], place: Place) -> None:
    dates = {name: valuation_in_words(triangle) for name, triangle in triangles.items()}
    if len(set(dates.values())) > 1:
        cause = f"The valuations differ: {listing((f'{name} is at {date}' for name, date in dates.items()), 20)}."
        raise place.error(cause, "Bring the data to one date, or cut them all back with at = a date that all have.")


def _company(settings: ReviewSettings, lines: dict[str, Review], notes: list[GlmbootWarning]) -> CompanyReview:
    results, names = {name: LineResult.of(line) for name, line in lines.items()}, pd.Index(list(lines), name="Line")
    matrix = between_lines("correlation", settings["correlation"], list(lines))
    table, fields = total_of(results, matrix, settings, notes)
    before = {line.previous_valuation for line in lines.values()} - {None}
    return CompanyReview(
        valuation=next(iter(lines.values())).valuation,
        previous_valuation=" or ".join(sorted(map(str, before))) or None,
        lines=lines,
        by_line=table,
        correlation=pd.DataFrame(matrix, names, names.rename(None)),
        warnings=issue([*notes, *merged({name: line.warnings for name, line in lines.items()})]),
        **fields,
    )
