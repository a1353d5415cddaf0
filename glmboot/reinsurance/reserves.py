"""Reserves under aggregate deductibles and limits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from glmboot._core.checks import position_of
from glmboot._core.equality import same
from glmboot._core.notes import issue, listing
from glmboot._core.types import ByLabel
from glmboot.correlation import Cells
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.reinsurance.checks import check_amount, check_ratio
from glmboot.reinsurance.terms.clauses import layer
from glmboot.reinsurance.terms.treaty import Treaty, cession_of, refuse_occurrence_terms
from glmboot.results import Basis, Portfolio, ReserveDistribution
from glmboot.results.cell_draws import Held, Transformed
from glmboot.results.record import Columns, Record
from glmboot.results.sums import as_one_row
from glmboot.results.views import history_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CededReserves(Displayed, Exported):
    """Three ``ReserveDistribution``s with the same draws: ``gross`` is ``ceded`` plus ``net``."""

    gross: ReserveDistribution
    ceded: ReserveDistribution
    net: ReserveDistribution

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        """Those of the gross draws, and of the split."""
        return self.net.warnings

    def to_frame(self) -> pd.DataFrame:
        """Paid to date, and the mean and sd of the reserve, by origin and in total."""
        columns = {}
        for name, part in vars(self).items():
            table = part.summary()
            if part.record.latest is not None:
                columns[f"{name}_paid"] = pd.Series([*part.latest, part.latest.sum()], table.index)
            columns |= {f"{name}_reserve": table["mean"], f"{name}_sd": table["sd"]}
        return pd.DataFrame(columns)

    def summary(self) -> pd.DataFrame:
        """Mean, sd and percentiles of the three totals."""
        return pd.DataFrame({name: part.summary().iloc[-1] for name, part in vars(self).items()}).T

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The histograms of the gross and the net total.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        return self.gross.plot(label="gross", against={"net": self.net}, ax=ax)

    def _summary(self) -> Summary:
        tables = {"By origin": self.to_frame(), "Total reserve": self.summary()}
        return Summary("Reserves under aggregate terms", {}, tables, warnings=self.warnings)


def _by_origin(name: str, values: Any, origins: pd.Index) -> list[Any]:
    if isinstance(values, (Mapping, pd.Series)):
        given = {position_of(label, origins, name): value for label, value in values.items()}
        if missing := [label for row, label in enumerate(origins) if row not in given]:
            raise InputError(
                f"{name} lacks origin {listing(missing)}.", remedy="Give every origin; share 0 is no cover."
            )
        return [given[row] for row in range(len(origins))]
    if np.ndim(values) and np.shape(values) != (len(origins),):
        raise InputError(
            f"{name} has shape {np.shape(values)} for {len(origins)} origins.", remedy="Give one for each, or one."
        )
    return list(values) if np.ndim(values) else [values] * len(origins)


def _split(terms: np.ndarray, cells: Cells, net: bool, amounts: np.ndarray, span: slice) -> np.ndarray:
    """Each cell's ceded part is what it adds to the layer, after all that its origin has paid before it."""
    parts = np.empty_like(amounts)
    for members in cells.by_origin.members():
        members = members[np.argsort(cells.development[members], kind="stable")]
        paid, deductible, limit, share = terms[cells.row[members[0]]]
        to_date = paid + np.vstack([np.zeros(amounts.shape[1]), amounts[members].cumsum(axis=0)])
        ceded = share * np.diff(layer(to_date, deductible, limit), axis=0)
        kept = amounts[members] - ceded
        # A payment that is wholly ceded would otherwise leave a rounding error as its net amount.
        parts[members] = kept * (np.abs(kept) > 1e-14 * np.abs(to_date).max(axis=0)) if net else ceded
    return parts


