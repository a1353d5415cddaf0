"""Checks on the values of a TOML file, whose errors give the place and the nearest valid choice."""

from __future__ import annotations

import datetime
import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from glmboot._core.notes import listing
from glmboot.errors import GlmbootError, InputError

KeyPath: TypeAlias = tuple[str | int, ...]
_DEEPEST, _MOVE_UP = 6, "Move it to the top of the file, above the first [table]."
_ESCAPES = {"\t": "a tab", "\n": "a line break", "\r": "a line break", "\b": "a backspace", "\f": "a form feed"}
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_LINE = re.compile(rf"\s*(?:(?P<brackets>\[\[?)\s*(?P<table>{_DOTTED})\s*\]\]?\s*(?:#.*)?$|(?P<key>{_DOTTED})\s*=)")


def lines_of_keys(text: str) -> dict[KeyPath, int]:
    """The line on which each table and key starts, which the TOML parser does not keep."""
    lines: dict[KeyPath, int] = {}
    table: KeyPath = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if not (found := _LINE.match(line)):
            continue
        path: KeyPath = tuple(part.strip("\"'") for part in re.findall(_KEY, found["table"] or found["key"]))
        if found["key"]:
            path = (*table, *path)
        elif found["brackets"] == "[[":
            table = path = (*path, sum(known[:-1] == path and isinstance(known[-1], int) for known in lines))
        else:
            within_entry = len(table) > 1 and isinstance(table[1], int) and path[0] == table[0]
            table = path = (*table[:2], *path[1:]) if within_entry else path
        for length in range(1, len(path) + 1):
            lines.setdefault(path[:length], number)
    return lines


def dotted(path: KeyPath) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]


