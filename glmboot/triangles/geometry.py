"""What fits and estimators ask of a triangle: its origins in time, its exposure, and what is still to come."""

from __future__ import annotations

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.triangles.chainladder import refuse_chainladder
from glmboot.triangles.reading.shapes import earned_shares
from glmboot.triangles.triangle import Triangle, parts_of


def check_triangle(triangle: object) -> Triangle:
    if isinstance(triangle, Triangle):
        return triangle
    refuse_chainladder(triangle)
    raise InputError(
        f"Expected a Triangle, not a {type(triangle).__name__}.",
        remedy="Build one with Triangle(values, cumulative=...) or read_triangle.",
    )


def positive_exposure(triangle: Triangle, purpose: str, *, zero_without_claims: bool = False) -> np.ndarray:
    if triangle.exposure is None:
        cause = f"{purpose} needs exposure, and the triangle has none."
        raise InputError(cause, remedy="Give it with triangle.with_exposure.", argument="with_exposure")
    exposure = triangle.exposure.to_numpy(dtype=float)
    usable = exposure > 0
    if zero_without_claims:
        usable |= (exposure == 0) & ~np.nan_to_num(triangle.incremental_values).any(axis=1)
    if not usable.all():
        cause = f"{purpose} needs positive exposure, which origin {listing(triangle.origins[~usable])} lacks."
        raise InputError(cause, remedy="Correct it, or leave that origin out.")
    return exposure


def origin_step(triangle: Triangle) -> int:
    """The development periods in one origin period."""
    return max(int(np.gcd.reduce(triangle.origin_periods)), 1)


def origin_years(triangle: Triangle) -> np.ndarray:
    """Each origin's years since the first. Where the labels do not say, an origin period is a year."""
    return triangle.origin_periods / (triangle.periods_per_year or origin_step(triangle))


def earned_share(triangle: Triangle) -> np.ndarray:
    """By origin, the part of a projected ultimate that is for accidents up to the valuation: 1 once it is over."""
    return earned_shares(parts_of(triangle))


def notes_on_short_origin(triangle: Triangle) -> list[GlmbootWarning]:
    """A first period that is only partly over is taken pro rata, so its exposure should be that to date as well."""
    share, exposure = elapsed_share(triangle)[-1, 0], triangle.exposure
    if exposure is None or len(exposure) < 2 or share in (0, 1) or earned_share(triangle)[-1] < 1:
        return []
    # Nearer to the elapsed share of the origin before than to the whole of it.
    if exposure.iloc[-1] < share**0.5 * exposure.iloc[-2]:
        return []
    cause = (
        f"Only {share:.0%} of origin {triangle.origins[-1]} has run, and its exposure looks like that of the whole. "
        "The reserve then includes claims that have not yet happened."
    )
    remedy = f"Give the exposure earned to date, which pro rata is {share * exposure.iloc[-1]:,.6g}."
    return [AssumptionWarning(cause, remedy=remedy, argument="earned_share")]


def elapsed_share(triangle: Triangle) -> np.ndarray:
    """The part of each cell that lies in the past: 1, 0, or the fraction of a partial latest diagonal."""
    latest = triangle.calendar_periods == triangle.valuation_period
    return triangle.past * np.where(latest, triangle.latest_fraction, 1.0)


def future_share(triangle: Triangle) -> np.ndarray:
    """The part of each cell that belongs to the reserve. An origin of which nothing is known has none."""
    return (1 - elapsed_share(triangle)) * triangle.past[:, :1]
