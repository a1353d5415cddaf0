"""Rebuild the shipped priors: ``python data/build_priors.py``.

They are pooled over the clean Schedule P paid triangles as known at the end of 1997, so no outcome of any
back-test from that date on enters them.
"""

from __future__ import annotations

import json
from pathlib import Path

import glmboot as gb

TARGET = Path(gb.__file__).parent / "datasets" / "files" / "schedule_p_priors.json"
STRUCTURES = (
    "ar1",
    "ar1_across_origins",
    "exchangeable",
    "unstructured",
    "calendar",
    "calendar_decay",
    "calendar+ar1",
    "calendar_decay+ar1",
    "calendar_decay+ar1+ar1_across_origins",
)


Panel = dict[tuple[str, int], gb.Triangle]


def panel(line: str) -> Panel:
    """Keyed by line and company, so that the error allows for a company's several lines."""
    squares = gb.datasets.schedule_p(None if line == "schedule_p" else line)
    return {key: square.at(1997) for key, square in gb.screen_squares(squares).items()}


def entry(triangles: Panel, structure: str) -> list[list[float]] | dict[str, dict[str, float]]:
    estimate = gb.estimate_rho(triangles, structure)
    if structure == "unstructured":
        return estimate.matrix.to_numpy().round(4).tolist()
    rows = {
        name: {"mean": mean, "error": estimate.likelihood.error(name), "spread": estimate.spread[name]}
        for name, mean in estimate.estimated.items()
    }
    return {name: {key: round(value, 4) for key, value in row.items()} for name, row in rows.items()}


def main() -> None:
    lines = []
    for line in ("schedule_p", *gb.datasets.LINES):
        triangles = panel(line)
        rows = [f"  {json.dumps(name)}: {json.dumps(entry(triangles, name))}" for name in STRUCTURES]
        lines.append(f"{json.dumps(line)}: {{\n" + ",\n".join(rows) + "\n}")
        print(lines[-1], flush=True)
    TARGET.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    with gb.errors.quietly():
        main()
