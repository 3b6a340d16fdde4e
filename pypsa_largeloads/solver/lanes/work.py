"""Predict the work of each engine from the size of a day, so that no choice depends on the clock.

The unit is about a microsecond of one core. Only the ratios matter. They were fitted to grids of
5 to 2,000 buses, with storage at up to 123 of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.lanes.factor import Symbolic

# One or two days do not repay the presolve.
FEWEST_DAYS = 3
_ITERATIONS = 30


@dataclass(frozen=True)
class Size:
    """A day's program after presolve."""

    columns: int
    storage_rows: int
    """The equalities between snapshots."""
    outage_rows: int
    longest_column: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, storage_rows: int, outage_rows: int) -> "Size":
        """The size of a program with this matrix."""
        longest = np.bincount(matrix.indices).max(initial=0)
        return cls(matrix.shape[1], storage_rows, outage_rows, int(longest))

    def suits_lanes(self, days: int, symbolic: Symbolic | None = None) -> bool:
        """Whether so many days take less work in the lanes than one by one by simplex.

        Without the factor's pattern, it takes the least that a factor can cost. That spares
        ordering a matrix that is plainly too dense.
        """
        flops = self.longest_column**3 / 6 + self.storage_rows**3 / 24**2
        flops, entries = (symbolic.flops, len(symbolic.fill.rows)) if symbolic else (flops, 0)
        iteration = 0.001 * flops + 0.008 * entries + 0.04 * self.columns
        lanes = 2000.0 + 0.5 * self.columns + _ITERATIONS * iteration
        pivots = 0.1 * self.storage_rows + 0.02 * self.outage_rows
        simplex = 2500.0 + 1.5 * self.columns + 0.1 * pivots * min(self.columns, 20_000)
        return self.columns > 0 and lanes < days * simplex


def spans_steps(matrix: sparse.csr_array, step: np.ndarray) -> np.ndarray:
    """Which rows have columns of more than one snapshot."""
    spans = np.zeros(matrix.shape[0], bool)
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        steps, starts = step[matrix.indices], matrix.indptr[:-1][filled]
        spans[filled] = np.minimum.reduceat(steps, starts) < np.maximum.reduceat(steps, starts)
    return spans
