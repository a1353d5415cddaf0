"""Estimating a full matrix between development periods, shrunk so that it is positive definite.

One triangle has more such correlations than degrees of freedom. So the likelihood is multiplied by a prior that peaks
at a target matrix, and that weighs as much as n complete origins, for n development periods.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmboot.correlation import Cells
from glmboot.errors import FitError
from glmboot.models.rho.evidence import Evidence


def on_grid(cells: Cells, values: np.ndarray, n_developments: int) -> np.ndarray:
    """Values by (origin, development, ...), with zeros where there is no cell."""
    square = np.zeros((len(cells.by_origin.keys), n_developments, *values.shape[1:]))
    square[cells.by_origin.index, cells.column] = values
    return square


def pair_counts(members: Sequence[Evidence], n_developments: int) -> np.ndarray:
    """How many origins show each pair of development periods."""
    present = np.vstack([on_grid(member.cells, np.ones(len(member.cells)), n_developments) for member in members])
    return present.T @ present


def weights_on_data(members: Sequence[Evidence]) -> np.ndarray:
    """For each pair of periods, the weight of the origins that show it, against the prior's."""
    n_developments = max(len(member.developments) for member in members)
    counts = pair_counts(members, n_developments)[np.tril_indices(n_developments, -1)]
    return counts / (counts + n_developments)


def shrinkage(members: Sequence[Evidence]) -> float:
    return 1 - float(weights_on_data(members).mean())


def moment_matrix(members: Sequence[Evidence], target: np.ndarray) -> np.ndarray:
    """Mean products of residuals, averaged with the target. Scaling each side alone keeps it positive definite."""
    size = len(target)
    residuals = np.vstack([on_grid(member.cells, member.unit_residuals, size) for member in members])
    return _unit_diagonal(residuals.T @ residuals + size * target)


def _unit_diagonal(covariance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scale, scale)


class _Padded:
    """One triangle's restricted likelihood, with the origins padded to one length so that they solve as a stack."""

    def __init__(self, member: Evidence, size: int) -> None:
        self._columns = on_grid(member.cells, np.column_stack([member.basis, member.residuals]), size)
        present = on_grid(member.cells, np.ones(len(member.cells)), size)
        self._pairs, self._padding = present[:, :, None] * present[:, None], np.eye(size) * (1 - present[:, None])
        self._df = member.df

    def loglike_and_gradient(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        blocks = matrix * self._pairs + self._padding
        inverses = np.linalg.inv(blocks) * self._pairs
        whitened, width = inverses @ self._columns, self._columns.shape[2]
        # The last pivot of [Q r]' inverse(R) [Q r] is the residual quadratic form; the others give the determinant.
        factor = np.linalg.cholesky(self._columns.reshape(-1, width).T @ whitened.reshape(-1, width))
        weights = np.append(np.ones(width - 1), self._df)
        loglike = -np.linalg.slogdet(blocks)[1].sum() / 2 - weights @ np.log(np.diag(factor))
        scaled = whitened.transpose(1, 0, 2).reshape(-1, width) @ (np.linalg.inv(factor).T * np.sqrt(weights))
        scaled = scaled.reshape(len(matrix), -1)
        return loglike, (scaled @ scaled.T - inverses.sum(axis=0)) / 2


def reml_matrix(
    members: Sequence[Evidence], target: np.ndarray, bias: np.ndarray | float = 0.0, near: np.ndarray | None = None
) -> np.ndarray:
    """The matrix that maximises the restricted likelihood times the prior, with a ``bias`` taken off its gradient."""
    from scipy.optimize import minimize

    size, below = len(target), np.tril_indices(len(target), -1)
    triangles = [_Padded(member, size) for member in members]

    def unit_rows(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower = np.eye(size)
        lower[below] = entries
        lengths = np.linalg.norm(lower, axis=1, keepdims=True)
        return lower / lengths, lengths

    def loss(entries: np.ndarray) -> tuple[float, np.ndarray]:
        rows, lengths = unit_rows(entries)
        matrix = rows @ rows.T
        inverse = np.linalg.inv(matrix)
        value = -size / 2 * (np.linalg.slogdet(matrix)[1] + (inverse * target).sum()) - (bias * matrix).sum()
        gradient = size / 2 * (inverse @ target @ inverse - inverse) - bias
        for triangle in triangles:
            part, slope = triangle.loglike_and_gradient(matrix)
            value, gradient = value + part, gradient + slope
        by_rows = 2 * gradient @ rows
        by_entries = (by_rows - rows * (by_rows * rows).sum(axis=1, keepdims=True)) / lengths
        return -value / len(triangles), -by_entries[below] / len(triangles)

    if size < 2:
        return target
    factor = np.linalg.cholesky(target if near is None else near)
    start = (factor / np.diag(factor)[:, None])[below]
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-14, "gtol": 1e-6, "maxiter": 500})
    if not np.abs(found.jac).max() < 1e-2:
        raise FitError("The unstructured matrix did not converge.", remedy="Use 'ar1', or pool more triangles.")
    rows, _ = unit_rows(found.x)
    return _unit_diagonal(rows @ rows.T)
