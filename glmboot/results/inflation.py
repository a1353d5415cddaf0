"""Future inflation, laid over simulated payments at the times that discounting gives them."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from glmboot._core.checks import check_count, check_number
from glmboot._core.notes import issue
from glmboot.errors import InputError
from glmboot.results.adjustments import by_cell, rate_points
from glmboot.results.layout import Layout
from glmboot.results.record import Record

_FIRST_CALENDAR_YEAR = 1000


def inflation_factors(rates: Any, layout: Layout, periods_per_year: int | None = None) -> np.ndarray:
    """The price level when each cell is paid. A rate holds from the start of its year until the next rate's."""
    (years, _), valuation = layout.payment_times(periods_per_year), layout.valuation
    points = sorted(
        (check_count("the year of a rate", year), check_number("rates", rate, -1, 1, ends="()"))
        for year, rate in rate_points("rates", rates)
    )
    labels, yearly = np.transpose(points)
    starts, first = labels - 1, 1
    if labels[-1] >= _FIRST_CALENDAR_YEAR:
        if valuation is None or labels[0] < _FIRST_CALENDAR_YEAR:
            cause = "rates has calendar years, which need draws with dates and no other kind of year beside them."
            raise InputError(cause, remedy="Give a list for 1, 2, ... years ahead.", argument="rates")
        starts, first = np.maximum(labels - valuation, 0), int(valuation)
    if starts[0] > 0:
        raise InputError(f"rates has no rate for year {first}.", remedy="Give one, even if it is 0.", argument="rates")
    spent = np.clip(years[:, None] - starts, 0, np.diff(starts, append=np.inf))
    return np.exp(spent @ np.log1p(yearly))


def inflated(record: Record, rates: Any, periods_per_year: int | None) -> Record:
    _, notes = record.flows("Inflating", "The total is exact, and its split by origin is not.")
    _, assumed = record.layout.payment_times(periods_per_year)
    result = by_cell(record, inflation_factors(rates, record.layout, periods_per_year))
    what = f"at {rates:.2%}" if isinstance(rates, Real) else "at a rate for each year"
    return result.noting("inflated", what, issue([*notes, *assumed]))
