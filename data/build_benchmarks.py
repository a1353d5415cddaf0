"""Build the benchmarks that `calibrated_bootstrap(benchmark="schedule_p")` and the names of the lines stand for.

Run from the repository's root:  python data/build_benchmarks.py

Each is learned from the upper triangles of the latest ten accident years at one date, so no later amount enters it.
"""

import dataclasses
import json
from pathlib import Path

import glmboot as gb
from glmboot.errors import quietly
from glmboot.validation.cases import cut

TARGET = Path(__file__).parents[1] / "glmboot" / "datasets" / "files" / "schedule_p_benchmarks.json"
DATES = range(1997, 2003)


def known_at(squares: dict, date: int) -> dict:
    return {case.key: case.known for case in cut(squares, True, date, None, 10)[0]}


def learned(name: str, paid: dict, incurred: dict) -> dict:
    books = {key: triangle for key, triangle in paid.items() if name in ("schedule_p", key[0])}
    title = f"US Schedule P, {'all lines' if name == 'schedule_p' else name.replace('_', ' ')}"
    with quietly():
        fields = dataclasses.asdict(gb.Benchmark.from_triangles(books, incurred=incurred, name=title))
    del fields["warnings"]
    return json.loads(json.dumps(fields), parse_float=lambda text: float(f"{float(text):.6g}"))


if __name__ == "__main__":
    measures = [gb.datasets.schedule_p(measure=measure, last_origin=DATES[-1]) for measure in ("paid", "incurred")]
    panels = {date: [known_at(squares, date) for squares in measures] for date in DATES}
    names = ("schedule_p", *gb.datasets.LINES)
    found = {name: {date: learned(name, *panel) for date, panel in panels.items()} for name in names}
    TARGET.write_text(json.dumps(found, indent=0) + "\n", encoding="utf-8")
