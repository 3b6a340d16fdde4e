"""Sound duals for storage that is not built.

At zero capacity a storage unit's rows hold nothing but fixed columns, so any duals are optimal,
and those that simplex leaves overstate what a first MW is worth. The right ones come from
running one unit of the storage against the day's prices.
"""

import numpy as np

from pypsa_largeloads.solver.block import Block
from pypsa_largeloads.solver.lp import DEVEX, OPTIMAL, Lp, indices


class IdlePricer:
    """Prices the rows of a block that are empty when nothing is built."""

    def __init__(self, block: Block) -> None:
        self._block = block
        low, high = block.bounds(np.zeros(len(block.core)))
        pattern = abs(block.matrix)
        self._rows = np.flatnonzero(pattern @ (low != high) == 0)
        self._pattern = pattern[self._rows]
        self._columns = np.unique(self._pattern.indices)
        self._outside = block.matrix[:, self._columns].T.tocsr()
        low, high = (bound[self._columns] / block.unit for bound in block.bounds(block.core))
        used = (block.coupling @ block.core)[self._rows]
        self._highs = Lp(
            block.matrix[self._rows][:, self._columns],
            (block.row_low[self._rows] - used) / block.unit,
            (block.row_high[self._rows] - used) / block.unit,
            block.cost[self._columns],
            low,
            high,
        ).to_highs(solver="simplex", presolve="off", simplex_dual_edge_weight_strategy=DEVEX)

    def improve(self, duals: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """`duals` with those of rows whose columns are all `fixed` replaced. They stay optimal."""
        idle = self._pattern @ ~fixed == 0
        if not idle.any():
            return duals
        outside = duals.copy()
        outside[self._rows] = 0.0
        cost = self._block.cost[self._columns] - self._outside @ outside
        self._highs.changeColsCost(len(cost), indices(len(cost)), cost)
        self._highs.run()
        if self._highs.getModelStatus() == OPTIMAL:
            duals[self._rows[idle]] = np.array(self._highs.getSolution().row_dual)[idle]
        return duals
