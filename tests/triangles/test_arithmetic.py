import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.geometry import earned_share

NAN = np.nan


def yearly(rows, cumulative=False, first=2020, **options):
    return gb.Triangle(pd.DataFrame(rows, range(first, first + len(rows))), cumulative=cumulative, **options)


def by_quarter(rows, **options):
    ages = range(3, 3 * len(rows[0]) + 1, 3)
    return gb.Triangle(pd.DataFrame(rows, range(2020, 2020 + len(rows)), ages), cumulative=False, **options)


PAID = yearly([[100, 55, 24], [110, 60], [120]], exposure=[200, 210, 220])
INDEX = {2020: 100, 2021: 110, 2022: 120}


@pytest.mark.parametrize(
    "index",
    [
        INDEX,
        [1.0, 1.1, 1.2],
        pd.Series({"2023": 125, "2022": 120, "2021": 110, "2020": 100, "2019": 95}),
        pd.Series([100, 110, 120], pd.period_range("2020", periods=3, freq="Y")),
        pd.Series([100, 110, 120], pd.to_datetime(["2020-12-31", "2021-12-31", "2022-12-31"])),
        pd.DataFrame({"year": [2020, 2021, 2022, 2023], "cpi": [100, 110, 120, 130]}),
        pd.Series(
            np.repeat([100, 110, 120], 4) + np.tile([-3, -1, 1, 3], 3), pd.period_range("2020", periods=12, freq="Q")
        ),
    ],
)
@pytest.mark.parametrize("cumulative", [False, True])
def test_payments_are_restated_to_the_latest_prices(index, cumulative):
    given = PAID.with_values(PAID.to_frame(cumulative=cumulative), cumulative=cumulative)
    real = given.deflated(index)
    assert_allclose(real.incremental_values, [[120, 60, 24], [120, 60, NAN], [120, NAN, NAN]])
    assert real.exposure.equals(PAID.exposure) and not real.warnings


@given(st.lists(st.floats(-0.1, 0.3), min_size=5, max_size=5))
def test_deflating_undoes_any_calendar_inflation(rates):
    levels, calendar = np.cumprod(1 + np.array(rates)), np.add.outer(range(5), range(5))
    real = np.outer([10, 12, 9, 14, 11], [5, 4, 3, 2, 1])
    nominal = np.where(calendar < 5, real * levels[np.minimum(calendar, 4)], NAN)
    reserve = gb.ChainLadder().estimate(yearly(nominal).deflated(levels)).sum()
    assert reserve == pytest.approx(real[calendar >= 5].sum() * levels[-1])


def test_a_yearly_index_is_interpolated_for_quarters():
    with pytest.warns(DataWarning, match="interpolated"):
        real = by_quarter([[1] * 7, [1] * 3]).deflated({2020: 100, 2021: 108})
    assert_allclose(real.incremental_values[0], 1.08 ** (np.arange(6, -1, -1) / 4))


def test_a_total_after_a_gap_is_kept_and_restated_at_the_mean_factor():
    with pytest.warns(DataWarning, match=r"\(2020, 2\) follows a gap"):
        real = yearly([[100, NAN, 210], [110, 170], [120]], cumulative=True).deflated(INDEX)
    assert_allclose(real.cumulative_values[0], [120, NAN, 120 + 110 * (12 / 11 + 1) / 2])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ({2020: 100, 2022: 120}, "no level for the whole of calendar period 2021"),
        (INDEX | {2021: NAN}, "2021"),
        ({2020: 100, 2021: 110, "2022Q1": 115}, "whole of calendar period 2022"),
        (INDEX | {"2021": 111}, "more than one level for 2021"),
        ([0.03, 0.03, 0.1], "not rates"),
        (1.03, "1 levels and no labels"),
        ([100, 0, 120], "cannot be price levels"),
        ({"then": 1, "now": 2}, "index='then'"),
        (["a", "b", "c"], "not one number"),
    ],
)
def test_a_bad_index_is_refused(index, message):
    with pytest.raises(InputError, match=message):
        PAID.deflated(index)


def test_percentages_typed_as_an_index_are_questioned():
    with pytest.warns(DataWarning, match="from 3 to 10"):
        PAID.deflated([3, 3, 10])


def test_triangles_add_and_subtract_in_either_form():
    ceded = yearly([[10, 15, 17], [11, 21], [0]], cumulative=True, exposure=[20, 21, 22])
    net = PAID - ceded
    assert_array_equal(net.incremental_values, [[90, 50, 22], [99, 50, NAN], [120, NAN, NAN]])
    assert net.exposure.tolist() == [180, 189, 198] and net + ceded == PAID == sum([ceded, net])
    assert (PAID + PAID).exposure.equals(PAID.exposure)
    with pytest.warns(DataWarning, match="Only one"):
        assert (PAID - ceded.with_exposure(None)).exposure is None
    with pytest.raises(TypeError):
        PAID + 1


def test_a_gap_in_one_triangle_costs_only_its_own_cell():
    with pytest.warns(DataWarning, match=r"\(2020, 1\)"):
        total = PAID.with_exposure(None) + yearly([[1, NAN, 3], [1, 2], [1]], cumulative=True)
    assert_array_equal(total.cumulative_values[0], [101, NAN, 182])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (yearly([[1, 1, 1], [1, 1], [1]], first=2021), "origins: only one has 2020, 2023"),
        (yearly([[1, 1, 1], [1, 1, 1], [1, 1]]), "valuation: 2022 and 2023"),
        (yearly([[1, 1, 1], [1, 1], [1]], latest_fraction=0.5), "50.0% of 2022"),
        (yearly([[1, 1], [1, 1], [1]]), "development periods: only one has 3"),
        (by_quarter([[1] * 12, [1] * 8, [1] * 4]), "1 and 4"),
    ],
)
def test_triangles_of_other_layouts_are_refused(other, message):
    with pytest.raises(InputError, match=message):
        PAID - other


def test_an_origin_that_is_not_over_is_said_to_be_projected_whole():
    whole = by_quarter([[1] * 8, [1] * 4])
    assert earned_share(whole).tolist() == [1, 1]
    september = whole.at("2021Q3")
    read = gb.Triangle(september.to_frame(cumulative=True), cumulative=True)
    for triangle in september, read, september.to_grain("year"), september + september, september.deflated([1] * 7):
        assert earned_share(triangle).tolist() == [1, 0.75]
        assert sum("Origin 2021 is not over: 75%" in str(note) for note in triangle.warnings) == 1
    assert "earned_share" in [note.argument for note in gb.fit_glm(read).warnings]
    # Pro rata, a part of the first year already stands for its own accidents.
    assert earned_share(yearly([[4, 2], [1]], latest_fraction=0.5)).tolist() == [1, 1]


@pytest.mark.parametrize("index", [[3, 3, 4], [1.03, 1.02, 1.03], [107, 103, 100]])
def test_rates_or_a_reversed_list_are_not_taken_for_levels_in_silence(index):
    with pytest.warns(gb.errors.DataWarning, match="falls or stays level"):
        gb.Triangle([[10, 15, 16], [12, 19], [9]], cumulative=True).deflated(index)
