"""Carrying a correlation structure on into the cells of a tail, which lie beyond the square that it was made for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmboot.correlation import Cells, Operator, Structure
from glmboot.correlation.operators import IDENTITY, NotDefiniteError
from glmboot.errors import AssumptionWarning
from glmboot.estimators import Setting


@dataclass(frozen=True)
class IndependentTail(Structure):
    """Another structure over the triangle's ``width`` development periods, and independent cells beyond them."""

    inner: Structure
    width: int

    def __repr__(self) -> str:
        return f"{self.inner!r}, with an independent tail"

    @property
    def within_origin(self) -> bool:  # type: ignore[override]
        return self.inner.within_origin

    def operator(self, cells: Cells) -> Operator:
        inside = cells.column < self.width
        if inside.all():
            return self.inner.operator(cells)
        return _Padded(self.inner.operator(cells[inside]), inside) if inside.any() else IDENTITY


class _Padded(Operator):
    """An operator over the cells that ``inside`` masks, and the identity over the rest. Nothing solves against it."""

    def __init__(self, operator: Operator, inside: np.ndarray) -> None:
        self._operator, self._inside, self.periods = operator, inside, operator.periods

    def dot(self, values: np.ndarray) -> np.ndarray:
        product = values.copy()
        product[self._inside] = self._operator.dot(values[self._inside])
        return product

    def correlate(self, normals: np.ndarray, period_normals: np.ndarray) -> np.ndarray:
        normals[self._inside] = self._operator.correlate(normals[self._inside], period_normals)
        return normals


def reaching_the_tail(structures: Sequence[Structure], setting: Setting, conditional: bool) -> list[Structure]:
    """The structures, with an independent tail for each whose matrix is not positive definite over so many cells.

    A negative correlation that ten cells of an origin can all share, for example, is impossible among twenty.
    """
    width, reaching = setting.triangle.shape[1], list(structures)
    if setting.n_columns == width:
        return reaching
    cells = setting.past.followed_by(setting.future) if conditional else setting.future
    for at, structure in enumerate(structures):
        try:
            structure.operator(cells)
        except NotDefiniteError:
            reaching[at] = IndependentTail(structure, width)
    if any(isinstance(each, IndependentTail) for each in reaching):
        which = repr(structures[0]) if isinstance(reaching[0], IndependentTail) else "Some of the drawn values of rho"
        setting.notes.append(
            AssumptionWarning(
                f"{which} cannot hold among as many cells as the tail adds, so there the tail's noise is independent.",
                remedy="For a correlated tail, pay it over fewer periods with Tail(periods=...).",
            )
        )
    return reaching
