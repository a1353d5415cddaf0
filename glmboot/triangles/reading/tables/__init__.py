"""The second step of reading: finding the tables in a grid, and choosing one."""

from glmboot.triangles.reading.tables.choice import choose_table
from glmboot.triangles.reading.tables.table import SheetTable

__all__ = ["SheetTable", "choose_table"]
