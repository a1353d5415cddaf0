"""What every result with a document can do."""

from __future__ import annotations

import os
from typing import Literal

import pandas as pd

from glmboot._core.files import as_path, check_writable, written_atomically
from glmboot._core.types import FilePath
from glmboot.display import page
from glmboot.display.summary import Displayed
from glmboot.errors import InputError
from glmboot.reporting.documents import markup, workbook
from glmboot.reporting.documents.document import Document

_BYTES_AT_EACH_END = 500


def check_target(path: FilePath, kind: Literal["web page", "workbook"]) -> None:
    """Refuse, before any work, a path that cannot be written or that holds anything but an earlier output."""
    check_writable(path, kind)
    content = as_path(path).read_bytes() if os.path.isfile(as_path(path)) else b""
    ours = page.MARK.encode() in content[:_BYTES_AT_EACH_END] or workbook.MARK in content[-_BYTES_AT_EACH_END:]
    if content and not ours:
        cause = f"{path} exists and is not a {kind} as glmboot wrote it, so it was left alone."
        raise InputError(cause, remedy="Give another name.")


class Reported(Displayed):
    """Gives a class its text, page and workbook from its one ``_document``. Dataclasses need ``repr=False``."""

    def _document(self) -> Document:
        raise NotImplementedError

    @property
    def headline(self) -> str:
        """The answer in a sentence."""
        return self._document().headline

    def __repr__(self) -> str:
        return self._document().text()

    def _repr_html_(self) -> str:
        return markup.fragment(self._document())

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write the report: one page, with no script and nothing fetched.

        Parameters
        ----------
        path : str or Path, optional
            It replaces an earlier report, and no other file. Without a path the page's text is returned.
        """
        text = markup.render(self._document())
        if path is None:
            return text
        check_target(path, "web page")
        page.write_page(text, path)
        return None

    def to_excel(self, path: FilePath) -> None:
        """Write the report's tables to a workbook, a sheet each.

        Parameters
        ----------
        path : str or Path
            An xlsx file. It replaces an earlier workbook that has not been edited, and no other file.
        """
        check_target(path, "workbook")
        with written_atomically(path, "workbook") as file:
            file.write(workbook.render(self._document()))

    def _latex_tables(self, facts: bool) -> dict[str, pd.DataFrame]:
        return {"": next(self._document().tables()).written()}
