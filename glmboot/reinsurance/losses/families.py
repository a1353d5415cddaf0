"""SciPy distributions by mean and coefficient of variation, and fitting them to draws."""

from __future__ import annotations

import math
from typing import Any, Literal, Protocol, TypeGuard

import numpy as np

from glmboot._core.checks import check_choice, check_number
from glmboot._core.types import Numbers
from glmboot.errors import InputError
from glmboot.reinsurance.checks import finite_values


class Distribution(Protocol):
    """A frozen SciPy distribution, such as ``stats.gamma(4, scale=5e6)``. SciPy gives the type no public name."""

    def rvs(self, *arguments: Any, **options: Any) -> Any:
        """:meta private:"""

    def __getattr__(self, name: str) -> Any: ...


class Simulated(Protocol):
    """A ``SimulatedYear`` or a ``ReserveDistribution``."""

    @property
    def total(self) -> np.ndarray: ...


def _positive(mean: float, cv: float) -> tuple[float, float]:
    return check_number("mean", mean, 0, ends="(]"), check_number("cv", cv, 0, ends="(]") ** 2


def lognormal(mean: float, cv: float) -> Distribution:
    """The frozen SciPy lognormal with this mean and coefficient of variation.

    Parameters
    ----------
    mean : float
        Above 0.
    cv : float
        The standard deviation over the mean.

    Returns
    -------
    frozen SciPy distribution
        Its logarithm has the variance ``log(1 + cv**2)``.

    Examples
    --------
    >>> round(float(lognormal(0.75, 0.3).ppf(0.9)), 3)
    1.046
    """
    from scipy import stats

    mean, squared = _positive(mean, cv)
    return stats.lognorm(math.sqrt(math.log1p(squared)), scale=mean / math.sqrt(1 + squared))


def gamma(mean: float, cv: float) -> Distribution:
    """The frozen SciPy gamma with this mean and coefficient of variation.

    Parameters
    ----------
    mean : float
        Above 0.
    cv : float
        The standard deviation over the mean.

    Returns
    -------
    frozen SciPy distribution
        Its shape is ``1 / cv**2``.

    Examples
    --------
    >>> float(gamma(100, 0.5).std())
    50.0
    """
    from scipy import stats

    mean, squared = _positive(mean, cv)
    return stats.gamma(1 / squared, scale=mean * squared)


def inverse_gaussian(mean: float, cv: float) -> Distribution:
    """The frozen SciPy inverse Gaussian with this mean and coefficient of variation.

    Parameters
    ----------
    mean : float
        Above 0.
    cv : float
        The standard deviation over the mean.

    Returns
    -------
    frozen SciPy distribution
        Its skewness is ``3 * cv``.

    Examples
    --------
    >>> float(inverse_gaussian(100, 0.5).std())
    50.0
    """
    from scipy import stats

    mean, squared = _positive(mean, cv)
    return stats.invgauss(squared, scale=mean / squared)


def negative_binomial(mean: float, variance: float) -> Distribution:
    """The frozen SciPy negative binomial with this mean and a larger variance.

    Parameters
    ----------
    mean : float
        Above 0.
    variance : float
        Above the mean.

    Returns
    -------
    frozen SciPy distribution
        A law for the counts of a ``FrequencySeverity``.

    Examples
    --------
    >>> float(negative_binomial(20, variance=40).var())
    40.0
    """
    from scipy import stats

    mean = check_number("mean", mean, 0, ends="(]")
    variance = check_number("variance", variance, mean, ends="(]")
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


FAMILIES = {"lognormal": lognormal, "gamma": gamma, "inverse_gaussian": inverse_gaussian}


def total_draws(losses: Any) -> np.ndarray:
    return finite_values("losses", getattr(losses, "total", losses), 2)


def fit_distribution(
    losses: Numbers | Simulated, family: Literal["lognormal", "gamma", "inverse_gaussian"] = "lognormal"
) -> Distribution:
    """The frozen SciPy distribution with the mean and standard deviation of some draws.

    Parameters
    ----------
    losses : array, SimulatedYear or ReserveDistribution
        The draws.
    family : {"lognormal", "gamma", "inverse_gaussian"}
        The shape to fit.

    Returns
    -------
    frozen SciPy distribution
        Matched by moments.

    Examples
    --------
    >>> round(float(fit_distribution([80, 100, 120], "gamma").std()))
    20
    """
    make, draws = FAMILIES[check_choice("family", family, FAMILIES)], total_draws(losses)
    if draws.mean() <= 0 or not np.ptp(draws):
        raise InputError(
            f"A {family} needs draws that vary and have a positive mean.", remedy="Use the draws themselves."
        )
    return make(float(draws.mean()), float(draws.std(ddof=1) / draws.mean()))


def is_distribution(value: object) -> TypeGuard[Distribution]:
    return hasattr(value, "rvs") or hasattr(value, "icdf")


def check_distribution(name: str, value: Any) -> Any:
    """A frozen SciPy distribution of one variable. One that needs no parameters, such as a histogram, is frozen."""
    if hasattr(value, "freeze") and getattr(value, "numargs", 1) == 0:
        value = value.freeze()
    if not (hasattr(value, "dist") and hasattr(value, "sf")):
        raise InputError(
            f"{name} is not a frozen SciPy distribution.", remedy="Give one such as stats.gamma(4, scale=5e6)."
        )
    low = value.support()[0]
    if np.ndim(low) or np.isnan(low):
        raise InputError(
            f"{name} has parameters that are invalid, or are arrays.", remedy="Give one valid number for each."
        )
    return value


def describe_distribution(frozen: Any) -> str:
    parameters = [*(f"{value:.6g}" for value in frozen.args), *(f"{k}={v:.6g}" for k, v in frozen.kwds.items())]
    return f"{frozen.dist.name}({', '.join(parameters)})"
