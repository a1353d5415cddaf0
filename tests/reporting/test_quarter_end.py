"""Reviews from a claims file, and rolling a year-end forward to a quarter."""

import numpy as np
import pandas as pd
import pytest

import glmboot as gb
from glmboot import errors

COLUMNS = 'claim = "id"\naccident = "loss"\npayment = "day"\namount = "paid"\ncase_reserve = "case"\nyear_end = 12'


@pytest.fixture(scope="module")
def rows():
    """A claim is reported with a case reserve, and later paid and closed."""
    rng, n = np.random.default_rng(5), 6000
    loss = pd.Timestamp("2017-01-01") + pd.to_timedelta(rng.integers(0, 8 * 365, n), "D")
    reported = loss + pd.to_timedelta(rng.exponential(150, n).astype(int), "D")
    closed, size = reported + pd.to_timedelta(rng.exponential(400, n).astype(int) + 1, "D"), rng.gamma(4, 250, n)
    opening = pd.DataFrame({"id": range(n), "loss": loss, "day": reported, "paid": 0.0, "case": 0.8 * size})
    return pd.concat([opening, opening.assign(day=closed, paid=size, case=0.0)])


@pytest.fixture
def claims_review(rows, tmp_path):
    rows.to_csv(tmp_path / "claims.csv", index=False)

    def run(valuation, rest="", **options):
        top = 'n_sims = 200\nmethods = [{ method = "chain_ladder" }]\nmodel.structures = []'
        settings = f'{top}\n[claims]\nfile = "claims.csv"\n{COLUMNS}\nvaluation = {valuation}\n{rest}'
        (path := tmp_path / "claims.toml").write_text(settings)
        return gb.review(path, **options)

    return run


def to_date(rows, day):
    known = rows[rows["day"] <= day].sort_values("day")
    claims = known.groupby("id").agg(loss=("loss", "first"), paid=("paid", "sum"), case=("case", "last"))
    return claims.groupby(claims["loss"].dt.year)[["paid", "case"]].sum()


def test_a_review_takes_its_triangles_from_claims(claims_review, rows):
    found = claims_review("2023-12-31", "[paid]\ntail = 1.01")
    np.testing.assert_allclose(found.by_origin[["paid", "case_reserve"]][:-1], to_date(rows, "2023-12-31"), atol=1e-6)
    layered = claims_review("2023-12-31", "retention = 500\nlimit = 1000")
    paid = rows["paid"][rows["day"] <= "2023-12-31"]
    assert layered.by_origin.loc["total", "paid"] == pytest.approx((paid - 500).clip(0, 1000).sum())
    with pytest.raises(errors.InputError, match=r"paid.file: The triangles come from \[claims\]"):
        claims_review("2023-12-31", '[paid]\nfile = "a.csv"')


@pytest.mark.parametrize(("then", "now"), [("quarter", "quarter"), ("year", "quarter"), ("year", "year")])
def test_a_year_end_rolls_forward_to_a_quarter_with_paid_and_incurred(claims_review, rows, then, now):
    last = claims_review("2023-12-31", f'development_grain = "{then}"')
    found = claims_review("2024-03-31", f'development_grain = "{now}"', previous=last)
    moved = (to_date(rows, "2024-03-31") - to_date(rows, "2023-12-31")).dropna()
    paid, incurred = found.actual_vs_expected, found.actual_vs_expected_incurred
    np.testing.assert_allclose(paid["actual"][:-1], moved["paid"], atol=1e-6)
    np.testing.assert_allclose(incurred["actual"][:-1], moved.sum(axis=1), atol=1e-6)
    share, totals = 0.25 if then == "year" else 1, last.incurred.cumulative_values
    assert paid.loc["total", "expected"] == pytest.approx(share * last.cash_flows["payments"].iloc[0])
    age = last.incurred.past[-1].sum() - 1
    factor = totals[:-1, age + 1].sum() / totals[:-1, age].sum()
    assert incurred.loc[2023, "expected"] == pytest.approx(share * (factor - 1) * totals[-1, age])
    np.testing.assert_allclose(found.changes.iloc[:, :4].sum(axis=1), found.changes["ultimate"])
    assert found.changes["assumptions"].abs().max() < 1e-6
    # The new origin has only a few payments to go by.
    unpaid = rows["paid"][(rows["loss"] <= "2023-12-31") & (rows["day"] > "2024-03-31")].sum()
    assert found.by_origin["reserve"].iloc[:-2].sum() == pytest.approx(unpaid, rel=0.15)


