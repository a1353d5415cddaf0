"""What every correlation structure offers, with dense defaults so that a new one needs only its matrix; and sums."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from glmboot._core.checks import check_number
from glmboot.correlation.cells import Cells
from glmboot.correlation.operators import IDENTITY, CalendarEffects, DenseOperator, Operator, OriginBlocks
from glmboot.correlation.operators import weakened as weakened
from glmboot.errors import InputError

# Estimates stop short of 1, where the matrix is singular and phi is unbounded.
LARGEST_ESTIMATE = 0.95
_MOST_DENSE_CELLS = 6_000


def with_pieces_apart(matrix: np.ndarray, cells: Cells) -> np.ndarray:
    """A matrix in which the elapsed part of a split cell says nothing of the future beyond what whole cells say.

    A matrix between cells has no entry for the two parts of one cell, and would make them the same variable.
    """
    elapsed, later = cells.pieces
    if elapsed.any():
        whole = ~(elapsed | later)
        weights = np.linalg.solve(matrix[np.ix_(whole, whole)], matrix[np.ix_(whole, elapsed)])
        matrix[np.ix_(later, elapsed)] = matrix[np.ix_(later, whole)] @ weights
        matrix[np.ix_(elapsed, later)] = matrix[np.ix_(later, elapsed)].T
    return matrix


class Structure:
    """Base of the correlation structures, which are frozen dataclasses.

    A new structure has a field for each parameter, None when it is to be estimated, and gives ``matrix`` and
    ``bounds``. If no field is named ``rho``, then ``rho`` is the first parameter. Giving ``operator`` too avoids the
    dense matrix. Structures add: ``Calendar(0.4) + AR1(0.3)`` gives 40% of the variance to calendar effects, and the
    rest to an AR(1) series along each origin.
    """

    rho: Any
    within_origin: ClassVar[bool] = False
    """Whether cells of different origins are always independent."""
    absorbed_by_origin: ClassVar[bool] = False
    """Whether a level for each origin hides the correlation."""
    rho_is_a_share: ClassVar[bool] = False
    """Whether the structure is an effect that cells have in common, with rho as its share of the variance."""

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name != "rho":
                return object.__getattribute__(self, name)
            return next(iter(self.parameters.values()), 0.0)

    @property
    def name(self) -> str:
        """The name in tables, which for a built-in structure is also the one that ``fit_gee`` takes."""
        return type(self).__name__.lower()

    @property
    def parts(self) -> tuple[Structure, ...]:
        """The structures that were added to make this one, or this one alone."""
        return (self,)

    def __add__(self, other: Structure) -> Structure:
        if not isinstance(other, Structure):
            raise InputError(
                f"A structure cannot be added to {other if np.isscalar(other) else type(other).__name__!r}.",
                remedy="Add structures, as in Calendar(decay='free') + AR1(). An estimate has its own in .structure.",
            )
        return Sum.of(self, other)

    def matrix(self, cells: Cells) -> np.ndarray:
        """The dense correlation matrix.

        Parameters
        ----------
        cells : Cells
            The cells of its rows and columns, past or future and in any order. ``cells.row`` and ``cells.column`` are
            their positions in the triangle. ``cells.origin``, ``cells.development`` and ``cells.calendar`` count real
            periods from 0, and so give distances. Each is an array with one integer a cell.
        """
        raise NotImplementedError

    def operator(self, cells: Cells) -> Operator:
        """An object that multiplies by the matrix, solves against it and draws from it.

        Parameters
        ----------
        cells : Cells
            The cells of its rows and columns.
        """
        return DenseOperator(with_pieces_apart(self.matrix(cells), cells))

    def bounds(self, n_developments: int) -> dict[str, tuple[float, float]]:
        """The range in which each parameter is estimated. All at zero must mean independence.

        The search steps over any point in these ranges at which the matrix is not positive definite.

        Parameters
        ----------
        n_developments : int
            The triangle's number of development periods.
        """
        return {"rho": (0.0, LARGEST_ESTIMATE)}

    @property
    def free_parameters(self) -> tuple[str, ...]:
        """Names of the parameters that are still to be estimated."""
        return tuple(name for name, value in self.parameters.items() if value is None)

    @property
    def _field_names(self) -> list[str]:
        """The parameters' fields, with any ``rho`` first."""
        names = list(self.bounds(2))
        if "rho" in vars(self) or hasattr(type(self), "rho"):
            return list(dict.fromkeys(["rho", *names]))
        if type(self).bounds is not Structure.bounds:
            return names
        if any(value is None for value in vars(self).values()):
            cause = f"{type(self).__name__} has a field to be estimated, and no bounds for it."
            raise InputError(cause, remedy="Give it a bounds method that names each parameter's field.")
        return []

    @property
    def parameters(self) -> dict[str, float | None]:
        """Each parameter's value by name; None for one that is still to be estimated."""
        return {name: getattr(self, name) for name in self._field_names}

    def full_name(self, parameter: str) -> str:
        """A parameter's name in ``parameters``, which in a sum starts with its part's.

        Parameters
        ----------
        parameter : str
            That name, or the first part's own, such as "rho" or "decay". Where none is named so, "rho" is the first.
        """
        known = self.parameters
        if parameter in known:
            return parameter
        if parameter == "rho":
            return next(iter(known), parameter)
        return next((name for name in known if name.endswith(f"_{parameter}")), parameter)

    def with_values(self, **values: float) -> Structure:
        """A copy in which some parameters have other values.

        Parameters
        ----------
        **values : float
            The new values, by the names in ``parameters``.
        """
        if "rho" in values:
            values[self.full_name("rho")] = values.pop("rho")
        return dataclasses.replace(self, **values)  # type: ignore[type-var]

    def pair_products(self, cells: Cells, residuals: np.ndarray) -> tuple[float, int]:
        """The sum of residual products over the pairs of cells whose correlation is rho, and their number.

        Parameters
        ----------
        cells : Cells
        residuals : ndarray
            One for each cell.
        """
        if len(self.free_parameters) > 1:
            return 0.0, 0
        probe = 0.123
        pairs = np.isclose(self.with_values(**dict.fromkeys(self.free_parameters, probe)).matrix(cells), probe)
        return float(residuals @ pairs @ residuals) / 2, int(pairs.sum()) // 2

    def draw(self, cells: Cells, n: int, rng: np.random.Generator) -> np.ndarray:
        """Standard normals with this correlation, as (cells, n).

        Parameters
        ----------
        cells : Cells
        n : int
            The number of draws.
        rng : Generator
        """
        operator = self.operator(cells)
        return operator.correlate(rng.standard_normal((len(cells), n)), rng.standard_normal((len(operator.periods), n)))

    def _fixed_rho(self) -> float:
        if self.free_parameters:
            raise InputError(
                f"{self!r} has no value for {' or '.join(self.free_parameters)}.",
                remedy="Give one, or estimate it with fit_gee or estimate_rho.",
            )
        return float(self.rho)


