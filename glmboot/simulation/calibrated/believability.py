"""When the calibrated bootstrap refuses a triangle, and what it warns of."""

from __future__ import annotations

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import (
    AssumptionWarning,
    DataWarning,
    DegenerateDrawWarning,
    FitError,
    GlmbootWarning,
    InstabilityWarning,
    NegativeMeanWarning,
    SimulationError,
    UnestimatedWarning,
    ZeroMeanWarning,
)
from glmboot.estimators.credibility import unexposed
from glmboot.estimators.setting import Setting
from glmboot.models import Fit
from glmboot.models.means.independent import Means
from glmboot.results import ReserveDistribution
from glmboot.simulation.calibrated.borrowing import PaidModel
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share

_REMEDY = "Give benchmark= to borrow from similar business, use a coarser grain, or set the range by judgement."
_SIGNS = "If payments are negative here, reverse their signs."
# Drawn phi has a finite variance only from 5 degrees of freedom.
_FEWEST_DEGREES, _FEW_DEGREES = 5, 10
# The amounts to date over phi are the number of equal claims that would give the same noise.
_FEWEST_CLAIMS, _FEW_CLAIMS = 1.0, 10.0
_MOST_REDRAWN, _MANY_REDRAWN = 0.8, 0.2
_MOST_TIMES_THE_ULTIMATE, _MOST_TIMES_TO_DATE_IF_THIN = 5.0, 10.0
_FAR_IN_PREDICTION_ERRORS = 3.0
_OFTEN_FALLING, _MUCH_FALLING = 0.25, 0.1
_FAR_EXPOSURE = 20.0
_CALIBRATED_SIZES = range(6, 16)
_FAR_LEVEL, _FAR_DELAY = 3.0, 1.4


def check_means(means: Means, *, has_tail: bool) -> None:
    """Refuse a triangle that cannot measure its own uncertainty."""
    if means.df < _FEWEST_DEGREES:
        raise FitError(
            f"The triangle is too thin for a range: its cells with a mean other than zero leave {max(means.df, 0)} "
            f"degrees of freedom to measure the noise, and {_FEWEST_DEGREES} are needed.",
            remedy=_REMEDY,
        )
    future = future_share(means.triangle) > 0
    if future.any() and not has_tail and not (means.square.any(axis=0) & future).any():
        raise FitError(
            "Nothing has developed in any period that is still to come, so the range would be exactly zero.",
            remedy="Give tail= or benchmark= if more is expected; otherwise the data supports no reserve.",
        )


def _claims(fit: Fit) -> float:
    return float(np.nansum(fit.triangle.incremental_values)) / fit.phi


def check_fit(fit: Fit) -> None:
    if not fit.phi:
        raise FitError("The chain ladder fits every amount exactly, so nothing measures the noise.", remedy=_REMEDY)
    if _claims(fit) < -_FEW_CLAIMS:
        raise FitError(f"The amounts total {_claims(fit) * fit.phi:,.6g}.", remedy=_SIGNS)
    if _claims(fit) < _FEWEST_CLAIMS:
        raise FitError(
            f"The triangle is too erratic for a range: its amounts total {_claims(fit) * fit.phi:,.6g}, which is "
            f"less than the noise of a single claim (phi = {fit.phi:,.6g}).",
            remedy=_REMEDY,
        )


def check_incurred(fit: Fit) -> None:
    if fit.df_resid < _FEWEST_DEGREES or not fit.phi:
        cause = f"It leaves {fit.df_resid} degrees of freedom and a phi of {fit.phi:g} to measure its noise."
        raise FitError(cause, remedy=_REMEDY)


def looks_incurred(triangle: Triangle) -> list[GlmbootWarning]:
    """Case reserves are often released, while recoveries seldom outweigh a period's payments."""
    later = triangle.incremental_values[:, 1:][triangle.observed[:, 1:]]
    falls = -later[later < 0].sum() / (np.abs(later).sum() or 1.0)
    if (later < 0).sum() < _OFTEN_FALLING * np.count_nonzero(later) or falls < _MUCH_FALLING:
        return []
    return [
        DataWarning(
            f"Falls make up {falls:.0%} of the development, so the amounts look incurred. If they are, this is the "
            "range of the change in incurred, without the case reserves.",
            remedy="For the range of what is unpaid, give the paid triangle first and this one as incurred=.",
        )
    ]


def _redrawn(draws: ReserveDistribution) -> float:
    # The hundred keeps a run of a few draws from being judged on luck.
    return draws.n_degenerate / (draws.n_degenerate + max(draws.n_sims, 100))


