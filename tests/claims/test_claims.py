import io
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError

NAN = np.nan
COLUMNS = {"claim": "id", "accident": "accident_date", "payment": "paid_on", "amount": "paid"}
HEADER = ["id", "accident_date", "reported", "paid_on", "paid"]
ROWS = [
    ("007", "2015-03-14", "2015-04-02", "2015-05-20", 1200.5),
    ("007", "2015-03-14", "2015-04-02", "2016-02-11", 2900.0),
    ("7", "2015-08-25", "2016-09-01", "2017-09-30", 500.0),
    ("A", "2016-01-19", "2016-01-22", "2016-03-03", 800.0),
    ("A", "2016-01-19", "2016-01-22", "2017-06-17", -150.0),
    ("B", "2017-11-02", "2017-11-28", None, None),
    ("C", "2017-05-21", "2017-06-05", "2017-12-31", 3400.0),
    ("C", "2017-05-21", "2017-06-05", "2018-01-01", 999.0),
    ("D", "2017-12-20", "2018-01-10", "2018-02-01", 70.0),
    ("E", "2016-12-20", "2017-01-10", "2018-02-01", 60.0),
]
PAID = [[1200.5, 2900, 500], [800, -150, NAN], [3400, NAN, NAN]]


def table(rows=ROWS):
    return pd.DataFrame(rows, columns=HEADER)


def claims_of(source=None, **options):
    options = COLUMNS | {"valuation": "2017-12-31", "report": "reported"} | options
    return gb.Claims(table() if source is None else source, **options)


def changed(row, column, value):
    frame = table().astype(object)
    frame.loc[row, column] = value
    return frame


def test_paid_triangle_is_that_of_the_same_amounts():
    wide = pd.DataFrame(PAID, index=[2015, 2016, 2017], columns=[12, 24, 36])
    assert claims_of().triangle() == gb.Triangle(wide, cumulative=False)


def test_rows_after_the_valuation_are_left_out_and_counted():
    with pytest.warns(DataWarning, match="3 of 10 rows"):
        claims = claims_of()
    assert (claims.n_claims, claims.n_payments, claims.n_after_valuation) == (6, 6, 3)
    assert claims.paid.to_dict() == {"007": 4100.5, "7": 500, "A": 650, "B": 0, "C": 3400, "E": 0}


def test_without_report_dates_a_later_payment_does_not_reveal_its_claim():
    claims = claims_of(report=None)
    assert list(claims.paid.index) == ["007", "7", "A", "B", "C"]
    assert "Give report=" in str(claims.warnings[1])


def test_a_claim_reported_after_the_valuation_is_out_with_its_early_payment():
    claims = claims_of(changed(8, "paid_on", "2017-12-25"))
    assert_array_equal(claims.triangle().incremental_values, PAID)
    assert "row 8. 1 of them are left out" in str(claims.warnings[1])


@pytest.mark.parametrize(
    ("of", "expected"),
    [
        (None, [[1, 1, 0], [1, 1, NAN], [2, NAN, NAN]]),
        ("paid", [[1, 0, 1], [1, 0, NAN], [1, NAN, NAN]]),
        ("payments", [[1, 1, 1], [1, 1, NAN], [1, NAN, NAN]]),
    ],
)
def test_counts(of, expected):
    assert_array_equal(claims_of().counts(of=of).incremental_values, expected)


def test_origins_without_claims_are_zeros():
    with pytest.warns(DataWarning, match="2014, 2016, 2018 has no claims"):
        triangle = claims_of(table(ROWS[:3] + ROWS[5:9]), valuation=2018, start=2014).triangle()
    assert triangle.latest.to_dict() == {2014: 0, 2015: 4600.5, 2016: 0, 2017: 4469, 2018: 0}
    assert triangle.observed.sum() == 15


def test_start_leaves_out_older_claims():
    claims = claims_of(start="2016-01-01")
    assert claims.triangle().latest.to_dict() == {2016: 650, 2017: 3400}
    assert "Left out 2 claims" in str(claims.warnings[1])


