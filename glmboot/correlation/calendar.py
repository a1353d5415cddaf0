"""Calendar-period effects that span the whole triangle (Clark and Ding)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from glmboot._core.checks import check_number
from glmboot.correlation.cells import Cells
from glmboot.correlation.operators import IDENTITY, CalendarEffects, Operator
from glmboot.correlation.structure import LARGEST_ESTIMATE, Structure


@dataclass(frozen=True)
class Calendar(Structure):
    """Two different cells whose calendar periods lie d apart have correlation ``rho * decay ** d``.

    This is the law of ``sqrt(rho) * c[k] + sqrt(1 - rho) * e``, with c an AR(1) series over calendar periods.

    Parameters
    ----------
    rho : float, optional
        The correlation within a diagonal, at least 0 and below 1. Estimated from the data when left out.
    decay : float or "free", optional
        The correlation of successive calendar effects. It equals ``rho`` when left out, and is estimated when
        "free". At 0, only cells of one diagonal are correlated.

    References
    ----------
    Clark, D. R., Ding, H. and Zhou, L. (2022). Making bootstrap reserve ranges more realistic. *CAS E-Forum*, Summer.

    Examples
    --------
    >>> import glmboot as gb
    >>> both = gb.Calendar(0.4, decay=0.9) + gb.AR1(0.1)
    >>> both.shares
    {'calendar': 0.4, 'ar1': 0.6}
    """

    rho: float | None = None
    decay: float | Literal["free"] | None = None
    rho_is_a_share = True

    def __post_init__(self) -> None:
        for name in ("rho", "decay"):
            if getattr(self, name) is not None and name not in self.free_parameters:
                object.__setattr__(self, name, check_number(name, getattr(self, name), 0, 1, ends="[)"))

    def __repr__(self) -> str:
        return f"Calendar(rho={self.rho!r}{'' if self.decay is None else f', decay={self.decay!r}'})"

    @property
    def name(self) -> str:
        return "calendar" if self.decay is None else "calendar_decay"

    def bounds(self, n_developments: int) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(("rho", "decay"), (0.0, LARGEST_ESTIMATE))

    @property
    def parameters(self) -> dict[str, float | None]:
        decay = {} if self.decay is None else {"decay": None if self.decay == "free" else self.decay}
        return {"rho": self.rho, **decay}

    def period_covariance(self, periods: np.ndarray) -> np.ndarray:
        """The covariance of the calendar effects.

        Parameters
        ----------
        periods : ndarray
            The calendar periods of its rows and columns, as whole numbers.
        """
        rho, lags = self._fixed_rho(), np.abs(periods[:, None] - periods)
        decay = rho if self.decay is None else float(self.decay)
        return (rho * decay ** np.arange(lags.max(initial=0) + 1))[lags]

    def matrix(self, cells: Cells) -> np.ndarray:
        matrix = self.period_covariance(cells.calendar)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def operator(self, cells: Cells) -> Operator:
        rho, diagonals = self._fixed_rho(), cells.by_calendar
        return CalendarEffects(diagonals, self.period_covariance(diagonals.keys), 1 - rho) if rho else IDENTITY

    def pair_products(self, cells: Cells, residuals: np.ndarray) -> tuple[float, int]:
        return cells.by_calendar.pair_products(residuals)
