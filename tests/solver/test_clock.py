"""The clock ends a solve at its time limit, with a plan. It decides nothing else."""

from types import SimpleNamespace

import numpy as np
import pytest
from dispatch_kit import town
from study_kit import inputs_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import real_year
from pypsa_largeloads.planning.many_days import Streamed
from pypsa_largeloads.solver import highs, job, run
from pypsa_largeloads.solver.benders import memory, method, whole_units
from pypsa_largeloads.solver.days import simplex
from pypsa_largeloads.solver.days.engine import Engine
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.workers import threads
from pypsa_largeloads.solver.workers.scheduler import ClusterError

pytestmark = quiet
DAYS = 24
LOAD = np.random.default_rng(0).uniform(90, 190, 4 * DAYS)
UNIT_MW = 25


def cost_of(units):
    mw = 100 + UNIT_MW * units
    hourly = 20 * np.minimum(LOAD, mw) + 1000 * (LOAD - mw).clip(0)
    return 8760 * hourly.mean() + 9e5 * UNIT_MW * units


@pytest.fixture(scope="module")
def year():
    """All days, with line outages and whole units."""
    n = town(LOAD)
    n.add("Line", "second", bus0="west", bus1="east", x=1, r=0.1, s_nom=500, carrier="AC")
    gas = {"capital_usd_per_mw": 9e5, "fixed_om_usd_per_mw_year": 0, "unit_mw": UNIT_MW}
    inputs = inputs_of(
        n,
        years={"first": 2025, "last": 2025},
        days={"source": "all", "count": None, "storage": "daily"},
        costs={"unserved": 1000},
        lead_times={"gas": 0},
        technologies={"gas": gas},
        security={"outages": "lines"},
    )
    return Streamed.of(inputs, real_year(inputs), None, lambda _: None).split


@pytest.fixture
def clock(monkeypatch):
    """Time passes only as days are dispatched: a second each, but `first` for the first six."""
    clock = SimpleNamespace(now=0.0, days=0, first=1.0)
    clock.monotonic = lambda: clock.now

    def timed(self, function, jobs):
        threads.seconds_left(self.deadline)
        for _ in (task for _, (tasks, _) in jobs for task in tasks):
            clock.now += clock.first if clock.days < 6 else 1.0
            clock.days += 1
        return [function(self._residents[number], *arguments) for number, arguments in jobs]

    monkeypatch.setattr(threads.Threads, "spread", timed)
    for module in (run, job, method, whole_units, threads, highs):
        monkeypatch.setattr(module, "time", clock)
    return clock


def solve(split, **options):
    return run.solve_split(split, Job.of(method="benders", gap=1e-4, workers=1, **options))


def test_a_slow_first_round_does_not_end_the_solve_early(year, clock):
    """By that round, a pass over all days would take 24 x 60 s, which is past the limit."""
    clock.first = 60.0
    found = solve(year, time_limit=1200)
    assert found.status == "optimal" and clock.now < 1200
    assert found.best.usd == pytest.approx(min(map(cost_of, range(6))))


@pytest.mark.parametrize("seconds", [40, 70, 100])
def test_a_time_limit_gives_a_plan_in_whole_units(year, clock, seconds):
    found = solve(year, time_limit=seconds)
    (units,) = found.best.plan[year.master.integers]
    assert found.status == "time_limit" and clock.now >= seconds
    assert units == round(units) and found.best.usd == pytest.approx(cost_of(units))
    assert found.proof.lower_usd <= min(map(cost_of, range(6)))


def test_ctrl_c_gives_a_plan_in_whole_units(year):
    presses = [KeyboardInterrupt]

    def press_once(state):
        if state.round == 2 and presses:
            raise presses.pop()

    found = solve(year, progress=press_once)
    (units,) = found.best.plan[year.master.integers]
    assert found.status == "interrupted"
    assert units == round(units) and found.best.usd == pytest.approx(cost_of(units))


def test_a_lost_cluster_is_not_reported_as_a_stall(year, monkeypatch):
    def lose(*_):
        raise ClusterError("The connection was lost.")

    monkeypatch.setattr(whole_units.WholeUnits, "_search", lose)
    with pytest.raises(ll.NoPlanError, match="connection was lost"):
        solve(year)


def test_how_often_a_checkpoint_is_written_does_not_change_what_is_recalled(
    year, tmp_path, monkeypatch
):
    recalled = []
    for seconds in (-1.0, 1e6):
        monkeypatch.setattr(method, "_CHECKPOINT_SECONDS", seconds)
        kept = ll.Memory()
        solve(year, memory=kept, checkpoint=tmp_path / f"{seconds}.npz")
        recalled.append(memory.recall(kept, year)[1])
    assert recalled[0] == recalled[1] != {}


@pytest.fixture
def day(year):
    block = year.days[0].parametric.block([0], [1.0])
    return lambda: Engine(block).optimum(block.program(block.core), None)[1]


def test_a_busy_machine_gives_a_day_the_same_dispatch_and_basis(day, monkeypatch):
    usual = day()
    counts = []
    count = simplex._IdleIterations.__call__
    monkeypatch.setattr(simplex._IdleIterations, "__call__", lambda *a: counts.append(count(*a)))
    monkeypatch.setattr(simplex, "_UNCOUNTED_SECONDS", (1e-12, 0.0))
    busy = day()
    assert counts and busy.basis == usual.basis != b""
    np.testing.assert_array_equal(busy.x, usual.x)
    np.testing.assert_array_equal(busy.duals, usual.duals)


@pytest.mark.parametrize("limit", ["_MOST_IDLE_ITERATIONS", "_PIVOTS_A_VARIABLE"])
def test_a_day_that_takes_too_much_work_is_solved_in_full(day, monkeypatch, limit):
    usual = day()
    monkeypatch.setattr(simplex, "_UNCOUNTED_SECONDS", (1e-12, 0.0))
    monkeypatch.setattr(simplex, limit, 0)
    in_full = day()
    assert in_full.basis == b""
    np.testing.assert_allclose(in_full.x, usual.x, atol=1e-9)
