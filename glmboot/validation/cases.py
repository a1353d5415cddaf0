"""Cutting squares into what was known at a valuation, and what came after."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_count
from glmboot._core.notes import listing
from glmboot._core.quiet import quietly
from glmboot._core.types import Label
from glmboot.errors import InputError
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle, origin_step
from glmboot.triangles.reading.assembly import tidy
from glmboot.triangles.triangle import from_parts, parts_of

Squares: TypeAlias = Triangle | Iterable[Triangle] | Mapping[Any, Triangle]
Valuations: TypeAlias = Label | Sequence[Label]
HORIZONS = ("ultimate", "next")
ONE_GROUP = "all"


@dataclass(frozen=True, eq=False)
class Case:
    """One square at one valuation. ``identity`` seeds it, and holds nothing from after the valuation.

    ``period`` is the valuation among the calendar periods of the whole square, of which ``known`` may be a window.
    """

    key: Hashable
    valuation: str
    known: Triangle
    identity: tuple[int, ...]
    period: int


@dataclass(frozen=True)
class Omission:
    """A square that is not scored at a valuation, the rule that it breaks, and the particulars."""

    key: Hashable
    valuation: str
    rule: str
    reason: str


def line_of(key: Hashable) -> Hashable:
    """The key's first part; as text where pandas would drop it as missing, or split it into levels."""
    line = key[0] if isinstance(key, tuple) and key else ONE_GROUP
    return str(line) if isinstance(line, tuple) or _is_missing(line) else line


def _is_missing(name: Any) -> bool:
    return pd.isna(name) is True


def check_names(argument: str, named: Mapping[Any, Any]) -> None:
    if any(map(_is_missing, named)):
        cause = f"{argument} has None or NaN as a key, which cannot label a result."
        raise InputError(cause, remedy="Give that one a name.", argument=argument)


def as_squares(squares: Any) -> tuple[dict[Hashable, Triangle], bool]:
    """The squares by key, and whether the keys are the user's own and not mere positions."""
    if isinstance(squares, (Triangle, str)) or hasattr(squares, "ndim") or not isinstance(squares, Iterable):
        squares = [squares]
    keyed = isinstance(squares, Mapping)
    found = {key: check_triangle(square) for key, square in (squares.items() if keyed else enumerate(squares))}
    if not found:
        raise InputError("There are no squares.", remedy="Give a Triangle, or a list or dict of them.")
    check_names("squares", found)
    return found, keyed


def cut(
    squares: Mapping[Hashable, Triangle], keyed: bool, valuation: Any, holdout: int | None, window: int | None = None
) -> tuple[list[Case], list[Omission]]:
    """A case for each square and valuation, or the reason why there is none."""
    if holdout is not None and valuation is not None:
        raise InputError("valuation and holdout both say where to cut.", remedy="Give one of them.")
    window = None if window is None else check_count("window", window, 2)
    wanted = list(valuation) if isinstance(valuation, (list, tuple, range)) or np.ndim(valuation) else [valuation]
    if holdout is not None:
        longest = max(square.valuation_period for square in squares.values())
        if check_count("holdout", holdout) > longest:
            raise InputError(f"holdout={holdout} leaves no amounts.", remedy=f"Hold out at most {longest} diagonals.")
        wanted = list(range(int(holdout), 0, -1))
    if not wanted:
        raise InputError("valuation is empty.", remedy="Give a calendar label such as 1997, or a list of them.")
    cases: dict[tuple[Hashable, str], Case] = {}
    omissions = []
    for key, square in squares.items():
        for when in wanted:
            try:
                whole = _known(square, when, holdout is not None)
                known = _latest_origins(whole, window)
            except InputError as error:
                omissions.append(Omission(key, str(when) if valuation is not None else "", "valuation", str(error)))
                continue
            label = str(known.calendar_labels([known.valuation_period])[0])
            if (key, label) in cases and valuation is not None:
                raise InputError(f"Two valuations both cut {key!r} at {label}.", remedy="Give each valuation once.")
            # An object that prints as its address would give another seed in every run.
            name = _text(key).encode() if keyed and " at 0x" not in _text(key) else _content(known)
            digest = hashlib.sha256(name + b"@" + label.encode()).digest()
            identity = tuple(np.frombuffer(digest[:16], "<u4").tolist())
            cases[key, label] = Case(key, label, known, identity, whole.valuation_period)
    return list(cases.values()), omissions


