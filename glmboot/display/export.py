"""CSV export in which the user's text stays text."""

from __future__ import annotations

import os
import re
import shutil
from typing import Any

import pandas as pd

from glmboot._core.files import as_path, drafted
from glmboot.errors import InputError

_OTHER_FORMATS = dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "to_excel") | {".parquet": "to_parquet"}
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _inert(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r")))
    return f"'{value}" if risky and not _PLAIN_NUMBER.fullmatch(str(value)) else value


def inert_frame(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_inert))
    safe = safe.rename(index=_inert, columns=_inert)
    safe.index = safe.index.set_names([_inert(name) for name in safe.index.names])
    safe.columns = safe.columns.set_names([_inert(name) for name in safe.columns.names])
    return safe


def write_csv(frame: pd.DataFrame, path: Any = None, *arguments: Any, **options: Any) -> str | None:
    """Write the frame to ``path``, or return its text when there is no path. The options are pandas' own."""
    safe = inert_frame(frame)
    if not isinstance(path, (str, os.PathLike)) or "://" in str(path):
        return safe.to_csv(path, *arguments, **options)
    if writer := _OTHER_FORMATS.get(suffix := as_path(path).suffix.lower()):
        raise InputError(
            f"{path} would hold CSV text, which a program that opens {suffix} files refuses.",
            remedy=f"End the name in .csv, or use pandas' {writer} on to_frame().",
            argument="path",
        )
    with drafted(path, "CSV file") as draft:
        if not options.get("mode", "w").startswith("w") and as_path(path).is_file():
            shutil.copyfile(as_path(path), draft)
        return safe.to_csv(draft, *arguments, **options)


class Exported:
    """Gives ``to_csv`` to a class that has ``to_frame``."""

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write ``to_frame()`` as CSV. A label that a spreadsheet would run as a formula gets an apostrophe.

        Parameters
        ----------
        path : str or Path, optional
            Without one, the text is returned.
        """
        return write_csv(self.to_frame(), path)
