"""Pooled inference at real noise, with a known truth: ``python benchmarks/panel_study.py``.

Each panel is simulated at the means and phi of clean Schedule P triangles: all of them, or a fresh random 30. It prints
the tables of docs/evidence/simulations.md. A run can be stopped and resumed, since ``--keep`` holds its results.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from study_triangles import CompoundPoisson, schedule_p_fits, upper_triangle

import glmboot as gb
from glmboot._core.threads import on_one_core, one_blas_thread
from glmboot.models.means.specification import Specification
from glmboot.models.rho.estimation import estimate_from
from glmboot.models.rho.groups import RhoEstimates, difference_test, residual_spaces

DESIGNS = {"30 gamma": (30, "gamma", 200), "30 compound": (30, CompoundPoisson(), 200), "347 gamma": (347, "gamma", 40)}
# A truth's structure, its mean rho, the half-width of rho's uniform spread among companies, and what is estimated.
TRUTHS = {
    "independent": (gb.AR1, 0.0, 0.0, ("ar1", "calendar", "calendar_decay", "exchangeable", "unstructured")),
    "AR(1) 0.3": (gb.AR1, 0.3, 0.0, ("ar1",)),
    "calendar 0.3": (gb.Calendar, 0.3, 0.0, ("calendar",)),
    "AR(1) 0.2, unlike": (gb.AR1, 0.2, 0.45, ("ar1",)),
    "calendar 0.2, unlike": (gb.Calendar, 0.2, 0.2, ("calendar",)),
}
# These are slow, and are estimated on every so many panels.
EVERY = {"exchangeable": 2, "unstructured": 5}


def simulated(size: int, noise: str | gb.Noise, truth: str, rng: np.random.Generator) -> dict[tuple, gb.Triangle]:
    fits, (structure, mean, width, _) = schedule_p_fits(), TRUTHS[truth]
    keys = [list(fits)[at] for at in np.sort(rng.choice(len(fits), size, replace=False))]
    rhos = {company: mean + width * rng.uniform(-1, 1) for _, company in keys}
    squares = (
        gb.simulate_triangles(fits[key], None, structure(rhos[key[1]]), 1, rng, distribution=noise) for key in keys
    )
    return {key: upper_triangle(square) for key, (square,) in zip(keys, squares, strict=True)}


def p_between_sizes(pooled: gb.RhoEstimate, keys: list[tuple], rng: np.random.Generator) -> float:
    """The p-value of ``anova`` by third of size. It reads only which triangles a group holds, so none is estimated."""
    order = np.argsort([schedule_p_fits()[key].total_reserve for key in keys])
    thirds = (tuple(pooled.evidence[at] for at in third) for third in np.array_split(order, 3))
    by_size = RhoEstimates({at: replace(pooled, evidence=each, solved=None) for at, each in enumerate(thirds)})
    return difference_test(pooled, by_size, rng)[2]


def records(design: str, truth: str, number: int) -> Iterator[dict]:
    """What ``estimate_rho`` gives for one panel, whose triangles are fitted once for all the structures."""
    (size, noise, _), (_, rho, _, structures) = DESIGNS[design], TRUTHS[truth]
    rng = np.random.default_rng([number, *f"{design} {truth}".encode()])
    spaces, _ = residual_spaces(simulated(size, noise, truth, rng), Specification())
    for name in structures:
        if number % EVERY.get(name, 1):
            continue
        estimate = estimate_from(spaces, gb.correlation.lookup.by_name(name), rng=number)
        record = {"bias": estimate.rho - rho, "plain bias": estimate.reml - rho, "identified": estimate.identified}
        record["rejects"] = estimate.p_value <= 0.1
        if name in ("ar1", "calendar"):
            (low, high), plain = estimate.interval, estimate.uncorrected.interval
            record |= {"covers": low <= rho <= high, "plain covers": plain[0] <= rho <= plain[1], "width": high - low}
            record |= {"spread": estimate.spread["rho"], "groups": p_between_sizes(estimate, list(spaces), rng) <= 0.1}
        yield {"truth": truth, "structure": name, "design": design, "number": number} | record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the panels to run; 0 prints what was kept")
    parser.add_argument("--keep", type=Path, help="a file of results, one a line")
    arguments = parser.parse_args()
    kept = arguments.keep.read_text().splitlines() if arguments.keep and arguments.keep.exists() else []
    rows = list(map(json.loads, kept))
    done = {(row["design"], row["truth"], row["number"]) for row in rows}
    cases = [
        (name, truth, at)
        for name, (*_, n) in DESIGNS.items()
        for truth in TRUTHS
        for at in range(int(n * arguments.share))
    ]
    cases = [case for case in cases if case[1] != "calendar 0.2, unlike" or case[0] == "30 gamma"]
    for case in sorted(set(cases) - done, key=lambda case: (case[2] / DESIGNS[case[0]][2], case)):
        found = on_one_core(list, records(*case))
        rows += found
        if arguments.keep:
            with arguments.keep.open("a") as file:
                file.writelines(json.dumps(row, default=float) + "\n" for row in found)
    groups = pd.DataFrame(rows).drop(columns="number").set_index(["truth", "structure", "design"]).astype(float)
    groups = groups.assign(**{"trusted and rejects": groups["rejects"] * groups["identified"]}).groupby(level=[0, 1, 2])
    print(groups.mean().assign(sd=groups["bias"].std(), panels=groups.size()).round(3).to_string())


if __name__ == "__main__":
    with gb.errors.quietly(), one_blas_thread():
        main()
