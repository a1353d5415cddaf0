"""Placing dated claims and payments in the cells of a triangle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmboot._core.notes import listing
from glmboot.claims.dates import end_of_day, first_day, month_of
from glmboot.claims.reading import Ledger
from glmboot.errors import DataWarning, GlmbootWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.text import clean
from glmboot.triangles.timeline import GRAIN_NAMES, Timeline, check_size, grain_months, period_labels
from glmboot.triangles.triangle import Triangle, announced


@dataclass(frozen=True)
class Periods:
    """Origins of ``length`` months and development periods of ``step``, from month ``start`` to the moment ``end``.

    ``opening`` is the first day that the data covers, if the user gave it. ``moved`` says that the periods left the
    calendar's own in order to end with the valuation. Where the origins stay on the calendar, the first development
    period is ``shift`` months short instead, so that every origin is seen at ages that the older ones have passed.
    """

    start: int
    end: float
    length: int
    step: int
    opening: np.datetime64 | None = None
    moved: bool = False
    shift: int = 0

    @classmethod
    def of(cls, ledger: Ledger, year_end: int | None, grain: str, development_grain: str | None) -> Periods:
        length = grain_months("grain", grain)
        step = length if development_grain is None else grain_months("development_grain", development_grain)
        if step > length:
            cause = f"development_grain={development_grain!r} is coarser than grain={grain!r}."
            raise InputError(cause, remedy="Make it finer.")
        first = ledger.accident.min() if ledger.start is None else ledger.start
        month, end = int(month_of(first)), end_of_day(ledger.valuation)
        start = month - (month - (math.ceil(end) if year_end is None else year_end)) % length
        shift = (start - math.ceil(end)) % step
        # Dates that are given only as periods do not show the ages inside them.
        shift -= shift % (ledger.date_months or 1)
        periods = cls(start, end, length, step, ledger.start, year_end is None and start % length != 0, shift)
        check_size("development", periods.shape[1], str(first), str(ledger.valuation))
        return periods

    @property
    def shape(self) -> tuple[int, int]:
        months = self.end - self.start
        return math.ceil(months / self.length), math.ceil((months + self.shift) / self.step)

    @property
    def latest_fraction(self) -> float:
        return (self.end - self.start + self.shift) / self.step - (self.shape[1] - 1)

    @property
    def projects_unearned(self) -> bool:
        """Whether the columns show that the last origin is not over, so that a method projects the whole of it."""
        return bool((self.end - self.start) % self.length and (self.step < self.length or self.shift))

    @property
    def timeline(self) -> Timeline:
        (n_origins, n_developments), ratio = self.shape, self.length // self.step
        return Timeline(
            origins=period_labels(self.start + self.length * np.arange(n_origins), self.length),
            developments=tuple(range(self.step - self.shift, (n_developments + 1) * self.step - self.shift, self.step)),
            origin_periods=tuple(range(0, n_origins * ratio, ratio)),
            development_periods=tuple(range(n_developments)),
            ratio=ratio,
            step=self.step,
            start=self.start,
            first_age=(self.step - self.shift) / self.step,
        )

    def rows(self, accidents: np.ndarray) -> np.ndarray:
        return (month_of(accidents) - self.start) // self.length

    def columns(self, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
        return (month_of(days) - self.start - rows * self.length + self.shift) // self.step

    def triangle(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        amounts: np.ndarray | None,
        exposure: Any = None,
        notes: tuple[GlmbootWarning, ...] = (),
        *,
        balance: bool = False,
    ) -> Triangle:
        """The sums of these amounts, or the counts of these cells. A past cell with nothing in it is zero.

        With ``balance`` the amounts are changes in something that goes up and down, which is shown as it stands.
        """
        timeline, (n_origins, width), fraction = self.timeline, self.shape, self.latest_fraction
        sums = np.bincount(rows * width + columns, amounts, n_origins * width).reshape(self.shape)
        if balance:
            sums = sums.cumsum(axis=1)
            sums[np.abs(sums) < 1e-12 * np.abs(sums).max()] = 0
        values = np.where(timeline.calendar < width, sums, np.nan)
        partial = (width - 1, fraction) if fraction < 1 else None
        triangle = announced(Parts(values, balance, timeline, None, partial, notes))
        try:
            return triangle.with_exposure(exposure)
        except InputError as error:
            if not self.moved:
                raise
            raise error.with_remedy(
                f"{error.remedy} The origins end with the valuation's month: see year_end=."
            ) from None

    def check_dates(self, ledger: Ledger) -> None:
        months = ledger.date_months
        if months and (self.step % months or self.start % months):
            raise InputError(
                f"Some dates are given only as periods of {months} months, which periods of {self.step} months from "
                f"{first_day(self.start)} would split.",
                remedy="Give days, or change grain= or year_end=.",
            )

    def covered(self, accidents: np.ndarray) -> np.ndarray:
        """The part of each origin period whose accidents the data holds.

        Without a start date, the first origin begins at the first accident if that is far too late for chance.
        """
        opening, rows = self.opening, self.rows(accidents)
        if opening is None and min(count := (rows == 0).sum(), (rows == 1).sum()) >= 20:
            waits = [accidents[rows == row].min() - first_day(self.start + row * self.length) for row in (0, 1)]
            if (waits[0] - waits[1]).astype(int) / (30 * self.length) > max(0.1, 10 / count):
                opening = accidents.min()
        begins = self.start if opening is None else end_of_day(opening - 1)
        return np.diff(np.clip(self.start + self.length * np.arange(self.shape[0] + 1), begins, self.end)) / self.length

    def earned(self, ledger: Ledger) -> np.ndarray:
        """For each development period, and then any tail: the part of the last origin's projected payments that
        belongs to accidents up to the valuation.

        It is the part that the older origins paid for accidents as early in their own periods.
        """
        width, covered = self.shape[1], self.covered(ledger.accident)
        if not self.projects_unearned:
            return np.ones(width + 1)
        rows, last = self.rows(ledger.accident), self.shape[0] - 1
        opened = first_day(self.start + self.length * np.arange(last + 1))
        early = (ledger.accident - opened[rows] <= ledger.valuation - opened[last])[ledger.owner]
        rows = rows[ledger.owner]
        columns, sizes = self.columns(rows, ledger.day), np.abs(ledger.amount) * (covered[rows] == 1)
        whole, part = (np.bincount(columns, weights, width + 1) for weights in (sizes, sizes * early))
        return np.divide(part, whole, out=np.full(width + 1, covered[last]), where=whole > 0)

    def notes(self, accidents: np.ndarray) -> tuple[GlmbootWarning, ...]:
        """Warnings about origins that are off the calendar, empty or only partly covered."""
        origins, name, notes = [clean(each) for each in self.timeline.origins], GRAIN_NAMES[self.length], []
        counts, covered = np.bincount(self.rows(accidents), minlength=len(origins)), self.covered(accidents)
        if self.moved:
            notes.append(
                f"Each origin is a {name} that ends in step with the valuation's month, and is labelled by its first "
                f"day, such as {origins[-1]}. Pass year_end={self._last_month} to confirm it, or year_end=12 for the "
                "calendar's periods."
            )
        if not counts.all():
            empty = listing(origins[row] for row in np.flatnonzero(counts == 0))
            notes.append(f"Origin {empty} has no claims, so its amounts are zero.")
        if len(origins) > 1 and covered[0] < 1:
            notes.append(
                f"The accidents of origin {origins[0]} cover only the last {covered[0]:.0%} of its {name}. They are "
                "younger than other origins' and seem to develop later, which raises the reserve, most of all when "
                f"origins are few. Pass start='{first_day(self.start + self.length)}' to leave that origin out."
            )
        if self.latest_fraction < 1:
            notes.append(
                f"The valuation falls {self.latest_fraction:.1%} into a {GRAIN_NAMES[self.step]}. The methods take the "
                "latest diagonal pro rata, which understates a young origin whose payments are still rising. Use "
                "dates that are days, and a valuation at a month's end, to avoid that."
            )
            if not self.projects_unearned:
                notes[-1] += f" Any exposure of origin {origins[-1]} must be that earned by then."
        if not self.projects_unearned:
            return tuple(map(DataWarning, notes))
        unearned = DataWarning(
            f"Origin {origins[-1]} is not over. A fit of this triangle projects the whole {name}, so its reserve "
            f"includes accidents after the valuation, and an exposure method needs the whole {name}'s exposure.",
            remedy=f"To leave those accidents out, use bootstrap_claims or year_end={self._last_month}.",
            argument="earned_share",
        )
        return (*map(DataWarning, notes), unearned)

    @property
    def _last_month(self) -> int:
        return (math.ceil(self.end) - 1) % 12 + 1
