"""Values that the user gives for every cell of the square: an offset, weights or a covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import InputError

Axes = tuple[Sequence[Any], Sequence[Any]]
"""The labels of the origins and of the development periods."""

_WHOLE_SQUARE = "Give a value for every cell of the square, the future ones included, with origins down the side."


def on_square(values: Any, axes: Axes, name: str, argument: str) -> np.ndarray:
    """The values as (origins, development periods). A frame goes by its labels, and may hold more than is needed."""
    if isinstance(values, pd.DataFrame) and not _is_unlabelled(values):
        values = values.iloc[_positions(values.index, axes[0], "origin", name, argument)]
        values = values.iloc[:, _positions(values.columns, axes[1], "development", name, argument)]
    square, shape = np.asarray(values, dtype=object if isinstance(values, list) else None), tuple(map(len, axes))
    if square.shape != shape:
        cause = f"{name} has the shape {square.shape}, and the triangle's square has {shape}."
        raise InputError(cause, remedy=_WHOLE_SQUARE, argument=argument)
    refuse_cells(pd.isna(square), axes, f"{name} has no value", _WHOLE_SQUARE, argument)
    return square


def numbers_on_square(values: Any, axes: Axes, argument: str) -> np.ndarray:
    square = on_square(values, axes, argument, argument)
    numbers = pd.to_numeric(square.ravel(), errors="coerce").astype(float).reshape(square.shape)
    refuse_cells(~np.isfinite(numbers), axes, f"{argument} is not a finite number", _WHOLE_SQUARE, argument)
    return numbers


def refuse_cells(wrong: np.ndarray, axes: Axes, cause: str, remedy: str, argument: str) -> None:
    """Raise an error that names the first cell of the mask, if it has any."""
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        where = f"origin {axes[0][row]}, development {axes[1][column]}"
        raise InputError(f"{cause} at {where}.", remedy=remedy, argument=argument)


def _is_unlabelled(frame: pd.DataFrame) -> bool:
    return all(axis.name is None and axis.equals(pd.RangeIndex(len(axis))) for axis in frame.axes)


def _positions(given: pd.Index, wanted: Sequence[Any], period: str, name: str, argument: str) -> list[int]:
    position = {str(label): at for at, label in enumerate(given)}
    if len(position) < len(given):
        raise InputError(f"{name} names the same {period} twice.", remedy="Give each once.", argument=argument)
    if missing := [label for label in wanted if str(label) not in position]:
        remedy = "Label it as the triangle's to_frame() is, or give a plain array."
        raise InputError(f"{name} has no {period} {listing(missing)}.", remedy=remedy, argument=argument)
    return [position[str(label)] for label in wanted]
