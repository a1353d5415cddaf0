"""The one bootstrap engine: it runs the samplers of one or several lines, batch by batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np

from glmboot._core.batches import Batches
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.threads import one_blas_thread
from glmboot.results.cell_draws import CellDraws, Totals
from glmboot.simulation.noise.copula import SharedNormals
from glmboot.simulation.plan import Plan
from glmboot.simulation.redrawing import redraw
from glmboot.simulation.sampler import Projection, Sampler, Shared, Steps
from glmboot.simulation.samplers import make_sampler

Unfinished = tuple[Projection, np.random.Generator, SharedNormals | None]
"""A line's sound projection, and the random numbers for its future."""


class Link(Protocol):
    """Dependence between lines: each line's normals are independent within it, and related to the others'."""

    def draw(
        self, rng: np.random.Generator, samplers: Sequence[Sampler], past: bool, n: int
    ) -> list[SharedNormals]: ...


class Engine:
    def __init__(
        self,
        plans: Sequence[Plan],
        n_sims: int,
        seed: np.random.SeedSequence,
        workers: int | None,
        link: Link | None = None,
    ) -> None:
        self._plans, self._link = tuple(plans), link
        self._samplers: list[Sampler] | None = None
        # A future that is drawn given the past needs its normals together with the past's.
        self._at_once = any(sampler.conditional for sampler in self.samplers)
        settings = [sampler.setting for sampler in self.samplers]
        kept = sum(each.triangle.shape[0] + len(each.future.by_calendar.keys) + 1 for each in settings)
        check_fits_in_memory("n_sims", n_sims, kept)
        workers = workers if all(sampler.estimator.thread_safe for sampler in self.samplers) else 1
        self._n_cells = sum(len(each.past) + len(each.future) for each in settings)
        self.batches = Batches.of(n_sims, self._n_cells, seed, workers)

    @property
    def samplers(self) -> list[Sampler]:
        if self._samplers is None:
            with one_blas_thread():
                self._samplers = [make_sampler(plan, self._link is not None) for plan in self._plans]
        return self._samplers

    def __getstate__(self) -> dict[str, Any]:
        """Samplers hold closures, and are rebuilt from their plans."""
        return {**vars(self), "_samplers": None}

    def without_systemic(self, line: int) -> Engine | None:
        """An engine with the same random numbers, in which this line has no systemic factor. None if it had none."""
        plans = list(self._plans)
        if (own := plans[line].estimator) is None or (plain := own.without_systemic()) is own:
            return None
        plans[line] = replace(plans[line], estimator=plain)
        return Engine(plans, self.batches.n_sims, self.batches.seed, self.batches.workers, self._link)

    def _shared(
        self, rng: np.random.Generator, past: bool, n: int, wanted: bool = True
    ) -> Sequence[SharedNormals | None]:
        return self._link.draw(rng, self.samplers, past, n) if self._link and wanted else [None] * len(self._plans)

    def _estimate(self, rng: np.random.Generator, n: int) -> tuple[list[Projection], np.ndarray]:
        pasts, futures = self._shared(rng, True, n), self._shared(rng, False, n, self._at_once)
        t_levels = rng.random(n) if self._link and any(plan.copula_df for plan in self._plans) else None
        lines = [
            sampler.estimate(rng, n, Shared(past, future, t_levels))
            for sampler, past, future in zip(self.samplers, pasts, futures, strict=True)
        ]
        return lines, reduce(np.logical_or, [line.degenerate for line in lines])

    def _projected(self, batches: Batches, number: int) -> tuple[list[Unfinished], int]:
        rng, n = batches.generator(number), batches.length(number)
        (lines, degenerate), redrawn = self._estimate(rng, n), 0
        for own, span in batches.parts(number, rng):
            waiting = span.start + np.flatnonzero(degenerate[span])
            redrawn += redraw(lines, waiting, span.stop - span.start, partial(self._estimate, own))
        futures = self._shared(rng, False, n, not self._at_once)
        return [(line, rng, future) for line, future in zip(lines, futures, strict=True)], redrawn

    def batch(self, number: int) -> tuple[list[Steps], int]:
        """Each line's steps, and the number of degenerate pseudo-triangles that were drawn again."""
        with np.errstate(all="ignore"):
            lines, redrawn = self._projected(self.batches, number)
            return [sampler.finish(*line) for sampler, line in zip(self.samplers, lines, strict=True)], redrawn

    def run(self) -> tuple[list[tuple[LineDraws, Totals]], int]:
        """Every line's draws with their totals, and the number of degenerate pseudo-triangles."""
        sources = [LineDraws(self, line) for line in range(len(self._plans))]
        bundle = self._link is None and all(sampler.can_be_bundled for sampler in self.samplers)
        batches = self.batches.bundled(self._n_cells) if bundle else self.batches
        totals = [Totals(LineDraws(self, line, batches)) for line in range(len(self._plans))]

        def work(number: int) -> int:
            lines, redrawn = self._projected(batches, number)
            for sampler, line, collected in zip(self.samplers, lines, totals, strict=True):
                sampler.collect(*line, collected, number)
            return redrawn

        redrawn = sum(batches.map(work))
        return list(zip(sources, totals, strict=True)), redrawn


class LineDraws(CellDraws):
    """One line of an engine."""

    def __init__(self, engine: Engine, line: int, batches: Batches | None = None) -> None:
        self._engine, self._line, self.batches = engine, line, batches or engine.batches
        self.triangle, self.cells = self.sampler.setting.triangle, self.sampler.setting.future

    @property
    def sampler(self) -> Sampler:
        return self._engine.samplers[self._line]

    @property
    def point(self) -> np.ndarray:
        return self.sampler.point

    def without_systemic(self) -> LineDraws | None:
        engine = self._engine.without_systemic(self._line)
        return None if engine is None else LineDraws(engine, self._line)

    def steps(self, number: int) -> Steps:
        return self._engine.batch(number)[0][self._line]

    def batch(self, number: int) -> np.ndarray:
        return self.steps(number).future
