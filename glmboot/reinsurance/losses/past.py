"""What a triangle and its pseudo-triangles say of the pattern and of the past origins' levels."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from glmboot._core.notes import listing
from glmboot._core.threads import one_blas_thread
from glmboot.errors import FitError, GlmbootWarning, UnestimatedWarning
from glmboot.estimators import BornhuetterFerguson
from glmboot.estimators.development import Developer
from glmboot.models.glm.notes import notes_on_correlation
from glmboot.reinsurance.losses.levels import Assumptions, Levels, estimate_levels
from glmboot.simulation.engine import Engine
from glmboot.simulation.incurred import Incurred, check_pair, residual_correlation
from glmboot.simulation.lines.links import Paired
from glmboot.simulation.plan import Plan
from glmboot.simulation.recording import notes_on_draws
from glmboot.simulation.sampler import Sampler
from glmboot.triangles.geometry import positive_exposure
from glmboot.triangles.triangle import parts_of


class _Side:
    """One triangle's view of the past origins' losses per unit of exposure. Arrays cover all the origins."""

    def __init__(self, sampler: Sampler, exposure: np.ndarray) -> None:
        assert isinstance(sampler.estimator, BornhuetterFerguson)
        setting, self.fit, self.method = sampler.setting, sampler.plan.fit, sampler.estimator.pattern
        self._develop, self._exposure = Developer(self.method, setting, reciprocal=True), exposure
        with np.errstate(all="ignore"):
            self.actual, self._fitted = self._develop(setting.actual, None), self._develop(setting.expected, None)
        pattern, self._developed = self.actual.pattern[: setting.triangle.shape[1], 0], self.actual.developed[:, 0]
        seen = self.fit.solution.means.known.used & (pattern != 0)
        self.usable = (exposure > 0) & seen.any(axis=1) & (self._developed > 0)
        self._parts, self._used_up = (
            seen * np.abs(pattern) ** self.fit.power,
            np.where(self.usable, exposure * self._developed, np.inf),
        )
        self.ratios = self.actual.latest[:, 0] / self._used_up
        self.notes = [
            *notes_on_correlation(setting.triangle, sampler.plan.structure, sampler.plan.rho_estimate),
            *setting.notes,
        ]

    def drawn(self, past: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Pseudo-triangles' patterns, and the errors of their latest amounts above those of their parts developed."""
        found, fitted = self._develop(past, rng), self._fitted
        errors = np.vstack([found.latest - fitted.latest, found.developed - fitted.developed])
        return found.pattern - fitted.pattern + self.actual.pattern, np.where(
            np.tile(self.usable, 2)[:, None], errors, 0.0
        )

    def noise_at(self, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the ratios move with those errors, and the variance that pseudo-triangles of an empty origin lack.

        Noise is taken at the trend line: at its own level, an origin that is low would seem precise.
        """
        ultimates, power, latest = line * self._exposure, self.fit.power, self._fitted.latest[:, 0]
        relative = np.abs(ultimates * self._developed) / np.where(latest == 0, np.inf, np.abs(latest))
        gradient = np.hstack([np.diag(relative ** (power / 2)), -np.diag(ultimates)]) / self._used_up[:, None]
        return gradient, (latest == 0) * np.abs(ultimates) ** power * (
            self._parts @ self.fit.solution.column_phi
        ) / self._used_up**2


class Past:
    """``patterns`` is (columns, n) draws of the first plan's. ``exposure`` is that of the origins that are used.

    With ``incurred``, the second plan is its own, and each origin's level is a weighted mean of the two triangles'.
    """

    def __init__(
        self, plans: list[Plan], incurred: Incurred | None, n: int, seed: np.random.SeedSequence, workers: int | None
    ) -> None:
        self.fit, self.triangle, link = plans[0].fit, plans[0].fit.triangle, None
        self.notes: list[GlmbootWarning] = []
        if incurred is not None:
            self.notes += check_pair(self.triangle, incurred.fit.triangle)
            link = Paired(
                residual_correlation(self.fit, incurred.fit) if incurred.between is None else incurred.between
            )
        engine, exposure = (
            Engine(plans, n, seed, workers, link),
            positive_exposure(self.triangle, "A coming year", zero_without_claims=True),
        )
        self._sides = sides = [_Side(sampler, exposure) for sampler in engine.samplers]
        self._weights, self._shares = np.ones((1, len(exposure))), [1.0]
        if incurred is not None:
            self._weights = np.array([1 - incurred.weights[:, 0], incurred.weights[:, 0]])
            self._shares.append(self._paid_share(incurred))
        self._used = used = np.all(
            [side.usable | (weights == 0) for side, weights in zip(sides, self._weights, strict=True)], axis=0
        )
        self.exposure, self.method = exposure[used], sides[0].method

        def work(number: int) -> tuple[np.ndarray, np.ndarray, int]:
            lines, redrawn = engine.batch(number)
            rng = np.random.Generator(engine.batches.generator(number).bit_generator.spawn(1)[0])
            patterns, errors = zip(
                *(side.drawn(steps.past, rng) for side, steps in zip(sides, lines, strict=True)), strict=True
            )
            return patterns[0], np.vstack(errors), redrawn

        patterns, errors, redrawn = zip(*engine.batches.map(work), strict=True)
        with one_blas_thread():
            self.patterns, self._covariance = np.hstack(patterns), np.cov(np.hstack(errors))
        self.notes += [*(note for side in sides for note in side.notes), *notes_on_draws(np.zeros(n), sum(redrawn))]
        if not used.all():
            self.notes.append(
                UnestimatedWarning(
                    f"Origin {listing(self.triangle.origins[~used])} has no exposure, or nothing developed yet, so it "
                    "says nothing of the coming year's level and is left out."
                )
            )

    def _paid_share(self, incurred: Incurred) -> float:
        """The paid ultimate, with any tail, over the incurred one."""
        if incurred.paid_share is None:
            return 1.0
        oldest, (paid, other) = self.triangle.past[:, -1], (side.actual for side in self._sides)
        if incurred.paid_share != "observed":
            return incurred.paid_share / float(paid.pattern[: self.triangle.shape[1]].sum())
        ours, theirs = ((each.latest / each.developed)[oldest].sum() for each in (paid, other))
        if not 0 < ours <= 2 * theirs:
            cause = f"The fully developed origins have paid {ours:,.6g} of an incurred {theirs:,.6g}."
            raise FitError(cause, remedy="Give paid_share as a number.", argument="paid_share")
        return float(ours / theirs)

    def levels(self, starts: np.ndarray, per_year: int, assumed: Assumptions) -> tuple[Levels, pd.DataFrame]:
        """The levels of origins that start in these periods, and the table of the past ones."""
        used, parts = self._used, list(zip(self._sides, self._shares, self._weights, strict=True))
        ratios = np.sum([weights * share * side.ratios for side, share, weights in parts], axis=0)[used]
        used_up = (
            self.exposure * np.sum([weights * side.actual.developed[:, 0] for side, _, weights in parts], axis=0)[used]
        )
        needed = 1 + (assumed.slope[1] == math.inf) + 2 * (assumed.variation is None)
        if len(self.exposure) < needed or ratios @ used_up <= 0:
            raise FitError(
                f"A coming year needs {needed} origins with exposure, and losses above zero in total; there are "
                f"{len(self.exposure)}, with {ratios @ used_up:,.0f}.",
                remedy="Giving trend and variation needs fewer origins.",
            )
        periods, n = np.append(self.triangle.origin_periods[used], starts), len(ratios)
        years = (periods - starts[0]) / per_year

        def noise_at(line: np.ndarray) -> np.ndarray:
            everywhere, gradients, unseen = np.zeros(len(used)), [], np.zeros(n)
            everywhere[used] = line
            for side, share, weights in parts:
                gradient, variance = side.noise_at(everywhere / share)
                gradients.append(((share * weights)[:, None] * gradient)[used])
                unseen += ((share * weights) ** 2 * variance)[used]
            return np.hstack(gradients) @ self._covariance @ np.hstack(gradients).T + np.diag(unseen)

        with one_blas_thread():
            steps = periods / parts_of(self.triangle).timeline.ratio
            levels = estimate_levels(ratios, noise_at, years, steps, ratios @ used_up / used_up.sum(), assumed)
            line = levels.trend_line(years[:n])
            table = {"exposure": self.exposure, "per_exposure": ratios, "error": np.sqrt(np.diag(noise_at(line)))}
        return levels, pd.DataFrame(table | {"trend_line": line}, self.triangle.origins[self._used])
