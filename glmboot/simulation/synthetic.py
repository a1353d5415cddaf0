"""Full squares with a known truth, for simulation studies."""

from __future__ import annotations

import numpy as np

from glmboot._core.batches import Batches
from glmboot._core.checks import check_count, check_number
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.quiet import quietly
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Seed, Table
from glmboot.correlation import Cells, CorrelationLike, as_structure
from glmboot.errors import InputError
from glmboot.models import Fit
from glmboot.simulation.noise import DistributionLike, as_noise
from glmboot.simulation.noise.copula import copula_of, t_scales, t_scores
from glmboot.triangles import Triangle


def simulate_triangles(
    means: Fit | Triangle | Table,
    phi: float | None = None,
    correlation: CorrelationLike | None = None,
    n: int = 1,
    rng: Seed = None,
    *,
    distribution: DistributionLike = "gamma",
    power: float | None = None,
    copula_df: float | None = None,
) -> list[Triangle]:
    """Simulate full squares whose cells have these means, variance ``phi * abs(mean) ** power``, joined by a copula.

    One correlation matrix spans the whole square. ``square.at(valuation)`` gives the triangle known at a date.

    Parameters
    ----------
    means : Fit, or the mean increments of a whole square
        A fit also gives the default phi, correlation and power.
    phi : float, optional
        The scale of the variance.
    correlation : Structure, RhoEstimate or matrix, optional
        With its values given.
    n : int
        The number of squares.
    rng : int, SeedSequence or Generator, optional
    distribution : {"gamma", "odp", "lognormal", "normal"} or Noise
    power : float, optional
        The variance power, from 1 to 2.
    copula_df : float, optional
        The degrees of freedom, at least 1, of a t copula in place of the Gaussian one.

    Returns
    -------
    list of Triangle

    Examples
    --------
    >>> import glmboot as gb
    >>> fit = gb.fit_glm(gb.datasets.load("raa"))
    >>> squares = gb.simulate_triangles(fit, correlation=gb.AR1(0.3), n=2, rng=1)
    >>> int(squares[0].at(1990).observed.sum())
    55
    """
    default_correlation: CorrelationLike
    if isinstance(means, Fit):
        template, square, column_phi = means.triangle, means.solution.means.square, means.solution.column_phi
        default_correlation, default_power = means.structure, means.power
    else:
        with quietly():
            template = means if isinstance(means, Triangle) else Triangle(means, cumulative=False, zeros="observed")
        square, default_correlation, default_power = template.incremental_values, "independence", 1.0
        if phi is None or np.isnan(square).any():
            raise InputError(
                "phi is not given." if phi is None else "Some cells of the square have no mean.",
                remedy="Give a mean for every cell of the square, and phi; or give a fit, which has both.",
            )
    if phi is not None:
        column_phi = np.full(template.shape[1], check_number("phi", phi, 0))
    power = default_power if power is None else check_number("power", power, 1, 2)
    if phi is None and power != default_power:
        raise InputError(
            f"The fit's phi belongs to power {default_power:g}.",
            remedy=f"Give phi too, or fit with power={power:g}.",
            argument="power",
        )
    cells, noise = Cells.of(template), as_noise(distribution)
    cell_phi = means.solution.means.phi_of(cells, column_phi) if isinstance(means, Fit) else column_phi[cells.column]
    structure = as_structure(default_correlation if correlation is None else correlation, template)
    copula = copula_of(cells, [structure])
    copula_df = None if copula_df is None else check_number("copula_df", copula_df, 1)
    check_fits_in_memory("n", n := check_count("n", n), 3 * len(cells))
    batches = Batches.of(n, len(cells), seed_sequence(rng), 1)

    def work(number: int) -> list[Triangle]:
        rng, size = batches.generator(number), batches.length(number)
        normals = copula.normals(rng, size)
        if copula_df is not None:
            normals = t_scores(normals, t_scales(rng.random(size), copula_df), copula_df)
        amounts = noise.cells(square.reshape(-1, 1), cell_phi[:, None], power, size, normals)
        return [template.with_values(each.reshape(template.shape), cumulative=False) for each in amounts.T]

    return [square for batch in batches.map(work) for square in batch]
