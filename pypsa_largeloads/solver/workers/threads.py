"""Run the day workers on threads. HiGHS and BLAS release the interpreter's lock."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from itertools import takewhile
from threading import Event
from typing import Any, Protocol, TypeVar

from dask.system import cpu_count
from threadpoolctl import threadpool_limits

from pypsa_largeloads.io.limits import MAX_WORKERS
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.process_state import SharedContext
from pypsa_largeloads.solver.days.family import Family
from pypsa_largeloads.solver.workers.day_worker import DayWorker

T = TypeVar("T")
R = TypeVar("R")
Method = Callable[..., Any]
"""A method of `DayWorker`."""
Calls = Mapping[int, tuple[Any, ...]]
Jobs = Sequence[tuple[int, tuple[Any, ...]]]
"""Day workers, each with the arguments of one call. A day worker may have several."""

# The days already fill the cores, and BLAS sums in another order on more threads.
ONE_BLAS_THREAD = SharedContext(lambda: threadpool_limits(1, user_api="blas"))


class OutOfTime(Exception):
    """The time limit has passed."""


class WorkerLost(Exception):
    """A worker died, and its days start again elsewhere with no state."""


class Workers(Protocol):
    """Somewhere that the day workers live."""

    deadline: float | None

    def call(self, method: Method, calls: Calls) -> dict[int, Any]:
        """Call a method of some day workers, each with its own arguments, and keep their order."""

    def spread(self, method: Method, jobs: Jobs) -> list[Any]:
        """Like `call`, for a method that keeps no state, so that any worker can take any job."""

    def close(self) -> None:
        """Drop the day workers, without waiting for work in hand."""


def available_cores() -> int:
    """The cores that this process may use, by its affinity and its container's CPU quota."""
    return min(cpu_count(), MAX_WORKERS)


def check_workers(workers: int | None) -> int:
    """The number of threads: all cores, unless one is given."""
    if workers is None:
        return available_cores()
    return settings.whole(workers, "workers", 1, MAX_WORKERS)


def seconds_left(deadline: float | None) -> float | None:
    """The time to the deadline, if there is one. Raises `OutOfTime` once it has passed."""
    if deadline is None:
        return None
    left = deadline - time.monotonic()
    if left <= 0:
        raise OutOfTime
    return left


def in_threads(
    work: Callable[[T], Iterable[R]], tasks: Iterable[T], workers: int
) -> Iterator[list[R]]:
    """What each task yields, in the tasks' order. On Ctrl-C, each stops at its next result."""
    stop = Event()
    pool = ThreadPoolExecutor(workers)
    # The caller's context says where warnings are collected.
    context = copy_context()

    def run(task: T) -> list[R]:
        return [*takewhile(lambda _: not stop.is_set(), work(task))]

    try:
        with ONE_BLAS_THREAD:
            yield from pool.map(lambda task: context.copy().run(run, task), tasks)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class Threads:
    """Day workers in this process. No result depends on which thread finds it."""

    def __init__(
        self, families: Sequence[Family], count: int, deadline: float | None = None
    ) -> None:
        self._day_workers = [DayWorker(family) for family in families]
        self._pool = ThreadPoolExecutor(count)
        self.deadline = deadline
        self._cleanup = ExitStack()
        self._cleanup.enter_context(ONE_BLAS_THREAD)

    def call(self, method: Method, calls: Calls) -> dict[int, Any]:
        """Call a method of some day workers, each with its own arguments."""
        return dict(zip(calls, self.spread(method, list(calls.items())), strict=True))

    def spread(self, method: Method, jobs: Jobs) -> list[Any]:
        """Call a method once for each job."""

        def run(job: tuple[int, tuple[Any, ...]]) -> Any:
            return method(self._day_workers[job[0]], *job[1])

        try:
            return list(self._pool.map(run, jobs, timeout=seconds_left(self.deadline)))
        except TimeoutError:
            raise OutOfTime from None

    def close(self) -> None:
        """Drop the day workers, without waiting for work in hand."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._cleanup.close()