def check_draws(fit: Fit, draws: ReserveDistribution, reserve: float) -> None:
    """Refuse a range that is out of all proportion to the business."""
    if _redrawn(draws) > _MOST_REDRAWN:
        raise SimulationError(
            f"The triangle is too erratic for a range: {_redrawn(draws):.0%} of its pseudo-triangles cannot be "
            f"projected.",
            remedy=_REMEDY,
        )
    to_date, reach = draws.latest.abs().sum(), max(*np.abs(draws.interval(0.99)), draws.sd)
    limit = _MOST_TIMES_THE_ULTIMATE * (to_date + abs(reserve))
    if _thin(fit, draws):
        # A thin triangle's own estimate is no yardstick: it may be what has blown up.
        limit = min(limit, _MOST_TIMES_TO_DATE_IF_THIN * to_date)
    if reach > limit:
        raise SimulationError(
            f"The triangle is too erratic for a range: the draws reach {reach:,.6g}, which is "
            f"{reach / to_date:,.0f} times all the amounts to date.",
            remedy=_REMEDY,
        )


def notes(fit: Fit, draws: ReserveDistribution, reserve: float) -> tuple[list[GlmbootWarning], list[GlmbootWarning]]:
    """The warnings to issue, and those only to record, because the calibration data is full of the same.

    ``reserve`` is the central estimate before any tail, like the fit's.
    """
    reworded = (ZeroMeanWarning, NegativeMeanWarning, DegenerateDrawWarning, InstabilityWarning, UnestimatedWarning)
    issued = [note for note in draws.warnings if not isinstance(note, reworded)]
    # The finding stands, but its remedy names options that this call does not have.
    remedy = "Quote percentiles, or give benchmark= to borrow from similar business."
    issued += [note.with_remedy(remedy) for note in draws.warnings if isinstance(note, InstabilityWarning)]
    issued += _unmeasured(fit) + _odd_exposure(fit.triangle, fit.fitted.to_numpy().sum(axis=1))
    issued += _thin(fit, draws) + other_shape(fit.triangle)
    gap = abs(reserve - fit.total_reserve)
    if gap > max(_FAR_IN_PREDICTION_ERRORS * fit.total_prediction_error, 0.25 * abs(reserve)):
        issued.append(
            DataWarning(
                f"The central estimate before any tail, {reserve:,.0f}, is far from the chain ladder's "
                f"{fit.total_reserve:,.0f}: the speed of settlement is changing, or the latest origins are out of line "
                "with the earlier ones. Check that the exposure is right, and that the change in settlement is real."
            )
        )
    return issued, _ordinary(fit, draws)


def _unmeasured(fit: Fit) -> list[GlmbootWarning]:
    """Unlike the fit, the estimator gives a reserve to an origin whose amounts are still zero."""
    triangle, with_claims = fit.triangle, fit.fitted.to_numpy().any(axis=1)
    unseen = triangle.developments[~triangle.observed[with_claims].any(axis=0)]
    messages = []
    if len(borrowing := triangle.origins[triangle.past[:, 0] & ~Setting(fit).measured]):
        messages.append(
            f"No known increment measures origin {listing(borrowing)}, so any reserve for it rests on the other "
            "origins alone. Fill any gaps in its amounts."
        )
    if len(unseen):
        messages.append(
            f"No origin with claims shows development {listing(unseen)}, so the reserve holds nothing for it. Give "
            "tail= if more is expected."
        )
    return [*_blank(triangle), *map(UnestimatedWarning, messages)]


def _odd_exposure(triangle: Triangle, ultimates: np.ndarray) -> list[GlmbootWarning]:
    """An exposure in another unit pulls every origin's loss ratio, often by too little to show in the total."""
    if triangle.exposure is None:
        return []
    exposure = triangle.exposure.to_numpy()
    if not (usable := (exposure > 0) & (ultimates > 0)).any():
        return []
    logs = np.log([exposure[usable], exposure[usable] / ultimates[usable]])
    odd = (np.abs(logs - np.median(logs, axis=1, keepdims=True)) > np.log(_FAR_EXPOSURE)).all(axis=0)
    message = (
        f"The exposure of origin {listing(triangle.origins[usable][odd])} is out of line with its amounts and "
        f"with the other origins', by over {_FAR_EXPOSURE:g} times, and it moves their reserves too. Check its unit."
    )
    return [DataWarning(message)] if odd.any() else []


def _thin(fit: Fit, draws: ReserveDistribution) -> list[GlmbootWarning]:
    signs = {
        f"it has {fit.df_resid} degrees of freedom": fit.df_resid < _FEW_DEGREES,
        f"it is as noisy as {_claims(fit):.0f} equal claims": _claims(fit) < _FEW_CLAIMS,
        "some cumulative amounts are zero or negative": (fit.triangle.cumulative_values <= 0).any(),
        f"{_redrawn(draws):.0%} of its pseudo-triangles were drawn again": _redrawn(draws) > _MANY_REDRAWN,
    }
    if not (found := [sign for sign, present in signs.items() if present]):
        return []
    return [
        InstabilityWarning(
            f"The triangle is thin or erratic: {'; '.join(found)}. On such triangles the range holds fewer outcomes "
            "than it states.",
            remedy="Treat it as the least uncertainty there is, or give benchmark= to borrow from similar business.",
        )
    ]


