"""Choose the settings of calibrated_bootstrap on Schedule P, and cross-validate the choice by company.

    python benchmarks/calibrate_settings.py [--cache grid.csv] [--meyers percentiles.csv]

Every setting of a grid is back-tested on the clean paid panel. Of the tenth whose percentiles are nearest to uniform
(Anderson-Darling, which weighs the tails), the one with the lowest typical quantile score is chosen.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import glmboot as gb
from glmboot.simulation.calibrated.calibrations import PAID_ALONE, Calibration
from glmboot.validation import scores
from glmboot.validation.rho_calibration import CalendarModel, shared_fit

RHOS, SYSTEMIC_SDS = (0.1, 0.15, 0.2), (0.1, 0.15, 0.2)
DRIFTS, SETTLEMENT_SDS = (0.03, 0.05, 0.08), (0.02, 0.03, 0.04)
GRID = [Calibration(*values) for values in itertools.product(RHOS, SYSTEMIC_SDS, DRIFTS, SETTLEMENT_SDS)]
SEARCH_DRAWS, FINAL_DRAWS = 1000, 10_000
FOLDS, SPLITS = 5, 50


def draw(settings: Calibration, n_sims: int, triangle: gb.Triangle, rng: Any, **options: Any) -> gb.ReserveDistribution:
    return settings.bootstrap(shared_fit(triangle), n_sims, rng, **options)


def meyers_keys(path: Path) -> list[tuple[str, int]]:
    """The triangles of Meyers' monograph, from a CSV with the columns line and company_code."""
    listed = pd.read_csv(path).replace({"line": {"private_passenger_auto": "private_auto"}})
    return list(zip(listed["line"], listed["company_code"].tolist(), strict=True))


def as_arrays(table: pd.DataFrame, n_triangles: int) -> tuple[np.ndarray, np.ndarray]:
    """The percentiles and the quantile scores, each as (models, triangles)."""
    if table["percentile"].isna().any():
        raise SystemExit(f"Some models failed:\n{table[table['percentile'].isna()]}")
    percentiles, losses = table[["percentile", "quantile_score"]].to_numpy().T.reshape(2, -1, n_triangles)
    return percentiles, losses


def search(panel: Mapping[Hashable, gb.Triangle], cache: Path | None, workers: int | None) -> pd.DataFrame:
    """The back-test of the independent model, and then of each setting of the grid."""
    models = {"independent": CalendarModel(0, SEARCH_DRAWS)} | {repr(s): partial(draw, s, SEARCH_DRAWS) for s in GRID}
    if cache and cache.exists() and list((table := pd.read_csv(cache))["model"].unique()) == list(models):
        return table
    result = gb.backtest(panel, models, rng=0, workers=workers)
    if cache:
        result.to_csv(cache)
    return result.to_frame()


def choose(percentiles: np.ndarray, losses: np.ndarray, training: np.ndarray) -> int:
    """The chosen row. Row 0 is the independent model, and row i is ``GRID[i - 1]``."""
    ordered, n = np.sort(percentiles[1:, training]), training.sum()
    anderson_darling = -n - np.log(ordered * (1 - ordered[:, ::-1])) @ (2 * np.arange(n) + 1) / n
    calibrated = 1 + np.argsort(anderson_darling)[: len(ordered) // 10]
    return int(calibrated[np.log(losses[calibrated][:, training]).mean(axis=1).argmin()])


def held_out_choices(percentiles: np.ndarray, losses: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """For each triangle, the row chosen without its fold."""
    chosen = {fold: choose(percentiles, losses, folds != fold) for fold in np.unique(folds)}
    return np.array([chosen[fold] for fold in folds])


def company_folds(keys: Sequence[Any], split: int) -> np.ndarray:
    """All the lines of one company share a fold."""
    companies, position = np.unique([company for _, company in keys], return_inverse=True)
    return np.random.default_rng(split).permutation(len(companies))[position] % FOLDS


def figures(percentiles: np.ndarray, losses: np.ndarray, rows: np.ndarray, meyers: np.ndarray) -> dict[str, float]:
    """The scores when each triangle takes its own row."""
    own = rows, np.arange(len(rows))
    found = scores.calibration(percentiles[own]) | scores.against_baseline(losses[own], losses[0])
    return found | ({"ks_meyers_clean": scores.ks_distance(percentiles[own][meyers])} if meyers.any() else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, help="keep the grid's back-test here, and reuse it")
    parser.add_argument("--meyers", type=Path, help="CSV that lists Meyers' 200 triangles")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", gb.GlmbootWarning)
    panel = gb.screen_squares(gb.datasets.schedule_p())
    keys: list[Any] = list(panel)
    listed = set(meyers_keys(args.meyers)) if args.meyers else set()
    meyers = np.array([key in listed for key in keys])
    grid = as_arrays(search(panel, args.cache, args.workers), len(keys))
    best = choose(*grid, np.ones(len(keys), dtype=bool))
    print(f"Chosen on all {len(keys)} triangles: {GRID[best - 1]}\nIn the package: {PAID_ALONE}\n")

    steps = np.diff(np.log([square.exposure for square in panel.values()]))
    print(
        f"volume_drift, the sd implied by the median yearly change in premium: {np.median(np.abs(steps)) / 0.6745:.2f}"
    )
    splits = [held_out_choices(*grid, company_folds(keys, split)) for split in range(SPLITS)]
    for row, count in Counter(np.concatenate(splits).tolist()).most_common(5):
        print(f"{count / SPLITS / len(keys):4.0%} of folds choose {GRID[row - 1]}")
    spread = pd.DataFrame([figures(*grid, rows, meyers) for rows in splits]).quantile([0, 0.5, 1])
    print(f"\nOver {SPLITS} splits by company, at {SEARCH_DRAWS} draws\n{spread.round(3).to_string()}")

    choices = {
        "in sample": np.full(len(keys), best),
        "cross-validated by company": splits[0],
        "each line left out": held_out_choices(*grid, np.array([line for line, _ in keys])),
    }
    # Fresh random numbers, so that the choice gains nothing from the search's own simulation noise.
    final = np.full((2, *grid[0].shape), np.nan)
    for row in sorted({0, *np.concatenate(list(choices.values())).tolist()}):
        needed = np.any([rows == row for rows in choices.values()], axis=0) | (row == 0)
        model = partial(draw, GRID[row - 1], FINAL_DRAWS) if row else CalendarModel(0, FINAL_DRAWS)
        squares = {key: panel[key] for key in itertools.compress(keys, needed)}
        result = gb.backtest(squares, model, rng=1, screen=None, workers=args.workers)
        final[:, row, needed] = np.concatenate(as_arrays(result.to_frame(), len(squares)))
    table = pd.DataFrame({name: figures(final[0], final[1], rows, meyers) for name, rows in choices.items()}).T
    print(f"\nAt {FINAL_DRAWS} fresh draws\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
