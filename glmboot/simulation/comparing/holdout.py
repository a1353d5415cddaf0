"""Judging structures by how well they forecast diagonals that were held out."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from glmboot._core.progress import with_progress
from glmboot._core.quiet import quietly
from glmboot.correlation import Cells, Structure, as_structure
from glmboot.errors import FitError, GlmbootWarning, InputError, UnestimatedWarning
from glmboot.models.glm.covariances import Covariances
from glmboot.models.glm.fitting import gee_from
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import Specification
from glmboot.models.rho.reml import estimate_from
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share

COLUMNS = ["holdout_score", "holdout_score_error", "holdout_error", "holdout_inside_90"]
EXPLANATION = (
    "Each held-out diagonal's total is forecast from the diagonals before it, given their residuals and with any "
    "unknown rho estimated from them alone. The holdout score is the mean log density that the forecasts lose against "
    "the first row's, so lower is better; a difference under twice its error means little. The holdout error is the "
    "absolute error over the amounts forecast."
)


def _cut(triangle: Triangle, dropped: int, specification: Specification) -> tuple[ResidualSpace, np.ndarray, float]:
    """The fit without the latest diagonals, the next one's cells that it can forecast, and their real total."""
    specification = specification.labelled(triangle)
    period, usable = triangle.valuation_period - dropped + 1, specification.known(triangle)
    known = triangle.drop_diagonals(dropped)
    corner = tuple(map(slice, known.shape))
    rows, columns = np.nonzero(known.observed & ~usable.used[corner])
    earlier = zip(known.origins[rows], known.developments[columns], strict=True)
    groups = specification.phi_groups and [
        [label for label in group if str(label) in map(str, known.developments)] for group in specification.phi_groups
    ]
    specification = replace(specification, exclude=earlier, exclude_diagonals=(), phi_groups=groups)
    (space := ResidualSpace(solve_means(known, specification))).require_residuals()
    scored = ((triangle.calendar_periods == period) & triangle.observed & usable.used)[corner]
    scored &= (future_share(known) > 0) & (space.means.square != 0)
    if not scored.any():
        raise FitError("The next diagonal has no cell that the earlier ones can forecast.", remedy="Hold out fewer.")
    return space, scored, float(triangle.incremental_values[corner][scored].sum())


def _forecast(space: ResidualSpace, structure: Structure, scored: np.ndarray) -> tuple[float, float]:
    """The conditional forecast of the cells' total, and its error."""
    solution = gee_from(space, structure, None).solution
    covariances = Covariances(solution.means, structure, solution.column_phi, solution.working_strength, scored)
    cells = Cells.of(solution.means.triangle, scored)
    mean = cells.pick(solution.means.square + covariances.implied).sum()
    return float(mean), float(np.sqrt(np.sum(covariances.conditional)))


def _cases(
    triangles: Mapping[Hashable, Triangle],
    structures: Mapping[Hashable, Structure],
    k: int,
    model: Specification,
    method: str,
) -> Iterator[np.ndarray | FitError]:
    """For each triangle and diagonal, rows of (outcome, forecast, error, df) by structure, or why there are none."""
    for dropped in range(1, k + 1):
        cuts = []
        for triangle in triangles.values():
            try:
                cuts.append(_cut(triangle, dropped + (triangle.latest_fraction < 1), model))
            except FitError as error:
                yield error
        if not cuts:
            continue
        spaces = [space for space, *_ in cuts]
        settled = [
            estimate_from(spaces, each, method=method).structure
            if each.free_parameters
            else as_structure(each, spaces[0].means.triangle)
            for each in structures.values()
        ]
        for space, scored, outcome in cuts:
            try:
                yield np.array([(outcome, *_forecast(space, each, scored), space.df) for each in settled])
            except FitError as error:
                yield error


def holdout_scores(
    triangles: Mapping[Hashable, Triangle],
    structures: Mapping[Hashable, Structure],
    k: int,
    model: Specification,
    method: str,
) -> tuple[pd.DataFrame, list[GlmbootWarning]]:
    """One row a structure. All are scored on the same cases, by Student's t since phi is estimated."""
    from scipy.stats import t

    most = min(triangle.valuation_period + (triangle.latest_fraction == 1) for triangle in triangles.values())
    if k >= most - 2:
        cause = f"holdout={k} leaves too few of {most} diagonals to fit."
        raise InputError(cause, remedy="Keep at least three.", argument="holdout")
    with quietly():
        cases = list(with_progress(_cases(triangles, structures, k, model, method), k * len(triangles), "forecast"))
    failures = [case for case in cases if isinstance(case, FitError)]
    if len(failures) == len(cases):
        raise FitError(f"No held-out diagonal can be forecast. {failures[0].cause}", remedy="Hold out fewer.")
    outcomes, means, errors, df = np.array([case for case in cases if isinstance(case, np.ndarray)]).transpose(2, 0, 1)
    loss = -t.logpdf(outcomes, df, means, errors)
    loss -= loss[:, :1]
    columns = [
        loss.mean(axis=0),
        loss.std(axis=0, ddof=1) / np.sqrt(len(loss)) if len(loss) > 1 else np.nan,
        np.abs(outcomes - means).sum(axis=0) / np.abs(outcomes).sum(axis=0),
        (np.abs(t.cdf(outcomes, df, means, errors) - 0.5) <= 0.45).mean(axis=0),
    ]
    notes: list[GlmbootWarning] = []
    if failures:
        cause = f"{len(failures)} of {len(cases)} held-out diagonals are not scored. The first: {failures[0].cause}"
        notes.append(UnestimatedWarning(cause))
    labels = pd.Index(list(structures), name="model", tupleize_cols=False)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), labels), notes
