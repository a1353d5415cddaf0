"""How often each kind of range held real outcomes, as ``benchmarks/cycle_study.py`` measured it."""

from __future__ import annotations

import json
from functools import cache
from importlib.resources import files
from typing import Any

_BOOKS = {
    "clean": "triangles",
    "no premium": "triangles without premium",
    "three years": "triangles of three years",
    "thin": "young, thin or dormant books",
}


@cache
def _measured() -> dict[str, Any]:
    return json.loads((files("glmboot.datasets") / "files" / "schedule_p_coverage.json").read_text("utf-8"))


def sentence(model: str, books: str = "clean", horizon: str = "ultimate") -> str:
    """The figure over all the valuation dates, with the worst date beside it."""
    if (found := _measured().get(model, {}).get(books, {}).get(horizon)) is None:
        return f"This range's coverage was not measured on {_BOOKS[books]}."
    return (
        f"On {found['n']:,} {_BOOKS[books]} of US Schedule P, valued from 1997 to 2002, the 90% range held "
        f"{found['inside_90']:.0%} of the outcomes, and {found['worst']:.0%} at the worst date "
        f"({found['worst_date']}). {found['above_99']:.1%} passed the 99th percentile."
    )
