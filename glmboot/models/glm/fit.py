"""The result of a GLM or GEE fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from glmboot._core.checks import check_flag
from glmboot._core.notes import issue
from glmboot.correlation import Structure
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import GlmbootWarning
from glmboot.models.glm import inference
from glmboot.models.glm.diagnostics import Diagnostics
from glmboot.models.glm.forecast import Forecast, Reserves
from glmboot.models.glm.notes import notes_on_statsmodels
from glmboot.models.glm.solution import Solution
from glmboot.models.rho.estimate import RhoEstimate, remarks_on_decay

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reserves):
    """A fitted model: means, phi and correlation. Made by ``fit_glm`` and ``fit_gee``.

    Attributes
    ----------
    kind : {"GLM", "GEE"}
    phi : float
        The variance of a cell is ``phi * abs(mean) ** power``.
    structure : Structure
        The correlation structure, with its values.
    rho_estimate : RhoEstimate or None
        The estimate behind the structure, with its interval and test. None when it was fixed.
    solution : Solution
        The arrays that the package's own simulations read. They come from glmboot's own solver, so that a seed's draws
        do not depend on ``solver``. It is not part of the public interface.
    warnings : tuple of GlmbootWarning
    working_strength : float
        1, unless the GEE's equations had no sound solution and the means were solved under a weaker correlation.
        Phi, the errors and the bootstrap always use the whole correlation.
    solver : {"statsmodels", "glmboot"}
        Which solver gave the coefficients, and with them the means, the reserves and their errors.
    solver_reason : str
        Why that one.
    cov_struct : statsmodels cov_struct or None
        A fitted copy of the one that ``fit_gee`` was given.
    """

    kind: Literal["GLM", "GEE"]
    phi: float
    structure: Structure
    rho_estimate: RhoEstimate | None
    solution: Solution
    warnings: tuple[GlmbootWarning, ...] = ()
    working_strength: float = 1.0
    solver: Literal["statsmodels", "glmboot"] = "glmboot"
    solver_reason: str = "It solves every comparison and inner loop."
    cov_struct: Any = None
    _statsmodels_run: Any = None

    @property
    def converged(self) -> bool:
        """Whether the equations were solved under the whole correlation. If not, see ``working_strength``."""
        return self.working_strength == 1

    @cached_property
    def _reported(self) -> Solution:
        if self._statsmodels_run is None:
            return self.solution
        return replace(self.solution, means=self.solution.means.with_coefficients(self._statsmodels_run.params))

    @cached_property
    def _statsmodels(self) -> GLMResultsWrapper:
        from glmboot.models.glm.statsmodels_results import result_of

        result = result_of(self._reported, self.kind, self.phi, self._statsmodels_run)
        if self.cov_struct is not None:
            result.cov_struct = self.cov_struct
        return result

    @property
    def statsmodels_result(self) -> GLMResultsWrapper:
        """The fit as statsmodels' GLM or GEE result, with the same coefficients, covariance, tests and QIC.

        Reading it warns of whatever statsmodels cannot hold. Its likelihood, AIC and BIC are NaN, and say why.
        """
        issue(notes_on_statsmodels(self._reported.means))
        return self._statsmodels

    @property
    def formula(self) -> str:
        """The right side of the formula."""
        return self._reported.means.specification.formula

    @property
    def power(self) -> float:
        """The power of the mean in a cell's variance."""
        return self._reported.means.specification.power

    @property
    def rho(self) -> float:
        """The correlation parameter: 0 under independence, and the mean of adjacent cells for a matrix."""
        return float(self.structure.rho)

    @property
    def df_resid(self) -> int:
        """The observations that were fitted, less the parameters. Cells with a mean of zero do not count."""
        return self._reported.means.df

    @property
    def deviance(self) -> float:
        """The quasi-deviance, not divided by phi. Where an amount and its mean differ in sign, it goes on from its
        value at zero as the squared Pearson residual does.
        """
        return self._reported.deviance

    @property
    def phi_by_development(self) -> pd.Series:
        """Each development period's phi, which differ only with ``phi_groups``."""
        return pd.Series(self._reported.column_phi.copy(), self.triangle.developments, name="phi")

    @property
    def residuals(self) -> pd.DataFrame:
        """Unscaled Pearson residuals. A cell that is unobserved, excluded or has a mean of zero has none.

        A running total across missing increments has one residual, in its last cell.
        """
        return self._reported.means.cells.framed(self._reported.means.residuals, self.triangle)

    @property
    def leverage(self) -> pd.DataFrame:
        """The diagonal of the hat matrix: how far each cell's mean follows its own amount."""
        return self._reported.means.cells.framed(self._reported.covariances.leverage, self.triangle)

    @property
    def coefficients(self) -> pd.Series:
        """Coefficients on the log scale of the absolute means."""
        return pd.Series(self._reported.means.coefficients.copy(), self._reported.means.names, name="coefficient")

    @property
    def covariance(self) -> pd.DataFrame:
        """The model-based covariance of the coefficients."""
        return pd.DataFrame(
            self._reported.covariances.covariance.copy(), self._reported.means.names, self._reported.means.names
        )

    @property
    def standard_errors(self) -> pd.Series:
        """The model-based standard errors of the coefficients."""
        errors = np.sqrt(np.diag(self._reported.covariances.covariance))
        return pd.Series(errors, self._reported.means.names, name="standard_error")

    def sandwich_covariance(self) -> pd.DataFrame:
        """The covariance that is robust to any correlation within origins, or a FitError where it is degenerate."""
        return pd.DataFrame(self._reported.sandwich(), self._reported.means.names, self._reported.means.names)

    def coefficient_table(self, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient with its t test and interval, on ``df_resid`` degrees of freedom.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The columns are ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import glmboot as gb
        >>> fit = gb.fit_glm(gb.datasets.load("taylor_ashe"), "development + trend(calendar)")
        >>> fit.coefficient_table().loc["trend(calendar)", ["estimate", "std_error"]].round(3).tolist()
        [0.035, 0.017]
        """
        return inference.coefficient_table(self._reported, level)

    def term_tests(self) -> pd.DataFrame:
        """For each term of the formula, the Wald F test that all its coefficients are zero, given the other terms.

        Returns
        -------
        DataFrame
            The columns are ``statistic``, ``df`` and ``p_value``.

        Examples
        --------
        >>> import glmboot as gb
        >>> gb.fit_glm(gb.datasets.load("taylor_ashe")).term_tests()["df"].to_dict()
        {'origin': 9, 'development': 9}
        """
        return inference.term_tests(self._reported)

    def conditional(self) -> Forecast:
        r"""The best linear forecast of the future given the observed residuals, and its error.

        With Pearson residuals :math:`r` of the observed cells, and future cells whose standard deviations at
        :math:`\phi = 1` are :math:`s_f`, the forecast is

        .. math:: m_f + \operatorname{diag}(s_f) \, R_{fo} R_{oo}^{-1} r.

        Returns
        -------
        Forecast
            It has ``fitted``, ``reserve`` and the errors, as a fit does. Under independence they are the fit's.

        References
        ----------
        Goldberger, A. S. (1962). Best linear unbiased prediction in the generalized linear regression model.
        Journal of the American Statistical Association 57.

        Examples
        --------
        >>> import glmboot as gb
        >>> forecast = gb.fit_gee(gb.datasets.load("taylor_ashe"), gb.AR1(0.6)).conditional()
        >>> round(forecast.total_reserve), round(forecast.total_prediction_error)
        (19693765, 3936609)
        """
        return Forecast(self._reported, self.warnings)

    def correlation_matrix(self, cells: Literal["observed", "future", "all"] = "observed") -> pd.DataFrame:
        """The dense correlation matrix, origin by origin.

        Parameters
        ----------
        cells : {"observed", "future", "all"}
            The cells of its rows and columns.
        """
        return self._reported.correlation_matrix(cells)

    def diagnostics(self) -> Diagnostics:
        """Residual tables and plots, outliers and correlograms."""
        return Diagnostics(self._reported)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The heat map of the standardised residuals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        return self.diagnostics().plot_heatmap(ax=ax)

    @overload
    def summary(self, *, coefficients: Literal[False] = ...) -> pd.DataFrame: ...
    @overload
    def summary(self, *, coefficients: Literal[True], level: float = ...) -> FullSummary: ...
    def summary(self, *, coefficients: bool = False, level: float = 0.95) -> pd.DataFrame | FullSummary:
        """The table of reserves and their errors.

        Parameters
        ----------
        coefficients : bool
            Show the whole fit instead, with its ``coefficient_table`` and ``term_tests``.
        level : float
            The coverage of the coefficients' intervals.
        """
        if not check_flag("coefficients", coefficients):
            return super().summary()
        own, terms = self._summary(), inference.term_tests(self._reported)
        added = [inference.coefficient_table(self._reported, level)]
        if len(terms):
            added.append(terms)
        tables = {**own.tables, **{table.title: table.to_frame() for table in added}}
        facts = {**own.facts, "quasi-deviance": self.deviance}
        return FullSummary(replace(own, facts=facts, tables=tables, remarks=[*terms.remarks, *own.remarks]))

    def _summary(self) -> Summary:
        means = self.solution.means
        facts: dict[str, object] = {"formula": self.formula, "variance power": self.power}
        if means.exposure_offset:
            facts["offset"] = "log exposure"
        elif means.specification.offset_on(self.triangle) is not None:
            facts["offset"] = "given by cell"
        if means.weighted:
            facts["weights"] = "given by cell"
        if excluded := int((self.triangle.observed & ~means.known.used).sum()):
            facts["cells excluded"] = excluded
        if means.spans.any:
            facts["totals across gaps"] = int((means.spans.sizes > 1).sum())
        facts |= {
            "solver": f"{self.solver}. {self.solver_reason}",
            "degrees of freedom": self.df_resid,
            "phi": self.phi,
        }
        table, remarks = self._printed_table()
        tables = {"": table}
        if np.ptp(self.solution.column_phi):
            tables["phi by development"] = self.phi_by_development.to_frame().T
        if self.kind == "GEE":
            facts |= self._correlation_facts()
        if self.rho_estimate is not None:
            remarks += remarks_on_decay(self.structure)
        return Summary(f"Quasi-likelihood {self.kind}", facts, tables, remarks, self.warnings)

    def _correlation_facts(self) -> dict[str, object]:
        estimate = self.rho_estimate
        origin = "fixed" if estimate is None else estimate.method
        if self.cov_struct is not None:
            origin = f"by statsmodels' {type(self.cov_struct).__name__}"
        (first, value), *others = (self.structure.parameters or {"rho": self.rho}).items()
        facts: dict[str, object] = {
            "correlation": self.structure.name,
            first.replace("_", " "): f"{value:.3f}, {origin}",
        }
        facts |= {name.replace("_", " "): value for name, value in others}
        if self.working_strength < 1:
            facts["working strength"] = self.working_strength
        if estimate is not None and estimate.has_interval:
            name = estimate.family.free_parameters[0]
            low, high = estimate.interval_of(name)
            facts[f"{100 * estimate.level:g}% interval of {name.replace('_', ' ')}"] = f"{low:.3f} to {high:.3f}"
        return facts


@dataclass(frozen=True, repr=False)
class FullSummary(Displayed):
    """A fit with its coefficients and tests, from ``fit.summary(coefficients=True)``. It prints, and has LaTeX."""

    _content: Summary

    def _summary(self) -> Summary:
        return self._content
