"""Dispatch a year's days in threads, a batch at a time, so that memory does not grow with them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from pypsa_largeloads.dispatch.day_model import DayModel, cut_into_days
from pypsa_largeloads.dispatch.fixed_plan import FixedPlan
from pypsa_largeloads.dispatch.meters import Names
from pypsa_largeloads.dispatch.reading import Reading, read_day, run_day
from pypsa_largeloads.dispatch.simplex import WarmSimplex
from pypsa_largeloads.dispatch.tied_day import solve_tied_day
from pypsa_largeloads.dispatch.yearly_limits import within_limits
from pypsa_largeloads.hooks import assets, settings
from pypsa_largeloads.network.calendar import calendar_of
from pypsa_largeloads.network.days import choose_days, real_days
from pypsa_largeloads.network.inputs import Days
from pypsa_largeloads.solver.workers import available_cores

T = TypeVar("T")
R = TypeVar("R")
Tell = Callable[[str], None]

# A batch has about this many steps of one asset: three months of Texas. Building one has a fixed
# cost of several seconds.
_BATCH_SIZE = 800_000
# A thread takes this many days at a time. The first of them starts cold.
_RUN = 16
# Batches are kept for another pass while they have no more columns than this in all.
_KEPT_COLUMNS = 1_000_000


def check_workers(workers: int | None) -> int:
    """The number of threads: all cores, unless one is given."""
    return available_cores() if workers is None else settings.whole(workers, "workers", 1)


def in_threads(
    work: Callable[[T], Iterable[R]], tasks: Iterable[T], workers: int
) -> Iterator[list[R]]:
    """What each task yields, in the tasks' order. A task is drawn only when a thread nears need."""
    stop, waiting = Event(), deque[Future[list[R]]]()

    def run(task: T) -> list[R]:
        results = []
        for result in work(task):
            results.append(result)
            if stop.is_set():
                break
        return results

    # The tasks already fill the cores.
    pool, blas = ThreadPoolExecutor(workers), threadpool_limits(1, user_api="blas")
    try:
        for task in tasks:
            waiting.append(pool.submit(run, task))
            while len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        blas.restore_original_limits()


class Year:
    """One year of a fixed plan, on some real days (by default all), or on the days given."""

    def __init__(
        self, fixed: FixedPlan, year: int, days: Days | Sequence[int] | None = None
    ) -> None:
        self.fixed, self.year = fixed, year
        self.names: Names
        self._kept: dict[int, list[DayModel]] = {}
        self._given = days if isinstance(days, Days) else None
        inputs = fixed.inputs
        if self._given is None and inputs.study.days.source == "all":
            self._given = choose_days(inputs)
        if self._given is not None:
            # One batch, with more numbers than it can have days.
            self._batches = [list(range(len(inputs.network.snapshots)))]
            self.steps_per_day, self.step_hours = self._given.steps_per_day, self._given.step_hours
            return
        calendar = calendar_of(inputs.network)
        self.steps_per_day, self.step_hours = calendar.steps_per_day, calendar.step_hours
        numbers = np.array(days if isinstance(days, Sequence) else range(len(calendar.weights)))
        size = len(numbers) * calendar.steps_per_day * len(assets.table(inputs.network))
        count = min(len(numbers), -(-size // _BATCH_SIZE))
        self._batches = [part.tolist() for part in np.array_split(numbers, count)]

    def batches(self, *, joined: bool = False) -> Iterator[list[DayModel]]:
        """The days' programs. They are built as they are asked for."""
        for at, numbers in enumerate(self._batches):
            days = None if joined else self._kept.get(at)
            if days is None:
                chosen = self._given or real_days(self.fixed.inputs, numbers)
                built = self.fixed.build(self.year, chosen)
                days = cut_into_days(*built, numbers, joined=joined or not self.fixed.has_days)
                del built
                self.names = days[0].names
                held = [day for batch in (*self._kept.values(), days) for day in batch]
                if self.names.limits and sum(len(day.step) for day in held) <= _KEPT_COLUMNS:
                    self._kept[at] = days
            yield days

    def dispatch(self, workers: int, tell: Tell | None = None) -> list[Reading]:
        """Each day's least-cost dispatch, within the year's limits."""
        passes = 0

        def one_pass(prices: np.ndarray) -> list[Reading]:
            nonlocal passes
            passes += 1
            readings: list[Reading] = []
            total = sum(map(len, self._batches))
            ordered = map(_like_after_like, self.batches())
            runs = (days[at : at + _RUN] for days in ordered for at in range(0, len(days), _RUN))
            for run in in_threads(lambda days: _run(days, prices), runs, workers):
                readings += run
                if tell:
                    again = f", pass {passes} for the yearly limits" if passes > 1 else ""
                    share = 1.0 if self._given else len(readings) / total
                    tell(f"{self.year}: {share:.0%} dispatched{again}")
            return sorted(readings, key=lambda reading: reading.number)

        return within_limits(one_pass) if self.fixed.has_days else one_pass(np.zeros(0))


def _run(days: list[DayModel], prices: np.ndarray) -> Iterator[Reading]:
    """A run has a solver of its own, so its results are the same on any number of threads."""
    solver = WarmSimplex()
    for day in days:
        found = solve_tied_day(day, prices)
        yield read_day(day, found) if found else read_day(*run_day(solver, day, prices))


def _like_after_like(days: list[DayModel]) -> list[DayModel]:
    """Follow each day by the most similar of the rest, whose optimum is fewest pivots away."""
    if any(day.lp.matrix is not days[0].lp.matrix for day in days):
        return days
    sides = np.array([np.append(day.lp.high, day.lp.row_high) for day in days])
    sides = sides[:, np.isfinite(sides).all(axis=0) & (sides != sides[0]).any(axis=0)]
    order, left = [0], list(range(1, len(days)))
    while left:
        order.append(left.pop(int(np.abs(sides[left] - sides[order[-1]]).sum(axis=1).argmin())))
    return [days[at] for at in order]
