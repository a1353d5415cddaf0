"""``glmboot review``: from a settings file to a report and a workbook."""

from __future__ import annotations

import argparse
import os

import glmboot as gb
from glmboot._core.files import check_writable
from glmboot._core.notes import listing
from glmboot.cli.flags import IncompleteError
from glmboot.errors import InputError
from glmboot.reporting.documents.reported import Reported, check_target
from glmboot.reporting.settings.file import ReviewSettings, read_toml
from glmboot.reporting.settings.schema import without_notes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", help="a TOML file, such as data/review.toml or data/company.toml")
    parser.add_argument("--html", metavar="PATH", help="write the report")
    parser.add_argument("--xlsx", metavar="PATH", help="write the workbook")
    parser.add_argument("--save", metavar="PATH", help="keep the review, to reopen it or to roll it forward")
    parser.add_argument("--previous", metavar="PATH", help="the last review, as --save kept it")
    parser.add_argument("--workers", type=int, help="threads for a portfolio (default: one for each core)")
    parser.add_argument("--strict", action="store_true", help="exit with status 1 if a triangle has no result")


def _check_saving(path: str, previous: str | None) -> None:
    """A saved review may replace an earlier one, unless this run starts from that."""
    check_writable(path, "saved result")
    if not os.path.isfile(path):
        return
    if previous and os.path.isfile(previous) and os.path.samefile(path, previous):
        raise InputError(f"{path} is the last review, so it was left alone.", remedy="Give another name.")
    if os.path.getsize(path) and not isinstance(gb.load(path), Reported):
        raise InputError(f"{path} exists and is not a saved review, so it was left alone.", remedy="Give another name.")


def run(arguments: argparse.Namespace) -> str:
    written = [path for path in (arguments.html, arguments.xlsx, arguments.save) if path]
    if len(set(map(os.path.abspath, written))) < len(written):
        raise InputError("Two outputs have the same path.", remedy="Give each its own.")
    if arguments.html:
        check_target(arguments.html, "web page")
    if arguments.xlsx:
        check_target(arguments.xlsx, "workbook")
    if arguments.save:
        written_settings, place = read_toml(arguments.settings)
        named = without_notes(written_settings, place)[0].get("previous")
        last = str(ReviewSettings({}, place).path(named)) if isinstance(named, str) else None
        _check_saving(arguments.save, arguments.previous or last)
    review = gb.review(arguments.settings, previous=arguments.previous, workers=arguments.workers)
    if arguments.html:
        review.to_html(arguments.html)
    if arguments.xlsx:
        review.to_excel(arguments.xlsx)
    if arguments.save:
        gb.save(review, arguments.save)
    output = "\n".join([repr(review), "", *(f"Wrote {path}" for path in written)]).rstrip()
    if arguments.strict and isinstance(review, gb.reporting.PortfolioReview) and len(review.failures):
        raise IncompleteError(output, f"There is no result for {listing(review.failures.index)}.")
    return output
