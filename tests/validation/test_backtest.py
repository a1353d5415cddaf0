import pickle
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import glmboot as gb
from glmboot._core.threads import available_cores
from glmboot.errors import DataWarning, InputError, InstabilityWarning
from glmboot.validation import scores
from glmboot.validation.rho_calibration import CalendarModel

ODP = CalendarModel(0.0, 200)
SQUARE = [[10, 5, 2], [20, 7, 3], [30, 11, 4]]


def fixed(*draws):
    return lambda triangle, rng: gb.ReserveDistribution(np.array(draws, dtype=float))


def by_hand(values=SQUARE, model=None, *, cumulative=False, exposure=None, **options):
    square = gb.Triangle(values, cumulative=cumulative, exposure=exposure)
    return gb.backtest(square, model or fixed(0, 100), screen=None, rng=1, **options).to_frame()


@pytest.fixture(scope="module")
def few(squares):
    some = {key: squares[key] for key in [*list(squares)[:5], *list(squares)[-5:]]}
    return dict(gb.screen_squares(some))


@pytest.fixture(scope="module")
def reference(few):
    return gb.backtest(few, {"odp": ODP, "wide": CalendarModel(0.5, 200)}, rng=1, workers=1)


def test_outcome_and_scores_by_hand():
    row = by_hand(model=fixed(*range(101)), exposure=[50, 60, 90]).iloc[0]
    assert row["outcome"] == 3 + 11 + 4
    assert 18 / 102 <= row["percentile"] <= 20 / 102
    losses = [(18 - q) * q / 100 if q < 18 else (q - 18) * (1 - q / 100) for q in range(1, 100)]
    assert row["quantile_score"] == pytest.approx(np.mean(losses) / 200)


def test_an_earlier_valuation_scores_only_the_origins_and_periods_known_then():
    assert by_hand(valuation=2)["outcome"].tolist() == [7]


def test_a_gap_in_cumulative_amounts_does_not_hide_the_outcome():
    table = by_hand([[10, 15, 17], [20, 27, 30], [30, np.nan, 45]], cumulative=True)
    assert table["outcome"].tolist() == [18]


def test_next_diagonal_takes_the_first_calendar_period():
    def model(triangle, rng):
        return gb.ReserveDistribution([101.0, 103.0], by_calendar=[[1, 100], [3, 100]])

    row = by_hand(model=model, horizon="next").iloc[0]
    assert (row["outcome"], row["mean"]) == (3 + 11, 2)


def test_a_triangle_is_tested_on_its_own_latest_diagonals(taylor_ashe):
    table = gb.backtest(taylor_ashe, ODP, holdout=2, horizon="next", rng=1).to_frame()
    y = taylor_ashe.incremental_values
    assert table["outcome"].tolist() == [sum(y[i, k - i] for i in range(1, k)) for k in (8, 9)]
    with pytest.raises(InputError, match="holdout=3"):
        gb.backtest(taylor_ashe, ODP)


def test_a_partial_diagonal_is_no_outcome(taylor_ashe):
    partial = gb.Triangle(taylor_ashe.cumulative_values, cumulative=True, latest_fraction=0.5)
    whole = gb.backtest(taylor_ashe.drop_diagonals(1), ODP, holdout=1, horizon="next", rng=1).to_frame()
    found = gb.backtest(partial, ODP, holdout=1, horizon="next", rng=1).to_frame()
    assert found["outcome"].tolist() == whole["outcome"].tolist()


def test_the_true_model_is_calibrated_and_a_narrow_one_is_caught():
    rng = np.random.default_rng(0)
    template = gb.Triangle(SQUARE, cumulative=False)
    world = [template.with_values(rng.gamma(4, size=(3, 3)), cumulative=False) for _ in range(300)]
    models = {
        "true": lambda triangle, rng: gb.ReserveDistribution(rng.gamma(12, size=400)),
        "narrow": lambda triangle, rng: gb.ReserveDistribution(rng.gamma(108, 1 / 9, size=400)),
    }
    result = gb.backtest(world, models, rng=1, screen=None, workers=1)
    true, narrow = (result.summary().loc[name] for name in models)
    assert true["ks"] == pytest.approx(stats.kstest(result.percentiles["true"], "uniform").statistic)
    assert true["ks"] < true["ks_critical"] < narrow["ks"]
    assert true["inside_90"] == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 300))
    held = np.diff(stats.gamma(12).cdf(stats.gamma(108, scale=1 / 9).ppf([0.05, 0.95])))[0]
    assert narrow["inside_90"] == pytest.approx(held, abs=3 * np.sqrt(0.25 / 300))
    assert narrow["relative_score"] > 1 == true["relative_score"]
    assert result.deciles().sum().tolist() == [300, 300]


def test_ties_get_uniform_percentiles():
    settled = gb.Triangle([[5, 0], [7, 0]], cumulative=False, zeros="observed")
    result = gb.backtest(dict.fromkeys(range(100), settled), fixed(*[0] * 50), rng=1, screen=None, workers=1)
    assert stats.kstest(result.percentiles["model"], "uniform").pvalue > 0.01


