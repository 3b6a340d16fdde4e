"""The days on a real Dask cluster, on loopback."""

import os
import signal

import pytest
from random_grid import random_grid

import pypsa_largeloads as ll

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_cost_of_threads_even_if_a_worker_is_killed():
    expected = ll.optimize(random_grid(9), method="benders")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        by_address = ll.optimize(random_grid(9), scheduler=cluster.scheduler_address)
        with distributed.Client(cluster) as client:
            processes = list(client.run(os.getpid).values())

            def kill(state):
                if state.round == 8 and len(processes) == 2:
                    os.kill(processes.pop(), signal.SIGKILL)

            survived = ll.optimize(random_grid(9), scheduler=client, progress=kill)
    assert len(processes) == 1
    assert (by_address.method, survived.status) == ("benders", "optimal")
    assert by_address.total_cost_usd == pytest.approx(expected.total_cost_usd, rel=1e-12)
    assert survived.total_cost_usd == pytest.approx(expected.total_cost_usd, rel=1e-12)
