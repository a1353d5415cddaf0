import pickle
from collections import Counter

import numpy as np
import pytest

import glmboot as gb
from glmboot.errors import IdentificationWarning, InputError

GOOD = np.array([[50, 90, 100, 101], [60, 95, 108, 110], [55, 99, 107, 109], [58, 97, 111, 112]], dtype=float)


def square(changes=None, exposure=(150, 150, 150, 150), values=GOOD):
    values = values.copy()
    for cell, amount in (changes or {}).items():
        values[cell] = amount
    return gb.Triangle(values, cumulative=True, exposure=list(exposure), zeros="observed")


def test_the_clean_panel_of_schedule_p(squares):
    panel = gb.screen_squares(squares)
    assert list(Counter(line for line, _ in panel).values()) == [83, 96, 56, 86, 14, 12]
    assert sorted([*panel, *panel.left_out["triangle"]]) == sorted(squares)
    assert "347" in repr(panel)


@pytest.mark.parametrize(
    ("bad", "rule", "words"),
    [
        (square(exposure=(150, 0, 150, 150)), "incomplete", "origin 2"),
        (square({(0, 1): np.nan}), "incomplete", "origin 1, development 2"),
        (square({(2, 0): -5}), "not_positive", "origin 3, development 1"),
        (square(values=np.outer([1, 2, 3, 4], [5.0, 8, 9, 10])), "no_development", "phi is 0"),
        (square(values=GOOD[:, ::-1]), "no_reserve", "reserve is -"),
        (square(exposure=(150, 150, 900, 900)), "jump", "origin 3"),
        (square({(0, 2): 30, (0, 3): 31, (1, 2): 170}), "jump", "origin 1, development 3"),
    ],
)
def test_each_rule_names_its_reason(bad, rule, words):
    panel = pickle.loads(pickle.dumps(gb.screen_squares({"good": square(), "bad": bad}, "strict")))
    assert list(panel) == ["good"]
    assert panel.left_out["rule"].tolist() == [rule]
    assert words in panel.left_out["reason"][0]


def test_rules_can_be_chosen():
    falling = square(values=GOOD[:, ::-1])
    assert [len(gb.screen_squares(falling, rules)) for rules in ("clean", "incurred", ["jump"])] == [0, 1, 1]
    with pytest.raises(InputError, match="screen=None"):
        gb.backtest(falling, lambda triangle, rng: None)


def test_screening_sees_only_what_was_known():
    later = square({(3, 1): -1e6, (2, 2): 1e9})
    assert len(gb.screen_squares(later, "strict")) == 1
    assert len(gb.screen_squares(later, "strict", valuation=5)) == 0


def test_calibrate_rho_finds_a_simulated_rho(taylor_ashe):
    fit = gb.fit_glm(taylor_ashe)
    world = gb.simulate_triangles(fit, fit.phi / 4, gb.Calendar(0.3), n=120, rng=0)
    keyed = {("ab"[number % 2], number): each for number, each in enumerate(world)}
    found = gb.calibrate_rho(keyed, n_sims=300, grid=[0, 0.3, 0.6], rng=1, workers=1)
    table = found.to_frame()
    assert table["triangles"].to_dict() == {"a": 60, "b": 60, "all": 120}
    assert found.coverage["all"][0.0] < 0.9 - 3 * np.sqrt(0.09 / 120) < found.coverage["all"][0.3]
    assert 0 < table.loc["all", "low"] < found.rho < table.loc["all", "high"] < 0.6
    assert table.loc["all", "reml_rho"] == pytest.approx(0.3, abs=0.07)
    assert np.interp(found.rho, found.coverage.index, found.coverage["all"]) == pytest.approx(0.9)
    assert "smaller than" in repr(pickle.loads(pickle.dumps(found)))
    assert len(found.plot().get_legend().get_texts()) == 3


def test_calibrate_rho_says_when_the_grid_is_too_short():
    with pytest.warns(IdentificationWarning) as caught:
        found = gb.calibrate_rho([square({(3, 3): 1e4})], n_sims=50, grid=[0, 0.1], rng=1)
    assert any("never crosses" in str(note.message) for note in caught)
    assert found.rho == 0.1
    with pytest.raises(InputError, match="at least two"):
        gb.calibrate_rho(square(), grid=[0.2])


def test_the_plot_shows_no_coverage_outside_the_grid(taylor_ashe):
    found = gb.calibrate_rho(taylor_ashe, n_sims=50, grid=[0.8, 0.9], holdout=2, horizon="next", rng=1)
    assert found.to_frame()["reml_rho"].iloc[0] < 0.8
    assert np.isnan(found.plot().lines[-1].get_ydata()).all()
