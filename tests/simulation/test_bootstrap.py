import pickle

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given
from scipy import special

import glmboot as gb
from glmboot import errors


@pytest.fixture(scope="module")
def glm(taylor_ashe):
    return gb.fit_glm(taylor_ashe)


def assert_within_monte_carlo_error(draws, mean, sd, extreme):
    """Each (low, high) is widened by three standard errors of our own draws, and no more."""
    sd_error = np.std((draws.total - draws.mean) ** 2) / (2 * draws.sd * draws.n_sims**0.5)
    found = draws.mean, draws.sd, draws.quantile(0.995)
    standard_errors = draws.monte_carlo_error(), sd_error, draws.monte_carlo_error(0.995)
    for value, error, (low, high) in zip(found, standard_errors, (mean, sd, extreme), strict=True):
        assert low - 3 * error <= value <= high + 3 * error


def test_residual_bootstrap_matches_the_peers(glm, raa):
    draws = gb.bootstrap(glm, 100_000, rng=1)
    assert_within_monte_carlo_error(draws, (18.84e6, 18.92e6), (2.96e6, 3.00e6), (27.6e6, 27.9e6))
    draws = gb.bootstrap(gb.fit_glm(raa), 100_000, rng=1)
    assert_within_monte_carlo_error(draws, (53_600, 53_900), (18_600, 19_000), (112_800, 115_400))


@pytest.mark.parametrize(
    ("rho", "mean", "sd", "extreme"), [(0, 18.84, 3.00, 28.1), (0.25, 19.04, 4.90, 35.1), (0.5, 19.34, 7.08, 44.2)]
)
def test_gamma_copula_matches_the_reference(glm, rho, mean, sd, extreme):
    draws = gb.bootstrap(glm, 100_000, method="parametric", distribution="gamma", correlation=gb.Calendar(rho), rng=1)
    rounded = ((mean, 0.005), (sd, 0.005), (extreme, 0.05))
    assert_within_monte_carlo_error(draws, *(((x - half) * 1e6, (x + half) * 1e6) for x, half in rounded))


def test_the_range_covers_outcomes_simulated_at_the_fitted_rho(glm):
    inside = []
    for seed, square in enumerate(gb.simulate_triangles(glm, glm.phi / 4, gb.Calendar(0.5), 1000, rng=0)):
        triangle = oracles.upper(square)
        low, high = gb.bootstrap(gb.fit_gee(triangle, gb.Calendar(0.5)), 1000, rng=seed).interval(0.9)
        inside.append(low <= square.incremental_values[~triangle.past].sum() <= high)
    assert 0.87 <= np.mean(inside) <= 0.93


@pytest.mark.parametrize(
    "options",
    [
        {"adjustment": "hat"},
        *({"method": "parametric", "distribution": name} for name in ("odp", "lognormal", "normal")),
    ],
)
@pytest.mark.parametrize("structure", ["independence", gb.AR1(0.4)])
def test_every_method_agrees_with_the_analytic_error(taylor_ashe, options, structure):
    fit = gb.fit_gee(taylor_ashe, structure)
    draws = gb.bootstrap(fit, 10_000, rng=1, **options)
    assert draws.mean == pytest.approx(fit.total_reserve, rel=0.025)
    assert draws.sd == pytest.approx(fit.total_prediction_error, rel=0.06)


@pytest.mark.parametrize("model", [{"power": 2}, {"power": 1.5}, {"formula": "development + trend(calendar)"}])
def test_other_models_are_refitted_by_their_own_equations(taylor_ashe, model):
    fit = gb.fit_glm(taylor_ashe, **model)
    draws = gb.bootstrap(fit, 5000, method="parametric", process=False, rng=1)
    assert draws.sd == pytest.approx(fit.total_parameter_error, rel=0.06)
    draw = draws.inspect(4321)
    np.testing.assert_allclose(draw.reserve, gb.fit_glm(draw.pseudo_triangle, **model).reserve, rtol=1e-6)


