"""Choose the spread of the calibrated ranges on six valuation dates, and cross-validate the choice.

    python benchmarks/cycle_settings.py [MODEL ...]

Of the settings in a grid whose 90% range holds at least 90% of the clean books' outcomes, the one with the lowest
typical score is chosen. With a benchmark and incurred amounts, each large line must hold 86% too. The choice is
repeated without each of five folds of companies, and without each date. ``inexperience`` leaves the clean books alone,
and is the value at which the other books hold nearest to 87%.
"""

from __future__ import annotations

import itertools
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from cycle_panel import (
    DRAWS,
    LARGE_LINES,
    Book,
    books,
    by_group,
    cached,
    figures,
    inside,
    labels,
    log_ratios,
    scored,
    show,
)

import glmboot as gb
from glmboot.simulation.calibrated import calibrations
from glmboot.simulation.calibrated.benchmark_draws import ForecastErrors, compound_poisson
from glmboot.simulation.calibrated.calibrations import Run
from glmboot.simulation.calibrated.overlay import overlaid
from glmboot.simulation.calibrated.ranges import CheckedBook

SHIPPED: dict[str, Any] = {
    "incurred": calibrations.WITH_INCURRED["2002"],
    "benchmark, paid": calibrations.BENCHMARK_PAID_ALONE,
    "benchmark, incurred": calibrations.BENCHMARK_WITH_INCURRED,
}
GRIDS: dict[str, dict[str, Sequence[float]]] = {
    "incurred": {"stretch": (1.1, 1.2, 1.3), "systemic_sd": (0.1, 0.14), "disagreement": (0.3, 0.6)},
    "benchmark, paid": {"noise": (2, 3, 4), "systemic_sd": (0.08, 0.1, 0.12)},
    "benchmark, incurred": {"noise": (1, 1.5, 2), "systemic_sd": (0.05, 0.065, 0.08), "disagreement": (0.3, 0.6)},
}
THIN_GRID = {"inexperience": (3, 6, 9, 12)}


def totals(model: str, book: Book, grid: Sequence[Any], number: int) -> Iterator[np.ndarray]:
    """The draws of the total under each setting. All the settings share the forecast and the random numbers."""
    checked = CheckedBook(book.paid, book.incurred if "incurred" in model else None, ())
    run = Run(DRAWS, np.random.SeedSequence((number, 1)), 1)
    if "benchmark" in model:
        forecast = checked.borrowed(gb.Benchmark.schedule_p(book.line, book.date))
        for spread in grid:
            rng = np.random.default_rng(run.seed)
            spread = spread if forecast.incurred_weight or model == "benchmark, paid" else SHIPPED["benchmark, paid"]
            factors, phi = ForecastErrors.of(forecast, spread).draw(rng, DRAWS)
            # Compound Poisson cells of one phi add up to one such cell.
            yield compound_poisson(rng, forecast.payments.sum(axis=1) @ factors, phi)
    elif found := checked.weighted(checked.fit(has_tail=False), grid[0], run, None):
        for settings in grid:
            yield overlaid(found[0].record, settings.systemic(found[1]), None, settings.stretch)[0].total
    else:
        yield from itertools.repeat(gb.calibrated_bootstrap(book.paid, DRAWS, rng=run.seed).total, len(grid))


def search(model: str, grid: Sequence[Any], clean: bool) -> np.ndarray:
    """(books, settings, 2) of percentiles and quantile scores, with NaN where a book is left out or refused."""
    found = np.full((len(books()), len(grid), 2), np.nan)
    for number, book in enumerate(books()):
        if book.clean == clean:
            try:
                outcome = book.outcomes.sum()
                found[number] = [scored(each, outcome, number) for each in totals(model, book, grid, number)]
            except gb.GlmbootError:
                continue
    return found


def choose(model: str, table: pd.DataFrame, found: np.ndarray) -> int:
    held = inside(found[..., 0])
    if not table["clean"].any():
        return int(np.argmin(np.abs(held.mean(axis=0) - 0.87)))
    shortfall = np.maximum(0.9 - held.mean(axis=0), 0)
    if model == "benchmark, incurred":
        worst = np.min([held[table["line"] == line].mean(axis=0) for line in LARGE_LINES], axis=0)
        shortfall += np.maximum(0.86 - worst, 0)
    typical = log_ratios(found[..., 1], table["baseline"].to_numpy()[:, None]).mean(axis=0)
    return int(np.lexsort((typical, shortfall))[0])


def cross_validate(model: str, values: dict[str, Sequence[float]], clean: bool) -> None:
    points = [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]
    grid = [replace(SHIPPED[model], **point) for point in points]
    found = cached(f"{model} - grid {'clean' if clean else 'thin'}", partial(search, model, grid, clean))
    kept = np.isfinite(found[:, 0, 0])
    table, found = labels()[kept], found[kept]

    def rows(chosen: Any) -> pd.DataFrame:
        percentile, loss = found[np.arange(len(found)), chosen].T
        return table.assign(percentile=percentile, loss=loss)

    show(f"{model}: the grid", pd.DataFrame([point | figures(rows(at)) for at, point in enumerate(points)]))
    best = choose(model, table, found)
    print(f"Chosen on all: {points[best]}, which {'is' if grid[best] == SHIPPED[model] else 'is NOT'} what ships")
    companies = np.unique(table["company"], return_inverse=True)[1]
    folds = {"by company": np.random.default_rng(0).permutation(companies.max() + 1)[companies] % 5}
    folds["by date"], tables = table["date"].to_numpy(), {"in sample": rows(best)}
    for name, fold in folds.items():
        chosen = {each: choose(model, table[fold != each], found[fold != each]) for each in np.unique(fold)}
        print(f"{name}: {Counter(chosen.values())[best]} of {len(chosen)} folds make the same choice")
        tables[name] = rows([chosen[each] for each in fold])
    show(f"{model}: cross-validated", pd.DataFrame({name: figures(each) for name, each in tables.items()}).T)
    if clean:
        show("Inside the 90% range, by group", pd.DataFrame({name: by_group(each) for name, each in tables.items()}))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gb.GlmbootWarning)
    for name in sys.argv[1:] or GRIDS:
        cross_validate(name, GRIDS[name], clean=True)
        if "benchmark" in name:
            cross_validate(name, THIN_GRID, clean=False)
