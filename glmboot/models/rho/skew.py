"""How far skewed cells pull the restricted score from zero, found by simulating each triangle from its own fit.

The gradient of a triangle's restricted log-likelihood with respect to the correlation matrix R is

    G = (df u u' / r'u - P) / 2,    u = P r,    P = inverse(R) - inverse(R) Z inverse(Z' inverse(R) Z) Z' inverse(R),

and the score in the direction of any change D in R is the sum of G * D. For normal cells with a known design Z, the
mean of G is zero. For skewed cells it is not: they are less correlated than their copula, and the fitted means, which
weight Z and the residuals r, move with the noise. That mean is the *bias* here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from glmboot._core.gamma_quantile import gamma_from_normals
from glmboot.correlation import Cells, Independence, Structure
from glmboot.correlation.operators import DenseOperator
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.rho.evidence import Evidence

MOST_CELLS = 2_000
_CELLS_IN_ALL, _FEWEST_DRAWS, _MOST_DRAWS = 48_000, 12, 200
_RIDGE = 1e-10

Quantiles = Callable[[np.ndarray, np.ndarray], np.ndarray]


def with_zeros_from_normals(normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Variates of mean and variance ``shape`` that are zero as often as a Poisson number of exponential claims is.

    The rest is the gamma that keeps those two moments.
    """
    positive = np.maximum(-np.expm1(-2 * shape), 1e-300)
    mean, tail = shape / positive, special.ndtr(-normals) / positive
    scale = 1 + shape - mean
    inner = -special.ndtri(np.where(tail < 1, tail, 0.5))
    return np.where(tail < 1, scale * gamma_from_normals(inner, mean / scale), 0.0)


def has_exact_zeros(spaces: Sequence[ResidualSpace]) -> bool:
    """Whether small cells are zero, as real ones are. Gamma cells that round to zero come with many that nearly do."""
    zeros = nearly = 0
    for space in spaces:
        sizes = np.abs(space.means.amounts * space.means.fitted) / (space.phi()[0] * space.means.spread**2)
        zeros, nearly = zeros + (sizes == 0).sum(), nearly + ((sizes > 0) & (sizes < 1e-6)).sum()
    return zeros > 10 * nearly


def chain_ladder_means(amounts: np.ndarray, cells: Cells, used: np.ndarray) -> np.ndarray:
    """The (cells, draws) means of triangles with no gaps, whose amounts are zero in the other ``used`` cells."""
    square = np.zeros((*used.shape, amounts.shape[1]))
    square[cells.row, cells.column] = amounts
    rounding = 1e-12 * np.abs(square).sum(axis=1).max(axis=0)
    rows, columns, after = square.sum(axis=1), square.sum(axis=0), (square.cumsum(axis=1) * used[..., None]).sum(axis=0)
    rows, columns, before = (np.where(np.abs(x) > rounding, x, 0.0) for x in (rows, columns, after - columns))
    developed = np.ones_like(columns)
    developed[:-1] = np.where(columns != 0, before / after, 1.0)[:0:-1].cumprod(axis=0)[::-1]
    pattern = np.where(columns != 0, developed * columns / after, 0.0)
    return np.where(rows != 0, rows / developed[used.sum(axis=1) - 1], 0.0)[cells.row] * pattern[cells.column]


class Refits(NamedTuple):
    """Simulated triangles' means and phi by cell, their standard deviations and residuals, and which are usable."""

    means: np.ndarray
    phi: np.ndarray
    spread: np.ndarray
    residuals: np.ndarray
    usable: np.ndarray


