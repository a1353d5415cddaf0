"""Tables that read well, but whose amounts may not be what they are taken for."""

from __future__ import annotations

import numpy as np

from glmboot.errors import DataWarning, InputError
from glmboot.triangles.assembly import Parts
from glmboot.triangles.reading.edge import last_columns
from glmboot.triangles.reading.options import Options
from glmboot.triangles.text import clean

_LARGEST_RATIO = 5
_PEERS = 3


def _running_totals(parts: Parts) -> np.ndarray:
    return parts.values if parts.cumulative else parts.values.cumsum(axis=1)


def in_money(parts: Parts, options: Options, said_to_be_ratios: bool, from_file: bool) -> Parts:
    """Loss ratios times their exposure, if the user says that they are. If they only look so, the user is asked."""
    exposure, ratios = parts.exposure, options.loss_ratios
    if ratios and exposure is None:
        cause = f"loss_ratios={ratios!r} needs each origin's premium, and the table has none."
        raise InputError(cause, remedy="Give it as exposure=.", argument="exposure")
    if ratios and exposure is not None:
        return parts._replace(values=parts.values * exposure[:, None] / (100 if ratios == "percent" else 1))
    totals = np.abs(_running_totals(parts))
    size = np.nan_to_num(totals).max()
    fractional = bool((np.nan_to_num(totals) % 1).any())
    if ratios is False or not 0 < size < 100 * _LARGEST_RATIO or not (said_to_be_ratios or fractional):
        return parts
    setting = True if size < _LARGEST_RATIO else "percent"
    cause = f"The amounts, none above {size:.4g}, look like loss ratios and not money."
    remedy = f"Pass loss_ratios={setting!r} to multiply them by the premium, or loss_ratios=False to keep them."
    if exposure is None:
        doubted = said_to_be_ratios or (from_file and size < 2)
        cause += " With no premium, a reserve is a sum of ratios."
    else:
        doubted = said_to_be_ratios or ((setting is True or size > 20) and _ignores_volume(totals, exposure, size))
        if doubted and from_file and (said_to_be_ratios or setting is True):
            raise InputError(cause, remedy=remedy, argument="loss_ratios")
    note = DataWarning(cause, remedy=remedy, argument="loss_ratios")
    return parts._replace(notes=(*parts.notes, note)) if doubted else parts


def _ignores_volume(totals: np.ndarray, exposure: np.ndarray, size: float) -> bool:
    """Whether the amounts are tiny beside the exposure, or stay level while it varies widely."""
    if size < 0.05 * np.median(exposure):
        return True
    usable = (totals[:, 0] > 0) & (exposure > 0)
    if usable.sum() < 4:
        return False
    amounts, volumes = np.log(totals[usable, 0]), np.log(exposure[usable])
    return bool(np.ptp(volumes) > np.log(2) and amounts.std() < 0.4 * volumes.std())


def prior_years_notes(parts: Parts) -> list[DataWarning]:
    """A warning if the oldest row starts far above the next ones, which are alike, and develops less or dwarfs them."""
    totals = _running_totals(parts)[: _PEERS + 1]
    if len(totals) < 3 or not (totals[:, 0] > 0).all():
        return []
    age = max(int(last_columns(~np.isnan(totals))[:3].min()), 0)
    first, growth = totals[:, 0], totals[:3, age] / totals[:3, 0]
    step = first[0] / first[1:].max()
    volumes = np.ones(2) if parts.exposure is None else np.maximum(parts.exposure[: len(first)], 1e-9)
    step_in_volume = max(volumes[0] / volumes[1:].max(), 1)
    lead = totals[0, age] / max(totals[1:3, age].max(), 1e-9)
    older = step > 2.5 and lead > 1.5 and growth[0] < 0.8 * growth[1:].min()
    if not (older or min(step, lead) > 4 * step_in_volume) or first[1:].max() > 2.5 * first[1:].min():
        return []
    oldest, following = map(clean, parts.timeline.origins[:2])
    cause = (
        f"Origin {oldest} starts at {step:.1f} times the next origins' amounts, as if its row held all earlier "
        "years too. Such a row is older than it seems, and lowers every factor."
    )
    remedy = (
        f"To leave it out, read with first_origin={following!r}, and reserve for it apart. If it is one origin, "
        f"first_origin={oldest!r} confirms that."
    )
    return [DataWarning(cause, remedy=remedy, argument="first_origin")]


def premium_like_period(parts: Parts) -> int | None:
    """The first or the last period of a table with no header, if it is too large or too full to be a period."""
    values, known = parts.values, ~np.isnan(parts.values)
    lengths, labels = last_columns(known) + 1, parts.timeline.developments
    if min(values.shape) < 3 or lengths.min() < 2:
        return None
    if known[:, -1].all() and not known[-2:, -2].any():
        return labels[-1]
    first, second, third = np.nansum(values[lengths > 2, :3], axis=0)
    larger = (values[:, 0] > values[:, 1]).mean() > 0.75 and first > 1.1 * second
    # Running totals do not drop, and increments do not rise again. Nor is the newest origin often two periods old.
    return labels[0] if larger and (third > second or (lengths.min() == 2 and parts.timeline.ratio == 1)) else None