@dataclass(frozen=True)
class Place:
    """Where a value stands. ``place / "paid" / "tail"`` goes further in. ``top`` holds the keys of the file's top."""

    file: str
    lines: Mapping[KeyPath, int]
    path: KeyPath = ()
    top: Collection[str] = ()

    def __truediv__(self, key: str | int) -> Place:
        return replace(self, path=(*self.path, key))

    @property
    def key(self) -> str:
        return dotted(self.path)

    def __str__(self) -> str:
        starts = (self.path[:length] for length in range(len(self.path), 0, -1))
        line = next((f"line {self.lines[start]}" for start in starts if start in self.lines), "")
        return ", ".join(filter(None, [repr(self.file), line, self.key and repr(self.key)[1:-1]]))

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self}: {cause}", remedy=remedy)

    def not_valid(self, value: object, remedy: str) -> InputError:
        return self.error(f"{shown(value)} is not valid.", remedy)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place before any error that is raised inside."""
        try:
            yield
        except GlmbootError as error:
            argument = self / error.argument if error.argument else self
            place = argument if argument.path in self.lines else self
            raise type(error)(f"{place}: {error.cause}", remedy=error.remedy) from error


Check: TypeAlias = Callable[[Any, Place], Any]


def shown(value: object) -> str:
    if isinstance(value, (dict, list)):
        return "A table" if isinstance(value, dict) else "This list"
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) > 10**30:
        return "So large a number"
    written = str(value).lower() if isinstance(value, bool) else repr(value) if isinstance(value, str) else str(value)
    return written if len(written) <= 80 else f"{written[:77]}..."


def nearest(word: object, choices: Collection[str]) -> str:
    """Advice that names the most similar choice first."""
    best = difflib.get_close_matches(str(word)[:200].lower(), choices, 1, 0) or [""]
    return f"The nearest is {best[0]!r}. Use one of {listing(map(repr, choices), 12)}."


def text(value: object, place: Place) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise place.not_valid(value, "Give some text, in quotes.")
    return value


def file_name(value: object, place: Place) -> str:
    """In double quotes TOML takes a backslash for an escape, which spoils a Windows path."""
    for character, name in _ESCAPES.items():
        if character in text(value, place):
            cause = f"The path {value!r} holds {name}, since a backslash in double quotes starts an escape."
            raise place.error(cause, "Write folders with / between them, or put the path in single quotes.")
    return text(value, place)


def flag(value: object, place: Place) -> bool:
    if not isinstance(value, bool):
        raise place.not_valid(value, "Give true or false, without quotes.")
    return value


def label(value: object, place: Place) -> str | int:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not (isinstance(value, str) or (isinstance(value, int) and abs(value) < 10**18)):
        raise place.not_valid(value, 'Give a label as the triangle shows it, such as 1995 or "1995Q2".')
    return value


def choice(*choices: str) -> Check:
    def check(value: object, place: Place) -> str:
        if not isinstance(value, str) or value not in choices:
            raise place.error(f"{shown(value)} is not known.", nearest(value, choices))
        return value

    return check


def number(low: float, high: float = 1e18, *, whole: bool = False, inside: bool = False) -> Check:
    """A number from ``low`` to ``high``, or strictly between them if ``inside``."""
    wanted = f"Give a {'whole number' if whole else 'number'} {'above' if inside else 'from'} {low:,}"
    wanted += "." if high == 1e18 else f" {'and below' if inside else 'to'} {high:,}."

    def fits(value: float) -> bool:
        return (low < value < high if inside else low <= value <= high) and (not whole or value == math.floor(value))

    def check(value: object, place: Place) -> float:
        if isinstance(value, bool) or not isinstance(value, (int, float)):
            quoted = isinstance(value, str) and re.fullmatch(r"-?[\d.]+", value)
            raise place.not_valid(value, f"{wanted} Write it without quotes." if quoted else wanted)
        if fits(value):
            return int(value) if whole else float(value)
        if not whole and high <= 10 and 1 <= value <= 1000 and fits(value / 100):
            raise place.not_valid(value, f"{wanted} For {value:g}%, write {value / 100:g}.")
        closest = "" if inside or value != value else f" The nearest is {round(min(max(value, low), high)):,}."
        raise place.not_valid(value, wanted + closest)

    return check


def list_of(item: Check, example: str, *, length: int | None = None) -> Check:
    def check(value: object, place: Place) -> list[Any]:
        if not isinstance(value, list) or length not in (None, len(value)):
            raise place.not_valid(value, f"Write it as {example}.")
        return [item(each, place / position) for position, each in enumerate(value)]

    return check


def by_label(item: Check, *, single: bool = True) -> Check:
    """Values in a list, or in a table by label, or if ``single`` one for all."""

    def check(value: object, place: Place) -> Any:
        if isinstance(value, dict) and value:
            return {key: item(each, place / key) for key, each in value.items()}
        if isinstance(value, list) and value:
            return [item(each, place / position) for position, each in enumerate(value)]
        if not single or isinstance(value, (dict, list)):
            raise place.not_valid(value, "Give numbers by label, as { 1 = 1.8, 2 = 1.3 }, or all of them in a list.")
        return item(value, place)

    return check


@dataclass(frozen=True)
class TableCheck:
    """The check of a table. An empty value is the same as none, except under the keys in ``may_be_empty``."""

    fields: Mapping[str, Check]
    required: Collection[str]
    may_be_empty: Collection[str]
    defaults: dict[str, object]

    def __call__(self, value: object, place: Place) -> dict[str, Any]:
        if not isinstance(value, dict):
            keys = listing(self.fields, 4)
            raise place.not_valid(value, f"Give a table, [{place.key}], with keys such as {keys}.")
        place = place if place.path else replace(place, top=self.fields)
        for key in value:
            if key not in self.fields:
                remedy = _MOVE_UP if key in place.top else nearest(key, self.fields)
                raise (place / key).error("This key is not known here.", remedy)
        given = self.defaults | {
            key: each for key, each in value.items() if each not in ([], {}, "") or key in self.may_be_empty
        }
        for key in self.required:
            if key not in given:
                raise place.error(f"{key!r} is missing.", "Add it.")
        return {key: check(given[key], place / key) for key, check in self.fields.items() if key in given}


def table(
    fields: Mapping[str, Check], *, required: Collection[str] = (), may_be_empty: Collection[str] = (), **defaults: Any
) -> TableCheck:
    return TableCheck(fields, required, may_be_empty, defaults)


def without_notes(document: object, place: Place) -> tuple[Any, dict[str, str]]:
    """Any table may hold a ``note``, and any value may be ``{ value = ..., note = "..." }``. Notes come by key."""
    notes: dict[str, str] = {}

    def plain(value: object, place: Place) -> Any:
        if isinstance(value, list):
            return [plain(each, place / position) for position, each in enumerate(value)]
        if not isinstance(value, dict) or len(place.path) > _DEEPEST:
            return value
        if value.get("note", "") != "":
            notes[place.key] = text(value["note"], place / "note")
        if value.keys() == {"value", "note"}:
            return plain(value["value"], place)
        return {key: plain(each, place / key) for key, each in value.items() if key != "note"}

    return plain(document, place), notes
