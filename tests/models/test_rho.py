import pickle

import numpy as np
import oracles
import pytest
from scipy import optimize, stats

import glmboot as gb
from glmboot import errors


@pytest.fixture(scope="module")
def simulate(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe)
    return lambda structure, n: list(map(oracles.upper, gb.simulate_triangles(fit, fit.phi / 4, structure, n, rng=0)))


@pytest.mark.parametrize(("structure", "expected"), [("ar1", (-0.23, -0.48, 0.08)), ("calendar", (0.05, 0, 0.38))])
def test_taylor_ashe_reference_values(taylor_ashe, structure, expected):
    estimate = gb.estimate_rho(taylor_ashe, structure, level=0.90)
    assert (estimate.rho, *estimate.interval) == pytest.approx(expected, abs=0.03)
    assert gb.fit_gee(taylor_ashe, structure).rho == estimate.rho


def test_the_profile_and_interval_are_those_of_the_error_contrasts(taylor_ashe):
    estimate, oracle = (
        gb.estimate_rho(taylor_ashe, "ar1", level=0.8),
        oracles.DenseModel(taylor_ashe.incremental_values),
    )
    peak, profile = oracle.restricted_loglike(oracles.ar1(estimate.rho)), estimate.profile(points=7)
    np.testing.assert_allclose(
        profile, [oracle.restricted_loglike(oracles.ar1(x)) - peak for x in profile.index], atol=1e-8
    )
    assert profile.max() == 0
    for end in estimate.interval:
        assert 2 * (peak - oracle.restricted_loglike(oracles.ar1(end))) == pytest.approx(
            stats.chi2.ppf(0.8, 1), abs=1e-3
        )


def test_unstructured_maximises_its_penalised_likelihood():
    frame = oracles.random_increments(12, 3, seed=1)
    oracle = oracles.DenseModel(frame)

    def loss(entries):
        matrix = np.eye(3)
        matrix[[1, 2, 2], [0, 0, 1]] = matrix[[0, 0, 1], [1, 2, 2]] = entries
        penalty = 3 / 2 * (np.linalg.slogdet(matrix)[1] + np.trace(np.linalg.inv(matrix)))
        return penalty - oracle.restricted_loglike(lambda i, j: (i[:, None] == i) * matrix[np.ix_(j, j)])

    expected = optimize.minimize(loss, np.zeros(3), method="Nelder-Mead").x
    matrix = gb.estimate_rho(gb.Triangle(frame, cumulative=False), "unstructured").matrix.to_numpy()
    np.testing.assert_allclose(matrix[[1, 2, 2], [0, 0, 1]], expected, atol=1e-3)


@pytest.mark.parametrize(("truth", "name"), [(gb.AR1(0.3), "ar1"), (gb.Calendar(0.5), "calendar")])
def test_reml_is_nearly_unbiased_and_covers_where_the_moment_estimate_fails(simulate, truth, name):
    n = 200
    estimates = [gb.estimate_rho(triangle, name) for triangle in simulate(truth, n)]
    rhos = np.array([estimate.rho for estimate in estimates])
    assert abs(rhos.mean() - truth.rho) < 0.05 + 2 * rhos.std() / n**0.5
    assert np.mean([estimate.moment for estimate in estimates]) < truth.rho - 0.15
    covered = np.mean([low <= truth.rho <= high for low, high in (estimate.interval for estimate in estimates)])
    assert abs(covered - 0.9) < 3 * (0.09 / n) ** 0.5


@pytest.mark.parametrize("name", ["ar1", "calendar", "unstructured"])
def test_the_test_of_independence_holds_its_size_and_has_power(simulate, name):
    n = 100
    p_values = np.array(
        [gb.estimate_rho(each, name, rng=at).p_value for at, each in enumerate(simulate("independence", n))]
    )
    for level in (0.05, 0.25):
        assert stats.binomtest(int((p_values <= level).sum()), n, level).pvalue > 0.002
    correlated = simulate(gb.Calendar(0.5) if name == "calendar" else gb.AR1(0.6), 20)
    assert gb.estimate_rho(correlated, name).p_value < 0.01


@pytest.mark.parametrize(
    ("truth", "name", "tolerance"),
    [(gb.AR1(0.3), "ar1", 0.04), (gb.Calendar(0.25), "calendar", 0.04), (gb.Exchangeable(0.3), "exchangeable", 0.12)],
)
def test_two_hundred_pooled_triangles_recover_rho(simulate, truth, name, tolerance):
    estimate = gb.estimate_rho(simulate(truth, 200), name)
    assert estimate.rho == pytest.approx(truth.rho, abs=tolerance)
    assert estimate.identified and estimate.p_value < 0.05 and "share" in repr(estimate)


def test_the_two_parameter_family_recovers_both(simulate):
    estimate = gb.estimate_rho(simulate(gb.Calendar(0.5, decay=0.1), 30), "calendar_decay", level=0.99)
    assert estimate.interval[0] < 0.5 < estimate.interval[1]
    assert estimate.interval_of("decay")[0] <= 0.1 < estimate.interval_of("decay")[1] < 0.5


