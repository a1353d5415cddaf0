"""The bootstrap whose ranges were calibrated on real outcomes.

``ranges`` is the entry, and ``calibrations`` holds the tuned settings. A book that stands alone goes through the
bootstrap engine and an ``overlay``. One with a ``benchmark``, which is learned from ``peers``, gets its forecast from
``borrowing`` and its range from ``benchmark_draws``. ``believability`` refuses or warns, and ``coverage`` says how
often such a range held.
"""

from glmboot.simulation.calibrated.benchmark import Benchmark, as_benchmark
from glmboot.simulation.calibrated.ranges import calibrated_bootstrap, calibrated_forecast

__all__ = ["Benchmark", "as_benchmark", "calibrated_bootstrap", "calibrated_forecast"]
