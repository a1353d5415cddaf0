"""A wide set of seeded calls, whose results are frozen in ``frozen/``, a file for each group.

A change that moves a number on purpose freezes its group again, and its commit says why:

    python tests/released/calls.py GROUP [GROUP ...]
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import glmboot as gb

HERE = Path(__file__).parent
FROZEN = HERE / "frozen"
DRAWS = 300


def taylor_ashe():
    return gb.datasets.load("taylor_ashe")


def company(line="commercial_auto", code=353, measure="paid"):
    return gb.datasets.schedule_p(line, measure)[line, code].at(1997)


def with_a_gap():
    values = taylor_ashe().incremental_values.copy()
    values[2, 3] = np.nan
    return gb.Triangle(values, cumulative=False)


def some_fits():
    triangle = taylor_ashe()
    return {
        "default": gb.fit_glm(triangle),
        "negative cell": gb.fit_glm(gb.datasets.load("raa")),
        "company": gb.fit_glm(company()),
        "gamma": gb.fit_glm(triangle, power=2),
        "trend": gb.fit_glm(triangle, "development + trend(calendar)"),
        "hoerl": gb.fit_glm(triangle, "origin + trend(development) + np.log(trend(development))"),
        "offset": gb.fit_glm(company(), "development"),
        "judged": gb.fit_glm(triangle, exclude=[(2004, 4)], phi_groups=[[1, 2, 3], [4, 5, 6]]),
        "gap": gb.fit_glm(with_a_gap()),
    }


def some_gees():
    names = "exchangeable", "ar1", "unstructured", "calendar", "calendar_decay"
    return {name: gb.fit_gee(taylor_ashe(), name) for name in names} | {
        "fixed": gb.fit_gee(gb.datasets.load("abc"), gb.Calendar(0.4, decay=0.9), power=1.5)
    }


def draws(distribution):
    return [distribution.total[:4], distribution.by_origin.mean(), distribution.by_calendar.mean(), distribution.sd]


def fits():
    for name, fit in some_fits().items():
        yield name, [fit.to_frame(), fit.phi, fit.coefficients, fit.standard_errors]
    for name, fit in some_gees().items():
        yield name, [fit.reserve, fit.phi, fit.rho, fit.coefficients, fit.standard_errors]


def rho():
    for name in "ar1", "calendar", "exchangeable":
        estimate = gb.estimate_rho(taylor_ashe(), name)
        yield name, [estimate.rho, estimate.interval, estimate.moment]
    yield "pooled", [gb.estimate_rho([gb.datasets.load(name) for name in ("abc", "mw2008", "uk_motor")], "ar1").rho]


def some_estimators():
    selected = gb.ChainLadder(latest=5, factors={9: 1.002}, tail=gb.Tail(1.01, sd=0.005, periods=3))
    return {
        "selected": selected,
        "bornhuetter-ferguson": gb.BornhuetterFerguson(0.75, cv=0.1, pattern=selected),
        "cape cod": gb.CapeCod(trend=0.03, decay=0.75),
        "benktander": gb.Benktander(0.7),
        "blend": gb.Blend([gb.ChainLadder(), gb.CapeCod()], [0.5, 0.5]),
        "credibility": gb.Credibility(drift=0.03, settlement_sd=0.03, systemic_sd=0.2),
    }


def estimates():
    for name, estimator in some_estimators().items():
        yield name, [estimator.estimate(company())]


def bootstraps():
    for name, fit in some_fits().items():
        yield name, draws(gb.bootstrap(fit, DRAWS, rng=1))
    fit = gb.fit_glm(company())
    for name, estimator in some_estimators().items():
        yield name, draws(gb.bootstrap(fit, DRAWS, rng=2, estimator=estimator))
    for name in "gamma", "odp", "lognormal", "normal":
        options = {"method": "parametric", "distribution": name, "correlation": gb.Calendar(0.25)}
        yield f"parametric {name}", draws(gb.bootstrap(fit, DRAWS, rng=3, **options))
    yield "hat", draws(gb.bootstrap(fit, DRAWS, rng=4, adjustment="hat", correlation=gb.AR1(0.3), uncertainty="phi"))
    yield "no process", draws(gb.bootstrap(fit, DRAWS, rng=5, process=False))


def gee_bootstraps():
    gees = some_gees()
    for name, fit in gees.items():
        yield name, draws(gb.bootstrap(fit, DRAWS, rng=6, conditional=False))
    yield "refit", draws(gb.bootstrap(gees["ar1"], DRAWS, rng=7, estimator=gb.Refit(), conditional=False))
    yield "rho drawn", draws(gb.bootstrap(gees["calendar"], DRAWS, rng=8, uncertainty="both", conditional=False))


def conditional():
    gees = some_gees()
    for name, fit in gees.items():
        yield name, draws(gb.bootstrap(fit, DRAWS, rng=18))
    yield "all drawn", draws(gb.bootstrap(gees["calendar"], DRAWS, rng=19, method="parametric", uncertainty="both"))
    yield "one year", [gb.bootstrap(gees["ar1"], DRAWS, rng=20).one_year().loss(0.9)]


def incurred():
    paid, reported = company(), company(measure="incurred")
    for share in None, "observed":
        side = gb.Incurred(gb.fit_glm(reported), 0.6, paid_share=share)
        yield f"weighted, {share}", draws(gb.bootstrap(gb.fit_glm(paid), DRAWS, rng=21, incurred=side))
    old = gb.calibrated_bootstrap(paid, DRAWS, incurred=reported, rng=22, calibration="1997")
    yield "calibrated on 1997", [*draws(old), old.one_year().loss(0.9)]


def recalibrated():
    paid, reported = company(), company(measure="incurred")
    for benchmark in None, "commercial_auto":
        found = gb.calibrated_bootstrap(paid, DRAWS, incurred=reported, benchmark=benchmark, rng=23)
        yield f"with incurred, benchmark {benchmark}", [*draws(found), found.one_year().loss(0.9)]
    yield "young", draws(gb.calibrated_bootstrap(paid.at(1990), DRAWS, benchmark="schedule_p", rng=24))


def released_review(name, first_lines=""):
    """A settings file of 67c4a26, beside today's data files."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(HERE.parents[1] / "data", folder, dirs_exist_ok=True)
        text = (HERE / "67c4a26" / "data" / name).read_text().replace("n_sims = 10_000", "")
        (path := Path(folder, name)).write_text(f"n_sims = {DRAWS}\n{first_lines}\n{text}")
        found = gb.review(path)
    return [found.reserve, found.risk_adjustment, *draws(found.distribution)]


