import numpy as np
import pytest

import glmboot as gb
from glmboot.models.rho.priors import shipped


@pytest.mark.parametrize("structure", ["ar1", "calendar_decay"])
def test_a_shipped_prior_is_what_its_line_pools_to(structure):
    clean = gb.screen_squares(gb.datasets.schedule_p("workers_compensation"))
    pooled = gb.estimate_rho({key: square.at(1997) for key, square in clean.items()}, structure)
    for name, row in shipped()["workers_compensation"][structure].items():
        assert (row["mean"], row["spread"]) == pytest.approx((pooled.estimated[name], pooled.spread[name]), abs=2e-3)


@pytest.mark.parametrize("line", ["schedule_p", *gb.datasets.LINES])
def test_every_shipped_prior_can_be_fitted_with(taylor_ashe, line):
    for structure in shipped()[line]:
        assert np.isfinite(gb.fit_gee(taylor_ashe, structure, prior=line).total_prediction_error)


def test_the_prior_settles_a_decay_that_one_triangle_cannot(taylor_ashe):
    alone, led = (gb.estimate_rho(taylor_ashe, "calendar_decay", prior=prior) for prior in (None, "schedule_p"))
    assert np.ptp(alone.interval_of("decay")) > 0.8 > 0.2 > np.ptp(led.interval_of("decay"))
    drawn, _ = led.plausible_structures()
    assert np.ptp([each.decay for each in drawn]) > 0.05 and np.ptp([each.rho for each in drawn]) > 0.3


def test_an_unknown_prior_lists_the_known_ones(taylor_ashe):
    with pytest.raises(gb.errors.InputError, match="private_auto"):
        gb.estimate_rho(taylor_ashe, "ar1", prior="motor")
