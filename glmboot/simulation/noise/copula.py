"""Correlated normals over a set of cells, where each draw may have its own correlation structure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from glmboot.correlation import Cells, Structure
from glmboot.correlation.cells import Groups
from glmboot.correlation.operators import IDENTITY
from glmboot.errors import InputError


class SharedNormals(NamedTuple):
    """One line's independent normals, which a link has related to other lines': (cells, n) and (all periods, n)."""

    by_cell: np.ndarray
    by_period: np.ndarray


def by_candidate(candidate: int | np.ndarray, work: Callable[[int, slice | np.ndarray], np.ndarray]) -> np.ndarray:
    """The columns that ``work(candidate, its draws)`` gives, put back in the order of the draws."""
    if isinstance(candidate, int):
        return work(candidate, slice(None))
    groups = Groups(candidate)
    members = groups.members()
    columns = np.hstack([work(number, draws) for number, draws in zip(groups.keys, members, strict=True)])
    return columns.take(np.argsort(np.concatenate(members)), axis=1)


class Copula:
    """Draws through the structures' operators. The cells are ``independent`` if each of those is the identity."""

    def __init__(self, cells: Cells, structures: Sequence[Structure]) -> None:
        self._size = len(cells)
        self._operators = [structure.operator(cells) for structure in structures]
        self._periods = max((operator.periods for operator in self._operators), key=len)
        self.independent = all(operator is IDENTITY for operator in self._operators)

    def normals(
        self, rng: np.random.Generator, n: int, candidate: int | np.ndarray = 0, shared: SharedNormals | None = None
    ) -> np.ndarray:
        """(cells, n) normals, each column correlated as the structure that ``candidate`` names for it."""
        if shared is not None:
            normals, by_period = shared.by_cell, shared.by_period[self._periods]
        else:
            normals, by_period = rng.standard_normal((self._size, n)), rng.standard_normal((len(self._periods), n))
        return by_candidate(
            candidate, lambda number, draws: self._operators[number].correlate(normals[:, draws], by_period[:, draws])
        )


class CustomCopula(Copula):
    """Draws through the structures' own ``draw``."""

    def __init__(self, cells: Cells, structures: Sequence[Structure]) -> None:
        self._cells, self._structures, self.independent = cells, structures, False

    def normals(
        self, rng: np.random.Generator, n: int, candidate: int | np.ndarray = 0, shared: SharedNormals | None = None
    ) -> np.ndarray:
        def work(number: int, draws: slice | np.ndarray) -> np.ndarray:
            structure, shape = self._structures[number], (len(self._cells), len(np.arange(n)[draws]))
            normals = np.array(structure.draw(self._cells, shape[1], rng), dtype=float)
            if normals.shape != shape or not np.isfinite(normals).all():
                cause = f"The draw method of {structure!r} gave an array of shape {normals.shape}."
                raise InputError(cause, remedy=f"Return finite standard normals as (cells, n), here {shape}.")
            return normals

        return by_candidate(candidate, work)


def overrides_draw(structure: Structure) -> bool:
    return type(structure).draw is not Structure.draw


def copula_of(cells: Cells, structures: Sequence[Structure]) -> Copula:
    """The copula of structures of one kind, which may differ in their parameters."""
    if overrides_draw(structures[0]):
        return CustomCopula(cells, structures)
    for structure in structures:
        if any(map(overrides_draw, structure.parts)):
            cause = f"{structure!r} is drawn from its matrix, which would ignore a draw method that you wrote."
            raise InputError(cause, remedy="Use that structure alone, or leave the method out.", argument="correlation")
    return Copula(cells, structures)


def t_scales(levels: np.ndarray, df: float) -> np.ndarray:
    """``sqrt(df / chi-squared)`` at these probabilities: the factor that turns a draw's normals into t variates."""
    return np.sqrt(df / 2 / special.gammaincinv(df / 2, levels))


def t_scores(normals: np.ndarray, scales: float | np.ndarray, df: float | None) -> np.ndarray:
    """Standard normals that are joined by a t copula, from those of the Gaussian one. With no ``df``, the same."""
    if df is None:
        return normals
    return np.copysign(special.ndtri(special.stdtr(df, -np.abs(normals * scales))), normals)
