"""What a formula can name: the caller's variables, covariates by period, and transforms that learn from the data."""

from __future__ import annotations

import copy
import importlib
import inspect
import io
import os
import pickle
import re
import tokenize
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.models.means.cell_values import Axes, on_square
from glmboot.models.means.formula_arrays import SUMMARY_METHODS, Numbers, PeriodFactor, fitted_part

PERIODS = ("origin", "development", "calendar")
_LEARNING = ("bs", "cr", "cc", "center", "standardize", "scale")
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_FUNCTIONS = ("trend", "lookup", "C", "I", "te", *_LEARNING, *_CONTRASTS)
_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep


class Variables:
    """Copies of the values that a formula names, so that it means the same when it is fitted again."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = {name: _copied(value) for name, value in values.items()}

    @classmethod
    def named_in(cls, formula: str, covariates: Mapping[str, Any] | None) -> Variables:
        """From the covariates if there are any, or else from the nearest caller outside the package."""
        frame = inspect.currentframe() if covariates is None else None
        # A dataclass's generated __init__ has no file.
        while frame and (frame.f_code.co_filename.startswith(_PACKAGE) or _is_generated(frame.f_code)):
            frame = frame.f_back
        scopes = (frame.f_globals, frame.f_locals) if frame else (covariates or {},)
        return cls({name: scope[name] for name in _free_names(formula) for scope in scopes if name in scope})

    def __hash__(self) -> int:
        return hash(frozenset(self.values))

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Variables)
            and self.values.keys() == other.values.keys()
            and all(_same(value, other.values[name]) for name, value in self.values.items())
        )

    def __getstate__(self) -> tuple[dict[str, str], dict[str, Any]]:
        """A value that cannot be pickled is left behind. Only fitting the formula again would miss it."""
        modules = {name: value.__name__ for name, value in self.values.items() if isinstance(value, ModuleType)}
        return modules, {name: value for name, value in self.values.items() if _can_be_pickled(value)}

    def __setstate__(self, state: tuple[dict[str, str], dict[str, Any]]) -> None:
        self.values = {name: importlib.import_module(module) for name, module in state[0].items()} | state[1]


def _copied(value: Any) -> Any:
    if isinstance(value, list):
        return [_copied(each) for each in value]
    return copy.copy(value) if isinstance(value, (np.ndarray, pd.Series, pd.DataFrame, dict)) else value


def _is_generated(code: Any) -> bool:
    return bool(code.co_filename == "<string>" and code.co_name == "__init__")


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, (pd.Series, pd.DataFrame)):
        return bool(first.equals(second))
    return first is second or np.array_equal(first, second)


def _can_be_pickled(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True


def _free_names(formula: str) -> set[str]:
    """The names that are not the package's own. A caller's ``C`` or ``trend`` does not hide the function."""
    try:
        words = ["", *(token.string for token in tokenize.generate_tokens(io.StringIO(formula).readline)), ""]
    except (tokenize.TokenError, SyntaxError):
        return set()
    return {
        word
        for before, word, after in zip(words, words[1:], words[2:], strict=False)
        if word.isidentifier() and before != "." and after != "=" and not (after == "(" and word in _FUNCTIONS)
    } - {"np", *PERIODS, *_CONTRASTS}


class Period(NamedTuple):
    """One of origin, development and calendar: all its labels, and each cell's position among them, time and level."""

    labels: tuple[str, ...]
    position: np.ndarray
    time: np.ndarray
    level: pd.Categorical


