"""Days with slack on the branches' ratings give cuts with bounded slopes, and the optimum stays."""

from contextlib import closing

import numpy as np
import pytest
from pytest import approx
from random_grid import decompose, random_grid, split_of

import pypsa_largeloads as ll
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.benders.search import Search
from pypsa_largeloads.solver.benders.slack_penalty import SlackPenalty
from pypsa_largeloads.solver.days.capacity_slack import CapacitySlack, ratings
from pypsa_largeloads.solver.days.engine import Engine, Posed
from pypsa_largeloads.solver.workers.executor import day_workers


@pytest.fixture(scope="module")
def parts():
    """Only the last two days must withstand outages."""
    n = random_grid(3, paper=True)
    n.lines["s_nom"] /= 4
    n.generators.loc["b0 gas", ["p_nom", "p_min_pu"]] = [900.0, 0.0]
    ll.require_security(n, "lines", rating_factor=1.2, first_year=2032)
    return split_of(n)[1]


@pytest.mark.parametrize("day", [-3, -1])
@pytest.mark.parametrize("seed", range(5))
def test_a_dispatch_with_slack_runs_on_what_is_built_and_its_cut_holds(parts, seed, day):
    rng = np.random.default_rng(seed)
    block = parts.days[day].block
    lines = np.flatnonzero(ratings(block))
    assert 3 <= len(lines) < len(block.core)
    linking = rng.uniform(0, 5, len(block.core))
    capacity_slack = CapacitySlack(lines, rng.uniform(1, 50, len(lines)), np.full(len(lines), 30.0))
    engine, none = Engine(block), np.zeros(0)
    answer = engine.answer(Posed(block, linking, none, capacity_slack), None, 0.0)
    assert answer.slack_mw.any() and answer.slack_mw.max() <= 30 + 1e-6

    def cost(at):
        return engine.answer(Posed(block, at, none), None, 0.0).cost

    built = linking.copy()
    built[lines] += answer.slack_mw
    assert cost(built) <= answer.cost + 1e-4 < cost(linking)
    for at in [linking, built, *rng.uniform(0, 40, (5, len(linking)))]:
        assert answer.cut.constant + answer.cut.slope @ at <= cost(at) * (1 + 1e-7)


def test_the_first_plan_is_mended_by_building_its_slack(parts):
    with closing(day_workers(parts.parametrics, 1)) as workers:
        search = Search(parts, workers, 1e-6, {}, False)
        search.start_from([], {})
        search.slack_penalty = SlackPenalty(Planning(parts), parts)
        plan = search.master.nearest(search.planning.fixed, np.inf)
        trial = search.attempt(plan)
        assert trial.unpaid_usd > 0 and search.best is None
        search.verify(trial.plan, lambda _: None, refine=False)
    assert parts.master.violation(trial.plan) < 1e-6
    assert search.upper_usd <= trial.usd * (1 + 1e-7)


def test_the_optimum_is_the_same_without_slack(parts, monkeypatch):
    found, cost = decompose(parts, 1e-6, method=Benders)
    monkeypatch.setattr(Benders, "_has_capacity_slack", False)
    assert found.status == "optimal"
    assert cost == approx(decompose(parts, 1e-6, method=Benders)[1], rel=2e-6)
