"""Turn whatever a user gives as a correlation into a structure."""

from __future__ import annotations

import re
from functools import reduce
from operator import add
from types import MappingProxyType
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice
from glmboot._core.types import Table
from glmboot.correlation.ar1 import AR1
from glmboot.correlation.calendar import Calendar
from glmboot.correlation.cells import Cells
from glmboot.correlation.exchangeable import Exchangeable
from glmboot.correlation.matrices import CellMatrix, Unstructured, correlation_array, symmetric_with_unit_diagonal
from glmboot.correlation.structure import Independence, Structure
from glmboot.correlation.toeplitz import Toeplitz
from glmboot.errors import InputError
from glmboot.triangles import Triangle


class Estimated(Protocol):
    """A result that holds a structure, such as that of ``estimate_rho``."""

    @property
    def structure(self) -> Structure: ...


StructureName: TypeAlias = Literal[
    "independence",
    "exchangeable",
    "ar1",
    "ar1_across_origins",
    "unstructured",
    "toeplitz1",
    "toeplitz2",
    "toeplitz3",
    "calendar",
    "calendar_decay",
    "calendar+ar1",
    "calendar_decay+ar1",
    "calendar_decay+ar1+ar1_across_origins",
]
CorrelationLike: TypeAlias = StructureName | Structure | Estimated | Table
"""What ``structure=`` and ``correlation=`` take: a name, a structure, an estimate of one, or a matrix."""

_PERIODS_TRIED = 12
_OF_ORIGINS = (Independence(), Exchangeable(), AR1(), AR1(across="origins"), Unstructured())
_OF_DIAGONALS = (Calendar(), Calendar(decay="free"))
STRUCTURES = MappingProxyType({structure.name: structure for structure in (*_OF_ORIGINS, *_OF_DIAGONALS)})


def by_name(name: str, argument: str = "structure") -> Structure:
    """The structure of a name, or the sum of several that are joined by plus signs."""
    return reduce(add, (_named(each.strip(), argument) for each in name.split("+")))


def _named(name: str, argument: str) -> Structure:
    if lags := re.fullmatch(r"toeplitz(\d+)", name):
        return Toeplitz(int(lags[1]))
    return STRUCTURES[check_choice(argument, name, [*STRUCTURES, "toeplitz2"])]


def is_cov_struct(value: object) -> bool:
    """Whether this is one of statsmodels' covariance structures, told without importing that library."""
    return any(kind.__name__ == "CovStruct" for kind in type(value).__mro__)


def as_structure(correlation: CorrelationLike, triangle: Triangle, argument: str = "correlation") -> Structure:
    """The structure for a name, a structure, an estimate of one, or a matrix, checked against the triangle."""
    if isinstance(correlation, str):
        return by_name(correlation, argument)
    if isinstance(correlation, (pd.DataFrame, np.ndarray, list, tuple)):
        return _from_matrix(correlation, triangle)
    if is_cov_struct(correlation):
        raise InputError(
            "A statsmodels cov_struct has no values until it is fitted to a triangle.",
            remedy="Give it to fit_gee, and pass that fit's structure here.",
            argument=argument,
        )
    structure = getattr(correlation, "structure", correlation)
    if not isinstance(structure, Structure):
        given = repr(correlation) if np.isscalar(correlation) else f"a {type(correlation).__name__}"
        raise InputError(
            f"The {argument} is {given}.",
            remedy="Give a name such as 'calendar', a structure such as Calendar(0.3), one estimate from "
            "estimate_rho, or a matrix.",
            argument=argument,
        )
    for part in structure.parts:
        _check_covers(part, triangle)
        if not type(part).matrix.__module__.startswith("glmboot."):
            _check_own_matrix(part, Cells.of(triangle, np.indices(triangle.shape).max(axis=0) < _PERIODS_TRIED))
    return structure


