"""How much a structure's parameters vary among triangles, and sets of them to draw from in a simulation."""

from __future__ import annotations

from itertools import islice, product

import numpy as np
from scipy import special

from glmboot.models.rho.profile import NormalPrior, Profile

_SPREADS = np.linspace(0, 1, 101)
_LATTICE_POINTS, _MOST_NODES = 8_000, 39
_CANDIDATES, _PROPOSALS, _ROUNDS = 128, 400, 6


def spread_between_triangles(profile: Profile) -> dict[str, float]:
    """The sd of each parameter among the triangles, as independent normals around the pooled values.

    Each is the root mean square under its likelihood, as the most likely value is often 0, which claims too much.
    They are found together, since either of two parameters on a ridge could explain the same differences.
    """
    best, count = profile.best, min(int(_LATTICE_POINTS ** (1 / len(profile.bounds))), _MOST_NODES)
    nodes = [_nodes(*profile.bounds[name], best[name], count) for name in best]
    loglikes = np.array([profile.each_loglike(point) for point in product(*nodes)]).T
    likelihoods = np.exp(loglikes - loglikes.max(axis=1, keepdims=True)).reshape(-1, *map(len, nodes))
    weights = [_normal_weights(values, centre) for values, centre in zip(nodes, best.values(), strict=True)]
    beliefs = [np.full(len(_SPREADS), 1 / len(_SPREADS))] * len(nodes)
    for _, axis in product(range(20), range(len(nodes))):
        left = np.moveaxis(likelihoods, axis + 1, 1)
        for other in reversed(range(len(nodes))):
            left = left if other == axis else left @ (beliefs[other] @ weights[other])
        beliefs[axis] = special.softmax(np.log(left @ weights[axis].T + 1e-300).sum(axis=0))
    return {name: float(np.sqrt(belief @ _SPREADS**2)) for name, belief in zip(best, beliefs, strict=True)}


def _nodes(low: float, high: float, centre: float, count: int) -> np.ndarray:
    """Points over the range, one of them the centre. Few are drawn together there, to tell small spreads apart."""
    if count == _MOST_NODES:
        return np.union1d(np.linspace(low, high, count), centre)
    steps = np.linspace(0, 1, count // 2 + 1) ** 1.5
    return np.union1d(centre + (low - centre) * steps, centre + (high - centre) * steps).clip(low, high)


def _normal_weights(nodes: np.ndarray, centre: float) -> np.ndarray:
    """(spreads, nodes) probabilities of a normal that is cut off at the outer nodes."""
    edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    mass = np.diff(special.ndtr((edges - centre) / np.maximum(_SPREADS, 1e-6)[:, None]), axis=1)
    return mass / mass.sum(axis=1, keepdims=True)


def from_prior(profile: Profile, prior: NormalPrior) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely points of normals cut off at the bounds: a Latin hypercube, so that each margin is even."""
    count, rng = 32 if len(prior) == 1 else _CANDIDATES, np.random.default_rng(0)
    columns = []
    for name, (mean, sd) in prior.items():
        low, high = special.ndtr((np.array(profile.bounds[name]) - mean) / sd)
        columns.append(mean + sd * special.ndtri(low + (high - low) * (rng.permutation(count) + 0.5) / count))
    points = np.array([point for point in np.column_stack(columns) if profile.allows(point)])
    return points, np.full(len(points), 1 / len(points))


def from_likelihood(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Points and their probabilities under the likelihood, with its prior or a flat one."""
    if len(profile.bounds) > 2:
        return _by_importance(profile)
    axes = []
    for name in profile.bounds:
        edges = np.linspace(*profile.interval(name, 0.9999), 33 if len(profile.bounds) == 1 else 11)
        axes.append((edges[1:] + edges[:-1]) / 2)
    lattice = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    lattice = lattice[list(map(profile.allows, lattice))]
    return lattice, special.softmax(list(map(profile.loglike, lattice.tolist())))


def _by_importance(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Importance sampling from a normal that is fitted again until enough of its points carry weight."""
    rng, (low, high) = np.random.default_rng(0), np.array(list(profile.bounds.values())).T
    centre = np.array(list(profile.best.values()))
    root = np.diag([1.2 * min(profile.prior.get(name, (0, 1))[1], 0.4) for name in profile.bounds])
    for _ in range(_ROUNDS):
        normals = rng.standard_normal((50 * _PROPOSALS, len(centre)))
        points = centre + normals @ root.T
        inside = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
        inside = np.fromiter(islice((at for at in inside if profile.allows(points[at])), _PROPOSALS), int)
        points = points[inside]
        logs = np.array(list(map(profile.loglike, points))) + (normals[inside] ** 2).sum(axis=1) / 2
        weights = special.softmax(logs)
        if _effective(weights) > _PROPOSALS / 4:
            break
        # Flattened weights move the normal part of the way, where a few points would collapse it.
        tempered = next(
            each for power in 0.7 ** np.arange(99) if _effective(each := special.softmax(power * logs)) > 40
        )
        centre, root = tempered @ points, np.linalg.cholesky(1.7 * np.cov(points.T, aweights=tempered))
    chosen = np.searchsorted(weights.cumsum(), (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES)
    kept, counts = np.unique(chosen, return_counts=True)
    return points[kept], counts / _CANDIDATES


def _effective(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))