def _known(square: Triangle, when: Any, counts_diagonals: bool) -> Triangle:
    with quietly():
        if counts_diagonals:
            # A partial latest diagonal is no outcome of a whole period.
            return square.drop_diagonals(when + (square.latest_fraction < 1))
        if when is not None:
            return square.at(when)
        origins = square.origin_periods
        end_of_last_origin = origins[-1] + (np.diff(origins).min() if len(origins) > 1 else 1) - 1
        return square.drop_diagonals(max(square.valuation_period - int(end_of_last_origin), 0))


def _latest_origins(known: Triangle, window: int | None) -> Triangle:
    """The last ``window`` origin periods up to the valuation, without the columns that this empties."""
    if window is None:
        return known
    ages = (known.valuation_period - known.origin_periods) // origin_step(known)
    if ages[-1] > 0:
        cause = f"The origins end at {known.origins[-1]}, before the valuation, so the window would be stale."
        raise InputError(cause, remedy="Give squares with later origins, or no window.", argument="window")
    if ages[0] < window:
        return known
    parts = parts_of(known)
    return from_parts(tidy(parts._replace(values=np.where((ages < window)[:, None], parts.values, np.nan), notes=())))


def cut_alike(square: Triangle, case: Case, window: int | None) -> Triangle:
    """Another square of the same book, such as the incurred one, as it was known at the case's valuation."""
    with quietly():
        return _latest_origins(square.drop_diagonals(max(square.valuation_period - case.period, 0)), window)


def _text(key: Hashable) -> str:
    """The same for 353 and numpy.int64(353), and in every process."""
    if isinstance(key, frozenset):
        return _text(tuple(sorted(map(_text, key))))
    return "\x1f".join(map(_text, key)) if isinstance(key, tuple) else str(key)


def _content(known: Triangle) -> bytes:
    amounts = np.nan_to_num(known.incremental_values) + 0.0
    return amounts.astype("<f8").tobytes() + known.observed.tobytes()


def scored_cells(known: Triangle, horizon: str) -> np.ndarray:
    """Mask of the known triangle's future cells that make up the outcome."""
    future = ~known.past & known.past[:, :1]
    return future & (known.calendar_periods <= known.valuation_period + 1) if horizon == "next" else future


def outcome_of(square: Triangle, known: Triangle, horizon: str) -> float:
    """The sum of the increments that the square shows in the scored cells, or an InputError that says why not."""
    cells = scored_cells(known, horizon)
    if not cells.any():
        raise InputError("Nothing is left to develop at this valuation.", remedy="Give an earlier one.")
    block = np.ix_(square.origins.get_indexer(known.origins), square.developments.get_indexer(known.developments))
    by_origin = np.where(cells, square.incremental_values[block], 0.0).sum(axis=1)
    # A gap hides two increments but not their sum, which the cumulative amounts still give.
    reached = np.maximum((known.past | cells).sum(axis=1) - 1, 0)
    grown = square.cumulative_values[block][np.arange(len(reached)), reached] - known.latest.to_numpy()
    by_origin = np.where(np.isnan(by_origin), grown, by_origin)
    partial = (square.calendar_periods[block] == square.valuation_period) & (square.latest_fraction < 1)
    if (unknown := np.isnan(by_origin) | (cells & partial).any(axis=1)).any():
        remedy = "Give a full square, or test a triangle on its own latest diagonals with holdout=3, horizon='next'."
        raise InputError(f"The outcome of origin {listing(known.origins[unknown])} is not known.", remedy=remedy)
    return float(by_origin.sum())


def size_of(known: Triangle) -> float:
    """What a triangle's score is divided by: its total exposure, or failing that its amounts to date."""
    exposure = 0.0 if known.exposure is None else float(known.exposure.sum())
    return exposure if exposure > 0 else float(np.nansum(np.abs(known.incremental_values))) or 1.0