def other_shape(triangle: Triangle, *, young_books: bool = False) -> list[GlmbootWarning]:
    """``young_books`` says that the calibration had books with only a few origins."""
    (origins, periods), per_year = triangle.shape, triangle.periods_per_year
    if (per_year or 1) > 1:
        how, remedy = f"{per_year} development periods a year", "Compare it with the range of to_grain('year')"
    elif max(origins, periods) > _CALIBRATED_SIZES[-1] or (
        min(origins, periods) < _CALIBRATED_SIZES[0] and not young_books
    ):
        how, remedy = f"{origins} origins and {periods} development periods", "Test it with backtest(..., holdout=3)"
        remedy += "" if per_year else ", and give origin_grain if the periods are not years"
    else:
        return []
    message = f"The settings were calibrated on yearly 10 x 10 triangles, and this one has {how}, so its range is "
    return [AssumptionWarning(f"{message}less sure to hold.", remedy=f"{remedy}.")]


def _ordinary(fit: Fit, draws: ReserveDistribution) -> list[GlmbootWarning]:
    pattern, periods = fit.fitted.sum().to_numpy(), fit.triangle.developments
    recorded: list[GlmbootWarning] = []
    if (pattern == 0).any():
        recorded.append(
            ZeroMeanWarning(f"Development {listing(periods[pattern == 0])} totals zero, so nothing is projected there.")
        )
    if (pattern < 0).any():
        recorded.append(
            NegativeMeanWarning(f"Development {listing(periods[pattern < 0])} is negative, and lowers the reserve.")
        )
    if draws.n_degenerate:
        recorded.append(
            DegenerateDrawWarning(f"{draws.n_degenerate:,} pseudo-triangles could not be projected, and were redrawn.")
        )
    return recorded


def notes_on_borrowing(model: PaidModel) -> list[GlmbootWarning]:
    """What a forecast with a benchmark assumed, and whether the book is plainly unlike it."""
    triangle, amounts = model.triangle, np.nan_to_num(model.triangle.incremental_values)
    to_date, started, reserves = amounts.sum(axis=1), triangle.past[:, 0], model.means.sum(axis=1)
    notes = _odd_exposure(triangle, to_date / np.maximum(triangle.past @ model.shares, 1e-9)) + _unlike(model)
    notes += other_shape(triangle, young_books=True) + _blank(triangle)
    if triangle.exposure is not None and (alone := (triangle.exposure.to_numpy() <= 0) & (reserves > 0)).any():
        notes.append(unexposed(triangle, alone))
    if (lost := (reserves == 0) & started & amounts.any(axis=1)).any():
        cause = (
            f"Origin {listing(triangle.origins[lost])} has no exposure and nets to zero or less, so it has no reserve."
        )
        notes.append(UnestimatedWarning(cause, remedy="If business was written there, correct the exposure."))
    if (hidden := started & triangle.latest.isna().to_numpy()).any():
        cause = f"Some past increments of origin {listing(triangle.origins[hidden])} are unknown"
        notes.append(AssumptionWarning(f"{cause}, so its ultimates use the fitted means there."))
    if (falling := amounts.sum(axis=0) < -0.01 * np.abs(amounts).sum()).any():
        cause = f"Development {listing(triangle.developments[falling])} totals less than zero"
        remedy = f"For net recoveries, give centre= or no benchmark. {_SIGNS}"
        notes.append(NegativeMeanWarning(f"{cause}, and with a benchmark no forecast is negative.", remedy=remedy))
    return notes


def _unlike(model: PaidModel) -> list[GlmbootWarning]:
    """Both measures are taken after credibility, so that a thin book's noise raises no alarm."""
    prior, level, signs = model.prior, model.fitted_level, []
    if abs(level) > max(3 * prior.level_sd, np.log(_FAR_LEVEL)):
        signs.append(f"its loss ratio is {np.exp(level):.3g} times the benchmark's")
    middles = model.clock.ends - model.clock.lengths / 2
    own, usual = (np.average(middles, weights=each) for each in (model.means.sum(axis=0), model.shares))
    if abs(np.log(own / usual)) > max(2 * prior.pattern_sd, np.log(_FAR_DELAY)):
        signs.append(f"its pattern pays after {own:.1f} years on average, and the benchmark's after {usual:.1f}")
    cause = f"The book is unlike its benchmark: {' and '.join(signs)}."
    remedy = "Check the line of business and the unit of the exposure, or choose another benchmark."
    return [DataWarning(cause, remedy=remedy, argument="benchmark")] if signs else []


def _blank(triangle: Triangle) -> list[GlmbootWarning]:
    cause = f"Origin {listing(triangle.origins[~triangle.past[:, 0]])} has no amounts and no reserve."
    return [] if triangle.past[:, 0].all() else [UnestimatedWarning(cause, remedy="Write 0 if nothing was paid.")]
