"""The draws of several lines that belong together."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot._core.equality import EqualByFields
from glmboot._core.notes import issue, listing, merged
from glmboot._core.quiet import quietly
from glmboot.correlation.cells import summing_matrix
from glmboot.correlation.matrices import correlation_array
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import GlmbootWarning, InputError
from glmboot.results.adjustments import Rate
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.one_year import OneYear
from glmboot.results.record import OneYearOnly
from glmboot.results.statistics import PERCENTILES
from glmboot.results.sums import sum_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def named_lines(argument: str, lines: Any, kind: type) -> dict[Hashable, Any]:
    named = dict(lines) if isinstance(lines, Mapping) else {}
    if isinstance(lines, (list, tuple)):
        named = {f"line {number}": line for number, line in enumerate(lines, start=1)}
    if len(named) < 2 or not all(isinstance(line, kind) for line in named.values()):
        raise InputError(f"{argument} is not valid.", remedy=f"Give a dict or list of two or more {kind.__name__}s.")
    if {"total", "diversification"} & named.keys():
        raise InputError("The summary has rows named total and diversification.", remedy="Give the line another name.")
    return named


def between_lines(argument: str, correlation: Any, names: Sequence[Hashable]) -> np.ndarray:
    """The matrix for one number, an array in the lines' order, or a frame labelled by line."""
    if isinstance(correlation, pd.DataFrame) and not isinstance(correlation.index, pd.RangeIndex):
        if missing := [name for name in names if name not in correlation.index or name not in correlation.columns]:
            raise InputError(f"{argument} has no row and column for {listing(missing)}.", remedy="Label it by line.")
        rows, columns = ([list(axis).index(name) for name in names] for axis in correlation.axes)
        correlation = correlation.to_numpy()[np.ix_(rows, columns)]
    elif np.isscalar(correlation):
        correlation = np.where(np.eye(len(names)), 1.0, check_number(argument, correlation, -1, 1))
    matrix = correlation_array(argument, correlation, definite=False)
    if len(matrix) != len(names):
        raise InputError(f"{argument} has {len(matrix)} rows for {len(names)} lines.", remedy="Give one for each.")
    return matrix


