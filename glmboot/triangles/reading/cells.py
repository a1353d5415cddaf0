"""The one form that wide and long tables, from frames and files alike, are brought to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.amounts import find_decimal, parse_amounts, without_percent_signs
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.steps import step
from glmboot.triangles.text import clean


@dataclass(frozen=True)
class LabelledAmounts:
    """Amounts with their labels as given. ``rows`` and ``columns`` are positions in ``origins`` and ``developments``.

    ``exposure`` is the user's argument, or None when ``exposure_column`` holds one amount for each origin label.
    """

    origins: list[Any]
    developments: list[Any]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    dashes: np.ndarray
    long: bool
    exposure: Any = None
    exposure_column: np.ndarray | None = None
    notes: list[DataWarning] = field(default_factory=list)
    said_to_be_ratios: bool = False
    from_file: bool = False


@step("amounts")
def read_numbers(
    amounts: np.ndarray, exposures: np.ndarray | None, where: Callable[[int], str], options: Options, commas: bool
) -> tuple[np.ndarray, np.ndarray, str | None, bool]:
    """The amounts, the mask of the dashes, the decimal mark, and whether the cells are percentages."""
    percents = without_percent_signs(amounts)
    amounts = amounts if percents is None else percents
    texts = amounts if amounts.dtype.kind not in "fiu" else ()
    decimal = options.decimal or find_decimal(texts, () if exposures is None else exposures, commas=commas)
    values, dashes = parse_amounts(amounts, where, decimal=decimal)
    if percents is not None and options.loss_ratios != "percent":
        values /= 100
    return values, dashes, decimal, percents is not None


@step("amounts")
def read_exposures(
    cells: np.ndarray, origin: Callable[[int], str], decimal: str | None, options: Options
) -> np.ndarray:
    amounts, dashes = parse_amounts(cells, lambda n: f"The exposure of origin {origin(n)}", decimal=decimal)
    return np.where(dashes & (options.dash != "blank"), 0.0, amounts)


def one_for_each(exposures: np.ndarray, rows: np.ndarray, origins: Sequence[Any]) -> np.ndarray:
    """Each origin's exposure, from entries that repeat it or are blank."""
    given = ~np.isnan(exposures)
    by_origin = np.full(len(origins), np.nan)
    by_origin[rows[given]] = exposures[given]
    if (differs := given & (exposures != by_origin[rows])).any():
        raise InputError(
            f"Origin {clean(origins[rows[differs.argmax()]])} has different exposures in different rows.",
            remedy="Give one for each origin, or pass exposure=False. If the table holds several triangles, use "
            "read_triangles.",
            argument="exposure",
        )
    return by_origin
