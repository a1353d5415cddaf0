import shutil
from pathlib import Path

import numpy as np
import oracles
import pandas as pd
import pytest
from openpyxl import load_workbook

import glmboot as gb
from glmboot import errors
from glmboot.cli import main

DATA = Path(__file__).parents[2] / "data"
QUICK = '[range]\nmodel = "odp"\n[model]\nstructures = []\n[[methods]]\nmethod = "chain_ladder"\n'


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    """The example company at 1996, and at 1997 rolled forward from it."""
    folder = Path(shutil.copytree(DATA, tmp_path_factory.mktemp("company") / "data"))
    for name in ("company_1996.toml", "company.toml"):
        (folder / name).write_text("n_sims = 1000\n" + (folder / name).read_text())
    before = gb.review(folder / "company_1996.toml")
    return before, gb.review(folder / "company.toml", previous=before)


@pytest.fixture
def company(tmp_path):
    """Writes a company of small lines, each given as (origins, the top of its settings, the end of them)."""

    def write(top="", **lines):
        tables = ""
        for seed, (name, (origins, first, last)) in enumerate(lines.items()):
            frame = oracles.random_increments(len(origins), len(origins), seed).set_axis(origins)
            gb.Triangle(frame, cumulative=False).at(origins[-1]).to_frame(cumulative=True).to_csv(
                tmp_path / f"{name}.csv"
            )
            paid = f'[paid]\nfile = "{name}.csv"\ncumulative = true\n'
            (tmp_path / f"{name}.toml").write_text(f"{first or 'n_sims = 300'}\n{paid}{last}\n{QUICK}")
            tables += f'[[lines]]\nname = "{name}"\nsettings = "{name}.toml"\n'
        (tmp_path / "company.toml").write_text(f"{top}\n{tables}")
        return tmp_path / "company.toml"

    return write


YEARLY, LONGER = (range(2015, 2021), "", ""), (range(2013, 2021), "", "")
QUARTERLY = pd.period_range("2019Q1", "2020Q4", freq="Q"), "", ""
SHARED = "[discount]\nrate = 0.05\n[capital]\nrate = 0.06"


def test_the_lines_add_up_to_the_total_in_every_sheet(years, tmp_path):
    years[1].to_excel(tmp_path / "company.xlsx")
    book, checked = load_workbook(tmp_path / "company.xlsx"), []
    for sheet in (each for each in book if not each.title[0].isdigit()):
        headings, *rows = sheet.iter_rows(min_row=4, values_only=True)
        if "Total" in (labels := [row[0] for row in rows]):
            table = pd.DataFrame(rows[: labels.index("Total") + 1], columns=headings).iloc[:, 1:]
            table = table.drop(columns=["Loss ratio", "Percentile", None], errors="ignore").astype(float)
            np.testing.assert_allclose(table.iloc[:-1].sum(), table.iloc[-1], atol=1e-6, equal_nan=False)
            checked.append(sheet.title)
    assert len(checked) == 9, checked
    assert {"1 By origin", "3 By origin"} <= set(book.sheetnames)


def test_the_total_agrees_with_its_lines_own_reviews(years):
    found = years[1]
    lines = found.lines.values()
    assert found.reserve == pytest.approx(sum(x.reserve for x in lines)) == pytest.approx(found.distribution.mean)
    assert found.present_value == pytest.approx(sum(x.present_value for x in lines))
    flows = pd.concat([x.cash_flows for x in lines]).groupby(level=0, sort=False).sum().loc[found.cash_flows.index]
    np.testing.assert_allclose(found.cash_flows, flows[found.cash_flows.columns], atol=1e-6)
    assert found.distribution.discounted({1: 0.055, 5: 0.057, 10: 0.058}).mean == pytest.approx(found.present_value)
    np.testing.assert_allclose(found.diversification["alone"].iloc[:-1], [x.risk_adjustment for x in lines])
    assert found.diversification.loc["total", "diversified"] == pytest.approx(found.risk_adjustment)
    np.testing.assert_allclose(found.capital["margin_alone"].iloc[:-1], [x.margin for x in lines])
    assert found.capital.loc["total", "diversified"] == pytest.approx(found.distribution.one_year().loss(0.995))
    assert 0 < found.margin < sum(x.margin for x in lines)
    np.testing.assert_allclose(
        found.distribution.by_origin.corr("spearman").iloc[0, 1:], found.correlation.iloc[0, 1], atol=0.05
    )
    assert found.changes.loc["total", "previous"] == pytest.approx(years[0].by_line.loc["total", "ultimate"])


