"""Each step of a draw, worked out again from its formula with dense matrices."""

import numpy as np
import oracles
import pytest
from scipy import special, stats

import glmboot as gb
from glmboot import errors
from glmboot.simulation.one_year import emerged
from glmboot.simulation.recording import notes_on_bias, notes_on_draws
from glmboot.simulation.redrawing import without_degenerate
from glmboot.simulation.sampler import free_residuals

pytestmark = pytest.mark.filterwarnings("ignore::glmboot.errors.GlmbootWarning")

SIZE = 6
ROW, COLUMN = np.divmod(np.arange(SIZE**2), SIZE)
PAST, FUTURE = ROW + COLUMN < SIZE, ROW + COLUMN >= SIZE
DESIGN = np.hstack([ROW[:, None] == np.arange(SIZE), COLUMN[:, None] == np.arange(1, SIZE)]) * 1.0
WEIGHTS = np.random.default_rng(0).uniform(0.3, 3, (SIZE, SIZE))
MODELS = {
    "plain": {},
    "groups and power": {"phi_groups": [[1, 2]], "power": 1.5},
    "weights and offsets": {"weights": WEIGHTS, "offset": np.log(WEIGHTS.T) / 20},
}
STRUCTURES = {
    "ar1": (gb.AR1(0.5), oracles.ar1(0.5)),
    "calendar": (gb.Calendar(0.4, decay=0.8), oracles.calendar(0.4, 0.8)),
}


@pytest.fixture(scope="module")
def triangle():
    return gb.Triangle(oracles.random_increments(SIZE, SIZE, 3) + 2000 * 0.8 ** np.arange(SIZE), cumulative=False)


def flat(frame):
    return np.asarray(frame).ravel()


def deviations(fit, means, model):
    return np.sqrt(fit.solution.column_phi[COLUMN] * np.abs(means) ** fit.power / flat(model.get("weights", 1.0)))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("name", STRUCTURES)
def test_a_conditional_draw_is_the_linear_forecast_with_the_noise_that_the_past_leaves(triangle, name, model):
    structure, matrix = STRUCTURES[name][0], STRUCTURES[name][1](ROW, COLUMN)
    fit = gb.fit_gee(triangle, structure, solver="glmboot", **model)
    draw = gb.bootstrap(fit, 5, method="parametric", distribution="normal", uncertainty="phi", rng=1).inspect(3)
    means, normals = flat(fit.fitted), special.ndtri(flat(draw.uniforms))
    sd, grown = deviations(fit, means, model), np.sqrt(draw.phi / fit.phi)
    noise = flat(draw.pseudo_triangle.incremental_values)[PAST] - means[PAST]
    np.testing.assert_allclose(noise, (grown * sd * normals)[PAST])
    spread = sd / np.sqrt(fit.solution.column_phi[COLUMN])
    np.testing.assert_allclose(flat(draw.residuals)[PAST], noise / spread[PAST])

    inverse, tangent = np.linalg.inv(matrix[np.ix_(PAST, PAST)]), (means / spread)[PAST, None] * DESIGN[PAST]
    change = means * (
        DESIGN @ np.linalg.solve(tangent.T @ inverse @ tangent, tangent.T @ inverse @ (noise / spread[PAST]))
    )
    kriging, residuals = (
        matrix[np.ix_(FUTURE, PAST)] @ inverse,
        (flat(triangle.incremental_values) - means - change) / sd,
    )
    implied = sd[FUTURE] * (kriging @ residuals[PAST])
    np.testing.assert_allclose(flat(draw.implied)[FUTURE], implied, atol=1e-6)
    np.testing.assert_allclose(flat(draw.future_means)[FUTURE], (means + change)[FUTURE] + implied)

    left, centre = 1 - np.diag(kriging @ matrix[np.ix_(PAST, FUTURE)]), flat(draw.future_means)
    expected = (grown * deviations(fit, centre, model) * normals)[FUTURE] * np.sqrt(left)
    np.testing.assert_allclose((flat(draw.future) - centre)[FUTURE], expected)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_futures_normals_owe_nothing_to_the_past_and_keep_the_correlation_that_it_leaves(triangle, name):
    structure, matrix = STRUCTURES[name][0], STRUCTURES[name][1](ROW, COLUMN)
    source = gb.bootstrap(gb.fit_gee(triangle, structure, solver="glmboot"), 4096, rng=1).record.source
    past, future = source.steps(0).normals
    left = np.linalg.inv(np.linalg.inv(matrix)[np.ix_(FUTURE, FUTURE)])
    np.testing.assert_allclose(np.cov(future), left / np.sqrt(np.outer(np.diag(left), np.diag(left))), atol=0.08)
    assert np.abs(past @ future.T / 4096).max() < 0.07


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("correlation", ["independence", gb.AR1(0.3)])
def test_any_model_is_refitted_and_has_its_analytic_error(triangle, model, correlation):
    fit = gb.fit_gee(triangle, correlation, solver="glmboot", **model)
    draws = gb.bootstrap(fit, 4000, rng=1)
    np.testing.assert_allclose(draws.by_origin.std(), fit.conditional().prediction_error, rtol=0.05)
    year = draws.one_year(periods=1)
    assert abs(year.total.mean()) < 0.08 * year.sd and year.sd < draws.sd
    draw = gb.bootstrap(fit, 10, estimator=gb.Refit(), conditional=False, rng=1).inspect(3)
    refitted = gb.fit_gee(draw.pseudo_triangle, correlation, solver="glmboot", **model)
    np.testing.assert_allclose(draw.future_means.sum(axis=1), refitted.reserve, rtol=1e-5)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_simulated_squares_have_the_fits_means_and_variances(triangle, model):
    fit = gb.fit_glm(triangle, solver="glmboot", **model)
    (square,), (unit,) = (
        gb.simulate_triangles(*each, rng=1, distribution="normal") for each in ((fit,), (np.ones((SIZE, SIZE)), 1.0))
    )
    means, normals = flat(fit.fitted), flat(unit.incremental_values) - 1
    np.testing.assert_allclose(flat(square.incremental_values), means + deviations(fit, means, model) * normals)


