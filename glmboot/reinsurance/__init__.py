"""Treaty terms, prospective losses, risk transfer, and reserves under aggregates."""

from glmboot.reinsurance.clauses import Corridor, SlidingScale, StopLoss, Swing
from glmboot.reinsurance.families import fit_distribution, gamma, inverse_gaussian, lognormal, negative_binomial
from glmboot.reinsurance.frequency_severity import FrequencySeverity
from glmboot.reinsurance.loss_ratio import LossRatio
from glmboot.reinsurance.plots import plot_losses
from glmboot.reinsurance.prospective import bootstrap_year
from glmboot.reinsurance.reserves import CededReserves, cede_reserves
from glmboot.reinsurance.simulated_year import SimulatedYear
from glmboot.reinsurance.transfer import RiskTransfer, risk_transfer
from glmboot.reinsurance.treaty import Treaty

__all__ = [
    "CededReserves",
    "Corridor",
    "FrequencySeverity",
    "LossRatio",
    "RiskTransfer",
    "SimulatedYear",
    "SlidingScale",
    "StopLoss",
    "Swing",
    "Treaty",
    "bootstrap_year",
    "cede_reserves",
    "fit_distribution",
    "gamma",
    "inverse_gaussian",
    "lognormal",
    "negative_binomial",
    "plot_losses",
    "risk_transfer",
]
