"""When a reserve is paid. Payments are (origins, columns) arrays, whose columns run on past the triangle's last."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from glmboot.correlation import Cells
from glmboot.estimators import Estimator, Setting, Tail
from glmboot.estimators.base import Projector
from glmboot.reporting.settings.inputs import Inputs
from glmboot.results import ReserveDistribution
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share


def widened(payments: np.ndarray, width: int) -> np.ndarray:
    return np.pad(payments, ((0, 0), (0, width - payments.shape[1])))


def added(*parts: np.ndarray) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    return np.sum([widened(part, width) for part in parts], axis=0)


def laid_out(means: np.ndarray, cells: Cells, triangle: Triangle) -> np.ndarray:
    payments = np.zeros((triangle.shape[0], max(triangle.shape[1], cells.column.max(initial=0) + 1)))
    payments[cells.row, cells.column] = means
    return payments


def cell_means(draws: ReserveDistribution) -> np.ndarray:
    source = draws.record.cells("The cash flow")
    return np.sum(source.batches.map(lambda number: source.batch(number).sum(axis=1)), axis=0) / draws.n_sims


def scaled_to(payments: np.ndarray, totals: np.ndarray) -> np.ndarray:
    sums = payments.sum(axis=1)
    return payments * np.divide(totals, sums, out=np.zeros_like(sums), where=sums != 0)[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class Booked(Estimator):
    """Gives the same payments whatever the triangle, so that a range can be centred on them."""

    payments: np.ndarray

    def __repr__(self) -> str:
        return "the selected reserve"

    def tail_periods(self, triangle: Triangle) -> int:
        return self.payments.shape[1] - triangle.shape[1]

    def prepare(self, setting: Setting) -> Projector:
        means = setting.future.pick(self.payments)[:, None]
        return lambda amounts, rng: (np.tile(means, amounts.shape[1]), np.zeros(amounts.shape[1], dtype=bool))


class Runoff:
    """Times what a method gives only in total. ``factors`` has a row for each triangle, which ends with its tail."""

    def __init__(self, inputs: Inputs, factors: pd.DataFrame, tails: Mapping[str, Tail | None]) -> None:
        self._inputs, self._factors, self._tails = inputs, factors.fillna(1.0), tails
        self._to_date = np.nan_to_num(inputs.paid.latest.to_numpy())
        self._tail_shares = cache(self._shares_of_tail)

    def tail(self, measure: str) -> float:
        return float(self._factors.loc[measure].iloc[-1]) if measure in self._tails else 1.0

    def _shares_of_tail(self, measure: str) -> np.ndarray:
        """The part of a tail that is paid in each of its periods. With no tail that is one year, evenly."""
        tail, triangle = self._tails.get(measure) or Tail(1.0), self._inputs.triangles.get(measure, self._inputs.paid)
        if tail.factor is not None or self.tail(measure) == 1:
            return np.full(tail.n_periods(triangle), 1 / tail.n_periods(triangle))
        parts = tail.prepare(Setting(triangle), self._factors.loc[measure].to_numpy()[:-1])(None, 1)[0][:, 0]
        return parts / parts.sum()

    @property
    def _open_shares(self) -> np.ndarray:
        """Open claims follow a tail that says how long it is, and the incurred one before the paid."""
        given = {measure: tail for measure in ("incurred", "paid") if (tail := self._tails.get(measure))}
        timed = [measure for measure, tail in given.items() if tail.periods or tail.factor is None]
        return self._tail_shares([*timed, "paid"][0])

    @property
    def _share_within(self) -> float:
        """The part of an ultimate that is neither a tail's nor still open at the last period."""
        (paid, incurred, _), share = self._inputs, 1.0
        oldest = paid.past[:, -1]
        if incurred is not None and (reported := incurred.latest[oldest].sum()) > 0:
            share = min(self._to_date[oldest].sum() / reported, 1.0)
        return min(share / max(self.tail("incurred"), 1), 1 / max(self.tail("paid"), 1))

    def pattern(self, measure: str = "paid") -> np.ndarray:
        """The part of the ultimate that is paid in each column, tail included, for a method on this triangle."""
        developed, late = 1 / self._factors.loc["paid"].to_numpy()[::-1].cumprod()[::-1], self._tail_shares("paid")
        if measure == "incurred":
            developed, late = developed / developed[-1] * self._share_within, self._open_shares
        return np.append(np.diff(developed, prepend=0.0), (1 - developed[-1]) * late)

    def with_tail(self, within: np.ndarray, measure: str, still_open: np.ndarray | None = None) -> np.ndarray:
        """A paid tail and the claims still open estimate the same payments, so the larger of them counts."""
        reached = np.nan_to_num(self._inputs.triangles[measure].latest.to_numpy()) + within.sum(axis=1)
        tail, is_open = reached * (self.tail(measure) - 1), np.zeros(len(within))
        if still_open is not None:
            is_open = still_open + (reached + still_open) * (self.tail("incurred") - 1)
        beyond = tail - np.clip(is_open, 0, np.maximum(tail, 0))
        after = added(np.outer(is_open, self._open_shares), np.outer(beyond, self._tail_shares(measure)))
        return np.hstack([within, after])

    def of_total(self, unpaid: np.ndarray) -> np.ndarray:
        """The part that the oldest origins still have open, or a tail, is paid late, and the rest on the pattern."""
        remaining = future_share(self._inputs.paid)
        weights = remaining * np.maximum(self.pattern()[: remaining.shape[1]], 0)
        # An origin for which the pattern has nothing left pays in its next period.
        weights = np.where(weights.any(axis=1, keepdims=True), weights, (remaining > 0).cumsum(axis=1) == 1)
        late = np.clip((1 - self._share_within) * (self._to_date + unpaid), 0, np.maximum(unpaid, 0))
        late = np.where(remaining.any(axis=1), late, unpaid)
        return np.hstack([scaled_to(weights, unpaid - late), np.outer(late, self._open_shares)])
