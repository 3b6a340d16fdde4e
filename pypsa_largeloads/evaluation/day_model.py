"""One day's program at a plan's capacities, with what its columns and rows stand for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.evaluation.labels import OTHER, SHORT, SPILL, ColumnRoles, Names
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.lp import Lp

# Missing a bus's balance costs this many times the dearest column, and any other row its square.
_FORCING = 3.0


@dataclass(frozen=True)
class DayModel:
    """One day's dispatch, in the units of the day engine."""

    number: int
    """Counted from 0 within the year."""
    block: Block
    linking: np.ndarray
    """The values of the block's linking variables."""
    lp: Lp
    discount: float
    """What a USD of the day's year counts in the plan's objective."""
    usd: float
    """USD of the day's year in one unit of cost, for all the days that it stands for."""
    roles: ColumnRoles
    step: np.ndarray
    """Each column's step within the day."""
    balances: np.ndarray
    """The row of each bus's balance, by step and bus; -1 where there is none."""
    hours: np.ndarray
    """The hours of the year that each step stands for."""
    usage: sparse.csr_array
    """What one unit of each column takes of each yearly limit."""
    names: Names
    forced_from: int | None = None
    """The first of the columns that `forced` added."""

    def forced(self) -> "DayModel":
        """This day with every row made soft. What a balance misses is unserved or spilled."""
        lp = self.lp
        height = len(self.lp.row_low)
        steps, buses = np.nonzero(self.balances >= 0)
        at = self.balances[steps, buses]
        step = np.zeros(height, dtype=int)
        bus = np.full(height, -1)
        step[at] = steps
        bus[at] = buses
        price = np.where(bus >= 0, _FORCING, _FORCING**2) * max(np.abs(lp.cost).max(), 1.0)
        soft = lp.elastic(np.arange(height), price)
        kinds = [np.where(bus >= 0, kind, OTHER) for kind in (SHORT, SPILL)]
        added = ColumnRoles(np.concatenate(kinds), np.tile(bus, 2), np.ones(2 * height))
        unused = sparse.csr_array((self.usage.shape[0], 2 * height))
        return replace(
            self,
            lp=replace(soft, cost=np.append(lp.cost, soft.cost[len(lp.cost) :])),
            roles=self.roles.followed_by(added),
            step=np.concatenate([self.step, step, step]),
            usage=sparse.hstack([self.usage, unused], format="csr"),
            forced_from=len(lp.cost),
        )

    def charged(self, prices: np.ndarray) -> Lp:
        """The program with `prices` on the yearly limits."""
        return replace(self.lp, cost=self.lp.cost + prices @ self.usage / self.usd)


@dataclass(frozen=True)
class DayFrame:
    """What a day is, whatever the plan. The fields are those of `DayModel`."""

    year: int
    number: int
    weight: float
    """Discounted USD per unit of the block's cost."""
    discount: float
    roles: ColumnRoles
    balances: np.ndarray
    hours: np.ndarray
    names: Names

    def model(self, block: Block, linking: np.ndarray) -> DayModel:
        """The day's program at some values of its linking variables."""
        lp = block.program(linking)
        return DayModel(
            number=self.number,
            block=block,
            linking=linking,
            lp=replace(lp, low=np.minimum(lp.low, lp.high)),
            discount=self.discount,
            usd=self.weight * block.unit / self.discount,
            roles=self.roles,
            step=block.step,
            balances=self.balances,
            hours=self.hours,
            usage=block.usage * (self.weight * block.unit),
            names=self.names,
        )
