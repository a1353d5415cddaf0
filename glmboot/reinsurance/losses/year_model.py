"""The model of a coming year, which can be drawn again under other assumptions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from glmboot._core.batches import Batches
from glmboot.correlation import Cells, Structure
from glmboot.correlation.cells import Groups
from glmboot.reinsurance.losses.levels import Assumptions, Levels
from glmboot.reinsurance.losses.past import Past
from glmboot.simulation import Noise
from glmboot.simulation.noise.copula import copula_of


@dataclass(frozen=True, eq=False)
class YearModel:
    """``times`` is each cell's years from the start, and ``starts`` the periods in which the year's origins start."""

    past: Past
    assumed: Assumptions
    levels: Levels
    exposure: float
    cells: Cells
    times: np.ndarray
    starts: np.ndarray
    per_year: int
    structure: Structure
    noise: Noise
    batches: Batches

    def payments(self, *, parameters: bool = True) -> np.ndarray:
        """(dates, draws) amounts. Without ``parameters``, the level, pattern and variation are at their estimates."""
        cells, batches, dates, fit = self.cells, self.batches, Groups(self.times), self.past.fit
        phi = fit.solution.column_phi[np.minimum(cells.column, len(fit.solution.column_phi) - 1), None]
        draw_levels = (self.levels if parameters else self.levels.as_known()).sampler()
        patterns, copula = self.past.patterns, copula_of(cells, [self.structure])
        if not parameters:
            patterns = np.broadcast_to(patterns.mean(axis=1, keepdims=True), patterns.shape)

        def work(number: int) -> np.ndarray:
            rng, n = batches.generator(number), batches.length(number)
            ultimates = self.exposure / len(self.starts) * draw_levels(rng, n)
            means = ultimates[cells.row - cells.row[0]] * patterns[cells.column, batches.span(number)]
            return dates.sum(self.noise.cells(means, phi, fit.power, n, copula.normals(rng, n)))

        return np.hstack(batches.map(work))

    def given(self, slope: float | None, variation: float | None) -> YearModel:
        """The same year with these known. None leaves one as it is."""
        assumed = self.assumed if slope is None else replace(self.assumed, slope=(slope, 0.0))
        assumed = assumed if variation is None else replace(assumed, variation=variation)
        return replace(self, assumed=assumed, levels=self.past.levels(self.starts, self.per_year, assumed)[0])
