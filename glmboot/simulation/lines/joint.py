"""Simulating lines together."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_count
from glmboot._core.notes import issue, listing, merged
from glmboot._core.seeds import seed_sequence
from glmboot._core.types import Seed, Table
from glmboot.correlation import CorrelationLike
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import AssumptionWarning, InputError
from glmboot.estimators.composite import EstimatorLike
from glmboot.models import Fit
from glmboot.results import ReserveDistribution
from glmboot.results.portfolio import Portfolio, between_lines, named_lines, square_root
from glmboot.simulation.engine import Engine, Link
from glmboot.simulation.lines.links import SharedCalendar, Synchronised, common_residuals
from glmboot.simulation.noise import DistributionLike
from glmboot.simulation.plan import Adjustment, Method, Uncertainty, make_plan
from glmboot.simulation.recording import distributions_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

Lines: TypeAlias = Mapping[Any, Fit] | Sequence[Fit]


class LineOptions(TypedDict, total=False):
    """The options of ``bootstrap``, each for all lines or by line."""

    method: Method | Mapping[Any, Method]
    distribution: DistributionLike | Mapping[Any, DistributionLike]
    adjustment: Adjustment | Mapping[Any, Adjustment]
    correlation: CorrelationLike | Mapping[Any, CorrelationLike | None] | None
    estimator: EstimatorLike | Mapping[Any, EstimatorLike | None] | None
    process: bool | Mapping[Any, bool]
    uncertainty: Uncertainty | Mapping[Any, Uncertainty | None] | None
    conditional: bool | Mapping[Any, bool | None] | None
    copula_df: float | None


_OPTIONS = tuple(LineOptions.__annotations__)


def _aligned(fits: Any) -> dict[Hashable, Fit]:
    lines = named_lines("fits", fits, Fit)
    first = next(iter(lines.values())).triangle
    for name, fit in lines.items():
        own = fit.triangle
        same_periods = np.array_equal(own.calendar_periods, first.calendar_periods)
        same_date = (own.valuation_period, own.latest_fraction) == (first.valuation_period, first.latest_fraction)
        if not (same_periods and same_date and own.origins.equals(first.origins)):
            raise InputError(
                f"Line {name!r} has other origins, development periods or valuation than the first.",
                remedy="Cut the triangles alike, or bootstrap them apart and use join_lines.",
            )
    return lines


def _common_residuals(fits: Mapping[Hashable, Fit]) -> np.ndarray:
    return common_residuals(list(fits.values()), "Use link='calendar' or join_lines.")


def line_correlation(fits: Lines) -> AnnotatedFrame:
    """The rank correlation between lines of their residuals in the same cells.

    Parameters
    ----------
    fits : dict or list of Fit
        Of triangles with the same origins, development periods and valuation.

    Returns
    -------
    DataFrame
        Spearman's correlation, by line and line.

    Examples
    --------
    >>> import glmboot as gb
    >>> squares = gb.datasets.schedule_p(["commercial_auto", "private_auto"])
    >>> fits = {line: gb.fit_glm(squares[line, 1767].at(1997)) for line in ("commercial_auto", "private_auto")}
    >>> gb.line_correlation(fits).shape
    (2, 2)
    """
    lines = _aligned(fits)
    residuals, names = _common_residuals(lines), pd.Index(list(lines), name="line", tupleize_cols=False)
    table = pd.DataFrame(residuals.T, columns=names).corr(method="spearman")
    error = min(residuals.shape[1], *(fit.df_resid for fit in lines.values())) ** -0.5
    remark = (
        f"From {residuals.shape[1]} cells, with a standard error of about {error:.2f}. This is the correlation of "
        "cells; that of reserves is larger when the lines share calendar effects."
    )
    return AnnotatedFrame.of(table, "Rank correlation of the lines' residuals", [remark])


def bootstrap_lines(
    fits: Lines,
    n_sims: int = 10_000,
    *,
    link: Literal["synchronised", "calendar"] = "synchronised",
    between: float | Table | None = None,
    rng: Seed = None,
    workers: int | None = None,
    **options: Unpack[LineOptions],
) -> Portfolio:
    """Bootstrap several lines at once, with dependence between them in both the pseudo-past and the future.

    The link relates the cells. What an estimator or ``uncertainty=`` draws is independent between the lines.

    Parameters
    ----------
    fits : dict or list of Fit
        Of triangles with the same origins, development periods and valuation.
    n_sims : int
    link : {"synchronised", "calendar"}
        "synchronised" resamples the same cells in every line, which carries over the dependence of their residuals.
        "calendar" gives the lines the same calendar effects.
    between : float or matrix, optional
        For "calendar": the correlation of the lines' calendar effects, by default 1.
    rng, workers, **options
        As for ``bootstrap``. An option given as a dict by line applies to the lines that it names.

    Returns
    -------
    Portfolio
        Each line's distribution by name, and their sum.

    References
    ----------
    Taylor, G. and McGuire, G. (2007). A synchronous bootstrap to account for dependencies between lines of business
    in the estimation of loss reserve prediction error. *North American Actuarial Journal*, 11, 70-88.

    Examples
    --------
    >>> import glmboot as gb
    >>> squares = gb.datasets.schedule_p(["commercial_auto", "private_auto"])
    >>> fits = {line: gb.fit_glm(squares[line, 1767].at(1997)) for line in ("commercial_auto", "private_auto")}
    >>> gb.bootstrap_lines(fits, 1000, rng=1).diversification() > 0
    True
    """
    lines, n_sims = _aligned(fits), check_count("n_sims", n_sims, 2)
    if unknown := options.keys() - set(_OPTIONS):
        raise InputError(f"There is no option {listing(unknown)}.", remedy=f"The options are {', '.join(_OPTIONS)}.")
    by_line = {option: value for option, value in options.items() if isinstance(value, Mapping)}
    if strangers := {name for value in by_line.values() for name in value} - lines.keys():
        raise InputError(f"An option names {listing(strangers)}, which is not a line.", remedy=f"Use {listing(lines)}.")
    common: dict[str, Any] = {"conditional": None} | {
        option: value for option, value in options.items() if option not in by_line
    }
    plans = [
        make_plan(fit, **common | {option: value[name] for option, value in by_line.items() if name in value})
        for name, fit in lines.items()
    ]
    joining: Link
    if check_choice("link", link, ("synchronised", "calendar")) == "calendar":
        joining = SharedCalendar(
            square_root(between_lines("between", 1.0 if between is None else between, list(lines)))
        )
    elif between is not None:
        raise InputError("between= belongs to link='calendar'.", remedy="Leave it out: the residuals give the link.")
    else:
        joining = Synchronised(_common_residuals(lines).argsort(axis=1).argsort(axis=1))
    engine = Engine(plans, n_sims, seed_sequence(rng), workers, joining)
    results = dict(zip(lines, distributions_of(engine), strict=True))
    apart = [name for name, sampler in zip(lines, engine.samplers, strict=True) if sampler.estimator_is_random()]
    if len(apart) > 1:
        note = AssumptionWarning(
            "The estimators draw a loss ratio, tail, trend or systemic factor, and the link does not relate those "
            "draws between lines.",
            remedy="If they move together, the diversification is overstated: bootstrap the lines apart, and use "
            "join_lines.",
        )
        for name in apart:
            results[name] = ReserveDistribution.of(
                replace(results[name].record, warnings=(*results[name].warnings, note))
            )
    issue(
        merged({name: [note for note in results[name].warnings if note not in lines[name].warnings] for name in lines})
    )
    return Portfolio(results, link, tuple(merged({name: result.warnings for name, result in results.items()})))
