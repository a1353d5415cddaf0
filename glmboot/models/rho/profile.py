"""The restricted likelihood of a structure's parameters, summed over triangles: its maximum, profiles and intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from glmboot.correlation import AR1, Calendar, Exchangeable, Independence, Structure, Sum
from glmboot.correlation.nesting import restriction
from glmboot.correlation.operators import IDENTITY
from glmboot.errors import InputError
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.likelihood import Likelihood

Point = tuple[float, ...]
Values = Sequence[float] | np.ndarray
NormalPrior = Mapping[str, tuple[float, float]]
"""The mean and sd of an independent normal prior for each parameter named, cut off at the parameter's bounds."""

# The log-likelihood that a search loses for each squared unit by which the effects' shares overshoot their limit.
_OVERSHOOT = 1e4
# The log-likelihood of a matrix that is not positive definite. It is finite, so that a search can step over it.
REFUSED = -1e12
_DEFINITE_WITHIN_BOUNDS = (AR1, Calendar, Exchangeable, Independence)
_MOST_STARTS = 300


def grid(low: float, high: float, steps: int) -> np.ndarray:
    """Points from 0 out to each bound, closer together near 0."""
    outward = np.linspace(0, 1, steps + 1) ** 1.5
    return np.unique(np.concatenate([low * outward, high * outward])) + 0.0


def _maximise(function: Callable[[float], float], points: np.ndarray, tolerance: float) -> float:
    """Refine the best point of a grid, since the likelihood can have more than one peak."""
    from scipy.optimize import minimize_scalar

    best = int(np.argmax([function(point) for point in points]))
    low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
    if best in (0, len(points) - 1) and function(points[best] + (1e-5 if best == 0 else -1e-5)) <= function(
        points[best]
    ):
        return float(points[best])
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), method="bounded", options={"xatol": tolerance})
    return float(max((points[best], found.x), key=function))


