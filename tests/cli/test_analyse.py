import argparse
import json
import shlex
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import oracles
import pandas as pd
import pytest

import glmboot as gb
from glmboot.cli import main
from glmboot.cli.flags import with_flags

DATA = Path(__file__).parents[2] / "data"
PAID = str(DATA / "commercial_auto_paid.csv")


@pytest.fixture
def analyse(capsys):
    def run(*arguments):
        assert main(["analyse", *map(str, arguments), "--n-sims", "500"]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in arguments else printed

    return run


def test_the_text_shows_the_fits_and_the_ranges_side_by_side(analyse):
    printed = analyse("taylor_ashe")
    assert "18,680,856" in printed and "-0.221" in printed
    assert ["independent", "ar1", "calendar", "schedule_p", "prior", "calibrated"] in [
        line.split() for line in printed.splitlines()
    ]


def test_json_holds_the_librarys_own_numbers(analyse, taylor_ashe):
    found = analyse("taylor_ashe", "--json", "--seed", 0, "--structures", "all")
    assert found["structures"]["calendar"]["rho"] == gb.estimate_rho(taylor_ashe, "calendar").rho
    assert found["ranges"]["ar1"]["95%"] == gb.bootstrap(gb.fit_gee(taylor_ashe, "ar1"), 500, rng=0).quantile(0.95)
    assert found["structures"]["unstructured"]["rho_low"] is None and found["triangle"]["2010"]["2"] is None
    assert {"IdentificationWarning", "ShrinkageWarning"} <= {note["class"] for note in found["warnings"]}


def test_a_real_companys_file_and_the_command_that_repeats_it(analyse):
    found = analyse(PAID, "--cumulative", "--json")
    cumulative = pd.read_csv(PAID, index_col=0).drop(columns="premium")
    assert found["glm"]["total_reserve"] == pytest.approx(oracles.chain_ladder_reserves(cumulative).sum())
    assert found["warnings"] == []
    assert analyse(*shlex.split(found["settings"]["command"])[2:], "--json") == found


def test_an_incurred_triangle_from_its_own_file_or_from_another_table(analyse, tmp_path):
    found = analyse(PAID, "--cumulative", "--incurred", other := DATA / "commercial_auto_incurred.csv", "--json")
    paid, incurred = (gb.read_triangle(each, cumulative=True) for each in (PAID, other))
    assert found["ranges"]["calibrated"]["mean"] == gb.calibrated_bootstrap(paid, 500, incurred=incurred, rng=1).mean
    assert found["breakdown"]["total"]["case_reserve"] == 37_289
    (both := tmp_path / "both.csv").write_text(f"Paid\n{Path(PAID).read_text()}\nIncurred\n{other.read_text()}")
    again = analyse(both, "--cumulative", "--table", "Paid", "--incurred-table", "Incurred", "--json")
    assert again["ranges"] == found["ranges"]
    assert analyse(*shlex.split(again["settings"]["command"])[2:], "--json") == again


def test_a_young_book_gets_a_range_from_a_benchmark(analyse, tmp_path):
    found = analyse(PAID, "--cumulative", "--at", 1990, "--benchmark", "commercial_auto", "--json")
    paid = gb.read_triangle(PAID, cumulative=True)
    paid_since = paid.latest[:3].sum() - paid.at(1990).latest.sum()
    assert found["ranges"]["calibrated"]["5%"] < paid_since < found["ranges"]["calibrated"]["95%"]
    assert analyse(*shlex.split(found["settings"]["command"])[2:], "--json") == found
    gb.save(gb.Benchmark(factors=[2, 1.25], loss_ratio=0.5), saved := tmp_path / "peers.glmboot")
    (new := tmp_path / "new.csv").write_text("origin,premium,1,2\n2023,1000,0,0\n2024,1000,0,\n")
    printed = analyse(new, "--cumulative", "--benchmark", saved, "--html", tmp_path / "a.html")
    assert "90% range runs from" in printed and "The triangle alone gives no range" in printed


def test_long_files_workbooks_panels_and_earlier_valuations(analyse, tmp_path):
    rows = pd.read_csv(DATA / "workers_compensation_long.csv")
    pd.concat([rows.assign(state="NJ"), rows.assign(state="NY", paid=2 * rows["paid"])]).to_csv(
        tmp_path / "p.csv", index=False
    )
    one = analyse(DATA / "workers_compensation_long.csv", "--incremental", "--json")
    twice = analyse(tmp_path / "p.csv", "--incremental", "--keys", "state", "--pick", "NY", "--json")
    assert twice["glm"]["total_reserve"] == pytest.approx(2 * one["glm"]["total_reserve"])
    book = analyse(DATA / "other_liability_paid.xlsx", "--cumulative", "--sheet", "Paid", "--at", 1995, "--json")
    assert list(book["triangle"])[-1] == "1995"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([PAID], "--cumulative"),
        (["tailor_ashe"], "taylor_ashe"),
        (["raa", "--incremental"], "bundled"),
        (["raa", "--benchmark", "motor"], "private_auto"),
        (["raa", "--n-sims", "1"], "--n-sims 1 is not valid"),
        ([PAID, "--cumulative", "--decimal", ";"], "--decimal ';'"),
        (["raa", "--html", "no/such/folder/report.html"], "folder that exists"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, arguments, message):
    assert main(["analyse", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out and printed.err.count("\n") == 1


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.addresses, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_markup_stays_text(analyse, raa, tmp_path):
    frame = raa.to_frame(cumulative=True).set_axis([f"<script>$x$ {number}" for number in range(1, 11)])
    frame.to_csv(source := tmp_path / "a&amp;b.csv")
    analyse(source, "--cumulative", "--structures", "exchangeable", "--html", page := tmp_path / "report.html")
    tags = Tags(page.read_text(encoding="utf-8"))
    assert "script" not in tags.names and len(tags.addresses) >= 2
    assert all(address.startswith("data:image/png") for address in tags.addresses)
    for expected in ("<script>$x$ 10", "a&amp;b.csv", "52,135", "IdentificationWarning", "--seed 1", pd.__version__):
        assert expected in tags.text


def test_the_report_replaces_only_an_earlier_report(tmp_path):
    (mine := tmp_path / "notes.html").write_text("mine")
    assert main(["analyse", "raa", "--html", str(mine)]) == 2 and mine.read_text() == "mine"
    (earlier := tmp_path / "report.html").write_text('<meta name="generator" content="glmboot">')
    assert main(["analyse", "uk_motor", "--n-sims", "50", "--html", str(earlier)]) == 0
    assert "uk_motor" in earlier.read_text(encoding="utf-8")


def test_it_runs_as_a_program(tmp_path):
    command = [sys.executable, "-m", "glmboot", "analyse", "raa", "--json", "--n-sims", "100"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["glm"]["total_reserve"] == pytest.approx(52_135.23) and not done.stderr


def test_to_grain_sums_the_triangle_and_is_in_the_command(analyse, tmp_path):
    paid = gb.read_triangle(PAID, cumulative=True).to_frame(cumulative=False)
    paid.set_axis([f"{2020 + n // 2}H{n % 2 + 1}" for n in range(10)]).to_csv(file := tmp_path / "halves.csv")
    found = analyse(file, "--incremental", "--to-grain", "year", "--json")
    assert found["triangle"]["2020"]["12"] == paid.iloc[0, :2].sum() + paid.iloc[1, 0]
    assert "--to-grain year" in found["settings"]["command"]


def test_a_failure_names_flags_and_what_the_reader_warned_of(capsys, tmp_path):
    gb.read_triangle(PAID, cumulative=True).to_frame(cumulative=True).ffill(axis=1).to_csv(file := tmp_path / "a.csv")
    assert main(["analyse", str(file), "--cumulative"]) == 2
    said = capsys.readouterr().err
    assert "--at" in said and "--valuation '1997'" in said and said.count("\n") == 1


def test_a_path_that_looks_like_an_argument_is_kept_in_messages_and_in_the_command(
    analyse, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    path = "valuation=2020/cumulative=True paid.csv"
    assert main(["analyse", path, "--cumulative"]) == 2 and path in capsys.readouterr().err
    assert main(["analyse", "raa", "--html", "seed=2/a.html"]) == 2 and "seed=2/a.html" in capsys.readouterr().err
    Path(path).parent.mkdir()
    Path(path).write_bytes(Path(PAID).read_bytes())
    found = analyse(path, "--cumulative", "--structures", "ar1", "--json")
    assert analyse(*shlex.split(found["settings"]["command"])[2:], "--json") == found


def test_flags_go_into_the_remedy_and_never_into_a_label():
    arguments = argparse.Namespace(sheet=None, origin=None, exposure=None, source="a.csv")
    error = gb.errors.InputError(
        "sheet='origin=x' has origin=3 twice.", remedy="Pass origin='sheet=1' or exposure=False.", argument="sheet"
    )
    assert with_flags(error, arguments) == (
        "--sheet 'origin=x' has origin=3 twice. Pass --origin 'sheet=1' or --no-exposure."
    )


def test_running_out_of_memory_is_one_line(capsys, monkeypatch):
    def exhausted(name):
        raise MemoryError

    monkeypatch.setattr(gb.datasets, "load", exhausted)
    assert main(["analyse", "raa"]) == 2
    assert capsys.readouterr().err.splitlines() == [
        "glmboot: There is not enough memory. Use fewer draws, or sum to a coarser grain."
    ]
