"""Gamma variates from normals, by a table, since the exact quantile would take most of a bootstrap's time.

The cube root of a gamma variate over its mean is nearly linear in the normal, so interpolating it is accurate.
The error is below ``ERROR_BOUND`` times the variate plus its standard deviation. Off the table it is exact.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

ERROR_BOUND = 2e-3
_LOWEST_LOG, _HIGHEST_LOG, _STEPS_PER_LOG = -12, 20, 16
_FURTHEST, _STEPS_PER_SD = 6, 32
_ROWS = (_HIGHEST_LOG - _LOWEST_LOG) * _STEPS_PER_LOG
_COLUMNS = 2 * _FURTHEST * _STEPS_PER_SD


def _cube_root_ratio(normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Exact, working from the nearer tail. For huge shapes Wilson and Hilferty's formula is closer than SciPy."""
    ratio = 1 - 1 / (9 * shape) + normals / (3 * np.sqrt(shape))
    for side, inverse in ((normals <= 0, special.gammaincinv), (normals > 0, special.gammainccinv)):
        at = side & (shape < 1e4)
        ratio[at] = np.cbrt(inverse(shape[at], special.ndtr(-np.abs(normals[at]))) / shape[at])
    return ratio


@cache
def _table() -> np.ndarray:
    """Flat, with a spare row and column so that the last points have neighbours."""
    normals = np.arange(_COLUMNS + 2) / _STEPS_PER_SD - _FURTHEST
    shapes = np.exp(np.arange(_ROWS + 2) / _STEPS_PER_LOG + _LOWEST_LOG)
    return _cube_root_ratio(*np.meshgrid(normals, shapes)).ravel()


def gamma_from_normals(normals: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Unit-scale gamma variates at the same probabilities as ``normals``, to which ``shape`` broadcasts."""
    down = np.log(np.maximum(shape, 1e-300))
    down -= _LOWEST_LOG
    down *= _STEPS_PER_LOG
    across = normals + _FURTHEST
    across *= _STEPS_PER_SD
    off_table = None
    if normals.size and (down.min() < 0 or down.max() > _ROWS or across.min() < 0 or across.max() > _COLUMNS):
        off_table = ((down < 0) | (down > _ROWS) | (across < 0) | (across > _COLUMNS)) & (shape > 0)
        np.clip(down, 0, _ROWS, out=down)
        np.clip(across, 0, _COLUMNS, out=across)
    row, corner = down.astype(np.intp), across.astype(np.intp)
    down -= row
    across -= corner
    row *= _COLUMNS + 2
    corner += row

    def along_row(table: np.ndarray) -> np.ndarray:
        left, right = table.take(corner, mode="clip"), table[1:].take(corner, mode="clip")
        right -= left
        right *= across
        right += left
        return right

    upper, ratio = along_row(_table()), along_row(_table()[_COLUMNS + 2 :])
    ratio -= upper
    ratio *= down
    ratio += upper
    if off_table is not None and off_table.any():
        ratio[off_table] = _cube_root_ratio(normals[off_table], np.broadcast_to(shape, normals.shape)[off_table])
    np.multiply(ratio, ratio, out=upper)
    ratio *= upper
    ratio *= shape
    return ratio
