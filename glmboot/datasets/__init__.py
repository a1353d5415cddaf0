"""Bundled triangles, each with its source."""

from glmboot.datasets.classics import SOURCES, load
from glmboot.datasets.schedule_p_squares import LINES, schedule_p

__all__ = ["LINES", "SOURCES", "load", "schedule_p"]
