"""A correlation of its own for each of the first few lags along an origin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmboot._core.checks import as_tuple, check_count, check_number
from glmboot.correlation.cells import Cells
from glmboot.correlation.operators import Operator, OriginBlocks
from glmboot.correlation.structure import LARGEST_ESTIMATE, Structure, with_pieces_apart
from glmboot.errors import InputError


@dataclass(frozen=True, repr=False)
class Toeplitz(Structure):
    """Two cells of one origin, d development periods apart, have correlation ``rho_d`` up to d = m, and none beyond.

    This is also called the stationary m-dependent structure. ``rho`` is ``rho_1``.

    Parameters
    ----------
    lags : int
        The number m of lags that are correlated.
    rhos : list of float, optional
        The correlation at each lag. Any that is None is estimated from the data, as all are when this is left out.

    Examples
    --------
    >>> import glmboot as gb
    >>> fit = gb.fit_gee(gb.datasets.load("taylor_ashe"), gb.Toeplitz(2, [0.3, 0.1]))
    >>> fit.correlation_matrix().iloc[0, :4].tolist()
    [1.0, 0.3, 0.1, 0.0]
    """

    lags: int
    rhos: Sequence[float | None] = ()
    within_origin = True

    def __post_init__(self) -> None:
        lags = check_count("lags", self.lags)
        rhos = as_tuple("rhos", self.rhos, "[0.3, 0.1]") or (None,) * lags
        if len(rhos) != lags:
            raise InputError(f"rhos has {len(rhos)} values for {lags} lags.", remedy="Give one for each lag.")
        checked = tuple(rho if rho is None else check_number("rhos", rho, -1, 1, ends="()") for rho in rhos)
        vars(self).update(lags=lags, rhos=checked)

    def __repr__(self) -> str:
        if len(self.free_parameters) == self.lags:
            return f"Toeplitz({self.lags})"
        return f"Toeplitz({self.lags}, {list(self.rhos)})"

    @property
    def name(self) -> str:
        return f"toeplitz{self.lags}"

    @property
    def parameters(self) -> dict[str, float | None]:
        return {f"rho_{lag}": rho for lag, rho in enumerate(self.rhos, start=1)}

    def bounds(self, n_developments: int) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(self.parameters, (-LARGEST_ESTIMATE, LARGEST_ESTIMATE))

    def with_values(self, **values: float) -> Structure:
        changed = self.parameters | {self.full_name(name): value for name, value in values.items()}
        if unknown := changed.keys() - self.parameters.keys():
            cause = f"{self.name} has no parameter {unknown.pop()}."
            raise InputError(cause, remedy=f"Use {', '.join(self.parameters)}.")
        return Toeplitz(self.lags, list(changed.values()))

    def matrix(self, cells: Cells) -> np.ndarray:
        self._fixed_rho()
        by_lag = np.array([1.0, *self.rhos, 0.0])
        lags = np.minimum(np.abs(cells.development[:, None] - cells.development), self.lags + 1)
        return with_pieces_apart(np.where(cells.row[:, None] == cells.row, by_lag[lags], 0.0), cells)

    def operator(self, cells: Cells) -> Operator:
        return OriginBlocks(self.matrix, cells)
