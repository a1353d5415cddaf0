"""Score the calibrated ranges, exactly as they ship, at each year-end from 1997 to 2002.

    python benchmarks/cycle_study.py [--write] [--images docs/images] [MODEL ...]

It takes about a quarter of an hour on one core. --write renews the figures that every result states.
"""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cycle_panel import DRAWS, LARGE_LINES, Book, books, by_group, cached, figures, inside, labels, scored, show
from matplotlib.figure import Figure

import glmboot as gb
from glmboot.display import style
from glmboot.simulation.calibrated import calibrated_forecast

MODELS = ("paid", "incurred, 1997", "incurred", "benchmark, paid", "benchmark, incurred")
COVERAGE = Path(gb.__file__).parent / "datasets" / "files" / "schedule_p_coverage.json"
CORRELATIONS = (0.0, 0.1, 0.15, 0.2, 0.25, 0.5)


def options(model: str, book: Book, years_later: int = 0) -> dict[str, Any]:
    """A year later the book is reserved again with the same benchmark."""
    found: dict[str, Any] = {"triangle": book.known(0, years_later)}
    if "incurred" in model:
        found["incurred"] = book.known(1, years_later)
    if "benchmark" in model:
        found["benchmark"] = gb.Benchmark.schedule_p(book.line, book.date)
    return found | ({"calibration": "1997"} if "1997" in model else {})


