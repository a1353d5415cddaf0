"""An estimated correlation, with its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmboot._core.checks import check_count
from glmboot._core.equality import EqualByFields
from glmboot._core.notes import issue
from glmboot._core.threads import one_blas_thread
from glmboot.correlation import Structure, Sum, Unstructured
from glmboot.correlation.calendar import Calendar
from glmboot.display import style
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.display.words import in_words
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.models.rho import plausible, significance, unstructured
from glmboot.models.rho.correction import CorrectedProfile, Correction
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.moments import moment_rho
from glmboot.models.rho.profile import Profile
from glmboot.triangles import Triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATED_IS_NOT_CALIBRATED = (
    "'calendar' ties the decay of calendar effects to rho, and so finds little of a slow one. 'calendar_decay' "
    "estimates the two apart."
)
POOLING_ASSUMES = (
    "Pooled estimates are corrected for skewed cells. Their intervals and tests take the companies as independent, "
    "though they share calendar years."
)
_METHODS = {"reml": "REML", "moment": "moments", "pairwise": "pairwise products"}


@dataclass(frozen=True, eq=False, repr=False)
class RhoEstimate(Displayed, Exported, EqualByFields):
    """The result of ``estimate_rho``. Pass it to ``fit_gee`` or ``bootstrap`` as a correlation, or as a prior.

    Attributes
    ----------
    structure : Structure
        The structure with its estimated values.
    family : Structure
        The structure as it was asked for, without them.
    level : float
        The level of the intervals.
    identified : bool
        False when the data says too little about rho; a warning says why.
    left_out : dict
        The reason for each pooled triangle that could not be used.
    """

    structure: Structure
    family: Structure
    level: float
    method: str
    identified: bool
    evidence: tuple[Evidence, ...]
    given_prior: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    prior_name: str = ""
    test_seed: int = 0
    left_out: Mapping[Hashable, str] = field(default_factory=dict)
    warnings: tuple[GlmbootWarning, ...] = ()
    solved: InitVar[Profile | None] = None
    correction: Correction | None = None

    def __post_init__(self, solved: Profile | None) -> None:
        if solved is not None:
            vars(self)["likelihood"] = solved

    def __getstate__(self) -> dict[str, object]:
        """The likelihood's working arrays are large, and can be made again."""
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    @cached_property
    def likelihood(self) -> Profile | None:
        """The profile that the package's own code reads. An unstructured matrix has none.

        :meta private:
        """
        if isinstance(self.family, Unstructured):
            return None
        if self.correction is None:
            return Profile(self.evidence, self.family, self.given_prior)
        plain = Profile(self.evidence, self.family, {})
        return CorrectedProfile(plain, self.correction.bias, self.given_prior, self.correction)

    @cached_property
    def uncorrected(self) -> RhoEstimate:
        """A pool's plain REML estimate, whose interval and test take the cells as normal and the triangles as alike.

        An estimate from one triangle is not corrected, and gives itself.
        """
        if self.correction is None:
            return self
        return replace(self, structure=self.correction.plain, method="reml", solved=None, correction=None)

    @property
    def reml(self) -> float:
        """The plain REML value of rho, before any correction."""
        if self.correction is not None:
            return float(self.correction.plain.rho)
        if self.method == "reml":
            return self.rho
        if self.likelihood is None:
            return Unstructured(unstructured.reml_matrix(self.evidence, np.eye(len(self.matrix)))).rho or 0.0
        return float(self.family.with_values(**self.likelihood.best).rho)

    @property
    def rho(self) -> float:
        """The correlation parameter. In a sum it is the first part's, and in a matrix the mean adjacent entry."""
        return float(self.structure.rho)

    @property
    def estimated(self) -> dict[str, float]:
        """The estimated parameters by name. An unstructured matrix has none."""
        values = self.structure.parameters.items()
        return {name: float(value or 0.0) for name, value in values if name in self.family.free_parameters}

    @property
    def n_triangles(self) -> int:
        """The number of triangles that were pooled."""
        return len(self.evidence)

    @property
    def n_companies(self) -> int:
        """The number of independent units behind the interval: triangles, with those of one company counted once."""
        return self.n_triangles if self.correction is None else int(self.correction.companies.max()) + 1

    @property
    def has_interval(self) -> bool:
        """False for an unstructured matrix, and for the moment and pairwise estimates, whose intervals are NaN."""
        return self.likelihood is not None and self.method == "reml"

    @property
    def grains(self) -> set[int | None]:
        """The triangles' development periods a year, with None for undated ones."""
        return {member.periods_per_year for member in self.evidence}

    def _likelihood(self, wanted: str) -> Profile:
        if self.likelihood is None:
            cause = f"An unstructured estimate has no {wanted}: it is a whole matrix, shrunk toward a target."
            raise InputError(cause, remedy="Read its matrix, or use 'ar1'.")
        return self.likelihood

    def notes_on_standing_in(self, wanted: str) -> list[GlmbootWarning]:
        """What needs a likelihood gets REML's, whose peak may lie far from an estimate by another method.

        :meta private:
        """
        if self.method == "reml" or self.likelihood is None:
            return []
        peak = ", ".join(f"{name} {value:.3f}" for name, value in self.likelihood.best.items())
        cause = f"The {self.method} estimate has no likelihood, so {wanted} follows REML's, which peaks at {peak}."
        return [AssumptionWarning(cause, remedy="Use method='reml' throughout.", argument="method")]

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The interval of rho: from the profile likelihood, which for a pool is widened to allow for unlike books."""
        return self.interval_of("rho")

    def interval_of(self, parameter: str) -> tuple[float, float]:
        """The interval of any estimated parameter.

        Parameters
        ----------
        parameter : str
            A name in ``estimated``, such as "decay" or "ar1_rho". In a sum, "rho" and "decay" are the first part's.
        """
        likelihood, parameter = self._likelihood("interval"), self._checked(parameter)
        with one_blas_thread():
            return likelihood.interval(parameter, self.level) if self.has_interval else (math.nan, math.nan)

    def _checked(self, parameter: str) -> str:
        names, name = list(self.family.free_parameters), self.family.full_name(parameter)
        if name not in names:
            raise InputError(
                f"parameter={parameter!r} was not estimated.", remedy=f"Use one of {names}.", argument="parameter"
            )
        return name

    @cached_property
    def p_value(self) -> float:
        """The test of independence, from the data alone even when there is a prior.

        Where some values were given, it tests the estimated rhos against zero with those values held.
        """
        if self.correction is not None:
            return self.correction.p_value
        rng = np.random.default_rng(self.test_seed)
        with one_blas_thread():
            if self.likelihood is None:
                return significance.pairwise_test(self.evidence, len(self.matrix), rng)[2]
            return significance.likelihood_ratio_test(significance.null_of(self.family), self.likelihood, rng)[2]

    @property
    def moment(self) -> float | None:
        """The textbook moment estimate, which is biased downward. None if no two cells have correlation rho."""
        if self.likelihood is None:
            return Unstructured(unstructured.moment_matrix(self.evidence, np.eye(len(self.matrix)))).rho
        return moment_rho(self.evidence, self.family)

    @property
    def matrix(self) -> pd.DataFrame:
        """The correlations between the development periods of one origin."""
        longest = max(self.evidence, key=lambda member: len(member.developments))
        return pd.DataFrame(self.structure.matrix(longest.first_origin), longest.developments, longest.developments)

    @property
    def shrinkage(self) -> float:
        """An unstructured estimate's weight on its target, averaged over the pairs of periods; otherwise 0."""
        return unstructured.shrinkage(self.evidence) if self.likelihood is None else 0.0

    @property
    def n_parameters(self) -> float:
        """The number of estimated parameters; for an unstructured matrix, the effective number after shrinkage."""
        if self.likelihood is not None:
            return len(self.likelihood.bounds)
        return float(unstructured.weights_on_data(self.evidence).sum())

    def profile(self, parameter: str = "rho", points: int = 61) -> pd.Series:
        """The profile log-likelihood below its maximum, over the parameter's range.

        Parameters
        ----------
        parameter : str
            As for ``interval_of``.
        points : int
            The number of evenly spaced values. The peak is added to them.
        """
        likelihood, parameter = self._likelihood("profile"), self._checked(parameter)
        low, high = likelihood.bounds[parameter]
        if self.n_triangles > 1:
            start, end = likelihood.interval(parameter, self.level)
            low, high = max(low, 2 * start - end), min(high, 2 * end - start)
        values = pd.Index(
            np.union1d(np.linspace(low, high, check_count("points", points, 2)), likelihood.best[parameter]),
            name=parameter,
        )
        with one_blas_thread():
            return pd.Series([likelihood.drop(parameter, value) for value in values], values, name="loglike")

    def plausible_structures(self) -> tuple[list[Structure], np.ndarray]:
        """The structures that ``uncertainty="rho"`` draws from, and their probabilities.

        For one triangle they follow the likelihood, times the prior if there is one. For a pool they follow ``prior``,
        because a triangle's own parameters differ from the pooled ones by the spread among triangles.
        """
        structures, probabilities = self._plausible
        return list(structures), probabilities.copy()

    @cached_property
    def _plausible(self) -> tuple[list[Structure], np.ndarray]:
        likelihood = self._likelihood("likelihood to draw rho from")
        with one_blas_thread():
            pooled = self.n_triangles > 1
            points, weights = (
                plausible.from_prior(likelihood, self.prior) if pooled else plausible.from_likelihood(likelihood)
            )
        return list(map(likelihood.structure, points)), weights

    @cached_property
    def spread(self) -> dict[str, float]:
        """Each parameter's standard deviation among the pooled triangles, beyond what chance explains."""
        likelihood = self._likelihood("spread")
        if self.correction is not None:
            return self.uncorrected.spread
        with one_blas_thread():
            pooled = self.n_triangles > 1
            return plausible.spread_between_triangles(likelihood) if pooled else dict.fromkeys(likelihood.bounds, 0.0)

    @cached_property
    def prior(self) -> dict[str, tuple[float, float]]:
        """Each parameter's mean and sd as a prior: the spread among the triangles, and the estimate's own error."""
        likelihood = self._likelihood("normal prior")
        issue(self.notes_on_standing_in("the prior"))
        with one_blas_thread():
            return {
                name: (x, float(np.hypot(likelihood.error(name), self.spread[name])))
                for name, x in likelihood.best.items()
            }

    def plot(self, parameter: str = "rho", *, ax: Axes | None = None) -> Axes:
        """The profile likelihood, with the interval and the moment estimate; or an unstructured matrix.

        Parameters
        ----------
        parameter : str
            As for ``interval_of``.
        ax : Axes, optional
        """
        if self.likelihood is None:
            return style.heat_map(self.matrix, "Correlation within an origin", ax, limit=1.0)
        profile, name = self.profile(parameter), self._checked(parameter)
        low, high = self.likelihood.interval(name, self.level)
        ax = style.axes(
            ax, title=f"Profile likelihood, {self.structure.name}", xlabel=parameter, ylabel="log-likelihood below peak"
        )
        ax.plot(profile.index, profile.to_numpy(), color=style.COLOURS[0])
        ax.axvspan(low, high, color=style.COLOURS[0], alpha=0.12, linewidth=0, label=f"REML, {self.level:.0%} interval")
        ax.axhline(-self.likelihood.limit(name, self.level), color=style.GREY, linewidth=0.8, linestyle=":")
        ax.axvline(profile.idxmax(), color=style.COLOURS[0], linestyle="--", label="REML")
        if parameter == "rho" and self.moment is not None:
            ax.axvline(self.moment, color=style.COLOURS[1], linestyle="-.", label="moment estimate")
        ax.set_ylim(max(profile.min(), -10) - 0.2, 0.3)
        ax.legend(frameon=False)
        return ax

    def _short(self, name: str) -> str:
        return "rho" if isinstance(self.family, Sum) and name == self.family.full_name("rho") else name

    @property
    def _shown_spread(self) -> dict[str, float]:
        return self.spread if self.has_interval and self.n_triangles > 1 else {}

    def to_frame(self) -> pd.DataFrame:
        """One row: the estimates, their intervals, a pool's spread and plain REML, the moment estimate and p."""
        row: dict[str, Any] = {"triangles": self.n_triangles}
        if self.likelihood is None or self._short(self.family.full_name("rho")) == "rho":
            row["rho"] = self.rho
        for name, value in self.estimated.items():
            row[short := self._short(name)] = value
            row[f"{short}_low"], row[f"{short}_high"] = self.interval_of(name)
        if isinstance(self.structure, Sum):
            row |= {f"{label}_share": share for label, share in self.structure.shares.items()}
        if self.correction is not None:
            row |= {f"{self._short(name)}_spread": x for name, x in self._shown_spread.items()} | {"reml": self.reml}
        row |= {"moment": self.moment, "p_value": self.p_value}
        return pd.DataFrame([row], index=pd.Index([self.structure.name], name="structure"))

    def _summary(self) -> Summary:
        title, facts = f"Correlation by {_METHODS[self.method]}", dict[str, object]()
        if self.n_companies < self.n_triangles:
            facts["companies"] = self.n_companies
        if self.prior_name:
            facts["prior"] = self.prior_name
        facts |= {f"prior for {name}": f"{mean:.3f}, sd {sd:.3f}" for name, (mean, sd) in self.given_prior.items()}
        tables = {"": self.to_frame().dropna(axis=1)}
        if self.has_interval:
            title += f", with {self.level:.0%} {'' if self.correction else 'profile-likelihood '}intervals"
        if self.likelihood is None:
            tables["Matrix; rho is the mean of the adjacent periods"] = self.matrix
        if isinstance(self.structure, Sum):
            rows = {name: (value, *self.interval_of(name)) for name, value in self.estimated.items()}
            table = pd.DataFrame(rows, ["estimate", "low", "high"]).T
            if self.correction is not None:
                table = table.assign(spread=self._shown_spread, reml=self.uncorrected.estimated)
            shares = pd.DataFrame([self.structure.shares], ["share"])
            tables = {"": table.dropna(axis=1).rename(index=in_words), "Shares of the variance": shares}
            facts = {"structure": self.structure.name, "triangles": self.n_triangles, "p-value": self.p_value, **facts}
        return Summary(title, facts, tables, remarks_on(self), self.warnings)


