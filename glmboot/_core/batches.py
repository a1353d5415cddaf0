"""Work in seeded batches, on any number of threads, with the same result."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from glmboot._core.checks import check_count
from glmboot._core.memory import keep_freed_memory
from glmboot._core.progress import with_progress
from glmboot._core.threads import available_cores, one_blas_thread

Result = TypeVar("Result")

# A batch should stay in the processor's cache. A large triangle needs more, to hide Python's work for each column.
_ELEMENTS, _MOST_ELEMENTS = 200_000, 1_000_000
_FEWEST_DRAWS, _ENOUGH_DRAWS, _MOST_DRAWS = 16, 400, 4096
# By default the threads together hold no more than this, which keeps the working memory under 200 MB.
_MOST_DEFAULT_WORKERS, _ELEMENTS_IN_ALL_THREADS = 8, 3_000_000
# NumPy copies rows that are shorter than its buffer into it, which doubles the time to scale each row by a number.
_BUFFER = 384
_ELEMENTS_IN_A_BUNDLE, _FEWEST_BUNDLES = 600_000, 8


@dataclass(frozen=True, eq=False)
class Batches:
    """``n_sims`` draws in batches of ``size``. Each batch has its own generator, so it can be drawn again."""

    n_sims: int
    size: int
    seed: np.random.SeedSequence
    workers: int

    @classmethod
    def of(cls, n_sims: int, elements_per_draw: int, seed: np.random.SeedSequence, workers: int | None) -> Batches:
        elements = max(elements_per_draw, 1)
        size = min(
            max(_ELEMENTS // elements, min(_MOST_ELEMENTS // elements, _ENOUGH_DRAWS), _FEWEST_DRAWS), _MOST_DRAWS
        )
        if workers is None:
            workers = min(
                available_cores(), _MOST_DEFAULT_WORKERS, max(_ELEMENTS_IN_ALL_THREADS // (size * elements), 1)
            )
        return cls(n_sims, size, seed, check_count("workers", workers))

    def bundled(self, elements_per_draw: int) -> Batches:
        """The same draws, several batches at a time where there are many small ones.

        Threads wait for one another between NumPy's calls, so they gain most from few and long ones. How batches are
        bundled does not depend on the threads.
        """
        count = min(
            _ELEMENTS_IN_A_BUNDLE // (self.size * elements_per_draw), self.n_sims // self.size // _FEWEST_BUNDLES
        )
        if count < 2:
            return self
        workers = min(self.workers, _ELEMENTS_IN_ALL_THREADS // _ELEMENTS_IN_A_BUNDLE)
        return _Bundles(self.n_sims, self.size * count, self.seed, workers, self)

    def parts(self, number: int, rng: Any) -> list[tuple[np.random.Generator, slice]]:
        """The generators behind the ``rng`` of a batch, each with the draws that it serves."""
        return rng.parts if isinstance(rng, _SideBySide) else [(rng, slice(0, self.length(number)))]

    def span(self, number: int) -> slice:
        return slice(number * self.size, min((number + 1) * self.size, self.n_sims))

    def length(self, number: int) -> int:
        return self.span(number).stop - self.span(number).start

    def generator(self, number: int) -> np.random.Generator:
        child = np.random.SeedSequence(self.seed.entropy, spawn_key=(*self.seed.spawn_key, number))
        return np.random.Generator(np.random.SFC64(child))

    def map(self, work: Callable[[int], Result]) -> list[Result]:
        """``work(number)`` for every batch. NumPy's warnings are off: results are checked for being finite."""

        def guarded(number: int) -> Result:
            with np.errstate(all="ignore"):
                previous = np.setbufsize(_BUFFER)
                try:
                    return work(number)
                finally:
                    np.setbufsize(previous)

        keep_freed_memory()
        numbers = range(-(-self.n_sims // self.size))
        with one_blas_thread():
            if min(self.workers, len(numbers)) == 1:
                return list(with_progress(map(guarded, numbers), len(numbers), "batch"))
            with ThreadPoolExecutor(self.workers) as pool:
                return list(with_progress(pool.map(guarded, numbers), len(numbers), "batch"))


@dataclass(frozen=True, eq=False)
class _Bundles(Batches):
    single: Batches

    def generator(self, number: int) -> Any:
        first, size, n = self.span(number).start, self.single.size, self.length(number)
        starts = range(0, n, size)
        return _SideBySide(
            [(self.single.generator((first + at) // size), slice(at, min(at + size, n))) for at in starts]
        )


class _SideBySide:
    """Several generators as one, each filling its own draws of the last axis. It has what a plain bootstrap uses."""

    def __init__(self, parts: list[tuple[np.random.Generator, slice]]) -> None:
        self.parts = parts

    def standard_normal(self, size: tuple[int, int]) -> np.ndarray:
        return np.hstack([rng.standard_normal((size[0], span.stop - span.start)) for rng, span in self.parts])

    def integers(self, high: int, size: tuple[int, int], dtype: Any) -> np.ndarray:
        return np.hstack(
            [rng.integers(high, None, (size[0], span.stop - span.start), dtype) for rng, span in self.parts]
        )

    def standard_gamma(self, shape: np.ndarray, size: tuple[int, int] | None = None) -> np.ndarray:
        shape = np.broadcast_to(shape, size or shape.shape)
        return np.concatenate([rng.standard_gamma(shape[..., span]) for rng, span in self.parts], axis=-1)
