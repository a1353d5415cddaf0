import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmboot as gb
from glmboot import errors


def line(seed, origins):
    frame = oracles.random_increments(len(origins), len(origins), seed).set_axis(origins)
    return gb.bootstrap(gb.fit_glm(gb.Triangle(frame, cumulative=False).at(origins[-1])), 1000, rng=seed)


@pytest.fixture(scope="module")
def lines():
    quarters = pd.period_range("2019Q1", "2020Q4", freq="Q")
    return {"a": line(1, range(2015, 2021)), "b": line(2, range(2016, 2021)), "c": line(3, quarters)}


def test_a_total_of_several_grains_keeps_each_lines_dates(lines, tmp_path):
    joined = gb.join_lines(lines, 0.5, rng=1)
    total, quarterly = joined.combined, joined["c"].by_calendar
    yearly = [joined["a"].by_calendar, joined["b"].by_calendar, quarterly.T.groupby(quarterly.columns.year).sum().T]
    np.testing.assert_allclose(total.by_calendar, pd.concat(yearly).groupby("draw").sum())
    assert total.by_calendar.columns.tolist() == [*range(2021, 2026)]
    gb.save(total, tmp_path / "total")
    for whole in (total, gb.load(tmp_path / "total")):
        dear = whole.inflated({2021: 0.1, 2022: 0.02}).discounted(0.05)
        np.testing.assert_allclose(dear.by_origin, joined.inflated([0.1, 0.02]).discounted(0.05).by_line)
    flows = gb.risk_transfer(total, gb.Treaty(premium=total.mean), rate=0.05).table()
    assert flows.loc["mean", "pv_ceded"] == pytest.approx(joined.discounted(0.05).combined.mean)
    assert total.cost_of_capital(0.06, 0.05).loc[1, "reserve"] == pytest.approx(total.discounted(0.05).mean)


def test_lines_of_your_own_draws_keep_their_dates_in_the_total(lines):
    own = {name: gb.ReserveDistribution(x.by_origin, by_calendar=x.by_calendar) for name, x in lines.items()}
    total = gb.join_lines([own["a"], own["b"]], rng=1).combined
    np.testing.assert_allclose(total.discounted(0.05).total, total.by_calendar @ 1.05 ** -(np.arange(5) + 0.5))


def test_lines_of_other_valuations_have_no_shared_dates(lines):
    with pytest.raises(errors.InputError, match="no calendar periods"):
        gb.join_lines([lines["a"], line(2, range(2015, 2020))], rng=1).combined.discounted(0.05)


def test_the_one_year_view_of_joined_lines_has_their_correlation_and_their_own_losses(lines):
    view = gb.join_lines(lines, 0.6, rng=1).one_year()
    np.testing.assert_allclose(view.by_origin.corr("spearman").to_numpy()[0, 1:], 0.6, atol=0.03)
    for name, each in lines.items():
        np.testing.assert_allclose(np.sort(view.by_origin[name]), np.sort(each.one_year().total))
        assert view.opening_reserve[name] == pytest.approx(each.one_year().opening_reserve.sum())
    as_one = gb.join_lines(lines, 1, rng=1)
    assert as_one.one_year().loss() == pytest.approx(sum(each.one_year().loss() for each in lines.values()))
    assert as_one.allocation()["diversification"].tolist() == [0, 0, 0, 0]
    with pytest.raises(errors.InputError, match="line's own bootstrap"):
        as_one.combined.inspect(0)


def test_lines_simulated_together_add_their_one_year_results_draw_by_draw(taylor_ashe):
    both = gb.bootstrap_lines([gb.fit_glm(taylor_ashe)] * 2, 200, link="calendar", between=0.3, rng=1)
    np.testing.assert_allclose(both.one_year().total, sum(each.one_year().total for each in both.values()))


@given(st.floats(-0.4, 1), st.floats(0.5, 0.999))
def test_the_allocations_sum_to_the_benefit(lines, correlation, level):
    joined = gb.join_lines({name: gb.ReserveDistribution(x.total) for name, x in lines.items()}, correlation, rng=1)
    table = joined.allocation(level)
    assert table["diversification"].iloc[:-1].sum() == pytest.approx(joined.diversification(level), abs=1e-5)
    assert table.loc["total", "diversified"] == pytest.approx(joined.combined.quantile(level) - joined.combined.mean)


def test_normal_lines_get_eulers_allocation():
    sd, matrix = np.array([10, 3, 5]), np.array([[1, 0, 0.7], [0, 1, 0.2], [0.7, 0.2, 1]])
    normals = np.random.default_rng(1).standard_normal((3, 100_000))
    joined = gb.join_lines([gb.ReserveDistribution(100 + x) for x in sd[:, None] * normals], matrix, rng=1)
    pearson = 2 * np.sin(np.pi * matrix / 6)
    euler = 1.2816 * sd * (pearson @ sd) / np.sqrt(sd @ pearson @ sd)
    np.testing.assert_allclose(joined.allocation(0.9)["diversified"].iloc[:-1], euler, atol=0.1)
