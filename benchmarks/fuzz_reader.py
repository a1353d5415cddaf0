"""Damage the test layouts at random, and read them: ``python benchmarks/fuzz_reader.py [seconds] [seed]``.

Each must give a triangle or an InputError. Anything else is printed once, with the text and arguments that caused it.
So is a range that an error lists, if as ``cells=`` it does not give the table that it stands for.
"""

from __future__ import annotations

import io
import random
import re
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import glmboot as gb

ROOT = Path(__file__).parents[1]
CELLS = [
    *("", "-", "0", "1", "12", "999", "2021", "2021*", "2021Q3", "2021-22", "1/2/21", "31 Dec 2020", "1e308", "9" * 30),
    *("Total", "Prior", "XXX", "Ultimate", "Premium", "Origin", "Lag", "Paid", "two years later", "12-24", "Month"),
    *("1.234", "1,5", "(7)", "5%", "nan", "inf", "#REF!", '"', "=1+1", "²", "٣", "\t", ";", "-1", "0.5", "N-1"),
    *("2019/20", "R0190", "45.5%", "Loss ratio", "1 Jul 2019 - 30 Jun 2020", "_x000D_"),
]
OPTIONS: dict[str, list[Any]] = {
    "table": [0, 1, "Paid"],
    "cells": ["A1:D4", "B2:F9", "A:C", "2:5"],
    "header": [False, True, 2],
    "transpose": [False, True],
    "dash": ["zero", "blank"],
    "zeros": ["observed", "future"],
    "absent": ["zero"],
    "valuation": [2022, 2030, 3],
    "first_lag": [0, 1],
    "origin_grain": ["quarter"],
    "decimal": [","],
    "exposure": [False, "B", "Earned premium"],
    "origin": ["A"],
    "loss_ratios": [True, False, "percent"],
    "first_origin": [2016, 2022],
    "keys": ["GRCODE", "Line", "Accident Year"],
}


def damaged(text: str, rng: random.Random) -> str:
    rows = [line.split("\t" if "\t" in text else ",") for line in text.splitlines()]
    for _ in range(rng.randint(1, 5)):
        if not (row := rng.choice(rows)):
            continue
        at, column, kind = rng.randrange(len(rows)), rng.randrange(len(row)), rng.randrange(9)
        if kind < 3:
            row[column] = rng.choice(CELLS)
        elif kind == 3:
            rows.insert(at, rng.choice([list(row), [], [rng.choice(CELLS)]]))
        elif kind == 4 and len(rows) > 1:
            del rows[at]
        elif kind == 5:
            rows = [each[:column] + each[column + 1 :] for each in rows]
        elif kind == 6:
            rows = [[*each[:column], rng.choice(CELLS[: rng.choice([1, len(CELLS)])]), *each[column:]] for each in rows]
        elif kind == 7:
            rows = [[x[n] if n < len(x) else "" for x in rows] for n in range(max(map(len, rows)))]
        else:
            rows.reverse()
    return "\n".join(map(rng.choice(",,,;\t").join, rows))


def outcome(text: str, **options: Any) -> object:
    """What is read, or the InputError."""
    try:
        read = gb.read_triangles if "keys" in options else gb.read_triangle
        repr(result := read(io.StringIO(text), **options))
    except gb.errors.InputError as error:
        return error
    return result


def wrong_ranges(text: str, error: Exception, options: dict[str, Any]) -> list[str]:
    """The listed ranges that as ``cells=`` fail to give the triangle that their position gives as ``table=``."""
    listed = [] if "cells" in options else re.findall(r"(\d+): (?:'[^']*' at )?([A-Z]+\d+:[A-Z\d:,]*\d)", str(error))
    others = {name: value for name, value in options.items() if name != "table"}
    named = {cells: outcome(text, table=int(position), **others) for position, cells in listed}
    return [
        cells
        for cells, triangle in named.items()
        if isinstance(triangle, gb.Triangle)
        and all(outcome(text, cells=cells, **others | more) != triangle for more in ({}, {"header": True}))
    ]


def main(seconds: float = 600, seed: float = 0) -> None:
    folder = ROOT / "tests/triangles/reading"
    paths = sorted([*folder.glob("layouts/*"), *3 * [*folder.glob("returns/*")], *ROOT.glob("data/*.csv")])
    texts, rng, seen = [path.read_text(encoding="utf-8") for path in paths], random.Random(seed), Counter[str]()
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        text = damaged(rng.choice(texts), rng)
        options = {name: rng.choice(OPTIONS[name]) for name in rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 2]))}
        options["cumulative"] = rng.random() < 0.8
        try:
            result = outcome(text, **options)
            seen["InputError" if isinstance(result, Exception) else "triangles"] += 1
            if isinstance(result, Exception) and (wrong := wrong_ranges(text, result, options)):
                seen["ranges that read otherwise"] += 1
                print(f"The range {wrong[0]} reads otherwise:\n{text!r}, {options}\n", flush=True)
        except Exception as error:
            own = [frame for frame in traceback.extract_tb(error.__traceback__) if "glmboot" in frame.filename][-1]
            if not seen[place := f"{type(error).__name__} at {Path(own.filename).name}:{own.lineno}"]:
                print(f"{place}: {error}\n{text!r}, {options}\n", flush=True)
            seen[place] += 1
    print(dict(seen))


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", gb.GlmbootWarning)
    main(*map(float, sys.argv[1:]))
