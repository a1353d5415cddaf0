"""Pooled estimates, intervals and tests that allow for skewed cells and for unlike companies.

The estimate makes the total score equal to its bias, as simulated at that same estimate (see ``skew``). Its variance
is the sandwich of each company's total score. The likelihood, less its bias and flattened to that variance, gives the
intervals their shape.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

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
_ERRORS_TO_PROBE, _MOST_PROBES = 1.7, 3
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
    inflation, errors : dict
        Each parameter's variance over what the likelihood alone would make it; and, among several, its standard error.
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
    errors: Mapping[str, float] = field(default_factory=dict)
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    information: np.ndarray = field(default_factory=lambda: np.empty(0))


class CorrectedProfile(Profile):
    """The likelihood less its bias. With a ``correction``, it is flattened to the sandwich variance too."""

    def __init__(self, plain: Profile, bias: Bias, prior: NormalPrior, correction: Correction | None = None) -> None:
        super().__init__(plain.members, plain.family, prior)
        self._plain, self._bias, self.flat = plain, bias, plain.flat
        self._inflation = correction.inflation if correction else dict.fromkeys(self.bounds, 1.0)
        self._errors = correction.errors if correction and len(self.bounds) > 2 else {}
        self._df = _df(correction.companies) if correction else np.inf
        self._flattening = min(self._inflation.values())

    def total(self, values: Values) -> float:
        bias = self._bias.of(self.structure(values)) if self.allows(values) else 0.0
        return (self._plain.total(values) - bias) / self._flattening

    def error(self, name: str) -> float:
        """Among many parameters a profile is slow, and the probe of the ridge has found the error already."""
        return self._errors.get(name) or super().error(name)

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

    def test(self, family: Structure) -> tuple[float, float]:
        """The p-value of independence, and a multiple for variances. That is 1 if the correction can be trusted.

        Otherwise the whole of the correction counts as a further standard error.
        """
        null = Independence() if isinstance(family, Unstructured) else null_of(family)
        toward = self._directions(family)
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

    def _directions(self, family: Structure) -> list[Structure]:
        """A lone parameter is tried on each side of zero, and so are a matrix's nearest pairs of periods.

        Several parameters are tried all over their ranges, since some are idle at zero.
        """
        if not isinstance(family, Unstructured):
            if len((profile := Profile(self._evidence, family, {})).bounds) > 1:
                return lattice(profile, self._most_directions)
            return [profile.structure([end / 100]) for end in next(iter(profile.bounds.values())) if end]
        unit = np.eye(max(len(member.developments) for member in self._evidence))
        pairs = sorted(combinations(range(len(unit)), 2), key=lambda pair: pair[1] - pair[0])
        changes = [np.outer(unit[first], unit[second]) / 10 for first, second in pairs[: self._most_directions // 2]]
        return [Unstructured(unit + sign * (each + each.T)) for each in changes for sign in (1, -1)]

    def of_matrix(self, plain: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, Correction]:
        """An unstructured matrix after two rounds of correction."""
        size, matrix, p_value = len(plain), plain, self.test(Unstructured())[0]
        bias = self._panel.bias(Independence())
        matrix = unstructured.reml_matrix(self._evidence, target, bias.by_development(size), matrix)
        bias = self._panel.bias(Unstructured(matrix))
        matrix = unstructured.reml_matrix(self._evidence, target, bias.by_development(size), matrix)
        loglike = self.loglike(Unstructured(matrix), bias)
        penalty = float(unstructured.weights_on_data(self._evidence).sum())
        return matrix, Correction(Unstructured(plain), bias, self._companies, p_value, loglike, penalty)

    def of_parameters(self, plain: Profile, reml: Structure) -> Correction:
        """Simulate at the estimate, take that bias off the likelihood, and repeat until the estimate stays put."""
        p_value, doubt = self.test(plain.family)
        profile = CorrectedProfile(plain, self._panel.bias(null_of(plain.family)), {})
        for _ in range(_MOST_ROUNDS):
            scores = self._scores_at(plain, point := np.array(list(profile.best.values())))
            profile = CorrectedProfile(plain, scores.bias, {})
            profile.near = tuple(point)
            if doubt > 1 or profile.peak - profile.loglike(point) < _HALF_AN_ERROR:
                break
        else:
            cause = f"The correction for skewed cells did not settle, so {plain.family.name} rho is not identified."
            self._doubts.append(IdentificationWarning(cause, remedy="Use a structure with fewer parameters."))
        information, covariance = scores.information.sum(axis=0), score_covariance(scores, self._companies)
        inverse, inflation = np.linalg.pinv(information, 1e-10, hermitian=True), dict.fromkeys(plain.bounds, doubt)
        errors = {}
        for at, name in enumerate(plain.bounds):
            if information[at, at] > 1e-6 and len(point) == 1:
                inflation[name] *= self._sandwich_ratio(profile, point, scores)
            elif information[at, at] > 1e-6:
                ratio, error = self._along_ridge(profile, at, scores)
                inflation[name], errors[name] = (
                    doubt * ratio,
                    min(doubt**0.5 * error, float(np.ptp(plain.bounds[name]))),
                )
        loglike = self.loglike(profile.structure(list(profile.best.values())), scores.bias)
        penalty = len(point) + float(np.trace(inverse @ (covariance - information)))
        return Correction(reml, scores.bias, self._companies, p_value, loglike, penalty, inflation, errors, *scores[1:])

    def _scores_at(self, profile: Profile, point: np.ndarray) -> Scores:
        """The scores for a unit of each parameter."""
        nudges = np.array([profile.step(point, name, _NUDGE) for name in profile.bounds])
        found = self._panel.scores(profile.structure(point), [profile.structure(point + each) for each in nudges])
        sizes = nudges.sum(axis=1)
        return Scores(found.bias, found.corrected / sizes, found.information / np.outer(sizes, sizes))

    def _sandwich_ratio(self, profile: Profile, point: np.ndarray, scores: Scores) -> float:
        """A lone parameter's variance, which is the score's over its squared slope, times the likelihood's curvature.

        The slope is less than the curvature, because the bias moves with the parameter. Both come from one short step,
        so they are held to a plausible range.
        """
        step = profile.step(point, next(iter(profile.bounds)), _PROBE)
        near, middle, far = (profile.total(point + share * step) for share in (0, 0.5, 1))
        expected = scores.information.sum() * step.item() ** 2
        curvature = np.clip(4 * (2 * middle - near - far), expected / 2, 2 * expected)
        start, end = profile.structure(point), profile.structure(point + step)
        moved = self._panel.bias(end)
        change = moved.of(end) - moved.of(start) - scores.bias.of(end) + scores.bias.of(start)
        slope = np.clip(curvature + change, curvature / 4, 1.5 * curvature)
        return float(score_covariance(scores, self._companies).item() * step.item() ** 2 * curvature / slope**2)

    def _newton(self, scores: Scores, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps that the scores ask of the free parameters, their errors, and their variances over the model's."""
        inverse = np.linalg.pinv(scores.information.sum(axis=0) * np.outer(free, free), 1e-10, hermitian=True)
        variances = np.diag(inverse @ score_covariance(scores, self._companies) @ inverse) + 1e-24
        return inverse @ scores.corrected.sum(axis=0), np.sqrt(variances), variances / (np.diag(inverse) + 1e-24)

    def _along_ridge(self, profile: Profile, at: int, at_estimate: Scores) -> tuple[float, float]:
        """That ratio for one of several parameters, and its error, from the score test near the end of its interval.

        Along a ridge, such as that of a calendar rho and its decay, the bias can move nearly as fast as the score.
        The data then says far less than the likelihood's curvature suggests, so the probe moves out until it fails.
        """
        (name, best), (low, high) = list(profile.best.items())[at], np.transpose(list(profile.bounds.values()))
        steps, errors, excess = self._newton(at_estimate, np.ones(len(low), dtype=bool))
        start = np.array(list(profile.best.values()))
        # A parameter whose score presses it firmly against a bound stays there, and so closes the ridge.
        free = ((low < start) & (start < high)) | (np.abs(steps) < _ERRORS_TO_PROBE * errors)
        if not free[at]:
            return float(excess[at]), float(errors[at] ** 2 / abs(steps[at]))
        upward = high[at] - best > best - low[at]
        distance = _ERRORS_TO_PROBE * self._newton(at_estimate, free)[1][at] * (1 if upward else -1)
        for _ in range(_MOST_PROBES):
            value = float(np.clip(best + distance, low[at], high[at]))
            while not profile.allows(point := np.array(profile.held_at(name, value))):
                value = (value + best) / 2
            steps, errors, _ = self._newton(self._scores_at(profile, point), free)
            z = max(-np.sign(distance) * steps[at] / errors[at], _ERRORS_TO_PROBE / 4)
            if abs(z / _ERRORS_TO_PROBE - 1) < 0.15 or (value != best + distance and z < _ERRORS_TO_PROBE):
                break
            distance = (value - best) * _ERRORS_TO_PROBE / z
        return float(max(2 * (profile.peak - profile.loglike(point)) / z**2, 0.5)), float(abs(value - best) / z)
