import datetime as dt
import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError

NAN = np.nan
DATA = Path(__file__).parents[3] / "data"
TOTALS = [[1000, 1500.5, 1600], [-200, 1900, NAN], [900, NAN, NAN]]
WIDE = "Year,12,24,36\n2021,1000,1500.5,1600\n2022,-200,1900,\n2023,900,,\n"
LONG = "AY,Lag,Paid\n2021,1,1000\n2021,2,1500.5\n2021,3,1600\n2022,1,-200\n2022,2,1900\n2023,1,900\n"


def read(content, cumulative=True, **options):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return gb.read_triangle(file, cumulative=cumulative, **options)


def assert_clean(triangle):
    assert_array_equal(triangle.cumulative_values, TOTALS)
    assert (triangle.origins.tolist(), triangle.warnings) == ([2021, 2022, 2023], ())


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    "save",
    [
        *(
            lambda t, e=e: f"Réserves €\n{t}".encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        lambda t: t.replace(",", ";").replace(".", ","),
        lambda t: t.replace(",", "\t"),
        lambda t: "sep=|\n" + t.replace(",", "|"),
        lambda t: t.replace("\n", "\r\n"),
        lambda t: t.replace("\n", "\r"),
        lambda t: t.replace(",", ", ").upper(),
        lambda t: t.replace("1500.5", '"$1,500.50"').replace("-200", "($200)").replace("1900", '"1,900"'),
        lambda t: f"Paid losses; motor\nExported,2024-01-31\nFrom,2021-01-01,to,2023-12-31\n\n{t}\nSource: ledger 7\n",
        lambda t: "".join(f",{line},\n,,,\n" for line in t.splitlines()),
        lambda t: "\n".join([t.splitlines()[0], *t.splitlines()[:0:-1]]),
        lambda t: t + "Total,,3400\n",
        lambda t: pd.read_csv(io.StringIO(t)).to_csv(),
        lambda t: gzip.compress(t.encode(), mtime=0),
    ],
)
def test_ways_of_saving(text, save):
    assert_clean(read(save(text)))


@pytest.mark.parametrize(
    "text",
    [
        WIDE.replace("Year", ""),
        WIDE.replace("Year", "Table 1"),
        WIDE.replace(",\n", ",-\n").replace(",,", ",–,"),
        WIDE + ",1700,3400.5,1600\n",
        "Accident year,Development year\n" + WIDE.replace("Year", ""),
        "development,1,2,3\norigin,,,\n" + WIDE.split("\n", 1)[1],
        "Year,12,24,36,Total\n2021,1000,1500.5,1600,1\n2022,-200,1900,,2\n2023,900,,,3\n",
        "Line,Year,1,2,3\nmotor,2021,1000,1500.5,1600\nmotor,2022,-200,1900\nmotor,2023,900\n",
        "AY,2021,2022,2023\n2021,1000,1500.5,1600\n2022,,-200,1900\n2023,,,900\n",
        "Age,2021,2022,2023\n12,1000,-200,900\n24,1500.5,1900\n36,1600\n",
    ],
)
def test_wide_layouts(text):
    assert_clean(read(text))


def test_premium_beside_the_triangle():
    rows = "2021,5,1000,1500.5,1600\n2022,0,-200,1900\n2023,7,900\n"
    for header in ("AY,Earned premium,1,2,3\n", "Accident year,Premium,Development year\n,,1,2,3\n"):
        assert_clean(triangle := read(header + rows))
        assert triangle.exposure.tolist() == [5, 0, 7]
    assert read("AY,Cars,1,2,3\n" + rows, exposure="cars").exposure.tolist() == [5, 0, 7]
    assert "'Cars' is not a development period" in str(read("AY,Cars,1,2,3\n" + rows).warnings[0])


def test_a_prior_row_is_left_out_aloud():
    with pytest.warns(DataWarning, match="'Prior'"):
        assert read(WIDE.replace("2021", "Prior,1,2,3\n2021")).shape == (3, 3)


