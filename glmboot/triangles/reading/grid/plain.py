"""Whole columns at once, where the text is so plain that the cell-by-cell rules would have nothing to decide."""

from __future__ import annotations

import csv
import io
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmboot.triangles.reading.grid.content import check_room
from glmboot.triangles.reading.grid.sheet import Grid
from glmboot.triangles.text import clean

# Below this many cells or lines, the general rules are as quick.
FEWEST = 2000
_LONGEST_NUMBER = 40


def _lines(content: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bytes of text that ends in a line break, and where each line starts and ends."""
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    return codes, np.append(0, ends[:-1] + 1), ends


def _count(found: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """How many bytes of each line are marked."""
    return np.add.reduceat(found, starts, dtype=np.int32)


def plain_grid(text: str, delimiter: str) -> Grid | None:
    """The grid of a long text without quotes, by pandas' parser. None for any other text."""
    if '"' in text or delimiter not in ",;\t|" or ("\r" in text and text.count("\r") != text.count("\r\n")):
        return None
    content = (text if text.endswith("\n") else text + "\n").encode("utf-8", "replace").replace(b"\r", b"")
    codes, starts, ends = _lines(content)
    width = int(_count(codes == ord(delimiter), starts).max()) + 1
    check_room(len(ends), len(ends) * width)
    if len(ends) < FEWEST or width == 1 or (ends - starts).max() > csv.field_size_limit():
        return None
    cells = pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        names=range(width),
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    ).to_numpy()
    filled = np.array([code < 128 and chr(code).isalnum() for code in range(256)])[codes[starts]]
    filled[~filled] = [any(map(clean, row)) for row in cells[~filled]]
    numbers = np.flatnonzero(filled) + 1
    return Grid(cells if filled.all() else cells[filled], numbers, np.arange(1, width + 1), numbers, delimiter == ",")


class Plain(NamedTuple):
    """Masks of the cells that are empty; that hold only digits, one leading minus and one decimal mark; that are among
    those and have the mark; and that are among those and could be thousands, as 1.234 could.
    """

    empty: np.ndarray
    number: np.ndarray
    marked: np.ndarray
    ambiguous: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, mark: str) -> Plain | None:
        """None where the cells are few, or not all text on one line."""
        if len(cells) < FEWEST or cells.dtype != object:
            return None
        try:
            codes, starts, ends = _lines(("\n".join(cells.tolist()) + "\n").encode("ascii", "replace"))
        except TypeError:
            return None
        if len(ends) != len(cells):
            return None
        minus, marks = codes[starts] == ord("-"), _count(codes == ord(mark), starts)
        others = _count(((codes < ord("0")) | (codes > ord("9"))) & (codes != ord("\n")), starts)
        digits = ends - starts - others
        number = (others == minus + marks) & (marks <= 1) & (digits > 0) & (digits < _LONGEST_NUMBER)
        marked = number & (marks == 1)
        thousands = (codes[np.maximum(ends - 4, 0)] == ord(mark)) & (codes[starts + minus] != ord("0"))
        return cls(starts == ends, number, marked, marked & thousands & (digits > 3) & (digits <= 6))
