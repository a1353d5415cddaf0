"""The claim-level bootstrap, and a simulator of claims that gives the truth to hold it against."""

from glmboot.simulation.claims.claim_bootstrap import bootstrap_claims, compare_estimators
from glmboot.simulation.claims.model import ClaimModel

__all__ = ["ClaimModel", "bootstrap_claims", "compare_estimators"]
