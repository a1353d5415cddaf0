"""Tests between structures, calibrated by simulating each triangle's own residuals under the smaller one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy import special

from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Seed
from glmboot.correlation import Independence, Structure
from glmboot.correlation.nesting import restriction
from glmboot.errors import InputError
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.profile import Profile, grid
from glmboot.models.rho.unstructured import on_grid

NULL_DRAWS = 999
ASYMPTOTIC_DF, _ASYMPTOTIC_DF_OF_MANY_PARAMETERS = 1000, 200
_MOST_LATTICE_POINTS = 300


class Fitted(Protocol):
    """An estimate, as far as a test needs it."""

    @property
    def structure(self) -> Structure: ...
    @property
    def family(self) -> Structure: ...
    @property
    def evidence(self) -> Sequence[Evidence]: ...


def _observed_then_null(member: Evidence, rng: np.random.Generator, null: Structure) -> Iterator[np.ndarray]:
    """The real residuals as the first column, then simulated ones, in batches that fit in memory."""
    at_once = max(1, 4_000_000 // len(member.cells))
    for first in range(0, NULL_DRAWS + 1, at_once):
        residuals = member.simulated(null, min(at_once, NULL_DRAWS + 1 - first), rng)
        if not first:
            residuals[:, 0] = member.residuals
        yield residuals


def nested_test(
    space: ResidualSpace, smaller: Structure | Fitted, larger: Structure | Fitted, rng: Seed = 0
) -> tuple[float, int, float]:
    """The statistic, degrees of freedom and p-value between two fits' correlations, on one triangle's residuals.

    An estimate that was made from other residuals counts as a fixed structure.
    """
    space.require_residuals()
    member, generator = Evidence.of(space), np.random.default_rng(seed_sequence(rng))
    null, family = (_as_estimated_from(member, each) for each in (smaller, larger))
    if "values" not in family.free_parameters:
        return likelihood_ratio_test(null, Profile([member], family, {}), generator)
    if null != Independence():
        raise InputError(
            "An unstructured matrix is shrunk toward independence, and can be tested against nothing else.",
            remedy="Compare the two by aic with compare_structures.",
        )
    return pairwise_test([member], len(member.developments), generator)


def _as_estimated_from(member: Evidence, correlation: Structure | Fitted) -> Structure:
    if isinstance(correlation, Structure):
        return correlation
    theirs = correlation.evidence[0].residuals
    own = len(correlation.evidence) == 1 and theirs.shape == member.residuals.shape
    return correlation.family if own and np.allclose(theirs, member.residuals) else correlation.structure


def likelihood_ratio_test(smaller: Structure, larger: Profile, rng: np.random.Generator) -> tuple[float, int, float]:
    """Twice the gain in restricted log-likelihood, the parameters added, and the p-value. A prior plays no part.

    A variance share of zero lies on a boundary and leaves a decay idle, so the chi-squared law does not hold. One
    lattice serves for the data and for simulations under the smaller structure; with much data, a mixture of
    chi-squared laws does instead, which errs toward large p-values where a parameter is idle.
    """
    held = None if "values" in smaller.free_parameters else restriction(smaller, larger.family)
    df = len(larger.bounds) - len(smaller.free_parameters)
    if held is None or df < 1:
        raise InputError(
            f"{smaller!r} is not a special case of {larger.family!r}, so the two are not nested.",
            remedy="Give the smaller structure first, with the larger one's extra parameters estimated; or compare "
            "them by aic with compare_structures.",
        )
    members = larger.members
    larger, null = Profile(members, larger.family, {}) if larger.prior else larger, Profile(members, smaller, {})
    statistic = max(2 * (larger.peak - null.peak), 0.0)
    simple = not null.bounds and len(larger.bounds) < 3
    freedom = sum(member.df for member in members)
    if (freedom > ASYMPTOTIC_DF and df == 1) if simple else freedom > _ASYMPTOTIC_DF_OF_MANY_PARAMETERS:
        on_boundary = any(value in larger.bounds[name] for name, value in held.items())
        fewer = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
        p_value = (special.chdtrc(df, statistic) + fewer) / 2 if on_boundary else special.chdtrc(df, statistic)
        return statistic, df, float(p_value) if statistic > 0 else 1.0
    inner, outer = lattice(null), lattice(larger)
    # A likelihood ratio has mean 1 under the null, so no simulation would come near one this large.
    if statistic / 2 > np.log(1e7 * len(outer)):
        return statistic, df, 1 / (NULL_DRAWS + 1)
    fitted, structures = null.structure(list(null.best.values())), [*inner, *outer]
    ratios = np.zeros((len(structures), NULL_DRAWS + 1))
    for member in members:
        batches = _observed_then_null(member, rng, fitted)
        ratios += np.hstack([[member.loglikes(each, batch) for each in structures] for batch in batches])
    return statistic, df, _share_at_least_the_first(ratios.max(axis=0) - ratios[: len(inner)].max(axis=0))


def lattice(profile: Profile, most: int = _MOST_LATTICE_POINTS) -> list[Structure]:
    """Structures that cover a family's range: a lattice, or a sample of the coarsest one."""
    for steps in (8, 6, 4, 3)[len(profile.bounds) > 1 :]:
        grids = [grid(*bounds, steps) for bounds in profile.bounds.values()]
        if (size := math.prod(shape := tuple(map(len, grids)))) <= most:
            break
    chosen = range(size) if size <= most else np.random.default_rng(0).choice(size, most, replace=False)
    points = [[axis[at] for axis, at in zip(grids, np.unravel_index(each, shape), strict=True)] for each in chosen]
    # Halving brings a point toward independence, and so among the positive definite matrices.
    halved = ((np.divide(point, 2**times) for times in range(60)) for point in points)
    return [profile.structure(next(filter(profile.allows, each))) for each in halved]


def null_of(family: Structure) -> Structure:
    """Independence; or, where the family holds some values, those with its estimated parameters at zero."""
    if restriction(Independence(), family) is not None:
        return Independence()
    return family.with_values(**dict.fromkeys(family.free_parameters, 0.0))


def pairwise_test(
    members: Sequence[Evidence], n_developments: int, rng: np.random.Generator
) -> tuple[float, int, float]:
    """The sum of squared standardised residual products over pairs of periods, the number of pairs, and the p-value."""
    products = np.zeros((NULL_DRAWS + 1, n_developments, n_developments), dtype=np.float32)
    for member in members:
        done = 0
        for batch in _observed_then_null(member, rng, Independence()):
            square = on_grid(member.cells, batch / np.sqrt((batch**2).mean(axis=0)), n_developments).transpose(2, 0, 1)
            square = np.ascontiguousarray(square)
            products[done : done + len(square)] += square.transpose(0, 2, 1) @ square
            done += len(square)
    pairs = products[:, np.tri(n_developments, k=-1, dtype=bool)]
    pairs = pairs[:, pairs.std(axis=0) > 1e-6]
    statistics = (((pairs - pairs.mean(axis=0)) / pairs.std(axis=0)) ** 2).sum(axis=1)
    return float(statistics[0]), pairs.shape[1], _share_at_least_the_first(statistics)


def _share_at_least_the_first(statistics: np.ndarray) -> float:
    return float((statistics >= statistics[0] - 1e-9).mean())
