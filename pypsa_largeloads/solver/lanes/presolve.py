"""Remove the rows and columns that leave no choice in any lane, and restore their duals after.

The rules are those of Andersen and Andersen (1995), for redundant, singleton and forcing rows. They
remove the storage that is not built, and the ramp limits that cannot bind. An interior-point method
needs that, since such rows leave it no interior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.solver.lanes.vectors import LANES, in_lanes
from pypsa_largeloads.solver.lp import Lp

# In units of a typical flow: bounds this near are equal.
TIGHT = 1e-9
_KEPT, _REDUNDANT, _SINGLETON, _AT_LEAST, _AT_MOST = range(5)


class Stack(NamedTuple):
    """Programs whose matrices have one pattern. Each number is by row or column and then lane."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    """It has one lane if the matrices are the same."""
    row_low: np.ndarray
    row_high: np.ndarray
    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, programs: Sequence[Lp]) -> "Stack":
        """Up to `LANES` programs."""
        matrix = programs[0].matrix
        values = [lp.matrix.data for lp in programs]
        is_shared = all(v is values[0] or np.array_equal(v, values[0]) for v in values)
        entries = values[0][:, None].astype(float) if is_shared else in_lanes(values)
        parts = (in_lanes([getattr(lp, part) for lp in programs]) for part in cls._fields[3:])
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), entries, *parts)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Each lane's matrix times its own x."""
        shape = (len(self.row_low), len(self.cost))
        matrices = [sparse.csr_array((v, self.columns, self.starts), shape) for v in self.values.T]
        if len(matrices) == 1:
            return matrices[0] @ x
        return np.stack([m @ lane for m, lane in zip(matrices, x.T, strict=True)], axis=1)


class _Trail(NamedTuple):
    rule: np.ndarray
    """By row, the rule that removed it."""
    removed: np.ndarray
    """The rows that gave bounds, in turn, and then -1."""
    entry: np.ndarray
    """A singleton row's one entry."""
    tightened: np.ndarray
    """By singleton row and lane, whether it set the column's lower bound, and its upper."""
    fixed_by: np.ndarray
    """By column, the row that fixed it. It is -1 if it was fixed before, and -2 if it is not."""
    infeasible: np.ndarray
    """By lane."""


@dataclass(frozen=True)
class Presolved:
    """A stack with tighter bounds, of whose rows and columns only some are left."""

    stack: Stack
    _trail: _Trail

    @classmethod
    def of(cls, stack: Stack) -> "Presolved":
        """Apply the rules until none is left to apply. This changes the stack's bounds."""
        height, width = len(stack.row_low), len(stack.cost)
        trail = _Trail(
            rule=np.full(height, _KEPT),
            removed=np.full(height, -1),
            entry=np.zeros(height, np.int64),
            tightened=np.zeros((height, LANES, 2), bool),
            fixed_by=np.full(width, -2),
            infeasible=np.zeros(LANES, bool),
        )
        _reduce(stack, trail)
        return cls(stack, trail)

    @property
    def rows(self) -> np.ndarray:
        """Which are left."""
        return self._trail.rule == _KEPT

    @property
    def columns(self) -> np.ndarray:
        """Which can still move. The others are at their lower bound."""
        return self._trail.fixed_by == -2

    @property
    def infeasible(self) -> np.ndarray:
        """The lanes that were found to have no solution."""
        return self._trail.infeasible

    def restore_duals(self, duals: np.ndarray) -> None:
        """Write the duals of the removed rows, given the others'."""
        _restore_duals(self.stack, self._trail, duals)


@compiled
def _reduce(p: Stack, trail: _Trail) -> None:
    for column in range(len(p.cost)):
        _settle(p, trail, column, -1)
    given, least, most = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    count = 0
    before = -1
    while count > before:
        before = count
        for row in range(len(p.row_low)):
            if trail.rule[row] != _KEPT:
                continue
            trail.rule[row] = rule = _rule_for(p, trail, row, given, least, most)
            if rule == _SINGLETON:
                _make_bounds(p, trail, row, given)
            elif rule in (_AT_LEAST, _AT_MOST):
                _force(p, trail, row, 1.0 if rule == _AT_MOST else -1.0)
            if rule not in (_KEPT, _REDUNDANT):
                trail.removed[count] = row
                count += 1


@compiled
def _settle(p: Stack, trail: _Trail, column: int, row: int) -> None:
    """Fix a column whose bounds meet in every lane."""
    is_fixed = True
    for lane in range(LANES):
        width = p.high[column, lane] - p.low[column, lane]
        is_fixed &= width <= TIGHT
        if width < 0.0:
            trail.infeasible[lane] |= width < -TIGHT
            p.high[column, lane] = p.low[column, lane]
    if is_fixed:
        trail.fixed_by[column] = row


