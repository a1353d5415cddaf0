"""A company's settings file, which lists its lines and says what they share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glmboot._core.notes import listing
from glmboot.errors import AssumptionWarning, GlmbootWarning
from glmboot.reporting.settings.file import ReviewSettings, read_toml
from glmboot.reporting.settings.keys import FIELDS
from glmboot.reporting.settings.schema import Place, file_name, list_of, number, table, text, without_notes
from glmboot.results.portfolio import between_lines
from glmboot.simulation.lines.ranks import BETWEEN_LINES

_FOR_EVERY_LINE = ("at", "n_sims", "range", "discount", "capital")


def _correlation(value: object, place: Place) -> Any:
    one, example = number(-1, 1), "one number, or [[1, 0.5], [0.5, 1]] with a row for each line"
    return list_of(list_of(one, example), example)(value, place) if isinstance(value, list) else one(value, place)


_LINE = table({"name": text, "settings": file_name}, required=["name", "settings"])
_COMPANY = table(
    {key: FIELDS[key] for key in ("title", "unit", "seed", "previous", *_FOR_EVERY_LINE)}
    | {"correlation": _correlation, "lines": list_of(_LINE, "[[lines]], with two pairs of brackets, above each line")},
    required=["lines"],
    title="Company reserve review",
    seed=1,
    correlation=BETWEEN_LINES,
)


class CompanySettings(NamedTuple):
    """The company's own settings, each line's by name, and warnings about what the first overrule."""

    own: ReviewSettings
    lines: dict[str, ReviewSettings]
    notes: list[GlmbootWarning]

    def place_of(self, name: str) -> Place:
        return self.own.place / "lines" / list(self.lines).index(name) / "settings"


def company_settings(document: dict[str, Any], place: Place) -> CompanySettings:
    plain, remarks = without_notes(document, place)
    own = ReviewSettings(_COMPANY(plain, place) | {"notes": remarks}, place)
    _check_names(names := [line["name"] for line in own["lines"]], place / "lines")
    with (place / "correlation").blamed():
        between_lines("correlation", own["correlation"], names)
    files = {}
    for position, line in enumerate(own["lines"]):
        with (place / "lines" / position / "settings").blamed():
            files[line["name"]] = _line_file(own, line["settings"])
    shared = {key: plain[key] for key in _FOR_EVERY_LINE if key in own}
    shared.setdefault("n_sims", max(alone["n_sims"] for _, alone in files.values()))
    units = {name: alone["unit"] for name, (_, alone) in files.items() if "unit" in alone}
    if "unit" in own:
        units["the company"] = own["unit"]
    if len({unit.casefold() for unit in units.values()}) > 1:
        cause = f"The units differ: {listing(f'{name} is in {unit!r}' for name, unit in units.items())}."
        raise (place / "lines").error(cause, "Restate the amounts to one unit, and spell it alike.")
    if units:
        shared["unit"] = [*units.values()][-1]
    company = CompanySettings(own, {}, [])
    for name, (written, alone) in files.items():
        company.lines[name] = ReviewSettings.checked({"title": name} | _overruled(written, shared), alone.place)
        company.notes.extend(_notes_on_overruled(written, alone, company.lines[name]))
    # The total takes what its lines agree on, and otherwise the default.
    default, ranges = FIELDS["range"]({}, place), [line["range"] for line in company.lines.values()]
    agreed = {key: value for key, value in ranges[0].items() if all(each[key] == value for each in ranges)}
    del default["model"]
    own.values.update({key: shared[key] for key in ("n_sims", "unit") if key in shared}, range=default | agreed)
    own.values["lines"] = {line["name"]: line["settings"] for line in own["lines"]}
    return company


def _check_names(names: Sequence[str], place: Place) -> None:
    if len(names) < 2:
        raise place.error("A company needs two or more lines.", "Add one, or review the line's own file.")
    for position, name in enumerate(names):
        if name in names[:position] or name.lower() in ("total", "diversification"):
            raise (place / position / "name").error(f"{name!r} names another row already.", "Give another name.")


def _line_file(company: ReviewSettings, name: str) -> tuple[dict[str, Any], ReviewSettings]:
    written, place = read_toml(company.path(name))
    if "lines" in written or "portfolio" in (alone := ReviewSettings.checked(written, place)):
        raise place.error("These are the settings of several triangles.", "Give a file that reviews one line.")
    return written, alone


def _overruled(written: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """A table of the company's replaces the keys that it gives, and leaves the line its others."""
    both = {key: written[key] | value for key, value in shared.items() if isinstance(value, dict) and written.get(key)}
    return {**written, **shared, **both}


def _notes_on_overruled(
    written: Mapping[str, Any], alone: ReviewSettings, joined: ReviewSettings
) -> list[GlmbootWarning]:
    places = []
    for key in filter(written.__contains__, _FOR_EVERY_LINE):
        if isinstance(mine := alone.values.get(key), dict):
            places += [alone.place / key / x for x in mine if x in written[key] and mine[x] != joined[key][x]]
        elif mine not in (None, joined.values.get(key)):
            places.append(alone.place / key)
    return [unused(place, "the company's own stands for every line") for place in places]


def unused(place: Place, reason: str) -> GlmbootWarning:
    return AssumptionWarning(f"{place} is not used, since {reason}.", remedy="Leave it out.", argument=place.key)
