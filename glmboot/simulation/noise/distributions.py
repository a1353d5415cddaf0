"""The distributions of a cell around its mean."""

from __future__ import annotations

from functools import cached_property
from types import MappingProxyType
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from glmboot._core.checks import check_choice
from glmboot._core.gamma_quantile import gamma_from_normals


class Noise:
    """Base of the cell distributions. A new one needs only ``from_normals``.

    Both methods give a variable whose mean and variance both equal ``shape``, which may be 0. ``cells`` scales it.
    """

    @property
    def name(self) -> str:
        """How a summary names it."""
        return type(self).__name__.lower()

    def from_normals(self, normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """A new array of the quantiles at the normals' probabilities.

        Parameters
        ----------
        normals : ndarray
            Standard normals, as (cells, draws).
        shape : ndarray
            The mean and the variance, which broadcast to the result.
        """
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, shape: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """Independent variates. Override it if there is a quicker way than through normals.

        Parameters
        ----------
        rng : Generator
            The source of randomness.
        shape : ndarray
            The mean and the variance, which broadcast to the result.
        size : tuple
            The cells and the draws.
        """
        return self.from_normals(rng.standard_normal(size), shape)

    def cells(
        self, means: np.ndarray, phi: np.ndarray, power: float, n: int, source: np.random.Generator | np.ndarray
    ) -> np.ndarray:
        """(cells, n) amounts of variance ``phi * abs(means) ** power``, independent or from the given normals.

        A cell with a negative mean is the negative of one with a positive mean.

        :meta private:
        """
        exact = None if phi.all() else phi == 0
        signed = means.size and means.min() < 0
        size, scale = np.abs(means) if signed else means, phi if exact is None else phi + exact
        if power != 1:
            scale = scale * np.where(size > 0, size, 1.0) ** (power - 1)
        shape, signs = size / scale, np.sign(means) if signed else None
        if isinstance(source, np.ndarray):
            amounts = self.from_normals(source if signs is None else source * signs, shape)
        else:
            amounts = self.sample(source, shape, (len(means), n))
        amounts *= scale
        if signs is not None:
            amounts *= signs
        return amounts if exact is None else np.where(exact, means, amounts)


class Gamma(Noise):
    def from_normals(self, normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return gamma_from_normals(normals, shape)

    def sample(self, rng: np.random.Generator, shape: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        return rng.standard_gamma(shape, size)


class ODP(Noise):
    # Beyond this a Poisson count is continuous for every purpose here, and NumPy soon refuses it.
    _LARGEST_EXACT = 1e7

    def from_normals(self, normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """The Cornish-Fisher guess, stepped to the exact quantile."""
        shape = np.broadcast_to(shape, normals.shape)
        counts = np.maximum(np.rint(shape + np.sqrt(shape) * normals + (normals**2 - 1) / 6), 0) * (shape > 0)
        flat, rate, tail = counts.reshape(-1), shape.ravel(), special.ndtr(-normals).ravel()
        for step in (1, -1):
            moving = np.flatnonzero((rate > 0) & (rate < self._LARGEST_EXACT))
            while len(moving):
                if step == 1:
                    moving = moving[special.pdtrc(flat[moving], rate[moving]) > tail[moving]]
                else:
                    moving = moving[flat[moving] > 0]
                    moving = moving[special.pdtrc(flat[moving] - 1, rate[moving]) < tail[moving]]
                flat[moving] += step
        return flat.reshape(normals.shape)

    def sample(self, rng: np.random.Generator, shape: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        if shape.max(initial=0) > self._LARGEST_EXACT:
            return super().sample(rng, shape, size)
        return rng.poisson(shape, size).astype(float)


class Lognormal(Noise):
    def from_normals(self, normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        variance = np.log1p(1 / np.maximum(shape, 1e-300))
        return shape * np.exp(np.sqrt(variance) * normals - variance / 2)


class Normal(Noise):
    def from_normals(self, normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return shape + np.sqrt(shape) * normals


DistributionLike: TypeAlias = Literal["gamma", "odp", "lognormal", "normal"] | Noise
NOISES = MappingProxyType({noise.name: noise for noise in (Gamma(), ODP(), Lognormal(), Normal())})


def as_noise(distribution: str | Noise) -> Noise:
    return (
        distribution if isinstance(distribution, Noise) else NOISES[check_choice("distribution", distribution, NOISES)]
    )


class ResidualPool:
    """The empirical distribution of the residuals, sorted and centred, in units of the square root of phi.

    A normal finds its residual in a fine table, which moves no cumulative probability by more than 0.0001.
    """

    _FURTHEST, _STEPS_PER_SD = 5, 2048

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    @cached_property
    def _by_normal(self) -> np.ndarray:
        middles = (np.arange(2 * self._FURTHEST * self._STEPS_PER_SD) + 0.5) / self._STEPS_PER_SD - self._FURTHEST
        return self.values[(special.ndtr(middles) * len(self.values)).astype(int)]

    def cells(
        self, means: np.ndarray, phi: np.ndarray, power: float, n: int, source: np.random.Generator | np.ndarray
    ) -> np.ndarray:
        """As ``Noise.cells``: the mean, plus a residual times the cell's standard deviation."""
        if isinstance(source, np.ndarray):
            steps = source + self._FURTHEST
            steps *= self._STEPS_PER_SD
            amounts = self._by_normal.take(steps.astype(np.intp), mode="clip", out=steps)
        else:
            # Short integers are the quickest to draw, and full ones the quickest to look up.
            picks = source.integers(
                len(self.values), size=(len(means), n), dtype=np.min_scalar_type(64 * len(self.values))
            )
            amounts = self.values.take(picks.astype(np.intp), mode="clip")
        amounts *= np.sqrt(phi * np.abs(means) ** power)
        amounts += means
        return amounts
