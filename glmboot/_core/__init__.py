"""Argument checks, warnings, seeds, threads, memory and type aliases. Nothing here knows a triangle."""

__version__ = "0.2.0"
