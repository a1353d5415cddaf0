"""The one colour-blind-safe style of every plot. Matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
DIVERGING = "RdBu_r"


def axes(ax: Axes | None, *, title: str = "", xlabel: str = "", ylabel: str = "") -> Axes:
    """The given axes, or new ones, styled and labelled."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(plain(title), loc="left", fontsize=11)
    ax.set_xlabel(plain(xlabel))
    ax.set_ylabel(plain(ylabel))
    return ax


def tint(colour: str, strength: float) -> tuple[float, float, float]:
    """A solid colour that lies this far from white to the given one."""
    red, green, blue = (1 - strength * (1 - int(colour[at : at + 2], 16) / 255) for at in (1, 3, 5))
    return red, green, blue


def plain(label: object) -> str:
    """A label that matplotlib will not read as mathematics, nor hide for its leading underscore."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def short_amount(value: float, _position: object = None) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value:,.6g}"


def amount_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Show amounts as 250k or 1.5m."""
    (ax.xaxis if which == "x" else ax.yaxis).set_major_formatter(short_amount)


def label_axis(ax: Axes, which: Literal["x", "y"], labels: Sequence[object], most: int = 12) -> None:
    """Put the triangle's own labels on positions 0, 1, ..., thinned so that they stay readable."""
    positions = range(0, len(labels), -(-len(labels) // most))
    names = [plain(labels[position]) for position in positions]
    if which == "y":
        ax.set_yticks(positions, names)
    elif sum(map(len, names)) > 36:
        ax.set_xticks(positions, names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(positions, names)


def heat_map(frame: pd.DataFrame, title: str, ax: Axes | None, *, centre: float = 0.0, limit: float = 0.0) -> Axes:
    """A frame as colours on either side of ``centre``, out to ``limit`` or to its furthest value. NaN is blank."""
    ax = axes(ax, title=title, xlabel=str(frame.columns.name or ""), ylabel=str(frame.index.name or ""))
    values = frame.to_numpy(dtype=float)
    limit = limit or float(np.nanmax(np.abs(values - centre))) or 1.0
    image = ax.imshow(
        values, cmap=DIVERGING, vmin=centre - limit, vmax=centre + limit, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax)
    label_axis(ax, "x", frame.columns)
    label_axis(ax, "y", frame.index)
    return ax
