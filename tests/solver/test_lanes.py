"""The interior-point engine agrees with simplex: on drawn programs, and on drawn networks."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import routes
from pytest import approx
from scipy import sparse

import pypsa_largeloads as ll
from pypsa_largeloads.planning.prepared import prepare
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.days.outage_limits import OutageLimits
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lanes import mehrotra, work
from pypsa_largeloads.solver.lanes.batch import solve_in_lanes
from pypsa_largeloads.solver.lp import OPTIMAL, Lp
from pypsa_largeloads.solver.workers.day_worker import DayWorker, Task

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_largeloads.LargeLoadsWarning")


@pytest.fixture
def engine(monkeypatch):
    """Makes the prediction favour one engine, whatever the size."""

    def use(name):
        monkeypatch.setattr(work.Size, "suits_lanes", lambda *_: name == "lanes")

    return use


def in_lanes(programs, step=None):
    step = np.zeros(len(programs[0].cost), int) if step is None else step
    block = SimpleNamespace(step=step, outages=OutageLimits())
    return solve_in_lanes(programs, block, [None] * len(programs), 1e-8)


def drawn_programs(seed, count=11):
    """They have every kind of row and bound, and a known point that keeps them all.

    Each has its own costs, and with an odd seed its own entries. Costs are drawn from duals, so
    that no program is unbounded.
    """
    rng = np.random.default_rng(seed)
    height, width = rng.integers(4, 25), rng.integers(25, 50)
    entries = rng.normal(size=(height, width)) * (rng.random((height, width)) < 0.15)
    entries[0] = rng.normal(size=width)
    entries[1:3] = np.eye(width)[rng.choice(width, 2)] * rng.normal(size=(2, 1))
    pattern = sparse.csr_array(entries)
    below, above = rng.choice([0.0, 1.0, np.inf], (2, width), p=[0.3, 0.5, 0.2])
    under, over = rng.choice([0.0, 0.5, np.inf], (2, height))
    for _ in range(count):
        matrix = pattern.copy()
        matrix.data *= rng.uniform(0.8, 1.2, matrix.nnz) ** (seed % 2)
        x = rng.normal(size=width)
        cost = _pressing(rng, under, over) @ matrix + _pressing(rng, below, above)
        yield Lp(matrix, matrix @ x - under, matrix @ x + over, cost, x - below, x + above)


def _pressing(rng, below, above):
    return rng.random(len(below)) * np.isfinite(below) - rng.random(len(above)) * np.isfinite(above)


def least_cost(lp):
    highs = lp.to_highs()
    highs.run()
    assert highs.getModelStatus() == OPTIMAL
    return highs.getObjectiveValue()


def lagrangian_bound(lp, duals):
    bound = 0.0
    sides = ((duals, lp.row_low, lp.row_high), (lp.cost - duals @ lp.matrix, lp.low, lp.high))
    for price, low, high in sides:
        side = np.where(price > 0, low, high)
        assert np.abs(price[np.isinf(side)]).max(initial=0.0) < 1e-6
        bound += price[np.isfinite(side)] @ side[np.isfinite(side)]
    return bound


def check_drawn_programs(seed):
    programs = list(drawn_programs(seed))
    step = np.arange(len(programs[0].cost)) // 20
    solved = [(lp, s) for lp, s in zip(programs, in_lanes(programs, step), strict=True) if s]
    for lp, optimum in solved:
        cost = approx(least_cost(lp), rel=1e-6, abs=1e-5)
        assert lp.cost @ optimum.x == cost and lagrangian_bound(lp, optimum.duals) == cost
        assert lp.violation(optimum.x) < 1e-6
    return len(solved) / len(programs)


def test_drawn_programs_have_the_optimum_of_highs_and_duals_that_prove_it(engine):
    engine("lanes")
    assert np.mean([check_drawn_programs(seed) for seed in range(40)]) > 0.9


def merit_order(demand_mw, shed_mw=np.inf):
    """Plants of 50 MW at 10 and at 30 USD, and shedding at 1,000."""
    demand = np.array([demand_mw], float)
    sizes = np.array([50.0, 50.0, shed_mw])
    matrix = sparse.csr_array(np.ones((1, 3)))
    return Lp(matrix, demand, demand, np.array([10.0, 30.0, 1000.0]), np.zeros(3), sizes)


def test_each_lane_has_its_own_merit_order(engine):
    engine("lanes")
    optima = in_lanes([merit_order(mw) for mw in (20, 70, 130)])
    expected = [[20, 0, 0], [50, 20, 0], [50, 50, 30]]
    np.testing.assert_allclose([optimum.x for optimum in optima], expected, atol=1e-4)
    assert [optimum.duals[0] for optimum in optima] == approx([10, 30, 1000], rel=1e-5)


def test_a_day_with_no_optimum_is_left_to_simplex_and_spoils_no_other(engine):
    engine("lanes")
    matrix = sparse.csr_array([[1.0, 1.0, 0.0], [1.0, -1.0, 1.0]])
    sides = np.array([1.0, 0.5])
    fine = Lp(matrix, sides, sides, np.array([1.0, 2.0, 0.0]), np.zeros(3), np.array([1, 1, 0.1]))
    infeasible = replace(fine, row_low=np.array([0.2, 0.9]), row_high=np.array([0.2, 0.9]))
    unbounded = replace(fine, low=np.full(3, -np.inf), high=np.full(3, np.inf))
    first, *others = in_lanes([fine, infeasible, unbounded])
    assert first.x == approx([0.75, 0.25, 0], abs=1e-6) and others == [None, None]


def test_the_choice_follows_the_predicted_work():
    texas = work.Size(columns=17_500, storage_rows=600, outage_rows=0, longest_column=8)
    factor = SimpleNamespace(flops=2e6, fill=SimpleNamespace(rows=range(80_000)))
    assert texas.suits_lanes(8, factor)
    assert not texas.suits_lanes(8, SimpleNamespace(flops=2e9, fill=factor.fill))
    assert not replace(texas, longest_column=5000).suits_lanes(8)


DRAWN = {
    "plain": ["batteries", "upgrades", "spill", "hourly split"],
    "secure": ["security", "batteries", "ramps", "reserves", "hourly prices"],
    "lossy": ["losses", "shifting", "curtailment", "CO2 cap", "upgrades"],
}


@pytest.fixture(scope="module", params=DRAWN)
def days(request):
    """The last year's days of a drawn network, at drawn capacities."""
    drawn = routes.draw(3, DRAWN[request.param], None, days=10)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choose, "_MOST_INTERIOR_DAYS", 0)
        problem = Problem.pose(prepare(drawn.study, drawn.n), Job.of(method="benders"))
    split = problem.models[0].split
    day = split.days[-1]
    plans = np.random.default_rng(0).uniform(5, 30, (2, len(day.linking)))
    prices = np.zeros(len(split.limits.most))
    tasks = [[Task([k], [1.0], plan, prices, None) for k in range(10)] for plan in plans]
    return DayWorker(day.parametric), tasks


