"""Issuing warnings at the user's line, and putting several together."""

from __future__ import annotations

import copy
import inspect
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from types import FrameType
from typing import Any, TypeVar

from glmboot._core.quiet import LISTENER, QUIET
from glmboot.errors import GlmbootError, GlmbootWarning

_Message = TypeVar("_Message", bound=GlmbootError | GlmbootWarning)
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def issue(notes: Iterable[GlmbootWarning]) -> tuple[GlmbootWarning, ...]:
    """Issue each warning at the user's own line, and return them for the result to keep."""
    kept = tuple(notes)
    if (listener := LISTENER.get()) is not None:
        listener.extend(kept)
    if kept and not QUIET.get():
        frame: FrameType | None = inspect.currentframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        for note in kept:
            warnings.warn(copy.copy(note), stacklevel=level)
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
    concerned: dict[tuple[type[GlmbootWarning], str], tuple[GlmbootWarning, list[Any]]] = {}
    for name, listed in notes.items():
        for warning in listed:
            concerned.setdefault((type(warning), str(warning)), (warning, []))[1].append(name)
    return [note if len(names) == len(notes) else led_by(listing(names), note) for note, names in concerned.values()]


def led_by(subject: str, note: _Message) -> _Message:
    """The same error or warning, with what it concerns in front."""
    return type(note)(f"{subject}: {note.cause}", remedy=note.remedy, argument=note.argument)
