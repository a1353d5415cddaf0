"""How triangles, rho estimates and distributions are stored."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from glmboot.correlation import AR1, Calendar, Cells, Exchangeable, Independence, Sum, Toeplitz, Unstructured
from glmboot.correlation.matrices import CellMatrix
from glmboot.errors import InputError
from glmboot.models.rho.correction import Correction
from glmboot.models.rho.estimate import RhoEstimate
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.groups import RhoEstimates
from glmboot.models.rho.skew import Bias
from glmboot.results.basis import Basis
from glmboot.results.cell_draws import CellDraws, Held
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.layout import Layout
from glmboot.results.one_year import OneYear
from glmboot.results.portfolio import Portfolio
from glmboot.results.record import Columns, Record
from glmboot.results.storage.codec import register, storable
from glmboot.triangles.assembly import Parts
from glmboot.triangles.timeline import Timeline
from glmboot.triangles.triangle import Triangle, from_parts, parts_of


def _distribution_parts(distribution: ReserveDistribution) -> dict[str, Any]:
    """The engine is not kept, so its cells are drawn again now and held whole."""
    record = distribution.record
    if record.source is not None:
        record.cells("Saving")
    return {"record": replace(record, known_calendar=record.by_calendar, rerun=None)}


def _cell_parts(source: CellDraws) -> dict[str, Any]:
    try:
        return {"layout": source.layout, "amounts": source.collect()}
    except InputError as error:
        raise InputError(
            f"A saved distribution holds every draw of every future cell, and {error.cause}",
            remedy="Save ReserveDistribution(d.by_origin, by_calendar=d.by_calendar, latest=d.latest, basis=d.basis).",
        ) from error


register(
    "triangle", Triangle, lambda triangle: parts_of(triangle)._asdict(), lambda **parts: from_parts(Parts(**parts))
)
register("distribution", ReserveDistribution, _distribution_parts, ReserveDistribution.of)
register(
    "cell draws",
    CellDraws,
    _cell_parts,
    lambda layout, amounts: Held(layout, amounts.shape[1], amounts),
    with_subclasses=True,
)
register("rho estimates", RhoEstimates, lambda groups: {"estimates": dict(groups)})
for _name, _class in {
    "independence": Independence,
    "ar1": AR1,
    "exchangeable": Exchangeable,
    "calendar": Calendar,
    "unstructured": Unstructured,
    "toeplitz": Toeplitz,
    "cell matrix": CellMatrix,
    "sum of structures": Sum,
    "evidence": Evidence,
    "rho estimate": RhoEstimate,
    "rho correction": Correction,
    "rho bias": Bias,
    "timeline": Timeline,
    "cells": Cells,
    "layout": Layout,
    "basis": Basis,
    "columns": Columns,
    "record": Record,
    "lines": Portfolio,
    "one year": OneYear,
}.items():
    storable(_name)(_class)
