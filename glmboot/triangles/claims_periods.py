"""Placing dated claims and payments in the cells of a triangle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmboot.errors import DataWarning, GlmbootWarning, InputError, listing
from glmboot.triangles.assembly import Parts
from glmboot.triangles.claims_dates import end_of_day, first_day, month_of
from glmboot.triangles.claims_reading import Ledger
from glmboot.triangles.timeline import GRAIN_NAMES, Timeline, check_size, grain_months, period_labels
from glmboot.triangles.triangle import Triangle, announced


@dataclass(frozen=True)
class Periods:
    """Origins of ``length`` months and development periods of ``step``, from month ``start`` to the moment ``end``."""

    start: int
    end: float
    length: int
    step: int

    @classmethod
    def of(
        cls, first: np.datetime64, valuation: np.datetime64, year_end: int, grain: str, development_grain: str | None
    ) -> Periods:
        length = grain_months("grain", grain)
        step = length if development_grain is None else grain_months("development_grain", development_grain)
        if step > length:
            raise InputError(f"development_grain={development_grain!r} is coarser than grain={grain!r}. Make it finer.")
        month = int(month_of(first))
        periods = cls(month - (month - year_end) % length, end_of_day(valuation), length, step)
        check_size("development", periods.shape[1], first, valuation)
        return periods

    @property
    def shape(self) -> tuple[int, int]:
        return math.ceil((self.end - self.start) / self.length), math.ceil((self.end - self.start) / self.step)

    @property
    def elapsed(self) -> np.ndarray:
        """The part of each origin period that has run."""
        return np.minimum((self.end - self.start) / self.length - np.arange(self.shape[0]), 1.0)

    @property
    def latest_fraction(self) -> float:
        return (self.end - self.start) / self.step - (self.shape[1] - 1)

    @property
    def timeline(self) -> Timeline:
        (n_origins, n_developments), ratio = self.shape, self.length // self.step
        return Timeline(
            origins=period_labels(self.start + self.length * np.arange(n_origins), self.length),
            developments=tuple(range(self.step, (n_developments + 1) * self.step, self.step)),
            origin_periods=tuple(range(0, n_origins * ratio, ratio)),
            development_periods=tuple(range(n_developments)),
            ratio=ratio,
            step=self.step,
            start=self.start,
        )

    def rows(self, accidents: np.ndarray) -> np.ndarray:
        return (month_of(accidents) - self.start) // self.length

    def columns(self, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
        return (month_of(days) - self.start - rows * self.length) // self.step

    def triangle(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        amounts: np.ndarray | None,
        exposure: Any = None,
        notes: tuple[GlmbootWarning, ...] = (),
    ) -> Triangle:
        """The sums of these amounts, or the counts of these cells. A past cell with nothing in it is zero."""
        timeline, (n_origins, width), fraction = self.timeline, self.shape, self.latest_fraction
        sums = np.bincount(rows * width + columns, amounts, n_origins * width).reshape(self.shape)
        values = np.where(timeline.calendar < width, sums, np.nan)
        triangle = announced(
            Parts(values, False, timeline, None, (width - 1, fraction) if fraction < 1 else None, notes)
        )
        return triangle.with_exposure(exposure)

    def check_dates(self, ledger: Ledger) -> None:
        months = ledger.date_months
        if months and (self.step % months or self.start % months):
            raise InputError(
                f"Some dates are given only as periods of {months} months, which periods of {self.step} months from "
                f"{first_day(self.start)} would split. Give days, or change grain= or year_end=."
            )

    def notes(self, accidents: np.ndarray) -> tuple[GlmbootWarning, ...]:
        """Warnings about origins that are empty or only partly covered."""
        rows, origins, notes = self.rows(accidents), self.timeline.origins, []
        counts, name = np.bincount(rows, minlength=len(origins)), GRAIN_NAMES[self.length]
        if not counts.all():
            empty = listing(origins[row] for row in np.flatnonzero(counts == 0))
            notes.append(f"Origin {empty} has no claims, so its amounts are zero.")
        if len(counts) > 2 and counts[:2].min() >= 20:
            waits = [(accidents[rows == row].min() - first_day(self.start + row * self.length)) for row in (0, 1)]
            if (waits[0] - waits[1]).astype(int) / (30 * self.length) > max(0.1, 10 / counts[0]):
                notes.append(
                    f"The first accident is on {accidents.min()}, so origin {origins[0]} seems to hold only part of a "
                    f"{name}. That distorts a trend across origins: give its exposure, or leave it out with start=."
                )
        aligned = f"year_end={round(self.end - 1) % 12 + 1}" if self.end % 1 == 0 else "a valuation at a month's end"
        if self.latest_fraction < 1:
            notes.append(
                f"The valuation falls {self.latest_fraction:.1%} into a {GRAIN_NAMES[self.step]}, and the methods take "
                f"the latest diagonal pro rata, which is rough. A finer grain, or {aligned}, avoids that."
            )
        if self.elapsed[-1] < 1 and self.step < self.length:
            notes.append(
                f"Origin {origins[-1]} is projected as a whole {name}, so its reserve includes accidents after the "
                f"valuation. One grain for origin and development, or {aligned}, avoids that."
            )
        return tuple(map(DataWarning, notes))