def test_a_refit_solves_the_gee_and_without_correlation_is_the_chain_ladder(taylor_ashe, raa):
    draw = gb.bootstrap(gb.fit_gee(taylor_ashe, gb.AR1(0.4)), 50, estimator=gb.Refit(), process=False, rng=1).inspect(7)
    refitted = gb.fit_gee(draw.pseudo_triangle, gb.AR1(0.4))
    np.testing.assert_allclose(draw.reserve - draw.implied.sum(axis=1), refitted.reserve, rtol=1e-6)
    solved, closed = (
        gb.bootstrap(gb.fit_glm(raa), 500, estimator=each, process=False, rng=1) for each in (gb.Refit(), None)
    )
    np.testing.assert_allclose(solved.total, closed.total, rtol=1e-6)


def test_a_refit_does_not_accept_a_root_that_ran_away(squares):
    fit = gb.fit_gee(
        squares["commercial_auto", 2135].at(1997), gb.Calendar(0.2), formula="development + trend(calendar)"
    )
    assert gb.bootstrap(fit, 2000, rng=1).sd == pytest.approx(fit.total_prediction_error, rel=0.15)


def test_the_default_for_a_gee_has_the_spread_of_its_own_equations(glm):
    square = gb.simulate_triangles(glm, glm.phi / 100, gb.Calendar(0.5), rng=0)[0]
    fit = gb.fit_gee(oracles.upper(square), gb.Calendar(0.5))
    stepped, solved = (gb.bootstrap(fit, 300, estimator=each, process=False, rng=1) for each in (None, gb.Refit()))
    assert np.std(stepped.total - solved.total) < 0.05 * solved.sd


def test_every_step_of_a_draw_follows_from_the_one_before(raa):
    fit = gb.fit_glm(raa)
    draws = gb.bootstrap(fit, 5000, correlation=gb.Calendar(0.3), rng=1)
    draw = draws.inspect(4999)
    pool = np.sort(fit.diagnostics().to_frame()["pearson"])
    pool = (pool - pool.mean()) / pool.std() * fit.phi**0.5
    picked = pool[(draw.uniforms.to_numpy()[raa.past] * 53).astype(int)]
    assert np.isclose(draw.residuals.to_numpy()[raa.past], picked).mean() > 0.95
    pseudo = draw.pseudo_triangle
    np.testing.assert_allclose(pseudo.incremental_values, fit.fitted + draw.residuals * np.sqrt(fit.fitted))
    np.testing.assert_allclose(
        draw.future_means.sum(axis=1), oracles.chain_ladder_reserves(pseudo.cumulative_values), atol=1e-6
    )
    np.testing.assert_allclose(draw.reserve, draws.by_origin.iloc[4999])
    assert "Uniforms" in repr(draw) and draw.plot().images


def test_the_past_and_the_future_are_independent_of_one_another(glm):
    draws = gb.bootstrap(glm, 600, correlation=gb.Calendar(0.8), rng=1)
    past, future = draws.record.source.steps(0).normals
    assert abs(np.corrcoef(past[-1], future[0])[0, 1]) < 4 / 600**0.5
    assert np.corrcoef(future[:2])[0, 1] > 0.7
    assert special.ndtr(future).min() > 0


