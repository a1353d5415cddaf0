"""What one triangle says about correlation, as plain arrays that are free of the currency unit."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from glmboot.correlation import Cells, Structure
from glmboot.correlation.operators import IDENTITY
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.spans import Pooling


@dataclass(frozen=True, eq=False)
class Evidence:
    """A triangle's standardised residuals, and the directions that its means absorb.

    Attributes
    ----------
    cells : Cells
        One for each residual.
    basis : ndarray
        Orthonormal columns, to which the residuals are orthogonal.
    first_origin : Cells
        The first origin's cells in all the periods ``developments``, whether observed or not.
    grid : tuple of int
        Triangles for which this is equal give the same real periods to the same positions.
    pooling : Pooling, optional
        How cells add up to the residuals, where some of those are of running totals across missing cells.
    design : sparse matrix, optional
        Columns that span the basis, which make a large triangle quick. They are not saved.
    """

    cells: Cells
    basis: np.ndarray
    residuals: np.ndarray
    developments: pd.Index
    first_origin: Cells
    grid: tuple[int, ...]
    periods_per_year: int | None
    has_origin_levels: bool
    pooling: Pooling | None = None
    design: sparse.csr_array | None = field(default=None, init=False, compare=False)

    @classmethod
    def of(cls, space: ResidualSpace) -> Evidence:
        triangle, columns = space.means.triangle, np.arange(space.means.triangle.shape[1])
        side = Cells.at(triangle, np.arange(triangle.shape[0]), np.zeros(triangle.shape[0], dtype=int))
        top = Cells.at(triangle, np.zeros_like(columns), columns)
        grid = np.concatenate([triangle.shape, side.origin, side.calendar, top.development]).tolist()
        evidence = cls(
            space.cells,
            *space.standardised,
            triangle.developments,
            top,
            tuple(grid),
            triangle.periods_per_year,
            bool(space.means.has_origin_levels),
            space.means.pooling(space.phi()[1]) if space.means.spans.any else None,
        )
        vars(evidence)["design"] = space.sparse_design(np.sqrt(space.means.phi_of_observations(space.phi()[1])))
        return evidence

    @cached_property
    def _logdet_of_design(self) -> float:
        return 0.0 if self.design is None else float(np.linalg.slogdet((self.design.T @ self.design).toarray())[1])

    @cached_property
    def square(self) -> Cells:
        """Every cell of the square, past and future."""
        n_origins, n_developments = self.grid[:2]
        origin, calendar, development = np.split(np.array(self.grid[2:]), [n_origins, 2 * n_origins])
        row, column = np.divmod(np.arange(n_origins * n_developments), n_developments)
        later = development[column] - development[0]
        return Cells(row, column, development[column], calendar[row] + later, origin[row])

    @property
    def df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def unit_residuals(self) -> np.ndarray:
        """The residuals with a mean square of one, as the moment estimators take them."""
        return self.residuals / np.sqrt(self.residuals @ self.residuals / len(self.residuals))

    def simulated(self, structure: Structure, n: int, rng: np.random.Generator) -> np.ndarray:
        """The residuals of n triangles of normal cells with this correlation, after fitting, as (cells, n)."""
        pooling = self.pooling
        noise = pooling.sums @ structure.draw(pooling.cells, n, rng) if pooling else structure.draw(self.cells, n, rng)
        return noise - self.basis @ (self.basis.T @ noise)

    def loglike(self, structure: Structure) -> float:
        return float(self.loglikes(structure, self.residuals[:, None])[0])

    def loglikes(self, structure: Structure, residuals: np.ndarray) -> np.ndarray:
        """The restricted log-likelihood with phi profiled out, less that of independence, for each column."""
        operator = self.pooling.operator(structure) if self.pooling else structure.operator(self.cells)
        if operator is IDENTITY:
            return np.zeros(residuals.shape[1])
        solved, information = operator.solve(residuals), None if self.design is None else operator.gram(self.design)
        if information is None or self.design is None:
            information, explained, logdet = self.basis.T @ operator.solve(self.basis), self.basis.T @ solved, 0.0
        else:
            explained, logdet = self.design.T @ solved, -self._logdet_of_design
        quadratic = np.einsum("ij,ij->j", residuals, solved)
        quadratic -= np.einsum("ij,ij->j", explained, np.linalg.solve(information, explained))
        ratio = quadratic / np.einsum("ij,ij->j", residuals, residuals)
        return -(operator.logdet + logdet + np.linalg.slogdet(information)[1] + self.df * np.log(ratio)) / 2
