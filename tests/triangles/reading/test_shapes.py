import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError

NAN = np.nan


def table(rows, origins=None, developments=None):
    frame = pd.DataFrame(rows, index=origins or range(2020, 2020 + len(rows)), dtype=float)
    return frame.set_axis(developments or range(1, frame.shape[1] + 1), axis=1)


def staircase(lengths):
    return [[100.0 * (row + 1) / (lag + 1) for lag in range(length)] for row, length in enumerate(lengths)]


def from_rows(rows, **options):
    frame = pd.DataFrame(rows, columns=["ay", "dev", "paid"])
    return gb.Triangle.from_long(frame, origin="ay", development="dev", value="paid", **options)


def said(triangle):
    return " ".join(map(str, triangle.warnings))


@pytest.mark.parametrize(("lengths", "valuation"), [([3, 3, 3, 2, 1], 2024), ([6, 5, 4], 2025), ([3, 3, 3], 2024)])
def test_trapezoids_and_squares(lengths, valuation):
    triangle = gb.Triangle(table(staircase(lengths)), cumulative=False)
    assert triangle.past.sum(axis=1).tolist() == lengths
    assert triangle.calendar_labels([triangle.valuation_period])[0] == valuation
    assert triangle.warnings == ()


@pytest.mark.parametrize(
    ("lengths", "developments", "options"),
    [
        ([10, 6, 2], None, {}),
        ([6, 2], list(range(3, 19, 3)), {}),
        ([6, 2], [f"Q{n}" for n in range(1, 7)], {}),
        ([6, 2], None, {"development_grain": "quarter"}),
    ],
)
def test_annual_origins_with_quarterly_development(lengths, developments, options):
    triangle = gb.Triangle(table(staircase(lengths), None, developments), cumulative=False, **options)
    assert triangle.origin_periods.tolist() == [0, 4, 8][: len(lengths)]
    assert triangle.periods_per_year == 4
    assert triangle.calendar_labels([0, 13]).astype(str).tolist() == ["2020Q1", "2023Q2"]
    assert triangle.at(2020).shape == (1, 4)
    assert triangle.at("2021Q1").past.sum(axis=1).tolist() == [5, 1]
    assert {note.argument for note in triangle.warnings} <= {"earned_share"}


@pytest.mark.parametrize("lengths", [[6, 2], [8, 8, 8, 4], [12, 7, 4, 1], [1, 2, 3, 4]])
def test_a_grain_that_nothing_shows_is_an_error(lengths):
    with pytest.raises(InputError, match="development_grain="):
        gb.Triangle(table(staircase(lengths)), cumulative=False)


def test_an_array_shows_its_ratio_but_not_its_grain():
    triangle = gb.Triangle(staircase([9, 6, 3]), cumulative=False)
    assert (triangle.origin_periods.tolist(), triangle.periods_per_year) == ([0, 3, 6], None)


def test_a_wide_full_table_says_what_it_assumed():
    assert "development_grain=" in said(gb.Triangle(table(staircase([8, 8])), cumulative=False))


@pytest.mark.parametrize(
    ("origins", "options"),
    [(["2020Q1", "2020Q2"], {}), (None, {"origin_grain": "month"}), (None, {"origin_grain": "weekly"})],
)
def test_grains_that_contradict_the_labels(origins, options):
    with pytest.raises(InputError, match="origin_grain="):
        gb.Triangle(table([[1, 2], [1]], origins, [12, 24]), cumulative=True, **options)


@pytest.mark.parametrize(
    "frame", [table([[1, 2, 3, 4], [1, 2], [1]], [2020, 2022, 2023]), table([[1, 2, 3, 4], [], [1, 2], [1]])]
)
def test_a_skipped_origin_is_a_jump(frame):
    with pytest.warns(DataWarning, match="between 2020 and 2022"):
        triangle = gb.Triangle(frame, cumulative=True)
    assert triangle.origin_periods.tolist() == [0, 2, 3]
    assert len(triangle.warnings) == 1


def test_an_empty_newest_origin_is_reported():
    triangle = gb.Triangle(table([[1, 2], [1], []]), cumulative=True, exposure=[5, 6, 7])
    assert "Origin 2022 has no amounts" in said(triangle)
    assert triangle.exposure.to_dict() == {2020: 5, 2021: 6}


