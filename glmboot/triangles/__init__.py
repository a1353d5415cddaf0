"""Triangles, their periods, and reading them from frames and files."""

from glmboot.triangles.claims import Claims
from glmboot.triangles.reading import read_triangle, read_triangles
from glmboot.triangles.triangle import Triangle

__all__ = ["Claims", "Triangle", "read_triangle", "read_triangles"]
