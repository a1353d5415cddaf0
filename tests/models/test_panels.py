"""Pooled inference: the correction for skewed cells, the variance between companies, and the test between groups."""

import itertools
import pickle

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import glmboot as gb
from glmboot import errors
from glmboot.models.rho import correction, skew
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.groups import grouped
from glmboot.validation.cases import cut


def panel(fit, structure, n, seed=0, **options):
    return [oracles.upper(each) for each in gb.simulate_triangles(fit, correlation=structure, n=n, rng=seed, **options)]


@pytest.fixture(scope="module", autouse=True)
def few_draws():
    """Small pools take up to 200 draws a triangle, which these tests do not need."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(skew, "_MOST_DRAWS", 12)
        yield


@pytest.fixture(scope="module")
def skewed(raa):
    return gb.fit_glm(raa, solver="glmboot")


@pytest.fixture(scope="module")
def unlike(skewed):
    """Two lines of twelve companies, with different rhos."""
    lines = {"low": panel(skewed, gb.AR1(-0.3), 12, 1), "high": panel(skewed, gb.AR1(0.6), 12, 2)}
    return {(line, at): each for line, triangles in lines.items() for at, each in enumerate(triangles)}


@pytest.fixture(scope="module")
def pooled(unlike):
    return gb.estimate_rho(unlike, "ar1")


WEIGHTS = 1 + np.arange(100).reshape(10, 10) % 3


@pytest.mark.parametrize(
    ("options", "emptied"),
    [
        ({}, None),
        ({}, "column"),
        ({}, "row"),
        ({"power": 1.5}, None),
        ({"formula": "origin + np.log(trend(development))"}, None),
        ({"exclude": [(2003, 2)]}, "column"),
        ({"weights": WEIGHTS, "offset": np.log(WEIGHTS.T)}, None),
    ],
)
def test_a_simulated_triangle_has_the_score_that_a_real_one_would(taylor_ashe, options, emptied):
    """Its gradient, against a difference of the likelihood of the same amounts as read and fitted from scratch."""

    def space_of(triangle):
        return gb.fit_glm(triangle, solver="glmboot", **options).solution.space

    space, rng, drawn = space_of(taylor_ashe), np.random.default_rng(1), np.nan_to_num(taylor_ashe.incremental_values)
    cells = space.means.members
    kept = {None: cells.row >= 0, "column": cells.column != 7, "row": cells.row != 8}[emptied]
    multiples = rng.gamma(4, 1 / 4, (len(cells), 1)) * kept[:, None]
    drawn[cells.row, cells.column] = space.means.member_means * multiples[:, 0]
    real = Evidence.of(
        space_of(taylor_ashe.with_values(np.where(taylor_ashe.observed, drawn, np.nan), cumulative=False))
    )
    with np.errstate(all="ignore"):
        one = skew.SimulatedTriangle(space, Evidence.of(space), multiples, lambda normals, shape: normals * shape)
        refits = one.refits(one.means, one.phi, multiples, one.left[:, None])
    for structure in (gb.AR1, gb.Calendar):
        gradient = one.mean_gradient(refits, matrix := structure(0.3).matrix(cells), np.linalg.inv(matrix))
        above, below = structure(0.3001), structure(0.2999)
        found = (gradient * (above.matrix(cells) - below.matrix(cells))).sum()
        assert found == pytest.approx(real.loglike(above) - real.loglike(below), rel=1e-4)


def test_a_draw_whose_means_explode_cannot_spoil_the_bias():
    """Scaling R changes nothing once phi is profiled out, so every gradient is orthogonal to R."""
    triangle = gb.datasets.schedule_p("workers_compensation", last_origin=1999)["workers_compensation", 22900]
    (case,), _ = cut({0: triangle}, True, 1999, None, 10)
    space = gb.fit_glm(case.known, solver="glmboot").solution.space
    normals, matrix = (
        np.random.default_rng(0).standard_normal((len(space.cells), 2000)),
        gb.Calendar(0.25, 0.8).matrix(space.cells),
    )
    with np.errstate(all="ignore"):
        _, bias, _ = skew.SimulatedTriangle(space, Evidence.of(space), normals, skew.with_zeros_from_normals).gradients(
            matrix
        )
    assert abs((bias * matrix).sum()) < 0.01 and np.abs(bias).max() < 2


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.02, 500))
def test_cells_with_zeros_keep_their_mean_and_variance(shape):
    normals = stats.norm.ppf((np.arange(40_000) + 0.5) / 40_000)[None]
    cells = skew.with_zeros_from_normals(normals, np.array([[shape]]))
    assert (cells.mean(), cells.var()) == pytest.approx((shape, shape), rel=0.01)
    assert (cells == 0).mean() == pytest.approx(np.exp(-2 * shape), abs=1e-3) and (np.diff(cells) >= 0).all()


def test_zeros_are_simulated_only_for_data_that_has_them(skewed):
    for distribution, expected in (("odp", True), ("gamma", False)):
        triangles = panel(skewed, None, 6, distribution=distribution)
        assert skew.has_exact_zeros([gb.fit_glm(x, solver="glmboot").solution.space for x in triangles]) == expected


def test_normal_cells_need_no_correction_and_the_information_is_the_scores_variance(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe, solver="glmboot")
    estimate = gb.estimate_rho(panel(fit, gb.AR1(0.4), 40, phi=1.0), "ar1")
    assert estimate.rho == pytest.approx(estimate.reml, abs=1e-3)
    member, step = estimate.evidence[0], 1e-4
    residuals = member.simulated(gb.AR1(estimate.rho), 20_000, np.random.default_rng(0))
    above, below = (member.loglikes(gb.AR1(estimate.rho + x), residuals) for x in (step, -step))
    assert np.var((above - below) / (2 * step)) == pytest.approx(estimate.correction.information[0, 0, 0], rel=0.04)


def test_a_pool_of_skewed_triangles_recovers_the_copulas_rho_where_plain_reml_does_not(skewed):
    triangles = panel(skewed, gb.AR1(0.5), 120, phi=3 * skewed.phi)
    estimate = gb.estimate_rho(triangles, "ar1", level=0.99)
    assert estimate.uncorrected.interval[1] < 0.5 and estimate.uncorrected.rho == estimate.reml
    assert estimate.interval[0] < 0.5 < estimate.interval[1] < estimate.interval[0] + 0.2


def test_along_a_ridge_the_interval_ends_where_the_corrected_score_rejects(skewed):
    triangles = panel(skewed, gb.Calendar(0.5, decay=0.8), 30)
    estimate = gb.estimate_rho(triangles, "calendar_decay")
    (low, high), likelihood = estimate.interval_of("decay"), estimate.likelihood
    assert low < 0.8 < high and estimate.interval[0] < 0.5 < estimate.interval[1]
    spaces = [gb.fit_glm(each, solver="glmboot").solution.space for each in triangles]
    point = np.array(likelihood.held_at("decay", low))
    toward = [likelihood.structure(point + step) for step in 1e-6 * np.eye(2)]
    scores = skew.SimulatedPanel(spaces, estimate.evidence, 0, iter(())).scores(likelihood.structure(point), toward)
    efficient = scores.corrected @ np.linalg.inv(scores.information.sum(axis=0))[1]
    assert stats.ttest_1samp(efficient, 0).statistic == pytest.approx(stats.t.ppf(0.95, 34), rel=0.25)


@pytest.mark.parametrize("structure", ["exchangeable", "unstructured"])
def test_what_the_origins_levels_absorb_is_not_trusted_on_skewed_cells(skewed, structure):
    with pytest.warns(errors.IdentificationWarning, match="cannot be trusted"):
        estimate = gb.estimate_rho(panel(skewed, None, 20), structure)
    assert not estimate.identified and estimate.p_value > 0.05


def test_the_interval_is_that_of_the_sandwich_between_companies(unlike):
    estimate = gb.estimate_rho(list(unlike.values()), "ar1")
    found, n = estimate.correction, len(unlike)
    variance = (n * n * found.scores.var() + 5 * found.information.sum()) / (n - 1 + 5)
    spaces = [gb.fit_glm(each, solver="glmboot").solution.space for each in unlike.values()]
    simulated = skew.SimulatedPanel(spaces, estimate.evidence, 0, iter(()))
    below, above = (
        simulated.scores(gb.AR1(rho), [gb.AR1(rho + 1e-6)]).corrected.sum() / 1e-6
        for rho in estimate.rho + np.array([-0.04, 0.04])
    )
    error = variance**0.5 / ((below - above) / 0.08)
    assert below > 0 > above and np.ptp(estimate.interval) / 2 == pytest.approx(
        stats.t.ppf(0.95, n + 4) * error, rel=0.05
    )
    assert np.ptp(estimate.interval) > 1.7 * np.ptp(estimate.uncorrected.interval)
    assert estimate.spread["rho"] == pytest.approx(0.45, abs=0.15) and "rho spread" in repr(estimate)


def test_copies_within_a_company_do_not_narrow_the_interval(unlike):
    triangles = list(unlike.values())
    once, copied, apart = (
        np.ptp(gb.estimate_rho(each, "ar1").interval)
        for each in (triangles, {(line, at): x for line in "abc" for at, x in enumerate(triangles)}, triangles * 3)
    )
    assert copied == pytest.approx(once, rel=0.1) and apart == pytest.approx(once / 3**0.5, rel=0.1)


def test_the_largest_of_independent_scores_has_sidaks_p_value():
    rng, single = np.random.default_rng(0), stats.t.sf(2, 12)
    assert correction.largest_score_test(np.array([4.0]), np.array([[4.0]]), 12, rng) == pytest.approx(single)
    found = correction.largest_score_test(np.array([2.0, 0, 0, 1, -3]), np.eye(5), 12, rng)
    assert found == pytest.approx(1 - (1 - single) ** 5, abs=0.008)
    assert correction.largest_score_test(np.full(5, 2.0), np.ones((5, 5)), 12, rng) == pytest.approx(single, abs=0.005)


def test_a_seed_repeats_the_estimate_in_any_currency_and_it_survives_saving(unlike, pooled, tmp_path):
    assert gb.estimate_rho(unlike, "ar1") == pooled and pooled.n_companies == 12
    assert 0 < abs(gb.estimate_rho(unlike, "ar1", rng=1).rho - pooled.rho) < 0.03
    scaled = {key: each.with_values(each.incremental_values * 1e3, cumulative=False) for key, each in unlike.items()}
    assert gb.estimate_rho(scaled, "ar1").interval == pytest.approx(pooled.interval, abs=1e-4)
    gb.save(pooled, tmp_path / "pooled.glmboot")
    for copy in (gb.load(tmp_path / "pooled.glmboot"), pickle.loads(pickle.dumps(pooled))):
        assert copy == pooled and repr(copy) == repr(pooled)


def test_gaps_and_phi_groups_are_simulated_too(taylor_ashe):
    triangles = []
    for each in panel(gb.fit_glm(taylor_ashe, solver="glmboot"), gb.AR1(0.4), 4, phi=1.0):
        totals = each.cumulative_values.copy()
        totals[2, 3] = np.nan
        triangles.append(each.with_values(totals, cumulative=True))
    estimate = gb.estimate_rho(triangles, "ar1")
    assert estimate.evidence[0].pooling is not None and estimate.rho == pytest.approx(estimate.reml, abs=2e-3)
    grouped = gb.estimate_rho(triangles, "ar1", phi_groups=[[1, 2, 3]])
    assert 2e-3 < abs(grouped.rho - grouped.reml) < 0.1


def test_the_table_of_a_pool_holds_the_corrected_estimates(unlike, pooled):
    table = gb.compare_structures(unlike, ["independence", "ar1", gb.AR1(pooled.rho)])
    row, fixed = table.loc["ar1 1"], table.loc["ar1 2"]
    assert (row["rho"], row["rho_low"], row["rho_high"]) == pytest.approx((pooled.rho, *pooled.interval))
    assert (row["reml"], row["p_value"]) == (pooled.reml, pooled.p_value)
    assert row["loglike"] == pytest.approx(fixed["loglike"], abs=0.1) and fixed["aic"] == -2 * fixed["loglike"]
    # The penalty is Takeuchi's: the scores' variance over the information, where AIC would count 1.
    totals = correction.by_company(
        pooled.correction.scores - pooled.correction.scores.mean(), pooled.correction.companies
    )
    penalty = (12 * (totals**2).sum() / pooled.correction.information.sum() + 5) / 16
    assert row["aic"] == pytest.approx(2 * penalty - 2 * row["loglike"]) and table.loc["independence", "aic"] == 0


def test_the_test_between_groups_turns_over_each_companys_contrast(unlike, pooled):
    assert gb.anova(pooled, gb.estimate_rho(unlike, "ar1", by="line")).p_value < 0.005
    test = gb.anova(pooled, gb.estimate_rho(unlike, "ar1", by=lambda key: key[1] % 2))
    scores, information = (
        x.reshape(2, 12).sum(axis=0) for x in (pooled.correction.scores, pooled.correction.information)
    )
    odd = np.arange(12) % 2
    contrasts = scores * (odd - information @ odd / information.sum())
    assert (test.statistic, test.df) == pytest.approx((contrasts.sum() ** 2 / (contrasts @ contrasts), 1))
    sums = np.array(list(itertools.product((1, -1), repeat=12))) @ contrasts
    assert test.p_value == pytest.approx(np.mean(abs(sums) >= abs(contrasts.sum()) - 1e-9), abs=0.02)


def test_thirds_of_size_go_by_exposure_or_else_by_amount(unlike):
    six = {
        key: each.with_values(each.incremental_values * 10.0 ** key[1], cumulative=False)
        for key, each in unlike.items()
        if key[0] == "low" and key[1] < 6
    }
    groups = grouped(dict(reversed(six.items())), "size")
    assert {name: sorted(key[1] for key in own) for name, own in groups.items()} == {
        "small": [0, 1],
        "medium": [2, 3],
        "large": [4, 5],
    }


def test_the_test_between_groups_refuses_estimates_that_do_not_match(unlike, pooled):
    few = dict(list(unlike.items())[10:14])
    for larger, message in (
        (gb.estimate_rho(few, "ar1", by="line"), "same triangles"),
        (gb.estimate_rho(few, "calendar", by="line"), "structure"),
        (pooled, "with by="),
    ):
        with pytest.raises(errors.InputError, match=message):
            gb.anova(pooled, larger)


def test_triangles_too_large_to_simulate_are_not_trusted(unlike, monkeypatch):
    monkeypatch.setattr("glmboot.models.rho.reml.MOST_CELLS", 50)
    with pytest.warns(errors.IdentificationWarning, match="too large to simulate"):
        estimate = gb.estimate_rho(unlike, "ar1")
    assert estimate.rho == estimate.reml and not estimate.identified