def cede_reserves(
    reserves: ReserveDistribution | Portfolio,
    *,
    aggregate_deductible: ByLabel = 0.0,
    aggregate_limit: ByLabel | Sequence[float | None] | Mapping[Any, float | None] | None = None,
    share: ByLabel = 1.0,
    treaty: Treaty | None = None,
) -> CededReserves:
    """Split every draw of a reserve by each origin's own aggregate layer, counting what the origin has paid.

    The ceded and net reserves keep their timing, so each can be discounted afterward.

    Parameters
    ----------
    reserves : ReserveDistribution or Portfolio
        Undiscounted, from a paid triangle. For an incurred one, take ``reserves.unpaid(paid)`` first.
        The lines of a portfolio are added up origin by origin.
    aggregate_deductible, aggregate_limit : float, or values by origin
        Amounts, on the origin's losses from the first payment. A limit of None is no limit.
    share : float, or values by origin
        The reinsurer's part of the layer; 0 for an origin with no cover.
    treaty : Treaty, optional
        In place of those three: a cover of the total unpaid amount, such as a loss portfolio transfer or an adverse
        development cover. Its terms count only future payments, as in ``risk_transfer``, and all origins as one.

    Returns
    -------
    CededReserves
        The ``gross``, ``ceded`` and ``net`` distributions.

    Examples
    --------
    >>> import glmboot as gb
    >>> reserves = gb.ReserveDistribution([[10], [50], [90]], latest=[80])
    >>> gb.cede_reserves(reserves, aggregate_deductible=100, aggregate_limit=60).ceded.total.tolist()
    [0.0, 30.0, 60.0]
    """
    if isinstance(reserves, Portfolio):
        reserves = reserves.combined_by_origin if treaty is None else reserves.combined
    if not isinstance(reserves, ReserveDistribution):
        cause = f"Expected a ReserveDistribution, not a {type(reserves).__name__}."
        raise InputError(cause, remedy="Give bootstrap's result, or a review's distribution.")
    if treaty is not None:
        if not same([aggregate_deductible, aggregate_limit, share], [0, None, 1]):
            raise InputError("A treaty holds its own terms.", remedy="Give it alone, or the terms by origin alone.")
        return _under_treaty(reserves, treaty)
    if reserves.record.latest is None:
        raise InputError(
            "Aggregates count what is already paid, and these draws are discounted or have no amounts to date.",
            remedy="Cede first and discount afterward, or build the distribution with latest=.",
        )
    if reserves.basis.measure == "incurred":
        raise InputError("Aggregates count payments, and these draws are incurred.", remedy="Take unpaid(paid) first.")
    origins, paid = reserves.latest.index, reserves.latest.to_numpy()
    if not np.isfinite(paid).all():
        raise InputError(
            f"Paid to date is unknown for origin {listing(origins[~np.isfinite(paid)])}.", remedy="Give it."
        )
    size = float(np.abs(reserves.ultimates.mean()).max())
    deductibles = [
        check_amount("aggregate_deductible", value, size)
        for value in _by_origin("aggregate_deductible", aggregate_deductible, origins)
    ]
    limits = [
        math.inf if value is None or value == math.inf else check_amount("aggregate_limit", value, size)
        for value in _by_origin("aggregate_limit", aggregate_limit, origins)
    ]
    shares = [check_ratio("share", value, 1) for value in _by_origin("share", share, origins)]
    terms = np.column_stack([paid, deductibles, limits, shares])
    return _parts(reserves, terms)


def _cover_of(record: Record, side: Literal["ceded", "net"]) -> Basis:
    """What is kept of ceded amounts is still the reinsurer's."""
    return replace(record.basis, cover="ceded" if record.basis.cover == "ceded" else side)


def _under_treaty(reserves: ReserveDistribution, treaty: Treaty) -> CededReserves:
    if not isinstance(treaty, Treaty):
        raise InputError(f"Expected a Treaty, not a {type(treaty).__name__}.", remedy="Give treaty=Treaty(...).")
    if reserves.basis.discounted or reserves.basis.measure == "incurred":
        cause = "A treaty counts payments, and these draws are discounted or incurred."
        raise InputError(cause, remedy="Cede first and discount afterward. For incurred draws, take unpaid(paid).")
    refuse_occurrence_terms(treaty.per_occurrence)
    gross = as_one_row(reserves.record, "all origins")
    to_date = np.zeros(1) if gross.latest is None else gross.latest
    # The cells of one row stand in their order of payment.
    payments = gross.by_origin.values if gross.source is None else gross.source.collect()
    ceded = np.diff(cession_of(treaty).ceded(payments.cumsum(axis=0)), axis=0, prepend=0)

    def part(side: Literal["ceded", "net"], amounts: np.ndarray, paid: np.ndarray) -> ReserveDistribution:
        if gross.source is None:
            record = replace(gross, by_origin=Columns(amounts, gross.by_origin.labels))
        else:
            record = gross.with_cells(Held(gross.layout, reserves.n_sims, amounts))
        record = replace(record, latest=None if gross.latest is None else paid, basis=_cover_of(gross, side))
        return ReserveDistribution.of(record.noting("treaty on the total", side))

    return CededReserves(
        ReserveDistribution.of(gross), part("ceded", ceded, np.zeros(1)), part("net", payments - ceded, to_date)
    )


def _parts(reserves: ReserveDistribution, terms: np.ndarray) -> CededReserves:
    record, rows = reserves.record, np.arange(len(terms))
    _, deductible, limit, share = terms.T[:, :, None]
    layered = deductible.any() or np.isfinite(limit).any()
    source, notes = record.flows("Ceding", "Only the timing is affected.") if record.has_timing else (None, [])
    if not layered and not np.ptp(share):
        notes = []
    if layered and record.of_lines:
        cause = "The terms are applied to each line's total over all its origins."
        notes.append(
            AssumptionWarning(cause, remedy="Give treaty= to cover the total, or the joined lines for each origin.")
        )
    issue(notes)

    def part(cover: Literal["ceded", "net"]) -> ReserveDistribution:
        def own(gross: np.ndarray) -> np.ndarray:
            ceded = share * layer(gross, deductible, limit)
            return ceded if cover == "ceded" else gross - ceded

        if source is None:
            amounts = _split(terms, Cells(rows, rows, rows, rows), cover == "net", record.by_origin.values, slice(None))
            split = replace(record, by_origin=Columns(amounts, record.by_origin.labels))
        else:
            split = record.with_cells(Transformed(source, partial(_split, terms, source.cells, cover == "net")))
        triangle = None if source is None else source.layout.triangle
        history = None if triangle is None else own(history_of(record, triangle))
        split = replace(split, latest=own(terms[:, :1])[:, 0], history=history, basis=_cover_of(record, cover))
        return ReserveDistribution.of(split.noting("aggregate terms", cover, notes))

    return CededReserves(reserves, part("ceded"), part("net"))
