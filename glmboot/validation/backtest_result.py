"""The result of a back-test: a row for each triangle and model, and the scores over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_number
from glmboot._core.notes import issue, listing
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Label, Seed
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.display.words import FourDigits
from glmboot.errors import GlmbootWarning, InputError, UnestimatedWarning
from glmboot.validation import plots, scores
from glmboot.validation.cases import line_of
from glmboot.validation.differences import FEWEST_COMPANIES, paired_differences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = ["model", "triangle", "line", "valuation"]
_RANGE = ["outcome", "mean", "sd", "5%", "50%", "95%"]
COLUMNS = [*_LABELS, *_RANGE, "percentile", "quantile_score", "warnings", "failure", "size"]
Grouping: TypeAlias = Literal["line", "valuation", "size"]
_SCORES = ["ks", "ks_critical", "inside_50", "inside_90", "below_1", "above_99", "quantile_score"]
_MOST_ROWS_SHOWN_ONE_BY_ONE = 12


class ScoreTable(AnnotatedFrame):
    """Prints four significant digits, since models' scores often differ only in the third."""

    @property
    def _constructor(self) -> type[AnnotatedFrame]:
        return ScoreTable

    def _summary(self) -> Summary:
        return replace(super()._summary(), tables={"": with_digits(self)})


