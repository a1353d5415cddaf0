"""Gamma variates from normals, by a table, since the exact quantile would take most of a bootstrap's time.

The cube root of a gamma variate over its mean is nearly linear in the normal, so interpolating it is accurate.
The error is below ``ERROR_BOUND`` times the variate plus its standard deviation. Off the table it is exact.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

ERROR_BOUND = 2e-3
_LOWEST_LOG, _HIGHEST_LOG, _STEPS_PER_LOG = -9, 20, 16
_FURTHEST, _STEPS_PER_SD = 6, 32
_ROWS = (_HIGHEST_LOG - _LOWEST_LOG) * _STEPS_PER_LOG
_COLUMNS = 2 * _FURTHEST * _STEPS_PER_SD


def _cube_root_ratio(normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Exact, working from the nearer tail. For huge shapes Wilson and Hilferty's formula is closer than SciPy."""
    shape = np.maximum(shape, 1e-300)  # SciPy gives NaN for a subnormal shape, whose quantiles are all 0.
    ratio = 1 - 1 / (9 * shape) + normals / (3 * np.sqrt(shape))
    for side, inverse in ((normals <= 0, special.gammaincinv), (normals > 0, special.gammainccinv)):
        at = side & (shape < 1e4)
        ratio[at] = np.cbrt(inverse(shape[at], special.ndtr(-np.abs(normals[at]))) / shape[at])
    return ratio


@cache
def _table() -> np.ndarray:
    """For each square of the grid, the four coefficients that interpolate the ratio less one.

    They lie side by side in single precision, so that one read from memory fetches them all.
    """
    normals = np.arange(_COLUMNS + 2) / _STEPS_PER_SD - _FURTHEST
    shapes = np.exp(np.arange(_ROWS + 2) / _STEPS_PER_LOG + _LOWEST_LOG)
    corners = _cube_root_ratio(*np.meshgrid(normals, shapes)) - 1
    across = np.diff(corners, axis=1)
    coefficients = corners[:-1, :-1], across[:-1], np.diff(corners, axis=0)[:, :-1], np.diff(across, axis=0)
    return np.stack(coefficients, axis=-1).reshape(-1, 4).astype(np.float32)


def gamma_from_normals(normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Unit-scale gamma variates at the same probabilities as ``normals``, to which ``shape`` broadcasts."""
    down, across = shape.astype(np.float32), normals.astype(np.float32)
    with np.errstate(divide="ignore"):
        np.log(down, out=down)
    down -= _LOWEST_LOG
    down *= _STEPS_PER_LOG
    across += _FURTHEST
    across *= _STEPS_PER_SD
    off_table = []
    for place, last in ((down, _ROWS), (across, _COLUMNS)):
        if place.size and (place.min() < 0 or place.max() > last):
            off_table.append((place < 0) | (place > last))
            np.clip(place, 0, last, out=place)
    row, square = np.floor(down), np.floor(across)
    down -= row
    across -= square
    row *= _COLUMNS + 1
    square += row
    found = _table().take(square.astype(np.intp), axis=0, mode="clip")
    slope = np.multiply(found[..., 3], across, out=square)
    slope += found[..., 2]
    slope *= down
    across *= found[..., 1]
    across += found[..., 0]
    across += slope
    ratio = np.clip(across, -1, np.inf, out=across).astype(float)
    ratio += 1
    for mask in off_table:
        at = np.flatnonzero(np.broadcast_to(mask & (shape > 0), normals.shape))
        if len(at):
            ratio.flat[at] = _cube_root_ratio(normals.flat[at], np.broadcast_to(shape, normals.shape).flat[at])
    variates = ratio * ratio
    variates *= ratio
    variates *= shape
    return variates
