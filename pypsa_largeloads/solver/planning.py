"""The master's own rows and columns, scaled, with the fixed columns taken out."""

import numpy as np

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical
from pypsa_largeloads.solver.split import Split


class Planning:
    """What makes a plan valid before any day is run. A plan has a value for each master column."""

    def __init__(self, split: Split) -> None:
        self.whole = lp = split.master
        self.free = np.flatnonzero(lp.low != lp.high)
        self.fixed = np.where(lp.low == lp.high, lp.low, 0.0)
        self.position = np.full(len(lp.cost), -1)
        """Each master column's place in `lp`, or -1 if it is fixed."""
        self.position[self.free] = np.arange(len(self.free))
        linked = np.unique(np.concatenate([day.links for day in split.days]))
        self.linked = linked[self.position[linked] >= 0]
        """The master columns that can move and that some day depends on."""
        self.decisions = split.decisions[self.free]
        self.unit = float(np.median([day.block.unit for day in split.days]))
        self.usd = typical(np.array([day.weight for day in split.days])) * self.unit
        self.constant_usd = float(lp.cost @ self.fixed)

        given, matrix = lp.matrix @ self.fixed, lp.matrix[:, self.free]
        empty = np.diff(matrix.indptr) == 0
        if (np.maximum(lp.row_low - given, given - lp.row_high)[empty] > 1e-6).any():
            raise InfeasibleError("No plan meets the requirements.")
        self.rows = np.flatnonzero(~empty)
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
        low, high, at = self.lp.low.copy(), self.lp.high.copy(), self.position[self.linked]
        low[at] = high[at] = plan[self.linked] / self.unit
        lp = Lp(self.lp.matrix, self.lp.row_low, self.lp.row_high, self.lp.cost, low, high)
        highs = lp.to_highs()
        highs.run()
        if highs.getModelStatus() != OPTIMAL:
            return plan
        return self.plan(np.array(highs.getSolution().col_value))
