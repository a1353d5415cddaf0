"""A researcher's own model, from the fit to the bootstrap's views, with gaps and phi groups."""

from dataclasses import dataclass

import numpy as np
import pytest
from statsmodels.genmod.cov_struct import Autoregressive

import glmboot as gb
from glmboot.correlation.nesting import restriction

OFFSET, COVARIATE = np.random.default_rng(1).normal(0, 0.1, (2, 10, 10))
WEIGHTS = np.linspace(4, 0.25, 10)[:, None] * np.random.default_rng(2).uniform(0.5, 2, (10, 10))


@dataclass(frozen=True)
class Product(gb.Structure):
    """AR(1) along origins times AR(1) across them."""

    along: float | None = None
    across: float | None = None

    def matrix(self, cells):
        lags = [np.abs(np.subtract.outer(each, each)) for each in (cells.development, cells.origin)]
        return self.along ** lags[0] * self.across ** lags[1]

    def bounds(self, n_developments):
        return {"along": (-0.9, 0.9), "across": (-0.9, 0.9)}


OPTIONS = {
    "weights": {"weights": WEIGHTS},
    "offset": {"offset": OFFSET},
    "covariate": {"formula": "origin + development + x", "covariates": {"x": COVARIATE}},
    "toeplitz": {"structure": gb.Toeplitz(2, [0.4, 0.2])},
    "product": {"structure": Product(0.4, 0.2)},
    "cov_struct": {"structure": Autoregressive(grid=True)},
}


@pytest.fixture(scope="module")
def gapped(taylor_ashe):
    """Taylor-Ashe with a fifth of its noise, where the delta method is all but exact, and a gap."""
    means = gb.fit_glm(taylor_ashe, solver="glmboot").fitted.to_numpy()
    values = np.cumsum(means + (taylor_ashe.incremental_values - means) / 5, axis=1)
    values[2, 3] = np.nan
    return taylor_ashe.with_values(values, cumulative=True)


@pytest.mark.parametrize("name", OPTIONS)
def test_conditional_draws_and_their_views_match_the_analytic_forecast(gapped, name):
    options = {"structure": gb.Calendar(0.3, decay=0.8), "phi_groups": [[1, 2, 3]]} | OPTIONS[name]
    if name == "offset":
        options["weights"] = WEIGHTS[::-1]
    fit, n = gb.fit_gee(gapped, **options), 4000
    forecast, draws = fit.conditional(), gb.bootstrap(fit, n, method="parametric", conditional=True, rng=1)
    error, year = forecast.total_prediction_error, draws.one_year()
    # The margins are four standard errors of a mean and of an sd.
    assert abs(draws.mean - forecast.total_reserve) < 4 * error / np.sqrt(n)
    np.testing.assert_allclose(draws.by_origin.std().iloc[1:], forecast.prediction_error.iloc[1:], 4 / np.sqrt(2 * n))
    assert abs(year.total.mean()) < 4 * year.sd / np.sqrt(n) and 0.5 * error < year.sd < error
    np.testing.assert_allclose(draws.by_calendar.sum(axis=1), draws.total)
    assert draws.discounted(0.03).mean < draws.mean


@pytest.mark.parametrize("method", ["residual", "parametric"])
def test_independent_draws_have_the_weighted_variances(gapped, method):
    fit, n = gb.fit_glm(gapped, weights=WEIGHTS, offset=OFFSET), 4000
    draws = gb.bootstrap(fit, n, method=method, rng=1)
    np.testing.assert_allclose(draws.by_origin.std().iloc[1:], fit.prediction_error.iloc[1:], 4 / np.sqrt(2 * n))


def test_simulated_triangles_have_the_weighted_variances(gapped):
    fit, n = gb.fit_glm(gapped, weights=WEIGHTS), 400
    squares = np.array([square.incremental_values for square in gb.simulate_triangles(fit, n=n, rng=1)])
    ratios = squares.var(axis=0) * WEIGHTS / (fit.phi * fit.fitted.to_numpy())
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=4 * np.sqrt(2 / n / 10))


