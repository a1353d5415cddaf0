"""Each claim's case reserve through time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmboot.errors import DataWarning

_CLAIMS_THAT_SHOW_A_REPEAT = 10


def changes(owner: np.ndarray, balances: np.ndarray) -> np.ndarray:
    """Each balance less the same claim's previous one."""
    return balances - np.where(np.diff(owner, prepend=-1) == 0, np.roll(balances, 1), 0.0)


def ends_of_days(owner: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Mask of each claim's last entry on each day."""
    return (np.diff(owner, append=-1) != 0) | (day != np.roll(day, -1))


class CaseHistory(NamedTuple):
    """The amount paid to date and the case reserve at the end of each day on which a claim has a row.

    The entries are in the order of claim and day, and ``owner`` is the claim's position.
    """

    owner: np.ndarray
    day: np.ndarray
    paid: np.ndarray
    reserve: np.ndarray

    def in_layer(self, retention: float, width: float) -> CaseHistory:
        """The layer's reserve is its part of the incurred amount less its part of the paid amount."""
        paid, incurred = (np.clip(total - retention, 0, width) for total in (self.paid, self.paid + self.reserve))
        # A total that rounding has left a hair from the layer's edge must not count as a claim in it.
        noise = 1e-13 * (np.abs(self.paid) + np.abs(self.reserve))
        paid, reserve = (np.where(np.abs(amounts) > noise, amounts, 0.0) for amounts in (paid, incurred - paid))
        return self._replace(paid=paid, reserve=reserve)

    def latest(self, n_claims: int) -> np.ndarray:
        last = np.diff(self.owner, append=-1) != 0
        return np.bincount(self.owner[last], self.reserve[last], n_claims).astype(float)


def read_case_history(
    owner: np.ndarray, day: np.ndarray, amounts: np.ndarray, reserves: np.ndarray
) -> tuple[CaseHistory, list[DataWarning]]:
    """From dated rows in the table's order, which settles a day's last reserve. NaN leaves the reserve as it was."""
    order = np.argsort(owner, kind="stable")
    steps = np.diff(day[order].astype(np.int64))[np.diff(owner[order]) == 0]
    forward, backward = (steps > 0).any(), (steps < 0).any()
    position = np.arange(len(owner))
    order = np.lexsort((-position if backward and not forward else position, day, owner))
    owner, day, given = owner[order], day[order], reserves[order]
    by_claim = pd.DataFrame({"paid": np.nan_to_num(amounts[order]), "reserve": given}).groupby(owner, sort=False)
    paid, carried = by_claim["paid"].cumsum().to_numpy(), by_claim["reserve"].ffill().fillna(0.0).to_numpy()
    closing, notes = ends_of_days(owner, day), []
    if forward and backward and (unsure := ~closing & (carried != np.roll(carried, -1))).any():
        cause = (
            f"The rows are not in order of date, and {unsure.sum():,} give a claim another case reserve on the same "
            f"day, such as {day[unsure][0]}. The one that comes last in the table is taken."
        )
        notes.append(DataWarning(cause, remedy="Sort the rows as they happened."))
    if (kept := np.isnan(given) & (carried != 0) & closing).any():
        cause = f"{kept.sum():,} rows have a blank case reserve, which is taken as unchanged."
        notes.append(DataWarning(cause, remedy="Write 0 where a claim was closed."))
    if (carried < 0).any():
        cause = f"{(carried < 0).sum():,} rows have a negative case reserve, which is taken as an expected recovery."
        notes.append(DataWarning(cause, remedy="If the column holds changes, give each claim's running total instead."))
    history = CaseHistory(owner[closing], day[closing], paid[closing], carried[closing])
    later = np.diff(history.owner, prepend=-1) == 0
    never_moves = history.reserve.any() and not changes(history.owner, history.reserve)[later].any()
    if never_moves and len(np.unique(history.owner[later])) >= _CLAIMS_THAT_SHOW_A_REPEAT:
        cause = "No claim's case reserve ever changes, as if each row repeated today's, which falsifies the past."
        notes.append(DataWarning(cause, remedy="Give the case reserve as it stood after each row."))
    return history, notes
