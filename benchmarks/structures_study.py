"""Every structure on the clean Schedule P triangles, for docs/evidence/structures.md.

    python benchmarks/structures_study.py [PART ...]

The parts are estimates, ranges, others, groups, skew, holdout and weakened. No outcome informs any parameter:
each comes from the triangles as they stood at that valuation.
"""

from __future__ import annotations

import sys
from functools import cache, partial
from typing import Any

import pandas as pd
from study_triangles import schedule_p_fits, upper_triangle

import glmboot as gb
from glmboot.validation.cases import cut
from glmboot.validation.rho_calibration import CalendarModel

DRAWS, DATES, WINDOW = 1000, range(1997, 2003), 10
POOLED = ("ar1", "calendar", "calendar_decay")
AT_FIRST_DATE = ("exchangeable",)
SQUARES = gb.datasets.schedule_p(last_origin=DATES[-1])


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{pd.DataFrame(table).round(4).to_string()}", flush=True)


@cache
def panel(date: int) -> dict[Any, gb.Triangle]:
    clean = gb.screen_squares(SQUARES, valuation=date, window=WINDOW)
    return {case.key: case.known for case in cut(dict(clean), True, date, None, WINDOW)[0]}


@cache
def pooled(date: int, structure: str) -> gb.RhoEstimate:
    return gb.estimate_rho(panel(date), structure)


def estimates() -> None:
    for name in (*POOLED, *AT_FIRST_DATE):
        rows = {}
        for date in DATES if name in POOLED else DATES[:1]:
            estimate = pooled(date, name)
            found, plain = estimate.correction, estimate.uncorrected
            more = {"aic": 2 * found.penalty - 2 * found.loglike, "identified": estimate.identified}
            more |= {f"plain {key}": value for key, value in plain.estimated.items()}
            if name in ("ar1", "calendar"):
                more["wider"] = (estimate.interval[1] - estimate.interval[0]) / (plain.interval[1] - plain.interval[0])
            rows[date] = estimate.to_frame().iloc[0].to_dict() | more
        show(name, pd.DataFrame.from_dict(rows, "index"))


def with_pooled(structure: str, triangle: gb.Triangle, rng: Any) -> gb.ReserveDistribution:
    fit = gb.fit_gee(triangle, pooled(int(triangle.origins[-1]), structure).structure, solver="glmboot")
    return gb.bootstrap(fit, DRAWS, rng=rng, uncertainty="phi")


def with_own(structure: str, triangle: gb.Triangle, rng: Any, prior: Any, uncertainty: Any) -> gb.ReserveDistribution:
    fit = gb.fit_gee(triangle, structure, prior=prior, solver="glmboot")
    return gb.bootstrap(fit, DRAWS, rng=rng, uncertainty=uncertainty)


def ranges() -> None:
    models = {"calendar_decay": partial(with_pooled, "calendar_decay")}
    models["prior"] = partial(with_own, "calendar_decay", prior="schedule_p", uncertainty="both")
    score(models)


def others() -> None:
    score({name: partial(with_pooled, name) for name in ("ar1", "calendar")})


def score(models: dict[str, Any]) -> None:
    models = {"independent": CalendarModel(0, DRAWS), **models}
    result = gb.backtest(SQUARES, models, valuation=DATES, window=WINDOW, rng=1, workers=1)
    table = result.to_frame()
    errors = (table["mean"] / table["outcome"] - 1).abs().groupby(table["model"]).median()
    show(f"All dates; {len(result.failures)} failures", result.summary().assign(median_error=errors))
    for by in ("valuation", "line", "size"):
        show(f"Inside 5-95% by {by}", result.summary(by=by)["inside_90"].unstack())
    show("Less the independent bootstrap", result.differences())


def groups() -> None:
    for name in ("calendar", "ar1"):
        for date in DATES if name == "calendar" else DATES[:1]:
            for by in ("size", "line") if date == DATES[0] else ("size",):
                found = gb.estimate_rho(panel(date), name, by=by)
                table = pd.DataFrame(
                    {
                        group: [x.n_triangles, x.rho, *x.interval, x.reml, *x.estimated.values()]
                        for group, x in found.items()
                    }
                )
                show(f"{name}, {date}, by {by}: p = {gb.anova(pooled(date, name), found).p_value:.4f}", table.T)


def skew() -> None:
    """Could skew alone make the slow calendar effect? Independent cells at the real means and phi, three times."""
    rows = {}
    for seed in range(3):
        fits = enumerate(schedule_p_fits().items())
        copies = {key: upper_triangle(gb.simulate_triangles(fit, rng=1000 * seed + at)[0]) for at, (key, fit) in fits}
        rows[f"independent {seed}"] = gb.estimate_rho(copies, "calendar_decay")
    rows["real"] = pooled(DATES[0], "calendar_decay")
    found = {name: {**x.estimated, "loglike": x.correction.loglike, "p": x.p_value} for name, x in rows.items()}
    show("The slow calendar effect", pd.DataFrame(found).T)


def holdout() -> None:
    table = gb.compare_structures(panel(DATES[0]), ["independence", *POOLED], holdout=2)
    show("The two latest diagonals", table.to_frame())


def weakened() -> None:
    tables = pd.concat([gb.compare_structures(triangle).to_frame() for triangle in panel(DATES[0]).values()])
    counts = tables.assign(fitted=tables["reserve"].notna()).groupby("model", sort=False)
    show("Single triangles", counts[["fitted", "converged", "identified"]].sum())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (estimates, ranges, others, groups, skew, holdout, weakened)}
    with gb.errors.quietly():
        for chosen in sys.argv[1:] or parts:
            parts[chosen]()
