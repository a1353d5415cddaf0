"""The cells of delimited text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, compress, islice

import numpy as np

from glmboot.errors import InputError
from glmboot.triangles.reading.grid.content import check_room
from glmboot.triangles.reading.grid.plain import plain_grid
from glmboot.triangles.reading.grid.sheet import Grid, padded
from glmboot.triangles.text import clean

_ROWS_AT_ONCE = 500
_TEXTS_REMEMBERED = 100_000
_BREAK = re.compile(r"\r\n?|\n")


def text_grid(text: str, delimiter: str | None) -> Grid:
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 5:
        raise InputError("The file is not text or a workbook.", remedy="Save it as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter in ("tab", r"\t", "space"):
        delimiter = " " if delimiter == "space" else "\t"
    elif delimiter is None:
        delimiter = _find_delimiter(text[:200_000])
    elif not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        cause = f"delimiter={delimiter!r} is not valid."
        raise InputError(cause, remedy="Give one character, such as ';'.", argument="delimiter")
    height = max(text.count("\n"), text.count("\r") if "\r" in text else 0) + 1
    check_room(height, height + text.count(delimiter), len(text))
    return plain_grid(text, delimiter) or _general_grid(text, delimiter)


def _general_grid(text: str, delimiter: str) -> Grid:
    blocks, numbers, lines = [], [np.zeros(0, int)], [np.zeros(0, int)]
    seen: dict[str, str] = {}
    count = kept = width = 0
    for rows, starts in _records(text, delimiter):
        filled = [bool(row) and (row[0][:1].isalnum() or any(map(clean, row))) for row in rows]
        numbers.append(count + 1 + np.flatnonzero(filled))
        lines.append(starts[filled])
        count, rows = count + len(rows), list(compress(rows, filled))
        kept, width = kept + len(rows), max(width, max(map(len, rows), default=0))
        if width > 100:
            check_room(kept, kept * width)
        if len(seen) > _TEXTS_REMEMBERED:
            seen.clear()
        # Dates and names repeat, and each is kept once.
        flat = list(chain.from_iterable(rows))
        blocks.append(padded(list(map(seen.setdefault, flat, flat)), list(map(len, rows))))
    cells, top = np.full((kept, width), "", dtype=object), 0
    for block in blocks:
        cells[top : top + len(block), : block.shape[1]] = block
        top += len(block)
    return Grid(cells, np.concatenate(numbers), np.arange(1, width + 1), np.concatenate(lines), delimiter == ",")


def _pieces(text: str) -> Iterator[io.StringIO]:
    """Whole lines, a megabyte at a time, since a StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield io.StringIO(text[start:end], newline="")
        start = end


def _records(text: str, delimiter: str) -> Iterator[tuple[list[list[str]], np.ndarray]]:
    """Batches of rows, with the line on which each row starts."""
    reader = csv.reader(chain.from_iterable(_pieces(text)), delimiter=delimiter, skipinitialspace=True)
    swallowed = re.compile(rf"[\r\n].*\d{re.escape(delimiter)}")
    while True:
        first, rows, fault = reader.line_num + 1, list[list[str]](), None
        try:
            rows.extend(islice(reader, _ROWS_AT_ONCE))
        except csv.Error as error:
            fault = str(error)
        heights: np.ndarray = np.ones(len(rows), dtype=int)
        if reader.line_num - first + 1 > len(rows):
            heights += np.array([len(_BREAK.findall(" ".join(row))) for row in rows], dtype=int)
        starts = first + np.append(0, heights.cumsum())
        # A quote left open swallows the lines after it.
        opened = [n for n in np.flatnonzero(heights > 1).tolist() if any(map(swallowed.search, rows[n]))]
        if opened or fault:
            line, fault = (starts[opened[0]], "a quote is not closed") if opened else (starts[-1], fault)
            raise InputError(f"Line {line} is not valid CSV: {fault}.", remedy="Check its quotes.")
        if not rows:
            return
        yield rows, starts[:-1]


def _field_counts(sample: str, delimiter: str) -> list[int]:
    """The filled fields in each of the first lines that has several."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [count for row in islice(reader, 200) if (count := sum(map(bool, map(str.strip, row)))) > 1]
    except csv.Error:
        return []


def _find_delimiter(sample: str) -> str:
    """The separator that splits most lines. Commas come last, since they also stand inside numbers."""
    lines = {delimiter: len(_field_counts(sample, delimiter)) for delimiter in "\t;|,"}
    most = max(lines.values())
    if not most or re.match(r'\s*"[^"]*" +"', sample):
        # Spaces cannot mark an empty cell, so they serve only if no row is short, as in R's write.table.
        counts = _field_counts(sample, " ")
        usual = Counter(counts[1:]).most_common(1)
        if usual and len(set(counts[max(counts.index(usual[0][0]), 1) :])) == 1 and 2 * usual[0][1] >= len(counts):
            return " "
    return next((delimiter for delimiter, count in lines.items() if count and 3 * count >= 2 * most), ",")
