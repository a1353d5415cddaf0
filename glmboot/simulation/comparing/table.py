"""Fits side by side. This lives above the models because a comparison can include bootstrap ranges."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, get_args

import pandas as pd

from glmboot._core.checks import check_choice, check_count
from glmboot._core.notes import issue, listing, merged
from glmboot._core.quiet import quietly
from glmboot._core.seeds import seed_sequence
from glmboot._core.threads import one_blas_thread
from glmboot._core.types import Seed
from glmboot.correlation import CorrelationLike, StructureName, as_structure
from glmboot.correlation.lookup import is_cov_struct
from glmboot.display.summary import Summary
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import (
    FitError,
    GlmbootWarning,
    IdentificationWarning,
    InputError,
    ShrinkageWarning,
    SimulationError,
    UnestimatedWarning,
)
from glmboot.models import Fit, RhoEstimate
from glmboot.models.glm.criteria import criteria
from glmboot.models.glm.fitting import fit_structure
from glmboot.models.means.independent import solve_means
from glmboot.models.means.residual_space import ResidualSpace
from glmboot.models.means.specification import ModelOptions, Specification
from glmboot.models.rho.correction import companies_of
from glmboot.models.rho.estimate import POOLING_ASSUMES
from glmboot.models.rho.evidence import Evidence
from glmboot.models.rho.groups import Panel, grouped, notes_on_left_out, residual_spaces
from glmboot.models.rho.reml import RhoMethod, corrector_of, estimate_from, whole_seed
from glmboot.results.statistics import percent_labels
from glmboot.simulation.bootstrapping import bootstrap
from glmboot.simulation.comparing.holdout import EXPLANATION, holdout_scores
from glmboot.simulation.comparing.mack_errors import Mack
from glmboot.triangles import Triangle

if TYPE_CHECKING:
    from typing_extensions import Unpack

Structures: TypeAlias = Sequence[CorrelationLike] | Mapping[Any, CorrelationLike]
DEFAULT_STRUCTURES: tuple[StructureName, ...] = ("independence", "exchangeable", "ar1", "unstructured", "calendar")
_PERCENTILES = (0.05, 0.5, 0.95, 0.995)
_AIC_GAP_THAT_TELLS = 2.0
_COLUMNS = ["rho", "rho_low", "rho_high", "phi", "loglike", "aic", "qic", "cic", "reserve", "prediction_error"]
_WHICH_CRITERION = (
    "Choose a structure by aic, among fits with the same means. Choose a formula by qic, among fits with the "
    "same power, weights and structure. Lower is better."
)


class FitTable(AnnotatedFrame):
    """It prints without the columns and warnings that are ``unprinted``, and keeps them for all other uses."""

    _metadata: ClassVar[list[str]] = ["title", "remarks", "warnings", "unprinted"]
    unprinted: Sequence[str | Warning] = ()

    def _summary(self) -> Summary:
        table = self.to_frame()[[name for name in self.columns if name not in self.unprinted]]
        return Summary(self.title, {}, {"": table}, self.remarks, [x for x in self.warnings if x not in self.unprinted])

    def _latex_tables(self, facts: bool) -> dict[str, pd.DataFrame]:
        return {"": self.to_frame()}


def _annotated(
    table: pd.DataFrame,
    title: str,
    remarks: Sequence[str],
    notes: Mapping[Any, Sequence[GlmbootWarning]],
    estimates: Mapping[Any, RhoEstimate | None],
) -> FitTable:
    """That a rho is not identified is an answer of the table's, so the warning behind it is kept and not issued."""
    doubts: dict[Any, list[GlmbootWarning]] = {name: [] for name in notes}
    for name, estimate in estimates.items():
        if estimate is not None and not estimate.identified:
            kind = IdentificationWarning if estimate.likelihood else (IdentificationWarning, ShrinkageWarning)
            doubts[name] = [note for note in estimate.warnings if isinstance(note, kind)]
    issued = issue(merged({name: [x for x in own if x not in doubts[name]] for name, own in notes.items()}))
    if names := [name for name, own in doubts.items() if own]:
        remarks = [*remarks, f"The data does not identify {listing(names)}; the table's warnings say why."]
    kept, result = merged(doubts), FitTable(table)
    result.title, result.remarks, result.warnings = title, tuple(remarks), (*issued, *kept)
    result.unprinted = ["cic", *kept] if _WHICH_CRITERION in remarks else ["qic", "cic", *kept]
    return result


