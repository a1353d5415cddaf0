"""The tables and plots at 1997 of docs/evidence/backtest.md and docs/evidence/calibrated.md.

    python benchmarks/backtest_study.py [PART ...] [--meyers percentiles.csv] [--images docs/images]

The parts are models, ingredients, robustness, no_exposure, thin and speed; by default all of them.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from calibrate_settings import FINAL_DRAWS, draw, meyers_keys
from matplotlib.figure import Figure

import glmboot as gb
from glmboot.simulation.calibrated.calibrations import PAID_ALONE
from glmboot.validation import Backtest, scores
from glmboot.validation.rho_calibration import CalendarModel

SIDE_DRAWS = 2000
PERCENT_COLUMNS = ("ks", "inside_90", "below_1", "above_99")


def calibrated(n_sims: int, triangle: gb.Triangle, rng: Any) -> gb.ReserveDistribution:
    return gb.calibrated_bootstrap(triangle, n_sims, rng=rng)


def show(title: str, table: pd.DataFrame) -> None:
    table = table.drop(columns=["ks_critical", "inside_50"], errors="ignore")
    table = table.assign(**{name: (100 * table[name]).round(1) for name in PERCENT_COLUMNS if name in table})
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)


class Study:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.run = args, partial(gb.backtest, rng=1, screen=None, workers=args.workers)
        self.squares = {measure: gb.datasets.schedule_p(measure=measure) for measure in ("paid", "incurred")}
        self.clean = gb.screen_squares(self.squares["paid"])

    def panel(self, measure: str) -> dict[Any, gb.Triangle]:
        """The companies whose paid triangle is clean."""
        return {key: square for key, square in self.squares[measure].items() if key in self.clean}

    def models(self) -> None:
        for measure in [self.args.measure] if self.args.measure else self.squares:
            squares = self.squares[measure]
            found = gb.calibrate_rho(self.panel(measure), rng=0, screen=None, workers=self.args.workers)
            show(f"{measure}: calibrate_rho", found.to_frame())
            estimated, rho = round(found.to_frame()["reml_rho"].iloc[-1], 2), round(found.rho, 2)
            models = {
                "independent": CalendarModel(0),
                f"residuals' rho {estimated}": CalendarModel(estimated),
                f"coverage rho {rho}": CalendarModel(rho),
                "Mack": lambda triangle, rng: gb.mack(triangle).distribution(FINAL_DRAWS, rng=rng),
                "calibrated_bootstrap": partial(calibrated, FINAL_DRAWS),
            }
            if measure == "paid":
                models["with incurred"] = partial(gb.calibrated_bootstrap, calibration="1997")
            run = partial(self.run, incurred=self.squares["incurred"] if measure == "paid" else None)
            result = run(self.panel(measure), models)
            show(measure, result.summary())
            show(f"{measure}, by line", result.summary("line"))
            print(result.failures.to_string())
            self.save(result, measure)
            if self.args.meyers:
                keys = meyers_keys(self.args.meyers)
                others = run({key: squares[key] for key in keys if key not in self.clean}, models)
                both = pd.concat([result.percentiles, others.percentiles])
                listed = both[[key in keys for key, _ in both.index]]
                rows = {name: {"scored": u.count(), **scores.calibration(u.dropna())} for name, u in listed.items()}
                show(f"{measure}, Meyers' {len(keys)}", pd.DataFrame(rows).T)
                print(others.failures.to_string())

    def save(self, result: Backtest, measure: str) -> None:
        if self.args.images:
            figure = Figure(figsize=(11, 4.4), layout="constrained")
            left, right = figure.subplots(1, 2, width_ratios=(2, 3))
            result.plot(ax=left)
            result.plot_deciles(ax=right)
            figure.savefig(self.args.images / f"backtest_{measure}.png", dpi=100)

    def ingredients(self) -> None:
        def variant(options: dict[str, Any] | None = None, **changes: Any) -> Callable[..., gb.ReserveDistribution]:
            return partial(draw, replace(PAID_ALONE, **changes), SIDE_DRAWS, **options or {})

        def phi_by_development(triangle: gb.Triangle, rng: Any) -> gb.ReserveDistribution:
            return PAID_ALONE.bootstrap(gb.fit_glm(triangle, phi_groups=[[1, 2], [3, 4]]), SIDE_DRAWS, rng)

        recent = replace(PAID_ALONE.estimator(next(iter(self.clean.values()))), pattern=gb.ChainLadder(recency=0.7))
        models = {
            "independent": CalendarModel(0, SIDE_DRAWS),
            "all ingredients": variant(),
            "without correlation": variant(rho=0.0),
            "without the systemic factor": variant(systemic_sd=0.0),
            "without pooling origins": variant(drift=None),
            "without the settlement trend": variant(settlement_sd=0.0),
            "without drawing phi": variant({"uncertainty": None}),
            "with resampled residuals": variant({"method": "residual"}),
            "with recent diagonals weighted": variant({"estimator": recent}),
            "with phi by development": phi_by_development,
            "with rho drawn from its likelihood": variant({"correlation": "calendar", "uncertainty": "both"}),
        }
        show("ingredients, paid", self.run(self.clean, models).summary())

    def robustness(self) -> None:
        pair = {"independent": CalendarModel(0, SIDE_DRAWS), "calibrated": partial(calibrated, SIDE_DRAWS)}
        paid, incurred = self.squares["paid"], self.panel("incurred")
        results = {
            "valued at 1995": self.run(paid, pair, valuation=1995, screen="clean"),
            "valued at 1993": self.run(paid, pair, valuation=1993, screen="clean"),
            "next diagonal": self.run(self.clean, pair, horizon="next"),
            "strict screening": self.run(paid, pair, screen="strict"),
            "incurred, next diagonal": self.run(incurred, pair, horizon="next"),
        }
        fits = {key: gb.fit_glm(square.at(1997)) for key, square in self.clean.items()}
        by_noise = sorted(fits, key=lambda key: fits[key].total_prediction_error / fits[key].total_reserve)
        for name, positions in zip(
            ("steadiest", "middle", "noisiest"), np.array_split(range(len(fits)), 3), strict=True
        ):
            results[f"{name} third"] = self.run({by_noise[at]: paid[by_noise[at]] for at in positions}, pair)
        show("robustness", pd.concat({name: result.summary() for name, result in results.items()}))

    def no_exposure(self) -> None:
        models = {
            "independent": CalendarModel(0, SIDE_DRAWS),
            "calibrated": lambda triangle, rng: calibrated(SIDE_DRAWS, triangle.with_exposure(None), rng),
        }
        show("no exposure", pd.concat({each: self.run(self.panel(each), models).summary() for each in self.squares}))

    def thin(self) -> None:
        groups: dict[str, Any] = {
            "clean": self.clean,
            "outside the clean panel": {k: square for k, square in self.squares["paid"].items() if k not in self.clean},
            **{f"{n} claims, simulated": handful_of_claims(n) for n in (5, 10, 20, 50)},
        }
        rows = {}
        for name, squares in groups.items():
            reach: list[float] = []
            warned: list[bool] = []

            def model(triangle: gb.Triangle, rng: Any, reach: Any = reach, warned: Any = warned) -> Any:
                draws = calibrated(SIDE_DRAWS, triangle, rng)
                reach.append(np.abs(draws.interval(0.99)).max() / triangle.latest.abs().sum())
                warned.append(any("thin or erratic" in str(note) for note in draws.warnings))
                return draws

            result = self.run(squares, model)
            rows[name] = result.summary().iloc[0][["scored", "failed", *PERCENT_COLUMNS]].to_dict()
            rows[name] |= {"warned": sum(warned), "median reach": np.median(reach), "largest reach": max(reach)}
            print(name, result.failures["failure"].str[:48].value_counts().to_dict())
        show("thin triangles; reach is the far end of the 99% range over paid to date", pd.DataFrame(rows).T)

    def speed(self) -> None:
        def correlated(triangle: gb.Triangle, rng: Any) -> gb.ReserveDistribution:
            return gb.bootstrap(gb.fit_glm(triangle), rng=rng, correlation=gb.Calendar(0.5))

        for name, model in {"rho 0.5": correlated, "calibrated": partial(calibrated, FINAL_DRAWS)}.items():
            clock, processor = time.perf_counter(), time.process_time()
            self.run(self.squares["paid"], model, screen="clean")
            print(f"{name}: {time.perf_counter() - clock:.1f} s, {time.process_time() - processor:.1f} s of processor")


def handful_of_claims(expected: int, n: int = 200) -> list[gb.Triangle]:
    """Squares with this many lognormal claims expected in all ten origins. Every second one has premium."""
    rng, sigma = np.random.default_rng(expected), 1.2
    rates = expected / 10 * np.array([0.15, 0.25, 0.2, 0.13, 0.1, 0.07, 0.04, 0.03, 0.02, 0.01])
    premium = np.full(10, rates.sum() * np.exp(sigma**2 / 2) / 0.7)
    total = np.vectorize(lambda count: rng.lognormal(0, sigma, count).sum(), otypes=[float])
    return [
        gb.Triangle(total(rng.poisson(rates, (10, 10))), cumulative=False, zeros="observed", exposure=exposure)
        for exposure in [premium, None] * (n // 2)
    ]


def main() -> None:
    parts = ("models", "ingredients", "robustness", "no_exposure", "thin", "speed")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--meyers", type=Path, help="CSV that lists Meyers' 200 triangles")
    parser.add_argument("--images", type=Path, help="folder for the plots")
    parser.add_argument("--measure", choices=("paid", "incurred"), help="run the models part on this alone")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(parts)}")
    warnings.simplefilter("ignore", gb.GlmbootWarning)
    study = Study(args)
    for part in args.parts or parts:
        getattr(study, part)()


if __name__ == "__main__":
    main()
