"""What a worker holds of one parametric subproblem: its engine, and its interior-point part."""

import hashlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from pypsa_largeloads.solver.days.basis import Basis, for_simplex
from pypsa_largeloads.solver.days.block import Block, Cut
from pypsa_largeloads.solver.days.capacity_slack import CapacitySlack
from pypsa_largeloads.solver.days.engine import Answer, Engine, Posed
from pypsa_largeloads.solver.days.levels import LevelPrices
from pypsa_largeloads.solver.days.parametric import ParametricSubproblem
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.interior_point import barrier_form
from pypsa_largeloads.solver.interior_point.barrier_part import Call, Part
from pypsa_largeloads.solver.lanes.batch import solve_in_lanes
from pypsa_largeloads.solver.lp import Lp

# The engines of changed programs, by their structure, for as long as a day worker holds them.
_ENGINES = WeakValueDictionary[bytes, Engine]()
# A day worker holds this many: adequacy goes back and forth between the network and one bus.
_HELD_ENGINES = 2


@dataclass(frozen=True)
class Task:
    """One day to dispatch, or the weighted mean of several."""

    members: Sequence[int]
    weights: Sequence[float] | np.ndarray
    linking: np.ndarray
    prices: np.ndarray
    start: Basis | None
    """Where its own last solve ended."""
    capacity_slack: CapacitySlack | None = None
    change: Any = None
    """What the method that gets this task is to make of the day, beyond dispatching it."""
    level_prices: LevelPrices | None = None
    similar: Basis | None = None
    """A like day's basis. Without either, simplex starts where the task before it ended."""


@dataclass(frozen=True)
class Program:
    """A day's LP at given linking variables, perhaps with more rows and columns after its own."""

    block: Block
    """It says which rows and columns are the network's, and has the limits after an outage."""
    lp: Lp
    start: Basis | None
    similar: Basis | None = None
    """These two are as in a `Task`."""

    @property
    def structure(self) -> bytes:
        """A hash of all that an engine keeps of it."""
        block = self.block
        matrix = self.lp.matrix
        height = len(block.network_rows)
        equalities = block.network_rows & (self.lp.row_low == self.lp.row_high)[:height]
        digest = hashlib.sha256(f"{matrix.shape}{block.outages.fingerprint}".encode())
        arrays = [matrix.indptr, matrix.indices, matrix.data, block.flows, block.step, equalities]
        for array in (*arrays, block.outages.columns):
            digest.update(array.tobytes())
        return digest.digest()


