"""Time and memory at size, each in a fresh process: ``python benchmarks/scaling.py``."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from speed import in_fresh_process, peak_megabytes
from study_triangles import simulated

import glmboot as gb
from glmboot.errors import quietly


def seconds(run: Callable[[], Any], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        with quietly():
            run()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def bootstrap_cost(size: int, n: int, rho: float) -> dict[str, float]:
    """Working memory is the peak of all that was allocated, less the arrays that the result keeps."""
    with quietly():
        fit = gb.fit_glm(simulated(size))

    def run() -> gb.ReserveDistribution:
        return gb.bootstrap(fit, n, correlation=gb.Calendar(rho), rng=1)

    tracemalloc.start()
    with quietly():
        draws = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    returned = draws.total.nbytes + draws.by_origin.size * 8 + draws.by_calendar.size * 8
    cells = int(fit.triangle.observed.sum())
    return {
        "size": size,
        "cells": cells,
        "draws": n,
        "rho": rho,
        "seconds": seconds(run, 5),
        "working MB": (peak - returned) / 1e6,
    }


def monthly_job(size: int) -> dict[str, float]:
    triangle, fits = simulated(size, monthly=True, rho=0.2), {}
    times = {"GLM": seconds(lambda: gb.fit_glm(triangle))}
    for name in ("ar1", "calendar"):
        times[f"GEE, {name}"] = seconds(lambda name=name: fits.update({name: gb.fit_gee(triangle, name)}))
    times["10,000 draws"] = seconds(lambda: gb.bootstrap(fits["calendar"], 10_000, rng=1))
    return times | {"all": sum(times.values()), "peak MB of the process": peak_megabytes()}


def small_jobs() -> dict[str, float]:
    triangle, squares = gb.datasets.load("taylor_ashe"), gb.datasets.schedule_p()

    def model(known: gb.Triangle, rng: Any) -> gb.ReserveDistribution:
        return gb.bootstrap(gb.fit_glm(known), 10_000, correlation=gb.Calendar(0.5), rng=rng)

    return {
        "compare_structures, first call with imports": seconds(lambda: gb.compare_structures(triangle)),
        "compare_structures": seconds(lambda: gb.compare_structures(triangle), 9),
        "back-test of 347 at 10,000 correlated draws": seconds(
            lambda: gb.backtest(squares, model, rng=1, progress=False)
        ),
    }


if __name__ == "__main__":
    sizes = [(10, 100_000), (10, 1_000_000), (12, 10_000), (38, 10_000), (120, 10_000)]
    costs = [in_fresh_process(bootstrap_cost, size, n, rho) for rho in (0.0, 0.5) for size, n in sizes]
    print(pd.DataFrame(costs).round(3).to_string(index=False))
    print(pd.DataFrame({f"{size}x{size}": in_fresh_process(monthly_job, size) for size in (120, 240)}).round(1))
    print(pd.Series(in_fresh_process(small_jobs)).round(2).to_string())