def remarks_on(estimate: RhoEstimate) -> list[str]:
    remarks = []
    if estimate.method != "reml":
        remarks.append(
            f"The {estimate.method} estimate is biased downward, and has no interval. The p-value is "
            "that of REML's test, which is not biased."
        )
    elif estimate.moment is not None:
        remarks.append("The moment estimate is biased downward, because fitting the means removes correlation.")
    if estimate.method == "reml" and estimate.correction is not None:
        remarks.append(f"{POOLING_ASSUMES} Spread is the sd among the triangles, and reml the uncorrected value.")
    elif estimate.method == "reml" and estimate.n_triangles > 1:
        remarks.append("This is plain REML. On skewed cells it is biased, and its interval is too narrow.")
    return remarks + remarks_on_decay(estimate.structure)


def notes_on_grain(estimate: RhoEstimate, triangle: Triangle) -> list[GlmbootWarning]:
    """A warning if the estimate comes from triangles whose periods have another length."""
    return notes_on_grains(estimate.grains, triangle.periods_per_year)


def notes_on_grains(grains: Collection[int | None], own: int | None) -> list[GlmbootWarning]:
    theirs = set(grains) - {None, own}
    if not theirs or own is None:
        return []
    return [
        AssumptionWarning(
            f"Rho is per period, and this one was estimated with {theirs.pop()} development periods a year, where the "
            f"triangle has {own}.",
            remedy="Estimate it at the triangle's grain, or use to_grain('year').",
        )
    ]


def remarks_on_decay(structure: Structure) -> list[str]:
    """Advice for a calendar structure whose decay is tied to its rho, and for no other."""
    tied = any(isinstance(part, Calendar) and part.decay is None for part in structure.parts)
    return [ESTIMATED_IS_NOT_CALIBRATED] if tied else []