def with_digits(table: pd.DataFrame) -> pd.DataFrame:
    """Quantile scores, and their differences, with four digits. Three decimals are enough for shares and ratios."""
    values = table.to_numpy(dtype=object, copy=True)
    rows = np.array([isinstance(label, tuple) and label[-1] == "quantile_score" for label in table.index], dtype=bool)
    chosen = (rows[:, None] | (table.columns == "quantile_score")) & pd.notna(values)
    values[chosen] = [FourDigits(value) for value in values[chosen]]
    return pd.DataFrame(values, table.index, table.columns, dtype=object)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed, Exported):
    """The result of ``backtest``. Percentiles, shares and KS distances run from 0 to 1."""

    _table: pd.DataFrame
    _left_out: pd.DataFrame
    _settings: Mapping[str, Any]
    warnings: tuple[GlmbootWarning, ...] = ()

    @property
    def models(self) -> list[Hashable]:
        """Their names, the baseline first."""
        return list(dict.fromkeys(self._table["model"]))

    @property
    def settings(self) -> dict[str, Any]:
        """The horizon, the screening rules, and the seed that gives the same result again."""
        return dict(self._settings)

    @property
    def left_out(self) -> pd.DataFrame:
        """The triangles that no model was given, each with its rule and reason."""
        return self._left_out.copy()

    @property
    def failures(self) -> pd.DataFrame:
        """The triangles on which a model failed, each with the error."""
        return self._table.loc[self._table["failure"] != "", [*_LABELS, "failure"]].reset_index(drop=True)

    @property
    def percentiles(self) -> pd.DataFrame:
        """Each outcome's percentile: a row for each triangle and valuation, a column for each model. NaN if failed."""
        parts = _by_model(self._table)
        first = next(iter(parts.values()))
        keys = pd.Index(first["triangle"], tupleize_cols=False)
        index = pd.MultiIndex.from_arrays([keys, first["valuation"]])
        return pd.DataFrame({name: rows["percentile"].to_numpy() for name, rows in parts.items()}, index)

    def to_frame(self) -> pd.DataFrame:
        """A row for each model and triangle: its outcome, range, scores, warnings, any failure, and its size."""
        return self._table.copy()

    def summary(self, by: Grouping | Sequence[Grouping] | None = None, *, baseline: Hashable = None) -> pd.DataFrame:
        """The scores of each model, in all or by line, date or size.

        ``relative_score`` is the mean quantile score over that of ``baseline`` (by default the first model), and
        ``typical_score`` the geometric mean of the triangles' own ratios. Both use the triangles that the two
        models scored. A model that failed on every triangle has no scores.

        Parameters
        ----------
        by : {"line", "valuation", "size"} or a list of them, optional
            Score each of these apart. Sizes are the fifths of each date's triangles by total exposure, from 1 for the
            smallest to 5.
        baseline : name of a model, optional
            What the relative scores are relative to.
        """
        return ScoreTable(self._grouped(by, partial(_scores, baseline=self._baseline(baseline))))

    def differences(
        self,
        by: Grouping | Sequence[Grouping] | None = None,
        *,
        baseline: Hashable = None,
        level: float = 0.9,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Each model's scores less the baseline's, with paired intervals from resampling companies.

        A company is the part of a key after its line, and is drawn with all its lines and dates. The intervals take
        the dates as given, so ``lowest_date`` and ``highest_date`` show how far the difference at one date ranges.

        Parameters
        ----------
        by : {"line", "valuation", "size"} or a list of them, optional
            Compare the models in each of these apart, as in ``summary``.
        baseline : name of a model, optional
            By default the first.
        level : float
            The intervals' confidence.
        rng : int, SeedSequence or Generator
            Seeds the resampling.

        Returns
        -------
        DataFrame
            A row for each model and score, on the triangles that both models scored.
        """
        baseline, seed = self._baseline(baseline), seed_sequence(rng)
        check_number("level", level, 0, 1, ends="()")
        if len(self.models) < 2:
            raise InputError("There is only one model, and so no difference.", remedy="Back-test a dict of models.")

        def compared(table: pd.DataFrame) -> pd.DataFrame:
            reference = (parts := _by_model(table)).pop(baseline)
            tables = [paired_differences(own, reference, level, seed) for own in parts.values()]
            return pd.concat(tables, keys=pd.Index(list(parts), tupleize_cols=False), names=["model"])

        table, notes = self._grouped(by, compared), []
        if table["lower"].isna().any():
            cause = f"An interval is left blank where both models scored fewer than {FEWEST_COMPANIES} companies."
            notes.append(UnestimatedWarning(cause, remedy="Test more companies, or do not split them."))
        remark = f"A difference whose {level:.0%} interval holds 0 may be noise. Lower scores are better."
        return ScoreTable.of(table, f"Each model less {baseline!r}", [remark], issue(notes))

    def _baseline(self, name: Hashable) -> Hashable:
        if name is not None and name not in self.models:
            cause = f"baseline={name!r} is not among the models."
            raise InputError(cause, remedy=f"Use one of {listing(self.models)}.", argument="baseline")
        return self.models[0] if name is None else name

    @property
    def _in_fifths(self) -> pd.DataFrame:
        """The table with each size replaced by its fifth. A tie stays together, whatever the order of the squares."""
        sizes = self._table.groupby("valuation")["size"]
        return self._table.assign(size=(5 * (sizes.rank() - 0.5) // sizes.transform("size") + 1).astype(int))

    def _grouped(self, by: Any, score: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        names = by if isinstance(by, (list, tuple)) else [] if by is None else [by]
        if not (names := [check_choice("by", name, get_args(Grouping)) for name in dict.fromkeys(names)]):
            return score(self._table)
        ordered = self._in_fifths.sort_values([name for name in names if name != "line"], kind="stable", key=_in_order)
        groups = ordered.groupby(names if len(names) > 1 else names[0], sort=False)
        return pd.concat({name: score(rows) for name, rows in groups}, names=names)

    def _scored(self, line: Hashable, valuation: Label, size: int | None) -> tuple[dict[Hashable, np.ndarray], str]:
        """The percentiles of each model in one part of the table, and that part in words."""
        table, words = self._in_fifths, []
        wanted = {"line": line if line is None else line_of((line,)), "valuation": valuation, "size": size}
        for name, value in wanted.items():
            if value is None:
                continue
            if not (chosen := table[name].map(str) == str(value)).any():
                cause = f"{name}={value!r} is not in this back-test."
                raise InputError(cause, remedy=f"Use one of {listing(dict.fromkeys(table[name]))}.", argument=name)
            table = table[chosen]
            words.append(f"size {value} of 5" if name == "size" else str(value))
        found = {name: rows["percentile"].dropna().to_numpy() for name, rows in _by_model(table).items()}
        return found, ", ".join(words)

    def deciles(self, line: Hashable = None, *, valuation: Label = None, size: int | None = None) -> AnnotatedFrame:
        """How many outcomes fell in each tenth of each model's distribution.

        Parameters
        ----------
        line, valuation : label, optional
            One line of business or one date, instead of all.
        size : int, optional
            One fifth of the triangles, from 1 for the smallest to 5 for the largest.
        """
        return _deciles(self._scored(line, valuation, size)[0])

    def plot(
        self, line: Hashable = None, *, valuation: Label = None, size: int | None = None, ax: Axes | None = None
    ) -> Axes:
        """The P-P plot of the percentiles, with the band that a right model stays inside 19 times in 20.

        Parameters
        ----------
        line, valuation : label, optional
            One line of business or one date, instead of all.
        size : int, optional
            One fifth of the triangles, from 1 for the smallest to 5 for the largest.
        ax : Axes, optional
            Where to draw.
        """
        return plots.pp_plot(*self._scored(line, valuation, size), ax)

    def plot_deciles(
        self, line: Hashable = None, *, valuation: Label = None, size: int | None = None, ax: Axes | None = None
    ) -> Axes:
        """The share of outcomes in each decile, with the band that holds 95% of a right model's bars.

        Parameters
        ----------
        line, valuation : label, optional
            One line of business or one date, instead of all.
        size : int, optional
            One fifth of the triangles, from 1 for the smallest to 5 for the largest.
        ax : Axes, optional
            Where to draw.
        """
        percentiles, part = self._scored(line, valuation, size)
        return plots.decile_plot(_deciles(percentiles), part, ax)

    def _summary(self) -> Summary:
        facts = {"triangles": len(self._table) // len(self.models), "left out": len(self._left_out), **self._settings}
        tables = {"": with_digits(self.summary())}
        splits: dict[str, Grouping] = {"By line": "line", "By date": "valuation"}
        for caption, by in splits.items():
            if self._table[by].nunique() > 1 and (by == "line" or len(self._table) > _MOST_ROWS_SHOWN_ONE_BY_ONE):
                tables[caption] = self.summary(by).drop(columns=["inside_50", "quantile_score"])
        if len(self._table) <= _MOST_ROWS_SHOWN_ONE_BY_ONE:
            shown = self._table.astype({"triangle": str}).set_index(["model", "triangle", "valuation"])
            tables["Outcomes"] = shown[["outcome", "mean", "5%", "95%", "percentile"]]
        remark = (
            "A right model has KS under its critical value, 0.5 and 0.9 inside, and 0.01 in each tail; a lower score "
            "is better. Triangles that share calendar years are not independent, so that value is only a guide."
        )
        return Summary("Back-test", facts, tables, [remark], self.warnings)


def _by_model(table: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    """Each model's rows, which list the same triangles in the same order."""
    return {name: rows for name, rows in table.groupby("model", sort=False, dropna=False)}  # noqa: C416


def _in_order(column: pd.Series) -> pd.Series:
    """Dates are text, in which 9 sorts after 10."""
    return column.map(str).str.zfill(20)


def _deciles(percentiles: Mapping[Hashable, np.ndarray]) -> AnnotatedFrame:
    counts = {name: np.histogram(each, np.arange(11) / 10)[0] for name, each in percentiles.items()}
    return AnnotatedFrame(counts, pd.Index([f"{low}-{low + 10}%" for low in range(0, 100, 10)], name="decile"))


def _scores(table: pd.DataFrame, baseline: Hashable) -> pd.DataFrame:
    parts, rows = _by_model(table), []
    reference = parts[baseline]["quantile_score"].to_numpy(dtype=float)
    for own in parts.values():
        percentiles, losses = own[["percentile", "quantile_score"]].to_numpy(dtype=float).T
        scored = ~np.isnan(percentiles)
        row: dict[str, float] = {"scored": int(scored.sum()), "failed": int((~scored).sum())}
        if n := int(scored.sum()):
            row |= scores.calibration(percentiles[scored])
            row |= {"ks_critical": scores.ks_critical(n), "quantile_score": math.fsum(losses[scored]) / n}
            both = scored & ~np.isnan(reference)
            row |= scores.against_baseline(losses[both], reference[both])
        rows.append(row)
    columns = ["scored", "failed", *_SCORES, *(["relative_score", "typical_score"] if len(parts) > 1 else [])]
    return pd.DataFrame(rows, pd.Index(list(parts), name="model", tupleize_cols=False), columns)
