"""Schedule P at each year-end from 1997 to 2002, and the scores that the studies of the calibrated ranges share."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import glmboot as gb
from glmboot.validation import scores
from glmboot.validation.cases import cut
from glmboot.validation.rho_calibration import CalendarModel
from glmboot.validation.screening import PANELS, apply_rules

DATES, DRAWS = range(1997, 2003), 1000
LARGE_LINES = gb.datasets.LINES[:4]
CACHE = Path("build/cycle")


@dataclass
class Book:
    """Ten accident years of one company's line. ``squares`` holds their paid and incurred amounts to the end."""

    line: str
    company: int
    date: int
    clean: bool
    paid: gb.Triangle
    squares: np.ndarray

    def known(self, measure: int, years_later: int = 0) -> gb.Triangle:
        past = self.paid.calendar_periods <= self.paid.valuation_period + years_later
        return self.paid.with_values(np.where(past, self.squares[measure], np.nan), cumulative=True)

    @property
    def incurred(self) -> gb.Triangle:
        return self.known(1)

    @property
    def outcomes(self) -> np.ndarray:
        return self.squares[0, :, -1] - self.paid.latest.to_numpy()


def cached(name: str, make: Callable[[], Any]) -> Any:
    """Each step is kept under build/cycle. Delete that folder after a change to the package."""
    if not (path := CACHE / f"{name}.pickle").exists():
        made = make()
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(made))
    return pickle.loads(path.read_bytes())


def _books() -> list[Book]:
    paid, incurred = (gb.datasets.schedule_p(measure=each, last_origin=DATES[-1]) for each in ("paid", "incurred"))
    cases = cut(paid, True, DATES, None, 10)[0]
    clean = {(case.key, case.valuation) for case in apply_rules(cases, PANELS["clean"])[0]}
    found = []
    for case in cases:
        key: Any = case.key
        rows = slice(first := int(case.valuation) - DATES[0], first + 10)
        squares = np.array([each[key].cumulative_values[rows] for each in (paid, incurred)])
        if squares[:, case.known.past].any() or (case.known.exposure > 0).any():
            found.append(Book(*key, int(case.valuation), (key, case.valuation) in clean, case.known, squares))
    return found


@cache
def books() -> list[Book]:
    """Every book with any premium or claim."""
    return cached("books", _books)


def scored(draws: np.ndarray, outcome: float, number: int) -> tuple[float, float]:
    """The outcome's percentile, and the quantile score. The amounts are whole thousands, so the draws are rounded."""
    draws, uniform = np.sort(draws.round()), np.random.default_rng(number).random()
    quantiles = draws[(scores.LEVELS * len(draws)).astype(int)]
    return scores.randomised_percentile(draws, outcome, uniform), scores.pinball_loss(quantiles, outcome)


def _labels() -> pd.DataFrame:
    rows = []
    for number, book in enumerate(books()):
        row = {"line": book.line, "company": book.company, "date": book.date, "clean": book.clean}
        if book.clean:
            draws = CalendarModel(0, DRAWS)(book.paid, np.random.default_rng(number)).total
            row["textbook"], row["baseline"] = scored(draws, book.outcomes.sum(), number)
            row |= {"reserve": gb.ChainLadder().estimate(book.paid).sum(), "premium": book.paid.exposure.sum()}
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.assign(**{size: pd.qcut(table[size], 5, labels=False) + 1 for size in ("reserve", "premium")})


@cache
def labels() -> pd.DataFrame:
    """One row a book. A clean one has the textbook bootstrap's scores, and its fifth by reserve and by premium."""
    return cached("labels", _labels)


def inside(percentiles: Any) -> Any:
    return np.abs(percentiles - 0.5) <= 0.45


def log_ratios(losses: Any, baseline: Any) -> Any:
    return np.log(np.clip(losses / baseline, 1 / 20, 20))


def figures(table: pd.DataFrame) -> dict[str, Any]:
    """From rows of ``labels`` that also have a percentile and perhaps a loss."""
    table = table.dropna(subset="percentile")
    by_date = inside(table["percentile"]).groupby(table["date"]).mean()
    found = {"n": len(table), **scores.calibration(table["percentile"].to_numpy())}
    found["above_95"] = (table["percentile"] > 0.95).mean()
    found |= {"worst": by_date.min(), "worst_date": int(by_date.idxmin())}
    if "loss" in table and table["baseline"].notna().all():
        found["typical"] = np.exp(log_ratios(table["loss"], table["baseline"]).mean())
    return found


def by_group(table: pd.DataFrame) -> pd.Series:
    """The share inside the 90% range by date, line and fifth."""
    table = table.dropna(subset="percentile")
    groups = ("date", "line", "reserve", "premium")
    return pd.concat({name: inside(table["percentile"]).groupby(table[name]).mean() for name in groups})


def show(title: str, table: Any) -> None:
    print(f"\n{title}\n{pd.DataFrame(table).round(3).to_string()}", flush=True)
