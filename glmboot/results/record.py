"""All that a distribution holds, and the small interface through which it reaches whatever made it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, NoReturn, Protocol

import numpy as np
import pandas as pd

from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError, SimulationError
from glmboot.results.basis import Basis
from glmboot.results.cell_draws import CellDraws, Margins, Totals
from glmboot.results.draw import Draw
from glmboot.results.layout import Layout
from glmboot.results.one_year import OneYear


class Rerun(Protocol):
    """What only the simulation that made the draws can tell."""

    def one_year(self, periods: int | None, /) -> OneYear: ...

    def inspect(self, number: int) -> Draw: ...

    def projected(self, number: int) -> np.ndarray:
        """The (cells, draws) means around which one batch's future was drawn."""

    def without_the_past(self) -> np.ndarray | None:
        """Where the future was drawn given the past, the column of cell means before the residuals moved them."""


@dataclass(frozen=True)
class OneYearOnly:
    """All that can be run again for draws that were reordered or added up."""

    one_year: Callable[[int | None], OneYear]

    def inspect(self, number: int) -> NoReturn:
        cause = "The steps of a draw are not kept for lines that were joined or added up."
        raise InputError(cause, remedy="Use the line's own bootstrap.")

    projected = inspect

    def without_the_past(self) -> None:
        return None


class Columns(NamedTuple):
    """Draws as (columns, draws), with the columns' labels."""

    values: np.ndarray
    labels: pd.Index

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values.T, columns=self.labels, copy=False).rename_axis("draw")


@dataclass(frozen=True, eq=False)
class Record:
    """The state of a ``ReserveDistribution``. The package derives one from another with ``dataclasses.replace``.

    Attributes
    ----------
    known_calendar : Columns or None
        None where there are no cash flows, or where ``source`` gives them when they are asked for.
    settings : mapping
        Text for the summary. Nothing is decided by it.
    history : ndarray or None
        The cumulative amounts to date, where they are not those of the source's triangle.
    of_lines : bool
        Whether the columns of ``by_origin`` are lines of business.
    case : DataFrame or None
        Where an incurred triangle took part: ``case_reserve``, ``incurred_weight`` and ``still_open`` by origin.
    """

    by_origin: Columns
    known_calendar: Columns | None = field(default=None, compare=False)
    latest: np.ndarray | None = None
    basis: Basis = field(default_factory=Basis)
    settings: Mapping[str, object] = field(default_factory=dict)
    warnings: tuple[GlmbootWarning, ...] = ()
    n_degenerate: int = 0
    source: CellDraws | None = field(default=None, compare=False)
    rerun: Rerun | None = field(default=None, compare=False)
    history: np.ndarray | None = None
    of_lines: bool = False
    case: pd.DataFrame | None = None

    @classmethod
    def of(cls, source: CellDraws, totals: Totals | None = None) -> Record:
        """The record of a source, whose totals are collected here unless they are given."""
        totals, layout = totals or Totals.of(source), source.layout
        calendar = Columns(totals.by_calendar, layout.periods) if totals.has_calendar else None
        return cls(Columns(totals.by_origin, layout.origins), calendar, source=source)

    @cached_property
    def total(self) -> np.ndarray:
        return self.by_origin.values.sum(axis=0)

    @cached_property
    def by_calendar(self) -> Columns | None:
        if self.known_calendar is not None or self.source is None:
            return self.known_calendar
        return Record.of(self.cells("The cash flow")).known_calendar

    @property
    def has_timing(self) -> bool:
        return self.source is not None or self.known_calendar is not None

    @cached_property
    def layout(self) -> Layout:
        """Where the payments stand, found without drawing them again."""
        return self.flows("Timing the payments", "")[0].layout if self.source is None else self.source.layout

    def payments(self, groups: np.ndarray) -> np.ndarray:
        """The (groups, draws) sums of the layout's cells. Those by calendar period are drawn at most once."""
        if np.array_equal(groups, self.layout.cells.by_calendar.index) and self.by_calendar is not None:
            values, labels = self.by_calendar
            return values[labels.get_indexer(self.layout.periods)]
        return self.flows("Timing the payments", "")[0].collect(groups)

    def cells(self, purpose: str) -> CellDraws:
        """The source of every future cell, checked to give the same draws again."""
        if self.source is None:
            raise InputError(
                f"{purpose} needs the draws of every cell, and these are totals.",
                remedy="Do it on the bootstrap's own result.",
            )
        with np.errstate(all="ignore"):
            again = self.source.batch(0)
        if not np.allclose(again.sum(axis=0), self.total[self.source.batches.span(0)], 1e-6, 1e-6 * abs(again).max()):
            raise SimulationError(
                f"{purpose} draws the cells again from the seed, and they came out differently: an estimator has "
                "randomness of its own, or the libraries have changed.",
                remedy="Run the bootstrap again.",
            )
        return self.source

    def flows(self, purpose: str, consequence: str) -> tuple[CellDraws, list[GlmbootWarning]]:
        """Payments by origin and period. Where only their margins are known, a warning states the consequence."""
        if self.source is not None:
            return self.cells(purpose), []
        if self.known_calendar is None:
            raise InputError(
                f"{purpose} needs the time of each payment, and these draws have no calendar periods.",
                remedy="Give by_calendar when you build the distribution.",
            )
        (by_origin, origins), (by_calendar, periods) = self.by_origin, self.known_calendar
        cause = "The draws do not say which origin pays when, so each is taken to pay on the pattern of the total."
        notes: list[GlmbootWarning] = []
        if len(origins) > 1 and len(periods) > 1:
            notes.append(AssumptionWarning(f"{cause} {consequence}"))
        return Margins(Layout.of_labels(origins, periods), by_origin, by_calendar), notes

    def with_cells(self, source: CellDraws) -> Record:
        """The same record over changed cells. Cells that were only assumed from their margins are not kept."""
        new = Record.of(source)
        kept = None if self.source is None else source
        return replace(
            self, by_origin=new.by_origin, known_calendar=new.known_calendar, source=kept, rerun=None, case=None
        )

    def noting(self, name: str, what: str, notes: Iterable[GlmbootWarning] = ()) -> Record:
        """With a change added to the settings, and its warnings to the others."""
        text = f"{self.settings[name]}, then {what}" if name in self.settings else what
        return replace(self, settings={**self.settings, name: text}, warnings=(*self.warnings, *notes))
