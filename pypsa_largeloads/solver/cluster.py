"""Run the days' stations on a Dask cluster. Each stays on its worker until that worker dies."""

import contextlib
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.solver.block import Block
from pypsa_largeloads.solver.station import Station
from pypsa_largeloads.solver.workers import Calls, StationsLost, seconds_left

_POLL_SECONDS = 0.5
_WAIT_FOR_WORKERS_SECONDS = 60.0

# On a worker: the stations of each solve that it takes part in.
_HELD: dict[str, dict[int, Station]] = {}


def connect(scheduler: Any) -> Any:
    """A Dask client for an address, or the client that was given."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install this package with its `dask` extra."
        ) from None
    if isinstance(scheduler, Client):
        return scheduler
    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address."
        ) from None


def _run(
    solve: str, new: dict[int, Block], method: str, calls: Calls, threads: int
) -> dict[int, Any] | None:
    """On a worker: take in new days and call their stations. None if it no longer has them."""
    stations = _HELD.setdefault(solve, {})
    stations.update({day: Station(block) for day, block in new.items()})
    if not stations.keys() >= calls.keys():
        return None
    with ThreadPoolExecutor(threads) as pool:
        results = pool.map(lambda day: getattr(stations[day], method)(*calls[day]), calls)
        return dict(zip(calls, results, strict=True))


def _use_one_blas_thread() -> None:
    threadpool_limits(1, user_api="blas")


def _forget(solve: str) -> None:
    _HELD.pop(solve, None)


class Cluster:
    """Stations on Dask workers, dealt out in turn."""

    def __init__(self, blocks: Sequence[Block], scheduler: Any, deadline: float | None) -> None:
        self._client = connect(scheduler)
        self._own_client = self._client is not scheduler
        self._blocks, self._deadline, self._name = blocks, deadline, uuid.uuid4().hex
        self._home: dict[int, str] = {}
        self._threads: dict[str, int] = {}
        self._blas = threadpool_limits(1, user_api="blas")

    def call(self, method: str, calls: Calls) -> dict[int, Any]:
        """Call a method of some stations. Raises `StationsLost` if a worker died meanwhile."""
        new = self._house([day for day in calls if day not in self._home])
        futures = {}
        for worker in {self._home[day] for day in calls}:
            own = {day: calls[day] for day in calls if self._home[day] == worker}
            arriving = {day: self._blocks[day] for day in new if day in own}
            task = _Task(self._name, arriving, method, own, self._threads[worker])
            futures[worker] = self._client.submit(task, workers=[worker], pure=False)
        replies = {worker: self._wait(worker, future) for worker, future in futures.items()}
        lost = {worker for worker, reply in replies.items() if reply is None}
        if lost:
            self._home = {day: home for day, home in self._home.items() if home not in lost}
            raise StationsLost
        results = {day: result for reply in replies.values() for day, result in reply.items()}
        return {day: results[day] for day in calls}

    def _house(self, days: list[int]) -> list[int]:
        """Give each of these days a worker."""
        if not days:
            return days
        give_up = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
        while not (threads := self._client.nthreads()):
            if time.monotonic() > give_up:
                raise NoPlanError("The Dask cluster has no workers. Start some, and run again.")
            seconds_left(self._deadline)
            time.sleep(_POLL_SECONDS)
        self._threads |= threads
        self._client.run(_use_one_blas_thread, on_error="ignore")
        seats = [worker for worker, count in sorted(threads.items()) for _ in range(count)]
        self._home |= {day: seats[turn % len(seats)] for turn, day in enumerate(days)}
        return days

    def _wait(self, worker: str, future: Any) -> Any:
        """The task's result, or None if its worker is gone: a pinned task would wait for ever."""
        from distributed import KilledWorker

        while True:
            seconds_left(self._deadline)
            try:
                return future.result(timeout=_POLL_SECONDS)
            except (KilledWorker, CancelledError):
                return None
            except TimeoutError:
                if worker not in self._client.nthreads():
                    future.cancel()
                    return None

    def close(self) -> None:
        """Drop the stations."""
        self._blas.restore_original_limits()
        with contextlib.suppress(OSError):
            self._client.run(_forget, self._name, on_error="ignore")
        if self._own_client:
            self._client.close()


class _Task:
    """A call of `_run`, wrapped so that Dask does not search its arguments for graph keys."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self) -> dict[int, Any] | None:
        return _run(*self._arguments)
