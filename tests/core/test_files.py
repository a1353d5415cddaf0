"""Every writer leaves the old file whole when it fails, and leaves a file of another kind alone."""

import gzip
import os
import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmboot as gb
from glmboot._core.files import written_atomically
from glmboot.errors import InputError

SUFFIXES = {"to_csv": ".csv", "to_latex": ".tex", "to_html": ".html", "to_excel": ".xlsx", "save": ".glmboot"}
WRITERS = [
    *(f"{name}.to_csv" for name in ("triangle", "draws", "claims", "table")),
    *(f"{name}.to_latex" for name in ("triangle", "table", "review")),
    *("review.to_html", "review.to_excel", "transfer.to_html", "sensitivity.to_html", "draws.save"),
]
SLOW = ("review.to_html", "review.to_excel")
CSV = b"year,paid\n2023,100\n2024,120\n"


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    triangle = gb.Triangle([[100, 150, 160, 162], [110, 170, 185], [120, 175], [130]], cumulative=True)
    (file := tmp_path_factory.mktemp("review") / "review.toml").write_text(
        'paid = { dataset = "raa" }\nmethods = [{ method = "chain_ladder" }]\nn_sims = 100'
    )
    transfer = gb.risk_transfer(gb.reinsurance.lognormal(78, 0.25), gb.Treaty(100), rate=0.03, timing={1: 1.0})
    results = {
        "triangle": triangle,
        "table": triangle.link_ratios(),
        "draws": gb.bootstrap(gb.fit_glm(triangle, solver="glmboot"), 50, rng=1),
        "claims": gb.ClaimModel.larsen(frequency=[5] * 10).simulate(rng=1).claims,
        "review": gb.review(file),
        "transfer": transfer,
        "sensitivity": transfer.sensitivity(),
    }

    def write(writer, path):
        name, method = writer.split(".")
        if method == "save":
            return gb.save(results[name], path)
        return getattr(results[name], method)(path, **({"cumulative": True} if writer == "triangle.to_csv" else {}))

    return write


@contextmanager
def disk_full_after(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_write_that_fails_anywhere_leaves_the_old_file_whole(write, writer, tmp_path):
    write(writer, path := tmp_path / f"out{SUFFIXES[writer.split('.')[1]]}")
    old = path.read_bytes()
    for size in np.random.default_rng(len(writer)).integers(0.9 * len(old), size=1 if writer in SLOW else 10):
        with pytest.raises(InputError, match="Cannot write"), disk_full_after(int(size)):
            write(writer, path)
        assert path.read_bytes() == old and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_of_another_kind_is_left_alone(write, writer, tmp_path):
    pd.DataFrame({"paid": [1]}).to_excel(tmp_path / "book.xlsx")
    others = {"book.xlsx": (tmp_path / "book.xlsx").read_bytes(), "review.toml": b'title = "Motor"\n'}
    others |= {"paper.tex": rb"\documentclass{article} \begin{tabular}", "book": others["book.xlsx"]}
    if not writer.endswith("csv"):
        others |= {"paid.csv": CSV, "paid.txt": CSV, f"paid{SUFFIXES[writer.split('.')[1]]}": CSV}
    for name, content in {"paid.csv": CSV}.items() if writer in SLOW else others.items():
        (path := tmp_path / name).write_bytes(content)
        with pytest.raises(InputError):
            write(writer, path)
        assert path.read_bytes() == content, name


def test_nothing_in_the_package_writes_a_file_any_other_way():
    direct = re.compile(r"""\.write_(text|bytes)\(|\bopen\([^)]*["'][wax]b?["']\)""")
    package = Path(gb.__file__).parent
    lines = ((path.name, line) for path in package.rglob("*.py") for line in path.read_text("utf-8").splitlines())
    assert {name for name, line in lines if direct.search(line) and not line.strip().startswith((">>>", "..."))} == {
        "files.py"
    }


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), written_atomically(path, "CSV file") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_file_that_excel_holds_open_is_to_be_closed(write, tmp_path, monkeypatch):
    def denied(*arguments):
        raise PermissionError(13, "Permission denied")

    write("triangle.to_csv", path := tmp_path / "paid.csv")
    monkeypatch.setattr(os, "replace", denied)
    with pytest.raises(InputError, match=r"open in Excel.*close it"):
        write("triangle.to_csv", path)
    monkeypatch.setattr("glmboot.triangles.reading.grid.content.open", denied, raising=False)
    with pytest.raises(InputError, match=r"open in Excel.*close it"):
        gb.read_triangle(path, cumulative=True)


def test_a_table_still_takes_the_options_of_pandas(tmp_path):
    table = gb.datasets.load("raa").link_ratios()
    for _ in range(2):
        table.to_csv(tmp_path / "both.csv", mode="a")
        table.to_csv(tmp_path / "packed.csv.gz")
    assert (tmp_path / "both.csv").read_text() == 2 * table.to_csv()
    assert gzip.decompress((tmp_path / "packed.csv.gz").read_bytes()).decode() == table.to_csv()