def test_mid_year_valuation_moves_the_origins_or_the_ages():
    with pytest.warns(DataWarning, match="year_end=6"):
        moved = claims_of(valuation="2017-06-30").triangle()
    assert (moved.origins[0], moved.latest_fraction) == (pd.Timestamp("2014-07-01"), 1)
    assert_array_equal(moved.incremental_values, [[1200.5, 2900, 0], [800, -150, NAN], [0, NAN, NAN]])
    with pytest.warns(DataWarning, match="Origin 2017 is not over"):
        calendar = claims_of(valuation="2017-06-30", year_end=12).triangle()
    assert (list(calendar.origins), calendar.latest_fraction) == ([2015, 2016, 2017], 1)
    assert calendar.developments.tolist() == [6, 18, 30]
    assert claims_of(valuation="2017-06-10").triangle("month").latest_fraction == pytest.approx(1 / 3)
    with pytest.raises(InputError, match="year_end="):
        claims_of(valuation="2017-06-30").triangle(exposure={2015: 1, 2016: 1, 2017: 1})


def test_finer_grains_sum_to_the_annual_triangle():
    claims = claims_of(start=2015)
    for triangle in (claims.triangle("month"), claims.triangle("quarter"), claims.triangle(development_grain="half")):
        assert triangle.to_grain("year") == claims.triangle()
    assert claims.triangle(exposure={2017: 3, 2015: 1, 2016: 2}).exposure.tolist() == [1, 2, 3]


def test_layer_applies_to_the_running_total():
    layer = claims_of().layer(retention=700, limit=3000)
    assert_array_equal(layer.triangle().incremental_values, [[500.5, 2499.5, 0], [100, -100, NAN], [2700, NAN, NAN]])
    assert layer.n_claims == 6 and "3,000 xs 700" in repr(layer)
    assert claims_of().layer(retention=1e9).triangle().latest.tolist() == [0, 0, 0]
    assert claims_of().layer(retention=1e9).layer(limit=1).n_payments == 0


def test_a_payment_reversed_on_the_same_day_never_reaches_a_layer():
    reversal = [("A", "2016-01-19", "2016-01-22", "2016-04-04", amount) for amount in (9e6, -9e6)]
    assert claims_of(table(ROWS + reversal)).layer(retention=5000).n_payments == 0


histories = st.lists(
    st.tuples(st.integers(0, 1090), st.lists(st.tuples(st.integers(0, 900), st.integers(-50, 200)), max_size=4)),
    min_size=1,
    max_size=8,
)


def rows_of(drawn):
    def day(number):
        return pd.Timestamp("2015-01-01") + pd.Timedelta(days=number)

    return [
        (f"c{number}", day(accident), day(accident), pd.NaT if delay is None else day(accident + delay), amount)
        for number, (accident, payments) in enumerate(drawn)
        for delay, amount in payments or [(None, NAN)]
    ]


@given(histories, st.sampled_from([("year", "Y"), ("quarter", "Q"), ("month", "M")]), st.integers(0, 150))
def test_layered_triangles_match_a_plain_loop(drawn, grains, retention):
    rows, (grain, frequency) = rows_of(drawn), grains
    totals, expected, first = Counter(), Counter(), pd.Period("2015-01-01", frequency)
    for claim, accident, _, day, amount in sorted((row for row in rows if row[3].year < 2018), key=lambda row: row[3]):
        origin = accident.to_period(frequency)
        before, after = (min(max(totals[claim] + each - retention, 0), 100) for each in (0, amount))
        expected[(origin - first).n, (day.to_period(frequency) - origin).n] += after - before
        totals[claim] += amount
    values = claims_of(table(rows), start=2015).layer(retention=retention, limit=100).triangle(grain).incremental_values
    found = {cell: amount for cell, amount in np.ndenumerate(np.nan_to_num(values)) if amount}
    assert found == {cell: amount for cell, amount in expected.items() if amount}


