"""The structures and the other ranges that stand beside the recommended one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from glmboot._core.notes import merged
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import FitError, GlmbootError, GlmbootWarning, UnestimatedWarning
from glmboot.models import Fit, fit_gee, fit_glm
from glmboot.results import ReserveDistribution
from glmboot.simulation import bootstrap
from glmboot.simulation.comparing.table import fit_structures, tabulate
from glmboot.triangles import Triangle

INDEPENDENT, PRIOR = "independent", "schedule_p prior"


class Alternatives(NamedTuple):
    """``notes`` holds each range's warnings beyond the GLM's. A triangle that leans on a benchmark may have no GLM."""

    glm: Fit | None
    comparison: AnnotatedFrame | None
    ranges: dict[str, ReserveDistribution]
    notes: dict[str, Sequence[GlmbootWarning]]

    @classmethod
    def of(cls, triangle: Triangle, structures: Sequence[Any], n_sims: int, seed: int, **model: Any) -> Alternatives:
        glm = fit_glm(triangle, solver="glmboot", **model)
        fits = fit_structures(triangle, list(dict.fromkeys(["independence", *structures])), **model)

        def draws(fit: Fit | FitError) -> ReserveDistribution:
            if isinstance(fit, FitError):
                raise fit
            return bootstrap(fit, n_sims, rng=seed)

        def with_prior() -> ReserveDistribution:
            fit = fit_gee(triangle, "calendar_decay", prior="schedule_p", solver="glmboot", **model)
            return bootstrap(fit, n_sims, rng=seed, uncertainty="both")

        found, independent = cls(glm, tabulate(fits), {}, {}), draws(glm)
        found.add(INDEPENDENT, lambda: independent)
        for name in list(fits)[1:]:
            found.add(name, partial(draws, fits[name]))
        # The prior is per year of development.
        if triangle.periods_per_year in (1, None):
            found.add(PRIOR, with_prior)
        return found

    def add(self, name: str, model: Callable[[], ReserveDistribution]) -> None:
        """Keep a model's range, or the reason that there is none."""
        try:
            self.ranges[name] = model()
            known = set(map(str, self._of_glm))
            self.notes[name] = [note for note in self.ranges[name].warnings if str(note) not in known]
        except GlmbootError as error:
            self.notes[name] = [UnestimatedWarning(f"There is no range. {error.cause}", remedy=error.remedy)]

    @property
    def _of_glm(self) -> tuple[GlmbootWarning, ...]:
        return () if self.glm is None else self.glm.warnings

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        return (*self._of_glm, *merged(self.notes))

    def intervals(self, level: float) -> pd.DataFrame:
        rows = {name: [each.mean, each.sd, *each.interval(level)] for name, each in self.ranges.items()}
        return pd.DataFrame(rows, ["mean", "sd", "low", "high"]).T
