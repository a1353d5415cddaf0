"""Conversion to and from chainladder-python's Triangle, which is not a dependency."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice
from glmboot._core.notes import issue
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.assembly import assemble
from glmboot.triangles.reading.edge import last_columns
from glmboot.triangles.reading.options import Options
from glmboot.triangles.reading.wide import wide_cells

_EPOCH = 1970 * 12


def is_chainladder(source: object) -> bool:
    return not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "val_to_dev")


def refuse_chainladder(source: object) -> None:
    if is_chainladder(source):
        cause = "This is a Triangle of the chainladder package, not of glmboot."
        raise InputError(cause, remedy="Convert it with gb.Triangle.from_chainladder(triangle).")


def _check_single(source: Any, subject: str) -> None:
    if tuple(source.shape[:2]) != (1, 1):
        cause = f"{subject} holds {source.shape[0]} x {source.shape[1]} triangles."
        raise InputError(cause, remedy="Select one, as in triangle.iloc[0]['paid'], or sum them.")


def plain_exposure(exposure: Any) -> Any:
    """The latest diagonal of a chainladder triangle as a Series by origin. Anything else comes back as it is."""
    if not is_chainladder(exposure):
        return exposure
    _check_single(exposure, "exposure=")
    latest = exposure.latest_diagonal.set_backend("numpy")
    return pd.Series(latest.values[0, 0, :, 0], pd.DatetimeIndex(np.asarray(latest.odims, dtype="datetime64[M]")))


def from_chainladder(source: Any, absent: str | None, exposure: Any) -> Parts:
    if not is_chainladder(source):
        raise InputError(f"Expected a chainladder.Triangle, not a {type(source).__name__}.", remedy="Give one.")
    _check_single(source, "The chainladder object")
    if source.is_pattern or source.is_ultimate:
        raise InputError("The chainladder object holds factors or projections.", remedy="Give the observed triangle.")
    if source.is_cumulative is None:
        cause = "The chainladder triangle does not say whether it is cumulative."
        raise InputError(cause, remedy="Build it with cumulative=.", argument="cumulative")
    if absent is not None:
        check_choice("absent", absent, ("unobserved", "zero"))
    source = (source.val_to_dev() if source.is_val_tri else source).set_backend("numpy")
    values = np.array(source.values[0, 0], dtype=float)
    starts, ages = np.asarray(source.odims, dtype="datetime64[M]"), np.asarray(source.ddims, dtype=int)
    past = starts[:, None] + (ages - 1).astype("timedelta64[M]") <= np.datetime64(source.valuation_date.date(), "M")
    values[~past & (values == 0)] = np.nan
    blank, notes = past & np.isnan(values), []
    if absent == "zero":
        values[blank] = 0.0
    elif absent is None and blank.any():
        notes.append(
            DataWarning(
                f"chainladder stores zero and unobserved alike, and {blank.sum()} past cells are so stored. They are "
                "taken as unobserved. Pass absent='zero' if they are zeros, or absent='unobserved'."
            )
        )
    options = Options.checked(
        source.is_cumulative,
        origin_grain=source.origin_grain,
        development_grain=source.development_grain,
        zeros="observed",
    )
    frame = pd.DataFrame(values, index=pd.DatetimeIndex(starts), columns=[f"{age} months" for age in ages])
    parts = assemble(wide_cells(frame, options, plain_exposure(exposure), transpose=False), options)
    return parts._replace(notes=(*notes, *parts.notes))


def to_chainladder(parts: Parts, latest_fraction: float) -> Any:
    timeline, known = parts.timeline, ~np.isnan(parts.values)
    if timeline.start is None or timeline.step is None:
        raise InputError("chainladder needs dated origins.", remedy="Label them as years, quarters, months or dates.")
    try:
        import chainladder
    except ImportError as error:
        cause = "to_chainladder needs the chainladder package."
        raise InputError(cause, remedy="Run: pip install chainladder") from error
    notes = []
    if (known.sum(axis=1) < np.array(timeline.development_periods)[last_columns(known)] + 1).any():
        notes.append("chainladder cannot tell an unobserved past cell from a zero, so its results may differ.")
    if latest_fraction != 1:
        notes.append(f"chainladder will take the latest diagonal as a whole period, not {latest_fraction:.1%} of one.")
    issue(map(DataWarning, notes))
    rows, _ = np.nonzero(known)
    starts = timeline.start + np.array(timeline.origin_periods)[rows] * timeline.step
    ends = np.array([timeline.moment(period) for period in timeline.calendar[known]])
    cells = pd.DataFrame({"origin": _first_days(starts), "valuation": _first_days(ends) - pd.Timedelta(days=1)})
    result = chainladder.Triangle(
        cells.assign(values=parts.values[known]),
        origin="origin",
        development="valuation",
        columns="values",
        cumulative=parts.cumulative,
        trailing=bool(timeline.start % (timeline.step * timeline.ratio)),
    )
    if early := round(-timeline.first_age % 1 * timeline.step):
        # Its constructor moves ages such as 6, 18, 30 to the ends of their periods.
        result.ddims = result.ddims - early
        result.valuation_date = (result.valuation_date.to_period("M") - early).to_timestamp(how="end")
    return result


def _first_days(months: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((months - _EPOCH).astype("datetime64[M]").astype("datetime64[ns]"))
