"""From batches of triangles to their development patterns, by averaging link ratios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, FitError, InputError
from glmboot.estimators.base import SMALLEST_DIVISOR, collapsed
from glmboot.estimators.given_factors import notes_on_given
from glmboot.estimators.setting import Setting
from glmboot.estimators.tail import Tail
from glmboot.triangles import Triangle
from glmboot.triangles.link_ratios import trimmed

# Beyond about 13 by 13, adding up column by column takes less time than the product.
_LARGEST_MATRIX = 3_500


@dataclass(frozen=True, eq=False)
class Development:
    """How a batch of triangles develops. The last axis is the triangles.

    Attributes
    ----------
    latest, developed : ndarray
        By origin: the cumulative amount, and the part of the ultimate that it is expected to be.
    pattern : ndarray
        By column, the tail's included: the part of the ultimate that comes in each.
    """

    latest: np.ndarray
    developed: np.ndarray
    pattern: np.ndarray
    degenerate: np.ndarray


@dataclass(frozen=True, eq=False)
class Choice:
    """How one factor is found: it is ``selected``, or averaged over the origins that ``dropped`` does not mask."""

    selected: float | None
    dropped: np.ndarray
    latest: int | None
    recency: float
    simple: bool
    high: int
    low: int

    @property
    def by_ratio(self) -> bool:
        """Whether the average looks at the ratios one by one, and not only at the sums of their amounts."""
        return self.selected is None and bool(self.simple or self.high or self.low)


class Method(Protocol):
    def choices(self, triangle: Triangle) -> list[Choice]: ...

    @property
    def tail_model(self) -> Tail | None: ...


class _Average:
    """One factor's average, as a sum of amounts before the link and a sum that the link adds to them."""

    def __init__(self, choice: Choice, rows: np.ndarray, unknown: np.ndarray, filled: np.ndarray) -> None:
        """``unknown`` masks the ratios that the data does not give, and ``filled`` those that the fit stands in for."""
        self.choice, newer = choice, (-rows).argsort().argsort()
        counted = (newer < (choice.latest or len(rows))) & ~choice.dropped[rows]
        self.emptied = not counted.any()
        # A filled ratio is the fit's own factor. Beside real ratios it would dilute their ranks or their simple mean.
        left_out = unknown | (filled & choice.by_ratio)
        self.known = bool((counted & ~unknown).any())
        counted &= ~left_out if (counted & ~left_out).any() else True
        weights = choice.recency**newer * counted
        self.weights = None if (weights == 1).all() and not choice.by_ratio else weights[:, None]
        self.least_base: np.ndarray | None = None

    def ratios(self, so_far: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Each counted ratio less one, and NaN for the others and for those from zero."""
        assert self.weights is not None
        return np.divide(column, so_far, out=np.full(column.shape, np.nan), where=(so_far != 0) & (self.weights > 0))

    def add_up(
        self, so_far: np.ndarray, column: np.ndarray, before: np.ndarray, added: np.ndarray
    ) -> np.ndarray | np.bool_:
        """Fill ``before`` and ``added``, and say which triangles divide by an amount near zero."""
        weights, choice, degenerate = self.weights, self.choice, np.False_
        if choice.by_ratio:
            assert weights is not None
            ratios = self.ratios(so_far, column)
            weights = weights * ~trimmed(ratios, choice.high, choice.low) if choice.high or choice.low else weights
            if choice.simple:
                if self.least_base is not None:
                    low = so_far * np.sign(self.least_base) < np.abs(self.least_base)
                    degenerate = (low & (weights > 0)).any(axis=0)
                # Dividing by its own base gives each ratio one weight. Where none has a base, volume has to do.
                own = np.divide(np.abs(so_far).max(axis=0), so_far, out=np.zeros(so_far.shape), where=so_far != 0)
                weights = weights * np.where(np.isnan(ratios).all(axis=0), 1.0, own)
        for values, total in ((so_far, before), (column, added)):
            np.add.reduce(values if weights is None else values * weights, axis=0, out=total)
        return degenerate


class Developer:
    """Finds the ``Development`` of batches of triangles. A ``reciprocal`` method also divides by the factors."""

    def __init__(self, method: Method, setting: Setting, *, reciprocal: bool = False) -> None:
        self._setting, self._reciprocal, self._rank = setting, reciprocal, np.argsort(setting.order)
        choices, self._starts = method.choices(setting.triangle), np.cumsum([0, *setting.column_sizes])
        self._selected = np.array([np.nan if each.selected is None else each.selected for each in choices])
        spans = [slice(*self._starts[link + 1 : link + 3]) for link in range(len(choices))]
        # Only a fit can split a span, and the split of one that starts with its origin says nothing of the factors.
        unknown = setting.leading if setting.has_fit else setting.pooled
        self._averages = [
            _Average(choice, setting.past.row[span], unknown[span], setting.filled[span])
            for choice, span in zip(choices, spans, strict=True)
        ]
        # Where development is finer than origin, every origin is already past the first few factors.
        needed = np.arange(1, len(setting.column_sizes)) >= setting.future.column.min(initial=setting.n_columns)
        self._averaged = needed & np.isnan(self._selected)
        known = np.array([each.known for each in self._averages], dtype=bool)
        has_holes = not setting.used.all() or setting.triangle.latest_fraction < 1
        split = self._averaged.any() and (setting.pooled & ~unknown).any()
        self.needs_fit = has_holes or split or not known[self._averaged].all()
        self._check_choices()
        actual = self._completed(setting.actual)[0]
        fitted = self._completed(setting.expected)[0] if setting.has_fit else actual
        self._rounding = 1e-12 * np.abs(fitted).max()
        self._prepare_ratios(actual, fitted)
        _, before, added, _ = self._sums(fitted)
        estimated = (np.abs(added) > self._rounding) & self._averaged[:, None]
        self._fitted_before, self._fitted_after = before * estimated, (before + added) * estimated
        tail = method.tail_model
        self._tail = None if tail is None else tail.prepare(setting, self.actual_factors())
        self._fitted_so_far = np.zeros((len(self._rank), 1))
        with np.errstate(all="ignore"):
            self._fitted_so_far = np.nan_to_num(self.of_complete(fitted, None).developed, posinf=0, neginf=0)

    def _labels(self, links: list[bool]) -> str:
        """The averaged factors among these, by the period that they start from. Empty if there are none."""
        chosen = self._averaged & np.array(links, dtype=bool)
        return listing(self._setting.triangle.developments[:-1][chosen]) if chosen.any() else ""

    def _check_choices(self) -> None:
        for link in np.flatnonzero(self._selected < 1):
            self._setting.notes += notes_on_given(self._setting.triangle, self._selected[link], int(link))
        if labels := self._labels([each.emptied for each in self._averages]):
            cause = f"drop leaves no link ratio from development {labels}."
            raise InputError(cause, remedy="Keep one, or select that factor with factors=.", argument="drop")
        if not self._setting.has_fit and (labels := self._labels([not each.known for each in self._averages])):
            cause = f"No origin has both running totals of the link ratio from development {labels}."
            raise FitError(cause, remedy="Select those factors with factors=.", argument="factors")

    def _prepare_ratios(self, actual: np.ndarray, fitted: np.ndarray) -> None:
        """For averages that look at single ratios: what they cannot do here, and the least base that is sound."""
        if not any(each.choice.by_ratio for each in self._averages):
            return
        self._setting.nonlinear, totals = True, np.zeros((2, len(self._rank), 1))
        too_few, from_zero = [], []
        for link, average in enumerate(self._averages):
            start, middle, end = self._starts[link : link + 3]
            totals[:, : middle - start] += actual[start:middle], fitted[start:middle]
            (real, expected), column, choice = totals[:, : end - middle], actual[middle:end], average.choice
            count = (~np.isnan(average.ratios(real, column))).sum() if choice.by_ratio else np.inf
            too_few.append(0 < count <= choice.high + choice.low)
            simple = choice.by_ratio and choice.simple
            from_zero.append(simple and ((real == 0) & (column != 0) & (average.weights != 0)).any())
            if simple and self._averaged[link]:
                average.least_base = np.sign(real) * np.minimum(SMALLEST_DIVISOR * np.abs(expected), np.abs(real) / 2)
        for links, text in (
            (too_few, "has too few link ratios to drop the highest or lowest, so all of them count"),
            (from_zero, "has growth from zero, which is no ratio, so its simple average leaves that out"),
        ):
            if labels := self._labels(links):
                self._setting.notes.append(AssumptionWarning(f"Development {labels} {text}."))

    def _completed(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._setting.complete(amounts) if self.needs_fit else (amounts, np.zeros(amounts.shape[1], dtype=bool))

    def _sums_by_column(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each origin's total, each factor's two sums, and a mask of the triangles that have an unsound ratio."""
        starts, n = self._starts, amounts.shape[1]
        cumulative, before, added = np.zeros((len(self._rank), n)), *np.empty((2, len(self._averages), n))
        cumulative[: starts[1]], degenerate = amounts[: starts[1]], np.zeros(n, dtype=bool)
        for link, average in enumerate(self._averages):
            column = amounts[starts[link + 1] : starts[link + 2]]
            so_far = cumulative[: len(column)]
            degenerate |= average.add_up(so_far, column, before[link], added[link])
            so_far += column
        return cumulative[self._rank], before, added, degenerate

    @cached_property
    def _summing(self) -> np.ndarray | None:
        """Without single ratios the sums are linear in the cells, and this matrix gives them all at once."""
        n_cells, n_sums = len(self._setting.past), len(self._rank) + 2 * len(self._averages)
        if n_cells * n_sums > _LARGEST_MATRIX or any(each.choice.by_ratio for each in self._averages):
            return None
        return np.vstack(self._sums_by_column(np.eye(n_cells))[:3])

    def _sums(self, amounts: np.ndarray) -> Sequence[np.ndarray]:
        if self._summing is None:
            return self._sums_by_column(amounts)
        sums, start, middle = self._summing @ amounts, len(self._rank), len(self._rank) + len(self._averages)
        return sums[:start], sums[start:middle], sums[middle:], np.zeros(amounts.shape[1], dtype=bool)

    def _reciprocal_factors(self, before: np.ndarray, added: np.ndarray) -> np.ndarray:
        ratios = before / (before + added)
        np.putmask(ratios, np.abs(added) <= self._rounding, 1.0)
        chosen = ~np.isnan(self._selected)
        ratios[chosen] = 1 / self._selected[chosen, None]
        return ratios

    def actual_factors(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            factors = 1 / self._reciprocal_factors(*self._sums(self._completed(self._setting.actual)[0])[1:3])[:, 0]
        known = np.array([each.known or self.needs_fit for each in self._averages], dtype=bool)
        return np.where(known | ~np.isnan(self._selected), factors, np.nan)

    def __call__(self, amounts: np.ndarray, rng: np.random.Generator | None) -> Development:
        completed, unsolved = self._completed(amounts)
        found = self.of_complete(completed, rng)
        found.degenerate[unsolved] = True
        return found

    def of_complete(self, completed: np.ndarray, rng: np.random.Generator | None) -> Development:
        latest, before, added, degenerate = self._sums(completed)
        degenerate |= collapsed(before, self._fitted_before)
        if self._reciprocal:
            degenerate |= collapsed(before + added, self._fitted_after)
        ratios, last = self._reciprocal_factors(before, added), len(before) + 1
        # Row k is the part developed after k columns. Working backward keeps a first column of zeros finite.
        developed = np.ones((self._setting.n_columns + 1, completed.shape[1]))
        developed[0] = 0.0
        if self._tail is not None:
            parts, collapsed_tail = self._tail(rng, completed.shape[1])
            grown = 1 + parts.cumsum(axis=0)
            developed[last], developed[last + 1 : last + 1 + len(parts)] = 1 / grown[-1], grown / grown[-1]
            degenerate |= collapsed_tail
        for column in range(last - 1, 0, -1):
            np.multiply(developed[column + 1], ratios[column - 1], out=developed[column])
        setting = self._setting
        so_far = developed[setting.lengths * setting.measured if self.needs_fit else setting.lengths]
        # The ultimate divides by the part developed, which catches several large factors in a row.
        degenerate |= collapsed(so_far, self._fitted_so_far)
        return Development(latest, so_far, developed[1:] - developed[:-1], degenerate)
