"""The t copula, a structure's own ``draw``, and structures that cannot cover a tail."""

import pickle
from dataclasses import dataclass

import numpy as np
import oracles
import pytest
from scipy import special, stats

import glmboot as gb
from glmboot import errors
from glmboot.simulation.noise.copula import t_scales, t_scores

pytestmark = pytest.mark.filterwarnings("ignore::glmboot.errors.GlmbootWarning")


@pytest.fixture(scope="module")
def glm(taylor_ashe):
    return gb.fit_glm(taylor_ashe, solver="glmboot")


def normals_of(draws):
    return np.vstack(draws.record.source.steps(0).normals)


def assert_t_copula(first, second, rho, df):
    """Normal margins, and the chance that both are among their lowest 5%, from SciPy's bivariate t."""
    assert stats.kstest(first, "norm").pvalue > 0.001 and stats.kstest(second, "norm").pvalue > 0.001
    pairs = stats.t.cdf(stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=df, seed=0).rvs(100_000), df)
    expected, found = (pairs < 0.05).all(axis=1).mean(), (special.ndtr([first, second]) < 0.05).all(axis=0).mean()
    assert abs(found - expected) < 4 * (expected * (1 / len(first) + 1e-5)) ** 0.5


@pytest.mark.parametrize("df", [1, 2.5, 30, 1e6])
def test_t_scores_are_the_normal_quantiles_of_t_probabilities(df):
    rng = np.random.default_rng(0)
    normals, levels = 2 * rng.standard_normal((5, 400)), rng.random(400)
    variates = normals * np.sqrt(df / stats.chi2.ppf(levels, df))
    expected = np.sign(variates) * stats.norm.isf(stats.t.sf(np.abs(variates), df))
    np.testing.assert_allclose(t_scores(normals, t_scales(levels, df), df), expected, atol=1e-4)


def test_simulated_squares_have_a_t_copula():
    squares = gb.simulate_triangles(np.full((2, 2), 9.0), 1.0, gb.AR1(0.3), 6000, 1, distribution="normal", copula_df=2)
    cells = np.array([(each.incremental_values.ravel() - 9) / 3 for each in squares]).T
    assert_t_copula(cells[0], cells[1], 0.3, 2)
    assert_t_copula(cells[0], cells[3], 0.0, 2)


@pytest.mark.parametrize("conditional", [False, True])
def test_one_t_scale_spans_the_past_and_the_future_of_a_draw(conditional):
    fit = gb.fit_gee(gb.Triangle(oracles.random_increments(4, 4, 1), cumulative=False), gb.AR1(0.5), solver="glmboot")
    normals = normals_of(gb.bootstrap(fit, 4096, copula_df=2, conditional=conditional, rng=1))
    assert_t_copula(normals[0], normals[4], 0.5, 2)
    assert_t_copula(normals[0], normals[-1], 0.0, 2)
    assert np.corrcoef(np.abs(normals[[0, -1]]))[0, 1] > 0.3


@pytest.mark.parametrize("model", [{}, {"exclude": [(2003, 3)], "phi_groups": [[1, 2, 3]]}])
@pytest.mark.parametrize("structure", ["independence", gb.Calendar(0.3, decay=0.8)])
def test_a_t_copula_keeps_the_mean_and_the_error_and_fattens_the_tails(taylor_ashe, model, structure):
    """The cells are symmetric here. Skewed ones become correlated through their common scale, which adds to the sd."""
    fit = gb.fit_gee(taylor_ashe, structure, solver="glmboot", **model)
    options = {"method": "parametric", "distribution": "normal", "rng": 1}
    plain, heavy = (gb.bootstrap(fit, 4000, copula_df=df, **options) for df in (None, 3))
    assert (heavy.mean, heavy.sd) == (pytest.approx(plain.mean, rel=0.02), pytest.approx(plain.sd, rel=0.1))
    assert stats.kurtosis(heavy.total) > stats.kurtosis(plain.total) + 1
    assert heavy.settings["copula"] == "t, with 3 degrees of freedom" and "copula" not in plain.settings


def test_the_views_draw_the_same_t_copula_again(taylor_ashe):
    draws = gb.bootstrap(gb.fit_gee(taylor_ashe, "ar1", solver="glmboot"), 300, copula_df=4, uncertainty="both", rng=1)
    again = pickle.loads(pickle.dumps(draws))
    np.testing.assert_allclose(again.discounted(0.0).total, draws.total)
    np.testing.assert_allclose(again.inspect(7).reserve, draws.by_origin.iloc[7])
    np.testing.assert_allclose(draws.one_year(periods=9).total, draws.one_year().opening_reserve.sum() - draws.total)