def square_root(matrix: np.ndarray) -> np.ndarray:
    """A symmetric root, which a singular matrix has too. Negative eigenvalues count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def allocation_of(losses: pd.DataFrame, level: float) -> pd.DataFrame:
    """The table of ``Portfolio.allocation``, for the quantiles of any losses with a row a draw and a column a line."""
    draws = losses.to_numpy()
    total, alone = draws.sum(axis=1), np.quantile(draws, level, axis=0)
    benefit = alone.sum() - np.quantile(total, level)
    if abs(benefit) <= 1e-10 * np.abs(draws).max():  # Lines that move as one leave only rounding.
        benefit = 0.0
    spreads = draws.std(axis=0) * total.std()
    with_total = (total - total.mean()) @ draws / len(total) / np.where(spreads > 0, spreads, 1.0)
    weights = np.abs(alone) * np.maximum(1 - with_total, 1e-12)
    shares = benefit * (weights / weights.sum() if weights.any() else 1 / len(weights))
    rows = np.column_stack([alone, np.broadcast_to(shares, len(alone)), alone - shares])
    labels = pd.Index([*losses.columns, "total"], name="line", dtype=object, tupleize_cols=False)
    return AnnotatedFrame(np.vstack([rows, rows.sum(axis=0)]), labels, ["alone", "diversification", "diversified"])


def _one_year_of_sum(
    lines: Mapping[Hashable, ReserveDistribution], rows: Sequence[np.ndarray], labels: pd.Index, periods: int | None
) -> OneYear:
    with quietly():
        views = {name: line.one_year(periods=periods) for name, line in lines.items()}
    summing = summing_matrix(np.concatenate(rows), len(labels))
    opening = summing @ np.concatenate([view.opening_reserve for view in views.values()])
    results = summing @ np.vstack([view.by_origin.to_numpy().T for view in views.values()])
    notes = issue(merged({name: view.warnings for name, view in views.items()}))
    return OneYear(pd.Series(opening, labels, name="reserve"), results, notes)


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(EqualByFields, Displayed, Exported, Mapping[Hashable, ReserveDistribution]):
    """Lines whose draws belong together, row by row. It is a mapping from each line's name to its distribution."""

    _lines: Mapping[Hashable, ReserveDistribution]
    link: str
    warnings: tuple[GlmbootWarning, ...]

    def __getitem__(self, name: Hashable) -> ReserveDistribution:
        return self._lines[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def by_line(self) -> pd.DataFrame:
        """Each line's total, one row a draw."""
        names = pd.Index(list(self), name="line", dtype=object, tupleize_cols=False)
        return pd.DataFrame(np.column_stack([line.total for line in self.values()]), columns=names)

    def _sum(self, rows: Sequence[np.ndarray], labels: pd.Index, *, of_lines: bool) -> ReserveDistribution:
        settings = {"lines joined by": self.link}
        if discounted := [name for name, line in self.items() if line.basis.discounted]:
            settings["discounted"] = f"in {listing(discounted)}"
        record = sum_of([line.record for line in self.values()], rows, labels)
        record = replace(record, settings=settings, warnings=self.warnings, of_lines=of_lines)
        if all(line.record.rerun is not None for line in self.values()):
            record = replace(record, rerun=OneYearOnly(partial(_one_year_of_sum, dict(self), rows, labels)))
        return ReserveDistribution.of(record)

    @cached_property
    def combined(self) -> ReserveDistribution:
        """The distribution of the sum, with lines where it would have origins."""
        rows = [np.full(len(line.record.by_origin.labels), row) for row, line in enumerate(self.values())]
        return self._sum(rows, self.by_line.columns, of_lines=True)

    @cached_property
    def combined_by_origin(self) -> ReserveDistribution:
        """The distribution of the sum, with the lines added up origin by origin."""
        first, *others = origins = [line.record.by_origin.labels for line in self.values()]
        if any(labels.dtype != first.dtype or labels.intersection(first).empty for labels in others):
            raise InputError("The lines have no origins in common.", remedy="Label them alike, or use combined.")
        union = reduce(pd.Index.union, origins)
        return self._sum([union.get_indexer(labels) for labels in origins], union, of_lines=False)

    @property
    def total(self) -> np.ndarray:
        """The draws of the sum of all lines."""
        return self.combined.total

    @property
    def rank_correlation(self) -> pd.DataFrame:
        """Spearman's correlation of the lines' totals."""
        return self.by_line.corr(method="spearman")

    def discounted(self, rate: Rate, *, periods_per_year: int | None = None) -> Portfolio:
        """Every line at present value.

        Parameters
        ----------
        rate, periods_per_year
            As in ``ReserveDistribution.discounted``.
        """
        return self._changed(lambda line: line.discounted(rate, periods_per_year=periods_per_year))

    def inflated(self, rates: Rate, *, periods_per_year: int | None = None) -> Portfolio:
        """Every line at future prices.

        Parameters
        ----------
        rates, periods_per_year
            As in ``ReserveDistribution.inflated``.
        """
        return self._changed(lambda line: line.inflated(rates, periods_per_year=periods_per_year))

    def _changed(self, change: Callable[[ReserveDistribution], ReserveDistribution]) -> Portfolio:
        lines = {name: change(line) for name, line in self.items()}
        new = {name: line.warnings[len(self[name].warnings) :] for name, line in lines.items()}
        return Portfolio(lines, self.link, (*self.warnings, *merged(new)))

    def one_year(self, *, periods: int | None = None) -> OneYear:
        """The claims development result of the sum, with lines where it would have origins.

        Lines from ``join_lines`` have the same rank correlation in this view as in their reserves.

        Parameters
        ----------
        periods : int, optional
            The diagonals to add to each line, if not a year's.
        """
        return self.combined.one_year(periods=periods)

    def allocation(self, level: float = 0.995) -> pd.DataFrame:
        """Each line's quantile less its mean: ``alone``, its part of the ``diversification``, and ``diversified``.

        The benefit is shared in proportion to ``alone * (1 - c)``, where c is the line's correlation with the total.
        For normal lines that is Euler's allocation.

        Parameters
        ----------
        level : float
            The probability of those quantiles.
        """
        draws = self.by_line
        return allocation_of(draws - draws.mean(), check_number("level", level, 0, 1))

    def diversification(self, level: float = 0.995) -> float:
        """The sum of the lines' quantiles, less the quantile of their sum.

        Parameters
        ----------
        level : float
            The probability of those quantiles.
        """
        level = check_number("level", level, 0, 1)
        return float(sum(line.quantile(level) for line in self.values()) - self.combined.quantile(level))

    def summary(self, percentiles: Sequence[float] = PERCENTILES, tvar: float = 0.99) -> pd.DataFrame:
        """Each line, the total, and the diversification benefit: the lines' sum less the total, in each column.

        Parameters
        ----------
        percentiles, tvar
            As in ``ReserveDistribution.summary``.
        """
        table = self.combined.summary(percentiles, tvar).rename_axis("line")
        benefit = (table.iloc[:-1].sum() - table.iloc[-1]).drop(["mean", "cv", "mc_error"])
        return AnnotatedFrame(pd.concat([table, benefit.to_frame("diversification").T]).rename_axis("line"))

    def to_frame(self) -> pd.DataFrame:
        """Every draw, by line and in total."""
        return self.combined.to_frame()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The histogram and 90% range of the sum.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        return self.combined.plot(ax=ax)

    def _summary(self) -> Summary:
        tables = {"": self.summary(), "Rank correlation of the totals": self.rank_correlation}
        facts = {"draws": len(self.total), "lines joined by": self.link}
        return Summary("Portfolio", facts, tables, warnings=self.warnings)