def compare_structures(
    triangle: Triangle | Panel,
    structures: Structures = DEFAULT_STRUCTURES,
    *,
    method: RhoMethod = "reml",
    holdout: int = 0,
    n_sims: int = 0,
    rng: Seed = None,
    **model: Unpack[ModelOptions],
) -> AnnotatedFrame:
    """Fit the GEE under each correlation structure, and give a frame with one row for each.

    Parameters
    ----------
    triangle : Triangle, or a list or dict of them
        Many triangles share one pooled estimate of each structure, and their table has no reserves.
    structures : list, or dict by name
        Anything that ``fit_gee`` takes. One that cannot be fitted keeps its row, and a warning says why.
    method : {"reml", "moment", "pairwise"}
        How rho is estimated, as in ``estimate_rho``.
    holdout : int
        Also score each structure's forecast of this many latest diagonals, each from the ones before it.
    n_sims : int
        When above 0, adds each fit's bootstrap percentiles, all from the same seed.
    rng : int, SeedSequence or Generator, optional
        For the bootstrap; and for the correction of pooled estimates, which without it takes the seed 0.
    **model
        Options of ``fit_glm``.

    Returns
    -------
    DataFrame
        It prints with a verdict, and has ``to_latex`` and ``warnings``. Its ``qic`` and ``cic`` are not printed, since
        they cannot choose a structure.

    Examples
    --------
    >>> import glmboot as gb
    >>> gb.compare_structures(gb.datasets.load("abc"))["aic"].idxmin()
    'calendar'
    """
    holdout, specification = check_count("holdout", holdout, 0), Specification.from_options(model)
    members: Mapping[Hashable, Triangle] = (
        {0: triangle} if isinstance(triangle, Triangle) else grouped(triangle, None)[None]
    )
    named = _by_name(structures, first := next(iter(members.values())))
    check_choice("method", method, get_args(RhoMethod))
    if isinstance(triangle, Triangle):
        table = tabulate(fit_structures(triangle, named, method=method, **model), n_sims, rng)
    elif n_sims:
        raise InputError("n_sims bootstraps one triangle.", remedy="Use backtest for many.", argument="n_sims")
    else:
        with one_blas_thread():
            table = _pooled(members, named, specification, method, whole_seed(0 if rng is None else rng))
    if holdout:
        families = {name: as_structure(each, first, "structures") for name, each in named.items()}
        with one_blas_thread():
            scores, notes = holdout_scores(members, families, holdout, specification, method)
        table[scores.columns] = scores.to_numpy()
        table.remarks, table.warnings = (*table.remarks, EXPLANATION), (*table.warnings, *issue(notes))
    return table


def _by_name(structures: Structures, triangle: Triangle) -> Mapping[Any, CorrelationLike]:
    if not isinstance(structures, Mapping):
        listed: list[Any] = list(structures) if isinstance(structures, (list, tuple, set)) else [structures]
        names = [type(x).__name__ if is_cov_struct(x) else as_structure(x, triangle, "structures").name for x in listed]
        structures = _named(listed, names)
    if not structures:
        raise InputError("There is nothing to compare.", remedy="Give at least one structure.", argument="structures")
    return structures


def fit_structures(
    triangle: Triangle,
    structures: Structures = DEFAULT_STRUCTURES,
    *,
    method: str = "reml",
    **model: Unpack[ModelOptions],
) -> dict[Any, Fit | FitError]:
    """Each structure's fit, with its warnings not yet issued, or the reason that there is none."""
    fits: dict[Any, Fit | FitError] = {}
    with one_blas_thread():
        space = ResidualSpace(solve_means(triangle, Specification.from_options(model)))
        for name, structure in _by_name(structures, triangle).items():
            try:
                fits[name] = fit_structure(space, structure, method="reml" if is_cov_struct(structure) else method)
            except FitError as error:
                fits[name] = error
    return fits


