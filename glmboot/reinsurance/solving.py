"""Searching for the value of one term at which a treaty passes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glmboot._core.checks import check_choice
from glmboot.errors import InputError
from glmboot.reinsurance.checks import LARGEST_LOSS_RATIO
from glmboot.reinsurance.terms.clauses import SlidingScale
from glmboot.reinsurance.terms.treaty import AMOUNT_TERMS, Treaty, cession_of

# A scale's end points, as (which point, 0 for its loss ratio or 1 for its rate).
_SCALE_ENDS = {"start": (0, 0), "maximum": (0, 1), "end": (-1, 0), "minimum": (-1, 1)}
_AMOUNTS = ("premium", *AMOUNT_TERMS, "swing.minimum", "swing.maximum", "swing.margin")
_FRACTIONS = ("share", "commission", "corridor.retained", "profit_commission.rate", "profit_commission.expense_margin")
_RATIOS = ("loss_ratio_cap", "stop_loss.attachment", "stop_loss.exhaustion", "corridor.start", "corridor.end")
_OF_A_SCALE = tuple(f"commission.{part}" for part in ("provisional", *_SCALE_ENDS))
TERMS = (*_AMOUNTS, *_FRACTIONS, *_RATIOS, "swing.loading", *_OF_A_SCALE, "reinstatements")


def _current_value(treaty: Treaty, term: str) -> float:
    """What the term is now."""
    prices = () if treaty.reinstatements is None else treaty.reinstatements
    each = {f"reinstatements[{number}]": price for number, price in enumerate(prices)}
    name, _, part = check_choice("term", term, (*TERMS, *each)).partition(".")
    if each and name.startswith("reinstatements"):
        return float(each[term] if term in each else np.mean(prices))
    value = treaty.ceded_premium if name == "premium" else getattr(treaty, name)
    if name == "commission" and isinstance(value, SlidingScale) != bool(part):
        remedy = "Solve for 'commission'." if part else f"Solve for one of {', '.join(_OF_A_SCALE)}."
        raise InputError(f"The treaty has no {'sliding' if part else 'flat'} commission.", remedy=remedy)
    if value is None or name == "reinstatements":
        raise InputError(f"The treaty has no {name} to solve for.", remedy="Choose another term.", argument="term")
    if isinstance(value, SlidingScale) and part in _SCALE_ENDS:
        return float(np.array(value.points)[_SCALE_ENDS[part]])
    return float(getattr(value, part) if part else value)


def with_term(treaty: Treaty, term: str, value: float) -> Treaty:
    name, _, part = term.partition(".")
    if name.startswith("reinstatements"):
        prices = enumerate(np.ravel(treaty.reinstatements or []))
        moved = [value if term in ("reinstatements", f"reinstatements[{at}]") else price for at, price in prices]
        return treaty.replace(reinstatements=moved)
    if name == "commission" and part in _SCALE_ENDS and isinstance(scale := treaty.commission, SlidingScale):
        points = np.array(scale.points)
        points[_SCALE_ENDS[part]] = value
        if (np.diff(points[:, 0]) <= 0).any():
            raise InputError(f"{term}={value:g} passes the scale's next point.", remedy="Move that point first.")
        return treaty.replace(commission=replace(scale, points=points.tolist()))
    return treaty.replace(**{name: replace(getattr(treaty, name), **{part: value}) if part else value})


def _candidates(treaty: Treaty, term: str, now: float) -> np.ndarray:
    """Values to try: closely spaced near the present one, out to the ends of the term's range."""
    cession = cession_of(treaty)
    if term in _OF_A_SCALE and cession.scale:
        points = np.ravel(list(cession.scale.points))
        return np.concatenate([np.arange(0, 2, 0.025), np.arange(2, 11), points, points - 1e-9, points + 1e-9])
    if term in _FRACTIONS:
        return np.concatenate([np.linspace(0, 1, 21), [1e-6, 1 - 1e-9]])
    if term not in _AMOUNTS:
        ends = [value for clause in (treaty.corridor, treaty.stop_loss) if clause for value in vars(clause).values()]
        values = np.concatenate([np.arange(0, 2, 0.05), np.linspace(2, LARGEST_LOSS_RATIO, 9), ends])
        return values[np.isfinite(values)]
    scale = now if 0 < now < math.inf else treaty.ceded_premium
    powers = np.concatenate([np.arange(-8, 9) / 4, np.arange(-12, 13), [16, 20]])
    ends = [treaty.ceded_premium, *((cession.swing.minimum, cession.swing.maximum) if cession.swing else ())]
    return np.concatenate([[0.0], ends, scale * 2.0**powers])


def nearest_passing(treaty: Treaty, term: str, margin: Callable[[Treaty], float], test: str) -> float:
    """The value nearest the present one at which ``margin``, the result over its threshold, reaches 1."""
    term = "profit_commission.rate" if term == "profit_commission" else term
    now = _current_value(treaty, term)
    # Unequal prices of reinstatement are not the treaty with their mean for all.
    tried = {now: margin(with_term(treaty, term, now))}

    def passes(value: float) -> bool:
        if value not in tried:
            try:
                changed = with_term(treaty, term, value)
            except InputError:
                return False
            tried[value] = margin(changed)
        return tried[value] >= 1

    if passes(now):
        return now
    candidates, found = np.unique(_candidates(treaty, term, now)), []
    for side in (candidates[candidates < now][::-1], candidates[candidates > now]):
        failing = now
        for passing in side.tolist():
            if passes(passing):
                while abs(passing - failing) > 1e-10 * max(abs(passing), 1e-6) and math.isfinite(failing):
                    middle = (passing + failing) / 2
                    passing, failing = (middle, failing) if passes(middle) else (passing, middle)
                found.append(passing)
                break
            failing = passing
    if not found:
        best = max(tried, key=tried.__getitem__)
        raise InputError(
            f"No value of {term} from {min(tried):,.6g} to {max(tried):,.6g} passes test={test!r}. The nearest is "
            f"{best:,.6g}, which reaches {tried[best]:.1%} of the threshold.",
            remedy="Change another term.",
        )
    return min(found, key=lambda value: abs(value - now))
