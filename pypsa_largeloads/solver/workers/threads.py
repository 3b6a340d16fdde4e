"""Workers on threads. HiGHS and BLAS release the interpreter's lock."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from typing import Any, Protocol

from dask.system import cpu_count
from threadpoolctl import threadpool_limits

from pypsa_largeloads.io.limits import MAX_WORKERS
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.process_state import SharedContext

Method = Callable[..., Any]
"""A function whose first argument is a resident: an object that the workers keep."""
Calls = Mapping[int, tuple[Any, ...]]
Jobs = Sequence[tuple[int, tuple[Any, ...]]]
"""Residents by their position, each with the arguments of one call. One may have several."""

# The days already fill the cores, and BLAS sums in another order on more threads.
ONE_BLAS_THREAD = SharedContext(lambda: threadpool_limits(1, user_api="blas"))


class OutOfTime(Exception):
    """The time limit has passed."""


class WorkerLost(Exception):
    """A worker died, and its residents start again elsewhere with no state."""


class Workers(Protocol):
    """Where residents, such as day workers, are kept and their methods run."""

    deadline: float | None

    def call(self, method: Method, calls: Calls) -> dict[int, Any]:
        """Call a method of some residents, each with its own arguments, and keep their order."""

    def spread(self, method: Method, jobs: Jobs) -> list[Any]:
        """Like `call`, for a method that keeps no state, so that any worker can take any job."""

    def close(self) -> None:
        """Drop the residents, without waiting for work in hand."""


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


class Threads:
    """Workers in this process. No result depends on which thread finds it."""

    def __init__(self, residents: Sequence[Any], count: int, deadline: float | None = None) -> None:
        self._residents = residents
        self._pool = ThreadPoolExecutor(count)
        self.deadline = deadline
        self._cleanup = ExitStack()
        self._cleanup.enter_context(ONE_BLAS_THREAD)

    def call(self, method: Method, calls: Calls) -> dict[int, Any]:
        """Call a method of some residents, each with its own arguments."""
        return dict(zip(calls, self.spread(method, list(calls.items())), strict=True))

    def spread(self, method: Method, jobs: Jobs) -> list[Any]:
        """Call a method once for each job."""
        # The caller's context says where warnings are collected.
        context = copy_context()

        def run(job: tuple[int, tuple[Any, ...]]) -> Any:
            return context.copy().run(method, self._residents[job[0]], *job[1])

        try:
            return list(self._pool.map(run, jobs, timeout=seconds_left(self.deadline)))
        except TimeoutError:
            raise OutOfTime from None

    def close(self) -> None:
        """Drop the residents, without waiting for work in hand."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._cleanup.close()
