"""Checks of a fit against its residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import special

from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Seed
from glmboot.display import style
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.models.glm.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Period: TypeAlias = Literal["origin", "development", "calendar"]

_NULL_DRAWS = 999
_RESIDUAL = "standardised residual"


class Diagnostics(Displayed, Exported):
    """Residual diagnostics, from ``fit.diagnostics()``.

    A standardised residual is the Pearson residual over its own standard deviation under the fit, which allows for
    leverage and correlation. Cells that the means must fit exactly, such as the corners, have none.
    """

    def __init__(self, solution: Solution) -> None:
        solution.space.require_residuals()
        self._solution = solution
        self._free = solution.space.variance_left() > 1e-9
        self._cells = solution.means.cells[self._free]
        self._standardised = solution.means.residuals[self._free] / np.sqrt(
            solution.covariances.residual_variance[self._free]
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a cell: its calendar period, amount, mean, leverage and residuals."""
        means, triangle = self._solution.means, self._solution.means.triangle
        columns = {
            "calendar": triangle.calendar_labels(self._cells.calendar),
            "amount": means.amounts[self._free],
            "fitted": means.fitted[self._free],
            "leverage": self._solution.covariances.leverage[self._free],
            "pearson": means.residuals[self._free],
            "standardised": self._standardised.copy(),
        }
        return pd.DataFrame(columns, self._cells.labels(triangle))

    def by(self, period: Period) -> AnnotatedFrame:
        """The count, mean and sd of the standardised residuals in each period.

        Parameters
        ----------
        period : {"origin", "development", "calendar"}
            What to group by.
        """
        check_choice("period", period, ("origin", "development", "calendar"))
        positions, labels = self._axis(period)
        table = pd.Series(self._standardised).groupby(positions).agg(["count", "mean", "std"])
        return AnnotatedFrame(table.set_axis(labels[table.index]).rename(columns={"std": "sd"}))

    def outliers(self, threshold: float = 3.0) -> AnnotatedFrame:
        """The cells whose standardised residual is beyond the threshold, largest first.

        Parameters
        ----------
        threshold : float
            In standard deviations.
        """
        frame = self.to_frame().sort_values("standardised", key=np.abs, ascending=False)
        return AnnotatedFrame(frame[frame["standardised"].abs() > check_number("threshold", threshold, 0)])

    def correlogram(
        self,
        along: Literal["development", "calendar"] = "development",
        *,
        lags: int = 5,
        level: float = 0.9,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The independent fit's residual correlation by lag, and the band in which independence would leave it.

        Along "development" the pairs lie in one origin. Along "calendar" they are any two cells, and lag 0 is one
        diagonal. The band is simulated. It is not centred on zero, because fitting makes residuals correlate.

        Parameters
        ----------
        along : {"development", "calendar"}
            The direction of the lags.
        lags : int
            The longest lag.
        level : float
            The share of independent triangles that the band holds.
        rng : int, SeedSequence or Generator
            For the band's simulation.
        """
        check_choice("along", along, ("development", "calendar"))
        lags, tail = check_count("lags", lags), (1 - check_number("level", level, 0, 1, ends="()")) / 2
        space, generator = self._solution.space, np.random.default_rng(seed_sequence(rng))
        counts = self._lagged_products(np.ones((len(space.cells), 1)), along, lags)[:, 0]
        at_once = max(1, 2_000_000 // len(space.cells))
        batches = (
            space.null_residuals(min(at_once, _NULL_DRAWS - n), generator) for n in range(0, _NULL_DRAWS, at_once)
        )
        observed, *null = (
            self._lagged_products(residuals / np.sqrt((residuals**2).mean(axis=0)), along, lags)
            / np.maximum(counts, 1)[:, None]
            for part in ([space.standardised[1][:, None]], batches)
            for residuals in part
        )
        low, expected, high = np.quantile(np.hstack(null), [tail, 0.5, 1 - tail], axis=1)
        table = {
            "pairs": counts.astype(int),
            "correlation": observed[:, 0],
            "low": low,
            "expected": expected,
            "high": high,
        }
        return pd.DataFrame(table, pd.RangeIndex(lags + 1, name="lag"))[counts > 0]

    def _lagged_products(self, values: np.ndarray, along: str, lags: int) -> np.ndarray:
        cells = self._solution.space.cells
        series, period = (cells.row, cells.development) if along == "development" else (0 * cells.row, cells.calendar)
        sums = np.zeros((period.max() + 1 + lags, series.max() + 1, values.shape[1]))
        np.add.at(sums, (period, series), values)
        products = np.array([np.einsum("psn,psn->n", sums[: len(sums) - lag], sums[lag:]) for lag in range(lags + 1)])
        products[0] = (products[0] - (values**2).sum(axis=0)) / 2
        return products

    def _axis(self, period: str) -> tuple[np.ndarray, pd.Index]:
        triangle, cells = self._solution.means.triangle, self._cells
        if period == "calendar":
            return cells.calendar, triangle.calendar_labels(np.arange(cells.calendar.max() + 1))
        return (cells.row, triangle.origins) if period == "origin" else (cells.column, triangle.developments)

    def plot_residuals(self, by: Period | Literal["fitted"] = "calendar", *, ax: Axes | None = None) -> Axes:
        """The standardised residuals, with their mean in each period.

        Parameters
        ----------
        by : {"origin", "development", "calendar", "fitted"}
            What to plot them against.
        ax : Axes, optional
            Where to draw.
        """
        check_choice("by", by, ("origin", "development", "calendar", "fitted"))
        title = "Residuals by fitted value" if by == "fitted" else f"Residuals by {by}"
        ax = style.axes(ax, title=title, xlabel=by, ylabel=_RESIDUAL)
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        if by == "fitted":
            positions = self._solution.means.fitted[self._free]
            style.amount_axis(ax, "x")
        else:
            positions, labels = self._axis(by)
            ax.plot(np.unique(positions), self.by(by)["mean"].to_numpy(), color=style.COLOURS[1], label="mean")
            style.label_axis(ax, "x", labels)
            ax.legend(frameon=False)
        ax.scatter(positions, self._standardised, s=14, color=style.COLOURS[0], alpha=0.7, linewidths=0)
        return ax

    def plot_heatmap(self, *, ax: Axes | None = None) -> Axes:
        """Standardised residuals in the shape of the triangle.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        residuals = self._cells.framed(self._standardised, self._solution.means.triangle)
        return style.heat_map(residuals, "Standardised residuals", ax)

    def plot_qq(self, *, ax: Axes | None = None) -> Axes:
        """Standardised residuals against normal quantiles.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        ax = style.axes(ax, title="Normal Q-Q", xlabel="normal quantile", ylabel=_RESIDUAL)
        expected = special.ndtri((np.arange(len(self._standardised)) + 0.5) / len(self._standardised))
        ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
        ax.scatter(expected, np.sort(self._standardised), s=14, color=style.COLOURS[0], linewidths=0)
        return ax

    def plot_correlogram(
        self,
        along: Literal["development", "calendar"] = "development",
        *,
        ax: Axes | None = None,
        lags: int = 5,
        level: float = 0.9,
        rng: Seed = 0,
    ) -> Axes:
        """The ``correlogram``, with its band.

        Parameters
        ----------
        along : {"development", "calendar"}
            The direction of the lags.
        ax : Axes, optional
            Where to draw.
        lags : int
            The longest lag.
        level : float
            The share of independent triangles that the band holds.
        rng : int, SeedSequence or Generator
            For the band's simulation.
        """
        table = self.correlogram(along, lags=lags, level=level, rng=rng)
        ax = style.axes(ax, title=f"Correlogram along {along}", xlabel=f"{along} lag", ylabel="residual correlation")
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.bar(table.index, table["high"] - table["low"], 0.6, table["low"], color="#d9d9d9", label="if independent")
        ax.plot(table.index, table["correlation"], "o", color=style.COLOURS[0], label="observed")
        ax.use_sticky_edges = False
        ax.margins(y=0.25)
        ax.set_xticks(table.index)
        ax.legend(frameon=False, ncols=2, loc="upper right")
        return ax

    def plot_correlation(self, *, ax: Axes | None = None) -> Axes:
        """The fit's correlation matrix of the observed cells.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        matrix = self._solution.correlation_matrix()
        labels = pd.Index(
            [f"{origin}, {development}" for origin, development in matrix.index], name="origin, development"
        )
        return style.heat_map(matrix.set_axis(labels).set_axis(labels, axis=1), "Correlation of cells", ax, limit=1.0)

    def plot(self, figure: Figure | None = None) -> Figure:
        """The residual plots, heat map, Q-Q plot and both correlograms in one figure.

        Parameters
        ----------
        figure : Figure, optional
            Where to draw.
        """
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=(11, 13), layout="constrained")
        grid = figure.subplots(4, 2)
        for by, ax in zip(get_args(Period), grid.flat, strict=False):
            self.plot_residuals(by, ax=ax)
        self.plot_residuals("fitted", ax=grid[1, 1])
        self.plot_heatmap(ax=grid[2, 0])
        self.plot_qq(ax=grid[2, 1])
        self.plot_correlogram("development", ax=grid[3, 0])
        self.plot_correlogram("calendar", ax=grid[3, 1])
        return figure

    def _summary(self) -> Summary:
        tables = {"Standardised residuals by calendar period": self.by("calendar")}
        if len(outliers := self.outliers()):
            tables["Outliers"] = outliers.astype({"calendar": str})
        facts = {"residuals": len(self._standardised), "beyond 3 sd": len(outliers)}
        return Summary("Diagnostics", facts, tables)