def test_linked_triangles_share_their_t_scale(glm):
    twins = gb.bootstrap_lines({"a": glm, "b": glm}, 200, copula_df=3, rng=1)
    assert twins.rank_correlation.iloc[0, 1] > 0.97
    both = gb.bootstrap(glm, 50, incurred=gb.Incurred(glm, 0.5, between=1), copula_df=3, rng=1)
    sides = both.inspect(3).sides
    np.testing.assert_allclose(sides["paid"].future, sides["incurred"].future)
    assert "copula" in both.settings


@pytest.mark.parametrize("df", [0, 0.5, -3, np.nan, "5", True])
def test_bad_degrees_of_freedom_are_named(glm, df):
    for simulate in (gb.bootstrap, gb.simulate_triangles):
        with pytest.raises(errors.InputError, match="copula_df"):
            simulate(glm, copula_df=df)


@dataclass(frozen=True)
class Together(gb.Exchangeable):
    """Its matrix is a mild one, and its draws move all cells as one."""

    def draw(self, cells, n, rng):
        return np.broadcast_to(rng.standard_normal(n), (len(cells), n))


@pytest.mark.parametrize("rho", [0.0, 0.2])
def test_a_structures_own_draw_is_used_by_the_bootstrap_and_by_simulated_squares(glm, rho):
    past, future = gb.bootstrap(glm, 20, correlation=Together(rho), rng=1).record.source.steps(0).normals
    assert not np.ptp(past, axis=0).any() and not np.ptp(future, axis=0).any() and (past[0] != future[0]).all()
    (square,) = gb.simulate_triangles(np.full((3, 3), 5.0), 1.0, Together(rho), rng=1)
    assert not np.ptp(square.incremental_values)


def test_a_structures_own_draw_is_refused_where_it_cannot_be_used(glm):
    class Short(gb.AR1):
        def draw(self, cells, n, rng):
            return rng.standard_normal(n)

    own, added = Together(0.2), Together(0.2) + gb.AR1(0.3)
    for call, message in (
        (lambda: gb.bootstrap(gb.fit_gee(glm.triangle, own, solver="glmboot")), "conditional=False"),
        (lambda: gb.bootstrap_lines([glm, glm], correlation=own), "join_lines"),
        (lambda: gb.bootstrap(glm, correlation=own, incurred=gb.Incurred(glm, 0.5)), "two triangles"),
        (lambda: gb.bootstrap(glm, correlation=added), "alone"),
        (lambda: gb.simulate_triangles(glm, correlation=added), "alone"),
        (lambda: gb.bootstrap(glm, 20, correlation=Short(0.2)), r"\(55, 20\)"),
    ):
        with pytest.raises(errors.InputError, match=message):
            call()


@pytest.mark.parametrize("options", [{}, {"conditional": False}, {"uncertainty": "rho"}])
def test_a_gee_takes_its_own_estimate_of_rho_under_a_tail(raa, options):
    fit, method = gb.fit_gee(raa, "exchangeable", solver="glmboot"), gb.ChainLadder(tail=gb.Tail())
    draws = gb.bootstrap(fit, 1000, estimator=method, rng=1, **options)
    assert draws.mean == pytest.approx(method.estimate(fit).sum(), rel=0.15)
    assert 0 < draws.one_year().sd < draws.sd and "Exchangeable" in repr(draws.inspect(0))


@pytest.mark.parametrize(("rho", "in_the_tail"), [(-0.3, 0.0), (0.3, 0.3)])
def test_only_a_tail_that_the_structure_cannot_cover_is_independent(rho, in_the_tail):
    fit = gb.fit_glm(gb.Triangle(oracles.random_increments(4, 4, 1), cumulative=False), solver="glmboot")
    method = gb.ChainLadder(tail=gb.Tail(1.1, periods=3))
    draws = gb.bootstrap(fit, 4096, correlation=gb.Exchangeable(rho), estimator=method, rng=1)
    expected = np.full((6, 6), in_the_tail)
    expected[:3, :3] = rho
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(np.corrcoef(normals_of(draws)[-6:]), expected, atol=0.06)
    assert any("noise is left independent" in note.cause for note in draws.warnings) == (rho < 0)


def test_the_past_implies_nothing_of_an_independent_tail_and_as_much_as_ever_of_the_square(raa):
    fit = gb.fit_gee(raa, gb.Exchangeable(-0.1), solver="glmboot")
    without, with_tail = (
        gb.bootstrap(fit, 5, estimator=gb.ChainLadder(tail=tail), rng=1).settings["added by what the past implies"]
        for tail in (None, gb.Tail(1.05, periods=5))
    )
    assert with_tail == pytest.approx(without) and without != 0