def _pooled(
    triangles: Mapping[Hashable, Triangle],
    structures: Mapping[Hashable, CorrelationLike],
    model: Specification,
    method: str,
    seed: int,
) -> FitTable:
    spaces, left_out = residual_spaces(triangles, model)
    evidence, first = list(map(Evidence.of, spaces.values())), next(iter(spaces.values())).means.triangle
    rows: list[dict[str, Any]] = []
    estimates: dict[Hashable, RhoEstimate] = {}
    notes: dict[Hashable, list[GlmbootWarning]] = {
        name: notes_on_left_out(left_out, len(spaces)) for name in structures
    }
    for name, given in structures.items():
        structure = as_structure(given, first, "structures")
        row: dict[str, Any] = {"identified": True}
        if not structure.free_parameters:
            corrector = corrector_of(list(spaces.values()), evidence, companies_of(spaces), seed, notes[name])
            loglike, penalty = corrector.loglike(structure) if corrector else None, 0.0
        else:
            try:
                estimate = estimates[name] = estimate_from(spaces, structure, method=method, rng=seed)
            except FitError as error:
                notes[name].append(UnestimatedWarning(error.cause, remedy=error.remedy))
                rows.append({"identified": False})
                continue
            structure, found = estimate.structure, estimate.correction
            loglike, penalty = (found.loglike, found.penalty) if found else (None, estimate.n_parameters)
            row = {**_interval(estimate), "reml": estimate.reml, "p_value": estimate.p_value}
            row["identified"] = estimate.identified
            notes[name] += estimate.warnings
        if loglike is None:
            loglike = sum(member.loglike(structure) for member in evidence)
        rows.append({**row, "rho": float(structure.rho), "loglike": loglike, "aic": 2 * penalty - 2 * loglike})
    labels = pd.Index(list(structures), name="model", tupleize_cols=False)
    table = pd.DataFrame(
        rows, labels, ["rho", "rho_low", "rho_high", "loglike", "aic", "reml", "p_value", "identified"]
    )
    absorbed = [name for name, each in estimates.items() if each.family.absorbed_by_origin or not each.likelihood]
    doubted = [name for name in absorbed if not estimates[name].identified]
    trusted = table["aic"][[name not in doubted or len(doubted) == len(table) for name in structures]]
    title = f"Structures compared, pooled over {len(spaces)} triangles"
    return _annotated(table, title, [_verdict(trusted), POOLING_ASSUMES], notes, estimates)


def compare(
    fits: Mapping[Any, Fit | Mack] | Sequence[Fit | Mack], *, n_sims: int = 0, rng: Seed = None
) -> AnnotatedFrame:
    """A frame with one row for each fit: rho and its 90% interval, phi, criteria, reserve and prediction error.

    Parameters
    ----------
    fits : list, or dict by name
        Results of ``fit_glm``, ``fit_gee`` or ``mack``.
    n_sims : int
        When above 0, adds each fit's bootstrap percentiles, all from the same seed.
    rng : int, SeedSequence or Generator, optional

    Returns
    -------
    DataFrame
        It prints with a verdict and the fits' warnings, and has ``to_latex``.

    Examples
    --------
    >>> import glmboot as gb
    >>> triangle = gb.datasets.load("raa")
    >>> gb.compare([gb.fit_glm(triangle), gb.mack(triangle)])["prediction_error"].round().to_dict()
    {'GLM independence': 17613.0, 'Mack': 26909.0}
    """
    listed = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(listed, (list, tuple)) or not all(isinstance(fit, (Fit, Mack)) for fit in listed):
        remedy = "Give a list or dict of results of fit_glm, fit_gee or mack."
        raise InputError("fits must be a list or dict of fits.", remedy=remedy, argument="fits")
    names = [f"{fit.kind} {fit.structure.name}" if isinstance(fit, Fit) else "Mack" for fit in listed]
    return tabulate(fits if isinstance(fits, Mapping) else _named(listed, names), n_sims, rng)