@given(st.floats(-3, 3))
def test_the_quantile_score_is_half_the_normal_crps(z):
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert 0.99 * scores.pinball_loss(stats.norm.ppf(scores.LEVELS), z) == pytest.approx(crps / 2, abs=2e-3)


@pytest.mark.parametrize("keyed", [True, False])
def test_changing_the_future_cannot_change_the_draws(few, keyed):
    def draws_and_outcomes(panel):
        seen = []

        def model(triangle, rng):
            assert triangle.observed.sum() == 55
            seen.append(gb.calibrated_bootstrap(triangle, 100, rng=rng))
            return seen[-1]

        result = gb.backtest(panel if keyed else list(panel.values()), model, rng=1, workers=1)
        return np.array([each.total for each in seen]), result.to_frame()["outcome"]

    def tampered(square):
        future = square.calendar_periods > 9
        return square.with_values(np.where(future, -1e6, square.cumulative_values), cumulative=True)

    draws, outcomes = draws_and_outcomes(few)
    other_draws, other_outcomes = draws_and_outcomes({key: tampered(square) for key, square in few.items()})
    assert len(draws) == len(few)
    np.testing.assert_array_equal(draws, other_draws)
    assert (outcomes != other_outcomes).all()


def test_order_and_company_of_other_triangles_do_not_matter(few, reference):
    backward = {(line, np.int64(code)): few[line, code] for line, code in list(few)[:0:-1]}
    found = gb.backtest(backward, ODP, rng=1).percentiles["model"]
    assert found.tolist() == reference.percentiles["odp"].tolist()[:0:-1]
    listed = [gb.backtest(list(few.values())[::step], ODP, rng=1) for step in (1, -1)]
    pd.testing.assert_frame_equal(listed[0].summary(), listed[1].summary(), check_exact=True)
    assert gb.backtest(few, ODP, rng=2).percentiles["model"].tolist() != reference.percentiles["odp"].tolist()


@pytest.mark.parametrize(
    "make",
    [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(1, get_context("spawn"))],
    ids=["threads", "process"],
)
def test_executors_give_the_same_result_and_stay_open(few, reference, make):
    with make() as executor:
        found = gb.backtest(few, ODP, rng=1, executor=executor)
        assert executor.submit(abs, -1).result() == 1
    assert found.percentiles["model"].tolist() == reference.percentiles["odp"].tolist()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_local_dask_cluster_gives_the_same_result(few, reference):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        for executor in (client, client.get_executor()):
            found = gb.backtest(few, lambda triangle, rng: ODP(triangle, rng), rng=1, executor=executor)
            assert found.percentiles["model"].tolist() == reference.percentiles["odp"].tolist()


def test_a_process_pool_refuses_a_lambda_with_a_remedy(few):
    with ProcessPoolExecutor(1) as executor, pytest.raises(InputError, match="leave executor out"):
        gb.backtest(few, lambda triangle, rng: None, executor=executor)


def test_closures_run_on_threads_that_each_see_one_core(few):
    seen = []

    def model(triangle, rng):
        seen.append((threading.get_ident(), available_cores()))
        return ODP(triangle, rng)

    gb.backtest(few, model, rng=1, workers=2)
    assert {cores for _, cores in seen} == {1}
    assert len({thread for thread, _ in seen}) > 1


def test_failures_are_listed_counted_and_warned_of(few):
    unlucky = next(iter(few))

    def picky(triangle, rng):
        return 1 / 0 if triangle == few[unlucky].at(1997) else ODP(triangle, rng)

    with pytest.warns(InstabilityWarning, match=f"failed on 1 of {len(few)}"):
        result = gb.backtest(few, {"odp": ODP, "picky": picky}, rng=1)
    assert result.failures[["model", "triangle"]].to_numpy().tolist() == [["picky", unlucky]]
    assert "ZeroDivisionError" in result.failures["failure"][0]
    assert result.summary().loc["picky", ["scored", "failed", "relative_score"]].tolist() == [len(few) - 1, 1, 1]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda triangle, rng: np.ones(5), "returned a ndarray"),
        (lambda triangle, rng: ODP(triangle, rng).discounted(0.03), "discounted"),
        (lambda triangle, rng: gb.calibrated_bootstrap(triangle, 50, rng=rng, tail=1.05), "no tail"),
    ],
)
def test_draws_of_something_else_are_not_scored(few, model, reason):
    result = gb.backtest(next(iter(few.values())), model, rng=1)
    assert reason in result.failures["failure"][0]
    assert result.summary()["scored"].tolist() == [0]
    assert reason in " ".join(repr(result).split())
    with pytest.raises(InputError, match="nothing to plot"):
        result.plot()


def test_left_out_triangles_give_one_warning_and_the_models_none(squares):
    some = dict(list(squares.items())[:12])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gb.backtest(some, ODP, rng=1)
    assert [note.category for note in caught] == [DataWarning]
    assert sorted([*result.left_out["triangle"], *result.to_frame()["triangle"]]) == sorted(some)
    assert result.to_frame()["warnings"].str.contains("ZeroMeanWarning").any()


