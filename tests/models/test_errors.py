"""Analytic errors under correlation, and the forecast given the past."""

import numpy as np
import oracles
import pytest

import glmboot as gb

BETWEEN_PERIODS = 0.8 * np.eye(10) + 0.2 * np.cos(np.subtract.outer(range(10), range(10)))


def across_origins(origin, development):
    return (development[:, None] == development) * 0.3 ** abs(origin[:, None] - origin)


def unstructured(origin, development):
    return (origin[:, None] == origin) * BETWEEN_PERIODS[np.ix_(development, development)]


WHOLE_SQUARE = oracles.calendar(0.2, 0.7)(*np.divmod(np.arange(100), 10))
STRUCTURES = {
    "independence": (gb.Independence(), None),
    "ar1": (gb.AR1(0.5), oracles.ar1(0.5)),
    "negative ar1": (gb.AR1(-0.3), oracles.ar1(-0.3)),
    "across origins": (gb.AR1(0.3, across="origins"), across_origins),
    "exchangeable": (gb.Exchangeable(0.4), oracles.exchangeable(0.4)),
    "calendar": (gb.Calendar(0.4, decay=0.9), oracles.calendar(0.4, 0.9)),
    "unstructured": (gb.Unstructured(BETWEEN_PERIODS), unstructured),
    "sum": (
        gb.Calendar(0.3, decay=0.8) + gb.AR1(0.4),
        lambda *cells: 0.3 * oracles.calendar(1, 0.8)(*cells) + 0.7 * oracles.ar1(0.4)(*cells),
    ),
    "sum of three": (
        gb.Calendar(0.2, decay=0.5) + gb.Exchangeable(0.2) + gb.AR1(0.3, across="origins"),
        lambda *cells: (
            0.2 * (oracles.calendar(1, 0.5)(*cells) + oracles.exchangeable(1)(*cells) + 3 * across_origins(*cells))
        ),
    ),
    "matrix": (WHOLE_SQUARE, oracles.calendar(0.2, 0.7)),
}


@pytest.mark.parametrize(
    ("structure", "marginal", "reserve", "conditional"),
    [
        # From a separate prototype with dense matrices, which simulation confirmed.
        (gb.AR1(0.3), 3_396_320, 19_119_494, 3_394_287),
        (gb.AR1(0.6), 3_946_545, 19_693_765, 3_936_609),
        (gb.Exchangeable(0.6), 3_109_965, 18_394_906, 3_058_498),
        (gb.Calendar(0.5), 6_151_213, 19_035_998, 6_128_832),
        (gb.Calendar(0.41, decay=0.9), 5_053_421, 19_533_718, 5_024_302),
    ],
)
def test_taylor_ashe_reference_values(taylor_ashe, structure, marginal, reserve, conditional):
    fit = gb.fit_gee(taylor_ashe, structure)
    found = fit.total_prediction_error, fit.conditional().total_reserve, fit.conditional().total_prediction_error
    assert found == pytest.approx((marginal, reserve, conditional), abs=1)


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize(
    ("blanks", "options"),
    [
        ((), {}),
        ((), {"power": 1.5, "exclude": [(2004, 4), (2008, 3)], "phi_groups": [[1, 2, 3], [4, 5]]}),
        (((0, 0), (0, 1), (1, 0), (2, 3), (4, 1), (4, 2)), {}),
        (((0, 0), (0, 1), (2, 3), (4, 2)), {"power": 2, "exclude": [(2002, 5)], "phi_groups": [[1, 2, 3]]}),
    ],
    ids=["plain", "excluded and grouped", "spans", "all at once"],
)
def test_reserves_and_errors_match_a_dense_oracle(taylor_ashe, name, blanks, options):
    (structure, correlation), values = STRUCTURES[name], taylor_ashe.cumulative_values.copy()
    for cell in blanks:
        values[cell] = np.nan
    fit = gb.fit_gee(taylor_ashe.with_values(values, cumulative=True), structure, **options)
    excluded = [(origin - 2001, development - 1) for origin, development in options.get("exclude", ())]
    oracle = oracles.DenseForecast(values, correlation, fit.power, excluded)
    assert fit.phi == pytest.approx(oracle.phi())
    for conditional, result in enumerate((fit, fit.conditional())):
        table = result.to_frame()
        reserves, errors = oracle.forecast(fit.phi_by_development, conditional)
        np.testing.assert_allclose(table["reserve"], reserves, rtol=1e-7)
        np.testing.assert_allclose(table["prediction_error"], errors, rtol=1e-6)
        np.testing.assert_allclose(np.hypot(table["parameter_error"], table["process_error"]), errors, rtol=1e-6)
        np.testing.assert_allclose((result.fitted * ~taylor_ashe.past).sum(axis=1), reserves[:-1], rtol=1e-7)


