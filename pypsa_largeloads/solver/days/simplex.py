"""Solve one day's program with only the rows and columns that matter.

Flows are replaced by shift factors. A limit enters when it is broken, and a site when it has any
capacity. The answer is checked against every row and bound.
"""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.days.basis import (
    BASIC,
    LEFT_OUT,
    LOWER,
    TRUE_COSTS,
    UPPER,
    Basis,
    pack,
    unpack,
)
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.days.capacity_slack import SlackColumns
from pypsa_largeloads.solver.days.in_full import solve_in_full
from pypsa_largeloads.solver.days.outage_limits import OutageDuals
from pypsa_largeloads.solver.days.shift_factors import ShiftFactors
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.lp import (
    DEVEX,
    DUAL,
    INFEASIBLE,
    OPTIMAL,
    PRIMAL,
    TIME_LIMIT,
    Lp,
    indices,
)

_STATUS = np.array([highspy.HighsBasisStatus(code) for code in range(3)], dtype=object)

# In units of a typical flow, where the highest cost is 1024.
_BROKEN = 5e-7
_PRICED = 1e-7
# A slack limit stays for the next solve while it is this near, as a share of its size.
_NEAR = 0.03
# Plants of one kind have equal costs, and simplex wanders among such ties, breaking new limits as
# it goes. So costs are first perturbed, by up to this share of the highest, always alike.
_PERTURBATION = 1.5e-6
_MOST_ROUNDS = 200
_MOST_NEW_LIMITS = 300
# A run is given up after this many pivots for each row and column, far more than it should take.
_PIVOTS_A_VARIABLE = 50
# On a program that has no solution, HiGHS can fail to prove that and loop without a pivot. It is
# given up after this many such iterations in a row.
_MOST_IDLE_ITERATIONS = 10_000
# Counting those takes the interpreter's lock at each one. So a solve starts without, and is
# repeated with the count if a run outlasts these seconds, and these for each column. The answer is
# the same either way.
_UNCOUNTED_SECONDS = (5.0, 2e-3)

_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    # On a large grid presolve takes longer over the few dense rows than simplex does.
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": DEVEX,
    "simplex_scale_strategy": 0,
    # HiGHS's own perturbation changes with each solve, which undoes a warm start.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}


