"""The variance power, simulated and on Schedule P: ``python benchmarks/power_study.py``."""

from __future__ import annotations

import numpy as np
import pandas as pd
from study_triangles import taylor_ashe_means, upper_triangle

import glmboot as gb

N_TRIANGLES, TYPICAL_CELL = 1000, 500_000


def simulated(power: float, cv: float) -> dict[str, float]:
    """Gamma cells on Taylor-Ashe's means. ``cv`` is the coefficient of variation of a typical cell."""
    phi = cv**2 * TYPICAL_CELL ** (2 - power)
    squares = gb.simulate_triangles(taylor_ashe_means(10)[0], phi, n=N_TRIANGLES, rng=round(100 * power), power=power)
    triangles = list(map(upper_triangle, squares))
    estimates = list(map(gb.estimate_power, triangles))
    low, high = np.array([each.interval for each in estimates]).T
    return {
        "power": power,
        "cv": cv,
        "covers": np.mean((low <= power) & (power <= high)),
        "width": np.mean(high - low),
        "pooled": gb.estimate_power(triangles).peak,
    }


def on_schedule_p(line: str | None) -> dict[str, object]:
    panel = [square.at(1997) for square in gb.screen_squares(gb.datasets.schedule_p(line)).values()]
    estimate = gb.estimate_power(panel)
    row: dict[str, object] = {"line": line or "all", "power": estimate.peak, "interval": np.round(estimate.interval, 2)}
    # A power above 1 has no fit for some triangles, so every power is tried on those that all of them fit.
    powers = {"1": 1.0, "own": estimate.power, "1.5": 1.5}
    unfit = {key for power in powers.values() for key in gb.estimate_rho(panel, "ar1", power=power).left_out}
    panel = [triangle for key, triangle in enumerate(panel) if key not in unfit]
    row["triangles"] = f"{len(panel)} of {len(panel) + len(unfit)}"
    for structure in "ar1", "calendar", "calendar_decay":
        row |= {f"{structure} at {name}": gb.estimate_rho(panel, structure, power=x).reml for name, x in powers.items()}
    return row


def main() -> None:
    print(pd.DataFrame([simulated(power, cv) for power in (1, 1.5, 2) for cv in (0.15, 0.3)]).round(3), flush=True)
    print(pd.DataFrame([on_schedule_p(line) for line in (*gb.datasets.LINES, None)]).round(2).to_string())


if __name__ == "__main__":
    with gb.errors.quietly():
        main()
