"""A progress bar that appears only once work has turned out to be slow."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from glmboot._core.threads import is_confined

Item = TypeVar("Item")

SECONDS_BEFORE_THE_BAR = 2.0


def with_progress(items: Iterable[Item], total: int, unit: str, already: int = 0) -> Iterator[Item]:
    """The same items. A task that runs beside others shows no bar, as the one that counts the tasks has it."""
    remaining, start = iter(items), time.monotonic()
    for done, item in enumerate(remaining, start=already + 1):
        yield item
        if done < total and time.monotonic() - start > SECONDS_BEFORE_THE_BAR and not is_confined():
            from tqdm import tqdm

            yield from tqdm(remaining, total=total, initial=done, unit=unit, leave=False)
