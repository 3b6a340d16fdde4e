"""The master's own rows and columns, scaled, with the fixed columns taken out."""

from dataclasses import replace

import numpy as np

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical


class Planning:
    """What makes a plan valid before any day is run. A plan has a value for each master column."""

    def __init__(self, split: Split, closed: np.ndarray | None = None) -> None:
        """With `closed`, those columns are held at zero, and all that this forces is fixed too."""
        self.whole = lp = split.master if closed is None else _tighten(split.master, closed)
        self.free = np.flatnonzero(lp.low != lp.high)
        self.fixed = np.where(lp.low == lp.high, lp.low, 0.0)
        self.position = np.full(len(lp.cost), -1)
        """Each master column's place in `lp`, or -1 if it is fixed."""
        self.position[self.free] = np.arange(len(self.free))
        levels = np.unique(split.levels.columns)
        self.levels = levels[self.position[levels] >= 0]
        """The levels of storage between a subproblem's days, where they can move."""
        linked = np.setdiff1d(split.linked, levels)
        self.linked = linked[self.position[linked] >= 0]
        """The other master columns that can move and that some day depends on."""
        common = split.scenarios.common if split.scenarios else np.arange(0)
        self.joining = np.append(self.linked, common[self.position[common] >= 0])
        """Those, and then the columns that can move and that join scenarios."""
        self.is_joint = len(self.joining) > len(self.linked)
        self.decisions = split.decisions[self.free]
        self.unit = float(np.median([day.block.unit for day in split.days]))
        self.usd = typical(np.array([day.weight for day in split.days])) * self.unit
        self.constant_usd = float(lp.cost @ self.fixed)

        given = lp.matrix @ self.fixed
        matrix = lp.matrix[:, self.free]
        empty = np.diff(matrix.indptr) == 0
        if (np.maximum(lp.row_low - given, given - lp.row_high)[empty] > 1e-6).any():
            raise InfeasibleError("No plan meets the requirements.")
        self.rows = np.flatnonzero(~empty & (np.isfinite(lp.row_low) | np.isfinite(lp.row_high)))
        self.lp = Lp(
            matrix[self.rows],
            (lp.row_low - given)[self.rows] / self.unit,
            (lp.row_high - given)[self.rows] / self.unit,
            lp.cost[self.free] * self.unit / self.usd,
            lp.low[self.free] / self.unit,
            lp.high[self.free] / self.unit,
        )

    def plan(self, x: np.ndarray) -> np.ndarray:
        """The plan that a solution of `lp` stands for, with rounding errors at bounds removed."""
        x = x[: len(self.free)]
        plan = self.fixed.copy()
        plan[self.free] = np.where(np.abs(x) < 1e-9, 0.0, x) * self.unit
        return np.clip(plan, self.whole.low, self.whole.high)

    def cheapest_like(self, plan: np.ndarray) -> np.ndarray:
        """The cheapest orders that give the days the same capacities as `plan`."""
        found = self.cheapest_with(plan, np.zeros(len(plan), dtype=bool))
        return plan if found is None else found

    def cheapest_with(self, plan: np.ndarray, or_more: np.ndarray) -> np.ndarray | None:
        """The cheapest orders for the capacities of `plan`, or for more of those in `or_more`."""
        low = self.lp.low.copy()
        high = self.lp.high.copy()
        held = np.append(self.linked, self.levels)
        at = self.position[held]
        low[at] = np.minimum(plan[held] / self.unit, high[at])
        high[at] = np.where(or_more[held], high[at], low[at])
        highs = replace(self.lp, low=low, high=high).to_highs()
        highs.run()
        if highs.getModelStatus() != OPTIMAL:
            return None
        return self.plan(np.array(highs.getSolution().col_value))


def _tighten(lp: Lp, closed: np.ndarray) -> Lp:
    """Turn rows of one free column into bounds, and fix the columns of rows that leave no room.

    The barrier needs an interior, and a level between zero and a capacity of zero has none.
    """
    low = lp.low.copy()
    high = np.where(closed, 0.0, lp.high)
    row_low = lp.row_low.copy()
    row_high = lp.row_high.copy()
    entries = lp.matrix.tocoo()
    row = entries.row
    column = entries.col
    value = entries.data

    def by_row(terms: np.ndarray) -> np.ndarray:
        return np.bincount(row, terms, len(row_low))

    while True:
        free = (low != high)[column]
        given = by_row(np.where(free, 0.0, value * low[column]))
        alone = free & (by_row(free) == 1)[row]
        ends = [(side - given)[row[alone]] / value[alone] for side in (row_low, row_high)]
        np.maximum.at(low, column[alone], np.minimum(*ends))
        np.minimum.at(high, column[alone], np.maximum(*ends))
        row_low[row[alone]] = -np.inf
        row_high[row[alone]] = np.inf
        high = np.where(high - low < 1e-9, low, high)
        for sign, side in ((1.0, row_high), (-1.0, row_low)):
            end = np.where(sign * value > 0, low[column], high[column])
            with np.errstate(invalid="ignore"):
                forced = (sign * (by_row(value * end) - side) >= -1e-9)[row]
            low[column[forced]] = high[column[forced]] = end[forced]
        if np.array_equal(free, (low != high)[column]):
            return Lp(lp.matrix, row_low, row_high, lp.cost, low, high)
