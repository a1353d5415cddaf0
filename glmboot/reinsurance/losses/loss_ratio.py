"""Subject losses as a premium times a random loss ratio."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from glmboot._core.checks import check_number
from glmboot._core.types import Numbers
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import InputError
from glmboot.reinsurance.checks import check_ratio, check_shares, finite_values
from glmboot.reinsurance.losses.families import (
    Distribution,
    check_distribution,
    describe_distribution,
    is_distribution,
    lognormal,
)
from glmboot.reinsurance.losses.laws import Atoms, Continuous, law_of

_LARGEST_TYPICAL = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class LossRatio(Displayed):
    """Subject losses that are the subject premium times a loss ratio. Tests on them are exact.

    Parameters
    ----------
    ratio : float, frozen SciPy distribution, or list
        The mean of a lognormal loss ratio, its distribution, or its scenarios. 0.75 is 75%.
    subject_premium : float
        The cedent's premium for the business covered, before any cession.
    cv : float, optional
        The lognormal's coefficient of variation.
    probabilities : list, optional
        Of the scenarios.

    Examples
    --------
    >>> LossRatio(0.75, cv=0.3, subject_premium=200).mean
    150.0
    >>> LossRatio([0.5, 1.5], probabilities=[0.75, 0.25], subject_premium=200).mean
    150.0
    """

    ratio: float | Distribution | Numbers
    _: KW_ONLY
    subject_premium: float
    cv: float | None = None
    probabilities: Numbers | None = None

    def __post_init__(self) -> None:
        check_number("subject_premium", self.subject_premium, 0, ends="(]")
        given = is_distribution(self.ratio)
        scenarios = not given and not np.isscalar(self.ratio)
        if (self.probabilities is not None) != scenarios or (self.cv is None) != (given or scenarios):
            raise InputError(
                "The loss ratio is not stated in one way.",
                remedy="Give the loss ratio as a mean with cv, as scenarios with probabilities, or as a frozen "
                "distribution alone. Simulated loss ratios go to risk_transfer as amounts: draws * subject premium.",
            )
        if given:
            object.__setattr__(self, "ratio", frozen := check_distribution("ratio", self.ratio))
            check_ratio("the median loss ratio", float(frozen.median()), _LARGEST_TYPICAL)
        elif scenarios:
            ratios, chances = finite_values("ratio", self.ratio), finite_values("probabilities", self.probabilities)
            if len(chances) != len(ratios) or (chances < 0).any():
                raise InputError(
                    "probabilities is not valid.",
                    remedy=f"Give {len(ratios)} probabilities, one for each scenario, and none of them negative.",
                )
            check_ratio("the mean loss ratio", float(ratios @ check_shares("probabilities", chances)), _LARGEST_TYPICAL)
            object.__setattr__(self, "ratio", tuple(ratios.tolist()))
            object.__setattr__(self, "probabilities", tuple((chances / chances.sum()).tolist()))
        else:
            check_ratio("ratio", self.ratio, _LARGEST_TYPICAL, ends="(]")
            check_ratio("cv", self.cv, _LARGEST_TYPICAL, ends="(]")

    @property
    def mean(self) -> float:
        """The expected subject loss, an amount."""
        if is_distribution(self.ratio):
            return float(self.subject_premium * self.ratio.mean())
        return float(self.subject_premium * np.average(np.ravel(np.array(self.ratio)), weights=self.probabilities))

    def _summary(self) -> Summary:
        facts = {"loss ratio": describe_ratio(self), "subject premium": self.subject_premium, "mean loss": self.mean}
        return Summary("Subject losses from a loss ratio", facts)


def law_of_ratio(losses: LossRatio) -> Atoms | Continuous:
    if losses.probabilities is not None:
        return Atoms(losses.subject_premium * np.array(losses.ratio), np.array(losses.probabilities))
    ratio = losses.ratio if losses.cv is None else lognormal(cast(float, losses.ratio), losses.cv)
    return law_of(ratio, losses.subject_premium)


def describe_ratio(losses: LossRatio) -> str:
    if losses.cv is not None:
        return f"lognormal({losses.ratio:.4g}, cv={losses.cv:.4g})"
    return (
        describe_distribution(losses.ratio)
        if losses.probabilities is None
        else f"{len(losses.probabilities)} scenarios"
    )
