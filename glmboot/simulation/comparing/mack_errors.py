"""Mack's errors for a triangle, the baseline that other ranges are set against."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.notes import issue, listing
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.types import Label, Seed
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import AssumptionWarning, DataWarning, FitError, GlmbootWarning, InputError, ZeroMeanWarning
from glmboot.estimators import Tail
from glmboot.estimators.arguments import dropped_links, frozen_pairs
from glmboot.estimators.mack_model import MackModel, at_tail, link_parameters
from glmboot.results import ReserveDistribution
from glmboot.results.layout import periods_in_a_year
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle


@dataclass(frozen=True, eq=False, repr=False)
class Mack(Displayed, Exported):
    """The result of ``mack``. Each error is a root mean squared error of prediction.

    Attributes
    ----------
    triangle : Triangle
    periods : int
        The diagonals that the one-year error looks ahead.
    warnings : tuple of GlmbootWarning
    """

    triangle: Triangle
    _model: MackModel
    periods: int
    warnings: tuple[GlmbootWarning, ...]

    @property
    def _payment_periods(self) -> np.ndarray:
        """The calendar period of each link's payment, from 0 for the next. A tail is paid one period after the last."""
        calendar = self.triangle.calendar_periods
        ends = np.column_stack([calendar[:, 1:], calendar[:, -1] + 1])[:, : len(self._model.factors)]
        return np.maximum(ends - self.triangle.valuation_period - 1, 0)

    def _squared(self, *, one_year: bool = False) -> np.ndarray:
        return self._model.mean_squared_errors(self._payment_periods < (self.periods if one_year else np.inf))

    def _by_origin(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values[: self.triangle.shape[0]], self.triangle.origins, name=name)

    @property
    def reserve(self) -> pd.Series:
        """The chain-ladder reserve by origin."""
        return self._by_origin(self._model.reserve, "reserve")

    @property
    def total_reserve(self) -> float:
        """The chain-ladder reserve of all origins."""
        return float(self._model.reserve.sum())

    @property
    def prediction_error(self) -> pd.Series:
        """Mack's standard error by origin."""
        return self._by_origin(np.sqrt(self._squared().sum(axis=0)), "prediction_error")

    @property
    def total_prediction_error(self) -> float:
        """Mack's standard error of the total."""
        return float(np.sqrt(self._squared()[:, -1].sum()))

    @property
    def one_year_error(self) -> pd.Series:
        """Merz and Wüthrich's standard error of next year's change in each origin's ultimate."""
        return self._by_origin(np.sqrt(self._squared(one_year=True).sum(axis=0)), "one_year_error")

    @property
    def total_one_year_error(self) -> float:
        """Merz and Wüthrich's standard error of next year's change in the total ultimate."""
        return float(np.sqrt(self._squared(one_year=True)[:, -1].sum()))

    @property
    def factors(self) -> pd.DataFrame:
        """Each factor, its standard error and sigma, by the period that it starts from. Any tail is the last."""
        model = self._model
        columns = {"factor": model.factors, "std_error": np.sqrt(model.variances), "sigma": np.sqrt(model.sigmas)}
        return pd.DataFrame(columns, self.triangle.developments[: len(model.factors)])

    def to_frame(self) -> pd.DataFrame:
        """The latest amount, ultimate, reserve and errors, by origin and in total."""
        latest, reserve = (np.append(each, each.sum()) for each in (self._model.latest, self._model.reserve))
        process, parameter = self._squared()
        columns = {"latest": latest, "ultimate": latest + reserve, "reserve": reserve}
        squares = {
            "prediction_error": process + parameter,
            "process_error": process,
            "parameter_error": parameter,
            "one_year_error": self._squared(one_year=True).sum(axis=0),
        }
        labels = pd.Index([*self.triangle.origins, "total"], name=self.triangle.origins.name)
        return pd.DataFrame(columns | {name: np.sqrt(each) for name, each in squares.items()}, labels)

    def distribution(self, n_sims: int = 10_000, *, rng: Seed = None) -> ReserveDistribution:
        """Draws from Mack's model, whose mean is the reserve and whose sd is, to first order, his error.

        Mack assumes no shape. Here each factor is drawn from a gamma with its standard error, and each next
        cumulative amount from a gamma with his mean and variance.

        Parameters
        ----------
        n_sims : int
            The number of draws.
        rng : int, SeedSequence or Generator, optional
        """
        model, triangle, periods, seed = self._model, self.triangle, self._payment_periods, seed_sequence(rng)
        if not model.ahead.any():
            raise InputError("The triangle has no future cells to simulate.", remedy="Cut it with triangle.at.")
        check_fits_in_memory("n_sims", n_sims := check_count("n_sims", n_sims, 2), 8 * sum(triangle.shape))
        reserves, payments = model.draw(periods, n_sims, np.random.default_rng(seed))
        calendar = triangle.calendar_labels(triangle.valuation_period + 1 + np.arange(len(payments)))
        return ReserveDistribution(
            pd.DataFrame(reserves.T, columns=triangle.origins),
            by_calendar=pd.DataFrame(payments.T, columns=calendar),
            latest=model.latest,
            settings={"model": "Mack, with gamma factors and amounts", "seed": describe_seed(seed)},
            warnings=self.warnings,
        )

    def _summary(self) -> Summary:
        return Summary("Mack's chain ladder", {}, {"": self.to_frame(), "Factors": self.factors}, (), self.warnings)


