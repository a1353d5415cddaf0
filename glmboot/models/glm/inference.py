"""Wald inference on a fit's coefficients, with its model-based covariance."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from glmboot._core.checks import check_number
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import FitError
from glmboot.models.glm.solution import Solution


def require_phi(solution: Solution) -> None:
    if not solution.column_phi.any():
        raise FitError(
            "The means fit every amount exactly, so there is no phi to test against.",
            remedy="Use more data, or a formula with fewer parameters.",
        )


def _remarks(solution: Solution) -> list[str]:
    means = solution.means
    remarks = [f"Model-based covariance, with {means.df} residual degrees of freedom."]
    if (means.square < 0).any():
        remarks.append("Some means are negative. A coefficient gives the size of a mean, and says nothing of its sign.")
    return remarks


def coefficient_table(solution: Solution, level: float) -> AnnotatedFrame:
    require_phi(solution)
    means, level = solution.means, check_number("level", level, 0, 1, ends="()")
    estimate, error = means.coefficients.copy(), np.sqrt(np.diag(solution.covariances.covariance))
    reach = special.stdtrit(means.df, (1 + level) / 2) * error
    with np.errstate(divide="ignore"):
        statistic = estimate / error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "p_value": 2 * special.stdtr(means.df, -np.abs(statistic)),
        "lower": estimate - reach,
        "upper": estimate + reach,
    }
    title = f"Coefficients on the log scale, with t tests and {100 * level:g}% intervals"
    return AnnotatedFrame.of(
        pd.DataFrame(columns, pd.Index(means.names, name="coefficient")), title, _remarks(solution)
    )


def term_tests(solution: Solution) -> AnnotatedFrame:
    require_phi(solution)
    means, rows = solution.means, {}
    for term in dict.fromkeys(term for term in means.terms if term != "Intercept"):
        own = np.flatnonzero(np.array(means.terms) == term)
        estimate, covariance = means.coefficients[own], solution.covariances.covariance[np.ix_(own, own)]
        statistic = float(estimate @ np.linalg.solve(covariance, estimate)) / len(own)
        rows[term] = statistic, len(own), float(special.fdtrc(len(own), means.df, statistic))
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), ["statistic", "df", "p_value"])
    return AnnotatedFrame.of(table, "Wald F tests of each term, given the others", _remarks(solution))
