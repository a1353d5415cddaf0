"""What simulations, estimators and diagnostics need of a fit, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice
from glmboot._core.memory import available_memory
from glmboot.correlation import Cells, Structure
from glmboot.errors import FitError, InputError
from glmboot.models.glm.covariances import Covariances
from glmboot.models.means.means import Means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.triangles.geometry import future_share

_MOST_CELLS_IN_A_MATRIX = 15_000


def unit_deviance(amounts: np.ndarray, means: np.ndarray, power: float) -> np.ndarray:
    """Twice the quasi-likelihood that each cell loses against a mean of its own size.

    This is the usual deviance where amount and mean have one sign. Where they differ it would be infinite, so it
    goes on from its value at zero as the squared Pearson residual does. It scales with the currency unit as phi does.
    """
    signed, size = amounts * np.sign(means), np.abs(means)
    own = np.where(amounts == 0, size, np.abs(amounts))

    def integral(exponent: float) -> np.ndarray:
        return np.log(own / size) if exponent == 0 else (own**exponent - size**exponent) / exponent

    at_zero = size ** (2 - power) / (2 - power) if power < 2 else np.ones_like(size)
    beyond_zero = 2 * at_zero + ((amounts - means) ** 2 - means**2) / size**power
    return np.where(signed > 0, 2 * (signed * integral(1 - power) - integral(2 - power)), beyond_zero)


@dataclass(frozen=True, eq=False)
class Solution:
    """The numbers behind a ``Fit``.

    Attributes
    ----------
    means : Means
        The fit's own means, which a GEE solves under its correlation.
    space : ResidualSpace
        The independent fit and its residuals, from which phi and rho come.
    column_phi : ndarray
        Phi for each development period.
    """

    means: Means
    space: ResidualSpace
    column_phi: np.ndarray
    structure: Structure
    working_strength: float = 1.0

    @cached_property
    def covariances(self) -> Covariances:
        return Covariances(self.means, self.structure, self.column_phi, self.working_strength)

    def phi_of(self, cells: Cells) -> np.ndarray:
        """Each cell's variance over ``abs(mean) ** power``, with its phi group and its weight."""
        return self.means.phi_of(cells, self.column_phi)

    @property
    def deviance(self) -> float:
        """A span counts with its own variance, which only at power 1 is that of a cell of its size."""
        means, power = self.means, self.means.specification.power
        weights = np.abs(means.fitted) ** power / means.spread**2
        return float(weights @ unit_deviance(means.amounts, means.fitted, power))

    def cic(self, phi: float) -> float:
        """The trace of the independent information times the covariance: the penalty of QIC."""
        tangent = self.means.sparse_tangent
        return float(((tangent.T @ tangent).toarray() * self.covariances.covariance).sum() / phi)

    def sandwich(self) -> np.ndarray:
        n_origins, n_parameters = len(self.means.cells.by_origin.keys), len(self.means.names)
        if self.means.has_origin_levels or not self.structure.within_origin or n_origins <= n_parameters:
            raise FitError(
                "The sandwich is degenerate here. It needs independent origins, more of them than parameters "
                f"({n_origins} against {n_parameters}), and no parameter of their own.",
                remedy="Use covariance, or a formula such as 'trend(origin) + np.log(trend(development))' with a "
                "within-origin structure.",
            )
        return self.covariances.sandwich()

    def correlation_matrix(self, cells: str = "observed") -> pd.DataFrame:
        triangle = self.means.triangle
        masks = {"observed": triangle.observed, "future": future_share(triangle) > 0, "all": None}
        chosen = Cells.of(triangle, masks[check_choice("cells", cells, masks)])
        needed = 8 * len(chosen) ** 2
        # Building the matrix takes a few more of its size.
        if len(chosen) > _MOST_CELLS_IN_A_MATRIX or 4 * needed > available_memory():
            raise InputError(
                f"A dense matrix of {len(chosen):,} cells needs {needed / 1e9:.1f} GB.",
                remedy="Read the fit's structure instead, or use a coarser grain.",
            )
        labels = chosen.labels(triangle)
        return pd.DataFrame(self.structure.matrix(chosen), labels, labels)
