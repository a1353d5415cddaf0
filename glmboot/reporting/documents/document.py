"""What a report holds, apart from how it is written: the page, the workbook and the terminal all show this."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Format:
    """How every number of one column is written."""

    decimals: int = 0
    percent: bool = False

    def __call__(self, value: object) -> str:
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else ""
        number = float(value) * (100 if self.percent else 1)  # type: ignore[arg-type]
        # Adding zero turns a rounded -0 into 0.
        return f"{round(number, self.decimals) + 0.0:,.{self.decimals}f}{self._sign}"

    @property
    def _sign(self) -> str:
        return "%" if self.percent else ""

    @property
    def excel(self) -> str:
        return f"#,##{0:.{self.decimals}f}{self._sign}"

    @classmethod
    def for_amounts(cls, typical: float) -> Format:
        """Enough decimals to give an amount of this size four digits."""
        digits = math.floor(math.log10(abs(typical))) + 1 if typical and math.isfinite(typical) else 4
        return cls(min(max(4 - digits, 0), 8))


PERCENT, FACTOR = Format(1, percent=True), Format(3)


class Tag(NamedTuple):
    """The words beside a figure that say whether it was tested on real outcomes."""

    text: str
    tested: bool = False

    @property
    def style(self) -> str:
        return "tag tested" if self.tested else "tag"


@dataclass(frozen=True, eq=False)
class Table:
    """A frame under the headings that a person reads, with ``default`` for the columns that have no own format.

    ``strong`` holds the positions of rows such as totals, and ``marks`` a style by (row, column) position:
    "struck", "chosen", "tag" or "tag tested". ``sheet`` names it in a workbook.
    """

    sheet: str
    title: str
    frame: pd.DataFrame
    default: Format = field(default_factory=Format)
    formats: Mapping[str, Format] = field(default_factory=dict)
    note: str = ""
    strong: Collection[int] = ()
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)

    @property
    def column_formats(self) -> list[Format]:
        return [self.formats.get(heading, self.default) for heading in self.frame.columns]

    @property
    def text_columns(self) -> list[bool]:
        return [any(isinstance(value, str) for value in column) for _, column in self.frame.items()]

    def written(self) -> pd.DataFrame:
        formats = self.column_formats
        cells = [[form(value) for form, value in zip(formats, row, strict=True)] for row in self.frame.to_numpy(object)]
        labels = pd.Index(list(map(str, self.frame.index)), name=self.frame.index.name)
        return pd.DataFrame(cells, labels, list(map(str, self.frame.columns)))

    def text(self) -> str:
        """Numbers in columns. Text too long for one follows the table, row by row."""
        cells = self.written()
        long = [heading for heading, column in cells.items() if max(map(len, column), default=0) > 40]
        rows = [[str(cells.index.name or ""), *cells.columns.drop(long)], *cells.drop(columns=long).itertuples()]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows]
        after = [f"{row}: {words}" for heading in long for row, words in cells[heading].items() if words]
        return "\n".join(
            [self.title, *(lines if widths else ()), *(wrapped(words) for words in (*after, self.note) if words)]
        )


class Picture(NamedTuple):
    description: str
    size: tuple[float, float]
    draw: Callable[[Figure], object]


class KeyFigure(NamedTuple):
    """One of the few numbers at the top. A range has two."""

    name: str
    values: tuple[float, ...]
    tag: Tag


class Section(NamedTuple):
    """``detail`` marks what only a page or a workbook shows, and ``costly`` makes further parts just for those."""

    heading: str
    parts: Sequence[str | Table | Picture]
    detail: bool = False
    costly: Callable[[], Sequence[str | Table | Picture]] = tuple


@dataclass(frozen=True, eq=False)
class Document:
    """``chapters`` are whole documents that follow this one on a page and in a workbook."""

    title: str
    subtitle: str
    headline: str
    caveats: Sequence[str]
    key_figures: Sequence[KeyFigure]
    amounts: Format
    sections: Sequence[Section]
    chapters: Sequence[Document] = ()

    @cached_property
    def whole_sections(self) -> list[Section]:
        return [Section(each.heading, [*each.parts, *each.costly()], each.detail) for each in self.sections]

    def tables(self) -> Iterator[Table]:
        return (part for section in self.whole_sections for part in section.parts if isinstance(part, Table))

    def written(self, figure: KeyFigure) -> str:
        return " to ".join(map(self.amounts, figure.values))

    def text(self) -> str:
        figures = [f"  {each.name}: {self.written(each)} ({each.tag.text})" for each in self.key_figures]
        blocks = [self.title, wrapped(" ".join([self.headline, *self.caveats])), "\n".join(figures)]
        for section in self.sections:
            shown = () if section.detail else section.parts
            blocks += [wrapped(p) if isinstance(p, str) else p.text() for p in shown if not isinstance(p, Picture)]
        return "\n\n".join(blocks)


def wrapped(words: str) -> str:
    return textwrap.fill(words, 110, break_long_words=False, break_on_hyphens=False)
