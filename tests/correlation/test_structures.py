from dataclasses import dataclass

import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glmboot as gb
from glmboot.correlation import Cells, as_structure

LAGS = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
CASES = [
    (gb.Independence(), oracles.ar1(0.0)),
    (gb.AR1(0.6), oracles.ar1(0.6)),
    (gb.AR1(-0.4), oracles.ar1(-0.4)),
    (gb.AR1(0.6, across="origins"), lambda i, j: oracles.ar1(0.6)(j, i // 2)),
    (gb.Exchangeable(0.5), oracles.exchangeable(0.5)),
    (gb.Exchangeable(-0.1), oracles.exchangeable(-0.1)),
    (gb.Calendar(0.5), oracles.calendar(0.5)),
    (gb.Calendar(0.3, decay=0.8), oracles.calendar(0.3, 0.8)),
    (gb.Calendar(0.3, decay=0.0), oracles.calendar(0.3, 0.0)),
    (gb.Unstructured(0.5**LAGS), oracles.ar1(0.5)),
    (
        gb.Toeplitz(2, [0.3, -0.1]),
        lambda i, j: np.equal.outer(i, i) * np.array([1, 0.3, -0.1, *[0] * 9])[np.abs(np.subtract.outer(j, j))],
    ),
    (
        gb.AR1(0.5) + gb.Calendar(0.4, decay=0.9),
        lambda i, j: 0.4 * 0.9 ** np.abs(np.subtract.outer(i + j, i + j)) + 0.6 * oracles.ar1(0.5)(i, j),
    ),
    (
        gb.Exchangeable(0.2) + gb.AR1(0.5),
        lambda i, j: 0.2 * np.equal.outer(i, i) + 0.8 * oracles.ar1(0.5)(i, j),
    ),
    (
        (gb.AR1(0.5) + gb.AR1(0.3, across="origins")).with_values(ar1_weight=0.25),
        lambda i, j: 0.25 * oracles.ar1(0.5)(i, j) + 0.75 * oracles.ar1(0.3)(j, i // 2),
    ),
]


def scattered_cells(seed):
    """Cells in a random order, with gaps, and origins two periods apart."""
    rng = np.random.default_rng(seed)
    row, column = np.divmod(rng.permutation(40)[: rng.integers(1, 41)], 8)
    return Cells(row, column, column, 2 * row + column)


@pytest.mark.parametrize(("structure", "formula"), CASES, ids=lambda case: "" if callable(case) else repr(case))
@given(seed=st.integers(0, 10**6))
def test_every_operation_agrees_with_the_stated_dense_matrix(structure, formula, seed):
    cells = scattered_cells(seed)
    dense, operator, identity = formula(2 * cells.row, cells.column), structure.operator(cells), np.eye(len(cells))
    np.testing.assert_allclose(structure.matrix(cells), dense, atol=1e-14)
    np.testing.assert_allclose(operator.dot(identity), dense, atol=1e-12)
    np.testing.assert_allclose(operator.solve(dense), identity, atol=1e-10)
    assert operator.logdet == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-10)
    inputs = np.eye(len(cells) + len(operator.periods))
    loadings = operator.correlate(inputs[: len(cells)], inputs[len(cells) :])
    np.testing.assert_allclose(loadings @ loadings.T, dense, atol=1e-12)


@pytest.mark.parametrize("structure", [each for each, _ in CASES if each != gb.Exchangeable(-0.1)], ids=repr)
def test_one_operator_spans_past_and_future_with_a_gap_a_split_diagonal_and_a_tail(structure):
    triangle = oracles.upper(gb.Triangle(np.ones((6, 6)), cumulative=False))
    row, column = np.indices((6, 9)).reshape(2, -1)
    seen = (row + column <= 5) & ((row != 1) | (column != 2))
    past, future = (Cells.at(triangle, row[mask], column[mask]) for mask in (seen, row + column >= 5))
    cells, n = past.followed_by(future), len(past)
    operator, identity = structure.operator(cells), np.eye(len(cells))
    dense = operator.dot(identity)
    np.testing.assert_allclose(dense, structure.matrix(cells), atol=1e-12)
    np.testing.assert_allclose(dense[:n, :n], structure.matrix(past), atol=1e-12)
    np.testing.assert_allclose(dense[n:, n:], structure.matrix(future), atol=1e-12)
    np.testing.assert_allclose(operator.solve(dense), identity, atol=1e-10)
    inputs = np.eye(len(cells) + len(operator.periods))
    loadings = operator.correlate(inputs[: len(cells)], inputs[len(cells) :])
    np.testing.assert_allclose(loadings @ loadings.T, dense, atol=1e-12)


def test_a_misspelt_name_blames_the_argument_that_held_it(taylor_ashe):
    with pytest.raises(gb.GlmbootError, match="structure='calender'"):
        gb.estimate_rho(taylor_ashe, "calender")


def test_calendar_draws_have_the_stated_matrix(taylor_ashe):
    cells, n = Cells.of(taylor_ashe), 40_000
    draws = gb.Calendar(0.5).draw(cells, n, np.random.default_rng(1))
    expected = oracles.calendar(0.5)(cells.row, cells.column)
    assert (expected[1, 10], expected[0, 1]) == (0.5, 0.25)
    assert np.abs(np.cov(draws) - expected).max() < 5 * np.sqrt(2 / n)


@pytest.mark.parametrize("structure", [gb.AR1(), gb.Exchangeable(), gb.Calendar()])
def test_moment_pairs_are_those_whose_correlation_is_rho(structure):
    cells = scattered_cells(3)
    residuals = np.random.default_rng(0).standard_normal(len(cells))
    from_matrix = gb.Structure.pair_products(structure, cells, residuals)
    assert structure.pair_products(cells, residuals) == pytest.approx(from_matrix)


@dataclass(frozen=True)
class SameDevelopment(gb.Structure):
    rho: float | None = None

    def matrix(self, cells):
        return np.where(np.eye(len(cells)), 1.0, self.rho * (cells.column[:, None] == cells.column))


def test_a_new_structure_needs_only_its_matrix(taylor_ashe):
    fit = gb.fit_gee(taylor_ashe, SameDevelopment())
    assert 0 <= fit.rho <= 0.95
    fixed = gb.fit_gee(taylor_ashe, SameDevelopment(0.5))
    by_matrix = gb.fit_gee(taylor_ashe, np.kron(np.full((10, 10), 0.5), np.eye(10)) + 0.5 * np.eye(100))
    np.testing.assert_allclose(gb.bootstrap(fixed, 200, rng=1).total, gb.bootstrap(by_matrix, 200, rng=1).total)


def test_a_matrix_in_any_form_gives_the_fit_of_its_structure(taylor_ashe):
    named = gb.fit_gee(taylor_ashe, gb.AR1(0.3))
    whole, order = named.correlation_matrix("all"), np.random.default_rng(0).permutation(100)
    periods = pd.DataFrame(0.3 ** np.abs(np.subtract.outer(range(10), range(10))), range(1, 11), range(1, 11))
    for matrix in (
        whole,
        whole.to_numpy(),
        whole.iloc[order, order],
        periods.to_numpy(),
        periods.iloc[order[order < 10]],
    ):
        fit = gb.fit_gee(taylor_ashe, matrix)
        assert fit.total_prediction_error == pytest.approx(named.total_prediction_error)
        assert fit.rho == pytest.approx(0.3)
    with pytest.warns(gb.errors.AssumptionWarning, match="future cells"):
        past_only = gb.fit_gee(taylor_ashe, named.correlation_matrix())
    assert past_only.total_reserve == pytest.approx(named.total_reserve)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ("ar2", "not known"),
        (0.3, "Calendar"),
        (np.eye(7), "7 rows"),
        (2 * np.eye(10), "not covariances"),
        (np.ones((10, 10)), "positive definite"),
        (np.tri(10), "symmetric"),
        (np.full((10, 10), np.nan), "row 1, column 1"),
        (gb.Exchangeable(-0.2), "above -0.1111"),
        (gb.Unstructured(np.eye(4)), "covers 4"),
    ],
)
def test_bad_correlations_name_their_fault(taylor_ashe, correlation, message):
    with pytest.raises(gb.GlmbootError, match=message):
        as_structure(correlation, taylor_ashe)