@pytest.mark.parametrize("name", ["independence", "negative ar1", "sum"])
@pytest.mark.parametrize("conditional", [False, True])
def test_error_parts_are_the_moments_of_the_forecast_and_the_future(taylor_ashe, name, conditional):
    (structure, correlation), values = STRUCTURES[name], taylor_ashe.cumulative_values.copy()
    values[2, 3] = np.nan
    fit = gb.fit_gee(taylor_ashe.with_values(values, cumulative=True), structure, phi_groups=[[1, 2, 3]])
    oracle = oracles.DenseForecast(values, correlation)
    estimate, future, covariance = oracle.linear_forms(fit.phi_by_development, conditional)[1:]
    parts = (fit.conditional() if conditional else fit).error_parts()
    assert list(parts) == ["parameter_error", "process_error", "covariance", "prediction_error"]
    for found, first, second in (
        (parts["parameter_error"] ** 2, estimate, estimate),
        (parts["process_error"] ** 2, future, future),
        (parts["covariance"], estimate, future),
        (parts["prediction_error"] ** 2, estimate - future, estimate - future),
    ):
        np.testing.assert_allclose(found, np.diag(first @ covariance @ second.T), rtol=1e-6, atol=1)


def test_the_printed_split_says_when_it_is_net_of_the_past(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, gb.Calendar(0.4, decay=0.9))
    total = fit.error_parts().loc["total"]
    found = fit.total_parameter_error, total["parameter_error"], total["process_error"]
    assert np.round(np.array(found) / 1e6, 2).tolist() == [3.97, 6.85, 4.56]
    assert "net parameter error" in repr(fit) and "error_parts()" in repr(fit.summary())
    assert "net" not in repr(gb.fit_glm(taylor_ashe))


def test_process_error_is_what_the_last_residual_leaves_under_ar1(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, gb.AR1(0.6))
    last = fit.fitted.loc[2002, 10]
    assert fit.process_error[2002] ** 2 == pytest.approx(fit.phi * last * (1 - 0.6**2))
    assert fit.conditional().reserve[2002] == pytest.approx(last + 0.6 * np.sqrt(last) * fit.residuals.loc[2002, 9])


def test_the_past_says_nothing_under_independence(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe, phi_groups=[[1, 2]])
    assert fit.conditional().to_frame().equals(fit.to_frame())
    assert "Forecast given the past" in repr(fit.conditional())


@pytest.mark.parametrize("structure", [gb.AR1(0.4), gb.Calendar(0.4, decay=0.9)], ids=repr)
def test_working_in_blocks_changes_nothing_and_builds_no_matrix(taylor_ashe, structure, monkeypatch):
    def results():
        fit = gb.fit_gee(taylor_ashe, structure, phi_groups=[[1, 2, 3]])
        return fit.to_frame(), fit.conditional().to_frame(), fit.covariance, fit.diagnostics().to_frame().iloc[:, 1:]

    expected = results()
    monkeypatch.setattr("glmboot.models.means.equations._ELEMENTS_AT_ONCE", 300)
    for module in "influence", "residual_space":
        monkeypatch.setattr(f"glmboot.models.means.{module}._MOST_DENSE_ENTRIES", 0)
    monkeypatch.delattr(type(structure), "matrix")
    for found, table in zip(results(), expected, strict=True):
        np.testing.assert_allclose(found, table, rtol=1e-8, atol=1e-10)
