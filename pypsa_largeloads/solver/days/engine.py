"""Dispatch one day at given capacities, and turn its prices into a cut."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.block import Block, Cut
from pypsa_largeloads.solver.days.capacity_slack import CapacitySlack, SlackColumns
from pypsa_largeloads.solver.days.idle import IdlePricer
from pypsa_largeloads.solver.days.levels import LevelPrices
from pypsa_largeloads.solver.days.simplex import Simplex
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.lp import Lp, indices

# In units of a typical flow: what the master's rounding may leave a day short by.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Answer:
    """A day's cost under one plan, per unit of its weight. It is infinite if it cannot be run."""

    cost: float
    usage: np.ndarray
    """What it takes of each priced limit."""
    cut: Cut
    basis: Basis | None
    """Where the day's next solve should start."""
    vertex: Basis | None = None
    """A solve that starts here finds this very dispatch again."""
    slack_mw: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The capacity slack that the dispatch uses, if any. `cost` leaves out its penalty."""
    schedule: np.ndarray = field(default_factory=lambda: np.zeros((3, 0)))
    """In MWh, the `Levels.schedule` of the storage that carries, if the day could choose it."""


@dataclass(frozen=True)
class Posed:
    """A day at given linking variables, with `prices` on the limits over several days."""

    block: Block
    linking: np.ndarray
    prices: np.ndarray
    capacity_slack: CapacitySlack | None = None
    level_prices: LevelPrices | None = None

    @cached_property
    def charged(self) -> Block:
        """The block with those prices in its costs."""
        return self.block.charged(self.prices)

    @cached_property
    def lp(self) -> Lp:
        """The program to solve."""
        return self.charged.program(self.linking, self.level_prices)


class Engine:
    """Solves the blocks that share one matrix. It keeps nothing from one solve to the next."""

    def __init__(self, block: Block, lp: Lp | None = None) -> None:
        """With `lp`, it solves programs that have that matrix in place of the block's."""
        self._block = block
        self._lp = lp

    @cached_property
    def simplex(self) -> Simplex:
        """Solves the day's program. The barrier needs none, and is spared its memory."""
        return Simplex(self._lp or self._block.program(self._block.core), self._block)

    @cached_property
    def idle(self) -> IdlePricer:
        """Prices the storage that is not built."""
        return IdlePricer(self._block)

    def optimum(
        self,
        lp: Lp,
        start: Basis | None,
        slack: float = 0.0,
        slack_columns: SlackColumns | None = None,
    ) -> tuple[Lp, Solved | None, Solved | None]:
        """The program, its optimum, and without one the dispatch that misses its rows least."""
        if (lp.low - lp.high > _ROUNDING).any():
            return lp, None, None
        lp = replace(lp, low=np.minimum(lp.low, lp.high))
        if found := self.simplex.solve(lp, start, slack, slack_columns):
            return lp, found, None
        # Other storage levels mostly mend a day, and slack on those alone is far cheaper to solve.
        elastic = self._block.levels.elastic(lp)
        nearest = self.simplex.solve(elastic, start) if self._block.levels else None
        if nearest is None:
            elastic = lp.elastic(indices(len(lp.row_low)))
            nearest = Simplex(elastic, self._block).solve(elastic)
        if nearest and elastic.cost @ nearest.x <= _ROUNDING:
            # No cut could move the master by so little, so the rows give way.
            value = lp.matrix @ nearest.x[: len(lp.cost)].clip(lp.low, lp.high)
            miss = value - value.clip(lp.row_low, lp.row_high)
            moved = replace(lp, row_low=lp.row_low + miss, row_high=lp.row_high + miss)
            found = self.simplex.solve(moved, start, slack, slack_columns)
        return lp, found, nearest

    def answer(
        self, day: Posed, start: Basis | None, slack: float, found: Solved | None = None
    ) -> Answer:
        """The day's answer from the optimum `found`, or by simplex if that proves no cut."""
        block, charged, linking, prices = day.block, day.charged, day.linking, day.prices
        lp = day.lp
        proven = self._cut(charged, lp, linking, found) if found else None
        if found is None or proven is None:
            ratings = day.capacity_slack
            columns = ratings.slack_columns(charged, linking) if ratings else None
            lp, found, nearest = self.optimum(lp, start, slack, columns)
            if found is None:
                cut = self._feasibility_cut(block, lp, linking, nearest)
                return Answer(np.inf, np.zeros(len(prices)), cut, start)
            proven = self._cut(charged, lp, linking, found)
        if proven is None:
            raise NoPlanError("HiGHS gave unsound prices for one day. Try the method 'whole'.")
        x = found.x * block.unit
        cut = replace(proven, prices=prices)
        slack_mw = found.capacity_slack * block.unit
        cost = float(block.cost @ x)
        answer = Answer(cost, block.usage @ x, cut, found.basis, found.vertex, slack_mw)
        if day.level_prices is None:
            return answer
        schedule = block.levels.schedule(lp, found.x, linking[block.levels.linking] / block.unit)
        return replace(answer, schedule=schedule * block.unit)

    def _cut(
        self, block: Block, lp: Lp, linking: np.ndarray, found: Solved, *, feasibility: bool = False
    ) -> Cut | None:
        """The Lagrangian cut of a solve's duals, projected first if they are not feasible."""
        cut = partial(
            block.cut, linking=linking, outage_duals=found.outage_duals, feasibility=feasibility
        )
        return cut(self.idle.improve(block, lp, found.duals)) or cut(
            block.project_duals(found.duals)
        )

    def _feasibility_cut(
        self, block: Block, lp: Lp, linking: np.ndarray, found: Solved | None
    ) -> Cut:
        """The Farkas cut of the least infeasible dispatch, which every feasible plan keeps."""
        crossed = lp.low > lp.high
        if crossed.any():
            return _crossing_cut(block, linking, crossed)
        if found:
            free = replace(block, cost=np.zeros(len(lp.cost)))
            if cut := self._cut(
                free, replace(lp, cost=free.cost), linking, found, feasibility=True
            ):
                return cut
        raise NoPlanError(
            "HiGHS could not solve one day. Look for a plant with a negative cost and no limit, "
            "and for very large or very small numbers in the network, or try the method 'whole'."
        )


def _crossing_cut(block: Block, linking: np.ndarray, crossed: np.ndarray) -> Cut:
    """The feasibility cut that keeps the `crossed` columns' lower bounds below their upper."""
    constant = 0.0
    slope = np.zeros(len(linking))
    for limits in (block.upper, block.lower):
        chosen = limits.tightest(linking)[crossed]
        constant -= limits.constant[chosen].mean()
        slope -= limits.slope[chosen].mean(axis=0)
    return Cut(constant, slope, np.zeros(len(block.row_low), np.float32), True)
