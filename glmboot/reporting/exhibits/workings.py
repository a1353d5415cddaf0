"""What lies behind the answer: link ratios, triangles, structures, diagnostics, warnings and settings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.quiet import quietly
from glmboot.errors import FitError, GlmbootWarning
from glmboot.estimators import ChainLadder
from glmboot.estimators.arguments import by_factor, dropped_links
from glmboot.models import fit_glm
from glmboot.reporting.documents.document import FACTOR, Format, Picture, Section, Table
from glmboot.reporting.exhibits.answer import headed
from glmboot.triangles import Triangle


def link_ratios(
    measure: str, triangle: Triangle, factors: pd.Series, chosen: Mapping[str, Any], row_name: str, note: str = ""
) -> Table:
    """``factors`` ends with the tail and is shown as ``row_name``, and ``chosen`` holds the triangle's settings."""
    ratios, selected = triangle.link_ratios(), factors.to_numpy()
    averages = ratios.averages.loc[[name for name in ratios.averages.index if name[:6] in ("volume", "simple")]]
    rows = np.pad(np.vstack([ratios.to_numpy(), averages.to_numpy()]), ((0, 0), (0, 1)), constant_values=np.nan)
    labels = [*triangle.origins, *map(str.capitalize, averages.index), row_name, "To ultimate"]
    steps = [f"{start}–{end}" for start, end in zip(triangle.developments, triangle.developments[1:], strict=False)]
    frame = pd.DataFrame(
        np.vstack([rows, selected, selected[::-1].cumprod()[::-1]]),
        pd.Index(labels, name="Origin", dtype=object),
        [*steps, "Tail"],
    )
    marks = {
        (int(row), int(link)): "struck" for row, link in np.argwhere(dropped_links(chosen.get("drop", ()), triangle))
    }
    given = [
        *by_factor("factors", ChainLadder(factors=chosen.get("factors")).factors, triangle),
        chosen.get("tail", {}).get("factor"),
    ]
    marks |= {(len(frame) - 2, link): "chosen" for link, factor in enumerate(given) if factor is not None}
    if marks:
        note = f"A ratio that was dropped by name is struck out, and a factor that was entered is in blue. {note}"
    title = f"{measure.capitalize()} link ratios"
    return Table(title, title, frame, FACTOR, note=note.strip(), strong=[len(frame) - 2], marks=marks)


def amounts_to_date(measure: str, triangle: Triangle, amounts: Format) -> Table:
    frame, name = triangle.to_frame(cumulative=True).rename(columns=str).rename_axis("Origin"), measure.capitalize()
    return Table(f"{name} triangle", f"{name}, cumulative, by development period", frame, amounts)


def structures(table: pd.DataFrame, verdict: str, amounts: Format) -> Table:
    shown = headed(table[["rho", "rho_low", "rho_high", "aic", "reserve", "prediction_error"]], "Structure")
    formats = dict.fromkeys(shown.columns[:3], FACTOR) | {"AIC": Format(1)}
    note = f"{verdict} Rho has its 90% interval, and AIC is relative to independence; lower is better."
    return Table("Structures", "Correlation structures", shown, amounts, formats, note)


def diagnostics(triangle: Triangle, amounts: Format, model: Mapping[str, Any]) -> list[str | Table | Picture]:
    try:
        with quietly():
            found = fit_glm(triangle, solver="glmboot", **model).diagnostics()
    except FitError as error:
        return [f"There are no diagnostics. {error}"]
    parts: list[str | Table | Picture] = [
        Picture("Residual plots, heat map, Q-Q plot and correlograms", (10, 11), found.plot)
    ]
    if len(outliers := found.outliers()[["amount", "fitted", "standardised"]]):
        labels = [f"{origin}, {development}" for origin, development in outliers.index]
        frame, formats = headed(outliers.set_axis(labels), "Origin, development"), {"Standardised": Format(1)}
        parts.append(Table("Outliers", "Cells whose standardised residual is beyond 3", frame, amounts, formats))
    return parts


def closing(
    warnings: Sequence[GlmbootWarning], settings: Iterable[tuple[str, object]], remark: str = ""
) -> list[Section]:
    rows = [f"{note} ({type(note).__name__})" for note in warnings] or ["None."]
    noted = pd.DataFrame({"Message": rows}, pd.RangeIndex(1, len(rows) + 1, name="Number"))
    listed = pd.Series({name: str(value) for name, value in settings}).rename_axis("Setting").to_frame("Value")
    return [
        Section("Warnings", [Table("Warnings", "What was unusual or assumed", noted, note=remark)], not warnings),
        Section("Settings", [Table("Settings", "To reproduce this report", listed)], detail=True),
    ]
