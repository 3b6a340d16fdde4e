"""Run the day workers on a Dask cluster. Each stays on its worker until that worker dies."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.solver.days.family import Family
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Calls, Jobs, Method, WorkerLost, seconds_left

_POLL_SECONDS = 0.5
_WAIT_FOR_WORKERS_SECONDS = 60.0
# A day that kills its worker, as by taking all its memory, would kill the next one too.
_MOST_LOSSES = 5

# On a worker: the day workers of each solve that it takes part in.
_HELD: dict[str, dict[int, DayWorker]] = {}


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
    solve: str, new: dict[int, Family], method: Method, jobs: Jobs, threads: int
) -> list[Any] | None:
    """On a worker: take in new days and call their day workers. None if it no longer has them."""
    day_workers = _HELD.setdefault(solve, {})
    day_workers.update({number: DayWorker(family) for number, family in new.items()})
    if not all(number in day_workers for number, _ in jobs):
        return None
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda job: method(day_workers[job[0]], *job[1]), jobs))


def _use_one_blas_thread() -> None:
    threadpool_limits(1, user_api="blas")


def _forget(solve: str) -> None:
    _HELD.pop(solve, None)


class Cluster:
    """Day workers on Dask workers, dealt out in turn."""

    def __init__(self, families: Sequence[Family], scheduler: Any, deadline: float | None) -> None:
        self._client = connect(scheduler)
        self._own_client = self._client is not scheduler
        self._families = families
        self.deadline = deadline
        self._name = uuid.uuid4().hex
        self._home: dict[int, str] = {}
        self._sent: dict[str, set[int]] = {}
        self._threads: dict[str, int] = {}
        self._losses = 0
        self._blas = threadpool_limits(1, user_api="blas")

    def call(self, method: Method, calls: Calls) -> dict[int, Any]:
        """Call a method of some day workers. Raises `WorkerLost` if a worker died meanwhile."""
        if homeless := [number for number in calls if number not in self._home]:
            self._home |= zip(homeless, itertools.cycle(self._seats()), strict=False)
        results = self._send(method, list(calls.items()), [self._home[k] for k in calls])
        return dict(zip(calls, results, strict=True))

    def spread(self, method: Method, jobs: Jobs) -> list[Any]:
        """Call a method once for each job. If a worker dies, the others do its jobs."""
        while True:
            places = list(itertools.islice(itertools.cycle(self._seats()), len(jobs)))
            with contextlib.suppress(WorkerLost):
                return self._send(method, jobs, places)

    def _send(self, method: Method, jobs: Jobs, places: list[str]) -> list[Any]:
        futures = {}
        for worker in set(places):
            own = [job for job, place in zip(jobs, places, strict=True) if place == worker]
            held = self._sent.setdefault(worker, set())
            arriving = {number: self._families[number] for number, _ in own if number not in held}
            held.update(arriving)
            task = _Task(self._name, arriving, method, own, self._threads[worker])
            futures[worker] = self._client.submit(task, workers=[worker], pure=False)
        replies = {worker: self._wait(worker, future) for worker, future in futures.items()}
        lost = {worker for worker, reply in replies.items() if reply is None}
        if not lost:
            results = {worker: iter(reply) for worker, reply in replies.items()}
            return [next(results[place]) for place in places]
        self._home = {number: home for number, home in self._home.items() if home not in lost}
        self._sent = {worker: held for worker, held in self._sent.items() if worker not in lost}
        self._losses += 1
        if self._losses >= _MOST_LOSSES:
            raise NoPlanError(
                f"Dask workers died {self._losses} times during this solve. Look in their logs "
                "for the cause, such as too little memory, and then resume."
            )
        raise WorkerLost

    def _seats(self) -> list[str]:
        """A worker's address for each of its threads."""
        give_up = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
        while not (threads := self._client.nthreads()):
            if time.monotonic() > give_up:
                raise NoPlanError("The Dask cluster has no workers. Start some, and run again.")
            seconds_left(self.deadline)
            time.sleep(_POLL_SECONDS)
        if not threads.keys() <= self._threads.keys():
            self._client.run(_use_one_blas_thread, on_error="ignore")
        self._threads |= threads
        return [worker for worker, count in sorted(threads.items()) for _ in range(count)]

    def _wait(self, worker: str, future: Any) -> Any:
        """The task's result, or None if its worker is gone: a pinned task would wait for ever."""
        from distributed import KilledWorker

        while True:
            seconds_left(self.deadline)
            try:
                return future.result(timeout=_POLL_SECONDS)
            except (KilledWorker, CancelledError):
                return None
            except TimeoutError:
                if worker not in self._client.nthreads():
                    future.cancel()
                    return None

    def close(self) -> None:
        """Drop the day workers."""
        self._blas.restore_original_limits()
        with contextlib.suppress(OSError):
            self._client.run(_forget, self._name, on_error="ignore")
        if self._own_client:
            self._client.close()


class _Task:
    """A call of `_run`, wrapped so that Dask does not search its arguments for graph keys."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self) -> list[Any] | None:
        return _run(*self._arguments)
