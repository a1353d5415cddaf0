"""The chain ladder, GLM and GEE; estimating rho; comparing fits."""

from glmboot.models.fit import Fit
from glmboot.models.fitting import fit_gee, fit_glm
from glmboot.models.rho import estimate_rho
from glmboot.models.rho_estimate import RhoEstimate

__all__ = ["Fit", "RhoEstimate", "estimate_rho", "fit_gee", "fit_glm"]
