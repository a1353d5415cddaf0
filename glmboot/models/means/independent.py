"""The means of the independent model: which cells carry information, and the solution on them."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import sparse

from glmboot._core.notes import listing
from glmboot.correlation import Cells
from glmboot.errors import FitError
from glmboot.models.means.chain_ladder import check_linked, has_direct_solution, levels_and_pattern, net_of_rounding
from glmboot.models.means.design import Design, build_design, independent_columns
from glmboot.models.means.equations import Equations, blocks
from glmboot.models.means.means import Means as Means
from glmboot.models.means.notes import (
    empty_levels,
    note_on_unused_totals,
    notes_on_dropped_columns,
    notes_on_empty,
    notes_on_shape,
)
from glmboot.models.means.spans import Observations, Spans
from glmboot.models.means.specification import Specification
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle, elapsed_share, future_share, positive_exposure


def solve_means(triangle: Triangle, specification: Specification) -> Means:
    """Fit the means under independence, or raise a FitError that says why they do not exist."""
    known = specification.known(check_triangle(triangle))
    try:
        return _solve(triangle, specification, known)
    except FitError as error:
        if not (inner := known.pooled & ~known.leading).any():
            raise
        try:
            means = _solve(triangle, specification, known.without(inner))
        except FitError:
            raise error from None
    return replace(means, notes=(*means.notes, note_on_unused_totals(triangle, inner)))


def solve_later(means: Means, triangle: Triangle) -> Means:
    """The same model for a later triangle with no gaps. Cells that were excluded, unknown or pooled stay so."""
    return _solve(triangle, means.specification, means.known.extended(means.triangle.past, triangle))


def _solve(triangle: Triangle, specification: Specification, known: Observations) -> Means:
    used, share = known.used.ravel(), known.used * elapsed_share(triangle)
    if not known.amounts.any():
        raise FitError("Every amount that the fit may use is zero.", remedy="Give a triangle with some claims in it.")
    whole = build_design(specification, triangle, known, np.ones(used.size, dtype=bool))
    if whole.two_way:
        check_linked(triangle, known)
    weights, given_offset = specification.weights_on(triangle), specification.offset_on(triangle)
    two_way = whole.two_way and weights is None and (given_offset is None or not given_offset.any())
    if direct := two_way and specification.power == 1 and has_direct_solution(known, share):
        square = np.outer(*levels_and_pattern(triangle, known, share))
        modelled = square.ravel() != 0
    else:
        modelled = _cells_of_nonzero_levels(whole, known, known.amounts if weights is None else known.amounts * weights)
    if not (modelled & used).any():
        cause = "The amounts cancel to zero in every period."
        raise FitError(cause, remedy="Give a triangle with some net claims in it.")
    design = build_design(specification, triangle, known, modelled)
    empty = empty_levels(whole, triangle, used, modelled)
    notes = [*notes_on_empty(empty), *design.notes]
    active = np.flatnonzero(modelled & used)
    ends, index = np.unique(known.place[active], return_inverse=True)
    spans = Spans(index, known.leading.ravel()[active], None if weights is None else weights.ravel()[active])
    amounts = known.amounts.ravel()[ends]
    kept, estimable = _estimable(design, triangle, spans.add(design.matrix[active]))
    notes += notes_on_dropped_columns(design, kept)
    levels = tuple(design.levels.values()) or ((np.zeros(used.size, dtype=int),) if "Intercept" in design.names else ())
    matrix = design.matrix if kept.all() else design.matrix[:, kept]
    equations = Equations(matrix, levels, active, share.ravel()[active], specification.power, spans)
    has_origin_levels = whole.two_way or design.has_level_for_each(np.indices(triangle.shape)[0].ravel(), modelled)
    exposure_offset = given_offset is None and bool(specification.offset)
    if specification.offset is None:
        exposure_offset = triangle.exposure is not None and not has_origin_levels
    offset, targets = _log_offset(triangle, exposure_offset), amounts
    if given_offset is not None:
        offset = offset + given_offset
    if not direct:
        square = _iterated_means(equations, amounts, offset.ravel(), modelled & estimable).reshape(triangle.shape)
    elif np.delete(known.amounts, ends).any():
        targets = _spread_strays(equations, amounts, (square * share).ravel()[active])
    return Means(
        triangle=triangle,
        specification=specification,
        known=known,
        square=square,
        members=Cells.at(triangle, *np.divmod(active, triangle.shape[1])),
        amounts=amounts,
        targets=targets,
        equations=equations,
        names=tuple(compress(design.names, kept)),
        terms=tuple(compress(design.terms, kept)),
        offset=offset,
        exposure_offset=exposure_offset,
        has_origin_levels=has_origin_levels,
        weights=weights,
        two_way=two_way,
        empty=tuple(empty),
        notes=(*notes, *notes_on_shape(triangle, known)),
    )


def _spread_strays(equations: Equations, amounts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Amounts for which the chain ladder solves the equations of the fitted cells alone.

    Amounts that cancel within a period of zero means still count in their origins' totals. Each equation's shortfall is
    shared among its fitted cells by weighted least squares, in proportion to their means.
    """
    spans = equations.spans
    x = spans.weighted(spans.shares(fitted, 1)) @ equations.x
    weighted = sparse.csr_array(x.multiply(spans.add(np.abs(fitted))[:, None]))
    return amounts + weighted @ np.linalg.solve((x.T @ weighted).toarray(), x.T @ (spans.add(fitted) - amounts))


