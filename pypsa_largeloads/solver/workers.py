"""Run the days' stations on threads. HiGHS and BLAS release the interpreter's lock."""

import os
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from pypsa_largeloads.solver.block import Block
from pypsa_largeloads.solver.station import Station

Calls = Mapping[int, tuple[Any, ...]]


class OutOfTime(Exception):
    """The time limit has passed."""


class StationsLost(Exception):
    """A worker died, and its days start again elsewhere with no state."""


class Workers(Protocol):
    """Somewhere that the stations live."""

    def call(self, method: str, calls: Calls) -> dict[int, Any]:
        """Call a method of some stations, each with its own arguments. Results keep that order."""

    def close(self) -> None:
        """Drop the stations, without waiting for work in hand."""


def available_cores() -> int:
    """The cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def seconds_left(deadline: float | None) -> float | None:
    """The time to the deadline, if there is one. Raises `OutOfTime` once it has passed."""
    if deadline is None:
        return None
    left = deadline - time.monotonic()
    if left <= 0:
        raise OutOfTime
    return left


class Threads:
    """Stations in this process. Each day has its own, so results do not depend on the count."""

    def __init__(self, blocks: Sequence[Block], count: int, deadline: float | None) -> None:
        self._stations = [Station(block) for block in blocks]
        self._pool, self._deadline = ThreadPoolExecutor(count), deadline
        # The days already fill the cores, and BLAS sums in another order on more threads.
        self._blas = threadpool_limits(1, user_api="blas")

    def call(self, method: str, calls: Calls) -> dict[int, Any]:
        """Call a method of some stations, each with its own arguments."""

        def run(day: int) -> Any:
            return getattr(self._stations[day], method)(*calls[day])

        try:
            results = self._pool.map(run, calls, timeout=seconds_left(self._deadline))
            return dict(zip(calls, results, strict=True))
        except TimeoutError:
            raise OutOfTime from None

    def close(self) -> None:
        """Drop the stations, without waiting for work in hand."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._blas.restore_original_limits()
