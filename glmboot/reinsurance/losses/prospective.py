"""The bootstrap of a year that has not been written yet."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from glmboot._core.batches import Batches
from glmboot._core.checks import check_count, check_number
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.notes import distinct, issue
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.types import Seed
from glmboot.correlation import Cells
from glmboot.correlation.lookup import CorrelationLike
from glmboot.correlation.matrices import CellMatrix
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError, InstabilityWarning
from glmboot.estimators import BornhuetterFerguson, ChainLadder
from glmboot.models import Fit
from glmboot.reinsurance.checks import check_ratio
from glmboot.reinsurance.losses.levels import LARGEST_VARIATION, Assumptions, Levels
from glmboot.reinsurance.losses.past import Past
from glmboot.reinsurance.losses.simulated_year import SimulatedYear
from glmboot.reinsurance.losses.year_model import YearModel
from glmboot.results import ReserveDistribution
from glmboot.results.layout import periods_in_a_year
from glmboot.simulation.incurred import Incurred
from glmboot.simulation.noise.distributions import DistributionLike
from glmboot.simulation.plan import Plan, make_plan
from glmboot.simulation.recording import notes_on_draws
from glmboot.triangles.geometry import positive_exposure
from glmboot.triangles.triangle import parts_of

# The covariance of the past levels needs this many pseudo-triangles, however few years are drawn.
_FEWEST_TRIANGLES = 2000
# Beyond this coefficient of variation, the linearised fit of the levels means nothing.
_WIDEST_LEVEL = 2.0


def bootstrap_year(
    fit: Fit,
    exposure: float,
    n_sims: int = 10_000,
    *,
    rng: Seed = None,
    loss_ratio: float | tuple[float, float] | None = None,
    trend: float | tuple[float, float] | None = None,
    variation: float | None = None,
    persistence: float | None = None,
    ahead: int = 1,
    pattern: ChainLadder | None = None,
    incurred: Incurred | None = None,
    correlation: CorrelationLike | None = None,
    method: Literal["residual", "parametric"] = "residual",
    distribution: DistributionLike = "gamma",
    periods_per_year: int | None = None,
    workers: int | None = None,
) -> SimulatedYear:
    """Simulate the losses of a coming year, payment by payment, from a fitted triangle and its exposure.

    A cell's mean is ``exposure * exp(a + b * t) * (1 + u) * pattern``. The line (a, b), the year's own departure u
    and the size of such departures are drawn from their uncertainty, the pattern comes from a pseudo-triangle, and
    the cells are drawn around those means with the fit's phi and correlation.

    Parameters
    ----------
    fit : Fit
        Of a paid triangle with exposure, with the default formula. The exposure should be at one rate level.
    exposure : float
        Of the whole coming year, in the unit of the triangle's. Quarterly or monthly origins share it evenly.
    n_sims : int
        The number of years to draw.
    rng : int, SeedSequence or Generator, optional
        One seed gives the same draws on any number of threads.
    loss_ratio : float or (mean, sd), optional
        The coming year's expected loss per unit of exposure: known, or a prior. A prior gets the weight
        ``v / (v + (sd / mean)**2)`` on the log scale, where v is the relative variance of the history's estimate.
        Its sd is the doubt about the expectation, without the year's own variation.
    trend : float or (mean, sd), optional
        The yearly growth of losses per unit of exposure: known, or a prior for the data to update.
    variation : float, optional
        The coefficient of variation of u, if known.
    persistence : float, optional
        The correlation of u between successive origins, if known.
    ahead : int
        1 is the year that follows the latest origin.
    pattern : ChainLadder, optional
        Gives the development pattern and any tail.
    incurred : Incurred, optional
        Draw the incurred triangle together with this paid one, and weight their views of each past origin's level.
        Its estimator, if it has one, is a ``ChainLadder``. The year is still paid on the paid pattern.
    correlation, method, distribution, workers
        As for ``bootstrap``.
    periods_per_year : int, optional
        Development periods in a year, when the labels do not say.

    Returns
    -------
    SimulatedYear
        The draws, by date of payment, for ``risk_transfer``.

    References
    ----------
    The use of a prospective bootstrap to test risk transfer follows Forray (2009).

    Examples
    --------
    >>> import glmboot as gb
    >>> paid = gb.datasets.schedule_p("commercial_auto")["commercial_auto", 1767].at(1997)
    >>> year = gb.bootstrap_year(gb.fit_glm(paid), exposure=400_000, rng=1)
    >>> round(year.mean / year.exposure, 1)
    0.6
    """
    n_sims, seed = check_count("n_sims", n_sims, 2), seed_sequence(rng)
    exposure, ahead = check_number("exposure", exposure, 0, ends="(]"), check_count("ahead", ahead)
    check_number("ahead", ahead, 1, 10)
    assumed = _assumptions(trend, variation, persistence, loss_ratio)
    plan = _plan(fit, method, distribution, correlation, ChainLadder() if pattern is None else pattern)
    per_year, notes = periods_in_a_year(fit.triangle, periods_per_year, "periods_per_year")
    plans = [plan] if incurred is None else [plan, _incurred_plan(incurred, method, distribution, correlation)]
    past = Past(plans, incurred, max(n_sims, _FEWEST_TRIANGLES), seed, workers)
    cells, times, starts = _coming_cells(past, per_year, ahead)
    levels, history = past.levels(starts, per_year, assumed)
    dates, n_origins = np.unique(times), len(starts)
    notes += [*past.notes, *_notes_on_levels(levels, exposure / n_origins, past.exposure[-1])]
    check_fits_in_memory("n_sims", n_sims, 3 * len(dates))
    own_seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 2**31))
    batches = Batches.of(n_sims, len(cells), own_seed, workers)
    model = YearModel(
        past, assumed, levels, exposure, cells, times, starts, per_year, plan.structure, plan.noise, batches
    )
    payments = pd.DataFrame(model.payments().T, columns=pd.Index(dates, name="years"))
    notes += notes_on_draws(payments.to_numpy().sum(axis=1), 0)
    settings = {"phi": fit.phi, "correlation": repr(plan.structure), "pattern": repr(past.method)}
    settings |= {"method": method, "distribution": plan.noise.name, "years ahead": ahead, "seed": describe_seed(seed)}
    if incurred is not None:
        settings["weight on incurred"] = ", ".join(f"{weight:.3g}" for weight in incurred.weights[:, 0])
        notes += incurred.fit.warnings
    if prior := assumed.level:
        settings |= {"prior loss ratio": f"{prior[0]:.4g} with sd {prior[1]:.4g}", "prior weight": levels.prior_weight}
    unique = distinct((*notes, *fit.warnings))
    draws = ReserveDistribution(payments, settings=settings, warnings=unique)
    issue(note for note in unique if note not in fit.warnings)
    slope, error = levels.slope
    estimates = math.expm1(slope), math.exp(slope) * error, levels.variation_at(0.5), levels.mean_persistence
    return SimulatedYear(exposure, draws.mean, draws.sd, *estimates, draws.warnings, draws, history, model)


def _mean_and_sd(value: Any) -> tuple[Any, Any]:
    return tuple(value) if isinstance(value, (tuple, list)) and len(value) == 2 else (value, 0.0)


def _assumptions(trend: Any, variation: float | None, persistence: float | None, loss_ratio: Any) -> Assumptions:
    slope, level = (0.0, math.inf), None
    if loss_ratio is not None:
        mean, sd = _mean_and_sd(loss_ratio)
        mean = check_number("loss_ratio", mean, 0, ends="(]")
        level = mean, check_number("the sd of loss_ratio", sd, 0, 3 * mean)
    if trend is not None:
        mean, sd = _mean_and_sd(trend)
        mean = check_ratio("trend", mean, 1, low=-1, ends="()")
        slope = math.log1p(mean), check_ratio("the sd of trend", sd, 1, ends="[)") / (1 + mean)
    return Assumptions(
        slope,
        None if variation is None else check_ratio("variation", variation, LARGEST_VARIATION),
        None if persistence is None else check_ratio("persistence", persistence, 1, ends="[)"),
        level,
    )


def _incurred_plan(incurred: Incurred, method: str, distribution: DistributionLike, correlation: Any) -> Plan:
    if not isinstance(incurred, Incurred) or not isinstance(
        pattern := incurred.estimator or ChainLadder(), ChainLadder
    ):
        cause = "The year estimates its own level, so it needs only a pattern from the incurred triangle."
        remedy = "Give Incurred(fit_glm(triangle), weight), with a ChainLadder as any estimator."
        raise InputError(cause, remedy=remedy, argument="incurred")
    if incurred.fit.triangle.exposure is None:
        cause = "The incurred triangle has no exposure."
        raise InputError(cause, remedy="Fit incurred.with_exposure(paid.exposure).", argument="incurred")
    return _plan(incurred.fit, method, distribution, correlation, pattern)


def _plan(fit: Fit, method: str, distribution: DistributionLike, correlation: Any, pattern: ChainLadder) -> Plan:
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, not a {type(fit).__name__}.", remedy="Write bootstrap_year(fit_glm(triangle), ...)."
        )
    if not fit.solution.means.two_way:
        raise InputError(
            f"With formula={fit.formula!r}, or weights or offsets by cell, phi may hold the variation between origins, "
            "which would then count twice.",
            remedy="Fit the default model, and give any trend to bootstrap_year.",
        )
    exposure = positive_exposure(fit.triangle, "A coming year", zero_without_claims=True)
    # This estimator has the engine redraw the pseudo-triangles whose pattern is degenerate. Its level is not used,
    # and is the triangle's own so that it draws no warning about units.
    level = np.nansum(np.abs(fit.triangle.incremental_values)) / exposure.sum()
    plan = make_plan(fit, method, distribution, "df", correlation, BornhuetterFerguson(level, pattern=pattern))
    if isinstance(plan.structure, CellMatrix):
        raise InputError(
            "A matrix over the triangle's cells says nothing of a new origin.", remedy="Give a structure instead."
        )
    return plan


def _coming_cells(past: Past, per_year: int, ahead: int) -> tuple[Cells, np.ndarray, np.ndarray]:
    """The year's cells, the years from its start to the middle of each, and the periods in which its origins start."""
    triangle, timeline = past.triangle, parts_of(past.triangle).timeline
    n_origins, n_columns = max(per_year // timeline.ratio, 1), len(past.patterns)
    offsets = timeline.ratio * np.arange(n_origins)
    starts = triangle.origin_periods[triangle.past[:, 0]][-1] + timeline.ratio + (ahead - 1) * per_year + offsets
    tail = triangle.development_periods[-1] + np.arange(1, n_columns - triangle.shape[1] + 1)
    development = np.append(triangle.development_periods, tail)
    ages = np.append(0, development + timeline.first_age)
    row, column = np.divmod(np.arange(n_origins * n_columns), n_columns)
    cells = Cells(triangle.shape[0] + row, column, development[column], starts[row] + development[column])
    return cells, (offsets[row] + (ages[column] + ages[column + 1]) / 2) / per_year, starts


def _notes_on_levels(levels: Levels, exposure: float, latest: float) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    if not 0.2 < exposure / latest < 5:
        notes.append(
            AssumptionWarning(
                f"The coming exposure is {exposure / latest:.3g} times the latest origin's.",
                remedy="Give it in the triangle's own unit, for all the subject business; a book of another size may "
                "also behave differently.",
            )
        )
    if abs(levels.prior_score) > 3:
        side = "above" if levels.prior_score > 0 else "below"
        cause = f"The prior loss_ratio is {abs(levels.prior_score):.1f} standard errors {side} the history's estimate."
        remedy = "Give it per unit of exposure, 0.7 for 70%, and check the exposure's rate level, or widen its sd."
        notes.append(AssumptionWarning(cause, remedy=remedy, argument="loss_ratio"))
    spread = math.sqrt(levels.weights @ levels.covariance[:, 0, 0])
    if not spread < _WIDEST_LEVEL:
        raise FitError(
            f"The triangle leaves the coming level uncertain by {spread:,.0%} of itself, so it cannot support a "
            "simulation.",
            remedy="Give trend, or use a LossRatio or FrequencySeverity from other information.",
        )
    if spread > 0.75:
        notes.append(
            InstabilityWarning(
                f"The coming level is uncertain by {spread:.0%} of itself, so the tail rests on the lognormal shape "
                f"and on a variation of at most {LARGEST_VARIATION:.0%}.",
                remedy="Check the history, or give variation.",
            )
        )
    return notes
