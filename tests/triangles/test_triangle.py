import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError

NAN = np.nan
TOTALS = [[1000, 1500, 1600], [1200, 1900, NAN], [900, NAN, NAN]]
INCREMENTS = [[1000, 500, 100], [1200, 700, NAN], [900, NAN, NAN]]
ARRAYS = "cumulative_values incremental_values observed past calendar_periods origin_periods development_periods"


@pytest.fixture
def frame():
    return pd.DataFrame(TOTALS, index=[2021, 2022, 2023], columns=[12, 24, 36])


@pytest.fixture
def triangle(frame):
    return gb.Triangle(frame, cumulative=True, exposure=[10, 20, 30])


def test_attributes(triangle):
    assert_array_equal(triangle.incremental_values, INCREMENTS)
    assert_array_equal(triangle.calendar_periods, [[0, 1, 2], [1, 2, 3], [2, 3, 4]])
    assert_array_equal(triangle.past, ~np.isnan(TOTALS))
    assert triangle.latest.to_dict() == {2021: 1600, 2022: 1900, 2023: 900}
    assert triangle.calendar_labels([0, 4]).tolist() == [2021, 2025]
    assert (triangle.valuation_period, triangle.periods_per_year, triangle.latest_fraction) == (2, 1, 1)
    assert triangle.warnings == ()


@pytest.mark.parametrize(
    "values",
    [
        TOTALS,
        np.array(TOTALS),
        np.array(TOTALS).astype(str),
        np.ma.masked_equal(np.nan_to_num(TOTALS, nan=-1), -1),
        [[1000, 1500, 1600], [1200, 1900], [900]],
        pd.DataFrame(TOTALS, index=[1, 2, 3], columns=[1, 2, 3]).astype("Int64"),
    ],
)
def test_plain_arrays_are_labelled_from_one(values):
    triangle = gb.Triangle(values, cumulative=True)
    assert_array_equal(triangle.cumulative_values, TOTALS)
    assert triangle.origins.tolist() == triangle.developments.tolist() == triangle.calendar_labels(range(3)).tolist()
    assert (triangle.origins[0], triangle.periods_per_year) == (1, None)


@pytest.mark.parametrize("duplicate", [lambda t: t, copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))])
def test_nothing_can_change_it(frame, triangle, duplicate):
    before = triangle.to_csv(cumulative=True), repr(triangle)
    for name in ARRAYS.split():
        getattr(triangle, name)
    twin = duplicate(triangle)
    frame.iloc[0, 0] = -1
    for returned in (twin.exposure, twin.latest, twin.to_frame(cumulative=True)):
        returned.iloc[0] = -1
        returned.index.name = "changed"
    twin.origins.name = "changed"
    for name in ARRAYS.split():
        with pytest.raises(ValueError, match="WRITEABLE"):
            getattr(twin, name).setflags(write=True)
    with pytest.raises(AttributeError):
        twin.observed = None
    with pytest.raises(AttributeError):
        del twin.observed
    assert (twin.to_csv(cumulative=True), repr(twin)) == before
    assert twin == triangle


def test_equality_is_by_value(triangle):
    twin = triangle.with_values(INCREMENTS, cumulative=False)
    assert twin == triangle
    assert len({twin, triangle}) == 1
    assert triangle != triangle.with_values(INCREMENTS, cumulative=True)
    assert triangle != triangle.with_exposure(None)
    assert triangle != "triangle"


def test_totals_after_a_gap_count_in_equality():
    first, second = (gb.Triangle([[1, NAN, last], [1, 2], [1]], cumulative=True) for last in (5, 6))
    assert first != second


@pytest.mark.parametrize("cumulative", [None, "False", 1, 0])
def test_cumulative_must_be_a_bool(triangle, cumulative):
    for call in (
        lambda: gb.Triangle(TOTALS, cumulative=cumulative),
        lambda: triangle.to_frame(cumulative=cumulative),
        lambda: triangle.with_values(TOTALS, cumulative=cumulative),
    ):
        with pytest.raises(InputError, match="cumulative="):
            call()


def test_with_values_applies_no_heuristics(triangle):
    filled = np.nan_to_num(INCREMENTS)
    square = triangle.with_values(filled, cumulative=False)
    filled[0, 0] = -1
    assert square.observed.all()
    assert square.latest.tolist() == [1600, 1900, 900]
    assert square.exposure.tolist() == [10, 20, 30]
    assert square.warnings == ()
    assert square.at(2023) == triangle


@pytest.mark.parametrize("values", [np.ones((2, 2)), np.full((3, 3), np.inf), np.full((3, 3), NAN), "text"])
def test_with_values_refuses(triangle, values):
    with pytest.raises(InputError):
        triangle.with_values(values, cumulative=True)


@pytest.mark.parametrize("valuation", [2022, "2022", "2022-12-31", "2023-06-30", pd.Period("2022"), "2022Q4"])
def test_at(triangle, valuation):
    earlier = triangle.at(valuation)
    assert_array_equal(earlier.cumulative_values, [[1000, 1500], [1200, NAN]])
    assert earlier.exposure.to_dict() == {2021: 10, 2022: 20}
    assert earlier == triangle.drop_diagonals(1)