def test_both_engines_give_a_day_the_same_cost_and_a_valid_cut(days, engine):
    worker, (tasks, others) = days
    engine("simplex")
    vertices, elsewhere = worker.solve(tasks, 0.0), worker.solve(others, 0.0)
    engine("lanes")
    answers = worker.solve(tasks, 1e-6)
    # Under a yearly limit, a day that is short goes to simplex.
    in_the_lanes = [a.basis.startswith(b"limits") for a in answers if np.isfinite(a.cost)]
    assert any(in_the_lanes) and (all(in_the_lanes) or len(tasks[0].prices))
    for answer, vertex, other in zip(answers, vertices, elsewhere, strict=True):
        assert answer.cost == approx(vertex.cost, rel=1e-5)
        if np.isfinite(answer.cost):
            here, there = (answer.cut.constant + answer.cut.slope @ t[0].linking for t in days[1])
            assert here == approx(vertex.cost, rel=1e-5) and there <= other.cost * (1 + 1e-7)


def test_a_day_that_does_not_converge_goes_to_simplex(days, engine, monkeypatch):
    worker, (tasks, _) = days
    engine("lanes")
    expected = [answer.cost for answer in worker.solve(tasks, 1e-6)]
    solve = mehrotra.solve
    monkeypatch.setattr(mehrotra, "solve", lambda *a: (*solve(*a)[:2], np.full(8, 2.0)))
    answers = worker.solve(tasks, 1e-6)
    assert [answer.cost for answer in answers] == approx(expected, rel=1e-5)
    assert not any(a.basis.startswith(b"limits") for a in answers if a.basis)


def test_hours_short_and_congested_and_lole_do_not_depend_on_the_engine(engine):
    """Twin plants and a battery tie, and the first year is short."""
    features = ["batteries", "twin plants", "spill", "LOLE"]
    drawn = routes.draw(1, features, None, days=8)
    drawn.n.add("StorageUnit", "standing", bus="b", p_nom=15, max_hours=12, forced_outage_rate=0.0)
    drawn.n.storage_units["cyclic_state_of_charge"] = True
    drawn.n.loads_t.p_set *= 1.3
    study = drawn.study.with_overrides({"reliability": None, "outage_screens": False})
    plan = ll.solve(study, network=drawn.n)
    tables = []
    for name in ("lanes", "simplex"):
        engine(name)
        tested = ll.stress(plan, network=drawn.n, years=2025)
        sampling = {"years": 2025, "samples": 10, "network_days": 8}
        tables.append(tested | ll.adequacy(plan, network=drawn.n, **sampling))
    for table, column in (
        ("stress_days", "hours_short"),
        ("stress_congestion", "hours_congested"),
        ("adequacy", "lole_days"),
        ("adequacy", "lolh_hours"),
    ):
        first, second = (own[table][column].to_numpy() for own in tables)
        assert first.sum() > 0 and first == approx(second, rel=1e-9), column


def test_it_is_right_on_a_cpu_without_wide_vectors(tmp_path):
    """`generic` is SSE2 on x86, and NEON on Arm."""
    script = "import test_lanes as t; t.work.Size.suits_lanes = lambda *_: True; "
    script += "assert t.check_drawn_programs(0) > 0.5"
    here = Path(__file__).parent
    paths = os.pathsep.join(map(str, [here, here.parent, here.parent.parent]))
    terms = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", script], env=os.environ | terms, check=True)
