"""Triangles, their periods, and reading them from frames and files."""

from glmboot.triangles.triangle import Triangle

__all__ = ["Triangle"]
