"""Making one draw again, and keeping its steps."""

from __future__ import annotations

from functools import reduce

import numpy as np
import pandas as pd
from scipy import special

from glmboot._core.batches import Batches
from glmboot._core.checks import check_count
from glmboot._core.threads import one_blas_thread
from glmboot.correlation import Cells
from glmboot.errors import InputError
from glmboot.results.cell_draws import CellDraws
from glmboot.results.draw import Draw
from glmboot.results.views import column_labels
from glmboot.simulation.engine import LineDraws
from glmboot.simulation.samplers import ConditionalSampler


def as_frame(draws: CellDraws, cells: Cells, values: np.ndarray | float) -> pd.DataFrame:
    """The cells' values by origin and development period, with the columns of any tail."""
    columns = column_labels(draws.triangle, draws.cells)
    square = np.full((draws.triangle.shape[0], len(columns)), np.nan)
    square[cells.row, cells.column] = values
    return pd.DataFrame(square, draws.triangle.origins, columns)


def locate_draw(batches: Batches, number: int) -> tuple[int, int]:
    """The batch that holds a draw, and the draw's place in it."""
    if (number := check_count("draw", number, 0)) >= batches.n_sims:
        cause = f"draw={number} does not exist."
        raise InputError(cause, remedy=f"Give a number below {batches.n_sims}.", argument="draw")
    return divmod(number, batches.size)


def inspect_draw(draws: LineDraws, number: int) -> Draw:
    batch, at = locate_draw(draws.batches, number)
    with one_blas_thread():
        steps = draws.steps(batch)
    sampler, setting, fit = draws.sampler, draws.sampler.setting, draws.sampler.plan.fit
    candidate, phi_factor, _ = (each[at] if np.ndim(each) else each for each in map(np.asarray, steps.parameters))

    def frame(cells: Cells, values: np.ndarray) -> pd.DataFrame:
        return as_frame(draws, cells, values[:, at])

    uniforms = implied = None
    if isinstance(sampler, ConditionalSampler):
        implied = frame(setting.future, sampler.implied(steps.parameters, steps.past))
    if steps.normals:
        uniforms = special.ndtr(reduce(pd.DataFrame.fillna, map(frame, (setting.past, setting.future), steps.normals)))
    spread = np.where(setting.expected != 0, np.abs(setting.expected) ** (fit.power / 2), np.nan)
    spread /= np.sqrt(setting.means.weights_of(setting.past))[:, None]
    return Draw(
        int(number),
        fit.phi * float(phi_factor),
        sampler.parameters.candidates[candidate],
        uniforms,
        frame(setting.past, (steps.past - setting.expected) / spread),
        setting.as_triangle(np.where(setting.used, steps.past[:, at], np.nan)),
        frame(setting.future, steps.means),
        frame(setting.future, steps.future),
        implied,
    )
