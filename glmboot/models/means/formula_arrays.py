"""The arrays that a formula computes with, which have a value for every cell of the square, past and future.

A summary of one, such as its maximum or mean, is taken over the fitted cells alone. Otherwise a formula would learn
from cells that have not happened, and mean something other than it does in R, where it sees only the data.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import InputError

SUMMARY_METHODS = ("max", "min", "mean", "median", "std", "var", "sum", "prod", "quantile", "nunique")
_SUMMARY_FUNCTIONS = {*SUMMARY_METHODS, "amax", "amin", "average", "percentile", "ptp", "unique"}


class ByCell:
    """What the arrays have in common. Each evaluation of a formula makes subclasses with its own mask, ``used``."""

    used: ClassVar[np.ndarray]
    numbers: ClassVar[Callable[[Any], Any]]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        strip = fitted_part if function.__name__.removeprefix("nan") in _SUMMARY_FUNCTIONS else _plain
        if function is np.isin and isinstance(arguments[0], PeriodFactor):
            return np.asarray(arguments[0].isin(np.ravel(arguments[1]))) != options.get("invert", False)
        result = function(*map(strip, arguments), **{name: strip(value) for name, value in options.items()})
        return type(self).numbers(result)


def _plain(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return type(value)(map(_plain, value))
    if not isinstance(value, ByCell):
        return value
    return pd.Series(value) if isinstance(value, pd.Series) else np.asarray(value)


def fitted_part(value: Any) -> Any:
    """An array by cell without its future and excluded cells. Anything else is returned as it is."""
    if isinstance(value, ByCell) and getattr(value, "shape", None) == value.used.shape:
        return _plain(value)[value.used]
    return _plain(value)


def _summary(name: str) -> Callable[..., Any]:
    def method(self: ByCell, *arguments: Any, **options: Any) -> Any:
        values = fitted_part(self)
        return getattr(values if hasattr(values, name) else pd.Series(values), name)(*arguments, **options)

    return method


for _name in SUMMARY_METHODS:
    setattr(ByCell, _name, _summary(_name))


class Numbers(ByCell, np.ndarray):
    """What ``trend`` and ``lookup`` give. A covariate remembers the values that it was ``given`` as."""

    given: Any


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[PeriodFactor, Any], Any]:
    def method(self: PeriodFactor, other: Any) -> Any:
        if not self.holds_labels or np.ndim(other) or other is None:
            return compare(_plain(self), _plain(other))
        keys, value = self.keys_against(other, ordered=compare not in (operator.eq, operator.ne))
        return type(self)(compare(keys, value))

    return method


class PeriodFactor(ByCell, pd.Series):
    """``origin``, ``development`` or ``calendar``. Its levels are text, but compare with labels of any type."""

    labels: ClassVar[dict[str, tuple[str, ...]]]
    __eq__, __ne__, __lt__, __le__, __gt__, __ge__ = map(
        _comparison, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge)
    )

    @property
    def _constructor(self) -> type[PeriodFactor]:
        return type(self)

    @property
    def holds_labels(self) -> bool:
        """False for a series that was computed from the factor, which has its class too."""
        is_factor = isinstance(self.dtype, pd.CategoricalDtype) and self.name in self.labels
        return is_factor and set(self.dtype.categories) <= set(self.labels[self.name])

    def keys_against(self, label: Any, *, ordered: bool) -> tuple[np.ndarray, Any]:
        """The cells' periods and a label in one form: as numbers, as positions or as text."""
        labels, text = pd.Index(self.labels[self.name]), self.to_numpy(dtype=object)
        if isinstance(label, Real) and pd.to_numeric(labels, errors="coerce").notna().all():
            return text.astype(float), label
        if str(label) in labels:
            return labels.get_indexer(text), labels.get_loc(str(label))
        if ordered or not isinstance(label, str):
            cause = f"The formula compares {self.name} with {label!r}, which is not among its labels."
            raise InputError(cause, remedy=f"Use one of {listing(labels)}.", argument="formula")
        return text, label

    def isin(self, values: Iterable[Any]) -> pd.Series:
        if not self.holds_labels:
            return super().isin(values)
        return type(self)(np.any([np.zeros(len(self), dtype=bool), *(self == value for value in values)], axis=0))
