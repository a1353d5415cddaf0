"""The back-test: hand a model what was known, and score what followed."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from glmboot._core.checks import check_choice, check_flag
from glmboot._core.notes import issue
from glmboot._core.quiet import quietly
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.threads import on_one_core, one_blas_thread
from glmboot._core.types import Seed
from glmboot.errors import DataWarning, GlmbootWarning, InputError, InstabilityWarning
from glmboot.results import ReserveDistribution
from glmboot.triangles import Triangle
from glmboot.validation.backtest_result import COLUMNS, Backtest
from glmboot.validation.cases import (
    HORIZONS,
    Case,
    Omission,
    Squares,
    Valuations,
    as_squares,
    cut,
    line_of,
    outcome_of,
    scored_cells,
    size_of,
)
from glmboot.validation.model_calls import Model, ModelInputs, call, named_models
from glmboot.validation.running import ExecutorLike, run_all
from glmboot.validation.scores import LEVELS, pinball_loss, randomised_percentile
from glmboot.validation.screening import Rules, apply_rules, omission_table, rule_names

_ROUNDING = 1e-12


def backtest(
    squares: Squares,
    model: Model | Mapping[Any, Model],
    *,
    incurred: Squares | None = None,
    benchmark: Literal["line", "all"] | None = None,
    rng: Seed = None,
    valuation: Valuations = None,
    window: int | None = None,
    holdout: int | None = None,
    horizon: Literal["ultimate", "next"] = "ultimate",
    screen: Rules = "clean",
    executor: ExecutorLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Cut each square at a valuation, give the model only what was known then, and score the outcome.

    The outcome is the sum of the later increments of the known origins, up to the last development period known at
    the valuation. For paid amounts that is what was paid; for incurred amounts it is the change in incurred.

    Parameters
    ----------
    squares : Triangle, or a list or dict of them
        With keys ``(line, company)`` the results can be read by line.
    model : function, or a dict of them by name
        ``model(triangle, rng)`` returns a ReserveDistribution; ``rng`` is a NumPy Generator. The first of several
        is the baseline of the relative scores.
    incurred : Triangle, or a list or dict of them, optional
        The incurred squares, under the same keys. A model with an argument named ``incurred`` gets its own, cut at
        the same valuation. The outcome is still that of ``squares``.
    benchmark : {"line", "all"}, optional
        Learn a ``Benchmark`` at each valuation from the squares of each line, or from all of them, as they were known
        then. A model with an argument named ``benchmark`` gets its own.
    rng : int, SeedSequence or Generator, optional
        Each triangle's generator comes from this and from its key (or, without keys, its known amounts), so the
        results depend on neither the order nor the executor.
    valuation : calendar label or list of them, optional
        By default the end of the last origin period.
    window : int, optional
        Keep only this many of the latest origins at each valuation, so that every date has triangles of one size.
    holdout : int, optional
        Instead of ``valuation``: cut before each of this many latest diagonals in turn.
    horizon : {"ultimate", "next"}
        Score all the later increments, or only the next diagonal.
    screen : {"clean", "incurred", "strict"}, list of rules, or None
        As in ``screen_squares``. None keeps every square whose outcome is known.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run the triangles. It is left open.
    workers : int, optional
        Threads, when there is no executor; by default one for each core. Give 1 if the model is not thread-safe.
    progress : bool
        Show a bar once a run has taken two seconds.

    Returns
    -------
    Backtest
        Each outcome's percentile and quantile score, and their summaries.

    References
    ----------
    Meyers, G. (2019). *Stochastic Loss Reserving Using Bayesian MCMC Models*, 2nd edition. CAS Monograph 8.

    Examples
    --------
    >>> import glmboot as gb
    >>> def odp(triangle, rng):
    ...     return gb.bootstrap(gb.fit_glm(triangle), 1000, rng=rng)
    >>> result = gb.backtest(gb.datasets.load("taylor_ashe"), odp, holdout=3, horizon="next", rng=1)
    >>> len(result.percentiles), len(result.failures)
    (3, 0)
    """
    models, seed, rules = named_models(model), seed_sequence(rng), rule_names("screen", screen)
    check_choice("horizon", horizon, HORIZONS)
    check_flag("progress", progress)
    found, keyed = as_squares(squares)
    cases, omissions = cut(found, keyed, valuation, holdout, window)
    inputs = ModelInputs(models, cases, incurred, benchmark, window)
    with one_blas_thread():
        kept, screened_out = apply_rules(cases, rules)
    tasks = []
    for case in kept:
        try:
            tasks.append((case, outcome_of(found[case.key], case.known, horizon), inputs.of(case)))
        except InputError as error:
            omissions.append(Omission(case.key, case.valuation, "no_outcome", str(error)))
    omissions += screened_out
    if not tasks:
        first = omissions[0]
        remedy = "Pass screen=None to test it all the same." if first.rule in rules else ""
        raise InputError(f"No triangle is left to test. Triangle {first.key!r}: {first.reason}", remedy=remedy)
    rows = run_all(partial(_score_case, models, seed, horizon), tasks, executor, workers, progress)
    table = pd.DataFrame([row for by_model in zip(*rows, strict=True) for row in by_model], columns=COLUMNS)
    settings = {"horizon": horizon, "screening": ", ".join(rules) or "none", "seed": describe_seed(seed)}
    if window is not None:
        settings["window"] = f"the latest {window} origins"
    return Backtest(table, omission_table(omissions), settings, issue(_notes(table, omissions, len(tasks))))


