"""How a reserve and its range move with rho."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmboot._core.checks import as_tuple, check_count, check_number
from glmboot._core.notes import issue, merged
from glmboot._core.progress import with_progress
from glmboot._core.quiet import quietly
from glmboot._core.seeds import seed_sequence
from glmboot._core.threads import one_blas_thread
from glmboot._core.types import Numbers, Seed
from glmboot.correlation import Structure, StructureName, Unstructured, as_structure
from glmboot.display import style
from glmboot.display.export import Exported
from glmboot.display.summary import Displayed, Summary
from glmboot.errors import FitError, GlmbootWarning, InputError, SimulationError, UnestimatedWarning
from glmboot.models import RhoEstimate
from glmboot.models.glm.fitting import gee_from
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import ModelOptions, Specification
from glmboot.models.rho.reml import estimate_from
from glmboot.results.statistics import percent_labels
from glmboot.simulation.bootstrapping import bootstrap
from glmboot.triangles import Triangle
from glmboot.triangles.geometry import check_triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Unpack

_POINTS = ["reserve", "prediction_error", "conditional_reserve", "conditional_error"]


@dataclass(frozen=True, eq=False, repr=False)
class RhoSensitivity(Displayed, Exported):
    """The result of ``rho_sensitivity``.

    Attributes
    ----------
    estimate : RhoEstimate
        The estimate whose interval is marked.
    warnings : tuple of GlmbootWarning
    """

    _table: pd.DataFrame
    estimate: RhoEstimate
    warnings: tuple[GlmbootWarning, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row for each rho: the reserves, their errors, the percentiles, and whether it is in the interval."""
        low, high = self.estimate.interval
        return self._table.assign(in_interval=(low <= self._table.index) & (self._table.index <= high))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The reserve, its error and the percentiles against rho, with the estimate's interval shaded.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        """
        table, estimate = self._table, self.estimate
        ax = style.axes(
            ax, title=f"Sensitivity to rho, {estimate.structure.name}", xlabel="rho", ylabel="total reserve"
        )
        if estimate.has_interval:
            label = f"{estimate.level:.0%} interval"
            ax.axvspan(*estimate.interval, color=style.GREY, alpha=0.12, linewidth=0, label=label)
        ax.axvline(estimate.rho, color=style.GREY, linestyle=":", label="estimate")
        for number, name in enumerate(table.columns.drop(_POINTS)[::-1]):
            ax.plot(table[name], color=style.COLOURS[1 + number % 6], linestyle="--", label=f"percentile {name}")
        ax.errorbar(
            table.index, table["reserve"], table["prediction_error"], color=style.COLOURS[0], label="reserve ± error"
        )
        style.amount_axis(ax, "y")
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _summary(self) -> Summary:
        (low, high), estimate = self.estimate.interval, self.estimate
        facts = {"structure": estimate.structure.name, "estimated rho": estimate.rho}
        facts[f"{estimate.level:.0%} interval"] = f"{low:.3f} to {high:.3f}" if estimate.has_interval else "none"
        return Summary("Sensitivity to rho", facts, {"": self.to_frame()}, warnings=self.warnings)


def rho_sensitivity(
    triangle: Triangle,
    structure: StructureName | Structure | RhoEstimate = "calendar",
    rhos: Numbers | None = None,
    *,
    percentiles: Sequence[float] = (0.05, 0.95, 0.995),
    n_sims: int = 5_000,
    rng: Seed = None,
    **model: Unpack[ModelOptions],
) -> RhoSensitivity:
    """Fit the GEE and bootstrap it at each of several values of rho.

    Parameters
    ----------
    triangle : Triangle
    structure : str, Structure or RhoEstimate
        A structure whose rho is left to be estimated, or an estimate of one. Any other parameter, such as a decay,
        is held at its estimate. In a sum, rho is the first part's.
    rhos : list of float, optional
        By default 0 to 0.6 in steps of 0.1, and on to both ends of the estimate's interval.
    percentiles : list of float
        Probabilities from 0 to 1.
    n_sims : int
        The draws at each rho, all from one seed. At 0 there are no percentiles.
    rng : int, SeedSequence or Generator, optional
    **model
        Options of ``fit_glm``.

    Returns
    -------
    RhoSensitivity
        It prints as a table, and has ``plot()``, ``to_frame()`` and ``to_latex()``.

    Examples
    --------
    >>> import glmboot as gb
    >>> moves = gb.rho_sensitivity(gb.datasets.load("taylor_ashe"), "ar1", [0, 0.3, 0.6], n_sims=0)
    >>> (moves.to_frame()["prediction_error"] / 1e6).round(2).tolist()
    [2.95, 3.4, 3.95]
    """
    n_sims, seed = check_count("n_sims", n_sims, 0), seed_sequence(rng)
    levels = [check_number("percentiles", q, 0, 1) for q in as_tuple("percentiles", percentiles, "[0.05, 0.95]")]
    family = as_structure(structure, check_triangle(triangle), "structure")
    family = structure.family if isinstance(structure, RhoEstimate) else family
    if isinstance(family, Unstructured) or family.full_name("rho") not in family.free_parameters:
        cause = f"{family!r} has no single rho to estimate and vary."
        raise InputError(cause, remedy="Give a name such as 'ar1', and the values as rhos=.", argument="structure")
    labels, rows, notes = percent_labels(levels if n_sims else ()), {}, {}
    with one_blas_thread():
        space = ResidualSpace(solve_means(triangle, Specification.from_options(model)))
        estimate = structure if isinstance(structure, RhoEstimate) else estimate_from((space,), family)
    values = _grid(estimate) if rhos is None else [check_number("rhos", x) for x in as_tuple("rhos", rhos, "[0, 0.2]")]
    if not values:
        raise InputError("rhos is empty.", remedy="Give at least one value.", argument="rhos")
    structures = {rho: estimate.structure.with_values(rho=rho) for rho in sorted(values)}
    for rho, each in with_progress(structures.items(), len(structures), "rho"):
        rows[rho], notes[f"rho {rho:g}"] = _row(space, each, n_sims, levels, seed)
    table = pd.DataFrame.from_dict(rows, "index").reindex(list(rows), columns=range(len(_POINTS) + len(labels)))
    table = table.set_axis([*_POINTS, *labels], axis=1).rename_axis("rho")
    own = [note for note in estimate.warnings if not isinstance(structure, RhoEstimate)]
    return RhoSensitivity(table, estimate, issue([*own, *merged(notes)]))


def _grid(estimate: RhoEstimate) -> list[float]:
    low, high = estimate.interval if estimate.has_interval else (estimate.rho, estimate.rho)
    tenths = np.arange(min(np.ceil(10 * low), 0), max(np.floor(10 * high), 6) + 1)
    return (tenths / 10 + 0.0).tolist()


def _row(
    space: ResidualSpace, structure: Structure, n_sims: int, levels: list[float], seed: np.random.SeedSequence
) -> tuple[list[float], Sequence[GlmbootWarning]]:
    row: list[float] = []
    try:
        with one_blas_thread(), quietly():
            fit = gee_from(space, structure, None)
            row += [x for each in (fit, fit.conditional()) for x in (each.total_reserve, each.total_prediction_error)]
        if not n_sims:
            return row, fit.warnings
        with quietly():
            draws = bootstrap(fit, n_sims, rng=seed)
        return [*row, *draws.quantile(levels)], draws.warnings
    except (FitError, SimulationError) as error:
        return row, [UnestimatedWarning(str(error))]