@dataclasses.dataclass(frozen=True)
class Independence(Structure):
    """No correlation between cells. In a sum it is the part of the variance that is independent noise."""

    within_origin = True
    rho = 0.0

    @property
    def parameters(self) -> dict[str, float | None]:
        return {}

    def matrix(self, cells: Cells) -> np.ndarray:
        return np.eye(len(cells))

    def operator(self, cells: Cells) -> Operator:
        return IDENTITY


@dataclasses.dataclass(frozen=True, repr=False)
class Sum(Structure):
    """Independent processes that add up, each with a share of the variance.

    An effect (calendar or exchangeable) takes its own rho as its share. The other parts divide what the effects leave:
    each but the last takes the fraction ``weight`` of what is still left. With no other part, it is independent noise.
    A parameter is named after its part, as in ``calendar_decay`` and ``ar1_weight``. ``rho`` is the first part's.
    """

    terms: tuple[Structure, ...]
    weights: tuple[float | None, ...]

    def __post_init__(self) -> None:
        for part in self._effects:
            if part.rho is not None and part.rho < 0:
                raise InputError(
                    f"In a sum, the rho of {part!r} is its share of the variance.", remedy="Give one of at least 0."
                )
        if (taken := sum(part.rho or 0.0 for part in self._effects)) >= 1:
            raise InputError(
                f"The effects of {self!r} take {taken:.0%} of the variance.", remedy="Give rhos that total less than 1."
            )
        for weight in self.weights:
            if weight is not None:
                check_number("weight", weight, 0, 1)

    @classmethod
    def of(cls, first: Structure, second: Structure) -> Structure:
        """The sum, with its parts in one order however it was written: effects first, and noise last."""
        parts = sorted(
            (*first.parts, *second.parts),
            key=lambda part: (not part.rho_is_a_share, isinstance(part, Independence), part.name, repr(part)),
        )
        for at, part in enumerate(parts):
            if not set(part.free_parameters) <= part.parameters.keys():
                raise InputError(f"{part!r} cannot be estimated within a sum.", remedy="Give its values.")
            if part.free_parameters and part in parts[:at]:
                raise InputError(f"Nothing could tell {part!r} from its copy.", remedy="Add it once.")
        whole = [part for part in parts if not part.rho_is_a_share]
        while whole and all(isinstance(part, Independence) for part in whole[-2:]) and len(parts) > 1:
            whole.pop(), parts.pop()
        if len(parts) == 1:
            return parts[0]
        kept = [each.weights for each in (first, second) if isinstance(each, Sum) and each._others == tuple(whole)]  # noqa: SLF001
        return cls(tuple(parts), kept[0] if kept else (None,) * (len(whole) - 1))

    def __repr__(self) -> str:
        text = " + ".join(map(repr, self.terms))
        given = [f"{name}={value!r}" for name, value in self._weights.items() if value is not None]
        return f"({text}).with_values({', '.join(given)})" if given else text

    @property
    def parts(self) -> tuple[Structure, ...]:
        return self.terms

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.terms)

    @property
    def rho(self) -> float | None:
        return self.terms[0].rho

    @property
    def within_origin(self) -> bool:  # type: ignore[override]
        return all(part.within_origin for part in self.terms)

    @property
    def absorbed_by_origin(self) -> bool:  # type: ignore[override]
        return any(part.absorbed_by_origin and part.free_parameters for part in self.terms)

    @property
    def _effects(self) -> tuple[Structure, ...]:
        return tuple(part for part in self.terms if part.rho_is_a_share)

    @property
    def _others(self) -> tuple[Structure, ...]:
        return self.terms[len(self._effects) :]

    @cached_property
    def labelled(self) -> dict[str, Structure]:
        """The parts, by the labels that lead their parameters' names."""
        names, labels = [part.name.removesuffix("_decay") for part in self.terms], []
        for at, name in enumerate(names):
            earlier = names[:at].count(name)
            labels.append(f"{name}{earlier + 1}" if earlier else name)
        return dict(zip(labels, self.terms, strict=True))

    @property
    def _weights(self) -> dict[str, float | None]:
        labels = list(self.labelled)[len(self._effects) : -1]
        return {f"{label}_weight": weight for label, weight in zip(labels, self.weights, strict=True)}

    @cached_property
    def _parameters(self) -> dict[str, float | None]:
        parts = self.labelled.items()
        own = {f"{label}_{name}": value for label, part in parts for name, value in part.parameters.items()}
        return own | self._weights

    @property
    def parameters(self) -> dict[str, float | None]:
        return dict(self._parameters)

    def bounds(self, n_developments: int) -> dict[str, tuple[float, float]]:
        own = {
            f"{label}_{name}": (max(low, 0.0) if part.rho_is_a_share else low, high)
            for label, part in self.labelled.items()
            for name, (low, high) in part.bounds(n_developments).items()
        }
        return own | dict.fromkeys(self._weights, (0.0, 1.0))

    def with_values(self, **values: float) -> Structure:
        values = {self.full_name(name): value for name, value in values.items()}
        if unknown := values.keys() - self._parameters.keys():
            raise InputError(
                f"{self.name} has no parameter {unknown.pop()}.", remedy=f"Use {', '.join(self._parameters)}."
            )
        parts = []
        for label, part in self.labelled.items():
            own = {name: values[key] for name in part.parameters if (key := f"{label}_{name}") in values}
            parts.append(part.with_values(**own) if own else part)
        return Sum(tuple(parts), tuple(values.get(name, weight) for name, weight in self._weights.items()))

    def within_reach(self, values: Mapping[str, float]) -> dict[str, float]:
        """Values of the free parameters, with the effects' rhos scaled down if together they leave too little."""
        free = [f"{label}_rho" for label, part in self.labelled.items() if part.rho_is_a_share and part.rho is None]
        room = max(LARGEST_ESTIMATE - sum(part.rho or 0.0 for part in self._effects), 0.0)
        asked = sum(values[name] for name in free)
        return {**values, **({name: values[name] * room / asked for name in free} if asked > room else {})}

    @property
    def shares(self) -> dict[str, float]:
        """Each part's share of the variance, by its label. They total 1."""
        self._fixed_rho()
        shares = [float(part.rho) for part in self._effects]
        for weight in (*self.weights, 1.0):
            shares.append((1 - sum(shares)) * (weight or 0.0))
        return dict(zip([*self.labelled, "independence"], shares, strict=False))

    def _added(self, cells: Cells, parts: list[tuple[Structure, float]]) -> np.ndarray:
        """The correlation of the total of these parts and of any independent noise, which is not among them."""
        matrix = np.zeros((len(cells), len(cells)))
        for part, share in parts:
            if share:
                own = with_pieces_apart(part.matrix(cells), cells) if _is_dense(part) else part.matrix(cells)
                matrix += own * (share / part.rho if part.rho_is_a_share else share)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def matrix(self, cells: Cells) -> np.ndarray:
        return self._added(cells, list(zip(self.terms, self.shares.values(), strict=False)))

    def operator(self, cells: Cells) -> Operator:
        parts = [(part, share) for part, share in zip(self.terms, self.shares.values(), strict=False) if share]
        calendars: list[Any] = [part for part, _ in parts if hasattr(part, "period_covariance")]
        rest = 1 - sum(part.rho for part in calendars)
        others = [(part, share / rest) for part, share in parts if part not in calendars]
        correlated = [(part, share) for part, share in others if not _is_identity(part, cells)]
        if not correlated:
            base = IDENTITY
        elif len(others) == 1 and not others[0][0].rho_is_a_share:
            base = others[0][0].operator(cells)
        elif all(part.within_origin for part, _ in correlated):
            base = OriginBlocks(lambda origin: self._added(origin, correlated), cells)
        elif len(cells) <= _MOST_DENSE_CELLS:
            base = DenseOperator(self._added(cells, correlated))
        else:
            raise InputError(
                f"{self.name} needs a dense matrix, and {len(cells):,} cells are more than the {_MOST_DENSE_CELLS:,} "
                "that one may have.",
                remedy="Use a coarser grain, or add only one structure to the calendar effects.",
            )
        if not calendars:
            return base
        covariance = np.sum([part.period_covariance(cells.by_calendar.keys) for part in calendars], axis=0)
        return CalendarEffects(cells.by_calendar, covariance, rest, base)

    def pair_products(self, cells: Cells, residuals: np.ndarray) -> tuple[float, int]:
        return 0.0, 0


def _is_dense(part: Structure) -> bool:
    return type(part).operator is Structure.operator


def _is_identity(part: Structure, cells: Cells) -> bool:
    return part.rho == 0 and not _is_dense(part) and part.operator(cells) is IDENTITY