@pytest.mark.parametrize("make", [lambda: gb.AR1(1), lambda: gb.Calendar(-0.1), lambda: gb.Calendar(0.1, "slow")])
def test_parameters_out_of_range_are_refused(make):
    with pytest.raises(gb.GlmbootError, match="not valid"):
        make()


def apart(periods):
    return np.abs(periods[:, None] - periods)


@pytest.mark.parametrize("rho", [None, 0.3])
@pytest.mark.parametrize(
    ("entries", "fault"),
    [
        (lambda rho, cells: np.eye(len(cells)) + rho * np.tril(apart(cells.calendar) == 0, -1), "mirror image"),
        (lambda rho, cells: np.eye(len(cells)) + rho * (apart(cells.calendar) == 0), "1 on the diagonal"),
        (lambda rho, cells: rho ** apart(np.arange(len(cells))) * (apart(cells.row) == 0), "any order"),
        (lambda rho, cells: rho ** apart(np.arange(10)), "any order"),
    ],
)
def test_a_matrix_that_is_no_correlation_of_its_cells_is_refused(taylor_ashe, entries, fault, rho):
    @dataclass(frozen=True)
    class Own(gb.Structure):
        rho: float | None

        def matrix(self, cells):
            return entries(self.rho, cells)

    for structure in (Own(rho), Own(rho) + gb.Calendar(0.1)):
        with pytest.raises(gb.errors.InputError, match=fault):
            gb.fit_gee(taylor_ashe, structure)
    with pytest.raises(gb.errors.InputError, match=fault):
        gb.bootstrap(gb.fit_glm(taylor_ashe), 100, correlation=Own(rho))


@pytest.mark.parametrize("decay", [lambda d, length: np.exp(-d / length), lambda d, length: np.exp(-1 / length) ** d])
def test_a_parameter_that_cannot_be_zero_may_be_held_but_not_estimated(taylor_ashe, decay):
    @dataclass(frozen=True)
    class Ranged(gb.Structure):
        length: float | None = None

        def matrix(self, cells):
            return decay(apart(cells.development), self.length) * (apart(cells.row) == 0)

        def bounds(self, n_developments):
            return {"length": (0.5, 20)}

    with pytest.raises(gb.errors.InputError, match="zeros mean independence"):
        gb.estimate_rho(taylor_ashe, Ranged())
    held, same = (gb.fit_gee(taylor_ashe, each) for each in (Ranged(1.0), gb.AR1(np.exp(-1))))
    np.testing.assert_allclose(held.to_frame(), same.to_frame())
