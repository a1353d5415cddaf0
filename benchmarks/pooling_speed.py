"""Pooled estimates on the clean triangles: ``python benchmarks/pooling_speed.py``.

It times the corrected estimate with its interval, beside plain REML with its own, in the same run.
"""

from __future__ import annotations

import time
from unittest import mock

import glmboot as gb


def seconds(panel: dict[tuple, gb.Triangle], structure: str) -> float:
    start = time.process_time()
    gb.estimate_rho(panel, structure).interval_of("rho")
    return time.process_time() - start


def main() -> None:
    panel = {key: square.at(1997) for key, square in gb.screen_squares(gb.datasets.schedule_p()).items()}
    seconds(dict(list(panel.items())[:3]), "calendar_decay")
    for structure in "ar1", "calendar", "calendar_decay", "calendar_decay+ar1":
        corrected = seconds(panel, structure)
        with mock.patch("glmboot.models.rho.reml.corrector_of", return_value=None):
            plain = seconds(panel, structure)
        print(f"{structure}: {corrected:.1f} s, which is {corrected / plain:.1f} times plain REML's {plain:.1f} s")


if __name__ == "__main__":
    with gb.errors.quietly():
        main()
