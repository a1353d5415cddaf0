"""Numbers and column names as a person reads them."""

from __future__ import annotations

import math
import re
from numbers import Integral, Real

import pandas as pd

_WORDS = {
    "mc_error": "Monte Carlo error",
    "std_error": "standard error",
    "p_value": "p-value",
    "n_sims": "draws",
    "df_resid": "residual df",
    "calibrated_rho": "coverage rho",
    "reml_rho": "residuals' rho",
}
_ABBREVIATIONS = {"cv": "CV", "tvar": "TVaR", "aic": "AIC", "bic": "BIC", "qic": "QIC", "cic": "CIC", "ks": "KS"}
_ABBREVIATIONS |= {"erd": "ERD", "ibnr": "IBNR", "mc": "Monte Carlo"}
_RAW_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9.%-]+)*")


def in_words(name: object) -> object:
    """The heading for one of our column names, such as "TVaR 99%" for "tvar_99%"."""
    if not isinstance(name, str) or not _RAW_NAME.fullmatch(name):
        return name
    return _WORDS.get(name) or " ".join(_ABBREVIATIONS.get(word, word) for word in name.split("_"))


def with_headings(frame: pd.DataFrame) -> pd.DataFrame:
    """A plain frame with our names in words. An axis that has a name holds the user's own labels, which stay."""
    frame = pd.DataFrame(frame)
    if not any(frame.columns.names):
        frame = frame.rename(columns=in_words)
    if not any(frame.index.names):
        frame = frame.rename(index=lambda name: in_words(name) if name in _WORDS or "tvar_" in str(name) else name)
    return frame


class FourDigits(float):
    """A number that prints with four significant digits, in a column of objects."""


def decimals_for(size: float) -> int:
    return 0 if size >= 1000 else 1 if size >= 100 else 2 if size >= 10 else 3


def format_value(value: object) -> str:
    """A value as actuaries read it: thousands separators, few decimals, blank when absent."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if isinstance(value, FourDigits):
        return f"{number:#.4g}"
    if isinstance(value, Integral) or number.is_integer():
        return f"{number + 0.0:,.0f}"
    return f"{number:.2g}" if abs(number) < 1e-3 else f"{number:,.{decimals_for(abs(number))}f}"
