"""The one-year view of the range with incurred."""

import numpy as np

import glmboot as gb


def test_the_forecast_is_the_mean_of_next_year_s_in_every_origin():
    key = "commercial_auto", 353
    paid, incurred = (gb.datasets.schedule_p(key[0], measure)[key].at(1997) for measure in ("paid", "incurred"))
    draws = gb.calibrated_bootstrap(paid, 300, incurred=incurred, rng=1)
    view = draws.one_year()
    np.testing.assert_allclose(view.opening_reserve, draws.by_origin.mean(), atol=1e-6)
    np.testing.assert_allclose(view.by_origin.mean(), 0, atol=1e-6)
