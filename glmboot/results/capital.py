"""The cost-of-capital margin, with capital that runs off in step with the discounted reserve."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmboot._core.notes import issue, listing
from glmboot.correlation.cells import Groups
from glmboot.display.table import AnnotatedFrame
from glmboot.errors import AssumptionWarning, InputError
from glmboot.results.adjustments import Rate, discount_factors
from glmboot.results.record import Record


def cost_of_capital(
    record: Record, capital: float, rate: float, discount: Rate, periods_per_year: int | None
) -> AnnotatedFrame:
    """``rate * sum(capital(t) * v(t + 1))`` over t = 0, 1, ..., where ``capital(t) = capital * R(t) / R(0)``.

    ``v`` is the discount factor, and ``R(t)`` the value at t of the expected payments from then on.
    """
    years_ahead, notes = record.layout.payment_times(periods_per_year)
    dates = Groups(years_ahead)
    times, payments = dates.keys, record.payments(dates.index).mean(axis=1)
    starts = np.arange(np.floor(times.max()) + 1)
    unpaid = (times >= starts[:, None]) @ (payments * discount_factors(discount, times))
    reserve = unpaid / discount_factors(discount, starts)
    if reserve[0] <= 0 < capital:
        raise InputError(
            f"The discounted reserve is {reserve[0]:,.6g}, so the capital cannot run off in proportion to it.",
            remedy="Use a percentile for the margin of such a book.",
        )
    held = capital * np.maximum(reserve, 0) / (reserve[0] or 1.0)
    years = [*range(1, len(starts) + 1)]
    if (negative := reserve < 0).any():
        cause = f"The reserve is negative at the start of year {listing(np.compress(negative, years))}"
        notes.append(AssumptionWarning(f"{cause}, where no capital is held."))
    table = pd.DataFrame({"reserve": reserve, "capital": held, "cost": rate * held}, pd.Index(years, dtype=object))
    table["present_value"] = table["cost"] * discount_factors(discount, starts + 1)
    table.loc["total"] = table[["cost", "present_value"]].sum()
    remark = "The reserve and the capital stand at the start of each year, and the cost falls at its end."
    return AnnotatedFrame.of(table.rename_axis("year"), "Cost-of-capital margin", [remark], issue(notes))
