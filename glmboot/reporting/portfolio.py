"""The same review for each triangle of a portfolio, and their total."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from glmboot._core.notes import issue, led_by, listing
from glmboot._core.threads import on_one_core, one_blas_thread
from glmboot._core.types import Label
from glmboot.errors import AssumptionWarning, DataWarning, GlmbootError, GlmbootWarning, InputError, UnestimatedWarning
from glmboot.reporting import findings
from glmboot.reporting.company.exhibits import document_of
from glmboot.reporting.company.total import LineResult, Total, last_review, notes_on_changed_lines, total_of
from glmboot.reporting.documents.document import Document, Table
from glmboot.reporting.documents.reported import Reported
from glmboot.reporting.line_review import Review, reviewed
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.inputs import Inputs, name_of, read_many
from glmboot.results import ReserveDistribution
from glmboot.results.storage import storable
from glmboot.results.sums import as_one_row
from glmboot.validation.running import ExecutorLike, run_all

storable("inputs")(Inputs)


class _Row(NamedTuple):
    result: LineResult | None
    notes: list[GlmbootWarning]
    failure: str = ""


class _LastTime(NamedTuple):
    """A portfolio keeps each triangle's data and reserve, from which its review is made again."""

    settings: ReviewSettings
    inputs: Inputs
    reserve: float


@storable("portfolio review")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioReview(Total, Reported):
    """The review of many triangles, from ``review`` with a ``[portfolio]`` table.

    Its total has all that a ``CompanyReview``'s has, with triangles for lines.

    Attributes
    ----------
    by_triangle : DataFrame
        A row for each triangle, and a last for the total of those with a result. ``failure`` gives the cause of any
        that has none.
    distribution : ReserveDistribution
        The draws of the total, with triangles where it would have origins. It can be discounted, inflated and ceded.
    correlation : float
        The rank correlation that the total assumes between every two triangles.
    settings, versions : dict
        The checked settings with their defaults, and the versions of the libraries.
    warnings : tuple of GlmbootWarning
        Each one names its triangle.
    """

    by_triangle: pd.DataFrame
    correlation: float
    _books: dict[str, Inputs]

    @property
    def failures(self) -> pd.Series:
        """The cause for each triangle that has no result."""
        return self.by_triangle["failure"][lambda causes: causes != ""]

    def to_frame(self) -> pd.DataFrame:
        """A copy of ``by_triangle``."""
        return self.by_triangle.copy()

    def review_of(self, key: Label) -> Review:
        """The whole review of one triangle.

        Parameters
        ----------
        key : label or tuple of labels
            Its key, or its name in ``by_triangle``.
        """
        if (name := name_of(key)) not in self._books:
            raise InputError(f"No triangle {name!r} was read.", remedy=f"Use one of {listing(map(repr, self._books))}.")
        settings = ReviewSettings.kept(self.settings | {"title": f"{self.settings['title']}: {name}"}, self.source)
        result = reviewed(settings, self._books[name])
        issue(result.warnings)
        return result

    def starting_points(self) -> dict[str, _LastTime]:
        """:meta private:"""
        settings = ReviewSettings.kept(self.settings, self.source)
        reserves = self.by_triangle["reserve"].iloc[:-1].dropna()
        return {name: _LastTime(settings, self._books[name], reserves[name]) for name in reserves.index}

    def _document(self) -> Document:
        assumed = f"The total assumes a rank correlation of {self.correlation:g} between every two triangles"
        caveats = [f"{assumed}, and was not calibrated."]
        more, failures = [], self.failures
        if len(failures):
            caveats.append(f"The total leaves out the {len(failures)} triangles that have no result.")
            causes = failures.rename_axis("Triangle").to_frame("Cause")
            more.append(Table("No result", "Triangles with no result", causes))
        subject = f"The reserve of {len(self.by_triangle) - 1 - len(failures)} triangles"
        return document_of(self, "Triangle", subject, caveats, more=more)


