"""Simulated claim histories, whose truth is known."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmboot._core.batches import Batches
from glmboot._core.checks import check_choice, check_count, check_number
from glmboot._core.memory import check_fits_in_memory
from glmboot._core.notes import issue
from glmboot._core.quiet import quietly
from glmboot._core.seeds import describe_seed, seed_sequence
from glmboot._core.types import Numbers, Seed
from glmboot.claims import Claims
from glmboot.claims.dates import first_day
from glmboot.claims.periods import Periods
from glmboot.errors import InputError, SimulationError
from glmboot.estimators.arguments import frozen_values
from glmboot.results.distribution import ReserveDistribution
from glmboot.simulation.claims.comparison import Comparison
from glmboot.simulation.claims.methods import PreparedMethod, Stack, by_name, project_all, side_generators
from glmboot.simulation.recording import notes_on_draws
from glmboot.simulation.redrawing import without_degenerate
from glmboot.triangles import Triangle
from glmboot.triangles.reading.options import Grain
from glmboot.triangles.timeline import check_size, grain_months

FUTURE = "future_payments"


class SimulatedPortfolio(NamedTuple):
    """The claims known at the valuation, what each origin went on to pay, and every payment, past and future."""

    claims: Claims
    outcome: pd.Series
    payments: pd.DataFrame

    def __repr__(self) -> str:
        return f"Portfolio of {self.claims.n_claims:,} known claims, with {self.outcome.sum():,.2f} still to be paid"


@dataclass(frozen=True)
class ClaimModel:
    """A Poisson number of claims in each origin, each reported and then paid after a delay.

    The valuation is the end of the last origin, and nothing is paid after as many periods as there are origins.

    Parameters
    ----------
    frequency : list
        The expected number of claims in each origin.
    reporting, settlement : list
        The probabilities of a delay of 0, 1, 2, ... periods: from accident to report, and from there to payment.
    severity, cv : float
        The mean and the coefficient of variation of a claim's first payment, which is gamma, in the first origin.
    inflation : float
        The yearly growth of the severity from origin to origin.
    continuation : float
        The probability that a payment is followed by another in the next period.
    later_size : float
        Each later payment is exponential, with this multiple of the claim's first as its mean. A negative multiple
        makes recoveries.
    grain : {"year", "half", "quarter", "month"}
    first_year : int

    Examples
    --------
    >>> round(ClaimModel.larsen().expected_reserve, 2)
    2141.55
    """

    frequency: Numbers
    _: KW_ONLY
    reporting: Numbers
    settlement: Numbers
    severity: float = 1.0
    cv: float = 1.0
    inflation: float = 0.0
    continuation: float = 0.0
    later_size: float = 1.0
    grain: Grain = "year"
    first_year: int = 2008

    def __post_init__(self) -> None:
        for name in ("frequency", "reporting", "settlement"):
            values = getattr(self, name)
            values = frozen_values(name, values.tolist() if isinstance(values, pd.Series) else values)
            if not isinstance(values, tuple) or not any(values):
                raise InputError(f"{name} is not a list with a number above zero.", remedy="Give one for each period.")
            if name != "frequency" and abs(sum(values) - 1) > 1e-9:
                raise InputError(f"{name} adds up to {sum(values):g}.", remedy="Give probabilities that add up to 1.")
            object.__setattr__(self, name, values)
        check_size("origin", len(self.frequency))
        if (longest := len(self.reporting) + len(self.settlement) - 2) >= len(self.frequency):
            cause = f"A delay of {longest} periods lies beyond the triangle."
            raise InputError(cause, remedy=f"Give {longest + 1} origins or more.")
        check_number("severity", self.severity, 0, ends="(]")
        check_number("cv", self.cv, 1e-9, 100)
        check_number("inflation", self.inflation, -1, 1, ends="(]")
        check_number("continuation", self.continuation, 0, 1)
        check_number("later_size", self.later_size)
        years = len(self.frequency) * grain_months("grain", self.grain) / 12
        check_number("first_year", check_count("first_year", self.first_year), 1800, 2199 - 2 * years)
        check_fits_in_memory("sum(frequency)", int(sum(self.frequency)), int(60 * self._payments_each))

    @classmethod
    def larsen(cls, **changes: Any) -> ClaimModel:
        """Larsen's (1995) example: ten years of 500 claims, each paid once, with a CV of 2 and 5% inflation.

        Parameters
        ----------
        **changes
            Any of the model's arguments, in place of his.
        """
        for name in changes:
            check_choice("keyword", name, [field.name for field in fields(cls)])
        delays = {"reporting": (0.30, 0.25, 0.20, 0.15, 0.07, 0.03), "settlement": (0.35, 0.20, 0.20, 0.15, 0.10)}
        preset: dict[str, Any] = {"frequency": (500,) * 10, **delays, "cv": 2.0, "inflation": 0.05}
        return cls(**preset | changes)

    @property
    def _payments_each(self) -> float:
        return float((self.continuation ** np.arange(len(self.frequency))).sum())

    @property
    def _periods(self) -> Periods:
        months, start = grain_months("grain", self.grain), 12 * int(self.first_year)
        return Periods(start, start + months * len(self.frequency), months, months)

    @property
    def _severities(self) -> np.ndarray:
        return self.severity * (1 + self.inflation) ** (np.arange(len(self.frequency)) * self._periods.length / 12)

    @property
    def expected(self) -> pd.DataFrame:
        """The mean payment in every cell of the square."""
        width, timeline = len(self.frequency), self._periods.timeline
        following = np.append(1.0, self.later_size * self.continuation ** np.arange(1, width))
        pattern = np.convolve(np.convolve(self.reporting, self.settlement), following)[:width]
        means = np.outer(self.frequency * self._severities, pattern)
        return pd.DataFrame(means, timeline.origin_index, timeline.development_index)

    @property
    def expected_reserve(self) -> float:
        """The mean of the future payments."""
        return float(self.expected.to_numpy()[self._periods.timeline.calendar >= len(self.frequency)].sum())

    def _draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each claim's origin and reporting delay, and each payment's claim, development period and amount."""
        width = len(self.frequency)
        rows = np.arange(width).repeat(rng.poisson(self.frequency))
        reported, waited = (rng.choice(len(each), len(rows), p=each) for each in (self.reporting, self.settlement))
        amounts = rng.gamma(self.cv**-2, self.cv**2, len(rows)) * self._severities[rows]
        if not self.continuation:
            return rows, reported, np.arange(len(rows)), reported + waited, amounts
        numbers = width - reported - waited
        if self.continuation < 1:
            numbers = np.minimum(numbers, rng.geometric(1 - self.continuation, len(rows)))
        owners = np.arange(len(rows)).repeat(numbers)
        later = np.arange(len(owners)) - (numbers.cumsum() - numbers)[owners]
        multiples = np.where(later > 0, self.later_size * rng.standard_exponential(len(owners)), 1.0)
        return rows, reported, owners, (reported + waited)[owners] + later, amounts[owners] * multiples

    def simulate(self, rng: Seed = None) -> SimulatedPortfolio:
        """One portfolio: its ``claims`` at the valuation, its ``outcome`` by origin, and all its ``payments``.

        Each date falls anywhere in its period, but not before the claim's date before it.

        Parameters
        ----------
        rng : int, SeedSequence or Generator, optional
            The seed.
        """
        rng, periods, width = np.random.default_rng(seed_sequence(rng)), self._periods, len(self.frequency)
        rows, reported, owners, columns, amounts = self._draw(rng)
        starts = first_day(periods.start + periods.step * np.arange(2 * width + 1)).astype(np.int64)
        accident = rng.integers(starts[rows], starts[rows + 1])
        report = rng.integers(np.maximum(starts[rows + reported], accident), starts[rows + reported + 1])
        due = rows[owners] + columns
        days = {"accident": accident[owners], "report": report[owners]}
        days["payment"] = rng.integers(np.maximum(starts[due], report[owners]), starts[due + 1])
        dates = {name: each.astype("datetime64[D]") for name, each in days.items()}
        payments = pd.DataFrame({"claim": owners + 1, **dates, "amount": amounts})
        span: dict[str, Any] = {"start": first_day(periods.start)[()], "valuation": first_day(periods.end) - 1}
        # The model gives the later rows on purpose, so they are kept from the claims and not warned about.
        known = payments[rows[owners] + reported[owners] < width]
        if not len(known):
            cause = "No claim of this portfolio is reported by the valuation."
            raise SimulationError(cause, remedy="Raise the frequency.")
        paid = known["payment"] <= span["valuation"]
        known = known.assign(payment=known["payment"].where(paid), amount=known["amount"].where(paid))
        claims = Claims(known, **{name: name for name in payments}, **span)  # type: ignore[arg-type]
        outcome = np.bincount(rows[owners], amounts * (due >= width), width)
        return SimulatedPortfolio(claims, pd.Series(outcome, periods.timeline.origin_index, name="outcome"), payments)

    def _expected_triangle(self, exposure: Any) -> Triangle:
        rows, columns = np.indices(self._periods.shape).reshape(2, -1)
        return self._periods.triangle(rows, columns, self.expected.to_numpy().ravel(), exposure)

    def true_distribution(
        self,
        estimators: Any = None,
        n_sims: int = 10_000,
        *,
        rng: Seed = None,
        exposure: Any = None,
        workers: int | None = None,
    ) -> Comparison:
        """The future payments and each method's estimate of them, over many portfolios.

        The arguments are those of `compare_estimators`. The first entry is "future_payments", so the summary's
        ``difference_sd`` is the sd of each method's prediction error. ``estimate`` is that of the mean triangle.

        Parameters
        ----------
        estimators : list or dict, optional
            The methods, as in ``compare_estimators``.
        n_sims : int
            The number of portfolios.
        rng : int, SeedSequence or Generator, optional
            The seed.
        exposure : values by origin, optional
            For the methods that need it.
        workers : int, optional
            Threads.

        Examples
        --------
        >>> truth = ClaimModel.larsen().true_distribution(n_sims=200, rng=1)
        >>> list(truth)
        ['future_payments', 'chain_ladder', 'constant_inflation']
        """
        n_sims, seed, named = check_count("n_sims", n_sims, 2), seed_sequence(rng), by_name(estimators)
        if FUTURE in named:
            raise InputError(f"The name {FUTURE!r} is taken by the outcome.", remedy="Give the estimator another.")
        with quietly():
            triangle, width = self._expected_triangle(exposure), len(self.frequency)
        methods = [PreparedMethod(given, triangle, np.ones(width)) for given in named.values()]
        check_fits_in_memory("n_sims", n_sims, 2 * width * (len(methods) + 1))
        workers = workers if all(each.estimator.thread_safe for each in methods) else 1
        batches = Batches.of(n_sims, width**2 + int(sum(self.frequency)) // 4, seed, workers)
        by_origin = np.empty((len(methods) + 1, n_sims, width))

        def work(number: int) -> int:
            rng = batches.generator(number)
            rngs = side_generators(rng, len(methods))

            def estimate(n: int) -> tuple[list[Stack], np.ndarray]:
                squares = np.stack([self._square(rng) for _ in range(n)], axis=-1)
                outcomes = (squares * ~triangle.past[:, :, None]).sum(axis=1)
                return project_all(methods, methods[0].setting.past.pick(squares), rngs, outcomes)

            (outcomes, *means), redrawn = without_degenerate(estimate, batches.length(number))
            by_origin[0, batches.span(number)] = outcomes.values.T
            for line, (method, stack) in enumerate(zip(methods, means, strict=True), 1):
                by_origin[line, batches.span(number)] = stack.values.T @ np.eye(width)[method.setting.future.row]
            return redrawn

        redrawn = sum(batches.map(work))
        estimates = [self.expected_reserve, *(float(each.point.sum()) for each in methods)]
        distributions = {
            name: ReserveDistribution(
                pd.DataFrame(draws, columns=triangle.origins),
                settings={"estimator": name, "estimate": estimate, "seed": describe_seed(seed)},
                warnings=notes_on_draws(draws.sum(axis=1), redrawn),
            )
            for name, estimate, draws in zip([FUTURE, *named], estimates, by_origin, strict=True)
        }
        truth = Comparison("The truth over simulated portfolios", distributions)
        issue(truth.warnings)
        return truth

    def _square(self, rng: np.random.Generator) -> np.ndarray:
        (rows, _, owners, columns, amounts), width = self._draw(rng), len(self.frequency)
        return np.bincount(rows[owners] * width + columns, amounts, width**2).reshape(width, width).astype(float)
