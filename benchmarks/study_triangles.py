"""Triangles with a known truth, shared by the benchmarks."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

import glmboot as gb


class CompoundPoisson(gb.Noise):
    """A Poisson number of exponential claims, which can be exactly zero: a noncentral chi-squared with no freedom."""

    def from_normals(self, normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        shape, levels = np.broadcast_to(shape, normals.shape), special.ndtr(normals)
        # Cornish and Fisher's expansion is as good as exact for large counts, where the quantile is slow.
        amounts = np.where(shape > 200, shape + np.sqrt(shape) * normals + (normals**2 - 1) / 4, 0.0)
        exact = (shape <= 200) & (levels > np.exp(-2 * shape) + 1e-6)
        amounts[exact] = stats.ncx2.ppf(levels[exact], 1e-9, 4 * shape[exact]) / 4
        return amounts


@cache
def schedule_p_fits() -> dict[tuple[str, int], gb.Fit]:
    """The GLM of each clean paid triangle at the end of 1997, whose means and phi are what real noise means here."""
    squares = gb.screen_squares(gb.datasets.schedule_p())
    with gb.errors.quietly():
        return {key: gb.fit_glm(square.at(1997), solver="glmboot") for key, square in squares.items()}


def taylor_ashe_means(size: int) -> tuple[np.ndarray, float]:
    """Taylor-Ashe's means on a finer grid if asked, and a phi that keeps each cell's coefficient of variation."""
    fit = gb.fit_glm(gb.datasets.load("taylor_ashe"))
    means, points = fit.fitted.to_numpy(), np.linspace(0, 9, size)
    levels, pattern = (np.interp(points, np.arange(10), axis) for axis in (means[:, 0] / means[0, 0], means[0]))
    return np.outer(levels, pattern), fit.phi


def short_tailed_means(size: int) -> tuple[np.ndarray, float]:
    """The same origins and phi, with half of what remains paid in each tenth of the development."""
    means, phi = taylor_ashe_means(size)
    pattern = 0.5 ** np.linspace(0, 9, size)
    return np.outer(means.sum(axis=1), pattern / pattern.sum()), phi


def upper_triangle(square: gb.Triangle) -> gb.Triangle:
    return square.drop_diagonals(square.shape[1] - 1)


def simulated(size: int, *, monthly: bool = False, rho: float = 0.0) -> gb.Triangle:
    """One triangle of Taylor-Ashe's shape and noise, at any size."""
    means, phi = taylor_ashe_means(size)
    origins = pd.period_range("2000-01", periods=size, freq="M") if monthly else range(2024 - size, 2024)
    frame = pd.DataFrame(means, origins, range(1, size + 1))
    return upper_triangle(gb.simulate_triangles(frame, phi, gb.Calendar(rho), rng=size)[0])