def test_a_saved_company_opens_whole_and_rolls_forward(years, tmp_path):
    before, now = years
    gb.save(before, tmp_path / "kept")
    kept = gb.load(tmp_path / "kept")
    assert kept == before and repr(kept) == repr(before)
    rolled = kept.roll_forward({name: (line.paid, line.incurred) for name, line in now.lines.items()})
    np.testing.assert_allclose(rolled.actual_vs_expected, now.actual_vs_expected)
    assert rolled.reserve == pytest.approx(now.reserve) and rolled.previous_valuation == "31 December 1996"
    with pytest.raises(errors.InputError, match="does not name each line"):
        kept.roll_forward({"Commercial auto": now.lines["Commercial auto"].paid})


def test_a_correlation_of_one_gives_no_diversification_at_any_grain(company):
    path = company(f"correlation = 1\n{SHARED}", a=YEARLY, b=LONGER, c=QUARTERLY)
    found = gb.review(path)
    assert not found.diversification["diversification"].any() and not found.capital["diversification"].any()
    assert found.margin == pytest.approx(sum(line.margin for line in found.lines.values()))
    assert found.by_line["high"].iloc[-1] == pytest.approx(found.by_line["high"].iloc[:-1].sum())
    assert found.payments.loc["c", 2021] == pytest.approx(found.lines["c"].cash_flows["payments"].iloc[:4].sum())
    assert found.cash_flows.loc["total", "present_value"] == pytest.approx(found.present_value)
    assert found.lines["b"].reserve == gb.review(path.with_name("b.toml")).reserve
    assert "spread calibrated" not in repr(found)


def test_a_matrix_gives_each_pair_its_own_correlation(company):
    matrix = [[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]]
    found = gb.review(company(f"n_sims = 2000\ncorrelation = {matrix}", a=YEARLY, b=LONGER, c=YEARLY))
    np.testing.assert_allclose(found.distribution.by_origin.corr("spearman"), matrix, atol=0.03)


def test_what_the_company_overrules_or_cannot_add_is_reported(company):
    own = range(2015, 2021), "n_sims = 200", "[discount]\nrate = 0.02\n[capital]\nrate = 0.1\nlevel = 0.9"
    found = gb.review(company(SHARED, a=own, b=LONGER))
    unused = [note.argument for note in found.warnings if "is not used" in note.cause]
    assert unused == ["n_sims", "discount.rate", "capital.rate"] and found.distribution.n_sims == 300
    assert found.margin is None and "level differs" in str(found.warnings)
    partly = gb.review(company(a=own, b=LONGER))
    assert partly.present_value is None and "no present value, since b has none" in str(partly.warnings)
    assert partly.diversification.loc["total", "diversified"] == pytest.approx(partly.risk_adjustment)


def test_new_and_dropped_lines_are_named_in_a_roll_forward(company):
    before = gb.review(company("at = 2019", a=YEARLY, b=LONGER))
    found = gb.review(company(a=YEARLY, c=LONGER), previous=before)
    assert found.changes.loc["total", "ultimate"] == pytest.approx(found.by_line.loc["total", "ultimate"])
    assert found.changes.loc["c", "new_origins"] == found.by_line.loc["c", "ultimate"]
    assert [note.cause.split(",")[0] for note in found.warnings[:2]] == [
        "b is only in the last review",
        "c is not in the last review",
    ]
    with pytest.raises(errors.InputError, match="previous is a Review"):
        gb.review(company(a=YEARLY, c=LONGER), previous=before.lines["a"])


