"""``glmboot analyse``: from a file or a bundled triangle to reserve ranges."""

from __future__ import annotations

import argparse
import os
import shlex
from dataclasses import replace
from typing import Any

import glmboot as gb
from glmboot._core.checks import check_count
from glmboot._core.notes import listing
from glmboot.cli.flags import flag, with_flags
from glmboot.correlation import STRUCTURES
from glmboot.errors import InputError
from glmboot.reporting.analysis import Analysis
from glmboot.reporting.documents.reported import check_target
from glmboot.reporting.findings import once_each
from glmboot.reporting.settings.inputs import paired
from glmboot.reporting.settings.keys import BENCHMARKS
from glmboot.simulation.calibrated import Benchmark
from glmboot.simulation.comparing.table import DEFAULT_STRUCTURES
from glmboot.triangles.timeline import GRAINS

_READING = {
    "sheet": "the sheet of a workbook",
    "table": "one of several tables, by its title or by its position from 0",
    "cells": "the range to read, with its labels, such as B3:L13",
    "origin": "the column of origins, or two columns as Year+Month",
    "development": "the column of development periods, in a long table",
    "value": "the column of amounts, in a long table",
    "exposure": "the column of premium or exposure",
    "valuation": "the latest diagonal, after which zeros or repeats only fill the future",
    "zeros": "observed or future: what the zeros after the last diagonal are",
    "absent": "unobserved or zero: what a past increment with no row is",
    "dash": "zero or blank: what a dash is",
    "decimal": "the decimal mark",
    "delimiter": "the separator of a text file",
    "encoding": "the encoding of a text file",
    "date_format": "the layout of dates, such as %%d/%%m/%%Y",
    "origin_grain": "year, half, quarter or month",
    "development_grain": "year, half, quarter or month",
    "first_origin": "leave out the rows before this origin",
    "loss_ratios": "true, false or percent: whether the cells are ratios to the premium",
    "first_lag": "0 or 1: the lag of an origin's own period",
    "latest_fraction": "the part of a period that the latest diagonal covers",
}
_TYPES = {"latest_fraction": float, "first_lag": int}
_SWITCHES = ("header", "transpose")
_OF_INCURRED = ("sheet", "table", "cells", "value")
_OTHER_FLAGS = ("benchmark", "calibration", "unit", "at", "to_grain", "keys", "pick", "structures", "n_sims", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", help=f"a CSV, TSV, xlsx or parquet file, or one of {', '.join(gb.datasets.SOURCES)}")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--cumulative", action="store_true", default=None, help="the file holds running totals")
    kind.add_argument("--incremental", dest="cumulative", action="store_false", help="it holds each period's amount")
    parser.add_argument("--incurred", metavar="FILE", help="the incurred triangle, which is read as the paid one is")
    for name in _OF_INCURRED:
        parser.add_argument(f"--incurred-{name}", metavar=name.upper(), help=f"its --{name}, where that differs")
    purpose = f"peers for a thin or young book to lean on: a saved Benchmark, or one of {', '.join(BENCHMARKS)}"
    parser.add_argument("--benchmark", metavar="NAME_OR_FILE", help=purpose)
    parser.add_argument("--calibration", choices=["1997", "2002"], help="1997 gives the earlier calibrated range")
    parser.add_argument("--unit", help="the unit of the amounts, for the report, such as 'USD thousands'")
    parser.add_argument("--at", help="cut the triangle back to this valuation")
    parser.add_argument("--to-grain", choices=list(GRAINS), help="sum to these coarser periods")
    parser.add_argument(
        "--structures",
        nargs="+",
        choices=[*STRUCTURES, "all"],
        default=["ar1", "calendar"],
        metavar="NAME",
        help="ar1 and calendar by default; all adds exchangeable and unstructured, which one triangle cannot identify",
    )
    parser.add_argument("--n-sims", type=int, default=10_000, help="draws for each range (10000)")
    parser.add_argument("--seed", type=int, default=1, help="(1)")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--html", metavar="PATH", help="also write a self-contained report")
    reading = parser.add_argument_group("reading a file", "Needed only when an error asks for one.")
    for name, purpose in _READING.items():
        reading.add_argument(flag(name), type=_TYPES.get(name, str), help=purpose)
    purpose = "the number of the header's row, from 1; alone, the first row"
    reading.add_argument("--header", nargs="?", const=True, type=_header, metavar="ROW", help=purpose)
    reading.add_argument("--no-header", dest="header", action="store_const", const=False, help="there is no header")
    reading.add_argument("--transpose", action=argparse.BooleanOptionalAction, help="origins run across the top")
    reading.add_argument("--no-exposure", action="store_true", help="ignore a premium column")
    reading.add_argument("--keys", nargs="+", metavar="COLUMN", help="the key columns of a table of many triangles")
    reading.add_argument("--pick", nargs="+", metavar="KEY", help="the triangle to take from it, or from a CAS file")


def _header(text: str) -> bool | int:
    if text.isdecimal():
        return int(text)
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a row's number, true or false")
    return text.lower() == "true"