@pytest.mark.parametrize("adjustment", ["df", "hat"])
def test_the_pool_is_the_scaled_residuals_that_are_free(triangle, adjustment):
    fit = gb.fit_glm(triangle, solver="glmboot")
    means = flat(fit.fitted)[PAST]
    weighted = np.sqrt(means)[:, None] * DESIGN[PAST]
    left = 1 - np.diag(weighted @ np.linalg.pinv(weighted))
    free = left > 1e-9
    pool = ((flat(triangle.incremental_values)[PAST] - means) / np.sqrt(fit.phi * means))[free]
    pool = stats.zscore(pool) if adjustment == "df" else pool / np.sqrt(left[free])
    np.testing.assert_allclose(np.sort(free_residuals(fit, adjustment)[1]), np.sort(pool - pool.mean()))
    assert free.sum() == PAST.sum() - 2


def test_each_drawn_rho_brings_the_phi_that_a_fit_at_that_rho_has(triangle):
    fit = gb.fit_gee(triangle, "ar1", solver="glmboot")
    draws = gb.bootstrap(fit, 5, uncertainty="rho", rng=1)
    for draw in map(draws.inspect, range(3)):
        assert draw.phi == pytest.approx(gb.fit_gee(triangle, draw.structure, solver="glmboot").phi)
    both = gb.bootstrap(fit, 2000, uncertainty="both", rng=1).record.source
    drawn = both.steps(0).parameters
    phis = np.array([gb.fit_gee(triangle, each, solver="glmboot").phi for each in both.sampler.parameters.candidates])
    squares = fit.df_resid * phis[drawn.candidate] / (fit.phi * drawn.phi_factor)
    assert stats.kstest(squares, stats.chi2(fit.df_resid).cdf).pvalue > 0.001


@pytest.mark.parametrize("fraction", [1.0, 0.5])
@pytest.mark.parametrize("estimator", [None, gb.ChainLadder(latest=5)])
def test_totals_by_origin_have_the_mean_and_variance_of_their_signed_cells(raa, fraction, estimator):
    increments = raa.incremental_values * np.where(raa.calendar_periods == 9, fraction, 1)
    fit = gb.fit_glm(gb.Triangle(increments, cumulative=False, latest_fraction=fraction), solver="glmboot")
    draws = gb.bootstrap(fit, 1800, estimator=estimator, uncertainty="phi", rng=1)
    steps, in_origin = draws.record.source.steps(0), draws.record.source.cells.row == np.arange(1, 10)[:, None]
    n, phi = steps.means.shape[1], fit.phi * steps.parameters.phi_factor
    np.testing.assert_allclose(in_origin @ steps.future, draws.by_origin.to_numpy()[:n, 1:].T, atol=1e-6)
    assert (steps.future * steps.means >= 0).all() and (steps.means[-3:] < 0).all(axis=0).any()
    noise, variance = in_origin @ (steps.future - steps.means), phi * (in_origin @ np.abs(steps.means))
    assert (np.abs(noise.mean(axis=1)) < 4 * np.sqrt(variance.mean(axis=1) / n)).all()
    np.testing.assert_allclose((noise**2).sum(axis=1)[3:], variance.sum(axis=1)[3:], rtol=0.15)


