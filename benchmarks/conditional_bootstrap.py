"""The figures of docs/evidence/simulations.md on drawing the future given the past.

    python benchmarks/conditional_bootstrap.py [PART ...] [--triangles 2000]

The parts are errors, skew, coverage and speed; by default all of them.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from study_triangles import simulated, upper_triangle

import glmboot as gb
from glmboot.models.glm.covariances import Covariances
from glmboot.models.means.independent import solve_later
from glmboot.validation import scores

SLOW = gb.Calendar(0.41, decay=0.9)
STRUCTURES = [gb.AR1(0.3), gb.AR1(0.6), gb.Exchangeable(0.6), gb.Calendar(0.5), SLOW, SLOW + gb.AR1(0.3)]


def show(title: str, rows: dict[Any, dict[str, float]] | pd.DataFrame) -> None:
    table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows).T
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def one_year_error(fit: gb.Fit) -> float:
    """Today's mean squared error, less the one that remains once the next diagonal is known."""
    triangle, solution = fit.triangle, fit.solution
    known = np.where(triangle.calendar_periods <= triangle.valuation_period + 1, solution.means.square, np.nan)
    later = solve_later(solution.means, triangle.with_values(known, cumulative=False))
    left = Covariances(later, fit.structure, solution.column_phi, fit.working_strength).conditional
    return float(np.sqrt(fit.conditional().total_prediction_error ** 2 - np.sum(left)))


def errors(args: argparse.Namespace) -> None:
    real = {name: gb.datasets.load(name) for name in ("taylor_ashe", "abc", "raa")}
    glm = gb.fit_glm(real["taylor_ashe"])
    rows = {}
    for structure in STRUCTURES:
        quiet = upper_triangle(gb.simulate_triangles(glm, glm.phi / 25, structure, rng=1)[0])
        for name, triangle in {"low noise": quiet, **real}.items():
            fit = gb.fit_gee(triangle, structure)
            forecast, error = fit.conditional(), one_year_error(fit)
            residual, gamma = (gb.bootstrap(fit, 30_000, rng=1, method=each) for each in ("residual", "parametric"))
            apart = gb.bootstrap(fit, 30_000, rng=1, conditional=False)
            rows[name, repr(structure)] = {
                "mean": residual.mean / forecast.total_reserve,
                "sd": residual.sd / forecast.total_prediction_error,
                "sd, parametric": gamma.sd / forecast.total_prediction_error,
                "one year": residual.one_year().sd / error,
                "one year, parametric": gamma.one_year().sd / error,
                "sd, apart": apart.sd / forecast.total_prediction_error,
                "one year, apart": apart.one_year().sd / error,
            }
    show("The bootstrap over the formula", pd.DataFrame(rows).T.sort_index(level=0, sort_remaining=False))


def skew(args: argparse.Namespace) -> None:
    rows = {}
    for name in ("abc", "taylor_ashe", "raa"):
        glm = gb.fit_glm(gb.datasets.load(name))
        squares = np.array([x.incremental_values for x in gb.simulate_triangles(glm, None, gb.AR1(0.6), 5000, rng=1)])
        standard = (squares - squares.mean(axis=0)) / squares.std(axis=0)
        rows[name] = {"correlation of neighbours": (standard[:, :, 1:] * standard[:, :, :-1]).mean()}
    show("Gamma cells under a copula of AR1(0.6)", rows)


def coverage(args: argparse.Namespace) -> None:
    """Estimating the correlation is slow, so it is done for one triangle in four, and drawing it for one in eight."""
    glm = gb.fit_glm(gb.datasets.load("taylor_ashe"))
    families = {gb.AR1(0.6): "ar1", gb.Exchangeable(0.5): "exchangeable", gb.Calendar(0.4, 0.9): "calendar_decay"}
    for truth, family in families.items():
        rng, found = np.random.default_rng(1), defaultdict(list)
        run = partial(gb.bootstrap, n_sims=400, rng=rng)
        for number, square in enumerate(gb.simulate_triangles(glm, None, truth, args.triangles, rng=1)):
            triangle = upper_triangle(square)
            draws = {"true": run(gb.fit_gee(triangle, truth))}
            if number % 4 == 0:
                draws["estimated"] = run(fit := gb.fit_gee(triangle, family))
            if number % 8 == 0:
                draws["estimated and drawn"] = run(fit, uncertainty="both")
            outcome = square.latest.sum() - triangle.latest.sum()
            for name, each in draws.items():
                found[name].append(scores.randomised_percentile(each.total, outcome, rng.uniform()))
        show(repr(truth), {name: {"n": len(x), **scores.calibration(np.array(x))} for name, x in found.items()})


def speed(args: argparse.Namespace) -> None:
    rows = {}
    for size, n_sims in ((10, 50_000), (40, 4000), (120, 500)):
        for structure in (gb.AR1(0.6), SLOW, SLOW + gb.AR1(0.3)):
            fit, seconds = gb.fit_gee(simulated(size), structure), {True: [], False: []}
            for conditional in (True, False) * 3:
                start = time.process_time()
                gb.bootstrap(fit, n_sims, rng=1, conditional=conditional, workers=1)
                seconds[conditional].append(time.process_time() - start)
            tracemalloc.start()
            gb.bootstrap(fit, 16, rng=1)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows[size, repr(structure)] = {
                "time over the unconditional": min(seconds[True]) / min(seconds[False]),
                "peak MB": peak / 1e6,
                "MB of one observed-by-observed matrix": 8 * fit.triangle.observed.sum() ** 2 / 1e6,
            }
    show("Speed and memory", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, skew, coverage, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--triangles", type=int, default=2000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gb.GlmbootWarning)
    for chosen in arguments.parts:
        parts[chosen](arguments)
