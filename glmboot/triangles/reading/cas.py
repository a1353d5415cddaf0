"""The columns of the Schedule P files that the CAS publishes, such as CumPaidLoss_C."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from glmboot.errors import InputError
from glmboot.triangles.reading.amounts import parse_amounts
from glmboot.triangles.reading.options import Options
from glmboot.triangles.text import clean, name_key

_NEEDED = {"grcode", "accidentyear", "developmentlag", "cumpaidloss"}


def _stem(header: object) -> str:
    """The header without the letter of its line of business."""
    return name_key(re.sub(r"_[A-Za-z]\d?$", "", clean(header))).replace("incurredlosses", "incurloss")


def is_cas(table: pd.DataFrame) -> bool:
    return set(map(_stem, table.columns)) >= _NEEDED


def cas_keys(table: pd.DataFrame) -> Any:
    """The company code, after the line of business if the file holds several."""
    headers = {_stem(header): header for header in table.columns}
    return [headers["lob"], headers["grcode"]] if "lob" in headers else headers["grcode"]


def cas_defaults(
    table: pd.DataFrame, names: Mapping[str, Any], exposure: Any, options: Options
) -> tuple[pd.DataFrame, dict[str, Any], Any, Options]:
    """Fill in what the user left open: paid losses by accident year and lag, with net earned premium."""
    if not options.cumulative:
        cause = "The CAS's Schedule P files hold running totals."
        raise InputError(cause, remedy="Pass cumulative=True.", argument="cumulative")
    headers = {_stem(header): header for header in table.columns}
    value = _stem(names["value"] or "paid")
    if value == "incurred" and {"incurloss", "bulkloss"} <= set(headers):
        incurred, bulk = (_amounts(table, headers[stem], options) for stem in ("incurloss", "bulkloss"))
        table = table.assign(incurred=incurred - bulk)
    chosen = {
        "origin": names["origin"] or headers["accidentyear"],
        "development": names["development"] or headers["developmentlag"],
        "value": headers.get("cumpaidloss" if value == "paid" else value, names["value"]),
    }
    if exposure is None or isinstance(exposure, str):
        exposure = headers.get(_stem(exposure or "earnedpremnet"), exposure)
    # Every row of these files is an observation, and many are zero.
    return (
        table,
        chosen,
        exposure,
        replace(options, zeros=options.zeros or "observed", development_grain=options.development_grain or "year"),
    )


def _amounts(table: pd.DataFrame, header: Any, options: Options) -> Any:
    cells = table[header].to_numpy()
    return parse_amounts(cells, lambda n: f"{header} in line {table.index[n]}", decimal=options.decimal)[0]
