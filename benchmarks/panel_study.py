"""Pooled inference at real noise, with a known truth: ``python benchmarks/panel_study.py``.

Each panel is simulated at the means and phi of clean Schedule P triangles: all of them, or a fresh random 30. It prints
the tables of docs/evidence/simulations.md. A run can be stopped and resumed, since ``--keep`` holds its results.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from study_triangles import CompoundPoisson, schedule_p_fits, upper_triangle

import glmboot as gb
from glmboot._core.threads import on_one_core, one_blas_thread
from glmboot.correlation.lookup import by_name
from glmboot.models.means.specification import Specification
from glmboot.models.rho.correction import Corrector, companies_of
from glmboot.models.rho.groups import RhoEstimates, difference_test, residual_spaces
from glmboot.models.rho.reml import estimate_from

DESIGNS = {"30 gamma": (30, "gamma", 200), "30 compound": (30, CompoundPoisson(), 200), "347 gamma": (347, "gamma", 40)}
# A truth's structure, its mean rho, the half-width of rho's uniform spread among companies, and what is estimated.
TRUTHS = {
    "independent": (gb.AR1, 0.0, 0.0, "ar1"),
    "AR(1) 0.3": (gb.AR1, 0.3, 0.0, "ar1"),
    "calendar 0.3": (gb.Calendar, 0.3, 0.0, "calendar"),
    "AR(1) 0.2, unlike": (gb.AR1, 0.2, 0.45, "ar1"),
    "calendar 0.2, unlike": (gb.Calendar, 0.2, 0.2, "calendar"),
    "slow calendar 0.4": (partial(gb.Calendar, decay=0.9), 0.4, 0.0, "calendar_decay"),
}
ON_SMALL_GAMMA_PANELS_ONLY = {"calendar 0.2, unlike": 100, "slow calendar 0.4": 60}
ALSO_TESTED_FOR_INDEPENDENCE = ("calendar", "calendar_decay", "exchangeable", "unstructured")
SPREAD_EVERY = 4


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
    (size, noise, _), (_, rho, _, name) = DESIGNS[design], TRUTHS[truth]
    rng, case = (
        np.random.default_rng([number, *f"{design} {truth}".encode()]),
        {"truth": truth, "design": design, "number": number},
    )
    spaces, _ = residual_spaces(simulated(size, noise, truth, rng), Specification())
    estimate = estimate_from(spaces, by_name(name), rng=number)
    (low, high), plain = estimate.interval, estimate.uncorrected.interval
    record = {"bias": estimate.rho - rho, "plain bias": estimate.reml - rho, "identified": estimate.identified}
    record |= {"covers": low <= rho <= high, "plain covers": plain[0] <= rho <= plain[1], "width": high - low}
    record |= {"rejects": estimate.p_value <= 0.1, "groups": p_between_sizes(estimate, list(spaces), rng) <= 0.1}
    if name == "calendar_decay":
        record["decay covered"] = estimate.interval_of("decay")[0] <= 0.9 <= estimate.interval_of("decay")[1]
    elif number % SPREAD_EVERY == 0:
        record["spread"] = estimate.spread["rho"]
    yield case | {"structure": name} | record
    if truth == "independent":
        # The test comes before the estimate, and does not depend on it. So the time to estimate is saved.
        corrector = Corrector(list(spaces.values()), estimate.evidence, companies_of(spaces), number, [])
        for other in ALSO_TESTED_FOR_INDEPENDENCE:
            p_value, doubt = corrector.test(by_name(other))
            yield case | {"structure": other, "rejects": p_value <= 0.1, "identified": doubt == 1}


def cases(share: float) -> list[tuple[str, str, int]]:
    """In an order that keeps every row of the table equally far along."""
    found = {}
    for design, (*_, most) in DESIGNS.items():
        for truth in TRUTHS:
            n = most
            if truth in ON_SMALL_GAMMA_PANELS_ONLY:
                n = ON_SMALL_GAMMA_PANELS_ONLY[truth] if design == "30 gamma" else 0
            found |= {(design, truth, at): at / n for at in range(int(n * share))}
    return sorted(found, key=found.__getitem__)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the panels to run; 0 prints what was kept")
    parser.add_argument("--keep", type=Path, help="a file of results, one a line")
    parser.add_argument("--parts", type=int, default=1, help="processes that share the --keep file")
    parser.add_argument("--part", type=int, default=0, help="which of them this is, from 0")
    arguments = parser.parse_args()
    kept = arguments.keep.read_text().splitlines() if arguments.keep and arguments.keep.exists() else []
    rows = list(map(json.loads, kept))
    done = {(row["design"], row["truth"], row["number"]) for row in rows}
    for case in cases(arguments.share)[arguments.part :: arguments.parts]:
        if case in done:
            continue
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