@pytest.mark.parametrize(
    "options",
    [{}, {"correlation": gb.Calendar(0.5)}, {"correlation": "ar1", "uncertainty": "both"}, {"estimator": gb.Refit()}],
)
def test_one_seed_gives_the_same_draws_on_any_number_of_threads(glm, options):
    one, *others = (gb.bootstrap(glm, 7000, rng=0, workers=workers, **options) for workers in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(one.by_origin, other.by_origin)
        np.testing.assert_array_equal(one.by_calendar, other.by_calendar)


def test_every_kind_of_seed(glm):
    def draws(rng):
        return gb.bootstrap(glm, 20, rng=rng).total.tolist()

    sequence, generator = np.random.SeedSequence(0), np.random.default_rng(0)
    assert draws(0) == draws(sequence) == draws(sequence) != draws(1)
    assert draws(np.random.default_rng(0)) == draws(generator) != draws(generator)
    unseeded = gb.bootstrap(glm, 20)
    assert draws(int(unseeded.settings["seed"])) == unseeded.total.tolist() != draws(None)


@given(oracles.rough_triangles())
def test_draws_scale_with_the_currency_and_add_up(triangle):
    fit, scaled = (
        gb.fit_glm(triangle),
        gb.fit_glm(triangle.with_values(triangle.cumulative_values * 1024, cumulative=True)),
    )
    if fit.df_resid:
        draws, other = (
            gb.bootstrap(each, 100, method="parametric", correlation=gb.AR1(0.2), rng=1) for each in (fit, scaled)
        )
        np.testing.assert_allclose(other.total / 1024, draws.total, rtol=1e-4, atol=1e-3)
        np.testing.assert_allclose(draws.by_calendar.sum(axis=1), draws.by_origin.sum(axis=1), atol=1e-8)


def test_drawing_phi_inflates_the_variance_as_a_t_distribution_does(glm):
    plain, drawn = (gb.bootstrap(glm, 200_000, uncertainty=each, rng=1) for each in (None, "phi"))
    assert drawn.sd**2 / plain.sd**2 == pytest.approx(36 / 34, abs=0.02)


def test_drawing_rho_follows_its_likelihood(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, "ar1")
    source = gb.bootstrap(fit, 2000, uncertainty="rho", rng=1).record.source
    rhos = np.array([each.rho for each in source.sampler.parameters.candidates])[source.steps(0).parameters.candidate]
    profile = fit.rho_estimate.profile(points=401)
    weights = special.softmax(profile.to_numpy())
    mean = weights @ profile.index.to_numpy()
    assert (rhos.mean(), rhos.std()) == pytest.approx(
        (mean, (weights @ (profile.index.to_numpy() - mean) ** 2) ** 0.5), abs=0.015
    )


def test_degenerate_pseudo_triangles_are_redrawn_counted_and_bounded():
    thin = gb.Triangle([[2, 30, 1, 9], [40, 1, 25], [1, 20], [30]], cumulative=False)
    with pytest.warns(errors.DegenerateDrawWarning, match="drawn again"):
        draws = gb.bootstrap(gb.fit_glm(thin), 2000, rng=1)
    assert draws.n_degenerate > 100 and f"{draws.n_degenerate:,}" in str(draws.warnings)
    assert np.abs(draws.total).max() < 200 * np.median(draws.total)

    class Hopeless(gb.Estimator):
        def prepare(self, setting):
            return lambda amounts, rng: (
                np.ones((len(setting.future), amounts.shape[1])),
                np.ones(amounts.shape[1], bool),
            )

    with pytest.raises(errors.SimulationError, match="1 in 50"):
        gb.bootstrap(gb.fit_glm(thin), 100, estimator=Hopeless())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_sims": 0}, "n_sims=0"),
        ({"n_sims": 10**12}, "memory"),
        ({"rng": -1}, "rng=-1"),
        ({"method": "wild"}, "method="),
        ({"distribution": "pareto"}, "distribution="),
        ({"method": "parametric", "adjustment": "hat"}, "hat"),
        ({"uncertainty": "rho"}, "estimated rho"),
        ({"estimator": gb.CapeCod}, "brackets"),
        ({"estimator": gb.CapeCod()}, "needs exposure"),
        ({"process": "no"}, "True or False"),
        ({"workers": 0}, "workers=0"),
    ],
)
def test_bad_options_name_their_fault(glm, options, message):
    with pytest.raises(errors.InputError, match=message):
        gb.bootstrap(glm, **options)


