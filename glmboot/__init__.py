"""Reserve ranges from claims triangles whose cells are correlated."""

from glmboot import datasets, errors
from glmboot.errors import GlmbootError, GlmbootWarning
from glmboot.triangles import Triangle, read_triangle, read_triangles

__version__ = "0.1.0"

__all__ = [
    "GlmbootError",
    "GlmbootWarning",
    "Triangle",
    "datasets",
    "errors",
    "read_triangle",
    "read_triangles",
]
