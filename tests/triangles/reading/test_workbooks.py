"""Workbooks as other programs write them. LibreOffice converted the files in workbooks/ from `days_from_1904`."""

import io
import struct
import sys
import zipfile
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import glmboot as gb
from glmboot.errors import InputError

xlsxwriter = pytest.importorskip("xlsxwriter")

WORKBOOKS = Path(__file__).parent / "workbooks"
ROWS = [["Origin", 12, 24, 36], [2021, 100, 160, 180], [2022, 110, 175], [2023, 120]]
PAID = gb.Triangle(pd.DataFrame([row[1:] for row in ROWS[1:]], [2021, 2022, 2023], [12, 24, 36]), cumulative=True)
ROLES = {role: role for role in ("claim", "accident", "payment", "amount")}


def workbook(rows, formulas=(), **options):
    with xlsxwriter.Workbook(file := io.BytesIO(), options) as book:
        sheet = book.add_worksheet("Paid")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        for cell, formula, *result in formulas:
            sheet.write_formula(cell, formula, None, *result)
    return io.BytesIO(file.getvalue())


def read(source, **options):
    return gb.read_triangle(source, cumulative=True, **options)


@pytest.mark.parametrize(
    "formulas",
    [[("C3", "=B3+65")], [("B4", "=100+20")], [("C1", "=B1+12"), ("D1", "=C1+12")], [("A3", "=A2+1"), ("A4", "=A3+1")]],
)
def test_a_formula_that_was_never_calculated_is_not_read_as_zero(formulas):
    with pytest.raises(InputError, match=f"Cell {formulas[0][0]} of sheet 'Paid' is a formula with no saved result"):
        read(workbook(ROWS, formulas))


def test_formulas_with_results_or_outside_the_amounts_do_no_harm():
    assert read(workbook(ROWS, [("C3", "=B3+65", 175)])) == PAID
    assert read(workbook([*ROWS, ["Total"]], [("B5", "=SUM(B2:B4)"), ("C5", "=SUM(C2:C4)")])) == PAID


def test_uncalculated_formulas_are_refused_in_long_tables_and_claims():
    with pytest.raises(InputError, match="Cell C3"):
        read(workbook([["ay", "lag", "paid"], [2021, 1, 5], [2021, 2], [2022, 1, 6]], [("C3", "=C2*2")]))
    with pytest.raises(InputError, match="Cell D2"):
        gb.Claims(workbook([list(ROLES), ["A", "2020-01-05", "2020-02-01"]], [("D2", "=2*3")]), **ROLES, valuation=2020)


@pytest.mark.parametrize("keys", [("NJ", "NY"), (43, 86)])
@pytest.mark.parametrize("long", [False, True])
def test_key_cells_that_pandas_merged_stand_in_each_row(keys, long):
    wide = PAID.to_frame(cumulative=True)
    frame = pd.concat({keys[0]: wide, keys[1]: 2 * wide}, names=["state"])
    (frame.stack().dropna().rename("paid") if long else frame).to_excel(file := io.BytesIO())
    panel = gb.read_triangles(io.BytesIO(file.getvalue()), keys="state", cumulative=True)
    assert panel == {keys[0]: PAID, keys[1]: PAID + PAID}


def test_a_merged_amount_is_not_repeated():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["ay", "paid", "lag"], [2021, None, 1], [2021, None, 2], [2022, 6, 1]]):
            sheet.write_row(number, 0, row)
        sheet.merge_range("B2:B3", 5)
    assert gb.read_triangle(io.BytesIO(file.getvalue()), cumulative=False).observed.sum() == 2


def test_a_line_break_in_a_header_is_a_space():
    rows = [["Accident\r\nyear", "Earned\r\npremium", *(f"{age}\r\nmonths" for age in ROWS[0][1:])]]
    rows += [[row[0], 200, *row[1:]] for row in ROWS[1:]]
    for source in workbook(rows), pd.read_excel(workbook(rows)):
        assert read(source, origin="Accident year", exposure="Earned premium") == PAID.with_exposure([200] * 3)


def days_from_1904():
    return [ROWS[0], *([(date(row[0], 1, 1) - date(1904, 1, 1)).days, *row[1:]] for row in ROWS[1:])]


def test_days_count_from_1904_where_the_workbook_says_so():
    assert read(workbook(days_from_1904(), date_1904=True), date_format="excel") == PAID
    assert read(pd.DataFrame(days_from_1904()[1:], columns=ROWS[0]), date_format="excel_1904") == PAID
    rows = workbook([list(ROLES), ["A", 42735, 42736, 5]], date_1904=True)
    assert gb.Claims(rows, **ROLES, valuation=2021, date_format="excel").to_frame().accident[0] == pd.Timestamp("2021")


def xlsb(rows):
    """The few records of [MS-XLSB] that a sheet needs. No free program writes the format."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 3)) + record(145)
    for number, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", number) + bytes(13))
        for column, cell in enumerate(row):
            kind, value = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            sheet += record(kind, struct.pack("<2I", column, 0) + value)
    book = record(131) + record(153, b"\x21" + bytes(11)) + record(156, bytes(8) + text("rId1") + text("Paid"))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("_rels/.rels", link.format(kinds + "officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/workbook.bin", book + record(144) + record(157, bytes(26)) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", link.format(kinds + "worksheet", "worksheets/sheet1.bin"))
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
    return file.getvalue()


@pytest.mark.parametrize("kind", ["xls", "ods", "xlsb"])
def test_other_kinds_of_workbook(kind, monkeypatch):
    pytest.importorskip("python_calamine")
    content = xlsb(days_from_1904()) if kind == "xlsb" else (WORKBOOKS / f"days_from_1904.{kind}").read_bytes()
    for options in {}, {"sheet": "paid", "cells": "A1:D4" if kind == "xlsb" else "B2:E5"}:
        assert read(io.BytesIO(content), date_format="excel", **options) == PAID
    with pytest.raises(InputError, match="not a readable workbook"):
        read(io.BytesIO(content[:700]))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"glmboot\[spreadsheets\]"):
        read(io.BytesIO(content))
