"""The bootstrap of individual claims (Larsen 1995)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from glmboot._core.checks import check_count, check_flag, check_number
from glmboot._core.notes import issue
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.types import ByLabel, Seed
from glmboot.claims import Claims
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError, InstabilityWarning
from glmboot.estimators import Refit
from glmboot.results.basis import Basis
from glmboot.results.distribution import ReserveDistribution
from glmboot.results.record import Record
from glmboot.simulation.claims.comparison import Comparison
from glmboot.simulation.claims.engine import ClaimEngine
from glmboot.simulation.claims.histories import Histories
from glmboot.simulation.claims.large_claims import ParetoTail
from glmboot.simulation.claims.methods import MethodLike, Methods, PreparedMethod, by_name
from glmboot.simulation.claims.resampling import Count, CountLaw
from glmboot.simulation.recording import notes_on_draws
from glmboot.triangles.reading.options import Grain
from glmboot.triangles.timeline import grain_months

_FEWEST_EFFECTIVE_CLAIMS = 30


def bootstrap_claims(
    claims: Claims,
    n_sims: int = 10_000,
    *,
    rng: Seed = None,
    estimator: MethodLike = "chain_ladder",
    process: bool = False,
    calendar_shocks: float = 0.0,
    count: CountLaw = "poisson",
    count_cv: float | None = None,
    within_origins: bool = False,
    grain: Grain = "year",
    development_grain: Grain | None = None,
    exposure: ByLabel | None = None,
    workers: int | None = None,
) -> ReserveDistribution:
    """Draw a number of claims, resample that many whole claims, build their triangle and estimate its reserve.

    With ``process=True`` a draw is ``R* + (F - E[F])``: the resample's reserve, plus the departure of the future
    payments F from their mean. F includes claims larger than any seen, from a Pareto tail whose index is drawn.

    Parameters
    ----------
    claims : Claims
        The payments known at the valuation.
    n_sims : int
        The number of resamples.
    rng : int, SeedSequence or Generator, optional
        One seed gives the same draws on any number of threads.
    estimator : Estimator, str or function
        An estimator such as ``CapeCod()``; "chain_ladder", "constant_inflation" or any formula of ``fit_glm``; or a
        function from a triangle to reserves by origin.
    process : bool
        False gives the uncertainty of the estimate. True gives that of the future payments themselves, and assumes
        that origins differ only in the number of their claims and in a scale on all payments.
    calendar_shocks : float
        With ``process=True``: the sd of a year's step in a random walk of prices, past and future, such as 0.03.
        At 0, claims are independent, and whatever moves them together is not in the range.
    count : {"poisson", "fixed", "negative_binomial"}
        The law of the number of claims, whose mean is the number observed.
    count_cv : float, optional
        For the negative binomial: the coefficient of variation of a gamma factor on the Poisson mean.
    within_origins : bool
        Draw each origin's number separately. For a Poisson count that is the same thing.
    grain, development_grain, exposure
        As for `Claims.triangle`.
    workers : int, optional
        Threads. By default one for each core, up to 8.

    Returns
    -------
    ReserveDistribution
        Its ``settings["estimate"]`` is the estimate from the real triangle.

    References
    ----------
    The resampling is that of Larsen (1995). The tail's index is estimated as in Hill, B. M. (1975),
    "A simple general approach to inference about the tail of a distribution", Annals of Statistics 3, 1163-1174.

    Examples
    --------
    >>> import glmboot as gb
    >>> claims = gb.ClaimModel.larsen().simulate(rng=1).claims
    >>> estimation = gb.bootstrap_claims(claims, 2000, rng=1)
    >>> total = gb.bootstrap_claims(claims, 2000, rng=1, process=True)
    >>> estimation.sd < total.sd
    True
    """
    options: dict[str, Any] = {"count": count, "count_cv": count_cv, "within_origins": within_origins}
    options |= {"process": process, "calendar_shocks": calendar_shocks}
    options |= {"grain": grain, "development_grain": development_grain, "exposure": exposure, "workers": workers}
    return compare_estimators(claims, {"": estimator}, n_sims, rng=rng, **options)[""]


def compare_estimators(
    claims: Claims,
    estimators: Methods = None,
    n_sims: int = 10_000,
    *,
    rng: Seed = None,
    process: bool = False,
    calendar_shocks: float = 0.0,
    count: CountLaw = "poisson",
    count_cv: float | None = None,
    within_origins: bool = False,
    grain: Grain = "year",
    development_grain: Grain | None = None,
    exposure: ByLabel | None = None,
    workers: int | None = None,
) -> Comparison:
    """Apply several reserving methods to the same resamples of the claims.

    Of two unbiased methods, the one with the smaller spread is the better. A resample that any method cannot
    project is drawn again for all.

    Parameters
    ----------
    claims : Claims
        The payments known at the valuation.
    estimators : list or dict, optional
        Whatever `bootstrap_claims` takes as ``estimator``, by name if a dict. By default "chain_ladder" and
        "constant_inflation".
    n_sims, rng, process, calendar_shocks, count, count_cv, within_origins, grain, development_grain, exposure, workers
        As for `bootstrap_claims`.

    Returns
    -------
    Comparison
        Each method's ``ReserveDistribution`` by name, with ``summary``, ``plot`` and ``to_frame``.

    Examples
    --------
    >>> import glmboot as gb
    >>> compared = gb.compare_estimators(gb.ClaimModel.larsen().simulate(rng=1).claims, n_sims=1000, rng=1)
    >>> compared["constant_inflation"].sd < compared["chain_ladder"].sd
    True
    """
    n_sims, seed, named = check_count("n_sims", n_sims, 2), seed_sequence(rng), by_name(estimators)
    law, process = Count(count, count_cv, within_origins), check_flag("process", process)
    if check_number("calendar_shocks", calendar_shocks, 0, 0.5) and not process:
        cause = "calendar_shocks move the future payments, which are not drawn."
        raise InputError(cause, remedy="Give process=True as well.", argument="calendar_shocks")
    histories = Histories.of(claims, grain, development_grain, exposure)
    tail = ParetoTail.of(histories) if process else None
    step = calendar_shocks * math.sqrt(grain_months("grain", development_grain or grain) / 12)
    try:
        engine = ClaimEngine(histories, list(named.values()), law, tail, step, n_sims, seed, workers)
    except FitError as error:
        raise error.with_remedy(
            f"{error.remedy} With claims, a coarser grain= merges periods, and Claims(start=...) leaves out early "
            f"origins: the first accident is on {claims.ledger.accident.min()}.".lstrip()
        ) from None
    except InputError as error:
        if error.argument != "with_exposure":
            raise
        raise InputError(error.cause, remedy="Give it as exposure=.", argument="exposure") from None
    settings = {
        "claims": claims.n_claims,
        **({"layer": ", then ".join(claims.layers)} if claims.layers else {}),
        "count": str(law),
        "uncertainty": "estimation and future payments" if process else "estimation only",
        **({"tail shape": tail.shape} if tail else {}),
        **({"calendar shocks": calendar_shocks} if calendar_shocks else {}),
        "seed": describe_seed(seed),
    }
    # The triangle's warning of accidents after the valuation does not hold here: the methods leave them out.
    notes = [note for note in histories.triangle.warnings if note.argument != "earned_share"]
    notes += [*_notes_on_claims(histories, law, process), *(tail.notes if tail else ()), *claims.warnings]
    result = Comparison(
        "Methods on the same resamples", dict(zip(named, _run(engine, histories, settings, notes), strict=True))
    )
    issue(note for note in result.warnings if note not in claims.warnings)
    return result


def _run(
    engine: ClaimEngine, histories: Histories, settings: Mapping[str, Any], shared: list[GlmbootWarning]
) -> list[ReserveDistribution]:
    (lines, redrawn), (methods, futures, _), results = engine.run(), engine.prepared, []
    for line, (method, (draws, totals)) in enumerate(zip(methods, lines, strict=True)):
        notes = [*method.setting.notes, *_notes_on_levels(histories, method), *(futures[line].notes if futures else ())]
        # The triangle has its own warning about a partial diagonal.
        notes += [note for note in method.setting.means.notes if not isinstance(note, AssumptionWarning)]
        notes += [*notes_on_draws(totals.by_origin.sum(axis=0), redrawn), *shared]
        own = {"estimator": method.name, "estimate": float(method.point.sum()), **settings}
        basis = Basis(error="total" if futures else "estimation")
        record = replace(Record.of(draws, totals), latest=draws.triangle.latest.to_numpy(), basis=basis, settings=own)
        results.append(ReserveDistribution.of(replace(record, warnings=tuple(notes), n_degenerate=redrawn)))
    return results


def _notes_on_levels(histories: Histories, method: PreparedMethod) -> list[GlmbootWarning]:
    """A formula with no level for each origin is biased if the origins stray from it, however small its spread."""
    setting, n_origins = method.setting, histories.triangle.shape[0]
    if not isinstance(method.estimator, Refit) or setting.means.has_origin_levels:
        return []
    actual, fitted = (np.bincount(setting.past.row, each[:, 0]) for each in (setting.actual, setting.expected))
    totals = histories.amounts.sum(axis=1)
    own = np.bincount(histories.rows, totals**2, n_origins)
    # An origin that happens to lack large claims understates its own variance.
    variances = np.maximum(own, own.sum() * np.abs(fitted) / np.abs(fitted).sum())
    squares = np.divide((actual - fitted) ** 2, variances, out=np.zeros(n_origins), where=variances > 0)
    if special.chdtrc(n_origins, squares.sum()) > 1e-3:
        return []
    worst = int(squares.argmax())
    message = (
        f"The origins stray from {method.name!r} by more than chance: origin {setting.triangle.origins[worst]} has "
        f"paid {actual[worst]:,.0f} against {fitted[worst]:,.0f} fitted. The method is then biased, and its range "
        "leaves that out. Give exposure= that follows the volume of business, or use a level for each origin."
    )
    return [AssumptionWarning(message)]


def _notes_on_claims(histories: Histories, count: Count, process: bool) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    sizes = np.abs(histories.amounts).sum(axis=1)
    if (effective := sizes.sum() ** 2 / (sizes @ sizes)) < _FEWEST_EFFECTIVE_CLAIMS:
        notes.append(
            InstabilityWarning(
                f"The payments weigh as much as {effective:.0f} claims of equal size. Resampling so few cannot show "
                "claims larger or later than those seen, so the range is likely too narrow. Cap large claims with "
                "claims.layer(limit=...), and model the excess separately."
            )
        )
    if process and count.law == "fixed":
        notes.append(
            AssumptionWarning(
                "count='fixed' leaves out the error that comes from chance in the number of claims seen so far, so "
                "the total range is too narrow unless that number is no matter of chance. Use count='poisson'."
            )
        )
    return notes
