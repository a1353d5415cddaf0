"""The immutable, labelled claims triangle."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NoReturn, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmboot._core.checks import check_count
from glmboot._core.frames import Frame, as_pandas
from glmboot._core.notes import issue
from glmboot._core.types import FilePath, Numbers
from glmboot.display.export import write_csv
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import DataWarning, GlmbootWarning, InputError
from glmboot.triangles.arithmetic import combined, deflated
from glmboot.triangles.assembly import Parts
from glmboot.triangles.chainladder import from_chainladder, plain_exposure, refuse_chainladder, to_chainladder
from glmboot.triangles.exposure import attach_exposure, require_complete
from glmboot.triangles.link_ratios import LinkRatios, link_ratios
from glmboot.triangles.reading.assembly import assemble, tidy
from glmboot.triangles.reading.edge import last_columns
from glmboot.triangles.reading.long import long_cells
from glmboot.triangles.reading.options import (
    Absent,
    Dash,
    DecimalMark,
    Exposure,
    Grain,
    LossRatios,
    Options,
    Valuation,
    Zeros,
    check_cumulative,
    refuse_unknown,
)
from glmboot.triangles.reading.shapes import no_amounts
from glmboot.triangles.reading.wide import as_frame, labelled, wide_cells
from glmboot.triangles.regrain import regrain
from glmboot.triangles.timeline import GRAIN_NAMES, frozen, grain_months


class Triangle(Displayed):
    """Amounts by origin and development period. NaN is unobserved, and 0 is zero.

    Parameters
    ----------
    values : DataFrame, polars or Arrow table, or 2-D array
        Origins down the side and development across the top. An array gets the labels 1..n.
    cumulative : bool
        True for running totals, False for each period's own amount.
    exposure : Series, dict, list, str or False, optional
        One amount for each origin, aligned by label where it has labels; or the name of its column. By default, a
        column named like a premium, if there is one.
    origin_grain, development_grain : {"year", "half", "quarter", "month"}, optional
        Needed only when neither the labels nor the diagonal show the grain.
    first_lag : {0, 1}, optional
        The lag of an origin's own period. Needed only when lags count from 0 and none of them is 0.
    latest_fraction : float, optional
        The part of a period that the latest diagonal covers. By default what the valuation dates show, or 1.
    valuation : label, year or date, optional
        The latest diagonal. Zeros after it only fill the future.
    zeros : {"observed", "future"}, optional
        What the zeros are that follow the last diagonal with another amount.
    dash : {"zero", "blank"}, optional
        What a cell holding only a dash means.
    decimal : {".", ","}, optional
        The decimal mark of amounts written as text.
    date_format : str, optional
        The ``strptime`` layout of ambiguous dates, such as ``"%d/%m/%y"``, or "excel" for counts of days.
    loss_ratios : bool or "percent", optional
        As for `read_triangle`.

    Examples
    --------
    >>> paid = Triangle([[1000, 1500, 1600], [1200, 1900], [900]], cumulative=True)
    >>> paid.latest.tolist()
    [1600.0, 1900.0, 900.0]
    >>> paid.incremental_values[0].tolist()
    [1000.0, 500.0, 100.0]
    """

    _parts: Parts

    def __init__(
        self,
        values: Frame | np.ndarray | Sequence[Sequence[float | None]],
        *,
        cumulative: bool,
        exposure: Exposure | str | Literal[False] | None = None,
        origin_grain: Grain | None = None,
        development_grain: Grain | None = None,
        first_lag: Literal[0, 1] | None = None,
        latest_fraction: float | None = None,
        valuation: Valuation | None = None,
        zeros: Zeros | None = None,
        dash: Dash | None = None,
        decimal: DecimalMark | None = None,
        date_format: str | None = None,
        loss_ratios: LossRatios | None = None,
    ) -> None:
        refuse_chainladder(values)
        options = Options.among(locals())
        self.__setstate__(assemble(wide_cells(labelled(as_frame(values)), options, exposure), options))
        issue(self.warnings)

    @classmethod
    def from_long(
        cls,
        frame: Frame,
        *,
        origin: str | Sequence[str],
        development: str | Sequence[str],
        value: str,
        cumulative: bool,
        exposure: Exposure | str | Literal[False] | None = None,
        absent: Absent | None = None,
        origin_grain: Grain | None = None,
        development_grain: Grain | None = None,
        first_lag: Literal[0, 1] | None = None,
        latest_fraction: float | None = None,
        valuation: Valuation | None = None,
        zeros: Zeros | None = None,
        dash: Dash | None = None,
        decimal: DecimalMark | None = None,
        date_format: str | None = None,
        loss_ratios: LossRatios | None = None,
        **unknown: NoReturn,
    ) -> Triangle:
        """Build a triangle from one row a cell.

        Parameters
        ----------
        frame : DataFrame, or a polars or Arrow table
        origin, development, value : str
            Column names. Development is a lag, an age in months or a valuation date. A year and a month or quarter
            in two columns are named as ``["Year", "Month"]``.
        cumulative, exposure
            As for `Triangle`. Exposure without labels runs oldest first.
        absent : {"unobserved", "zero"}, optional
            What a past increment with no row is. By default it is unobserved, with a warning. With "zero", an origin
            that has exposure and no rows is an origin with no claims yet.
        origin_grain, development_grain, first_lag, latest_fraction, valuation, zeros, dash, decimal, date_format
            As for `Triangle`.
        loss_ratios
            As for `read_triangle`.
        **unknown
            Any other keyword is an error that gives the nearest one.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> rows = pd.DataFrame({"ay": [2023, 2023, 2024], "lag": [1, 2, 1], "paid": [10, 5, 12]})
        >>> Triangle.from_long(rows, origin="ay", development="lag", value="paid", cumulative=False).latest.to_dict()
        {2023: 15.0, 2024: 12.0}
        """
        refuse_unknown(cls.from_long, unknown)
        checked = Options.among(locals())
        return announced(assemble(long_cells(frame, (origin, development, value), checked, exposure), checked))

    @classmethod
    def from_chainladder(
        cls, triangle: object, *, absent: Absent | None = None, exposure: Exposure | None = None
    ) -> Triangle:
        """Convert a chainladder-python ``Triangle``.

        Parameters
        ----------
        triangle : chainladder.Triangle
            Of one index and one column.
        absent : {"unobserved", "zero"}, optional
            What its empty past cells are, since it stores a zero as a missing value. By default they are unobserved,
            with a warning.
        exposure : Series, dict, list or chainladder.Triangle, optional
            One amount for each origin. Of a triangle, the latest diagonal is taken.
        """
        return announced(from_chainladder(triangle, absent, exposure))

    def to_chainladder(self) -> Any:
        """A chainladder-python ``Triangle`` of the amounts. Needs that package, and origins with dates."""
        return to_chainladder(self._parts, self.latest_fraction)

    def __getstate__(self) -> Parts:
        return self._parts

    def __setstate__(self, parts: Parts) -> None:
        exposure = None if parts.exposure is None else frozen(parts.exposure)
        self.__dict__["_parts"] = parts._replace(values=frozen(parts.values), exposure=exposure)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Triangle cannot be changed. Use with_values or with_exposure to make another.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        """Same labels, periods, amounts and exposure, whichever way the amounts were given."""
        if not isinstance(other, Triangle):
            return NotImplemented
        if self._identity() != other._identity():
            return False
        pairs = (self.cumulative_values, other.cumulative_values), (self.incremental_values, other.incremental_values)
        # Summing and differencing round, so one of the two forms agrees exactly and the other in what is known.
        return all(np.array_equal(np.isnan(a), np.isnan(b)) for a, b in pairs) and any(
            np.array_equal(a, b, equal_nan=True) and (~np.isnan(a) >= ~np.isnan(self._parts.values)).all()
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash(self._identity())

    def __add__(self, other: Triangle) -> Triangle:
        """Cell by cell. Exposures add too, unless both are the same, as for losses and their expenses."""
        return announced(combined(self._parts, other._parts, 1)) if isinstance(other, Triangle) else NotImplemented

    def __radd__(self, other: Literal[0]) -> Triangle:
        """So that ``sum`` works, which starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Triangle) -> Triangle:
        """Cell by cell, as in gross less ceded. So are exposures, unless both are the same."""
        return announced(combined(self._parts, other._parts, -1)) if isinstance(other, Triangle) else NotImplemented

    def _identity(self) -> tuple[Any, ...]:
        exposure = self._parts.exposure
        return self._parts.timeline, self.latest_fraction, None if exposure is None else tuple(exposure.tolist())

    @property
    def origins(self) -> pd.Index:
        """Labels, oldest first."""
        return self._parts.timeline.origin_index.copy(deep=True)

    @property
    def developments(self) -> pd.Index:
        """Labels, earliest first."""
        return self._parts.timeline.development_index.copy(deep=True)

    @property
    def shape(self) -> tuple[int, int]:
        """Origins and development periods."""
        rows, columns = self._parts.values.shape
        return rows, columns

    @cached_property
    def cumulative_values(self) -> np.ndarray:
        """Running totals: read-only, NaN where unknown."""
        values = self._parts.values
        return values if self._parts.cumulative else frozen(values.cumsum(axis=1))

    @cached_property
    def incremental_values(self) -> np.ndarray:
        """Each period's own amount: read-only, NaN where unknown."""
        values = self._parts.values
        if not self._parts.cumulative:
            return values
        increments = values.copy()
        increments[:, 1:] -= values[:, :-1]
        return frozen(increments)

    @cached_property
    def observed(self) -> np.ndarray:
        """Mask of the cells whose increment is known."""
        return frozen(~np.isnan(self.incremental_values))

    @cached_property
    def past(self) -> np.ndarray:
        """Mask of each origin's cells up to its latest known one. The reserve is everything after them."""
        return frozen(np.arange(self.shape[1]) <= last_columns(~np.isnan(self._parts.values))[:, None])

    @property
    def origin_periods(self) -> np.ndarray:
        """Each origin's distance from the first, counted in development periods."""
        return self.calendar_periods[:, 0]

    @property
    def development_periods(self) -> np.ndarray:
        """Each development period's distance from the first."""
        return self.calendar_periods[0]

    @property
    def calendar_periods(self) -> np.ndarray:
        """Each cell's calendar period, counted in development periods from the first cell."""
        return self._parts.timeline.calendar

    @cached_property
    def valuation_period(self) -> int:
        """The calendar period of the latest diagonal."""
        return int(self.calendar_periods[self.past].max())

    @property
    def periods_per_year(self) -> int | None:
        """Development periods in a year, if known."""
        step = self._parts.timeline.step
        return None if step is None else 12 // step

    @property
    def latest_fraction(self) -> float:
        """The part of a period that the latest diagonal covers."""
        partial = self._parts.partial
        return partial[1] if partial and partial[0] == self.valuation_period else 1.0

    @property
    def exposure(self) -> pd.Series | None:
        """A copy of each origin's exposure, which may be zero or negative."""
        amounts = self._parts.exposure
        return None if amounts is None else pd.Series(amounts.copy(), index=self.origins, name="exposure")

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        """What was unusual in the data, or assumed in reading it."""
        return self._parts.notes

    @property
    def latest(self) -> pd.Series:
        """Each origin's latest cumulative amount: NaN where an unknown increment hides it."""
        last = self.past.sum(axis=1) - 1
        return pd.Series(self.cumulative_values[np.arange(len(last)), last], index=self.origins, name="latest")

    def calendar_labels(self, periods: ArrayLike) -> pd.Index:
        """Labels of calendar periods, past or future: years, quarters, months, closing dates or numbers.

        Parameters
        ----------
        periods : int or array of int
            Counted as in `calendar_periods`.
        """
        return pd.Index(list(self._parts.timeline.calendar_labels(np.ravel(periods).tolist())), name="calendar")

    def at(self, valuation: Valuation) -> Triangle:
        """The triangle as it was known at the end of a calendar label, a year or a day.

        Parameters
        ----------
        valuation : label, year or date

        Examples
        --------
        >>> Triangle([[10, 15, 16], [12, 19, 21], [9, 14, 15]], cumulative=True).at(2).latest.tolist()
        [15.0, 12.0]
        """
        begins, ends = self._parts.timeline.locate(valuation)
        latest = self.valuation_period
        complete = ends >= latest - 1 + self.latest_fraction - 1e-9
        period = latest if complete else math.floor(ends)
        if begins >= latest + (begins == ends) or period < self.calendar_periods[~np.isnan(self._parts.values)].min():
            first, last = map(self._parts.timeline.name, (0, latest))
            cause = f"valuation={valuation!r} is outside the triangle."
            raise InputError(cause, remedy=f"Give one from {first} to {last}.", argument="valuation")
        return self.drop_diagonals(latest - period)

    def drop_diagonals(self, n: int) -> Triangle:
        """The triangle without its latest ``n`` calendar periods, nor the rows and columns that this empties.

        Parameters
        ----------
        n : int
        """
        if check_count("n", n, 0) == 0:
            return self
        values = np.where(self.calendar_periods <= self.valuation_period - n, self._parts.values, np.nan)
        if np.isnan(values).all():
            raise InputError(f"Dropping n={n} diagonals leaves no amounts.", remedy="Drop fewer.", argument="n")
        return announced(tidy(self._parts._replace(values=values, notes=())))

    def with_values(
        self, values: np.ndarray | pd.DataFrame | Sequence[Sequence[float]], *, cumulative: bool
    ) -> Triangle:
        """The same labels, periods and exposure around other amounts, which are taken exactly as they are.

        Parameters
        ----------
        values : array
            Of the triangle's shape, NaN where unobserved. It may fill the whole square.
        cumulative : bool
            True for running totals, False for each period's own amount.
        """
        try:
            amounts: np.ndarray = np.ma.filled(np.ma.asarray(as_pandas(values), dtype=float), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"values is not an array of numbers: {error}.", remedy="Give one.") from error
        if amounts.shape != self.shape or np.isinf(amounts).any():
            cause = f"values must have the shape {self.shape}, not {amounts.shape}, and no infinite amount."
            raise InputError(cause, remedy="Use NaN for what is unobserved.", argument="values")
        if np.isnan(amounts).all():
            raise no_amounts()
        return announced(self._parts._replace(values=amounts, cumulative=check_cumulative(cumulative), notes=()))

    def with_exposure(self, exposure: Exposure | Literal[False] | None) -> Triangle:
        """The same triangle with other exposure.

        Parameters
        ----------
        exposure : Series, dict, list or None
            Amounts by label, or else oldest first. None removes the exposure. An origin that only the exposure has
            gets a row of zeros if the triangle was read with ``absent="zero"``, and otherwise a warning.
        """
        if exposure is None or exposure is False:
            return from_parts(self._parts._replace(exposure=None))
        parts = attach_exposure(self._parts, plain_exposure(exposure), Options(True))
        assert parts.exposure is not None
        require_complete(parts.exposure, parts.timeline.origins)
        issue(note for note in parts.notes if note not in self.warnings)
        return from_parts(parts)

    def to_grain(self, origin: Grain, development: Grain | None = None) -> Triangle:
        """Sum to coarser periods.

        Parameters
        ----------
        origin, development : {"year", "half", "quarter", "month"}
            Development follows origin by default.

        Examples
        --------
        >>> halves = Triangle([[1, 2, 3, 4], [5, 6]], cumulative=False, origin_grain="year", development_grain="half")
        >>> halves.to_grain("year").incremental_values.tolist()
        [[3.0, 7.0], [11.0, nan]]
        """
        months = grain_months("origin", origin)
        step = months if development is None else grain_months("development", development)
        parts = regrain(self._parts, self.valuation_period, self.latest_fraction, months, step)
        return self if parts is self._parts else announced(parts)

    def deflated(self, index: Mapping[Any, float] | Numbers | Frame) -> Triangle:
        """The payments restated to the prices of the latest calendar period. Exposure stays as it is.

        Each increment is multiplied by ``index[latest] / index[its calendar period]``. A reserve from the result is
        at those prices, and holds none of this index's inflation: ``ReserveDistribution.inflated`` adds the future's.

        Parameters
        ----------
        index : Series, dict or list
            Price levels on any base, by calendar label, or else one for each calendar period, oldest first. Levels
            for shorter periods are averaged, and those for longer ones are interpolated, with a warning.

        Examples
        --------
        >>> paid = Triangle([[100, 55], [110]], cumulative=False)
        >>> paid.deflated([100, 110]).incremental_values.round(6).tolist()
        [[110.0, 55.0], [110.0, nan]]
        """
        parts = deflated(self._parts, index)
        issue(parts.notes[len(self.warnings) :])
        return from_parts(parts)

    def link_ratios(self) -> LinkRatios:
        """Each origin's running total over the one before, as a frame that prints with its usual averages.

        A column has the label of the period that its ratios start from. The frame also has ``averages`` and
        ``heat_map()``.

        Examples
        --------
        >>> Triangle([[100, 150, 165], [100, 170], [90]], cumulative=True).link_ratios().averages.loc["volume"].tolist()
        [1.6, 1.1]
        """
        partial = (self.calendar_periods == self.valuation_period) & (self.latest_fraction < 1)
        return link_ratios(self.to_frame(cumulative=True), partial)

    def to_frame(self, *, cumulative: bool) -> pd.DataFrame:
        """A wide frame of running totals or of increments.

        Parameters
        ----------
        cumulative : bool
            True for running totals.
        """
        values = self.cumulative_values if check_cumulative(cumulative) else self.incremental_values
        return pd.DataFrame(values.copy(), index=self.origins, columns=self.developments)

    @overload
    def to_csv(self, path: None = None, *, cumulative: bool) -> str: ...
    @overload
    def to_csv(self, path: FilePath, *, cumulative: bool) -> None: ...
    def to_csv(self, path: FilePath | None = None, *, cumulative: bool) -> str | None:
        """Write a wide table with any exposure beside it, or return its text. `read_triangle` reads it back.

        Parameters
        ----------
        path : path, optional
        cumulative : bool
            True for running totals.
        """
        frame, notes = self.to_frame(cumulative=cumulative), []
        if (lost := (frame.isna().to_numpy() & ~np.isnan(self._parts.values)).sum()) > 0:
            notes.append(f"Gaps hide {lost} known amounts in this form. Pass cumulative={not cumulative} to keep them.")
        if self.latest_fraction != 1:
            notes.append(f"A CSV file does not hold latest_fraction={self.latest_fraction:.6g}. Pass it when reading.")
        issue(map(DataWarning, notes))
        frame.columns = frame.columns.astype(object).rename(None)
        return write_csv(frame if self.exposure is None else frame.assign(exposure=self.exposure), path)

    def _summary(self) -> Summary:
        timeline, cumulative = self._parts.timeline, self._parts.cumulative
        facts = {"valuation": timeline.name(self.valuation_period)}
        if timeline.step:
            grains = GRAIN_NAMES[timeline.step * timeline.ratio], GRAIN_NAMES[timeline.step]
            facts["grain"] = "origin {}, development {}".format(*grains)
        elif timeline.ratio > 1:
            facts["grain"] = f"{timeline.ratio} development periods to an origin"
        if self.latest_fraction != 1:
            facts["latest diagonal"] = f"{self.latest_fraction:.1%} of a period"
        table = self.to_frame(cumulative=cumulative)
        table = table.set_axis(table.columns.astype(str), axis=1).set_axis(table.index.astype(str))
        if self._parts.exposure is not None:
            table.insert(0, "exposure", self._parts.exposure)
        title = f"Triangle, {'cumulative' if cumulative else 'incremental'}, {self.shape[0]} x {self.shape[1]}"
        return Summary(title, facts, {"": table}, warnings=self.warnings)


def parts_of(triangle: Triangle) -> Parts:
    """All that the triangle holds, for the package's own modules."""
    return triangle.__getstate__()


def from_parts(parts: Parts) -> Triangle:
    """The triangle made of these parts, which are not checked."""
    triangle = Triangle.__new__(Triangle)
    triangle.__setstate__(parts)
    return triangle


def announced(parts: Parts) -> Triangle:
    """The triangle made of these parts, once its warnings are issued."""
    issue(parts.notes)
    return from_parts(parts)
