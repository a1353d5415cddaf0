"""One summary that feeds both the terminal's text and the notebook's HTML."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from numbers import Integral, Real

import pandas as pd

_MOST_ROWS = 60
_MOST_COLUMNS = 24


def format_value(value: object) -> str:
    """A value as actuaries read it: thousands separators, few decimals, blank when absent."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if isinstance(value, Integral) or abs(number) >= 1000 or number.is_integer():
        return f"{number + 0.0:,.0f}"
    if abs(number) < 1e-3:
        return f"{number:.2g}"
    return f"{number:.1f}" if abs(number) >= 100 else f"{number:.2f}" if abs(number) >= 10 else f"{number:.3f}"


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(object).map(format_value)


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
        return "\n".join(lines)

    def html(self, *, whole: bool = False) -> str:
        """Escaped HTML. Long tables are cut in the middle unless ``whole``."""
        rows, columns = (None, None) if whole else (_MOST_ROWS, _MOST_COLUMNS)
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"]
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
