"""Storage levels at midnight, as linking variables of a day.

A day with such storage has two linking variables for each asset: the level before its first step
and the level after its last. Its cost is jointly convex in these, the capacities and its data.
Each has slack, which a solve may open at a price. Cuts are those of the day without slack, and
hold whatever that price, since they are Lagrangian bounds.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_largeloads.solver.lp import Lp

# In units of a typical flow. It keeps a day bounded if a store has no limit on its level.
_LARGEST_SLACK = 1e4


@dataclass(frozen=True)
class LevelPrices:
    """Lets a day depart from the master's levels y, to y', for a price.

    The day minimises cost(y') - gradient @ (y' - y) + spread x |gradient| @ |y' - y|. With no
    spread, that is the Lagrangian relaxation of the chain of levels at the given water values.
    """

    gradient: np.ndarray
    """By end of the day and asset, in the block's unit of cost for each MWh."""
    spread: float = 0.0
    """A little keeps a day that is indifferent at the master's levels."""


@dataclass(frozen=True)
class Levels:
    """Where the storage that carries between days lies in a block."""

    linking: np.ndarray = field(default_factory=lambda: np.zeros((2, 0), int))
    """The positions among the linking variables, by end of the day and asset."""
    columns: np.ndarray = field(default_factory=lambda: np.zeros((1, 0), int))
    """The level after each step, by step and asset."""
    slack: np.ndarray = field(default_factory=lambda: np.zeros((2, 2, 0), int))
    """The columns that raise and that lower each of `linking`. The block holds them at zero."""
    kept: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The share of each asset's level that outlasts a day."""

    def __len__(self) -> int:
        return len(self.kept)

    def elastic(self, lp: Lp) -> Lp:
        """The day's program with no cost but its departure from the master's levels."""
        cost, high = np.zeros(len(lp.cost)), lp.high.copy()
        cost[self.slack], high[self.slack] = 1.0, _LARGEST_SLACK
        return replace(lp, cost=cost, high=high)

    def priced(self, lp: Lp, levels: np.ndarray, prices: LevelPrices) -> Lp:
        """The day's program, free to depart from `levels` within the size of the storage."""
        cost, high = lp.cost.copy(), lp.high.copy()
        last = self.columns[-1]
        room = np.array([lp.high[last] - levels, levels - lp.low[last]])
        high[self.slack] = room.clip(0.0, _LARGEST_SLACK)
        gradient = prices.gradient
        cost[self.slack] = np.array([-gradient, gradient]) + prices.spread * np.abs(gradient)
        return replace(lp, cost=cost, high=high)

    def schedule(self, lp: Lp, x: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """By asset, a dispatch's end - kept x start, and the least and most start that it suits.

        The same flows can be run from another start, as long as no step's level leaves its bounds.
        """
        start, end = levels + x[self.slack[0]] - x[self.slack[1]]
        below = (x - lp.low)[self.columns].min(axis=0).clip(min=0.0)
        above = (lp.high - x)[self.columns].min(axis=0).clip(min=0.0)
        return np.array([end - self.kept * start, start - below, start + above])