def test_a_pooled_unstructured_matrix_finds_a_lone_correlation(simulate, taylor_ashe):
    truth = np.eye(10)
    truth[1, 3] = truth[3, 1] = 0.6
    estimate = gb.estimate_rho(simulate(truth, 150), "unstructured")
    assert np.abs(estimate.matrix.to_numpy() - truth)[:6, :6].max() < 0.2
    assert estimate.shrinkage < 0.05 and not estimate.warnings
    assert gb.fit_gee(taylor_ashe, estimate).correlation_matrix().iloc[1, 3] == estimate.matrix.iloc[1, 3]
    assert gb.estimate_rho(taylor_ashe, "unstructured", prior=estimate).matrix.iloc[1, 3] > 0.4


def test_pooling_by_line_lists_the_triangles_left_out(simulate):
    panel = {("low", at): each for at, each in enumerate(simulate(gb.AR1(-0.3), 25))}
    panel |= {("high", at): each for at, each in enumerate(simulate(gb.AR1(0.6), 25))}
    panel["high", "tiny"] = gb.Triangle([[1, 2], [3]], cumulative=False)
    with pytest.warns(errors.DataWarning, match="Left out 1 of 26"):
        by_line = gb.estimate_rho(panel, "ar1", by="line")
    np.testing.assert_allclose(by_line.to_frame()["rho"], [-0.3, 0.6], atol=0.12)
    assert "Too few cells" in by_line["high"].left_out["high", "tiny"]
    assert repr(pickle.loads(pickle.dumps(by_line))) == repr(by_line)


def test_a_pooled_estimate_is_a_correlation_or_a_prior(simulate, taylor_ashe):
    pooled = gb.estimate_rho(simulate(gb.AR1(0.4), 25), "ar1")
    assert gb.fit_gee(taylor_ashe, pooled).rho == pooled.rho
    glm = gb.fit_glm(taylor_ashe)
    draws = [gb.bootstrap(glm, 50, correlation=each, rng=1).total for each in (pooled, gb.AR1(pooled.rho))]
    np.testing.assert_array_equal(*draws)
    assert -0.2 < gb.fit_gee(taylor_ashe, "ar1", prior=pooled).rho < pooled.rho
    mixed = gb.estimate_rho(simulate(gb.AR1(-0.4), 25) + simulate(gb.AR1(0.4), 25), "ar1")
    assert mixed.prior["rho"][1] == pytest.approx(0.4, abs=0.12)
    assert pooled.prior["rho"][1] < 0.2


def test_bad_requests_name_their_fault(taylor_ashe):
    for call, message in (
        (lambda: gb.estimate_rho(taylor_ashe, gb.AR1(0.3)), "nothing to estimate"),
        (lambda: gb.estimate_rho(taylor_ashe, level=90), "level=90"),
        (lambda: gb.estimate_rho([]), "no triangles"),
        (lambda: gb.estimate_rho([taylor_ashe], by="line"), "gives no group"),
        (lambda: gb.estimate_rho(taylor_ashe.to_frame(cumulative=True)), "Expected a Triangle"),
        (lambda: gb.estimate_rho(taylor_ashe, "unstructured").interval, "no interval"),
        (lambda: gb.estimate_rho(taylor_ashe, "ar1", prior=gb.estimate_rho(taylor_ashe)), "same structure"),
    ):
        with pytest.raises(errors.InputError, match=message):
            call()


def test_the_profile_plot_draws_the_profile(taylor_ashe):
    estimate = gb.estimate_rho(taylor_ashe, "ar1")
    np.testing.assert_allclose(estimate.plot().lines[0].get_ydata(), estimate.profile())


def test_an_estimate_from_another_grain_is_warned_of(simulate, raa):
    yearly = gb.estimate_rho(simulate(gb.Calendar(0.2), 5), "calendar")
    quarterly = gb.Triangle(raa.cumulative_values, cumulative=True, origin_grain="quarter", development_grain="quarter")
    for use in (
        lambda triangle: gb.fit_gee(triangle, yearly),
        lambda triangle: gb.fit_gee(triangle, "calendar", prior=yearly),
        lambda triangle: gb.bootstrap(gb.fit_glm(triangle), 50, correlation=yearly, rng=1),
    ):
        assert "Rho is per period" in str(use(quarterly).warnings)
        assert "Rho is per period" not in str(use(raa).warnings)


def test_a_pool_recovers_the_parts_of_a_sum_and_tests_them(simulate):
    panel = simulate(gb.Calendar(0.3, decay=0.5) + gb.AR1(0.4), 150)
    estimate = gb.estimate_rho(panel, gb.Calendar(decay="free") + gb.AR1())
    assert estimate.estimated == pytest.approx({"calendar_rho": 0.3, "calendar_decay": 0.5, "ar1_rho": 0.4}, abs=0.1)
    assert sum(estimate.structure.shares.values()) == pytest.approx(1) and estimate.p_value < 0.001
    table = gb.compare_structures(panel[:40], ["ar1", "calendar", "calendar+ar1"])
    assert table["aic"].idxmin() == "calendar+ar1"


def test_the_stacked_likelihood_is_the_sum_of_each_triangles_own(squares):
    """Real triangles, whose zero columns give them different cells."""
    panel = [square.at(1997) for square in gb.screen_squares(dict(list(squares.items())[:40])).values()]
    estimate = gb.estimate_rho(panel, "calendar").uncorrected
    assert len({len(member.cells) for member in estimate.evidence}) > 2
    assert estimate.likelihood.peak == pytest.approx(
        sum(each.loglike(estimate.structure) for each in estimate.evidence)
    )
