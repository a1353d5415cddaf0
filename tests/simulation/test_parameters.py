"""The phi of each draw, against its law."""

import numpy as np
import oracles
import pytest
from scipy import stats

import glmboot as gb
from glmboot.estimators import Setting
from glmboot.simulation.noise import NOISES
from glmboot.simulation.parameters import ParameterDistribution
from glmboot.simulation.plan import make_plan


def test_with_both_drawn_phi_is_scaled_inverse_chi_squared_about_that_of_the_drawn_rho(taylor_ashe):
    fit, dense = gb.fit_gee(taylor_ashe, "ar1", solver="glmboot"), oracles.DenseModel(taylor_ashe.incremental_values)
    parameters = ParameterDistribution(make_plan(fit, "parametric", uncertainty="both"), Setting(fit))
    candidate, phi_factor, _ = parameters.draw(np.random.default_rng(0), 20_000)
    own = np.array([dense.phi(oracles.ar1(each.rho)) for each in parameters.candidates])[candidate]
    assert stats.kstest(36 * own / (fit.phi * phi_factor), stats.chi2(36).cdf).pvalue > 0.001


@pytest.mark.parametrize("name", ["gamma", "odp"])
def test_a_cell_with_a_phi_of_zero_is_its_mean(name):
    means, phi = np.array([[3.0], [5.0]]), np.array([[0.0], [2.0]])
    amounts = NOISES[name].cells(means, phi, 1.0, 20_000, np.random.default_rng(0))
    assert (amounts[0] == 3).all() and amounts[1].var() == pytest.approx(10, rel=0.05)