@pytest.mark.parametrize(
    ("top", "second", "message"),
    [
        ("", (range(2015, 2021), "", "tial = 1.05"), r"lines\[2\].settings: .*b.toml', line 5, paid.tial"),
        ("", (range(2015, 2021), "", "drop = [[1, 1]]"), r"lines\[2\].settings: .*b.toml', line \d, paid.*drop"),
        ("", (range(2014, 2020), "", ""), "a is at 31 December 2020, b is at 31 December 2019"),
        ('unit = "USD"', (range(2015, 2021), 'unit = "EUR"', ""), "b is in 'EUR', the company is in 'USD'"),
        ("", (range(2015, 2021), "", '[portfolio]\nkeys = ["x"]'), "several triangles"),
        ("correlation = 25", YEARLY, "line 1, correlation.*write 0.25"),
        ("correlation = [[1, 0.5], [0.2, 1]]", YEARLY, "line 1, correlation.*symmetric"),
        ("correlation = [[1]]", YEARLY, "1 rows for 2 lines"),
        ("to_grain = 'year'", YEARLY, "to_grain: This key is not known"),
        ('[[lines]]\nname = "a"\nsettings = "b.toml"', YEARLY, r"lines\[2\].name"),
        ('[[lines]]\nname = "z"\nsettings = "company.toml"', YEARLY, "several triangles"),
        ('[[lines]]\nname = "z"\nsettings = "z.toml"', YEARLY, "z.toml'.*cannot be read"),
    ],
)
def test_a_bad_line_is_named_and_nothing_is_written(company, tmp_path, capsys, top, second, message):
    path = company(top, a=YEARLY, b=second)
    with pytest.raises(errors.InputError, match=message):
        gb.review(path)
    flags = [x for kind in ("html", "xlsx", "save") for x in (f"--{kind}", str(tmp_path / f"out.{kind}"))]
    assert main(["review", str(path), *flags]) == 2 and not list(tmp_path.glob("out*"))


def test_a_portfolios_total_has_dates_and_rolls_forward(review_of, folder):
    rows = pd.read_csv(folder / "workers_compensation_long.csv")
    pd.concat([rows.assign(state="NJ"), rows.assign(state="NY", paid=2 * rows["paid"])]).to_csv(
        folder / "x.csv", index=False
    )
    rest, paid = f'{SHARED}\n[portfolio]\nkeys = ["state"]\n{QUICK}', 'file = "x.csv"\ncumulative = false'
    gb.save(review_of(rest, "at = 1996", paid), folder / "kept")
    found = review_of(rest, 'previous = "kept"', paid)
    one = found.review_of("NJ")
    np.testing.assert_allclose(found.cash_flows, 3 * one.cash_flows[found.cash_flows.columns])
    assert found.distribution.discounted(0.05).mean == pytest.approx(found.present_value) == 3 * one.present_value
    assert found.capital.loc["total", "margin_alone"] == pytest.approx(3 * one.margin)
    assert found.actual_vs_expected.loc["total", "actual"] == 3 * found.actual_vs_expected.loc["NJ", "actual"] > 0
    assert found.changes.loc["total", "ultimate"] == pytest.approx(found.by_triangle.loc["total", "ultimate"])
    assert gb.cede_reserves(found.distribution, treaty=gb.Treaty(1, share=0.5)).net.mean == pytest.approx(
        found.reserve / 2
    )


def test_a_portfolio_that_the_last_release_saved_still_opens():
    found = gb.load(Path(__file__).with_name("portfolio_67c4a26.glmboot"), gb.reporting.PortfolioReview)
    assert (round(found.reserve), round(found.present_value)) == (1_040_267, 980_503)
    assert "773,844 to 1,407,275" in found.to_html() and found.cash_flows is None


