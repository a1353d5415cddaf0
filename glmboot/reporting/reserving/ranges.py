"""The range around the selected reserve, and what follows from its draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmboot._core.quiet import quietly
from glmboot.estimators import ChainLadder
from glmboot.models import fit_glm
from glmboot.reporting.reserving.estimates import Estimates
from glmboot.reporting.reserving.methods import as_released
from glmboot.reporting.reserving.payments import Booked, cell_means, widened
from glmboot.results import ReserveDistribution
from glmboot.results.adjustments import by_cell
from glmboot.results.cell_draws import Held
from glmboot.simulation import bootstrap
from glmboot.simulation.calibrated.overlay import Centre, overlaid

_MOST_HELD = 2_000_000


def range_of(estimates: Estimates) -> ReserveDistribution:
    """Draws in which each cell's mean is the selected payment, so that no seed moves the cash flows either."""
    payments = estimates.payments

    def growth(width: int) -> np.ndarray:
        return estimates.prices.levels(width) * (estimates.earned / estimates.projected_share)[:, None]

    real = payments / growth(payments.shape[1])
    if as_released(estimates.settings.values) and np.array_equal(real, payments):
        return _as_released(estimates, real.sum(axis=1))
    draws = _held(_centred(estimates, Booked(real)))
    cells = draws.record.layout.cells
    width = max(payments.shape[1], cells.column.max() + 1)
    factors = cells.pick(growth(width))
    record = by_cell(draws.record, factors, cells.pick(widened(payments, width)) - factors * cell_means(draws))
    if estimates.prices.is_restated or (estimates.earned < 1).any():
        paid = estimates.inputs.paid
        record = replace(record, latest=paid.latest.to_numpy(), history=paid.cumulative_values)
    return ReserveDistribution.of(record)


def _held(draws: ReserveDistribution) -> ReserveDistribution:
    """A review reads the cells several times, so where they are few it keeps them and does not draw them again."""
    source = draws.record.cells("The review")
    if len(source.cells) * draws.n_sims > _MOST_HELD:
        return draws
    held = Held(source.layout, draws.n_sims, source.collect())
    held.batches = source.batches
    return ReserveDistribution.of(replace(draws.record, source=held))


def _as_released(estimates: Estimates, reserves: np.ndarray) -> ReserveDistribution:
    """Only each origin's mean is moved, and not even that where it is the calibrated range's own."""
    if estimates.is_calibrated_centre and estimates.settings["range"]["model"] == "calibrated":
        draws = estimates.calibrated_range(None)
        if np.allclose(draws.by_origin.mean(), reserves):
            return draws
    return _centred(estimates, reserves)


def _centred(estimates: Estimates, centre: Booked | np.ndarray) -> ReserveDistribution:
    settings = estimates.settings
    if settings["range"]["model"] == "calibrated":
        return estimates.calibrated_range(centre)
    with quietly():
        fit = fit_glm(estimates.real.paid, exclude=settings["paid"].get("exclude", ()), solver="glmboot")
        estimator = ChainLadder(tail=estimates.tails["paid"])
        draws = bootstrap(fit, settings["n_sims"], rng=settings["seed"], estimator=estimator)
        record, notes = overlaid(draws.record, 0.0, Centre.of(centre, fit))
    return ReserveDistribution.of(replace(record, warnings=(*record.warnings, *notes)))
