"""A document as a workbook: the answer first, and then a sheet for each table."""

from __future__ import annotations

import io
import math
import re
import zipfile
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmboot.reporting.documents.document import Document, Format, Table

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

# A spreadsheet program drops this comment of the zip file when it saves, which tells an edited workbook from ours.
MARK = b"written by glmboot"
_NAVY, _PALE, _GREY, _BLUE = "17365D", "E8EEF6", "666666", "0B57D0"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A width counts digits, and a letter of another font can take this much more room.
_ROOM, _HEADINGS_ROW, _WIDEST, _LONGEST_NAME = 1.2, 4, 100, 31


def _put(sheet: Worksheet, row: int, column: int, value: object, form: Format | None = None, **font: Any) -> Any:
    from openpyxl.styles import Font

    cell = sheet.cell(row, column)
    if form is None or isinstance(value, str):
        cell.value = _NOT_IN_XML.sub("\ufffd", str(value)) or None
        # Left alone, openpyxl would store "=1+1" as a formula and "#N/A" as an error.
        cell.data_type, cell.quotePrefix = "s", str(value).startswith(tuple("=+-@"))
    elif not pd.isna(value) and math.isfinite(value):  # type: ignore[arg-type]
        cell.value, cell.number_format = float(value), form.excel  # type: ignore[arg-type]
    if font:
        cell.font = Font(name="Calibri", **{"size": 11, **font})
    return cell


def _paragraph(sheet: Worksheet, row: int, words: str, widths: list[float], **font: Any) -> None:
    """Text across the table's first columns. A merged cell does not find its own height."""
    from openpyxl.styles import Alignment

    padded = [*widths, *[9.0] * 10]
    last = next(count for count in range(1, len(padded) + 1) if sum(padded[:count]) >= 80)
    _put(sheet, row, 1, words, **font).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.merge_cells(start_row=row, start_column=1, end_row=row, end_column=last)
    scale = font.get("size", 11) / 11
    sheet.row_dimensions[row].height = 15.5 * scale * math.ceil(1.05 * scale * len(words) / sum(padded[:last]))


def _lay_out(sheet: Worksheet, title: str, subtitle: str, widths: list[float]) -> None:
    from openpyxl.utils import get_column_letter

    _put(sheet, 1, 1, title, bold=True, size=14, color=_NAVY)
    _put(sheet, 2, 1, subtitle, color=_GREY)
    for column, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.sheet_view.showGridLines = False
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = sum(widths) < 260


def _summary(sheet: Worksheet, document: Document) -> None:
    from openpyxl.styles import Alignment

    widths = [44.0, 18, 18, 30]
    _lay_out(sheet, document.title, document.subtitle, widths)
    _paragraph(sheet, 4, document.headline, widths, bold=True, size=12)
    for row, figure in enumerate(document.key_figures, start=6):
        _put(sheet, row, 1, figure.name)
        for column, value in enumerate(figure.values, start=2):
            _put(sheet, row, column, value, document.amounts, bold=True)
        _put(sheet, row, 4, figure.tag.text, color=_GREY, italic=True).alignment = Alignment("left", indent=1)
    remarks = [part for section in document.whole_sections for part in section.parts if isinstance(part, str)]
    for row, words in enumerate([*document.caveats, *remarks], start=7 + len(document.key_figures)):
        _paragraph(sheet, row, words, widths, color=_GREY)


def _table(sheet: Worksheet, table: Table, subtitle: str) -> None:
    from openpyxl.styles import Alignment, Border, PatternFill, Side

    written = table.written()
    headings, is_text = [str(written.index.name or ""), *written.columns], [True, *table.text_columns]
    columns = [written.index, *(column for _, column in written.items())]
    widths = [
        min(max(9, _ROOM * max(map(len, column), default=0), min(_ROOM * len(heading), 27)) + 3, _WIDEST)
        for heading, column in zip(headings, columns, strict=True)
    ]
    _lay_out(sheet, table.title, subtitle, widths)
    left = Alignment(horizontal="left", vertical="top", wrap_text=True, indent=1)
    for column, heading in enumerate(headings):
        cell = _put(sheet, _HEADINGS_ROW, column + 1, heading, bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor=_NAVY)
        cell.alignment = Alignment("left" if is_text[column] else "right", wrap_text=True, indent=int(is_text[column]))
    # Not every program grows a row to fit its wrapped text.
    for row, texts in enumerate([headings, *written.itertuples()], start=_HEADINGS_ROW):
        lines = max(math.ceil(_ROOM * len(text) / (width - 2)) for text, width in zip(texts, widths, strict=True))
        sheet.row_dimensions[row].height = 15.5 * max(lines, 1)
    fonts: dict[str, dict[str, Any]] = {"struck": {"strike": True, "color": _GREY}, "chosen": {"color": _BLUE}}
    formats = [None, *table.column_formats]
    for row, (label, values) in enumerate(zip(written.index, table.frame.to_numpy(object), strict=True)):
        strong = {"bold": True} if row in table.strong else {}
        for column, value in enumerate([label, *values]):
            font = strong | fonts.get(table.marks.get((row, column - 1), ""), {})
            cell = _put(sheet, _HEADINGS_ROW + 1 + row, column + 1, value, formats[column], **font)
            if is_text[column]:
                cell.alignment = left
            elif _WIDEST in widths:
                cell.alignment = Alignment(vertical="top")
            if strong:
                cell.fill, cell.border = PatternFill("solid", fgColor=_PALE), Border(top=Side("thin", color=_NAVY))
    if table.note:
        _paragraph(sheet, _HEADINGS_ROW + len(written) + 2, table.note, widths, color=_GREY)
    sheet.freeze_panes = f"B{_HEADINGS_ROW + 1}"
    sheet.print_title_rows = f"{_HEADINGS_ROW}:{_HEADINGS_ROW}"


def render(document: Document) -> bytes:
    from openpyxl import Workbook

    book, saved = Workbook(), io.BytesIO()
    book.properties.creator = "glmboot"
    book.remove(book.active)
    for number, part in enumerate([document, *document.chapters]):
        prefix = f"{number} " if number else ""
        _summary(book.create_sheet(f"{prefix}Summary"), part)
        for table in part.tables():
            _table(book.create_sheet(f"{prefix}{table.sheet}"[:_LONGEST_NAME]), table, f"{part.title}. {part.subtitle}")
    book.save(saved)
    with zipfile.ZipFile(saved, "a") as archive:
        archive.comment = MARK
    return saved.getvalue()
