"""Cuts are valid everywhere and tight where they were made, and the tiled factor is exact."""

import numpy as np
import pytest
from model.tiny import island, network, offer, plant
from random_grid import random_grid
from scipy import sparse

from pypsa_largeloads.solver.benders import first_stage
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.days import simplex
from pypsa_largeloads.solver.days.engine import Engine, Posed
from pypsa_largeloads.solver.days.split import split
from pypsa_largeloads.solver.interior_point import barrier_form, ordering
from pypsa_largeloads.solver.interior_point.cholesky import Factor, substitute
from pypsa_largeloads.solver.interior_point.skyline import Skyline
from pypsa_largeloads.solver.lp import Lp


@pytest.fixture(scope="module")
def block():
    n = random_grid(7, steps=6, paper=True)
    built = build_model(n)
    return split(built.lp, built.times(n)).days[-1].block


def answer_of(block, linking, start=None):
    return Engine(block).answer(Posed(block, linking, np.zeros(0)), start, 0.0)


def test_a_cut_is_tight_at_its_plan_and_below_the_cost_at_every_other(block):
    rng = np.random.default_rng(0)
    plans = rng.uniform(0, 60, (12, len(block.core))) * (rng.random((12, len(block.core))) < 0.5)
    answers = [answer_of(block, plan) for plan in plans]
    costs = np.array([answer.cost for answer in answers])
    for own, answer in enumerate(answers):
        modelled = answer.cut.constant + plans @ answer.cut.slope
        assert modelled[own] == pytest.approx(costs[own], rel=1e-8)
        assert (modelled <= costs * (1 + 1e-8)).all()


def test_the_cut_gives_the_worth_of_a_first_battery(block):
    none = np.zeros(len(block.core))
    answer = answer_of(block, none)
    steps = [answer_of(block, 1e-2 * unit).cost - answer.cost for unit in np.eye(len(none))]
    assert min(steps) < 0
    np.testing.assert_allclose(answer.cut.slope, np.array(steps) / 1e-2, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("seed", range(5))
def test_the_reduced_day_has_the_optimum_of_the_whole_one_from_any_start(block, seed):
    rng, engine, start = np.random.default_rng(seed), Engine(block), None
    for _ in range(6):
        linking = rng.uniform(0, 80, len(block.core)) * (rng.random(len(block.core)) < 0.5)
        lp, found, _ = engine.optimum(block.program(linking), start)
        highs = lp.to_highs()
        highs.run()
        assert lp.cost @ found.x == pytest.approx(highs.getObjectiveValue(), rel=1e-8)
        assert lp.violation(found.x) < 1e-6
        np.testing.assert_allclose(engine.optimum(lp, found.vertex)[1].x, found.x, atol=1e-9)
        start = found.basis
    assert start and len(engine.simplex.grid.flows) == block.flows.sum() > 0


def test_a_run_that_does_not_settle_is_repeated_in_full(block, monkeypatch):
    expected = answer_of(block, block.core)
    monkeypatch.setattr(simplex, "_MOST_ROUNDS", 0)
    repeated = answer_of(block, block.core)
    assert repeated.cost == pytest.approx(expected.cost)
    assert expected.basis and not repeated.basis


def test_a_day_that_is_short_by_rounding_runs_and_one_short_by_more_is_refused():
    n = network(steps=2)
    island(n, "a", 100)
    plant(n, "gas", "a", p_nom=50, marginal_cost=10)
    offer(n, "gas", lead=0, capital=1)
    built = build_model(n)
    block = split(built.lp, built.times(n)).days[0].block
    needed = np.array([50.0])
    cost = answer_of(block, needed).cost
    for share in (1.2e-7, 2e-7, 4e-7):
        assert answer_of(block, needed - share * block.unit).cost == pytest.approx(cost, rel=1e-5)
    refused = answer_of(block, needed - 1e-3)
    assert refused.cost == np.inf and refused.cut.feasibility
    assert -refused.cut.constant / refused.cut.slope == pytest.approx(needed)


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


def test_a_point_that_has_drifted_off_the_rows_is_worked_out_again(block, monkeypatch):
    expected, real = answer_of(block, block.core).cost, simplex.highspy.Highs
    monkeypatch.setattr(simplex.highspy, "Highs", lambda: Drifting(real()))
    lp, found, _ = Engine(block).optimum(block.program(block.core), None)
    assert found.basis and lp.violation(found.x) < 1e-8
    assert lp.cost @ found.x * block.unit == pytest.approx(expected, rel=1e-8)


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
    skyline = Skyline(count)
    # The second matrix has another pattern, and must meet nothing of the first's factor.
    for own in (matrix[::-1, ::-1], matrix):
        skyline.cleared()[:] += np.triu(own)
        skyline.factor()
        np.testing.assert_allclose(skyline.solve(right), np.linalg.solve(own, right), atol=1e-9)


def test_closing_a_size_fixes_all_that_it_bounds():
    """size >= 0 and 0 <= level <= 4 size are rows, as PyPSA writes them; `other` stays free."""
    matrix = sparse.csr_array([[1.0, 0, 0], [0, 1, 0], [-4, 1, 0], [1, 0, 1]])
    free = np.full(3, np.inf)
    low, high = np.array([0, 0, -np.inf, 7]), np.array([np.inf, np.inf, 0, np.inf])
    lp = Lp(matrix, low, high, np.ones(3), -free, free)
    tight = first_stage._tighten(lp, np.array([True, False, False]))
    assert (tight.low.tolist(), tight.high.tolist()) == ([0, 0, 7], [0, 0, np.inf])