def test_lines_with_unearned_accidents_or_inflation_still_add_up(company, tmp_path):
    inflating = pd.period_range("2018Q3", "2020Q2", freq="Q"), "", "[inflation]\nfuture = 0.1"
    path = company(a=YEARLY, b=inflating)
    ages = range(6, 48, 12)
    rows = [
        (2017 + row, age, (100 + 9 * row) * age**0.5 + row * age % 7) for row in range(4) for age in ages[: 4 - row]
    ]
    pd.DataFrame(rows, columns=["accident_year", "age", "paid"]).to_csv(tmp_path / "a.csv", index=False)
    found = gb.review(path)
    assert found.valuation == "30 June 2020"
    assert found.by_line["unearned"].tolist() == [
        pytest.approx(found.lines["a"].by_origin["unearned"].iloc[-1]),
        0,
        found.by_line["unearned"].iloc[0],
    ]
    assert found.cash_flows.loc["total", "payments"] == pytest.approx(found.reserve)
    assert found.inflation_cost == found.lines["a"].inflation_cost + found.lines["b"].inflation_cost
    assert found.margin is None and found.capital.loc["total", "diversification"] > 0


def test_a_total_among_a_portfolios_keys_is_counted_once(review_of, folder):
    rows = pd.read_csv(folder / "workers_compensation_long.csv")
    parts = [rows.assign(state=key, paid=times * rows["paid"]) for key, times in {"NJ": 1, "NY": 2, "Total": 3}.items()]
    pd.concat(parts).to_csv(folder / "x.csv", index=False)
    found = review_of(f'[portfolio]\nkeys = ["state"]\n{QUICK}', paid='file = "x.csv"\ncumulative = false')
    assert found.reserve == pytest.approx(3 * found.review_of("NJ").reserve)
    assert found.warnings[0].argument == "keep_totals"


def test_given_ultimates_that_every_triangle_of_a_portfolio_gets_are_warned_of(review_of, folder):
    rows = pd.read_csv(folder / "workers_compensation_long.csv")
    pd.concat([rows.assign(state="NJ"), rows.assign(state="NY", paid=2 * rows["paid"])]).to_csv(folder / "x.csv")
    rest, paid = f'[portfolio]\nkeys = ["state"]\n{QUICK}', 'file = "x.csv"\ncumulative = false\nvalue = "paid"'
    found = review_of(rest, "ultimates = { 1997 = 200_000 }", paid)
    assert "each of the 2 triangles gets the same" in found.warnings[0].cause


def test_a_review_given_for_its_draws_is_told_so(years):
    cover = gb.Treaty(premium=1000, aggregate_limit=5000)
    with pytest.raises(errors.InputError, match=r"losses is a CompanyReview\. Give its distribution"):
        gb.risk_transfer(years[1], cover, rate=0.04)
    with pytest.raises(errors.InputError, match="a review's distribution"):
        gb.cede_reserves(years[1], treaty=cover)


def test_a_company_rolls_forward_to_a_quarter(tmp_path):
    """Two lines of the same claims, of which one is developed by quarter and the other by year."""
    rows = gb.ClaimModel.larsen().simulate(rng=1).payments
    rows.to_csv(tmp_path / "claims.csv", index=False)
    columns = "".join(f'{name} = "{name}"\n' for name in ("claim", "accident", "payment", "amount"))
    lines = "".join(f'[[lines]]\nname = "{name}"\nsettings = "{name}.toml"\n' for name in ("quarter", "year"))
    (tmp_path / "company.toml").write_text(f"n_sims = 200\n{SHARED}\n{lines}")
    found = None
    for date in ("2016-12-31", "2017-03-31"):
        for grain in ("quarter", "year"):
            own = f'valuation = {date}\nyear_end = 12\ndevelopment_grain = "{grain}"'
            (tmp_path / f"{grain}.toml").write_text(f'[claims]\nfile = "claims.csv"\n{columns}{own}\n{QUICK}')
        last, found = found, gb.review(tmp_path / "company.toml", previous=found)
    since = rows["payment"].between("2017-01-01", "2017-03-31") & (rows["accident"] < "2017-01-01")
    assert found.valuation == "31 March 2017"
    assert found.actual_vs_expected["actual"].iloc[:2].tolist() == pytest.approx([rows["amount"][since].sum()] * 2)
    assert found.changes["previous"].tolist() == pytest.approx(last.by_line["ultimate"].tolist())
    assert found.changes.iloc[:, :-1].sum(axis=1).tolist() == pytest.approx(found.by_line["ultimate"].tolist())
    assert found.cash_flows.iloc[-1].tolist() == pytest.approx([found.reserve, found.present_value])
