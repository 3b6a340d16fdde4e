"""Cuts are valid everywhere and tight where they were made, and the tiled factor is exact."""

import numpy as np
import pytest
from random_grid import random_grid
from scipy import sparse

from pypsa_largeloads.solver import barrier_form, day, ordering, planning
from pypsa_largeloads.solver.interior_point.cholesky import Factor, substitute
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.run import build_model
from pypsa_largeloads.solver.interior_point.skyline import Skyline
from pypsa_largeloads.solver.split import split


@pytest.fixture(scope="module")
def block():
    n = random_grid(7, steps=6)
    built = build_model(n)
    return split(built.lp, built.times(n)).days[-1].block


def test_a_cut_is_tight_at_its_plan_and_below_the_cost_at_every_other(block):
    rng, solver = np.random.default_rng(0), day.DaySolver(block)
    plans = rng.uniform(0, 60, (12, len(block.core))) * (rng.random((12, len(block.core))) < 0.5)
    answers = [solver.solve(plan) for plan in plans]
    costs = np.array([answer.cost for answer in answers])
    for own, answer in enumerate(answers):
        modelled = answer.cut.constant + plans @ answer.cut.slope
        assert modelled[own] == pytest.approx(costs[own], rel=1e-8)
        assert (modelled <= costs * (1 + 1e-8)).all()


def test_the_cut_gives_the_worth_of_a_first_battery(block):
    solver, none = day.DaySolver(block), np.zeros(len(block.core))
    answer = solver.solve(none)
    steps = [solver.solve(1e-2 * unit).cost - answer.cost for unit in np.eye(len(none))]
    assert min(steps) < 0
    np.testing.assert_allclose(answer.cut.slope, np.array(steps) / 1e-2, rtol=1e-3, atol=1e-2)


def test_a_failed_run_is_retried(block, monkeypatch):
    links = block.core
    expected = day.DaySolver(block).solve(links).cost
    solver = day.DaySolver(block)
    failures = iter([False, False])
    run = solver._simplex.run
    monkeypatch.setattr(solver._simplex, "run", lambda: next(failures, True) and run())
    assert solver.solve(links).cost == pytest.approx(expected)
    assert next(failures, "used up") == "used up"


class Drifting:
    """HiGHS, with a point that is off the rows until it is worked out again from a basis."""

    def __init__(self, highs):
        self.highs, self.drift = highs, 1e-4

    def __getattr__(self, name):
        if name == "setBasis":
            self.drift = 0.0
        return self.drifted if name == "getSolution" else getattr(self.highs, name)

    def drifted(self):
        found = self.highs.getSolution()
        found.col_value = np.array(found.col_value) + self.drift
        return found


def test_a_point_that_has_drifted_off_the_rows_is_worked_out_again(block):
    expected = day.DaySolver(block).solve(block.core).dispatch
    solver = day.DaySolver(block)
    solver._simplex.highs = Drifting(solver._simplex.highs)
    np.testing.assert_allclose(solver.solve(block.core).dispatch, expected, atol=1e-8)


@pytest.mark.parametrize("noise", [0.0, 50.0])
def test_a_hint_of_duals_good_or_bad_leaves_the_optimum(block, noise):
    links, rng = 20 * block.core / block.unit, np.random.default_rng(3)
    cold = day.DaySolver(block).solve(links)
    hint = cold.cut.duals + rng.normal(0, noise, len(block.row_low))
    hinted = day.DaySolver(block).solve(links, hint)
    assert hinted.cost == pytest.approx(cold.cost, rel=1e-9)
    assert hinted.cut.constant + hinted.cut.slope @ links == pytest.approx(cold.cost, rel=1e-8)


@pytest.mark.parametrize(("timed", "most"), [(True, 0), (True, 7), (True, 1000), (False, 0)])
def test_the_factor_agrees_with_dense_algebra(block, timed, most, monkeypatch):
    monkeypatch.setattr(ordering, "_MOST_ENTRIES", most)
    rng, moves = np.random.default_rng(1), np.ones(len(block.core), dtype=bool)
    form, _ = barrier_form.of_block(block, 0.0 * block.core, moves, block.unit, 1.0)
    g = sparse.random_array((form.matrix.shape[0], 7), density=0.2, rng=rng, format="csr")
    order = ordering.Ordering.of(form.matrix, g, form.step if timed else None)
    assert len(order.later) >= 5 if timed else not order.later
    assert (order.starts[0] == 0) == (timed and most == 0)
    a, g, factor = form.matrix[order.order], g[order.order], Factor(order, 7)
    for _ in range(2):
        normal = a @ sparse.diags_array(rng.uniform(0.1, 10, a.shape[1])) @ a.T
        reduced, x = np.eye(7), rng.normal(size=a.shape[0])
        factor.renew(sparse.hstack([normal, g], format="csr"), np.zeros(len(x)), reduced)
        inverse = np.linalg.inv(normal.toarray())
        expected = inverse @ x
        substitute(factor.rows, factor.tiles, x)
        np.testing.assert_allclose(x, expected, atol=1e-9)
        expected = np.eye(7) + g.T @ inverse @ g
        np.testing.assert_allclose(np.triu(reduced), np.triu(expected), atol=1e-9)


def test_the_skyline_factor_agrees_with_dense_algebra():
    rng, count = np.random.default_rng(2), 900
    matrix = np.eye(count)
    for start in range(0, 700, 100):
        # Each day ties its levels to the next day's and to the capacities, which come last.
        at = np.r_[start : start + 120, 800:count]
        part = rng.normal(size=(30, len(at)))
        matrix[np.ix_(at, at)] += part.T @ part
    right = rng.normal(size=count)
    solved = Skyline(np.triu(matrix)).solve(right)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right), atol=1e-9)


def test_closing_a_size_fixes_all_that_it_bounds():
    """size >= 0 and 0 <= level <= 4 size are rows, as PyPSA writes them; `other` stays free."""
    matrix = sparse.csr_array([[1.0, 0, 0], [0, 1, 0], [-4, 1, 0], [1, 0, 1]])
    free = np.full(3, np.inf)
    low, high = np.array([0, 0, -np.inf, 7]), np.array([np.inf, np.inf, 0, np.inf])
    lp = Lp(matrix, low, high, np.ones(3), -free, free)
    tight = planning._tighten(lp, np.array([True, False, False]))
    assert (tight.low.tolist(), tight.high.tolist()) == ([0, 0, 7], [0, 0, np.inf])
