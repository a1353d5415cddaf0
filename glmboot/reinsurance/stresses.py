"""The same subject losses with another mean or spread, or with more or less parameter uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from glmboot.correlation.cells import Groups
from glmboot.reinsurance.losses.laws import Atoms, normal_grid
from glmboot.reinsurance.losses.simulated_year import SimulatedYear
from glmboot.reinsurance.subject import Subject
from glmboot.reinsurance.terms.treaty import Treaty
from glmboot.results import ReserveDistribution
from glmboot.results.record import OneYearOnly
from glmboot.simulation.claims.engine import MethodDraws

_MOST_MIXED_ATOMS = 400_000


def _powered(values: np.ndarray, power: float) -> np.ndarray:
    return np.copysign(np.abs(values) ** power, values)


class Stresses:
    """Under per-occurrence terms a move acts on the size of each claim, and otherwise on each outcome's total."""

    def __init__(self, subject: Subject, treaty: Treaty) -> None:
        self._subject, self._treaty, losses = subject, treaty, subject.losses
        self._claims = subject.claims.kept() if subject.claims and treaty.per_occurrence else None
        self._weights: np.ndarray | None = None
        if self._claims is not None:
            self._values = next(iter(self._claims))[1].astype(float)
        elif isinstance(losses, np.ndarray):
            self._values = losses if losses.ndim == 1 else losses[-1]
        else:
            self._values, self._weights = losses.points()
        self._mean = float(np.average(self._values, weights=self._weights)) if len(self._values) else 0.0

    @property
    def can_spread(self) -> bool:
        """Whether the losses have a positive mean, and a finite spread that a power changes."""
        losses = self._subject.losses
        finite = isinstance(losses, (np.ndarray, Atoms)) or losses.has_variance
        return finite and self._mean > 0 and len(np.unique(self._values[self._values > 0])) > 1

    def _changed(self, change: Callable[[np.ndarray], np.ndarray]) -> Subject:
        subject, values = self._subject, self._values
        if self._claims is not None:
            return subject.under(self._treaty, ((counts, change(sizes)) for counts, sizes in self._claims))
        if self._weights is not None:
            return replace(subject, losses=Atoms(change(values), self._weights))
        factors = np.divide(change(values), values, out=np.ones(len(values)), where=values != 0)
        return replace(subject, losses=subject.losses * factors, ground_up=None)

    def scaled(self, factor: float) -> Subject:
        if isinstance(losses := self._subject.losses, np.ndarray):
            return self._changed(lambda values: factor * values)
        return replace(self._subject, losses=losses.scaled(factor))

    def powered(self, power: float) -> Subject:
        """Every loss raised to a power, and scaled back to the same mean. A lognormal stays a lognormal."""
        factor = self._mean / np.average(_powered(self._values / self._mean, power), weights=self._weights)
        return self._changed(lambda values: factor * _powered(values / self._mean, power))

    def spread_at(self, power: float) -> float:
        """The sd after that power, as a multiple of the present one."""

        def cv(values: np.ndarray) -> float:
            relative = values / np.average(values, weights=self._weights)
            return math.sqrt(np.average((relative - 1) ** 2, weights=self._weights))

        return cv(_powered(self._values / self._mean, power)) / cv(self._values)

    def mixed(self, cv: float) -> Subject:
        """Each outcome times its own lognormal factor with a mean of 1."""
        subject, sigma = self._subject, math.sqrt(math.log1p(cv**2))
        if self._weights is not None:
            scores, chances = normal_grid(int(np.clip(_MOST_MIXED_ATOMS // len(self._values), 21, 20_001)))
            values = np.outer(self._values, np.exp(sigma * scores - sigma**2 / 2))
            return replace(subject, losses=Atoms(values.ravel(), np.outer(self._weights, chances).ravel()))
        n = subject.claims.n_sims if subject.claims else len(self._values)
        # Evenly spaced quantiles in a fixed order add no chance of their own to the table.
        scores = np.random.default_rng(0).permutation(special.ndtri((np.arange(n) + 0.5) / n))
        factors = np.exp(sigma * scores) / np.exp(sigma * scores).mean()
        if (claims := self._claims) is None:
            return self._changed(lambda values: factors * values)

        def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            done = 0
            for counts, sizes in claims:
                yield counts, sizes * factors[done : (done := done + len(counts))].repeat(counts)

        return subject.under(self._treaty, batches())


def _claim_draws(reserves: ReserveDistribution, process: bool) -> np.ndarray | None:
    """A claim bootstrap's (calendar periods, draws), on the same resamples with or without the future payments."""
    source = reserves.record.source
    if not isinstance(source, MethodDraws):
        return None
    return source.with_process(process).collect(Groups(source.layout.payment_times()[0]).index)


def with_process(subject: Subject) -> Subject | None:
    """Draws of an estimate with the future payments' own variation added, where it can be drawn."""
    payments = _claim_draws(subject.source, True) if isinstance(subject.source, ReserveDistribution) else None
    return None if payments is None else subject.paying(payments)


def without_parameters(subject: Subject) -> Subject | None:
    """The draws with their process variation alone, where they hold estimation error that can be taken out."""
    reserves = subject.source
    if isinstance(reserves, SimulatedYear):
        return subject.paying(reserves.model.payments(parameters=False))
    if not isinstance(reserves, ReserveDistribution) or reserves.record.source is None:
        return None
    source, rerun = reserves.record.source, reserves.record.rerun
    dates = Groups(source.layout.payment_times()[0])
    if rerun is not None and not isinstance(rerun, OneYearOnly):
        means = np.hstack(source.batches.map(lambda number: dates.sum(rerun.projected(number))))
    elif (resampled := _claim_draws(reserves, False)) is not None:
        means = resampled
    else:
        return None
    return subject.paying(source.collect(dates.index) - means + means.mean(axis=1, keepdims=True))
