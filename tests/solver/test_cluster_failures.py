"""A Dask cluster that loses its scheduler or has no workers gives an error that says so."""

import operator
from contextlib import closing

import pytest
from dispatch_kit import GAS, town
from study_kit import quiet, study

import pypsa_largeloads as ll
from pypsa_largeloads.solver.workers import executor, scheduler

distributed = pytest.importorskip("distributed")
pytestmark = quiet
LOST = "connection to the Dask scheduler was lost"
CASES = {"vary": {"costs.unserved": [1000, 2000]}}


def local_cluster(workers):
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=False, **place
    )


def small_study(**gas):
    return study(
        years={"first": 2025, "last": 2025},
        days={"count": 2, "tested": 0},
        costs={"unserved": 1000},
        lead_times={"gas": 0},
        technologies={"gas": GAS | gas},
    )


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(scheduler, "_POLL_SECONDS", 0.02)
    monkeypatch.setattr(scheduler, "_CONNECT_SECONDS", 2.0)


@pytest.fixture
def no_patience(monkeypatch):
    monkeypatch.setattr(scheduler, "_WAIT_FOR_WORKERS_SECONDS", 0.0)


def test_a_solve_that_loses_its_scheduler_says_so_and_keeps_a_checkpoint(tmp_path):
    path = tmp_path / "checkpoint.npz"
    with local_cluster(1) as cluster, distributed.Client(cluster) as client:
        options = {"scheduler": client, "method": "benders", "progress": lambda _: cluster.close()}
        with pytest.raises(ll.NoPlanError, match=LOST):
            ll.solve(small_study(), network=town([150, 190] * 4), checkpoint=path, **options)
    assert path.exists()


def test_a_sweep_that_loses_its_scheduler_says_so(tmp_path):
    with local_cluster(1) as cluster, pytest.raises(ll.NoPlanError, match=LOST):
        options = {"scheduler": cluster.scheduler_address, "on_case": lambda *_: cluster.close()}
        ll.sweep(small_study(), tmp_path, network=town(), **CASES, **options)


def test_tasks_fail_once_the_last_worker_has_left_and_once_the_scheduler_has(no_patience):
    with (
        local_cluster(1) as cluster,
        distributed.Client(cluster) as client,
        closing(executor.start_workers([3], 1, client)) as workers,
    ):

        def triple(numbers):
            return workers.spread(operator.mul, [(0, (number,)) for number in numbers])

        assert triple([1, 2]) == [3, 6]
        with pytest.raises(TypeError, match="unsupported operand"):
            triple([None])
        client.retire_workers(list(client.nthreads()), close_workers=True)
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        with pytest.raises(ll.NoPlanError, match="has no workers"):
            triple([4])
        cluster.close()
        with pytest.raises(ll.NoPlanError, match=LOST):
            triple([5])


def test_a_cluster_without_workers_is_named(tmp_path, no_patience):
    own = small_study(forced_outage_rate=0.05, mean_repair_hours=40, outage_unit_mw=25)
    plan = ll.solve(own, network=town())
    with local_cluster(0) as cluster:
        options = {"scheduler": cluster.scheduler_address, "network": town()}
        for call in (
            lambda: ll.solve(own, **options),
            lambda: ll.sweep(own, tmp_path, **CASES, **options),
            lambda: ll.adequacy(plan, samples=5, network_days=0, **options),
        ):
            with pytest.raises(ll.NoPlanError, match="has no workers"):
                call()
