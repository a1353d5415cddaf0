"""The calendar rho at which the bootstrap's ranges hold real outcomes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.notes import issue, led_by
from glmboot._core.quiet import quietly
from glmboot._core.types import Numbers, Seed
from glmboot.correlation import Calendar
from glmboot.display import style
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning, IdentificationWarning, InputError
from glmboot.models import Fit, estimate_rho, fit_glm
from glmboot.models.rho.estimate import ESTIMATED_IS_NOT_CALIBRATED
from glmboot.results import ReserveDistribution
from glmboot.simulation import bootstrap
from glmboot.simulation.plan import Method
from glmboot.triangles import Triangle
from glmboot.validation.backtest_result import Backtest
from glmboot.validation.backtesting import backtest
from glmboot.validation.cases import ONE_GROUP, Squares, Valuations, as_squares, cut, line_of
from glmboot.validation.plots import percent
from glmboot.validation.running import ExecutorLike
from glmboot.validation.scores import ks_distance
from glmboot.validation.screening import Rules

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NORMAL_95TH_PERCENTILE = 1.645


@lru_cache(maxsize=16)
def shared_fit(triangle: Triangle) -> Fit:
    """Models side by side meet each triangle in turn, and share its fit."""
    return fit_glm(triangle, solver="glmboot")


@dataclass(frozen=True)
class CalendarModel:
    """The ODP bootstrap at one calendar rho, as a model for ``backtest`` that any executor can receive."""

    rho: float
    n_sims: int = 10_000
    method: Method = "parametric"

    def __post_init__(self) -> None:
        check_number("rho", self.rho, 0, 1, ends="[)")
        check_count("n_sims", self.n_sims, 2)
        check_choice("method", self.method, ("residual", "parametric"))

    def __call__(self, triangle: Triangle, rng: Seed) -> ReserveDistribution:
        fit = shared_fit(triangle)
        return bootstrap(fit, self.n_sims, rng=rng, method=self.method, correlation=Calendar(self.rho))


@dataclass(frozen=True, eq=False, repr=False)
class RhoCalibration(Displayed, Exported):
    """The result of ``calibrate_rho``. ``backtest`` holds the scores at every rho of the grid."""

    level: float
    method: str
    backtest: Backtest
    _table: pd.DataFrame
    _coverage: pd.DataFrame
    warnings: tuple[GlmbootWarning, ...] = ()

    @property
    def rho(self) -> float:
        """The coverage rho of all the triangles together."""
        return float(self._table["calibrated_rho"].iloc[-1])

    @property
    def coverage(self) -> pd.DataFrame:
        """The share of outcomes inside the range: a row for each rho of the grid, and a column for each line."""
        return self._coverage.copy()

    def to_frame(self) -> pd.DataFrame:
        """By line and in all: the coverage rho, its 90% interval, the KS distance there, and the REML estimate."""
        return self._table.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Coverage against rho, with a dot at each line's REML estimate that lies within the grid.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        title, ylabel = "Coverage by calendar rho; dots mark the REML estimates", f"inside the {self.level:.0%} range"
        ax = style.axes(ax, title=title, xlabel="calendar rho", ylabel=ylabel)
        ax.axhline(self.level, color=style.GREY, linewidth=0.8)
        curves = zip(self._coverage.items(), self._table["reml_rho"], cycle(style.COLOURS))
        for (line, curve), estimate, colour in curves:
            ax.plot(curve.index, curve.to_numpy(), color=colour, label=style.plain(line))
            ax.plot(estimate, np.interp(estimate, curve.index, curve, np.nan, np.nan), "o", color=colour)
        ax.yaxis.set_major_formatter(percent)
        ax.legend(frameon=False, fontsize=9)
        return ax

    def _summary(self) -> Summary:
        facts = {"range": f"{self.level:.0%}", "method": self.method, **self.backtest.settings}
        interval = "The 90% interval stops at the grid's ends, and is too narrow if the triangles share calendar years."
        gap = "The residuals' rho is often smaller than the coverage rho, which stands in for the model's other faults."
        remarks = [gap, ESTIMATED_IS_NOT_CALIBRATED, interval]
        return Summary(
            "Coverage rho: the calendar rho at which the ranges hold", facts, {"": self._table}, remarks, self.warnings
        )


def calibrate_rho(
    squares: Squares,
    *,
    level: float = 0.9,
    n_sims: int = 1000,
    method: Method = "parametric",
    grid: Numbers = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9),
    rng: Seed = None,
    valuation: Valuations = None,
    holdout: int | None = None,
    window: int | None = None,
    horizon: Literal["ultimate", "next"] = "ultimate",
    screen: Rules = "clean",
    executor: ExecutorLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> RhoCalibration:
    """Find the calendar rho at which the bootstrap's central range holds its share of the outcomes, by line.

    The bootstrap is back-tested at each rho of a grid, on the same random numbers, and the coverage is interpolated.

    Parameters
    ----------
    squares : Triangle, or a list or dict of them
    level : float
        The central range to calibrate.
    n_sims, method
        As in ``bootstrap``.
    grid : list of float
    rng : int, SeedSequence or Generator, optional
    valuation, holdout, window, horizon, screen, executor, workers, progress
        As in ``backtest``.

    Returns
    -------
    RhoCalibration
        The coverage rho by line, beside the rho that the residuals show.

    Examples
    --------
    >>> import glmboot as gb
    >>> found = gb.calibrate_rho(gb.datasets.schedule_p("products_liability"), n_sims=200, rng=1)
    >>> list(found.to_frame().columns)
    ['triangles', 'calibrated_rho', 'low', 'high', 'ks', 'reml_rho']
    """
    level = check_number("level", level, 0, 1, ends="()")
    rhos = sorted({check_number("grid", rho, 0, 1, ends="[)") for rho in np.ravel(grid).tolist()})
    if len(rhos) < 2:
        raise InputError(
            "grid needs at least two values of rho to interpolate between.", remedy="Give more.", argument="grid"
        )
    found, keyed = as_squares(squares)
    models = {rho: CalendarModel(rho, n_sims, method) for rho in rhos}
    with quietly():
        result = backtest(
            found if keyed else list(found.values()),
            models,
            rng=rng,
            valuation=valuation,
            holdout=holdout,
            window=window,
            horizon=horizon,
            screen=screen,
            executor=executor,
            workers=workers,
            progress=progress,
        )
    percentiles = result.percentiles.dropna()
    if percentiles.empty:
        cause = f"No triangle can be bootstrapped at every rho. {result.failures['failure'].iloc[0]}"
        raise InputError(cause, remedy="Give other squares, or a grid of smaller values.")
    cases, _ = cut(found, keyed, valuation, holdout, window)
    known = {(case.key, case.valuation): case.known for case in cases}
    lines = [line_of(key) for key, _ in percentiles.index]
    groups = {line: percentiles[[each == line for each in lines]] for line in dict.fromkeys(lines)}
    if len(groups) > 1:
        groups["all lines" if ONE_GROUP in groups else ONE_GROUP] = percentiles
    coverage = pd.DataFrame({line: ((own - 0.5).abs() <= level / 2).mean() for line, own in groups.items()})
    notes, rows = list(result.warnings), []
    for line, own in groups.items():
        # Each square counts once, at its latest valuation.
        latest = {key: known[key, when] for key, when in sorted(own.index, key=lambda at: known[at].valuation_period)}
        with quietly():
            estimate = estimate_rho(latest, "calendar")
        notes += [led_by(str(line), note) for note in estimate.warnings]
        rows.append({**_calibrated(line, own, coverage[line], level, notes), "reml_rho": estimate.rho})
    table = pd.DataFrame(rows, pd.Index(list(groups), name="line", tupleize_cols=False))
    return RhoCalibration(level, method, result, table, coverage.rename_axis("rho"), issue(notes))


def _calibrated(
    line: Hashable, percentiles: pd.DataFrame, coverage: pd.Series, level: float, notes: list[GlmbootWarning]
) -> dict[str, float]:
    grid, rising = coverage.index.to_numpy(dtype=float), np.maximum.accumulate(coverage.to_numpy())

    def first_reaching(target: float) -> float:
        upper = min(int(np.searchsorted(rising, target)), len(grid) - 1)
        pair = slice(max(upper - 1, 0), upper + 1)
        return float(np.interp(target, rising[pair], grid[pair]))

    rho, margin = first_reaching(level), _NORMAL_95TH_PERCENTILE * np.sqrt(level * (1 - level) / len(percentiles))
    if not rising[0] <= level <= rising[-1]:
        notes.append(
            IdentificationWarning(
                f"{line}: coverage runs from {rising[0]:.0%} to {rising[-1]:.0%} over the grid and never crosses "
                f"{level:.0%}, so rho = {rho:g} is only the grid's end.",
                remedy="Use more triangles, or another grid.",
            )
        )
    there = np.array([np.interp(rho, grid, row) for row in percentiles.to_numpy()])
    interval = {"low": first_reaching(level - margin), "high": first_reaching(level + margin)}
    return {"triangles": len(percentiles), "calibrated_rho": rho, **interval, "ks": ks_distance(there)}
