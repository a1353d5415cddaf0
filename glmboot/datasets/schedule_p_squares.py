"""The CAS Loss Reserve Database, accident years 1988 to 2002."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import pandas as pd

from glmboot._core.checks import check_choice, check_count
from glmboot._core.quiet import quietly
from glmboot.errors import InputError
from glmboot.triangles import Triangle

LINES = (
    "commercial_auto",
    "other_liability",
    "workers_compensation",
    "private_auto",
    "products_liability",
    "medical_malpractice",
)
_ALIASES = {"private_passenger_auto": "private_auto"}
_LAGS = range(1, 11)


@cache
def _table() -> pd.DataFrame:
    with (files("glmboot.datasets") / "files" / "schedule_p.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", index_col="origin")


def schedule_p(
    lines: str | Iterable[str] | None = None, measure: str = "paid", *, last_origin: int = 1997
) -> dict[tuple[str, int], Triangle]:
    """Full squares from Schedule P, assembled for the CAS by Glenn Meyers and Peng Shi.

    Parameters
    ----------
    lines : str or list of str, optional
        Names from ``LINES``. All six by default.
    measure : {"paid", "incurred"}
        Cumulative paid, or case incurred (without bulk and IBNR reserves), in thousands of US dollars.
    last_origin : int
        The last accident year, from 1997 to 2002. The first is 1988, and each has ten development years. Every
        company is there whatever the choice: one that left the database stops at its own last year.

    Returns
    -------
    dict
        ``{(line, company code): square}``, with net earned premium as exposure. ``square.at(1997)`` is the
        triangle that was known at the end of 1997. A square's warnings are recorded on it, not issued.

    Examples
    --------
    >>> len(schedule_p(["medical_malpractice"]))
    34
    >>> schedule_p("private_auto", last_origin=2002)["private_auto", 1767].shape
    (15, 10)
    """
    check_choice("measure", measure, ("paid", "incurred"))
    wanted = LINES if lines is None else [lines] if isinstance(lines, str) else lines
    if check_count("last_origin", last_origin, 0) not in range(1997, 2003):
        remedy = "Use one of the years from 1997 to 2002."
        raise InputError(f"last_origin={last_origin!r} is not bundled.", remedy=remedy, argument="last_origin")
    table = _table()
    table = table[table.index <= last_origin]
    columns = [f"{measure}_{lag}" for lag in _LAGS]
    squares = {}
    with quietly():
        for name in wanted:
            line = _ALIASES.get(name, name)
            check_choice("lines", line, LINES)
            for company, rows in table[table["line"] == line].groupby("company"):
                frame = rows[columns].set_axis(_LAGS, axis=1)
                squares[line, int(company)] = Triangle(
                    frame, cumulative=True, exposure=rows["premium"], zeros="observed"
                )
    return squares
