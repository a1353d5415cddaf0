"""``estimate_rho``: REML on one triangle or pooled over many, from which the moment estimators branch off."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args, overload

import numpy as np

from glmboot._core.checks import check_choice, check_number
from glmboot._core.notes import issue, listing
from glmboot._core.seeds import seed_sequence
from glmboot._core.threads import one_blas_thread
from glmboot._core.types import Seed
from glmboot.correlation import Structure, StructureName, Unstructured, as_structure
from glmboot.errors import FitError, GlmbootWarning, IdentificationWarning, InputError, ShrinkageWarning
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import ModelOptions, Specification
from glmboot.models.rho import unstructured
from glmboot.models.rho.correction import CorrectedProfile, Correction, Corrector, companies_of
from glmboot.models.rho.estimate import RhoEstimate, notes_on_grains
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.groups import Grouping, Panel, RhoEstimates, grouped, notes_on_left_out, residual_spaces
from glmboot.models.rho.moments import moment_estimate, pairwise_estimate
from glmboot.models.rho.priors import Prior, PriorLike, as_prior
from glmboot.models.rho.profile import Profile
from glmboot.models.rho.skew import MOST_CELLS
from glmboot.triangles import Triangle

if TYPE_CHECKING:
    from typing_extensions import Unpack

RhoMethod: TypeAlias = Literal["reml", "moment", "pairwise"]
_FEWEST_TO_SEE_PAST_ORIGIN_LEVELS = 10


@overload
def estimate_rho(
    triangle: Triangle | Panel,
    structure: StructureName | Structure = ...,
    *,
    level: float = ...,
    by: None = ...,
    method: RhoMethod = ...,
    prior: PriorLike = ...,
    rng: Seed = ...,
    **model: Unpack[ModelOptions],
) -> RhoEstimate: ...
@overload
def estimate_rho(
    triangle: Panel,
    structure: StructureName | Structure = ...,
    *,
    level: float = ...,
    by: Grouping,
    method: RhoMethod = ...,
    prior: PriorLike = ...,
    rng: Seed = ...,
    **model: Unpack[ModelOptions],
) -> RhoEstimates: ...
def estimate_rho(
    triangle: Triangle | Panel,
    structure: StructureName | Structure = "calendar",
    *,
    level: float = 0.90,
    by: Grouping | None = None,
    method: RhoMethod = "reml",
    prior: PriorLike = None,
    rng: Seed = 0,
    **model: Unpack[ModelOptions],
) -> RhoEstimate | RhoEstimates:
    r"""Estimate the correlation by restricted likelihood (REML) on the Pearson residuals.

    With residuals :math:`r` of :math:`N` cells, a weighted design :math:`Z` of :math:`p` columns and a correlation
    matrix :math:`R`, the estimate maximises the sum over triangles of

    .. math::

        -\tfrac12 \left[ \log|R| + \log|Z' R^{-1} Z| + (N - p) \log r' P r \right], \qquad
        P = R^{-1} - R^{-1} Z (Z' R^{-1} Z)^{-1} Z' R^{-1}.

    Skewed cells bias that estimate a little in each triangle, and pooling does not average the bias away. A pooled
    estimate is therefore corrected, by simulating gamma cells from each triangle's own fit, so that it recovers the rho
    of the bootstrap's copula. Its interval and test come from the variance between companies.

    Parameters
    ----------
    triangle : Triangle, or a list or dict of them
        Many triangles are pooled, each with its own means and phi. With keys such as (line, company), those that share
        the second part count as one company.
    structure : str or Structure
        "calendar", "calendar_decay", "ar1", "ar1_across_origins", "exchangeable", "unstructured", a sum such as
        "calendar_decay+ar1", or a structure with some values left out.
    level : float
        The level of the interval.
    by : "line", "size", dict or function, optional
        Pool within groups: by the first part of each key, by third of total exposure (or of the latest amounts, without
        it), or by what a dict or function gives for each key. ``anova`` tests whether they differ.
    method : {"reml", "moment", "pairwise"}
        The textbook moment estimator and geepack's pairwise one serve to reproduce published tables. They are biased
        downward, are not corrected, and have no interval.
    prior : str, RhoEstimate, (mean, sd) or dict, optional
        Shrink the estimate toward a pooled one. "schedule_p", or a name in ``datasets.LINES``, is what the annual paid
        triangles of Schedule P show. A dict gives a (mean, sd) for each parameter that it names.
    rng : int, SeedSequence or Generator
        For the simulations behind the test of independence and the correction of a pool.
    **model
        Options of ``fit_glm``, such as ``formula``.

    Returns
    -------
    RhoEstimate
        With ``by``, a mapping from each group to its estimate.

    References
    ----------
    Patterson, H. D. and Thompson, R. (1971). Recovery of inter-block information when block sizes are unequal.
    *Biometrika* 58, 545-554.

    Examples
    --------
    >>> import glmboot as gb
    >>> estimate = gb.estimate_rho(gb.datasets.load("taylor_ashe"), "ar1")
    >>> round(estimate.rho, 2), estimate.p_value > 0.05
    (-0.22, True)
    """
    level = check_number("level", level, 0, 1, ends="()")
    specification = Specification.from_options(model)
    result: RhoEstimate | RhoEstimates
    with one_blas_thread():
        if isinstance(triangle, Triangle) and by is None:
            family = as_structure(structure, triangle, "structure")
            space = ResidualSpace(solve_means(triangle, specification))
            result = estimate_from(
                (space,), family, method=method, level=level, prior=prior, rng=rng, notes=space.means.notes
            )
        else:
            estimates = {}
            for group, members in grouped(triangle, by).items():
                family = as_structure(structure, next(iter(members.values())), "structure")
                spaces, left_out = residual_spaces(members, specification)
                estimates[group] = estimate_from(
                    spaces, family, method=method, level=level, prior=prior, rng=rng, left_out=left_out
                )
            result = estimates[None] if by is None else RhoEstimates(estimates)
    issue(result.warnings)
    return result


def estimate_from(
    spaces: Sequence[ResidualSpace] | Mapping[Hashable, ResidualSpace],
    family: Structure,
    *,
    method: str = "reml",
    level: float = 0.90,
    prior: PriorLike = None,
    rng: Seed = 0,
    notes: Sequence[GlmbootWarning] = (),
    left_out: Mapping[Hashable, str] | None = None,
) -> RhoEstimate:
    """The estimate from fitted triangles, with its warnings recorded after ``notes`` and not yet issued."""
    keys = list(spaces) if isinstance(spaces, Mapping) else range(len(spaces))
    spaces = list(spaces.values()) if isinstance(spaces, Mapping) else spaces
    grain = _check(spaces, family, method, prior)
    known, evidence, left_out = as_prior(prior, family), tuple(map(Evidence.of, spaces)), dict(left_out or {})
    notes = [*notes, *notes_on_left_out(left_out, len(spaces)), *notes_on_grains(known.periods_per_year, grain)]
    seed, doubts = whole_seed(rng), list[GlmbootWarning]()
    corrector = corrector_of(spaces, evidence, companies_of(keys), seed, doubts)
    profile = None
    if isinstance(family, Unstructured):
        structure, correction = _unstructured(evidence, method, known, corrector)
        notes += _notes_on_shrinkage(shrinkage := unstructured.shrinkage(evidence), evidence, known)
        identified = shrinkage < 0.5 and not doubts
    else:
        profile, correction = _profile(evidence, family, known, corrector)
        doubts += _notes_on_identification(profile, doubts)
        if method == "pairwise":
            structure = pairwise_estimate([space.means for space in spaces], profile, notes)
        else:
            structure = moment_estimate(profile, notes) if method == "moment" else family.with_values(**profile.best)
        identified = not doubts
    if corrector and correction and method != "reml":
        correction = replace(correction, loglike=corrector.loglike(structure))
    parts = known.normals, known.name, seed, left_out, (*notes, *doubts)
    return RhoEstimate(structure, family, level, method, identified, evidence, *parts, profile, correction)


def whole_seed(rng: Seed) -> int:
    sequence = seed_sequence(rng)
    return rng if isinstance(rng, int) else int(sequence.generate_state(1)[0])


def _check(spaces: Sequence[ResidualSpace], family: Structure, method: str, prior: PriorLike) -> int | None:
    """Refuse what cannot be estimated, and return the triangles' development periods a year."""
    check_choice("method", method, get_args(RhoMethod))
    if not family.free_parameters:
        remedy = "Give a name such as 'ar1', or leave its value out."
        raise InputError(f"{family!r} has nothing to estimate.", remedy=remedy, argument="structure")
    if method != "reml" and prior is not None and not isinstance(family, Unstructured):
        raise InputError(f"The {method} estimator takes no prior.", remedy="Use method='reml'.", argument="prior")
    if method == "pairwise" and isinstance(family, Unstructured):
        cause = "The pairwise estimator gives no positive definite unstructured matrix."
        raise FitError(cause, remedy="Use method='moment' or 'reml', which shrink it.", argument="method")
    if len(grains := {space.means.triangle.periods_per_year for space in spaces} - {None}) > 1:
        cause = f"The triangles have {listing(grains)} development periods a year, and rho is per period."
        raise InputError(cause, remedy="Bring them to one grain with to_grain.")
    for space in spaces:
        space.require_residuals()
    return next(iter(grains), None)


def corrector_of(
    spaces: Sequence[ResidualSpace],
    evidence: Sequence[Evidence],
    companies: np.ndarray,
    seed: int,
    doubts: list[GlmbootWarning],
) -> Corrector | None:
    """None for one triangle, whose bias is small beside its error, and for triangles that are too large."""
    if len(spaces) == 1:
        return None
    if (largest := max(len(space.means.members) for space in spaces)) <= MOST_CELLS:
        return Corrector(spaces, evidence, companies, seed, doubts)
    cause = (
        f"A triangle of {largest:,} cells is too large to simulate, so this is plain REML. Skewed cells can bias it by "
        "more than its interval shows."
    )
    doubts.append(IdentificationWarning(cause, remedy=f"Use to_grain to bring each within {MOST_CELLS:,} cells."))
    return None


def _profile(
    evidence: Sequence[Evidence], family: Structure, prior: Prior, corrector: Corrector | None
) -> tuple[Profile, Correction | None]:
    plain = Profile(evidence, family, prior.normals)
    if corrector is None:
        return plain, None
    alone = Profile(evidence, family, {}) if prior.normals else plain
    correction = corrector.of_parameters(alone, family.with_values(**plain.best))
    return CorrectedProfile(alone, correction.bias, prior.normals, correction), correction


def _notes_on_identification(profile: Profile, doubts: Sequence[GlmbootWarning]) -> list[GlmbootWarning]:
    family, remedy = profile.family, "Give a rho that is pooled over many triangles, or one that you choose."
    if profile.flat:
        held = "its prior's mean" if profile.flat[0] in profile.prior else "0"
        cause = (
            f"The likelihood of {family.name} {listing(profile.flat)} is flat, because these means absorb that "
            f"correlation exactly. No pooling can help, and REML leaves it at {held}."
        )
        return [IdentificationWarning(cause, remedy="Use another structure, power or formula, or choose its value.")]
    if doubts:
        return []
    absorbed = family.absorbed_by_origin and all(each.has_origin_levels for each in profile.members)
    if absorbed and len(profile.members) < _FEWEST_TO_SEE_PAST_ORIGIN_LEVELS and not profile.prior:
        cause = (
            f"The data cannot identify {family.name} rho, because the origins' own levels absorb it; its estimate "
            "means little."
        )
        return [IdentificationWarning(cause, remedy=remedy)]
    name, (smallest, largest) = next(iter(profile.bounds.items()))
    low, high = profile.interval(name, 0.90)
    if high == largest or high - low > 0.75 * (largest - smallest):
        cause = (
            f"The data cannot identify {family.name} {name}: REML's 90% interval, {low:.2f} to {high:.2f}, reaches the "
            "top of the range or covers most of it."
        )
        return [IdentificationWarning(cause, remedy=remedy)]
    # A decay at its top is usual in one triangle, and a weight of 1 only switches a part of a sum off.
    tops = {key: high for key, (_, high) in profile.bounds.items() if not key.endswith("_weight")}
    if len(profile.members) == 1:
        tops = {key: high for key, high in tops.items() if not key.endswith("decay") and key not in profile.prior}
    if capped := [key for key, high in tops.items() if profile.best[key] >= high - 1e-4]:
        cause = (
            f"The data cannot identify {family.name} {listing(capped)}, whose estimate is the top of its range. The "
            "other estimates and their intervals hold only with it there."
        )
        return [IdentificationWarning(cause, remedy="Use or quote the estimates together, and none of them alone.")]
    return []


def _unstructured(
    evidence: Sequence[Evidence], method: str, prior: Prior, corrector: Corrector | None
) -> tuple[Structure, Correction | None]:
    periods = max((member.first_origin.development for member in evidence), key=len)
    size = len(periods)
    if any((periods[: len(own := member.first_origin.development)] != own).any() for member in evidence):
        raise InputError("The triangles' development periods differ, so they share no matrix.", remedy="Use 'ar1'.")
    if prior.matrix is not None and len(prior.matrix) < size:
        raise InputError(
            f"The prior covers {len(prior.matrix)} development periods.",
            remedy=f"Give a pooled unstructured estimate of at least {size}.",
            argument="prior",
        )
    target, correction = np.eye(size) if prior.matrix is None else prior.matrix[:size, :size], None
    if method == "reml" or corrector:
        matrix = unstructured.reml_matrix(evidence, target)
    if corrector:
        matrix, correction = corrector.of_matrix(matrix, target)
    return Unstructured(matrix if method == "reml" else unstructured.moment_matrix(evidence, target)), correction


def _notes_on_shrinkage(shrinkage: float, evidence: Sequence[Evidence], prior: Prior) -> list[GlmbootWarning]:
    if shrinkage < 0.1:
        return []
    size = max(len(member.developments) for member in evidence)
    cause = (
        f"The data is too little for {size * (size - 1) // 2} correlations, so the unstructured matrix was shrunk "
        f"{shrinkage:.0%} of the way to {'independence' if prior.matrix is None else 'the prior'}."
    )
    return [ShrinkageWarning(cause, remedy="Pool many triangles with estimate_rho to shrink it less.")]