def test_a_factor_that_no_origin_needs_makes_no_draw_degenerate():
    frame = oracles.random_increments(4, 16, 3, ratio=4)
    frame[1] *= 1e-3
    fit = gb.fit_glm(gb.Triangle(frame.set_axis(3 * frame.columns, axis=1), cumulative=False))
    assert gb.bootstrap(fit, 500, rng=1).n_degenerate == 0


def test_a_triangles_warning_is_issued_once_and_stays_on_its_results(raa):
    with pytest.warns(errors.GlmbootWarning) as issued:
        triangle = gb.Triangle(raa.to_frame(cumulative=True).drop(1985), cumulative=True)
        results = gb.bootstrap(gb.fit_glm(triangle), 100, rng=1), gb.calibrated_bootstrap(triangle, 100, rng=1)
    assert all(triangle.warnings[0] in draws.warnings for draws in results)
    assert sum("between 1984 and 1986" in str(each.message) for each in issued) == 1


def test_a_triangle_or_a_full_square_is_refused(glm):
    with pytest.raises(errors.InputError, match="fit_glm"):
        gb.bootstrap(glm.triangle)
    with pytest.raises(errors.InputError, match="no future cells"):
        gb.bootstrap(gb.fit_glm(gb.simulate_triangles(glm, rng=1)[0]))


def test_the_result_is_labelled_read_only_and_survives_a_pickle(glm):
    draws = gb.bootstrap(glm, 300, rng=1)
    assert list(draws.by_calendar.columns) == list(range(2011, 2020))
    pd.testing.assert_frame_equal(draws.ultimates, draws.by_origin + glm.triangle.latest)
    for each in (draws, copy := pickle.loads(pickle.dumps(draws))):
        with pytest.raises(ValueError, match="read-only"):
            each.total[0] = 0
        with pytest.raises(AttributeError):
            each.total = 0
    assert repr(copy) == repr(draws) and "0x" not in repr(draws)
    np.testing.assert_array_equal(copy.discounted(0.03).total, draws.discounted(0.03).total)


def test_another_power_needs_its_own_phi(glm):
    with pytest.raises(errors.InputError, match="Give phi too"):
        gb.simulate_triangles(glm, power=2)


def test_simulated_triangles_have_their_stated_moments():
    means = np.outer([100.0, 200, 300], [3.0, 2, -1])
    squares = gb.simulate_triangles(means, 2.0, gb.Calendar(0.4), 20_000, rng=1, distribution="normal")
    cells = np.array([square.incremental_values.ravel() for square in squares])
    row, column = np.divmod(np.arange(9), 3)
    np.testing.assert_allclose(cells.mean(axis=0), means.ravel(), rtol=0.005)
    np.testing.assert_allclose(cells.var(axis=0), 2 * np.abs(means.ravel()), rtol=0.04)
    np.testing.assert_allclose(np.corrcoef(cells.T), oracles.calendar(0.4)(row, column), atol=0.03)


@pytest.mark.parametrize("other", ["independence", gb.Calendar(0.2), gb.AR1(0.3)])
@pytest.mark.parametrize("estimator", [None, gb.Refit()])
def test_another_correlation_also_replaces_the_one_in_a_gees_equations(glm, other, estimator):
    triangle = oracles.upper(gb.simulate_triangles(glm, glm.phi / 100, gb.Calendar(0.5), rng=0)[0])
    fit, replaced = gb.fit_gee(triangle, gb.Calendar(0.8)), gb.fit_gee(triangle, other)
    draws = gb.bootstrap(fit, 2000, correlation=other, estimator=estimator, method="parametric", process=False, rng=1)
    assert draws.sd == pytest.approx(replaced.total_parameter_error * (fit.phi / replaced.phi) ** 0.5, rel=0.06)
    assert abs(draws.mean - fit.total_reserve) < 4 * draws.monte_carlo_error()
