"""The risk-transfer test and its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from glmboot._core import __version__
from glmboot._core.checks import check_choice, check_number
from glmboot._core.notes import issue
from glmboot._core.types import FilePath, Seed
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError, InstabilityWarning
from glmboot.reinsurance.checks import Timing, check_ratio
from glmboot.reinsurance.defaults import notes_on_defaults
from glmboot.reinsurance.deposit import deposit_schedule
from glmboot.reinsurance.measures import Measures, Outcomes, TreatyCase
from glmboot.reinsurance.plots import plot_result
from glmboot.reinsurance.sensitivity import Sensitivity, sensitivity_of
from glmboot.reinsurance.solving import nearest_passing
from glmboot.reinsurance.subject import Losses, Subject, as_subject, frozen_rate
from glmboot.reinsurance.terms.treaty import (
    OCCURRENCE_TERMS,
    Treaty,
    cession_of,
    describe_terms,
    refuse_occurrence_terms,
)
from glmboot.results.adjustments import Rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
_DEFINITIONS = (
    "The gain is the reinsurer's: premium less commission and ceded loss, at present value (pv). The expected "
    "reinsurer deficit (ERD) is the mean of its negative part over the expected present-value premium.",
)


class _Unset(float):
    """The default rate of 0, which can be told from a 0 that is given."""


_NO_RATE = _Unset()


@dataclass(frozen=True, eq=False, repr=False)
class RiskTransfer(Measures, Displayed, Exported):
    """The reinsurer's present-value gain G, against its expected present-value premium P. Made by ``risk_transfer``.

    Ratios and probabilities are fractions: 0.01 is 1%.

    Attributes
    ----------
    erd : float
        The expected reinsurer deficit, ``E[max(-G, 0)] / P``.
    deficit_frequency, deficit_severity : float
        ``Pr(G < 0)``, and the mean deficit over P when there is one. Their product is the ERD.
    ten_ten_probability : float
        ``Pr(G <= -0.1 P)``, or at the size of deficit that was asked for.
    erd_error, ten_ten_error : float
        Monte Carlo standard errors, which are 0 when the result is exact.
    expected_premium : float
        P, before commission.
    """

    treaty: Treaty
    erd_threshold: float
    ten_ten: tuple[float, float]
    _case: TreatyCase
    warnings: tuple[GlmbootWarning, ...] = ()

    @cached_property
    def _outcomes(self) -> Outcomes:
        return self._case.outcomes()

    @property
    def exact(self) -> bool:
        """Whether the figures come from a distribution or scenarios, and not from draws."""
        return not isinstance(self._case.subject.losses, np.ndarray)

    @property
    def passes_erd(self) -> bool:
        """Whether the ERD reaches its threshold."""
        return self._case.passes(self, "erd")

    @property
    def passes_ten_ten(self) -> bool:
        """Whether the chance of the deficit reaches its threshold."""
        return self._case.passes(self, "ten_ten")

    def table(self, percentiles: Sequence[float] = PERCENTILES) -> AnnotatedFrame:
        """The outcome at each percentile, from the reinsurer's best to its worst, and the mean of each column.

        Parameters
        ----------
        percentiles : list
            As fractions.
        """
        levels = [check_ratio("percentiles", each, 1, ends="()") for each in np.ravel(percentiles).tolist()]
        flows = self._outcomes.at(np.array(levels))
        columns = {name: np.append(getattr(flows, name), self._outcomes.mean(name)) for name in (*vars(flows), "gain")}
        labels = pd.Index([*(f"{100 * level:g}%" for level in levels), "mean"], name="percentile")
        return AnnotatedFrame(columns | {"gain_to_premium": columns["gain"] / self.expected_premium}, labels)

    def to_frame(self) -> pd.DataFrame:
        """The same as ``table()``."""
        return self.table().to_frame()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The gain by percentile, with the ERD as an area and the point that the 10-10 rule asks it to reach.

        When the chance of a deficit is under 2%, only the worst percentiles are shown.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        shown = 10 * self.deficit_frequency if 1e-9 < self.deficit_frequency < 0.02 else 1.0
        levels = 1 - shown * np.arange(999, 0, -1) / 1000
        return plot_result(levels, self._outcomes.at(levels).gain / self.expected_premium, self.erd, self.ten_ten, ax)

    def solve(self, term: str, *, test: Literal["erd", "ten_ten", "both"] = "erd") -> float:
        """The value of one term, nearest its present one, at which the treaty passes. The other terms are held.

        Parameters
        ----------
        term : str
            An argument of ``Treaty`` such as "premium" or "aggregate_limit", or a part such as "swing.maximum"
            or "profit_commission.rate". "reinstatements" is one price for all, and "reinstatements[0]" the first.
            A sliding scale has "commission.provisional", the rates "commission.maximum" and "commission.minimum",
            and the loss ratios "commission.start" and "commission.end" at which it reaches them.
        test : {"erd", "ten_ten", "both"}
            What the treaty has to pass.

        Raises
        ------
        InputError
            When no value passes. It names the one that comes nearest.
        """
        check_choice("test", test, ("erd", "ten_ten", "both"))
        subject, each_claim = self._case.subject, term in OCCURRENCE_TERMS
        refuse_occurrence_terms(each_claim and subject.claims is None)
        claims = subject.claims.kept() if each_claim and subject.claims else None

        def margin(treaty: Treaty) -> float:
            losses = subject if claims is None else subject.under(treaty, claims)
            return self._case.margin(replace(self._case, subject=losses, treaty=treaty).measures(), test)

        return nearest_passing(self.treaty, term, margin, test)

    def sensitivity(
        self,
        *,
        mean: Sequence[float] = (0.9, 0.95, 1.05, 1.1),
        spread: Sequence[float] = (0.5, 0.75, 1.25, 1.5),
        rate: Sequence[float] = (-0.02, -0.01, 0.01, 0.02),
        timing: Sequence[float] = (0.5, 0.75, 1.25, 1.5),
        parameter_cv: float = 0.1,
    ) -> Sensitivity:
        """The ERD and both verdicts as each assumption moves, its break-evens, and the effect of parameter uncertainty.

        Parameters
        ----------
        mean : list
            Multiples of every loss. Under per-occurrence terms they act on each claim, as does the spread.
        spread : list
            Multiples of the sd at the same mean, made by raising the losses to a power.
        rate : list
            Shifts of the discount rate, or of the whole curve.
        timing : list
            Multiples of the years to each loss payment.
        parameter_cv : float
            For losses that hold no estimation error that can be taken out: the CV of a lognormal factor on their
            mean, which stands for it.

        Examples
        --------
        >>> import glmboot as gb
        >>> test = gb.risk_transfer(gb.LossRatio(0.75, cv=0.3, subject_premium=100), gb.Treaty(100))
        >>> round(float(test.sensitivity().break_even.loc["mean", "erd"]), 2)
        0.9
        """
        steps = {}
        for name, given in {"mean": mean, "spread": spread, "rate": rate, "timing": timing}.items():
            low, high = (-0.2, 0.2) if name == "rate" else (0.1, 8)
            steps[name] = [check_number(name, each, low, high) for each in np.ravel(given).tolist()]
        tables = sensitivity_of(self._case, steps, check_ratio("parameter_cv", parameter_cv, 1))
        source = self._case.subject.source
        assumed = self._assumptions() | self._timing() | (source.settings if source else {}) | {"glmboot": __version__}
        sections = {
            "Terms": Summary("", describe_terms(self.treaty)),
            "Assumptions": Summary("", assumed),
            "Result": Summary("", self._verdicts(), {"": self.table()}, _DEFINITIONS),
        }
        return Sensitivity(*tables, self.warnings, sections)

    def deposit_schedule(self, *, fee: float = 0.0) -> AnnotatedFrame:
        """The cedent's deposit year by year, by the interest method, for a contract that does not transfer risk.

        The deposit earns the ``effective_yield`` that equates it with the expected recoveries. ``paid_in`` is what
        the cedent pays after inception, less the commission that it gets back. The test's own rate plays no part.

        Parameters
        ----------
        fee : float
            The amount of the premium that the reinsurer keeps whatever the losses, which is no part of the deposit.

        Examples
        --------
        >>> import glmboot as gb
        >>> timing = {1: 55 / 115.5, 2: 60.5 / 115.5}
        >>> test = gb.risk_transfer([115.5, 115.5], gb.Treaty(premium=100), rate=0.1, timing=timing)
        >>> test.deposit_schedule()[["interest", "closing"]].round(6).to_numpy().tolist()
        [[10.0, 55.0], [5.5, 0.0]]
        """
        fee = check_number("fee", fee, 0, self.treaty.ceded_premium, ends="[)")
        return deposit_schedule(self._case.subject, self.treaty, fee)

    def to_html(self, path: FilePath | None = None, *, title: str = "Risk transfer test") -> str:
        """A page for the audit file: the terms, assumptions, result, warnings and the default ``sensitivity()``.

        Parameters
        ----------
        path : str or Path, optional
            A file to write the text to as well.
        title : str
            The heading, such as the contract's name.
        """
        return self.sensitivity().to_html(path, title=title)

    def _assumptions(self) -> dict[str, object]:
        rate = self._case.rate
        if isinstance(rate, (dict, tuple)):
            spots = rate.items() if isinstance(rate, dict) else enumerate(rate, start=1)
            shown = ", ".join(f"{spot:.2%} at year {years:g}" for years, spot in spots)
        else:
            shown = f"{rate:.2%}"
        return {"subject losses": self._case.subject.description, "discount rate": shown}

    def _timing(self) -> dict[str, object]:
        subject, paid = self._case.subject, self._case.subject.paid_share
        own = isinstance(subject.losses, np.ndarray) and subject.losses.ndim == 2
        if isinstance(subject.losses, np.ndarray) and own:
            paid = subject.losses.mean(axis=1) / (subject.losses[-1].mean() or 1)
        shares = zip(np.diff(paid, prepend=0), subject.years, strict=True)
        name = "losses paid, on average" if own else "losses paid"
        return {name: ", ".join(f"{part:.1%} at year {at:.4g}" for part, at in shares)}

    def _summary(self) -> Summary:
        facts = self._verdicts() | self._assumptions() | describe_terms(self.treaty)
        return Summary("Risk transfer", facts, {"": self.table()}, warnings=self.warnings)

    def _verdicts(self) -> dict[str, object]:
        def verdict(value: float, error: float, passes: bool, threshold: float) -> str:
            noise = "exact" if self.exact else f"Monte Carlo error {error:.3%}"
            return f"{value:.3%} ({noise}): {'passes' if passes else 'fails'} at {100 * threshold:g}%"

        chance, size = self.ten_ten
        return {
            "ERD": verdict(self.erd, self.erd_error, self.passes_erd, self.erd_threshold),
            f"chance of a {100 * size:g}% deficit": verdict(
                self.ten_ten_probability, self.ten_ten_error, self.passes_ten_ten, chance
            ),
            "any deficit": f"frequency {self.deficit_frequency:.2%}, severity {self.deficit_severity:.2%} of premium",
        }


def risk_transfer(
    losses: Losses,
    treaty: Treaty,
    *,
    rate: Rate = _NO_RATE,
    timing: Timing | None = None,
    erd_threshold: float = 0.01,
    ten_ten: tuple[float, float] = (0.1, 0.1),
    n_sims: int | None = None,
    rng: Seed = None,
) -> RiskTransfer:
    """Test a treaty by its expected reinsurer deficit, ``E[max(-G, 0)] / P``, and by the 10-10 rule.

    G is the reinsurer's present-value gain: premium less commission and losses. P is the expected present-value
    premium. The result is exact for a distribution or scenarios, and has a Monte Carlo error for draws.
    Where a default decides a verdict, an ``AssumptionWarning`` gives the result under the other choice too.

    Parameters
    ----------
    losses : array, frozen SciPy distribution, SimulatedYear, ReserveDistribution, LossRatio or FrequencySeverity
        The subject losses before the treaty, in money and undiscounted.
    treaty : Treaty
        The contract's terms.
    rate : float, list or dict
        A yearly discount rate, or spot rates as for ``ReserveDistribution.discounted``.
    timing : float, list or dict, optional
        When the subject losses are paid: all after so many years, shares for the middle of each year, or
        ``{years: share}``. A simulated year and a bootstrapped reserve have their own, which this replaces.
    erd_threshold : float
        The least ERD that passes.
    ten_ten : (probability, deficit)
        The rule is met when a deficit of at least this ratio to P has at least this probability.
    n_sims, rng
        For a ``FrequencySeverity`` only: the years to simulate, by default 100,000, and the seed.

    Returns
    -------
    RiskTransfer
        The figures and verdicts, with ``table``, ``plot``, ``solve``, ``sensitivity`` and ``to_html``.

    References
    ----------
    The ERD is that of Ruhm and Brehm (2007). Its use with simulated losses follows Forray (2009).

    Examples
    --------
    >>> import glmboot as gb
    >>> losses = gb.LossRatio(0.75, cv=0.3, subject_premium=50e6)
    >>> test = gb.risk_transfer(losses, gb.Treaty(premium=25e6, aggregate_deductible=20e6, aggregate_limit=40e6))
    >>> round(test.erd, 5), test.passes_ten_ten
    (0.06534, True)
    """
    if not isinstance(treaty, Treaty):
        raise InputError(
            f"Expected a Treaty, not a {type(treaty).__name__}.", remedy="Write risk_transfer(losses, Treaty(...))."
        )
    if not isinstance(ten_ten, (tuple, list)) or len(ten_ten) != 2:
        raise InputError(
            f"ten_ten={ten_ten!r} is not valid.", remedy="Give (probability, deficit), such as (0.1, 0.1)."
        )
    rule = check_ratio("ten_ten[0]", ten_ten[0], 1, ends="()"), check_ratio("ten_ten[1]", ten_ten[1], ends="()")
    erd_threshold, rate_given = check_ratio("erd_threshold", erd_threshold, 1, ends="()"), rate is not _NO_RATE
    rate = frozen_rate(rate) if rate_given else 0.0
    subject = as_subject(losses, treaty, rate, timing, n_sims, rng)
    case = TreatyCase(subject, treaty, rate, erd_threshold, rule)
    outcomes = case.outcomes()
    whole = getattr(losses, "subject_premium", None) or treaty.subject_premium or getattr(losses, "exposure", 0.0)
    notes = _notes_on_units(subject, treaty, outcomes, whole)
    figures = vars(outcomes.measures(rule[1]))
    result = RiskTransfer(**figures, treaty=treaty, erd_threshold=erd_threshold, ten_ten=rule, _case=case)
    notes += notes_on_defaults(case, result, rate_given=rate_given, timing_given=timing is not None)
    notes += [*_notes_on_precision(result, outcomes), *subject.notes]
    issue(note for note in notes if note not in getattr(losses, "warnings", ()))
    return replace(result, warnings=tuple(notes))


def _notes_on_units(subject: Subject, treaty: Treaty, outcomes: Outcomes, whole: float) -> list[GlmbootWarning]:
    """The signs of loss ratios given as amounts, of two units of money, and of the two premiums confused."""
    premium, notes = treaty.ceded_premium, []
    highest = outcomes.draws.subject.max() if isinstance(subject.losses, np.ndarray) else subject.losses.highest
    remedy = "Give losses in the premium's unit of money; for loss ratios, use LossRatio(..., subject_premium=...)."
    if 0 < highest < premium / 100:
        raise InputError(f"The losses reach only {highest:,.4g}, against a premium of {premium:,.10g}.", remedy=remedy)
    if (mean := outcomes.mean("subject")) < premium / 20:
        notes.append(f"The mean subject loss is only {mean:,.4g}, against a premium of {premium:,.10g}. {remedy}")
    if 2 * outcomes.mean("pv_premium") < (ceded := outcomes.mean("pv_ceded")) < math.inf:
        notes.append(
            f"The treaty cedes {ceded / premium:,.1f} times its premium on average. Check the units, and that it "
            "has its share or layer: the losses are the subject losses, and with no such term all are ceded."
        )
    partial = treaty.share < 1 or treaty.occurrence_retention or cession_of(treaty).attachment
    if partial and whole and math.isclose(premium, whole):
        notes.append(
            "premium equals the whole subject premium, though only a part of the losses is ceded. Give the amount "
            "that the reinsurer receives."
        )
    return list(map(AssumptionWarning, notes))


def _notes_on_precision(result: RiskTransfer, outcomes: Outcomes) -> list[GlmbootWarning]:
    notes = []
    if result.erd == math.inf:
        notes.append("The losses have no finite mean and the treaty has no limit, so the ERD is infinite.")
    for name, value, error, threshold in (
        ("ERD", result.erd, result.erd_error, result.erd_threshold),
        ("10-10 probability", result.ten_ten_probability, result.ten_ten_error, result.ten_ten[0]),
    ):
        if abs(value - threshold) < 2 * error:
            notes.append(
                f"The {name}, {value:.3%}, is within two Monte Carlo errors of its threshold, so other draws could "
                "change the verdict. Use more draws."
            )
    if not result.exact and (count := round(result.deficit_frequency * len(outcomes.draws.subject))) < 20:
        notes.append(
            f"{count} of the draws have a deficit, too few to measure a remote loss or the Monte Carlo error. "
            "If the treaty can lose money, use more draws or a distribution."
        )
    return list(map(InstabilityWarning, notes))
