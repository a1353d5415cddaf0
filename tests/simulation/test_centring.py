"""Conditional draws centre on the forecast that the result names, to ultimate and over one year."""

from pathlib import Path

import oracles
import pytest

import glmboot as gb

pytestmark = pytest.mark.filterwarnings("ignore::glmboot.errors.GlmbootWarning")

SLOW = gb.Calendar(0.4, decay=0.9)
HOERL = "origin + trend(development) + np.log(trend(development))"


def assert_centred(draws, forecast):
    """Within four standard errors, of the draws' own mean and of the pilot's, which has 2,000 sound draws or so."""
    year, error = draws.one_year(), 4 * (1 / draws.n_sims + 1 / 2000) ** 0.5
    assert year.opening_reserve.sum() == pytest.approx(forecast)
    assert abs(draws.mean - forecast) < error * draws.sd
    assert abs(year.total.mean()) < error * year.sd


@pytest.mark.parametrize("uncertainty", ["rho", "both"])
def test_drawing_rho_leaves_the_centre_on_the_fits_forecast(uncertainty):
    triangle = gb.read_triangle(Path(__file__).parents[2] / "data/workers_compensation_long.csv", cumulative=False)
    fit = gb.fit_gee(triangle, "calendar_decay", formula=HOERL, solver="glmboot")
    assert_centred(gb.bootstrap(fit, 4000, uncertainty=uncertainty, rng=1), fit.conditional().total_reserve)


@pytest.mark.parametrize(
    "estimator",
    [
        gb.ChainLadder(),
        gb.ChainLadder(average="simple"),
        gb.ChainLadder(latest=3),
        gb.ChainLadder(drop_high=1, tail=gb.Tail()),
        gb.Benktander(gb.CapeCod(pattern=gb.ChainLadder(average="simple", latest=4))),
    ],
    ids=repr,
)
def test_any_estimator_centres_on_its_own_value_plus_what_the_past_implies(raa, estimator):
    fit = gb.fit_gee(raa.with_exposure([3e4] * 10), SLOW, solver="glmboot")
    draws = gb.bootstrap(fit, 6000, estimator=estimator, rng=1)
    assert_centred(draws, estimator.estimate(fit).sum() + draws.settings["added by what the past implies"])


def test_so_does_an_estimator_with_rho_drawn_a_t_copula_and_a_gap(raa):
    fit, method = gb.fit_gee(raa, "calendar", exclude=[(1983, 3)], solver="glmboot"), gb.ChainLadder(average="simple")
    draws = gb.bootstrap(fit, 2000, estimator=method, uncertainty="both", copula_df=5, rng=1)
    assert_centred(draws, method.estimate(fit).sum() + draws.settings["added by what the past implies"])


def test_a_function_that_sometimes_fails_is_centred_too(raa):
    def cautious(triangle):
        if triangle.latest.iloc[-1] > 4000:
            raise gb.errors.FitError("The newest origin is too large.", remedy="Leave it out.")
        return oracles.chain_ladder_reserves(triangle.cumulative_values)

    draws = gb.bootstrap(gb.fit_gee(raa, SLOW, solver="glmboot"), 400, estimator=cautious, process=False, rng=1)
    forecast = 52_135.23 + draws.settings["added by what the past implies"]
    assert draws.n_degenerate > 20 and abs(draws.mean - forecast) < 4 * draws.sd * (2 / 400) ** 0.5


def test_an_unconditional_one_year_result_states_how_far_a_window_moves_it(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe, solver="glmboot")
    year = gb.bootstrap(fit, 2000, estimator=gb.ChainLadder(latest=3), rng=1).one_year(periods=1)
    (note,) = year.warnings
    assert f"{abs(year.total.mean()) / year.total.std():.2f} of its sd" in note.cause
    assert not gb.bootstrap(fit, 2000, estimator=gb.ChainLadder(), rng=1).one_year(periods=1).warnings
