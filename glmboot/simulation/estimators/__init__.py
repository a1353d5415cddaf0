"""Reserving methods, each applied to a batch of triangles at once."""

from glmboot.simulation.estimators.base import Estimator
from glmboot.simulation.estimators.chain_ladder import ChainLadder
from glmboot.simulation.estimators.composite import Blend, Refit, as_estimator
from glmboot.simulation.estimators.exposure import Benktander, BornhuetterFerguson, CapeCod
from glmboot.simulation.estimators.setting import Setting
from glmboot.simulation.estimators.tail import Tail

__all__ = [
    "Benktander",
    "Blend",
    "BornhuetterFerguson",
    "CapeCod",
    "ChainLadder",
    "Estimator",
    "Refit",
    "Setting",
    "Tail",
    "as_estimator",
]
