"""How the cells' noise passes into the coefficients and the reserves, to first order."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glmboot.correlation import Cells, Independence, Operator, Structure
from glmboot.correlation.structure import IDENTITY, weakened
from glmboot.models.means.equations import blocks
from glmboot.models.means.influence import Influence
from glmboot.models.means.means import Means
from glmboot.triangles.geometry import future_share


class NetErrors(NamedTuple):
    """The two uncorrelated parts of a forecast's error, each as a covariance matrix of origins by origins.

    ``process`` is what the past cannot tell of the future. ``parameter`` is the forecast's error as an estimate of
    all that it can.
    """

    parameter: np.ndarray
    process: np.ndarray


class ErrorParts(NamedTuple):
    """The covariance of the forecasts, that of the future payments, and that between them, as origins by origins."""

    forecast: np.ndarray
    future: np.ndarray
    covariance: np.ndarray


class Covariances:
    """The errors of means that were solved under the structure at this ``strength``, where 0 is a GLM.

    They are those of the whole reserve, or of the future cells that ``wanted`` masks.
    """

    def __init__(
        self,
        means: Means,
        structure: Structure,
        column_phi: np.ndarray,
        strength: float = 1.0,
        wanted: np.ndarray | bool = True,
    ) -> None:
        self._wanted = wanted
        self._means, self._structure, self._column_phi = means, structure, column_phi
        self._operator = means.operator(structure, column_phi)
        self._influence = Influence(
            means, weakened(means.operator(structure) if means.spans.any else self._operator, strength)
        )
        self._scale = np.sqrt(means.phi_of_observations(column_phi))[:, None]
        self._per_scale = np.divide(1.0, self._scale, out=np.zeros_like(self._scale), where=self._scale > 0)

    def _times_covariance(self, values: np.ndarray) -> np.ndarray:
        return self._scale * self._operator.dot(self._scale * values)

    @property
    def leverage(self) -> np.ndarray:
        return self._influence.leverage()

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the coefficients."""
        return self._influence.covariance(self._times_covariance)

    @property
    def residual_variance(self) -> np.ndarray:
        """The variance of each Pearson residual under the model."""
        return self._scale[:, 0] ** 2 * self._operator.diagonal - self._influence.variance_removed(
            self._times_covariance
        )

    def sandwich(self) -> np.ndarray:
        by_origin = self._means.cells.by_origin.sum(self._influence.columns() * self._means.residuals[:, None])
        return by_origin.T @ by_origin

    @cached_property
    def _future(self) -> tuple[Cells, np.ndarray, np.ndarray]:
        """The reserve's cells, with their means and standard deviations."""
        square = self._means.square * future_share(self._means.triangle) * self._wanted
        cells = Cells.of(self._means.triangle, square != 0)
        means = cells.pick(square)
        phi = self._means.phi_of(cells, self._column_phi)
        return cells, means, np.sqrt(phi * np.abs(means) ** self._means.specification.power)

    def _by_origin(self, weights: np.ndarray) -> sparse.csr_array:
        """The (origins, future cells) matrix of weighted sums."""
        rows = self._future[0].row
        return sparse.csr_array((weights, (rows, np.arange(len(rows)))), (self._means.triangle.shape[0], len(rows)))

    @cached_property
    def _joint(self) -> Operator:
        """The correlation of the fitted cells, followed by the future ones."""
        cells = self._future[0]
        return self._structure.operator(self._means.members.followed_by(cells)) if len(cells) else IDENTITY

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return self._means.pooling(self._column_phi).sums

    def _toward_future(self, observed: np.ndarray) -> np.ndarray:
        """R_fo times values by observation."""
        later = np.zeros((len(self._future[0]), observed.shape[1]))
        return self._joint.dot(np.vstack([self._summing.T @ observed, later]))[len(self._means.members) :]

    @cached_property
    def implied(self) -> np.ndarray:
        """What the residuals add to each future mean, in the triangle's shape: the kriging term."""
        (cells, _, deviations), square = self._future, np.zeros(self._means.triangle.shape)
        weights = self._operator.solve(self._means.residuals[:, None] * self._per_scale)
        square[cells.row, cells.column] = deviations * self._toward_future(weights)[:, 0]
        return square

    @cached_property
    def errors(self) -> dict[str, tuple[NetErrors, ErrorParts]]:
        """Those of the marginal forecast, and those of the conditional one (Goldberger 1962).

        Write e for the observations' errors, R for their covariance and C for their covariance with each origin's
        future. The past then implies K'e of that future, with K = inverse(R) C. The coefficients move by L'e, and the
        marginal forecast by G L'e, where G is its gradient. The conditional forecast adds K' times the residuals
        e - T L'e, and so moves by (G - K'T) L'e + K'e. Taking K'e out of both a forecast and the future leaves two
        uncorrelated parts.
        """
        (cells, means, deviations), n_members = self._future, len(self._means.members)
        design = self._means.equations.design[cells.row * self._means.triangle.shape[1] + cells.column]
        gradient, spread = (self._by_origin(means) @ design).toarray(), self._by_origin(deviations)
        estimation = gradient @ self.covariance @ gradient.T
        if self._joint is IDENTITY:
            future = (spread @ spread.T).toarray()
            both = NetErrors(estimation, future), ErrorParts(estimation, future, np.zeros_like(future))
            return {"marginal": both, "conditional": both}
        future, explained = np.empty((2, *estimation.shape))  # Var(future) and Var(K'e)
        absorbed, with_future = np.empty(gradient.shape), np.empty(gradient.T.shape)  # K'T and L'C
        for block in blocks(len(gradient), n_members + len(cells)):
            columns = spread[block].T.toarray()
            reached = self._joint.dot(np.vstack([np.zeros((n_members, columns.shape[1])), columns]))
            with_past = self._summing @ reached[:n_members]
            kriging = self._operator.solve(with_past)
            future[:, block] = spread @ reached[n_members:]
            explained[:, block] = spread @ self._toward_future(kriging)
            with_future[:, block] = self._influence.step(self._scale * with_past)
            absorbed[block] = (self._influence.tangent.T @ (kriging * self._per_scale)).T
        process, left = future - explained, gradient - absorbed
        shared, shared_left = gradient @ with_future, left @ with_future
        net = left @ self.covariance @ left.T
        marginal = (
            NetErrors(estimation - shared - shared.T + explained, process),
            ErrorParts(estimation, future, shared),
        )
        parts = ErrorParts(net + shared_left + shared_left.T + explained, future, shared_left + explained)
        return {"marginal": marginal, "conditional": (NetErrors(net, process), parts)}

    @property
    def conditional(self) -> NetErrors:
        """Of the sum of the future means and of what the residuals imply."""
        return self.errors["conditional"][0]


def independent_error(means: Means, column_phi: np.ndarray) -> float:
    """The standard error of a GLM's reserve."""
    return float(np.sqrt(Covariances(means, Independence(), column_phi).errors["marginal"][0].parameter.sum()))
