"""A file's bytes, unpacked, and its text."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias

from glmboot._core.files import CLOSE_IT
from glmboot._core.memory import available_memory
from glmboot.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

MOST_BYTES = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SMALLER = "Keep fewer rows or columns, or sum the amounts before reading them."


def read_content(source: Source) -> bytes | str:
    try:
        if isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                content = file.read(MOST_BYTES + 1)
        elif hasattr(source, "read"):
            content = source.read(MOST_BYTES + 1)
        else:
            raise InputError(f"Cannot read a {type(source).__name__}.", remedy="Give a path, an open file or a frame.")
        if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as packed:
                content = packed.read(MOST_BYTES + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        name = str(getattr(source, "name", source) if hasattr(source, "read") else source)[:200]
        remedy = CLOSE_IT if isinstance(error, PermissionError) else "Check the path and the file."
        raise InputError(
            f"Cannot read {name!r}: {getattr(error, 'strerror', None) or error}.", remedy=remedy
        ) from error
    check_bytes(len(content))
    return content


def check_bytes(size: int) -> None:
    if size > MOST_BYTES:
        cause = f"The file holds more than {MOST_BYTES // 10**6} MB."
        raise InputError(cause, remedy="Load it with pandas, and pass the frame.")


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page was assumed."""
    if content.startswith((b"%PDF", b"\x89PNG")):
        raise InputError("The file is a PDF or a picture, which is a binary format.", remedy="Give a workbook or CSV.")
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows in the zero byte of every plain character.
        even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
        if 4 * max(even, odd) > len(content[:2000]) and 4 * min(even, odd) < max(even, odd):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8"), False
    except (LookupError, TypeError) as error:
        cause = f"encoding={encoding!r} is not known."
        raise InputError(cause, remedy="Give one such as 'utf-8' or 'cp1250'.", argument="encoding") from error
    except UnicodeError as error:
        if encoding:
            cause = f"The file is not valid {encoding}: {error}."
            raise InputError(cause, remedy="Pass its encoding as encoding=.", argument="encoding") from error
    # The digits are the same in every Windows code page, so this choice can only change names.
    return content.decode("cp1252", errors="replace"), True


def check_room(rows: int, cells: int, characters: int = 0) -> None:
    """Refuse a table that would not fit in memory on its way to a triangle. The sizes are measured ones, rounded up."""
    need = 150 * rows + 30 * cells + 2 * characters
    if need > 10**7 and need > (room := available_memory() / 2):
        raise InputError(
            f"The file's {rows:,} rows need about {need / 1e9:.1f} GB, more than half of the memory that this "
            f"process may use. About {int(rows * room / need):,} such rows would fit.",
            remedy=_SMALLER,
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """A named error for what `check_room` did not foresee."""
    try:
        yield
    except MemoryError:
        raise InputError("The table does not fit in the memory that this process may use.", remedy=_SMALLER) from None
