"""The third step of reading: whether a wide table has its origins down the side or across the top."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmboot.errors import DataWarning, InputError
from glmboot.triangles.dates import parse_dates
from glmboot.triangles.reading.amounts import rough_value
from glmboot.triangles.reading.labels.forms import (
    date_range,
    form,
    read_lag,
    split_year,
    ultimate_labels,
    unmarked,
    usual_form,
)
from glmboot.triangles.reading.labels.headers import has_role
from glmboot.triangles.reading.options import Options
from glmboot.triangles.text import clean

_TURN = "Pass transpose=True if origins run across the top, or transpose=False if they run down the side."


def orient(
    frame: pd.DataFrame, options: Options, transpose: bool | None, *, doubting: bool
) -> tuple[pd.DataFrame, list[DataWarning]]:
    """The frame with origins down the side.

    The labels decide, and then the names of the axes. Where neither does, the amounts must bear out the usual
    layout if the reader is ``doubting``, as it is of a file.
    """
    if transpose is not None:
        return frame.T if transpose else frame, []
    (rows, side), (columns, top) = (_periods(list(axis)) for axis in frame.axes)
    lead = _as_origins(side) - _as_origins(top)
    dated = bool(top) and form(top[0]) == "date"
    if lead > 0 or not top or (lead < 0 and not dated):
        return frame.T if lead < 0 and side else frame, []
    side_name, top_name = _names(frame)
    if not dated and (not side or top_name < 0 <= side_name or not (doubting or side_name < 0 or top_name > 0)):
        return frame, []
    values = np.reshape(
        [rough_value(cell) for cell in frame.to_numpy()[np.ix_(rows, columns)].flat], (len(rows), len(columns))
    )
    if dated:
        return frame.T if side and _dates_are_origins(side, top, values, options) else frame, []
    if top_name > 0 >= side_name:
        return frame.T, []
    # A corner may name either axis, so it needs the amounts' support. Only "origin" is always the side's.
    lean = _lean(values, options.cumulative) * (-1 if side_name < 0 else 1)
    turned = frame.T if side_name < 0 else frame
    if lean >= 1 or (side_name > 0 and (lean > -1 or clean(frame.index.name) == "origin")) or min(values.shape) < 2:
        return turned, []
    if lean <= 0:
        raise InputError(
            "The labels do not show which side holds the origins, and the amounts leave it in doubt.",
            remedy=_TURN,
            argument="transpose",
        )
    where = "across the top" if side_name < 0 else "down the side"
    return turned, [
        DataWarning(
            f"The labels do not show which side holds the origins. They are taken to run {where}.", remedy=_TURN
        )
    ]


def _periods(labels: list[Any]) -> tuple[list[int], list[Any]]:
    """The positions and labels of an axis's periods, without totals and the like."""
    usual, aside = usual_form(labels), ultimate_labels(labels)
    kept = [n for n, label in enumerate(labels) if usual is not None and form(label) == usual and n not in aside]
    return kept, [unmarked(labels[n]) for n in kept]


def _role(text: object) -> int:
    """1 for a name of origins, -1 for a name of development, and otherwise 0."""
    if has_role(text, "development") or re.search(r"\b(dev\w*|lag|age|delay|maturity)\b", clean(text).lower()):
        return -1
    return int(has_role(text, "origin") and clean(text).lower() != "year")


def _names(frame: pd.DataFrame) -> tuple[int, int]:
    """What the two axes are called. A corner such as "Origin \\ Lag" names the side first."""
    parts = re.split(r"[\\/|]", clean(frame.index.name))
    if len(parts) == 2 and _role(parts[0]) * _role(parts[1]) < 0:
        return _role(parts[0]), _role(parts[1])
    return _role(frame.index.name), _role(frame.columns.name)


def _as_origins(labels: Sequence[Any]) -> int:
    """How much the labels of one axis look like origins, from -2 for development periods to 2 for dates."""
    if not labels:
        return 0
    if (shape := form(labels[0])) == "date":
        return 2
    lags = [lag for label in labels if (lag := read_lag(clean(label)))]
    if not lags or any(re.fullmatch(r"([nt] ?)?- ?\d+", clean(label).lower()) for label in labels):
        return 1
    numbers = np.unique([lag.number for lag in lags])
    if role := _role(shape) or (_role(lags[0].words) if shape else 0):
        return 2 * role
    ages = len(numbers) > 1 and not (np.diff(numbers) % 3).any()
    counted = any(
        lag.unit and not re.match(r"[^\W\d]+ ?\d", clean(label)) for lag, label in zip(lags, labels, strict=False)
    )
    if ages or counted or any(lag.later or lag.low is not None or "dy" in lag.words for lag in lags):
        return -2
    return int(numbers[0] > 4 and len(numbers) > 1 and np.diff(numbers).min() == 1)


def _dates_are_origins(side: list[Any], top: list[Any], values: np.ndarray, options: Options) -> bool:
    """Whether dates across the top are origins. If they are valuations, none with an amount precedes its origin."""

    def spans(labels: list[Any], others: list[Any]) -> Any:
        years = [split_year(clean(label)) for label in labels]
        firsts = years if all(years) else [(date_range(clean(label)) or [label])[0] for label in labels]
        try:
            found = parse_dates(firsts, date_format=options.date_format, others=others, periods=True)
        except InputError:
            return None  # The step that reads the labels reports it.
        return np.array([(span.start, span.end) for span in found if span]) if all(found) else None

    across, paid = spans(top, side), np.nan_to_num(values) != 0
    if form(side[0]) != "date":
        if across is None or _as_origins(side) < 0:
            return True
        # Lags end with the oldest origin. Numbered origins end with the newest valuation.
        last = paid[np.argmax([lag.number if (lag := read_lag(clean(label))) else 0 for label in side])]
        return _as_origins(side) <= 0 and not (last[across[:, 0].argmax()] and not last[across[:, 0].argmin()])
    if across is None or (down := spans(side, top)) is None:
        return False
    early = paid & (across[:, 1] <= down[:, :1])
    return bool(early.any() and not (paid & (down[:, 1:] <= across[:, 0])).any())


def _lean(values: np.ndarray, cumulative: bool) -> float:
    """Above 0 if the amounts seem to develop along the rows, and 1 or more if they clearly do. Transposing negates it.

    Running totals seldom fall as they develop, and amounts change more with development than with origin.
    """
    along, down = (np.diff(values, axis=axis) for axis in (1, 0))
    moves = [float(np.nansum(np.abs(steps)) / max(np.isfinite(steps).sum(), 1)) for steps in (along, down)]
    if not np.isfinite(moves).all() or not any(moves):
        return 0.0
    contrast = (moves[0] - moves[1]) / sum(moves)
    falls = [float(-steps[steps < 0].sum() / (np.nansum(np.abs(steps)) or 1)) for steps in (along, down)]
    lean = 10 * (falls[1] - falls[0]) + 0.99 * contrast if cumulative else 5 * contrast
    # A handful of cells shows nothing clearly.
    return lean if np.isfinite(values).sum() >= (10 if cumulative else 28) else float(np.clip(lean, -0.9, 0.9))
