"""The noise of a cell whose period has begun, against its formula."""

import numpy as np
import pandas as pd
import pytest

import glmboot as gb
from glmboot.simulation.claims.future import Future
from glmboot.simulation.claims.histories import Histories
from glmboot.simulation.claims.large_claims import ParetoTail
from glmboot.simulation.claims.methods import PreparedMethod


def test_half_a_month_to_come_has_half_a_month_s_variance():
    later = [1, 2, 3, 7]
    paid = [("04", "04", 10)] * 4 + [("04", "05", x) for x in later] + [("05", "05", 10)] * 8 + [("06", "06", 10)]
    rows = [(n, f"2020-{accident}-02", f"2020-{month}-03", x) for n, (accident, month, x) in enumerate(paid)]
    frame = pd.DataFrame(rows, columns=["claim", "accident", "payment", "amount"])
    claims = gb.Claims(frame, **{name: name for name in frame}, valuation="2020-06-15")
    histories = Histories.of(claims, "month", None, None)
    method, n = PreparedMethod("chain_ladder", histories.triangle, histories.covered, histories.earned), 100_000
    future, setting = Future(histories, method, ParetoTail(0.0, 1, 1.0, np.inf)), method.setting
    cells = future.around(
        method.point.repeat(n, 1), setting.actual.repeat(n, 1), np.ones((3, n)), np.random.default_rng(0)
    )
    # The later payments were seen on all of April's volume and on half of May's, whose other half is to come.
    in_may = setting.future.row == 1
    april, may = 40 + sum(later), 80 + method.point[in_may].sum()
    expected = sum(x**2 for x in later) * (may / 2) / (april + may / 2)
    assert cells[in_may].sum(axis=0).var() == pytest.approx(expected, rel=0.03)