def test_long_columns_can_be_named():
    text = LONG.replace("AY,Lag,Paid", "Jahr,Verzug,Zahlung")
    assert_clean(read(text, origin="jahr", development="Verzug", value="ZAHLUNG"))
    assert_clean(gb.read_triangle(pd.read_csv(io.StringIO(LONG)), cumulative=True))


def test_dashes():
    blank_future = "AY,1,2,3\n2021,5,-,1\n2022,4,-,\n2023,6,,\n"
    with pytest.warns(DataWarning, match="taken as zero"):
        assert read(blank_future, cumulative=False).latest.tolist() == [6, 4, 6]
    assert read(blank_future, cumulative=False, dash="blank").observed.sum() == 4
    dashed_future = "AY,1,2,3\n2021,5,-,1\n2022,4,2,-\n2023,6,-,-\n"
    with pytest.raises(InputError, match=r"\(2021, 2\).*dash="):
        read(dashed_future, cumulative=False)
    zeros = read(dashed_future, cumulative=False, dash="zero")
    assert_array_equal(zeros.incremental_values, [[5, 0, 1], [4, 2, NAN], [6, NAN, NAN]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n,,\n", {}, "empty"),
        ("Year,1,2,3\n", {}, "no amounts"),
        (WIDE.split("\n", 1)[1], {}, "No header row"),
        ("a,b,c\n2021,1,5\n", {}, "origin=, development= and value="),
        (WIDE.replace("1900", "19OO"), {}, "origin 2022, development 24 holds '19OO'"),
        (LONG.replace("1900", "#REF!"), {}, "line 6"),
        (LONG.replace("1900", "1,900"), {}, "Line 6 has '900' beyond the last header"),
        (LONG.replace("2022,2", ",2"), {}, "line 6 has no origin"),
        (LONG + "2022,2,5\n", {}, "origin 2022, development 2 is given more than once"),
        (WIDE + "\n" + WIDE, {}, "2 tables"),
        (WIDE.replace("2022,", ","), {}, "in line 3 .no label. has amounts but no origin"),
        (WIDE.replace("-200", '"-200'), {}, "Line 3 is not valid CSV"),
        ("AY;1;2\n2021;1.234;2.345\n2022;1.456\n", {}, "decimal="),
        ("AY,Lag,Paid,Incurred\n2021,1,5,6\n", {}, "'Paid', 'Incurred' with value="),
        ("AY,Gross premium,Net premium,1,2\n2021,1,2,3,4\n", {}, "exposure="),
        ("AY,Lag,Paid,Premium\n2021,1,5,6\n2021,2,5,7\n", {}, "different exposures"),
        (LONG, {"origin": "AY", "value": "Reported"}, "value='Reported' is not a column"),
        (WIDE, {"sheet": "Paid"}, "not a workbook"),
        (WIDE, {"encoding": "klingon"}, "encoding="),
        (WIDE, {"delimiter": ";;"}, "delimiter="),
        (WIDE, {"decimals": ","}, "decimals= is not an option"),
        (WIDE, {"absent": "unobserved"}, "absent="),
        (b"\xd0\xcf\x11\xe0" + bytes(50), {}, "xls"),
        (b"PK\x03\x04" + bytes(50), {}, "not a readable workbook"),
        (b"\x1f\x8b" + bytes(50), {}, "Cannot read"),
        (bytes(range(256)), {}, "not text"),
    ],
)
def test_errors_name_the_cause(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_decimal_settles_it():
    text = "AY;1;2\n2021;1.234;2.345\n2022;1.456\n"
    assert read(text, decimal=",").latest.tolist() == [2345, 1456]
    assert read(text, decimal=".").latest.tolist() == [2.345, 1.456]


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        gb.read_triangle(tmp_path / "absent.csv", cumulative=True)


def test_workbooks():
    paid = [["Title"], [], [None, "AY", 12, 24, 36]]
    paid += [[None, dt.datetime(2021 + n, 1, 1), *row[: 3 - n]] for n, row in enumerate(TOTALS)]
    assert_clean(read(workbook(Notes=[["Made in 2024"]], Paid=paid)))
    two = workbook(Incurred=[["AY", 1, 2], [2021, 5, 6]], Paid=paid)
    assert_clean(read(two, sheet="paid"))
    assert_clean(read(two, sheet=1))
    for sheet in (None, "Reported", 2):
        with pytest.raises(InputError, match="'Incurred', 'Paid'"):
            read(two, sheet=sheet)
    with pytest.raises(InputError, match=r"C2 .* no saved result"):
        read(workbook(Paid=[["AY", 1, 2], [2021, 5, "=B2+1"], [2022, 4]]))


@pytest.mark.parametrize(
    ("name", "cumulative", "key"),
    [
        ("commercial_auto_paid.csv", True, ("commercial_auto", 2712)),
        ("workers_compensation_long.csv", False, ("workers_compensation", 7080)),
        ("other_liability_paid.xlsx", True, ("other_liability", 620)),
    ],
)
def test_example_files(squares, name, cumulative, key):
    triangle, expected = gb.read_triangle(DATA / name, cumulative=cumulative), squares[key].at(1997)
    assert_array_equal(triangle.cumulative_values, expected.cumulative_values)
    assert triangle.exposure.equals(expected.exposure)
    assert triangle.warnings == ()


def test_a_file_in_the_cas_layout(squares):
    incurred = gb.datasets.schedule_p("medical_malpractice", "incurred")
    lines = [
        "GRCODE,GRNAME,AccidentYear,DevelopmentYear,DevelopmentLag,IncurLoss_F2,CumPaidLoss_F2,BulkLoss_F2,"
        "EarnedPremDIR_F2,EarnedPremCeded_F2,EarnedPremNet_F2,Single,PostedReserve97_F2"
    ]
    for key, square in incurred.items():
        premiums = square.exposure.tolist()
        for (row, lag), case in np.ndenumerate(square.cumulative_values):
            paid, net = squares[key].cumulative_values[row, lag], premiums[row]
            amounts = ",".join(f"{amount:.0f}" for amount in (case + 7, paid, 7, net + 3, 3, net))
            lines.append(f'{key[1]},"Mutual, Inc",{1988 + row},{1988 + row + lag},{lag + 1},{amounts},1,0')

    def panel(**options):
        return gb.read_triangles(io.StringIO("\n".join(lines)), **{"cumulative": True, **options})

    assert panel() == {code: squares[line, code] for line, code in incurred}
    assert panel(value="incurred") == {code: square for (_, code), square in incurred.items()}
    with pytest.raises(InputError, match="cumulative=True"):
        panel(cumulative=False)
    with pytest.raises(InputError, match=r"read_triangles"):
        read("\n".join(lines))


PANEL = "Line;Co;AY;Lag;Paid\nBâti;01;2021;1;1,5\nBâti;01;2021;2;2\nBâti;01;2022;1;3\nAuto;02;2021;1;1.234\n"


def test_a_panel_shares_its_decimal_mark_and_keeps_codes():
    panel = gb.read_triangles(io.StringIO(PANEL), keys=["line", "co"], cumulative=True)
    assert {key: t.latest.tolist() for key, t in panel.items()} == {("Bâti", "01"): [2, 3], ("Auto", "02"): [1234]}


def test_a_wide_panel():
    text = "Co,AY,1,2\n7,2021,1,2\n7,2022,3\n8,2021,4,5\n8,2022,6\nTotal,,14,7\n"
    panel = gb.read_triangles(io.StringIO(text), keys="Co", cumulative=True)
    assert {key: t.latest.tolist() for key, t in panel.items()} == {7: [2, 3], 8: [5, 6]}


def test_a_panel_sums_up_its_warnings():
    with pytest.warns(DataWarning, match="2 of 2 triangles") as caught:
        panel = gb.read_triangles(
            io.BytesIO(PANEL.encode("cp1252")), keys=["Line", "Co"], cumulative=False, absent="zero"
        )
    assert len(caught) == 1
    assert "encoding=" in str(panel["Bâti", "01"].warnings[0])
    assert "valuation=" in str(panel["Auto", "02"].warnings[0])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PANEL, None, "keys="),
        (PANEL, "State", "keys='State'"),
        (PANEL.replace("Auto", ""), ["Line", "Co"], "blank in line 5"),
        (PANEL.replace("1.234", "x"), ["Line", "Co"], "'Auto', '02'.*line 5"),
    ],
)
def test_panel_errors(text, keys, message):
    with pytest.raises(InputError, match=message):
        gb.read_triangles(io.StringIO(text), keys=keys, cumulative=True)


