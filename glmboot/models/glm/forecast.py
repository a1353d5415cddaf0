"""Reserves with their analytic errors: what a fit and its conditional forecast have in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import GlmbootWarning
from glmboot.models.glm.covariances import ErrorParts, NetErrors
from glmboot.models.glm.solution import Solution
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import future_share

_NET_SPLIT = (
    "The past implies part of the future. The parameter and process errors are both net of that part, so that their "
    "squares add. error_parts() gives the estimate's own sd, the future's, and their covariance."
)


class Reserves(Displayed, Exported):
    """Reserves by origin and in total, with errors whose squares add: prediction = parameter + process."""

    solution: Solution
    _forecast: ClassVar[str] = "marginal"

    @property
    def _reported(self) -> Solution:
        """The solution whose numbers are shown."""
        return self.solution

    @property
    def _shift(self) -> np.ndarray | float:
        """What the forecast adds to the future means."""
        return self._reported.covariances.implied if self._forecast == "conditional" else 0.0

    @property
    def _errors(self) -> NetErrors:
        return self._reported.covariances.errors[self._forecast][0]

    @property
    def _parts(self) -> ErrorParts:
        return self._reported.covariances.errors[self._forecast][1]

    @property
    def triangle(self) -> Triangle:
        """The triangle that was fitted."""
        return self._reported.means.triangle

    @property
    def fitted(self) -> pd.DataFrame:
        """The expected increment of every cell of the square, past and future."""
        return pd.DataFrame(
            self._reported.means.square + self._shift, self.triangle.origins, self.triangle.developments
        )

    @property
    def _future(self) -> np.ndarray:
        return self._reported.means.square * future_share(self.triangle) + self._shift

    @property
    def reserve(self) -> pd.Series:
        """The sum of each origin's expected future increments."""
        return pd.Series(self._future.sum(axis=1), self.triangle.origins, name="reserve")

    @property
    def total_reserve(self) -> float:
        """The reserve of all origins together."""
        return float(self._future.sum())

    def _by_origin(self, covariance: np.ndarray, name: str) -> pd.Series:
        # Rounding can leave a variance of zero slightly negative.
        return pd.Series(np.sqrt(np.abs(np.diag(covariance))), self.triangle.origins, name=name)

    @property
    def parameter_error(self) -> pd.Series:
        """The standard error of the reserve, net of what the past implies of the future. See ``error_parts``."""
        return self._by_origin(self._errors.parameter, "parameter_error")

    @property
    def process_error(self) -> pd.Series:
        """The standard deviation of the future payments, given the past and the true parameters."""
        return self._by_origin(self._errors.process, "process_error")

    @property
    def prediction_error(self) -> pd.Series:
        """The root mean squared error of prediction, by the delta method, under the fit's correlation."""
        return self._by_origin(self._errors.parameter + self._errors.process, "prediction_error")

    @property
    def total_parameter_error(self) -> float:
        """The ``parameter_error`` of the total reserve."""
        return float(np.sqrt(abs(self._errors.parameter.sum())))

    @property
    def total_process_error(self) -> float:
        """The ``process_error`` of the total reserve."""
        return float(np.sqrt(abs(self._errors.process.sum())))

    @property
    def total_prediction_error(self) -> float:
        """The ``prediction_error`` of the total reserve."""
        return float(np.hypot(self.total_parameter_error, self.total_process_error))

    def to_frame(self) -> pd.DataFrame:
        """Reserves and their errors, by origin and in total."""
        columns = (self.reserve, self.parameter_error, self.process_error, self.prediction_error)
        total = [[getattr(self, f"total_{column.name}") for column in columns]]
        index = pd.Index([*self.triangle.origins, "total"], name="origin", dtype=object)
        return pd.DataFrame(np.vstack([np.column_stack(columns), total]), index, [column.name for column in columns])

    def error_parts(self) -> pd.DataFrame:
        r"""The standard deviations of the estimate and of the future payments, and their covariance.

        Under correlation the noise that moved the estimate also moves the future, so that

        .. math:: \text{prediction}^2 = \text{parameter}^2 + \text{process}^2 - 2 \, \text{covariance}.

        The attributes ``parameter_error`` and ``process_error`` are instead net of what the past implies of the
        future. Under independence the covariance is 0, and the two splits are the same.

        Returns
        -------
        DataFrame
            A row for each origin and for the "total", with ``parameter_error``, ``process_error``, ``covariance`` and
            ``prediction_error``.

        Examples
        --------
        >>> import glmboot as gb
        >>> fit = gb.fit_gee(gb.datasets.load("taylor_ashe"), gb.Calendar(0.4, decay=0.9))
        >>> (fit.error_parts().loc["total", ["parameter_error", "process_error"]] / 1e6).round(2).tolist()
        [6.85, 4.56]
        """
        estimate, future, covariance = (np.append(each.diagonal(), each.sum()) for each in self._parts)
        table = self.to_frame().drop(columns="reserve")
        table["parameter_error"], table["process_error"] = np.sqrt(np.abs(estimate)), np.sqrt(np.abs(future))
        table.insert(2, "covariance", covariance)
        return AnnotatedFrame.of(table, "The errors of the estimate and of the future, and their covariance")

    def _printed_table(self) -> tuple[pd.DataFrame, list[str]]:
        """The table of ``to_frame`` with headings that say which split it holds, and the remarks that go with it."""
        if not self._parts.covariance.any():
            return self.to_frame(), []
        headings = {"parameter_error": "net parameter error", "process_error": "net process error"}
        return self.to_frame().rename(columns=headings), [_NET_SPLIT]

    def summary(self) -> pd.DataFrame:
        """The table of ``to_frame``, laid out for reading."""
        return AnnotatedFrame.of(self.to_frame(), "Reserves and their errors", self._printed_table()[1])


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Reserves):
    """The linear forecast of the future given the observed residuals, from ``fit.conditional()``.

    It has a fit's ``fitted``, ``reserve`` and errors. The past cells of ``fitted`` keep the fit's own means.

    Attributes
    ----------
    solution : Solution
        The arrays behind the fit. It is not part of the public interface.
    warnings : tuple of GlmbootWarning
        Those of the fit.
    """

    solution: Solution
    warnings: tuple[GlmbootWarning, ...] = ()
    _forecast = "conditional"

    def _summary(self) -> Summary:
        facts = {"correlation": repr(self.solution.structure), "added to the fit's reserve": float(np.sum(self._shift))}
        table, remarks = self._printed_table()
        return Summary("Forecast given the past", facts, {"": table}, remarks, self.warnings)
