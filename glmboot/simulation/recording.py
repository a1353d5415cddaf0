"""From an engine's draws to distributions, with their settings and warnings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmboot._core.notes import distinct, listing
from glmboot._core.seeds import describe_seed
from glmboot.errors import AssumptionWarning, DegenerateDrawWarning, GlmbootWarning, InstabilityWarning
from glmboot.estimators.base import notes_that_apply
from glmboot.models import Fit
from glmboot.models.glm.notes import notes_on_correlation
from glmboot.results.basis import Basis
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.draw import Draw
from glmboot.results.one_year import OneYear
from glmboot.results.record import Record
from glmboot.simulation.engine import Engine, LineDraws
from glmboot.simulation.inspection import inspect_draw
from glmboot.simulation.one_year import re_reserve
from glmboot.simulation.sampler import Sampler
from glmboot.simulation.samplers import FirstOrderSampler
from glmboot.triangles.geometry import elapsed_share


@dataclass(frozen=True)
class _Rerun:
    draws: LineDraws

    def one_year(self, periods: int | None) -> OneYear:
        return re_reserve(self.draws, periods).view(self.draws.triangle.origins)

    def inspect(self, number: int) -> Draw:
        return inspect_draw(self.draws, number)

    def projected(self, number: int) -> np.ndarray:
        return self.draws.steps(number).means

    def without_the_past(self) -> np.ndarray | None:
        return self.draws.sampler.centre if self.draws.sampler.conditional else None


def distributions_of(engine: Engine) -> list[ReserveDistribution]:
    """Run the engine, and give each line's distribution with its warnings recorded and not yet issued."""
    lines, redrawn = engine.run()
    results = []
    for draws, totals in lines:
        plan = draws.sampler.plan
        latest, notes = _amounts_to_date(plan.fit)
        notes += [
            *notes_on_correlation(draws.triangle, plan.structure, plan.rho_estimate),
            *draws.sampler.setting.notes,
        ]
        total = totals.by_origin.sum(axis=0)
        notes += [*notes_on_draws(total, redrawn), *notes_on_bias(total, float(draws.sampler.point.sum()))]
        if redrawn and len(lines) > 1:
            message = "The triangles are drawn again together, so a thin one shifts the others."
            notes.append(DegenerateDrawWarning(message, remedy="If many are, bootstrap them apart and use join_lines."))
        notes = distinct((*notes, *notes_that_apply(draws.sampler.setting, draws.sampler.point, plan.fit.warnings)))
        settings = _settings(draws.sampler, draws.batches.seed)
        basis = Basis(error="total" if plan.process else "estimation")
        record = replace(Record.of(draws, totals), latest=latest, basis=basis, settings=settings, warnings=tuple(notes))
        results.append(ReserveDistribution.of(replace(record, n_degenerate=redrawn, rerun=_Rerun(draws))))
    return results


def _settings(sampler: Sampler, seed: np.random.SeedSequence) -> dict[str, Any]:
    plan = sampler.plan
    estimator = (
        "the fit's equations, to first order" if isinstance(sampler, FirstOrderSampler) else repr(sampler.estimator)
    )
    settings = {
        "fit": f"{plan.fit.kind}, {plan.fit.formula}, power {plan.fit.power:g}",
        "phi": plan.fit.phi,
        "correlation": repr(plan.structure),
        "method": plan.method + (f", {plan.adjustment} adjustment" if plan.method == "residual" else ""),
        "distribution": plan.noise.name,
        "estimator": estimator,
        "process noise": plan.process,
    }
    if plan.copula_df is not None:
        settings["copula"] = f"t, with {plan.copula_df:g} degrees of freedom"
    if sampler.correlated:
        settings["future"] = "given the past" if sampler.conditional else "drawn apart from the past"
    if sampler.conditional:
        settings["added by what the past implies"] = float((sampler.point - sampler.centre).sum())
    if plan.uncertainty:
        settings["drawn for each simulation"] = "rho and phi" if plan.uncertainty == "both" else plan.uncertainty
    return settings | {"seed": describe_seed(seed)}


def _amounts_to_date(fit: Fit) -> tuple[np.ndarray, list[GlmbootWarning]]:
    triangle = fit.triangle
    latest = triangle.latest.to_numpy(dtype=float, copy=True)
    hidden = np.isnan(latest)
    filled = np.where(
        triangle.observed, triangle.incremental_values, fit.solution.means.square * elapsed_share(triangle)
    )
    latest[hidden] = filled.sum(axis=1)[hidden]
    if not (hidden := hidden & triangle.past[:, 0]).any():
        return latest, []
    note = AssumptionWarning(
        f"Some past increments of origin {listing(triangle.origins[hidden])} are unknown, so its ultimates use the "
        "fitted means there. The reserves are not affected."
    )
    return latest, [note]


def notes_on_bias(total: np.ndarray, estimate: float) -> list[GlmbootWarning]:
    if (gap := abs(total.mean() - estimate)) <= abs(estimate) / 2 or gap <= 5 * total.std() / len(total) ** 0.5:
        return []
    return [
        InstabilityWarning(
            f"The draws' mean, {total.mean():,.0f}, is far from the estimate, {estimate:,.0f}: the noise is so large "
            "that dividing by noisy sums biases it.",
            remedy="Check the data for a wrong amount, or use exposure, selected factors or less correlation.",
        )
    ]


def notes_on_draws(total: np.ndarray, redrawn: int) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    if redrawn:
        notes.append(
            DegenerateDrawWarning(
                f"{redrawn:,} pseudo-triangles ({redrawn / (redrawn + len(total)):.2%}) had no solution, or a divisor "
                "under a tenth of its fitted value, and were drawn again. Below about 1% this hardly matters; above "
                "it the range is rough, and selected factors or an exposure method are steadier."
            )
        )
    few = max(len(total) // 1000, 1)
    squares = (total - total.mean()) ** 2
    if len(total) >= 200 and few * squares.max() > squares.sum() / 2:
        share = np.partition(squares, -few)[-few:].sum() / squares.sum()
        if share > 0.5:
            notes.append(
                InstabilityWarning(
                    f"The furthest {few:,} draws hold {share:.0%} of the variance, so the mean and sd are unsteady.",
                    remedy="Quote percentiles, or use selected factors or an exposure method.",
                )
            )
    return notes
