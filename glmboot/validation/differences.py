"""Whether one model's scores really differ from another's, by resampling companies."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from glmboot.validation import scores

N_RESAMPLES = 1000
FEWEST_COMPANIES = 10
_SCORES = ["ks", "inside_50", "inside_90", "below_1", "above_99", "quantile_score", "relative_score", "typical_score"]


def company_of(key: Hashable) -> Hashable:
    """What follows the line in a key. A key without a line is its own company."""
    return key[1:] if isinstance(key, tuple) and len(key) > 1 else key


def _scores(own: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """``_SCORES`` from columns of percentiles and of losses."""
    found = scores.calibration(own[:, 0]) | scores.against_baseline(own[:, 1], reference[:, 1])
    found["quantile_score"] = own[:, 1].mean()
    return np.array([found.get(name, np.nan) for name in _SCORES])


def paired_differences(
    own: pd.DataFrame, baseline: pd.DataFrame, level: float, seed: np.random.SeedSequence
) -> pd.DataFrame:
    """A row for each score, on the triangles that both models scored. Their rows list the same triangles in order.

    The interval is the percentile bootstrap's. A company is drawn with all its lines and dates, which err together.
    """
    first, second = (rows[["percentile", "quantile_score"]].to_numpy(dtype=float) for rows in (own, baseline))
    both = np.flatnonzero(~np.isnan(first[:, 0] + second[:, 0]))
    table = pd.DataFrame(np.nan, pd.Index(_SCORES, name="score"), ["value", "baseline", "difference", "lower", "upper"])
    if not len(both):
        return table

    def difference(rows: np.ndarray) -> np.ndarray:
        return _scores(first[rows], second[rows]) - _scores(second[rows], second[rows])

    table["value"], table["difference"] = _scores(first[both], second[both]), difference(both)
    table["baseline"] = table["value"] - table["difference"]
    company, names = pd.factorize(own["triangle"].iloc[both].map(company_of), sort=False)
    if len(names) >= FEWEST_COMPANIES:
        counts = np.random.default_rng(seed).multinomial(len(names), np.full(len(names), 1 / len(names)), N_RESAMPLES)
        resampled = [difference(np.repeat(both, each[company])) for each in counts]
        table["lower"], table["upper"] = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    dates = own["valuation"].to_numpy()[both]
    if len(set(dates)) > 1:
        by_date = [difference(both[dates == date]) for date in set(dates)]
        table["lowest_date"], table["highest_date"] = np.min(by_date, axis=0), np.max(by_date, axis=0)
    return table