def test_a_gap_in_running_totals_hides_two_increments():
    triangle = gb.Triangle(table([[10, NAN, 17, 18], [11, 15, 19], [12, 14], [9]]), cumulative=True)
    assert_array_equal(triangle.incremental_values[0], [10, NAN, NAN, 1])
    assert triangle.latest.tolist() == [18, 19, 14, 9]
    assert triangle.past[0].all()
    assert "(2020, 2)" in said(triangle)


def test_a_gap_in_increments_hides_the_later_totals():
    triangle = gb.Triangle(table([[10, NAN, 2], [11, 4], [12]]), cumulative=False)
    assert_array_equal(triangle.observed[0], [True, False, True])
    assert_array_equal(triangle.latest, [NAN, 15, 12])
    assert_array_equal(triangle.drop_diagonals(0).incremental_values[0], [10, NAN, 2])


def test_missing_early_diagonals():
    triangle = gb.Triangle(table([[NAN, NAN, 17, 18], [NAN, 15, 19], [12, 14], [9]]), cumulative=True)
    assert_array_equal(triangle.incremental_values[:2], [[NAN, NAN, NAN, 1], [NAN, NAN, 4, NAN]])
    assert triangle.at(2022).latest.tolist() == [17, 15, 12]


@pytest.mark.parametrize("column_present", [True, False])
def test_a_development_period_with_no_amounts(column_present):
    frame = table([[10, NAN, 17, 18], [11, NAN, 19], [12], [9]])
    frame = frame if column_present else frame.drop(columns=2)
    with pytest.warns(DataWarning, match="Development period 2 has no amounts"):
        totals = gb.Triangle(frame, cumulative=True)
    assert totals.development_periods.tolist() == [0, 2, 3]
    assert_array_equal(totals.incremental_values[0], [10, 7, 1])
    increments = gb.Triangle(frame, cumulative=False)
    assert increments.developments.tolist() == [1, 2, 3, 4]
    assert not increments.observed[:, 1].any()


def test_a_missing_first_period_keeps_the_calendar():
    triangle = gb.Triangle(table([[15, 17], [16]], None, [24, 36]), cumulative=True)
    assert triangle.development_periods.tolist() == [0, 1]
    assert triangle.calendar_labels([triangle.valuation_period])[0] == 2022
    assert "Development period 12" in said(triangle)


def test_absent_rows_of_increments():
    rows = [(2020, 1, 5), (2020, 3, 2), (2021, 2, 4), (2022, 1, 6)]
    with pytest.warns(DataWarning) as caught:
        unobserved = from_rows(rows, cumulative=False)
    assert "absent='zero'" in str(caught[0].message)
    assert_array_equal(unobserved.incremental_values, [[5, NAN, 2], [NAN, 4, NAN], [6, NAN, NAN]])
    zero = from_rows(rows, cumulative=False, absent="zero")
    assert_array_equal(zero.incremental_values, [[5, 0, 2], [0, 4, NAN], [6, NAN, NAN]])
    assert zero.warnings == ()
    later = from_rows(rows, cumulative=False, absent="zero", valuation=2023, first_lag=1)
    assert_array_equal(later.incremental_values, [[5, 0, 2], [0, 4, 0], [6, 0, NAN]])
    with pytest.raises(InputError, match="absent="):
        from_rows(rows, cumulative=True, absent="zero")


@pytest.mark.parametrize(("lengths", "short"), [([5, 4, 2, 2, 1], "2022"), ([5, 4, 4, 2, 1], "2021, 2023, 2024")])
def test_a_ragged_edge(lengths, short):
    with pytest.warns(DataWarning, match=f"ragged: origin {short} stops"):
        triangle = gb.Triangle(table(staircase(lengths)), cumulative=False)
    assert triangle.origin_periods.tolist() == [0, 1, 2, 3, 4]


def test_a_short_latest_diagonal():
    ends = {2020: "2020-12-31", 2021: "2021-12-31", 2022: "2022-03-31"}
    rows = [(origin, end, year - origin + 1) for origin in ends for year, end in ends.items() if year >= origin]
    triangle = from_rows(rows, cumulative=True)
    assert (triangle.shape, triangle.latest_fraction, triangle.periods_per_year) == ((3, 3), 0.25, 1)
    assert "25.0%" in said(triangle)
    assert from_rows(rows, cumulative=True, latest_fraction=0.4).latest_fraction == 0.4
    assert triangle.at("2022-03-31") == triangle.at(2022) == triangle
    assert triangle.at("2022-02-28").latest_fraction == 1
    assert triangle.with_values(triangle.cumulative_values * 2, cumulative=True).latest_fraction == 0.25
    assert triangle.with_values(np.ones((3, 3)), cumulative=True).latest_fraction == 1
    assert gb.Triangle(table([[1, 2], [1]]), cumulative=True, valuation="2021-09-30").latest_fraction == 0.75


