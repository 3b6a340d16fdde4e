"""Steps that cross a few bounds end at the same optimum, and their prices still prove it."""

import numpy as np
import pytest
from random_grid import decompose, shared, shared_split

from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.days.engine import Engine, Posed
from pypsa_largeloads.solver.interior_point import barrier, step_length

ONE = np.ones(1)


@pytest.fixture(scope="module")
def parts():
    return shared_split("pinned")


@pytest.fixture(scope="module")
def optimum(parts):
    return decompose(parts, 1e-6)[1]


@pytest.fixture
def relaxed_steps(monkeypatch):
    """The usual share of so few limits is none."""
    monkeypatch.setattr(barrier, "_RELAXED_SHARE", 3e-3)


def tally_of(slack_steps, price_steps):
    """Of values of one that reach zero at these steps."""
    falls = tuple(-1.0 / np.array(steps) for steps in (slack_steps, price_steps))
    return step_length.tally(
        tuple(map(np.ones_like, falls)), tuple(map(np.zeros_like, falls)), falls, ONE
    )


def test_a_step_crosses_as_many_limits_as_it_may_over_all_parts():
    tallies = [tally_of([0.1, 0.7, 5.0], [0.4]), tally_of([0.3], [2.0])]
    np.testing.assert_allclose(step_length.longest(tallies), [[0.1], [0.4]])
    primal, dual = step_length.longest(tallies, (2, 1)).ravel()
    assert 0.67 < primal <= 0.7 and dual > 1.1


@pytest.mark.parametrize("allowed", [1, 7, 60])
def test_the_tally_agrees_with_sorting(allowed):
    steps = np.random.default_rng(allowed).uniform(0.01, 2.0, (2, 500))
    found = step_length.longest(
        [tally_of(*half) for half in np.hsplit(steps, 2)], (allowed, allowed)
    )
    np.testing.assert_allclose(found.ravel(), np.sort(steps)[:, allowed], atol=0.028)


@pytest.mark.parametrize("case", ["pinned", "any spill"])
def test_projected_duals_prove_a_cut_where_the_raw_ones_prove_none(case):
    block, rng = shared_split(case).days[-1].block, np.random.default_rng(0)
    answer = Engine(block).answer(Posed(block, block.core, np.zeros(0)), None, 0.0)
    exact = answer.cut.duals.astype(float)
    np.testing.assert_allclose(block.project_duals(exact), exact, atol=1e-3)
    for _ in range(5):
        raw = exact + rng.normal(0, 100, len(exact)) * (block.row_low == block.row_high)
        assert block.cut(raw, block.core) is None
        cut = block.cut(block.project_duals(raw), block.core)
        assert cut.constant + cut.slope @ block.core <= answer.cost


@pytest.mark.parametrize("case", ["pinned", "carried over midnight", "no unserved demand"])
def test_relaxed_steps_leave_the_optimum_and_true_bounds(case, relaxed_steps):
    lp, parts = shared(case)[1].lp, shared_split(case)
    highs = lp.to_highs(user_objective_scale=-10)
    highs.run()
    whole, seen = lp.cost @ highs.getSolution().col_value, []
    found, cost = decompose(parts, 1e-6, lambda *state: seen.append(state))
    assert found.status == "optimal" and cost == pytest.approx(whole, rel=1e-6)
    assert lp.violation(found.x[: len(lp.cost)]) < 1e-4
    assert max(lower for _, _, lower, _ in seen) <= whole * (1 + 1e-8)
    assert min(upper for _, upper, _, _ in seen) >= whole * (1 - 1e-7)


def test_unprojected_prices_leave_the_optimum(parts, optimum, relaxed_steps, monkeypatch):
    monkeypatch.setattr(Block, "project_duals", lambda _, duals: duals)
    found, cost = decompose(parts, 1e-6)
    assert found.status == "optimal" and cost == pytest.approx(optimum, rel=1e-6)


def test_a_stop_amid_relaxed_steps_has_a_feasible_plan_near_the_best(parts, optimum, relaxed_steps):
    def report(number, upper, lower, note):
        if note and upper < 1.1 * optimum:
            raise KeyboardInterrupt

    found, cost = decompose(parts, report=report)
    assert found.status == "interrupted" and parts.lp.violation(found.x) < 1e-4
    assert optimum < cost < 1.1 * optimum


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_the_barrier_ends_feasible_and_far_inside_the_gap(parts, optimum, relaxed_steps, gap):
    seen = []
    _, cost = decompose(parts, gap, lambda *state: seen.append(state))
    last_estimate = max(number for number, *_, note in seen if note)
    # The round after it has the barrier's own feasible plan, and a later one that plan made sparse.
    assert last_estimate < len(seen) - 1
    assert seen[last_estimate][1] == pytest.approx(optimum, rel=2e-4)
    assert cost == pytest.approx(optimum, rel=1e-5)
