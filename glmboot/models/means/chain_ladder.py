"""The chain ladder as the solution of the marginal totals: means of any sign that match every row and column sum.

With the means a[i] * b[j] and a variance proportional to the mean, the quasi-likelihood equations say that the fitted
and the observed amounts have the same total in each origin and in each development period. On a triangle without gaps
their solution is the volume-weighted chain ladder (Renshaw and Verrall 1998). Arrays have the triangle's shape, except
``rows`` and ``levels``, which go by origin, and ``columns`` and ``pattern``, which go by development period.
"""

from __future__ import annotations

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import FitError
from glmboot.models.means.spans import Observations
from glmboot.triangles import Triangle

_MOST_SWEEPS = 20_000
_REMEDY = "Leave out the origins concerned, merge periods, or fit a formula with fewer parameters."


def net_of_rounding(totals: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Totals in which what is left of cancelling amounts is zero, so that the currency unit cannot matter."""
    return np.where(np.abs(totals) > 1e-12 * np.abs(amounts).sum(axis=1).max(), totals, 0.0)


def check_linked(triangle: Triangle, known: Observations) -> None:
    """Refuse a triangle in which spans hide a factor that some origin still needs."""
    hidden = known.joined[:, :-1].any(axis=0) & ~(known.used[:, 1:] & ~known.joined[:, :-1]).any(axis=0)
    hidden &= (known.tied_columns == np.arange(triangle.shape[1]))[1:] & (known.pooled == known.leading).all()
    if hidden.any():
        raise FitError(
            f"No origin has cumulative amounts on both sides of the factor into development "
            f"{listing(triangle.developments[1:][hidden])}, so nothing measures it.",
            remedy="Give more diagonals, select it with ChainLadder(factors=...), or fit a curve across development.",
        )


def has_direct_solution(known: Observations, weights: np.ndarray) -> bool:
    """Whether ``levels_and_pattern`` applies: there are no spans, or the only gaps are spans that lead."""
    return not known.pooled.any() or bool(_without_gaps(weights) and (known.pooled == known.leading).all())


def _without_gaps(weights: np.ndarray) -> bool:
    return bool(np.isin(weights, (0, 1)).all() and (np.diff(weights, axis=1) <= 0).all())


def levels_and_pattern(triangle: Triangle, known: Observations, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The a and b for which ``weights * outer(a, b)`` has the row and column sums of the known amounts.

    ``weights`` has the triangle's shape, and is zero at the cells that are not used.
    """
    amounts, alone = known.amounts, known.used & ~known.pooled
    rows, columns = (net_of_rounding(sums, amounts) for sums in (amounts.sum(axis=1), (amounts * alone).sum(axis=0)))
    with np.errstate(all="ignore"):
        if _without_gaps(weights):
            levels, pattern = _closed_form(triangle, known, alone, rows, columns)
        else:
            levels, pattern = _alternate(weights, rows, columns)
        by_column = (pattern * (levels @ weights) - columns)[~known.pooled.any(axis=0)]
        misfit = np.concatenate([levels * (weights @ pattern) - rows, by_column])
    if not np.abs(misfit).max() <= 1e-9 * np.abs(amounts).sum():
        raise FitError(
            "The chain ladder is not defined: amounts that are zero or cancel leave no finite means that match the "
            "total of every origin and development period.",
            remedy=_REMEDY,
        )
    tied, lengths = known.tied_columns, np.diff(triangle.development_periods, prepend=-1)
    return levels, np.bincount(tied, pattern)[tied] * (lengths / np.bincount(tied, lengths)[tied])


def _closed_form(
    triangle: Triangle, known: Observations, paired: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chain ladder, with the pattern scaled to total 1.

    The factor into a period is ``after / before``: the cumulative totals, there and one period earlier, of the origins
    that are ``paired``. The share ``developed`` is one over the product of the later factors. An origin's level is its
    total over its share so far.
    """
    after = net_of_rounding((known.amounts.cumsum(axis=1) * paired).sum(axis=0), known.amounts)[1:]
    before, moves = net_of_rounding(after - columns[1:], known.amounts), columns[1:] != 0
    if (moves & (after == 0)).any():
        raise FitError(
            f"The cumulative amounts fall to a total of zero at development "
            f"{listing(triangle.developments[1:][moves & (after == 0)])}, so the factor is 0 and every ultimate "
            f"would be zero.",
            remedy=_REMEDY,
        )
    developed = np.append(np.where(moves, before / after, 1.0)[::-1].cumprod()[::-1], 1.0)
    pattern = developed * np.append(1.0, np.where(moves, columns[1:] / after, 0.0))
    developed_so_far = developed[known.used.sum(axis=1) - 1]
    if (unbounded := (rows != 0) & (developed_so_far == 0)).any():
        raise FitError(
            f"The chain ladder is not defined for origin {listing(triangle.origins[unbounded])}: the factor into "
            f"development {triangle.developments[1:][moves & (before == 0)][-1]} divides by a total of zero.",
            remedy=_REMEDY,
        )
    return np.where(rows != 0, rows / developed_so_far, 0.0), pattern


def _alternate(weights: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Iterative proportional fitting: match the row totals given the pattern, then the column totals, until still."""
    pattern = np.where(columns != 0, columns / weights.sum(axis=0), 0.0)
    for _ in range(_MOST_SWEEPS):
        levels = np.where(rows != 0, rows / (weights @ pattern), 0.0)
        previous, pattern = pattern, np.where(columns != 0, columns / (levels @ weights), 0.0)
        if not (np.abs(pattern - previous) > 1e-13 * np.abs(pattern)).any():
            break
    return levels, pattern
