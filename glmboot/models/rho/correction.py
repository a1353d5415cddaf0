"""Pooled estimates, intervals and tests that allow for skewed cells and for unlike companies.

The estimate makes the total score equal to its bias, as simulated at that same estimate (see ``skew``). Its variance
is the sandwich of each company's total score. The likelihood, less its bias and flattened to that variance, gives the
intervals their shape.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import special

from glmboot._core.progress import with_progress
from glmboot.correlation import Exchangeable, Independence, Structure, Unstructured
from glmboot.errors import GlmbootWarning, IdentificationWarning
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.rho import unstructured
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.profile import NormalPrior, Profile, Values
from glmboot.models.rho.significance import lattice, null_of
from glmboot.models.rho.skew import Bias, Scores, SimulatedPanel

TEST_DRAWS = 9_999
# A few companies measure their own variance badly, so the model's variance counts as this many more.
_MODEL_COMPANIES = 5
_MOST_ROUNDS, _HALF_AN_ERROR = 8, 0.5**2 / 2
_USUAL_PASSES = 4
# In standard errors. Correlation that the origins' levels absorb is not trusted where skew pulls it further than this.
_MOST_PULL = 0.5
_NUDGE, _PROBE = 1e-6, 0.05
_MOST_DIRECTIONS, _MOST_ENTRIES = 90, 20_000_000


@dataclass(frozen=True, eq=False)
class Correction:
    """What the simulation of a pool found.

    Attributes
    ----------
    plain : Structure
        The REML estimate before the correction.
    bias : Bias
        As simulated at the estimate.
    companies : ndarray
        Each triangle's company, numbered from 0.
    loglike, penalty : float
        The corrected log-likelihood over that of independence, and what chance alone adds to twice that.
    inflation, attenuation : dict
        For each parameter, its variance over the likelihood's, and the part of the likelihood's curvature that is
        left once the bias moves with the parameter.
    scores, information : ndarray
        Each triangle's corrected score at the estimate, and its covariance if cells were normal.
    """

    plain: Structure
    bias: Bias
    companies: np.ndarray
    p_value: float
    loglike: float
    penalty: float
    inflation: Mapping[str, float] = field(default_factory=dict)
    attenuation: Mapping[str, float] = field(default_factory=dict)
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    information: np.ndarray = field(default_factory=lambda: np.empty(0))


class CorrectedProfile(Profile):
    """The likelihood less its bias. With a ``correction``, it is flattened to the sandwich variance too."""

    def __init__(self, plain: Profile, bias: Bias, prior: NormalPrior, correction: Correction | None = None) -> None:
        super().__init__(plain.members, plain.family, prior)
        self._plain, self._bias, self.flat = plain, bias, plain.flat
        self._inflation = correction.inflation if correction else dict.fromkeys(self.bounds, 1.0)
        self._df = _df(correction.companies) if correction else np.inf
        self._flattening = next(iter(self._inflation.values()))

    def _bias_at(self, values: Values) -> float:
        return self._bias.of(self.structure(values)) if self.allows(values) else 0.0

    def each_loglike(self, values: Values) -> np.ndarray:
        return self._plain.each_loglike(values) - self._bias_at(values) / len(self.members)

    def total(self, values: Values) -> float:
        return (self._plain.total(values) - self._bias_at(values)) / self._flattening

    def limit(self, name: str, level: float) -> float:
        return float(special.stdtrit(self._df, (1 + level) / 2) ** 2 / 2 * self._inflation[name] / self._flattening)


def companies_of(keys: Iterable[Hashable]) -> np.ndarray:
    """The second part of a key such as (line, company) names its company. Any other key is a company of its own."""
    numbers: dict[Hashable, int] = {}
    names = ((key[1],) if isinstance(key, tuple) and len(key) > 1 else (key, None) for key in keys)
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def by_company(values: np.ndarray, companies: np.ndarray) -> np.ndarray:
    totals = np.zeros((companies.max() + 1, values.shape[1]))
    np.add.at(totals, companies, values)
    return totals


def _df(companies: np.ndarray) -> int:
    return int(companies.max()) + _MODEL_COMPANIES


def score_covariance(scores: Scores, companies: np.ndarray) -> np.ndarray:
    """The covariance of the total score: that between companies, averaged with the model's by degrees of freedom."""
    totals = by_company(scores.corrected - scores.corrected.mean(axis=0), companies)
    return (len(totals) * totals.T @ totals + _MODEL_COMPANIES * scores.information.sum(axis=0)) / _df(companies)


