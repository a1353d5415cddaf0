"""Layouts after published workbooks and regulatory returns, with invented amounts, and others of their kinds."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmboot as gb
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.files import read_each

RETURNS = Path(__file__).parent / "returns"


def text_of(name):
    return (RETURNS / f"{name}.csv").read_text()


def read(text, **options):
    return gb.read_triangle(io.StringIO(text), **{"cumulative": True, **options})


def reserve(text, **options):
    return gb.ChainLadder().estimate(read(text, **options)).sum()


def table_of(text):
    return pd.DataFrame(list(csv.reader(io.StringIO(text)))).fillna("")


def written(table):
    return table.to_csv(header=False, index=False)


def turned(text):
    return written(table_of(text).T)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("loss_ratios_with_premium", {"loss_ratios": True}, 3079.69),
        ("premium_column_no_header", {"header": False, "cumulative": False, "exposure": "B"}, 2505.19),
        ("two_row_header", {"exposure": "Earned premium"}, 1850.32),
        ("exhibit_two_blocks", {}, 2505.19),
        ("s19_row_codes", {"cumulative": False}, 2505.19),
        ("triangle_beside_listing", {"table": 0}, 117.23),
        ("percent_cells", {}, 0.6895),
        ("fiscal_year_columns", {"cumulative": False}, 146.70),
    ],
)
def test_each_file_gives_its_reserve(name, options, expected):
    assert reserve(text_of(name), **options) == pytest.approx(expected, abs=0.005 if expected > 1 else 0.00005)


RATIOS = text_of("loss_ratios_with_premium")
UNTITLED = RATIOS.partition("\n")[2]


def ratios_as(style, text=UNTITLED):
    return re.sub(r"0\.\d+", lambda found: style.format(100 * float(found[0])), text)


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        (RATIOS, True),
        (UNTITLED, True),
        (turned(UNTITLED), True),
        (ratios_as("{:.1f}%"), True),
        (ratios_as('"{:.1f} %"').replace(".", ","), True),
        (ratios_as("{:.1f}", RATIOS), "percent"),
    ],
)
def test_loss_ratios_beside_premium_are_never_read_as_money(text, setting):
    with pytest.raises(InputError, match=f"look like loss ratios.*loss_ratios={setting!r}"):
        read(text)
    assert reserve(text, loss_ratios=setting) == pytest.approx(3079.69, abs=0.005)
    assert not read(text, loss_ratios=False).warnings


def test_loss_ratios_are_questioned_in_frames_long_tables_and_small_units():
    ratios = read(RATIOS, loss_ratios=False)
    wide = ratios.to_frame(cumulative=True)
    long = wide.melt(ignore_index=False).dropna().join(ratios.exposure).reset_index()
    for build in (
        lambda **options: gb.Triangle(wide, cumulative=True, exposure=ratios.exposure, **options),
        lambda **options: gb.Triangle(wide, cumulative=True, exposure=ratios.exposure / 1000, **options),
        lambda **options: gb.read_triangle(long, cumulative=True, **options),
    ):
        with pytest.warns(DataWarning, match="look like loss ratios"):
            build()
        assert np.allclose((money := build(loss_ratios=True)).latest / money.exposure, ratios.latest)
    with pytest.warns(DataWarning, match="loss_ratios='percent'"):
        read(ratios_as("{:.1f}"))
    with pytest.warns(DataWarning, match="a sum of ratios"):
        read(UNTITLED.replace("Earned premium", "Volume"))
    with pytest.raises(InputError, match="needs each origin's premium"):
        read(text_of("percent_cells"), loss_ratios=True)
    with pytest.raises(InputError, match="not a finite number"):
        read(text_of("percent_cells").replace("23.0%", "23"))


def test_money_in_millions_is_not_taken_for_ratios():
    money = read(RATIOS, loss_ratios=True)
    assert not read((money.to_frame(cumulative=True).assign(premium=money.exposure) / 1000).to_csv()).warnings


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_premium_column_with_no_header_is_asked_about(cumulative):
    whole = read(text_of("premium_column_no_header"), header=False, cumulative=False, exposure="B")
    table = pd.concat([whole.exposure, whole.to_frame(cumulative=cumulative)], axis=1)
    options = {"header": False, "cumulative": cumulative, "transpose": False}
    for text, letter in (table.to_csv(header=False), "B"), (table.to_csv(header=False, index=False), "A"):
        with pytest.raises(InputError, match=f"Column {letter} .* premiums.*exposure='{letter}'"):
            read(text, **options)
        assert reserve(text, **options, exposure=letter) == pytest.approx(2505.19, abs=0.005)
        assert read(text, **options, exposure=False).shape == (7, 8)
    headed = table.to_csv().replace("exposure", "")
    with pytest.raises(InputError, match=r"The column B \(no header at B1\)"):
        read(headed, cumulative=cumulative)
    assert read(headed, cumulative=cumulative, exposure="B").exposure.equals(whole.exposure)


def test_a_premium_column_at_the_end_is_asked_about():
    text = written(table_of(text_of("premium_column_no_header"))[[0, *range(2, 9), 1]])
    with pytest.raises(InputError, match="exposure='I'"):
        read(text, header=False, cumulative=False)
    assert reserve(text, header=False, cumulative=False, exposure="I") == pytest.approx(2505.19, abs=0.005)


def test_an_exhibits_blocks_are_named_by_their_own_titles_and_lines():
    text = text_of("exhibit_two_blocks")
    with pytest.raises(InputError, match=r"'Cumulative payments' at A1:H11.*'Estimates' at A1:H1,A13:H19"):
        read(text + "Estimates\n" + text.partition("Cumulative payments\n")[2])
    with pytest.raises(InputError, match=r"in line 3 \(no label\) holds amounts"):
        read(text.replace("Cumulative payments\n", ""))


def test_a_first_row_that_holds_prior_years_is_named_and_can_be_left_out():
    text = text_of("first_row_holds_prior_years")
    by_calendar = text.replace("16000,17500,18400,18900,19100,19170,19200", "1700,2700,3200,3400,3480,3500,3510")
    for each in text, turned(text.replace("AY,1", "Lag,1")), by_calendar:
        with pytest.warns(DataWarning, match="Origin 2015 .* earlier years.*first_origin='2016'"):
            read(each)
        assert read(each, first_origin=2016) == read(re.sub("2015.*\n", "", text))
        assert not read(each, first_origin=2015).warnings


def test_a_dormant_company_does_not_stop_a_panel():
    text = text_of("cas_dormant_company")
    plain = text.replace("GRCODE", "company").replace("DevelopmentYear", "other")
    for source, options in (text, {}), (plain, {"keys": "company", "value": "CumPaidLoss", "zeros": "observed"}):
        panel = gb.read_triangles(io.StringIO(source), cumulative=True, **options)
        assert [triangle.shape for triangle in panel.values()] == [(4, 4), (3, 4)]


def test_a_whole_s19_template():
    rows = table_of(text_of("s19_row_codes"))
    rows[9], rows[10] = ["7 & +", *[""] * 7], ""
    rows[11], rows[12] = ["", *rows[1][1:]], ["In Current year", 6, 31, 46, 135, 310, 565, 605]
    codes = ["", "", *(f"C00{n}0" for n in range(1, 9)), "", "", "C0170"]
    prior = ["Prior", "R0100", *[""] * 7, 4, "", "R0100", 4]
    total = [*[""] * 10, "Total", "R0260", 1702]
    text = written(pd.concat([rows[:1], pd.DataFrame([codes, prior]), rows[1:], pd.DataFrame([total])]))
    assert reserve(
        f"Gross Claims Paid (non-cumulative)\n,,Development year\n{text}", cumulative=False
    ) == pytest.approx(2505.19, abs=0.005)


def test_fiscal_years_turned_or_written_as_dates():
    text = text_of("fiscal_year_columns")
    dated = re.sub(r"(\d{4})/(\d\d)", r"1 Jul \1 - 30 Jun 20\2", text)
    for each in turned(text), re.sub(r"/(\d\d)", r"-20\1", text), text.replace("/", "-"), dated:
        assert reserve(each, cumulative=False) == pytest.approx(146.70, abs=0.005)


BODY = "2021,100,160,180\n2022,110,175,\n2023,120,,\n"
OTHER = "2021,150,170,185\n2022,160,190,\n2023,170,,\n"
BESIDE = table_of(text_of("triangle_beside_listing"))
SHEETS = {
    "listing on the right": written(BESIDE),
    "listing on the left": written(BESIDE[[6, 7, 8, 9, 4, 0, 1, 2, 3]]),
    "one header above both": f"AY,12,24,36\nPaid\n{BODY}\nIncurred\n{OTHER}",
    "one side beside both": "AY,12,24,36,12,24,36\n2021,100,160,180,150,170,185\n"
    "2022,110,175,,160,190,\n2023,120,,,170,,",
    "captions": "\n".join(
        "Ultimate,Treaty year,Earned premium\n,,,12,24,36\n" + re.sub(r"(202\d),", r"900,\1,300,", x)
        for x in (BODY, OTHER)
    ),
    "pivot": "".join(f",2021,,\nAQ,Q1,Q2,Q3\n2021Q1,{n},60,80\n2021Q2,,11,75\n2021Q3,,,12\n\n" for n in (10,))
    + f"AY,12,24,36\n{BODY}",
}


@pytest.mark.parametrize("name", SHEETS)
def test_each_range_that_an_error_lists_reads_that_table(name):
    with pytest.raises(InputError, match="There are 2 tables") as caught:
        read(SHEETS[name])
    ranges = re.findall(r"(?:[A-Z]+\d+:[A-Z]+\d+,?)+(?<!,)", str(caught.value))
    assert len(ranges) == 2
    for position, cells in enumerate(ranges):
        if name.startswith("listing") and position == name.endswith("right"):
            with pytest.raises(InputError, match="more than once"):
                read(SHEETS[name], cells=cells)
        else:
            assert read(SHEETS[name], cells=cells) == read(SHEETS[name], table=position)


def states(**books):
    """Each book is a state's seed, or a list of the books that it sums."""
    origin, lag = np.nonzero(np.add.outer(range(5), range(5)) < 5)
    paid = {name: np.random.default_rng(x).gamma(20, 50 / (1 + lag)) for name, x in books.items() if isinstance(x, int)}
    paid = {name: paid[name] if name in paid else sum(paid[part] for part in x) for name, x in books.items()}
    frames = (
        pd.DataFrame({"key": name, "ay": 2020 + origin, "lag": lag + 1, "paid": x.round()}) for name, x in paid.items()
    )
    return pd.concat(frames)


