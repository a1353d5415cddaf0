"""Estimating the variance power, which is worth doing before rho: a wrong variance can pass for correlation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, special

from glmboot._core.checks import check_number
from glmboot._core.notes import issue
from glmboot._core.threads import one_blas_thread
from glmboot.display import style
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning, IdentificationWarning, InputError, ShrinkageWarning
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import ModelOptions, Specification
from glmboot.models.rho.groups import Panel, grouped, notes_on_left_out, residual_spaces
from glmboot.triangles import Triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

# The search goes beyond the powers that a fit takes, since an interval that stopped at 1 and 2 would cover too often.
_KNOTS, _FINE = np.linspace(0, 3, 13), np.linspace(0, 3, 3001).round(3)
_FEWEST_TO_MEASURE_SPREAD = 10


def _loglikes(space: ResidualSpace) -> np.ndarray:
    """The restricted pseudo-likelihood at each knot. The means move from the fit's by one weighted step."""
    means = space.means
    sizes, phi = np.abs(means.member_means), means.phi_of(means.members, space.phi()[1])
    unit = sizes.mean()
    tangent, found = means.sparse_tangent.multiply(means.spread[:, None] / unit).tocsr(), []
    for power in _KNOTS:
        variances = means.spans.add(phi / phi.mean() * (sizes / unit) ** power)
        weighted, residuals = tangent.multiply(variances[:, None] ** -0.5).tocsr(), means.amounts - means.fitted
        root, residuals = np.linalg.cholesky((weighted.T @ weighted).toarray()), residuals / unit / np.sqrt(variances)
        left = residuals - weighted @ linalg.cho_solve((root, True), weighted.T @ residuals)
        found.append(np.log(variances).sum() + 2 * np.log(root.diagonal()).sum() + means.df * np.log(left @ left))
    return -np.array(found) / 2


@dataclass(frozen=True, eq=False, repr=False)
class PowerEstimate(Displayed, Exported):
    """The result of ``estimate_power``.

    Attributes
    ----------
    level : float
        The level of the interval.
    left_out : dict
        The reason for each pooled triangle that could not be used.
    warnings : tuple of GlmbootWarning
    """

    _loglikes: np.ndarray
    level: float
    left_out: Mapping[Hashable, str] = field(default_factory=dict)
    warnings: tuple[GlmbootWarning, ...] = ()

    @property
    def n_triangles(self) -> int:
        """The number of triangles that were pooled."""
        return len(self._loglikes)

    @cached_property
    def _profile(self) -> np.ndarray:
        """A pool's curve is flattened as far as its triangles disagree more than their likelihoods allow."""
        from scipy.interpolate import CubicSpline

        total = CubicSpline(_KNOTS, self._loglikes.sum(axis=0))
        values, excess = total(_FINE), 1.0
        if (
            self.n_triangles >= _FEWEST_TO_MEASURE_SPREAD
            and (curvature := -total(peak := _FINE[values.argmax()], 2)) > 0
        ):
            slopes = CubicSpline(_KNOTS, self._loglikes, axis=1)(peak, 1)
            excess = max(self.n_triangles * slopes.var(ddof=1) / curvature, 1.0)
        return (values - values.max()) / excess

    @property
    def peak(self) -> float:
        """The most likely power from 0 to 3."""
        return float(_FINE[self._profile.argmax()])

    @property
    def power(self) -> float:
        """The estimate, as ``fit_glm`` takes it: ``peak``, kept from 1 to 2."""
        return float(np.clip(self.peak, 1, 2))

    @property
    def interval(self) -> tuple[float, float]:
        """The profile-likelihood interval, which may reach below 1 or above 2."""
        accepted = _FINE[self._profile >= -special.chdtri(1, 1 - self.level) / 2]
        return float(accepted[0]), float(accepted[-1])

    def profile(self) -> pd.Series:
        """The profile log-likelihood below its maximum, for powers from 0 to 3."""
        return pd.Series(self._profile[::10].copy(), pd.Index(_FINE[::10], name="power"), name="loglike")

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The profile likelihood, with its interval.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        ax = style.axes(ax, title="Profile likelihood", xlabel="variance power", ylabel="log-likelihood below peak")
        ax.plot(_FINE, self._profile, color=style.COLOURS[0])
        ax.axvspan(*self.interval, color=style.COLOURS[0], alpha=0.12, linewidth=0, label=f"{self.level:.0%} interval")
        ax.set_ylim(max(self._profile.min(), -10) - 0.2, 0.3)
        ax.legend(frameon=False)
        return ax

    def to_frame(self) -> pd.DataFrame:
        """One row: the estimate and its interval."""
        columns = ["triangles", "power", "power_low", "power_high"]
        return pd.DataFrame([[self.n_triangles, self.power, *self.interval]], ["estimate"], columns)

    def _summary(self) -> Summary:
        title = f"Variance power, with a {self.level:.0%} profile-likelihood interval"
        return Summary(title, {}, {"": self.to_frame()}, warnings=self.warnings)


