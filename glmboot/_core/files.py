"""The one way to write a file: a failure leaves the old one whole, and a file of another kind is left alone."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal, TypeAlias

from glmboot._core.types import FilePath
from glmboot.errors import InputError

FileKind: TypeAlias = Literal["CSV file", "LaTeX table", "web page", "workbook", "saved result", "picture"]

CLOSE_IT = "If it is open in Excel or another program, close it and try again."
_BYTES_READ = 20_000
# How a file of each kind starts. The first that fits is taken.
_STARTS = {
    "workbook": rb"\xd0\xcf\x11\xe0",
    "picture": rb"\x89PNG|\xff\xd8\xff|%PDF|(<\?xml.{0,300})?<svg",
    "web page": rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html))",
    "LaTeX document": rb".*\\(documentclass|section|chapter)\b",
    "LaTeX table": rb".*\\begin\{(tabular|longtable)",
    "JSON file": rb'\s*(\[\s*)?\{\s*"',
}
_SUFFIXES = {
    "CSV file": ".csv .tsv",
    "LaTeX table": ".tex",
    "web page": ".html .htm",
    "workbook": ".xlsx .xlsm .xlsb .xls .ods",
    "saved result": ".glmboot",
    "picture": ".png .svg .pdf",
    "settings file": ".toml .yaml .yml .ini",
    "program": ".py .r .ipynb .sql .sas",
    "document": ".md .rst .docx .pptx .json .xml",
}
_ROWS = re.compile(rb"[^\n<\\]*([,;\t])[^\n]*\n[^\n]*(\d\1|\1\d)")
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar")


def as_path(path: object) -> Path:
    if not isinstance(path, (str, os.PathLike)) or "\0" in str(path):
        raise InputError(f"path={path!r} is not a path.", remedy="Give the file's name.", argument="path")
    return Path(os.path.expanduser(path))


def _zipped_kind(file: BinaryIO) -> str | None:
    try:
        names = set(zipfile.ZipFile(file).namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return None
    if "manifest.json" in names:
        return "saved result"
    if names & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
        return "workbook"
    return "CSV file" if len(names) == 1 else "zip file"


def _kind_of(file: BinaryIO, name: Path) -> str:
    """What the content plainly is, or failing that what the name says."""
    start = file.read(_BYTES_READ)
    if start.startswith(b"PK") and (zipped := _zipped_kind(file)):
        return zipped
    for kind, pattern in _STARTS.items():
        if re.match(pattern, start, re.DOTALL):
            return kind
    suffix = name.suffix.lower()
    named = next((kind for kind, suffixes in _SUFFIXES.items() if suffix in suffixes.split()), None)
    is_text = b"\0" not in start or start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if is_text and named in ("LaTeX table", "web page", "workbook", "saved result") and _ROWS.match(start):
        return "CSV file"
    if is_text or suffix in _COMPRESSED:
        return named or "CSV file"
    return named if named in ("workbook", "saved result") else "binary file"


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        target = as_path(path)
        remedy = "Give a path in a folder that you can write to, on a disk with room."
        # Windows denies access to a file that another program holds open.
        if isinstance(error, PermissionError) and os.path.isfile(target):
            remedy = f"{CLOSE_IT} If it is read-only, give another name."
        raise InputError(f"Cannot write {path}: {error.strerror or error}.", remedy=remedy, argument="path") from error


def check_writable(path: FilePath, kind: FileKind) -> None:
    """Refuse, before any work, a path with no folder, or a file that is locked, read-only or of another kind."""
    target = as_path(path)
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        remedy = "Give a file name in a folder that exists."
        raise InputError(f"Cannot write the {kind} to {path}.", remedy=remedy, argument="path")
    if not os.path.isfile(target):
        return
    with _explained(path), open(target, "r+b") as file:
        found = _kind_of(file, target) if target.stat().st_size else kind
    if found != kind:
        shown = "text file" if found == "CSV file" and target.suffix.lower() != ".csv" else found
        cause = f"{path} exists and is a {shown}, not a {kind}, so it was left alone."
        raise InputError(cause, remedy="Give another name, or delete that file first.", argument="path")


@contextmanager
def drafted(path: FilePath, kind: FileKind) -> Iterator[Path]:
    """A path to write to, whose file takes the place of ``path`` once it is complete.

    It has the same name in a folder of its own, since pandas and matplotlib choose a format by the name.
    """
    check_writable(path, kind)
    given = as_path(path)
    with _explained(path):
        if given.exists() and not given.is_file():
            yield given  # A device or a pipe is written to, never replaced.
            return
        target = Path(os.path.realpath(given))
        folder = target.parent / f".{secrets.token_hex(4)}.part"
        folder.mkdir()
        try:
            yield (draft := folder / given.name)
            with open(draft, "r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def written_atomically(path: FilePath, kind: FileKind) -> Iterator[BinaryIO]:
    """An open file that takes the place of ``path`` once it is complete."""
    with drafted(path, kind) as draft, open(draft, "wb") as file:
        yield file


def write_text(text: str, path: FilePath, kind: FileKind) -> None:
    with written_atomically(path, kind) as file:
        file.write(text.encode("utf-8", "replace"))
