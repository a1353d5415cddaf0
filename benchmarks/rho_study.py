"""How well one triangle estimates rho, with a known truth: ``python benchmarks/rho_study.py``.

Cells are gamma, joined by a Gaussian copula. They have a quarter of Taylor-Ashe's phi, or the means and phi of each
clean Schedule P triangle in turn. It prints the table of docs/evidence/simulations.md.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from study_triangles import schedule_p_fits, short_tailed_means, taylor_ashe_means, upper_triangle

import glmboot as gb
from glmboot._core.quiet import quietly

PATTERNS = {"Taylor-Ashe": taylor_ashe_means, "short": short_tailed_means}
TRUTHS = [gb.Independence(), gb.AR1(-0.3), gb.AR1(0.3), gb.AR1(0.6), gb.Calendar(0.25), gb.Calendar(0.5)]
ESTIMATED = ["ar1", "calendar"]
CRITERIA = ["aic", "qic", "cic"]
REAL = "Schedule P"
TIE = 1e-8


def triangles(pattern: str, size: int, truth: gb.Structure, n: int) -> list[gb.Triangle]:
    seed = np.random.SeedSequence(list(f"{pattern} {size} {truth!r}".encode()))
    if pattern == REAL:
        fits, rng = schedule_p_fits().values(), np.random.default_rng(seed)
        return [upper_triangle(x) for fit in fits for x in gb.simulate_triangles(fit, None, truth, 1, rng)]
    means, phi = PATTERNS[pattern](size)
    return list(map(upper_triangle, gb.simulate_triangles(means, phi / 4, truth, n, seed)))


def study(case: tuple[str, int, gb.Structure, int]) -> list[dict]:
    """A row for the true structure; under independence, one for each estimated structure."""
    pattern, size, truth, _ = case
    names, sample, records = ESTIMATED if truth.rho == 0 else [truth.name], triangles(*case), []
    with quietly():
        for number, triangle in enumerate(sample):
            try:
                fits = {name: gb.fit_gee(triangle, name, solver="glmboot") for name in ESTIMATED}
            except gb.errors.FitError:
                continue
            table = gb.compare({"independence": gb.fit_glm(triangle, solver="glmboot"), **fits})
            # A calendar rho of 0 ties with independence: take the first, and leave nothing to rounding error.
            tied = {criterion: table[criterion] < table[criterion].min() + TIE for criterion in CRITERIA}
            picked = {criterion: lowest.idxmax() == truth.name for criterion, lowest in tied.items()}
            for name in names:
                estimate = fits[name].rho_estimate
                record = {"structure": name, "rho": estimate.rho, "moment": estimate.moment, **picked}
                record["covers"] = estimate.interval[0] <= truth.rho <= estimate.interval[1]
                if truth.rho == 0:
                    record["rejects"] = gb.estimate_rho(triangle, name, rng=number).p_value <= 0.05
                records.append(record)
        return [
            {"structure": name, "true rho": truth.rho, "pattern": pattern, "size": size, "triangles": len(rows)}
            | {"bias": rows["rho"].mean() - truth.rho, "sd": rows["rho"].std()}
            | {"moment bias": rows["moment"].mean() - truth.rho}
            | rows.reindex(columns=["covers", "rejects", *CRITERIA]).astype(float).mean().to_dict()
            for name, rows in pd.DataFrame(records).groupby("structure")
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=1000, help="for each case")
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 20])
    parser.add_argument("--patterns", nargs="+", default=[*PATTERNS, REAL], choices=[*PATTERNS, REAL])
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    cases = product(arguments.patterns, arguments.sizes, TRUTHS, [arguments.triangles])
    with ProcessPoolExecutor(arguments.processes) as pool:
        results = pool.map(study, [case for case in cases if case[0] != REAL or case[1] == 10])
        table = pd.DataFrame([row for rows in results for row in rows])
    print(table.sort_values(["structure", "true rho"], kind="stable").round(3).to_string(index=False))


if __name__ == "__main__":
    main()
