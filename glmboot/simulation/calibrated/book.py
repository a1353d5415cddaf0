"""A triangle as arrays in years, so that it can be set beside a benchmark of any grain."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmboot.triangles import Triangle
from glmboot.triangles.geometry import origin_years
from glmboot.triangles.triangle import from_parts, parts_of


class Clock(NamedTuple):
    """In years: the length of a development period and of an origin, and each column's end from its origin's start."""

    period: float
    origin: float
    ends: np.ndarray

    @classmethod
    def of(cls, triangle: Triangle) -> Clock:
        """Where the labels do not say, an origin period is a year."""
        timeline = parts_of(triangle).timeline
        period = 1 / (triangle.periods_per_year or timeline.ratio)
        return cls(period, period * timeline.ratio, period * (timeline.first_age + triangle.development_periods))

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.ends, prepend=0.0)

    @property
    def occurred(self) -> np.ndarray:
        """The part of an origin's accidents that have happened by each column's end."""
        return np.minimum(self.ends / self.origin, 1.0)

    @property
    def ages(self) -> np.ndarray:
        """The mean age of those accidents, which is what patterns of different grains have in common."""
        return self.ends - self.occurred * self.origin / 2


def extended(triangle: Triangle, end: float) -> Triangle:
    """The triangle with empty development periods added, until they end this many years from an origin's start."""
    clock, parts = Clock.of(triangle), parts_of(triangle)
    more = range(1, 1 + int(np.ceil((end - clock.ends[-1]) / clock.period - 1e-9)))
    labels, periods = parts.timeline.developments, parts.timeline.development_periods
    if not more:
        return triangle
    if all(isinstance(label, (int, np.integer)) for label in labels):
        step = (labels[-1] - labels[0]) // periods[-1] if periods[-1] else max(labels[0], 1)
        added = [labels[-1] + step * number for number in more]
    else:
        added = [f"{labels[-1]} + {number}" for number in more]
    later = [periods[-1] + number for number in more]
    timeline = replace(parts.timeline, developments=(*labels, *added), development_periods=(*periods, *later))
    values = np.pad(parts.values, ((0, 0), (0, len(more))), constant_values=np.nan)
    return from_parts(parts._replace(values=values, timeline=timeline))


class Expectations(NamedTuple):
    """A benchmark on one triangle's cells.

    Attributes
    ----------
    paid, incurred : ndarray
        The parts of the ultimate that are reached by each column's end. ``incurred`` is None if it is not known.
    covered : ndarray
        Mask of the columns that the benchmark reaches.
    loss_ratios : ndarray or None
        By origin.
    """

    paid: np.ndarray
    incurred: np.ndarray | None
    covered: np.ndarray
    loss_ratios: np.ndarray | None
    level_sd: float
    pattern_sd: float
    dispersion: float
    dispersion_sd: float


def origin_distances(triangle: Triangle) -> np.ndarray:
    years = origin_years(triangle)
    return np.abs(years[:, None] - years)


def last_known(triangle: Triangle, values: np.ndarray) -> np.ndarray:
    """Each origin's entry of an (origins, columns) array at its latest cell."""
    return values[np.arange(len(values)), np.maximum(triangle.past.sum(axis=1) - 1, 0)] * triangle.past[:, 0]


def blank_share(triangle: Triangle) -> float:
    """The part of the past cells that has no exposure, or no payments to date."""
    blank, lengths = triangle.cumulative_values <= 0, Clock.of(triangle).lengths
    if triangle.exposure is not None:
        blank = blank | (triangle.exposure.to_numpy() <= 0)[:, None]
    return float(np.average(blank, weights=triangle.past * lengths))


def missing_share(triangle: Triangle) -> float:
    """The part of a ten-year triangle's cells that this one lacks."""
    clock = Clock.of(triangle)
    return max(1 - float((triangle.past * clock.lengths).sum()) * clock.origin / (50 + 5 * clock.period), 0.0)
