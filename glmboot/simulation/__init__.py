"""One batched engine: noise, pseudo-triangles, an estimator, process noise, and the reserve distribution."""

from glmboot.simulation.bootstrapping import bootstrap
from glmboot.simulation.estimators import (
    Benktander,
    Blend,
    BornhuetterFerguson,
    CapeCod,
    ChainLadder,
    Estimator,
    Refit,
    Tail,
)
from glmboot.simulation.noise import Noise
from glmboot.simulation.reserve_distribution import ReserveDistribution
from glmboot.simulation.synthetic import simulate_triangles

__all__ = [
    "Benktander",
    "Blend",
    "BornhuetterFerguson",
    "CapeCod",
    "ChainLadder",
    "Estimator",
    "Noise",
    "Refit",
    "ReserveDistribution",
    "Tail",
    "bootstrap",
    "simulate_triangles",
]
