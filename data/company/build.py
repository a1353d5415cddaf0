"""Write the example company's files from the bundled Schedule P data:  python data/company/build.py"""

from pathlib import Path

import pandas as pd

import glmboot as gb

COMPANY, VALUATION = 5185, 1997

for line in ("commercial_auto", "workers_compensation", "other_liability"):
    paid, incurred = (gb.datasets.schedule_p(line, part)[line, COMPANY].at(VALUATION) for part in ("paid", "incurred"))
    cells = {"paid": paid.to_frame(cumulative=True).stack(), "incurred": incurred.to_frame(cumulative=True).stack()}
    rows = pd.DataFrame(cells).dropna().join(paid.exposure.rename("premium"), on="origin")
    rows.astype(int).rename_axis(["accident_year", "lag"]).to_csv(Path(__file__).with_name(f"{line}.csv"))