def variant(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    def changed(triangle: gb.Triangle) -> gb.Triangle:
        if kind == "no premium":
            return triangle.with_exposure(None)
        frame = triangle.to_frame(cumulative=True).iloc[-3:, :3]
        return gb.Triangle(frame, cumulative=True, exposure=triangle.exposure.iloc[-3:], zeros="observed")

    if kind == "as reviewed":
        return given | {"centre": lambda _: calibrated_forecast(**given).payments.sum(axis=1)}
    if kind == "all lines":
        return given | {"benchmark": "schedule_p"}
    return given | {name: changed(each) for name, each in given.items() if isinstance(each, gb.Triangle)}


def run(model: str, kind: str) -> pd.DataFrame:
    """One row for each book of this kind, with NaN where it was refused.

    The variants are of the clean books. Most, and thin books without a benchmark, take a third of the companies.
    """
    rows = {}
    for number, book in enumerate(books()):
        in_full = kind in ("clean", "as reviewed") or (kind == "thin" and "benchmark" in model)
        if book.clean == (kind == "thin") or (not in_full and book.company % 3):
            continue
        given = options(model, book) if kind in ("clean", "thin") else variant(kind, options(model, book))
        outcome = book.outcomes[-given["triangle"].shape[0] :].sum()
        rows[number] = row = {"percentile": np.nan, "outcome": outcome}
        try:
            draws = gb.calibrated_bootstrap(**given, n_sims=DRAWS, rng=number, workers=1)
            row["percentile"], row["loss"] = scored(draws.total, outcome, number)
            row["unlike"] = any(note.argument == "benchmark" for note in draws.warnings)
            row["error"] = abs(draws.settings["central estimate"] - outcome)
            if kind == "clean":
                row["draws"] = draws.total.astype("float32")
            if in_full and "1997" not in model and kind != "as reviewed":
                later, view = options(model, book, 1), draws.one_year()
                paid = later["triangle"].latest.sum() - book.paid.latest.sum()
                result = view.opening_reserve.sum() - paid - calibrated_forecast(**later).payments.sum()
                row["one year"] = scored(-view.total, -round(result), number)[0]
                row["sd ratio"] = view.sd / (draws.sd or np.nan)
        except gb.GlmbootError:
            continue
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.join(labels().assign(baseline=np.nan) if kind == "three years" else labels())


def runs(models: list[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for kind in ("clean", "thin", "no premium", "three years", "all lines"):
        for model in models:
            usual = kind in ("clean", "thin") or (kind == "no premium" and "1997" not in model)
            if usual or model == "benchmark, incurred" or (kind == "three years" and "benchmark" in model):
                yield model, kind, cached(f"{model} - {kind}", partial(run, model, kind))
    if "paid" in models:
        yield "paid", "as reviewed", cached("paid - as reviewed", partial(run, "paid", "as reviewed"))


def totals(table: pd.DataFrame) -> pd.DataFrame:
    """Companies with three or more clean lines, joined by each rank correlation."""
    rows = []
    for (company, date), lines in table.dropna(subset="percentile").groupby(["company", "date"]):
        if len(lines) >= 3:
            each = {line.line: gb.ReserveDistribution(line.draws.astype(float)) for line in lines.itertuples()}
            for correlation in CORRELATIONS:
                joined = gb.join_lines(each, correlation, rng=int(company + date))
                rows.append((correlation, date, scored(joined.total, lines["outcome"].sum(), 0)[0]))
    found = pd.DataFrame(rows, columns=["correlation", "date", "percentile"])
    return pd.DataFrame({correlation: figures(part) for correlation, part in found.groupby("correlation")}).T


def plot(clean: dict[str, pd.DataFrame], folder: Path) -> None:
    ax = style.axes(None, title="Outcomes inside the 90% range", xlabel="valuation", ylabel="share of the triangles")
    for colour, (model, table) in zip(style.COLOURS, clean.items(), strict=False):
        ax.plot(inside(table["percentile"]).groupby(table["date"]).mean(), "o-", color=colour, label=model)
    ax.axhline(0.9, color=style.GREY, linestyle="--")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.figure.savefig(folder / "coverage_by_date.png", dpi=110)

    figure = Figure(figsize=(9, 3), layout="constrained")
    titles = {"textbook": "Textbook bootstrap", "benchmark, incurred": "glmboot, with incurred and a benchmark"}
    colours = [style.COLOURS[1], *[style.COLOURS[0]] * 18, style.COLOURS[1]]
    for (model, title), ax in zip(titles.items(), figure.subplots(1, 2, sharey=True), strict=True):
        counts = np.histogram(clean[model]["percentile"], np.linspace(0, 1, 21))[0]
        title += f"\n{counts[1:-1].sum() / counts.sum():.0%} inside the 90% range"
        style.axes(ax, title=title, xlabel="percentile at which the real outcome fell")
        ax.bar(np.arange(2.5, 100, 5), counts, 4.5, color=colours)
        ax.axhline(counts.mean(), color="black", linewidth=0.8, linestyle="--", label="if the ranges were right")
    figure.axes[0].set_ylabel("triangles, valued 1997 to 2002")
    ax.legend(frameon=False)
    figure.savefig(folder / "coverage.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--images", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gb.GlmbootWarning)
    textbook = labels().query("clean").rename(columns={"textbook": "percentile"})
    found, clean = {("textbook", "clean", "ultimate"): figures(textbook)}, {"textbook": textbook}
    for model, kind, table in runs(list(arguments.models)):
        found[model, kind, "ultimate"] = figures(table) | {"given": table["percentile"].notna().mean()}
        found[model, kind, "ultimate"] |= {"unlike": table["unlike"].mean()}
        found[model, kind, "ultimate"] |= {"median error": (table["error"] / table["outcome"].abs()).median()}
        if "one year" in table:
            one_year = table.drop(columns="loss").assign(percentile=table["one year"])
            found[model, kind, "one year"] = figures(one_year) | {"sd ratio": table["sd ratio"].median()}
        if kind == "clean":
            clean[model] = table
    show("Over the six dates", pd.DataFrame(found).T.sort_index(level=[2, 1], sort_remaining=False))
    show("Inside the 90% range, by group", {model: by_group(table) for model, table in clean.items()})
    for model in clean.keys() & {"paid", "incurred", "benchmark, incurred"}:
        ranks = clean[model].pivot(index=["company", "date"], columns="line", values="percentile")
        show(f"Rank correlation of a company's outcomes: {model}", ranks[list(LARGE_LINES)].corr("spearman"))
        show(f"Totals of three or more lines: {model}", cached(f"{model} - totals", partial(totals, clean[model])))
    if arguments.images:
        plot(clean, arguments.images)
    if arguments.write:
        stated: dict[str, Any] = {}
        for (model, kind, horizon), row in found.items():
            own = {name: round(row[name], 4) for name in ("n", "inside_90", "worst", "worst_date", "above_99")}
            stated.setdefault(model, {}).setdefault(kind, {})[horizon] = own
        COVERAGE.write_text(json.dumps(stated, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
