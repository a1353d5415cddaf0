"""A DataFrame that prints with the remarks needed to read it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar

import pandas as pd

from glmboot.display.export import inert_frame
from glmboot.display.summary import Summary


class AnnotatedFrame(pd.DataFrame):
    """A frame with a ``title``, ``remarks`` and ``warnings``. Anything derived from it is a plain frame."""

    _metadata: ClassVar[list[str]] = ["title", "remarks", "warnings"]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, title: str, remarks: Iterable[str] = (), warnings: Iterable[Warning] = ()
    ) -> AnnotatedFrame:
        table = cls(frame)
        table.title, table.remarks, table.warnings = title, tuple(remarks), tuple(warnings)
        return table

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self, copy=True)

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        """As pandas writes it, except that a label cannot become a spreadsheet formula."""
        return inert_frame(self.to_frame()).to_csv(*arguments, **options)

    def _summary(self) -> Summary:
        return Summary(self.title, {}, {"": self.to_frame()}, self.remarks, self.warnings)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
