"""The page and the workbook."""

import json
import re
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest

import glmboot as gb
from glmboot.cli import main

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MEASURE = """<script>addEventListener("load", () => {
  const wide = [...document.querySelectorAll("body *")].filter(
    each => each.getBoundingClientRect().right > innerWidth
      || (each.clientWidth && each.scrollWidth > each.clientWidth + 1));
  const headline = document.getElementById("headline");
  document.title = "RESULT" + JSON.stringify(
    [innerWidth, headline.getBoundingClientRect().bottom, headline.innerText, wide.map(each => each.tagName)]);
})</script></body>"""


def in_browser(page, folder):
    (path := folder / "page.html").write_text(page.replace("</body>", MEASURE), encoding="utf-8")
    flags = "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--window-size=1100,800"
    command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", "--dump-dom", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(re.search("<title>RESULT(.*?)</title>", dom)[1])


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.parametrize("kind", ["review", "analyse"])
def test_the_headline_is_on_the_first_screen_and_nothing_overflows(example, tmp_path, kind):
    if kind == "analyse":
        assert main(["analyse", "taylor_ashe", "--n-sims", "500", "--html", str(tmp_path / "a.html")]) == 0
    page = example.to_html() if kind == "review" else (tmp_path / "a.html").read_text(encoding="utf-8")
    width, bottom, headline, overflowing = in_browser(page, tmp_path)
    assert (width, overflowing) == (1100, []) and bottom < 400
    assert re.match(r"The reserve at 31 December \d{4} is [\d,]+.* 90% range runs from", headline)


def test_the_workbook_holds_the_pages_numbers_with_one_format_a_column(example, tmp_path):
    example.to_excel(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert {"Summary", "Paid link ratios", "Cash flows", "Actual against expected", "Warnings", "Settings"} <= {
        *book.sheetnames
    }
    columns = {column[0].value: column[1:] for column in book["By origin"].iter_cols(min_row=4, max_row=15)}
    assert [cell.value for cell in columns["Reserve"]] == pytest.approx(example.by_origin["reserve"].tolist())
    assert {cell.number_format for cell in columns["Loss ratio"]} == {"#,##0.0%"}
    assert [row[-1] for row in book["Percentiles"].iter_rows(min_row=9, max_row=10, values_only=True)] == [
        "spread calibrated",
        "not calibrated",
    ]


@pytest.mark.parametrize("text", ["=1+1", "<b>", "$a_$"])
def test_titles_and_labels_stay_text(review_of, folder, text):
    paid = pd.read_csv(folder / "commercial_auto_paid.csv", index_col=0)
    paid.set_axis(labels := [f"{text.replace('1', 'x')} {letter}" for letter in "abcdefghij"]).to_csv(
        folder / "odd.csv"
    )
    rest = f'[[methods]]\nmethod = "chain_ladder"\nname = "{text}"'
    found = review_of(rest, f'title = "{text}"\nunit = "{text}"', 'file = "odd.csv"\ncumulative = true')
    page = found.to_html()
    assert "<b>" not in page and f"<h1>{text.replace('<b>', '&lt;b&gt;')}</h1>" in page and page.count("<img") == 2
    found.to_excel(folder / "a.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook(folder / "a.xlsx") for row in sheet for cell in row]
    assert {text, *labels} <= {cell.value for cell in cells} and "f" not in {cell.data_type for cell in cells}


def test_a_warning_about_one_triangle_is_given_once_and_has_room(auto, book_of, tmp_path):
    quarters = pd.period_range("2020Q3", periods=10, freq="Q")
    frames = (each.to_frame(cumulative=True).set_axis(quarters) for each in (auto.paid, auto.incurred))
    book = book_of(*(gb.Triangle(frame, cumulative=True) for frame in frames))
    found = book.review(inflation={"past": {"2020": 100, "2021": 103, "2022": 107}, "future": 0.03})
    assert sum("is interpolated" in note.cause for note in found.warnings) == 1
    assert "What was unusual or assumed\n1: " in repr(found) and "past = { 2020 = 100, " in repr(found)
    found.to_excel(tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["Warnings"]
    assert sheet["B5"].value.endswith("(DataWarning)")
    assert sheet.row_dimensions[5].height / 15 * sheet.column_dimensions["B"].width > 1.2 * len(sheet["B5"].value)
