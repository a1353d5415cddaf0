"""A table of many triangles: splitting it by its keys, and finding the keys that are totals."""
