"""Work in seeded batches, on any number of threads, with the same result."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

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
