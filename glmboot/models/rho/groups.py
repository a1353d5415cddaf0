"""Many triangles: putting them into groups, the estimates of those groups, and whether they differ."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.notes import led_by, listing
from glmboot._core.progress import with_progress
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import DataWarning, FitError, GlmbootWarning, InputError
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import Specification
from glmboot.models.rho.correction import TEST_DRAWS, by_company
from glmboot.models.rho.estimate import RhoEstimate, remarks_on
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle

Panel: TypeAlias = Iterable[Triangle] | Mapping[Any, Triangle]
Grouping: TypeAlias = str | Mapping[Any, Hashable] | pd.Series | Callable[[Any], Hashable]


def grouped(triangles: Triangle | Panel, by: Grouping | None) -> dict[Hashable, dict[Hashable, Triangle]]:
    """The triangles by group and key. Without ``by`` they form the one group None."""
    if isinstance(triangles, Triangle):
        raise InputError("by= groups many triangles, and this is one.", remedy="Give a dict of them, or leave by out.")
    if isinstance(triangles, str) or hasattr(triangles, "ndim") or not isinstance(triangles, Iterable):
        check_triangle(triangles)
    members = dict(triangles.items() if isinstance(triangles, Mapping) else enumerate(triangles))
    groups: dict[Hashable, dict[Hashable, Triangle]] = {}
    if isinstance(by, pd.Series):
        by = by.to_dict()
    elif isinstance(by, str) and by == "size":
        by = _thirds_of_size({key: check_triangle(member) for key, member in members.items()})
        groups = {third: {} for third in by.values()}
    for key, member in members.items():
        if by is None or callable(by):
            group = None if by is None else by(key)
        elif isinstance(by, Mapping) and key in by:
            group = by[key]
        elif isinstance(by, str) and by == "line" and isinstance(key, tuple):
            group = key[0]
        else:
            raise InputError(
                f"by= gives no group for the triangle {key!r}.",
                remedy="Use by='size', by='line' with (line, company) keys, or a dict or function of the keys.",
                argument="by",
            )
        groups.setdefault(group, {})[key] = check_triangle(member)
    if not groups:
        raise InputError("There are no triangles to pool.", remedy="Give at least one.")
    return groups


def _thirds_of_size(triangles: Mapping[Hashable, Triangle]) -> dict[Hashable, Hashable]:
    """By total exposure, or by the latest amounts if any triangle has none. The smallest come first."""
    exposures = {key: each.exposure.sum() for key, each in triangles.items() if each.exposure is not None}
    sizes = exposures if len(exposures) == len(triangles) else {key: x.latest.sum() for key, x in triangles.items()}
    order = sorted(sizes, key=sizes.__getitem__)
    return {key: ("small", "medium", "large")[3 * at // len(order)] for at, key in enumerate(order)}


def residual_spaces(
    triangles: Mapping[Hashable, Triangle], specification: Specification
) -> tuple[dict[Hashable, ResidualSpace], dict[Hashable, str]]:
    """The independent fit of each triangle that leaves residuals, and the reason for each of the others."""
    spaces, left_out = {}, {}
    for key, triangle in with_progress(triangles.items(), len(triangles), "fit"):
        try:
            space = ResidualSpace(solve_means(triangle, specification))
            space.require_residuals()
            spaces[key] = space
        except FitError as error:
            left_out[key] = str(error)
    if not spaces:
        cause = f"None of {listing(triangles)} can be used. The first: {next(iter(left_out.values()))}"
        raise FitError(cause, remedy="Pool triangles that leave residuals.")
    return spaces, left_out


def notes_on_left_out(left_out: Mapping[Hashable, str], n_used: int) -> list[GlmbootWarning]:
    text = (
        f"Left out {len(left_out)} of {len(left_out) + n_used} triangles that cannot be fitted: "
        f"{listing(left_out, 3)}. The result's left_out gives each reason."
    )
    return [DataWarning(text)] if left_out else []


class RhoEstimates(Displayed, Exported, Mapping[Hashable, RhoEstimate]):
    """Pooled estimates by group: a mapping that prints as one table."""

    def __init__(self, estimates: Mapping[Hashable, RhoEstimate]) -> None:
        self._estimates = dict(estimates)

    def __getitem__(self, group: Hashable) -> RhoEstimate:
        return self._estimates[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        """The groups' warnings."""
        return tuple(led_by(str(group), note) for group, each in self.items() for note in each.warnings)

    def to_frame(self) -> pd.DataFrame:
        """A row for each group."""
        groups = pd.Index(list(self), name="group", tupleize_cols=False)
        return pd.concat([estimate.to_frame() for estimate in self.values()]).set_axis(groups)

    def _summary(self) -> Summary:
        first = next(iter(self.values()))
        title = f"Pooled {first.structure.name} correlation"
        if first.has_interval:
            title += f", with {first.level:.0%} intervals"
        remarks = remarks_on(max(self.values(), key=lambda each: each.n_triangles))
        return Summary(title, {}, {"": self.to_frame().dropna(axis=1, how="all")}, remarks, self.warnings)


