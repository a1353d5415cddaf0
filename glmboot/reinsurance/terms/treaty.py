"""The terms of a treaty, and the order in which they apply."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot._core.notes import listing
from glmboot._core.types import Numbers
from glmboot.display.summary import Displayed, Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import InputError
from glmboot.reinsurance.checks import Timing, check_amount, check_ratio, check_timing, finite_values
from glmboot.reinsurance.terms.cession import Cession
from glmboot.reinsurance.terms.clauses import (
    Corridor,
    Parts,
    ProfitCommission,
    SlidingScale,
    StopLoss,
    Swing,
    as_clause,
    layer,
)

OCCURRENCE_TERMS = ("occurrence_retention", "occurrence_limit")
AMOUNT_TERMS = (*OCCURRENCE_TERMS, "aggregate_deductible", "aggregate_limit")
_LISTS = (list, tuple, np.ndarray, pd.Series)
_CLAUSES = {"stop_loss": StopLoss, "corridor": Corridor, "swing": Swing, "profit_commission": ProfitCommission}


@dataclass(frozen=True, repr=False)
class Treaty(Displayed):
    """A reinsurance contract. With a premium alone it cedes every loss. The loss terms apply in the order below.

    Parameters
    ----------
    premium : float
        The ceded premium: the amount that the reinsurer gets for its share, before commission. Under a swing it is
        the provisional premium. For a quota share it defaults to ``share * subject_premium``.
    subject_premium : float, optional
        The cedent's own premium for the business covered, which a stop loss needs.
    occurrence_retention, occurrence_limit : float, optional
        Amounts. Each claim cedes its part above the retention, up to the limit.
    aggregate_deductible, aggregate_limit : float, optional
        Amounts, before the share. The sum cedes its part above the deductible, up to the limit.
    reinstatements : list, optional
        The price of each reinstatement of the occurrence limit, as a ratio to ``premium``: ``[1.0, 0.5]``, with 0 for
        a free one. It is paid pro rata to the amount reinstated, as losses are paid, and bears no commission.
        With n of them the aggregate limit is n + 1 occurrence limits.
    reinstated_limit : float, optional
        The limit that is reinstated, in place of ``occurrence_limit``, for losses already restated to the layer.
    stop_loss : (attachment, exhaustion), optional
        The same aggregate layer, with its two ends as ratios to the subject premium.
    share : float
        The reinsurer's quota share of that layer.
    corridor : (start, end) or (start, end, retained), optional
        Ratios to the ceded premium, between which the cedent keeps the losses, or a part of them.
    loss_ratio_cap : float, optional
        The most that the reinsurer pays, as a ratio to the ceded premium.
    commission : float or SlidingScale
        A ratio to the ceded premium.
    swing : (minimum, maximum, loading, margin), optional
        The final premium is ``margin + loading * ceded loss``, between two amounts.
    profit_commission : rate or (rate, expense_margin), optional
        The cedent's share of what is left of all the premium after the margin, the commission and the ceded loss.
    premium_timing : float or dict
        Years from inception to the premium and its commission, or instalments as ``{years: share}``.
    adjusted_after : float, optional
        Years from inception to one settlement of a sliding commission, swing or profit commission, on the ultimate
        loss. By default the first two are adjusted at each loss payment, on the losses paid so far, and a profit
        commission is paid with the last loss.

    Examples
    --------
    >>> treaty = Treaty(premium=25, aggregate_deductible=20, aggregate_limit=40)
    >>> treaty.apply([10, 45, 90])["ceded"].tolist()
    [0.0, 25.0, 40.0]
    """

    premium: float | None = None
    _: KW_ONLY
    subject_premium: float | None = None
    occurrence_retention: float = 0.0
    occurrence_limit: float = math.inf
    aggregate_deductible: float = 0.0
    aggregate_limit: float = math.inf
    reinstatements: Numbers | None = None
    reinstated_limit: float | None = None
    stop_loss: StopLoss | Parts | None = None
    share: float = 1.0
    corridor: Corridor | Parts | None = None
    loss_ratio_cap: float = math.inf
    commission: float | SlidingScale = 0.0
    swing: Swing | Parts | None = None
    profit_commission: ProfitCommission | Parts | float | None = None
    premium_timing: Timing = 0.0
    adjusted_after: float | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is None:
                object.__setattr__(self, field.name, field.default)
        if isinstance(self.profit_commission, Real):
            object.__setattr__(self, "profit_commission", (self.profit_commission,))
        if self.reinstatements is not None:
            object.__setattr__(self, "reinstatements", _prices(self.reinstatements))
        for name, kind in _CLAUSES.items():
            object.__setattr__(self, name, as_clause(name, getattr(self, name), kind))
        years, shares = check_timing("premium_timing", self.premium_timing)
        if (shares < 0).any():
            raise InputError("premium_timing has a negative instalment.", remedy="Give shares of at least 0.")
        timing = float(years[0]) if len(years) == 1 else dict(zip(years.tolist(), shares.tolist(), strict=True))
        object.__setattr__(self, "premium_timing", timing)
        self._check_values()
        self._check_combination()
        self._check_reinstatements()

    def _check_values(self) -> None:
        check_ratio("share", self.share, 1, ends="(]")
        if self.subject_premium is not None:
            check_number("subject_premium", self.subject_premium, 0, ends="(]")
        if self.premium is None and self.subject_premium is None:
            raise InputError(
                "The treaty has no premium.", remedy="Give premium, the amount that the reinsurer receives."
            )
        if self.premium is not None:
            check_number("premium", self.premium, 0, ends="(]")
            check_amount("premium", self.premium, self.subject_premium or 0)
        for name in AMOUNT_TERMS:
            if not (name.endswith("limit") and np.array_equal(getattr(self, name), math.inf)):
                check_amount(name, getattr(self, name), self.ceded_premium if "aggregate" in name else 0)
        if not np.array_equal(self.loss_ratio_cap, math.inf):
            check_ratio("loss_ratio_cap", self.loss_ratio_cap)
        if isinstance(self.commission, (dict, list, tuple)):
            raise InputError(
                "commission is one rate.", remedy="For a scale, give reinsurance.SlidingScale(points, provisional)."
            )
        if not self._slides:
            check_ratio("commission", self.commission, 1, ends="[)")
        if self.adjusted_after is not None:
            check_number("adjusted_after", self.adjusted_after, 0, 200)

    def _check_combination(self) -> None:
        aggregate = self.aggregate_deductible > 0 or self.aggregate_limit < math.inf
        excess = self.per_occurrence or self.aggregate_deductible > 0 or self.stop_loss or self.swing
        if self.premium is None and (excess or self.reinstated_limit):
            raise InputError(
                "Only a quota share takes its premium from subject_premium.", remedy="Give premium as well."
            )
        if self.stop_loss and self.subject_premium is None:
            raise InputError("stop_loss is in ratios to the subject premium.", remedy="Give subject_premium as well.")
        if self.stop_loss and aggregate:
            raise InputError(
                "stop_loss is an aggregate deductible and limit stated as ratios.", remedy="Give one or the other."
            )
        if self.swing and self._slides:
            raise InputError(
                "A sliding commission on a swing-rated premium has no one meaning.", remedy="Give a flat rate."
            )
        if isinstance(self.swing, Swing) and not self.swing.minimum <= self.ceded_premium <= self.swing.maximum:
            raise InputError(
                f"The provisional premium={self.premium:,.10g} lies outside {self.swing!r}.",
                remedy="Give the minimum and maximum as amounts, on either side of it.",
            )
        if self.adjusted_after is not None and not (self.swing or self._slides or self.profit_commission):
            raise InputError(
                "adjusted_after belongs to a swing, a sliding commission or a profit commission.",
                remedy="Give one, or leave it out.",
                argument="adjusted_after",
            )

    def _check_reinstatements(self) -> None:
        if self.reinstated_limit is not None:
            check_number("reinstated_limit", self.reinstated_limit, 0, ends="(]")
            if self.reinstatements is None or self.per_occurrence:
                raise InputError(
                    "reinstated_limit stands in for the per-occurrence terms of a treaty with reinstatements.",
                    remedy="Give it with reinstatements and without those terms, or leave it out.",
                    argument="reinstated_limit",
                )
        if self.reinstatements is None:
            return
        cover = (len(self.reinstatements) + 1) * (self.reinstated_limit or self.occurrence_limit)
        if not 0 < cover < math.inf:
            raise InputError(
                "reinstatements restore a limit, and the treaty has none.",
                remedy="Give occurrence_limit, or reinstated_limit if the losses are already restated to the layer.",
                argument="reinstatements",
            )
        if cover * (1 + 1e-12) < self.aggregate_limit < math.inf:
            raise InputError(
                f"aggregate_limit={self.aggregate_limit:,.10g} exceeds the {cover:,.10g} that reinstatements allow.",
                remedy="Leave it out, or list every reinstatement, with 0 for a free one.",
                argument="aggregate_limit",
            )

    @property
    def _slides(self) -> bool:
        return isinstance(self.commission, SlidingScale)

    @property
    def ceded_premium(self) -> float:
        """``premium``, or the share of the subject premium when it is not given."""
        return float(self.share * (self.subject_premium or 0) if self.premium is None else self.premium)

    @property
    def per_occurrence(self) -> bool:
        """Whether the treaty has terms that apply to each claim."""
        return self.occurrence_retention > 0 or self.occurrence_limit < math.inf

    def replace(self, **terms: Any) -> Treaty:
        """The same treaty with these terms changed.

        Parameters
        ----------
        **terms
            Any arguments of ``Treaty``. None takes a term away.
        """
        known = [field.name for field in dataclasses.fields(self)]
        if unknown := terms.keys() - set(known):
            raise InputError(f"A treaty has no term {listing(unknown)}.", remedy=f"Its terms are {', '.join(known)}.")
        return dataclasses.replace(self, **terms)

    def apply(self, losses: float | Numbers | Sequence[Numbers]) -> pd.DataFrame:
        """Undiscounted results, one row a year: who pays what, and the reinsurer's gain.

        ``premium`` includes any reinstatement premium and ``commission`` any profit commission. Each of those then
        has its own column as well.

        Parameters
        ----------
        losses : float, list, or list of lists
            Totals of subject losses; or a list of claims for each year, which per-occurrence terms need.

        Examples
        --------
        >>> treaty = Treaty(40, occurrence_retention=100, occurrence_limit=100, reinstatements=[1.0])
        >>> treaty.apply([[], [150], [300, 300, 300]])["premium"].tolist()
        [40.0, 60.0, 80.0]
        """
        if isinstance(losses, (list, tuple)) and losses and all(isinstance(year, _LISTS) for year in losses):
            years = [finite_values(f"losses[{number}]", year, 0) for number, year in enumerate(losses)]
            subject = np.array([year.sum() for year in years])
            covered = np.array([layer(year, self.occurrence_retention, self.occurrence_limit).sum() for year in years])
        else:
            refuse_occurrence_terms(self.per_occurrence)
            subject = covered = finite_values("losses", [losses] if np.isscalar(losses) else losses)
        ceded = (cession := cession_of(self)).ceded(covered)
        reinstatement, profit = cession.reinstatement_premium(covered), cession.profit_commission(covered)
        premium, commission = cession.final_premium(ceded) + reinstatement, cession.final_commission(ceded) + profit
        table = {"subject": subject, "ceded": ceded, "net": subject - ceded, "premium": premium}
        table |= {"commission": commission, "gain": premium - commission - ceded}
        table |= {"reinstatement_premium": reinstatement} if cession.reinstated else {}
        table |= {"profit_commission": profit} if cession.profit_share else {}
        return AnnotatedFrame(table, losses.index if isinstance(losses, pd.Series) else None)

    def _summary(self) -> Summary:
        return Summary("Treaty", describe_terms(self))


def _prices(reinstatements: Any) -> tuple[float, ...]:
    if not isinstance(reinstatements, _LISTS) or not getattr(reinstatements, "ndim", 1):
        raise InputError(
            f"reinstatements={reinstatements!r} is not a list of prices.",
            remedy="Give one ratio to the premium for each: [1.0, 1.0] is two at 100%, and [0] one that is free.",
            argument="reinstatements",
        )
    return tuple(check_ratio(f"reinstatements[{number}]", price) for number, price in enumerate(reinstatements))


def cession_of(treaty: Treaty) -> Cession:
    premium, attachment, limit = treaty.ceded_premium, treaty.aggregate_deductible, treaty.aggregate_limit
    # The treaty has already turned each clause's parts into the clause.
    stop, corridor, swing, profit = (cast(Any, getattr(treaty, name)) for name in _CLAUSES)
    if stop and (whole := treaty.subject_premium):
        attachment, limit = stop.attachment * whole, (stop.exhaustion - stop.attachment) * whole
    reinstated = None
    if (prices := treaty.reinstatements) is not None:
        each = treaty.reinstated_limit or treaty.occurrence_limit
        limit = min(limit, (len(prices) + 1) * each)
        # Cover that a lower aggregate limit would never let be used is not reinstated.
        ends = np.minimum(each * np.arange(len(prices) + 1), max(limit - each, 0))
        reinstated = ends, premium * np.append(0, np.cumsum(np.diff(ends) / each * np.array(prices)))
    cap = treaty.loss_ratio_cap * premium
    return Cession(
        premium, attachment, limit, treaty.share, corridor, cap, treaty.commission, swing, profit, reinstated
    )


def describe_terms(treaty: Treaty) -> dict[str, object]:
    given = [field.name for field in dataclasses.fields(treaty) if getattr(treaty, field.name) != field.default]
    terms = {"ceded premium": treaty.ceded_premium} | {
        name.replace("_", " "): getattr(treaty, name) for name in given if name != "premium"
    }
    cession = cession_of(treaty)
    if treaty.reinstatements is not None:
        terms["reinstatements"] = ", ".join(f"{100 * price:g}%" for price in treaty.reinstatements) or "none"
        terms["aggregate limit"] = cession.limit
    if treaty.adjusted_after is None:
        terms |= {"adjusted": "as paid"} if cession.swing or cession.scale else {}
        terms |= {"profit settled": "with the last loss payment"} if cession.profit_share else {}
    return terms


def refuse_occurrence_terms(present: bool) -> None:
    if present:
        raise InputError(
            "occurrence_retention and occurrence_limit apply to each claim, and these losses are totals.",
            remedy="Use FrequencySeverity; or restate the claims to the layer, simulate from that triangle, and "
            "leave the two terms out of the treaty.",
        )
