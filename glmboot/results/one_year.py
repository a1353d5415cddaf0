"""The result of the one-year view."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmboot._core.checks import check_number
from glmboot.display import ranges
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning
from glmboot.results.statistics import describe, order_like

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class OneYear(Displayed, Exported):
    """The claims development result: the opening reserve, less the year's payments and the closing reserve.

    A negative result is a loss.
    """

    _opening: pd.Series
    _results: np.ndarray
    warnings: tuple[GlmbootWarning, ...]

    @property
    def opening_reserve(self) -> pd.Series:
        """Today's estimate, by origin."""
        return self._opening.copy()

    @property
    def by_origin(self) -> pd.DataFrame:
        """The result, one row a draw."""
        return pd.DataFrame(self._results.T.copy(), columns=self._opening.index).rename_axis("draw")

    @property
    def total(self) -> np.ndarray:
        """The draws of the total result."""
        return self._results.sum(axis=0)

    @property
    def sd(self) -> float:
        """The standard deviation of the total result."""
        return float(self.total.std(ddof=1))

    def loss(self, level: float = 0.995) -> float:
        """The loss that is not exceeded with this probability.

        Parameters
        ----------
        level : float
            The probability, such as 0.995.
        """
        return float(np.quantile(-self.total, check_number("level", level, 0, 1)))

    def in_step_with(self, reserves: np.ndarray) -> OneYear:
        """The same draws, in the order that gives their losses the ranks of these reserves.

        :meta private:
        """
        return replace(self, _results=self._results[:, order_like(-self.total, reserves)])

    def summary(self) -> pd.DataFrame:
        """The opening reserve, the result's mean and sd, and the 99.5th percentile of the loss."""
        table = describe([*-self._results, -self.total], [*self._opening.index, "total"], [0.995])
        columns = {"mean": -table["mean"], "sd": table["sd"], "loss_99.5%": table["99.5%"]}
        return pd.DataFrame({"opening_reserve": [*self._opening, self._opening.sum()], **columns})

    def to_frame(self) -> pd.DataFrame:
        """Every draw, by origin and in total."""
        return self.by_origin.set_axis(self._opening.index.astype(object), axis=1).assign(total=self.total)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The histogram of the total result.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        return ranges.histograms({"": self.total}, "One-year claims development result", None, ax)

    def _summary(self) -> Summary:
        return Summary("One-year claims development result", {}, {"": self.summary()}, warnings=self.warnings)