@given(histories, st.randoms())
def test_row_order_and_later_rows_change_nothing(drawn, random):
    rows = rows_of([(0, [(1, 5)]), *drawn])
    earlier = [row for row in rows if not row[3].year > 2017]
    random.shuffle(earlier)
    frames = [claims_of(table(each), report=None).to_frame() for each in (rows, earlier)]
    pd.testing.assert_frame_equal(*frames)


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (3, "paid_on", "2016-01-18", "row 3, the payment on 2016-01-18 is before the accident on 2016-01-19"),
        (2, "reported", "2015-08-24", "row 2, the report on 2015-08-24 is before the accident"),
        (4, "paid_on", "soon", "payment date in row 4 is 'soon', which is not a date"),
        (4, "paid_on", "2017-02-30", "payment date in row 4 is '2017-02-30'"),
        (4, "paid_on", "2017-06", "row 4 is '2017-06', and others are like"),
        (4, "paid_on", "06/07/2017", "row 4.*date_format='%d/%m/%Y'"),
        (4, "paid_on", "9999-12-31", "row 4"),
        (4, "paid_on", None, "row 4, the amount -150.0 has no payment date"),
        (4, "paid", None, "row 4, the payment on 2017-06-17 has no amount"),
        (4, "paid", "lots", "amount in row 4 holds 'lots'"),
        (4, "paid", np.inf, "amount in row 4 is infinite"),
        (1, "accident_date", "2015-03-15", "'007' has the accident date 2015-03-14 in row 0 and 2015-03-15 in row 1"),
        (1, "reported", "2015-04-03", "'007' has the report date 2015-04-02 in row 0"),
        (2, "accident_date", None, "'7' in row 2 has no accident date"),
        (2, "reported", None, "'7' in row 2 has no report date"),
        (2, "id", " ", "id is blank in row 2"),
    ],
)
def test_a_bad_cell_is_named(row, column, value, message):
    with pytest.raises(InputError, match=message):
        claims_of(changed(row, column, value))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"valuation": "never"}, "valuation='never' is not a date"),
        ({"valuation": None}, "valuation=None"),
        ({"valuation": "01/02/2018"}, "valuation: .*day or the month first"),
        ({"valuation": 2010}, "No claim is known"),
        ({"amount": "cost"}, "amount='cost' is not a column"),
        ({"amount": "id"}, "column of its own"),
        ({"claim": ["id"]}, "claim= is a list"),
        ({"year_end": 13}, "year_end=13"),
        ({"sheet": "Paid"}, "sheet= is for files"),
        ({"decimal": ";"}, "decimal=';'"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(InputError, match=message):
        claims_of(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda claims: claims.triangle("week"), "grain='week'"),
        (lambda claims: claims.triangle("month", development_grain="year"), "coarser"),
        (lambda claims: claims.counts(of="reported"), "needs report dates"),
        (lambda claims: claims.layer(retention=-1), "retention=-1"),
        (lambda claims: claims.layer(limit=0), "limit=0"),
        (lambda claims: claims_of(start=1950).triangle("month"), "coarser grain"),
        (lambda claims: claims_of(table([])), "no rows"),
        (lambda claims: claims_of(table().assign(id=2.0**60)), "too long to be exact"),
    ],
)
def test_a_bad_call_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(claims_of(report=None))


def test_dates_of_any_type_and_zone_keep_their_own_day():
    dates = table()[HEADER[1:4]].apply(pd.to_datetime)
    late_evening = dates.apply(lambda days: (days + pd.Timedelta(hours=23)).dt.tz_localize("Etc/GMT+8"))
    for frame in (dates, late_evening, late_evening.astype(object), dates.apply(lambda days: days.dt.date)):
        assert_array_equal(claims_of(table().assign(**frame)).triangle().incremental_values, PAID)
    assert_array_equal(claims_of(table().convert_dtypes()).triangle().incremental_values, PAID)
    assert_array_equal(claims_of(table().astype("category")).triangle().incremental_values, PAID)


def test_years_serve_as_dates_at_the_annual_grain_only():
    years = table().assign(**{name: pd.to_datetime(table()[name]).dt.year for name in HEADER[1:4]})
    assert_array_equal(claims_of(years).triangle().incremental_values, PAID)
    with pytest.raises(InputError, match="periods of 12 months"):
        claims_of(years).triangle("quarter")
    with pytest.raises(InputError, match=r"row 2.*before or after the valuation"):
        claims_of(years, valuation="2017-06-30")


def test_suspicious_rows_are_kept_with_a_warning():
    claims = claims_of(table(ROWS + ROWS[:1]))
    assert claims.paid["007"] == 5301 and "duplicates" in str(claims.warnings[1])
    assert "long before the valuation" in str(claims_of(valuation=2030).warnings[0])


def test_csv_and_workbook_keep_ids_as_text(tmp_path):
    table().to_csv(tmp_path / "claims.csv", index=False)
    dated = table().assign(**table()[HEADER[1:4]].apply(pd.to_datetime))
    dated.to_excel(tmp_path / "claims.xlsx", sheet_name="Paid", index=False, startrow=2)
    for name in ("claims.csv", "claims.xlsx"):
        pd.testing.assert_frame_equal(claims_of(tmp_path / name).to_frame(), claims_of().to_frame())


