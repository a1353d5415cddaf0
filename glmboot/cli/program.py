"""The ``glmboot`` command line."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence

import glmboot
from glmboot._core.quiet import quietly
from glmboot.cli import analyse, backtest, review
from glmboot.cli.flags import IncompleteError, with_flags
from glmboot.errors import GlmbootError

_COMMANDS = {
    "analyse": (analyse, "fit a triangle, estimate its correlation, and show reserve ranges side by side"),
    "review": (review, "run the reserve review that a settings file describes, and write its report and workbook"),
    "backtest": (backtest, "score independent and correlated ranges on real Schedule P outcomes"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="glmboot", description=glmboot.__doc__)
    parser.add_argument("--version", action="version", version=f"glmboot {glmboot.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module, purpose) in _COMMANDS.items():
        aliases = ["analyze"] if name == "analyse" else []
        command = commands.add_parser(name, aliases=aliases, help=purpose, description=purpose, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 2 when the input is at fault, or 1 when ``--strict`` finds a failure."""
    arguments, status = _parser().parse_args(argv), 0
    try:
        # Every command prints its warnings with its results.
        with quietly():
            output = arguments.run(arguments)
    except IncompleteError as error:
        print(f"glmboot: {error.reason}", file=sys.stderr)
        output, status = error.output, 1
    except GlmbootError as error:
        # A review's options are keys of its file, and are written there as in Python.
        print(f"glmboot: {error if arguments.run is review.run else with_flags(error, arguments)}", file=sys.stderr)
        return 2
    except MemoryError:
        print("glmboot: There is not enough memory. Use fewer draws, or sum to a coarser grain.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    try:
        encoding = sys.stdout.encoding or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has gone; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status
