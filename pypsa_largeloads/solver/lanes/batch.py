"""Solve some days in the lanes, if that is predicted to be less work than simplex.

Ramp limits and limits after an outage fill the factor, and most never bind. So they are left out,
and the days that break some are solved again with those.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.days.basis import Basis, limits_of, of_limits
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.days.outage_limits import OutageDuals
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.lanes import work
from pypsa_largeloads.solver.lanes.mehrotra import Tolerance
from pypsa_largeloads.solver.lanes.presolve import Presolved, Stack
from pypsa_largeloads.solver.lanes.standard_form import Interior, StandardForm
from pypsa_largeloads.solver.lanes.vectors import LANES, in_lanes
from pypsa_largeloads.solver.lp import Lp

TieBreak = Callable[[Lp], np.ndarray]

# In units of a typical flow: the most by which a row may be missed, and the distance within which
# a column is put on its bound.
_RESIDUAL = 2e-7
_AT_BOUND = 1e-7
# The gap that tells tied columns apart, and the share of a wider slack that is used.
_TIGHT_GAP = 1e-9
_SHARE_OF_SLACK = 0.3
# In typical flows at the highest cost: a gap that is small enough for a day that costs nothing.
_LEAST_GAP = 1e-8
# Simplex takes over a day that still breaks limits after so many solves.
_MOST_ROUNDS = 5
# A limit after an outage is held while the flow is within this share of it.
_NEAR = 0.05


def solve_in_lanes(
    programs: Sequence[Lp],
    block: Block,
    starts: Sequence[Basis | None],
    slack: float,
    tie_break: TieBreak | None = None,
) -> list[Solved | None]:
    """Each program's optimum within the share `slack` of its cost, or None if simplex must find it.

    `block` has the snapshot of each column, and the limits after an outage. Of those limits, a
    program first gets the ones that its start held.
    """
    first = programs[0].matrix
    if len(programs) < work.FEWEST_DAYS or not all(_alike(lp.matrix, first) for lp in programs):
        return [None] * len(programs)
    gap = max(_SHARE_OF_SLACK * slack, _TIGHT_GAP)
    batch = _Batch(programs, block, Tolerance(gap, _LEAST_GAP, _RESIDUAL), tie_break)
    return batch.solve([held[held < block.outages.count] for held in map(limits_of, starts)])


def _alike(matrix: sparse.csr_array, other: sparse.csr_array) -> bool:
    """Whether two matrices have their entries in the same places."""
    pairs = ((matrix.indptr, other.indptr), (matrix.indices, other.indices))
    return matrix is other or all(np.array_equal(*pair) for pair in pairs)


class _Batch:
    """Programs whose matrices have one pattern, and the rows that they have broken so far."""

    def __init__(
        self, programs: Sequence[Lp], block: Block, tolerance: Tolerance, tie_break: TieBreak | None
    ) -> None:
        self._programs = programs
        self._outages = block.outages
        self._tolerance = tolerance
        self._tie_break = tie_break
        lp = programs[0]
        spans = work.spans_steps(lp.matrix, block.step)
        self._storage = spans & (lp.row_low == lp.row_high)
        self._left_out = spans & ~self._storage
        if self._left_out.any():
            # Without its rows, a column that has no bounds might run off.
            self._left_out &= abs(lp.matrix) @ np.isinf(lp.high - lp.low) == 0

    def solve(self, held: list[np.ndarray]) -> list[Solved | None]:
        optima: list[Solved | None] = [None] * len(held)
        waiting = list(range(len(held)))
        for _ in range(_MOST_ROUNDS):
            unfinished = []
            for start in range(0, len(waiting), LANES):
                lanes = waiting[start : start + LANES]
                numbers = np.unique(np.concatenate([held[k] for k in lanes]))
                left_out = self._left_out.copy()
                for k, point in zip(lanes, self._solve_lanes(lanes, numbers), strict=False):
                    if point is None:
                        continue
                    lp = self._programs[k]
                    near, broken = self._limits_reached(lp, point.x)
                    keeps_rows = self._keeps(lp, point.x, left_out)
                    if keeps_rows and np.isin(broken, numbers).all():
                        optima[k] = self._solved(lp, point, numbers, near)
                    else:
                        held[k] = np.unique(np.concatenate([numbers, near, broken]))
                        unfinished.append(k)
            waiting = unfinished
        return optima

    def _solve_lanes(self, lanes: list[int], numbers: np.ndarray) -> list[Interior | None]:
        """The points of some programs with these limits after an outage, if they are worth it."""
        programs = [self._programs[k] for k in lanes]
        stack = Stack.of(self._with_limits(programs, numbers))
        left_out = np.flatnonzero(self._left_out)
        stack.row_low[left_out], stack.row_high[left_out] = -np.inf, np.inf
        presolved = Presolved.of(stack)
        form = StandardForm(presolved)
        storage_rows = np.count_nonzero(self._storage & presolved.rows[: len(self._storage)])
        size = work.Size.of(form.entries, int(storage_rows), len(numbers))
        if not size.suits_lanes(len(lanes)):
            return []
        symbolic = form.symbolic()
        if not size.suits_lanes(len(lanes), symbolic):
            return []
        ties = in_lanes([*map(self._tie_break, programs)]) if self._tie_break else None
        return form.solve(symbolic, self._tolerance, ties)

    def _with_limits(self, programs: list[Lp], numbers: np.ndarray) -> list[Lp]:
        if not len(numbers):
            return programs
        rows = self._outages.rows(numbers)
        width = len(programs[0].cost)
        more = rows.matrix(np.arange(width), width)
        matrices = {id(lp.matrix): lp.matrix for lp in programs}
        longer = {key: sparse.vstack([m, more], format="csr") for key, m in matrices.items()}
        extended = []
        for lp in programs:
            low, high = rows.sides(lp)
            sides = np.append(lp.row_low, low), np.append(lp.row_high, high)
            extended.append(Lp(longer[id(lp.matrix)], *sides, lp.cost, lp.low, lp.high))
        return extended

    def _keeps(self, lp: Lp, x: np.ndarray, left_out: np.ndarray) -> bool:
        """Whether a point keeps the rows that were left out. Those that it breaks now enter."""
        if not left_out.any():
            return True
        activity = lp.matrix @ x
        broken = left_out & (np.maximum(lp.row_low - activity, activity - lp.row_high) > _RESIDUAL)
        self._left_out &= ~broken
        return not broken.any()

    def _limits_reached(self, lp: Lp, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The worst limit after an outage of each flow that is near one, and of each beyond one."""
        if not self._outages:
            return np.arange(0), np.arange(0)
        near, excess = self._outages.broken(replace(lp, high=(1.0 - _NEAR) * lp.high), x, 0.0)
        room = _NEAR * self._outages.rows(near).sides(lp)[1]
        return near, near[excess > room + 2 * _RESIDUAL]

    def _solved(self, lp: Lp, point: Interior, numbers: np.ndarray, near: np.ndarray) -> Solved:
        x = np.where(point.x - lp.low < _AT_BOUND, lp.low, point.x)
        x = np.where(lp.high - x < _AT_BOUND, lp.high, x)
        duals, more = np.split(point.duals, [len(lp.row_low)])
        if not len(numbers):
            return Solved(x, duals, of_limits(near), of_limits(near))
        rows = self._outages.rows(numbers)
        after = np.abs(rows.matrix(np.arange(len(x)), len(x)) @ x)
        start = of_limits(np.union1d(near, numbers[after >= (1.0 - _NEAR) * rows.sides(lp)[1]]))
        return Solved(x, duals, start, start, OutageDuals(rows, more))
