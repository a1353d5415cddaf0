"""Slow, plain computations that share no code with the package, and triangles to try them on."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import linalg

import glmboot as gb


def chain_ladder_reserves(cumulative):
    """The textbook forward recursion. A factor of 0/0 is 1."""
    square = np.array(cumulative, dtype=float)
    known = ~np.isnan(square)
    latest = square[np.arange(len(square)), known.sum(axis=1) - 1]
    for column in range(1, square.shape[1]):
        before, after = square[known[:, column], column - 1].sum(), square[known[:, column], column].sum()
        square[~known[:, column], column] = square[~known[:, column], column - 1] * (after / before if before else 1)
    return square[:, -1] - latest


class DenseModel:
    """The two-way model on positive means, by dense Fisher scoring, for any mask and correlation.

    ``correlation(origin, development)`` gives the matrix of cells at those real periods.
    """

    def __init__(self, increments, origins=None, developments=None, share=None, power=1.0):
        self.increments, self.power = np.asarray(increments, dtype=float), power
        rows, columns = self.increments.shape
        self.row, self.column = (axis.ravel() for axis in np.indices((rows, columns)))
        self.origin = np.asarray(range(rows) if origins is None else origins)[self.row]
        self.development = np.asarray(range(columns) if developments is None else developments)[self.column]
        self.design = np.hstack([np.eye(rows)[self.row], np.eye(columns)[self.column, 1:]])
        self.seen = ~np.isnan(self.increments.ravel())
        self.x, self.y = self.design[self.seen], self.increments.ravel()[self.seen]
        self.share = np.ones(len(self.y)) if share is None else share.ravel()[self.seen]

    def matrix(self, correlation, cells=None):
        cells = self.seen if cells is None else cells
        return np.eye(cells.sum()) if correlation is None else correlation(self.origin[cells], self.development[cells])

    def means(self, correlation=None):
        beta = np.linalg.lstsq(self.x, np.log(np.maximum(self.y, self.y.mean() / 20) / self.share), rcond=None)[0]
        inverse = np.linalg.inv(self.matrix(correlation))
        for _ in range(500):
            fitted = self.share * np.exp(self.x @ beta)
            weighted = self.x * fitted[:, None] ** (1 - self.power / 2)
            residuals = (self.y - fitted) / fitted ** (self.power / 2)
            step = np.linalg.solve(weighted.T @ inverse @ weighted, weighted.T @ inverse @ residuals)
            beta += step
            if np.abs(step).max() < 1e-12:
                return np.exp(self.design @ beta).reshape(self.increments.shape)
        raise AssertionError("the oracle did not converge")

    def _residuals_and_contrasts(self):
        fitted = self.share * self.means().ravel()[self.seen]
        weighted = self.x * fitted[:, None] ** (1 - self.power / 2)
        return (self.y - fitted) / fitted ** (self.power / 2), linalg.null_space(weighted.T)

    def phi(self, correlation=None):
        residuals, contrasts = self._residuals_and_contrasts()
        return residuals @ residuals / np.trace(contrasts.T @ self.matrix(correlation) @ contrasts)

    def restricted_loglike(self, correlation):
        """From the error contrasts themselves, relative to independence."""
        residuals, contrasts = self._residuals_and_contrasts()
        free, covariance = contrasts.T @ residuals, contrasts.T @ self.matrix(correlation) @ contrasts
        ratio = free @ np.linalg.solve(covariance, free) / (free @ free)
        return -(np.linalg.slogdet(covariance)[1] + len(free) * np.log(ratio)) / 2


class DenseForecast:
    """The two-way model with every matrix written out, for positive means.

    A known running total less the one before it is one observation, however many cells lie between. ``excluded``
    lists (row, column) positions, and ``correlation`` is as for ``DenseModel``.
    """

    def __init__(self, cumulative, correlation=None, power=1.0, excluded=()):
        self.shape, self.power = np.shape(cumulative), power
        grid = DenseModel(np.ones(self.shape))
        self.design, self.row, self.column, self.correlation = (
            grid.design,
            grid.row,
            grid.column,
            grid.matrix(correlation),
        )
        sums, amounts, self.future = [], [], np.zeros(len(self.row), dtype=bool)
        for row, totals in enumerate(np.asarray(cumulative)):
            first, before = 0, 0.0
            for last in np.flatnonzero(~np.isnan(totals)):
                if not any((row, column) in excluded for column in range(first, last + 1)):
                    sums.append((self.row == row) & (first <= self.column) & (self.column <= last))
                    amounts.append(totals[last] - before)
                first, before = last + 1, totals[last]
            self.future |= (self.row == row) & (self.column >= first)
        self.sums, self.amounts = np.array(sums, dtype=float), np.array(amounts)
        self.independent = self._solve(np.eye(len(self.row)), np.full(len(self.row), self.amounts.mean()))
        self.means = self._solve(self.correlation, self.independent)

    def _covariance(self, means, correlation, phi=1.0):
        deviations = np.sqrt(phi * means**self.power)
        return deviations[:, None] * correlation * deviations

    def _gain(self, means, correlation):
        """The change in the coefficients for each unit in an observation."""
        slopes = self.sums @ (self.design * means[:, None])
        weighted = np.linalg.solve(self.sums @ self._covariance(means, correlation) @ self.sums.T, slopes)
        return np.linalg.solve(slopes.T @ weighted, weighted.T)

    def _solve(self, correlation, means):
        for _ in range(2000):
            step = self.design @ self._gain(means, correlation) @ (self.amounts - self.sums @ means)
            means = means * np.exp(step * min(0.7, 1 / np.abs(step).max()))
            if np.abs(step).max() < 1e-11:
                return means
        raise AssertionError("the oracle did not converge")

    def phi(self):
        """The independent fit's squared Pearson residuals over their expectation."""
        means, identity = self.independent, np.eye(len(self.row))
        residual = np.eye(len(self.sums)) - self.sums @ (self.design * means[:, None]) @ self._gain(means, identity)
        covariance = residual @ self.sums @ self._covariance(means, self.correlation) @ self.sums.T @ residual.T
        variances = self.sums @ means**self.power
        return ((self.amounts - self.sums @ means) ** 2 / variances).sum() / (np.diag(covariance) / variances).sum()

    def forecast(self, column_phi, conditional):
        """Each origin's reserve, then the total; and their prediction errors."""
        reserves, estimate, future, covariance = self.linear_forms(column_phi, conditional)
        return reserves, np.sqrt(np.diag((estimate - future) @ covariance @ (estimate - future).T))

    def linear_forms(self, column_phi, conditional):
        """The reserves, each cell's weight in their estimates and in their outcomes, and the cells' covariance."""
        covariance = self._covariance(self.means, self.correlation, np.asarray(column_phi)[self.column])
        wanted = np.vstack([np.equal.outer(range(self.shape[0]), self.row) & self.future, self.future]).astype(float)
        kriging = np.linalg.solve(self.sums @ covariance @ self.sums.T, self.sums @ covariance @ wanted.T).T
        kriging *= conditional
        moved = (self.design * self.means[:, None]) @ self._gain(self.means, self.correlation) @ self.sums
        weights = wanted @ moved + kriging @ self.sums @ (np.eye(len(moved)) - moved)
        reserves = wanted @ self.means + kriging @ (self.amounts - self.sums @ self.means)
        return reserves, weights, wanted, covariance


