import numpy as np
import pytest
from scipy import special, stats

from glmboot._core.gamma_quantile import ERROR_BOUND, gamma_from_normals
from glmboot.correlation import Cells
from glmboot.simulation.noise import NOISES, ResidualPool
from glmboot.simulation.noise.gamma_sums import GammaSums


def test_the_gamma_table_keeps_its_error_bound_for_tiny_shapes_and_far_tails():
    rng = np.random.default_rng(0)
    shape, normals = np.exp(rng.uniform(-25, 12, 300_000)), rng.uniform(-8, 8, 300_000)
    tail = special.ndtr(-np.abs(normals))
    exact = np.where(normals < 0, stats.gamma.ppf(tail, shape), stats.gamma.isf(tail, shape))
    assert (np.abs(gamma_from_normals(normals, shape) - exact) <= ERROR_BOUND * (exact + np.sqrt(shape))).all()


@pytest.mark.parametrize("shape", [1e-5, 1e-3, 0.1, 1.0, 50.0, 1e4, 1e8, 1e12])
def test_the_gamma_table_keeps_the_mean_and_variance(shape):
    normals = np.linspace(-9, 9, 180_001)
    weights, variates = special.softmax(-(normals**2) / 2), gamma_from_normals(normals, np.array([shape]))
    assert weights @ variates == pytest.approx(shape, rel=1e-3)
    assert weights @ (variates - shape) ** 2 == pytest.approx(shape, rel=2e-3)
    assert (np.diff(variates[np.abs(normals) < 6]) >= -1e-6 * np.sqrt(shape)).all()


def test_the_poisson_quantile_is_exact():
    rng = np.random.default_rng(0)
    rate, normals = np.exp(rng.uniform(-8, 10, 5000)), rng.uniform(-5, 5, 5000)
    np.testing.assert_array_equal(
        NOISES["odp"].from_normals(normals, rate), stats.poisson.ppf(special.ndtr(normals), rate)
    )


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("copula", [False, True])
def test_cells_have_their_signed_mean_and_their_variance(name, power, copula):
    rng, n, means = np.random.default_rng(0), 50_000, np.array([[4.0], [-2.0], [0.0]])
    source = rng.standard_normal((3, n)) if copula else rng
    cells, variance = NOISES[name].cells(means, np.full((3, 1), 0.2), power, n, source), 0.2 * abs(means[:, 0]) ** power
    assert (np.abs(cells.mean(axis=1) - means[:, 0]) <= 4 * np.sqrt(variance / n)).all()
    np.testing.assert_allclose(cells.var(axis=1), variance, rtol=0.05)
    assert not copula or np.corrcoef(cells[1], source[1])[0, 1] > 0.9


def test_the_pool_gives_each_residual_its_share_of_the_normals():
    pool, normals = ResidualPool(np.arange(53.0)), special.ndtri((np.arange(200_000) + 0.5) / 200_000)
    picks = pool.cells(np.ones((1, 1)), np.ones((1, 1)), 1, len(normals), normals[None])[0] - 1
    assert np.abs(np.bincount(picks.astype(int)).cumsum() / len(picks) - np.arange(1, 54) / 53).max() < 1e-4


def test_cells_split_from_their_origins_total_are_independent_gammas():
    means, rows, n = np.array([3.0, 0.4, -2.0, 1e-4, 2e-4, 0.0]), np.array([0, 0, 0, 1, 1, 1]), 40_000
    sums, rng, repeated = (
        GammaSums(Cells(rows, rows, rows, rows), 2),
        np.random.default_rng(0),
        np.tile(means[:, None], n),
    )
    totals = sums.totals(sums.sizes(repeated), 2.0, rng)
    cells = sums.cells(totals, repeated, 2.0, rng)
    np.testing.assert_allclose([cells[:3].sum(axis=0), cells[3:].sum(axis=0)], totals[0] - totals[1], atol=1e-12)
    for mean, draws in zip(means[:3], cells, strict=False):
        assert stats.kstest(np.sign(mean) * draws, stats.gamma(abs(mean) / 2, scale=2).cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(cells[:3]) - np.eye(3)).max() < 4 / n**0.5
    assert not cells[5].any()
