"""Calling a back-test's models: what each is handed beside its triangle, all as it was known at the valuation."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from glmboot._core.checks import check_choice
from glmboot._core.notes import listing
from glmboot._core.quiet import quietly
from glmboot.errors import FitError, InputError
from glmboot.results import ReserveDistribution
from glmboot.simulation.calibrated import Benchmark
from glmboot.simulation.calibrated.benchmark import is_later
from glmboot.triangles import Triangle
from glmboot.validation.cases import Case, Squares, as_squares, check_names, cut_alike, line_of

Model: TypeAlias = Callable[..., ReserveDistribution]


def named_models(model: Any) -> dict[Hashable, Model]:
    name = getattr(model, "__name__", "<lambda>")
    models = dict(model) if isinstance(model, Mapping) else {"model" if name == "<lambda>" else name: model}
    if not models or not all(map(callable, models.values())):
        raise InputError(
            "model must be a function of (triangle, rng) that returns a ReserveDistribution, or a dict of them.",
            remedy="Give one such as lambda triangle, rng: bootstrap(fit_glm(triangle), rng=rng).",
            argument="model",
        )
    check_names("model", models)
    return models


def _parameters(model: Model) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(model).parameters
    except (TypeError, ValueError):
        return {}


def _check_taken(argument: str, models: Mapping[Hashable, Model]) -> None:
    if not any(argument in _parameters(model) for model in models.values()):
        what = "incurred triangle" if argument == "incurred" else argument
        remedy = f"Write one as model(triangle, rng, {argument})."
        raise InputError(f"No model takes the {what}.", remedy=remedy, argument=argument)


class ModelInputs:
    """The incurred triangle and the benchmark of each case. Peers are all the cases, screened out or not."""

    def __init__(
        self,
        models: Mapping[Hashable, Model],
        cases: Sequence[Case],
        incurred: Squares | None,
        benchmark: str | None,
        window: int | None,
    ) -> None:
        self._cases, self._benchmark, self._window = cases, benchmark, window
        self._squares = {} if incurred is None else as_squares(incurred)[0]
        self._learned: dict[tuple[Hashable, str], Benchmark | FitError | InputError] = {}
        if incurred is not None:
            if missing := [key for key in dict.fromkeys(case.key for case in cases) if key not in self._squares]:
                cause = f"There is no incurred square for {listing(map(repr, missing))}."
                raise InputError(
                    cause, remedy="Give both under the same keys, or in the same order.", argument="incurred"
                )
            _check_taken("incurred", models)
        if benchmark is not None:
            check_choice("benchmark", benchmark, ("line", "all"))
            _check_taken("benchmark", models)

    def of(self, case: Case) -> dict[str, object]:
        """By argument. A benchmark that could not be learned is its error, which fails only the models that need it."""
        found: dict[str, object] = {"incurred": self._incurred(case)} if self._squares else {}
        if self._benchmark is not None:
            if (group := self._group(case)) not in self._learned:
                self._learned[group] = self._learn([each for each in self._cases if self._group(each) == group])
            found["benchmark"] = self._learned[group]
        return found

    def _group(self, case: Case) -> tuple[Hashable, str]:
        return line_of(case.key) if self._benchmark == "line" else None, case.valuation

    def _incurred(self, case: Case) -> Triangle:
        return cut_alike(self._squares[case.key], case, self._window)

    def _learn(self, peers: list[Case]) -> Benchmark | FitError | InputError:
        try:
            incurred = {each.key: self._incurred(each) for each in peers} if self._squares else None
            with quietly():
                return Benchmark.from_triangles({each.key: each.known for each in peers}, incurred=incurred)
        except (FitError, InputError) as error:
            return error


def call(model: Model, case: Case, rng: np.random.Generator, inputs: Mapping[str, object]) -> object:
    """The generator goes by name where it is not the second argument, as in ``calibrated_bootstrap``."""
    taken = _parameters(model)
    named = {name: value for name, value in inputs.items() if name in taken}
    if "benchmark" in getattr(model, "keywords", ()):
        named.pop("benchmark", None)
    if isinstance(error := named.get("benchmark"), Exception):
        raise error
    if "rng" in taken and (taken["rng"].kind is inspect.Parameter.KEYWORD_ONLY or list(taken).index("rng") > 1):
        found = model(case.known, rng=rng, **named)
    else:
        found = model(case.known, rng, **named)
    learned = found.settings.get("benchmark valuation") if isinstance(found, ReserveDistribution) else None
    if learned is not None and is_later(learned, case.known):
        raise InputError(
            f"The benchmark was learned at {learned}, and so knows what followed {case.valuation}.",
            remedy="Pass benchmark='line' to backtest, and give the model an argument named benchmark.",
            argument="benchmark",
        )
    return found
