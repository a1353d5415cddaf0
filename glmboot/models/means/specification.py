"""The options of a fit, checked against its triangle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from glmboot._core.checks import as_tuple, check_number, position_of
from glmboot._core.notes import listing
from glmboot._core.types import Label, Table
from glmboot.correlation import Cells
from glmboot.errors import InputError
from glmboot.models.means.cell_values import numbers_on_square, refuse_cells
from glmboot.models.means.formulas import PERIODS, Variables
from glmboot.models.means.spans import Observations
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share

DEFAULT_FORMULA = "origin + development"
_LARGEST_OFFSET = 100

CellLabels: TypeAlias = Iterable[Sequence[Label]]
"""Cells as (origin, development) pairs."""
PhiGroups: TypeAlias = Iterable[Iterable[Label]]
Covariates: TypeAlias = Mapping[str, float | pd.Series | Table | Sequence[Label] | Mapping[Any, Label]]
"""Values that a formula can name: a number, or values by origin, development period, calendar period or cell."""


class ModelOptions(TypedDict, total=False):
    """The options of ``fit_glm`` that other functions pass on to it, as ``**model: Unpack[ModelOptions]``."""

    formula: str
    power: float
    offset: bool | Table | None
    weights: Table | None
    exclude: CellLabels
    exclude_diagonals: Iterable[Label]
    phi_groups: PhiGroups | None
    covariates: Covariates | None


@dataclass(frozen=True)
class Specification:
    """The mean and variance model. ``fit_glm`` documents the fields.

    Once made, ``covariates`` holds the ``Variables`` that the formula names, the caller's own among them.
    """

    formula: str = DEFAULT_FORMULA
    power: float = 1.0
    offset: Any = field(default=None, repr=False, compare=False)
    exclude: Any = ()
    exclude_diagonals: Any = ()
    phi_groups: Any = None
    covariates: Any = field(default=None, repr=False)
    weights: Any = field(default=None, repr=False, compare=False)
    # Arrays can be neither hashed nor compared as fields, so the offset and the weights are compared through this.
    _by_cell: Variables = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            cause = f"formula={self.formula!r} is not text."
            raise InputError(cause, remedy=f"Give one such as {DEFAULT_FORMULA!r}.", argument="formula")
        if "(" in self.formula.rpartition("~")[0]:
            cause = "The response is always the increment, with a log link."
            raise InputError(cause, remedy="Give only the formula's right side.", argument="formula")
        cells, groups = "[(origin, development), ...]", "[[1, 2, 3], [4, 5, 6]]"
        by_cell = Variables({"offset": self.offset, "weights": self.weights})
        checked = {
            **by_cell.values,
            "_by_cell": by_cell,
            "formula": self.formula.split("~")[-1].strip(),
            "power": check_number("power", self.power, 1, 2),
            "exclude": tuple(as_tuple("exclude", cell, cells) for cell in as_tuple("exclude", self.exclude, cells)),
            "exclude_diagonals": as_tuple("exclude_diagonals", self.exclude_diagonals, "[calendar period, ...]"),
        }
        if self.phi_groups is not None:
            listed = as_tuple("phi_groups", self.phi_groups, groups)
            checked["phi_groups"] = tuple(as_tuple("phi_groups", group, groups) for group in listed)
        if not isinstance(self.covariates, Variables):
            checked["covariates"] = Variables.named_in(str(checked["formula"]), _checked(self.covariates))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def check_options(cls, options: Mapping[str, object]) -> None:
        known = [each.name for each in fields(cls) if each.init]
        if unknown := sorted(options.keys() - set(known)):
            remedy = f"The model's options are {', '.join(known)}."
            raise InputError(f"There is no option {listing(unknown)}.", remedy=remedy, argument=unknown[0])

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Specification:
        cls.check_options(options)
        return cls(**options)

    def variables_for(self, triangle: Triangle) -> Variables:
        """The formula's variables, with the triangle's exposure unless the caller has one of that name."""
        if "exposure" not in self.formula or triangle.exposure is None:
            return self.covariates
        return Variables({"exposure": triangle.exposure.rename_axis("origin"), **self.covariates.values})

    def labelled(self, triangle: Triangle) -> Specification:
        """The same model with its arrays by cell as frames, which then serve the triangle at an earlier date too."""

        def framed(values: Any) -> Any:
            if np.ndim(values) == 2 and np.shape(values) == triangle.shape and not isinstance(values, pd.DataFrame):
                return pd.DataFrame(values, triangle.origins, triangle.developments)
            return values

        covariates = Variables({name: framed(values) for name, values in self.covariates.values.items()})
        offset, weights = framed(self.offset_on(triangle)), framed(self.weights_on(triangle))
        excluded = Cells.of(triangle, Observations.of(triangle).used & ~self.known(triangle).used).labels(triangle)
        offset = self.offset if offset is None else offset
        return replace(self, offset=offset, weights=weights, covariates=covariates, exclude=excluded)

    def offset_on(self, triangle: Triangle) -> np.ndarray | None:
        """The offset of each cell of the square, if one was given by cell."""
        if self.offset is None or isinstance(self.offset, (bool, np.bool_)):
            return None
        axes = triangle.origins, triangle.developments
        offset = numbers_on_square(self.offset, axes, "offset")
        remedy = "It is added to the log of the mean, so give the log of an exposure or index."
        refuse_cells(np.abs(offset) > _LARGEST_OFFSET, axes, "offset is too large for a log", remedy, "offset")
        return offset

    def _given_weights(self, triangle: Triangle) -> np.ndarray:
        axes = triangle.origins, triangle.developments
        weights = numbers_on_square(self.weights, axes, "weights")
        wrong = (weights < 0) | ((weights == 0) & (future_share(triangle) > 0))
        remedy = "A weight divides the cell's variance. Give a positive one, or 0 to leave out a past cell."
        refuse_cells(wrong, axes, "weights is not positive", remedy, "weights")
        return weights

    def weights_on(self, triangle: Triangle) -> np.ndarray | None:
        """The weight of each cell of the square, or None if all are 1. A weight of 0 excludes, and reads as 1 here."""
        if self.weights is None:
            return None
        weights = self._given_weights(triangle)
        weights[weights == 0] = 1.0
        return weights if (weights != 1).any() else None

    def known(self, triangle: Triangle) -> Observations:
        """What the triangle tells the fit, once the excluded cells are left out."""
        known = Observations.of(triangle)
        if not self.exclude and not self.exclude_diagonals and self.weights is None:
            return known
        excluded, origins, developments = np.zeros_like(known.used), triangle.origins, triangle.developments
        for cell in self.exclude:
            if len(cell) != 2:
                cause = f"exclude: {cell!r} is not a cell."
                raise InputError(cause, remedy="Give (origin, development) pairs.", argument="exclude")
            at = position_of(cell[0], origins, "exclude"), position_of(cell[1], developments, "exclude")
            if not known.used[at]:
                cause = f"exclude: origin {cell[0]}, development {cell[1]} is not observed."
                raise InputError(cause, remedy="Name one that is.", argument="exclude")
            excluded[at] = True
        for label in self.exclude_diagonals:
            diagonals = triangle.calendar_labels(np.arange(triangle.valuation_period + 1))
            excluded |= triangle.calendar_periods == position_of(label, diagonals, "exclude_diagonals")
        if self.weights is not None:
            excluded |= self._given_weights(triangle) == 0
        return known.without(excluded)

    def phi_group_of_column(self, triangle: Triangle) -> np.ndarray:
        """Each development period's group. Periods that no group names form one more."""
        group_of = np.full(triangle.shape[1], -1)
        for number, group in enumerate(self.phi_groups or ()):
            for label in group:
                column = position_of(label, triangle.developments, "phi_groups")
                if group_of[column] >= 0:
                    cause = f"phi_groups names development {label} twice."
                    raise InputError(cause, remedy="Put it in one group.", argument="phi_groups")
                group_of[column] = number
        return np.unique(group_of, return_inverse=True)[1]


def _checked(covariates: Any) -> Mapping[str, Any] | None:
    if covariates is None:
        return None
    if not isinstance(covariates, (Mapping, pd.DataFrame)) or not all(
        isinstance(name, str) and name.isidentifier() and name not in (*PERIODS, "np") for name in covariates
    ):
        raise InputError(
            "covariates must give each set of values a name that a formula can hold, other than a period's.",
            remedy="Write it as {'prices': {2021: 100, 2022: 104, ...}}, and use lookup(prices, calendar).",
            argument="covariates",
        )
    return dict(covariates.items())
