"""One table of a sheet, and its frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from glmboot.errors import InputError
from glmboot.triangles.reading.grid import Grid, column_letters
from glmboot.triangles.reading.labels.columns import ROLES, asks_for_long, is_corner
from glmboot.triangles.reading.labels.forms import are_origins, form, is_development, is_figure
from glmboot.triangles.reading.labels.headers import BlankHeader, has_role, is_total
from glmboot.triangles.reading.tables.headings import filled
from glmboot.triangles.text import clean, has_digit, shown


@dataclass(frozen=True, eq=False)
class SheetTable:
    """A header and the rows under it.

    Attributes
    ----------
    body : Grid
    header : ndarray or None
        One cell for each column of the body, or None where the amounts start at once.
    above : tuple of ndarray
        The rows of titles and captions, the nearest last.
    top : int
        The number of its first row in the sheet.
    of_periods : bool
        False for a block of figures whose header shows neither a wide nor a long triangle.
    header_rows : tuple of int
        The numbers of the rows that its header is read from, which may stand far above it.
    """

    body: Grid
    header: np.ndarray | None
    above: tuple[np.ndarray, ...] = ()
    top: int = 1
    of_periods: bool = True
    header_rows: tuple[int, ...] = ()

    @property
    def titles(self) -> list[str]:
        """The texts that may name it, the likeliest first."""
        corner = [] if self.header is None else [self.header[n] for n in filled(self.header)[:1]]
        rows: list[Any] = [corner, *self.above[::-1]]
        texts = [clean(cell) for row in rows for cell in row if clean(cell)]
        texts = [text for text in texts if not is_figure(text)] + ([self.body.sheet] if self.body.sheet else [])
        return sorted(texts, key=lambda text: has_role(text, "origin") or has_role(text, "development"))

    @property
    def cells(self) -> str:
        """The range that reads this table alone. It has several areas if the table shares its labels with another."""
        used = (self.body.cells != "").any(axis=0) | (self.header is not None and self.header != "")
        columns = self.body.column_numbers[used.argmax() : len(used) - used[::-1].argmax()]
        sides = [(run[0], run[-1]) for run in np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)]
        heading, last = self.header_rows or (self.top,), self.body.row_numbers[-1]
        ends = [(heading[0], last)] if heading[-1] >= self.top else [(heading[0], heading[-1]), (self.top, last)]
        areas = [(map(int, side), end) for side in sides for end in ends]
        return ",".join("{0}{2}:{1}{3}".format(*map(column_letters, side), *end) for side, end in areas)

    def letter_of(self, period: Any, origin: Any) -> str:
        """The letter of a development period's column, in a wide table with no header."""
        headers = self._numbered((self.body.cells != "").any(axis=0), dict.fromkeys(ROLES) | {"origin": origin})
        return column_letters(int(self.body.column_numbers[headers.index(period)]))

    def described(self, among: Sequence[SheetTable]) -> str:
        """Its range, for a message, and a title that tells it from the others if it has one."""
        place = f"{self.cells} of sheet {self.body.sheet!r}" if self.body.sheet else self.cells
        shared = {title for other in among[:20] if other is not self for title in other.titles}
        titles = sorted(self.titles, key=shared.__contains__)
        return f"{shown(titles[0])} at {place}" if titles else place

    @property
    def caption(self) -> str:
        """What stands over the periods of a wide header, such as "Development year"."""
        cells = [cell for cell in self.above[-1][1:] if clean(cell)] if self.above else []
        return next((clean(c) for c in cells[::-1] if has_role(c, "origin") or has_role(c, "development")), "")

    def frame(self, names: Mapping[str, Any], *, confirmed: bool = False) -> pd.DataFrame:
        """The body, indexed by line number, without the columns that are wholly empty.

        ``confirmed`` says that the user named the header, so that it is not doubted.
        """
        cells, lines = self.body.cells, self.body.lines
        used = (cells[:1] != "").any(axis=0)
        used[~used] = (cells[:, ~used] != "").any(axis=0)
        headers = self._numbered(used, names) if self.header is None else self._completed(used, confirmed)
        for position, number in enumerate(self.body.column_numbers.tolist()):
            if used[position] and not clean(headers[position]):
                letter = column_letters(number)
                named = any(
                    names.get(role) == letter for role in ("origin", "exposure") if isinstance(names.get(role), str)
                )
                headers[position] = letter if named else BlankHeader.at(f"{letter} (no header at {letter}{self.top})")
        last = max(filled(headers), default=0)
        for row, column in np.argwhere(cells[:, last + 1 :] != ""):
            if is_figure(extra := cells[row, last + 1 + column]):
                raise InputError(
                    f"Line {lines[row]} has {shown(extra)} beyond the last header.",
                    remedy="Check for a separator inside a number, and check delimiter=. To leave that column out, "
                    "pass the table's range as cells=.",
                )
        kept = [n for n in range(last + 1) if clean(headers[n]) or (used[n] and any(map(clean, cells[:, n])))]
        return pd.DataFrame(
            cells if len(kept) == cells.shape[1] else cells[:, kept],
            index=pd.Index(lines, name="line"),
            columns=pd.Index([headers[n] for n in kept], dtype=object),
            dtype=object,
            copy=False,
        )

    def _numbered(self, used: np.ndarray, names: Mapping[str, Any]) -> list[Any]:
        """Headers for a table without any: column letters if it is long, and otherwise 1, 2, 3."""
        letters = [column_letters(int(number)) for number in self.body.column_numbers]
        if asks_for_long(names):
            return letters
        given = {role: names[role] for role in ("origin", "exposure") if isinstance(names.get(role), str | int)}
        named = {role: clean(name).upper() for role, name in given.items() if name is not False}
        for role in (role for role, letter in named.items() if letter not in letters):
            remedy = "With header=False, give its letter."
            raise InputError(f"{role}={given[role]!r} is not a column.", remedy=remedy, argument=role)
        if "origin" in named:
            start = letters.index(named["origin"]) + 1
        else:
            start = int(used.argmax())
            start += letters[start] not in named.values() and _holds_labels(self.body.cells[:, start:])
        periods = count(1)
        return [
            letter if letter in named.values() else "" if position < start else next(periods)
            for position, letter in enumerate(letters)
        ]

    def _completed(self, used: np.ndarray, confirmed: bool) -> list[Any]:
        """The header, with the captions that stand over its blank cells, and moved over if it lacks a corner."""
        assert self.header is not None
        headers, cells = list(self.header), self.body.cells
        captions = self.above[-1] if self.above else ()
        for position, caption in enumerate(captions):
            naming = is_total(caption) or any(has_role(caption, role) for role in ("exposure", "origin"))
            # One text is a title, and several are the header's first line.
            naming = naming or (len(filled(captions)) > 2 and form(caption) is None)
            if not clean(headers[position]) and naming and used[position]:
                headers[position] = caption
        first, last = filled(headers)[0], filled(headers)[-1]
        if used[:first].any():
            return headers
        side, one_short = cells[:, first], used[last + 1 :].sum() == 1 and used[last + 1]
        cornerless = first < last and is_development(headers[first]) and not is_corner(headers[first:])
        # R's write.table gives the column of row names no header.
        if cornerless and _holds_labels(cells[:, first:]) and (one_short or are_origins(side)):
            return [*headers[:first], "", *headers[first:]][: len(headers)]
        if (
            one_short
            and not cornerless
            and not any(map(is_figure, headers))
            and _are_row_names(side, cells[:, last + 1])
        ):
            return [*headers[:first], "", *headers[first:-1]]
        if not confirmed and self._may_be_amounts(headers[first : last + 1], cells[:, first : last + 1], cornerless):
            raise InputError(
                f"Line {self.top} may be the development periods or the first origin's amounts.",
                remedy="Pass header=False if the table has no header, or header=True if this is it.",
                argument="header",
            )
        return headers

    @staticmethod
    def _may_be_amounts(headers: list[Any], cells: np.ndarray, cornerless: bool) -> bool:
        if not all(is_figure(header) for header in headers[1:] if clean(header)):
            return False
        if not cornerless:
            corner = form(headers[0])
            return bool(corner) and corner == form(cells[0, 0])
        numbers = [
            [abs(float(text)) for text in map(clean, part) if text.replace(".", "", 1).isdecimal()]
            for part in (headers, cells.flat)
        ]
        alike = all(numbers) and np.median(numbers[1]) <= 3 * max(numbers[0])
        return bool(alike) or not any(map(has_digit, cells[:, -1]))


def _are_row_names(first: np.ndarray, last: np.ndarray) -> bool:
    """Whether every row has a number of its own in front, and so one cell more than the header."""
    numbered = all(clean(name).isdecimal() for name in first) and not are_origins(first)
    return numbered and len(set(first)) == len(first) > 1 and bool((last != "").all())


def _holds_labels(cells: np.ndarray) -> bool:
    """Whether the first column holds origins, where no header says so."""
    if are_origins(cells[:, 0]):
        return True
    texts = [clean(cell) for cell in cells[:, 0] if not is_total(cell)]
    if len(texts) < 3 or cells.shape[1] < 2 or not all(text.isdecimal() and len(text) < 4 for text in texts):
        return False
    # Row numbers, or ages: they rise in equal steps from the first, and each has an amount beside it.
    numbers = np.array(texts, dtype=int)
    steps = set(np.diff(numbers).tolist()) - {0}
    regular = len(steps) == 1 and steps <= {1, 3, 6, 12} and numbers[0] in (0, *steps)
    return regular and all(any(map(has_digit, row[1:])) for row in cells)
