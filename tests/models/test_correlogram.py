"""The correlogram, against a loop over every pair of cells."""

from itertools import combinations

import numpy as np
import oracles
import pytest

import glmboot as gb


@pytest.mark.parametrize("along", ["development", "calendar"])
@pytest.mark.parametrize("lags", [1, 4])
def test_each_lag_has_the_mean_product_of_its_pairs_over_the_mean_square(along, lags):
    fit = gb.fit_glm(gb.Triangle(oracles.random_increments(7, 5, 0), cumulative=False), solver="glmboot")
    residuals, products = fit.residuals.to_numpy(), {}
    for (i, j), (k, m) in combinations(np.argwhere(np.isfinite(residuals)), 2):
        if (along == "calendar" or i == k) and (lag := abs(i + j - k - m)) <= lags:
            products.setdefault(lag, []).append(residuals[i, j] * residuals[k, m] / np.nanmean(residuals**2))
    table = fit.diagnostics().correlogram(along, lags=lags)
    assert table["pairs"].to_dict() == {lag: len(each) for lag, each in products.items()}
    assert table["correlation"].to_dict() == pytest.approx({lag: np.mean(each) for lag, each in products.items()})
