"""Reserve ranges from claims triangles whose cells are correlated."""

from glmboot import datasets, errors, reinsurance, reporting
from glmboot._core import __version__ as __version__
from glmboot.claims import Claims
from glmboot.correlation import AR1, Calendar, Exchangeable, Independence, Structure, Toeplitz, Unstructured
from glmboot.errors import GlmbootError, GlmbootWarning
from glmboot.estimators import Benktander, Blend, BornhuetterFerguson, CapeCod, ChainLadder, Estimator, Refit, Tail
from glmboot.estimators.credibility import Credibility
from glmboot.models import Fit, RhoEstimate, anova, estimate_rho, fit_gee, fit_glm
from glmboot.models.rho.power import estimate_power
from glmboot.reinsurance import FrequencySeverity, LossRatio, Treaty, bootstrap_year, cede_reserves, risk_transfer
from glmboot.reporting import review
from glmboot.results import Basis, ReserveDistribution
from glmboot.results.storage import load, save
from glmboot.simulation import (
    Incurred,
    Noise,
    bootstrap,
    bootstrap_lines,
    compare,
    compare_structures,
    join_lines,
    line_correlation,
    mack,
    rho_sensitivity,
    simulate_triangles,
)
from glmboot.simulation.calibrated import Benchmark, calibrated_bootstrap
from glmboot.simulation.claims import ClaimModel, bootstrap_claims, compare_estimators
from glmboot.triangles import Triangle, read_triangle, read_triangles
from glmboot.validation import backtest, calibrate_rho, screen_squares

__all__ = [
    "AR1",
    "Basis",
    "Benchmark",
    "Benktander",
    "Blend",
    "BornhuetterFerguson",
    "Calendar",
    "CapeCod",
    "ChainLadder",
    "ClaimModel",
    "Claims",
    "Credibility",
    "Estimator",
    "Exchangeable",
    "Fit",
    "FrequencySeverity",
    "GlmbootError",
    "GlmbootWarning",
    "Incurred",
    "Independence",
    "LossRatio",
    "Noise",
    "Refit",
    "ReserveDistribution",
    "RhoEstimate",
    "Structure",
    "Tail",
    "Toeplitz",
    "Treaty",
    "Triangle",
    "Unstructured",
    "anova",
    "backtest",
    "bootstrap",
    "bootstrap_claims",
    "bootstrap_lines",
    "bootstrap_year",
    "calibrate_rho",
    "calibrated_bootstrap",
    "cede_reserves",
    "compare",
    "compare_estimators",
    "compare_structures",
    "datasets",
    "errors",
    "estimate_power",
    "estimate_rho",
    "fit_gee",
    "fit_glm",
    "join_lines",
    "line_correlation",
    "load",
    "mack",
    "read_triangle",
    "read_triangles",
    "reinsurance",
    "reporting",
    "review",
    "rho_sensitivity",
    "risk_transfer",
    "save",
    "screen_squares",
    "simulate_triangles",
]
