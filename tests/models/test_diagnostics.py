import matplotlib.pyplot as plt
import numpy as np
import oracles
import pytest

import glmboot as gb


def test_standardised_residuals_allow_for_leverage(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe)
    table = fit.diagnostics().to_frame()
    assert len(table) == 53
    np.testing.assert_allclose(table["standardised"], table["pearson"] / np.sqrt(fit.phi * (1 - table["leverage"])))
    assert fit.diagnostics().by("calendar").loc[2003, "count"] == 3


def test_standardised_residuals_of_a_gee_have_unit_variance(taylor_ashe):
    squares = gb.simulate_triangles(gb.fit_glm(taylor_ashe), 5000, gb.AR1(0.6), 60, rng=0)
    tables = [gb.fit_gee(oracles.upper(square), gb.AR1(0.6)).diagnostics().to_frame() for square in squares]
    assert np.std([table["standardised"] for table in tables]) == pytest.approx(1, abs=0.06)


def test_a_planted_outlier_comes_first(taylor_ashe):
    increments = taylor_ashe.incremental_values.copy()
    increments[2, 4] *= 8
    outliers = gb.fit_glm(taylor_ashe.with_values(increments, cumulative=False)).diagnostics().outliers()
    assert outliers.index[0] == (2003, 5)


def test_the_correlogram_band_is_what_independence_leaves_after_fitting(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe)
    residuals, table = fit.residuals.to_numpy(), fit.diagnostics().correlogram()
    assert table["pairs"].tolist() == [45, 36, 28, 21, 15]
    expected = np.nanmean(residuals[:, 2:] * residuals[:, :-2]) / np.nanmean(residuals**2)
    assert table.loc[2, "correlation"] == pytest.approx(expected)
    squares = gb.simulate_triangles(fit, fit.phi / 4, n=150, rng=0)
    moments = np.array([gb.estimate_rho(oracles.upper(square), "ar1").moment for square in squares])
    assert ((table.loc[1, "low"] < moments) & (moments < table.loc[1, "high"])).mean() == pytest.approx(0.9, abs=0.075)
    on_diagonal = fit.diagnostics().correlogram("calendar").loc[0, "correlation"]
    assert on_diagonal == pytest.approx(gb.estimate_rho(taylor_ashe, "calendar").moment)


def test_plots_use_the_given_axes_and_the_triangles_labels(raa):
    diagnostics = gb.fit_gee(raa, gb.Calendar(0.2)).diagnostics()
    for name in ("residuals", "heatmap", "qq", "correlogram", "correlation"):
        ax = plt.subplots()[1]
        assert getattr(diagnostics, f"plot_{name}")(ax=ax) is ax and ax.has_data()
    assert diagnostics.plot_residuals("origin").get_xticklabels()[0].get_text() == "1981"
    assert len(diagnostics.plot().axes) == 9