@pytest.mark.parametrize("name", ["Total", "TOTAL", "Grand total", "All states", "Countrywide", "Combined"])
@pytest.mark.parametrize("wide", [False, True])
def test_a_key_that_is_the_total_is_left_out(name, wide):
    rows = states(NJ=1, NY=2, **{name: ["NJ", "NY"]})
    rows = rows.pivot(index=["key", "ay"], columns="lag", values="paid").reset_index() if wide else rows
    with pytest.warns(DataWarning, match=f"'{name}' is the sum of 'NJ', 'NY'. It is left out"):
        assert list(gb.read_triangles(rows, keys="key", cumulative=False)) == ["NJ", "NY"]
    assert name in gb.read_triangles(rows, keys="key", cumulative=False, keep_totals=True)


def test_subtotals_and_sums_with_ordinary_names_are_found_by_their_amounts():
    rows = states(US=["NJ", "NY", "CA", "WA"], NJ=1, NY=2, East=["NJ", "NY"], CA=3, WA=4, West=["CA", "WA"])
    with pytest.warns(DataWarning, match="is the sum of"):
        assert len(gb.read_triangles(rows, keys="key", cumulative=False)) == 7
    assert list(read_each(rows, keys="key", cumulative=False)) == ["NJ", "NY", "CA", "WA"]
    auto, home = states(NJ=1, NY=2, Total=["NJ", "NY"]), states(NJ=3, NY=4, Total=["NJ", "NY"])
    both = auto.assign(line="All lines", paid=auto.paid + home.paid)
    lines = pd.concat([auto.assign(line="auto"), home.assign(line="home"), both])
    kept = gb.read_triangles(lines, keys=["line", "key"], cumulative=False)
    assert list(kept) == [("auto", "NJ"), ("auto", "NY"), ("home", "NJ"), ("home", "NY")]


def test_keys_that_are_spelt_in_two_ways():
    with pytest.warns(DataWarning, match="'NJ', 'nj' differ only in case"):
        gb.read_triangles(states(NJ=1, nj=2), keys="key", cumulative=False)
    rows = states(one=1).assign(key=["Z\u00fcrich", "Zu\u0308rich", "Z\u00fcrich"] * 5)
    assert list(gb.read_triangles(rows, keys="key", cumulative=False)) == ["Z\u00fcrich"]


def test_what_only_resembles_a_total_stays():
    one = states(a=1)
    scaled = pd.concat(one.assign(key=n, paid=one.paid * n) for n in range(1, 5))
    assert len(read_each(scaled, keys="key", cumulative=False)) == 4
    assert len(read_each(states(**{"Total loss": 1, "All risks": 2, "Theft": 3}), keys="key", cumulative=False)) == 3
    with pytest.warns(DataWarning, match="not the sum of any others. It is left out"):
        assert list(gb.read_triangles(states(NJ=1, NY=2, Total=3), keys="key", cumulative=False)) == ["NJ", "NY"]
