"""The fits beside statsmodels: python benchmarks/statsmodels_study.py [share] [speed] [release] [estimates].

"share" counts the clean Schedule P triangles that statsmodels solves, and measures how far the two solvers' reserves
differ. "speed" times a 10x10 fit against a plain statsmodels call. "release" times glmboot's own solver against
the last release, which it takes from git. "estimates" sets the estimates of rho side by side.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from solver_speed import seconds

import glmboot as gb

STRUCTURES = ("exchangeable", "ar1", "ar1_across_origins", "unstructured", "toeplitz2", "calendar", "calendar_decay")
RELEASE = "67c4a26"
TIMING = """
import inspect, time, timeit, glmboot as gb
triangle = gb.datasets.load("taylor_ashe")
own = {"solver": "glmboot"} if "solver" in inspect.signature(gb.fit_glm).parameters else {}
for fit, *given in ((gb.fit_glm,), (gb.fit_gee, gb.AR1(0.3)), (gb.fit_gee, "ar1"), (gb.fit_gee, "calendar")):
    print(min(timeit.repeat(lambda: fit(triangle, *given, **own), timer=time.process_time, number=5, repeat=12)) / 5)
"""


def share() -> pd.DataFrame:
    triangles = [square.at(1997) for square in gb.screen_squares(gb.datasets.schedule_p()).values()]
    rows = {}
    for structure in (None, *STRUCTURES):
        gaps, reasons = [], Counter[str]()
        for triangle in triangles:
            fit = gb.fit_gee(triangle, structure) if structure else gb.fit_glm(triangle)
            reasons[fit.solver_reason] += 1
            if fit.solver == "statsmodels":
                own = gb.fit_gee(triangle, fit.structure, solver="glmboot")
                gaps.append(abs(fit.total_reserve / own.total_reserve - 1))
        solved = {"triangles": len(triangles), "share": f"{len(gaps) / len(triangles):.1%}"}
        rows[structure or "GLM"] = solved | {"largest gap in the reserve": f"{max(gaps):.0e}"} | reasons
    return pd.DataFrame(rows).fillna(0)


def speed() -> pd.DataFrame:
    triangle = gb.datasets.load("taylor_ashe")
    row, column = np.nonzero(triangle.observed)
    amounts = triangle.incremental_values[row, column]
    design = np.column_stack([np.ones(len(row)), np.eye(10)[row, 1:], np.eye(10)[column, 1:]])

    def plain() -> object:
        rule = sm.cov_struct.Autoregressive(grid=True)
        return sm.GEE(amounts, design, row, family=sm.families.Poisson(), cov_struct=rule).fit()

    runs = {"plain statsmodels GEE, on arrays": plain}
    for solver in (None, "glmboot"):
        runs[f"GLM, solver={solver}"] = partial(gb.fit_glm, triangle, solver=solver)
        for name in ("ar1", "calendar", "exchangeable"):
            runs[f"{name}, solver={solver}"] = partial(gb.fit_gee, triangle, name, solver=solver)
    times = seconds(runs, 31)
    return pd.DataFrame({"ms": 1000 * times, "times the plain call": times / times.iloc[0]}).round(2)


def release() -> pd.DataFrame:
    def milliseconds(folder: Path | str) -> np.ndarray:
        printed = subprocess.run([sys.executable, "-c", TIMING], cwd=folder, capture_output=True, check=True).stdout
        return 1000 * np.array(printed.split(), dtype=float)

    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(["git", "archive", RELEASE, "glmboot"], cwd=root, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        times = np.min([[milliseconds(old), milliseconds(root)] for _ in range(3)], axis=0)
    table = pd.DataFrame(times.T, ["GLM", "AR1(0.3)", "ar1", "calendar"], [f"ms at {RELEASE}", "ms now"])
    return table.assign(ratio=times[1] / times[0]).round(2)


def estimates() -> pd.DataFrame:
    rows = {}
    for name, power in (("taylor_ashe", 1), ("abc", 1), ("taylor_ashe", 2)):
        fit = partial(gb.fit_gee, gb.datasets.load(name), power=power)
        fits = {method: fit("ar1", method=method) for method in ("reml", "moment", "pairwise")}
        fits["statsmodels"] = fit(sm.cov_struct.Autoregressive(grid=True))
        rows[f"{name}, power {power}"] = {key: f"{x.rho:.7f}  {x.total_reserve:,.0f}" for key, x in fits.items()}
    return pd.DataFrame(rows)


if __name__ == "__main__":
    with gb.errors.quietly():
        parts = {"share": share, "speed": speed, "release": release, "estimates": estimates}
        for part in sys.argv[1:] or parts:
            print(parts[part]().to_string())