def test_from_quarter_to_quarter_new_accidents_are_expected_and_are_no_experience(claims_review):
    last = claims_review("2024-06-30", 'development_grain = "quarter"')
    found = claims_review("2024-09-30", 'development_grain = "quarter"', previous=last)
    totals = last.paid.cumulative_values
    expected = totals[-1, 1] * (totals[:-1, 2].sum() / totals[:-1, 1].sum() - 1)
    assert found.actual_vs_expected.loc[2024, "expected"] == pytest.approx(expected)
    assert found.changes.loc[2024, "new_origins"] == pytest.approx(last.by_origin.loc[2024, "ultimate"] / 2)


def test_selections_are_not_carried_to_periods_of_another_length(claims_review):
    last = claims_review("2023-12-31", "[paid]\nfactors = { 12 = 3.5 }")
    later = claims_review("2024-03-31", 'development_grain = "quarter"', previous=last)
    assert later.changes["experience"].isna().any() and "is not split" in str(later.warnings)
    with pytest.raises(errors.InputError, match="paid factors by development periods"):
        last.roll_forward(later.paid, later.incurred)


def test_a_given_ultimate_of_an_unfinished_origin_grows_as_it_is_earned(claims_review):
    last = claims_review("2024-03-31", 'development_grain = "quarter"\n[ultimates]\n2023 = 800_000\n2024 = 190_000')
    later = claims_review("2024-09-30", 'development_grain = "quarter"')
    rolled = last.roll_forward(later.paid, later.incurred)
    assert rolled.by_origin["ultimate"].iloc[-3:-1].tolist() == pytest.approx([800_000, 3 * 190_000])
    assert rolled.changes.loc[2024, "experience"] == pytest.approx(0, abs=1e-6)


def test_a_quarter_that_goes_by_is_taken_off_the_future_rates(claims_review):
    last = claims_review("2023-12-31", 'development_grain = "quarter"\n[inflation]\nfuture = [0.1, 0.02]')
    later = claims_review("2024-03-31", 'development_grain = "quarter"')
    assert last.roll_forward(later.paid, later.incurred).settings["inflation"]["future"] == pytest.approx([0.08, 0.02])


@pytest.mark.parametrize(
    "method",
    [
        {"method": "chain_ladder"},
        {"method": "bornhuetter_ferguson", "loss_ratio": 0.8},
        {"method": "bornhuetter_ferguson", "loss_ratio": 0.8, "triangle": "incurred"},
        {"method": "cape_cod"},
        {"method": "expected_loss_ratio", "loss_ratio": 0.8},
        {"method": "calibrated"},
    ],
)
def test_a_yearly_triangle_at_mid_year_is_reserved_to_the_valuation_by_every_method(book_of, method):
    """A year's ultimate is 800. Half the accidents, at half the age, give a quarter of a first year's amounts."""
    calendar, noise = np.add.outer(range(8), range(8)), np.random.default_rng(1).gamma(1e5, 1e-5, (8, 8))
    shares = np.select([calendar < 7, calendar == 7], [1, 0.5], np.nan)
    shares[-1, 0] = 0.25
    patterns = [0.2, 0.3, 0.2, 0.1, 0.1, 0.05, 0.03, 0.02], [0.5, 0.3, 0.1, 0.04, 0.03, 0.01, 0.01, 0.01]
    options = {"cumulative": False, "exposure": [1000] * 8, "latest_fraction": 0.5}
    book = book_of(*(gb.Triangle(800 * noise * shares * pattern, **options) for pattern in patterns))
    found = book.review(methods=[method])
    assert found.by_origin[["ultimate", "unearned"]].iloc[-2].tolist() == pytest.approx([400, 400], rel=0.03)
    assert found.distribution.mean == pytest.approx(found.reserve) and "is not over" in str(found.warnings)
    whole = book.estimates(methods=[method], earned=1).reserves["Selected"].iloc[-1]
    assert whole == pytest.approx(800 - 40, rel=0.03)
