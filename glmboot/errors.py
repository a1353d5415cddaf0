"""Named errors and warnings, and the checks on arguments that raise them."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import Any

import numpy as np

__all__ = [
    "AssumptionWarning",
    "DataWarning",
    "DegenerateDrawWarning",
    "FitError",
    "GlmbootError",
    "GlmbootWarning",
    "IdentificationWarning",
    "InputError",
    "InstabilityWarning",
    "NegativeMeanWarning",
    "ShrinkageWarning",
    "SimulationError",
    "UnestimatedWarning",
    "ZeroMeanWarning",
    "quietly",
]


class GlmbootError(ValueError):
    """Base of every error that a user can cause."""


class InputError(GlmbootError):
    """Data or an argument is wrong or ambiguous."""


class FitError(GlmbootError):
    """The model cannot be fitted to this triangle."""


class SimulationError(GlmbootError):
    """The simulation cannot give trustworthy draws."""


class GlmbootWarning(UserWarning):
    """Base of every warning. Each one is also kept in the result's ``warnings``."""


class DataWarning(GlmbootWarning):
    """The data is unusual, or was read under an assumption."""


class NegativeMeanWarning(GlmbootWarning):
    """Some fitted means are negative, and keep their sign."""


class ZeroMeanWarning(GlmbootWarning):
    """Some fitted means are zero, so those cells carry no variance."""


class UnestimatedWarning(GlmbootWarning):
    """The data says nothing about some cells or parameters, which are left out."""


class IdentificationWarning(GlmbootWarning):
    """The data says little about a correlation parameter."""


class ShrinkageWarning(GlmbootWarning):
    """An estimate was pulled toward independence or into its valid range."""


class InstabilityWarning(GlmbootWarning):
    """A result hangs on a few cells or a few draws."""


class DegenerateDrawWarning(GlmbootWarning):
    """Some pseudo-triangles could not be projected."""


class AssumptionWarning(GlmbootWarning):
    """A result rests on an assumption that the input did not settle."""


_PACKAGE = os.path.dirname(__file__) + os.sep
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Record warnings on results without issuing them. Unlike a warnings filter, this is safe in threads."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def issue(notes: Iterable[GlmbootWarning]) -> tuple[GlmbootWarning, ...]:
    """Issue each warning at the user's own line, and return them for the result to keep."""
    kept = tuple(notes)
    if kept and not _quiet.get():
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        for note in kept:
            warnings.warn(type(note)(*note.args), stacklevel=level)
    return kept


def listing(labels: Iterable[object], most: int = 6) -> str:
    """Labels for a message, cut short when there are many."""
    names = [str(label) for label in labels]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def distinct(notes: Iterable[GlmbootWarning]) -> list[GlmbootWarning]:
    """Each message once, in the order of first appearance."""
    return list({str(note): note for note in notes}.values())


def merged(notes: Mapping[Any, Sequence[GlmbootWarning]]) -> list[GlmbootWarning]:
    """Each warning once, led by the names that it concerns unless it concerns them all."""
    concerned: dict[tuple[type[GlmbootWarning], str], list[Any]] = {}
    for name, listed in notes.items():
        for warning in listed:
            concerned.setdefault((type(warning), str(warning)), []).append(name)
    return [
        kind(text if len(names) == len(notes) else f"{listing(names)}: {text}")
        for (kind, text), names in concerned.items()
    ]


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")
    return value


def check_count(name: str, value: object, least: int = 1) -> int:
    whole = isinstance(value, Real) and not isinstance(value, bool)
    whole = whole and (isinstance(value, Integral) or float(value).is_integer())  # type: ignore[arg-type]
    if not whole or value < least:  # type: ignore[operator]
        raise InputError(f"{name}={value!r} is not valid. Give a whole number of at least {least}.")
    return int(value)  # type: ignore[call-overload]


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> float:
    """A finite number in a range; ``ends`` says which ends belong to it, as in "[)"."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if (low < number or (ends[0] == "[" and low == number)) and (
            number < high or (ends[1] == "]" and number == high)
        ):
            return number
    shown = repr(value) if not getattr(value, "ndim", 0) else f"<{type(value).__name__}>"
    bounds = [f"{'at least' if ends[0] == '[' else 'above'} {low:g}"] if low > -math.inf else []
    bounds += [f"{'at most' if ends[1] == ']' else 'below'} {high:g}"] if high < math.inf else []
    raise InputError(f"{name}={shown} is not valid. Give a finite number {' and '.join(bounds)}".rstrip() + ".")


def seed_sequence(rng: Any) -> np.random.SeedSequence:
    """A sequence of our own from a seed, a SeedSequence (left as it is) or a Generator (which moves on)."""
    if isinstance(rng, np.random.SeedSequence):
        return np.random.SeedSequence(rng.entropy, spawn_key=rng.spawn_key, pool_size=rng.pool_size)
    if isinstance(rng, np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(rng.bytes(16), "little"))
    if rng is None or (isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0):
        return np.random.SeedSequence(None if rng is None else int(rng))
    raise InputError(f"rng={rng!r} is not valid. Give a whole number from 0, a SeedSequence or a NumPy Generator.")


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name}={value!r} is not valid. Give True or False.")
    return bool(value)
