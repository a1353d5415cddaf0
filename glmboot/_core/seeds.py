"""Seeds: from the ``rng`` argument, and back to text that repeats the draws."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from glmboot.errors import InputError


def seed_sequence(rng: Any) -> np.random.SeedSequence:
    """A sequence of our own from a seed, a SeedSequence (left as it is) or a Generator (which moves on)."""
    if isinstance(rng, np.random.SeedSequence):
        return np.random.SeedSequence(rng.entropy, spawn_key=rng.spawn_key, pool_size=rng.pool_size)
    if isinstance(rng, np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(rng.bytes(16), "little"))
    if rng is None or (isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0):
        return np.random.SeedSequence(None if rng is None else int(rng))
    raise InputError(
        f"rng={rng!r} is not valid.",
        remedy="Give a whole number from 0, a SeedSequence or a NumPy Generator.",
        argument="rng",
    )


def describe_seed(seed: np.random.SeedSequence) -> str:
    """What to pass as ``rng`` for the same draws."""
    return f"SeedSequence({seed.entropy}, spawn_key={seed.spawn_key})" if seed.spawn_key else str(seed.entropy)
