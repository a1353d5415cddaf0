"""Design matrices from a patsy formula over origin, development and calendar period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from glmboot._core.notes import distinct
from glmboot.errors import GlmbootWarning, InputError
from glmboot.models.means.formulas import PERIODS, Namespace, Period, Variables
from glmboot.models.means.spans import Observations
from glmboot.models.means.specification import Specification
from glmboot.triangles import Triangle


@dataclass(frozen=True, eq=False)
class Design:
    """A design over the whole square, origin by origin. Cells that are not modelled have rows of zeros.

    Attributes
    ----------
    terms : tuple of str
        The term of the formula that each column belongs to.
    levels : dict
        For each term made of factors alone, the level that each cell belongs to.
    two_way : bool
        Whether the means are one level for each origin times one for each development period, however written.
    """

    matrix: sparse.csr_array
    names: tuple[str, ...]
    terms: tuple[str, ...]
    levels: dict[str, np.ndarray]
    two_way: bool
    notes: tuple[GlmbootWarning, ...]

    def has_level_for_each(self, position: np.ndarray, modelled: np.ndarray) -> bool:
        """Whether some term separates every value of ``position``, such as the cells' rows."""
        position = position[modelled]
        return any(
            len(np.unique(level[modelled] * (position.max() + 1) + position)) == len(np.unique(level[modelled]))
            for level in self.levels.values()
        )


def build_design(specification: Specification, triangle: Triangle, known: Observations, modelled: np.ndarray) -> Design:
    """The design in which factors have only the levels that occur among the ``modelled`` cells."""
    calendar = triangle.calendar_labels(np.arange(triangle.calendar_periods.max() + 1))
    labels = tuple(tuple(map(str, axis)) for axis in (triangle.origins, triangle.developments, calendar))
    periods = tuple(tuple(each.tolist()) for each in (triangle.origin_periods, triangle.development_periods))
    variables = specification.variables_for(triangle)
    build = _design.__wrapped__ if variables.values else _design
    masks = modelled.tobytes(), known.used.tobytes()
    return build(specification.formula, variables, labels, periods, tuple(known.tied_columns.tolist()), *masks)


# Studies fit thousands of triangles of one shape, and patsy would take longer than all the rest.
@lru_cache(maxsize=64)
def _design(
    formula: str,
    variables: Variables,
    labels: tuple[tuple[str, ...], ...],
    periods: tuple[tuple[int, ...], ...],
    tied_columns: tuple[int, ...],
    modelled_bytes: bytes,
    used_bytes: bytes,
) -> Design:
    import patsy

    modelled, used = np.frombuffer(modelled_bytes, dtype=bool), np.frombuffer(used_bytes, dtype=bool)
    rows, columns = np.divmod(np.arange(len(modelled)), len(labels[1]))
    tied = np.array(tied_columns)[columns]
    origin, development = np.array(periods[0])[rows[modelled]], np.array(periods[1])[columns[modelled]]
    calendar = origin + development
    namespace = Namespace(
        formula,
        variables,
        {
            "origin": _period(labels[0], rows[modelled], origin, rows[modelled]),
            "development": _period(labels[1], columns[modelled], development, tied[modelled]),
            "calendar": _period(labels[2], calendar, calendar, calendar),
        },
        used[modelled],
    )
    try:
        with np.errstate(all="ignore"):
            data = namespace.names()
            info = patsy.incr_dbuilder(formula, lambda: iter([data]), patsy.EvalEnvironment([data]), NA_action="raise")
            blocks = [_columns_of(term, info, data) for term in info.terms]
            _check_blind_to_future(info, data, namespace, used[modelled])
        if not info.column_names or not all(np.isfinite(block.data).all() for block in blocks):
            raise ValueError("it gives no term, or one that is not finite")
    except (patsy.PatsyError, SyntaxError, ValueError, TypeError, AssertionError) as error:
        for cause in (error, error.__cause__):
            if isinstance(cause, InputError):
                raise cause from None
        raise InputError(
            f"The formula {formula!r} cannot be used: {getattr(error, 'message', error)}.",
            remedy="Write origin, development or calendar for a factor, trend(calendar) or np.log(trend(development)) "
            "for a number, lookup(prices, calendar) for your own values by period, and the name of an array or frame "
            "of the square for values by cell.",
            argument="formula",
        ) from None
    entries = sparse.coo_array(sparse.hstack(blocks))
    shape = (modelled.size, entries.shape[1])
    matrix = sparse.csr_array((entries.data, (np.flatnonzero(modelled)[entries.row], entries.col)), shape=shape)
    # Cells share a level when they share the term's columns, whatever its contrasts; a random sum tells them apart.
    fingerprint = np.random.default_rng(0).random(matrix.shape[1])
    levels = {
        term.name(): np.unique(matrix[:, span] @ fingerprint[span], return_inverse=True)[1]
        for term, span in info.term_slices.items()
        if term.factors and all(info.factor_infos[factor].type == "categorical" for factor in term.factors)
    }
    if two_way := bool(modelled.all()) and _is_two_way(matrix, fingerprint, len(labels[0]), np.array(tied_columns)):
        levels = {"origin": rows, "development": np.unique(tied, return_inverse=True)[1]}
    terms = tuple(name for name, span in info.term_name_slices.items() for _ in range(span.start, span.stop))
    return Design(matrix, tuple(info.column_names), terms, levels, two_way, tuple(distinct(namespace.notes)))


