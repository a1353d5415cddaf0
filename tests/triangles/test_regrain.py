"""Summing to a coarser grain when the valuation falls inside the longer period."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmboot as gb

QUARTERLY = pd.DataFrame(
    [[10, 30, 60, 100, 130, 150, 165, 175, 180], [12, 33, 66, 108, 140], [13]],
    index=[2021, 2022, 2023],
    columns=range(3, 28, 3),
)


def test_development_closes_with_the_valuation():
    quarterly = gb.Triangle(QUARTERLY, cumulative=True)
    yearly = quarterly.to_grain("year")
    assert (list(yearly.developments), yearly.latest_fraction) == ([3, 15, 27], 1)
    assert [note.argument for note in yearly.warnings] == ["earned_share"]
    # The link ratios at ages 3, 15 and 27, by hand.
    reserve = 140 * (180 / 130 - 1) + 13 * (270 / 22 * 180 / 130 - 1)
    assert gb.fit_glm(yearly).total_reserve == pytest.approx(reserve) == pytest.approx(261.76, abs=0.005)
    assert yearly == quarterly.to_grain("year", "half").to_grain("year")
    assert yearly == gb.read_triangle(io.StringIO(yearly.to_csv(cumulative=True)), cumulative=True)


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize(("origin", "development"), [("Y", "Y"), ("Y", "Q"), ("Q", "Q"), ("Y", "M"), ("Q", "M")])
def test_the_amounts_are_the_payments_summed_back_from_the_valuation(cumulative, origin, development):
    months = pd.period_range("2020-01", "2022-08", freq="M")
    rows = pd.DataFrame([(start, paid) for start in months for paid in months if paid >= start], columns=["ay", "dev"])
    rows["paid"] = np.random.default_rng(0).integers(1, 100, len(rows))
    monthly = gb.Triangle.from_long(
        rows, origin="ay", development="dev", value="paid", cumulative=False, exposure=np.ones(32)
    )
    coarse = monthly.with_values(monthly.to_frame(cumulative=cumulative), cumulative=cumulative).to_grain(
        origin, development
    )
    origins, step = rows["ay"].dt.asfreq(origin), {"Y": 12, "Q": 3, "M": 1}[development]
    closes = months[-1].ordinal - (months[-1].ordinal - rows["dev"].astype("int64")) // step * step
    ages = closes + 1 - origins.dt.asfreq("M", "start").astype("int64")
    expected = rows.groupby([origins, ages])["paid"].sum().unstack()
    assert_array_equal(coarse.incremental_values, expected)
    assert (list(coarse.developments), coarse.latest_fraction) == (list(expected.columns), 1)
    assert coarse.exposure.tolist() == rows.groupby(origins)["ay"].nunique().tolist()
    assert "only part of" in str(coarse.warnings)


@pytest.mark.parametrize("last_age", [24, 30, 39])
@pytest.mark.parametrize("quarters", [1, 2, 3])
def test_a_steady_pattern_gives_the_finer_triangles_reserve(quarters, last_age):
    ages = np.arange(3, last_age + 1, 3)
    square = np.outer([100, 120, 90, 130, 150], 1 - np.exp(-((ages / 15) ** 2)))
    square[ages > 3 * quarters + 12 * np.arange(4, -1, -1)[:, None]] = np.nan
    fine = gb.Triangle(pd.DataFrame(square, range(2019, 2024), ages), cumulative=True)
    assert_allclose(gb.fit_glm(fine.to_grain("year")).reserve, gb.fit_glm(fine).reserve, atol=1e-9)


def test_only_a_partial_finer_period_is_taken_pro_rata():
    yearly = gb.Triangle(QUARTERLY, cumulative=True, latest_fraction=0.5).to_grain("year")
    assert yearly.latest_fraction == pytest.approx(10.5 / 12)


def test_a_square_that_has_run_off_keeps_the_calendars_years():
    quarters = pd.period_range("2020Q1", periods=8, freq="Q")
    square = gb.Triangle(pd.DataFrame(np.ones((8, 12)), quarters, range(3, 37, 3)), cumulative=False)
    assert list(square.to_grain("year").developments) == [12, 24, 36]
