"""A document as HTML, for a page or a notebook."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape

import pandas as pd

from glmboot.display.page import STYLE, whole_page
from glmboot.reporting.documents.document import Document, Picture, Section, Table

# What fits across an upright sheet of A4.
_CHARACTERS_ACROSS = 128
_MOST_ROWS_KEPT_TOGETHER, _LONGEST_WHOLE_WORD = 24, 28


def _classes(**wanted: bool) -> str:
    names = " ".join(name for name, is_wanted in wanted.items() if is_wanted)
    return f' class="{names}"' if names else ""


def _has_long_word(words: str) -> bool:
    """Only a word too long for any column may be broken."""
    return max(map(len, words.split()), default=0) > _LONGEST_WHOLE_WORD


def _heading(words: str, scope: str, is_text: bool) -> str:
    return f'<th scope="{scope}"{_classes(text=is_text, long=_has_long_word(words))}>{escape(words)}</th>'


def _blocks(table: Table, written: pd.DataFrame) -> Iterator[range]:
    """The positions of the columns in blocks of about equal width, each of which fits across the page."""
    count = written.shape[1]
    if any(table.text_columns) or not count:
        yield range(count)
        return
    room = _CHARACTERS_ACROSS - min(max(map(len, written.index), default=0), 30)
    words = [word for heading in written.columns for word in heading.split()]
    widest = max(max(map(len, written.to_numpy().flat), default=0), min(max(map(len, words), default=0), 10)) + 3
    size = -(-count // -(-count // max(room // widest, 1)))
    yield from (range(start, min(start + size, count)) for start in range(0, count, size))


def _grid(table: Table, written: pd.DataFrame, columns: range) -> str:
    is_text, cells = table.text_columns, written.to_numpy()
    head = [_heading(str(written.index.name or ""), "col", True)]
    head += [_heading(written.columns[column], "col", is_text[column]) for column in columns]
    rows = []
    for row, label in enumerate(written.index):
        if columns.start and not any(cells[row, columns.start : columns.stop]):
            continue
        line = [f"<tr{_classes(strong=row in table.strong)}>", _heading(label, "row", True)]
        for column in columns:
            mark, words = table.marks.get((row, column), "text" if is_text[column] else ""), escape(cells[row, column])
            if mark in ("tag", "tag tested"):
                mark, words = "text", f'<span class="{mark}">{words}</span>'
            if is_text[column] and _has_long_word(cells[row, column]):
                mark += " long"
            line.append(f'<td class="{mark}">{words}</td>' if mark else f"<td>{words}</td>")
        rows.append("".join(line) + "</tr>")
    return f"<table><thead><tr>{''.join(head)}</tr></thead>\n<tbody>\n" + "\n".join(rows) + "\n</tbody></table>"


def _table(table: Table) -> str:
    written = table.written()
    grids = [_grid(table, written, columns) for columns in _blocks(table, written)]
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    whole = len(grids) * len(written) <= _MOST_ROWS_KEPT_TOGETHER
    return f"<div{_classes(exhibit=True, whole=whole)}><h3>{escape(table.title)}</h3>\n{''.join(grids)}{note}</div>"


def _picture(picture: Picture) -> str:
    from matplotlib.figure import Figure

    figure, png = Figure(picture.size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        # The tables show every label in full, even one that matplotlib's font lacks or that is too long for a plot.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|constrained_layout not applied|Matplotlib currently does not"
        )
        picture.draw(figure)
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    source = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(picture.description)}" src="data:image/png;base64,{source}">'


def _part(part: str | Table | Picture) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    return _table(part) if isinstance(part, Table) else _picture(part)


def _section(section: Section) -> str:
    heading = f"<h2>{escape(section.heading)}</h2>" if section.heading else ""
    return "\n".join([f"<section>{heading}", *map(_part, section.parts), "</section>"])


def _answer(document: Document, anchor: str = "") -> str:
    figures = "".join(
        f"<div><dt>{escape(each.name)}</dt><dd><strong>{document.written(each)}</strong>"
        f'<span class="{each.tag.style}">{escape(each.tag.text)}</span></dd></div>'
        for each in document.key_figures
    )
    return (
        f'<header><h1>{escape(document.title)}</h1><p class="subtitle">{escape(document.subtitle)}</p></header>\n'
        f'<p class="headline"{anchor}>{escape(document.headline)}</p>\n<dl>{figures}</dl>\n'
        f'<p class="caveats">{escape(" ".join(document.caveats))}</p>'
    )


def fragment(document: Document) -> str:
    """The answer and the main tables, for a notebook."""
    shown = [
        _section(Section("", [part for part in section.parts if not isinstance(part, Picture)]))
        for section in document.sections
        if not section.detail
    ]
    # The last two classes stop Jupyter from reading the text between two dollar signs as mathematics.
    start = f'<div class="glmboot-report tex2jax_ignore mathjax_ignore"><style>{STYLE}</style>'
    return f"{start}{_answer(document)}{''.join(shown)}</div>"


def render(document: Document) -> str:
    articles = []
    for part in (document, *document.chapters):
        sections = [_section(section) for section in part.whole_sections if section.parts]
        answer = _answer(part, ' id="headline"' if part is document else "")
        articles.append("\n".join(["<article>", answer, *sections, "</article>"]))
    return whole_page(document.title, "\n".join(articles))