def paired_chain_ladder_reserves(cumulative):
    """The volume-weighted chain ladder on the pairs of cumulative amounts that are both known."""
    values = np.array(cumulative, dtype=float)
    pairs = ~np.isnan(values[:, :-1] + values[:, 1:])
    factors = np.where(pairs, values[:, 1:], 0).sum(axis=0) / np.where(pairs, values[:, :-1], 0).sum(axis=0)
    last = [np.flatnonzero(~np.isnan(row))[-1] for row in values]
    return np.array([row[at] * (factors[at:].prod() - 1) for row, at in zip(values, last, strict=True)])


def ar1(rho):
    return lambda origin, development: (origin[:, None] == origin) * rho ** abs(development[:, None] - development)


def calendar(rho, decay=None):
    def matrix(origin, development):
        period = origin + development
        apart = abs(period[:, None] - period)
        return np.where(np.eye(len(period)), 1.0, rho * (rho if decay is None else decay) ** apart)

    return matrix


def exchangeable(rho):
    return lambda origin, _: np.where(np.eye(len(origin)), 1.0, (origin[:, None] == origin) * rho)


def random_increments(rows, columns, seed, ratio=1):
    """A frame of positive increments, cut at the newest origin's last development period within its own."""
    rng = np.random.default_rng(seed)
    means = np.outer(rng.uniform(800, 1200, rows), 0.3 + 0.8 ** np.arange(columns))
    past = np.add.outer(ratio * np.arange(rows), np.arange(columns)) < max(ratio * rows, columns)
    values = np.where(past, rng.gamma(means / 20, 20), np.nan)
    return pd.DataFrame(values, range(2001, 2001 + rows), range(1, columns + 1))


def upper(square):
    return square.drop_diagonals(square.shape[1] - 1)


@st.composite
def rough_triangles(draw):
    """Whole-number triangles with zeros and negative increments, whose cumulative amounts stay positive."""
    rows, columns = draw(st.integers(4, 8)), draw(st.integers(3, 8))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    values = rng.integers(-5, 30, (rows, columns)) * (rng.random((rows, columns)) < draw(st.floats(0.4, 1)))
    values[:, 0] = rng.integers(50, 150, rows)
    past = np.add.outer(np.arange(rows), np.arange(columns)) < max(rows, columns)
    return gb.Triangle(np.where(past, values, np.nan), cumulative=False, zeros="observed")
