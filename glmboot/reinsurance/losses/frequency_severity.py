"""Subject losses as a random number of claims of random size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from glmboot._core.batches import Batches
from glmboot._core.checks import check_count, check_number
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Numbers, Seed
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError, SimulationError
from glmboot.reinsurance.checks import finite_values
from glmboot.reinsurance.losses.families import Distribution, check_distribution, describe_distribution, is_distribution
from glmboot.reinsurance.terms.clauses import layer

ClaimBatches = Iterable[tuple[np.ndarray, np.ndarray]]
"""Each batch holds the claim count of some years, and the sizes of all their claims, year after year."""

_MOST_CLAIMS = 2e9
_MOST_CLAIMS_A_YEAR = 1e6
_MOST_CLAIMS_KEPT = 3e7


@dataclass(frozen=True, eq=False, repr=False)
class FrequencySeverity(Displayed):
    """A year of independent claims. It is the source of losses to which per-occurrence terms can apply.

    Parameters
    ----------
    counts : float or frozen SciPy distribution
        The mean of a Poisson count, or a distribution such as ``stats.binom(200, 0.1)`` or
        ``reinsurance.negative_binomial(20, variance=50)``. A normal, ``stats.norm(20, 5)``, is rounded to whole
        claims, and a negative count becomes 0.
    sizes : frozen SciPy distribution, or list
        The amount of one claim from the ground up, such as ``reinsurance.lognormal(50_000, cv=3)``; or observed
        amounts, which are resampled.

    Examples
    --------
    >>> from glmboot.reinsurance import lognormal
    >>> claims = FrequencySeverity(20, lognormal(50_000, cv=2))
    >>> round(claims.mean), round(float(claims.simulate(rng=1).mean()), -5)
    (1000000, 1000000.0)
    """

    counts: float | Distribution
    sizes: Distribution | Numbers

    def __post_init__(self) -> None:
        if is_distribution(self.counts):
            object.__setattr__(self, "counts", counts := check_distribution("counts", self.counts))
            values = np.append(getattr(counts.dist, "xk", []), counts.support()[0])
            if not _is_normal(counts) and (hasattr(counts.dist, "pdf") or values[-1] < 0 or (values % 1).any()):
                remedy = "Give a mean, a discrete distribution, or a normal to be rounded."
                raise InputError("counts must take whole numbers from 0.", remedy=remedy)
        check_number("the mean of counts", mean_count(self), 0, _MOST_CLAIMS_A_YEAR, ends="(]")
        drawn = is_distribution(self.sizes)
        sizes = check_distribution("sizes", self.sizes) if drawn else finite_values("sizes", self.sizes)
        object.__setattr__(self, "sizes", sizes)

    @property
    def mean(self) -> float:
        """The expected subject loss, before any per-occurrence terms."""
        return float(
            mean_count(self) * (self.sizes.mean() if is_distribution(self.sizes) else np.mean(np.array(self.sizes)))
        )

    def simulate(
        self, n_sims: int = 100_000, *, rng: Seed = None, retention: float = 0.0, limit: float = math.inf
    ) -> np.ndarray:
        """Each year's total of the claims' parts above ``retention``, up to ``limit``. The seed fixes the claims.

        Parameters
        ----------
        n_sims : int
            The number of years.
        rng : int, SeedSequence or Generator, optional
            The seed.
        retention, limit : float
            Amounts, for each claim.
        """
        retention = check_number("retention", retention, 0)
        limit = limit if limit == math.inf else check_number("limit", limit, 0)
        return yearly_totals(ClaimYears(self, n_sims, seed_sequence(rng)), retention, limit)[1]

    def _summary(self) -> Summary:
        return Summary("Subject losses from claims", {"model": describe_claims(self), "mean loss": self.mean})


def _is_normal(counts: object) -> bool:
    return is_distribution(counts) and counts.dist.name == "norm"


def mean_count(model: FrequencySeverity) -> float:
    if not is_distribution(counts := model.counts):
        return cast(float, counts)
    if not _is_normal(counts):
        return float(counts.mean())
    most = check_number("the largest of counts", float(counts.isf(1e-17)), high=10 * _MOST_CLAIMS_A_YEAR)
    # The mean of a count is the sum of Pr(N >= k), and a rounded normal reaches k from k - 1/2.
    return float(counts.sf(np.arange(0.5, most + 1)).sum())


def notes_on_counts(model: FrequencySeverity) -> tuple[GlmbootWarning, ...]:
    if not is_distribution(counts := model.counts) or math.isclose(mean_count(model), counts.mean(), rel_tol=0.01):
        return ()
    cause = f"Rounding the counts and cutting them at 0 moves their mean from {counts.mean():,.4g}"
    remedy = "For so wide a spread, use reinsurance.negative_binomial."
    return (AssumptionWarning(f"{cause} to {mean_count(model):,.4g}.", remedy=remedy, argument="counts"),)


def describe_claims(model: FrequencySeverity) -> str:
    counts = describe_distribution(model.counts) if is_distribution(model.counts) else f"poisson({model.counts:.6g})"
    sizes = (
        f"{describe_distribution(model.sizes)}, with mean {model.sizes.mean():,.6g} and sd {model.sizes.std():,.6g}"
        if is_distribution(model.sizes)
        else f"{np.array(model.sizes).size:,} amounts"
    )
    if _is_normal(model.counts):
        counts = f"{counts}, rounded and cut at 0,"
    return f"{counts} claims from {sizes}"


@dataclass(frozen=True, eq=False)
class ClaimYears:
    """Batches of claims, which are the same each time that they are read."""

    model: FrequencySeverity
    n_sims: int
    seed: np.random.SeedSequence

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        model, n_sims, mean = self.model, check_count("n_sims", self.n_sims, 2), mean_count(self.model)
        check_fits_in_memory("n_sims", n_sims, 12)
        if n_sims * mean > _MOST_CLAIMS:
            raise InputError(
                f"n_sims={n_sims:,} would draw {n_sims * mean:,.0f} claims.",
                remedy=f"Use at most {int(_MOST_CLAIMS / mean):,}, or model only the large claims.",
            )
        batches = Batches(n_sims, max(1, min(int(500_000 / mean), 50_000)), self.seed, 1)
        for number in range(math.ceil(n_sims / batches.size)):
            rng, years = batches.generator(number), batches.length(number)
            if is_distribution(model.counts):
                counts = model.counts.rvs(size=years, random_state=rng).round().clip(0).astype(np.int64)
            else:
                counts = rng.poisson(mean, years)
            check_fits_in_memory("the number of claims drawn", n := int(counts.sum()), 4)
            sizes = model.sizes
            yield (
                counts,
                sizes.rvs(size=n, random_state=rng) if is_distribution(sizes) else rng.choice(np.asarray(sizes), n),
            )

    def kept(self) -> ClaimBatches:
        """The batches in memory where they fit, for reading many times."""
        return list(self) if mean_count(self.model) * self.n_sims < _MOST_CLAIMS_KEPT else self


def yearly_totals(claims: ClaimBatches, retention: float, limit: float) -> np.ndarray:
    """(2, years) totals: from the ground up, and in the layer."""
    totals = []
    for counts, sizes in claims:
        total, some = np.zeros((2, len(counts))), counts > 0
        for row, amounts in enumerate((sizes.astype(float), layer(sizes.astype(float), retention, limit))):
            total[row, some] = np.add.reduceat(amounts, (counts.cumsum() - counts)[some])
        totals.append(total)
    if not np.isfinite((result := np.hstack(totals))[1]).all():
        raise SimulationError(
            "Some claim sizes are not finite.", remedy="Give a per-occurrence limit, or a lighter tail."
        )
    return result
