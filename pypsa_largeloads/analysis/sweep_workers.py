"""Solve the cases of a sweep side by side on a Dask cluster, one to a worker."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.planning.pipeline import Prepared
from pypsa_largeloads.results.plan import Plan

# A decomposed solve hears of a stop at the end of a round, and a whole one never.
_SECONDS_TO_STOP = 30.0


def solve_on_workers(
    client: Any, cases: Iterator[tuple[str, Prepared]], options: Mapping[str, Any]
) -> Iterator[tuple[str, Plan | Exception]]:
    """Each case's plan or error, as it finishes.

    The inputs travel to the worker and the plan travels back, so no disk need be shared. On
    Ctrl-C the cases in hand stop and give their best plans, and then the interrupt goes on.
    """
    from distributed import Event, as_completed, wait

    threads = client.nthreads()
    if not threads:
        raise InputError("The Dask cluster has no workers. Start some, and repeat the sweep.")
    shared = {key: value for key, value in options.items() if key not in ("progress", "memory")}
    finished = as_completed(loop=client.loop)
    running = {}
    stop = Event(client=client)

    def start_next(worker: str) -> None:
        for name, prepared in cases:
            own = {**shared, "workers": shared.get("workers") or threads[worker]}
            # If the worker dies, Dask gives its case to another.
            where = {"workers": [worker], "allow_other_workers": True}
            future = client.submit(_solve, prepared, own, stop.name, **where, pure=False)
            running[future] = name, worker
            finished.add(future)
            return

    try:
        for worker in threads:
            start_next(worker)
        for future in finished:
            result = _result(future)
            name, worker = running.pop(future)
            yield name, result
            start_next(worker)
    except KeyboardInterrupt:
        stop.set()
        with client.as_current(), suppress(TimeoutError):
            wait(list(running), timeout=_SECONDS_TO_STOP)
        for future in [future for future in running if future.done()]:
            yield running.pop(future)[0], _result(future)
        raise
    finally:
        if running:
            # Dask cannot cancel a task that has begun.
            stop.set()
            client.cancel(list(running))


def _result(future: Any) -> Plan | Exception:
    try:
        plan: Plan = future.result()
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
