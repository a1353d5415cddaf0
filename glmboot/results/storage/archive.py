"""The file itself: a zip of ``manifest.json`` and ``.npy`` arrays, with a format number and checksums."""

from __future__ import annotations

import hashlib
import json
import math
import zipfile
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from glmboot._core import __version__
from glmboot._core.memory import available_memory
from glmboot.errors import InputError
from glmboot.results.storage.codec import decode, encode

FORMAT = 1
_MANIFEST = "manifest.json"
# Parsed JSON takes many times the room of its text.
_MOST_MANIFEST_BYTES = 100_000_000
_FOREIGN = "Give a file that gb.save wrote. A table of amounts is read by read_triangle."


class _Refused(InputError):
    """A cause that is known, as against the many ways in which a damaged file fails."""


def _digest(content: Any) -> str:
    if isinstance(content, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(content).reshape(-1).view(np.uint8).data).hexdigest()
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write(result: Any, file: BinaryIO) -> None:
    """Members carry no date, so that equal results give equal files."""
    with zipfile.ZipFile(file, "w") as archive:
        content = encode(result, partial(_keep, archive))
        head = {"program": "glmboot", "format": FORMAT, "version": __version__, "sha256": _digest(content)}
        text = json.dumps({**head, "content": content})
        if len(text) > _MOST_MANIFEST_BYTES:
            raise InputError("The result holds too much text for one file.", remedy="Save its parts one by one.")
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED)


def _keep(archive: zipfile.ZipFile, array: np.ndarray) -> dict[str, Any]:
    name = f"arrays/{len(archive.filelist)}.npy"
    with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
        np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
    return {"file": name, "shape": list(array.shape), "dtype": array.dtype.str, "sha256": _digest(array)}


def _fetch(archive: zipfile.ZipFile, file: str, shape: list[int], dtype: str, sha256: str) -> np.ndarray:
    with archive.open(file) as member:
        # NumPy makes room for whatever the header claims, so that is checked first.
        np.lib.format.read_magic(member)
        claimed, _, kind = np.lib.format.read_array_header_1_0(member)
        size = math.prod(claimed) * kind.itemsize
        if (list(claimed), kind.str) != (shape, dtype) or size != archive.getinfo(file).file_size - member.tell():
            raise ValueError(f"{file} has not the size that is listed")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    if _digest(array) != sha256:
        raise ValueError(f"{file} does not match its checksum")
    return array


def _manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    if _MANIFEST not in archive.namelist():
        raise _Refused("is a zip file, but not a saved result.", remedy=_FOREIGN)
    size, left = sum(member.file_size for member in archive.filelist), available_memory()
    if size > left / 2:
        cause = f"is too large: it unpacks to {size / 1e9:,.1f} GB, and {left / 1e9:,.1f} GB of memory is left."
        raise _Refused(cause, remedy="It needs twice its size. Open it on a larger machine.")
    if archive.getinfo(_MANIFEST).file_size > _MOST_MANIFEST_BYTES:
        raise _Refused("is too large: its manifest is longer than any that gb.save writes.", remedy=_FOREIGN)
    with archive.open(_MANIFEST) as member:
        manifest = json.loads(member.read(_MOST_MANIFEST_BYTES))
    if not isinstance(manifest, dict) or manifest.get("program") != "glmboot":
        raise _Refused("was not written by glmboot.", remedy=_FOREIGN)
    if manifest["format"] > FORMAT:
        cause = f"has format {manifest['format']}, which is newer than the format {FORMAT} that this glmboot reads."
        raise _Refused(cause, remedy="Upgrade glmboot.")
    if manifest["format"] != FORMAT or _digest(manifest["content"]) != manifest["sha256"]:
        raise ValueError(f"{_MANIFEST} does not match its checksum")
    return manifest


def read(file: BinaryIO, name: str) -> Any:
    if not (start := file.read(2)) or not b"PK".startswith(start):
        what = "empty" if not start else "a pickle, which could run code" if start[0] == 0x80 else "not a saved result"
        raise InputError(f"{name} is {what}.", remedy=_FOREIGN)
    try:
        with zipfile.ZipFile(file) as archive:
            return decode(_manifest(archive)["content"], partial(_fetch, archive))
    except _Refused as error:
        raise InputError(f"{name} {error.cause}", remedy=error.remedy) from None
    except Exception as error:  # Damage shows in zipfile, zlib, json, NumPy or pandas, each with errors of its own.
        cause = f"{name} is truncated or damaged ({type(error).__name__}: {error!s:.200})."
        raise InputError(cause, remedy="Copy it again from its source, or save the result again.") from error