def reviews_of_1997():
    for name in "review.toml", "review_1996.toml":
        yield name, released_review(name, 'calibration = "1997"')


def reviews():
    for name in "review.toml", "review_1996.toml":
        yield name, released_review(name)


def views():
    ranges = gb.bootstrap(gb.fit_glm(company()), DRAWS, rng=9)
    yield "discounted", draws(ranges.discounted({1: 0.03, 5: 0.035}))
    yield "floored and scaled", draws(ranges.floor_at_zero("cell").scale(1.1))
    yield "one year", [ranges.one_year().loss(0.9)]
    yield "cells", [ranges.variance_split(), ranges.cell_percentiles([0.5]), ranges.inspect(3).future.sum()]
    yield "unpaid", draws(gb.bootstrap(gb.fit_glm(company(measure="incurred")), DRAWS, rng=9).unpaid(company()))
    lines = {line: gb.fit_glm(company(line, 1767)) for line in ("commercial_auto", "private_auto")}
    yield "lines", [gb.bootstrap_lines(lines, DRAWS, rng=10).total[:4]]
    yield "joined", [gb.join_lines({"a": ranges, "b": ranges.scale(2)}, 0.5, rng=11).total[:4]]


def calibrated():
    yield "with premium", draws(gb.calibrated_bootstrap(company(), DRAWS, rng=12))
    yield "with a tail", draws(gb.calibrated_bootstrap(taylor_ashe(), DRAWS, rng=12, tail=gb.Tail(1.02, sd=0.01)))
    models = {"plain": lambda triangle, rng: gb.bootstrap(gb.fit_glm(triangle), DRAWS, rng=rng)}
    yield (
        "back-test",
        [gb.backtest(gb.datasets.schedule_p("medical_malpractice"), models, rng=13).to_frame().percentile],
    )


def claims():
    known, outcome, _ = gb.ClaimModel.larsen().simulate(rng=14)
    yield "simulated", [known.triangle().latest, np.sum(outcome)]
    yield "estimation", draws(gb.bootstrap_claims(known, DRAWS, rng=15))
    yield "total", draws(gb.bootstrap_claims(known, DRAWS, rng=15, process=True))


def reinsurance():
    fit = gb.fit_glm(company(code=2135))
    year = gb.bootstrap_year(fit, exposure=105_000, n_sims=2000, rng=16)
    treaty = gb.Treaty(subject_premium=105_000, share=0.5, commission=0.15, loss_ratio_cap=1.1)
    yield "year", [year.total[:4], gb.risk_transfer(year, treaty, rate=0.04).erd]
    layer = gb.Treaty(premium=25e6, aggregate_deductible=20e6, aggregate_limit=40e6)
    yield "exact", [gb.risk_transfer(gb.LossRatio(0.75, cv=0.3, subject_premium=50e6), layer).erd]
    split = gb.cede_reserves(gb.bootstrap(fit, DRAWS, rng=17), aggregate_deductible=35_000, aggregate_limit=10_000)
    yield "ceded", draws(split.net.discounted(0.04))


GROUPS = [
    fits,
    rho,
    estimates,
    bootstraps,
    gee_bootstraps,
    conditional,
    incurred,
    views,
    calibrated,
    claims,
    reinsurance,
    recalibrated,
    reviews_of_1997,
    reviews,
]


def numbers(group):
    def flat(parts):
        return np.concatenate([np.ravel(pd.DataFrame(np.atleast_1d(part)).to_numpy(float)) for part in parts]).tolist()

    with gb.errors.quietly():
        return {name: flat(parts) for name, parts in group()}


if __name__ == "__main__":
    for group in GROUPS:
        if group.__name__ in sys.argv[1:]:
            rows = (
                f"{json.dumps(name)}: {json.dumps([float(f'{value:.12g}') for value in values])}"
                for name, values in numbers(group).items()
            )
            (FROZEN / f"{group.__name__}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
