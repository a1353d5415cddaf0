"""The moment estimators of textbooks and other packages. Fitting the means biases them downward."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmboot.correlation import Cells, Structure
from glmboot.errors import FitError, GlmbootWarning, InputError, ShrinkageWarning
from glmboot.models.means.means import Means
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.profile import Profile

_MOST_ROUNDS = 200
_USE_REML = "Use method='reml'."


def moment_rho(evidence: Sequence[Evidence], family: Structure) -> float | None:
    """The mean product of residuals over the pairs whose correlation is rho, over their mean square."""
    total, count = np.sum([family.pair_products(member.cells, member.unit_residuals) for member in evidence], axis=0)
    return float(total / count) if count else None


def moment_estimate(profile: Profile, notes: list[GlmbootWarning]) -> Structure:
    moment = moment_rho(profile.members, profile.family)
    if list(profile.bounds) != ["rho"] or moment is None:
        cause = "The moment estimator needs pairs of cells whose correlation is rho, and takes no second parameter."
        raise InputError(cause, remedy=_USE_REML, argument="method")
    rho = float(np.clip(moment, *profile.bounds["rho"]))
    if rho != moment:
        cause = f"The moment estimate {moment:.3f} lies outside the valid range, and was moved to {rho:.3f}."
        notes.append(ShrinkageWarning(cause, remedy="It is biased downward: prefer method='reml'."))
    return profile.structure([rho])


def pairwise_estimate(fits: Sequence[Means], profile: Profile, notes: list[GlmbootWarning]) -> Structure:
    """As geepack: least squares of R on the products r[j] r[k] / mean(r ** 2), in turn with the GEE's means."""
    point, current = np.mean(list(profile.bounds.values()), axis=1) / 2, fits
    for _ in range(_MOST_ROUNDS):
        before, point = point, _closest_to_products(current, profile, point)
        structure = profile.structure(point)
        if not profile.allows(point):
            raise FitError(f"The pairwise estimate, {structure!r}, is not positive definite.", remedy=_USE_REML)
        if np.abs(point - before).max() < 1e-9 and current is not fits:
            break
        current = [_solved(means, structure) for means in current]
    else:
        raise FitError("The pairwise estimate and the GEE's means did not settle.", remedy=_USE_REML)
    for value, (name, bounds) in zip(point, profile.bounds.items(), strict=True):
        if np.isclose(value, bounds, rtol=0, atol=1e-7).any():
            cause = f"The pairwise estimate of {name} lies outside the valid range, and was moved to {value:.3f}."
            notes.append(ShrinkageWarning(cause, remedy="It is biased downward: prefer method='reml'."))
    return structure


def _closest_to_products(fits: Sequence[Means], profile: Profile, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import least_squares

    clusters: list[tuple[Cells, np.ndarray]] = []
    for means in fits:
        cells, residuals = means.cells, means.residuals / np.sqrt(np.mean(means.residuals**2))
        for own in cells.by_origin.members() if profile.family.within_origin else [np.arange(len(cells))]:
            clusters.append((cells[own], np.outer(residuals[own], residuals[own])))

    def misfits(point: np.ndarray) -> np.ndarray:
        structure = profile.structure(point)
        return np.concatenate([(products - structure.matrix(cells)).ravel() for cells, products in clusters])

    bounds = np.transpose(list(profile.bounds.values()))
    return least_squares(misfits, start, "3-point", bounds, "dogbox", ftol=None, xtol=1e-11, gtol=1e-11).x


def _solved(means: Means, structure: Structure) -> Means:
    square, converged = means.equations.solve(means.targets[:, None], means.square.ravel(), means.operator(structure))
    if not converged[0] or not (solved := means.with_square(square)).spread.all():
        cause = f"The pairwise estimator needs the GEE's means, whose equations have no solution at {structure!r}."
        raise FitError(cause, remedy=_USE_REML)
    return solved
