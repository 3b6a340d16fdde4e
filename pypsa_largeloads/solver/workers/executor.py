"""Start workers: threads, or those of a Dask cluster."""

from collections.abc import Sequence
from typing import Any

from pypsa_largeloads.solver.days.parametric import ParametricSubproblem
from pypsa_largeloads.solver.workers.cluster import Cluster
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Threads, Workers


def start_workers(
    residents: Sequence[Any], threads: int, scheduler: Any = None, deadline: float | None = None
) -> Workers:
    """Workers that keep `residents` and call their methods. The caller closes them.

    `scheduler` is the address or the client of a Dask cluster, which then replaces the threads.
    """
    if scheduler is None:
        return Threads(residents, threads, deadline)
    return Cluster(residents, scheduler, deadline)


def day_workers(
    parametrics: Sequence[ParametricSubproblem],
    threads: int,
    scheduler: Any = None,
    deadline: float | None = None,
) -> Workers:
    """Workers that keep a `DayWorker` for each parametric subproblem."""
    return start_workers(
        [DayWorker(parametric) for parametric in parametrics], threads, scheduler, deadline
    )
