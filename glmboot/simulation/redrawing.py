"""The bounded rule by which degenerate triangles are drawn again."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from glmboot.errors import SimulationError

MOST_TRIES_PER_DRAW = 50
_FEWEST_TO_JUDGE_BY = 20


class Replaceable(Protocol):
    def replace_draws(self, positions: np.ndarray, fresh: Any, chosen: np.ndarray) -> None: ...


Line = TypeVar("Line", bound=Replaceable)


def without_degenerate(estimate: Callable[[int], tuple[list[Line], np.ndarray]], n: int) -> tuple[list[Line], int]:
    """n sound draws of every line, and the number that were not. ``estimate(size)`` also masks the degenerate."""
    lines, degenerate = estimate(n)
    return lines, redraw(lines, np.flatnonzero(degenerate), n, estimate)


def redraw(
    lines: list[Line], waiting: np.ndarray, n: int, estimate: Callable[[int], tuple[list[Line], np.ndarray]]
) -> int:
    """Replace the draws at the ``waiting`` positions, which belong to a batch of n, and count all that were unsound."""
    tried = n
    while len(waiting):
        # Giving up on the rate so far, and not on a count of tries, keeps a hopeless case quick.
        if tried > MOST_TRIES_PER_DRAW * max(n - len(waiting), _FEWEST_TO_JUDGE_BY):
            raise SimulationError(
                f"Fewer than 1 in {MOST_TRIES_PER_DRAW} pseudo-triangles can be projected: the noise is too large "
                "beside the amounts.",
                remedy="Use a coarser grain, selected factors, or a formula with fewer parameters.",
            )
        size = min(int(1.3 * len(waiting) * tried / max(n - len(waiting), 1)) + 4, max(n, 20))
        fresh, degenerate = estimate(size)
        chosen = np.flatnonzero(~degenerate)[: len(waiting)]
        for steps, replacement in zip(lines, fresh, strict=True):
            steps.replace_draws(waiting[: len(chosen)], replacement, chosen)
        waiting = waiting[len(chosen) :]
        tried += size if len(waiting) else int(chosen[-1]) + 1
    return tried - n
