"""The measures of risk transfer, exactly from a law or as averages over draws."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from glmboot.reinsurance.cash_flows import Discount, Flows, Valuation
from glmboot.reinsurance.losses.laws import ranked
from glmboot.reinsurance.subject import Subject, is_discounted
from glmboot.reinsurance.terms.piecewise import Piecewise
from glmboot.reinsurance.terms.treaty import Treaty
from glmboot.results.adjustments import Rate, discount_factors

# A result this close to a threshold, as a ratio, is on it: 110% of the premium is a 10% deficit despite rounding.
TIE = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """The figures of one treaty, which ``RiskTransfer`` documents."""

    expected_premium: float
    erd: float
    deficit_frequency: float
    ten_ten_probability: float
    erd_error: float
    ten_ten_error: float

    @property
    def deficit_severity(self) -> float:
        """The mean deficit when there is one, as a part of the premium."""
        return self.deficit_frequency and self.erd / self.deficit_frequency


class Outcomes:
    """What a treaty does with the subject losses."""

    def __init__(self, subject: Subject, treaty: Treaty, discount: Discount) -> None:
        self._subject, self._losses = subject, subject.losses
        self._valuation = Valuation(treaty, subject.years, discount)
        if not isinstance(losses := self._losses, np.ndarray):
            shares = np.append(subject.paid_share[self._valuation.dates], 1.0)
            self._knots = np.unique(self._valuation.cession.bends()[:, None] / shares[np.abs(shares) > 1e-12])
        else:
            self.draws = self._of_totals(losses) if losses.ndim == 1 else self._valuation.flows(losses.__getitem__)
            if subject.ground_up is not None:
                self.draws = replace(self.draws, subject=subject.ground_up)

    def _of_totals(self, totals: np.ndarray) -> Flows:
        return self._valuation.flows(lambda date: self._subject.paid_share[date] * totals)

    def _curve(self, name: str) -> Piecewise:
        return Piecewise(lambda totals: getattr(self._of_totals(totals), name), self._knots)

    def mean(self, name: str) -> float:
        """The expectation of an attribute of ``Flows``."""
        if isinstance(self._losses, np.ndarray):
            return float(getattr(self.draws, name).mean())
        return self._losses.expect(self._curve(name))

    def measures(self, size: float) -> Measures:
        """``size`` is the deficit, as a ratio to the premium, whose chance is wanted."""
        premium = self.mean("pv_premium")
        conditions: list[Callable[[np.ndarray], np.ndarray]] = [
            lambda gain: gain < -TIE * premium,
            lambda gain: gain <= (TIE - size) * premium,
        ]
        if isinstance(self._losses, np.ndarray):
            gains, n = self.draws.gain, len(self.draws.subject)
            deficits = np.maximum(-gains, 0)
            erd, (frequency, chance) = deficits.mean() / premium, (holds(gains).mean() for holds in conditions)
            # The delta method for a ratio of means, as a swing-rated premium is itself simulated.
            error = (deficits - erd * self.draws.pv_premium).std(ddof=1) / premium / math.sqrt(n)
            return Measures(premium, *map(float, (erd, frequency, chance, error, math.sqrt(chance * (1 - chance) / n))))
        gain = self._curve("gain").cut_at([0.0, -size * premium])
        deficit = self._losses.expect(Piecewise(lambda totals: np.maximum(-gain.function(totals), 0), gain.knots))
        frequency, chance = (self._losses.chance(gain, holds) for holds in conditions)
        return Measures(premium, max(deficit, 0.0) / premium, frequency, chance, 0.0, 0.0)

    def at(self, levels: np.ndarray) -> Flows:
        """The outcomes at these probabilities, ranked from the reinsurer's best to its worst."""
        if not isinstance(self._losses, np.ndarray):
            return self._of_totals(self._losses.losses_at(self._curve("gain"), levels))
        n = len(self.draws.subject)
        chosen = ranked(self.draws.gain, self.draws.subject, np.full(n, 1 / n), levels)
        return Flows(*(values[chosen] for values in vars(self.draws).values()))


@dataclass(frozen=True, eq=False)
class TreatyCase:
    """All that a verdict depends on."""

    subject: Subject
    treaty: Treaty
    rate: Rate
    erd_threshold: float
    ten_ten: tuple[float, float]

    @property
    def discounts(self) -> bool:
        return is_discounted(self.rate)

    def outcomes(self) -> Outcomes:
        return Outcomes(self.subject, self.treaty, partial(discount_factors, self.rate))

    def measures(self) -> Measures:
        return self.outcomes().measures(self.ten_ten[1])

    def margin(self, measures: Measures, test: str) -> float:
        """A result over its threshold."""
        erd, chance = (measures.erd + TIE) / self.erd_threshold, (measures.ten_ten_probability + TIE) / self.ten_ten[0]
        return {"erd": erd, "ten_ten": chance, "both": min(erd, chance)}[test]

    def passes(self, measures: Measures, test: str) -> bool:
        return self.margin(measures, test) >= 1
