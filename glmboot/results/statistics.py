"""Statistics of simulated amounts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot.display.table import AnnotatedFrame

PERCENTILES = (0.05, 0.5, 0.75, 0.95, 0.995)


def percent_labels(percentiles: Sequence[float]) -> list[str]:
    """Column names such as "99.5%" for probabilities, which are checked."""
    return [f"{100 * check_number('percentiles', each, 0, 1):g}%" for each in np.ravel(percentiles).tolist()]


def tail_mean(draws: np.ndarray, level: float) -> float:
    """The mean of the largest ``1 - level`` of the draws; the draw on the border counts in part."""
    count = (1 - level) * len(draws)
    whole = min(math.ceil(count), len(draws))
    largest = np.partition(draws, -whole)[-whole:]
    return float((largest.sum() - (whole - count) * largest[0]) / count)


def quantile_error(draws: np.ndarray, q: float) -> float:
    """The standard error of a quantile, from the order statistics two binomial standard errors either side."""
    step = 2 * math.sqrt(q * (1 - q) / len(draws))
    low, high = max(q - step, 0), min(q + step, 1)
    return float(np.ptp(np.quantile(draws, [low, high])) * step / (high - low) / 2)


def order_like(draws: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The order of ``draws`` that gives them the ranks of ``model``."""
    return np.argsort(draws, kind="stable")[np.argsort(model, kind="stable").argsort()]


def describe(
    series: Sequence[np.ndarray],
    labels: Sequence[object],
    percentiles: Sequence[float] = PERCENTILES,
    tvar: float = 0.99,
) -> pd.DataFrame:
    """One row for each series of draws. The CV is over the absolute mean, and 0 where nothing varies."""
    names, tvar = percent_labels(percentiles), check_number("tvar", tvar, 0, 1, ends="[)")
    rows = []
    for draws in series:
        mean, sd = float(draws.mean()), float(draws.std(ddof=1))
        cv = sd and (sd / abs(mean) if mean else math.inf)
        quantiles = np.quantile(draws, np.ravel(percentiles))
        rows.append([mean, sd, cv, *quantiles, tail_mean(draws, tvar), sd / math.sqrt(len(draws))])
    columns = ["mean", "sd", "cv", *names, f"tvar_{100 * tvar:g}%", "mc_error"]
    return AnnotatedFrame(rows, pd.Index(labels, name="origin", dtype=object, tupleize_cols=False), columns)
