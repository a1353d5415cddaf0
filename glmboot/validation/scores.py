"""Scores of simulated distributions against outcomes, on plain arrays."""

from __future__ import annotations

import math

import numpy as np

LEVELS = np.arange(1, 100) / 100
_LARGEST_RATIO = 20


def randomised_percentile(draws: np.ndarray, outcome: float, uniform: float, tolerance: float = 0.0) -> float:
    """The outcome's rank among the draws, placed at random among its ties: uniform when the model is right."""
    below, up_to = np.count_nonzero(draws < outcome - tolerance), np.count_nonzero(draws <= outcome + tolerance)
    return float((below + uniform * (up_to - below + 1)) / (len(draws) + 1))


def pinball_loss(quantiles: np.ndarray, outcome: float) -> float:
    """The mean loss of the quantiles at ``LEVELS``, which is about half the continuous ranked probability score."""
    errors = outcome - quantiles
    return float(np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean())


def ks_distance(percentiles: np.ndarray) -> float:
    """The largest gap between the percentiles' distribution and the uniform."""
    gaps = np.sort(percentiles) - np.arange(len(percentiles)) / len(percentiles)
    return float(max(gaps.max(), 1 / len(percentiles) - gaps.min()))


def ks_critical(n: int) -> float:
    """The distance that n independent uniform percentiles pass one time in twenty."""
    from scipy.stats import kstwo

    return float(kstwo.isf(0.05, n))


def calibration(percentiles: np.ndarray) -> dict[str, float]:
    return {
        "ks": ks_distance(percentiles),
        "inside_50": float(np.mean(np.abs(percentiles - 0.5) <= 0.25)),
        "inside_90": float(np.mean(np.abs(percentiles - 0.5) <= 0.45)),
        "below_1": float(np.mean(percentiles < 0.01)),
        "above_99": float(np.mean(percentiles > 0.99)),
    }


def against_baseline(scores: np.ndarray, baseline: np.ndarray) -> dict[str, float]:
    """The ratio of mean scores, and the geometric mean of the ratios. A score of zero has no ratio.

    A ratio counts as at most 20 either way, since the textbook bootstrap explodes on a few triangles.
    """
    positive = (scores > 0) & (baseline > 0)
    if not positive.any():
        return {}
    ratios = np.clip(scores[positive] / baseline[positive], 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    # Sorted, so that the order of the triangles cannot change the last digit.
    total, reference, logs = (np.sort(each).sum() for each in (scores, baseline, np.log(ratios)))
    return {"relative_score": total / reference, "typical_score": math.exp(logs / len(ratios))}