def _row(settings: ReviewSettings, task: tuple[Inputs | GlmbootError, _LastTime | None]) -> _Row:
    inputs, before = task
    try:
        if isinstance(inputs, GlmbootError):
            raise inputs
        with one_blas_thread():
            return on_one_core(lambda: _reviewed_row(settings, inputs, before))
    except Exception as error:  # One triangle must not stop the others.
        return _Row(None, [], f"{type(error).__name__}: {error}")


def _reviewed_row(settings: ReviewSettings, inputs: Inputs, before: _LastTime | None) -> _Row:
    last = None if before is None else reviewed(before.settings, before.inputs, alternatives=False)
    review = reviewed(settings, inputs, last, alternatives=False)
    notes = list(review.warnings)
    if before is not None and last is not None and abs(last.reserve - before.reserve) > 1e-6 * abs(before.reserve):
        cause = f"The last review held {before.reserve:,.2f}, and this version of glmboot makes it {last.reserve:,.2f}"
        notes.append(DataWarning(f"{cause}, from which it is rolled forward."))
    total = ReserveDistribution.of(as_one_row(review.distribution.record, findings.TOTAL))
    return _Row(LineResult.of(review)._replace(draws=total), notes)


def reviewed_each(
    settings: ReviewSettings, previous: object, executor: ExecutorLike | None, workers: int | None, progress: bool
) -> PortfolioReview:
    summed: list[GlmbootWarning] = []
    last, books = last_review(settings, previous, PortfolioReview), read_many(settings, summed)
    if settings["n_sims"] <= len(books):
        cause = f"{settings['n_sims']:,} draws are too few to join {len(books):,} triangles."
        raise (settings.place / "n_sims").error(cause, "Give more draws than there are triangles.")
    if "ultimates" in settings and len(books) > 1:
        cause = f"The given ultimates are amounts, and each of the {len(books):,} triangles gets the same ones."
        remedy = "For one triangle's own, review the triangles as a company's [[lines]]."
        summed.append(AssumptionWarning(cause, remedy=remedy, argument="ultimates"))
    before = {} if last is None else last.starting_points()
    tasks = [(inputs, before.get(name)) for name, inputs in books.items()]
    rows = dict(zip(books, run_all(partial(_row, settings), tasks, executor, workers, progress), strict=True))
    results = {name: row.result for name, row in rows.items() if row.result is not None}
    if not results:
        name, row = next(iter(rows.items()))
        raise InputError(f"No triangle has a result. The first, {name}: {row.failure}", remedy="Mend that first.")
    read = {name: inputs for name, inputs in books.items() if isinstance(inputs, Inputs)}
    summed += [] if last is None else notes_on_changed_lines(results, before)
    if failed := [name for name in rows if name not in results]:
        cause = f"{len(failed)} of {len(rows)} triangles have no result, and are not in the total: {listing(failed)}."
        summed.append(UnestimatedWarning(cause, remedy="Each one's row gives its cause."))
    dates = {findings.valuation_in_words(read[name].paid): name for name in results}
    if len(dates) > 1:
        differing = listing(f"{name} at {day}" for day, name in dates.items())
        summed.append(DataWarning(f"The valuations differ: {differing}."))
    table, fields = total_of(results, settings["portfolio"]["correlation"], settings, summed)
    counts = [len(rows[name].notes) for name in results]
    table["warnings"] = [*counts, sum(counts)]
    table = pd.concat([table.iloc[:-1].reindex(list(rows)), table.iloc[-1:]]).rename_axis("triangle")
    notes = [led_by(name, note) for name, row in rows.items() for note in row.notes]
    issue([*summed, *notes[:1]])
    return PortfolioReview(
        valuation=next(iter(dates)) if len(dates) == 1 else "their latest valuations",
        previous_valuation=None if last is None else last.valuation,
        by_triangle=table.assign(failure=[*(row.failure for row in rows.values()), ""]),
        correlation=settings["portfolio"]["correlation"],
        _books=read,
        warnings=(*summed, *notes),
        **fields,
    )