def test_ages_may_show_a_short_latest_diagonal():
    rows = [(2021, 12, 5), (2021, 24, 6), (2021, 30, 7), (2022, 12, 4), (2022, 18, 5), (2023, 6, 1)]
    triangle = from_rows(rows, cumulative=True)
    assert_array_equal(triangle.cumulative_values, [[5, 6, 7], [4, 5, NAN], [1, NAN, NAN]])
    assert (triangle.developments.tolist(), triangle.latest_fraction) == ([12, 24, 36], 0.5)
    wide = pd.DataFrame(rows).pivot(index=0, columns=1, values=2)
    assert gb.Triangle(wide, cumulative=True) == triangle


def test_an_empty_age_of_zero_is_no_period():
    triangle = gb.Triangle(table([[0, 5, 6], [0, 4]], None, [0, 12, 24]), cumulative=True)
    assert triangle == gb.Triangle(table([[5, 6], [4]], None, [12, 24]), cumulative=True)


def test_valuations_at_every_mid_year_are_whole_periods():
    rows = [
        (origin, f"{year}-06-30", year - origin + 1) for origin in (2020, 2021, 2022) for year in range(origin, 2023)
    ]
    triangle = from_rows(rows, cumulative=True)
    assert (triangle.developments.tolist(), triangle.latest_fraction) == ([6, 18, 30], 1)
    assert triangle.calendar_labels([3])[0] == pd.Timestamp("2023-06-30")
    assert triangle.at(2021).shape == (2, 2)
    assert gb.Triangle(triangle.to_frame(cumulative=True).fillna(0), cumulative=True, valuation=2022) == triangle


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize("lengths", [[4, 3, 2, 1], [3, 3, 3, 2, 1], [14, 10, 6, 2]])
def test_a_zero_filled_future_is_not_observed(cumulative, lengths):
    rows = staircase(lengths)
    rows[0][0] = rows[1][0] = rows[0][1] = 0.0
    clean = gb.Triangle(table(rows), cumulative=False)
    filled = clean.to_frame(cumulative=cumulative).fillna(0)
    long = [(origin, lag, amount) for (origin, lag), amount in filled.stack().items()]
    for triangle in (gb.Triangle(filled, cumulative=cumulative), from_rows(long, cumulative=cumulative)):
        assert triangle == clean
        assert "the unobserved future" in said(triangle)
    confirmed = gb.Triangle(filled, cumulative=cumulative, zeros="future")
    assert {note.argument for note in confirmed.warnings} <= {"earned_share"}
    assert gb.Triangle(filled, cumulative=cumulative, zeros="observed").observed.all()


def test_zeros_in_a_blank_future_triangle_stay_zeros():
    triangle = gb.Triangle(table([[0, 5, 0], [0, 0], [0]]), cumulative=False)
    assert (triangle.observed.sum(), triangle.warnings) == (6, ())


def test_zeros_that_may_be_either_are_an_error():
    frame = table([[5, 3, 0], [4, 0, 0], [0, 0, 0]])
    with pytest.raises(InputError, match=r"zeros=.*valuation="):
        gb.Triangle(frame, cumulative=False)
    assert gb.Triangle(frame, cumulative=False, zeros="future").observed.sum() == 6
    assert gb.Triangle(frame, cumulative=False, valuation=2023).observed.sum() == 8
    with pytest.raises(InputError, match=r"after valuation=2020.*\(2020, 2\)"):
        gb.Triangle(frame, cumulative=False, valuation=2020)
    with pytest.raises(InputError, match="later than every amount"):
        gb.Triangle(frame, cumulative=False, valuation=2030)


def test_a_future_of_repeated_totals_is_reported():
    assert "No running total changes after calendar period 2022" in said(
        gb.Triangle(table([[5, 8, 9], [4, 7, 7], [6, 6, 6]]), cumulative=True)
    )


