"""Individual claims and their payments, as known at a valuation date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.frames import Frame
from glmboot._core.notes import issue
from glmboot.claims.case_reserves import CaseHistory, changes, ends_of_days
from glmboot.claims.dates import read_day
from glmboot.claims.periods import Periods
from glmboot.claims.reading import Ledger, open_table, read_ledger
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary, format_value
from glmboot.errors import GlmbootWarning, InputError
from glmboot.triangles.reading.grid import Source, within_memory
from glmboot.triangles.reading.options import DecimalMark, Exposure, Grain, Options, Valuation
from glmboot.triangles.triangle import Triangle

_Entries: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The claim, the day and the amount of each."""


class Claims(Displayed, Exported):
    """Claims and their payments, as known at a valuation date.

    Parameters
    ----------
    source : path, open file, DataFrame, or a polars or Arrow table
        One row a payment, in CSV, xlsx or parquet if it is a file. A recovery is a negative amount. A claim with no
        payment yet has a row whose payment date and amount are blank.
    claim, accident, payment, amount : str
        The columns of the claim's id, its accident date, and the payment's date and amount. Ids are text.
    valuation : date, or a year, quarter or month that stands for its last day
        Payments after it, and claims reported after it, are left out and counted.
    report : str, optional
        The column of report dates. Without it a claim is known from its first row.
    case_reserve : str, optional
        The column of the claim's case reserve after that row. A row that only moves the reserve has its date under
        ``payment``, and an amount of 0 or none. With no date, it is dated at the report. A blank leaves the reserve as
        it was.
    start : date, optional
        Earlier accidents are left out, and the first origin is the one that holds this day.
    year_end : int, optional
        The month in which origin years end, and with them halves and quarters. By default the valuation's, so
        that the latest diagonal is whole.
    date_format : str, optional
        The ``strptime`` layout of ambiguous dates, such as ``"%d/%m/%Y"``, or "excel" for counts of days.
    decimal, sheet, encoding, delimiter
        As for `read_triangle`.

    Examples
    --------
    >>> rows = pd.DataFrame(
    ...     [("A", "2016-03-01", "2016-05-20", 400), ("A", "2016-03-01", "2017-02-11", 900),
    ...      ("B", "2017-08-15", "2017-09-30", 250), ("C", "2017-11-02", None, None)],
    ...     columns=["id", "accident_date", "paid_on", "paid"],
    ... )
    >>> claims = Claims(rows, claim="id", accident="accident_date", payment="paid_on", amount="paid", valuation=2017)
    >>> claims.triangle().incremental_values.tolist()
    [[400.0, 900.0], [250.0, nan]]
    >>> claims.layer(retention=300, limit=500).triangle().incremental_values.tolist()
    [[100.0, 400.0], [0.0, nan]]
    """

    _ledger: Ledger
    _year_end: int | None
    _layers: tuple[str, ...]

    def __init__(
        self,
        source: Source | Frame,
        *,
        claim: str,
        accident: str,
        payment: str,
        amount: str,
        valuation: Valuation,
        report: str | None = None,
        case_reserve: str | None = None,
        start: Valuation | None = None,
        year_end: int | None = None,
        date_format: str | None = None,
        decimal: DecimalMark | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        Options.checked(False, decimal=decimal, date_format=date_format)
        year_end = None if year_end is None else check_count("year_end", check_number("year_end", year_end, 1, 12))
        last = read_day("valuation", valuation, date_format, last=True)
        first = None if start is None else read_day("start", start, date_format, last=False)
        names = {"claim": claim, "accident": accident, "payment": payment, "amount": amount}
        optional = {"report": report, "case_reserve": case_reserve}
        names |= {role: name for role, name in optional.items() if name is not None}
        with within_memory():
            table, grid = open_table(source, names, sheet=sheet, encoding=encoding, delimiter=delimiter)
            ledger = read_ledger(table, grid, last, first, decimal, date_format)
        vars(self).update(_ledger=ledger, _year_end=year_end, _layers=())
        issue(self.warnings)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Claims cannot be changed; {name} is read-only.")

    @property
    def valuation(self) -> pd.Timestamp:
        """The day at which the claims are known."""
        return pd.Timestamp(self._ledger.valuation)

    @property
    def n_claims(self) -> int:
        """The claims known at the valuation, with or without a payment."""
        return len(self._ledger.ids)

    @property
    def n_payments(self) -> int:
        """The payments and recoveries up to the valuation. An amount of zero is neither."""
        return len(self._ledger.amount)

    @property
    def n_after_valuation(self) -> int:
        """The rows that were left out for being paid or reported after the valuation."""
        return self._ledger.n_after_valuation

    @property
    def paid(self) -> pd.Series:
        """Each claim's amount to date, by id."""
        ledger = self._ledger
        totals = np.bincount(ledger.owner, ledger.amount, self.n_claims).astype(float)
        return pd.Series(totals, pd.Index(ledger.ids, dtype=object, name="claim", copy=True), name="paid")

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        """What was left out, or unusual in the rows."""
        return self._ledger.notes

    @property
    def ledger(self) -> Ledger:
        """The claims and payments as read-only arrays, which the claim bootstrap resamples."""
        return self._ledger

    @property
    def layers(self) -> tuple[str, ...]:
        """The layers that `layer` has applied, in order, such as ``("500 xs 300",)``."""
        return self._layers

    def periods(self, grain: Grain = "year", development_grain: Grain | None = None) -> Periods:
        """The origin and development periods into which `triangle` sums the payments.

        Parameters
        ----------
        grain, development_grain
            As for `triangle`.

        :meta private:
        """
        periods = Periods.of(self._ledger, self._year_end, grain, development_grain)
        periods.check_dates(self._ledger)
        return periods

    def _case_history(self, purpose: str) -> CaseHistory:
        if self._ledger.case is None:
            remedy = "Build the claims with case_reserve=."
            raise InputError(f"{purpose} needs case reserves.", remedy=remedy, argument="case_reserve")
        return self._ledger.case

    def _tabulate(
        self, periods: Periods, entries: Sequence[_Entries], exposure: Exposure | None, *, balance: bool = False
    ) -> Triangle:
        owners, days, amounts = map(np.concatenate, zip(*entries, strict=True))
        rows, notes = periods.rows(self._ledger.accident)[owners], periods.notes(self._ledger.accident)
        return periods.triangle(rows, periods.columns(rows, days), amounts, exposure, notes, balance=balance)

    def triangle(
        self,
        grain: Grain = "year",
        *,
        measure: Literal["paid", "incurred", "case_reserve"] = "paid",
        development_grain: Grain | None = None,
        exposure: Exposure | None = None,
    ) -> Triangle:
        """A triangle of amounts. A period with no payment is zero, and so is an origin with no claims.

        Parameters
        ----------
        grain : {"year", "half", "quarter", "month"}
        measure : {"paid", "incurred", "case_reserve"}
            Incurred is the amount paid to date plus the case reserves at the end of the period.
        development_grain : str, optional
            A finer grain for development than for the origins.
        exposure : Series, dict or list, optional
            One amount for each origin, by label or oldest first.
        """
        check_choice("measure", measure, ("paid", "incurred", "case_reserve"))
        ledger, periods, entries = self._ledger, self.periods(grain, development_grain), []
        if measure != "case_reserve":
            entries.append((ledger.owner, ledger.day, ledger.amount))
        if measure != "paid":
            case = self._case_history(f"measure={measure!r}")
            entries.append((case.owner, case.day, changes(case.owner, case.reserve)))
        return self._tabulate(periods, entries, exposure, balance=measure == "case_reserve")

    def counts(
        self,
        grain: Grain = "year",
        *,
        of: Literal["reported", "paid", "payments", "open", "closed"] | None = None,
        development_grain: Grain | None = None,
        exposure: Exposure | None = None,
    ) -> Triangle:
        """A triangle of numbers of claims or of payments.

        Parameters
        ----------
        of : {"reported", "paid", "payments", "open", "closed"}, optional
            Claims by their report date, claims by their first payment, or every payment and recovery. By default
            "reported" if there are report dates and no layer, and otherwise "paid". With case reserves, the running
            totals of "open" and "closed" are the numbers at the end of each period. A claim is closed while its case
            reserve is 0, and may reopen. In a layer, only claims with an amount paid or reserved in it are counted.
        grain, development_grain, exposure
            As for `triangle`.
        """
        ledger, periods = self._ledger, self.periods(grain, development_grain)
        of = ("paid" if ledger.report is None or self._layers else "reported") if of is None else of
        check_choice("of", of, ("reported", "paid", "payments", "open", "closed"))
        if of in ("open", "closed"):
            return self._tabulate(periods, self._changes_of_status(of), exposure, balance=True)
        if of != "reported":
            counted = np.diff(ledger.owner, prepend=-1) >= (of == "paid")
            entries = ledger.owner[counted], ledger.day[counted], np.ones(counted.sum())
            return self._tabulate(periods, [entries], exposure)
        if ledger.report is None:
            remedy = "Build the claims with report=, or count of='paid'."
            raise InputError("of='reported' needs report dates.", remedy=remedy, argument="report")
        return self._tabulate(periods, [(np.arange(self.n_claims), ledger.report, np.ones(self.n_claims))], exposure)

    def _changes_of_status(self, status: str) -> list[_Entries]:
        """An entry of 1 when a claim takes this status, and of -1 when it leaves it."""
        case, report = self._case_history(f"of={status!r}"), self._ledger.report
        is_open = case.reserve != 0
        is_closed = ~is_open & (case.paid != 0) if self._layers else ~is_open
        days = case.day if report is None else np.maximum(case.day, report[case.owner])
        closings = changes(case.owner, is_closed.astype(float))
        if status == "closed":
            return [(case.owner, days, closings)]
        if report is None or self._layers:
            return [(case.owner, days, changes(case.owner, is_open.astype(float)))]
        # A claim is open from its report, even before a reserve is set.
        return [(np.arange(self.n_claims), report, np.ones(self.n_claims)), (case.owner, days, -closings)]

    def layer(self, *, retention: float = 0.0, limit: float | None = None) -> Claims:
        """The claims restated to a per-occurrence layer: ``min(max(paid to date - retention, 0), limit)``.

        The terms apply to each claim's running total, so a payment reaches the layer once the retention is used
        up, and a recovery comes off the top. Claims that stay under the retention remain, with no payment. The
        layer's case reserve is its part of the incurred amount less its part of the paid amount.

        Parameters
        ----------
        retention : float
            The part of each claim that stays below the layer.
        limit : float, optional
            The layer's width. By default it is unlimited.
        """
        retention, ledger = check_number("retention", retention, 0), self._ledger
        width = np.inf if limit is None else check_number("limit", limit, 0, ends="(]")
        running = pd.Series(ledger.amount).groupby(ledger.owner, sort=False).cumsum().to_numpy()
        # Only the total at the end of a day counts, since the order of a day's payments is not known.
        closing = ends_of_days(ledger.owner, ledger.day)
        owner, running = ledger.owner[closing], running[closing]
        amounts = changes(owner, np.clip(running - retention, 0, width))
        moved = np.abs(amounts) > 1e-13 * np.minimum(np.abs(running), retention + width)
        restated = replace(ledger, owner=owner[moved], day=ledger.day[closing][moved], amount=amounts[moved])
        if ledger.case is not None:
            restated = replace(restated, case=ledger.case.in_layer(retention, width))
        name = f"{'unlimited' if limit is None else format_value(width)} xs {format_value(retention)}"
        layered = object.__new__(type(self))
        vars(layered).update(vars(self), _ledger=restated, _layers=(*self._layers, name))
        return layered

    def to_frame(self) -> pd.DataFrame:
        """One row for each payment, one for each other day with a case reserve, and one for a claim with neither."""
        ledger, case = self._ledger, self._ledger.case
        rows = pd.DataFrame({"owner": ledger.owner, "payment": ledger.day, "amount": ledger.amount})
        if case is not None:
            reserves = pd.DataFrame({"owner": case.owner, "payment": case.day, "case_reserve": case.reserve})
            rows = reserves.merge(rows, how="left").fillna({"amount": 0.0})[[*rows, "case_reserve"]]
        claims = {"owner": np.arange(self.n_claims), "claim": ledger.ids, "accident": ledger.accident}
        claims |= {} if ledger.report is None else {"report": ledger.report}
        return pd.DataFrame(claims).merge(rows, how="left").drop(columns="owner")

    def summary(self) -> pd.DataFrame:
        """Numbers of claims and payments, and amounts, by accident year."""
        ledger, periods = self._ledger, Periods.of(self._ledger, self._year_end, "year", None)
        rows, n_origins, paid = periods.rows(ledger.accident), periods.shape[0], self.paid.to_numpy()
        payments = np.bincount(ledger.owner, minlength=self.n_claims)
        sums = {"claims": None, "without payment": payments == 0, "payments": payments, "paid": paid}
        if ledger.case is not None:
            reserves = ledger.case.latest(self.n_claims)
            sums |= {"case reserve": reserves, "incurred": paid + reserves}
        table = {name: np.bincount(rows, weights, n_origins) for name, weights in sums.items()}
        table["largest claim"] = pd.Series(paid).groupby(rows).max().reindex(range(n_origins)).to_numpy()
        frame = pd.DataFrame(table, periods.timeline.origin_index.copy())
        return frame.astype({"without payment": int, "payments": int})

    def _summary(self) -> Summary:
        facts = {"valuation": str(self._ledger.valuation), "claims": self.n_claims, "payments": self.n_payments}
        facts |= {"layer": ", then ".join(self._layers)} if self._layers else {}
        return Summary("Claims", facts, {"": self.summary()}, warnings=self.warnings)
