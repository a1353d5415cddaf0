"""One bootstrap draw, step by step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from glmboot.correlation import Structure
from glmboot.display import style
from glmboot.display.summary import Displayed, Summary
from glmboot.triangles import Triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Draw(Displayed):
    """The steps of one draw, from ``distribution.inspect``. Frames are origins by development periods.

    Attributes
    ----------
    phi, structure
        The values of this draw.
    uniforms : DataFrame or None
        The copula's uniforms, past and future. None when the cells were sampled independently, without them.
    residuals : DataFrame
        The Pearson residuals that were drawn.
    pseudo_triangle : Triangle
        The fitted means plus that noise.
    future_means, future : DataFrame
        The estimator's projection of the pseudo-triangle, and the increments drawn around it.
    implied : DataFrame or None
        Where the future is drawn given the past, the part of ``future_means`` that comes from the real triangle's
        residuals about this draw's means, with the constant that centres the draws on the forecast. The future's
        uniforms are then those of what the past leaves open.
    sides : dict of Draw, or None
        Where paid and incurred were drawn together, the steps of each, under "paid" and "incurred". The future here is
        their weighted one, and the past is the paid triangle's.
    """

    number: int
    phi: float
    structure: Structure
    uniforms: pd.DataFrame | None
    residuals: pd.DataFrame
    pseudo_triangle: Triangle
    future_means: pd.DataFrame
    future: pd.DataFrame
    implied: pd.DataFrame | None = None
    sides: dict[str, Draw] | None = None

    @property
    def reserve(self) -> pd.Series:
        """Each origin's future amounts, added up."""
        return self.future.sum(axis=1).rename("reserve")

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The heat map of the copula's uniforms, or of the residuals when there are none.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        if self.uniforms is None:
            return style.heat_map(self.residuals, f"Residuals of draw {self.number}", ax)
        return style.heat_map(self.uniforms, f"Correlated uniforms of draw {self.number}", ax, centre=0.5, limit=0.5)

    def _summary(self) -> Summary:
        tables = {} if self.uniforms is None else {"Uniforms": self.uniforms}
        tables["Residuals"] = self.residuals
        tables["Pseudo-triangle, incremental"] = self.pseudo_triangle.to_frame(cumulative=False)
        if self.implied is not None:
            tables["Implied by the real residuals, and included in the future means"] = self.implied
        tables |= {"Future means": self.future_means, "Future, with process noise": self.future}
        facts = {"phi": self.phi, "correlation": repr(self.structure), "total reserve": self.reserve.sum()}
        return Summary(f"Draw {self.number}", facts, tables)
