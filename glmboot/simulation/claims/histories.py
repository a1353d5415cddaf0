"""Each claim's payments by development period, which is all that resampling needs of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from glmboot._core.quiet import quietly
from glmboot.claims import Claims
from glmboot.errors import InputError
from glmboot.triangles import Triangle
from glmboot.triangles.reading.options import Grain


@dataclass(frozen=True, eq=False)
class Histories:
    """The claims that have a payment, oldest origin first.

    Attributes
    ----------
    amounts : sparse matrix
        Claims by development periods.
    rows : ndarray
        Each claim's origin.
    unpaid : ndarray
        By origin, the number of other claims.
    covered : ndarray
        By origin, the part of a whole period's accidents that its cells stand for.
    earned : ndarray
        By column, and then for any tail: the part of the last origin's projection that is for past accidents.
    """

    triangle: Triangle
    amounts: sparse.csr_array
    rows: np.ndarray
    unpaid: np.ndarray
    covered: np.ndarray
    earned: np.ndarray

    @classmethod
    def of(cls, claims: Claims, grain: Grain, development_grain: Grain | None, exposure: Any) -> Histories:
        if not isinstance(claims, Claims):
            remedy = "Build them with Claims(frame, claim=..., ...); a triangle goes to bootstrap(fit_glm(triangle))."
            raise InputError(f"Expected Claims, not a {type(claims).__name__}.", remedy=remedy)
        if not claims.n_payments:
            cause = "No claim has a payment, so there is nothing to project."
            raise InputError(cause, remedy="Check the valuation and layer.")
        with quietly():
            triangle = claims.triangle(grain, development_grain=development_grain, exposure=exposure)
        ledger, periods = claims.ledger, claims.periods(grain, development_grain)
        rows, paying = periods.rows(ledger.accident), np.bincount(ledger.owner, minlength=claims.n_claims) > 0
        cells = ledger.owner, periods.columns(rows[ledger.owner], ledger.day)
        amounts = sparse.csr_array((ledger.amount, cells), shape=(claims.n_claims, triangle.shape[1]))
        amounts.eliminate_zeros()
        order = np.flatnonzero(paying)[np.argsort(rows[paying].astype(np.int16), kind="stable")]
        covered = periods.covered(ledger.accident)
        if periods.projects_unearned:
            # The columns show how little of the last origin has run, so the methods take it for a whole one.
            if triangle.exposure is not None and periods.step == periods.length:
                triangle = triangle.with_exposure(triangle.exposure / np.append(np.ones(len(covered) - 1), covered[-1]))
            covered[-1] = 1.0
        unpaid = np.bincount(rows[~paying], minlength=triangle.shape[0])
        return cls(triangle, amounts[order], rows[order], unpaid, covered, periods.earned(ledger))

    @property
    def entry_rows(self) -> np.ndarray:
        """The origin of each entry of ``amounts``."""
        return np.repeat(self.rows, np.diff(self.amounts.indptr))
