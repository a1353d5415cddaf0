"""What a book's peers show: their patterns, level and dispersion, and how much they vary around each."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from glmboot._core.checks import as_tuple, check_choice, check_count, check_number
from glmboot._core.notes import issue
from glmboot._core.types import Label
from glmboot.datasets import LINES
from glmboot.display import style
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import AssumptionWarning, GlmbootWarning, InputError
from glmboot.results.storage.codec import storable
from glmboot.simulation.calibrated import peers
from glmboot.simulation.calibrated.book import Clock, Expectations, extended
from glmboot.simulation.calibrated.borrowing import PaidModel
from glmboot.triangles import Triangle
from glmboot.triangles.triangle import parts_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel: TypeAlias = Triangle | Iterable[Triangle] | Mapping[Any, Triangle]
NAMES = ("schedule_p", *LINES)


@storable("benchmark")
@dataclass(frozen=True, repr=False)
class Benchmark(Displayed, Exported):
    """What similar books show, for ``calibrated_bootstrap(benchmark=...)``. It holds no amount, so it suits any unit.

    Type one in, learn one with ``from_triangles``, or take a bundled one with ``schedule_p``. ``gb.save`` keeps it.

    Parameters
    ----------
    factors : list of float
        The paid age-to-age factors, from the first development period on. A shorter book is projected to their end.
    loss_ratio : float, optional
        The amount incurred by the last period, over the exposure. Without it, a book's level is its own.
    incurred_factors : list of float, optional
        The same for paid plus case reserves. Without them, a book's own case reserves show what is reported.
    paid_share : float
        The part of the incurred amount that is paid by the last period.
    dispersion : float
        The typical book's phi over a year's claims, which is about one over its yearly number of claims.
    level_sd, pattern_sd, dispersion_sd : float
        How much books vary: the standard deviations of the logs of their loss ratio, paid pattern and dispersion.
        The smaller they are, the more the benchmark counts.
    origin_loss_ratios : dict, optional
        By origin label, in place of ``loss_ratio``. A later origin takes the last one before it.
    periods_per_year, origins_per_year : int
        The grain of the factors. A book may have another.
    valuation : calendar label, optional
        The latest date that it knows. It is no test of a range to use it on a book of an earlier date.
    name : str
        Shown on results.
    warnings : tuple of GlmbootWarning
        What was assumed in learning it.

    Examples
    --------
    >>> import glmboot as gb
    >>> typed = gb.Benchmark(factors=[2.4, 1.4, 1.15, 1.05], loss_ratio=0.7)
    >>> typed.to_frame()["paid"].round(2).tolist()
    [0.25, 0.59, 0.83, 0.95, 1.0]
    """

    factors: Sequence[float]
    loss_ratio: float | None = None
    _: KW_ONLY
    incurred_factors: Sequence[float] | None = None
    paid_share: float = 1.0
    dispersion: float = 0.02
    level_sd: float = 0.6
    pattern_sd: float = 0.3
    dispersion_sd: float = 1.0
    origin_loss_ratios: Mapping[Any, float] = field(default_factory=dict, hash=False)
    periods_per_year: int = 1
    origins_per_year: int = 1
    valuation: Label = None
    name: str = "typed in"
    warnings: tuple[GlmbootWarning, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        for name, least in (("factors", 1.0), ("incurred_factors", 0.2)):
            if name == "factors" or self.incurred_factors is not None:
                given = as_tuple(name, getattr(self, name), "[2.4, 1.4, 1.15]")
                object.__setattr__(self, name, tuple(check_number(name, each, least, 1e6) for each in given))
        if not self.factors or len(self.factors if self.incurred_factors is None else self.incurred_factors) != len(
            self.factors
        ):
            remedy = "Give at least one paid factor, and as many incurred ones if there are any."
            raise InputError("The number of factors is not valid.", remedy=remedy, argument="factors")
        ratios = {str(label): ratio for label, ratio in dict(self.origin_loss_ratios).items()}
        object.__setattr__(self, "origin_loss_ratios", ratios)
        for ratio in [*ratios.values(), 1 if self.loss_ratio is None and not ratios else self.loss_ratio]:
            check_number("loss_ratio", ratio, 0, ends="(]")
        check_number("paid_share", self.paid_share, 0, 1, ends="(]")
        check_number("dispersion", self.dispersion, 0, 1000, ends="(]")
        for name in ("level_sd", "pattern_sd", "dispersion_sd"):
            check_number(name, getattr(self, name), 0.001, 10)
        for name in ("periods_per_year", "origins_per_year"):
            check_count(name, getattr(self, name))

    @classmethod
    def from_triangles(cls, paid: Panel, *, incurred: Panel | None = None, name: str | None = None) -> Benchmark:
        """Learn from a panel, such as a company's own segments or an industry extract.

        Every known cell counts, so for a test at a past date cut the triangles first, or leave that to ``backtest``.

        Parameters
        ----------
        paid : Triangle, or a list or dict of them
            Of one grain and unit, and of any sizes. Those with exposure give the loss ratio.
        incurred : Triangle, or a list or dict of them, optional
            The same books' payments plus case reserves, under the same keys.
        name : str, optional
            Shown on results.

        Examples
        --------
        >>> import glmboot as gb
        >>> known = [square.at(1997) for square in gb.datasets.schedule_p("medical_malpractice").values()]
        >>> gb.Benchmark.from_triangles(known).valuation
        1997
        """
        books, others = peers.as_panel("paid", paid), None if incurred is None else peers.as_panel("incurred", incurred)
        clock, notes = peers.check_panel(books, others), list[GlmbootWarning]()
        latest = max(books.values(), key=lambda each: parts_of(each).timeline.moment(each.valuation_period))
        draft = cls(
            **peers.averages(list(books.values()), [others[key] for key in books] if others else None, notes),
            periods_per_year=round(1 / clock.period),
            origins_per_year=round(1 / clock.origin),
            valuation=latest.calendar_labels([latest.valuation_period]).tolist()[0],
            name=name or f"learned from {len(books)} triangles",
        )
        with_claims = [each for each in books.values() if (np.nansum(each.incremental_values, axis=1) > 0).any()]
        found = peers.variation([PaidModel(each, each.past, draft.prior(each), None) for each in with_claims])
        if "pattern_sd" not in found:
            cause = f"Fewer than {peers.FEWEST_TO_VARY} triangles show a pattern, so how much books vary is a default."
            notes.append(AssumptionWarning(cause, remedy="Add triangles to learn it."))
        return replace(draft, **found, warnings=issue(notes))  # type: ignore[arg-type]

    @classmethod
    def schedule_p(cls, line: str = "schedule_p", valuation: int = 2002) -> Benchmark:
        """A bundled benchmark, learned from the latest ten accident years of US Schedule P at one date.

        Parameters
        ----------
        line : str
            A name in ``datasets.LINES``. By default all the lines together.
        valuation : int
            A year from 1997 to 2002.
        """
        dates = _bundled()[check_choice("benchmark", line, NAMES)]
        return cls(**dates[check_choice("valuation", str(valuation), dates)])

    @property
    def _clock(self) -> Clock:
        period = 1 / self.periods_per_year
        return Clock(period, 1 / self.origins_per_year, period * np.arange(1, len(self.factors) + 2))

    def reaching_its_end(self, triangle: Triangle) -> Triangle:
        """:meta private:"""
        return extended(triangle, self._clock.ages[-1] + min(Clock.of(triangle).origin, self._clock.origin) / 2)

    def prior(self, triangle: Triangle) -> Expectations:
        """Patterns are read off a smooth curve through the mean ages of the accidents.

        :meta private:
        """
        own, wanted = self._clock, Clock.of(triangle)

        def on_cells(reached: np.ndarray) -> np.ndarray:
            if own[:2] == wanted[:2] and np.isin(wanted.ends, own.ends).all():
                return np.interp(wanted.ends, own.ends, reached)
            from scipy.interpolate import PchipInterpolator

            curve = PchipInterpolator(np.append(0, own.ages), np.append(0, reached / own.occurred))
            return wanted.occurred * curve(np.minimum(wanted.ages, own.ages[-1]))

        paid, incurred = self._patterns()
        ratios = pd.Series([self.origin_loss_ratios.get(str(label)) for label in triangle.origins], dtype=float)
        return Expectations(
            on_cells(paid),
            None if incurred is None else on_cells(incurred),
            wanted.ages - wanted.lengths < own.ages[-1] - 1e-9,
            None if self.loss_ratio is None else ratios.ffill().fillna(self.loss_ratio).to_numpy(),
            *(self.level_sd, self.pattern_sd, self.dispersion, self.dispersion_sd),
        )

    def _patterns(self) -> tuple[np.ndarray, np.ndarray | None]:
        incurred = None if self.incurred_factors is None else peers.reached_by(self.incurred_factors)
        return self.paid_share * peers.reached_by(self.factors), incurred

    def to_frame(self) -> pd.DataFrame:
        """By development period: the factor to the next one, and the part of the ultimate that has been reached."""
        paid, incurred = self._patterns()
        columns = {"paid_factor": [*self.factors, np.nan], "paid": paid}
        if self.incurred_factors is not None:
            columns |= {"incurred_factor": [*self.incurred_factors, np.nan], "incurred": incurred}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(paid) + 1, name="development"))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The patterns, with a band for payment that is faster or slower by ``pattern_sd``.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        ax = style.axes(ax, title=f"Benchmark: {self.name}", xlabel="years", ylabel="part of the ultimate")
        (paid, incurred), years = self._patterns(), self._clock.ends
        slow, fast = (1 - (1 - paid) ** np.exp(each * self.pattern_sd) for each in (-1, 1))
        ax.fill_between(
            years, slow, fast, color=style.tint(style.COLOURS[0], 0.2), label="paid, one sd faster or slower"
        )
        ax.plot(years, paid, "o-", color=style.COLOURS[0], label="paid")
        if incurred is not None:
            ax.plot(years, incurred, "s-", color=style.COLOURS[1], label="incurred")
        ax.legend(frameon=False)
        return ax

    def _summary(self) -> Summary:
        shown = "valuation", "loss_ratio", "level_sd", "pattern_sd", "dispersion", "dispersion_sd", "periods_per_year"
        facts = {name.replace("_", " "): value for name in shown if (value := getattr(self, name)) is not None}
        if self.valuation is not None:
            facts["valuation"] = str(self.valuation)
        return Summary(f"Benchmark: {self.name}", facts, {"": self.to_frame()}, warnings=self.warnings)


@cache
def _bundled() -> dict[str, dict[str, dict[str, Any]]]:
    return json.loads((files("glmboot.datasets") / "files" / "schedule_p_benchmarks.json").read_text("utf-8"))


def is_later(valuation: Label, triangle: Triangle) -> bool:
    """Whether a date is after the triangle's valuation. A date and a mere period number cannot be compared."""
    timeline, is_number = parts_of(triangle).timeline, str(valuation).isdecimal() and int(str(valuation)) < 1000
    if valuation is None or is_number != (timeline.start is None):
        return False
    try:
        return timeline.locate(valuation)[1] > triangle.valuation_period + 1e-9
    except InputError:
        return False


def as_benchmark(benchmark: Benchmark | str, triangle: Triangle) -> Benchmark:
    """A name gives the latest bundled benchmark that knows nothing after the triangle's valuation, or the first."""
    if isinstance(benchmark, Benchmark):
        return benchmark
    if not isinstance(benchmark, str):
        remedy = "Give a Benchmark, such as Benchmark.from_triangles(peers), or a name such as 'schedule_p'."
        raise InputError(f"benchmark is a {type(benchmark).__name__}.", remedy=remedy, argument="benchmark")
    years = [int(year) for year in _bundled()[check_choice("benchmark", benchmark, NAMES)]]
    known = [year for year in years if not is_later(year, triangle)]
    return Benchmark.schedule_p(benchmark, max(known, default=min(years)))
