"""Solve the cases of a sweep side by side on a Dask cluster, one to a worker."""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

from pypsa_largeloads import notices
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.planning.pipeline import Prepared
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.workers.scheduler import ClusterError, Connection, workers_died
from pypsa_largeloads.solver.workers.threads import WorkerLost

# A decomposed solve hears of a stop at the end of a round, and a whole one never.
_SECONDS_TO_STOP = 30.0


def solve_on_workers(
    scheduler: Any, cases: Iterator[tuple[str, Prepared]], options: Mapping[str, Any]
) -> Iterator[tuple[str, Plan | Exception]]:
    """Each case's plan or error, as it finishes.

    The inputs travel to the worker and the plan travels back, so no disk need be shared. On
    Ctrl-C the cases in hand stop and give their best plans, and then the interrupt goes on.
    """
    with closing(Connection(scheduler)) as connection:
        yield from _solve_cases(connection, cases, options)


def _solve_cases(
    connection: Connection, cases: Iterator[tuple[str, Prepared]], options: Mapping[str, Any]
) -> Iterator[tuple[str, Plan | Exception]]:
    from distributed import Event, wait

    threads = connection.threads()
    shared = {key: value for key, value in options.items() if key not in ("progress", "memory")}
    running = {}
    stop = Event(client=connection.client)

    def start_next(worker: str) -> None:
        for name, prepared in cases:
            own = {**shared, "workers": shared.get("workers") or threads[worker]}
            # If the worker dies, Dask gives its case to another.
            where = {"workers": [worker], "allow_other_workers": True}
            running[connection.submit(_solve, prepared, own, stop.name, **where)] = name, worker
            return

    try:
        for worker in threads:
            start_next(worker)
        while running:
            future = connection.first_done(list(running))
            result = _result(connection, future)
            name, worker = running.pop(future)
            yield name, result
            start_next(worker)
    except KeyboardInterrupt:
        with suppress(ClusterError, TimeoutError), connection.guarded() as client:
            stop.set()
            with client.as_current():
                wait(list(running), timeout=_SECONDS_TO_STOP)
        for future in [future for future in running if future.status in ("finished", "error")]:
            yield running.pop(future)[0], _result(connection, future)
        raise
    finally:
        if running and connection.is_open:
            with suppress(ClusterError), connection.guarded() as client:
                # Dask cannot cancel a task that has begun.
                stop.set()
                client.cancel(list(running))


def _result(connection: Connection, future: Any) -> Plan | Exception:
    """A case's plan or its own error. A failure of the whole cluster is raised."""
    try:
        plan: Plan = connection.result(future)
    except ClusterError:
        raise
    except WorkerLost:
        return workers_died()
    except Exception as error:
        return error
    notices.announce(plan.warnings)
    return plan


def _solve(prepared: Prepared, options: Mapping[str, Any], stop_name: str) -> Plan:
    from distributed import Event

    stop = Event(stop_name)

    def listen(_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    # The plan carries its warnings back; a worker's log is no place for them.
    with notices.collect([], show=False):
        return pipeline.solve_prepared(prepared, progress=listen, **options)
