"""The one writer of web pages: each is self-contained, with no script and nothing fetched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from glmboot._core.files import write_text
from glmboot._core.types import FilePath

MARK = '<meta name="generator" content="glmboot">'
# "&" stands for the report's own element, so that the rules touch nothing else in a notebook.
STYLE = """
& { font: 15px/1.45 "Segoe UI", system-ui, Helvetica, Arial, sans-serif; color: #1c2430; background: #fff;
  overflow-wrap: anywhere; print-color-adjust: exact; -webkit-print-color-adjust: exact }
& header { border-bottom: 3px solid #17365d; padding-bottom: .4em }
& h1 { font-size: 1.6em; line-height: 1.2; color: #17365d; margin: 0 }
& h2 { font-size: 1.25em; color: #17365d; margin: 1.9em 0 .4em;
  padding-bottom: .15em; border-bottom: 1px solid #b9c5d6 }
& h3 { font-size: .95em; margin: 1.2em 0 .35em }
& p { margin: .5em 0 }
& .subtitle { color: #566072; margin: .15em 0 0 }
& .headline { font-size: 1.25em; line-height: 1.35; margin: .75em 0 }
& dl { display: flex; flex-wrap: wrap; gap: .6em; margin: 0 }
& dl > div { flex: 1 1 auto; padding: .55em .8em; background: #f2f5fa; border-radius: 4px }
& dl > div:nth-child(-n + 2) { background: #17365d; color: #fff }
& dt { font-size: .82em; float: none; width: auto; font-weight: 400 }
& dd { margin: 0; float: none; width: auto }
& dd strong { display: block; font-size: 1.3em }
& .tag { font-size: .72em; font-weight: 400; padding: .08em .5em; border-radius: .8em; background: #fbeed5;
  color: #6d4700 }
& .tag.tested { background: #d9efe0; color: #14562c }
& table .tag { font-size: .85em; white-space: nowrap }
& .caveats, & .note { font-size: .82em; color: #566072 }
& .exhibit, & .glmboot { overflow-x: auto }
& table { border-collapse: collapse; width: 100%; font-size: .87em; font-variant-numeric: tabular-nums; margin: 0 }
& table + table { margin-top: 1em }
& th, & td { padding: .2em .6em; text-align: right; vertical-align: top; border-bottom: 1px solid #e6eaf0;
  overflow-wrap: normal }
& th { font-weight: 400 }
& td { white-space: nowrap }
& td[style] { white-space: normal }
& thead th { font-weight: 600; color: #17365d; vertical-align: bottom; border-bottom: 1.5px solid #17365d }
& .text { text-align: left; white-space: normal }
& .long { overflow-wrap: anywhere }
& .strong > * { font-weight: 700; background: #e8eef6 }
& .struck { text-decoration: line-through; color: #8a93a3 }
& .chosen { color: #0b57d0; font-style: italic }
& img { display: block; width: 100%; height: auto; margin: 1em 0 }
""".replace("&", ".glmboot-report")

_WHOLE_PAGE = """
body { margin: 0; background: #fff }
main { max-width: 1040px; margin: 0 auto; padding: 1.6em 1.5em 4em }
article + article { margin-top: 4em; break-before: page }
@page { margin: 16mm 14mm; @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif } }
@media print {
  main.glmboot-report { font-size: 8.8pt; max-width: none; padding: 0 }
  main.glmboot-report .exhibit { overflow: visible }
  h2, h3, h2 + p { break-after: avoid }
  .whole, tr, img, dl { break-inside: avoid }
  .note { break-before: avoid }
}
"""


def whole_page(title: str, body: str) -> str:
    """The title is text, and the body is HTML that is already escaped."""
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n{MARK}\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{STYLE}{_WHOLE_PAGE}</style>\n</head>\n"
        f'<body>\n<main class="glmboot-report">\n{body}\n</main>\n</body>\n</html>\n'
    )


def html_page(title: str, sections: Mapping[str, Sequence[str]]) -> str:
    """A page of sections. The title and the headings are text, and each section's parts are HTML."""
    body = "\n".join(f"<h2>{escape(heading)}</h2>\n" + "\n".join(parts) for heading, parts in sections.items())
    return whole_page(title, f"<header><h1>{escape(title)}</h1></header>\n{body}")


def write_page(page: str, path: FilePath) -> None:
    write_text(page, path, "web page")
