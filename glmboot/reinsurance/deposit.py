"""Deposit accounting by the interest method, for a contract that does not transfer risk."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd

from glmboot._core.notes import issue
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.reinsurance.checks import check_timing
from glmboot.reinsurance.measures import Outcomes
from glmboot.reinsurance.subject import Subject
from glmboot.reinsurance.terms.treaty import Treaty

# The values of log(1 + yield) between which a root is looked for: from a loss of 99.9% a year to a gain of 1,000 times.
_FORCES = np.sinh(np.linspace(-2.63, 2.63, 2001))


def _expected_flows(subject: Subject, treaty: Treaty) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dates, and at each the expected premium less commission, and the expected recoveries."""
    due, _ = check_timing("premium_timing", treaty.premium_timing)
    dates = np.unique([0.0, *due, *subject.years, treaty.adjusted_after or 0.0])
    # A discount factor of 1 at one date and 0 at the others turns a present value into that date's cash flow.
    each = (Outcomes(subject, treaty, partial(_only_at, date)) for date in dates)
    premium, commission, recoveries = np.transpose(
        [[flows.mean(name) for name in ("pv_premium", "pv_commission", "pv_ceded")] for flows in each]
    )
    return dates, premium - commission, recoveries


def _only_at(date: float, years: np.ndarray) -> np.ndarray:
    return np.where(years == date, 1.0, 0.0)


def _effective_yield(dates: np.ndarray, flows: np.ndarray) -> float:
    """The yearly rate at which the flows are worth nothing. Of several, it is the one nearest zero."""
    from scipy import optimize

    def value(force: float) -> float:
        exponents = -force * dates
        return float(flows @ np.exp(exponents - exponents[flows != 0].max(initial=0.0)).clip(max=1))

    signs = np.sign(list(map(value, _FORCES)))
    if not len(crossings := np.flatnonzero(signs[:-1] != signs[1:])):
        raise InputError(
            "No yield equates the deposit with the expected recoveries.",
            remedy="Give risk_transfer the timing of losses that are paid after the premium, and a fee below it.",
        )
    nearest = crossings[np.abs(_FORCES[crossings]).argmin()]
    return math.expm1(optimize.brentq(value, _FORCES[nearest], _FORCES[nearest + 1], xtol=1e-15))


def deposit_schedule(subject: Subject, treaty: Treaty, fee: float) -> AnnotatedFrame:
    """Year k runs from k - 1 to k, and holds what falls due at its end. What is due at inception opens the first."""
    dates, paid_in, recoveries = _expected_flows(subject, treaty)
    if not np.isfinite(recoveries).all():
        raise InputError("The expected recoveries are infinite.", remedy="Give the treaty's limit.")
    due, shares = check_timing("premium_timing", treaty.premium_timing)
    np.subtract.at(paid_in, dates.searchsorted(due), fee * shares)
    flows = np.where(np.abs(paid_in - recoveries) > 1e-12 * treaty.ceded_premium, paid_in - recoveries, 0.0)
    rate = _effective_yield(dates, flows)
    ends, year = np.arange(math.ceil(dates[flows != 0].max()) + 1), np.ceil(dates).astype(int)
    # Each balance is the value of what is still to come, so that the last is exactly 0.
    balances = np.array([0.0 - flows[dates > end] @ (1 + rate) ** (end - dates[dates > end]) for end in ends])
    paid, received = (np.bincount(year, amounts, len(ends))[ends[1:]] for amounts in (paid_in, recoveries))
    table = pd.DataFrame(
        {
            "opening": balances[:-1],
            "paid_in": paid,
            "interest": np.diff(balances) - paid + received,
            "recoveries": received,
            "closing": balances[1:],
            "effective_yield": rate,
        },
        pd.Index(ends[1:], name="year"),
    )
    notes: list[GlmbootWarning] = []
    if rate < -1e-9:
        cause = f"The expected recoveries are less than the deposit, so its yield is {rate:.2%}."
        notes.append(AssumptionWarning(cause, remedy="Give as fee= what the reinsurer keeps whatever the losses."))
    remark = f"The deposit is the premium less commission and a fee of {fee:,.10g}. It yields {rate:.3%} a year."
    return AnnotatedFrame.of(table, "Deposit accounting by the interest method", [remark], issue(notes))