def largest_score_test(scores: np.ndarray, covariance: np.ndarray, df: int, rng: np.random.Generator) -> float:
    """The p-value of the largest standardised score among some directions, which allows for their correlation."""
    if not (seen := covariance.diagonal() > 1e-14).any():
        return 1.0
    errors = np.sqrt(covariance.diagonal()[seen])
    single = special.stdtr(df, -(scores[seen] / errors).max())
    values, vectors = np.linalg.eigh(covariance[np.ix_(seen, seen)] / np.outer(errors, errors))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    largest = (root @ rng.standard_normal((len(errors), TEST_DRAWS))).max(axis=0)
    simulated = (1 + (largest >= -special.ndtri(single)).sum()) / (1 + TEST_DRAWS)
    return float(np.clip(simulated, single, len(errors) * single))


class Corrector:
    """Corrects the estimates of one pool, and adds to ``doubts`` any reason not to trust them."""

    def __init__(
        self,
        spaces: Sequence[ResidualSpace],
        evidence: Sequence[Evidence],
        companies: np.ndarray,
        seed: int,
        doubts: list[GlmbootWarning],
    ) -> None:
        self._evidence, self._companies, self._seed, self._doubts = evidence, companies, seed, doubts
        self._most_directions = min(_MOST_DIRECTIONS, _MOST_ENTRIES // max(len(x.cells) for x in evidence) ** 2)
        ticks = with_progress(range(total := _USUAL_PASSES * len(spaces)), total, "triangle")
        self._panel = SimulatedPanel(spaces, evidence, seed, ticks)

    def loglike(self, structure: Structure, bias: Bias | None = None) -> float:
        """The log-likelihood over that of independence, less the mean of its bias at the two ends of the way."""
        if not (plain := sum(member.loglike(structure) for member in self._evidence)):
            return 0.0
        ends = bias or self._panel.bias(structure), self._panel.bias(Independence())
        return plain - sum(end.of(structure) for end in ends) / 2

    def _test(self, family: Structure, null: Structure, toward: Sequence[Structure]) -> tuple[float, float]:
        """The p-value of the null, and a multiple for variances. That is 1 if the correction can be trusted.

        Otherwise the whole of the correction counts as a further standard error.
        """
        absorbed = family.absorbed_by_origin or isinstance(family, Unstructured)
        absorbed = absorbed and any(member.has_origin_levels for member in self._evidence)
        shared, doubt = null + Exchangeable(0.01) if absorbed else null, 1.0
        scores = self._panel.scores(null, [*toward, shared] if absorbed else toward)
        covariance = score_covariance(scores, self._companies)
        if (
            pull := abs(scores.bias.of(shared) - scores.bias.of(null)) / (covariance[-1, -1] + 1e-14) ** 0.5
        ) > _MOST_PULL:
            cause = (
                f"The data cannot identify {family.name} correlation on cells this skewed, so its estimate and test "
                f"cannot be trusted. Skew alone moves it by {pull:.1f} standard errors, and since the origins' levels "
                "absorb it, the correction hangs on the exact distribution of the cells."
            )
            self._doubts.append(IdentificationWarning(cause, remedy="Use 'ar1' for correlation within an origin."))
            doubt += pull**2
        rng, totals = np.random.default_rng([self._seed, 1]), scores.corrected.sum(axis=0)
        return largest_score_test(totals, doubt * covariance, _df(self._companies), rng), doubt

    def of_matrix(self, plain: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, Correction]:
        """An unstructured matrix after two rounds of correction. Its test tries the nearest pairs of periods."""
        size, matrix, toward = len(plain), plain, []
        pairs = sorted(zip(*np.tril_indices(size, -1), strict=True), key=lambda pair: pair[0] - pair[1])
        for (row, column), sign in product(pairs[: self._most_directions // 2], (1, -1)):
            values = np.eye(size)
            values[row, column] = values[column, row] = sign / 10
            toward.append(Unstructured(values))
        p_value, _ = self._test(Unstructured(), Independence(), toward)
        bias = self._panel.bias(Independence())
        matrix = unstructured.reml_matrix(self._evidence, target, bias.by_development(size), matrix)
        bias = self._panel.bias(Unstructured(matrix))
        matrix = unstructured.reml_matrix(self._evidence, target, bias.by_development(size), matrix)
        loglike = self.loglike(Unstructured(matrix), bias)
        penalty = float(unstructured.weights_on_data(self._evidence).sum())
        return matrix, Correction(Unstructured(plain), bias, self._companies, p_value, loglike, penalty)

    def of_parameters(self, plain: Profile, reml: Structure) -> Correction:
        """Simulate at the estimate, take that bias off the likelihood, and repeat until the estimate stays put."""
        p_value, doubt = self._test(plain.family, null := null_of(plain.family), self._directions(plain))
        profile = CorrectedProfile(plain, self._panel.bias(null), {})
        for _ in range(_MOST_ROUNDS):
            point = np.array(list(profile.best.values()))
            nudges = np.array([plain.step(point, name, _NUDGE) for name in plain.bounds])
            found = self._panel.scores(plain.structure(point), [plain.structure(point + each) for each in nudges])
            profile = CorrectedProfile(plain, found.bias, {})
            if doubt > 1 or profile.peak - profile.loglike(point) < _HALF_AN_ERROR:
                break
        else:
            cause = f"The correction for skewed cells did not settle, so {plain.family.name} rho is not identified."
            self._doubts.append(IdentificationWarning(cause, remedy="Use a structure with fewer parameters."))
        sizes = nudges.sum(axis=1)
        scores = Scores(found.bias, found.corrected / sizes, found.information / np.outer(sizes, sizes))
        information, covariance = scores.information.sum(axis=0), score_covariance(scores, self._companies)
        inverse, inflation, attenuation = np.linalg.pinv(information, 1e-10, hermitian=True), {}, {}
        penalty = float(np.trace(inverse @ covariance)) + len(point) - float(np.trace(inverse @ information))
        for at, name in enumerate(plain.bounds):
            inflation[name] = attenuation[name] = 1.0
            if information[at, at] > 1e-6:
                curvature, attenuation[name] = self._slopes(profile, point, name, scores.bias, information[at, at])
                excess = inverse[at] @ covariance @ inverse[at] / inverse[at, at]
                inflation[name] = float(doubt * excess / curvature / attenuation[name] ** 2)
        loglike = self.loglike(profile.structure(list(profile.best.values())), scores.bias)
        return Correction(
            reml, scores.bias, self._companies, p_value, loglike, penalty, inflation, attenuation, *scores[1:]
        )

    def _slopes(
        self, profile: Profile, point: np.ndarray, name: str, bias: Bias, information: float
    ) -> tuple[float, float]:
        """The likelihood's curvature over ``information``, and the part of it that is left once the bias moves too.

        Both are held to a plausible range, since they come from one short step, which may lie along a ridge.
        """
        step = profile.step(point, name, _PROBE)
        near, middle, far = (profile.total(point + share * step) for share in (0, 0.5, 1))
        expected = information * (step @ step)
        curvature = float(np.clip(4 * (2 * middle - near - far) / expected, 0.5, 2))
        start, end = profile.structure(point), profile.structure(point + step)
        moved = self._panel.bias(end)
        change = moved.of(end) - moved.of(start) - bias.of(end) + bias.of(start)
        return curvature, float(np.clip(1 + change / (curvature * expected), 0.25, 1.5))

    def _directions(self, profile: Profile) -> list[Structure]:
        """A lone parameter is tried on each side of zero. Several are tried all over, as some are idle at zero."""
        if len(profile.bounds) > 1:
            return lattice(profile, self._most_directions)
        return [profile.structure([end / 100]) for end in next(iter(profile.bounds.values())) if end]