class Namespace:
    """The names that one evaluation of a formula sees. ``used`` masks the cells that it may learn from."""

    def __init__(self, formula: str, variables: Variables, periods: Mapping[str, Period], used: np.ndarray) -> None:
        self._formula, self._variables, self._periods, self._used = formula, variables, periods, used
        self.notes: list[GlmbootWarning] = []
        shared = {"used": used, "numbers": self._numbers, "labels": {name: periods[name].labels for name in PERIODS}}
        self._number_class, self._factor_class = (
            type(kind.__name__, (kind,), shared) for kind in (Numbers, PeriodFactor)
        )

    def without_future(self) -> Namespace:
        """The same names over the used cells alone."""
        used = self._used
        periods = {
            name: Period(labels, *(each[used] for each in rest)) for name, (labels, *rest) in self._periods.items()
        }
        return Namespace(self._formula, self._variables, periods, used[used])

    def names(self) -> dict[str, Any]:
        import patsy

        def factor(values: Any, contrast: Any = None, levels: Any = None) -> Any:
            # A matrix of contrasts may happen to have the square's shape.
            return patsy.builtins.C(values, getattr(contrast, "given", contrast), levels)

        names = {"np": np, "trend": self.trend, "lookup": self.lookup, "C": factor}
        names |= {name: self._factor_class(period.level, name=name) for name, period in self._periods.items()}
        names |= {function.__name__: _over_fitted_cells(function) for function in (max, min, sum, sorted)}
        names |= {name: self._learning(name) for name in _LEARNING}
        return names | {name: self._aligned(value, name) for name, value in self._variables.values.items()}

    def _numbers(self, values: Any) -> Any:
        by_cell = isinstance(values, np.ndarray) and values.shape == self._used.shape
        return values.view(self._number_class) if by_cell else values

    def _period(self, period: Any, function: str) -> Period:
        if getattr(period, "name", None) not in self._periods:
            raise TypeError(f"{function} takes origin, development or calendar")
        return self._periods[period.name]

    def trend(self, period: Any) -> np.ndarray:
        return self._numbers(self._period(period, "trend").time + 1.0)

    def lookup(self, values: Any, period: Any) -> np.ndarray:
        """Each cell's value of a covariate that is given by label, or in the order of the periods."""
        labels, position, *_ = self._period(period, "lookup")
        values = getattr(values, "given", values) if isinstance(values, Numbers) else values
        if not isinstance(values, (Mapping, pd.Series)):
            if np.shape(values) != (len(labels),):
                raise ValueError(
                    f"lookup needs values by label, or one for each of {len(labels)} {period.name} periods"
                )
            values = dict(zip(labels, values, strict=True))
        by_label = {str(label): value for label, value in values.items()}
        if len(by_label) < len(values):
            raise ValueError(f"a covariate names a {period.name} period twice")
        needed, cell = np.unique(position, return_inverse=True)
        found = pd.Series([by_label.get(labels[each]) for each in needed], [labels[each] for each in needed])
        if found.isna().any():
            raise InputError(
                f"A covariate has no value for {period.name} {listing(found.index[found.isna()])}.",
                remedy="Give one for every period of the square, the future ones included.",
                argument="formula",
            )
        return self._numbers(found.to_numpy()[cell])

    def _aligned(self, value: Any, name: str) -> Any:
        """Values by cell need no ``lookup``, and nor does a Series whose index is named after a period."""
        origin, development = self._periods["origin"], self._periods["development"]
        axes = origin.labels, development.labels
        if isinstance(value, pd.Series) and value.index.name in PERIODS:
            aligned: Any = self.lookup(value, value.index)
        elif _is_by_cell(value, name, self._formula, axes):
            square = on_square(value, axes, f"The covariate {name}", "covariates")
            aligned = self._numbers(pd.Series(square[origin.position, development.position]).infer_objects().to_numpy())
        else:
            return value
        aligned.given = value
        return aligned

    def _learning(self, name: str) -> Callable[..., Any]:
        """One of patsy's stateful transforms, made to learn from the cells that are fitted and not from the future."""
        import patsy

        used, notes, numbers = self._used, self.notes, self._numbers
        base: Any = getattr(patsy.builtins, name).__patsy_stateful_transform__

        class Learning(base):
            def memorize_chunk(self, values: Any, *arguments: Any, **options: Any) -> None:
                super().memorize_chunk(np.asarray(values)[used], *arguments, **options)

            def transform(self, values: Any, *arguments: Any, **options: Any) -> np.ndarray:
                return numbers(super().transform(np.asarray(values), *arguments, **options))

        class Extended(Learning):
            """Patsy's B-splines stop at their outer knots. R's go on as polynomials, and so do these."""

            def transform(self, values: Any, *arguments: Any, **options: Any) -> np.ndarray:
                from scipy.interpolate import BSpline

                values, knots = np.asarray(values, dtype=float), self._all_knots
                inside = np.clip(values, knots[0], knots[-1])
                basis = super().transform(inside, *arguments, **options)
                if (beyond := inside != values).any():
                    whole = BSpline(knots, np.eye(len(knots) - self._degree - 1), self._degree)(values[beyond])
                    basis[beyond] = whole[:, -basis.shape[1] :]
                    if self._degree > 1:
                        cause = "bs() goes on as a polynomial beyond the observed periods, where it can swing widely."
                        notes.append(AssumptionWarning(cause, remedy="Use cr(), which goes on as a straight line."))
                return basis

        transform: Callable[..., Any] = patsy.stateful_transform(Extended if name == "bs" else Learning)
        return transform


def _over_fitted_cells(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: function(*map(fitted_part, arguments), **options)


def _is_by_cell(value: Any, name: str, formula: str, axes: Axes) -> bool:
    """Whether the formula takes a table whole. It may instead pick from it, or hold it as a matrix of contrasts."""
    picking = rf"\b{name}\s*(\[|\.(?!({'|'.join(SUMMARY_METHODS)}|clip|astype)\b))"
    if not isinstance(value, (np.ndarray, pd.DataFrame, list)) or re.search(picking, formula):
        return False
    shape = np.shape(np.array(value, dtype=object) if isinstance(value, list) else value)
    square = tuple(map(len, axes))
    if len(shape) != 2 or shape == square:
        return shape == square
    # Another shape is a mistake worth naming, unless it is a later argument or has a row for each cell.
    return shape[0] < 3 * square[0] and not re.search(rf"[,=]\s*{name}\s*[,)]", formula)
