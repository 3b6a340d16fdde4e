"""A run that is stopped, killed, repeated or spread out loses nothing."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from random_grid import decompose, optimize_built, random_grid, shared, shared_split, split_of

import pypsa_largeloads as ll
from pypsa_largeloads.solver import run
from pypsa_largeloads.solver.benders import memory, method as benders, search
from pypsa_largeloads.solver.days.split import split
from pypsa_largeloads.solver.interior_point import method as interior
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.workers import cluster, executor, scheduler, threads as workers


@pytest.fixture(scope="module")
def parts():
    return shared_split("pinned")


@pytest.fixture(scope="module")
def slower_gas():
    n = random_grid(8, gas_lead=2, paper=True)
    ll.set_discounting(n, 0.08, 2025, capital="overnight")
    return split_of(n)[1]


@pytest.fixture(scope="module")
def full(parts):
    return decompose(parts)


def stop_at(last_round, how):
    def report(number, *_):
        if number == last_round:
            raise how

    return report


def test_an_interrupted_run_keeps_its_best_plan_and_true_bounds(full):
    (n, built), stop = shared("pinned"), stop_at(7, KeyboardInterrupt)
    stopped = optimize_built(
        n, built, method="interior_point", progress=lambda state: stop(state.round)
    )
    assert (stopped.status, stopped.rounds) == ("interrupted", 7)
    assert stopped.lower_bound_usd <= full[1] < stopped.total_cost_usd == n.objective


def test_the_barriers_plan_is_tried_before_time_runs_out(parts, monkeypatch):
    stop = stop_at(3, workers.OutOfTime)
    unhurried, first_cost = decompose(parts, report=stop)
    monkeypatch.setattr(interior, "_RESERVED_PASSES", 1e9)
    threads = executor.day_workers(parts.parametrics, 2, deadline=time.monotonic() + 1e3)
    hurried, cost = decompose(parts, report=stop, workers=threads)
    assert unhurried.status == hurried.status == "time_limit"
    assert cost < first_cost


def test_what_tidying_loses_is_won_back_even_within_the_gap(parts, full, monkeypatch):
    # Orders this small are real ones here: without them the plan costs 0.7% more.
    monkeypatch.setattr(interior, "_NEGLIGIBLE", 0.1)
    assert decompose(parts, gap=1e-2)[1] == pytest.approx(full[1], rel=1e-3)


@pytest.mark.parametrize("method", ["whole", "benders", "interior_point"])
def test_no_time_at_all_gives_no_plan(parts, method):
    with pytest.raises(ll.NoPlanError) as error:
        if method == "whole":
            optimize_built(*shared("any spill"), method=method, time_limit=0)
        else:
            run.solve_split(parts, Job.of(method=method, time_limit=0))
    assert error.value.status == "time_limit"


def test_a_killed_run_resumes_from_its_checkpoint(parts, slower_gas, full, tmp_path, monkeypatch):
    monkeypatch.setattr(benders, "_CHECKPOINT_SECONDS", -1.0)
    path = tmp_path / "checkpoint.npz"
    with pytest.raises(MemoryError):
        decompose(parts, report=stop_at(10, MemoryError), checkpoint=path)
    with pytest.raises(ll.InputError, match="is for another model"):
        decompose(slower_gas, checkpoint=path)
    resumed, cost = decompose(parts, checkpoint=path)
    assert resumed.rounds <= full[0].rounds - 6
    assert cost == pytest.approx(full[1], rel=1e-4)

    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ll.InputError, match="not a readable checkpoint"):
        decompose(parts, checkpoint=path)


def test_a_resumed_run_that_is_stopped_at_once_still_has_the_best_plan(parts, tmp_path):
    path, bounds = tmp_path / "checkpoint.npz", []
    _, cost = decompose(parts, report=stop_at(9, KeyboardInterrupt), checkpoint=path)

    def stop(_, upper, *__):
        bounds.append(upper)
        raise KeyboardInterrupt

    for _ in range(2):
        assert decompose(parts, report=stop, checkpoint=path)[1] == cost
    assert bounds == pytest.approx([cost, cost], rel=1e-12)


def test_a_stop_while_the_barriers_plan_is_run_does_not_lose_the_barrier(
    parts, full, tmp_path, monkeypatch
):
    def interrupt(*_):
        raise KeyboardInterrupt

    path = tmp_path / "checkpoint.npz"
    with monkeypatch.context() as patch:
        patch.setattr(interior.InteriorPoint, "_try_sparse", interrupt)
        assert decompose(parts, checkpoint=path)[0].status == "interrupted"
    resumed, cost = decompose(parts, checkpoint=path)
    assert resumed.status == "optimal" and resumed.rounds <= 4 < full[0].rounds / 3
    assert cost == pytest.approx(full[1], rel=1e-4)


def test_cuts_are_recalled_only_for_the_same_day(parts, slower_gas):
    def known(other):
        recalled = {group for group, _ in memory.recall(kept, other)[0]}
        return [(day,) in recalled for day in range(len(other.days))]

    kept = ll.Memory()
    decompose(parts, memory=kept)
    assert decompose(parts, memory=kept)[0].rounds == 1
    assert all(known(slower_gas))
    n, built = shared("pinned")
    shed = n.model["Generator-p"].labels.sel(name="unserved b0")
    dearer = np.where(np.isin(built.column_labels, shed), 2001 / 2000, 1.0) * built.lp.cost
    assert not any(known(split(replace(built.lp, cost=dearer), built.times(n))))


@pytest.mark.parametrize("count", [1, 5])
def test_the_plan_does_not_depend_on_the_number_of_workers(parts, full, count):
    np.testing.assert_array_equal(decompose(parts, workers=count)[0].x, full[0].x)


LATTICE = """
import networkx as nx, pypsa
from pypsa_largeloads.solver.building import build_model
n, lattice = pypsa.Network(), nx.grid_2d_graph(5, 5)
n.add("Bus", list(map(str, lattice)))
bus0, bus1 = (list(map(str, ends)) for ends in zip(*lattice.edges))
n.add("Line", range(len(bus0)), bus0=bus0, bus1=bus1, x=1, r=1, s_nom=1)
n.add("Generator", "plant", bus=bus0[0], p_nom=1, marginal_cost=1)
print(build_model(n).lp.fingerprint())
"""


def test_every_process_builds_the_same_model(capsys):
    """Otherwise a checkpoint is refused, and the same input gives another plan."""
    seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    env = {**os.environ, "PYTHONHASHSEED": seed}
    other = subprocess.check_output([sys.executable, "-c", LATTICE], env=env, text=True)
    exec(LATTICE, {})
    assert capsys.readouterr().out == other != ""


def test_a_run_that_is_stopped_half_way_has_a_plan_near_the_best(parts, full):
    stop = stop_at(9, KeyboardInterrupt)
    stopped, cost = decompose(parts, report=stop)
    assert stopped.status == "interrupted" and parts.lp.violation(stopped.x) < 1e-4
    assert full[1] < cost < 1.05 * full[1]


def test_a_cluster_gives_the_cost_of_threads_even_if_a_worker_is_killed(parts, full):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as local,
        distributed.Client(local) as client,
    ):
        processes = list(client.run(os.getpid).values())

        def kill(state):
            if state.round == 7:
                os.kill(processes.pop(), signal.SIGKILL)

        survived = optimize_built(
            *shared("pinned"), scheduler=local.scheduler_address, progress=kill
        )
    assert len(processes) == 1
    assert (survived.method, survived.status) == ("interior_point", "optimal")
    assert survived.total_cost_usd == pytest.approx(full[1], rel=1e-12)


def test_a_day_that_kills_every_worker_ends_the_run(parts, monkeypatch):
    class Client:
        status = "running"

        def nthreads(self, **_):
            return {"worker": 1}

        run = submit = lambda *_, **__: None

    monkeypatch.setattr(scheduler, "connect", lambda client: client)
    monkeypatch.setattr(cluster.Cluster, "_wait", lambda *_: None)
    with pytest.raises(ll.NoPlanError, match="Dask workers died again and again"):
        decompose(parts, workers=executor.day_workers(parts.parametrics, 1, Client()))


def test_a_bound_above_the_cost_is_an_error(monkeypatch):
    real = search.Search.proof
    monkeypatch.setattr(search.Search, "proof", lambda self: replace(real(self), lower_usd=1e15))
    with pytest.raises(ll.NoPlanError, match="lower bound, 1,000,000,000,000,000 USD, is above"):
        optimize_built(*shared("pinned"), method="benders", gap=0.1)
