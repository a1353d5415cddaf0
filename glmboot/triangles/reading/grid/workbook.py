"""The cells of a workbook's sheets: xlsx through openpyxl, and xls, xlsb and ods through python-calamine."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from glmboot._core.checks import check_count
from glmboot._core.notes import listing
from glmboot.errors import InputError
from glmboot.triangles.reading.grid.content import check_bytes
from glmboot.triangles.reading.grid.sheet import Grid, Uncalculated, bounds, column_letters
from glmboot.triangles.text import clean, has_digit, name_key

ZIP_START, XLS_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Each format's main part, and how it says there that days count from 1904. An xls file is all one part.
_FLAGS_OF_1904 = {
    "xl/workbook.xml": rb"date1904=.(1|true)",
    "xl/workbook.bin": rb"(?s)^\x83\x01\x00.{0,200}?\x99\x01.[\x01\x21\x09\x29]",
    "content.xml": rb"null-date[^>]*date-value=.1904",
    "": rb"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00",
}
_Merged = tuple[int, int, int]
"""The column, first row and last row of cells that are merged downward."""


class _Xlsx:
    def __init__(self, content: bytes, main: bytes) -> None:
        import openpyxl

        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._values, self._formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
        )
        self._asks_to_calculate = bool(re.search(rb"fullCalcOnLoad=.(1|true)", main))
        self.visible = {sheet.title: sheet.sheet_state == "visible" for sheet in self._formulas.worksheets}
        for sheet in (*self._values.worksheets, *self._formulas.worksheets):
            sheet.reset_dimensions()  # Some programs write a wrong extent, which would cut the table short.

    def rows(self, name: str) -> Iterator[Iterable[Any]]:
        return self._formulas[name].iter_rows(values_only=True)

    def grid(self, name: str) -> Grid:
        rows, results = {}, dict[tuple[int, int], Any]()
        for number, (row, written) in enumerate(zip(self._values[name], self._formulas[name], strict=True), 1):
            rows[number] = ["" if cell.value is None else cell.value for cell in row]
            # A formula whose result is empty text is saved with a text type.
            formulas = (n for n, source in enumerate(written) if source.data_type == "f" and row[n].data_type == "n")
            results |= {(number, n): row[n].value for n in formulas}
        only_placeholders = self._asks_to_calculate and not any(results.values())
        for (number, n), result in results.items():
            if result is None or only_placeholders:
                rows[number][n] = Uncalculated.at(f"{column_letters(n + 1)}{number} of sheet {name!r}")
        text = self._archive.read(self._values[name]._worksheet_path)  # noqa: SLF001
        areas = [bounds(area.decode()) for area in re.findall(rb"mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)", text)]
        merged = [(int(left), int(top), int(bottom)) for (top, bottom), (left, _) in areas]
        return _grid(rows, merged)


class _OtherBook:
    def __init__(self, content: bytes) -> None:
        try:
            from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
        except ImportError:
            remedy = "Run: pip install 'glmboot[spreadsheets]'. Or save it as xlsx or CSV."
            raise InputError("An xls, xlsb or ods workbook needs python-calamine.", remedy=remedy) from None
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = (each for each in self._book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet)
        self.visible = {each.name: each.visible == SheetVisibleEnum.Visible for each in sheets}

    def rows(self, name: str) -> list[list[Any]]:
        return self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    def grid(self, name: str) -> Grid:
        areas = getattr(self._book.get_sheet_by_name(name), "merged_cell_ranges", None) or ()
        merged = [(left + 1, top + 1, bottom + 1) for (top, left), (bottom, _) in areas]
        return _grid(dict(enumerate(self.rows(name), 1)), merged)


def workbook_grids(content: bytes, sheet: str | int | None, several: bool) -> list[Grid]:
    """The chosen sheet or, if ``several`` allows it, all that hold figures."""
    try:
        part, main = _main_part(content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles, which are not read.
            book = _Xlsx(content, main) if part == "xl/workbook.xml" else _OtherBook(content)
            names = _filled_sheets(book) if sheet is None else [_named_sheet(list(book.visible), sheet)]
            if len(names) > 1 and not several:
                cause = f"The workbook has the sheets {listing(map(repr, names), 20)}."
                raise InputError(cause, remedy="Choose one with sheet=.", argument="sheet")
            from_1904 = bool(re.search(_FLAGS_OF_1904[part], main))
            return [replace(book.grid(name), sheet=name, from_1904=from_1904) for name in names]
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Damage shows in the zip, XML and openpyxl layers, or as a panic in calamine.
        remedy = "Save it again as xlsx or CSV, with no password."
        raise InputError(f"The file is not a readable workbook ({error}).", remedy=remedy) from error


def _main_part(content: bytes) -> tuple[str, bytes]:
    if content.startswith(XLS_START):
        return "", content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        part = next((name for name in _FLAGS_OF_1904 if name in archive.namelist()), None)
        return ("xl/workbook.xml", b"") if not part else (part, archive.read(part))


def _grid(rows: dict[int, list[Any]], merged: list[_Merged]) -> Grid:
    """A label that is merged down over rows of figures stands in each. A merged amount counts once."""
    labels: set[tuple[int, int]] = set()
    for column, top, bottom in sorted(merged):
        if len(first := rows.get(top, [])) < column or not any(map(has_digit, first[column:])):
            continue
        is_text = isinstance(first[column - 1], str) and not has_digit(first[column - 1])
        for number in range(top + 1, min(bottom, len(rows)) + 1):
            row = rows[number]
            leads = all((number, n) in labels or not clean(cell) for n, cell in enumerate(row[: column - 1], 1))
            if (is_text or leads) and any(map(clean, row[column:])):
                row[column - 1] = first[column - 1]
                labels.add((number, column))
    for row in rows.values():
        while row and not clean(row[-1]):
            row.pop()
    return Grid.of({number: row for number, row in rows.items() if row})


def _filled_sheets(book: _Xlsx | _OtherBook) -> list[str]:
    """A sheet of notes has no rows with more than one figure."""
    names = list(book.visible)
    lines = {name: len(list(islice((r for r in book.rows(name) if sum(map(has_digit, r)) > 1), 2))) for name in names}
    filled = [name for name in names if lines[name] > 1] or [name for name in names if lines[name]] or names[:1]
    return [name for name in filled if book.visible[name]] or filled


def _named_sheet(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, str):
        found = [sheet] if sheet in names else [name for name in names if name_key(name) == name_key(sheet)]
        if not found and sheet.isdecimal() and len(sheet) < 4:
            found = names[int(sheet) :][:1]  # The command line gives a position as text.
    else:
        found = names[check_count("sheet", sheet, 0) :][:1]
    if len(found) != 1:
        remedy = f"Give one of {listing(map(repr, names), 20)}, or a position."
        raise InputError(f"sheet={sheet!r} is not in the workbook.", remedy=remedy, argument="sheet")
    return found[0]
