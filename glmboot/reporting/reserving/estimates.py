"""The reserve that the settings select: each method's payments, weighted by origin. No seed moves it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmboot._core.notes import led_by, listing
from glmboot._core.quiet import collected, quietly
from glmboot.display.words import format_value
from glmboot.errors import AssumptionWarning, FitError, GlmbootWarning, InputError, SimulationError, UnestimatedWarning
from glmboot.estimators import Benktander, BornhuetterFerguson, CapeCod, ChainLadder, Estimator, Refit, Tail
from glmboot.estimators.base import projected
from glmboot.models import Fit, fit_glm
from glmboot.reporting.reserving.inflation import Prices
from glmboot.reporting.reserving.methods import (
    GIVEN,
    SELECTED,
    as_released,
    asking_for_chain_ladder,
    by_origin,
    in_words,
    methods_of,
    place_of,
    weights_of,
)
from glmboot.reporting.reserving.payments import Runoff, added, cell_means, laid_out, scaled_to
from glmboot.reporting.settings.file import ReviewSettings
from glmboot.reporting.settings.inputs import Inputs, benchmark_of, paired
from glmboot.reporting.settings.keys import SELECTIONS
from glmboot.reporting.settings.schema import Place
from glmboot.results import ReserveDistribution
from glmboot.simulation.calibrated import calibrated_bootstrap, calibrated_forecast
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import earned_share, elapsed_share
from glmboot.triangles.triangle import parts_of

_ROUNDING = 1e-9


def model_options(settings: Mapping[str, Any], measure: str = "paid") -> dict[str, Any]:
    model = settings["model"]
    return {"formula": model["formula"], "power": model["power"], "exclude": settings[measure].get("exclude", ())}


class Estimates:
    """Works out what is asked for, once. Reserves are unpaid amounts, whichever triangle they come from.

    A method projects the triangles at constant prices, for whole origins. Its payments are then inflated, and cut to
    the accidents to date.
    """

    def __init__(self, settings: ReviewSettings, inputs: Inputs, kept: dict[str, Any] | None = None) -> None:
        self.settings, self.inputs, self.methods = settings, inputs, methods_of(settings.values)
        self.prices = Prices(settings, inputs)
        self.origins, self.real, self.notes = inputs.paid.origins, self.prices.real, list(self.prices.notes)
        # A first period that is only partly over is taken pro rata, which projects just that share of its origin.
        # The premium is cut to match, and each method's result is then scaled to the whole.
        self.projected_share, timeline = np.ones(len(self.origins)), parts_of(inputs.paid).timeline
        if timeline.first_age == timeline.ratio == 1 and not as_released(settings.values):
            self.projected_share[-1] = elapsed_share(inputs.paid)[-1, 0] or 1.0
        if self.projected_share[-1] < 1 and (premium := self.real.paid.exposure) is not None:
            self.real = paired(self.real.paid.with_exposure(premium * self.projected_share), self.real.incurred)
        self._to_date, self._kept = inputs.paid.latest.to_numpy(), {} if kept is None else kept

    def under(self, values: dict[str, Any]) -> Estimates:
        """The same triangles under other settings. Calibrated results that these leave alone are not made again."""
        return Estimates(ReviewSettings(values, self.settings.place), self.inputs, self._kept)

    @contextmanager
    def _working_on(self, measure: str, place: Place) -> Iterator[None]:
        """Errors get their place in the file, and warnings their triangle."""
        with place.blamed(), collected() as heard:
            yield
        self.notes += [note if measure == "paid" else led_by(measure, note) for note in heard]

    @cached_property
    def _data(self) -> dict[str, Triangle | Fit]:
        """Only a fit can leave cells out. Selected factors serve triangles that have no fit."""
        data: dict[str, Triangle | Fit] = dict(self.real.triangles)
        for measure, triangle in self.real.triangles.items():
            if excluded := self.settings[measure].get("exclude"):
                with self._working_on(measure, self.settings.place / measure / "exclude"):
                    data[measure] = fit_glm(triangle, exclude=excluded, solver="glmboot")
        return data

    @cached_property
    def tails(self) -> dict[str, Tail | None]:
        tails: dict[str, Tail | None] = dict.fromkeys(self.real.triangles)
        for measure in tails:
            if "tail" in self.settings[measure]:
                with (self.settings.place / measure / "tail").blamed():
                    tails[measure] = Tail(**self.settings[measure]["tail"])
        return tails

    def _pattern(self, measure: str) -> ChainLadder:
        own, tail = self.settings[measure], self.tails[measure]
        with (self.settings.place / measure).blamed():
            return ChainLadder(tail=tail, **{key: own[key] for key in SELECTIONS if key in own})

    @cached_property
    def factors(self) -> pd.DataFrame:
        """A row for each triangle, and a column for each development period. The last is the tail."""
        rows = {}
        for measure, data in self._data.items():
            pattern, row = self._pattern(measure), np.ones(self.real.paid.shape[1])
            try:
                with self._working_on(measure, self.settings.place / measure):
                    found = pattern.development_factors(data).to_numpy()
                row[: len(found)] = found
            except FitError as error:
                tail = (self.tails[measure] or Tail(1.0)).factor
                is_projected = any(method.get("triangle") == measure for method in self.methods.values())
                if is_projected or (measure == "paid" and tail is None):
                    raise
                row[:-1], row[-1] = np.nan, tail or 1.0
                self.notes.append(UnestimatedWarning(f"There are no {measure} factors. {error}"))
            rows[measure] = row
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="triangle"), self.real.paid.developments)

    @cached_property
    def _runoff(self) -> Runoff:
        return Runoff(self.real, self.factors, self.tails)

    @cached_property
    def _given(self) -> pd.Series:
        return by_origin(self.settings.values.get("ultimates", {}), self.origins, self.settings.place / "ultimates")

    @cached_property
    def weights(self) -> pd.DataFrame:
        return weights_of(self.settings, self._given.notna())

    @property
    def is_calibrated_centre(self) -> bool:
        weighted = self.weights.columns[self.weights.any()]
        return all(self.methods.get(name, {}).get("method") == "calibrated" for name in weighted)

    @cached_property
    def earned(self) -> np.ndarray:
        """By origin, the part of a projected ultimate that is for accidents to date. One number is the newest's."""
        given = self.settings.values.get("earned", {})
        if not isinstance(given, (dict, list)):
            given = {str(self.origins[-1]): given}
        stated = by_origin(given, self.origins, self.settings.place / "earned").to_numpy()
        return np.where(np.isnan(stated), earned_share(self.inputs.paid) * self.projected_share, stated)

    @cached_property
    def _whole(self) -> dict[str, np.ndarray]:
        """Each method's payments for whole origins, in money as paid. An origin that it cannot project has NaN."""
        _ = self.factors  # First, so that a bad selection is blamed on its own line and not on a method.
        found = {name: self._payments(name, method) for name, method in self.methods.items()}
        if GIVEN in self.weights:
            found[GIVEN] = self._reaching(self._given.to_numpy() / self.earned)
        return found

    def _share_of(self, payments: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The payments for these shares of the origins: that much of each ultimate, less all that is paid."""
        unpaid = shares * (self._to_date + payments.sum(axis=1)) - self._to_date
        return np.where(shares[:, None] == 1, payments, scaled_to(payments, unpaid))

    @cached_property
    def _selected_whole(self) -> np.ndarray:
        for name, payments in self._whole.items():
            if (missing := np.isnan(payments).any(axis=1) & (self.weights[name] > 0)).any():
                raise self.settings.place.error(
                    f"{name} has a weight in origin {listing(self.origins[missing])}, whose amount to date is unknown.",
                    "Fill the gap in its amounts, or give the weight to a method on the paid triangle.",
                )
        total = added(*(np.nan_to_num(each) * self.weights[[name]].to_numpy() for name, each in self._whole.items()))
        return total[:, : max(self.real.paid.shape[1], np.flatnonzero(total.any(axis=0)).max(initial=0) + 1)]

    @cached_property
    def payments(self) -> np.ndarray:
        """The selected reserve, by origin and development period."""
        return self._share_of(self._selected_whole, self.earned)

    @property
    def unearned(self) -> np.ndarray:
        """By origin, what the projection holds for accidents after the valuation."""
        return (self._selected_whole - self.payments).sum(axis=1)

    @cached_property
    def reserves(self) -> pd.DataFrame:
        """A column for each method, and the last for their weighted mean."""
        found = {name: self._share_of(whole, self.earned).sum(axis=1) for name, whole in self._whole.items()}
        return pd.DataFrame(found | {SELECTED: self.payments.sum(axis=1)}, self.origins)

    def cost_of_inflation(self, more: float) -> float:
        """What the reserve gains if prices rise by this much more each year."""
        width = self.payments.shape[1]
        return float((self.payments * (self.prices.levels(width, more) / self.prices.levels(width) - 1)).sum())

    def _inflated(self, real: np.ndarray) -> np.ndarray:
        return real * self.prices.levels(real.shape[1])

    def _for_whole_origins(self, real: np.ndarray) -> np.ndarray:
        return self._share_of(self._inflated(real), 1 / self.projected_share)

    @cached_property
    def _is_extended(self) -> bool:
        """Whether a benchmark runs on past the triangle's last period."""
        return "benchmark" in self.settings and self._forecast[0].shape[1] > self.real.paid.shape[1]

    def _timed(self, unpaid: np.ndarray) -> np.ndarray:
        """Payments for totals by origin. A triangle that is shorter than its benchmark cannot time them itself."""
        if not self._is_extended:
            return self._runoff.of_total(unpaid)
        timed = scaled_to(np.maximum(self._calibrated_payments(), 0), unpaid)
        return added(timed, self._runoff.of_total(unpaid - timed.sum(axis=1)))

    def _reaching(self, ultimates: np.ndarray) -> np.ndarray:
        """The payments that lead to ultimates which are already in money as paid."""
        unpaid = ultimates - self._to_date
        return scaled_to(self._inflated(self._timed(unpaid)), unpaid)

    def _payments(self, name: str, method: Mapping[str, Any]) -> np.ndarray:
        kind, place = method["method"], place_of(name, self.settings)
        if kind == "calibrated":
            return self._for_whole_origins(self._calibrated_payments())
        if kind not in ("chain_ladder", "glm") and self.inputs.paid.exposure is None:
            raise place.error(f"{name} needs premium, and there is none.", "Name its file in a [premium] table.")
        ratios = self._loss_ratios(name, method)
        if kind == "expected_loss_ratio":
            ultimates = (ratios * self.inputs.paid.exposure).to_numpy()
            if self.prices.is_restated:
                return self._reaching(ultimates)
            return self._inflated(self._timed(ultimates - self._to_date))
        measure = method["triangle"]
        data, estimator = self._data[measure], self._estimator(method, ratios)
        with self._working_on(measure, place):
            if kind == "glm":
                data = fit_glm(
                    self.real.triangles[measure], solver="glmboot", **model_options(self.settings.values, measure)
                )
            setting, means = projected(estimator, data)
        growth = laid_out(means[:, 0], setting.future, self.real.paid)
        if kind == "glm":
            growth = self._runoff.with_tail(growth, measure)
        if measure == "incurred":
            growth = self._timed(growth.sum(axis=1) + np.asarray(self.real.case_reserves))
        return self._for_whole_origins(np.where(ratios.isna().to_numpy()[:, None], np.nan, growth))

    def _loss_ratios(self, name: str, method: Mapping[str, Any]) -> pd.Series:
        """NaN for an origin that has none and needs none. A method without a loss ratio gets zeros."""
        place = place_of(name, self.settings) / "loss_ratio"
        ratios = by_origin(method.get("loss_ratio", 0.0), self.origins, place)
        if (missing := ratios.isna() & (self.weights[name] > 0)).any():
            cause = f"There is no loss ratio for origin {listing(self.origins[missing])}."
            raise place.error(cause, "Give one for each origin in which the method has a weight.")
        return ratios

    def _estimator(self, method: Mapping[str, Any], ratios: pd.Series) -> Estimator:
        kind, pattern = method["method"], self._pattern(method["triangle"])
        if kind in ("chain_ladder", "glm"):
            return pattern if kind == "chain_ladder" else Refit()
        if kind == "cape_cod":
            options = {key: method[key] for key in ("trend", "decay", "on_level") if key in method}
            return CapeCod(pattern=pattern, **options)
        real = ratios.fillna(ratios.mean()) * self.prices.real_per_nominal(self._runoff.pattern(method["triangle"]))
        prior = BornhuetterFerguson(real, pattern=pattern)
        return prior if kind == "bornhuetter_ferguson" else Benktander(prior, method.get("iterations", 2))

    def _calibrated(self, function: Callable[..., Any], **options: Any) -> Any:
        """The calibrated forecast or range, with errors in the settings' own terms."""
        options |= {"exclude": self.settings["paid"].get("exclude", ()), "benchmark": benchmark_of(self.settings)}
        try:
            with quietly():
                return function(self.real.paid, incurred=self.real.incurred, **options)
        except (FitError, SimulationError) as error:
            other = 'List [[methods]], and set model = "odp" under [range], for a range that is not calibrated.'
            raise error.with_remedy(f"{error.remedy} {other}".strip()) from error
        except InputError as error:
            with (self.settings.place / (error.argument or "paid")).blamed():
                raise

    def _once(self, make: Callable[[], Any], *depends_on: object) -> Any:
        values = self.settings.values
        shared = values["paid"].get("exclude"), values.get("benchmark"), values.get("inflation", {}).get("past")
        if (key := repr((shared, depends_on))) not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def calibrated_range(self, centre: Estimator | np.ndarray | None) -> ReserveDistribution:
        """The draws for whole origins at constant prices."""
        values = self.settings.values
        options = {"n_sims": values["n_sims"], "rng": values["seed"], "tail": self.tails["paid"], "centre": centre}
        options |= {"calibration": values["calibration"]} if "calibration" in values else {}
        if centre is None:
            return self._once(lambda: self._calibrated(calibrated_bootstrap, **options), options)
        return self._calibrated(calibrated_bootstrap, **options)

    @property
    def _forecast(self) -> tuple[np.ndarray, np.ndarray]:
        return self._once(lambda: self._calibrated(calibrated_forecast))

    def _calibrated_payments(self) -> np.ndarray:
        if not as_released(self.settings.values):
            within, still_open = self._forecast
            return self._runoff.with_tail(within, "paid", None if self.real.incurred is None else still_open)
        draws = self.calibrated_range(None)
        payments = laid_out(self._once(lambda: cell_means(draws), id(draws)), draws.record.layout.cells, self.real.paid)
        if self.tails["paid"] or draws.breakdown is None:
            return payments
        return np.column_stack([payments, draws.breakdown["still_open"].to_numpy()[:-1]])

    @property
    def warnings(self) -> list[GlmbootWarning]:
        reserve = self.reserves[SELECTED]
        notes = list(self.notes)
        if asking_for_chain_ladder(self.settings.values):
            remedy = "List [[methods]] to choose between that and the calibrated centre."
            notes.append(AssumptionWarning(in_words(self.settings.values, self.weights), remedy=remedy))
        notes += self._on_stopping_short() if self._is_extended else self._on_open_claims(reserve)
        return [*notes, *self._on_low_ultimates(), *self._on_earning()]

    def _on_stopping_short(self) -> Iterator[GlmbootWarning]:
        untailed = [measure for measure, tail in self.tails.items() if tail is None]
        short = [name for name, method in self.methods.items() if method.get("triangle") in untailed]
        if short := [name for name in short if self.weights[name].any()]:
            cause = f"{listing(short)} stops at the triangle's last period, and the benchmark runs on."
            yield AssumptionWarning(cause, remedy='Give a tail, or give the weight to method = "calibrated".')

    def _on_open_claims(self, reserve: pd.Series) -> Iterator[GlmbootWarning]:
        """The origins at the last period show whether a tail, or the lack of one, covers the claims still open."""
        if (case := self.inputs.case_reserves) is None:
            return
        oldest, tail = self.inputs.paid.past[:, -1] & (case > 0), self._runoff.tail("paid")
        on_paid = [name for name, method in self.methods.items() if method.get("triangle") == "paid"]
        base = self.real.paid.latest
        cover = f"The paid tail of {tail:.6g} is too small for the open claims." if self.tails["paid"] else ""
        if (short := oldest & self.weights[on_paid].any(axis=1) & (reserve < case * (1 - _ROUNDING))).any():
            cover = cover or "The methods on the paid triangle hold nothing for payments after it, in any origin."
        elif not (cover and (short := oldest & (base * (tail - 1) < case * (1 - _ROUNDING))).any()):
            return
        yield AssumptionWarning(
            f"Origin {listing(self.origins[short])} is at the last development period with case reserves of "
            f"{case[short].sum():,.0f}, and its reserve is {reserve[short].sum():,.0f}. {cover}",
            remedy=f"A tail of {1 + case[short].sum() / (base[short].sum() or np.inf):.5g} under [paid] "
            "would cover them.",
            argument="tail",
        )

    def _on_low_ultimates(self) -> Iterator[GlmbootWarning]:
        """The data can show that recoveries are due, but a stated amount below what is paid is more often a slip."""
        for name in self.weights:
            stated = name == GIVEN or self.methods[name]["method"] == "expected_loss_ratio"
            low = (self.reserves[name] < -_ROUNDING * np.abs(self._to_date)) & (self.weights[name] > 0)
            if (low := low & (stated | (self.earned < 1))).any():
                yield AssumptionWarning(
                    f"{name}: the ultimate of origin {listing(self.origins[low])} is below the amount paid, which "
                    f"gives a reserve of {format_value(self.reserves[name][low].sum())}.",
                    remedy="Unless recoveries are due, check that it is an ultimate, in the unit of the amounts.",
                    argument="ultimates",
                )

    def _on_earning(self) -> Iterator[GlmbootWarning]:
        if (unfinished := self.earned < 1).any() and "earned" not in self.settings:
            yield AssumptionWarning(
                f"Origin {listing(self.origins[unfinished])} is not over. The reserve is for {self.earned.min():.1%} "
                f"of its ultimate, pro rata, and leaves out {self.unearned.sum():,.0f} for accidents still to come.",
                remedy="Give the share as earned, which is 1 to keep an underwriting year whole.",
                argument="earned",
            )
        share, premium = self.earned[-1], self.inputs.paid.exposure
        # Nearer to the earned share of the origin before than to the whole of it.
        if share < 1 and premium is not None and len(premium) > 1 and premium.iloc[-1] < share**0.5 * premium.iloc[-2]:
            yield AssumptionWarning(
                f"The premium of origin {self.origins[-1]} looks like what is earned to date. It is taken as the whole "
                "origin's, so any method that leans on it gives too little.",
                remedy=f"If so, give {format_value(premium.iloc[-1] / share)} for the whole origin.",
                argument="premium",
            )