def test_redrawing_keeps_the_sound_draws_in_place_and_counts_the_rest():
    class Numbers:
        def __init__(self, values):
            self.values = values

        def replace_draws(self, positions, fresh, chosen):
            self.values[positions] = fresh.values[chosen]

    stream = iter(range(10_000))

    def estimate(size):
        values = np.array([next(stream) for _ in range(size)])
        return [Numbers(values)], values % 3 != 0

    (kept,), redrawn = without_degenerate(estimate, 30)
    assert sorted(kept.values) == list(range(0, 90, 3)) and (kept.values[::3] == np.arange(0, 30, 3)).all()
    assert redrawn == 88 - 30


def test_an_origins_replacement_brings_all_its_steps():
    thin = gb.Triangle([[2, 30, 1, 9], [40, 1, 25], [1, 20], [30]], cumulative=False)
    options = {"method": "parametric", "distribution": "normal", "uncertainty": "phi", "correlation": gb.AR1(0.2)}
    fit = gb.fit_glm(thin, solver="glmboot")
    draws = gb.bootstrap(fit, 40, rng=1, **options)
    assert draws.n_degenerate > 10
    for draw in map(draws.inspect, range(0, 40, 4)):
        np.testing.assert_allclose(
            draw.residuals, np.where(thin.past, special.ndtri(draw.uniforms), np.nan) * draw.phi**0.5
        )
        reserves = oracles.chain_ladder_reserves(draw.pseudo_triangle.cumulative_values)
        np.testing.assert_allclose(draw.future_means.sum(axis=1), reserves, atol=1e-6)


def test_what_has_emerged_has_its_share_of_the_variance_and_is_uncorrelated_with_the_rest():
    effects = np.random.default_rng(0).standard_normal(100_000)
    known = emerged(effects, 0.3)
    np.testing.assert_allclose(np.cov(known, effects - known), [[0.3, 0], [0, 0.7]], atol=0.015)


def test_an_unknown_past_increment_counts_toward_the_ultimate_at_its_fitted_mean(triangle):
    increments = triangle.incremental_values.copy()
    increments[2, 1] = np.nan
    fit = gb.fit_glm(gb.Triangle(increments, cumulative=False), solver="glmboot")
    expected = np.nansum(increments, axis=1) + (np.arange(SIZE) == 2) * fit.fitted.iloc[2, 1]
    np.testing.assert_allclose(gb.bootstrap(fit, 5, rng=1).latest, expected)


def test_the_warnings_on_draws_start_where_the_manual_says():
    steady = np.tile([-1.0, 1.0], 1000)
    assert not notes_on_bias(149 + steady, 100) and notes_on_bias(151 + steady, 100) and notes_on_bias(49 + steady, 100)
    assert not notes_on_bias(0.1 + steady, 0) and notes_on_bias(0.12 + steady, 0)
    for size, expected in ((31, []), (32, [errors.InstabilityWarning])):
        assert [type(note) for note in notes_on_draws(np.append(steady[2:], [size, -size]), 0)] == expected
    assert "500 pseudo-triangles (20.00%)" in notes_on_draws(steady, 500)[0].cause


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "parametric"},
        {"process": False},
        {"correlation": gb.Calendar(0.3)},
        {"correlation": gb.AR1(0.3), "conditional": True},
    ],
    ids=str,
)
def test_bundled_batches_give_the_draws_of_single_ones(options):
    thin = gb.Triangle([[2, 30, 1, 9], [40, 1, 25], [1, 20], [30]], cumulative=False)
    draws = gb.bootstrap(gb.fit_glm(thin, solver="glmboot"), 70_000, rng=1, **options)
    source = draws.record.source
    assert source.sampler.can_be_bundled and source.batches.bundled(16).size == 2 * source.batches.size
    np.testing.assert_allclose(source.collect(source.cells.row)[1:].T, draws.by_origin.iloc[:, 1:], 1e-6, 1e-6)
    assert draws.n_degenerate > 1000 or "conditional" in options
