"""Reserve ranges from claims triangles whose cells are correlated."""

from glmboot import datasets, errors
from glmboot.correlation import AR1, Calendar, Exchangeable, Independence, Structure, Unstructured
from glmboot.errors import GlmbootError, GlmbootWarning
from glmboot.models import Fit, RhoEstimate, estimate_rho, fit_gee, fit_glm
from glmboot.simulation import (
    Benktander,
    Blend,
    BornhuetterFerguson,
    CapeCod,
    ChainLadder,
    Estimator,
    Noise,
    Refit,
    ReserveDistribution,
    Tail,
    bootstrap,
    simulate_triangles,
)
from glmboot.triangles import Claims, Triangle, read_triangle, read_triangles

__version__ = "0.1.0"

__all__ = [
    "AR1",
    "Benktander",
    "Blend",
    "BornhuetterFerguson",
    "Calendar",
    "CapeCod",
    "ChainLadder",
    "Claims",
    "Estimator",
    "Exchangeable",
    "Fit",
    "GlmbootError",
    "GlmbootWarning",
    "Independence",
    "Noise",
    "Refit",
    "ReserveDistribution",
    "RhoEstimate",
    "Structure",
    "Tail",
    "Triangle",
    "Unstructured",
    "bootstrap",
    "datasets",
    "errors",
    "estimate_rho",
    "fit_gee",
    "fit_glm",
    "read_triangle",
    "read_triangles",
    "simulate_triangles",
]