class Simplex:
    """Solves programs that share one matrix. It keeps nothing from one solve to the next.

    Flows should be near one, and the highest cost near a thousand.
    """

    def __init__(self, lp: Lp, block: Block, step: np.ndarray | None = None) -> None:
        """`lp` is the block's program, or has more rows and columns after those.

        `step` is each column's snapshot, as far as it is known.
        """
        known = (block.flows, block.step if step is None else step)
        flows, step = (np.pad(marks, (0, len(lp.cost) - len(marks))) for marks in known)
        network_rows = np.pad(block.network_rows, (0, len(lp.row_low) - len(block.network_rows)))
        self.outages = block.outages
        equal = network_rows & (lp.row_low == lp.row_high)
        self.matrix = matrix = lp.matrix
        self.grid = grid = ShiftFactors(matrix, np.flatnonzero(flows), np.flatnonzero(equal))
        height, width = matrix.shape
        self.is_flow = np.zeros(width, dtype=bool)
        self.is_flow[grid.flows] = True
        self.flow_position = np.zeros(width, dtype=int)
        self.flow_position[grid.flows] = np.arange(len(grid.flows))
        self._is_reduced = bool(self.is_flow[self.outages.columns].all())
        self.injections = sparse.csr_array(matrix @ sparse.diags_array(1.0 * ~self.is_flow))
        self.injections.eliminate_zeros()

        # Every constraint of the reduced program is `of_rows` @ injections + `of_flows` @ flows:
        # first the rows that stay as they are, then the islands' totals, then the flows' limits.
        self.kept = np.setdiff1d(np.arange(height), grid.rows)
        count = len(grid.flows)
        totals = grid.totals.shape[0]
        kept = sparse.eye_array(height, format="csr")[self.kept]
        parts = [kept, grid.totals, sparse.csr_array((count, height))]
        self.of_rows = sparse.vstack(parts, format="csr")
        on_flows = matrix[self.kept][:, grid.flows]
        parts = [on_flows, sparse.csr_array((totals, count)), sparse.eye_array(count)]
        self.of_flows = sparse.vstack(parts, format="csr")
        self.pattern = abs(self.of_rows @ self.injections)
        self.has_flows = np.diff(self.of_flows.indptr) > 0
        self.perturbation = _perturbations(step)
        # The slack on storage levels has its own prices, which must not scale the others.
        self.perturbation[block.levels.slack] = 0.0

    def solve(
        self,
        lp: Lp,
        start: Basis | None = None,
        slack: float = 0.0,
        slack_columns: SlackColumns | None = None,
    ) -> Solved | None:
        """The optimum, or None if there is none.

        The answer and its duals may each be off the optimum by the share `slack` of its cost.
        """
        if self._is_reduced and not lp.cost[self.is_flow].any():
            slack_columns = slack_columns or SlackColumns.nothing(len(lp.cost))
            for counted in (False, True):
                program = _Program(self, lp, start, slack_columns)
                found = program.solve(slack, counted=counted)
                if program.status != TIME_LIMIT:
                    break
            if found or program.status == INFEASIBLE:
                return found
        in_full = solve_in_full(lp, self.outages, _BROKEN)
        if in_full is None:
            return None
        x, duals, outage_duals = in_full
        return Solved(x, duals, b"", b"", outage_duals)

    def tie_break(self, lp: Lp) -> np.ndarray:
        """What to add to the costs, so that the optimum is one vertex by any engine and start."""
        highest = np.abs(lp.cost[self.perturbation > 0]).max(initial=0.0)
        moves = (lp.low >= 0) & (lp.low < lp.high) & ~self.is_flow
        # Perturbed this way, the duals never ask a column to run off on a side without a limit.
        return np.where(np.isinf(lp.high), -highest, highest) * self.perturbation * moves

    def combine(self, chosen: np.ndarray, more: sparse.csr_array) -> sparse.csr_array:
        """The sums of the matrix's rows that make some constraints, with no flow left in them.

        `more` are further constraints on the flows alone, which come after the `chosen`.
        """
        on_rows = self.of_rows[chosen]
        on_flows = self.of_flows[chosen]
        if more.shape[0]:
            on_rows.resize(len(chosen) + more.shape[0], on_rows.shape[1])
            on_flows = sparse.vstack([on_flows, more], format="csr")
        used = np.unique(on_flows.indices)
        return on_rows - on_flows[:, used] @ self.grid.of(used) if len(used) else on_rows