def test_scores_by_line_are_those_of_each_line_alone(few, reference):
    alone = gb.backtest({key: few[key] for key in few if key[0] == "commercial_auto"}, ODP, rng=1).summary()
    assert reference.summary("line").loc[("commercial_auto", "odp"), alone.columns].tolist() == alone.iloc[0].tolist()
    assert reference.summary(baseline="wide").loc["odp", "typical_score"] == pytest.approx(
        1 / reference.summary().loc["wide", "typical_score"]
    )


def test_the_result_pickles_plots_and_keeps_text_as_text(few, reference):
    assert repr(pickle.loads(pickle.dumps(reference))) == repr(reference)
    assert len(reference.plot().lines) == 3
    assert len(reference.plot_deciles("commercial_auto").containers) == 2
    result = gb.backtest({"=<b>": next(iter(few.values()))}, {"<i>": ODP}, rng=1)
    assert "<b>" not in result._repr_html_() and "<i>" not in result._repr_html_()
    assert "'=<b>" in result.to_csv()


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_run_shows_progress(few, progress, monkeypatch, capsys):
    monkeypatch.setattr("glmboot._core.progress.SECONDS_BEFORE_THE_BAR", -1)
    gb.backtest(few, fixed(0, 1), rng=1, progress=progress)
    assert (f"/{len(few)}" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"squares": []}, "no squares"),
        ({"squares": np.ones((3, 3))}, "Expected a Triangle"),
        ({"model": "odp"}, "model must be"),
        ({"horizon": "year"}, "horizon"),
        ({"screen": "tidy"}, "screen"),
        ({"valuation": 1950}, "outside the triangle"),
        ({"valuation": 2006, "screen": None}, "Nothing is left"),
        ({"valuation": [1997, 1997]}, "once"),
        ({"valuation": 1997, "holdout": 2}, "one of them"),
        ({"holdout": 10**9}, "at most 18"),
        ({"executor": "dask"}, "executor"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments_are_named(few, options, message):
    with pytest.raises(InputError, match=message):
        gb.backtest(**{"squares": few, "model": ODP, **options})


def test_incurred_means_that_underflow_do_not_fail_the_correlated_model():
    incurred = gb.datasets.schedule_p("other_liability", "incurred")
    erratic = {key: square for key, square in incurred.items() if key[1] in (1252, 8427, 23574)}
    assert gb.backtest(erratic, CalendarModel(0.13), rng=1, screen=None).summary()["scored"].tolist() == [3]


@pytest.mark.parametrize("horizon", ["ultimate", "next"])
def test_draws_for_other_cells_are_not_scored(horizon):
    amounts = np.random.default_rng(0).gamma(20, size=(20, 16))
    quarterly = gb.Triangle(amounts, cumulative=False, origin_grain="quarter")

    def from_origin(first):
        return lambda triangle, rng: ODP(gb.Triangle(triangle.incremental_values[first:], cumulative=False), rng)

    models = {
        "yearly": lambda triangle, rng: ODP(triangle.to_grain("year"), rng),
        "stale": lambda triangle, rng: ODP(triangle.drop_diagonals(5), rng),
        "without open origins": lambda triangle, rng: ODP(
            gb.Triangle(triangle.cumulative_values[:16], cumulative=True), rng
        ),
        "without closed origins": from_origin(3),
    }
    failures = gb.backtest(quarterly, models, horizon=horizon, rng=1).failures
    assert failures["model"].tolist() == list(models)[:3]
    assert failures["failure"].str.contains("other cells").all()


def test_a_model_may_take_its_generator_by_name(few):
    models = {
        "by name": partial(gb.calibrated_bootstrap, n_sims=50),
        "by place": lambda triangle, rng: gb.calibrated_bootstrap(triangle, 50, rng=rng),
    }
    assert gb.backtest(next(iter(few.values())), models, rng=1).summary()["relative_score"].tolist() == [1, 1]


@pytest.mark.parametrize("line", [None, np.nan, ("auto", "north")])
def test_no_line_is_lost_for_its_name(few, line):
    result = gb.backtest(dict(zip([(line, 1), (line, 2), ("home", 1)], few.values(), strict=False)), fixed(0, 1), rng=1)
    assert result.summary("line")["scored"].tolist() == [2, 1]
    assert result.deciles(str(line) if line is None else line)["model"].sum() == 2


def test_a_missing_name_is_refused(few):
    with pytest.raises(InputError, match="squares has None"):
        gb.backtest({None: next(iter(few.values()))}, ODP)
    with pytest.raises(InputError, match="model has None"):
        gb.backtest(few, {None: ODP, 1: ODP})


@pytest.mark.parametrize("keys", [(object(), object()), (frozenset([0, 8]), frozenset([8, 0]))])
def test_a_seed_does_not_hang_on_how_a_key_happens_to_print(few, keys):
    first, second = (gb.backtest({key: next(iter(few.values()))}, ODP, rng=1).to_frame()["mean"][0] for key in keys)
    assert first == second
