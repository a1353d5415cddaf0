"""A treaty's cash flows at present value, each discounted from its own date."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glmboot.reinsurance.checks import check_timing
from glmboot.reinsurance.terms.treaty import Treaty, cession_of

Discount = Callable[[np.ndarray], np.ndarray]
"""From years to the discount factors of payments after them."""


@dataclass(frozen=True, eq=False)
class Flows:
    """One value for each outcome. The subject and ceded losses are undiscounted; the rest are present values."""

    subject: np.ndarray
    ceded: np.ndarray
    pv_ceded: np.ndarray
    pv_premium: np.ndarray
    pv_commission: np.ndarray

    @property
    def gain(self) -> np.ndarray:
        return self.pv_premium - self.pv_commission - self.pv_ceded


class Valuation:
    """A treaty whose subject losses are paid after these ``years``, at present value."""

    def __init__(self, treaty: Treaty, years: np.ndarray, discount: Discount) -> None:
        self.cession, factors = cession_of(treaty), discount(years)
        # Summing by parts, a present value is the sum of these weights times the amounts paid to date.
        self._weights = factors - np.append(factors[1:], 0.0)
        due, shares = check_timing("premium_timing", treaty.premium_timing)
        self._at_inception = discount(due) @ shares
        self._adjusted, self._settled = self._weights, factors[-1]
        if treaty.adjusted_after is not None:
            self._settled = discount(np.array([treaty.adjusted_after]))[0]
            self._adjusted = np.append(0 * years[1:], self._settled)
        self.dates = np.flatnonzero((self._weights != 0) | (self._adjusted != 0))

    def flows(self, paid_by: Callable[[int], np.ndarray]) -> Flows:
        """``paid_by(k)`` gives each outcome's subject losses paid up to date k, which erode the aggregate terms."""
        cession, subject = self.cession, paid_by(len(self._weights) - 1)
        premium, commission = cession.premium, cession.provisional_commission
        pv_ceded, pv_premium, pv_commission = (
            np.full(subject.shape, amount * self._at_inception) for amount in (0.0, premium, commission)
        )
        for date in self.dates.tolist():
            ceded = cession.ceded(paid := paid_by(date))
            pv_ceded += self._weights[date] * ceded
            if cession.reinstated:
                pv_premium += self._weights[date] * cession.reinstatement_premium(paid)
            if cession.swing or cession.scale:
                pv_premium += self._adjusted[date] * (cession.final_premium(ceded) - premium)
                pv_commission += self._adjusted[date] * (cession.final_commission(ceded) - commission)
        pv_commission += self._settled * cession.profit_commission(subject)
        return Flows(subject, cession.ceded(subject), pv_ceded, pv_premium, pv_commission)
