"""Fitted models of a triangle's increments.

``means/`` turns a formula and its options into means under independence. ``rho/`` estimates the correlation and the
variance power from their residuals. ``glm/`` solves the GEE under that correlation, has statsmodels give the
coefficients, and holds the ``Fit`` with its errors, tests and diagnostics.
"""

from glmboot.models.glm.fit import Fit
from glmboot.models.glm.fitting import fit_gee, fit_glm
from glmboot.models.glm.nested import anova
from glmboot.models.rho.estimate import RhoEstimate
from glmboot.models.rho.reml import estimate_rho

__all__ = ["Fit", "RhoEstimate", "anova", "estimate_rho", "fit_gee", "fit_glm"]
