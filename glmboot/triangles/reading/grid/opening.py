"""Telling a file's kind from its content."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from glmboot._core.frames import Frame, as_pandas, parquet_frame
from glmboot.errors import InputError
from glmboot.triangles.reading.grid.content import Source, decode, read_content
from glmboot.triangles.reading.grid.delimited import text_grid
from glmboot.triangles.reading.grid.sheet import Grid
from glmboot.triangles.reading.grid.workbook import XLS_START, ZIP_START, workbook_grids


def open_source(
    source: Source | Frame,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    several: bool = False,
) -> pd.DataFrame | list[Grid]:
    """A frame, if the source is one or is a parquet file, and otherwise its sheet, or its ``several`` sheets."""
    table = as_pandas(source)
    content = table if isinstance(table, pd.DataFrame) else read_content(table)
    if isinstance(content, bytes) and content.startswith((ZIP_START, XLS_START)):
        grids = workbook_grids(content, sheet, several)
    elif isinstance(content, pd.DataFrame):
        for name, value in {"sheet": sheet, "encoding": encoding, "delimiter": delimiter}.items():
            if value is not None:
                raise InputError(f"{name}= is for files, and this is a frame.", remedy="Leave it out.", argument=name)
        return content
    elif sheet is not None:
        cause = f"sheet={sheet!r} is given, but the file is not a workbook."
        raise InputError(cause, remedy="Leave it out.", argument="sheet")
    elif isinstance(content, bytes) and content.startswith(b"PAR1"):
        return parquet_frame(content)
    else:
        content, code_page = (content, False) if isinstance(content, str) else decode(content, encoding)
        grids = [replace(text_grid(content, delimiter), code_page=code_page)]
    if not any(grid.cells.size for grid in grids):
        raise InputError("The file is empty.", remedy="Give one with a header row and amounts.")
    return [grid for grid in grids if grid.cells.size]
