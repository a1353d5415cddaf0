import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError

NAN = np.nan


def stand_in(**changes):
    """The attributes of a chainladder 0.10 Triangle, which has stored the zero of 2021 as NaN."""
    source = SimpleNamespace(
        shape=(1, 1, 2, 3),
        values=np.array([[[[NAN, 5, 6], [4, NAN, NAN]]]]),
        odims=np.array(["2021-01-01", "2022-01-01"], dtype="datetime64[us]"),
        ddims=np.array([6, 12, 18]),
        origin_grain="Y",
        development_grain="S",
        valuation_date=pd.Timestamp("2022-06-30 23:59:59.999999"),
        is_cumulative=True,
        is_pattern=False,
        is_ultimate=False,
        is_val_tri=False,
        val_to_dev=None,
        set_backend=lambda backend: source,
    )
    vars(source).update(changes)
    return source


def test_from_chainladder():
    triangle = gb.Triangle.from_chainladder(stand_in(), absent="zero")
    assert_array_equal(triangle.cumulative_values, [[0, 5, 6], [4, NAN, NAN]])
    assert (triangle.origins.tolist(), triangle.origin_periods.tolist()) == ([2021, 2022], [0, 2])
    with pytest.warns(DataWarning) as caught:
        assert np.isnan(gb.Triangle.from_chainladder(stand_in()).cumulative_values[0, 0])
    assert "absent='zero'" in str(caught[0].message)


def test_exposure_may_be_a_chainladder_triangle():
    premium = stand_in(latest_diagonal=stand_in(values=np.array([[[[70.0], [80.0]]]])))
    triangle = gb.Triangle.from_chainladder(stand_in(), absent="zero", exposure=premium)
    assert triangle.exposure.to_dict() == {2021: 70, 2022: 80}
    assert triangle.with_exposure(None).with_exposure(premium) == triangle


@pytest.mark.parametrize("call", [gb.fit_glm, gb.mack, lambda source: gb.Triangle(source, cumulative=True)])
def test_a_chainladder_triangle_passed_by_mistake_is_told_how_to_convert(call):
    with pytest.raises(InputError, match=r"chainladder package.*from_chainladder"):
        call(stand_in())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (stand_in(shape=(3, 2, 2, 3)), "Select one"),
        (stand_in(is_ultimate=True), "projections"),
        (stand_in(is_cumulative=None), "cumulative="),
        (pd.DataFrame(), "not a DataFrame"),
    ],
)
def test_from_chainladder_refuses(source, message):
    with pytest.raises(InputError, match=message):
        gb.Triangle.from_chainladder(source)


def test_to_chainladder_dates_each_cell(monkeypatch):
    monkeypatch.setitem(sys.modules, "chainladder", SimpleNamespace(Triangle=lambda cells, **options: (cells, options)))
    cells, options = gb.Triangle.from_chainladder(stand_in(), absent="zero").to_chainladder()
    assert cells["valuation"].astype(str).tolist() == ["2021-06-30", "2021-12-31", "2022-06-30", "2022-06-30"]
    assert cells["origin"].astype(str).tolist() == ["2021-01-01"] * 3 + ["2022-01-01"]
    assert (cells["values"].tolist(), options["cumulative"]) == ([0, 5, 6, 4], True)


def test_to_chainladder_refuses(monkeypatch, raa):
    monkeypatch.setitem(sys.modules, "chainladder", None)
    with pytest.raises(InputError, match="pip install chainladder"):
        raa.to_chainladder()
    with pytest.raises(InputError, match="dated origins"):
        gb.Triangle([[1, 2], [1]], cumulative=True).to_chainladder()


def test_against_the_real_package(raa):
    chainladder = pytest.importorskip("chainladder")
    assert raa.to_chainladder() == chainladder.load_sample("raa")
    quarterly = chainladder.load_sample("quarterly")["paid"]
    for source in (quarterly, quarterly.grain("OYDY"), quarterly.dev_to_val()):
        triangle = gb.Triangle.from_chainladder(source)
        assert triangle.latest.sum() == 12895
        assert gb.Triangle.from_chainladder(triangle.to_chainladder()) == triangle
