"""A sheet of cells, addressed as a spreadsheet addresses them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.grid.content import check_room
from glmboot.triangles.text import clean

_AREA = re.compile(r"([A-Z]{1,3})?(\d{1,9})?(?::([A-Z]{1,3})?(\d{1,9})?)?")


def column_letters(number: int) -> str:
    """A for 1, Z for 26, AA for 27."""
    return column_letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def padded(flat: Sequence[Any], lengths: Sequence[int]) -> np.ndarray:
    """Rows of these lengths as an array, filled up with empty text."""
    given = np.arange(max(lengths, default=0)) < np.array(lengths, dtype=int)[:, None]
    cells = np.full(given.shape, "", dtype=object)
    cells[given] = np.fromiter(flat, dtype=object, count=len(flat))
    return cells


class Uncalculated(int):
    """A formula with no saved result, or only a 0 in its place. It is an error once it is used, and not in a total."""

    place: str

    @classmethod
    def at(cls, place: str) -> Uncalculated:
        cell = cls(0)
        cell.place = place
        return cell


def refuse_uncalculated(cells: Iterable[object]) -> None:
    for cell in cells:
        if isinstance(cell, Uncalculated):
            remedy = "Open the workbook, recalculate it (in LibreOffice, with Ctrl+Shift+F9) and save it."
            raise InputError(f"Cell {cell.place} is a formula with no saved result.", remedy=remedy, argument="source")


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a sheet that hold something. An empty cell holds empty text.

    Attributes
    ----------
    cells : ndarray
    row_numbers, column_numbers : ndarray
        Where a spreadsheet shows each row and column, from 1.
    lines : ndarray
        The line of text on which each row starts.
    commas, code_page : bool
        Whether commas separate the fields, and whether Windows-1252 was assumed.
    sheet : str
        Its name in a workbook.
    from_1904 : bool
        Whether the workbook counts days from 1904.
    joined_row : int
        The number of a row that was taken into the header under it.
    """

    cells: np.ndarray
    row_numbers: np.ndarray
    column_numbers: np.ndarray
    lines: np.ndarray
    commas: bool = False
    code_page: bool = False
    sheet: str = ""
    from_1904: bool = False
    joined_row: int = 0

    @classmethod
    def of(cls, rows: Mapping[int, Sequence[Any]]) -> Grid:
        """The grid of these rows, by their numbers."""
        lengths, numbers = list(map(len, rows.values())), np.array(list(rows), dtype=int)
        check_room(len(rows), len(rows) * max(lengths, default=0))
        cells = padded(list(chain.from_iterable(rows.values())), lengths)
        return cls(cells, numbers, np.arange(1, cells.shape[1] + 1), numbers)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Grid:
        """A frame as a sheet would show it, without the labels that pandas makes up."""
        down, across = (axis.names == [None] and axis.equals(pd.RangeIndex(len(axis))) for axis in frame.axes)
        sides = [] if down else [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
        rows = [] if across else [[*(side.name for side in sides), *frame.columns]]
        rows += np.column_stack([*(side.to_numpy(object) for side in sides), frame.to_numpy(object)]).tolist()
        tidy = ([cell if clean(cell) and not clean(cell).startswith("Unnamed: ") else "" for cell in r] for r in rows)
        return cls.of({number: row for number, row in enumerate(tidy, 1) if any(map(clean, row))})

    @property
    def extent(self) -> str:
        """The range that it covers, such as B3:L13."""
        left, right = (column_letters(int(number)) for number in self.column_numbers[[0, -1]])
        return f"{left}{self.row_numbers[0]}:{right}{self.row_numbers[-1]}"

    def part(self, rows: Any = slice(None), columns: Any = slice(None)) -> Grid:
        """The rows and columns at these positions."""
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            row_numbers=self.row_numbers[rows],
            column_numbers=self.column_numbers[columns],
            lines=self.lines[rows],
        )

    def compact(self) -> Grid:
        """Without the rows that hold nothing."""
        kept = np.array([any(map(clean, row)) for row in self.cells], dtype=bool)
        return self if kept.all() else self.part(kept)

    def crop(self, cells: str) -> Grid:
        """The rows and columns that a range covers, or several ranges joined by commas."""
        areas = [bounds(area) for area in str(cells).split(",")]

        def covered(numbers: Any, axis: int) -> Any:
            return np.any([(area[axis][0] <= numbers) & (numbers <= area[axis][1]) for area in areas], axis=0)

        inside = self.part(covered(self.row_numbers, 0), covered(self.column_numbers, 1)).compact()
        if not inside.cells.size:
            cause = f"cells={cells!r} holds nothing."
            raise InputError(cause, remedy=f"Give a range within {self.extent}.", argument="cells")
        return inside

    def date_format(self, given: str | None) -> str | None:
        """The user's layout of dates, where "excel" means this workbook's own count of days."""
        return "excel_1904" if given == "excel" and self.from_1904 else given

    def encoding_notes(self, labels: Iterable[object]) -> list[DataWarning]:
        """A warning if the assumed code page decided how any of these labels are spelled."""
        if not self.code_page or not (doubtful := [label for label in labels if not str(label).isascii()]):
            return []
        cause = "The file is not UTF-8, and was read as Windows-1252."
        return [DataWarning(cause, remedy=f"If {listing(doubtful)} is garbled, pass encoding=.")]


def bounds(area: str) -> tuple[list[float], list[float]]:
    """The first and last row of a range, and its first and last column. An end that is not given is open."""
    found = _AREA.fullmatch(area.upper().replace("$", "").replace(" ", ""))
    if not found or not (found[1] or found[2]) or not (found[3] or found[4]):
        remedy = "Give one such as 'B3:L13', and name a sheet with sheet=."
        raise InputError(f"cells={area!r} is not a range.", remedy=remedy, argument="cells")
    left, top, right, bottom = found.groups()
    rows = [int(top or 1), int(bottom) if bottom else np.inf]
    return sorted(rows), sorted([_column_number(left or "A"), _column_number(right) if right else np.inf])
