"""The centres and the speed of the calibrated ranges, for docs/evidence/calibrated.md.

    python benchmarks/paid_and_incurred.py [PART ...]

The parts are centres, alarms and speed; by default all of them. The Munich chain ladder in centres needs
chainladder-python.
"""

from __future__ import annotations

import itertools
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import glmboot as gb
from glmboot.simulation.calibrated import calibrated_forecast
from glmboot.simulation.calibrated.believability import looks_incurred

PAID, INCURRED = (gb.datasets.schedule_p(measure=measure) for measure in ("paid", "incurred"))
CLEAN: Any = gb.screen_squares(PAID)


def error_of_centre(reserves: np.ndarray) -> str:
    """Triangles whose reserve is NaN are left out."""
    outcomes = np.array([square.latest.sum() - square.at(1997).latest.sum() for square in CLEAN.values()])
    errors, premiums = np.abs(reserves - outcomes), np.array([square.exposure.sum() for square in CLEAN.values()])
    with np.errstate(divide="ignore"):
        return f"{np.nanmean(errors / premiums):.2%} of premium; median {np.nanmedian(errors / np.abs(outcomes)):.1%}"


def centres() -> None:
    import chainladder as cl

    rows = []
    for key in CLEAN:
        paid, incurred = PAID[key].at(1997), INCURRED[key].at(1997)
        both = paid.to_chainladder().rename("columns", ["paid"])
        both["incurred"] = incurred.to_chainladder().rename("columns", ["paid"])["paid"]
        developed = cl.MunichAdjustment(paid_to_incurred=("paid", "incurred"), fillna=True).fit_transform(both)
        munich = np.nansum(cl.Chainladder().fit(developed).ultimate_["paid"].values) - paid.latest.sum()
        options = {}, {"incurred": incurred}, {"incurred": incurred, "benchmark": key[0]}
        ours = [calibrated_forecast(paid, **each).payments.sum() for each in options]
        rows.append([gb.fit_glm(paid).total_reserve, munich, *ours])
    table = pd.DataFrame(rows, columns=["chain ladder", "Munich", "paid alone", "paid and incurred", "benchmark"])
    # Where its factors are undefined, the peer develops nothing and does not say so. That is no forecast of zero.
    answered = table["Munich"].abs().between(1e-6, np.inf, inclusive="neither")
    table["Munich"] = table["Munich"].where(answered, table["chain ladder"])
    for title, kept in (
        ("All, with the chain ladder where Munich fails", table),
        ("Where it answers", table.where(answered)),
    ):
        print(f"{title}: {kept['Munich'].count()} triangles")
        for name, reserves in kept.items():
            print(f"  {name}: {error_of_centre(reserves.to_numpy())}")


def alarms() -> None:
    for name, squares in {"paid": PAID, "incurred": INCURRED}.items():
        share = np.mean([bool(looks_incurred(squares[key].at(1997))) for key in CLEAN])
        print(f"{share:.1%} of the {name} triangles look incurred")
    for line, other in itertools.product(("private_auto", "medical_malpractice"), repeat=2):
        known = [square.at(1997) for key, square in CLEAN.items() if key[0] == line]
        results = [gb.calibrated_bootstrap(each, 2, benchmark=other) for each in known]
        share = np.mean([any(note.argument == "benchmark" for note in each.warnings) for each in results])
        print(f"{share:.0%} of the {line} books are called unlike {other}")


def speed() -> None:
    key = "commercial_auto", 2712
    paid, incurred = PAID[key].at(1997), INCURRED[key].at(1997)
    keys = [key for key in PAID if key[0] == "other_liability"][:200]
    peers, others = ({key: squares[key].at(1997) for key in keys} for squares in (PAID, INCURRED))

    def ranged(**options: Any) -> Any:
        return lambda: gb.calibrated_bootstrap(paid, rng=1, workers=1, **options)

    calls = {
        "10,000 draws with incurred, calibration of 1997": ranged(incurred=incurred, calibration="1997"),
        "with incurred": ranged(incurred=incurred),
        "with incurred and a benchmark": ranged(incurred=incurred, benchmark=key[0]),
        "paid alone": ranged(),
        "paid alone with a benchmark": ranged(benchmark=key[0]),
        "learning from 200 triangles": lambda: gb.Benchmark.from_triangles(peers, incurred=others),
    }
    seconds = []
    for call in 5 * list(calls.values()):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    medians = np.median(np.reshape(seconds, (5, -1)), axis=0)
    for name, median in zip(calls, medians, strict=True):
        print(f"{name}: {median:.3f} s, {median / medians[0]:.2f} times the first")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (centres, alarms, speed)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
