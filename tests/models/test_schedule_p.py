"""Every real triangle gives a sound result or a named error."""

import re

import numpy as np
import oracles
import pytest

import glmboot as gb

STRUCTURES = ["independence", "exchangeable", "ar1", "unstructured", "calendar"]


@pytest.fixture(scope="module")
def panels(squares):
    """The clean panel, screened here without the package's fits, and the rest."""
    clean, rest = [], []
    for triangle in (square.at(1997) for square in squares.values()):
        positive = (triangle.exposure > 0).all() and np.nanmin(triangle.cumulative_values) > 0
        developing = positive and oracles.chain_ladder_reserves(triangle.cumulative_values).sum() > 1e-9
        (clean if developing else rest).append(triangle)
    assert (len(clean), len(rest)) == (347, 432)
    return clean, rest


def assert_no_few_draws_drive_the_mean(draws):
    """Leaving out the furthest 1% moves the mean by less than half of the interquartile range, or of itself."""
    ordered = np.sort(draws.total)
    trimmed = ordered[len(ordered) // 200 : -len(ordered) // 200].mean()
    assert np.isfinite(ordered).all()
    assert abs(draws.mean - trimmed) < max(abs(trimmed), np.ptp(draws.quantile([0.25, 0.75]))) / 2


def test_the_glm_is_the_chain_ladder_on_the_clean_panel(panels):
    fits = [gb.fit_glm(triangle) for triangle in panels[0]]
    assert np.mean([fit.solver == "statsmodels" for fit in fits]) >= 0.7
    for fit in fits:
        expected = oracles.chain_ladder_reserves(fit.triangle.cumulative_values)
        assert fit.total_reserve == pytest.approx(expected.sum(), rel=1e-6)
        assert_no_few_draws_drive_the_mean(gb.bootstrap(fit, 1000, method="parametric", rng=0))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_gee_and_its_bootstrap_are_sound_on_the_clean_panel(panels, structure):
    fits = [gb.fit_gee(triangle, structure) for triangle in panels[0]]
    assert np.mean([fit.solver == "statsmodels" for fit in fits]) >= 0.65
    for fit in fits:
        own = fit.solution.means.square[~fit.triangle.past].sum()
        assert fit.total_reserve == pytest.approx(own, rel=1e-6)
        assert fit.statsmodels_result.converged and np.isfinite(fit.to_frame().to_numpy()).all()
        assert np.linalg.eigvalsh(fit.correlation_matrix("all"))[0] > 0
        assert fit.working_strength == 1 or "strength" in str(fit.warnings)
        assert_no_few_draws_drive_the_mean(gb.bootstrap(fit, 1000, rng=0))


@pytest.mark.parametrize("structure", [None, *STRUCTURES[1:]])
def test_the_rest_give_a_finite_result_or_a_named_error(panels, structure):
    results = 0
    for triangle in panels[1]:
        try:
            fit = gb.fit_glm(triangle) if structure is None else gb.fit_gee(triangle, structure)
            assert np.isfinite(fit.to_frame().to_numpy()).all() and np.isfinite(fit.fitted.to_numpy()).all()
            if structure is None:
                expected = oracles.chain_ladder_reserves(triangle.cumulative_values)
                np.testing.assert_allclose(fit.reserve, expected, rtol=1e-6, atol=1e-6)
            assert np.isfinite(gb.bootstrap(fit, 200, rng=0).total).all()
            results += 1
        except gb.GlmbootError as error:
            assert error.remedy or re.search(r"\b(Give|Use|Fill|Check|Select|Pass|Exclude|Join)\b", str(error)), (
                "names no remedy"
            )
    assert results > 250
