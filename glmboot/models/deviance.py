"""The quasi-deviance, extended to negative amounts."""

from __future__ import annotations

import numpy as np


def unit_deviance(amounts: np.ndarray, means: np.ndarray, power: float) -> np.ndarray:
    """Twice the quasi-likelihood that each cell loses against a mean of its own size.

    This is the usual deviance for positive amounts. It stays finite for the others, and scales with the currency
    unit as phi does.
    """
    signed, size = amounts * np.sign(means), np.abs(means)
    own = np.where(amounts == 0, size, np.abs(amounts))

    def integral(exponent: float) -> np.ndarray:
        return np.log(own / size) if exponent == 0 else (own**exponent - size**exponent) / exponent

    at_zero = size ** (2 - power) / (2 - power) if power < 2 else np.ones_like(size)
    return 2 * np.where(amounts == 0, at_zero, signed * integral(1 - power) - integral(2 - power))
