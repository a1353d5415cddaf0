"""A DataFrame that prints as a person reads it, with the remarks needed to read it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any, ClassVar

import pandas as pd

from glmboot._core.files import drafted
from glmboot._core.types import FilePath
from glmboot.display.export import write_csv
from glmboot.display.summary import Displayed, Summary
from glmboot.display.words import in_words


class AnnotatedFrame(Displayed, pd.DataFrame):
    """A frame with a ``title``, ``remarks`` and ``warnings``. A frame derived from it prints alike, without those."""

    _metadata: ClassVar[list[str]] = ["title", "remarks", "warnings"]
    title: str = ""
    remarks: tuple[str, ...] = ()
    warnings: tuple[Warning, ...] = ()

    @classmethod
    def of(
        cls, frame: pd.DataFrame, title: str = "", remarks: Iterable[str] = (), warnings: Iterable[Warning] = ()
    ) -> AnnotatedFrame:
        """:meta private:"""
        table = cls(frame)
        table.title, table.remarks, table.warnings = title, tuple(remarks), tuple(warnings)
        return table

    @property
    def _constructor(self) -> type[AnnotatedFrame]:
        return AnnotatedFrame

    def __finalize__(self, *arguments: Any, **options: Any) -> AnnotatedFrame:
        super().__finalize__(*arguments, **options)
        self.title, self.remarks, self.warnings = "", (), ()
        return self

    def __getitem__(self, key: Any) -> Any:
        """A column answers to its printed heading too."""
        if isinstance(key, str) and key not in self.columns:
            key = next((name for name in self.columns if in_words(name) == key), key)
        return super().__getitem__(key)

    def to_frame(self) -> pd.DataFrame:
        """A plain copy."""
        return pd.DataFrame(self, copy=True)

    def to_csv(self, path_or_buf: Any = None, *arguments: Any, **options: Any) -> Any:
        """As pandas writes it, except that a label cannot become a spreadsheet formula.

        Parameters
        ----------
        path_or_buf, *arguments, **options
            As in pandas.
        """
        return write_csv(self.to_frame(), path_or_buf, *arguments, **options)

    def to_latex(  # type: ignore[override]
        self,
        buf: FilePath | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        booktabs: bool = False,
        **options: Any,
    ) -> Any:
        """As a result's ``to_latex``. With any other option it is pandas' own, which needs Jinja2.

        Parameters
        ----------
        buf : str or Path, optional
            A file to write the text to as well.
        caption, label : str, optional
            With a caption the table floats, and the label refers to it.
        booktabs : bool
            Use the rules of the booktabs package.
        **options
            Those of pandas.
        """
        is_path = isinstance(buf, (str, os.PathLike))
        if not options and (is_path or buf is None) and not isinstance(caption, tuple):
            return super().to_latex(buf, caption=caption, label=label, booktabs=booktabs)
        with drafted(buf, "LaTeX table") if buf is not None and is_path else nullcontext(buf) as target:
            return self.to_frame().to_latex(target, caption=caption, label=label, **{"escape": True, **options})

    def _summary(self) -> Summary:
        return Summary(self.title, {}, {"": self.to_frame()}, self.remarks, self.warnings)