class DayWorker:
    """Runs a subproblem's days. Only the interior-point part keeps a state between calls."""

    def __init__(self, parametric: ParametricSubproblem) -> None:
        self._parametric = parametric
        self._block = parametric.template
        self._held = deque[Engine](maxlen=_HELD_ENGINES)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._block)

    def block(self, task: Task) -> Block:
        """The block of a task's day."""
        return self._parametric.block(task.members, task.weights)

    def _posed(self, task: Task) -> Posed:
        terms = (task.linking, task.prices, task.capacity_slack, task.level_prices)
        return Posed(self.block(task), *terms)

    def solve(self, tasks: Sequence[Task], slack: float) -> list[Answer]:
        """Each task's cost and cut, within the share `slack` of its cost."""
        days = [self._posed(task) for task in tasks]
        interior: Sequence[Solved | None] = [None] * len(days)
        # A capacity's slack joins all the hours of its branch, which would fill the factor.
        if not any(day.capacity_slack for day in days):
            programs = [
                Program(day.charged, day.lp, t.start) for day, t in zip(days, tasks, strict=True)
            ]
            # A day's usage of a limit must be that of the dispatch that is read in the end.
            interior = (
                self._to_read(programs, 0.0)
                if self._block.usage.nnz
                else self._in_lanes(programs, slack)
            )
        answers = list[Answer]()
        last = None
        for task, day, found in zip(tasks, days, interior, strict=True):
            engine = self._engine if day.block.matrix is self._block.matrix else Engine(day.block)
            start = for_simplex(task.start, task.similar, last)
            answers.append(engine.answer(day, start, slack, found))
            last = for_simplex(answers[-1].basis, last)
        return answers

    def dispatch(self, tasks: Sequence[Task], slack: float) -> list[Solved | None]:
        """Each task's optimum in units of a typical flow, or None if it cannot be run."""
        pairs = zip(map(self._posed, tasks), tasks, strict=True)
        return self.optima([Program(d.charged, d.lp, t.start, t.similar) for d, t in pairs], slack)

    def optima(self, programs: Sequence[Program], slack: float) -> list[Solved | None]:
        """The optimum of each of a batch of programs, or None where there is none.

        With no `slack`, or an infinite one, both engines break ties alike. A day that is short
        always gets a vertex, since an interior point spreads shortage over all the hours that tie.
        """
        # Further columns are an analysis's own, which may count their hours too.
        cold = [
            p for p in programs if not for_simplex(p.start) and len(p.lp.cost) == len(p.block.cost)
        ]
        in_lanes = self._to_read(cold, slack if np.isfinite(slack) else 0.0)
        interior = dict(zip(map(id, cold), in_lanes, strict=True))
        optima = list[Solved | None]()
        last = None
        for program in programs:
            solved = interior.get(id(program))
            if solved is None:
                start = for_simplex(program.start, program.similar, last)
                solved = self._engine_of(program).optimum(program.lp, start, slack)[1]
                last = solved.basis if solved else last
            optima.append(solved)
        return optima

    def _to_read(self, programs: Sequence[Program], slack: float) -> list[Solved | None]:
        """`_in_lanes`, without the days that are short."""
        pairs = zip(programs, self._in_lanes(programs, slack), strict=True)
        return [s if s and not (s.x - p.lp.low)[p.block.shortage].any() else None for p, s in pairs]

    def _in_lanes(self, programs: Sequence[Program], slack: float) -> list[Solved | None]:
        """The optima of those programs that the interior-point engine takes, and solves."""
        if not programs:
            return []
        lps = [program.lp for program in programs]
        tie_break = None if slack else self._engine.simplex.tie_break
        starts = [program.start or program.similar for program in programs]
        return solve_in_lanes(lps, programs[0].block, starts, slack, tie_break)

    def _engine_of(self, program: Program) -> Engine:
        if program.lp.matrix is self._block.matrix and program.block.outages is self._block.outages:
            return self._engine
        engine = _ENGINES.setdefault(program.structure, Engine(program.block, program.lp))
        if engine not in self._held.copy():
            self._held.append(engine)
        return engine

    def open_part(
        self, given: np.ndarray, moves: np.ndarray, unit: float, weight: float, inherit: bool
    ) -> float:
        """Set up the interior-point part, and return the work of one of its iterations."""
        form, self._columns = barrier_form.of_block(self._block, given, moves, unit, weight)
        part = Part(form, weight)
        if inherit:
            part.inherit(self._part)
        self._part: Part = part
        self._scales = (given, moves, unit, weight)
        return part.ordering.flops(int(moves.sum()))

    def part(self, *calls: Call) -> Any:
        """Call methods of the part in turn, and return what the last one does."""
        return self._part.run(*calls)

    def read_part(self) -> tuple[Cut | None, np.ndarray]:
        """The cut that the part's duals prove, and its dispatch."""
        given, moves, unit, weight = self._scales
        x, z, *_ = self._part.iterate()
        linking = given.copy()
        linking[moves] = x * unit
        duals = self._part.row_duals(len(self._block.row_low)) / weight
        block = self._block
        duals = self._engine.idle.improve(block, block.program(linking), block.project_duals(duals))
        return self._block.cut(duals, linking), self._columns.restore(z, x) * unit

    def close_part(self) -> None:
        """Free the part's memory."""
        self.__dict__.pop("_part", None)