def mack(
    triangle: Triangle,
    *,
    tail: float | Tail | None = None,
    tail_se: float | None = None,
    tail_sigma: float | None = None,
    drop: Iterable[tuple[Label, Label]] = (),
    periods: int | None = None,
    last_sigma: Literal["mack", "log-linear"] = "mack",
) -> Mack:
    r"""Mack's standard errors of the chain-ladder reserve, and Merz and Wüthrich's for one year.

    The cumulative amounts have :math:`E(C_{i,k+1}) = f_k C_{ik}` and :math:`Var(C_{i,k+1}) = \sigma_k^2 C_{ik}`, and
    origins are independent. The mean squared error of an origin's ultimate :math:`U_i` is

    .. math:: U_i^2 \sum_k \frac{\sigma_k^2}{f_k^2} \left( \frac{1}{C_{ik}} + \frac{1}{\sum_j C_{jk}} \right)

    over the links still ahead of it.

    Parameters
    ----------
    triangle : Triangle
        Where running totals are missing, only the link ratios that are known count.
    tail : float or Tail, optional
        One more factor. A ``Tail``'s ``sd`` is its standard error.
    tail_se, tail_sigma : float, optional
        The tail's standard error and sigma. By default each is read off its log-linear trend, at the period where
        the factors are as large as the tail. They must be given where that lies outside the triangle's experience.
    drop : list of (origin, development), optional
        Link ratios to leave out, as in ``ChainLadder``.
    periods : int, optional
        The diagonals that the one-year error looks ahead, if not a year's.
    last_sigma : {"mack", "log-linear"}
        The rule for a sigma that rests on one ratio: Mack's own, or the trend of the others' logarithms, which is the
        default of R's ChainLadder. As there, Mack's rule stands in with a warning if the trend is not significant.

    Returns
    -------
    Mack
        With ``reserve``, ``prediction_error`` and ``one_year_error`` by origin, each of them with ``total_`` before
        it, ``factors``, and ``distribution()`` for draws.

    References
    ----------
    Mack, T. (1993). Distribution-free calculation of the standard error of chain ladder reserve estimates. *ASTIN
    Bulletin* 23, 213-225.

    Mack, T. (1999). The standard error of chain ladder reserve estimates: recursive calculation and inclusion of a
    tail factor. *ASTIN Bulletin* 29, 361-366.

    Merz, M. and Wüthrich, M. V. (2008). Modelling the claims development result for solvency purposes. *CAS E-Forum*,
    Fall, 542-568.

    Examples
    --------
    >>> import glmboot as gb
    >>> round(gb.mack(gb.datasets.load("taylor_ashe")).total_prediction_error)
    2447095
    """
    lengths = check_triangle(triangle).past.sum(axis=1)
    latest, totals = np.where(lengths > 0, triangle.latest.to_numpy(), 0.0), triangle.cumulative_values
    _check_amounts(triangle, latest)
    before, after = totals[:, :-1], totals[:, 1:]
    paired = ~np.isnan(before + after) & ~dropped_links(frozen_pairs("drop", drop), triangle)
    log_linear = check_choice("last_sigma", last_sigma, ("mack", "log-linear")) == "log-linear"
    parameters, no_trend = link_parameters(before, after, paired, log_linear)
    _check_parameters(triangle, parameters, lengths[lengths > 0].min() - 1)
    periods, notes = periods_in_a_year(triangle, periods, "periods")
    if no_trend:
        cause = "The sigmas show no significant log-linear trend, so the last follows Mack's rule."
        notes.append(AssumptionWarning(cause, argument="last_sigma"))
    if tail is not None:
        parameters = np.column_stack([parameters, _tail(triangle, parameters, tail, tail_se, tail_sigma, notes)])
    elif tail_se is not None or tail_sigma is not None:
        raise InputError("tail_se and tail_sigma describe a tail.", remedy="Give tail= too.", argument="tail")
    model = MackModel(latest, lengths, *parameters)
    return Mack(triangle, model, periods, issue([*notes, *_notes(triangle, model, paired)]))


