"""Models side by side: their criteria, their forecasts of held-out diagonals, and Mack's as the baseline."""

from glmboot.simulation.comparing.mack_errors import Mack, mack
from glmboot.simulation.comparing.sensitivity import rho_sensitivity
from glmboot.simulation.comparing.table import compare, compare_structures

__all__ = ["Mack", "compare", "compare_structures", "mack", "rho_sensitivity"]
