"""The triangles that the settings name."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from glmboot import datasets
from glmboot._core.quiet import collected, quietly
from glmboot.claims import Claims
from glmboot.datasets.schedule_p_squares import LINES
from glmboot.errors import GlmbootError, GlmbootWarning, InputError
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.keys import MEASURES, READING
from glmboot.results.storage import load
from glmboot.simulation.calibrated import Benchmark
from glmboot.simulation.incurred import check_pair
from glmboot.triangles import Triangle, read_triangle
from glmboot.triangles.reading.files import read_each
from glmboot.triangles.reading.premiums import read_exposure

_SCHEDULE_P_VALUATION = 1997
_KEEP = "If it is a book of its own, set keep_totals = true under [portfolio]."
_GRAINS, _LAYER = ("grain", "development_grain"), ("retention", "limit")


class Inputs(NamedTuple):
    """One book of business, and what the reader found unusual in it."""

    paid: Triangle
    incurred: Triangle | None = None
    notes: tuple[GlmbootWarning, ...] = ()

    @property
    def triangles(self) -> dict[str, Triangle]:
        return {"paid": self.paid} | ({} if self.incurred is None else {"incurred": self.incurred})

    @property
    def case_reserves(self) -> pd.Series | None:
        return None if self.incurred is None else self.incurred.latest - self.paid.latest


def name_of(key: Hashable) -> str:
    """A triangle's name in a portfolio."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def benchmark_of(settings: ReviewSettings) -> Benchmark | str | None:
    given = settings.values.get("benchmark")
    if not isinstance(given, dict):
        return given
    with (settings.place / "benchmark").blamed():
        return load(settings.path(given["file"]), Benchmark) if "file" in given else Benchmark(**given)


def read_one(settings: ReviewSettings) -> Inputs:
    return _joined(settings, {part: found[""] for part, found in _read_files(settings, []).items()})


def read_many(settings: ReviewSettings, notes: list[GlmbootWarning]) -> dict[str, Inputs | GlmbootError]:
    """Every triangle that is in any file, or what is wrong with it. ``notes`` is told of the totals left out."""
    files, books = _read_files(settings, notes), dict[str, Inputs | GlmbootError]()
    for name in dict.fromkeys(name for measure in MEASURES for name in files.get(measure, ())):
        try:
            if absent := [part for part, found in files.items() if name not in found]:
                raise InputError(
                    f"The {absent[0]} file has no rows for it.", remedy="Spell its key alike in all files."
                )
            books[name] = _joined(settings, {part: found[name] for part, found in files.items()})
        except GlmbootError as error:
            books[name] = error
    return books


def _read_files(settings: ReviewSettings, notes: list[GlmbootWarning]) -> dict[str, dict[str, Any]]:
    files = _read_claims(settings) if "claims" in settings else {}
    for part in (*MEASURES, "premium"):
        if part in settings and part not in files:
            with (settings.place / part).blamed(), collected() as heard:
                found = _read_file(settings, part)
                notes += [note.with_remedy(_KEEP) for note in heard if note.argument == "keep_totals"]
                files[part] = {"" if key is None else name_of(key): each for key, each in found.items()}
                if len(files[part]) < len(found):
                    raise InputError("Two triangles' keys read the same.", remedy="Take the commas out of the keys.")
    return files


def _read_claims(settings: ReviewSettings) -> dict[str, dict[str, Any]]:
    options = dict(settings["claims"])
    grains, layer = ({key: options.pop(key) for key in keys if key in options} for keys in (_GRAINS, _LAYER))
    with (settings.place / "claims").blamed(), quietly():
        claims = Claims(settings.path(options.pop("file")), **options)
        claims = claims.layer(**layer) if layer else claims
        return {each: {"": claims.triangle(measure=each, **grains)} for each in MEASURES if each in settings}


def _read_file(settings: ReviewSettings, part: str) -> Mapping[Any, Any]:
    source, many = settings[part], "portfolio" in settings
    if "dataset" in source:
        if (source["dataset"] in LINES) != many:
            held = "one triangle, and this is a portfolio" if many else "many triangles, and this is no portfolio"
            raise InputError(f"The dataset holds {held}.", remedy="Name another source.", argument="dataset")
        if not many:
            return {None: datasets.load(source["dataset"])}
        squares = datasets.schedule_p(source["dataset"], part)
        return {code: square.at(_SCHEDULE_P_VALUATION) for (_, code), square in squares.items()}
    path, options = settings.path(source["file"]), {key: source[key] for key in READING if key in source}
    keys = settings["portfolio"].get("keys") if many else None
    if part == "premium":
        return read_exposure(path, keys=keys or (), **options)
    if "premium" in settings:
        options.setdefault("exposure", False)
    if many:
        return read_each(path, keys=keys, keep_totals=settings["portfolio"].get("keep_totals"), **options)
    return {None: read_triangle(path, **options)}


def _joined(settings: ReviewSettings, parts: Mapping[str, Any]) -> Inputs:
    triangles, notes, place = {}, list[GlmbootWarning](), settings.place
    for measure in filter(parts.__contains__, MEASURES):
        steps = [parts[measure]]
        with (place / measure).blamed():
            if isinstance(steps[0], GlmbootError):
                raise steps[0]
        with quietly():
            if "at" in settings:
                with (place / "at").blamed():
                    steps.append(steps[-1].at(settings["at"]))
            if "premium" in parts:
                with (place / "premium").blamed():
                    steps.append(steps[-1].with_exposure(parts["premium"]))
            if "to_grain" in settings:
                with (place / "to_grain").blamed():
                    steps.append(steps[-1].to_grain(settings["to_grain"]))
        triangles[measure] = steps[-1]
        notes += [note for step in steps for note in step.warnings]
    with (place / "incurred").blamed():
        return paired(triangles["paid"], triangles.get("incurred"))._replace(notes=tuple(notes))


def paired(paid: Triangle, incurred: Triangle | None) -> Inputs:
    """Two triangles of the same business, which share whichever's exposure is given."""
    if incurred is None:
        return Inputs(paid)
    check_pair(paid, incurred)
    exposure = incurred.exposure if paid.exposure is None else paid.exposure
    return Inputs(paid.with_exposure(exposure), incurred.with_exposure(exposure))