def _check_amounts(triangle: Triangle, latest: np.ndarray) -> None:
    if triangle.latest_fraction < 1:
        cause = "Mack's model needs whole periods, and the latest diagonal covers only part of one."
        raise InputError(cause, remedy="Use triangle.drop_diagonals(1), or periods that end at the valuation.")
    if np.isnan(latest).any():
        cause = f"A missing increment hides the running total of origin {listing(triangle.origins[np.isnan(latest)])}."
        raise InputError(cause, remedy="Fill it in, or use fit_glm, which needs no running totals.")


def _check_parameters(triangle: Triangle, parameters: np.ndarray, first_needed: int) -> None:
    starts, unknown = triangle.developments[first_needed:-1], np.isnan(parameters[:, first_needed:])
    if unknown[0].any():
        cause = f"No factor from development {listing(starts[unknown[0]])}: its known amounts, if any, total zero."
        raise FitError(cause, remedy="Drop fewer ratios, or use ChainLadder with selected factors.")
    if unknown[1].any():
        cause = f"No sigma from development {listing(starts[unknown[1]])}: no factor up to it has two ratios."
        raise FitError(cause, remedy="Use a triangle with more origins.")


def _tail(
    triangle: Triangle,
    parameters: np.ndarray,
    tail: float | Tail,
    error: float | None,
    sigma: float | None,
    notes: list[GlmbootWarning],
) -> list[float]:
    """The tail's factor, sigma squared and variance."""
    tail = tail if isinstance(tail, Tail) else Tail(tail)
    if tail.sd and error is not None:
        raise InputError("Tail(sd) and tail_se say the same thing.", remedy="Give one.", argument="tail_se")
    if (tail.periods or 1) > 1:
        cause = "Mack's model takes a tail as one step, so its periods are not used."
        notes.append(
            AssumptionWarning(cause, remedy="For its timing, bootstrap with ChainLadder(tail=).", argument="tail")
        )
    factor = tail.value(triangle, parameters[0], notes)
    found = [factor]
    for name, given, known in ("tail_sigma", sigma, parameters[1]), ("tail_se", tail.sd or error, parameters[2]):
        if given is not None:
            found.append(check_number(name, given, 0) ** 2)
        else:
            found.append(0.0 if factor == 1 else at_tail(parameters[0], known, factor))
    if lacking := [name for name, value in zip(("tail_sigma", "tail_se"), found[1:], strict=True) if np.isnan(value)]:
        cause = f"The factors do not decay through {factor:g}, so no trend gives {' or '.join(lacking)} for the tail."
        remedy = f"Give {' and '.join(lacking)} yourself. mack(triangle).factors shows those of the other factors."
        raise FitError(cause, remedy=remedy, argument=lacking[0])
    return found


def _notes(triangle: Triangle, model: MackModel, paired: np.ndarray) -> list[GlmbootWarning]:
    totals, origins, needed = (
        triangle.cumulative_values,
        triangle.origins,
        model.ahead[:, : paired.shape[1]].any(axis=0),
    )
    notes: list[GlmbootWarning] = []
    if (empty := (model.latest == 0) & (model.ahead.any(axis=1) | (model.lengths == 0))).any():
        cause = f"Origin {listing(origins[empty])} has nothing to develop, and so gets no reserve and no error."
        notes.append(ZeroMeanWarning(cause, remedy="If claims are expected there, use an exposure method."))
    if (from_zero := (paired & needed & (totals[:, :-1] == 0) & (totals[:, 1:] != 0)).any(axis=1)).any():
        notes.append(
            AssumptionWarning(
                f"Origin {listing(origins[from_zero])} grows from zero, which Mack's model rules out. That counts in "
                "the factor and not in sigma, so the errors are too small."
            )
        )
    if (negative := (totals < 0).any(axis=1)).any():
        cause = f"Origin {listing(origins[negative])} has a negative running total, whose variance goes by its size."
        notes.append(DataWarning(cause))
    lone = np.asarray(needed & ((paired & (totals[:, :-1] != 0)).sum(axis=0) == 1))
    if (np.flatnonzero(lone) < paired.shape[1] - 1).any():
        starts = listing(triangle.developments[:-1][lone])
        cause = f"Each factor from development {starts} rests on one ratio, so its sigma comes from the earlier ones."
        notes.append(AssumptionWarning(cause))
    return notes