def _period(labels: tuple[str, ...], position: np.ndarray, time: np.ndarray, level: np.ndarray) -> Period:
    levels = pd.Categorical.from_codes(level, pd.Index(labels, dtype=object)).remove_unused_categories()
    return Period(labels, position, time, levels)


def _check_blind_to_future(info: Any, data: dict[str, Any], namespace: Namespace, used: np.ndarray) -> None:
    """Refuse a term whose values on the fitted cells change once the others are taken away, as ranks and bins do."""
    factors = [factor for factor in info.factor_infos.values() if factor.factor.name() not in PERIODS]
    past = namespace.without_future().names() if factors else {}
    for factor in factors:
        try:
            whole, alone = (_unboxed(factor.factor.eval(factor.state, names)) for names in (data, past))
        except Exception:
            # The term holds something of the whole square's length, such as the caller's own flat array.
            continue
        if len(whole) != len(used) or len(alone) != used.sum():
            continue
        if not (np.allclose if whole.dtype.kind == "f" else np.array_equal)(whole[used], alone):
            raise InputError(
                f"The term {factor.factor.name()} learns from the future cells: its values on the observed ones change "
                "when the rest of the square is taken away.",
                remedy="Write its cut points or constants as numbers, or give its values by cell in covariates.",
                argument="formula",
            )


def _unboxed(values: Any) -> np.ndarray:
    """A factor's values, without the box in which patsy's C() holds them."""
    return np.asarray(values.data if hasattr(values, "contrast") else values)


def _columns_of(term: Any, info: Any, data: dict[str, Any]) -> sparse.csr_array:
    """A term's columns. Those of a single factor are rows of its contrasts, and are never held densely."""
    import patsy
    from patsy.categorical import categorical_to_int

    factors, codings = [info.factor_infos[factor] for factor in term.factors], info.term_codings[term]
    if len(factors) == 1 and factors[0].type == "categorical" and len(codings) == 1 and codings[0].factors:
        values = factors[0].factor.eval(factors[0].state, data)
        codes = np.asarray(categorical_to_int(values, factors[0].categories, patsy.NAAction("raise")))
        if (codes < 0).any():
            raise ValueError(f"{term.name()} has missing values")
        columns = sparse.csr_array(codings[0].contrast_matrices[factors[0].factor].matrix)[codes]
    elif not factors:
        columns = sparse.csr_array(np.ones((len(data["origin"]), 1)))
    else:
        alone = info.subset([term.name()])
        columns = sparse.csr_array(np.asarray(patsy.build_design_matrices([alone], data, NA_action="raise")[0]))
    if columns.shape[0] != len(data["origin"]):
        raise ValueError(f"{term.name()} has {columns.shape[0]} values, and not one for each cell")
    return columns


def _is_two_way(matrix: sparse.csr_array, weights: np.ndarray, n_origins: int, tied_columns: np.ndarray) -> bool:
    """Whether the columns hold nothing but sums of an origin's and a period's level, and enough to give them all."""
    rank = n_origins + len(np.unique(tied_columns)) - 1
    if matrix.shape[1] < rank:
        return False
    sizes = np.sqrt(np.ravel(matrix.multiply(matrix).sum(axis=0)))
    mixed = (matrix @ (weights / np.where(sizes > 0, sizes, 1))).reshape(n_origins, -1)
    rest = mixed - mixed[:, :1] - (mixed[:1] - mixed[0, 0])[:, tied_columns]
    return bool(np.abs(rest).max() <= 1e-10 * np.abs(mixed).max() and independent_columns(matrix).sum() == rank)


def independent_columns(matrix: sparse.csr_array) -> np.ndarray:
    """Mask of the columns that no earlier columns combine to give."""
    gram = (matrix.T @ matrix).toarray()
    factor = np.zeros_like(gram)
    for column in range(len(gram)):
        rest = gram[column, column:] - factor[:column, column] @ factor[:column, column:]
        rounding = 1e-11 * gram[column, column]
        if rounding < rest[0] < 1e-4 * gram[column, column]:
            # A combination of large terms that cancel leaves more rounding than the column's own size suggests.
            kept = np.flatnonzero(np.diag(factor))
            combination = linalg.solve_triangular(factor[np.ix_(kept, kept)], factor[kept, column])
            rounding = 1e-14 * (np.abs(combination) @ np.sqrt(np.diag(gram)[kept])) ** 2
        if rest[0] > rounding:
            factor[column, column:] = rest / np.sqrt(rest[0])
    return np.diag(factor) > 0