def _cells_of_nonzero_levels(whole: Design, known: Observations, weighted: np.ndarray) -> np.ndarray:
    """All cells but those of a level that totals zero, or of an origin or development period with no data.

    A span that reaches beyond a level says nothing of that level's total.
    """
    used, place, shape = known.used.ravel(), known.place, known.used.shape
    modelled = np.ones(used.size, dtype=bool)
    while True:
        before = modelled.copy()
        for level in whole.levels.values():
            within = np.bincount(place, level != level[place], used.size)[place] == 0
            empty = net_of_rounding(np.bincount(level, weighted.ravel() * modelled * within), weighted) == 0
            for number in np.flatnonzero(empty):
                members = level == number
                if (used & within)[members].any() or (not used[members].any() and _whole_line(members.reshape(shape))):
                    modelled &= ~members
        if (modelled == before).all():
            break
    if (known.pooled & (known.amounts != 0)).ravel()[np.bincount(place, modelled, used.size) == 0].any():
        cause = "A running total grows across a gap in periods whose known amounts total zero."
        raise FitError(cause, remedy="Fill the gap.")
    return modelled


def _whole_line(members: np.ndarray) -> bool:
    return bool(members.all(axis=0).any() or members.all(axis=1).any())


def _estimable(design: Design, triangle: Triangle, observed: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the columns to keep and of the cells whose means they determine, which must include the future."""
    kept = independent_columns(observed)
    estimable = np.ones(design.matrix.shape[0], dtype=bool)
    if not kept.all():
        basis, others, x = design.matrix[:, kept], design.matrix[:, ~kept], observed[:, kept]
        combination = np.linalg.solve((x.T @ x).toarray(), (x.T @ observed[:, ~kept]).toarray())
        for block in blocks(others.shape[1], len(estimable)):
            columns = others[:, block].toarray()
            estimable &= (np.abs(columns - basis @ combination[:, block]) <= 1e-6 * np.abs(columns).max(axis=0)).all(1)
    if (unknown := ~estimable.reshape(triangle.shape) & (future_share(triangle) > 0)).any():
        origin, development = Cells.of(triangle, unknown).labels(triangle)[0]
        raise FitError(
            f"The data does not determine the mean at origin {origin}, development {development}: it cannot "
            f"estimate {listing(np.array(design.names)[~kept])}.",
            remedy="Future calendar periods have no factor, so use trend(calendar); otherwise use fewer parameters or "
            "exclude fewer cells.",
        )
    return kept, estimable


def _log_offset(triangle: Triangle, with_exposure: bool) -> np.ndarray:
    """The log of each cell's exposure, and of its length where development periods were merged."""
    exposure = positive_exposure(triangle, "The offset") if with_exposure else np.ones(triangle.shape[0])
    return np.log(np.outer(exposure, np.diff(triangle.development_periods, prepend=-1)))


def _iterated_means(equations: Equations, amounts: np.ndarray, offset: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """The means over the flattened square, from a start at which they are as nearly level as the offset allows."""
    level = np.log(np.abs(amounts).sum() / np.exp(offset[equations.active]).sum())
    start = modelled * np.exp(offset + equations.design @ equations.regress(np.full(len(equations.active), level)))
    means, converged = equations.solve(amounts[:, None], start)
    fitted = np.abs(means[equations.active, 0])
    if not converged[0] or fitted.min() < 1e-13 * fitted.max():
        raise FitError(
            "The model's equations have no solution that could be found: negative or zero amounts drive some means "
            "toward zero or infinity.",
            remedy="Use power=1 with the default formula, or exclude those cells.",
        )
    return means[:, 0]
