"""Time the bootstrap beside its peers: ``python benchmarks/speed.py``, with the ``benchmark`` group installed.

Each contender runs in a process of its own, from a cumulative frame to draws by origin, so the fit is included. The
time is the median after one small warm-up call, and the memory is the growth of the process's peak.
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


def glmboot(frame: pd.DataFrame, n: int, **options: Any) -> np.ndarray:
    return gb.bootstrap(gb.fit_glm(gb.Triangle(frame, cumulative=True)), n, rng=1, **options).total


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
    "glmboot, calendar 0.5, residual": partial(glmboot, correlation=gb.Calendar(0.5)),
    "glmboot, calendar 0.5, gamma": partial(glmboot, correlation=gb.Calendar(0.5), method="parametric"),
}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(run: Callable[..., Any], frame: pd.DataFrame, n: int, repeats: int) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    run(frame, 10)
    before, times = peak_megabytes(), []
    while len(times) < repeats and sum(times) < 20:
        start = time.perf_counter()
        run(frame, n)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), peak_megabytes() - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    print(", ".join(f"{name} {version(name)}" for name in (*arguments.peers, "numpy")))
    contenders = {name: PEERS[name] for name in arguments.peers} | OURS
    for title, triangle, n in (
        ("Taylor-Ashe", gb.datasets.load("taylor_ashe"), 100_000),
        ("40x40", simulated(40), 10_000),
    ):
        frame = triangle.to_frame(cumulative=True)
        rows = {name: in_fresh_process(measure, run, frame, n, arguments.repeats) for name, run in contenders.items()}
        table = pd.DataFrame(rows, ["seconds", "peak MB"]).T
        table["times the fastest peer"] = table.loc[arguments.peers, "seconds"].min() / table["seconds"]
        print(f"\n{title}, {n:,} draws\n{table.round(3)}")


if __name__ == "__main__":
    main()
