"""The triangles of a panel that are totals of others, and would count them twice."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import DataWarning
from glmboot.triangles.reading.labels.headers import is_total
from glmboot.triangles.text import clean, name_key
from glmboot.triangles.triangle import Triangle

_ONLY_A_TOTAL = re.compile(
    r"(grand|sub)?totals?|sum|summe|gesamt(ergebnis)?|all|overall|combined|(country|company)wide"
)
_MAYBE_A_TOTAL = re.compile(r"\b(all|combined|consolidated|aggregate|whole|entire|nationwide|sum)\b", re.IGNORECASE)
_ROUNDING = 0.005
_LONGEST_RUN = 100
_COLUMNS_SUMMED = 4


def _labels(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _is_only_a_total(label: Any) -> bool:
    return bool(_ONLY_A_TOTAL.fullmatch(name_key(label)))


def _is_named_as_total(key: Any) -> bool:
    return any(is_total(each) or _is_only_a_total(each) or _MAYBE_A_TOTAL.search(clean(each)) for each in _labels(key))


def _adds_up(total: Triangle, parts: Sequence[Triangle], named: bool) -> bool:
    """Whether the amounts are the sum, to rounding. With no name to show it, that must not be chance or scaling."""
    whole, *frames = (each.to_frame(cumulative=True).rename(index=clean) for each in (total, *parts))
    whole = whole.fillna(0)
    gap = pd.concat([-whole, *frames]).groupby(level=0).sum().abs().to_numpy().sum()
    size = whole.abs().to_numpy().sum()
    if named or gap >= _ROUNDING * size:
        return bool(gap < _ROUNDING * size)
    own, *others = (frame.reindex_like(whole).fillna(0).to_numpy().ravel() for frame in (whole, *frames))
    unlike = [each for each in others if np.abs(each - own * (each @ own) / (own @ own)).sum() > 3 * gap + 1e-9 * size]
    return bool(len(unlike) > 1 and np.count_nonzero(own) > 5 and (len(parts) == 2 or gap < 0.1 * _ROUNDING * size))


def _first_sums(triangle: Triangle) -> np.ndarray:
    sums = np.nansum(triangle.cumulative_values[:, :_COLUMNS_SUMMED], axis=0)
    return np.pad(sums, (0, _COLUMNS_SUMMED - len(sums)))


def _groups(keys: Sequence[Any]) -> Iterator[list[Any]]:
    """The keys that differ in one label only, and then all of them."""
    groups = defaultdict(list)
    for key in keys:
        for place in range(len(key) if isinstance(key, tuple) and len(key) > 1 else 0):
            groups[place, key[:place], key[place + 1 :]].append(key)
    yield from (group for group in (*groups.values(), list(keys)) if len(group) > 1)


def _parts_of_totals(panel: Mapping[Any, Triangle]) -> dict[Any, list[Any]]:
    """Each key whose amounts are the sum of the rest of a group, or of the keys just before or after it there."""
    # The first columns' sums pick the few candidates that are then compared cell by cell.
    marks = {key: _first_sums(each) for key, each in panel.items()}
    named, found = {key for key in panel if _is_named_as_total(key)}, dict[Any, list[Any]]()
    for group in _groups(list(panel)):
        sums = np.array([marks[key] for key in group])
        free = np.array([key not in found and not any(map(_is_only_a_total, _labels(key))) for key in group])
        # Subtotals are smaller than the totals that hold them, and are set aside first.
        for place in np.argsort(np.abs(sums).sum(axis=1), kind="stable"):
            key, others = group[place], np.flatnonzero(free & (np.arange(len(group)) != place))
            for run in (others[others < place][::-1][:_LONGEST_RUN], others[others > place][:_LONGEST_RUN], others):
                fits = (np.abs(sums[run].cumsum(axis=0) - sums[place]) <= _ROUNDING * np.abs(sums[place])).all(axis=1)
                least = len(run) if run is others else 1 if key in named else 2
                counts = np.flatnonzero(fits) + 1
                for count in counts[counts >= least][-1:] if key not in found and sums[place].any() else ():
                    parts = [group[n] for n in sorted(run[:count])]
                    if _adds_up(panel[key], [panel[part] for part in parts], key in named):
                        found[key], free[place] = parts, False
    return found


def totals_in(panel: Mapping[Any, Triangle], keep: bool | None) -> tuple[list[Any], list[DataWarning]]:
    """The keys to leave out, and why. If ``keep`` is None, a sum with an ordinary name, such as Gross, is kept."""
    if keep or len(panel) < 2:
        return [], []
    found, dropped, notes = _parts_of_totals(panel), [], []
    for key in panel:
        if key in found:
            cause, drop = f"is the sum of {listing(map(repr, found[key]))}", keep is False or _is_named_as_total(key)
        elif any(map(_is_only_a_total, _labels(key))):
            cause = "is named as a total, though it is not the sum of any others"
            drop = not all(any(map(_is_only_a_total, _labels(other))) for other in panel)
        else:
            continue
        if drop:
            dropped.append(key)
            cause, remedy = (
                f"{cause}. It is left out, so that nothing counts twice",
                "To keep it, pass keep_totals=True.",
            )
        else:
            remedy = "Leave it out of any sum, or pass keep_totals=False to drop it, or True to confirm it."
        notes.append(DataWarning(f"The triangle {key!r} {cause}.", remedy=remedy, argument="keep_totals"))
    return dropped, notes
