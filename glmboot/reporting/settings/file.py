"""The settings file of a review. It is data: every key and value comes from a closed list, and nothing is run."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from glmboot._core.types import FilePath
from glmboot.datasets.schedule_p_squares import LINES
from glmboot.errors import InputError
from glmboot.reporting.settings.keys import MEASURES, READING, REVIEW, SOURCE_KEYS
from glmboot.reporting.settings.schema import Place, lines_of_keys, without_notes

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MOST_BYTES = 1_000_000


@dataclass(frozen=True)
class ReviewSettings:
    """Checked values, with the defaults filled in, and the place that errors about them should name."""

    values: dict[str, Any]
    place: Place

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def path(self, name: str) -> Path:
        """A file that the settings name, which is relative to their own."""
        return Path(self.place.file).parent / os.path.expanduser(name)

    @classmethod
    def checked(cls, document: object, place: Place) -> ReviewSettings:
        document, notes = without_notes(document, place)
        values = REVIEW(document, place)
        if notes:
            values["notes"] = values.get("notes", {}) | notes
        if "claims" in values:
            _add_claims(values, place)
        elif "paid" not in values:
            raise place.error("'paid' is missing.", "Name its file in a [paid] table, or give [claims].")
        else:
            for measure in filter(values.__contains__, MEASURES):
                _check_source(values[measure], place / measure)
        if values.get("calibration") == "1997" and "benchmark" in values:
            raise (place / "benchmark").error("The calibration of 1997 had no benchmark.", "Leave out one of the two.")
        for position, method in enumerate(values.get("methods", ())):
            if method.get("triangle") == "incurred" and "incurred" not in values:
                where = place / "methods" / position / "triangle"
                raise where.error("There is no incurred triangle.", "Name its file in an [incurred] table.")
        if "dataset" in values["paid"] and "keys" in values.get("portfolio", ()):
            raise (place / "portfolio" / "keys").error("A bundled dataset has its own keys.", "Leave this key out.")
        if values["paid"].get("dataset") in LINES and "portfolio" not in values:
            return cls.checked({**values, "portfolio": {}}, place)
        return cls(values, place)

    @classmethod
    def kept(cls, values: object, source: str) -> ReviewSettings:
        """The settings that a review holds. They are checked again, since the review may have come from a file."""
        return cls.checked(values, Place(source, {}))


def read_toml(path: FilePath) -> tuple[dict[str, Any], Place]:
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"path is a {type(path).__name__}.", remedy="Give the path of a settings file.")
    place = Place(os.path.expanduser(path), {})
    try:
        with open(place.file, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise place.error(f"The settings cannot be read: {reason}.", "Give the path of a TOML file.") from error
    if len(content) > _MOST_BYTES:
        raise place.error("The file is too large to be settings.", "Give the path of a TOML file.")
    try:
        source = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        document = tomllib.loads(source)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise place.error(f"Line {line} is not UTF-8 text.", "Give a TOML file, saved as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        remedy = "Put text in quotes, give each key once, and write folders with / between them, not a backslash."
        raise place.error(f"This is not valid TOML: {error}.", remedy) from error
    return document, Place(place.file, lines_of_keys(source))


def discount_rate(values: Mapping[str, Any]) -> Any:
    """The rate as ``discounted`` takes it, or 0 if the settings give none."""
    rate = values.get("discount", {}).get("rate", 0.0)
    return {float(years): spot for years, spot in rate.items()} if isinstance(rate, dict) else rate


def _add_claims(values: dict[str, Any], place: Place) -> None:
    """The claims give the triangles, whose own tables then hold only judgement."""
    if "portfolio" in values:
        raise (place / "portfolio").error("A claims file gives one triangle.", "Review each line's claims by itself.")
    if "incurred" in values and "case_reserve" not in values["claims"]:
        raise (place / "incurred").error("The claims have no case reserves.", "Name case_reserve under [claims].")
    for measure in MEASURES if "case_reserve" in values["claims"] else ["paid"]:
        if sources := [key for key in values.setdefault(measure, {}) if key in SOURCE_KEYS]:
            raise (place / measure / sources[0]).error("The triangles come from [claims].", "Leave this key out.")


def _check_source(triangle: Mapping[str, Any], place: Place) -> None:
    if ("file" in triangle) == ("dataset" in triangle):
        raise place.error("A triangle needs one source.", "Give either file or dataset.")
    if "file" in triangle and "cumulative" not in triangle:
        raise place.error("'cumulative' is missing.", "Add cumulative = true for running totals, or false.")
    if "dataset" in triangle and (options := [key for key in triangle if key in READING]):
        raise (place / options[0]).error("A bundled dataset is not read from a file.", "Leave this key out.")


def listed(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each setting's dotted key, and its value much as the file writes it."""
    for key, value in values.items():
        if key == "notes":
            continue
        if isinstance(value, dict) and not prefix:
            yield from listed(value, f"{key}.")
        elif key == "methods":
            for position, method in enumerate(value, start=1):
                yield from listed(method, f"methods[{position}].")
        else:
            yield prefix + key, written(value)


def written(value: object, *, nested: bool = False) -> str:
    if isinstance(value, dict):
        entries = ", ".join(f"{key} = {written(each, nested=True)}" for key, each in value.items())
        return f"{{ {entries} }}" if nested else entries or "fitted"
    if isinstance(value, list):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)
