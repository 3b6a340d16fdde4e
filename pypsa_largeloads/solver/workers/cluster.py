"""Run the day workers on a Dask cluster. Each stays on its worker until that worker dies."""

import contextlib
import itertools
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from pypsa_largeloads.solver.days.family import Family
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.scheduler import Connection, workers_died
from pypsa_largeloads.solver.workers.threads import ONE_BLAS_THREAD, Calls, Jobs, Method, WorkerLost

# A day that kills its worker, as by taking all its memory, would kill the next one too.
_MOST_LOSSES = 5

# On a worker: the day workers of each solve that it takes part in.
_HELD: dict[str, dict[int, DayWorker]] = {}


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
        self._cleanup = contextlib.ExitStack()
        self._connection = self._cleanup.enter_context(contextlib.closing(Connection(scheduler)))
        self._cleanup.enter_context(ONE_BLAS_THREAD)
        self._families = families
        self.deadline = deadline
        self._name = uuid.uuid4().hex
        self._home: dict[int, str] = {}
        self._sent: dict[str, set[int]] = {}
        self._threads: dict[str, int] = {}
        self._losses = 0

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
            futures[worker] = self._connection.submit(task, workers=[worker])
        replies = {worker: self._wait(worker, future) for worker, future in futures.items()}
        lost = {worker for worker, reply in replies.items() if reply is None}
        if not lost:
            results = {worker: iter(reply) for worker, reply in replies.items()}
            return [next(results[place]) for place in places]
        self._home = {number: home for number, home in self._home.items() if home not in lost}
        self._sent = {worker: held for worker, held in self._sent.items() if worker not in lost}
        self._losses += 1
        if self._losses >= _MOST_LOSSES:
            raise workers_died()
        raise WorkerLost

    def _seats(self) -> list[str]:
        """A worker's address for each of its threads."""
        threads = self._connection.threads(self.deadline)
        if not threads.keys() <= self._threads.keys():
            self._connection.on_every_worker(_use_one_blas_thread)
        self._threads |= threads
        return [worker for worker, count in sorted(threads.items()) for _ in range(count)]

    def _wait(self, worker: str, future: Any) -> Any:
        """The task's result, or None if its worker is gone."""
        try:
            return self._connection.result(future, worker, self.deadline)
        except WorkerLost:
            return None

    def close(self) -> None:
        """Drop the day workers."""
        with self._cleanup:
            self._connection.on_every_worker(_forget, self._name)


class _Task:
    """A call of `_run`, wrapped so that Dask does not search its arguments for graph keys."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self) -> list[Any] | None:
        return _run(*self._arguments)