def _named(items: Sequence[Any], names: list[str]) -> dict[str, Any]:
    numbered = [
        f"{name} {names[: at + 1].count(name)}" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]
    return dict(zip(numbered, items, strict=True))


def tabulate(fits: Mapping[Any, Fit | Mack | FitError], n_sims: int = 0, rng: Seed = None) -> FitTable:
    if not fits:
        raise InputError("There is nothing to compare.", remedy="Give at least one fit or structure.")
    n_sims, seed = check_count("n_sims", n_sims, 0), seed_sequence(rng)
    fitted = {name: fit for name, fit in fits.items() if isinstance(fit, Fit)}
    rows: list[dict[str, Any]] = []
    notes: dict[Any, Sequence[GlmbootWarning]] = {}
    for name, fit in fits.items():
        if isinstance(fit, FitError):
            row, notes[name] = {"converged": False, "identified": False}, [UnestimatedWarning(str(fit))]
            rows.append(row)
            continue
        with one_blas_thread():
            rows.append(_row(fit, list(fitted.values())))
        notes[name] = fit.warnings
        if n_sims:
            try:
                with quietly():
                    draws = (
                        bootstrap(fit, n_sims, rng=seed) if isinstance(fit, Fit) else fit.distribution(n_sims, rng=seed)
                    )
                rows[-1] |= zip(percent_labels(_PERCENTILES), draws.quantile(_PERCENTILES), strict=True)
                notes[name] = draws.warnings
            except (FitError, SimulationError) as error:
                notes[name] = [*fit.warnings, UnestimatedWarning(f"No bootstrap. {error}")]
    columns = [*_COLUMNS, *percent_labels(_PERCENTILES if n_sims else ()), "converged", "identified"]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model", tupleize_cols=False), columns)
    estimates = {name: fit.rho_estimate for name, fit in fitted.items()}
    return _annotated(table, "Models compared", _remarks(table, fitted), notes, estimates)


def _row(fit: Fit | Mack, peers: list[Fit]) -> dict[str, Any]:
    totals = {"reserve": fit.total_reserve, "prediction_error": fit.total_prediction_error}
    if isinstance(fit, Mack):
        return {**totals, "converged": True, "identified": True}
    estimate = fit.rho_estimate
    return {
        "rho": fit.rho,
        **_interval(estimate),
        "phi": fit.phi,
        **criteria(fit, peers),
        **totals,
        "converged": fit.converged,
        "identified": estimate is None or estimate.identified,
    }


def _interval(estimate: RhoEstimate | None) -> dict[str, float]:
    if estimate is None or estimate.likelihood is None or not estimate.has_interval:
        return {}
    if (name := estimate.family.full_name("rho")) not in estimate.estimated:
        return {}
    return dict(zip(("rho_low", "rho_high"), estimate.likelihood.interval(name, 0.9), strict=True))


def _verdict(aic: pd.Series) -> str:
    if aic.isna().all():
        return "The means fit exactly, so there are no residuals for a criterion to judge."
    if len(close := aic.index[aic <= aic.min() + _AIC_GAP_THAT_TELLS]) > 1:
        return f"The data cannot tell {listing(close)} apart: their aic is within 2 of the best, {aic.idxmin()}."
    return f"By aic the data prefers {aic.idxmin()}."


def _remarks(table: pd.DataFrame, fits: Mapping[Any, Fit]) -> list[str]:
    if not (means := [fit.solution.means for fit in fits.values()]):
        return []
    if len({(each.amounts.tobytes(), each.equations.active.tobytes()) for each in means}) > 1:
        return ["These fits use different cells or triangles, so no criterion can rank them."]
    if len({each.specification for each in means}) > 1:
        return ["These fits differ in their means or variance, so aic cannot rank them.", _WHICH_CRITERION]
    return [_verdict(table["aic"])]
