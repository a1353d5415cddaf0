"""Resamples in seeded batches, each projected by one or several methods."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glmboot._core.batches import Batches
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.threads import one_blas_thread
from glmboot.results.cell_draws import CellDraws, Totals
from glmboot.simulation.claims.future import Future
from glmboot.simulation.claims.histories import Histories
from glmboot.simulation.claims.large_claims import ParetoTail
from glmboot.simulation.claims.methods import PreparedMethod, Stack, project_all, side_generators
from glmboot.simulation.claims.resampling import Count, Resampler
from glmboot.simulation.redrawing import without_degenerate

# Short batches leave room in the cache for many claims at once, and share out well between threads.
_MOST_DRAWS = 128


def price_walk(rng: np.random.Generator, step: float, periods: int, n: int) -> np.ndarray:
    """(periods + 1, n) price levels with a mean of 1, from 1, whose logarithms take normal steps of this sd."""
    steps = rng.normal(-(step**2) / 2, step, (periods, n))
    return np.exp(np.vstack([np.zeros(n), steps.cumsum(axis=0)]))


class _Prepared(NamedTuple):
    methods: list[PreparedMethod]
    futures: list[Future]
    resampler: Resampler


class ClaimEngine:
    """With a ``tail`` the future payments are drawn too. ``shocks`` is the sd of a period's step in prices."""

    def __init__(
        self,
        histories: Histories,
        estimators: Sequence[Any],
        count: Count,
        tail: ParetoTail | None,
        shocks: float,
        n_sims: int,
        seed: np.random.SeedSequence,
        workers: int | None,
    ) -> None:
        self.histories, self._estimators, self._count = histories, estimators, count
        self._tail, self._shocks = tail, shocks
        # The batches do not depend on the methods, so that a seed gives every method the same resamples.
        batches = Batches.of(n_sims, histories.triangle.past.size, seed, workers)
        self.batches = replace(batches, size=min(batches.size, _MOST_DRAWS))
        methods = self.prepared.methods
        kept = sum(histories.triangle.shape[0] + each.setting.n_columns + 1 for each in methods)
        check_fits_in_memory("n_sims", n_sims, kept)
        if not all(each.estimator.thread_safe for each in methods):
            self.batches = replace(self.batches, workers=1)

    @cached_property
    def prepared(self) -> _Prepared:
        histories = self.histories
        with one_blas_thread():
            methods = [
                PreparedMethod(given, histories.triangle, histories.covered, histories.earned)
                for given in self._estimators
            ]
            futures = [Future(histories, method, self._tail) for method in methods if self._tail]
        return _Prepared(
            methods, futures, Resampler(histories, methods[0].setting.past, self._count, self.batches.size)
        )

    def __getstate__(self) -> dict[str, Any]:
        """Prepared methods hold closures, and are built again."""
        return {name: value for name, value in vars(self).items() if name != "prepared"}

    def with_process(self, process: bool) -> ClaimEngine:
        """The same resamples, with or without the future payments."""
        other = copy.copy(self)
        vars(other).update(_tail=ParetoTail.of(self.histories) if process else None)
        return other

    def batch(self, number: int) -> tuple[list[np.ndarray], int]:
        """Each method's future cells, and the number of degenerate resamples that were drawn again."""
        (methods, futures, resampler), rng = self.prepared, self.batches.generator(number)
        rngs = side_generators(rng, len(methods))
        calendar = methods[0].setting.past.calendar
        ago = calendar.max() - calendar

        def estimate(n: int) -> tuple[list[Stack], np.ndarray]:
            past, frequency = resampler.draw(rng, n)
            # The methods see the past restated to the valuation's prices, by an index that is not known.
            restated = past * price_walk(rng, self._shocks, ago.max(), n)[ago] if self._shocks else past
            return project_all(methods, restated, rngs, past, frequency)

        stacks, redrawn = without_degenerate(estimate, self.batches.length(number))
        past, frequency, *cells = (stack.values for stack in stacks)
        for line, future in enumerate(futures):
            cells[line] = future.around(cells[line], past, frequency, rngs[line])
        if futures and self._shocks:
            for amounts, method, own in zip(cells, methods, side_generators(rng, len(methods)), strict=True):
                ahead = method.setting.future.calendar - calendar.max()
                amounts *= price_walk(own, self._shocks, ahead.max(), amounts.shape[1])[np.maximum(ahead, 0)]
        return cells, redrawn

    def run(self) -> tuple[list[tuple[MethodDraws, Totals]], int]:
        sources = [MethodDraws(self, line) for line in range(len(self._estimators))]
        totals = list(map(Totals, sources))

        def work(number: int) -> int:
            cells, redrawn = self.batch(number)
            for amounts, collected in zip(cells, totals, strict=True):
                collected.add(number, amounts)
            return redrawn

        return list(zip(sources, totals, strict=True)), sum(self.batches.map(work))


class MethodDraws(CellDraws):
    """One method of an engine."""

    def __init__(self, engine: ClaimEngine, line: int) -> None:
        self._engine, self._line, self.batches = engine, line, engine.batches
        self.triangle, self.cells = engine.histories.triangle, engine.prepared.methods[line].setting.future

    def with_process(self, process: bool) -> MethodDraws:
        return MethodDraws(self._engine.with_process(process), self._line)

    def batch(self, number: int) -> np.ndarray:
        return self._engine.batch(number)[0][self._line]