@pytest.mark.parametrize(
    "content",
    [
        WIDE.replace("12,24,36", "N,N+1,N+2"),
        "Accident,Earned,Age in months\nYear,Premium,12,24,36\n2021,9,1000,1500.5,1600\n2022,9,-200,1900\n2023,9,900",
        LONG.replace("AY,Lag", "Year of loss,Years of development"),
        LONG.replace("AY,Lag", "UW Yr,EvalAge"),
    ],
)
def test_usual_headers_are_read(content):
    assert_clean(read(content))


@pytest.mark.parametrize("label", ["2020 & Prior", "<2021", "Pre-2021", "LDF", "3-yr avg", "Selected factors"])
def test_a_row_of_earlier_years_or_of_factors_is_left_out_with_a_warning(label):
    triangle = read(f"{WIDE}{label},1.5,1.1,\n")
    assert_array_equal(triangle.cumulative_values, TOTALS)
    assert label in str(*triangle.warnings)


@pytest.mark.parametrize("header", ["Loss ratio to premium", "% of premium", "Unearned premium"])
def test_a_column_that_only_mentions_premium_is_no_exposure(header):
    rows = "12,24\n2021,5,10,20\n2022,6,11,\n"
    assert read(f"Year,{header},{rows}").exposure is None
    assert read(f"Year,100% Corporation premium,{rows}").exposure.tolist() == [5, 6]


