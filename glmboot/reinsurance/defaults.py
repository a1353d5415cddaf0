"""Warnings for the defaults that can decide a verdict, each with the result under the other reasonable choice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning
from glmboot.reinsurance.losses.simulated_year import SimulatedYear
from glmboot.reinsurance.measures import Measures, TreatyCase
from glmboot.reinsurance.stresses import with_process
from glmboot.reinsurance.terms.treaty import cession_of
from glmboot.results import ReserveDistribution

_USUAL_RATE = 0.04


def notes_on_defaults(case: TreatyCase, now: Measures, *, rate_given: bool, timing_given: bool) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    subject, treaty = case.subject, case.treaty

    def compare(argument: str, default: str, choice: str, other: TreatyCase, remedy: str, always: bool = False) -> bool:
        then = other.measures()
        flipped = [test for test in ("erd", "ten_ten") if case.passes(now, test) != case.passes(then, test)]
        if flipped or always:
            verdict = "This decides the verdict. " if flipped else ""
            first, second = (_figures(case, each, "ten_ten" in flipped) for each in (now, then))
            cause = f"{verdict}{default}: {first}. With {choice}: {second}."
            notes.append(AssumptionWarning(cause, remedy=remedy, argument=argument))
        return bool(flipped)

    if not rate_given and subject.years.any():
        default, remedy = "No rate is given, so the timing is ignored", "Give rate=, or rate=0 for no discounting."
        compare("rate", default, f"rate={_USUAL_RATE}", replace(case, rate=_USUAL_RATE), remedy, timing_given)
    if isinstance(subject.source, ReserveDistribution) and subject.source.basis.error == "estimation":
        default = "The draws hold estimation error only, and not the variation of the future payments"
        remedy = "Test draws of the total uncertainty, as from bootstrap_claims(process=True)."
        if total := with_process(subject):
            compare("losses", default, "process=True", replace(case, subject=total), remedy, True)
        else:
            notes.append(AssumptionWarning(f"{default}: {_figures(case, now)}.", remedy=remedy, argument="losses"))
    if treaty.adjusted_after is None and (cession := cession_of(treaty)).adjusts and case.discounts:
        default = "The treaty is adjusted on the losses as they are paid"
        if not (cession.swing or cession.scale):
            default = "The profit commission is paid with the last loss"
        for years in dict.fromkeys([1.0, max(float(subject.years[-1]), 1.0)]):
            dated, remedy = treaty.replace(adjusted_after=years), "Give adjusted_after if the contract has one date."
            if compare("adjusted_after", default, f"adjusted_after={years:g}", replace(case, treaty=dated), remedy):
                break
    if isinstance(subject.source, SimulatedYear):
        for names, choice, other in _with_levels_given(case, subject.source):
            default = f"The year's range includes not knowing its {names}"
            if compare("losses", default, choice, other, f"Give bootstrap_year the {names} if you know more."):
                break
    return notes


def _figures(case: TreatyCase, measures: Measures, ten_ten: bool = False) -> str:
    words = {test: "passes" if case.passes(measures, test) else "fails" for test in ("erd", "ten_ten")}
    erd = f"the ERD is {measures.erd:.2%} and {words['erd']}"
    chance = f"the 10-10 probability is {measures.ten_ten_probability:.2%} and {words['ten_ten']}"
    return f"{erd}, and {chance}" if ten_ten else erd


def _with_levels_given(case: TreatyCase, year: SimulatedYear) -> Iterator[tuple[str, str, TreatyCase]]:
    """The year with what was estimated taken as known: at its estimate, and then with the least likely variation."""
    assumed, levels = year.model.assumed, year.model.levels
    slope = levels.slope[0] if assumed.slope[1] == math.inf else None
    variations = [levels.variation_at(level) for level in (0.5, 0.05)] if assumed.variation is None else [None]
    for variation in variations:
        given = {"trend": None if slope is None else math.expm1(slope), "variation": variation}
        if named := {name: f"{name}={value:.3f}" for name, value in given.items() if value is not None}:
            try:
                payments = year.model.given(slope, variation).payments()
            except FitError:
                # No line fits under this choice, so it is not one that a user could make.
                continue
            yield (
                " and ".join(named),
                " and ".join(named.values()),
                replace(case, subject=case.subject.paying(payments)),
            )
