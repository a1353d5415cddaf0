"""How much memory this process may still use, and refusing work that would not fit in it."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from glmboot.errors import InputError

# Reading the limits takes longer than a small bootstrap should wait.
_TOO_SMALL_TO_CHECK = 20e6


def _numbers_in(path: Path) -> dict[str, float]:
    """The lines of a kernel file that read "name number", or nothing where there is no such file."""
    try:
        rows = [line.replace(":", " ").split() for line in path.read_text().splitlines()]
    except (OSError, ValueError):
        return {}
    return {row[0]: float(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _left_under_resource_limits(root: Path) -> Iterator[float]:
    if sys.platform != "win32":
        import resource

        used = _numbers_in(root / "proc/self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - 1024 * used.get(name, 0)


def _left_in_control_groups(root: Path) -> Iterator[float]:
    """A limit on any group above the process binds it too. Cached files count as used, but are given up on demand."""
    own = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        own |= dict(line.split(":", 2)[1:] for line in (root / "proc/self/cgroup").read_text().splitlines())
    versions = (
        ("", "memory.max", "memory.current", "inactive_file"),
        ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    )
    for controller, limit, usage, cached in versions:
        group = Path(own[controller].lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controller / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):
                left = float((folder / limit).read_text()) - float((folder / usage).read_text())
                yield left + _numbers_in(folder / "memory.stat").get(cached, 0)


def available_memory(root: Path = Path("/")) -> float:
    """The bytes left to this process, by the machine, its resource limits and its control groups."""
    free = float(psutil.virtual_memory().available)
    return max(min([free, *_left_under_resource_limits(root), *_left_in_control_groups(root)]), 0)


def check_fits_in_memory(name: str, count: int, numbers_each: int) -> None:
    """Refuse at once a result that would take more than half of the memory left. The rest is room to work in."""
    if 8 * count * numbers_each < _TOO_SMALL_TO_CHECK:
        return
    left = available_memory()
    if count > (most := int(left / 2 / 8 / numbers_each)):
        # What is left varies a little between runs, and the advice should still hold in the next.
        step = 10 ** max(len(str(most)) - 2, 0)
        raise InputError(
            f"{name}={count:,} would need {8e-9 * count * numbers_each:,.1f} GB, more than half of the "
            f"{left / 1e9:,.1f} GB of memory that this process may still use.",
            remedy=f"Use at most {int(0.95 * most) // step * step:,}.",
            argument=name,
        )


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse each batch's arrays, which it would otherwise hand back to the system and fault in again.

    It keeps twice the largest block that it has seen freed, up to 32 MB. This block is never touched, so it costs
    nothing, and other allocators ignore it.
    """
    np.empty(30_000_000, dtype=np.uint8)
