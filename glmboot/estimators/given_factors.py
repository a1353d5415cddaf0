"""Checks of a selected factor or a given tail against the triangle's own link ratios, to catch a slip in typing."""

from __future__ import annotations

import numpy as np

from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.triangles import Triangle

_LIKELY_A_RATE = 0.5
_RATIOS_LIKE_A_TAIL = slice(-3, None)


def notes_on_given(triangle: Triangle, factor: float, link: int | None = None) -> list[GlmbootWarning]:
    """Refuse a factor that reads as a rate, and warn of one unlike any ratio seen. With no ``link`` it is a tail."""
    totals = triangle.cumulative_values
    with np.errstate(all="ignore"):
        ratios = (totals[:, 1:] / totals[:, :-1])[:, _RATIOS_LIKE_A_TAIL if link is None else link]
    seen = np.append(ratios[np.isfinite(ratios)], 1.0)
    if link is None:
        argument, name = "tail", f"The tail of {factor:g}"
    else:
        argument, name = "factors", f"The factor of {factor:g} from development {triangle.developments[link]}"
    remedy = "A factor multiplies the running total, so write 1.05 for a further 5%."
    if factor < _LIKELY_A_RATE * seen.min():
        cause = f"{name} would take back {1 - factor:.1%} of the amounts to date."
        raise InputError(cause, remedy=remedy, argument=argument)
    if factor < max(seen.min(), _LIKELY_A_RATE):
        cause = f"{name} takes back {1 - factor:.1%} of the amounts to date, and so gives a negative reserve there."
    elif link is None and factor >= max(2, 1 + 10 * (seen.max() - 1)):
        cause = f"{name} adds {factor - 1:.0%}, where no late link ratio adds more than {seen.max() - 1:.1%}."
    else:
        return []
    return [AssumptionWarning(cause, remedy=remedy, argument=argument)]