class SimulatedTriangle:
    """One triangle, and the normals that it is always drawn from, so that its bias moves smoothly with R."""

    def __init__(self, space: ResidualSpace, evidence: Evidence, normals: np.ndarray, quantiles: Quantiles) -> None:
        self._quantiles = quantiles
        self._space, self._evidence, self._normals, means = space, evidence, normals, space.means
        self._power, self._design = means.specification.power, means.equations.x.T.toarray()
        self.means = means.member_means[:, None]
        self.phi = means.pooling(space.phi()[1]).deviations[:, None] ** 2 / np.abs(self.means) ** self._power
        self._sums = evidence.pooling.sums.toarray() if evidence.pooling else None
        self._group = means.specification.phi_group_of_column(means.triangle)
        self.left, self._direct = space.variance_left(), means.chain_ladder and not means.spans.any
        if self._direct:
            # Gaps and part periods need the general solver, and show by spoiling the closed form.
            self._direct = np.allclose(self._solve(self.means), self.means, rtol=1e-9, atol=0)
            self._direct &= bool((np.diff(means.known.used.astype(int)) <= 0).all())

    def _solve(self, amounts: np.ndarray) -> np.ndarray:
        means = self._space.means
        if self._direct:
            return chain_ladder_means(amounts, means.members, means.known.used)
        squares, converged = means.equations.solve(amounts, means.square.ravel())
        fitted = squares[means.equations.active] * means.equations.share[:, None]
        return np.where(converged, fitted * (np.abs(fitted) > 1e-12 * np.abs(fitted).max(axis=0)), np.nan)

    def _rescaled(self, phi: np.ndarray, squares: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Each cell's phi, times its phi group's ratio of squared residuals to what is expected of them."""
        means = self._space.means
        in_group = self._group[means.cells.column] == np.arange(self._group.max() + 1)[:, None]
        return phi * ((in_group @ squares) / (in_group @ left))[self._group[means.members.column]]

    def refits(self, means: np.ndarray, phi: np.ndarray, normals: np.ndarray, left: np.ndarray) -> Refits:
        """Draw cells through the copula as the bootstrap does, and fit them as the real triangle was fitted."""
        spans, signs, size = self._space.means.spans, np.sign(means), np.abs(means)
        scale = phi * np.where(size > 0, size, 1.0) ** (self._power - 1)
        amounts = spans.add(signs * scale * self._quantiles(normals * signs, size / scale))
        fitted = self._solve(amounts)
        variances, errors = spans.add(phi * np.abs(fitted) ** self._power), amounts - spans.add(fitted)
        squares = np.where(variances > 0, errors**2 / variances, 0.0)
        own = self._rescaled(phi, squares, left * (variances > 0))
        usable = np.isfinite(fitted).all(axis=0) & (own > 1e-16 * phi).all(axis=0) & np.isfinite(own).all(axis=0)
        fitted, own = np.where(usable, fitted, means), np.where(usable, own, phi)
        spread = np.sqrt(spans.add(own * np.abs(fitted) ** self._power))
        return Refits(fitted, own, spread, np.where(usable & (spread > 0), errors / spread, 0.0), usable)

    def mean_gradient(self, refits: Refits, covariance: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """G over the usable draws. A cell whose mean became zero gets a column of Z, which takes it out exactly."""
        means, spread, residuals = (x.T[refits.usable] for x in (refits.means, refits.spread, refits.residuals))
        divisors = np.where(spread > 0, spread, np.inf)
        if self._sums is None:
            rows = self._design * (means / divisors)[:, None]
        else:
            rows = (self._design * means[:, None]) @ (self._sums != 0).T / divisors[:, None]
        rows *= (np.einsum("dpc,dpc->dp", rows, rows) + 1e-300)[..., None] ** -0.5
        if most := (gone := spread == 0).sum(axis=1).max():
            places = gone.cumsum(axis=1) * gone
            rows = np.concatenate([rows, places[:, None] == np.arange(1, most + 1)[:, None]], axis=1)
        n_draws, width, n_cells = rows.shape
        solved = (rows.reshape(-1, n_cells) @ inverse).reshape(rows.shape)
        # The ridge steps over the columns of levels that vanished, and counts them.
        unscaled = np.linalg.inv(solved @ rows.transpose(0, 2, 1) + _RIDGE * np.eye(width))
        df = n_cells - width + np.rint(_RIDGE * np.einsum("dpp->d", unscaled))
        influence = unscaled @ solved
        u = residuals @ inverse - np.einsum("dpc,dp->dc", influence, np.einsum("dpc,dc->dp", solved, residuals))
        # That is r'u, which rounding can take below zero where a draw's means explode.
        weights = df / (np.einsum("dc,dc->d", u @ covariance, u) + 1e-300)
        absorbed = influence.reshape(-1, n_cells).T @ solved.reshape(-1, n_cells)
        return (((u.T * weights) @ u + absorbed) / n_draws - inverse) / 2

    def gradients(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The real triangle's G, its bias and P, each between the cells, where their correlation is ``matrix``."""
        sums, basis, df = self._sums, self._evidence.basis, self._evidence.df
        covariance = matrix if sums is None else sums @ matrix @ sums.T
        inverse = np.linalg.inv(covariance)
        solved = inverse @ basis
        projector = inverse - solved @ np.linalg.solve(basis.T @ solved, solved.T)

        def at_known_design(errors: np.ndarray) -> np.ndarray:
            u = projector @ errors
            return (df * (u / (u * errors).sum(axis=0)) @ u.T / errors.shape[1] - projector) / 2

        # Phi is what the GEE would estimate under this correlation, which hides some of the variance.
        normals, spread = DenseOperator(matrix).factor @ self._normals, covariance @ basis
        left = (covariance.diagonal() + ((basis @ (basis.T @ spread) - 2 * spread) * basis).sum(axis=1))[:, None]
        first = self.refits(self.means, self._rescaled(self.phi, self.left[:, None], left), normals, left)
        # A fit is less skewed than its truth. Drawing again from the refits shows by how much (a double bootstrap).
        second = self.refits(first.means, first.phi, np.roll(normals, 1, axis=1), left)
        bias = np.zeros_like(inverse)
        if first.usable.any() and second.usable.any():
            bias = 2 * self.mean_gradient(first, covariance, inverse) - self.mean_gradient(second, covariance, inverse)
            # The normals' own G has mean zero, and shares most of the simulation's noise.
            bias -= at_known_design(normals if sums is None else sums @ normals)
        observed = at_known_design(self._evidence.residuals[:, None])
        if sums is None:
            return observed, bias, projector
        return sums.T @ observed @ sums, sums.T @ bias @ sums, sums.T @ projector @ sums


class Bias(NamedTuple):
    """The triangles' biases, added up over the cells of each grid."""

    cells: tuple[Cells, ...]
    totals: tuple[np.ndarray, ...]

    def of(self, structure: Structure) -> float:
        """What skew adds to the log-likelihood of a structure near the one that was simulated."""
        pairs = zip(self.cells, self.totals, strict=True)
        return float(sum((total * structure.matrix(cells)).sum() - total.trace() for cells, total in pairs))

    def by_development(self, size: int) -> np.ndarray:
        """The same as a gradient, with respect to a matrix between the development periods of an origin."""
        gradient = np.zeros((size, size))
        for cells, total in zip(self.cells, self.totals, strict=True):
            np.add.at(gradient, (cells.column[:, None], cells.column), total * (cells.row[:, None] == cells.row))
        return gradient


class Scores(NamedTuple):
    """Each triangle's score less its bias, as (triangles, directions), and its covariance if cells were normal."""

    bias: Bias
    corrected: np.ndarray
    information: np.ndarray


class SimulatedPanel:
    """The triangles of a pool. ``ticks`` is advanced once for each triangle that is simulated."""

    def __init__(
        self, spaces: Sequence[ResidualSpace], evidence: Sequence[Evidence], seed: int, ticks: Iterator[object]
    ) -> None:
        self._evidence, self._ticks, rng = evidence, ticks, np.random.default_rng(seed)
        members = [space.means.members for space in spaces]
        n_draws = int(np.clip(_CELLS_IN_ALL // sum(map(len, members)), _FEWEST_DRAWS, _MOST_DRAWS))
        quantiles = with_zeros_from_normals if has_exact_zeros(spaces) else gamma_from_normals
        with np.errstate(all="ignore"):
            self._triangles = [
                SimulatedTriangle(space, each, rng.standard_normal((len(cells), n_draws)), quantiles)
                for space, each, cells in zip(spaces, evidence, members, strict=True)
            ]
        self._at_independence: Bias | None = None
        self._grids: list[tuple[Cells, dict[int, np.ndarray]]] = []
        for grid in dict.fromkeys(each.grid for each in evidence):
            chosen = [at for at, each in enumerate(evidence) if each.grid == grid]
            arrays = np.hstack([members[at].arrays for at in chosen])
            _, first, places = np.unique(arrays[0] * grid[1] + arrays[1], return_index=True, return_inverse=True)
            own = np.split(places, np.cumsum([len(members[at]) for at in chosen])[:-1])
            self._grids.append((Cells(*arrays[:, first]), dict(zip(chosen, own, strict=True))))

    def bias(self, structure: Structure) -> Bias:
        known = self._at_independence if structure == Independence() else None
        return known or self.scores(structure).bias

    def scores(self, structure: Structure, toward: Sequence[Structure] = ()) -> Scores:
        """The scores at a structure, in the directions of the steps from it toward some others."""
        corrected = np.zeros((len(self._triangles), len(toward)))
        information, totals = np.zeros((*corrected.shape, len(toward))), []
        for cells, places in self._grids:
            matrix = structure.matrix(cells)
            changes = np.reshape([other.matrix(cells) - matrix for other in toward], (-1, *matrix.shape))
            totals.append(np.zeros(matrix.shape))
            for at, own in places.items():
                with np.errstate(all="ignore"):
                    observed, bias, projector = self._triangles[at].gradients(matrix[own[:, None], own])
                totals[-1][own[:, None], own] += bias
                steps, df = changes[:, own[:, None], own], self._evidence[at].df
                corrected[at], moved = np.einsum("jab,ab->j", steps, observed - bias), projector @ steps
                traces, products = np.einsum("jaa->j", moved), np.tensordot(moved, moved, ([1, 2], [2, 1]))
                information[at] = (df * products - np.outer(traces, traces)) / (2 * df + 4)
                next(self._ticks, None)
        total = Bias(tuple(cells for cells, _ in self._grids), tuple(totals))
        if structure == Independence():
            self._at_independence = total
        return Scores(total, corrected, information)