def difference_test(
    pooled: object, by_group: object, rng: np.random.Generator
) -> tuple[float, int, float, int, str, str]:
    """Whether the groups share one correlation: the statistic, its df, the p-value, the companies' df and two names.

    If they do, each triangle's corrected score at the pooled estimate has mean zero, whatever its group. The statistic
    sets the groups' total scores, less their shares of the grand total, against the variance between companies. Its
    p-value comes from turning each company's scores over at random, so it needs no model of how books differ.
    """
    if not isinstance(pooled, RhoEstimate) or not isinstance(by_group, RhoEstimates):
        cause = f"anova was given a {type(pooled).__name__} and a {type(by_group).__name__}."
        raise InputError(cause, remedy="Give estimate_rho(panel, ...) first, and then the same with by=.")
    if (found := pooled.correction) is None or not pooled.has_interval:
        cause = "Only a corrected REML estimate of a structure's parameters can be tested between groups."
        raise InputError(cause, remedy="Pool the triangles with method='reml' and a structure such as 'ar1'.")
    in_group = _membership(pooled, by_group)
    shares = np.einsum("gt,tjk->gjk", in_group, found.information) @ np.linalg.pinv(
        found.information.sum(axis=0), 1e-10
    )
    contrasts = np.einsum("gt,tj->tgj", in_group, found.scores) - np.einsum("gjk,tk->tgj", shares, found.scores)
    totals = by_company(contrasts.reshape(len(contrasts), -1), found.companies)
    sizes = np.linalg.norm(totals, axis=0)
    basis, lengths, _ = np.linalg.svd(totals / np.where(sizes > 1e-7, sizes, np.inf), full_matrices=False)
    if (df := int((lengths > 1e-6).sum())) >= len(totals) or not df:
        cause = f"{len(totals)} companies say too little of {pooled.family.name} rho to compare {len(by_group)} groups."
        raise InputError(cause, remedy="Give more companies, fewer groups or another structure.")
    signs = np.vstack(
        [np.ones(len(totals), np.int8), 2 * rng.integers(2, size=(TEST_DRAWS, len(totals)), dtype=np.int8) - 1]
    )
    statistics = ((signs @ basis[:, :df]) ** 2).sum(axis=1)
    p_value, name = float((statistics >= statistics[0] - 1e-9).mean()), pooled.family.name
    return float(statistics[0]), df, p_value, len(totals) - df, f"{name}, pooled", f"{name}, {len(by_group)} groups"


def _membership(pooled: RhoEstimate, by_group: RhoEstimates) -> np.ndarray:
    """The (groups, triangles) indicator. A triangle is known by its residuals."""
    if len(by_group) < 2 or any(each.family != pooled.family for each in by_group.values()):
        cause = "The estimates by group must be of two groups or more, and of the pooled estimate's structure."
        raise InputError(cause, remedy="Call estimate_rho twice in the same way, once with by=.")
    groups: dict[bytes, list[int]] = {}
    for number, estimate in enumerate(by_group.values()):
        for member in estimate.evidence:
            groups.setdefault(member.residuals.tobytes(), []).append(number)
    own = [member.residuals.tobytes() for member in pooled.evidence]
    if sorted(own) != sorted(key for key, numbers in groups.items() for _ in numbers):
        cause = "The two estimates are not of the same triangles and means."
        raise InputError(cause, remedy="Give estimate_rho the same triangles and options both times.")
    return 1.0 * (np.arange(len(by_group))[:, None] == [groups[key].pop(0) for key in own])
