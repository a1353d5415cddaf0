"""One correlation between all cells of an origin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmboot._core.checks import check_number
from glmboot.correlation.cells import Cells, Groups
from glmboot.correlation.operators import IDENTITY, NotDefiniteError, Operator
from glmboot.correlation.structure import LARGEST_ESTIMATE, Structure


@dataclass(frozen=True)
class Exchangeable(Structure):
    """Any two cells of one origin have correlation ``rho``.

    A level for each origin absorbs nearly all of it, so one triangle cannot identify ``rho``.

    Parameters
    ----------
    rho : float, optional
        Below 1, and above -1 / (n - 1) for n development periods. Estimated from the data when left out.

    Examples
    --------
    >>> import glmboot as gb
    >>> fit = gb.fit_gee(gb.datasets.load("taylor_ashe"), gb.Exchangeable(0.5))
    >>> fit.correlation_matrix().iloc[0, :3].tolist()
    [1.0, 0.5, 0.5]
    """

    rho: float | None = None
    within_origin = True
    absorbed_by_origin = True
    rho_is_a_share = True

    def __post_init__(self) -> None:
        if self.rho is not None:
            object.__setattr__(self, "rho", check_number("rho", self.rho, -1, 1, ends="()"))

    def bounds(self, n_developments: int) -> dict[str, tuple[float, float]]:
        return {"rho": (-LARGEST_ESTIMATE / max(n_developments - 1, 1), LARGEST_ESTIMATE)}

    def matrix(self, cells: Cells) -> np.ndarray:
        matrix = np.where(cells.row[:, None] == cells.row, self._fixed_rho(), 0.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def operator(self, cells: Cells) -> Operator:
        rho, longest = self._fixed_rho(), cells.by_origin.sizes.max(initial=1)
        if 1 + (longest - 1) * rho <= 0:
            raise NotDefiniteError(
                f"Exchangeable rho={rho:g} is impossible for an origin of {longest} cells.",
                remedy=f"Give a value above {-1 / (longest - 1):.4g}.",
            )
        return _Equicorrelated(cells.by_origin, rho) if rho != 0 else IDENTITY

    def pair_products(self, cells: Cells, residuals: np.ndarray) -> tuple[float, int]:
        return cells.by_origin.pair_products(residuals)


class _Equicorrelated(Operator):
    """R has one eigenvalue for each origin's mean, and 1 - rho for all that is left."""

    def __init__(self, origins: Groups, rho: float) -> None:
        self._origins = origins
        self._within = 1 - rho
        self._between = 1 + (origins.sizes - 1) * rho
        self.logdet = float(np.log(self._between).sum() + (origins.sizes - 1).sum() * np.log(self._within))

    def _power(self, values: np.ndarray, exponent: float) -> np.ndarray:
        weight = (self._between**exponent - self._within**exponent) / self._origins.sizes
        return self._within**exponent * values + (weight[:, None] * self._origins.sum(values))[self._origins.index]

    def solve(self, values: np.ndarray) -> np.ndarray:
        return self._power(values, -1.0)

    def dot(self, values: np.ndarray) -> np.ndarray:
        return self._power(values, 1.0)

    def correlate(self, normals: np.ndarray, period_normals: np.ndarray) -> np.ndarray:
        return self._power(normals, 0.5)
