"""One summary that feeds both the terminal's text and the notebook's HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from glmboot._core.types import FilePath
from glmboot.display.latex import latex
from glmboot.display.words import format_value, with_headings

_MOST_ROWS = 60
_MOST_COLUMNS = 24


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    return with_headings(frame).astype(object).map(format_value)


@dataclass(frozen=True)
class Summary:
    """A title, named facts, captioned tables, remarks and warnings."""

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    warnings: Sequence[Warning] = ()

    def _notes(self) -> list[str]:
        return [*self.remarks, *(f"{type(note).__name__}: {note}" for note in self.warnings)]

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [self.title, *(f"  {name:<{width}}  {format_value(value)}" for name, value in self.facts.items())]
        for caption, frame in self.tables.items():
            table = _as_text(frame).to_string(max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS)
            lines += ["", *([caption] if caption else []), *(line.rstrip() for line in table.splitlines())]
        if notes := self._notes():
            lines += ["", *(textwrap.fill(note, 110, subsequent_indent="  ") for note in notes)]
        return "\n".join(lines).lstrip("\n")

    def html(self, *, whole: bool = False) -> str:
        """Escaped HTML. Long tables are cut in the middle unless ``whole``."""
        rows, columns = (None, None) if whole else (_MOST_ROWS, _MOST_COLUMNS)
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"] if self.title else []
        if self.facts:
            facts = "".join(
                f'<tr><th style="text-align:left">{escape(name)}</th>'
                f'<td style="text-align:left">{escape(format_value(value))}</td></tr>'
                for name, value in self.facts.items()
            )
            parts.append(f"<table>{facts}</table>")
        for caption, frame in self.tables.items():
            if caption:
                parts.append(f"<p><em>{escape(caption)}</em></p>")
            with pd.option_context("display.max_colwidth", None):
                parts.append(_as_text(frame).to_html(escape=True, border=0, max_rows=rows, max_cols=columns))
        parts += [f"<p>{escape(note)}</p>" for note in self._notes()]
        # The class stops Jupyter from reading the text between two dollar signs as mathematics.
        return f'<div class="glmboot tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Displayed:
    """Gives a class its text and HTML from its one ``_summary``. Dataclasses need ``repr=False``."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def to_latex(
        self,
        path: FilePath | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        facts: bool = False,
        booktabs: bool = False,
    ) -> str:
        """The summary's tables as LaTeX, with text escaped and numbers rounded as they print.

        Parameters
        ----------
        path : str or Path, optional
            A file to write the text to as well.
        caption, label : str, optional
            With a caption the tables float in a ``table`` environment, which the label refers to.
        facts : bool
            Lead with the summary's settings and single figures. A result with no table always does.
        booktabs : bool
            Use the rules of the booktabs package. By default no package is needed.
        """
        return latex(self._latex_tables(facts), path, caption, label, booktabs)

    def _latex_tables(self, facts: bool) -> dict[str, pd.DataFrame]:
        summary = self._summary()
        if summary.facts and (facts or not summary.tables):
            return {summary.title: pd.Series(summary.facts, dtype=object).to_frame(""), **summary.tables}
        return dict(summary.tables)