def estimate_power(triangle: Triangle | Panel, *, level: float = 0.90, **model: Unpack[ModelOptions]) -> PowerEstimate:
    r"""Estimate the power :math:`p` in a cell's variance, :math:`\phi |m|^p`, from one triangle or pooled over many.

    With :math:`N` independent cells, :math:`k` coefficients and Pearson residuals :math:`r` under that variance, the
    estimate maximises the restricted pseudo-likelihood

    .. math::

        -\tfrac12 \left[ p \sum \log |m| + \log \det (X' \mathrm{diag}(|m|^{2-p}) X) + (N - k) \log \sum r^2 \right].

    The means are the over-dispersed Poisson fit's, which exist whatever the amounts' signs. The residuals are those
    left after one weighted least-squares step from them.

    Parameters
    ----------
    triangle : Triangle, or a list or dict of them
        Many triangles are pooled, each with its own means and phi. With ten or more, the interval widens as far as
        they disagree.
    level : float
        The level of the profile-likelihood interval.
    **model
        Options of ``fit_glm``, such as ``formula`` and ``exclude``, but not ``power`` or ``phi_groups``.

    Returns
    -------
    PowerEstimate
        With ``power``, ``interval``, ``profile()`` and ``plot()``.

    References
    ----------
    Davidian, M. and Carroll, R. J. (1987). Variance function estimation. *Journal of the American Statistical
    Association* 82, 1079-1091.

    Examples
    --------
    >>> import glmboot as gb
    >>> low, high = gb.estimate_power(gb.datasets.load("raa")).interval
    >>> low < 1.5 < high
    True
    """
    level = check_number("level", level, 0, 1, ends="()")
    for name in model.keys() & {"power", "phi_groups"}:
        raise InputError(f"{name} sets the variance that is being estimated.", remedy="Leave it out.", argument=name)
    specification = Specification.from_options(model)
    left_out: dict[Hashable, str] = {}
    with one_blas_thread():
        if isinstance(triangle, Triangle):
            (space := ResidualSpace(solve_means(triangle, specification))).require_residuals()
            spaces, notes = [space], list(space.means.notes)
        else:
            by_key, left_out = residual_spaces(grouped(triangle, None)[None], specification)
            spaces, notes = list(by_key.values()), notes_on_left_out(left_out, len(by_key))
        loglikes = np.array([_loglikes(space) for space in spaces])
    return PowerEstimate(loglikes, level, left_out, issue([*notes, *_notes(PowerEstimate(loglikes, level))]))


def _notes(estimate: PowerEstimate) -> list[GlmbootWarning]:
    (low, high), notes = estimate.interval, list[GlmbootWarning]()
    if estimate.peak != estimate.power:
        cause = f"The likelihood peaks at {estimate.peak:.2f}, and a fit takes 1 to 2, so power is {estimate.power:g}."
        if high < 1 or low > 2:
            cause += " The interval leaves that out, so no power that a fit takes suits the data."
        notes.append(ShrinkageWarning(cause))
    if low <= 1 and high >= 2:
        cause = f"The data cannot tell a power of 1 from one of 2: the interval is {low:.2f} to {high:.2f}."
        notes.append(IdentificationWarning(cause, remedy="Pool several triangles."))
    return notes