def test_the_wrong_declaration_is_reported(taylor_ashe, raa):
    for triangle in (taylor_ashe, raa):
        assert "look cumulative" in said(gb.Triangle(triangle.cumulative_values, cumulative=False))
        assert gb.Triangle(triangle.incremental_values, cumulative=False).warnings == ()
    assert "look incremental" in said(gb.Triangle(raa.incremental_values, cumulative=True))
    assert "look incremental" in said(gb.Triangle(taylor_ashe.incremental_values, cumulative=True))


@pytest.fixture(scope="module")
def payments():
    """A payment for each origin month and each later month, up to August 2022."""
    months = pd.period_range("2020-01", "2022-08", freq="M")
    pairs = [(origin, paid) for origin in months for paid in months if paid >= origin]
    frame = pd.DataFrame(pairs, columns=["ay", "dev"])
    return frame.assign(paid=np.random.default_rng(0).integers(1, 100, len(frame)))


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize(("origin", "development"), [("Y", "Y"), ("Y", "Q"), ("Q", "Q"), ("Y", "M"), ("Q", "M")])
def test_to_grain_matches_summing_the_payments(payments, cumulative, origin, development):
    monthly = from_rows(payments, cumulative=False, exposure=np.ones(32))
    assert (monthly.shape, monthly.periods_per_year) == ((32, 32), 12)
    monthly = monthly.with_values(monthly.to_frame(cumulative=cumulative), cumulative=cumulative)
    origins = payments["ay"].dt.asfreq(origin)
    # Development periods close with the valuation month, August.
    months, start = {"Y": 12, "Q": 3, "M": 1}[development], origins.dt.asfreq("M", "start")
    before_valuation = (payments["dev"].max().ordinal - each.astype("int64") for each in (start, payments["dev"]))
    lags = np.subtract(*(each // months for each in before_valuation))
    coarse = monthly.to_grain(origin, development)
    assert_array_equal(coarse.incremental_values, payments.groupby([origins, lags])["paid"].sum().unstack())
    assert coarse.exposure.tolist() == payments.groupby(origins)["ay"].nunique().tolist()
    assert coarse.latest_fraction == 1
    assert "only part of" in said(coarse)


def test_to_grain_reports_what_a_trapezoid_loses():
    frame = table([[1, 2, 3], [1, 2, 3], [1, 2], [1]], ["2020H1", "2020H2", "2021H1", "2021H2"])
    annual = gb.Triangle(frame, cumulative=False).to_grain("year")
    assert_array_equal(annual.incremental_values, [[4], [4]])
    assert "(2020H1, 3), (2020H2, 2), (2020H2, 3) are left out" in said(annual)


@pytest.mark.parametrize("cumulative", [True, False])
def test_to_grain_says_how_the_reserve_changes(cumulative):
    def halves(pattern, n):
        frame = table(
            [pattern[: n - row] for row in range(n)], [f"{2020 + row // 2}H{row % 2 + 1}" for row in range(n)]
        )
        return gb.Triangle(frame.cumsum(axis=1) if cumulative else frame, cumulative=cumulative)

    # A year's second half is one period short of the last age, and so half of the last 20% is beyond the triangle.
    assert "About 10.0% of each ultimate" in said(halves([40, 25, 15, 20], 4).to_grain("year"))
    assert not halves([40, 25, 35, 0], 4).to_grain("year").warnings
    assert "Origin 2022 is not over" in said(halves([40, 25, 35, 0, 0], 5).to_grain("year", "half"))


def test_a_part_year_does_not_stretch_a_trapezoid():
    pattern = 100 * np.exp(-np.arange(8) / 3)
    frame = table(
        [list(pattern[: 18 - row]) for row in range(18)], list(pd.period_range("2001Q3", periods=18, freq="Q"))
    )
    coarse = gb.Triangle(frame, cumulative=False).to_grain("year", "quarter")
    assert coarse.developments[-1] == 24 and coarse.past[:-1].all()
    assert "(2001Q3, 7), (2001Q3, 8)" in said(coarse) and "ragged" not in said(coarse)


def test_to_grain_refuses(taylor_ashe):
    assert taylor_ashe.to_grain("year") == taylor_ashe
    with pytest.raises(InputError, match="coarser"):
        taylor_ashe.to_grain("quarter")
    with pytest.raises(InputError, match="origin_grain="):
        gb.Triangle([[1, 2], [1]], cumulative=True).to_grain("year")
