"""Pareto-optimal duals for storage that is not built, after Magnanti and Wong.

At zero capacity a storage unit's rows hold nothing but fixed columns, so any duals are optimal,
and most overstate what a first MW is worth. The right ones come from running one unit of the
storage against the day's prices.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.lp import OPTIMAL, Lp

# A site with more rows than this goes to HiGHS. A day's sites are many and tiny, and HiGHS would
# take longer over them than over the day itself.
_MOST_DENSE_ROWS = 100


def _idle_rows(block: Block) -> np.ndarray:
    low, high = block.bounds(np.zeros(len(block.core)))
    pattern = abs(block.matrix)
    empty = (pattern @ (low != high) == 0) & (np.diff(pattern.indptr) > 0)
    # The loss tangents of an unbuilt line do not scale with its size, so a unit cannot price them.
    return np.flatnonzero(empty & ~block.network_rows & (pattern @ block.flows == 0))


def storage_links(block: Block) -> np.ndarray:
    """The links that bring such rows into the day as soon as they are above zero."""
    columns = np.unique(block.matrix[_idle_rows(block)].indices)
    return np.unique(block.upper.slope[block.upper.of_column[columns].ravel()].indices)


class IdlePricer:
    """Prices the rows that are empty when nothing is built, in blocks that share one matrix."""

    def __init__(self, block: Block) -> None:
        pattern = abs(block.matrix)
        rows = _idle_rows(block)
        columns = np.unique(pattern[rows].indices)
        own = pattern[rows][:, columns]
        count = 0
        site = np.zeros(0, dtype=int)
        if len(rows):
            count, site = connected_components(sparse.block_array([[None, own], [own.T, None]]))
        row_site, column_site = np.split(site, [len(rows)])
        self._rows = rows[np.argsort(row_site, kind="stable")]
        self._columns = columns[np.argsort(column_site, kind="stable")]
        self._row_ends = np.cumsum([0, *np.bincount(row_site, minlength=count)])
        self._column_ends = np.cumsum([0, *np.bincount(column_site, minlength=count)])
        self._matrix = block.matrix[self._rows][:, self._columns]

    def improve(self, block: Block, lp: Lp, duals: np.ndarray) -> np.ndarray:
        """`duals` with those of the sites that `lp` holds at zero replaced. They stay optimal."""
        rows = self._rows
        columns = self._columns
        if not len(rows):
            return duals
        movable = np.add.reduceat(lp.low[columns] < lp.high[columns], self._column_ends[:-1])
        duals = duals.copy()
        duals[rows[np.repeat(movable == 0, np.diff(self._row_ends))]] = 0.0
        cost = (lp.cost - duals @ lp.matrix)[columns]
        unit = block.program(block.core)
        sides = (
            unit.row_low[rows],
            unit.row_high[rows],
            cost,
            unit.low[columns],
            unit.high[columns],
        )

        small = np.diff(self._row_ends) <= _MOST_DENSE_ROWS
        found = duals[rows]
        m = self._matrix
        ends = (self._row_ends, self._column_ends)
        _price_sites(
            np.flatnonzero((movable == 0) & small),
            *ends,
            m.indptr,
            m.indices,
            m.data,
            *sides,
            found,
        )
        large = np.repeat((movable == 0) & ~small, np.diff(self._row_ends))
        if large.any():
            highs = Lp(m, *sides).to_highs(solver="simplex")
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                found[large] = np.array(highs.getSolution().row_dual)[large]
        duals[rows] = found
        return duals


@compiled
def _price_sites(
    sites: np.ndarray,
    row_ends: np.ndarray,
    column_ends: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    row_low: np.ndarray,
    row_high: np.ndarray,
    cost: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Write the duals of each of `sites`, whose rows and columns lie between their ends."""
    for site in sites:
        top = row_ends[site]
        bottom = row_ends[site + 1]
        left = column_ends[site]
        right = column_ends[site + 1]
        width = right - left
        # Each row has a column for its activity, and those are the first basis.
        tableau = np.zeros((bottom - top, width + bottom - top))
        for row in range(top, bottom):
            tableau[row - top, width + row - top] = 1.0
            for at in range(starts[row], starts[row + 1]):
                tableau[row - top, columns[at] - left] = -values[at]
        reduced = np.concatenate((cost[left:right], np.zeros(bottom - top)))
        least = np.concatenate((low[left:right], row_low[top:bottom]))
        most = np.concatenate((high[left:right], row_high[top:bottom]))
        _dual_simplex(tableau, reduced, least, most)
        duals[top:bottom] = reduced[width:]


@compiled
def _dual_simplex(
    tableau: np.ndarray, reduced: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Make `reduced` optimal for tableau @ x = 0. Every iterate gives a valid bound."""
    height, width = tableau.shape
    basis = np.arange(width - height, width)
    x = np.where(reduced < 0, high, low)
    x[basis] = 0.0
    value = np.zeros(height)
    for i in range(height):
        for j in range(width - height):
            value[i] -= tableau[i, j] * x[j]
    for _ in range(20 * height):
        row = -1
        worst = 1e-9
        for i in range(height):
            violation = max(low[basis[i]] - value[i], value[i] - high[basis[i]])
            if violation > worst:
                row = i
                worst = violation
        if row < 0:
            return
        leaving = basis[row]
        rises = value[row] < low[leaving]
        pivot = tableau[row]
        entering = -1
        ratio = np.inf
        for j in range(width):
            if abs(pivot[j]) > 1e-9 and low[j] < high[j] and j != leaving:
                helps = (pivot[j] < 0) == (rises == (x[j] == low[j]))
                if helps and abs(reduced[j]) < ratio * abs(pivot[j]):
                    entering = j
                    ratio = abs(reduced[j] / pivot[j])
        if entering < 0:
            return
        x[leaving] = low[leaving] if rises else high[leaving]
        move = (value[row] - x[leaving]) / pivot[entering]
        basis[row] = entering
        value[row] = x[entering] + move
        pivot *= 1.0 / pivot[entering]
        for i in range(height):
            if i != row and tableau[i, entering] != 0.0:
                value[i] -= tableau[i, entering] * move
                _subtract(tableau[i], tableau[i, entering], pivot)
        _subtract(reduced, reduced[entering], pivot)


@compiled
def _subtract(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for j in range(len(target)):
        target[j] -= factor * source[j]