def test_at_leaks_nothing_of_the_future(triangle):
    other = gb.Triangle(
        pd.DataFrame([[1000, 1500, NAN, 7], [1200, 5, 6], [8]], index=[2021, 2022, 2023], columns=[12, 24, 36, 48]),
        cumulative=True,
        exposure=[10, 20, 99],
        latest_fraction=0.5,
    )
    assert other.warnings
    assert other.at(2022) == triangle.at(2022)
    assert repr(other.at(2022)) == repr(triangle.at(2022))


@pytest.mark.parametrize("valuation", [2020, 2024, "soon", None, 2])
def test_at_refuses_what_is_outside(triangle, valuation):
    with pytest.raises(InputError, match="valuation="):
        triangle.at(valuation)


@pytest.mark.parametrize("n", [-1, 1.5, 3])
def test_drop_diagonals_refuses(triangle, n):
    with pytest.raises(InputError, match="n="):
        triangle.drop_diagonals(n)


@pytest.mark.parametrize(
    "exposure",
    [
        {2023: -5, 2021: 0, 2022: 20, 2024: 7},
        pd.Series([-5, 20, 0], index=["2023", "2022", "2021"]),
        pd.Series([0, 20, -5], index=pd.period_range("2021", periods=3, freq="Y")),
        pd.Series([0, 20, -5]),
        np.array([0, 20, -5]),
    ],
)
def test_exposure_is_aligned(frame, triangle, exposure):
    expected = {2021: 0, 2022: 20, 2023: -5}
    assert gb.Triangle(frame, cumulative=True, exposure=exposure).exposure.to_dict() == expected
    assert triangle.with_exposure(exposure).exposure.to_dict() == expected


def test_unlabelled_exposure_follows_the_rows_as_given(frame, triangle):
    assert gb.Triangle(frame[::-1], cumulative=True, exposure=[30, 20, 10]) == triangle


@pytest.mark.parametrize(
    "exposure", [[1, 2], {2021: 1, 2022: 2}, [1, NAN, 3], [1, np.inf, 3], 5, pd.Series([1, 2, 3], index=[1, 2, 3])]
)
def test_bad_exposure(frame, exposure):
    with pytest.raises(InputError, match="exposure"):
        gb.Triangle(frame, cumulative=True, exposure=exposure)


def test_frames_may_hold_origins_premium_and_totals(frame, triangle):
    table = frame.assign(Premium=[10, 20, 30], Total=frame.sum(axis=1))
    table.loc["Total"] = table.sum()
    assert gb.Triangle(table, cumulative=True) == triangle
    assert gb.Triangle(table.reset_index(), cumulative=True) == triangle
    assert gb.Triangle(table, cumulative=True, exposure=False).exposure is None
    assert gb.Triangle(pd.concat({"paid": frame}, axis=1), cumulative=True, exposure=[10, 20, 30]) == triangle
    assert gb.Triangle(frame.T, cumulative=True, exposure=[10, 20, 30]) == triangle


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, "many"], [2]], "origin 1, development 2 holds 'many'"),
        ([[1, np.inf], [2]], "origin 1, development 2 is infinite"),
        ([[1, 10**400], [2]], "infinite"),
        (np.ones((2, 2), dtype=bool), "not a finite number"),
        ([[NAN]], "no amounts"),
        (pd.DataFrame(), "no amounts"),
        ([1, 2, 3], "2-D"),
        ("paid.csv", "read_triangle"),
        (pd.DataFrame([[1, 2], [3, 4]], index=[2021, "2021"]), "more than once"),
        (pd.DataFrame([[1, 2], [3, 4]], columns=[1, 1]), "more than once"),
        (pd.DataFrame({"yr": [2021, 2021], "lag": [1, 2], "paid": [5, 6]}), "from_long"),
        ([[1, 2, 3], [NAN, 1, 2], [NAN, NAN, 1]], "calendar periods"),
        (np.ones((401, 2)), "limit is 400"),
        (np.ones((2, 401)), "limit is 400"),
        (np.broadcast_to(1.0, (10**5, 10**5)), "limit is 400"),
        (pd.DataFrame([[1], [2]], index=[1, 10**8]), "limit is 400"),
    ],
)
def test_errors_name_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        gb.Triangle(values, cumulative=True)


def test_largest_triangle():
    values = np.where(np.add.outer(range(400), range(400)) < 400, 1.0, NAN)
    assert gb.Triangle(values, cumulative=False).latest.sum() == 400 * 401 / 2


def test_prints_as_actuaries_read_it(triangle):
    lines = [line.split() for line in repr(triangle).splitlines()]
    assert ["2022", "20", "1,200", "1,900"] in lines
    assert "NaN" not in triangle._repr_html_()


def test_labels_stay_text():
    triangle = gb.Triangle(pd.DataFrame([[1, 2], [3, NAN]], index=["=cmd", "<b>"]), cumulative=True)
    assert "'=cmd" in triangle.to_csv(cumulative=True)
    assert "<b>" not in triangle._repr_html_()


def test_to_csv_says_what_it_cannot_hold():
    triangle = gb.Triangle([[1, NAN, 5], [1, 2], [1]], cumulative=True, latest_fraction=0.5)
    with pytest.warns(DataWarning) as caught:
        triangle.to_csv(cumulative=False)
    assert "cumulative=True" in str(caught[0].message)
    assert "latest_fraction=0.5" in str(caught[1].message)
