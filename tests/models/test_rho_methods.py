"""The estimators beside REML, flat likelihoods, and structures with several parameters."""

from dataclasses import dataclass

import numpy as np
import oracles
import pytest
from scipy import optimize

import glmboot as gb
from glmboot import errors
from glmboot.correlation import Cells, Toeplitz


@pytest.mark.parametrize(
    ("name", "power", "rho", "reserve"),
    [
        ("taylor_ashe", 1, -0.3771355, 18_366_905.83),
        ("abc", 1, 0.1878587, 5_311_058.71),
        ("taylor_ashe", 2, -0.2955597, 17_870_085.52),
    ],
)
def test_pairwise_gives_geepacks_estimates(name, power, rho, reserve):
    """From geepack 1.3.9, with corstr = "ar1" and the origins as clusters."""
    fit = gb.fit_gee(gb.datasets.load(name), "ar1", method="pairwise", power=power)
    assert fit.rho == pytest.approx(rho, abs=2e-7) and fit.total_reserve == pytest.approx(reserve, rel=1e-7)


def test_a_pairwise_estimate_that_is_no_correlation_is_moved_with_a_warning(taylor_ashe):
    with pytest.warns(errors.ShrinkageWarning, match="outside the valid range"):
        assert gb.estimate_rho(taylor_ashe, "exchangeable", method="pairwise").rho == pytest.approx(-0.95 / 9)
    with pytest.raises(errors.FitError, match="pairwise"):
        gb.estimate_rho(taylor_ashe, "unstructured", method="pairwise")


@pytest.mark.parametrize("method", ["moment", "pairwise"])
def test_a_biased_estimate_never_borrows_remls_uncertainty_in_silence(method):
    abc = gb.datasets.load("abc")
    estimate = gb.estimate_rho(abc, "ar1", method=method)
    assert np.isnan(estimate.interval).all() and "no interval" in repr(estimate)
    assert estimate.reml == gb.estimate_rho(abc, "ar1").rho > estimate.rho + 0.5
    with pytest.warns(errors.AssumptionWarning, match="the prior follows REML's"):
        assert estimate.prior["rho"][0] == pytest.approx(estimate.reml)
    draws = gb.bootstrap(gb.fit_gee(abc, estimate), 50, uncertainty="rho", rng=1)
    assert [note.argument for note in draws.warnings].count("method") == 1
    moves = gb.rho_sensitivity(abc, estimate, n_sims=0)
    assert not moves.to_frame()["in_interval"].any() and "none" in repr(moves) and moves.plot()


def test_the_moment_estimate_is_the_mean_product_of_neighbours(taylor_ashe):
    fitted = gb.fit_glm(taylor_ashe).fitted.to_numpy()
    residuals = (taylor_ashe.incremental_values - fitted) / fitted**0.5
    expected = np.nanmean(residuals[:, 1:] * residuals[:, :-1]) / np.nanmean(residuals**2)
    assert gb.estimate_rho(taylor_ashe, "ar1", method="moment").rho == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 1e-3, 7e4])
@pytest.mark.parametrize(
    ("structure", "formula"),
    [("exchangeable", "origin + development"), (gb.Calendar(decay=0), "calendar + development")],
)
def test_a_flat_likelihood_gives_independence_in_any_currency(taylor_ashe, unit, structure, formula):
    triangle = taylor_ashe.with_values(taylor_ashe.cumulative_values * unit, cumulative=True)
    if "calendar" in formula:
        triangle = gb.simulate_triangles(np.full((6, 6), unit), 0.05, power=2, rng=1)[0]
    for given in (triangle, [triangle] * 3):
        with pytest.warns(errors.IdentificationWarning, match="No pooling can help"):
            estimate = gb.estimate_rho(given, structure, power=2, formula=formula)
        assert estimate.rho == 0 and estimate.p_value == 1 and not estimate.identified


def test_a_flat_part_of_a_sum_leaves_the_other_as_it_is_alone(taylor_ashe):
    both, alone = (gb.estimate_rho(taylor_ashe, name, power=2) for name in ("calendar+exchangeable", "calendar"))
    assert both.estimated == pytest.approx({"calendar_rho": alone.rho, "exchangeable_rho": 0}, abs=1e-4)


@dataclass(frozen=True)
class Product(gb.Structure):
    along: float | None = None
    across: float | None = None

    def matrix(self, cells):
        along, across = (value ** np.arange(10) for value in (self.along, self.across))
        return along[abs(cells.column[:, None] - cells.column)] * across[abs(cells.row[:, None] - cells.row)]

    def bounds(self, n_developments):
        return {"along": (-1.2, 1.2), "across": (-1.2, 1.2)}


def test_the_search_steps_over_matrices_that_are_not_positive_definite(taylor_ashe):
    estimate = gb.estimate_rho(taylor_ashe, Product())
    assert estimate.estimated == pytest.approx({"along": -0.222, "across": 0.005}, abs=2e-3)
    assert -0.6 < estimate.interval[0] < -0.222 < estimate.interval[1] < 0.2


def test_toeplitz_maximises_the_likelihood_of_the_error_contrasts(taylor_ashe):
    oracle = oracles.DenseModel(taylor_ashe.incremental_values)

    def loss(rhos):
        by_lag = np.concatenate([[1], rhos, np.zeros(7)])
        return -oracle.restricted_loglike(lambda i, j: (i[:, None] == i) * by_lag[abs(j[:, None] - j)])

    expected = optimize.minimize(loss, [-0.3, -0.1], method="Nelder-Mead", options={"xatol": 1e-6}).x
    estimate = gb.estimate_rho(taylor_ashe, Toeplitz(2))
    for structure in estimate.plausible_structures()[0]:
        structure.operator(Cells.of(taylor_ashe))
    found = list(estimate.estimated.values())
    assert found == pytest.approx(expected, abs=1e-3) and found == pytest.approx([-0.38, -0.15], abs=0.01)
