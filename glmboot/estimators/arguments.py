"""Arguments that take one value, a list in order, or values by origin or development period."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.checks import as_tuple, check_number, position_of
from glmboot._core.notes import listing
from glmboot._core.types import Label
from glmboot.errors import InputError
from glmboot.triangles import Triangle


def frozen_each(name: str, values: Any, check: Callable[[str, Any], Any]) -> Any:
    """A checked copy of one value, a list of them or values by label."""
    if isinstance(values, (Mapping, pd.Series)):
        return {label: check(f"{name}[{label}]", value) for label, value in values.items()}
    if isinstance(values, (list, tuple)) or np.ndim(values) == 1:
        return tuple(check(f"{name}[{at}]", value) for at, value in enumerate(values))
    return check(name, values)


def frozen_values(name: str, values: Any, low: float = 0.0, *, ends: str = "[]") -> Any:
    """A checked copy of one number, a list of them or numbers by label."""
    return frozen_each(name, values, lambda place, value: check_number(place, value, low, ends=ends))


def by_origin(name: str, values: Any, origins: pd.Index) -> list[Any]:
    """One value, a list in order or values by label, as a list. Labels of other origins may come too."""
    if isinstance(values, (Mapping, pd.Series)):
        by_name = {str(label): value for label, value in values.items()}
        if any(str(label) not in by_name for label in origins):
            # An unknown label is the likelier mistake, and its error lists the right ones.
            by_name = {str(origins[position_of(label, origins, name)]): value for label, value in values.items()}
        if missing := [label for label in origins if str(label) not in by_name]:
            cause = f"{name} has no value for origin {listing(missing)}."
            raise InputError(cause, remedy="Give one for each origin.", argument=name)
        return [by_name[str(label)] for label in origins]
    if np.shape(values) not in ((), (len(origins),)):
        cause = f"{name} has shape {np.shape(values)} for {len(origins)} origins."
        raise InputError(cause, remedy="Give one for each.", argument=name)
    return list(values) if np.ndim(values) else [values] * len(origins)


def for_each_origin(name: str, values: Any, triangle: Triangle) -> np.ndarray:
    """Numbers by origin as a column."""
    return np.array(by_origin(name, values, triangle.origins), dtype=float)[:, None]


def by_factor(name: str, values: Any, triangle: Triangle) -> list[Any]:
    """Frozen values as a list, with one for each factor. A dict names the periods that the factors start from."""
    n_factors = triangle.shape[1] - 1
    if isinstance(values, dict):
        given = {position_of(label, triangle.developments[:-1], name): value for label, value in values.items()}
        return [given.get(link) for link in range(n_factors)]
    if isinstance(values, tuple) and len(values) != n_factors:
        remedy = "Give one for each, or a dict by development period."
        raise InputError(
            f"{name} has {len(values)} values, and the triangle has {n_factors} factors.",
            remedy=f"{remedy} A tail goes in tail=." if name == "factors" else remedy,
            argument=name,
        )
    return list(values) if isinstance(values, tuple) else [values] * n_factors


def frozen_pairs(name: str, pairs: Any) -> tuple[tuple[Label, Label], ...]:
    listed = as_tuple(name, pairs, "[(origin, development)]")
    if not all(isinstance(pair, (tuple, list)) and len(pair) == 2 for pair in listed):
        cause = f"{name}={pairs!r} is not a list of pairs."
        raise InputError(cause, remedy="Write it as [(origin, development)].", argument=name)
    return tuple((origin, development) for origin, development in listed)


def dropped_links(drop: Iterable[tuple[Label, Label]], triangle: Triangle) -> np.ndarray:
    """(origins, factors) mask of the link ratios named by their origin and the period that they start from."""
    dropped = np.zeros((triangle.shape[0], triangle.shape[1] - 1), dtype=bool)
    for origin, development in drop:
        row, link = (
            position_of(origin, triangle.origins, "drop"),
            position_of(development, triangle.developments, "drop"),
        )
        if not triangle.past[row, link + 1 :].any():
            raise InputError(
                f"drop: origin {origin} has no link ratio from development {development}.",
                remedy="Name a ratio by the period that it starts from, as triangle.link_ratios() does.",
                argument="drop",
            )
        dropped[row, link] = True
    return dropped
