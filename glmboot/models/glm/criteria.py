"""Information criteria for fits of one triangle. None of them depends on the currency unit."""

from __future__ import annotations

import math
from collections.abc import Sequence

from glmboot.models.glm.fit import Fit
from glmboot.models.rho.evidence import Evidence


def _variance_model(fit: Fit) -> tuple[float, bytes]:
    weights = fit.solution.means.weights
    return fit.power, b"" if weights is None else weights.tobytes()


def criteria(fit: Fit, peers: Sequence[Fit]) -> dict[str, float]:
    """The restricted log-likelihood over that of independence, with its AIC; and QIC and CIC.

    QIC and CIC take phi from the independent fit of the largest model among the ``peers`` with the same power and
    weights, and use the model-based covariance, as the sandwich is degenerate. All are NaN for a fit that is exact.
    """
    alike = [peer for peer in peers if _variance_model(peer) == _variance_model(fit)]
    largest = max(alike, key=lambda peer: len(peer.solution.means.names))
    phi = largest.solution.space.phi()[0]
    if not phi or not fit.solution.column_phi.all():
        return dict.fromkeys(("loglike", "aic", "qic", "cic"), math.nan)
    loglike, estimate = Evidence.of(fit.solution.space).loglike(fit.structure), fit.rho_estimate
    own = estimate is not None and estimate.n_triangles == 1
    parameters = estimate.n_parameters if estimate is not None and own else 0
    if fit.cov_struct is not None:
        parameters = len(fit.structure.parameters)
    cic, deviance = fit.solution.cic(phi), fit.deviance / phi
    return {"loglike": loglike, "aic": 2 * parameters - 2 * loglike, "qic": deviance + 2 * cic, "cic": cic}
