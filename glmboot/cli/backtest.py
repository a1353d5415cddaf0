"""Back-test the independent and the correlated bootstrap on Schedule P, and compare their deciles."""

from __future__ import annotations

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from glmboot import datasets
from glmboot._core.checks import check_count
from glmboot._core.files import drafted
from glmboot._core.quiet import quietly
from glmboot._core.threads import available_cores
from glmboot._core.types import Seed
from glmboot.datasets.schedule_p_squares import LINES
from glmboot.display.summary import Summary
from glmboot.errors import GlmbootWarning, InputError
from glmboot.results import ReserveDistribution
from glmboot.simulation.calibrated import calibrated_bootstrap
from glmboot.triangles import Triangle
from glmboot.validation import Backtest, backtest, screen_squares
from glmboot.validation.backtest_result import Grouping, with_digits
from glmboot.validation.cases import HORIZONS
from glmboot.validation.rho_calibration import CalendarModel

_CLARK_AND_DING = LINES[:3]
_DATES = [str(year) for year in range(1997, 2003)]
_WINDOW = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    lines_help = f"any of {', '.join(LINES)}, or all (default: the first three, as Clark and Ding)"
    add("--lines", nargs="+", choices=(*LINES, "all"), default=_CLARK_AND_DING, metavar="LINE", help=lines_help)
    dates_help = "year-ends from 1997 to 2002, or all; each has its latest ten accident years (default: 1997)"
    add("--valuation", nargs="+", choices=(*_DATES, "all"), default=_DATES[:1], metavar="YEAR", help=dates_help)
    add("--window", type=int, default=_WINDOW, help="another number of accident years at each date (default: 10)")
    add("--measure", choices=("paid", "incurred"), default="paid", help="the amounts to test (default: paid)")
    add("--rho", type=float, default=0.5, help="calendar rho of the correlated model (default: 0.5)")
    add("--calibrated", action="store_true", help="add calibrated_bootstrap as a third model")
    add("--incurred", action="store_true", help="add it with the incurred triangles too, to forecast the payments")
    add("--benchmark", action="store_true", help="add it with a benchmark learned from each line at each date")
    add("--horizon", choices=HORIZONS, default="ultimate", help="score to ultimate (default) or the next diagonal")
    add("--n-sims", type=int, default=2000, help="draws for each triangle and model (default: 2000)")
    add("--seed", type=int, default=1, help="random seed (default: 1)")
    add("--workers", type=int, help="threads, or processes for several dates (default: one for each core)")
    add("--by", choices=get_args(Grouping), default="line", help="how to split the deciles (default: line)")
    add("--plot", metavar="FILE", help="save the decile histograms to a new image file, such as deciles.png")
    add("--json", action="store_true", help="print a JSON document")


def run(args: argparse.Namespace) -> str:
    lines = list(LINES if "all" in args.lines else dict.fromkeys(args.lines))
    dates = sorted(map(int, set(_DATES if "all" in args.valuation else args.valuation)))
    check_count("seed", args.seed, 0)
    if args.plot:
        _check_image_path(args.plot)
    with quietly():
        result, left_out = _backtest(args, lines, dates)
    parts = list(result.summary(args.by).index.unique(args.by))
    if args.plot:
        _save_deciles(result, args.by, parts, args.plot)
    facts = {"measure": args.measure, "horizon": args.horizon, "rho": args.rho, "n_sims": args.n_sims}
    facts |= {"seed": args.seed, "triangles": len(result.percentiles)}
    if args.json:
        return _as_json({**facts, "valuations": dates, "window": args.window}, result, left_out, lines)
    lead = "" if args.by == "line" else f"{args.by} "
    tables = {f"{lead}{part}: outcomes in each decile": result.deciles(**{args.by: part}).T for part in parts}
    splits: list[Grouping] = ["line", args.by, "valuation" if len(dates) > 1 else "line"]
    for by in dict.fromkeys(splits):
        tables[f"Scores by {by}"] = with_digits(result.summary(by))
    tables["Scores of all lines"] = with_digits(result.summary())
    with quietly():
        tables["Each model less the independent one, with 90% intervals"] = with_digits(result.differences())
    facts |= {"seed": str(args.seed), "left out by screening": len(left_out)}
    remark = "A right model puts a tenth of the outcomes in each decile. --json lists each triangle left out or failed."
    title = f"Back-test on Schedule P, valued at {', '.join(map(str, dates))}"
    return Summary(title, facts, tables, [remark], _failures(result)).text()


