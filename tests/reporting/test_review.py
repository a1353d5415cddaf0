"""The numbers of a review, against the chain ladder worked in the tests."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmboot as gb
from glmboot import errors
from glmboot.cli import main

CHAIN_LADDER = '[[methods]]\nmethod = "chain_ladder"\n'
INCURRED = '[incurred]\nfile = "commercial_auto_incurred.csv"\ncumulative = true\n'


def table(folder, name):
    return pd.read_csv(folder / f"commercial_auto_{name}.csv", index_col=0).drop(columns="premium", errors="ignore")


def latest(frame):
    return frame.ffill(axis=1).iloc[:, -1]


def test_methods_are_weighted_by_origin_and_the_range_centres_on_them(review_of, folder):
    paid, incurred = table(folder, "paid"), table(folder, "incurred")
    found = review_of(f'{INCURRED}{CHAIN_LADDER}{CHAIN_LADDER}triangle = "incurred"\nweight = {{ 1997 = 0.75 }}')
    expected = oracles.chain_ladder_reserves(paid)
    unpaid = oracles.chain_ladder_reserves(incurred)[-1] + latest(incurred)[1997] - latest(paid)[1997]
    expected[-1] += 0.75 * (unpaid - expected[-1])
    np.testing.assert_allclose(found.by_origin["reserve"], [*expected, expected.sum()], atol=1e-6)
    np.testing.assert_allclose(found.distribution.by_origin.mean(), expected, atol=1e-6)
    assert found.by_origin.loc[1997, "ibnr"] == pytest.approx(expected[-1] - 10_316)
    assert found.by_origin.loc[1997, "loss_ratio"] == pytest.approx((9076 + expected[-1]) / 42_412)


def test_without_judgement_and_under_the_earlier_calibration_it_is_the_calibrated_range(review_of):
    found = review_of(top='calibration = "1997"')
    assert (found.distribution.total == gb.calibrated_bootstrap(found.paid, 500, rng=1).total).all()
    assert found.headline.startswith(f"The reserve at 31 December 1997 is {found.reserve:,.0f}")


def test_present_value_and_risk_adjustment(review_of):
    found = review_of("[discount]\nrate = 0.05\n[range]\nrisk_percentile = 0.8")
    flows = found.distribution.by_calendar
    values = flows @ 1.05 ** -(np.arange(flows.shape[1]) + 0.5)
    assert (found.present_value, found.risk_adjustment) == pytest.approx(
        (values.mean(), values.quantile(0.8) - values.mean())
    )


@pytest.mark.parametrize("model", ["calibrated", "odp"])
@pytest.mark.parametrize(
    "method",
    ['"cape_cod"\ntrend = 0.02', '"benktander"\nloss_ratio = 0.7', '"glm"', '"calibrated"', '"chain_ladder"'],
)
def test_every_method_meets_selections_a_tail_and_a_given_ultimate(review_of, method, model):
    selections = "tail = 1.01\ndrop_high = 1\nexclude = [[1990, 3]]"
    rest = f'{selections}\n{INCURRED}[[methods]]\nmethod = {method}\n[range]\nmodel = "{model}"'
    found = review_of(rest, "ultimates = { 1996 = 45000 }")
    assert found.by_origin.loc[1996, "ultimate"] == 45_000
    assert found.distribution.mean == pytest.approx(found.reserve) == found.cash_flows["payments"].iloc[-1]
    assert ("textbook bootstrap, whose" in found.to_html()) == (model == "odp")


def test_rolling_forward_splits_experience_from_assumptions(review_of, folder):
    paid = table(folder, "paid")
    earlier = paid.where(np.add.outer(range(10), range(10)) < 9).iloc[:9, :9]
    last = review_of(CHAIN_LADDER, "at = 1996")
    gb.save(last, folder / "last.glmboot")
    now = review_of(f"tail = 1.1\n{CHAIN_LADDER}", 'previous = "last.glmboot"')
    before, after = (latest(each).to_numpy() + oracles.chain_ladder_reserves(each) for each in (earlier, paid))
    np.testing.assert_allclose(now.changes["experience"][:9], after[:9] - before, atol=1e-6)
    np.testing.assert_allclose(now.changes["assumptions"][:9], 0.1 * after[:9])
    np.testing.assert_allclose(now.changes.iloc[:, :4].sum(axis=1), now.changes["ultimate"])
    actual, forecast = (latest(paid) - latest(earlier)).dropna(), last.distribution.by_calendar.iloc[:, 0]
    total = [actual.sum(), forecast.mean(), actual.sum() - forecast.mean(), (forecast < actual.sum()).mean()]
    assert now.actual_vs_expected.loc["total"].tolist() == pytest.approx(total)
    same = last.roll_forward(now.paid)
    assert same.changes["assumptions"].abs().max() < 1e-6 and same.actual_vs_expected.equals(now.actual_vs_expected)
    with pytest.raises(errors.InputError, match="not an earlier diagonal"):
        now.roll_forward(last.paid)


def test_a_review_is_saved_whole_and_runs_the_same_twice(example, folder):
    gb.save(example, folder / "kept")
    kept = gb.load(folder / "kept")
    assert kept == example and kept.to_html() == example.to_html()
    assert gb.review(folder / "review.toml").distribution == example.distribution


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("tial = 1.05", r"line 6, paid.tial: .* nearest is 'tail'"),
        ("[range]\nlevel = 90", r"line 7, range.level: .* write 0.9"),
        ('[[methods]]\nmethod = "chainladder"', r"methods\[1\].method: .* nearest is 'chain_ladder'"),
        ("[model]\nformula = \"origin + __import__('os')\"", "model.formula: .* not known"),
        ("exclude = [[1979, 1]]", r"line 6, paid.exclude: .*1979"),
        (f"{CHAIN_LADDER}weight = 0.5", "add up to 0.5"),
        ('[premium]\nfile = "none.csv"', "line 6, premium: Cannot read"),
        ("tail = ", "not valid TOML"),
        ("tail = 0.05", r"line 6, paid.tail: .* write 1.05"),
        ('tail = 0.05\n[[methods]]\nmethod = "glm"', r"line 6, paid.tail: .* write 1.05"),
        ("factors = { 1 = 0.001 }", r"line 6, paid.factors: The factor of 0.001"),
        ('[premium]\nfile = "data\\triangle.csv"', r"line 7, premium.file: .* holds a tab.* single quotes"),
        ("[inflation]\npast = [100, 103]", "'future' is missing"),
        ("ultimates = { 1997 = 46000 }", "line 6, paid.ultimates: .* Move it to the top"),
        ("[discount]\nrate = { 0.5 = 0.03, 2 = 0.04 }", "line 7, discount.rate.0: .* a fraction in quotes"),
        ("[capital]\nrate = 0.06\nlevel = 0.005", "line 8, capital.level: .* above 0.5"),
        ("[inflation]\nfuture = 4", "For 4%, write 0.04"),
        ("[inflation]\npast = { 1997 = 100 }\nfuture = 0", "line 7, inflation.past: .*1988"),
    ],
)
def test_an_error_gives_its_place_and_the_nearest_valid_value(review_of, rest, message):
    with pytest.raises(errors.InputError, match=message):
        review_of(rest)


@settings(max_examples=100)
@given(st.data())
def test_damaged_settings_give_only_named_errors(tmp_path_factory, data):
    source = Path(__file__).parents[2] / "data" / "review.toml"
    lines = (
        source.read_text()
        .replace('file = "', f'file = "{source.parent.as_posix()}/')
        .replace("10_000", "100")
        .split("\n")
    )
    at = data.draw(st.sampled_from([n for n, line in enumerate(lines) if line and line[0] != "#"]))
    values = [
        "0",
        "-1",
        "1e400",
        "nan",
        "[]",
        "{}",
        "[[1]]",
        '"x"',
        "true",
        "1979-05-27",
        "{ a = 1 }",
        "[1.5, 2]",
        "9e17",
    ]
    lines[at] = data.draw(st.sampled_from(["", lines[at][:-3], *(f"{lines[at].split('=')[0]}= {x}" for x in values)]))
    (path := tmp_path_factory.mktemp("damaged") / "review.toml").write_text("\n".join(lines))
    try:
        assert np.isfinite(gb.review(path).reserve)
    except gb.GlmbootError as error:
        assert error.cause


def test_the_commercial_auto_portfolio_has_a_result_or_a_cause_for_each(folder):
    (path := folder / "portfolio.toml").write_text(path.read_text().replace("n_sims = 2000", "n_sims = 400"))
    found = gb.review(path)
    rows = found.by_triangle.iloc[:-1]
    assert len(rows) == 158 and (rows["reserve"].notna() == (rows["failure"] == "")).all()
    assert found.failures.str.match("(Fit|Simulation|Input)Error: ").all() and rows["reserve"].count() >= 83
    assert found.reserve == pytest.approx(rows["reserve"].sum()) and "rank correlation of 0.25" in found.to_html()
    assert all(str(note).split(":")[0] in rows.index for note in found.warnings[1:])
    assert found.review_of(2712).reserve == pytest.approx(rows.loc["2712", "reserve"])


def test_a_file_of_many_with_a_bad_one_on_any_executor(review_of, folder):
    rows = pd.read_csv(folder / "workers_compensation_long.csv").astype({"paid": object})
    broken = rows.assign(state="=1+1", paid=rows["paid"].mask(rows.index == 3, "oops"))
    book = pd.concat([rows.assign(state="NJ"), broken, rows.assign(state="NY", paid=2 * rows["paid"])])
    book.drop(columns="premium").to_csv(folder / "book.csv", index=False)
    book[["state", "accident_year", "premium"]].drop_duplicates().to_csv(folder / "premium.csv", index=False)
    rest = f'{CHAIN_LADDER}[premium]\nfile = "premium.csv"\n[portfolio]\nkeys = ["state"]\ncorrelation = 1'
    found = review_of(rest, paid='file = "book.csv"\ncumulative = false')
    table = found.by_triangle
    assert table.loc["NY", "reserve"] == pytest.approx(2 * table.loc["NJ", "reserve"])
    assert table.loc["total", "high"] == pytest.approx(table["high"].iloc[:-1].sum(), rel=0.01)
    assert "oops" in found.failures["=1+1"] and "\n'=1+1" in found.to_csv()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert gb.review(folder / "own.toml", executor=pool) == found
    gb.save(found, folder / "kept")
    assert gb.load(folder / "kept") == found


def test_a_portfolios_total_key_is_counted_once(review_of, folder):
    rows = pd.read_csv(folder / "workers_compensation_long.csv")
    parts = [
        rows.assign(state=name, paid=times * rows["paid"]) for name, times in {"NJ": 1, "NY": 2, "Total": 3}.items()
    ]
    pd.concat(parts).to_csv(folder / "book.csv", index=False)
    found = review_of(f'{CHAIN_LADDER}[portfolio]\nkeys = ["state"]', paid='file = "book.csv"\ncumulative = false')
    assert found.reserve == pytest.approx(3 * found.by_triangle.loc["NJ", "reserve"])
    assert "Total" in found.warnings[0].cause and "keep_totals = true" in found.warnings[0].remedy


def test_a_portfolio_is_refused_too_few_draws_and_fails_on_request(folder, capsys, monkeypatch):
    rows = pd.read_csv(folder / "workers_compensation_long.csv").astype({"paid": object})
    pd.concat([rows.assign(state="NJ"), rows.assign(state="NY", paid="oops")]).to_csv(folder / "b.csv", index=False)
    settings = 'n_sims = 100\n[paid]\nfile = "b.csv"\ncumulative = false\n[portfolio]\nkeys = ["state"]'
    (path := folder / "b.toml").write_text(settings)
    assert (main(["review", str(path)]), main(["review", str(path), "--strict"])) == (0, 1)
    printed = capsys.readouterr()
    assert printed.err == "glmboot: There is no result for NY.\n" and printed.out.count("oops") >= 2
    monkeypatch.setattr("glmboot.reporting.portfolio.run_all", None)
    (path := folder / "portfolio.toml").write_text(path.read_text().replace("n_sims = 2000", "n_sims = 158"))
    with pytest.raises(errors.InputError, match=r"line 6, n_sims: 158 draws are too few to join 158"):
        gb.review(path)


def test_the_command_writes_its_files_and_replaces_no_other(folder, capsys):
    def run(*flags):
        return main(["review", str(folder / "review_1996.toml"), *(str(folder / x) if "." in x else x for x in flags)])

    outputs = "--html", "a.html", "--xlsx", "a.xlsx", "--save", "a.glmboot"
    assert run(*outputs) == 0 == run(*outputs) and "31 December 1996" in capsys.readouterr().out
    before = (folder / "other_liability_paid.xlsx").read_bytes()
    assert run("--xlsx", "other_liability_paid.xlsx") == run("--save", "other_liability_paid.xlsx") == 2
    assert run("--save", "a.glmboot", "--previous", "a.glmboot") == 2
    assert (folder / "other_liability_paid.xlsx").read_bytes() == before


@pytest.mark.parametrize(
    ("judgement", "warned"), [("", False), ("latest = 2", True), ("latest = 2\ntail = 1.005", False)]
)
def test_a_paid_method_that_leaves_open_claims_out_is_warned_of(review_of, judgement, warned):
    review = review_of(f'{judgement}\n[incurred]\nfile = "commercial_auto_incurred.csv"\ncumulative = true')
    assert ("case reserves of 119, and its reserve is 0" in str(review.warnings)) is warned
    assert (review.by_origin.loc[1988, "reserve"] < 118) == warned
