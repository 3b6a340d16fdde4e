"""Write presolved programs as min c'x with A x = b and 0 <= x <= u, and read their solutions."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from pypsa_largeloads.compiled import unsigned
from pypsa_largeloads.solver.lanes import mehrotra
from pypsa_largeloads.solver.lanes.factor import Matrix, Symbolic, by_row
from pypsa_largeloads.solver.lanes.presolve import TIGHT, Presolved
from pypsa_largeloads.solver.lanes.vectors import LANES

# An open side of a column is closed this many times further out than the largest right side, or
# than the second figure. A cut's proof does not use such a bound.
_FAR = (100.0, 100.0)


@dataclass(frozen=True)
class Interior:
    """A point near the centre of a program's optimal face, with its duals."""

    x: np.ndarray
    duals: np.ndarray


class StandardForm:
    """Each inequality gets a slack column, each row a largest entry of one, each column a box."""

    def __init__(self, presolved: Presolved) -> None:
        self._presolved = presolved
        p = presolved.stack
        self._rows = np.flatnonzero(presolved.rows)
        self._columns = np.flatnonzero(presolved.columns)
        shape = (len(p.row_low), len(p.cost))
        positions = sparse.csr_array((np.arange(len(p.columns)), p.columns, p.starts), shape)
        self.entries = positions[self._rows][:, self._columns]
        """The positions of the entries that are left, among the stack's values."""

    def symbolic(self) -> Symbolic:
        """The order and the fill, to which a column with one entry makes no difference."""
        by_column = self.entries.tocsc()
        joining = by_column[:, np.diff(by_column.indptr) > 1]
        packed = (part.astype(np.int32).tobytes() for part in (joining.indptr, joining.indices))
        return _symbolic(len(self._rows), *packed)

    def solve(
        self, symbolic: Symbolic, tolerance: mehrotra.Tolerance, tie_break: np.ndarray | None
    ) -> list[Interior | None]:
        """Each lane's solution, if any. `tie_break` counts in the costs, but not in the duals."""
        p = self._presolved.stack
        rows, columns = self._rows[symbolic.order], self._columns
        matrix, scale, unequal = self._matrix(self.entries[symbolic.order], rows)

        row_low, row_high = p.row_low[rows], p.row_high[rows]
        x = np.where(self._presolved.columns[:, None], 0.0, p.low)
        given = p.times(x)[rows]
        row_low, row_high = (row_low - given) * scale, (row_high - given) * scale
        equal = np.delete(row_low, unequal, axis=0)
        far = _FAR[0] * np.abs(equal).max(axis=0, initial=_FAR[1])
        low = np.vstack([p.low[columns], row_low[unequal]])
        high = np.vstack([p.high[columns], row_high[unequal]])
        near = np.clip(0.0, low, high)
        is_open = low < near - far, high > near + far
        low, high = np.maximum(low, near - far), np.minimum(high, near + far)

        x[columns] = low[: len(columns)]
        row_low[unequal] = low[len(columns) :]
        side = row_low - (p.times(x)[rows] - given) * scale
        cost = np.vstack([p.cost[columns], np.zeros((len(unequal), LANES))])
        unit = np.abs(cost).max(axis=0, initial=0.0)
        unit[unit == 0] = 1.0
        constant = np.einsum("ij,ij->j", p.cost, x) / unit
        upper = np.maximum(high - low, TIGHT)
        cost /= unit
        if tie_break is not None:
            tie_break = np.pad(tie_break[columns] / unit, ((0, len(unequal)), (0, 0)))
            cost += tie_break
        programs = mehrotra.Programs(matrix, cost, side, upper, near - low, constant, tie_break)
        moved, y, miss = mehrotra.solve(programs, symbolic.fill, tolerance)

        x[columns] = np.minimum(x[columns] + moved[: len(columns)], p.high[columns])
        duals = np.zeros_like(p.row_low)
        duals[rows] = y * scale * unit
        self._presolved.restore_duals(duals)
        runs_off = is_open[0] & (moved < far / 10) | is_open[1] & (upper - moved < far / 10)
        is_solved = (miss <= 1.0) & ~(self._presolved.infeasible | runs_off.any(axis=0))
        is_solved &= np.isfinite(x.sum(axis=0) + duals.sum(axis=0))
        by_lane = zip(x.T.copy(), duals.T.copy(), is_solved, strict=True)
        return [Interior(*parts) if solved else None for *parts, solved in by_lane]

    def _matrix(
        self, entries: sparse.csr_array, rows: np.ndarray
    ) -> tuple[Matrix, np.ndarray, np.ndarray]:
        """A, the scale of each row, and the rows that have a slack column."""
        p = self._presolved.stack
        sizes = np.abs(p.values[entries.data]).max(axis=1)
        largest = np.maximum.reduceat(sizes, entries.indptr[:-1]) if len(rows) else np.zeros(0)
        scale = 1.0 / np.where(largest > 0, largest, 1.0)[:, None]
        unequal = np.flatnonzero((p.row_low[rows] != p.row_high[rows]).any(axis=1))
        own = entries.tocsc()
        values = p.values[own.data] * scale[own.indices]
        values = np.vstack([values, np.full((len(unequal), values.shape[1]), -1.0)])
        starts = np.append(own.indptr, own.nnz + 1 + np.arange(len(unequal)))
        at = np.append(own.indices, unequal)
        pattern = sparse.csc_array((values[:, 0], at, starts), (len(rows), len(starts) - 1))
        values = np.ascontiguousarray(values if values.shape[1] == LANES else values[:, 0])
        matrix = Matrix(unsigned(starts), unsigned(at), values, *map(unsigned, by_row(pattern)))
        return matrix, scale, unequal


@lru_cache(maxsize=16)
def _symbolic(height: int, packed_starts: bytes, packed_rows: bytes) -> Symbolic:
    starts, rows = (np.frombuffer(part, np.int32) for part in (packed_starts, packed_rows))
    pattern = sparse.csc_array((np.ones(len(rows), bool), rows, starts), (height, len(starts) - 1))
    return Symbolic.of(pattern.tocsr())