@compiled
def _rule_for(
    p: Stack, trail: _Trail, row: int, given: np.ndarray, least: np.ndarray, most: np.ndarray
) -> int:
    """The rule that removes a row. `given` gets what its fixed columns add up to."""
    stride = p.values.shape[1] // LANES
    given[:] = least[:] = most[:] = 0.0
    moving = 0
    has_zero = False
    for at in range(p.starts[row], p.starts[row + 1]):
        column = p.columns[at]
        if trail.fixed_by[column] != -2:
            for lane in range(LANES):
                given[lane] += p.values[at, lane * stride] * p.low[column, lane]
            continue
        moving += 1
        trail.entry[row] = at
        for lane in range(LANES):
            value = p.values[at, lane * stride]
            has_zero |= value == 0.0
            if value != 0.0:
                first, second = value * p.low[column, lane], value * p.high[column, lane]
                least[lane] += min(first, second)
                most[lane] += max(first, second)
    is_redundant = is_at_least = is_at_most = True
    for lane in range(LANES):
        low, high = p.row_low[row, lane] - given[lane], p.row_high[row, lane] - given[lane]
        trail.infeasible[lane] |= least[lane] > high + TIGHT or most[lane] < low - TIGHT
        if not trail.infeasible[lane]:
            is_redundant &= least[lane] >= low - TIGHT and most[lane] <= high + TIGHT
            is_at_least &= least[lane] >= high - TIGHT
            is_at_most &= most[lane] <= low + TIGHT
    if is_redundant:
        return _REDUNDANT
    if has_zero:
        return _KEPT
    if is_at_least or is_at_most:
        return _AT_LEAST if is_at_least else _AT_MOST
    return _SINGLETON if moving == 1 else _KEPT


@compiled
def _make_bounds(p: Stack, trail: _Trail, row: int, given: np.ndarray) -> None:
    stride = p.values.shape[1] // LANES
    at = trail.entry[row]
    column = p.columns[at]
    for lane in range(LANES):
        value = p.values[at, lane * stride]
        first = (p.row_low[row, lane] - given[lane]) / value
        second = (p.row_high[row, lane] - given[lane]) / value
        if min(first, second) > p.low[column, lane] or first == second:
            p.low[column, lane] = max(min(first, second), p.low[column, lane])
            trail.tightened[row, lane, 0] = True
        if max(first, second) < p.high[column, lane] or first == second:
            p.high[column, lane] = min(max(first, second), p.high[column, lane])
            trail.tightened[row, lane, 1] = True
    _settle(p, trail, column, row)


@compiled
def _force(p: Stack, trail: _Trail, row: int, sign: float) -> None:
    """Fix a row's columns at the bounds at which `sign` times the row is largest."""
    stride = p.values.shape[1] // LANES
    for at in range(p.starts[row], p.starts[row + 1]):
        column = p.columns[at]
        if trail.fixed_by[column] == -2:
            trail.fixed_by[column] = row
            for lane in range(LANES):
                if sign * p.values[at, lane * stride] > 0.0:
                    p.low[column, lane] = p.high[column, lane]


@compiled
def _restore_duals(p: Stack, trail: _Trail, duals: np.ndarray) -> None:
    """Last first, give each row the dual that makes the bounds that it set needless."""
    stride = p.values.shape[1] // LANES
    reduced = p.cost.copy()
    for row in range(len(duals)):
        if trail.rule[row] == _KEPT:
            _charge(p, row, duals, reduced)
    for row in trail.removed[::-1]:
        if row < 0:
            continue
        for lane in range(LANES):
            if trail.rule[row] == _SINGLETON:
                at = trail.entry[row]
                cost = reduced[p.columns[at], lane]
                if trail.tightened[row, lane, 0 if cost > 0.0 else 1]:
                    duals[row, lane] = cost / p.values[at, lane * stride]
                continue
            sign = 1.0 if trail.rule[row] == _AT_MOST else -1.0
            dual = -np.inf if p.row_low[row, lane] == p.row_high[row, lane] else 0.0
            for at in range(p.starts[row], p.starts[row + 1]):
                if trail.fixed_by[p.columns[at]] == row:
                    ratio = reduced[p.columns[at], lane] / p.values[at, lane * stride]
                    dual = max(dual, sign * ratio)
            duals[row, lane] = sign * dual
        _charge(p, row, duals, reduced)


@compiled
def _charge(p: Stack, row: int, duals: np.ndarray, reduced: np.ndarray) -> None:
    stride = p.values.shape[1] // LANES
    for at in range(p.starts[row], p.starts[row + 1]):
        for lane in range(LANES):
            reduced[p.columns[at], lane] -= p.values[at, lane * stride] * duals[row, lane]
