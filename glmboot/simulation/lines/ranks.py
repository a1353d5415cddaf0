"""Joining finished distributions by reordering their draws (Iman and Conover)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glmboot._core.notes import issue, listing, merged
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Seed, Table
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError, ShrinkageWarning
from glmboot.results.adjustments import reordered
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.portfolio import Portfolio, between_lines, named_lines, square_root
from glmboot.results.statistics import order_like

BETWEEN_LINES = 0.1
"""The rank correlation between a company's lines at which the ranges of real totals held."""
_MISS_WORTH_A_WARNING = 0.05


def join_lines(
    distributions: Mapping[Any, ReserveDistribution] | Sequence[ReserveDistribution],
    correlation: float | Table = BETWEEN_LINES,
    *,
    rng: Seed = None,
) -> Portfolio:
    """Reorder each line's draws so that the totals have a given rank correlation. No draw's value changes.

    Parameters
    ----------
    distributions : dict or list of ReserveDistribution
        With equal numbers of draws.
    correlation : float or matrix
        Spearman's correlation between the lines, reached through a Gaussian copula. The default is the one at which
        the calibrated ranges of companies' totals held in the back-test.
    rng : int, SeedSequence or Generator, optional

    Returns
    -------
    Portfolio
        Each line's distribution by name, and their sum.

    References
    ----------
    Iman, R. L. and Conover, W. J. (1982). A distribution-free approach to inducing rank correlation among input
    variables. *Communications in Statistics: Simulation and Computation*, 11, 311-334.

    Examples
    --------
    >>> import glmboot as gb
    >>> lines = {name: gb.bootstrap(gb.fit_glm(gb.datasets.load(name)), rng=1) for name in ("abc", "taylor_ashe")}
    >>> float(gb.join_lines(lines, 0.5, rng=1).rank_correlation.iloc[0, 1].round(1))
    0.5
    """
    lines = named_lines("distributions", distributions, ReserveDistribution)
    target, sizes = between_lines("correlation", correlation, list(lines)), {line.n_sims for line in lines.values()}
    if len(sizes) > 1 or min(sizes) <= len(lines):
        raise InputError(
            f"The lines have {listing(sizes)} draws.", remedy="Give them the same n_sims, above the number of lines."
        )
    normals = np.random.default_rng(seed_sequence(rng)).standard_normal((len(lines), min(sizes)))
    # Taking out the sample's own correlation leaves the target with hardly any Monte Carlo error.
    uncorrelated = np.linalg.solve(np.linalg.cholesky(np.cov(normals)), normals)
    scores = square_root(2 * np.sin(np.pi * target / 6)) @ uncorrelated
    joined = {
        name: ReserveDistribution.of(reordered(line.record, order_like(line.total, score)))
        for (name, line), score in zip(lines.items(), scores, strict=True)
    }
    reached = Portfolio(joined, "rank", ()).rank_correlation.to_numpy()
    notes: list[GlmbootWarning] = []
    # A line that does not vary has no correlation, and needs none.
    if (miss := np.abs(np.nan_to_num(reached - target)).max()) > _MISS_WORTH_A_WARNING:
        notes.append(
            ShrinkageWarning(
                f"The rank correlation reached is up to {miss:.2f} from the one asked for: there are few draws, many "
                "equal ones, or no Gaussian copula has that matrix.",
                remedy="See the result's rank_correlation.",
            )
        )
    if 0 < len(discounted := [name for name, line in lines.items() if line.basis.discounted]) < len(lines):
        notes.append(
            AssumptionWarning(
                f"Only {listing(discounted)} is discounted, so the total adds present values to nominal amounts.",
                remedy="Discount all the lines, or none.",
            )
        )
    return Portfolio(joined, "rank", (*merged({name: line.warnings for name, line in lines.items()}), *issue(notes)))
