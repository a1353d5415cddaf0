"""Every key of the settings file, and the values that it may take."""

from __future__ import annotations

from typing import Any, Final

from glmboot.correlation import STRUCTURES
from glmboot.datasets import SOURCES
from glmboot.datasets.schedule_p_squares import LINES
from glmboot.reporting.settings.schema import (
    Check,
    Place,
    by_label,
    choice,
    file_name,
    flag,
    label,
    list_of,
    number,
    table,
    text,
)
from glmboot.triangles.timeline import GRAINS

MEASURES: Final = ("paid", "incurred")
TERMS = (
    "origin",
    "development",
    "calendar",
    "trend(origin)",
    "trend(development)",
    "trend(calendar)",
    "np.log(trend(development))",
)


def _formula(value: object, place: Place) -> str:
    terms = ["".join(term.split()) for term in text(value, place).split("+")]
    return " + ".join(choice(*TERMS)(f"np.{term}" if term.startswith("log(") else term, place) for term in terms)


def _structure(value: object, place: Place) -> str:
    return "+".join(choice(*STRUCTURES)(name.strip(), place) for name in text(value, place).split("+"))


def _origin(value: object, place: Place) -> str | list[str]:
    return list_of(text, '["Year", "Month"]', length=2)(value, place) if isinstance(value, list) else text(value, place)


def _exposure(value: object, place: Place) -> str | bool:
    return False if value is False else text(value, place)


def _loss_ratios(value: object, place: Place) -> str | bool:
    return choice("percent")(value, place) if isinstance(value, str) else flag(value, place)


def _tail(value: object, place: Place) -> dict[str, Any]:
    """A factor, "fitted" or a table, each as the arguments of `Tail`."""
    if isinstance(value, str):
        choice("fitted")(value, place)
        return {}
    return TAIL(value, place) if isinstance(value, dict) else {"factor": _FACTOR(value, place)}


def _rate(value: object, place: Place) -> Any:
    """Without quotes, TOML reads the maturity 0.5 as a table named 0."""
    for years, spot in value.items() if isinstance(value, dict) else ():
        if isinstance(spot, dict) or not (years.isascii() and years.replace(".", "", 1).isdecimal()):
            remedy = 'Give maturities in years, with a fraction in quotes, as { "0.5" = 0.03, 10 = 0.04 }.'
            raise (place / years).error("This maturity is not valid.", remedy)
    return by_label(number(-1, 1, inside=True))(value, place)


_FACTOR, _PROBABILITY, _RATIO = number(0, inside=True), number(0, 1, inside=True), by_label(number(0, 10))
TAIL = table({"factor": _FACTOR, "sd": number(0), "periods": number(1, 400, whole=True), "start": label})
_CELLS = list_of(list_of(label, "[origin, development]", length=2), "[[origin, development], ...]")
_FILE: dict[str, Check] = {"sheet": label, "encoding": text, "delimiter": text, "decimal": choice(".", ",")}
READING: dict[str, Check] = {
    "cumulative": flag,
    **_FILE,
    "table": label,
    "cells": text,
    "header": flag,
    "transpose": flag,
    "origin": _origin,
    "first_lag": number(0, 1, whole=True),
    **dict.fromkeys(("development", "value", "date_format"), text),
    "exposure": _exposure,
    **dict.fromkeys(("valuation", "first_origin"), label),
    "loss_ratios": _loss_ratios,
    "zeros": choice("observed", "future"),
    "absent": choice("unobserved", "zero"),
    "dash": choice("zero", "blank"),
    **dict.fromkeys(("origin_grain", "development_grain"), choice(*GRAINS)),
    "latest_fraction": number(0, 1),
}
SOURCE_KEYS = ("file", "dataset", *READING)
SELECTIONS: dict[str, Check] = {
    "average": choice("volume", "simple"),
    "latest": number(1, whole=True),
    "recency": number(0, 1),
    "drop": _CELLS,
    "drop_high": number(0, whole=True),
    "drop_low": number(0, whole=True),
    "factors": by_label(_FACTOR, single=False),
}
_TRIANGLE = table(
    {"file": file_name, "dataset": choice(*SOURCES, *LINES), "exclude": _CELLS, "tail": _tail, **SELECTIONS, **READING},
    may_be_empty=["tail"],
)
_ANY_METHOD: dict[str, Check] = {"name": text, "weight": by_label(number(0, 1))}
METHODS: dict[str, dict[str, Check]] = {
    "chain_ladder": {},
    "bornhuetter_ferguson": {"loss_ratio": _RATIO},
    "cape_cod": {"trend": number(-1, 1, inside=True), "decay": number(0, 1), "on_level": by_label(_FACTOR)},
    "benktander": {"loss_ratio": _RATIO, "iterations": number(1, 1000, whole=True)},
    "expected_loss_ratio": {"loss_ratio": _RATIO},
    "glm": {},
    "calibrated": {},
}


