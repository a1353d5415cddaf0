"""Taking polars and Arrow tables wherever a pandas frame or series is taken."""

from __future__ import annotations

import io
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import pandas as pd

from glmboot.errors import InputError


class ArrowTable(Protocol):
    """A polars or Arrow table, or any other that exports Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Frame: TypeAlias = pd.DataFrame | ArrowTable


def _pyarrow(subject: str) -> ModuleType:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{subject} needs pyarrow.", remedy="Run: pip install 'glmboot[parquet]'") from None
    return pyarrow


def as_pandas(table: Any) -> Any:
    """A polars or Arrow table as a pandas frame, and a column of one as a series. Anything else comes back as it is."""
    package = type(table).__module__.partition(".")[0]
    if package == "pandas" or not (package in ("polars", "pyarrow") or hasattr(table, "__arrow_c_stream__")):
        return table
    pyarrow = _pyarrow(f"A {package} {type(table).__name__}")
    if package == "polars" and hasattr(table, "collect"):
        table = table.collect()
    try:
        return (table if hasattr(table, "to_pandas") else pyarrow.table(table)).to_pandas()
    except (pyarrow.ArrowException, TypeError, ValueError) as error:
        raise InputError(
            f"The {package} {type(table).__name__} cannot be converted: {error}.", remedy="Give a pandas frame."
        ) from error


def parquet_frame(content: bytes) -> pd.DataFrame:
    """The frame that a parquet file holds."""
    pyarrow = _pyarrow("A parquet file")
    try:
        return pyarrow.parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False).to_pandas(use_threads=False)
    except MemoryError:
        raise
    except Exception as error:  # A damaged file fails in Arrow, in its metadata's JSON or in pandas.
        raise InputError(f"The file is not readable as parquet ({error!r}).", remedy="Write it again.") from error