def _check_own_matrix(structure: Structure, cells: Cells) -> None:
    """Try a user's ``matrix`` inside its bounds, and at the zeros from which every search and test starts."""
    free, some = structure.free_parameters, np.arange(len(cells))[::-3]
    bounds = structure.bounds(int(cells.column.max()) + 1)
    inside = {name: (bounds[name][0] + 3 * bounds[name][1]) / 8 for name in free}
    for values in (inside, dict.fromkeys(free, 0.0)):
        tried = structure.with_values(**values) if values else structure
        name = f"The matrix of {tried!r}"
        try:
            with np.errstate(all="ignore"):
                matrix, part = np.asarray(tried.matrix(cells), dtype=float), tried.matrix(cells[some])
        except ZeroDivisionError:
            matrix = part = np.array(np.nan)
        if not np.isfinite(matrix).all():
            remedy = "Write it so that zeros mean independence, as decay ** d does and exp(-d / length) does not."
            raise InputError(f"{name} is not finite.", remedy=remedy)
        symmetric_with_unit_diagonal(name, matrix)
        if np.shape(part) != (len(some),) * 2 or not np.allclose(part, matrix[np.ix_(some, some)]):
            cause = f"{name} does not follow the cells that it is given, which may come in any order."
            raise InputError(cause, remedy="Take each entry from its two cells' origin, development and calendar.")


def _check_covers(structure: Structure, triangle: Triangle) -> None:
    n_developments = triangle.shape[1]
    if isinstance(structure, Unstructured) and structure.values is not None and len(structure.values) < n_developments:
        raise InputError(
            f"The correlation matrix covers {len(structure.values)} development periods, and the triangle has "
            f"{n_developments}.",
            remedy="Give a row and a column for each.",
        )
    if isinstance(structure, CellMatrix) and structure.positions.shape != triangle.shape:
        cause = "The correlation matrix belongs to a triangle of another shape."
        raise InputError(cause, remedy="Give one for this triangle.")
    if isinstance(structure, Toeplitz) and structure.lags >= n_developments:
        cause = f"{structure!r} reaches further than the triangle's {n_developments} development periods."
        raise InputError(cause, remedy=f"Give at most {n_developments - 1} lags.")
    if isinstance(structure, (Exchangeable, Toeplitz)) and not structure.free_parameters:
        structure.operator(Cells.of(triangle))


def _from_matrix(values: Any, triangle: Triangle) -> Structure:
    if isinstance(values, pd.DataFrame) and set(values.index) == set(values.columns) and values.index.is_unique:
        values = values.loc[:, values.index]
        if set(values.index) == set(triangle.developments):
            values = values.loc[triangle.developments, triangle.developments]
    matrix = correlation_array("The correlation matrix", values)
    positions = np.full(triangle.shape, -1)
    if isinstance(values, pd.DataFrame) and values.index.nlevels == 2:
        positions = values.index.get_indexer(Cells.of(triangle).labels(triangle)).reshape(triangle.shape)
        if (positions[triangle.observed] < 0).any():
            missing = Cells.of(triangle, triangle.observed & (positions < 0)).labels(triangle)[0]
            raise InputError(
                f"The correlation matrix has no row for origin {missing[0]}, development {missing[1]}.",
                remedy="Give one for every observed cell.",
            )
    elif len(matrix) == triangle.shape[1]:
        return Unstructured(matrix)
    elif len(matrix) == positions.size:
        positions = np.arange(len(matrix)).reshape(triangle.shape)
    elif len(matrix) == triangle.observed.sum():
        positions[triangle.observed] = np.arange(len(matrix))
    else:
        raise InputError(
            f"The correlation matrix has {len(matrix)} rows.",
            remedy=f"Give one for each development period ({triangle.shape[1]}), each observed cell "
            f"({triangle.observed.sum()}) or each cell of the square ({positions.size}), origin by origin.",
        )
    return CellMatrix(matrix, positions)
