"""The bootstrap whose ranges were calibrated on real outcomes, and its forecast."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from glmboot._core.checks import check_choice, check_count
from glmboot._core.notes import distinct, issue
from glmboot._core.quiet import quietly
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.threads import one_blas_thread
from glmboot._core.types import Label, Seed
from glmboot.errors import AssumptionWarning, FitError, InputError, SimulationError, UnestimatedWarning
from glmboot.estimators import ChainLadder, Tail
from glmboot.estimators.base import projected
from glmboot.models import Fit, fit_glm
from glmboot.models.means.independent import solve_means
from glmboot.models.means.specification import Specification
from glmboot.results import ReserveDistribution
from glmboot.results.basis import Basis
from glmboot.results.record import Record
from glmboot.simulation.calibrated import believability, coverage
from glmboot.simulation.calibrated.benchmark import Benchmark, as_benchmark, is_later
from glmboot.simulation.calibrated.benchmark_draws import BenchmarkDraws
from glmboot.simulation.calibrated.book import blank_share, missing_share
from glmboot.simulation.calibrated.borrowing import Borrowed
from glmboot.simulation.calibrated.calibrations import (
    BENCHMARK_PAID_ALONE,
    BENCHMARK_WITH_INCURRED,
    PAID_ALONE,
    WITH_INCURRED,
    Calibration,
    Run,
)
from glmboot.simulation.calibrated.overlay import Centre, CentreLike, overlaid
from glmboot.simulation.incurred import Pair, as_square, check_pair
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle, elapsed_share, notes_on_short_origin


class CalibratedForecast(NamedTuple):
    """(origins, columns) of expected payments with no tail, and by origin what is still open after the last column."""

    payments: np.ndarray
    still_open: np.ndarray


def calibrated_bootstrap(
    triangle: Triangle,
    n_sims: int = 10_000,
    *,
    incurred: Triangle | None = None,
    benchmark: Benchmark | str | None = None,
    calibration: Literal["2002", "1997"] = "2002",
    exclude: Iterable[tuple[Label, Label]] = (),
    centre: CentreLike | None = None,
    rng: Seed = None,
    tail: float | Tail | None = None,
    workers: int | None = None,
) -> ReserveDistribution:
    """Simulate the reserve with settings under which the ranges held real outcomes.

    It is the gamma bootstrap with a calendar correlation, phi drawn from its own uncertainty, the ``Credibility``
    estimator and a systemic factor S. Its centre is not the chain ladder's: origins lean on their neighbours, and a
    change in the speed of settlement is followed. With an incurred triangle, both are drawn together, and an origin's
    payments are ``S * ((1 - w) * paid reserve + w * (incurred ultimate - still open - paid to date))``.

    With a benchmark, the forecast is a credibility blend of the book's own amounts and its peers', and the noise is
    compound Poisson. A young, thin or dormant book then gets a range too. The settings were calibrated on yearly
    10 x 10 triangles of US Schedule P.

    Parameters
    ----------
    triangle : Triangle
        The payments. Its exposure is used if it has any, and should be like premium: a measure that losses follow,
        inflation included. An incurred triangle given here has the change in incurred as its reserve.
    n_sims : int
        The number of draws.
    incurred : Triangle, optional
        Payments plus case reserves, in the same cells. It makes the range much sharper, and the result gets a
        ``breakdown``. One that cannot be used gives the range from the payments alone, with a warning.
    benchmark : Benchmark or str, optional
        What similar books show. "schedule_p", or a name in ``datasets.LINES``, gives the latest bundled one that knows
        nothing after the triangle's valuation. A triangle that is shorter than it is projected to its end.
    calibration : {"2002", "1997"}
        The last valuation date that the settings were tuned on. "1997" repeats the draws of release 0.1 with an
        incurred triangle, which are too narrow at other dates. From payments alone the two are the same.
    exclude : list of (origin, development)
        Cells of the paid triangle to leave out, as in ``fit_glm``.
    centre : Estimator, function, or reserves by origin, optional
        Moves each origin's mean to your own estimate. The triangle's noise stays as it was, and the systemic factor
        applies to the new reserve.
    rng : int, SeedSequence or Generator, optional
        One seed gives the same draws on any number of threads.
    tail : float or Tail, optional
        Payments after the last period, which the calibration does not cover. By default there are none.
    workers : int, optional
        As in ``bootstrap``.

    Returns
    -------
    ReserveDistribution
        Its settings give the coverage that was measured for its case, and say what was not calibrated.

    Raises
    ------
    FitError, SimulationError
        When the triangle is too thin or erratic for a range that can be believed, and has no benchmark.

    References
    ----------
    Meyers, G. (2019). *Stochastic Loss Reserving Using Bayesian MCMC Models*, 2nd edition. CAS Monograph 8.

    Examples
    --------
    >>> import glmboot as gb
    >>> key = "commercial_auto", 353
    >>> paid, incurred = (gb.datasets.schedule_p(key[0], measure)[key] for measure in ("paid", "incurred"))
    >>> low, high = gb.calibrated_bootstrap(paid.at(1997), incurred=incurred.at(1997), rng=1).interval(0.9)
    >>> bool(low < paid.latest.sum() - paid.at(1997).latest.sum() < high)
    True
    """
    run = Run(check_count("n_sims", n_sims, 2), seed_sequence(rng), workers)
    settings = WITH_INCURRED[check_choice("calibration", calibration, WITH_INCURRED)]
    if benchmark is not None and calibration == "1997":
        remedy = "Leave out calibration, or the benchmark."
        raise InputError("The calibration of 1997 had no benchmark.", remedy=remedy, argument="calibration")
    with quietly(), one_blas_thread():
        book, tail = CheckedBook(triangle, incurred, exclude), ChainLadder(tail=tail).tail_model
        if benchmark is None:
            record, judged = book.own_draws(settings, run, centre, tail)
        else:
            record, judged = book.borrowed_draws(benchmark, run, centre, tail)
    model = "paid" if record.case is None else "incurred" if calibration == "2002" else "incurred, 1997"
    model = model if benchmark is None else f"benchmark, {model}"
    facts = _scope(model, book.paid, judged, tail is not None, bool(book.specification.exclude))
    issued = distinct([*book.notes, *(judged.notes if judged else ())])
    issue(note for note in issued if note not in book.paid.warnings)
    return ReserveDistribution.of(
        replace(record, settings={**facts, **record.settings}, warnings=(*issued, *record.warnings))
    )


def calibrated_forecast(
    triangle: Triangle,
    *,
    incurred: Triangle | None = None,
    exclude: Iterable[tuple[Label, Label]] = (),
    benchmark: Benchmark | str | None = None,
) -> CalibratedForecast:
    """The central estimate of ``calibrated_bootstrap``, with no draws and no warnings."""
    with quietly(), one_blas_thread():
        book = CheckedBook(triangle, incurred, exclude)
        if benchmark is not None:
            forecast = book.borrowed(as_benchmark(benchmark, book.paid))
            return CalibratedForecast(forecast.payments, forecast.still_open)
        fit, settings = book.fit(has_tail=True), WITH_INCURRED["2002"]
        if book.incurred is not None:
            try:
                pair = book.pair(fit, settings, Run(2, np.random.SeedSequence(0), 1), None)
                share = pair.observed_share()
                still_open = ((1 - share) * pair.incurred_ultimates)[:, 0]
                return CalibratedForecast(pair.forecast(settings.weights(pair, share), share), still_open)
            except (FitError, SimulationError):
                pass  # As for the range, the payments then stand alone.
        setting, means = projected(PAID_ALONE.estimator(book.paid), fit)
        return CalibratedForecast(as_square(book.paid, setting.future, means), np.zeros(book.paid.shape[0]))


class CheckedBook:
    """The checked triangles, and the warnings to issue about them. A record keeps those that are not to be issued."""

    def __init__(self, paid: Triangle, incurred: Triangle | None, exclude: Iterable[tuple[Label, Label]]) -> None:
        paid, self.incurred, self.specification = check_triangle(paid), incurred, Specification(exclude=exclude)
        if incurred is not None and not isinstance(incurred, Triangle):
            cause = f"incurred is a {type(incurred).__name__}."
            raise InputError(cause, remedy="Give the incurred Triangle.", argument="incurred")
        self.notes = believability.looks_incurred(paid) if incurred is None else check_pair(paid, incurred)
        self.paid = paid.with_exposure(incurred.exposure) if incurred is not None and paid.exposure is None else paid
        self.notes += notes_on_short_origin(self.paid)

    def fit(self, *, has_tail: bool) -> Fit:
        believability.check_means(solve_means(self.paid, self.specification), has_tail=has_tail)
        believability.check_fit(fit := fit_glm(self.paid, exclude=self.specification.exclude, solver="glmboot"))
        return fit

    def pair(self, fit: Fit, settings: Calibration, run: Run, tail: Tail | None) -> Pair:
        assert self.incurred is not None
        if (case := (self.incurred.latest - self.paid.latest).sum()) <= 1e-9 * self.paid.latest.abs().sum():
            raise FitError(f"Its case reserves total {case:,.6g}.", remedy="Give payments plus case reserves.")
        other = fit_glm(self.incurred.with_exposure(self.paid.exposure), solver="glmboot")
        believability.check_incurred(other)
        return settings.pair((fit, other), run, tail)

    def _paid_alone(self, cause: str) -> None:
        cause = f"The incurred triangle cannot be used, so the range is from the payments alone. {cause}"
        self.notes.append(UnestimatedWarning(cause, argument="incurred"))

    def weighted(
        self, fit: Fit, settings: Calibration, run: Run, tail: Tail | None
    ) -> tuple[ReserveDistribution, float] | None:
        """The weighted draws and the gap between their two forecasts; or None, with the reason noted."""
        try:
            pair = self.pair(fit, settings, run, tail)
            weights = settings.weights(pair, share := pair.observed_share())
            believability.check_draws(fit, draws := pair.weighted(weights, share), fit.total_reserve)
        except (FitError, SimulationError) as error:
            self._paid_alone(error.cause)
            return None
        return draws, pair.disagreement(weights, share)

    def own_draws(
        self, settings: Calibration, run: Run, centre: CentreLike | None, tail: Tail | None
    ) -> tuple[Record, Centre | None]:
        fit = self.fit(has_tail=tail is not None)
        judged = None if centre is None else Centre.of(centre, fit)
        reserve, before_tail = (float(PAID_ALONE.estimator(self.paid, x).estimate(fit).sum()) for x in (tail, None))
        if self.incurred is not None and (found := self.weighted(fit, settings, run, tail)):
            draws, systemic_sd, stretch = found[0], settings.systemic(found[1]), settings.stretch
        else:
            # The systemic factor is the estimator's own, unless it has to apply to the user's centre.
            systemic_sd, stretch = 0.0 if judged is None else PAID_ALONE.systemic_sd, None
            own = replace(PAID_ALONE, systemic_sd=PAID_ALONE.systemic_sd - systemic_sd)
            estimator = own.estimator(self.paid, tail)
            draws = own.bootstrap(fit, run.n_sims, run.seed, estimator=estimator, workers=run.workers)
        believability.check_draws(fit, draws, reserve)
        issued, only_recorded = believability.notes(fit, draws, before_tail)
        record, assumed = overlaid(draws.record, systemic_sd, judged, stretch)
        self.notes += [*issued, *assumed]
        if judged is not None or record.case is not None:
            reserve = float(record.total.mean())
        facts = {"central estimate": reserve, "plain chain-ladder reserve": fit.total_reserve} | draws.settings
        facts |= {name: value for name, value in {"systemic sd": systemic_sd, "stretch": stretch}.items() if value}
        return replace(record, settings=facts, warnings=tuple(only_recorded)), judged

    def borrowed(self, benchmark: Benchmark) -> Borrowed:
        paid, incurred = benchmark.reaching_its_end(self.paid), self.incurred
        totals = self.paid.cumulative_values
        # A book that has paid claims and never had a case reserve keeps none, so their absence says nothing.
        if incurred is not None and (totals > 0).any() and not (incurred.cumulative_values > totals).any():
            self._paid_alone("It never holds a case reserve.")
            incurred = None
        used = self.specification.known(paid).used
        incurred = None if incurred is None else benchmark.reaching_its_end(incurred)
        return Borrowed(paid, incurred, used, benchmark.prior(paid))

    def borrowed_draws(
        self, benchmark: Benchmark | str, run: Run, centre: CentreLike | None, tail: Tail | None
    ) -> tuple[Record, Centre | None]:
        forecast = self.borrowed(benchmark := as_benchmark(benchmark, self.paid))
        model, triangle, latest = forecast.model, forecast.model.triangle, self.paid.latest.to_numpy()
        filled = np.where(triangle.observed, triangle.incremental_values, model.means * elapsed_share(triangle))
        latest = np.where(np.isnan(latest), filled.sum(axis=1), latest)
        spread = BENCHMARK_WITH_INCURRED if forecast.incurred_weight else BENCHMARK_PAID_ALONE
        source, judged = BenchmarkDraws(forecast, spread, latest, tail, run), None
        if centre is not None:
            excluded = self.specification.exclude
            data = fit_glm(self.paid, exclude=excluded, solver="glmboot") if excluded else self.paid
            judged = Centre.of(centre, data, runs_on=triangle.shape != self.paid.shape)
            source.move_to(judged.reserves)
            if judged.cells is not None and judged.cells.column.max(initial=0) < triangle.shape[1] - 1:
                cause = f"The centre stops before development {triangle.developments[-1]}, where the benchmark ends,"
                remedy = "Give the estimator a tail that reaches so far, or give the reserves themselves."
                cause += " so the mean holds nothing for the later periods."
                self.notes.append(AssumptionWarning(cause, remedy=remedy, argument="centre"))
        self.notes += [*self.paid.warnings, *believability.notes_on_borrowing(model), *source.notes]
        if is_later(benchmark.valuation, self.paid):
            cause = f"The benchmark knows the amounts up to {benchmark.valuation}, after the triangle's valuation."
            remedy = "For a test of the range, learn one from triangles that are cut at the same date."
            self.notes.append(AssumptionWarning(cause, remedy=remedy, argument="benchmark"))
        facts = {
            "central estimate": float((source.point if judged is None else judged.reserves).sum()),
            "benchmark": benchmark.name,
            "benchmark valuation": None if benchmark.valuation is None else str(benchmark.valuation),
            "weight of own data, level": model.own_weights[0],
            "weight of own data, pattern": model.own_weights[1],
            "phi": forecast.phi,
            "seed": describe_seed(run.seed),
        }
        facts = {name: value for name, value in facts.items() if value is not None}
        record = replace(Record.of(source), latest=latest, settings=facts, warnings=benchmark.warnings, rerun=source)
        if self.incurred is not None and forecast.incurred_weight:
            case = (self.incurred.latest.fillna(0) - latest).to_frame("case_reserve")
            case = case.assign(incurred_weight=forecast.incurred_weight, still_open=forecast.still_open)
            record = replace(record, case=case, basis=Basis(measure="paid"))
        if judged is not None:
            record, assumed = overlaid(record, 0.0, judged)
            self.notes += assumed
        return record, judged


def _scope(model: str, triangle: Triangle, centre: Centre | None, has_tail: bool, excludes: bool) -> dict[str, object]:
    judgement = {"the centre": centre is not None, "the tail": has_tail, "the exclusions": excludes}
    untested = [*filter(judgement.get, judgement), "single origins", "percentiles beyond 1% and 99%"]
    borrows, exposure = model.startswith("benchmark"), triangle.exposure
    books = "thin" if blank_share(triangle) else "no premium" if exposure is None else "clean"
    if books == "clean" and borrows and missing_share(triangle) > 0.5:
        books = "three years"
    years = "1988-2002" if borrows or model == "incurred" else "1988-1997"
    facts: dict[str, object] = {
        "calibrated on": f"US Schedule P, paid{' and incurred' if 'incurred' in model else ''}, accident years {years}",
        "coverage": coverage.sentence(model, books),
        "one-year coverage": coverage.sentence(model, books, "one year"),
        "like the calibration data": not believability.other_shape(triangle, young_books=borrows),
        "calibrated": f"the {'' if centre else 'centre and '}spread of the total, to the last development period",
        "not calibrated": ", ".join(untested),
    }
    if centre is not None:
        facts["centre"] = centre.name
    return facts | {"exposure": "none" if exposure is None else "used"}
