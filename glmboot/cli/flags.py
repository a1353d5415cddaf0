"""Messages name Python's arguments; on the command line the user needs the flags."""

from __future__ import annotations

import re
from argparse import Namespace

from glmboot.errors import GlmbootError, GlmbootWarning

# Python that is not written as name=value on the command line.
_SPELLINGS = {
    "cumulative=True": "--cumulative",
    "cumulative=False": "--incremental",
    "header=False": "--no-header",
    "header=True": "--header",
    "transpose=True": "--transpose",
    "transpose=False": "--no-transpose",
    "exposure=False": "--no-exposure",
    "use read_triangles with keys=": "pass --keys and --pick",
    "use read_triangles": "pass --keys and --pick",
    "triangle.at(valuation)": "--at",
    "its method at": "--at",
    "Triangle.to_grain": "--to-grain",
    "to_grain('year')": "--to-grain year",
}
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""


class IncompleteError(Exception):
    """A command ran to its end, with this output, and must still fail for this reason."""

    def __init__(self, output: str, reason: str) -> None:
        super().__init__(output, reason)
        self.output, self.reason = output, reason


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def with_flags(note: GlmbootError | GlmbootWarning, arguments: Namespace) -> str:
    """The message with ``date_format='%y'`` written as ``--date-format '%y'``.

    The remedy may name any of the command's flags, and the cause only the argument at fault, if that is known.
    """
    given = vars(arguments)
    typed = [word for value in given.values() for word in (value if isinstance(value, list) else [value])]
    own = sorted((word for word in typed if isinstance(word, str) and "=" in word), key=len, reverse=True)

    def rewritten(text: str, names: list[str], spellings: dict[str, str]) -> str:
        def replacement(found: re.Match[str]) -> str:
            if found["own"] or found["name"] not in names:
                return found[0] if found["own"] else spellings.get(found[0], found[0])
            return flag(found["name"]) + (" " if found["value"] else "")

        ways = [f"(?P<own>{'|'.join([_QUOTED, *map(re.escape, own)])})", *map(re.escape, spellings)]
        return re.sub("|".join([*ways, r"(?<![(\w/])(?P<name>\w+)=(?=(?P<value>[\w'\"-])?)"]), replacement, text)

    if note.argument is None or not note.remedy:
        return rewritten(str(note), list(given), _SPELLINGS)
    cause = rewritten(note.cause, [name for name in given if name == note.argument], {})
    return f"{cause} {rewritten(note.remedy, list(given), _SPELLINGS)}"
