"""What solving for the means warns of: cells that are left out, and what the triangle's shape makes it assume."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmboot._core.notes import listing
from glmboot.correlation import Cells
from glmboot.errors import AssumptionWarning, GlmbootWarning, UnestimatedWarning, ZeroMeanWarning
from glmboot.models.means.design import Design
from glmboot.models.means.spans import Observations
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share


class EmptyLevel(NamedTuple):
    """An origin, period or other level whose means are zero: by the data if ``informed``, or else for want of any."""

    name: str
    informed: bool
    cells: Cells


def empty_levels(whole: Design, triangle: Triangle, used: np.ndarray, modelled: np.ndarray) -> list[EmptyLevel]:
    if modelled.all():
        return []
    grid, found = Cells.of(triangle), []
    dead = {term: np.bincount(level, modelled) == 0 for term, level in whole.levels.items()}
    causes = sum(dead[term][level].astype(int) for term, level in whole.levels.items())
    for term, level in whole.levels.items():
        for number in dict.fromkeys(level[dead[term][level]]):
            cells = grid[members := level == number]
            found.append(EmptyLevel(_level_name(triangle, cells), (used & members & (causes == 1)).any(), cells))
    return found


def notes_on_empty(levels: Sequence[EmptyLevel]) -> list[GlmbootWarning]:
    zero, unknown = ([level.name for level in levels if level.informed == wanted] for wanted in (True, False))
    notes: list[GlmbootWarning] = []
    if zero:
        cause = (
            f"The amounts total zero in {listing(zero)}. Those cells have a mean of zero, add no reserve or variance, "
            "and do not count toward the degrees of freedom."
        )
        remedy = "If more is expected there, use selected factors or Bornhuetter-Ferguson."
        notes.append(ZeroMeanWarning(cause, remedy=remedy))
    if unknown:
        cause = f"Nothing in the data measures {listing(unknown)}, so the reserve holds nothing for it."
        remedy = (
            "If something is expected there, use a formula with trends, an exposure method for an origin, or selected "
            "factors for a development period."
        )
        notes.append(UnestimatedWarning(cause, remedy=remedy))
    return notes


def notes_on_dropped_columns(design: Design, kept: np.ndarray) -> list[GlmbootWarning]:
    if kept.all():
        return []
    names, blank = np.array(design.names), np.ravel(abs(design.matrix).sum(axis=0)) == 0
    notes: list[GlmbootWarning] = []
    if blank.any():
        cause = f"Left out {listing(names[blank])}, which is zero or false in every cell that has a mean."
        notes.append(UnestimatedWarning(cause, remedy="Check any label that it names against the triangle's."))
    if (aliased := ~kept & ~blank).any():
        cause = f"Left out {listing(names[aliased])}, which the formula's other terms already determine."
        notes.append(UnestimatedWarning(cause))
    return notes


def _level_name(triangle: Triangle, members: Cells) -> str:
    rows, columns = np.unique(members.row), np.unique(members.column)
    if len(members) > 1 and not np.ptp(members.calendar):
        return f"calendar period {triangle.calendar_labels(members.calendar[:1])[0]}"
    parts = []
    if len(rows) < triangle.shape[0]:
        parts.append(f"origin {listing(triangle.origins[rows])}")
    if len(columns) < triangle.shape[1]:
        parts.append(f"development {listing(triangle.developments[columns])}")
    return " at ".join(parts)


def notes_on_shape(triangle: Triangle, known: Observations) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    if triangle.latest_fraction < 1:
        cause = (
            f"The latest diagonal covers {triangle.latest_fraction:.0%} of a period. Its amounts are taken to come "
            "evenly through the period, which understates young origins, whose payments are still rising."
        )
        remedy = "Use a finer grain, or periods that end at the valuation, if you can."
        notes.append(AssumptionWarning(cause, remedy=remedy))
    if not triangle.past[:, 0].all():
        cause = f"Origin {listing(triangle.origins[~triangle.past[:, 0]])} has no amounts and no reserve."
        notes.append(UnestimatedWarning(cause, remedy="Write 0 if nothing was paid."))
    ahead, tied = future_share(triangle) > 0, known.tied_columns
    if (unsplit := (np.bincount(tied)[tied] > 1) & ahead.any(axis=0)).any():
        cause = (
            f"The data shows development {listing(triangle.developments[unsplit])} only within longer totals, so a "
            "development factor spreads each such total evenly over its periods. That affects only the timing."
        )
        notes.append(AssumptionWarning(cause))
    latest = np.arange(len(ahead)), triangle.past.sum(axis=1) - 1
    if (undeveloped := ~known.used[latest] & ahead.any(axis=1)).any():
        notes.append(
            AssumptionWarning(
                f"The latest amount of origin {listing(triangle.origins[undeveloped])} is excluded, so it is not "
                "developed: it counts as paid, but the reserve is projected from the other cells alone.",
                remedy="To leave out only its link ratio, use ChainLadder(drop=...).",
                argument="exclude",
            )
        )
    return notes


def note_on_unused_totals(triangle: Triangle, unused: np.ndarray) -> GlmbootWarning:
    return AssumptionWarning(
        f"The model has no solution with the running totals that span the gaps of origin "
        f"{listing(triangle.origins[unused.any(axis=1)])}, so it uses only their known increments.",
        remedy="Fill the gaps if you can, or give the link ratios as selected factors.",
    )
