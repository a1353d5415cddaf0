"""The future given the past, to first order about a fit's means.

With standardised errors e and the correlation R over observed (o) and future (f) cells, the past implies ``K e_o`` of
the future, where ``K = R_fo inverse(R_oo)``. What is left, ``e_f - K e_o``, is independent of the past.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from glmboot.correlation import Cells, Operator, Structure
from glmboot.correlation.structure import weakened
from glmboot.estimators import Setting
from glmboot.models.means.influence import Influence

# Correlations between past and future that are smaller than this are rounding errors.
_NEGLIGIBLE = 1e-9
_MOST_DENSE_ENTRIES = 20_000


def _quickest(matrix: sparse.csr_array) -> np.ndarray | sparse.csr_array:
    return matrix.toarray() if np.prod(matrix.shape) <= _MOST_DENSE_ENTRIES else matrix


class Linearisation:
    """How the means of some future cells follow the past amounts, when solved under a working correlation.

    Parameters
    ----------
    future, centre
        The cells, and their means as a column.
    column_phi : ndarray
        Phi for each development period.

    Attributes
    ----------
    cells : Cells
        The past cells, followed by the future ones.
    observing : matrix
        Turns the past cells' standardised errors into the observations'.
    per_scale, future_scale : ndarray
        One over each observation's sqrt(phi), and each future cell's standard deviation, as columns.
    """

    def __init__(
        self,
        setting: Setting,
        future: Cells,
        centre: np.ndarray,
        column_phi: np.ndarray,
        working: tuple[Structure, float],
    ) -> None:
        self.setting, self.future, self.cells = setting, future, setting.past.followed_by(future)
        means, (structure, strength) = setting.means, working
        self._linear = Influence(means, weakened(means.operator(structure), strength))
        self.tangent, width = _quickest(self._linear.tangent), setting.triangle.shape[1]
        rows = means.equations.design[future.row * width + np.minimum(future.column, width - 1)]
        self._slopes = _quickest(sparse.csr_array(rows.multiply(centre)))
        self.pooling = means.pooling(column_phi)
        sums = self.pooling.sums
        by_past_cell = sums.data, setting.members[sums.indices], sums.indptr
        self.observing = _quickest(sparse.csr_array(by_past_cell, (sums.shape[0], len(setting.past))))
        scale = np.sqrt(means.phi_of_observations(column_phi))[:, None]
        self.per_scale = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
        phi = means.phi_of(future, column_phi)[:, None]
        self.future_scale = np.sqrt(phi * np.abs(centre) ** means.specification.power)

    def errors(self, deviations: np.ndarray) -> np.ndarray:
        """Each observation's Pearson residual, from (past cells, draws) amounts less their means."""
        errors = self.setting.observe(deviations)
        errors /= self.setting.means.spread[:, None]
        return errors

    def step(self, errors: np.ndarray) -> np.ndarray:
        """The change in the coefficients."""
        return self._linear.step(errors)

    def change(self, step: np.ndarray) -> np.ndarray:
        """The change in the future means."""
        return self._slopes @ step


class Kriging:
    """K for one structure, as a product of two thin matrices.

    The past reaches the future through few channels: one calendar effect, or one value for each origin. They are
    found by probing the structure's operator, so that any structure serves and none needs a cells-by-cells matrix.

    Attributes
    ----------
    variance_left : ndarray
        The part of each future cell's variance that the past leaves, as a column.
    """

    def __init__(self, linear: Linearisation, structure: Structure) -> None:
        setting, n_past, observing = linear.setting, len(linear.setting.past), linear.observing
        joint = structure.operator(linear.cells)
        lines = [cells.row * structure.within_origin for cells in (setting.means.cells, linear.future)]
        basis = _reach(joint, setting.members, n_past, lines[1])
        weights, explained = np.zeros((len(lines[0]), 0)), basis
        if basis.size:
            with_past = joint.dot(np.vstack([np.zeros((n_past, basis.shape[1])), basis]))[:n_past]
            weights = linear.pooling.operator(structure).solve(observing @ with_past)
            explained = joint.dot(np.vstack([observing.T @ weights, 0 * basis]))[n_past:] * basis
        self.variance_left = np.maximum(1 - explained.sum(axis=1, keepdims=True), _NEGLIGIBLE)

        n_lines = max(each.max() for each in lines) + 1
        self._out = _by_line(basis, lines[1], n_lines)
        self._of_normals = _by_line(weights, lines[0], n_lines).T @ observing
        self._of_errors = _by_line(weights * linear.per_scale, lines[0], n_lines).T
        self._of_step = self._of_errors @ linear.tangent
        self._future_scale = linear.future_scale

    def implied(self, errors: np.ndarray, step: np.ndarray | None = None) -> np.ndarray:
        """What Pearson residuals add to the future means, once a step in the coefficients has taken its part."""
        channels = self._of_errors @ errors
        amounts = self._out @ (channels if step is None else channels - self._of_step @ step)
        amounts *= self._future_scale
        return amounts

    def fresh(self, past: np.ndarray, future: np.ndarray) -> np.ndarray:
        """From normals that are correlated over past and future, standard ones that owe nothing to the past."""
        future -= self._out @ (self._of_normals @ past)
        future /= np.sqrt(self.variance_left)
        return future


def _reach(operator: Operator, observed: np.ndarray, n_past: int, lines: np.ndarray) -> np.ndarray:
    """Columns over the future cells that span R_fo, and are orthonormal or zero within each independent line."""
    rng, probes = np.random.default_rng(0), 2
    members = [np.flatnonzero(lines == line) for line in np.unique(lines)]
    while True:
        values = np.zeros((n_past + len(lines), probes))
        values[observed] = rng.standard_normal((len(observed), probes))
        reached, basis, rank = operator.dot(values)[n_past:], np.zeros((len(lines), probes)), 0
        for cells in members:
            directions, sizes, _ = np.linalg.svd(reached[cells], full_matrices=False)
            found = int((sizes > _NEGLIGIBLE * max(sizes[0], 1)).sum())
            basis[cells, :found], rank = directions[:, :found], max(rank, found)
        if rank < probes:
            return basis[:, :rank]
        probes = min(3 * probes, max(map(len, members)) + 1)


def _by_line(columns: np.ndarray, lines: np.ndarray, n_lines: int) -> np.ndarray | sparse.csr_array:
    """The matrix in which each line has these columns to itself."""
    if n_lines == 1:
        return columns
    row, column = np.nonzero(columns)
    shape = len(lines), n_lines * columns.shape[1]
    places = row, lines[row] * columns.shape[1] + column
    if np.prod(shape) > _MOST_DENSE_ENTRIES:
        return sparse.csr_array((columns[row, column], places), shape)
    matrix = np.zeros(shape)
    matrix[places] = columns[row, column]
    return matrix
