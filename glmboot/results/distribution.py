"""Simulated reserves, and what can be read from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar, overload

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_number
from glmboot._core.equality import same
from glmboot._core.notes import issue
from glmboot._core.types import Label, Numbers, Table
from glmboot.display import ranges
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning, InputError, SimulationError
from glmboot.results import adjustments, inflation, views
from glmboot.results.adjustments import Rate
from glmboot.results.basis import Basis
from glmboot.results.capital import cost_of_capital
from glmboot.results.draw import Draw
from glmboot.results.one_year import OneYear
from glmboot.results.record import OneYearOnly, Record, Rerun
from glmboot.results.statistics import PERCENTILES, describe, quantile_error, tail_mean
from glmboot.results.user_draws import record_of_tables
from glmboot.triangles import Triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Others: TypeAlias = "ReserveDistribution | Mapping[Any, ReserveDistribution] | None"
_Kind = TypeVar("_Kind", bound="ReserveDistribution")


class ReserveDistribution(Displayed, Exported):
    """Draws of the reserve, from ``bootstrap`` or from a model of your own. Methods return new distributions.

    Parameters
    ----------
    by_origin : frame or array
        One row a draw and one column an origin; or a 1-D array of totals.
    by_calendar : frame or array, optional
        The same draws by future calendar period, nearest first. Discounting needs it.
    latest : array, optional
        Each origin's amount to date, which the ultimates and ``cede_reserves`` need.
    settings : dict, optional
        Shown in the summary, and used for nothing else.
    warnings : list of GlmbootWarning
        Kept on the result.
    basis : Basis, optional
        What the amounts measure. By default they are gross, undiscounted and hold all the uncertainty.

    Examples
    --------
    >>> import glmboot as gb
    >>> own = gb.ReserveDistribution([[10, 70], [30, 90]], latest=[100, 40])
    >>> own.mean, own.scale(1.1).total.round().tolist()
    (100.0, [88.0, 132.0])
    """

    record: Record

    def __init__(
        self,
        by_origin: Table | Numbers,
        *,
        by_calendar: Table | None = None,
        latest: Numbers | None = None,
        settings: Mapping[str, object] | None = None,
        warnings: Iterable[GlmbootWarning] = (),
        basis: Basis | None = None,
    ) -> None:
        if not isinstance(basis := Basis() if basis is None else basis, Basis):
            raise InputError(f"basis={basis!r} is not valid.", remedy="Give one such as Basis(discounted=True).")
        record = record_of_tables(by_origin, by_calendar, latest)
        self.__setstate__(
            {"record": replace(record, basis=basis, settings=dict(settings or {}), warnings=(*warnings,))}
        )

    @classmethod
    def of(cls: type[_Kind], record: Record) -> _Kind:
        """For the package's own simulations. It takes over the record's arrays.

        :meta private:
        """
        result = cls.__new__(cls)
        result.__setstate__({"record": record})
        return result

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the cash flows, so that it does not depend on drawing them again."""
        return vars(self) | {"record": replace(self.record, known_calendar=self.record.by_calendar)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not np.isfinite(self.total).all():
            raise SimulationError(
                "Some draws are not finite.", remedy="Use a steadier estimator or a smaller correlation."
            )
        self.total.flags.writeable = self.record.by_origin.values.flags.writeable = False

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A ReserveDistribution cannot be changed; {name} is read-only.")

    def __eq__(self, other: object) -> bool:
        """The same draws, labels, basis, settings and warnings."""
        if not isinstance(other, ReserveDistribution):
            return NotImplemented
        return same(self.record, other.record) and same(self.record.by_calendar, other.record.by_calendar)

    def __hash__(self) -> int:
        return hash(tuple(self.total[:8].tolist()))

    @property
    def total(self) -> np.ndarray:
        """The draws of the total reserve."""
        return self.record.total

    @property
    def n_sims(self) -> int:
        """The number of draws."""
        return len(self.total)

    @property
    def n_degenerate(self) -> int:
        """The pseudo-triangles that could not be projected and were drawn again."""
        return self.record.n_degenerate

    @property
    def warnings(self) -> tuple[GlmbootWarning, ...]:
        """The warnings that bear on these draws."""
        return self.record.warnings

    @property
    def basis(self) -> Basis:
        """What the amounts measure."""
        return self.record.basis

    @property
    def settings(self) -> dict[str, Any]:
        """How the draws were made, with the seed that makes them again."""
        return dict(self.record.settings)

    @property
    def by_origin(self) -> pd.DataFrame:
        """One row a draw. The values are read-only: take a copy to edit them."""
        return self.record.by_origin.frame()

    @property
    def by_calendar(self) -> pd.DataFrame:
        """The future cash flows, one row a draw."""
        if (periods := self.record.by_calendar) is None:
            raise InputError(
                "These draws have no calendar periods.", remedy="Give by_calendar when you build the distribution."
            )
        periods.values.flags.writeable = False
        return periods.frame()

    @property
    def latest(self) -> pd.Series:
        """Each origin's amount to date."""
        if self.record.latest is None:
            raise InputError(
                "These draws have no amounts to date, or are discounted.", remedy="Use the undiscounted bootstrap."
            )
        return pd.Series(self.record.latest.copy(), self.record.by_origin.labels, name="latest")

    @property
    def ultimates(self) -> pd.DataFrame:
        """Each origin's amount to date plus its reserve, one row a draw."""
        return self.by_origin + self.latest.to_numpy()

    @property
    def breakdown(self) -> pd.DataFrame | None:
        """Where an incurred triangle took part, a table by origin and in total; otherwise None.

        ``reserve`` is the draws' mean, and ``still_open`` the case reserves expected at the last development period.
        ``ibnr`` is the two together less today's ``case_reserve``. A reserve that runs past that period, by a tail
        or by a ``centre`` that holds something for a fully developed origin, already covers what is still open.
        ``ibnr`` is then the reserve less the case reserve, and ``still_open`` must not be added.
        """
        return views.breakdown(self.record)

    @property
    def mean(self) -> float:
        """The mean of the total."""
        return float(self.total.mean())

    @property
    def sd(self) -> float:
        """The standard deviation of the total."""
        return float(self.total.std(ddof=1))

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def quantile(self, q: float | Sequence[float] | np.ndarray) -> float | np.ndarray:
        """The total's quantile.

        Parameters
        ----------
        q : float or list of float
            One probability from 0 to 1, or several.
        """
        for each in np.ravel(q).tolist():
            check_number("q", each, 0, 1)
        return np.quantile(self.total, q)

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """The ends of the total's central range.

        Parameters
        ----------
        level : float
            The share of the draws that the range holds.
        """
        tail = (1 - check_number("level", level, 0, 1)) / 2
        low, high = self.quantile([tail, 1 - tail])
        return float(low), float(high)

    def tvar(self, level: float = 0.99) -> float:
        """The tail value at risk: the mean of the total's largest draws.

        Parameters
        ----------
        level : float
            The probability above which the draws count.
        """
        return tail_mean(self.total, check_number("level", level, 0, 1, ends="[)"))

    def percentile_of(self, outcome: float) -> float:
        """The share of the total's draws below an outcome, from 0 to 1. Equal draws count half.

        Parameters
        ----------
        outcome : float
            An amount, such as what was really paid.
        """
        outcome = check_number("outcome", outcome)
        return float(((self.total < outcome).mean() + (self.total <= outcome).mean()) / 2)

    def monte_carlo_error(self, q: float | None = None) -> float:
        """The standard error that comes from the number of draws alone.

        Parameters
        ----------
        q : float, optional
            Give the error of the total's quantile at this probability, instead of its mean's.
        """
        if q is None:
            return self.sd / self.n_sims**0.5
        return quantile_error(self.total, check_number("q", q, 0, 1, ends="()"))

    def summary(self, percentiles: Sequence[float] = PERCENTILES, tvar: float = 0.99) -> pd.DataFrame:
        """Mean, sd, CV, percentiles, TVaR and the mean's Monte Carlo error, by origin and in total.

        Parameters
        ----------
        percentiles : list of float
            Probabilities from 0 to 1.
        tvar : float
            The level of the tail value at risk.
        """
        draws, origins = self.record.by_origin
        return describe([*draws, self.total], [*origins, "total"], percentiles, tvar)

    def to_frame(self) -> pd.DataFrame:
        """Every draw, by origin and in total."""
        return self.by_origin.set_axis(self.record.by_origin.labels.astype(object), axis=1).assign(total=self.total)

    def _beside(self, against: Others, label: str) -> dict[Any, np.ndarray]:
        others = against if isinstance(against, Mapping) else {} if against is None else {"other": against}
        if not all(isinstance(other, ReserveDistribution) for other in others.values()):
            raise InputError("against is not valid.", remedy="Give a ReserveDistribution, or a dict of them by name.")
        return {label or ("this" if others else ""): self.total} | {name: each.total for name, each in others.items()}

    def plot(
        self, *, against: Others = None, label: str = "", outcome: float | None = None, ax: Axes | None = None
    ) -> Axes:
        """The total's histogram and 90% range.

        Parameters
        ----------
        against : ReserveDistribution or dict of them by name, optional
            Other distributions to draw beside this one.
        label : str
            This one's name in the legend.
        outcome : float, optional
            An amount to mark.
        ax : Axes, optional
            Where to draw.
        """
        outcome = None if outcome is None else check_number("outcome", outcome)
        return ranges.histograms(self._beside(against, label), "Total reserve", outcome, ax)

    def plot_cdf(self, *, against: Others = None, label: str = "", ax: Axes | None = None) -> Axes:
        """The total's distribution function.

        Parameters
        ----------
        against : ReserveDistribution or dict of them by name, optional
            Other distributions to draw beside this one.
        label : str
            This one's name in the legend.
        ax : Axes, optional
            Where to draw.
        """
        return ranges.distribution_functions(self._beside(against, label), "Total reserve", ax)

    def plot_origins(self, origins: Label | Sequence[Label] = None, *, ax: Axes | None = None) -> Axes:
        """A histogram for each origin, one above another on one axis of amounts.

        Parameters
        ----------
        origins : label or list of labels, optional
            By default every origin whose reserve varies.
        ax : Axes, optional
            Where to draw.
        """
        return views.origin_histograms(self.record.by_origin, origins, ax)

    def _summary(self) -> Summary:
        facts = {"draws": self.n_sims, **self.record.settings}
        tables = {"": self.summary()}
        if (breakdown := self.breakdown) is not None:
            tables["Case reserves and IBNR"] = breakdown
        return Summary("Reserve distribution", facts, tables, warnings=self.warnings)

    def discounted(self, rate: Rate, *, periods_per_year: int | None = None) -> ReserveDistribution:
        """Present values at the valuation date, with each payment in the middle of its period.

        Parameters
        ----------
        rate : float, list, dict or Series
            A yearly rate, or yearly spot rates: a list for 1, 2, ... years, or by maturity in years. The curve is
            linear between its points and flat beyond them.
        periods_per_year : int, optional
            Needed only where the labels do not say how long a period is.
        """
        self._require_nominal("Discounting")
        return ReserveDistribution.of(adjustments.discounted(self.record, rate, periods_per_year))

    def inflated(self, rates: Rate, *, periods_per_year: int | None = None) -> ReserveDistribution:
        """Each payment at the prices of the middle of its period, where ``discounted`` puts it too.

        Factors from a plain triangle already carry its past inflation into the future, so give only the excess over
        that. For a triangle that was ``deflated`` to today's prices, give the whole rate.

        Parameters
        ----------
        rates : float, list, dict or Series
            One yearly rate, or each year's own: a list for the 1st, 2nd, ... year after the valuation, or by those
            numbers, or by calendar year. A rate holds until the next one starts. They are not spot rates.
        periods_per_year : int, optional
            Needed only where the labels do not say how long a period is.

        Examples
        --------
        >>> import glmboot as gb
        >>> draws = gb.ReserveDistribution([100, 100], by_calendar={2025: [0, 0], 2026: [100, 100]})
        >>> round(draws.inflated([0.10, 0.0404]).mean, 6)  # 100 x 1.10 x 1.02
        112.2
        """
        self._require_nominal("Inflation")
        if self.basis.cover != "gross":
            cause = f"These draws are {self.basis.cover}, and a treaty's limits do not grow with prices."
            raise InputError(cause, remedy="Inflate the gross draws, and cede those.")
        return ReserveDistribution.of(inflation.inflated(self.record, rates, periods_per_year))

    def cost_of_capital(
        self,
        rate: float,
        discount: Rate = 0.0,
        *,
        capital: float | None = None,
        level: float = 0.995,
        periods_per_year: int | None = None,
    ) -> pd.DataFrame:
        """The cost-of-capital margin, year by year. The margin is the total of ``present_value``.

        It is ``rate * sum(capital(t) / (1 + r) ** (t + 1))`` over t = 0, 1, ..., where the capital runs off in
        proportion to the discounted reserve.

        Parameters
        ----------
        rate : float
            The yearly cost of holding capital, such as 0.06.
        discount : float, list, dict or Series
            The rate r, or spot rates, as in ``discounted``.
        capital : float, optional
            Today's capital. By default it is ``one_year().loss(level)``, or 0 if that is a profit.
        level : float
            The probability of that loss.
        periods_per_year : int, optional
            Needed only where the labels do not say how long a period is.

        Examples
        --------
        >>> import glmboot as gb
        >>> draws = gb.ReserveDistribution([100, 100], by_calendar={2025: [60, 60], 2026: [40, 40]})
        >>> draws.cost_of_capital(0.06, capital=50)["present_value"].round(6).tolist()
        [3.0, 1.2, 4.2]
        """
        self._require_nominal("The cost of capital")
        rate = check_number("rate", rate, 0, 1, ends="[)")
        if capital is None:
            capital = max(self.one_year(periods=periods_per_year).loss(level), 0.0)
        return cost_of_capital(self.record, check_number("capital", capital, 0), rate, discount, periods_per_year)

    def _require_nominal(self, purpose: str) -> None:
        if self.basis.discounted:
            cause = f"{purpose} starts from undiscounted payments, and these draws are already discounted."
            raise InputError(cause, remedy="Use the original distribution instead.")

    def floor_at_zero(self, by: Literal["cell", "origin", "total"] = "origin") -> ReserveDistribution:
        """Set negative outcomes to zero. This raises the mean.

        Parameters
        ----------
        by : {"origin", "cell", "total"}
            The amount that may not be negative.
        """
        floored = adjustments.floored(self.record, check_choice("by", by, ("cell", "origin", "total")))
        return ReserveDistribution.of(floored.noting("floored at zero", f"by {by}"))

    def scale(self, factors: float | Numbers) -> ReserveDistribution:
        """Multiply the draws.

        Parameters
        ----------
        factors : float or array
            One number, or one for each draw, such as a systemic factor.
        """
        each = adjustments.for_each_draw("factors", factors, self.n_sims)
        scaled = adjustments.scaled(self.record, each)
        return ReserveDistribution.of(scaled.noting("scaled", f"by {each.mean():.4g} on average"))

    def unpaid(self, paid: Triangle) -> ReserveDistribution:
        """For an incurred triangle: each simulated ultimate less paid to date, paid out on the paid pattern.

        Parameters
        ----------
        paid : Triangle
            The payments of the same origins, at the same valuation.
        """
        if self.basis.measure == "paid":
            raise InputError(
                "These draws are already unpaid amounts.", remedy="Use the incurred bootstrap's own result."
            )
        if self.basis.cover != "gross":
            raise InputError(f"These draws are {self.basis.cover}.", remedy="Take unpaid(paid) first, and cede that.")
        draws, latest, notes = adjustments.unpaid(self.record.cells("Unpaid"), self.latest.to_numpy(), paid)
        record = replace(self.record.with_cells(draws), latest=latest, basis=replace(self.basis, measure="paid"))
        return ReserveDistribution.of(record.noting("unpaid", "ultimate less paid to date", issue(notes)))

    def _rerun(self, purpose: str) -> Rerun:
        if self.record.rerun is None:
            cause = f"{purpose} works only on the result of bootstrap(fit), unchanged and not loaded from a file."
            raise InputError(cause, remedy="Use that result.")
        if not isinstance(self.record.rerun, OneYearOnly):
            self.record.cells(purpose)
        return self.record.rerun

    def one_year(self, *, periods: int | None = None) -> OneYear:
        """The claims development result: add a year of simulated diagonals, and reserve again.

        Parameters
        ----------
        periods : int, optional
            The diagonals to add, if not a year's.
        """
        return self._rerun("The one-year view").one_year(periods)

    def variance_split(self) -> pd.DataFrame:
        """The variance of the projected means (parameter), of the future around them (process), and of both."""
        return views.variance_split(self.record, self._rerun("The variance split"))

    def cell_percentiles(self, percentiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """Percentiles of every future cumulative cell, one row a cell.

        Parameters
        ----------
        percentiles : list of float
            Probabilities from 0 to 1.
        """
        return views.cell_percentiles(self.record.cells("Cell percentiles"), self.latest.to_numpy(), percentiles)

    def plot_fan(self, origins: Label | Sequence[Label] = None, *, ax: Axes | None = None) -> Axes:
        """The cumulative amounts of some origins, continued by their 50% and 90% ranges.

        Parameters
        ----------
        origins : label or list of labels, optional
            By default three, spread over the younger ones.
        ax : Axes, optional
            Where to draw.
        """
        return views.fan_chart(self.record, self.cell_percentiles(), origins, ax)

    def inspect(self, draw: int = 0) -> Draw:
        """Every step of one draw.

        Parameters
        ----------
        draw : int
            Its number, from 0.
        """
        return self._rerun("Inspecting a draw").inspect(draw)
