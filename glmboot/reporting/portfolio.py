"""The same review for each triangle of a portfolio, and their total."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmboot._core.equality import EqualByFields
from glmboot._core.notes import distinct, issue, listing
from glmboot._core.quiet import quietly
from glmboot._core.threads import on_one_core, one_blas_thread
from glmboot._core.types import Label
from glmboot.display.export import Exported
from glmboot.errors import DataWarning, GlmbootError, GlmbootWarning, InputError, UnestimatedWarning
from glmboot.reporting import findings
from glmboot.reporting.documents.document import PERCENT, Document, Format, KeyFigure, Section, Table
from glmboot.reporting.documents.reported import Reported
from glmboot.reporting.estimates import SELECTED, Estimates
from glmboot.reporting.exhibits import workings
from glmboot.reporting.exhibits.answer import NOT_CALIBRATED, Answer, headed
from glmboot.reporting.line_review import Review, reviewed
from glmboot.reporting.settings.file import Settings, listed
from glmboot.reporting.settings.inputs import Inputs, led_by, name_of
from glmboot.results import ReserveDistribution
from glmboot.results.storage import storable
from glmboot.simulation import join_lines
from glmboot.validation.running import ExecutorLike, run_all

storable("inputs")(Inputs)


class _Row(NamedTuple):
    figures: dict[str, float]
    total: np.ndarray | None
    notes: list[GlmbootWarning]
    failure: str = ""


@storable("portfolio review")
@dataclass(frozen=True, eq=False, repr=False)
class PortfolioReview(EqualByFields, Reported, Exported):
    """The review of many triangles, from ``review`` with a ``[portfolio]`` table.

    Attributes
    ----------
    by_triangle : DataFrame
        A row for each triangle, and a last for the total of those with a result. ``failure`` gives the cause of any
        that has none.
    distribution : ReserveDistribution
        The draws of the total, with triangles where it would have origins.
    correlation : float
        The rank correlation that the total assumes between every two triangles.
    settings, versions : dict
        The checked settings with their defaults, and the versions of the libraries.
    warnings : tuple of GlmbootWarning
        Each one names its triangle.
    """

    source: str
    settings: dict[str, Any]
    versions: dict[str, str]
    valuation: str
    by_triangle: pd.DataFrame
    distribution: ReserveDistribution
    correlation: float
    _books: dict[str, Inputs]
    warnings: tuple[GlmbootWarning, ...]

    @property
    def reserve(self) -> float:
        """The sum of the selected reserves, over the triangles that have a result."""
        return self.distribution.mean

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
        settings = Settings.kept(self.settings | {"title": f"{self.settings['title']}: {name}"}, self.source)
        result = reviewed(settings, self._books[name])
        issue(result.warnings)
        return result

    def _document(self) -> Document:
        chosen, unit, failures = self.settings["range"], self.settings.get("unit", ""), self.failures
        answer = Answer(self.distribution, chosen["level"], False, False, unit, self.valuation)
        count, table = len(self.by_triangle) - 1 - len(failures), headed(self.by_triangle, "Triangle")
        caveats = [
            f"The total assumes a rank correlation of {self.correlation:g} between every two triangles, and so was "
            f"not calibrated. Each triangle's own range {'was' if chosen['model'] == 'calibrated' else 'was not'}.",
            *[f"The total leaves out the {len(failures)} triangles that have no result."] * bool(len(failures)),
        ]
        figures = answer.key_figures()
        if "Present value" in table:
            figures.append(KeyFigure("Present value", (table["Present value"].iloc[-1],), NOT_CALIBRATED))
        formats, note = {"Loss ratio": PERCENT, "Warnings": Format()}, f"Low and high end the {answer.range_name}."
        rows = Table("By triangle", "Reserve by triangle", table, answer.amounts, formats, note, [len(table) - 1])
        closing = workings.closing(
            self.warnings, [("file", self.source), *listed(self.settings), *self.versions.items()]
        )
        sections = [
            Section("", [rows]),
            Section("The range of the total", [answer.percentiles(chosen["percentiles"])]),
            *(section._replace(detail=True) for section in closing),
        ]
        headline = answer.headline(f"The reserve of {count} triangles")
        return Document(self.settings["title"], answer.subtitle, headline, caveats, figures, answer.amounts, sections)


def _row(settings: Settings, inputs: Inputs | GlmbootError) -> _Row:
    try:
        if isinstance(inputs, GlmbootError):
            raise inputs
        with quietly(), one_blas_thread():
            estimates = Estimates(settings, inputs)
            draws, discounted = on_one_core(lambda: (estimates.distribution, estimates.discounted))
    except Exception as error:  # One triangle must not stop the others.
        return _Row({}, None, [], f"{type(error).__name__}: {error}")
    figures = findings.origin_table(inputs, estimates.reserves[SELECTED]).iloc[-1].to_dict()
    figures |= {} if discounted is None else {"present_value": discounted.mean}
    figures |= zip(("sd", "low", "high"), (draws.sd, *draws.interval(settings["range"]["level"])), strict=True)
    notes = distinct([*inputs.notes, *estimates.notes, *(discounted or draws).warnings])
    return _Row(figures | {"warnings": len(notes)}, draws.total, notes)


def reviewed_each(
    settings: Settings,
    books: dict[str, Inputs | GlmbootError],
    executor: ExecutorLike | None,
    workers: int | None,
    progress: bool,
) -> PortfolioReview:
    rows = dict(
        zip(books, run_all(partial(_row, settings), list(books.values()), executor, workers, progress), strict=True)
    )
    totals = {name: row.total for name, row in rows.items() if row.total is not None}
    if not totals:
        name, row = next(iter(rows.items()))
        raise InputError(f"No triangle has a result. The first, {name}: {row.failure}")
    read = {name: inputs for name, inputs in books.items() if isinstance(inputs, Inputs)}
    correlation, draws = settings["portfolio"]["correlation"], _joined(totals, settings)
    table = pd.DataFrame([row.figures for row in rows.values()], pd.Index(list(rows), name="triangle"))
    total = table.loc[list(totals)].sum(skipna=False).to_dict()
    total |= zip(("sd", "low", "high"), (draws.sd, *draws.interval(settings["range"]["level"])), strict=True)
    table = findings.with_loss_ratio(
        pd.concat([table, pd.DataFrame([total], [findings.TOTAL])]).rename_axis("triangle")
    )
    table["failure"] = [*(row.failure for row in rows.values()), ""]
    notes = [led_by(name, note) for name, row in rows.items() for note in row.notes]
    summed: list[GlmbootWarning] = []
    if failed := [name for name in rows if name not in totals]:
        cause = f"{len(failed)} of {len(rows)} triangles have no result, and are not in the total: {listing(failed)}."
        summed.append(UnestimatedWarning(cause, remedy="Each one's row gives its cause."))
    dates = {findings.valuation_in_words(read[name].paid): name for name in totals}
    if len(dates) > 1:
        summed.append(DataWarning(f"The valuations differ: {listing(f'{x} at {day}' for day, x in dates.items())}."))
    issue([*summed, *notes[:1]])
    valuation = next(iter(dates)) if len(dates) == 1 else "their latest valuations"
    versions, warnings = findings.versions(), (*summed, *notes)
    return PortfolioReview(
        settings.place.file, settings.values, versions, valuation, table, draws, correlation, read, warnings
    )


def _joined(totals: dict[str, np.ndarray], settings: Settings) -> ReserveDistribution:
    """The lines are numbered, since a triangle may have any name."""
    correlation, columns = settings["portfolio"]["correlation"], list(totals.values())
    if len(totals) > 1:
        with (settings.place / "n_sims").blamed(), quietly():
            joined = join_lines(list(map(ReserveDistribution, columns)), correlation, rng=settings["seed"])
        columns = [line.total for line in joined.values()]
    frame = pd.DataFrame(np.column_stack(columns), columns=list(totals))
    return ReserveDistribution(frame, settings={"rank correlation between triangles": correlation})
