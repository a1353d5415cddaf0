"""Plots of the percentiles that outcomes took."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmboot.display import style
from glmboot.errors import InputError
from glmboot.validation.scores import ks_critical, ks_distance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def percent(share: float, _position: object = None) -> str:
    return f"{100 * share:.3g}%"


def _title(part: str, n: int) -> str:
    if not n:
        raise InputError("No triangle was scored, so there is nothing to plot.", remedy="Read the result's failures.")
    return f"{part}, {n:,} outcomes" if part else f"{n:,} outcomes"


def pp_plot(percentiles: Mapping[Hashable, np.ndarray], part: str, ax: Axes | None) -> Axes:
    n = max(map(len, percentiles.values()))
    ax = style.axes(ax, title=_title(part, n), xlabel="expected percentile", ylabel="percentile of the outcome")
    ends, margin = np.array([0.0, 1.0]), ks_critical(n)
    ax.fill_between(ends, ends - margin, ends + margin, color=style.GREY, alpha=0.15, linewidth=0, label="95% band")
    ax.plot(ends, ends, color=style.GREY, linewidth=0.8)
    for (name, values), colour in zip(percentiles.items(), cycle(style.COLOURS)):
        if len(values):
            label = style.plain(f"{name}: KS {ks_distance(values):.3f}")
            expected = (np.arange(len(values)) + 0.5) / len(values)
            ax.plot(expected, np.sort(values), "o-" if n < 30 else "-", color=colour, markersize=4, label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(percent)
    ax.legend(frameon=False, loc="upper left", fontsize=9)
    return ax


def decile_plot(counts: pd.DataFrame, part: str, ax: Axes | None) -> Axes:
    from scipy.stats import binom

    n = int(counts.sum().max())
    ax = style.axes(ax, title=_title(part, n), xlabel="percentile of the outcome", ylabel="share of outcomes")
    low, high = np.array(binom.interval(0.95, n, 0.1)) / n
    ax.axhspan(low, high, color=style.GREY, alpha=0.15, linewidth=0, label="95% band")
    ax.axhline(0.1, color=style.GREY, linewidth=0.8)
    width = 0.085 / counts.shape[1]
    for number, ((name, column), colour) in enumerate(zip(counts.items(), cycle(style.COLOURS))):
        lefts, shares = np.arange(10) / 10 + 0.0075 + number * width, column / max(column.sum(), 1)
        ax.bar(lefts, shares, width, align="edge", color=colour, label=style.plain(name))
    ax.set(xlim=(0, 1), ylim=(0, 1.3 * ax.get_ylim()[1]))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(percent)
    ax.legend(frameon=False, loc="upper right", fontsize=9, ncols=2)
    return ax
