"""Back-tests over several dates: windows, groups, and differences between models."""

import sys
import types
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmboot as gb
from glmboot.errors import InputError, UnestimatedWarning
from glmboot.validation import Backtest, scores
from glmboot.validation.backtest_result import COLUMNS

DATES = range(1997, 2003)


def fixed(triangle, rng):
    return gb.ReserveDistribution(np.linspace(0, 2 * triangle.latest.sum(), 50))


@pytest.fixture(scope="module")
def paid():
    return gb.datasets.schedule_p("medical_malpractice", last_origin=2002)


@pytest.fixture(scope="module")
def result(paid):
    return gb.backtest(paid, fixed, valuation=DATES, window=10, rng=1)


def test_a_window_holds_the_latest_origins_and_nothing_later(paid):
    key, seen = next(key for key, square in paid.items() if square.shape[0] == 15), {}
    incurred = gb.datasets.schedule_p("medical_malpractice", "incurred", last_origin=2002)

    def model(triangle, rng, incurred):
        seen[triangle.origins[-1]] = triangle, incurred
        return fixed(triangle, rng)

    table = gb.backtest({key: paid[key]}, model, incurred=incurred, valuation=DATES, window=10, screen=None).to_frame()
    upper = np.add.outer(range(10), range(10)) < 10
    for start, year in enumerate(DATES):
        for known, square in zip(seen[year], (paid[key], incurred[key]), strict=True):
            block = square.cumulative_values[start : start + 10]
            assert list(known.origins) == list(range(year - 9, year + 1))
            np.testing.assert_array_equal(known.cumulative_values, np.where(upper, block, np.nan))
        assert table["outcome"][start] == paid[key].incremental_values[start : start + 10][~upper].sum()
        assert table["size"][start] == paid[key].exposure.iloc[start : start + 10].sum()


def test_a_short_window_is_scored_to_its_own_last_period():
    square = gb.Triangle(np.arange(1.0, 21).reshape(5, 4), cumulative=False)
    table = gb.backtest(square, fixed, valuation=4, window=2, screen=None).to_frame()
    assert table["outcome"].tolist() == [14]


def test_the_first_date_is_the_default_back_test(result):
    default = gb.backtest(gb.datasets.schedule_p("medical_malpractice"), fixed, rng=1)
    assert result.deciles(valuation=1997).equals(default.deciles())


def test_a_square_that_ends_before_the_date_is_left_out():
    with pytest.raises(InputError, match="origins end at 1997"):
        gb.backtest(gb.datasets.schedule_p("medical_malpractice"), fixed, valuation=1999, window=10)


def test_scores_and_deciles_go_by_date_and_size(result):
    table = result.to_frame()
    by_size = result.summary("size").xs("fixed", level="model")
    assert list(by_size.index) == [1, 2, 3, 4, 5] and by_size["scored"].sum() == len(table)
    rows = table[table["valuation"] == "2001"].sort_values("size")
    smallest = rows["percentile"].iloc[: round(len(rows) / 5)]
    assert result.deciles(valuation=2001, size=1)["fixed"].tolist() == np.histogram(smallest, 10, (0, 1))[0].tolist()
    both = result.summary(["valuation", "size"])
    assert both.loc[("2001", 1, "fixed"), "inside_90"] == smallest.between(0.05, 0.95).mean()
    assert "2001, size 1 of 5" in result.plot_deciles(valuation=2001, size=1).get_title(loc="left")
    with pytest.raises(InputError, match="valuation=1990 is not in"):
        result.plot(valuation=1990)


def made_up(losses, n_lines=1):
    """A back-test with these quantile scores by model, in which each company has the same scores in all its lines."""
    rows = [
        {"model": model, "triangle": (line, company), "line": line, "valuation": str(line), "size": 1.0}
        | {"percentile": 0.5, "quantile_score": loss, "failure": ""}
        for model, own in losses.items()
        for line in range(n_lines)
        for company, loss in enumerate(own)
    ]
    return Backtest(pd.DataFrame(rows, columns=COLUMNS), pd.DataFrame(), {})


@pytest.mark.parametrize("n_lines", [1, 4])
def test_the_interval_is_the_paired_one_and_copies_of_a_company_do_not_narrow_it(n_lines):
    rng = np.random.default_rng(1)
    base, logs = rng.lognormal(-4, 1, 300), rng.normal(0.1, 0.3, 300)
    found = made_up({"a": base, "b": base * np.exp(logs)}, n_lines).differences().loc["b"]
    expected = np.exp(stats.norm.interval(0.9, logs.mean(), stats.sem(logs))) - 1
    assert found.loc["typical_score", "difference"] == pytest.approx(np.expm1(logs.mean()))
    np.testing.assert_allclose(found.loc["typical_score", ["lower", "upper"]], expected, atol=0.004)
    assert found.loc["quantile_score", "difference"] == pytest.approx(np.mean(base * np.expm1(logs)))
    assert not found.loc["inside_90", ["difference", "lower", "upper"]].any()


