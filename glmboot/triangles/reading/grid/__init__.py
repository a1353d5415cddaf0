"""The first step of reading: from a file's bytes to a grid of cells."""

from glmboot.triangles.reading.grid.content import Source, within_memory
from glmboot.triangles.reading.grid.opening import open_source
from glmboot.triangles.reading.grid.sheet import Grid, column_letters, refuse_uncalculated

__all__ = ["Grid", "Source", "column_letters", "open_source", "refuse_uncalculated", "within_memory"]
