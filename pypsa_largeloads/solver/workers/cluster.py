"""Workers on a Dask cluster. A resident stays on its worker until that worker dies."""

import contextlib
import itertools
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pypsa_largeloads.solver.workers.scheduler import ClusterError, Connection, workers_died
from pypsa_largeloads.solver.workers.threads import ONE_BLAS_THREAD, Calls, Jobs, Method, WorkerLost

R = TypeVar("R")
LongJob = Callable[[int, Callable[[], bool]], R]
"""It is given its worker's number of threads, and a function that says whether to stop."""

# A day that kills its worker, as by taking all its memory, would kill the next one too.
_MOST_LOSSES = 5
# A decomposed solve hears of a stop at the end of a round, and a whole one never.
_SECONDS_TO_STOP = 30.0

# On a worker: the residents of each `Cluster` that it takes part in.
_HELD: dict[str, dict[int, Any]] = {}


def _run(
    cluster: str, arriving: dict[int, Any], method: Method, jobs: Jobs, threads: int
) -> list[Any] | None:
    """On a worker: take in new residents and do the jobs. None if it has lost their residents."""
    residents = _HELD.setdefault(cluster, {})
    residents.update(arriving)
    if not all(number in residents for number, _ in jobs):
        return None
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda job: method(residents[job[0]], *job[1]), jobs))


def _run_long(job: LongJob[R], threads: int, stop_name: str) -> R:
    from distributed import Event

    return job(threads, Event(stop_name).is_set)


def _use_one_blas_thread() -> None:
    threadpool_limits(1, user_api="blas")


def _forget(cluster: str) -> None:
    _HELD.pop(cluster, None)


class Cluster:
    """Residents on Dask workers, dealt out in turn."""

    def __init__(
        self, residents: Sequence[Any], scheduler: Any, deadline: float | None = None
    ) -> None:
        self._cleanup = contextlib.ExitStack()
        self._connection = self._cleanup.enter_context(contextlib.closing(Connection(scheduler)))
        self._cleanup.enter_context(ONE_BLAS_THREAD)
        self._residents = residents
        self.deadline = deadline
        self._name = uuid.uuid4().hex
        self._home: dict[int, str] = {}
        self._sent: dict[str, set[int]] = {}
        self._threads: dict[str, int] = {}
        self._losses = 0

    def call(self, method: Method, calls: Calls) -> dict[int, Any]:
        """Call a method of some residents. Raises `WorkerLost` if a worker died meanwhile."""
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

    def side_by_side(
        self, jobs: Iterator[tuple[str, LongJob[R]]]
    ) -> Generator[tuple[str, R | Exception], None, None]:
        """Give each worker one named job at a time. Yields each result or error as it comes.

        On Ctrl-C the jobs in hand are told to stop, and the interrupt goes on after their results.
        """
        from distributed import Event, wait

        connection = self._connection
        threads = connection.threads()
        running = {}
        stop = Event(client=connection.client)

        def start_next(worker: str) -> None:
            for name, job in itertools.islice(jobs, 1):
                task = partial(_run_long, job, threads[worker], stop.name)
                # If the worker dies, Dask gives its job to another.
                future = connection.submit(task, workers=[worker], allow_other_workers=True)
                running[future] = name, worker

        try:
            for worker in threads:
                start_next(worker)
            while running:
                future = connection.first_done(list(running))
                outcome = self._outcome(future)
                name, worker = running.pop(future)
                yield name, outcome
                start_next(worker)
        except KeyboardInterrupt:
            with contextlib.suppress(ClusterError, TimeoutError), connection.guarded() as client:
                stop.set()
                with client.as_current():
                    wait(list(running), timeout=_SECONDS_TO_STOP)
            for future in [future for future in running if future.status in ("finished", "error")]:
                yield running.pop(future)[0], self._outcome(future)
            raise
        finally:
            if running and connection.is_open:
                with contextlib.suppress(ClusterError), connection.guarded() as client:
                    # Dask cannot cancel a task that has begun.
                    stop.set()
                    client.cancel(list(running))

    def _outcome(self, future: Any) -> Any:
        """A job's result or its own error. A failure of the whole cluster is raised."""
        try:
            return self._connection.result(future)
        except ClusterError:
            raise
        except WorkerLost:
            return workers_died()
        except Exception as error:
            return error

    def _send(self, method: Method, jobs: Jobs, places: list[str]) -> list[Any]:
        futures = {}
        for worker in set(places):
            its_jobs = [job for job, place in zip(jobs, places, strict=True) if place == worker]
            held = self._sent.setdefault(worker, set())
            arriving = {k: self._residents[k] for k, _ in its_jobs if k not in held}
            held.update(arriving)
            task = partial(_run, self._name, arriving, method, its_jobs, self._threads[worker])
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
        """Drop the residents."""
        with self._cleanup:
            if self._sent:
                self._connection.on_every_worker(_forget, self._name)
