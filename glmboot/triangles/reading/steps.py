"""The steps of reading, so that an error can name the one that failed and the arguments that overrule it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from glmboot.errors import InputError

_STEPS = {
    "file": ("Opening the file", ""),
    "table": ("Finding the table", "To say where it is, pass table=, cells= or header=."),
    "orientation": ("Orienting the table", "To say which way it lies, pass transpose=."),
    "labels": ("Reading the labels", "To read another part of the table, or another way, pass cells= or transpose=."),
    "amounts": ("Reading the amounts", "To leave cells out, pass the range to keep as cells=."),
}


@contextmanager
def step(name: Literal["file", "table", "orientation", "labels", "amounts"]) -> Iterator[None]:
    """Mark the errors of a step. The innermost step counts."""
    try:
        yield
    except InputError as error:
        vars(error).setdefault("step", name)
        raise


@contextmanager
def named_steps() -> Iterator[None]:
    """Lead a marked error with its step, and end it with the step's arguments unless it names one of its own."""
    try:
        yield
    except InputError as error:
        if "step" not in vars(error):
            raise
        title, advice = _STEPS[vars(error)["step"]]
        advice = "" if error.argument else advice
        remedy = f"{error.remedy} {advice}".strip()
        raise InputError(f"{title}: {error.cause}", remedy=remedy, argument=error.argument) from error.__cause__