class Profile:
    """The likelihood as a function of a family's free parameters, with the log of any ``prior`` added.

    Setting ``near`` to a point spares a search among many parameters its other starts.
    """

    def __init__(self, members: Sequence[Evidence], family: Structure, prior: NormalPrior) -> None:
        self.members, self.family, self.prior = members, family, prior
        bounds = family.bounds(max(len(member.developments) for member in members))
        self.bounds = {name: bounds[name] for name in family.free_parameters}
        self._always_definite = all(type(part) in _DEFINITE_WITHIN_BOUNDS for part in family.parts)
        self.near: Point | None = None
        self._known: dict[Point, float] = {}
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.members)

    def _reachable(self, values: Values) -> dict[str, float]:
        named = dict(zip(self.bounds, map(float, values), strict=True))
        return self.family.within_reach(named) if isinstance(self.family, Sum) else named

    def structure(self, values: Values) -> Structure:
        return self.family.with_values(**self._reachable(values)) if self.bounds else self.family

    def allows(self, values: Values) -> bool:
        """Whether the matrix is positive definite over the whole square, as errors and draws need it to be."""
        if self._always_definite:
            return True
        try:
            for member in {member.grid: member for member in self.members}.values():
                self.structure(values).operator(member.first_origin if self.family.within_origin else member.square)
        except InputError:
            return False
        return True

    def step(self, point: np.ndarray, name: str, size: float) -> np.ndarray:
        """A change in one parameter: upward if there is room, and otherwise downward."""
        at, change = list(self.bounds).index(name), np.zeros(len(point))
        for change[at] in size * (-0.5) ** np.arange(30):
            if self.bounds[name][0] <= point[at] + change[at] <= self.bounds[name][1] and self.allows(point + change):
                break
        return change

    def each_loglike(self, values: Values) -> np.ndarray:
        """Each triangle's own, with no prior."""
        if not self.allows(values):
            return np.full(len(self.members), REFUSED)
        return self._likelihood.loglikes(self.structure(values))

    def total(self, values: Values) -> float:
        """The sum over the triangles, with no prior."""
        if (key := tuple(map(float, values))) not in self._known:
            self._known[key] = float(self.each_loglike(key).sum())
        return self._known[key]

    def loglike(self, values: Values) -> float:
        named = self._reachable(values)
        penalty = sum(((named[name] - mean) / sd) ** 2 / 2 for name, (mean, sd) in self.prior.items())
        penalty += _OVERSHOOT * sum((asked - got) ** 2 for asked, got in zip(values, named.values(), strict=True))
        return self.total(values) - penalty

    @cached_property
    def flat(self) -> list[str]:
        """The parameters whose correlation the means absorb exactly: it changes the matrix, and not the likelihood."""
        found = []
        for name, (_, high) in self.bounds.items():
            points = [[x if other == name else 0.0 for other in self.bounds] for x in grid(0, high, 4)[1:3].tolist()]
            if all(np.abs(self.total(point)) < 1e-9 * len(self.members) for point in points):
                cells = self.members[0].cells
                operator, ones = self.structure(points[0]).operator(cells), np.ones((len(cells), 1))
                if operator is not IDENTITY and not np.allclose(operator.dot(ones), 1):
                    found.append(name)
        return found

    def _best_given(self, fixed: Mapping[str, float], tolerance: float, starts: Sequence[Point] = ()) -> Point:
        """The peak with some parameters held. Two or more are sought from the best of ``starts``, or of a lattice."""
        fixed = {name: 0.0 for name in self.flat if name not in self.prior} | dict(fixed)
        free = [name for name in self.bounds if name not in fixed]

        def filled(values: Values) -> Point:
            named = {**fixed, **dict(zip(free, values, strict=True))}
            return tuple(float(named[name]) for name in self.bounds)

        grids = [grid(*self.bounds[name], 4 if fixed else 8) for name in free]
        if len(free) < 2:
            return filled([_maximise(lambda x: self.loglike(filled([x])), points, tolerance) for points in grids])
        from scipy.optimize import minimize

        # At rho = 0 the other parameters have no effect, so a search that started there could not move them.
        tried = [[x for name, x in zip(self.bounds, start, strict=True) if name in free] for start in starts]
        start = max(tried or _starts(grids), key=lambda x: self.loglike(filled(x)))
        options: dict[str, Any]
        if self._always_definite:
            method, options = "L-BFGS-B", {"ftol": tolerance**2 / 100} if tolerance > 1e-4 else {}
        else:
            # A simplex needs no slopes, so the edge of the positive definite matrices cannot mislead it.
            steps = [self.step(np.array(filled(start)), name, 0.1).sum() for name in free]
            simplex = np.vstack([start, start + np.diag(steps)])
            method, options = (
                "Nelder-Mead",
                {"initial_simplex": simplex, "xatol": max(tolerance, 1e-5), "fatol": tolerance},
            )
        bounds = [self.bounds[name] for name in free]
        found = minimize(lambda x: -self.loglike(filled(x)), start, method=method, bounds=bounds, options=options)
        return max(filled([0.0] * len(free)), filled(found.x), key=self.loglike)

    @cached_property
    def _peaks(self) -> list[Point]:
        """Local peaks. A sum is climbed from each part's own peak, so that it fits no worse than any of them."""
        if self.near is not None and len(self.bounds) > 2:
            return [self._best_given({}, 1e-7, [self.near])]
        if not isinstance(self.family, Sum) or len(self.bounds) < 3:
            return [self._best_given({}, 1e-7)]
        starts = [tuple(self.prior.get(name, (0.3 * high,))[0] for name, (_, high) in self.bounds.items())]
        for label, part in self.family.labelled.items():
            if part.free_parameters:
                held = restriction(part, self.family) or {}
                others = {name: held.get(name, 0.5) for name in self.bounds if not _belongs(name, label, part)}
                alone = len(self.bounds) - len(others) < 3
                starts.append(self._best_given(others, 1e-2, () if alone else starts))
        return [self._best_given({}, 1e-7, [start]) for start in starts]

    @cached_property
    def best(self) -> dict[str, float]:
        return self._reachable(max(self._peaks, key=self.loglike))

    @property
    def peak(self) -> float:
        return self.loglike(list(self.best.values()))

    def held_at(self, name: str, value: float) -> Point:
        """The peak when one parameter is held at ``value``."""
        starts = self._peaks
        if len(self.bounds) > 2:
            # Ridges bend, so each of the other parameters is also tried near both of its ends.
            best = tuple(self.best.values())
            ends = [(at, x) for at, (low, high) in enumerate(self.bounds.values()) for x in (low / 2, 0.97 * high)]
            starts = [*starts, *((*best[:at], x, *best[at + 1 :]) for at, x in ends)]
            if not self._always_definite:
                starts.append((0.0,) * len(best))
        return self._best_given({name: value}, 1e-2, starts)

    def drop(self, name: str, value: float) -> float:
        """How far that lies below the maximum."""
        return self.loglike(self.held_at(name, value)) - self.peak

    def error(self, name: str) -> float:
        """A standard error: the further end of the 68% interval."""
        return max(abs(end - self.best[name]) for end in self.interval(name, 0.6827))

    def limit(self, name: str, level: float) -> float:
        """How far the likelihood may drop within an interval."""
        return float(special.chdtri(1, 1 - level) / 2)

    def interval(self, name: str, level: float) -> tuple[float, float]:
        """The outermost values that a likelihood-ratio test does not reject."""
        from scipy.optimize import brentq

        limit, single = self.limit(name, level), len(self.bounds) == 1

        def margin(value: float) -> float:
            # Where each value needs a search of its own, the root saves steps: it is nearly linear.
            drop = self.drop(name, value)
            return drop + limit if single else np.sqrt(limit) - np.sqrt(max(-drop, 0.0))

        def end(points: np.ndarray) -> float:
            outside = None
            for point in points:
                if margin(point) >= 0:
                    return float(
                        point if outside is None else brentq(margin, point, outside, xtol=1e-5 if single else 2e-4)
                    )
                outside = point
            return self.best[name]

        if (name, level) not in self._intervals:
            points, best = np.union1d(grid(*self.bounds[name], 8 if single else 2), self.best[name]), self.best[name]
            self._intervals[name, level] = end(points[points <= best]), end(points[points >= best][::-1])
        return self._intervals[name, level]


def _starts(grids: Sequence[np.ndarray]) -> list[Point]:
    """A lattice without zeros. Where that is too large, a sample of it and a point next to independence."""
    grids = [points[points != 0] for points in grids]
    if np.prod([float(len(points)) for points in grids]) <= _MOST_STARTS:
        return list(product(*grids))
    rng = np.random.default_rng(0)
    sample = zip(*(rng.choice(points, _MOST_STARTS) for points in grids), strict=True)
    return [tuple(points[np.abs(points).argmin()] for points in grids), *sample]


def _belongs(name: str, label: str, part: Structure) -> bool:
    return any(name == f"{label}_{own}" for own in part.free_parameters)