def _label(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _read(arguments: argparse.Namespace) -> gb.Triangle:
    source = arguments.source
    names = (*_READING, *_SWITCHES)
    options: dict[str, Any] = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    for name in options.keys() & {"valuation", "first_origin"}:
        options[name] = _label(options[name])
    if "loss_ratios" in options:
        options["loss_ratios"] = {"true": True, "false": False}.get(given := options["loss_ratios"].lower(), given)
    if arguments.no_exposure:
        options["exposure"] = False
    if source in gb.datasets.SOURCES and not os.path.isfile(source):
        if options or arguments.keys or arguments.pick or arguments.cumulative is False:
            raise InputError(
                f"{source} is a bundled, cumulative triangle.", remedy="Leave out the options for reading a file."
            )
        return gb.datasets.load(source)
    if not os.path.exists(source):
        raise InputError(
            f"There is no file {source!r}.", remedy=f"Give a path, or one of {', '.join(gb.datasets.SOURCES)}."
        )
    if arguments.cumulative is None:
        raise InputError(
            "It is not known what the file holds.", remedy="Give --cumulative for running totals, or --incremental."
        )
    if not arguments.keys and not arguments.pick:
        return gb.read_triangle(source, cumulative=arguments.cumulative, **options)
    panel = gb.read_triangles(source, cumulative=arguments.cumulative, keys=arguments.keys, keep_totals=True, **options)
    by_text = {" ".join(map(str, key if isinstance(key, tuple) else [key])): each for key, each in panel.items()}
    if (picked := " ".join(arguments.pick or ())) not in by_text:
        choices = listing(map(repr, by_text))
        raise InputError(f"The file holds {len(panel)} triangles.", remedy=f"Choose one with --pick: {choices}.")
    return by_text[picked]


def _command(arguments: argparse.Namespace) -> str:
    """The command that repeats this analysis from the folder in which it was run."""
    words = ["glmboot", "analyse", f"./{arguments.source}" if arguments.source.startswith("-") else arguments.source]
    words += [] if arguments.cumulative is None else ["--cumulative" if arguments.cumulative else "--incremental"]
    incurred = ["incurred", *(f"incurred_{name}" for name in _OF_INCURRED)]
    words += ["--no-exposure"] if arguments.no_exposure else []
    for name in (*_SWITCHES, *_READING, *incurred, *_OTHER_FLAGS):
        if (value := getattr(arguments, name)) is None:
            continue
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
            continue
        given = value if isinstance(value, list) else [str(value)]
        # On its own, a value that starts with a dash would be taken for a flag.
        words += [f"{flag(name)}={given[0]}"] if given[0].startswith("-") else [flag(name), *given]
    return shlex.join(words)


def _prepared(arguments: argparse.Namespace, notes: list[gb.GlmbootWarning]) -> gb.Triangle:
    triangle = _read(arguments)
    notes += triangle.warnings
    if arguments.at:
        triangle = triangle.at(_label(arguments.at))
    return triangle.to_grain(arguments.to_grain) if arguments.to_grain else triangle


def _incurred(arguments: argparse.Namespace, notes: list[gb.GlmbootWarning]) -> gb.Triangle | None:
    """With only a sheet, table, range or column of its own, it is in the paid triangle's file."""
    own = {name: given for name in _OF_INCURRED if (given := getattr(arguments, f"incurred_{name}")) is not None}
    if not own and not arguments.incurred:
        return None
    own["source"] = arguments.incurred or arguments.source
    try:
        return _prepared(argparse.Namespace(**vars(arguments) | own), notes)
    except InputError as error:
        raise InputError(f"For the incurred triangle: {error.cause}", remedy=error.remedy) from error


def _calibration(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: given for name in ("benchmark", "calibration") if (given := getattr(arguments, name))}
    if (name := arguments.benchmark) and arguments.calibration == "1997":
        raise InputError("The calibration of 1997 had no benchmark.", remedy="Leave out one of the two flags.")
    if name and name not in BENCHMARKS:
        if not os.path.isfile(name):
            remedy = f"Give the path of a saved Benchmark, or one of {', '.join(BENCHMARKS)}."
            raise InputError(f"There is no benchmark {name!r}.", remedy=remedy)
        options["benchmark"] = gb.load(name, Benchmark)
    return options


def run(arguments: argparse.Namespace) -> str:
    check_count("n_sims", arguments.n_sims, 2)
    check_count("seed", arguments.seed, 0)
    if arguments.html:
        check_target(arguments.html, "web page")
    read_with: list[gb.GlmbootWarning] = []
    inputs = paired(_prepared(arguments, read_with), _incurred(arguments, read_with))
    structures = [each for name in arguments.structures for each in (DEFAULT_STRUCTURES if name == "all" else [name])]
    name, calibration = os.path.basename(arguments.source), _calibration(arguments)
    settings = {"command": _command(arguments), "n_sims": arguments.n_sims, "seed": arguments.seed}
    try:
        analysis = Analysis.of(name, inputs, structures, settings, **calibration)
    except gb.GlmbootError as error:
        if not read_with:
            raise
        # How the file was read is often the real cause.
        said = [with_flags(error, arguments), *(with_flags(note, arguments) for note in read_with)]
        raise InputError(said[0], remedy=f"The reader also warned: {' '.join(said[1:])}") from error
    notes = once_each((*read_with, *analysis.warnings))
    analysis = replace(
        analysis, unit=arguments.unit or "", warnings=[type(note)(with_flags(note, arguments)) for note in notes]
    )
    if arguments.html:
        analysis.to_html(arguments.html)
    if arguments.json:
        return analysis.to_json()
    return f"{analysis!r}\n\nWrote {arguments.html}" if arguments.html else repr(analysis)
