from collections import Counter
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import glmboot as gb
from glmboot.errors import InputError

UPPER = np.add.outer(range(10), range(10)) < 10


def chain_ladder_reserve(totals):
    ultimate = totals.copy()
    for lag in range(1, totals.shape[1]):
        known = ~np.isnan(totals[:, lag])
        ultimate[~known, lag] = ultimate[~known, lag - 1] * totals[known, lag].sum() / totals[known, lag - 1].sum()
    return ultimate[:, -1].sum() - np.fliplr(totals).trace()


@pytest.mark.parametrize(("name", "published"), [("taylor_ashe", 18_680_856), ("raa", 52_135), ("mw2008", 2_237_826)])
def test_published_chain_ladder_reserves(name, published):
    assert chain_ladder_reserve(gb.datasets.load(name).cumulative_values) == pytest.approx(published, abs=1)


def test_every_classic_is_a_clean_triangle():
    triangles = [gb.datasets.load(name) for name in gb.datasets.SOURCES]
    assert [triangle.observed.sum() for triangle in triangles] == [55, 55, 66, 28, 45]
    assert not any(triangle.warnings for triangle in triangles)


def test_every_square_loads_whole_and_cuts_back(squares):
    assert list(Counter(line for line, _ in squares).values()) == [158, 239, 132, 146, 70, 34]
    with (files("glmboot.datasets") / "files" / "schedule_p.csv.gz").open("rb") as file:
        table = pd.read_csv(file, compression="gzip")
    assert table["origin"].max() == 2002
    table = table[table["origin"] <= 1997]
    paid, premium = table.filter(like="paid_").to_numpy(), table["premium"].to_numpy()
    for key, rows in table.groupby(["line", "company"]).indices.items():
        known = squares[key].at(1997)
        assert_array_equal(squares[key].cumulative_values, paid[rows])
        assert_array_equal(known.cumulative_values, np.where(UPPER, paid[rows], np.nan))
        assert_array_equal(known.exposure, premium[rows])
        assert known.origins.tolist() == list(range(1988, 1998))


def test_later_origins_extend_the_same_squares(squares):
    longer = gb.datasets.schedule_p("products_liability", last_origin=2002)
    assert list(longer) == [key for key in squares if key[0] == "products_liability"]
    for key, square in longer.items():
        assert square.origins.tolist() == list(range(1988, 1988 + square.shape[0]))
        assert square.observed.all()
        assert_array_equal(square.cumulative_values[:10], squares[key].cumulative_values)
    assert max(square.shape for square in longer.values()) == (15, 10)


@pytest.mark.parametrize("cumulative", [True, False])
def test_real_triangles_are_read_with_few_false_alarms(squares, cumulative):
    alarms = 0
    for square in squares.values():
        values = square.at(1997).to_frame(cumulative=cumulative).to_numpy()
        triangle = gb.Triangle(values, cumulative=cumulative)
        assert_array_equal(triangle.observed, UPPER)
        alarms += bool(triangle.warnings)
    assert alarms <= 0.01 * len(squares)


def test_no_real_triangle_keeps_a_zero_filled_future(squares):
    for number, square in enumerate(squares.values()):
        cumulative = number % 2 == 0
        filled = np.where(UPPER, square.to_frame(cumulative=cumulative), 0)
        try:
            assert_array_equal(gb.Triangle(filled, cumulative=cumulative).observed, UPPER)
        except InputError as error:
            assert "zeros=" in str(error)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gb.datasets.load("genins"),
        lambda: gb.datasets.schedule_p(["marine"]),
        lambda: gb.datasets.schedule_p(measure="reported"),
        lambda: gb.datasets.schedule_p(last_origin=2003),
    ],
)
def test_unknown_names_list_the_choices(call):
    with pytest.raises(InputError, match="Use one of"):
        call()
