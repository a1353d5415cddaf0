"""Time a back-test over six dates on one core, on threads and on processes.

python benchmarks/backtest_speed.py [LINE ...]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import glmboot as gb


def seconds(lines: list[str], **options: object) -> float:
    paid, incurred = (gb.datasets.schedule_p(lines, measure, last_origin=2002) for measure in ("paid", "incurred"))
    model, start = partial(gb.calibrated_bootstrap, n_sims=2000), time.perf_counter()
    with gb.errors.quietly():
        result = gb.backtest(
            paid, model, incurred=incurred, valuation=range(1997, 2003), window=10, rng=1, progress=False, **options
        )
    print(f"{len(result.percentiles):,} triangles", end=" ")
    return time.perf_counter() - start


if __name__ == "__main__":
    lines = sys.argv[1:] or list(gb.datasets.LINES)
    print(f"on one core: {seconds(lines, workers=1):.1f} s")
    print(f"on two threads: {seconds(lines, workers=2):.1f} s")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        print(f"on two processes: {seconds(lines, executor=pool):.1f} s")
