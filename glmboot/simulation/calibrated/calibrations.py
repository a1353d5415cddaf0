"""The settings under which the ranges held real outcomes, and the draws that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from glmboot._core.types import Seed
from glmboot.correlation import Calendar
from glmboot.estimators import ChainLadder, Tail
from glmboot.estimators.credibility import Credibility
from glmboot.models import Fit
from glmboot.results import ReserveDistribution
from glmboot.simulation.bootstrapping import bootstrap
from glmboot.simulation.incurred import Pair
from glmboot.simulation.plan import make_plan
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import origin_step

MOST_SYSTEMIC_SD = 0.5
_YEARLY_DECAY = 0.5
_VARIANCE_SD = 1.0


class Run(NamedTuple):
    n_sims: int
    seed: np.random.SeedSequence
    workers: int | None


def variance_factors(rng: np.random.Generator, n: int) -> np.ndarray:
    """n lognormal factors with mean 1. How uncertain a reserve is, is itself uncertain, which gives it heavy tails."""
    return rng.lognormal(-(_VARIANCE_SD**2) / 2, _VARIANCE_SD, n)


@dataclass(frozen=True)
class Calibration:
    """The settings of a range without a benchmark. Each governs spread or credibility, and none a shift.

    Attributes
    ----------
    rho : float
        The correlation of two yearly cells of one calendar year.
    systemic_sd, drift, settlement_sd : float
        As in ``Credibility``.
    volume_drift : float
        The typical yearly change in premium, which adds to the drift of a triangle without exposure. It is measured
        on the premiums, and not tuned on outcomes.
    conditional : bool
        Whether the future is drawn given the past.
    incurred_scale : float
        What the incurred side's sd is multiplied by when the two sides are weighted. The ODP variance overstates it.
    stretch : float or None
        What the weighted draws' distances from the forecast are multiplied by, with ``variance_factors``. With None
        they stay as they are, and the weights come from the draws and not from the fits.
    disagreement : float
        The part of the gap between the paid and the incurred forecast that joins ``systemic_sd``, in quadrature.
    """

    rho: float
    systemic_sd: float
    drift: float | None
    settlement_sd: float
    volume_drift: float = 0.17
    conditional: bool = False
    incurred_scale: float = 1.0
    stretch: float | None = None
    disagreement: float = 0.0

    def correlation(self, triangle: Triangle) -> Calendar:
        """Finer cells are each less correlated, so that the range does not grow when the same data is cut finer."""
        per_year = triangle.periods_per_year or 1
        periods_to_an_origin = origin_step(triangle)
        cells_to_a_yearly_one = per_year * max(per_year / periods_to_an_origin, 1)
        if triangle.periods_per_year is None:
            per_year = cells_to_a_yearly_one = periods_to_an_origin
        return Calendar(self.rho / cells_to_a_yearly_one, _YEARLY_DECAY ** (1 / per_year))

    def estimator(self, triangle: Triangle, tail: float | Tail | None = None) -> Credibility:
        drift = self.drift
        if drift is not None and triangle.exposure is None:
            drift = round(math.hypot(drift, self.volume_drift), 3)
        return Credibility(drift, self.settlement_sd, self.systemic_sd, ChainLadder(tail=tail))

    def bootstrap(self, fit: Fit, n_sims: int, rng: Seed, **options: Any) -> ReserveDistribution:
        """The draws under these settings, with no check of whether they can be believed."""
        chosen: dict[str, Any] = {
            "method": "parametric",
            "uncertainty": "phi",
            "correlation": self.correlation(fit.triangle),
        }
        return bootstrap(fit, n_sims, rng=rng, **{**chosen, "estimator": self.estimator(fit.triangle), **options})

    def pair(self, fits: tuple[Fit, Fit], run: Run, tail: Tail | None) -> Pair:
        """The paid and the incurred fit drawn together. The systemic factor is left until they are weighted."""
        plain, correlation = replace(self, systemic_sd=0.0), self.correlation(fits[0].triangle)
        paid, incurred = (
            make_plan(
                fit,
                "parametric",
                correlation=correlation,
                estimator=plain.estimator(fit.triangle, own_tail),
                uncertainty="phi",
                conditional=self.conditional,
            )
            for fit, own_tail in zip(fits, (tail, None), strict=True)
        )
        return Pair((replace(paid, pilot=False), replace(incurred, pilot=False)), *run)

    def weights(self, pair: Pair, share: np.ndarray) -> np.ndarray:
        """Each side counts by the inverse of its sd. Inverse variances would favour whichever is low by chance."""
        if self.stretch is None:
            paid, incurred = pair.paid_within().std(axis=1), pair.unpaid(share).std(axis=1)
        else:
            paid, incurred = (fit.prediction_error.to_numpy() for fit in pair.fits)
            incurred = incurred * share[:, 0]
        return np.divide(paid, paid + self.incurred_scale * incurred, out=np.zeros_like(paid), where=paid > 0)[:, None]

    def systemic(self, gap: float) -> float:
        """The systemic sd, where the two forecasts lie this part of the reserve apart."""
        return min(math.hypot(self.systemic_sd, self.disagreement * gap), MOST_SYSTEMIC_SD)


@dataclass(frozen=True)
class Spread:
    """The settings of a range with a benchmark. None of them moves its mean.

    Attributes
    ----------
    noise : float
        What phi is multiplied by: the claims that are still to be paid are lumpier than those that have been.
    systemic_sd : float
        The coefficient of variation that all origins share, for each year that the reserve takes to be paid.
    disagreement : float
        The part of the gap between the paid and the incurred forecast that joins it, in quadrature.
    inexperience : float
        A book whose cells are all without payments or exposure has ``1 + inexperience`` times the variance.
    """

    noise: float
    systemic_sd: float
    disagreement: float
    inexperience: float


PAID_ALONE = Calibration(rho=0.1, systemic_sd=0.2, drift=0.03, settlement_sd=0.03)
_FIRST = replace(PAID_ALONE, rho=0.2, systemic_sd=0.12, conditional=True, incurred_scale=0.7)
WITH_INCURRED = {"2002": replace(_FIRST, systemic_sd=0.14, stretch=1.3, disagreement=0.3), "1997": _FIRST}
BENCHMARK_PAID_ALONE, BENCHMARK_WITH_INCURRED = Spread(4.0, 0.1, 0.0, 9.0), Spread(2.0, 0.08, 0.3, 9.0)
