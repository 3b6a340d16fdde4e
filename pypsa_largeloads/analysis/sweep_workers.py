"""Solve the cases of a sweep side by side on a Dask cluster, one to a worker."""

from collections.abc import Iterator, Mapping
from typing import Any

from pypsa_largeloads import pipeline
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.pipeline import Prepared
from pypsa_largeloads.plan import notices
from pypsa_largeloads.plan.plan import Plan


def solve_on_workers(
    client: Any, cases: Iterator[tuple[str, Prepared]], options: Mapping[str, Any]
) -> Iterator[tuple[str, Plan | Exception]]:
    """Each case's plan or error, as it finishes.

    The inputs travel to the worker and the plan travels back, so no disk need be shared.
    """
    from distributed import as_completed

    threads = client.nthreads()
    if not threads:
        raise InputError("The Dask cluster has no workers. Start some, and repeat the sweep.")
    shared = {key: value for key, value in options.items() if key not in ("progress", "memory")}
    finished, running = as_completed(loop=client.loop), {}

    def start_next(worker: str) -> None:
        for name, prepared in cases:
            own = {**shared, "workers": shared.get("workers") or threads[worker]}
            # If the worker dies, Dask gives its case to another.
            future = client.submit(
                _solve, prepared, own, workers=[worker], allow_other_workers=True, pure=False
            )
            running[future] = name, worker
            finished.add(future)
            return

    try:
        for worker in threads:
            start_next(worker)
        for future in finished:
            name, worker = running.pop(future)
            try:
                result = future.result()
            except Exception as error:
                result = error
            else:
                notices.announce(result.warnings)
            yield name, result
            start_next(worker)
    finally:
        client.cancel(list(running))


def _solve(prepared: Prepared, options: Mapping[str, Any]) -> Plan:
    # The plan carries its warnings back; a worker's log is no place for them.
    with notices.collect([], show=False):
        return pipeline.solve_prepared(prepared, **options)
