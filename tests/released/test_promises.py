"""Programs and files made with a release still work. Each release's folder was written by the commit that names it."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from released.interface import flags, interface

import glmboot as gb

HERE = Path(__file__).parent
RELEASES = "6e19a1d", "67c4a26"


@pytest.fixture(scope="module")
def current():
    return interface()


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_keeps_its_arguments(current, release):
    for name, released in json.loads((HERE / release / "interface.json").read_text()).items():
        assert name in current, name
        if released is None:
            continue
        now = {argument: (kind, default) for argument, kind, default in current[name]}
        for position, (argument, kind, default) in enumerate(released):
            if kind.startswith("VAR_"):
                continue
            assert argument in now, (name, argument)
            assert default is None or now[argument][1] == default, (name, argument)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert current[name][position][:2] == [argument, kind], (name, argument)
        optional = {each for each, (kind, default) in now.items() if default is not None or kind.startswith("VAR_")}
        assert now.keys() - {argument for argument, *_ in released} <= optional, name


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_remains(release):
    current = flags()
    for command, released in json.loads((HERE / release / "flags.json").read_text()).items():
        assert set(released) <= set(current[command])


@pytest.mark.parametrize("page", sorted(HERE.glob("*/docs/*.txt")), ids=lambda page: f"{page.parts[-3]} {page.stem}")
def test_the_released_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(HERE.parents[1] / "data", tmp_path / "data")
    shutil.copytree(HERE / "67c4a26" / "data", tmp_path / "data", dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    exec(compile(page.read_text(encoding="utf-8"), page.name, "exec"), namespace)
    assert namespace["gb"] is gb


def test_released_pickles_and_csv_of_triangles_open():
    pytest.importorskip("numpy._core", reason="this NumPy cannot open pickles that NumPy 2 wrote")
    stored = pickle.loads((HERE / "triangles.pickle").read_bytes())
    read = gb.read_triangle(HERE.parents[1] / "data" / "commercial_auto_paid.csv", cumulative=True)
    for triangle in stored["yearly"], gb.read_triangle(HERE / "triangle.csv", cumulative=True):
        assert triangle.to_frame(cumulative=True).equals(read.to_frame(cumulative=True))
        assert triangle.exposure.equals(read.exposure)
        assert gb.fit_glm(triangle).total_reserve == pytest.approx(gb.fit_glm(read).total_reserve)
    quarterly = stored["quarterly"]
    assert list(map(str, quarterly.origins)) == ["2020Q1", "2020Q2", "2020Q3", "2020Q4"]
    np.testing.assert_array_equal(quarterly.cumulative_values[1], [12, np.nan, 66, np.nan])
    assert isinstance(quarterly.warnings[0], gb.errors.DataWarning) and "no amount at" in str(quarterly.warnings[0])
    assert stored["part year"].latest_fraction == 0.25
    assert stored["part year"].latest.tolist() == [180, 140, 13]


def test_a_saved_file_of_format_1_opens_whole():
    """The file was written once, from the examples in data/ at 100 draws, and is never written again."""
    kept = gb.load(HERE / "format_1.glmboot")
    assert kept["triangle"] == gb.read_triangle(HERE.parents[1] / "data" / "commercial_auto_paid.csv", cumulative=True)
    draws, review = kept["draws"], kept["review"]
    found = [draws.mean, draws.discounted(0.03).mean, kept["one year"].sd, kept["lines"].combined.mean]
    assert found == pytest.approx([74_991.226, 71_245.129, 9_505.434, 224_973.679])
    assert draws.breakdown.loc["total", "case_reserve"] == 37_289 and kept["rho"].rho == pytest.approx(0.3580744)
    assert (review.reserve, kept["portfolio"].reserve) == pytest.approx((76_535.923, 1_461_753.37))
    assert "76,536" in review.to_html() and "rank correlation" in kept["portfolio"].to_html()
    assert kept["review_1996"].roll_forward(review.paid, review.incurred).actual_vs_expected.iloc[-1, 0] == 34_306