class _Program:
    """The part of one program that HiGHS holds, as it grows.

    The limits after an outage that it has met are numbered on from the simplex's constraints.
    A capacity slack has two columns after the others, which shift its flows' limits up and down.
    """

    def __init__(
        self, simplex: Simplex, lp: Lp, start: Basis | None, slack_columns: SlackColumns
    ) -> None:
        self._slack_columns = slack_columns
        self._simplex = simplex
        self._lp = lp
        self.status = OPTIMAL
        """That of the run that failed, if one has."""
        grid = simplex.grid
        self._sides = np.zeros(len(lp.row_low))
        self._sides[grid.rows] = lp.row_low[grid.rows]
        totals = grid.totals @ self._sides
        self._low = np.concatenate([lp.row_low[simplex.kept], totals, lp.low[grid.flows]])
        self._high = np.concatenate([lp.row_high[simplex.kept], totals, lp.high[grid.flows]])
        self._movable = (lp.low < lp.high) & ~simplex.is_flow
        is_true = start and start.startswith(TRUE_COSTS)
        self._cost = lp.cost if is_true else lp.cost + simplex.tie_break(lp)

        self._count = len(self._low)
        unmoved = sparse.csr_array((self._count - len(grid.flows), len(slack_columns.prices)))
        self._widening = sparse.vstack([unmoved, slack_columns.widening[grid.flows]], format="csr")
        self._shift = np.zeros(len(slack_columns.prices))
        self._outage_numbers = np.arange(0)
        self._outage_rows = sparse.csr_array((0, len(grid.flows)))
        self._columns = np.flatnonzero(self._movable)
        self._resting = np.where(simplex.is_flow | self._movable, 0.0, lp.low)
        self._given, self._resting_flows = self._activity(self._resting)
        column_status, row_status = self._first_status(start)
        self._rows = np.flatnonzero(row_status != LEFT_OUT)
        capacity_slacks = len(lp.cost) + np.arange(2 * len(slack_columns.prices))
        self._held = np.append(self._columns, capacity_slacks)
        self._load(column_status[self._held], row_status[self._rows], bool(start))

    def _first_status(self, start: Basis | None) -> tuple[np.ndarray, np.ndarray]:
        simplex = self._simplex
        columns, rows, numbers, held = unpack(start)
        width = len(self._movable)
        if len(columns) < width or len(rows) != self._count:
            columns = np.full(width, LOWER, np.int8)
            rows = np.full(self._count, LEFT_OUT, np.int8)
        if len(columns) != width + 2 * len(self._shift):
            columns = np.pad(columns[:width], (0, 2 * len(self._shift)), constant_values=LOWER)
        filled = (simplex.pattern @ self._movable > 0) | simplex.has_flows
        rows[(rows == LEFT_OUT) & (self._low == self._high)] = BASIC
        rows[~filled] = LEFT_OUT
        # The basis may be that of another year, with other outages or none.
        known = numbers < simplex.outages.count
        self._meet(numbers[known])
        return columns, np.append(rows, held[known])

    def _meet(self, numbers: np.ndarray) -> np.ndarray:
        """Number some limits after an outage among the constraints, and return those numbers."""
        if not len(numbers):
            return numbers
        simplex = self._simplex
        rows = simplex.outages.rows(numbers)
        matrix = rows.matrix(simplex.flow_position, len(simplex.grid.flows))
        low, high = rows.sides(self._lp)
        self._outage_numbers = np.append(self._outage_numbers, numbers)
        self._outage_rows = sparse.vstack([self._outage_rows, matrix], format="csr")
        widening = (
            sparse.diags_array(rows.rating_factor) @ self._slack_columns.widening[rows.monitored]
        )
        self._widening = sparse.vstack([self._widening, widening], format="csr")
        self._low = np.append(self._low, low)
        self._high = np.append(self._high, high)
        self._given = np.append(self._given, matrix @ self._resting_flows)
        return np.arange(len(self._low) - len(numbers), len(self._low))

    def _combine(self, rows: np.ndarray) -> sparse.csr_array:
        more = self._outage_rows[rows[rows >= self._count] - self._count]
        return self._simplex.combine(rows[rows < self._count], more)

    def _load(self, column_status: np.ndarray, row_status: np.ndarray, warm: bool) -> None:
        lp = self._lp
        columns = self._columns
        self._sums = self._combine(self._rows)
        self._injections = self._simplex.injections[:, columns]
        matrix = self._entries(self._rows, self._sums).tocsc()
        slack_columns = self._slack_columns
        cost = np.concatenate([self._cost[columns], slack_columns.prices, slack_columns.prices])
        low = np.pad(lp.low[columns], (0, 2 * len(slack_columns.prices)))
        high = np.concatenate([lp.high[columns], slack_columns.most, slack_columns.most])
        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *(len(cost), len(self._rows), matrix.nnz, 1, 1, 0.0),
            *(cost, low, high, *self._limits(self._rows)),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(len(cost), np.int32)),
        )
        if warm and len(columns):
            basis = highspy.HighsBasis()
            basis.col_status = _STATUS[column_status].tolist()
            basis.row_status = _STATUS[row_status].tolist()
            basic = np.count_nonzero(column_status == BASIC) + np.count_nonzero(row_status == BASIC)
            basis.valid = True
            basis.alien = bool(basic != len(row_status))
            highs.setBasis(basis)

    def _entries(self, rows: np.ndarray, sums: sparse.csr_array) -> sparse.csr_array:
        """Some constraints on the columns that HiGHS holds, from their sums of rows."""
        own = sums @ self._injections
        if not len(self._shift):
            return own
        return sparse.hstack([own, -self._widening[rows], self._widening[rows]], format="csr")

    def _activity(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value of every constraint, and the flows, given the other columns."""
        simplex = self._simplex
        injected = simplex.injections @ x
        flows = simplex.grid.flows_at(self._sides - injected)
        values = simplex.of_rows @ injected + simplex.of_flows @ flows
        return np.append(values, self._outage_rows @ flows), flows

    def _limits(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._low[rows] - self._given[rows], self._high[rows] - self._given[rows]

    def solve(self, slack: float, *, counted: bool) -> Solved | None:
        """Solve with the ties broken and then, if the perturbation shows, with the true costs.

        A run that loops is ended by a count of its iterations if `counted`, and else by the clock.
        """
        self._seconds = _UNCOUNTED_SECONDS[0] + _UNCOUNTED_SECONDS[1] * len(self._columns)
        if counted:
            self._seconds = np.inf
            self._highs.cbSimplexInterrupt.subscribe(_IdleIterations())
        if not self._converge():
            return None
        basis = self._basis()
        lp = self._lp
        if self._cost is lp.cost or self._slackness() <= slack * abs(lp.cost @ self._x):
            return self._solved(basis, basis)
        self._cost, count = lp.cost, len(self._columns)
        self._highs.changeColsCost(count, indices(count), lp.cost[self._columns])
        if not self._converge(primal=True):
            return None
        return self._solved(basis, TRUE_COSTS + self._basis())

    def _solved(self, basis: Basis, vertex: Basis) -> Solved:
        used = np.abs(self._shift) if self._shift.any() else np.zeros(0)
        return Solved(self._x, self._duals, basis, vertex, self._outage_duals(), used)

    def _outage_duals(self) -> OutageDuals | None:
        priced = (self._rows >= self._count) & (self._row_duals != 0)
        numbers = self._outage_numbers[self._rows[priced] - self._count]
        rows = self._simplex.outages.rows(numbers)
        return OutageDuals(rows, self._row_duals[priced]) if len(numbers) else None

    def _slackness(self) -> float:
        """The true cost less the bound that the duals prove: each price times its column's room."""
        lp = self._lp
        reduced = self._reduced + self._lp.cost - self._cost
        room = np.where(reduced > 0, self._x - lp.low, self._x - lp.high)
        priced = self._movable & (np.abs(reduced) > _PRICED)
        return float(reduced[priced] @ room[priced])

    def _converge(self, *, primal: bool = False) -> bool:
        """Add broken rows until there are none."""
        highs = self._highs
        refreshed = False
        for _ in range(_MOST_ROUNDS):
            highs.setOptionValue("simplex_strategy", PRIMAL if primal else DUAL)
            highs.setOptionValue("time_limit", highs.getRunTime() + self._seconds)
            pivots = _PIVOTS_A_VARIABLE * (len(self._held) + len(self._rows))
            highs.setOptionValue("simplex_iteration_limit", pivots)
            highs.run()
            if highs.getModelStatus() != OPTIMAL and len(self._columns):
                self.status = highs.getModelStatus()
                return False
            self._read()
            broken = self._excess > _BROKEN
            drifted = broken[self._rows].any()
            broken[self._rows] = False
            primal = False
            if len(new := self._most_broken(np.flatnonzero(broken))):
                self._add_rows(new)
            elif drifted and not refreshed and len(self._columns):
                # HiGHS updates its point pivot by pivot. Setting the basis works it out afresh.
                highs.setBasis(highs.getBasis())
                refreshed = True
            else:
                return not drifted
        return False

    def _most_broken(self, broken: np.ndarray) -> np.ndarray:
        """Those of the broken constraints, and of the limits after an outage, to add next."""
        lp = self._lp
        if self._shift.any():
            lp = replace(lp, high=lp.high + self._slack_columns.widening @ np.abs(self._shift))
        numbers, excess = self._simplex.outages.broken(lp, self._x, _BROKEN)
        new = ~np.isin(numbers, self._outage_numbers)
        numbers = numbers[new]
        over = self._excess[broken]
        # A limit on a flow has an entry for most columns, and a few such limits mend many others.
        is_dense = np.append(self._simplex.has_flows, np.ones(len(self._outage_numbers), bool))
        amounts = np.append(np.where(is_dense[broken], over, 0.0), excess[new])
        chosen = amounts == 0
        chosen[np.argsort(-amounts, kind="stable")[:_MOST_NEW_LIMITS]] = True
        return np.append(broken[chosen[: len(broken)]], self._meet(numbers[chosen[len(broken) :]]))

    def _read(self) -> None:
        simplex = self._simplex
        self._x = self._resting.copy()
        self._row_duals = np.zeros(len(self._rows))
        if len(self._columns):
            found = self._highs.getSolution()
            ends = len(self._columns) + len(self._shift) * np.arange(2)
            self._x[self._columns], up, down = np.split(np.array(found.col_value), ends)
            self._shift = up - down
            self._row_duals[:] = found.row_dual
        self._value, self._x[simplex.grid.flows] = self._activity(self._x)
        self._excess = np.maximum(self._low - self._value, self._value - self._high)
        if self._shift.any():
            self._excess -= self._widening @ np.abs(self._shift)
            self._value -= self._widening @ self._shift
        self._duals = self._row_duals @ self._sums
        self._reduced = self._cost - self._duals @ simplex.injections

    def _add_rows(self, rows: np.ndarray) -> None:
        sums = self._combine(rows)
        new = self._entries(rows, sums)
        self._highs.addRows(
            len(rows), *self._limits(rows), new.nnz, new.indptr, new.indices, new.data
        )
        self._rows = np.append(self._rows, rows)
        self._sums = sparse.vstack([self._sums, sums], format="csr")

    def _basis(self) -> Basis:
        """The basis, without the limits that are far from binding."""
        lp = self._lp
        x = self._x
        value = self._value
        taken = np.append(self._shift, -self._shift) > np.tile(self._slack_columns.most, 2) / 2
        at_upper = np.append(lp.high - x < x - lp.low, taken)
        columns = np.where(at_upper, UPPER, LOWER).astype(np.int8)
        rows = np.full(len(value), LEFT_OUT, np.int8)
        room = np.minimum(self._high - value, value - self._low)
        size = np.abs(np.where(self._high - value < value - self._low, self._high, self._low))
        near = room <= _NEAR * size
        rows[self._rows] = np.where(self._high - value < value - self._low, UPPER, LOWER)[
            self._rows
        ]
        if len(self._columns) and len(self._rows):
            basic = self._highs.getBasicVariables()[1]
            columns[self._held[basic[basic >= 0]]] = BASIC
            slack = self._rows[-1 - basic[basic < 0]]
            rows[slack] = np.where(near[slack] & (size[slack] > 0), BASIC, LEFT_OUT)
        rows, outages = np.split(rows, [self._count])
        held = outages != LEFT_OUT
        return pack(columns, rows, self._outage_numbers[held], outages[held])


class _IdleIterations:
    """A callback that interrupts simplex once it has long made no pivot."""

    def __init__(self) -> None:
        self._pivots = -1
        self._idle = 0

    def __call__(self, event: Any) -> None:
        pivots = event.data_out.simplex_iteration_count
        self._idle = self._idle + 1 if pivots == self._pivots else 0
        self._pivots = pivots
        if self._idle >= _MOST_IDLE_ITERATIONS:
            event.interrupt()


def _perturbations(step: np.ndarray) -> np.ndarray:
    """Random shares, nearly the same in every snapshot so that the merit order stays alike."""
    order = np.argsort(step, kind="stable")
    counts = np.bincount(step)
    place = np.empty(len(step), dtype=int)
    place[order] = np.arange(len(step)) - np.repeat(np.cumsum(counts) - counts, counts)
    drawn = np.random.default_rng(0).uniform(0.1, 1.0, len(step))
    return _PERTURBATION * (drawn[place] + 0.01 * drawn)
