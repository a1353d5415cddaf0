"""Time the bootstrap beside its peers: ``python benchmarks/speed.py``, with the ``benchmark`` group installed.

Each contender runs in a process of its own, from a cumulative frame to draws by origin, so the fit is included. The
contenders take turns, so that a busy spell slows them alike. The time is the median of all calls but each process's
small first one, and the memory is the whole process's peak. chainladder takes half a minute, and runs once, last.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from study_triangles import simulated

import glmboot as gb


def glmboot(frame: pd.DataFrame, n: int, solver: Any = None, **options: Any) -> np.ndarray:
    return gb.bootstrap(gb.fit_glm(gb.Triangle(frame, cumulative=True), solver=solver), n, rng=1, **options).total


def random_numbers(frame: pd.DataFrame, n: int) -> None:
    """The floor, on one thread: a residual's index for each past cell, and a gamma for each unfinished origin."""
    rng, cells = np.random.Generator(np.random.SFC64(1)), int(frame.count().sum())
    shapes = np.full((len(frame) - 1, 1000), 20.0)
    for _ in range(n // 1000):
        rng.integers(cells, size=(cells, 1000), dtype=np.uint16)
        rng.standard_gamma(shapes)


def reservingmodels(frame: pd.DataFrame, n: int) -> Any:
    import reservingmodels

    return reservingmodels.BootstrapODP.fit(frame).reserve_distribution(size=n, rng=1)


def ibnr(frame: pd.DataFrame, n: int) -> Any:
    import pyarrow
    from ibnr import methods

    cells = frame.stack().dropna()
    origins, lags = (cells.index.get_level_values(level).to_numpy() for level in (0, 1))
    table = pyarrow.table({"origin_period": origins, "dev_lag": 12 * lags, "value": cells.to_numpy()})
    return methods.odp_bootstrap(table, n_draws=n, seed=1)


def chainladder(frame: pd.DataFrame, n: int) -> Any:
    import chainladder

    sampler = chainladder.BootstrapODPSample(n_sims=n, random_state=1)
    return (
        chainladder.Chainladder().fit(sampler.fit_transform(gb.Triangle(frame, cumulative=True).to_chainladder())).ibnr_
    )


PEERS = {"reservingmodels": reservingmodels, "ibnr": ibnr, "chainladder": chainladder}
OURS = {
    "glmboot": glmboot,
    "glmboot, one thread": partial(glmboot, workers=1),
    "glmboot, solver='glmboot'": partial(glmboot, solver="glmboot"),
    "its random numbers alone": random_numbers,
    "glmboot, calendar 0.5, residual": partial(glmboot, correlation=gb.Calendar(0.5)),
    "glmboot, calendar 0.5, gamma": partial(glmboot, correlation=gb.Calendar(0.5), method="parametric"),
}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(run: Callable[..., Any], frame: pd.DataFrame, n: int, repeats: int) -> list[tuple[float, float]]:
    warnings.simplefilter("ignore")
    run(frame, 10)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run(frame, n)
        times.append(time.perf_counter() - start)
    return [(seconds, peak_megabytes()) for seconds in times]


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--rounds", type=int, default=4, help="of three calls each")
    arguments = parser.parse_args()
    print(", ".join(f"{name} {version(name)}" for name in (*arguments.peers, "numpy")))
    cases = {"Taylor-Ashe": (gb.datasets.load("taylor_ashe"), 100_000), "40x40": (simulated(40), 10_000)}
    quick = [name for name in (*arguments.peers, *OURS) if name != "chainladder"]
    turns = [(case, name, 3) for _ in range(arguments.rounds) for case in cases for name in quick]
    turns += [(case, "chainladder", 1) for case in cases if "chainladder" in arguments.peers]
    rows = []
    for case, name, repeats in turns:
        triangle, n = cases[case]
        measured = in_fresh_process(measure, (PEERS | OURS)[name], triangle.to_frame(cumulative=True), n, repeats)
        rows += [(case, name, *each) for each in measured]
    for case, calls in pd.DataFrame(rows, columns=["case", "name", "seconds", "peak MB"]).groupby("case", sort=False):
        table = calls.groupby("name", sort=False)[["seconds", "peak MB"]].median()
        table["times the fastest peer"] = table.loc[arguments.peers, "seconds"].min() / table["seconds"]
        print(f"\n{case}, {cases[case][1]:,} draws\n{table.round(3)}")


if __name__ == "__main__":
    main()