def _score_case(
    models: Mapping[Hashable, Model],
    root: np.random.SeedSequence,
    horizon: str,
    task: tuple[Case, float, Mapping[str, object]],
) -> list[dict[str, Any]]:
    """One row for each model. All get the same random numbers, which sharpens their comparison."""
    case, outcome, inputs = task

    def generator(purpose: int) -> np.random.Generator:
        key = (*root.spawn_key, *case.identity, purpose)
        return np.random.default_rng(np.random.SeedSequence(root.entropy, spawn_key=key))

    uniform, size, rows = generator(0).random(), size_of(case.known), []
    tolerance = _ROUNDING * np.nansum(np.abs(case.known.incremental_values))
    for name, model in models.items():
        row = {"model": name, "triangle": case.key, "line": line_of(case.key), "valuation": case.valuation}
        row["size"] = size
        try:
            with quietly(), one_blas_thread():
                distribution = on_one_core(call, model, case, generator(1), inputs)
            draws = np.sort(_scored_draws(distribution, case.known, horizon))
        except Exception as error:  # The model is the user's code, and any failure of it is a result.
            rows.append({**row, "outcome": outcome, "warnings": "", "failure": f"{type(error).__name__}: {error}"})
            continue
        quantiles = np.quantile(draws, LEVELS)
        row |= {"outcome": outcome, "mean": draws.mean(), "sd": draws.std(ddof=1)}
        row |= {f"{level}%": quantiles[level - 1] for level in (5, 50, 95)}
        row["percentile"] = randomised_percentile(draws, outcome, uniform, tolerance)
        row["quantile_score"] = pinball_loss(quantiles, outcome) / size
        row["warnings"] = ", ".join(sorted({type(note).__name__ for note in distribution.warnings}))
        rows.append({**row, "failure": ""})
    return rows


def _scored_draws(distribution: Any, known: Triangle, horizon: str) -> np.ndarray:
    """The draws of the very amount that the outcome measures."""
    if not isinstance(distribution, ReserveDistribution):
        raise InputError(
            f"The model returned a {type(distribution).__name__}.",
            remedy="Return a ReserveDistribution; ReserveDistribution(draws) makes one from your own draws.",
        )
    basis, source = distribution.basis, distribution.record.source
    latest = distribution.record.latest
    unpaid = basis.measure == "paid" and latest is not None and not np.isclose(np.nansum(latest), known.latest.sum())
    changed = {"discounted": basis.discounted, basis.cover: basis.cover != "gross", "unpaid": unpaid}
    for name in filter(changed.get, changed):
        cause = f"The draws are {name}, and the outcome is not."
        raise InputError(cause, remedy="Return the triangle's own increments.")
    if source is not None and (drawn := source.layout.triangle) is not None:
        if source.cells.column.max() >= drawn.shape[1]:
            cause = "The draws go beyond the last development period, and the outcome does not."
            raise InputError(cause, remedy="Use no tail.")
        ahead = known.calendar_periods[scored_cells(known, "ultimate")] - known.valuation_period
        # A benchmark carries a young book beyond its last development period, where the outcome ends.
        within, later = source.cells.column < known.shape[1], source.cells.calendar - drawn.valuation_period
        if not np.array_equal(np.sort(ahead), np.sort(later[within])):
            raise InputError(
                "The draws cover other cells than the outcome: the model changed the triangle's grain, valuation or "
                "open origins.",
                remedy="Change the squares instead, or if the totals match, return ReserveDistribution(draws.total).",
            )
        if not within.all():
            scored = within & (later <= 1) if horizon == "next" else within
            return distribution.record.cells("A back-test").collect(scored.astype(int))[1]
    if horizon == "ultimate":
        return distribution.total
    flows = distribution.by_calendar.to_numpy()
    return flows[:, : len(np.unique(known.calendar_periods[scored_cells(known, horizon)]))].sum(axis=1)


def _notes(table: pd.DataFrame, omissions: list[Omission], n_tested: int) -> list[GlmbootWarning]:
    notes: list[GlmbootWarning] = []
    if omissions:
        counts = pd.Series([each.rule for each in omissions]).value_counts().sort_index()
        notes.append(
            DataWarning(
                f"Left out {len(omissions)} of {len(omissions) + n_tested} triangles "
                f"({', '.join(f'{rule} {count}' for rule, count in counts.items())}).",
                remedy="The result's left_out gives each reason, and screen= sets the rules.",
                argument="screen",
            )
        )
    for name, failed in table[table["failure"] != ""].groupby("model", sort=False):
        key, failure = failed["triangle"].tolist()[0], failed["failure"].iloc[0]
        cause = f"{name!r} failed on {len(failed)} of {n_tested} triangles, which its scores do not cover."
        notes.append(InstabilityWarning(cause, remedy=f"The result's failures lists them. Triangle {key!r}: {failure}"))
    return notes