def test_held_out_diagonals_keep_the_values_by_cell(taylor_ashe):
    def table(triangle, **options):
        return gb.compare_structures(triangle, [gb.AR1(0.2)], n_sims=0, holdout=2, **options).filter(like="holdout")

    absorbed = np.add.outer(OFFSET[0], OFFSET[1])
    weighted = table(taylor_ashe, weights=np.full((10, 10), 3.0), offset=absorbed)
    assert weighted.size
    np.testing.assert_allclose(weighted, table(taylor_ashe), rtol=1e-6)


def test_a_structure_with_several_parameters_needs_only_its_matrix_and_bounds(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, Product())
    assert list(fit.structure.parameters.values()) == pytest.approx([-0.222, 0.005], abs=1e-3)
    assert fit.rho == fit.structure.along and "across" in repr(fit)
    along = gb.fit_gee(taylor_ashe, Product(across=0.0))
    assert along.rho == pytest.approx(gb.fit_gee(taylor_ashe, "ar1").rho, abs=1e-5)
    assert Product(0.1, 0.2).with_values(rho=0.3) == Product(0.3, 0.2)
    assert (gb.Calendar() + Product(0.1)).free_parameters == ("calendar_rho", "product_across")


def test_a_structure_without_bounds_says_so_unless_it_has_nothing_to_estimate(taylor_ashe):
    @dataclass(frozen=True)
    class Unbounded(gb.Structure):
        along: float | None = None
        across = 0.0
        matrix = Product.matrix

    with pytest.raises(gb.errors.InputError, match="no bounds"):
        gb.fit_gee(taylor_ashe, Unbounded())
    fixed = gb.fit_gee(taylor_ashe, Unbounded(0.3))
    np.testing.assert_allclose(fixed.to_frame(), gb.fit_gee(taylor_ashe, gb.AR1(0.3)).to_frame())


def test_toeplitz_is_estimated_past_points_that_are_not_definite(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, "toeplitz2")
    assert fit.structure.rhos == pytest.approx((-0.38, -0.15), abs=0.01)
    assert np.linalg.eigvalsh(fit.correlation_matrix("all"))[0] > 0


@pytest.mark.parametrize(
    ("smaller", "larger", "held"),
    [
        (gb.Independence(), gb.Toeplitz(2), {"rho_1": 0, "rho_2": 0}),
        (gb.Toeplitz(1), gb.Toeplitz(3), {"rho_2": 0, "rho_3": 0}),
        (gb.Toeplitz(2, [0, 0.2]), gb.Toeplitz(2), {"rho_1": 0, "rho_2": 0.2}),
        (gb.Toeplitz(2), gb.Toeplitz(1), None),
        (gb.Independence(), gb.Toeplitz(2, [None, 0.2]), None),
        (Product(across=0.0), Product(), {"across": 0}),
        (gb.Independence(), gb.Calendar(decay="free"), {"rho": 0}),
    ],
    ids=repr,
)
def test_structures_with_several_parameters_nest(smaller, larger, held):
    assert restriction(smaller, larger) == held


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gb.Toeplitz(0), "lags=0"),
        (lambda: gb.Toeplitz(2, [0.1]), "1 values for 2 lags"),
        (lambda: gb.Toeplitz(2, [0.1, 1]), "not valid"),
        (lambda: gb.Toeplitz(10), "reaches further"),
        (lambda: gb.Toeplitz(1, [0.8]), "not positive definite"),
        (lambda: gb.Toeplitz(1).with_values(rho_2=0.1), "no parameter rho_2"),
    ],
)
def test_a_bad_toeplitz_names_its_fault(taylor_ashe, make, message):
    with pytest.raises(gb.errors.InputError, match=message):
        gb.fit_gee(taylor_ashe, make())
