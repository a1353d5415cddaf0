import argparse
import json
from functools import partial

import pytest

import glmboot as gb
from glmboot.cli import backtest as command
from glmboot.errors import InputError


def parse(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return parser.parse_args(words)


def run(*words):
    return command.run(parse("--lines", "medical_malpractice", "--n-sims", "200", *words))


def test_the_default_is_clark_and_dings_comparison():
    args = parse()
    assert (list(args.lines), args.rho) == (["commercial_auto", "other_liability", "workers_compensation"], 0.5)


def test_json_agrees_with_the_library():
    def correlated(triangle, rng):
        return gb.bootstrap(gb.fit_glm(triangle), 200, rng=rng, method="parametric", correlation=gb.Calendar(0.3))

    document = json.loads(run("--json", "--rho", "0.3", "--seed", "7"))
    expected = gb.backtest(gb.datasets.schedule_p("medical_malpractice"), correlated, rng=7)
    assert document["deciles"]["medical_malpractice"]["correlated"] == expected.deciles()["correlated"].tolist()
    assert document["scores"][1]["ks"] == pytest.approx(expected.summary()["ks"].iloc[0])
    assert (document["triangles"], len(document["left_out"])) == (12, 22)


def test_text_and_plot(tmp_path):
    image = tmp_path / "deciles.png"
    text = run("--calibrated", "--measure", "incurred", "--horizon", "next", "--plot", str(image))
    assert all(word in text for word in ("independent", "correlated", "calibrated", "90-100%"))
    assert image.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="Name a new"):
        run("--plot", str(image))


@pytest.mark.parametrize(
    ("flag", "value", "name"), [("--rho", "1.5", "rho"), ("--n-sims", "1", "n_sims"), ("--seed", "-1", "seed")]
)
def test_bad_values_are_refused_before_the_run(flag, value, name):
    with pytest.raises(InputError, match=name):
        run(flag, value)


def test_several_dates_agree_with_the_library_on_any_number_of_processes():
    words = "--valuation", "1997", "2001", "--benchmark", "--json"
    document = json.loads(run(*words, "--workers", "2"))
    squares = gb.datasets.schedule_p("medical_malpractice", last_origin=2001)
    model = partial(gb.calibrated_bootstrap, n_sims=200)
    expected = gb.backtest(squares, model, valuation=[1997, 2001], window=10, benchmark="line", rng=1)
    found = [row["quantile_score"] for row in document["scores_by_valuation"] if row["model"] == "with a benchmark"]
    assert found == pytest.approx(expected.summary("valuation")["quantile_score"].tolist())
    assert "size 5: outcomes in each decile" in run("--by", "size")
