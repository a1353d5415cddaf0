import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmboot as gb
from glmboot.reporting.line_review import reviewed
from glmboot.reporting.reserving.estimates import Estimates
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.inputs import Inputs
from glmboot.reporting.settings.schema import Place

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(DATA, tmp_path / "data"))


@pytest.fixture
def review_of(folder):
    """Runs settings that follow a paid table, at few draws."""

    def run(rest="", top="", paid='file = "commercial_auto_paid.csv"\ncumulative = true', **options):
        (path := folder / "own.toml").write_text(f"n_sims = 500\n{top}\n[paid]\n{paid}\n{rest}", encoding="utf-8")
        return gb.review(path, **options)

    return run


class Book:
    """Triangles in memory, reviewed under settings that are given as keywords."""

    def __init__(self, paid, incurred=None):
        self.paid, self.incurred = paid, incurred

    def settings(self, **values):
        values = {"n_sims": 200, "paid": {}, **({} if self.incurred is None else {"incurred": {}}), **values}
        for measure in {"paid", "incurred"} & values.keys():
            values[measure] = {"file": "unread.csv", "cumulative": True, **values[measure]}
        return ReviewSettings.checked(values, Place("own.toml", {}))

    def estimates(self, **values):
        return Estimates(self.settings(**values), Inputs(self.paid, self.incurred))

    def review(self, last=None, **values):
        return reviewed(self.settings(**values), Inputs(self.paid, self.incurred), last, alternatives=False)

    def at(self, valuation):
        return Book(*(each.at(valuation) for each in (self.paid, self.incurred) if each is not None))


@pytest.fixture(scope="session")
def book_of():
    return Book


@pytest.fixture(scope="session")
def auto():
    paid, incurred = (
        gb.read_triangle(DATA / f"commercial_auto_{x}.csv", cumulative=True) for x in ("paid", "incurred")
    )
    return Book(paid, incurred.with_exposure(paid.exposure))


@pytest.fixture(scope="session")
def slow_book():
    """Workers' compensation in kind: a fifth of the oldest origin's incurred is still open."""
    rng, past = np.random.default_rng(3), np.add.outer(range(8), range(8)) < 8
    ultimates = 1000 * 1.1 ** np.arange(8)[:, None]
    paid = (ultimates * [0.2, 0.22, 0.13, 0.09, 0.06, 0.045, 0.03, 0.025] * rng.gamma(200, 1 / 200, (8, 8))).cumsum(1)
    case = ultimates * [0.33, 0.3, 0.28, 0.26, 0.24, 0.22, 0.21, 0.2] * rng.gamma(400, 1 / 400, (8, 8))
    frames = (
        pd.DataFrame(np.where(past, each, np.nan), range(2001, 2009), range(1, 9)) for each in (paid, paid + case)
    )
    return Book(*(gb.Triangle(frame, cumulative=True, exposure=1.4 * ultimates[:, 0]) for frame in frames))


@pytest.fixture(scope="session")
def example():
    return gb.review(DATA / "review.toml", previous=gb.review(DATA / "review_1996.toml"))