def test_a_spreadsheet_export_with_title_total_and_footnote():
    text = (
        "Motor claims;;;\n\nID;Accident date;Paid on;Paid\n007;14.03.2015;20.05.2015;1.200,50 €\n"
        "007;;01.02.2016;(200,00)\nID;Accident date;Paid on;Paid\n7;05.06.2016;-;-\nTotal;;;1.000,50\nAs of 2016;;;\n"
    )
    claims = claims_of(io.BytesIO(text.encode("utf-16")), report=None, valuation=2016)
    assert claims.paid.to_dict() == {"007": 1000.5, "7": 0}
    assert_array_equal(claims.triangle().incremental_values, [[1200.5, -200], [0, NAN]])


def test_a_total_loss_is_not_taken_for_a_total():
    frame = changed(4, ["accident_date", "paid_on"], None).assign(status="Total loss")
    with pytest.raises(InputError, match="row 4"):
        claims_of(frame)


def test_ambiguous_dates_need_their_layout_and_a_file_names_its_line():
    text = "id,accident_date,paid_on,paid\nA,01/02/2017,03/04/2017,5\n"
    with pytest.raises(InputError, match=r"line 2.*date_format="):
        claims_of(io.StringIO(text), report=None)
    for layout, accident in (("%d/%m/%Y", "2017-02-01"), ("%m/%d/%Y", "2017-01-02")):
        frame = claims_of(io.StringIO(text), report=None, date_format=layout).to_frame()
        assert frame["accident"][0] == pd.Timestamp(accident)
    with pytest.raises(InputError, match="Line 2 has '250' beyond the last header"):
        claims_of(io.StringIO(text.replace(",5", ",5,250")), report=None)
    with pytest.raises(InputError, match="report='reported' is not a column"):
        claims_of(io.StringIO(text))


def test_claims_are_immutable_and_survive_pickle_and_csv():
    frame = changed(2, "id", "=1+1")
    before, claims = frame.copy(), claims_of(frame)
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(AttributeError):
        claims.valuation = 2020
    assert "'=1+1" in claims.to_csv()
    read = gb.Claims(io.StringIO(claims.to_csv()), **{name: name for name in claims.to_frame()}, valuation=2017)
    for copy in (read, pickle.loads(pickle.dumps(claims))):
        pd.testing.assert_frame_equal(copy.to_frame(), claims.to_frame())
    assert_allclose(claims.summary(), [[2, 0, 3, 4600.5, 4100.5], [2, 1, 2, 650, 650], [2, 1, 1, 3400, 3400]])


@pytest.fixture(scope="module")
def payments():
    rows = gb.ClaimModel.larsen(frequency=[200] * 10, continuation=0.5).simulate(rng=1).payments
    return rows[rows["payment"] < "2018"].set_axis(HEADER, axis=1)


def notes_of(rows, **options):
    return " ".join(map(str, claims_of(rows, report=None, **options).warnings))


@pytest.mark.parametrize("period", ["D", "M", "Q", "Y"])
def test_a_table_that_lacks_its_early_payments_is_warned_about(payments, period):
    rows = payments.assign(paid_on=payments["paid_on"].dt.to_period(period).dt.end_time)
    assert "nothing paid" not in notes_of(rows)
    extract = rows[rows["paid_on"] >= "2012"]
    assert "long after the first accident, 2008" in notes_of(extract)
    assert "nothing paid" not in notes_of(extract, start=2012)


def test_a_missing_year_of_payments_is_warned_about(payments):
    assert "no payment between 2013-12-31 and 2015-01" in notes_of(payments[payments["paid_on"].dt.year != 2014])


def test_claims_that_are_always_slow_to_be_paid_are_no_gap():
    model = gb.ClaimModel.larsen(reporting=[0, 0, 0, 0.5, 0.5])
    assert not [note for seed in range(5) for note in model.simulate(rng=seed).claims.warnings if "paid" in str(note)]


@pytest.mark.parametrize("period", ["2017", "2017-12"])
def test_a_numpy_year_or_month_stands_for_its_last_day(period):
    assert claims_of(valuation=np.datetime64(period)).valuation == pd.Timestamp("2017-12-31")


def test_a_short_last_origin_says_which_exposure_it_takes():
    claims = claims_of(valuation="2017-06-30", year_end=12)
    for grain in ("year", "quarter"):
        assert "needs the whole year's exposure" in str(claims.triangle(development_grain=grain).warnings)
