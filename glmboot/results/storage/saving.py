"""``save`` and ``load``."""

from __future__ import annotations

from typing import Any, TypeVar, overload

from glmboot._core.files import as_path, written_atomically
from glmboot._core.types import FilePath
from glmboot.errors import InputError
from glmboot.results.storage import archive, plain_kinds, result_kinds  # noqa: F401  # The kinds list themselves.

_Result = TypeVar("_Result")


def save(result: object, path: FilePath) -> None:
    """Keep a result in a file that this and every later release can open.

    The file is a zip of JSON and ``.npy`` arrays. It takes the place of an older one only once it is complete.

    Parameters
    ----------
    result : Triangle, RhoEstimate, ReserveDistribution or Review
        Also several lines' draws, a one-year view, a table, or a dict or list of any of these. A distribution is kept
        with every draw of every future cell, at 8 bytes each.
    path : str or Path
        Where to write, under any name, such as ``"2024.glmboot"``.

    Returns
    -------
    None

    Examples
    --------
    >>> import glmboot as gb, pathlib, tempfile
    >>> triangle = gb.datasets.load("raa")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gb.save(triangle, pathlib.Path(folder, "raa.glmboot"))
    ...     gb.load(pathlib.Path(folder, "raa.glmboot")) == triangle
    True
    """
    with written_atomically(path, "saved result") as file:
        archive.write(result, file)


@overload
def load(path: FilePath, kind: None = None) -> Any: ...
@overload
def load(path: FilePath, kind: type[_Result]) -> _Result: ...
def load(path: FilePath, kind: type | None = None) -> Any:
    """Open a file that ``save`` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or Path
        The file.
    kind : type, optional
        The class that you expect, such as ``ReserveDistribution``. Anything else is then an error, and an editor knows
        the result's type.

    Returns
    -------
    object
        The result that was saved. A distribution does all that it did, except ``one_year``, ``inspect`` and
        ``variance_split``, which need the simulation itself.

    Examples
    --------
    >>> import glmboot as gb, pathlib, tempfile
    >>> draws = gb.bootstrap(gb.fit_glm(gb.datasets.load("raa")), 500, rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gb.save(draws, pathlib.Path(folder, "raa.glmboot"))
    ...     kept = gb.load(pathlib.Path(folder, "raa.glmboot"), gb.ReserveDistribution)
    >>> kept.discounted(0.03).mean < kept.mean == draws.mean
    True
    """
    if not isinstance(kind, (type, type(None))):
        raise InputError(f"kind={kind!r} is not a class.", remedy="Give one such as gb.Triangle.", argument="kind")
    try:
        with open(as_path(path), "rb") as file:
            result = archive.read(file, str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.", remedy="Check the path.") from error
    if kind is not None and not isinstance(result, kind):
        raise InputError(f"{path} holds a {type(result).__name__}, not a {kind.__name__}.", remedy="Check the path.")
    return result
