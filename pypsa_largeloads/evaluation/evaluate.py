"""Solve subproblems of a fixed plan in batches, on the day engine.

A subproblem is one day of one period with a change: prices on the yearly limits, a draw of outages,
or an extra load. The stress test, the screens, adequacy and headroom differ only in their changes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from pypsa_largeloads.evaluation.day_model import DayFrame, DayModel
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.runner import Request, Runner
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.workers.day_worker import DayWorker, Program, Task
from pypsa_largeloads.solver.workers.threads import Workers

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


class Change(Protocol[R_co]):
    """What is asked of a day. Both methods run on a worker, so it holds neither plan nor inputs."""

    def pose(self, day: DayModel) -> DayModel:
        """The program to solve. Further rows and columns come after the day's own."""

    def read(self, day: DayModel, posed: DayModel, solved: Solved | None) -> R_co:
        """What to keep of the optimum of `posed`, which is None if that is infeasible."""


@dataclass(frozen=True)
class Subproblem(Generic[R]):
    """A day with a change. The day's weight and discount are those of its `DayFrame`."""

    position: int
    """The period and the day, as a position among the days of a `Year`."""
    change: Change[R]
    start: Basis | None = None
    """By default, the day's last basis under a change of this type, or else a like day's."""


@dataclass(frozen=True)
class Result(Generic[R]):
    """What a change has read, and the basis at which its solve ended."""

    value: R
    basis: Basis | None


class Evaluator:
    """A plan's days on some workers. No result depends on how many those are."""

    def __init__(
        self,
        split: Split,
        frames: Sequence[DayFrame],
        linking: Sequence[np.ndarray],
        workers: Workers,
    ) -> None:
        """`links` are the values of each day's linking variables."""
        self._split = split
        self._frames = frames
        self._links = linking
        self._workers = workers
        # A basis fits only programs of one shape, so each type of change has its own.
        self._runners: dict[type, Runner] = {}

    def evaluate(
        self,
        subproblems: Sequence[Subproblem[R]],
        slack: float = 0.0,
        callback: Callable[[float], None] | None = None,
    ) -> list[Result[R]]:
        """The result of each subproblem, whose cost may be off its optimum by the share `slack`.

        `callback` is given the share that is done.
        """
        requests = [self._request(subproblem) for subproblem in subproblems]
        by_type: dict[type, list[Request]] = {}
        for subproblem, request in zip(subproblems, requests, strict=True):
            by_type.setdefault(type(subproblem.change), []).append(request)
        results: dict[int, Result[R]] = {}
        for kind, alike in by_type.items():
            runner = self._runners.setdefault(kind, Runner(self._split, self._workers))
            for batch in runner.run(_solve_chunk, alike, slack):
                results |= {id(request): result for request, result in batch}
                if callback:
                    callback(len(results) / len(requests))
        return [results[id(request)] for request in requests]

    def _request(self, subproblem: Subproblem[Any]) -> Request:
        day = subproblem.position
        change = (self._frames[day], subproblem.change)
        return Request((day,), self._links[day], np.zeros(0), subproblem.start, change=change)


def _solve_chunk(worker: DayWorker, tasks: Sequence[Task], slack: float) -> list[Result[Any]]:
    """On a worker: pose some subproblems of one subproblem, solve them together, and read them."""
    frames, changes = zip(*(task.change for task in tasks), strict=True)
    days = [
        f.model(worker.block(task), task.linking) for f, task in zip(frames, tasks, strict=True)
    ]
    posed = [change.pose(day) for change, day in zip(changes, days, strict=True)]
    programs = [
        Program(replace(day.block, step=day.step), day.lp, task.start, task.similar)
        for day, task in zip(posed, tasks, strict=True)
    ]
    optima = worker.optima(programs, slack)
    return [
        Result(change.read(day, program, solved), solved.basis if solved else None)
        for change, day, program, solved in zip(changes, days, posed, optima, strict=True)
    ]
