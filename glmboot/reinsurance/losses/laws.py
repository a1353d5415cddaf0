"""Exact expectations and probabilities of piecewise-linear functions of one random loss."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from glmboot.errors import InputError
from glmboot.reinsurance.terms.piecewise import Piecewise

Condition = Callable[[np.ndarray], np.ndarray]

_MOST_ATOMS = 2**21
_MOST_PANELS = 20_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TAILS = np.concatenate([10.0 ** np.arange(-12, -1), np.arange(1, 5) / 10])
_INSIDE = (np.arange(20_000) + 0.5) / 20_000


def ranked(gains: np.ndarray, losses: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The positions of the outcomes at these levels, from the reinsurer's best to its worst.

    A level on the border of two outcomes takes the worse, as the 10-10 rule does.
    """
    order = np.lexsort((losses, -gains))
    return order[np.searchsorted(weights[order].cumsum()[:-1], levels + 1e-10, side="right")]


def normal_grid(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced normal scores, far into both tails, and their probabilities."""
    scores = np.linspace(-7, 7, size)
    return scores, special.softmax(-(scores**2) / 2)


class Atoms:
    """Losses with probabilities. ``beyond`` is the chance of more than all of them, and ``excess`` the mean overrun."""

    def __init__(self, losses: np.ndarray, weights: np.ndarray, beyond: float = 0.0, excess: float = 0.0) -> None:
        self._losses, self._weights = losses[weights > 0], weights[weights > 0]
        self._weights[np.argmax(self._losses)] += beyond
        self._beyond, self._excess, self.highest = beyond, excess, float(self._losses.max())

    def scaled(self, factor: float) -> Atoms:
        moved = copy.copy(self)
        vars(moved).update(_losses=factor * self._losses, _excess=factor * self._excess, highest=factor * self.highest)
        return moved

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return self._losses, self._weights

    def _check_reach(self, curve: Piecewise) -> None:
        if self._beyond > 1e-9 and curve.knots[-1] > self.highest:
            raise InputError(
                f"The discrete distribution has over {_MOST_ATOMS:,} values below the treaty's terms, too many to sum.",
                remedy="Use a continuous distribution, or a larger unit of money.",
            )

    def expect(self, curve: Piecewise) -> float:
        self._check_reach(curve)
        slope = curve.slopes()[-1]
        return float(curve.function(self._losses) @ self._weights + (slope and slope * self._excess))

    def chance(self, curve: Piecewise, holds: Condition) -> float:
        self._check_reach(curve)
        return float(self._weights[holds(curve.function(self._losses))].sum())

    def losses_at(self, gain: Piecewise, levels: np.ndarray) -> np.ndarray:
        return self._losses[ranked(gain.function(self._losses), self._losses, self._weights, levels)]


class Continuous:
    """``scale`` times a continuous distribution. Everything follows from the limited mean ``E[min(X, x)]``."""

    def __init__(self, frozen: Any, scale: float) -> None:
        self._frozen, self._scale, self._mean = frozen, scale, float(frozen.mean())
        low, self.highest = float(frozen.support()[0]), scale * float(frozen.isf(1e-6))
        if low == -math.inf and not math.isfinite(self._mean):
            raise InputError(
                "The distribution has no mean and no lower end.", remedy="Give one whose losses are bounded below."
            )
        self._low, self._shape = low, 0.0
        if frozen.dist.name in ("lognorm", "gamma"):
            self._shape = float(frozen.args[0] if frozen.args else frozen.kwds[frozen.dist.shapes])
            return
        self._median = float(frozen.median())
        self._edges, self._integrals = self._panels()
        # For some infinite means SciPy gives NaN, or a formula's value outside its range.
        floor = self._limited_mean(np.array([frozen.isf(1e-6)]))[0]
        if not self._mean >= floor - 1e-6 * (abs(floor) + self.highest / scale * 1e-6 + abs(self._median)):
            self._mean = math.inf

    @property
    def has_variance(self) -> bool:
        with np.errstate(all="ignore"):
            return math.isfinite(self._mean) and 0 <= self._frozen.var() < math.inf

    def scaled(self, factor: float) -> Continuous:
        moved = copy.copy(self)
        vars(moved).update(_scale=factor * self._scale, highest=factor * self.highest)
        return moved

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Losses and probabilities that stand for the law, to about 0.0001 in a probability."""
        scores, weights = normal_grid(20_001)
        return self._scale * self._frozen.ppf(special.ndtr(scores)), weights

    def _tail_area(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The integrals of the nearer tail's probability over panels that do not cross the median."""
        half = (ends - starts) / 2
        points, upper = (starts + half)[:, None] + half[:, None] * _NODES, starts >= self._median
        points[upper], points[~upper] = self._frozen.sf(points[upper]), self._frozen.cdf(points[~upper])
        return np.nan_to_num(points) @ _WEIGHTS * half

    def _panels(self) -> tuple[np.ndarray, np.ndarray]:
        """Edges between which Gauss-Legendre quadrature is exact to rounding, and the integral up to each."""
        frozen, median = self._frozen, self._median
        spread = float(frozen.isf(0.1) - frozen.ppf(0.1))
        ladder = spread * 4.0 ** np.arange(30)
        edges = np.concatenate([frozen.ppf(_TAILS), frozen.isf(_TAILS), [median], median - ladder, median + ladder])
        edges = np.unique(np.clip(edges[np.isfinite(edges)], *frozen.support()))
        starts, ends = edges[:-1], edges[1:]
        while len(starts):
            middles = (starts + ends) / 2
            halves = self._tail_area(starts, middles) + self._tail_area(middles, ends)
            rough = np.abs(halves - self._tail_area(starts, ends)) > 1e-13 * (spread + abs(median) + ends - starts)
            starts, ends = np.append(starts[rough], middles[rough]), np.append(middles[rough], ends[rough])
            if len(edges := np.union1d(edges, middles)) > _MOST_PANELS:
                raise InputError(
                    "The distribution is too irregular to integrate.", remedy="Give draws from it instead."
                )
        return edges, np.append(0.0, self._tail_area(edges[:-1], edges[1:]).cumsum())

    def _integral(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self._edges[0], self._edges[-1])
        panel = np.searchsorted(self._edges, x, side="right") - 1
        return self._integrals[panel] + self._tail_area(self._edges[panel], x)

    def _limited_mean(self, x: np.ndarray) -> np.ndarray:
        if not self._shape:
            at, middle = np.split(self._integral(np.append(x, self._median)), [-1])
            return np.where(x < self._median, x - at, self._median + at - 2 * middle)
        mean, above, shape = self._mean - self._low, np.maximum(x - self._low, 0), self._shape
        if self._frozen.dist.name == "gamma":
            part, beyond = (
                special.gammainc(shape + 1, above * shape / mean),
                special.gammaincc(shape, above * shape / mean),
            )
        else:
            score = np.log(above / mean) / shape + shape / 2
            part, beyond = special.ndtr(score - shape), special.ndtr(-score)
        return np.minimum(x, self._low) + mean * part + above * beyond

    def expect(self, curve: Piecewise) -> float:
        knots, slopes = curve.knots / self._scale, curve.slopes()
        with np.errstate(all="ignore"):
            limited = self._limited_mean(knots)
        layers = np.diff(np.concatenate([knots[:1], limited, [max(self._mean, limited[-1])]]))
        return float(curve.function(curve.knots[:1])[0] + self._scale * slopes[slopes != 0] @ layers[slopes != 0])

    def chance(self, curve: Piecewise, holds: Condition) -> float:
        """The curve must have a knot wherever the condition changes."""
        with np.errstate(all="ignore"):
            beyond = np.concatenate([[1.0], self._frozen.sf(curve.knots / self._scale), [0.0]])
        return float(-np.diff(beyond)[holds(curve.inside())].sum()) + 0.0

    def losses_at(self, gain: Piecewise, levels: np.ndarray) -> np.ndarray:
        """Exact where the gain never rises with the loss, and otherwise from a fine grid of quantiles."""
        if (np.diff(gain.function(gain.knots)) <= 1e-12 * np.abs(gain.knots).max()).all() and gain.slopes()[-1] <= 0:
            return self._scale * self._frozen.ppf(levels)
        grid = Atoms(self._scale * self._frozen.ppf(_INSIDE), np.full(len(_INSIDE), 1 / len(_INSIDE)))
        return grid.losses_at(gain, levels)


def law_of(frozen: Any, scale: float = 1.0) -> Atoms | Continuous:
    """The law of ``scale`` times a frozen SciPy distribution."""
    with np.errstate(all="ignore"):
        return Continuous(frozen, scale) if hasattr(frozen.dist, "pdf") else _lattice(frozen, scale)


def _lattice(frozen: Any, scale: float) -> Atoms:
    """A discrete distribution's values, with a tail too long to list kept as its probability and mean."""
    low = float(frozen.support()[0])
    if hasattr(frozen.dist, "xk"):
        return Atoms(scale * (frozen.dist.xk - frozen.dist.xk[0] + low), frozen.dist.pk.astype(float))
    low, size = float(frozen.ppf(1e-15)), 256
    while (beyond := float(frozen.sf(low + size - 1))) > 1e-13 and size < _MOST_ATOMS:
        size *= 2
    weights = np.trim_zeros(frozen.pmf(low + np.arange(size)), "b")
    values, weights = low + np.arange(len(weights)), weights * (1 - beyond) / weights.sum()
    mean = float(frozen.mean())
    excess = max(mean - values @ weights - values[-1] * beyond, 0.0) if math.isfinite(mean) else math.inf
    return Atoms(scale * values, weights, beyond, scale * excess)