def test_a_first_period_named_by_a_word_is_not_dropped():
    with pytest.raises(InputError, match="first development"):
        read(WIDE.replace("12,24,36", "Current,1,2"))


@pytest.mark.parametrize("origins", [range(2020, 2025), range(2024, 2019, -1), range(1, 6)])
def test_origins_left_among_the_amounts_are_noticed(origins):
    amounts = np.arange(10.0, 35).reshape(5, 5)
    with pytest.warns(DataWarning, match="look like origins"):
        gb.Triangle(np.column_stack([origins, amounts]), cumulative=True)
    assert gb.Triangle(amounts, cumulative=True).warnings == ()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["N-1", "N-0", "N-2"], ["N-2", "N-1", "N-0"]),
        (["N-1", "N", "N-2"], ["N-2", "N-1", "N"]),
        (["4Q99", "1Q00", "3Q99"], ["1999Q3", "1999Q4", "2000Q1"]),
        (["Q2-22", "Q3-22", "Q1-22"], ["2022Q1", "2022Q2", "2022Q3"]),
    ],
)
def test_years_counted_back_and_short_quarters_are_put_in_order(labels, expected):
    triangle = gb.Triangle(pd.DataFrame([[20, 21], [30, 31], [10, 11]], labels), cumulative=True)
    assert (list(map(str, triangle.origins)), triangle.latest.tolist()) == (expected, [11, 21, 31])


@pytest.mark.parametrize("layout", ["12/31/{}", "31.12.{}", "Dec {}", "31-Dec-{}"])
def test_the_suggested_date_format_reads_the_file(layout):
    content = f"Year,{layout.format(22)},{layout.format(23)}\n2022,10,20\n2023,,11\n"
    with pytest.raises(InputError, match="date_format=") as refusal:
        read(content)
    assert read(content, date_format=str(refusal.value).split("'")[-2]).latest.to_dict() == {2022: 20, 2023: 11}


def test_valuation_cuts_off_totals_that_only_repeat():
    filled = WIDE.replace("1900,", "1900,1900").replace("900,,", "900,900,900")
    assert_clean(read(filled, valuation=2023))
    with pytest.raises(InputError, match="amounts after"):
        read(filled, cumulative=False, valuation=2023)


def test_a_sheets_position_and_a_tab_can_be_typed():
    book = workbook(Other=[["Year", 1, 2], [2020, 5, 6]], Paid=[line.split(",") for line in WIDE.split()])
    assert_clean(read(book, sheet="1"))
    assert_clean(read(WIDE.replace(",", "\t"), delimiter="tab"))
