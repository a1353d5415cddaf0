"""A company of ten 10x10 lines against their ten separate reviews: ``python benchmarks/company_speed.py``."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import glmboot as gb

SHARED = "[discount]\nrate = 0.05\n[capital]\nrate = 0.06\n"


def write_lines(folder: Path) -> list[Path]:
    """The ten largest commercial auto books, with paid and incurred amounts, a discount rate and capital."""
    squares = {measure: gb.datasets.schedule_p("commercial_auto", measure) for measure in ("paid", "incurred")}
    clean = gb.screen_squares(squares["paid"])
    paths = []
    for key in sorted(clean, key=lambda key: -clean[key].latest.sum())[:10]:
        text = SHARED
        for measure, each in squares.items():
            each[key].at(1997).to_frame(cumulative=True).to_csv(folder / f"{key[1]}_{measure}.csv")
            text += f'[{measure}]\nfile = "{key[1]}_{measure}.csv"\ncumulative = true\n'
        paths.append(folder / f"{key[1]}.toml")
        paths[-1].write_text(text)
    return paths


def seconds(paths: Sequence[Path]) -> tuple[float, float]:
    """The processor time of these reviews, and then with their reports and workbooks too."""
    start = time.process_time()
    reviews = [gb.review(path) for path in paths]
    reviewed = time.process_time() - start
    for path, review in zip(paths, reviews, strict=True):
        review.to_html(path.with_suffix(".html"))
        review.to_excel(path.with_suffix(".xlsx"))
    return reviewed, time.process_time() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name, gb.errors.quietly():
        lines, company = write_lines(Path(name)), Path(name, "company.toml")
        company.write_text("".join(f'[[lines]]\nname = "{x.stem}"\nsettings = "{x.name}"\n' for x in lines))
        seconds(lines[:1])
        for what, apart, whole in zip(("reviews", "with outputs"), seconds(lines), seconds([company]), strict=True):
            print(f"{what}: {apart:.1f} s apart and {whole:.1f} s as a company, which is {whole / apart:.2f} times")


if __name__ == "__main__":
    main()
