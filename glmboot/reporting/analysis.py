"""One triangle's analysis, which the terminal, the JSON and the HTML report all show."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from glmboot.display.words import format_value
from glmboot.errors import FitError, GlmbootWarning, SimulationError, UnestimatedWarning
from glmboot.estimators import ChainLadder
from glmboot.reporting.alternatives import INDEPENDENT, Alternatives
from glmboot.reporting.documents.document import Document, Format, Section, Table
from glmboot.reporting.documents.reported import Reported
from glmboot.reporting.exhibits import workings
from glmboot.reporting.exhibits.answer import Answer, totalled
from glmboot.reporting.findings import origin_table, valuation_in_words, versions
from glmboot.reporting.settings.inputs import Inputs
from glmboot.simulation.calibrated import calibrated_bootstrap

JSON_FORMAT = 1
CALIBRATED = "calibrated"
_REMEDIES_IN_PYTHON = (
    "A remedy that has no flag, such as excluding cells, selecting factors or a tail, goes in the settings file of "
    "glmboot review. The others are part of the Python interface: start from glmboot.read_triangle."
)
_WHAT_A_RESERVE_IS = (
    "The reserve is the future growth of the triangle's amounts, up to its last development period or the "
    "benchmark's. If they are incurred amounts, add the case reserves to get what is unpaid."
)
_HOW_TO_READ = (
    "The independent range is the usual ODP bootstrap. The next ones use the correlation that this triangle alone "
    "shows. The Schedule P prior adds what other triangles show of a slow calendar process. The calibrated range is "
    "the one to rely on. Its centre is not the chain ladder's: origins lean on their neighbours, on any premium and "
    "on any benchmark, and it follows the speed of settlement."
)
_LEVEL, _PERCENTILES, _MOST_COLUMNS_PRINTED = 0.9, [0.05, 0.25, 0.5, 0.75, 0.95, 0.995], 15


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Reported):
    name: str
    inputs: Inputs
    found: Alternatives
    settings: Mapping[str, Any]
    warnings: Sequence[GlmbootWarning]
    unit: str = ""

    @classmethod
    def of(
        cls, name: str, inputs: Inputs, structures: Sequence[str], settings: Mapping[str, Any], **calibration: Any
    ) -> Analysis:
        """``settings`` holds the command, draws and seed. With a benchmark, a triangle needs no fit of its own."""
        n_sims, seed = settings["n_sims"], settings["seed"]
        calibrated = partial(
            calibrated_bootstrap, inputs.paid, n_sims, incurred=inputs.incurred, rng=seed, **calibration
        )
        try:
            found = Alternatives.of(inputs.paid, structures, n_sims, seed)
        except (FitError, SimulationError) as error:
            if "benchmark" not in calibration:
                raise
            failure = UnestimatedWarning(f"The triangle alone gives no range. {error.cause}")
            found = Alternatives(None, None, {CALIBRATED: (draws := calibrated())}, {"": [failure, *draws.warnings]})
        else:
            found.add(CALIBRATED, calibrated)
        return cls(name, inputs, found, {**settings, **versions()}, found.warnings)

    @property
    def _answer(self) -> Answer:
        calibrated, valuation = CALIBRATED in self.found.ranges, valuation_in_words(self.inputs.paid)
        draws = self.found.ranges[CALIBRATED if calibrated else INDEPENDENT]
        return Answer(draws, _LEVEL, calibrated, True, self.unit, valuation)

    def _by_origin(self, answer: Answer) -> Table:
        reserve, split = answer.draws.by_origin.mean(), answer.draws.breakdown
        if split is None:
            table = origin_table(Inputs(self.inputs.paid), reserve).rename(columns={"paid": "latest"})
            return answer.by_origin(table, _WHAT_A_RESERVE_IS)
        table = origin_table(self.inputs, reserve + split["still_open"].to_numpy()[:-1])
        table["reserve"] = split["reserve"].to_numpy()
        table.insert(list(table).index("ultimate"), "still_open", split["still_open"].to_numpy())
        note = "The reserve is what is paid by the last development period. The ultimate adds what is open then."
        return answer.by_origin(table, note)

    def _fits(self, amounts: Format) -> Iterator[Section]:
        paid, (glm, comparison, *_) = self.inputs.paid, self.found
        if glm is None or comparison is None:
            return
        note = f"Phi is {glm.phi:,.6g}, on {glm.df_resid} degrees of freedom."

        def link_ratios() -> list[Table]:
            factors = pd.Series([*ChainLadder().development_factors(glm), 1.0])
            return [workings.link_ratios("chain-ladder", paid, factors, {}, "Chain ladder")]

        table = totalled("Chain ladder", "The chain ladder, as a quasi-Poisson GLM", glm.to_frame(), amounts, note)
        yield Section("The chain ladder", [table], costly=link_ratios)
        structures = workings.structures(comparison, comparison.remarks[0], amounts)
        yield Section(
            "Structures and diagnostics", [structures], costly=partial(workings.diagnostics, paid, amounts, {})
        )

    def _document(self) -> Document:
        answer, paid = self._answer, self.inputs.paid
        amounts, others = answer.amounts, self.found.intervals(_LEVEL).drop(CALIBRATED, errors="ignore")
        title = f"Total reserve, from {self.settings['n_sims']:,} draws with seed {self.settings['seed']}"
        side_by_side = Table("All ranges", title, self.range_table.drop("cv"), amounts, note=_HOW_TO_READ)
        how = [(f"range: {name}", format_value(value)) for name, value in answer.draws.settings.items()]
        triangle = workings.amounts_to_date("amounts", paid, amounts)
        remedies = _REMEDIES_IN_PYTHON if self.warnings else ""
        sections = [
            Section("", [self._by_origin(answer)]),
            answer.section(_PERCENTILES, others, comparison=side_by_side),
            Section("The triangle", [triangle], detail=paid.shape[1] > _MOST_COLUMNS_PRINTED),
            *self._fits(amounts),
            *workings.closing(self.warnings, [*self.settings.items(), *how], remedies),
        ]
        title, caveats = f"Reserve ranges: {self.name}", answer.caveats(len(self.warnings))
        return Document(title, answer.subtitle, answer.headline(), caveats, answer.key_figures(), amounts, sections)

    @property
    def range_table(self) -> pd.DataFrame:
        return pd.DataFrame({name: draws.summary().iloc[-1] for name, draws in self.found.ranges.items()})

    def to_json(self) -> str:
        """Labels are text, and a value that does not exist is null."""

        def rows(frame: pd.DataFrame) -> dict[str, dict[str, Any]]:
            plain = pd.DataFrame(frame).astype(object).where(frame.notna() & ~frame.isin([float("inf")]), None)
            return plain.rename(index=str, columns=str).to_dict("index")

        document: dict[str, Any] = {
            "format": JSON_FORMAT,
            "source": self.name,
            "settings": self.settings,
            "triangle": rows(self.inputs.paid.to_frame(cumulative=True)),
            **dict.fromkeys(("glm", "structures", "verdict")),
            "ranges": rows(self.range_table.T),
            "warnings": [{"class": type(note).__name__, "message": str(note)} for note in self.warnings],
        }
        glm, comparison, *_ = self.found
        if glm is not None and comparison is not None:
            document |= {"structures": rows(comparison), "verdict": comparison.remarks[0]}
            document["glm"] = {
                "total_reserve": glm.total_reserve,
                "total_prediction_error": glm.total_prediction_error,
                "phi": glm.phi,
                "by_origin": rows(glm.to_frame().iloc[:-1]),
            }
        if (breakdown := self._answer.draws.breakdown) is not None:
            document["breakdown"] = rows(breakdown)
        return json.dumps(document, indent=2, allow_nan=False)
