"""Pearson residuals and the space that fitting leaves them: what rho and phi are estimated from."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from glmboot._core.notes import listing
from glmboot.correlation import Operator
from glmboot.correlation.structure import IDENTITY
from glmboot.errors import FitError
from glmboot.models.means.influence import variance_left
from glmboot.models.means.means import Means

_MOST_DENSE_ENTRIES = 500_000
_SWEEPS = 200


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0]


class ResidualSpace:
    """The independent fit's residuals, and an orthonormal basis Q of the directions that the means absorb."""

    def __init__(self, means: Means) -> None:
        # Zeros and running totals can leave no freedom in a triangle of fair size. The reserve stands, with phi at 0.
        zeros = means.known.used & (means.square == 0)
        if means.df < 1 and zeros.sum() < 2 and not means.spans.any:
            raise FitError(
                f"Too few cells to estimate phi: {len(means.cells)} cells against {len(means.names)} parameters.",
                remedy="Give more periods, or a formula with fewer parameters.",
            )
        self.means, self.cells, self.df = means, means.cells, means.df
        exact = np.abs(means.amounts - means.fitted).max() <= 1e-10 * np.abs(means.fitted).max()
        self.residuals = np.zeros(len(self.cells)) if exact or means.df < 1 else means.residuals
        self._column_group = means.specification.phi_group_of_column(means.triangle)

    @cached_property
    def basis(self) -> np.ndarray:
        if (design := self.sparse_design()) is None:
            return orthonormal(self.means.sparse_tangent.toarray())
        return design @ np.linalg.inv(np.linalg.cholesky((design.T @ design).toarray())).T

    def sparse_design(self, scale: np.ndarray | float = 1.0) -> sparse.csr_array | None:
        """For a large two-way model, whose design is sparse and well conditioned: the tangent, in unit columns."""
        if not self.means.two_way or len(self.cells) * len(self.means.names) <= _MOST_DENSE_ENTRIES:
            return None
        design = sparse.csr_array(self.means.sparse_tangent.multiply(1 / np.reshape(scale, (-1, 1))))
        return sparse.csr_array(design.multiply(1 / np.sqrt(design.power(2).sum(axis=0))))

    def variance_left(self, operator: Operator = IDENTITY) -> np.ndarray:
        """The diagonal of (I - H) R (I - H): each residual's variance over phi."""
        if len(self.cells) * len(self.means.names) > _MOST_DENSE_ENTRIES:
            return variance_left(self.means, operator)
        if operator is IDENTITY:
            return 1 - (self.basis**2).sum(axis=1)
        spread = operator.dot(self.basis)
        return operator.diagonal + ((self.basis @ (self.basis.T @ spread) - 2 * spread) * self.basis).sum(axis=1)

    def phi(self, operator: Operator = IDENTITY) -> tuple[float, np.ndarray]:
        """Squared residuals over tr((I - H) R): in all, and for each development period from its own group."""
        if not self.residuals.any():
            return 0.0, np.zeros(len(self._column_group))
        squares, grouped = self.residuals**2, self._column_group.any()
        left = self.variance_left(operator) if grouped or operator is not IDENTITY else np.array(self.df)
        overall = float(squares.sum() / left.sum())
        by_group = self._phi_by_group(squares, left, overall) if grouped else np.array([overall])
        return overall, by_group[self._column_group]

    def _phi_by_group(self, squares: np.ndarray, left: np.ndarray, overall: float) -> np.ndarray:
        """A span that crosses groups counts toward each by its part of the variance, which is found by iterating.

        Without spans, one sweep gives each group's squared residuals over the sum of their ``left`` variances.
        """
        groups = np.arange(self._column_group.max() + 1)
        parts = np.array([self.means.phi_of_observations(1.0 * (self._column_group == group)) for group in groups])
        present = parts.any(axis=1)
        if (starved := (parts @ left < 1e-8) & present).any():
            periods = self.means.triangle.developments[starved[self._column_group]]
            raise FitError(
                f"phi_groups: development {listing(periods)} is fitted exactly, which leaves nothing to estimate its "
                "phi from.",
                remedy="Join it to a neighbouring group.",
            )
        phi = np.full(len(groups), overall)
        for _ in range(_SWEEPS if self.means.spans.any else 1):
            each = np.maximum(phi @ parts, 1e-12 * overall)
            phi[present] *= (parts @ (squares / each**2))[present] / (parts @ (left / each))[present]
        return phi

    def require_residuals(self) -> None:
        if not self.phi()[1][self.cells.column].all():
            raise FitError(
                "The means fit the amounts exactly, in the whole triangle or in a phi group, so the residuals say "
                "nothing of correlation or spread.",
                remedy="Use more data, or fix the correlation, as in AR1(0.3).",
            )

    @cached_property
    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """The basis and the projected residuals once each phi group has unit variance, free of the currency unit."""
        scale = np.sqrt(self.means.phi_of_observations(self.phi()[1]))
        basis = orthonormal(self.basis / scale[:, None]) if np.ptp(scale) else self.basis
        residuals = self.residuals / scale
        return basis, residuals - basis @ (basis.T @ residuals)

    def null_residuals(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """The residuals of n triangles of independent normal cells, after fitting, as (cells, n)."""
        basis, _ = self.standardised
        noise = rng.standard_normal((len(self.cells), n))
        return noise - basis @ (basis.T @ noise)