def test_differences_show_their_range_over_the_dates(paid):
    def narrow(triangle, rng):
        return gb.ReserveDistribution(fixed(triangle, rng).total / 4)

    result = gb.backtest(paid, {"wide": fixed, "narrow": narrow}, valuation=[1997, 2001], window=10, rng=1)
    inside = result.summary("valuation")["inside_90"].unstack()
    by_date, row = inside["narrow"] - inside["wide"], result.differences().loc["narrow", "inside_90"]
    assert [row["lowest_date"], row["highest_date"]] == pytest.approx(sorted(by_date))
    assert result.differences("valuation").xs("inside_90", level="score")["difference"].tolist() == by_date.tolist()


def test_few_companies_get_no_interval_and_close_scores_print_apart():
    result = made_up({"a": [0.01612] * 3, "b": [0.01636] * 3})
    with pytest.warns(UnestimatedWarning, match="fewer than 10 companies"):
        table = result.differences()
    assert table["lower"].isna().all() and "0.0002400" in repr(table)
    assert all("0.01612" in text and "0.01636" in text for text in (repr(result.summary()), repr(result)))


def test_one_explosion_does_not_carry_the_typical_score():
    found = scores.against_baseline(np.array([1.0, 1.0]), np.array([1.0, 1e12]))
    assert found["typical_score"] == pytest.approx(20**-0.5)


def test_a_model_that_spawned_workers_cannot_import_gets_a_remedy(paid, monkeypatch):
    notebook = types.ModuleType("only_in_this_process")
    exec("def model(triangle, rng): pass", vars(notebook))
    monkeypatch.setitem(sys.modules, notebook.__name__, notebook)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(InputError, match="top of a module"):
        gb.backtest(paid, notebook.model, valuation=1997, window=10, executor=pool)


def test_a_benchmark_knows_nothing_later_than_the_valuation(paid):
    def model(triangle, rng, benchmark):
        return gb.calibrated_bootstrap(triangle, 100, benchmark=benchmark, rng=rng)

    def means(squares):
        return gb.backtest(squares, model, valuation=1999, window=10, benchmark="line", rng=1).to_frame()["mean"]

    def with_another_future(square):
        later = square.calendar_periods > 1999 - 1988
        return square.with_values(square.incremental_values * np.where(later, 3, 1), cumulative=False)

    known = means(paid)
    assert known.notna().all()
    np.testing.assert_allclose(means({key: with_another_future(square) for key, square in paid.items()}), known)


def test_a_benchmark_with_hindsight_is_a_failure(paid):
    late = gb.Benchmark.from_triangles({key: each.at(1998) for key, each in paid.items()})
    model = partial(gb.calibrated_bootstrap, n_sims=100, benchmark=late)
    result = gb.backtest(paid, model, valuation=[1997, 1998], window=10, benchmark="line", rng=1)
    assert set(result.failures["valuation"]) == {"1997"} and result.summary("valuation")["scored"].iloc[0] == 0
    assert result.failures["failure"].str.contains("learned at 1998").all()


@pytest.mark.parametrize("horizon", ["ultimate", "next"])
def test_a_range_that_a_benchmark_carries_further_is_scored_up_to_the_last_known_period(paid, horizon):
    made = []

    def model(triangle, rng):
        made.append(gb.calibrated_bootstrap(triangle, 100, benchmark="medical_malpractice", rng=rng))
        return made[0]

    square = paid["medical_malpractice", 669]
    row = gb.backtest(square, model, valuation=1997, window=4, horizon=horizon, rng=1).to_frame().iloc[0]
    origin, development = np.indices((4, 4))
    scored = origin + development == 4 if horizon == "next" else origin + development >= 4
    future = [made[0].inspect(draw).future.to_numpy()[:, :4][scored].sum() for draw in range(100)]
    assert row["outcome"] == square.incremental_values[6:10, :4][scored].sum()
    assert (row["mean"], row["sd"]) == pytest.approx((np.mean(future), np.std(future, ddof=1)))
    assert row["mean"] < made[0].total.mean()


def test_scores_go_into_latex_as_numbers(paid):
    def narrow(triangle, rng):
        return fixed(triangle, rng).scale(0.5)

    table = gb.backtest(paid, {"wide": fixed, "narrow": narrow}, valuation=1997, rng=1).differences(baseline="narrow")
    latex, score = table.iloc[:, :3].mul(-1).to_latex(), table.loc[("wide", "quantile_score"), "value"]
    assert "{llrrr}" in latex and f"$-${score:#.4g}" in latex
