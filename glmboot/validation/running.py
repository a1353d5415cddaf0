"""Running one task for each triangle: on threads or on the user's executor, with a progress bar."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from typing import Any, Protocol, TypeAlias, TypeVar

from glmboot._core.checks import check_count
from glmboot._core.progress import with_progress
from glmboot._core.threads import available_cores
from glmboot.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_IMPORTABLE = "Define the model at the top of a module, or leave executor out to use threads, which take any function."


class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Executor: ...


ExecutorLike: TypeAlias = Executor | DaskClient


def run_all(
    work: Callable[[Task], Result], tasks: Sequence[Task], executor: Any, workers: int | None, progress: bool
) -> list[Result]:
    """``work(task)`` for every task, in the tasks' order. The user's executor is left open."""
    if executor is not None and workers is not None:
        raise InputError("workers counts the default threads, which an executor replaces.", remedy="Give one of them.")
    if executor is not None:
        return _submitted(_checked(executor, work), work, tasks, progress)
    threads = available_cores() if workers is None else check_count("workers", workers)
    if threads == 1 or len(tasks) < 2:
        return list(with_progress(map(work, tasks), len(tasks), "triangle") if progress else map(work, tasks))
    # The first task runs alone, so that threads do not race to import what it needs.
    first = work(tasks[0])
    with ThreadPoolExecutor(threads) as pool:
        return [first, *_submitted(pool, work, tasks[1:], progress, done=1)]


def _checked(executor: Any, work: Callable[[Task], Result]) -> Executor:
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        remedy = "Give a concurrent.futures executor or a Dask client."
        raise InputError(f"executor={executor!r} is not valid.", remedy=remedy, argument="executor")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(work)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            cause = f"A process pool cannot receive this model: {error}."
            raise InputError(cause, remedy=_IMPORTABLE, argument="executor") from error
    return executor


def _submitted(
    executor: Executor, work: Callable[[Task], Result], tasks: Sequence[Task], progress: bool, done: int = 0
) -> list[Result]:
    futures = []
    try:
        for task in tasks:
            futures.append(executor.submit(work, task))
        finished = as_completed(futures)
        for future in with_progress(finished, done + len(tasks), "triangle", done) if progress else finished:
            future.result()
        return [future.result() for future in futures]
    except BrokenExecutor as error:
        cause = (
            "A worker of the executor died. Most often it could not import a model that was defined in a notebook, or "
            "in a script that starts the pool outside if __name__ == '__main__'; it may also have run out of memory."
        )
        raise InputError(cause, remedy=_IMPORTABLE, argument="executor") from error
    finally:
        # After an interrupt, the waiting tasks must not run on.
        for future in futures:
            future.cancel()
