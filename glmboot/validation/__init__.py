"""Back-tests against real outcomes: cutting and screening squares, running models on them, and scoring the ranges."""

from glmboot.validation.backtest_result import Backtest
from glmboot.validation.backtesting import backtest
from glmboot.validation.rho_calibration import RhoCalibration, calibrate_rho
from glmboot.validation.screening import Screening, screen_squares

__all__ = [
    "Backtest",
    "RhoCalibration",
    "Screening",
    "backtest",
    "calibrate_rho",
    "screen_squares",
]