def _models(args: argparse.Namespace) -> dict[str, Any]:
    """Each can be sent to another process, and takes only what the back-test should hand it."""
    if args.measure != "paid" and (args.incurred or args.benchmark):
        raise InputError("--incurred and --benchmark forecast payments.", remedy="Leave out --measure.")
    models: dict[str, Any] = {
        "independent": CalendarModel(0.0, args.n_sims),
        "correlated": CalendarModel(args.rho, args.n_sims),
    }
    if args.calibrated:
        models["calibrated"] = partial(_paid_alone, n_sims=args.n_sims)
    if args.incurred:
        models["paid and incurred"] = partial(_with_incurred, n_sims=args.n_sims)
    if args.benchmark:
        models["with a benchmark"] = partial(calibrated_bootstrap, n_sims=args.n_sims)
    return models


def _paid_alone(triangle: Triangle, rng: Seed, n_sims: int) -> ReserveDistribution:
    return calibrated_bootstrap(triangle, n_sims, rng=rng)


def _with_incurred(triangle: Triangle, rng: Seed, incurred: Triangle, n_sims: int) -> ReserveDistribution:
    return calibrated_bootstrap(triangle, n_sims, incurred=incurred, rng=rng)


def _backtest(args: argparse.Namespace, lines: list[str], dates: list[int]) -> tuple[Backtest, pd.DataFrame]:
    """The result, and the triangles that screening left out."""
    models, load = _models(args), partial(datasets.schedule_p, lines, last_origin=dates[-1])
    squares, left_out = load("paid"), None
    if args.measure == "incurred":
        # Paid and incurred are tested on the same companies: those whose paid triangle is clean at every date.
        panels = [screen_squares(squares, valuation=date, window=args.window) for date in dates]
        squares = {key: each for key, each in load("incurred").items() if all(key in panel for panel in panels)}
        left_out = pd.concat([panel.left_out for panel in panels], ignore_index=True)
    workers = available_cores() if args.workers is None else check_count("workers", args.workers)
    # Small triangles hold Python's lock most of the time, so a long run repays the start of processes.
    in_processes = len(dates) > 1 and workers > 1
    with ProcessPoolExecutor(workers, get_context("spawn")) if in_processes else nullcontext() as executor:
        result = backtest(
            squares,
            models,
            incurred=load("incurred") if args.incurred else None,
            benchmark="line" if args.benchmark else None,
            rng=args.seed,
            valuation=dates,
            window=args.window,
            horizon=args.horizon,
            screen="clean" if left_out is None else None,
            executor=executor,
            workers=None if in_processes else workers,
        )
    return result, result.left_out if left_out is None else left_out


def _failures(result: Backtest) -> list[GlmbootWarning]:
    """The warnings, less the one on screening, which the command reports in its own way."""
    return [note for note in result.warnings if note.argument != "screen"]


def _as_json(facts: dict[str, Any], result: Backtest, left_out: pd.DataFrame, lines: list[str]) -> str:
    def records(frame: pd.DataFrame) -> Any:
        return json.loads(frame.to_json(orient="records", double_precision=15))

    with quietly():
        document = {
            **facts,
            "scores": records(result.summary().reset_index()),
            **{f"scores_by_{by}": records(result.summary(by).reset_index()) for by in get_args(Grouping)},
            "differences": records(result.differences().reset_index()),
            "deciles": {line: result.deciles(line).to_dict("list") for line in lines},
            "failures": records(result.failures),
            "left_out": records(left_out),
            "warnings": [f"{type(note).__name__}: {note}" for note in _failures(result)],
        }
    return json.dumps(document, indent=2)


def _check_image_path(name: str) -> None:
    """Before the run, so that a slip costs neither its time nor an existing file."""
    path = Path(name)
    if path.suffix.lower() not in (".png", ".svg", ".pdf") or not path.parent.is_dir() or path.exists():
        remedy = "Name a new .png, .svg or .pdf file in a folder that exists."
        raise InputError(f"--plot {name} is not valid.", remedy=remedy)


def _save_deciles(result: Backtest, by: str, parts: list[Any], name: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3 * len(parts)), layout="constrained")
    for part, ax in zip(parts, figure.subplots(len(parts), squeeze=False)[:, 0], strict=True):
        result.plot_deciles(**{by: part}, ax=ax)
    with drafted(name, "picture") as draft:
        figure.savefig(draft, dpi=120)
