"""The simulated payments of a year that has not been written yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning
from glmboot.reinsurance.losses.year_model import YearModel
from glmboot.reinsurance.plots import Against, plot_losses
from glmboot.results import ReserveDistribution
from glmboot.results.statistics import PERCENTILES, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedYear(Displayed, Exported):
    """Draws of a coming year's losses and of when they are paid. Made by ``bootstrap_year``.

    Attributes
    ----------
    exposure : float
    mean, sd : float
        Of the undiscounted loss.
    trend, trend_error : float
        The yearly growth of losses per unit of exposure, and its standard error.
    variation : float
        The coefficient of variation of an origin's true level about that trend, without estimation noise: the
        median of the values that the draws use.
    persistence : float
        The correlation of successive origins' levels: the mean of the values that the draws use.
    model
        What ``risk_transfer`` uses to draw the year again under other assumptions. Its parts may change.
    """

    exposure: float
    mean: float
    sd: float
    trend: float
    trend_error: float
    variation: float
    persistence: float
    warnings: tuple[GlmbootWarning, ...]
    _draws: ReserveDistribution
    _history: pd.DataFrame
    model: YearModel

    @property
    def total(self) -> np.ndarray:
        """The draws of the undiscounted loss."""
        return self._draws.total

    @property
    def payments(self) -> pd.DataFrame:
        """One row a draw, and one column a date, in years from the start of the year."""
        return self._draws.by_origin

    @property
    def timing(self) -> pd.Series:
        """The expected share that is paid at each date, as ``risk_transfer`` takes it."""
        return (self.payments.mean() / self.mean).rename("share")

    @property
    def history(self) -> pd.DataFrame:
        """Each past origin's ultimate per unit of exposure, the standard error of that estimate, and the trend line."""
        return self._history.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """How the draws were made."""
        return self._draws.settings

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """The central range that holds this share of the draws.

        Parameters
        ----------
        level : float
            0.9 gives the 5th and the 95th percentile.
        """
        return self._draws.interval(level)

    def percentile_of(self, outcome: float) -> float:
        """The share of the draws below an amount.

        Parameters
        ----------
        outcome : float
            An undiscounted loss.
        """
        return self._draws.percentile_of(outcome)

    def summary(self, percentiles: Sequence[float] = PERCENTILES) -> pd.DataFrame:
        """Mean, sd and percentiles of the loss, and of the loss per unit of exposure.

        Parameters
        ----------
        percentiles : list
            As fractions.
        """
        series = [self.total, self.total / self.exposure]
        return describe(series, ["loss", "per exposure"], percentiles).rename_axis(None)

    def to_frame(self) -> pd.DataFrame:
        """Every draw, by date and in total."""
        return self._draws.to_frame()

    def plot(self, *, against: Against = None, ax: Axes | None = None) -> Axes:
        """The histogram, under the densities of some distributions.

        Parameters
        ----------
        against : str, frozen SciPy distribution, or a dict of them by name
            A name such as "lognormal" is fitted to the draws.
        ax : Axes, optional
            Where to draw.
        """
        return plot_losses(self.total, against=against, ax=ax)

    def _summary(self) -> Summary:
        facts = {
            "draws": len(self.total),
            "exposure": self.exposure,
            "trend": f"{self.trend:.2%} a year, standard error {self.trend_error:.2%}",
            "level": f"varies by {self.variation:.1%} between origins, with persistence {self.persistence:.2f}",
        }
        return Summary("Simulated year", facts | self.settings, {"": self.summary()}, warnings=self.warnings)
