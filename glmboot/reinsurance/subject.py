"""Every source of losses in one form: a law or draws, with the dates of payment."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_count
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.types import Numbers
from glmboot.correlation.cells import Groups
from glmboot.errors import GlmbootWarning, InputError, InstabilityWarning
from glmboot.reinsurance.checks import check_timing, finite_values
from glmboot.reinsurance.losses.families import Distribution, check_distribution, describe_distribution, is_distribution
from glmboot.reinsurance.losses.frequency_severity import (
    ClaimBatches,
    ClaimYears,
    FrequencySeverity,
    describe_claims,
    notes_on_counts,
    yearly_totals,
)
from glmboot.reinsurance.losses.laws import Atoms, Continuous, law_of
from glmboot.reinsurance.losses.loss_ratio import LossRatio, describe_ratio, law_of_ratio
from glmboot.reinsurance.losses.simulated_year import SimulatedYear
from glmboot.reinsurance.terms.treaty import Treaty, cession_of, refuse_occurrence_terms
from glmboot.results import ReserveDistribution
from glmboot.results.adjustments import discount_factors

Losses: TypeAlias = Numbers | Distribution | SimulatedYear | ReserveDistribution | LossRatio | FrequencySeverity


@dataclass(frozen=True, eq=False)
class Subject:
    """Subject losses, after any per-occurrence terms.

    Attributes
    ----------
    years, paid_share : ndarray
        The dates of payment, and the part of the loss that is paid by each.
    losses : Atoms, Continuous or ndarray
        The law of the total; its draws; or (dates, draws) amounts paid to date, which need no ``paid_share``.
    claims : ClaimYears, optional
        What draws the same claims again, for other per-occurrence terms.
    ground_up : ndarray, optional
        The totals of those claims before such terms.
    source : SimulatedYear or ReserveDistribution, optional
        The simulation that made the draws.
    """

    description: str
    years: np.ndarray
    paid_share: np.ndarray
    losses: Atoms | Continuous | np.ndarray
    notes: tuple[GlmbootWarning, ...] = ()
    claims: ClaimYears | None = None
    ground_up: np.ndarray | None = None
    source: SimulatedYear | ReserveDistribution | None = None

    def under(self, treaty: Treaty, claims: ClaimBatches) -> Subject:
        ground_up, covered = yearly_totals(claims, treaty.occurrence_retention, treaty.occurrence_limit)
        return replace(self, losses=covered, ground_up=ground_up)

    def paying(self, payments: np.ndarray) -> Subject:
        """With other (dates, draws) payments of the same source, of which a given timing takes only the totals."""
        own_dates = isinstance(self.losses, np.ndarray) and self.losses.ndim == 2
        return replace(self, losses=payments.cumsum(axis=0) if own_dates else payments.sum(axis=0))


def frozen_rate(rate: Any) -> Any:
    """A checked copy of a rate or a curve."""
    discount_factors(rate, np.ones(1))
    return dict(rate.items()) if isinstance(rate, (Mapping, pd.Series)) else tuple(rate) if np.ndim(rate) else rate


def is_discounted(rate: Any) -> bool:
    return bool((discount_factors(rate, np.arange(1.0, 201)) != 1).any())


def as_subject(losses: Any, treaty: Treaty, rate: Any, timing: Any, n_sims: int | None, rng: Any) -> Subject:
    discounts = is_discounted(rate)
    if isinstance(getattr(losses, "distribution", None), ReserveDistribution):
        raise InputError(f"losses is a {type(losses).__name__}.", remedy="Give its distribution.")
    if not isinstance(losses, FrequencySeverity):
        refuse_occurrence_terms(treaty.per_occurrence)
        if n_sims is not None or rng is not None:
            raise InputError(
                "n_sims and rng simulate a FrequencySeverity, and these losses need none.", remedy="Leave them out."
            )
    source = losses if isinstance(losses, (ReserveDistribution, SimulatedYear)) else None
    notes = () if source is None else source.warnings
    if isinstance(losses, ReserveDistribution) and losses.basis.discounted:
        raise InputError(
            "Treaty terms apply to undiscounted losses.", remedy="Pass the undiscounted reserves, with rate=."
        )
    if timing is None and isinstance(losses, SimulatedYear):
        payments = losses.payments
        paid = payments.to_numpy().T.cumsum(axis=0)
        description = f"{paid.shape[1]:,} draws of a year"
        return Subject(description, payments.columns.to_numpy(), np.ones(1), paid, notes, source=losses)
    if timing is None and isinstance(losses, ReserveDistribution) and losses.record.has_timing:
        return _reserve_payments(losses, discounts)
    if timing is None and discounts:
        raise InputError(
            "rate needs the dates of the loss payments.",
            remedy="Give timing: 2 for all after two years, [0.5, 0.3, 0.2] for the middle of each year, or {years: "
            "share}.",
        )
    years, shares = check_timing("timing", 0 if timing is None else timing)
    dates = years, np.append(shares.cumsum()[:-1], 1.0)
    if isinstance(losses, FrequencySeverity):
        n, seed = check_count("n_sims", 100_000 if n_sims is None else n_sims, 2), seed_sequence(rng)
        description = f"{n:,} years of {describe_claims(losses)}, seed {describe_seed(seed)}"
        claims = ClaimYears(losses, n, seed)
        notes = (*notes_on_counts(losses), *_notes_on_sizes(losses, treaty))
        subject = Subject(description, *dates, np.empty(0), notes, claims)
        return subject.under(treaty, claims)
    if isinstance(losses, LossRatio):
        if not math.isclose(treaty.subject_premium or losses.subject_premium, losses.subject_premium):
            raise InputError(
                f"subject_premium is {treaty.subject_premium:,.10g} in the treaty and {losses.subject_premium:,.10g} "
                "in the losses.",
                remedy="Give the cedent's whole premium in both; the ceded premium goes in premium.",
            )
        return Subject(f"{describe_ratio(losses)} of {losses.subject_premium:,.10g}", *dates, law_of_ratio(losses))
    if is_distribution(losses):
        frozen = check_distribution("losses", losses)
        return Subject(describe_distribution(frozen), *dates, law_of(frozen))
    draws = finite_values("losses", losses if source is None else source.total, 2)
    return Subject(f"{len(draws):,} draws", *dates, draws, notes, source=source)


def _reserve_payments(reserves: ReserveDistribution, discounts: bool) -> Subject:
    times, on_times = reserves.record.layout.payment_times()
    dates = Groups(times)
    paid = reserves.record.payments(dates.index).cumsum(axis=0)
    notes = (*reserves.warnings, *(note.with_remedy("") for note in on_times if discounts))
    return Subject(f"{reserves.n_sims:,} draws of a reserve", dates.keys, np.ones(1), paid, notes, source=reserves)


def _notes_on_sizes(claims: FrequencySeverity, treaty: Treaty) -> tuple[GlmbootWarning, ...]:
    limit = min(treaty.occurrence_limit, cession_of(treaty).limit, treaty.loss_ratio_cap)
    if limit < math.inf or not is_distribution(claims.sizes) or 0 <= claims.sizes.var() < math.inf:
        return ()
    return (
        InstabilityWarning(
            "The claim sizes have no finite variance and the treaty has no limit, so the simulated ERD is likely too "
            "low and its Monte Carlo error means nothing.",
            remedy="Give the treaty's limit.",
        ),
    )
