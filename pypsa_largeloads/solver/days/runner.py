"""Hand days to the workers, each with the best basis that is known for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.capacity_slack import CapacitySlack
from pypsa_largeloads.solver.days.levels import LevelPrices
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lanes.vectors import LANES
from pypsa_largeloads.solver.lp import fingerprint
from pypsa_largeloads.solver.workers.day_worker import Task
from pypsa_largeloads.solver.workers.threads import Method, Workers

Group = tuple[int, ...]
"""One day, or several of one subproblem that their mean stands for, by position in the split."""

# A worker takes this many days at a time. Where none has a basis, the first starts cold.
_RUN = 2 * LANES
# This many are out at once, which bounds the memory of their answers and the wait for progress.
_BATCH = 192


@dataclass(frozen=True)
class Request:
    """A group to dispatch, with the day's links and the prices on the limits."""

    group: Group
    linking: np.ndarray
    prices: np.ndarray
    start: Basis | None = None
    capacity_slack: CapacitySlack | None = None
    change: Any = None
    """It is handed on to the task."""
    level_prices: LevelPrices | None = None


class Runner:
    """Runs the days of a split. What a day gets never depends on the number of workers."""

    def __init__(self, split: Split, workers: Workers) -> None:
        self._split = split
        self.workers = workers
        self.bases: dict[Group, Basis] = {}
        self._by_date: dict[tuple[int, ...], Basis] = {}

    def run(
        self, method: Method, requests: Sequence[Request], slack: float
    ) -> Iterator[list[tuple[Request, Any]]]:
        """What a method of the day workers gives for each request, a batch at a time."""
        alike = dict[object, list[Request]]()
        for request in requests:
            alike.setdefault(self._question(request), []).append(request)
        same_as = {id(own[0]): own for own in alike.values()}
        for batch in self._batches([own[0] for own in alike.values()]):
            jobs = [(self._parametric(run[0]), ([*map(self._task, run)], slack)) for run in batch]
            found = [
                (request, result)
                for run, results in zip(batch, self.workers.spread(method, jobs), strict=True)
                for asked, result in zip(run, results, strict=True)
                for request in same_as[id(asked)]
            ]
            for request, result in found:
                if result is not None and result.basis and request.start is None:
                    self.bases[request.group] = result.basis
                    self._by_date[self._members(request.group)] = result.basis
            yield found

    def _question(self, request: Request) -> object:
        """Requests of several scenarios have the same answer if this is the same."""
        split = self._split
        if split.scenarios is None or request.start or request.change or len(request.prices):
            return id(request)
        weights = split.weights[list(request.group)]
        numbers = [request.linking, weights / weights[0]]
        if request.capacity_slack:
            numbers += [
                request.capacity_slack.linking,
                request.capacity_slack.prices,
                request.capacity_slack.most,
            ]
        if request.level_prices:
            numbers += [request.level_prices.gradient]
        parametric = split.days[request.group[0]].parametric
        return parametric.fingerprint, self._members(request.group), fingerprint(numbers)

    def _parametric(self, request: Request) -> int:
        return int(self._split.parametric_of[request.group[0]])

    def _members(self, group: Group) -> tuple[int, ...]:
        return tuple(self._split.days[day].member for day in group)

    def _task(self, request: Request) -> Task:
        group = request.group
        members = self._members(request.group)
        start = request.start or self.bases.get(group)
        similar = None
        if len(self._split.days[group[0]].parametric.features) > 1:
            # The same day of the year before is nearer than any other day of this year.
            similar = self._by_date.get(members)
        weights = self._split.weights[list(group)]
        terms = (request.capacity_slack, request.change, request.level_prices, similar)
        return Task(members, weights, request.linking, request.prices, start, *terms)

    def _batches(self, requests: Sequence[Request]) -> Iterator[list[list[Request]]]:
        """Runs of like days. A long run has batches of its own, so the next can start from it."""
        by_parametric: dict[int, list[Request]] = {}
        for request in requests:
            by_parametric.setdefault(self._parametric(request), []).append(request)
        # A few days are not all given to one worker.
        size = _RUN if len(requests) > 4 * _RUN else min(LANES, -(-len(requests) // 2))
        batch: list[list[Request]] = []
        for parametric, own in sorted(by_parametric.items()):
            places = self._split.parametrics[parametric].places
            own.sort(key=lambda r: places[self._split.days[r.group[0]].member])
            for start in range(0, len(own), size):
                batch.append(own[start : start + size])
                if sum(map(len, batch)) >= _BATCH:
                    yield batch
                    batch = []
            is_cold = any(r.start is None and r.group not in self.bases for r in own)
            if batch and is_cold and len(own) > _BATCH:
                yield batch
                batch = []
        if batch:
            yield batch
