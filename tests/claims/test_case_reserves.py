import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import glmboot as gb
from glmboot.errors import DataWarning, InputError

NAN = np.nan
ROLES = ["claim", "accident", "report", "payment", "amount", "case_reserve"]
ROWS = [
    ("reopened", "2015-03-01", "2015-04-01", "2015-04-01", None, 500),
    ("reopened", "2015-03-01", "2015-04-01", "2015-09-01", 400, 0),
    ("reopened", "2015-03-01", "2015-04-01", "2016-06-01", 0, 900),
    ("reopened", "2015-03-01", "2015-04-01", "2017-02-01", 1000, 0),
    ("recovered", "2016-05-01", "2016-05-09", "2016-07-01", 800, 50),
    ("recovered", "2016-05-01", "2016-05-09", "2017-07-01", -300, 0),
    ("nil", "2016-11-01", "2016-12-01", None, None, 200),
    ("nil", "2016-11-01", "2016-12-01", "2017-01-15", 0, 0),
    ("fresh", "2017-10-01", "2017-11-01", None, None, 700),
    ("unreserved", "2017-12-01", "2017-12-30", None, None, None),
]


def claims_of(rows=ROWS, valuation=2017, roles=ROLES, **options):
    source = pd.DataFrame(rows, columns=ROLES) if isinstance(rows, list) else rows
    return gb.Claims(source, **{role: role for role in roles}, valuation=valuation, **options)


def test_a_book_worked_by_hand():
    claims = claims_of()
    incurred = claims.triangle(measure="incurred").cumulative_values
    assert_array_equal(incurred, [[400, 1300, 1400], [1050, 500, NAN], [700, NAN, NAN]])
    assert_array_equal(claims.counts(of="open").cumulative_values, [[0, 1, 0], [2, 0, NAN], [2, NAN, NAN]])
    assert claims.counts(of="open") + claims.counts(of="closed") == claims.counts(of="reported")
    assert claims.triangle(measure="incurred") - claims.triangle() == claims.triangle(measure="case_reserve")
    assert claims.summary()["incurred"].tolist() == [1400, 500, 700] and not claims.warnings
    layer = claims.layer(retention=600, limit=500)
    incurred = layer.triangle(measure="incurred").cumulative_values
    assert_array_equal(incurred, [[0, 500, 500], [250, 0, NAN], [100, NAN, NAN]])
    assert_array_equal(layer.counts(of="closed").cumulative_values, [[0, 0, 1], [0, 0, NAN], [0, NAN, NAN]])


def book(seed, n_claims=60):
    """Claims that close, reopen and recover, with several rows on some days."""
    rng = np.random.default_rng(seed)
    claim = np.sort(rng.integers(n_claims, size=5 * n_claims))
    accident = (np.datetime64("2014-01-01") + np.append(0, rng.integers(1400, size=n_claims - 1)))[claim]
    waits = pd.Series(rng.choice([0, 30, 200, 400], len(claim))).groupby(claim).cumsum().to_numpy()
    rows = {"claim": claim, "accident": accident, "payment": accident + waits}
    rows["amount"] = rng.choice([0, 1, 1, -0.3], len(claim)) * rng.integers(1, 90_000, len(claim)) / 100
    rows["case_reserve"] = rng.choice([0, 1], len(claim)) * rng.integers(1, 200_000, len(claim)) / 100
    return pd.DataFrame(rows)


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([None, (500, 800), (0, 300)]), st.sampled_from(["year", "half"]))
def test_incurred_and_counts_match_plain_pandas(seed, layer, development):
    rows = book(seed)
    claims = claims_of(rows, roles=list(rows), start=2014)
    claims = claims.layer(retention=layer[0], limit=layer[1]) if layer else claims
    found = {"incurred": claims.triangle(measure="incurred", development_grain=development)}
    found |= {status: claims.counts(of=status, development_grain=development) for status in ("open", "closed")}
    calendar = found["incurred"].calendar_periods
    for period in range(found["incurred"].valuation_period + 1):
        end = pd.Timestamp(2014, 1, 1) + pd.DateOffset(months=(period + 1) * {"year": 12, "half": 6}[development])
        state = (
            rows[rows.payment < end]
            .groupby("claim")
            .agg({"accident": "first", "amount": "sum", "case_reserve": "last"})
        )
        paid, incurred = state.amount, state.amount + state.case_reserve
        if layer:
            paid, incurred = ((each - layer[0]).clip(0, layer[1]) for each in (paid, incurred))
        is_open = (incurred - paid).abs() > 1e-6
        plain = pd.DataFrame({"incurred": incurred, "open": is_open, "closed": ~is_open & ((paid > 0) | (not layer))})
        plain = (
            plain.groupby(state.accident.dt.year).sum().reindex(range(2014, end.year + (end.month > 1)), fill_value=0)
        )
        for name, triangle in found.items():
            assert_allclose(triangle.cumulative_values[calendar == period], plain[name], atol=1e-7)


def test_case_reserves_go_with_valuations_grains_files_and_the_bootstrap():
    rows = book(1, 400)
    claims = claims_of(rows, roles=list(rows))
    incurred = claims.triangle(measure="incurred")
    for other in (
        claims_of(rows, 2018, list(rows)).triangle(measure="incurred").at(2017),
        claims.triangle("quarter", measure="incurred").to_grain("year"),
        claims_of(rows[::-1], roles=list(rows)).triangle(measure="incurred"),
        claims_of(io.StringIO(claims.to_csv()), roles=list(rows)).triangle(measure="incurred"),
        pickle.loads(pickle.dumps(claims)).triangle(measure="incurred"),
    ):
        assert_allclose(other.cumulative_values, incurred.cumulative_values)
    without = claims_of(rows, roles=list(rows)[:-1])
    assert_array_equal(*(gb.bootstrap_claims(each, 50, rng=1).total for each in (claims, without)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(case_reserve=rows.case_reserve.replace(0, NAN)), "taken as unchanged"),
        (lambda rows: rows.assign(case_reserve=rows.groupby("claim").case_reserve.diff()), "holds changes"),
        (lambda rows: rows.assign(case_reserve=rows.groupby("claim").case_reserve.transform("last")), "repeated today"),
        (lambda rows: rows.sample(frac=1, random_state=0), "not in order of date"),
    ],
)
def test_a_column_that_may_mean_something_else_is_questioned(change, message):
    rows = change(book(0))
    with pytest.warns(DataWarning, match=message):
        claims_of(rows, roles=list(rows))


def test_errors_name_what_is_lacking():
    with pytest.raises(InputError, match=r"row 6, the case reserve 200.0 has no date"):
        claims_of(roles=[role for role in ROLES if role != "report"])
    with pytest.raises(InputError, match="measure='incurred' needs case reserves"):
        claims_of(ROWS[1:], roles=ROLES[:-1]).triangle(measure="incurred")
