"""The rows and columns of a wide table that are not periods: totals, factors, ultimates and notes."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from glmboot._core.notes import listing
from glmboot.errors import DataWarning, InputError
from glmboot.triangles.reading.amounts import rough_values
from glmboot.triangles.reading.labels.forms import (
    CODE,
    FACTORS,
    PRIOR,
    YEARS,
    form,
    is_dated,
    is_development,
    is_figure,
    ultimate_labels,
    unmarked,
    usual_form,
)
from glmboot.triangles.reading.labels.headers import has_role, header_shown, is_total, is_unnamed
from glmboot.triangles.reading.shapes import no_amounts
from glmboot.triangles.text import clean, has_digit, is_blank, shown

_WORD = re.compile(r"[^\W\d_]{3}|^[^\W\d_]+$")
_KEEP = "or pass the range without it as cells=."


def development_columns(headers: list[Any], taken: int | None) -> tuple[list[int], list[int]]:
    """The development columns, and the others that are neither totals nor exposure. It may complete a header."""
    spare = [
        n for n, name in enumerate(headers) if n != taken and not is_total(name) and not has_role(name, "exposure")
    ]
    named = [n for n in spare if not is_unnamed(headers[n])]
    across = [n for n in named if is_development(headers[n])]
    before = across[0] - 1 if across else -1
    if before in named and clean(headers[before + 1]).replace(" ", "") == f"{clean(headers[before])}+1":
        # N, N+1, N+2: the first is a lag of 0.
        across.insert(0, before)
        headers[before] = f"{clean(headers[before])}+0"
    if not across and any(has_role(header, role) for header in headers for role in ("development", "value")):
        cause = f"The columns {listing(map(shown, headers))} are not development periods."
        raise InputError(cause, remedy="For a table with one row a cell, use Triangle.from_long.")
    labels = [headers[n] for n in across]
    usual, aside = usual_form(labels), ultimate_labels(labels)
    if len(alike := [n for n in across if form(headers[n]) == usual]) > 1:
        # A header such as "IBNR 2024" has a number, but not the words of the others.
        aside += [
            place
            for place, n in enumerate(across)
            if not alike[0] <= n <= alike[-1]
            and not is_dated(headers[n])
            and form(headers[n]) != ""
            and _WORD.search(clean(headers[n]))
        ]
    across = [n for place, n in enumerate(across) if place not in aside] or named
    return across, sorted(set(spare) - set(across))


def other_columns(headers: list[Any], body: np.ndarray, others: list[int], across: list[int]) -> list[DataWarning]:
    """Refuse a column that may be a mislabelled development period, and report the rest as left out."""
    left_out, ultimates = [], ultimate_labels(headers) if others else []
    for column in others:
        header, texts = headers[column], [clean(cell) for cell in body[:, column]]
        counted = set(map(str, range(len(body) + 3)))
        if all(map(is_blank, texts)) or (
            is_unnamed(header) and column == 0 and {text.rstrip(".") for text in texts} <= counted
        ):
            continue
        figures = np.array([has_digit(text) and not CODE.fullmatch(text) for text in texts])
        name = clean(header).lower()
        garbled = is_unnamed(header) or is_blank(header) or bool(re.search(r"^#|^-?inf(inity)?$", name))
        garbled = garbled or (has_digit(name) and not _WORD.search(name) and column not in ultimates)
        if column == across[-1] + 1 and column not in ultimates and len(across) > 1:
            # One step more of the staircase: fewer origins than the last period has, and none that it lacks.
            last = np.array([has_digit(cell) for cell in body[:, across[-1]]])
            garbled = garbled or bool((figures <= last).all() and figures.sum() < last.sum() < len(last))
        if (garbled or across[0] < column < across[-1]) and figures.any():
            raise InputError(
                f"The column {header_shown(header)} holds amounts, but is not a development period.",
                remedy=f"Correct its header, or name it with exposure= if it is the premium, {_KEEP}",
                argument="cells",
            )
        if column == across[0] - 1 and any(has_digit(row[column]) and all(map(is_blank, row[across])) for row in body):
            raise InputError(
                f"The column {header_shown(header)} holds an origin's only amount, so it may be the first development "
                "period.",
                remedy=f"If so, label it like the others. If not, name it with exposure=, {_KEEP}",
                argument="exposure",
            )
        if (column > across[0] or len(set(texts)) > 1) and not all(CODE.fullmatch(text) for text in texts):
            left_out.append(header)
    return _left_out("column", left_out, "is not a development period")


def origin_rows(labels: list[Any], cells: np.ndarray, filled: np.ndarray) -> tuple[list[int], list[DataWarning]]:
    """The rows that are origins: those with amounts, and empty ones labelled like them, which footnotes are not."""
    texts = [clean(unmarked(label)) for label in labels]
    if again := [
        text for n, text in enumerate(texts) if filled[n] and has_role(text, "origin") and any(map(has_digit, cells[n]))
    ]:
        remedy = "Keep one row of development labels, or choose one table with read_triangle and table= or cells=."
        raise InputError(f"The row {shown(again[0])} is a second header.", remedy=remedy, argument="table")
    aside = [n for n, text in enumerate(texts) if PRIOR.search(text) or (filled[n] and FACTORS.search(text))]
    rows = [n for n, label in enumerate(labels) if n not in aside and not is_total(label)]
    shapes = [re.sub(r"\d+", "0", text) for text in texts]
    usual = {shapes[n] for n in rows if filled[n]}
    if not usual:
        raise no_amounts()
    rows = [n for n in rows if filled[n] or (shapes[n] in usual and has_digit(labels[n]))]
    strays = _strays(labels, cells, rows, filled)
    aside = sorted([*aside, *(n for n in strays if any(map(is_figure, cells[n])))])
    return [n for n in rows if n not in strays], _left_out(
        "row", [labels[n] for n in aside], "is not one origin period"
    )


def _strays(labels: list[Any], cells: np.ndarray, rows: list[int], filled: np.ndarray) -> list[int]:
    """The rows above and below the origins that are labelled otherwise, and cannot be one more origin."""
    usual = usual_form(labels[n] for n in rows)
    origins = [n for n in rows if usual is not None and form(labels[n]) == usual]
    if len(origins) < 2 or len(origins) == len(rows):
        return []
    strays = [n for n in rows if n not in origins and not any(map(has_digit, cells[n])) and not has_digit(labels[n])]
    size = np.median(rough_values(cells[origins].ravel()).tolist() or [0])

    def reach(row: int) -> int:
        return sum(bool(re.search("[1-9]", clean(cell))) for cell in cells[row])

    ends = [n for n in origins if filled[n]] or origins
    outer = (
        [n for n in rows if n < origins[0] and n not in strays][::-1],
        [n for n in rows if n > origins[-1] and n not in strays],
    )
    for beyond, near, far in zip(outer, (ends[0], ends[-1]), (ends[-1], ends[0]), strict=True):
        for row in beyond:
            values, text = rough_values(cells[row]), clean(labels[row])
            factors = len(values) and (values % 1).any() and values.max() < min(50, size / 10)
            years = YEARS.fullmatch(text)
            shorter, longer = reach(row) <= reach(near) <= reach(far), reach(row) >= reach(near) >= reach(far)
            misfit = _WORD.search(text) and (row != beyond[0] or not (shorter or longer))
            if not (factors or misfit or years or not len(values)) or (text and form(text) == "" and not years):
                break
            strays.append(row)
    return strays


def _left_out(kind: str, labels: list[Any], reason: str) -> list[DataWarning]:
    return (
        [DataWarning(f"The {kind} {listing(map(header_shown, labels))} {reason}, and is left out.")] if labels else []
    )
