"""The options of a fit, checked against its triangle."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from glmboot.errors import InputError, check_number, listing
from glmboot.triangles import Triangle

DEFAULT_FORMULA = "origin + development"


def check_triangle(triangle: object) -> Triangle:
    if not isinstance(triangle, Triangle):
        raise InputError(
            f"Expected a Triangle, not a {type(triangle).__name__}. Build one with "
            "Triangle(values, cumulative=...) or read_triangle."
        )
    return triangle


def position_of(label: Any, labels: pd.Index, argument: str) -> int:
    """Where a label stands; its printed form matches too, so that "2020Q1" finds a quarter."""
    for position, known in enumerate(labels):
        if str(known) == str(label) or (np.isscalar(label) and not isinstance(label, str) and known == label):
            return position
    raise InputError(f"{argument}: {label!r} is not among the triangle's labels. Use one of {listing(labels)}.")


def as_tuple(argument: str, values: Any, example: str) -> tuple[Any, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{argument} holds {values!r} where a list is needed. Write it as {example}.")
    return tuple(values)


def positive_exposure(triangle: Triangle, purpose: str, *, zero_without_claims: bool = False) -> np.ndarray:
    if triangle.exposure is None:
        raise InputError(f"{purpose} needs exposure, and the triangle has none. Give it with triangle.with_exposure.")
    exposure = triangle.exposure.to_numpy(dtype=float)
    usable = exposure > 0
    if zero_without_claims:
        usable |= (exposure == 0) & ~np.nan_to_num(triangle.incremental_values).any(axis=1)
    if not usable.all():
        raise InputError(
            f"{purpose} needs positive exposure, which origin {listing(triangle.origins[~usable])} lacks. "
            "Correct it, or leave that origin out."
        )
    return exposure


def origin_step(triangle: Triangle) -> int:
    """The development periods in one origin period."""
    return max(int(np.gcd.reduce(triangle.origin_periods)), 1)


def origin_years(triangle: Triangle) -> np.ndarray:
    """Each origin's years since the first. Where the labels do not say, an origin period is a year."""
    return triangle.origin_periods / (triangle.periods_per_year or origin_step(triangle))


def elapsed_share(triangle: Triangle) -> np.ndarray:
    """The part of each cell that lies in the past: 1, 0, or the fraction of a partial latest diagonal."""
    latest = triangle.calendar_periods == triangle.valuation_period
    return triangle.past * np.where(latest, triangle.latest_fraction, 1.0)


def future_share(triangle: Triangle) -> np.ndarray:
    """The part of each cell that belongs to the reserve. An origin of which nothing is known has none."""
    return (1 - elapsed_share(triangle)) * triangle.past[:, :1]


@dataclass(frozen=True)
class Specification:
    """The mean and variance model. ``fit_glm`` documents the fields."""

    formula: str = DEFAULT_FORMULA
    power: float = 1.0
    offset: bool | None = None
    exclude: Any = ()
    exclude_diagonals: Any = ()
    phi_groups: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputError(f"formula={self.formula!r} is not text. Give one such as {DEFAULT_FORMULA!r}.")
        if self.offset is not None and not isinstance(self.offset, (bool, np.bool_)):
            raise InputError("offset must be True, False or None. The exposure itself belongs to the triangle.")
        if "(" in self.formula.rpartition("~")[0]:
            raise InputError(
                "The response is always the increment, with a log link. Give only the formula's right side."
            )
        cells, groups = "[(origin, development), ...]", "[[1, 2, 3], [4, 5, 6]]"
        checked = {
            "formula": self.formula.split("~")[-1].strip(),
            "power": check_number("power", self.power, 1, 2),
            "exclude": tuple(as_tuple("exclude", cell, cells) for cell in as_tuple("exclude", self.exclude, cells)),
            "exclude_diagonals": as_tuple("exclude_diagonals", self.exclude_diagonals, "[calendar period, ...]"),
        }
        if self.phi_groups is not None:
            listed = as_tuple("phi_groups", self.phi_groups, groups)
            checked["phi_groups"] = tuple(as_tuple("phi_groups", group, groups) for group in listed)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Specification:
        known = [field.name for field in fields(cls)]
        if unknown := options.keys() - set(known):
            raise InputError(f"There is no option {listing(unknown)}. The model's options are {', '.join(known)}.")
        return cls(**options)

    @property
    def two_way(self) -> bool:
        """Whether the means are one level for each origin times one for each development period."""
        terms = {re.sub(r"^C\((\w+)\)$", r"\1", term) for term in self.formula.replace(" ", "").split("+")}
        return terms - {"0", "1"} == {"origin", "development"}

    @property
    def chain_ladder(self) -> bool:
        return self.two_way and self.power == 1

    def used(self, triangle: Triangle) -> np.ndarray:
        """Mask of the observed cells that are not excluded."""
        used = triangle.observed.copy()
        for cell in self.exclude:
            if len(cell) != 2:
                raise InputError(f"exclude: {cell!r} is not a cell. Give (origin, development) pairs.")
            at = (
                position_of(cell[0], triangle.origins, "exclude"),
                position_of(cell[1], triangle.developments, "exclude"),
            )
            if not triangle.observed[at]:
                raise InputError(f"exclude: origin {cell[0]}, development {cell[1]} is not observed. Name one that is.")
            used[at] = False
        for label in self.exclude_diagonals:
            diagonals = triangle.calendar_labels(np.arange(triangle.valuation_period + 1))
            used &= triangle.calendar_periods != position_of(label, diagonals, "exclude_diagonals")
        return used

    def phi_group_of_column(self, triangle: Triangle) -> np.ndarray:
        """Each development period's group. Periods that no group names form one more."""
        group_of = np.full(triangle.shape[1], -1)
        for number, group in enumerate(self.phi_groups or ()):
            for label in group:
                column = position_of(label, triangle.developments, "phi_groups")
                if group_of[column] >= 0:
                    raise InputError(f"phi_groups names development {label} twice. Put it in one group.")
                group_of[column] = number
        return np.unique(group_of, return_inverse=True)[1]
