"""The methods that the settings list or imply, their weights, and the reason for them in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.checks import position_of
from glmboot._core.notes import listing
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.keys import MEASURES, SELECTIONS
from glmboot.reporting.settings.schema import Place

SELECTED, GIVEN = "Selected", "Given ultimate"
_NAMES = {
    "chain_ladder": "chain ladder",
    "bornhuetter_ferguson": "Bornhuetter-Ferguson",
    "cape_cod": "Cape Cod",
    "benktander": "Benktander",
    "glm": "GLM",
    "calibrated": "Calibrated centre",
    "expected_loss_ratio": "Expected loss ratio",
}
_NO_SELECTION = {"drop_high": 0, "drop_low": 0, "recency": 1}
_WEIGHTS_ADD_UP_WITHIN = 1e-6


def as_released(values: Mapping[str, Any]) -> bool:
    """Whether the review is to give the numbers that it gave under the calibration of 1997."""
    return values.get("calibration") == "1997"


def asking_for_chain_ladder(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The triangles and keys that choose the method where none is listed, as only a chain ladder can follow them."""
    if values.get("methods"):
        return []
    found = [
        (measure, key)
        for measure in MEASURES
        for key, value in values.get(measure, {}).items()
        if key in SELECTIONS and value != _NO_SELECTION.get(key)
    ]
    if as_released(values) and "tail" in values.get("incurred", ()):
        found.append(("incurred", "tail"))
    return found


def methods_of(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    measures = dict.fromkeys(measure for measure, _ in asking_for_chain_ladder(values))
    implied = [{"method": "chain_ladder", "triangle": measure} for measure in measures] or [{"method": "calibrated"}]
    listed, named = values.get("methods") or implied, dict[str, dict[str, Any]]()
    for method in listed:
        name = first = method.get("name") or f"{method.get('triangle', '').title()} {_NAMES[method['method']]}".strip()
        for number in range(2, len(listed) + 3):
            name = f"{first} {number}" if name in (*named, SELECTED, GIVEN) else name
        named[name] = method
    return named


def in_words(values: Mapping[str, Any], weights: pd.DataFrame) -> str:
    """Which methods gave the reserve, and why."""
    names = list(weights.columns[weights.any()])
    source = f"The reserve {'comes from' if len(names) == 1 else 'weights'} {listing(names)}"
    if values.get("methods"):
        return f"{source}, as the settings list."
    if keys := [".".join(key) for key in asking_for_chain_ladder(values)]:
        return f"{source}, since the settings list no method, and only a chain ladder can follow {listing(keys)}."
    return f"{source}, since the settings list no method and select no factors."


def place_of(name: str, settings: ReviewSettings) -> Place:
    if not settings.values.get("methods"):
        return settings.place
    return settings.place / "methods" / list(methods_of(settings.values)).index(name)


def by_origin(values: Any, origins: pd.Index, place: Place) -> pd.Series:
    """One number, a list in order or numbers by label, with NaN for an origin that has none."""
    if isinstance(values, list) and len(values) != len(origins):
        raise place.error(f"There are {len(values)} values for {len(origins)} origins.", "Give one for each.")
    if not isinstance(values, dict):
        return pd.Series(values, origins, dtype=float)
    found = pd.Series(np.nan, origins)
    for label, value in values.items():
        with (place / label).blamed():
            found.iloc[position_of(label, origins, "origin")] = value
    return found


def weights_of(settings: ReviewSettings, given: pd.Series) -> pd.DataFrame:
    """Methods without a weight share what the others leave. In a ``given`` origin, its ultimate overrules them all."""
    methods, origins = methods_of(settings.values), given.index
    stated = {
        name: by_origin(method["weight"], origins, place_of(name, settings) / "weight").fillna(0.0)
        for name, method in methods.items()
        if "weight" in method
    }
    sharing, left = len(methods) - len(stated), 1 - sum(stated.values(), pd.Series(0.0, origins))
    if (wrong := ~given & ((-left if sharing else left.abs()) > _WEIGHTS_ADD_UP_WITHIN)).any():
        raise (place_of(list(stated)[-1], settings) / "weight").error(
            f"The weights of origin {listing(origins[wrong])} add up to {1 - left[wrong].iloc[0]:g}.",
            "Make them add up to 1. A method without a weight takes what the others leave.",
        )
    shared = left.where(left > _WEIGHTS_ADD_UP_WITHIN, 0.0) / max(sharing, 1)
    weights = pd.DataFrame({name: stated.get(name, shared) for name in methods}).mask(given, 0.0, axis=0)
    if given.any():
        weights[GIVEN] = given.astype(float)
    return weights.div(weights.sum(axis=1), axis=0)
