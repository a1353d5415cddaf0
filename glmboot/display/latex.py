"""LaTeX tables that need no package, and in which text stays text."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmboot._core.files import write_text
from glmboot._core.types import FilePath
from glmboot.display.words import decimals_for, format_value, with_headings
from glmboot.errors import InputError

_GREEK = {"α": "alpha", "β": "beta", "μ": "mu", "ρ": "rho", "σ": "sigma", "φ": "phi", "χ": "chi", "Δ": "Delta"}
_SIGNS = {"±": "pm", "×": "times", "≤": "le", "≥": "ge", "∞": "infty", "≈": "approx"}
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "−": "$-$"}
    | dict.fromkeys(map(chr, range(32)), " ")
)


def escaped(text: object) -> str:
    safe = str(text).translate(_ESCAPES)
    # After the line break that ends a row, a bracket or a star would be read as its argument.
    return "{}" + safe if safe.lstrip().startswith(("[", "*")) else safe


def _number(text: str) -> str:
    if power := re.fullmatch(r"(-?[\d.]+)e([+-]\d+)", text):
        return rf"${power[1]} \times 10^{{{int(power[2])}}}$"
    return text.replace("-", "$-$").replace("inf", r"$\infty$")


def _column(values: pd.Series) -> list[str]:
    """One number of decimals for the whole column, unless that would show a small value as zero."""
    if values.dtype.kind not in "iuf":
        return [
            _number(format_value(each)) if isinstance(each, float) else escaped(format_value(each)) for each in values
        ]
    numbers = values.to_numpy(float, na_value=np.nan) + 0.0
    sizes = np.abs(numbers[np.isfinite(numbers)])
    decimals = decimals_for(sizes.max()) if (sizes % 1).any() else 0
    return [
        _number(f"{each:,.{decimals}f}" if each == 0 or abs(each) >= 10.0**-decimals else format_value(each))
        for each in numbers
    ]


def tabular(frame: pd.DataFrame, *, booktabs: bool = False) -> str:
    frame = with_headings(frame)
    labels = [[escaped(each) for each in frame.index.get_level_values(level)] for level in range(frame.index.nlevels)]
    columns = [_column(frame.iloc[:, position]) for position in range(frame.shape[1])]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    heading = [escaped("" if name is None else name) for name in (*frame.index.names, *names)]
    alignment = "l" * len(labels) + "".join(
        "r" if dtype.kind in "iuf" else "l" for dtype in frame.infer_objects().dtypes
    )
    top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else (r"\hline",) * 3
    first, *rows = (" & ".join(row) + r" \\" for row in (heading, *zip(*labels, *columns, strict=True)))
    head = [first, middle] if any(heading) else []
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", top, *head, *rows, bottom, r"\end{tabular}"])


def latex(
    tables: Mapping[str, pd.DataFrame], path: FilePath | None, caption: str | None, label: str | None, booktabs: bool
) -> str:
    """The tables one under another, each led by its name if it has one. The text is also written to any path."""
    parts = []
    for name, frame in tables.items():
        title = rf"\textit{{{escaped(name)}}}\par\smallskip" + "\n" if name and len(tables) > 1 else ""
        parts.append(title + tabular(frame, booktabs=booktabs))
    lines = ["\n\\par\\medskip\n".join(parts)]
    if label is not None and (caption is None or not re.fullmatch(r"[A-Za-z0-9:._/-]+", str(label))):
        remedy = "Give a caption, and a label of letters, digits and punctuation, such as 'tab:reserves'."
        raise InputError(f"label={label!r} cannot be referred to.", remedy=remedy, argument="label")
    if caption is not None:
        heading = [rf"\caption{{{escaped(caption)}}}"]
        if label is not None:
            heading.append(rf"\label{{{label}}}")
        lines = [r"\begin{table}", r"\centering", *heading, *lines, r"\end{table}"]
    text = "\n".join(lines) + "\n"
    if path is not None:
        write_text(text, path, "LaTeX table")
    return text
