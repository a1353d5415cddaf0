"""What a fit warns of."""

from __future__ import annotations

import numpy as np

from glmboot._core.notes import listing
from glmboot.correlation import Cells, Structure
from glmboot.correlation.matrices import CellMatrix
from glmboot.errors import AssumptionWarning, DataWarning, GlmbootWarning, NegativeMeanWarning
from glmboot.models.means.means import Means
from glmboot.models.rho.estimate import RhoEstimate, notes_on_grain
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share
from glmboot.triangles.triangle import parts_of

_SPIKE = 4


def notes_on_correlation(
    triangle: Triangle, structure: Structure, estimate: RhoEstimate | None
) -> list[GlmbootWarning]:
    notes = [*estimate.warnings, *notes_on_grain(estimate, triangle)] if estimate else []
    if isinstance(structure, CellMatrix) and (structure.positions[future_share(triangle) > 0] < 0).any():
        cause = "The correlation matrix does not cover the future cells, so they are taken as independent."
        remedy = "Give a matrix over all cells of the square, or between development periods."
        notes.append(AssumptionWarning(cause, remedy=remedy))
    return notes


def notes_on_means(means: Means, phi: float) -> tuple[GlmbootWarning, ...]:
    notes = list(means.notes)
    if (means.square < 0).any():
        negative = Cells.of(means.triangle, means.square < 0)
        by_column = len(np.unique(negative.column)) <= len(np.unique(negative.row))
        where = (
            f"development {listing(means.triangle.developments[np.unique(negative.column)])}"
            if by_column
            else f"origin {listing(means.triangle.origins[np.unique(negative.row)])}"
        )
        cause = (
            f"The means are negative in {where}. They keep their sign and lower the reserve, with the variance of "
            "their absolute value."
        )
        remedy = "If recoveries will not recur, exclude those cells or select the factors."
        notes.append(NegativeMeanWarning(cause, remedy=remedy))
    if phi:
        notes += _notes_on_spikes(means) + _notes_on_cancelling(means)
    else:
        cause = "The means fit every amount exactly, so phi is 0 and no error or range measures the real uncertainty."
        notes.append(DataWarning(cause, remedy="Use more data, or a formula with fewer parameters."))
    return tuple(notes)


def obstacle_to_statsmodels(means: Means) -> str:
    """Why statsmodels cannot express the model, as a sentence; or nothing if it can."""
    if (means.square < 0).any():
        return "Some means are negative, which a log link cannot express."
    if means.spans.any:
        return "A running total spans missing cells, and statsmodels has no sum of cells."
    if not np.allclose(means.targets, means.amounts, rtol=1e-12, atol=0):
        return "Amounts cancel in a period whose means are zero, which a log link cannot express."
    return ""


def notes_on_statsmodels(means: Means) -> list[GlmbootWarning]:
    """How statsmodels' result differs from the fit. The coefficients, their covariance and their tests never do."""
    remedy = "Its coefficients and standard errors are the fit's. Read means and residuals from the fit."
    notes: list[GlmbootWarning] = []
    if (means.square < 0).any():
        cause = (
            "A log link has no negative means, so statsmodels holds their absolute values, with the amounts reflected."
        )
        notes.append(NegativeMeanWarning(cause, remedy=remedy))
    if means.spans.any:
        cause = "Statsmodels has no total of several cells, so it holds each as one row of an averaged design."
        notes.append(AssumptionWarning(cause, remedy=remedy))
    return notes


def _notes_on_spikes(means: Means) -> list[GlmbootWarning]:
    """A mistyped cumulative amount makes two large increments that undo one another."""
    triangle, used = means.triangle, means.known.used
    before, amounts, after = (triangle.cumulative_values[:, part] for part in (np.s_[:-2], np.s_[1:-1], np.s_[2:]))
    low, high = np.minimum(before, after), np.maximum(before, after)
    apart = (amounts > _SPIKE * high) | (_SPIKE * amounts < low)
    sizeable = np.abs(amounts - after) > 0.25 * np.abs(means.square.sum(axis=1)).mean()
    spikes = apart & sizeable & (low > 0) & used[:, 1:-1] & used[:, 2:]
    if not spikes.any():
        return []
    cells = parts_of(triangle).timeline.cells(np.pad(spikes, ((0, 0), (1, 1))))
    cause = (
        f"The cumulative amount at (origin, development) {listing(cells)} is over {_SPIKE} times the amounts on both "
        "sides, or as far below them. It distorts the factors and phi."
    )
    return [DataWarning(cause, remedy="Check it for a typing error.")]


def _notes_on_cancelling(means: Means) -> list[GlmbootWarning]:
    """Large amounts around a mean near zero give residuals that swamp all the others."""
    column, squares = means.cells.column, means.residuals**2
    worst = int(np.bincount(column, squares).argmax())
    amounts, share = means.amounts[column == worst], squares[column == worst].sum() / squares.sum()
    alone = (groups := means.specification.phi_group_of_column(means.triangle))[worst] not in np.delete(groups, worst)
    if alone or share < 0.75 or abs(amounts.sum()) > 0.1 * np.abs(amounts).sum():
        return []
    label = means.triangle.developments[worst]
    cause = (
        f"The amounts of development {label} nearly cancel, and their residuals make up {share:.0%} of phi, which "
        "widens every range."
    )
    remedy = f"Net them if they are a reversal, exclude them, or give phi_groups=[[{label}]]."
    return [DataWarning(cause, remedy=remedy)]
