"""What every reserving estimator offers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import issue
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning
from glmboot.estimators.setting import Setting
from glmboot.models import Fit
from glmboot.models.means.notes import notes_on_empty
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share

Projector = Callable[[np.ndarray, np.random.Generator | None], tuple[np.ndarray, np.ndarray]]

SMALLEST_DIVISOR = 0.1


def collapsed(divisors: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Mask of the triangles in which a divisor is under a tenth of its fitted value. Those fitted at 0 pass."""
    least = SMALLEST_DIVISOR * fitted
    low = divisors < np.where(fitted > 0, least, -np.inf)
    if (fitted < 0).any():
        low |= divisors > np.where(fitted < 0, least, np.inf)
    return np.logical_or.reduce(low)


def _brief(value: Any) -> str:
    """A frozen SciPy distribution prints as a memory address."""
    return f"{value.dist.name} with mean {value.mean():.4g}" if hasattr(value, "rvs") else repr(value)


class Estimator:
    """Base of the reserving estimators. A new one needs only ``prepare``."""

    thread_safe = True
    solves_gee = False

    def __repr__(self) -> str:
        """The call that makes this estimator, without the arguments that are at their defaults."""
        known: tuple[Any, ...] = fields(self) if is_dataclass(self) else ()
        given = [
            f"{field.name}={_brief(getattr(self, field.name))}"
            for field in known
            if repr(getattr(self, field.name)) != repr(field.default)
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def prepare(self, setting: Setting) -> Projector:
        """A function ``project(amounts, rng)`` for triangles like the setting's.

        ``amounts`` is (past cells, triangles), and must not be changed. It returns the future means, as
        (future cells, triangles), and a mask of the degenerate triangles. ``rng`` draws whatever else is
        uncertain, such as a prior; it is None for a point estimate.

        Parameters
        ----------
        setting : Setting
            The triangle's cells, its real and fitted amounts, and helpers that fill its gaps.
        """
        raise NotImplementedError

    def tail_periods(self, triangle: Triangle) -> int:
        """How many periods after the triangle's last the estimator projects.

        Parameters
        ----------
        triangle : Triangle
        """
        return 0

    def without_systemic(self) -> Estimator:
        """The estimator without any factor that all future cells share, using the same random numbers; or itself."""
        return self

    def estimate(self, data: Triangle | Fit) -> pd.Series:
        """The point estimate of the reserve by origin.

        Parameters
        ----------
        data : Triangle or Fit
            A fit brings its exclusions.
        """
        setting, means = projected(self, data)
        origins = setting.triangle.origins
        return pd.Series(np.bincount(setting.future.row, means[:, 0], len(origins)), origins, name="reserve")


def projected(estimator: Estimator, data: Triangle | Fit) -> tuple[Setting, np.ndarray]:
    """The setting, and the estimator's forecast of its future cells as a column. The warnings are issued."""
    triangle = data.triangle if isinstance(data, Fit) else data
    setting = Setting(data, estimator.tail_periods(triangle) if isinstance(triangle, Triangle) else 0)
    means = point_estimate(estimator.prepare(setting), setting.actual)
    own = notes_that_apply(setting, means, setting.means.notes) if setting.has_fit and data is triangle else []
    issue([*own, *setting.notes, *notes_on_size(setting, means)])
    return setting, means


def notes_that_apply(setting: Setting, means: np.ndarray, notes: Iterable[GlmbootWarning]) -> list[GlmbootWarning]:
    """A fit's warnings, less those that it reserves nothing for an origin or period to which ``means`` give some."""
    empty, reserved = setting.means.empty, np.zeros((setting.triangle.shape[0], setting.n_columns), dtype=bool)
    reserved[setting.future.row, setting.future.column] = means[:, 0] != 0
    still_empty = notes_on_empty([level for level in empty if not level.cells.pick(reserved).any()])
    return [*still_empty, *without(notes, notes_on_empty(empty))]


def without(notes: Iterable[GlmbootWarning], known: Iterable[GlmbootWarning]) -> list[GlmbootWarning]:
    """The warnings that do not equal a known one."""
    given = {note.args for note in known}
    return [note for note in notes if note.args not in given]


def notes_on_size(setting: Setting, means: np.ndarray) -> list[GlmbootWarning]:
    if not setting.has_fit:
        return []
    reserve, square = float(means.sum()), setting.means.square
    fitted = np.abs(square * future_share(setting.triangle)).sum()
    if abs(reserve) <= max(10 * fitted, np.abs(square).sum()):
        return []
    return [
        AssumptionWarning(
            f"The estimator's reserve, {reserve:,.0f}, is more than all the triangle's own ultimates.",
            remedy="Check that ratios, trends and factors are fractions (0.75, not 75), and that exposure is in the "
            "right unit.",
        )
    ]


def point_estimate(project: Projector, amounts: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        means, _ = project(amounts, None)
    if not np.isfinite(means).all():
        raise FitError(
            "The estimator gives no finite reserve for this triangle, as when it divides by a total of zero.",
            remedy="Average over more diagonals, or select the factors.",
        )
    return means


def is_random(project: Projector, amounts: np.ndarray) -> bool:
    """Whether an estimator draws something of its own, such as a prior."""
    with np.errstate(all="ignore"):
        fixed, drawn = (project(amounts, rng)[0] for rng in (None, np.random.default_rng(0)))
    return not np.allclose(fixed, drawn, rtol=1e-9, atol=0, equal_nan=True)


def lognormal_factors(rng: np.random.Generator | None, cv: float, n: int) -> np.ndarray:
    """n factors with mean 1 and this coefficient of variation; exactly 1 when there is no generator."""
    if rng is None or not cv:
        return np.ones(n)
    variance = np.log1p(cv**2)
    return rng.lognormal(-variance / 2, np.sqrt(variance), n)
