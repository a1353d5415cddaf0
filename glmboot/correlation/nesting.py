"""Whether one family of structures is a special case of another."""

from __future__ import annotations

from itertools import permutations

from glmboot.correlation.calendar import Calendar
from glmboot.correlation.structure import Structure, Sum
from glmboot.correlation.toeplitz import Toeplitz


def restriction(smaller: Structure, larger: Structure) -> dict[str, float] | None:
    """The values that take the larger family down to the smaller one, or None where the two are not nested.

    Parameters that the smaller family estimates too are not named; nor are those which the values make idle.
    """
    wanted = [part for part in smaller.parts if not _is_independence(part)]
    offered = larger.labelled if isinstance(larger, Sum) else {"": larger}
    for labels in permutations(offered, len(wanted)):
        matched = dict(zip(labels, wanted, strict=True))
        held: dict[str, float] = {}
        for label, part in offered.items():
            own = _within(matched[label], part) if label in matched else _switched_off(part)
            if own is None:
                break
            held |= {f"{label}_{name}".lstrip("_"): value for name, value in own.items()}
        else:
            weights = _weights(smaller, larger, matched)
            if weights is not None:
                return held | weights
    return None


def _is_independence(part: Structure) -> bool:
    if part.rho_is_a_share:
        return bool(part.rho == 0)
    return not hasattr(part, "values") and all(value == 0 for value in part.parameters.values())


def _within(small: Structure, large: Structure) -> dict[str, float] | None:
    if isinstance(small, Calendar) and isinstance(large, Calendar):
        rho, decay = small.rho, small.rho if small.decay is None else small.parameters["decay"]
        if small.decay is None and rho is None:
            # Tying the decay to rho is a restriction too, though no value says it.
            return {} if large.rho is None and large.decay in (None, "free") else None
        if large.decay is None and (decay != rho or rho is None):
            return None
        values = {"rho": rho} if large.decay is None else {"rho": rho, "decay": decay}
    elif isinstance(small, Toeplitz) and isinstance(large, Toeplitz) and small.lags <= large.lags:
        values = {name: small.parameters.get(name, 0.0) for name in large.parameters}
    elif small.name == large.name and not hasattr(small, "values"):
        values = small.parameters
    else:
        return {} if small == large else None
    if any(given not in (None, values[name]) for name, given in large.parameters.items()):
        return None
    return {name: value for name, value in values.items() if value is not None and name in large.free_parameters}


def _switched_off(part: Structure) -> dict[str, float] | None:
    if hasattr(part, "values"):
        return None
    # An effect's other parameters do nothing once its share is zero.
    zeros = {name: 0.0 for name in part.free_parameters if name == "rho" or not part.rho_is_a_share}
    return zeros if _is_independence(part.with_values(**zeros) if zeros else part) else None


def _weights(smaller: Structure, larger: Structure, matched: dict[str, Structure]) -> dict[str, float] | None:
    """The weights that give the smaller family's parts the shares that they have there."""
    if not isinstance(larger, Sum):
        return {} if not isinstance(smaller, Sum) or not smaller.weights else None
    labels = [label for label, part in larger.labelled.items() if not part.rho_is_a_share]
    kept = [label for label in labels if label in matched]
    theirs = list(smaller.weights) if isinstance(smaller, Sum) else []
    if len(theirs) < len(kept):
        theirs.append(1.0)
    elif kept and len(kept) == len(labels):
        return None
    held: dict[str, float] = {}
    for label, given in zip(labels, larger.weights, strict=False):
        if not kept or (labels.index(label) > labels.index(kept[-1])):
            break
        needed = theirs[kept.index(label)] if label in kept else 0.0
        if given not in (None, needed):
            return None
        if given is None and needed is not None:
            held[f"{label}_weight"] = needed
    return held