def _method(value: object, place: Place) -> dict[str, Any]:
    kind, own = choice(*METHODS), {key: check for fields in METHODS.values() for key, check in fields.items()}
    if not isinstance(value, dict) or "method" not in value:
        return table({"method": kind, **_ANY_METHOD, **own, "triangle": text}, required=["method"])(value, place)
    own = METHODS[kind(value["method"], place / "method")]
    fields, required = {"method": kind, **_ANY_METHOD, **own}, own.keys() & {"loss_ratio"}
    if value["method"] in ("calibrated", "expected_loss_ratio"):
        return table(fields, required=required)(value, place)
    return table(fields | {"triangle": choice(*MEASURES)}, required=required, triangle="paid")(value, place)


def _inflation(value: object, place: Place) -> dict[str, Any]:
    checked = INFLATION(value, place)
    if "future" not in checked:
        cause = "'future' is missing. Restating takes the past's inflation out of the factors, so none would be left."
        raise place.error(cause, "Give the rates to come, or future = 0 for a reserve at the latest period's prices.")
    for year in checked["future"] if isinstance(checked["future"], dict) else ():
        if not (year.isascii() and year.isdecimal() and len(year) == 4):
            remedy = "Give calendar years, as { 2025 = 0.06, 2026 = 0.03 }, or a list for 1, 2, ... years ahead."
            raise (place / "future" / year).not_valid(year, remedy)
    return checked


def _benchmark(value: object, place: Place) -> str | dict[str, Any]:
    """A name, or a table with the file of a saved benchmark, or else with its factors."""
    if not isinstance(value, dict):
        return choice(*BENCHMARKS)(value, place)
    checked = BENCHMARK(value, place)
    if ("file" in checked) == ("factors" in checked) or ("file" in checked and len(checked) > 1):
        raise place.error("A benchmark needs one source.", "Give either file, or factors and any loss_ratio.")
    return checked


def _calibration(value: object, place: Place) -> str:
    return choice("1997", "2002")(str(value) if value in (1997, 2002) else value, place)


def _notes(value: object, place: Place) -> dict[str, str]:
    if not isinstance(value, dict):
        raise place.not_valid(value, 'Write note = "..." in the table that it explains.')
    return {key: text(each, place / key) for key, each in value.items()}


BENCHMARKS, _FACTORS = ("schedule_p", *LINES), list_of(_FACTOR, "[2.4, 1.4, 1.15]")
BENCHMARK = table({"file": file_name, "factors": _FACTORS, "incurred_factors": _FACTORS, "loss_ratio": number(0, 10)})
INFLATION = table({"past": by_label(_FACTOR, single=False), "future": by_label(number(-0.98, 0.98))})
DEFAULT_STRUCTURES = ["ar1", "calendar"]
FIELDS: dict[str, Check] = {
    "title": text,
    "unit": text,
    "seed": number(0, 2**63, whole=True),
    "n_sims": number(100, whole=True),
    "at": label,
    "to_grain": choice(*GRAINS),
    "previous": file_name,
    "paid": _TRIANGLE,
    "incurred": _TRIANGLE,
    "premium": table({"file": file_name, "origin": text, "value": text, **_FILE}, required=["file"]),
    "claims": table(
        {
            "file": file_name,
            **dict.fromkeys(("claim", "accident", "payment", "amount", "report", "case_reserve", "date_format"), text),
            **dict.fromkeys(("valuation", "start"), label),
            "year_end": number(1, 12, whole=True),
            **dict.fromkeys(("grain", "development_grain"), choice(*GRAINS)),
            **dict.fromkeys(("retention", "limit"), number(0)),
            **_FILE,
        },
        required=["file", "claim", "accident", "payment", "amount", "valuation"],
    ),
    "methods": list_of(_method, "[[methods]], with two pairs of brackets, above each method"),
    "ultimates": by_label(number(0), single=False),
    "earned": by_label(number(0.001, 1)),
    "inflation": _inflation,
    "benchmark": _benchmark,
    "calibration": _calibration,
    "range": table(
        {
            "model": choice("calibrated", "odp"),
            "level": _PROBABILITY,
            "percentiles": list_of(_PROBABILITY, "[0.5, 0.75, 0.995]"),
            "risk_percentile": _PROBABILITY,
        },
        model="calibrated",
        level=0.9,
        percentiles=[0.05, 0.25, 0.5, 0.75, 0.95, 0.995],
        risk_percentile=0.75,
    ),
    "discount": table({"rate": _rate}, required=["rate"]),
    "capital": table({"rate": _PROBABILITY, "level": number(0.5, 1, inside=True)}, required=["rate"], level=0.995),
    "model": table(
        {"structures": list_of(_structure, '["ar1", "calendar"]'), "formula": _formula, "power": number(1, 2)},
        may_be_empty=["structures"],
        structures=DEFAULT_STRUCTURES,
        formula="origin + development",
        power=1,
    ),
    "portfolio": table(
        {"keys": list_of(text, '["line", "state"]'), "correlation": number(0, 1), "keep_totals": flag}, correlation=0.25
    ),
    "notes": _notes,
}
REVIEW = table(FIELDS, may_be_empty=["portfolio"], title="Reserve review", seed=1, n_sims=10_000, range={}, model={})
