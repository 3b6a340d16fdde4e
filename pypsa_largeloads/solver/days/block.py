"""One day's linear program, as a function of the master's variables that it depends on."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.days.levels import LevelPrices, Levels
from pypsa_largeloads.solver.days.outage_limits import OutageDuals, OutageLimits
from pypsa_largeloads.solver.lp import Lp, fingerprint

# A reduced cost this small, on a column with no bound on that side, is the solver's rounding.
_DUAL_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ColumnBounds:
    """Upper bounds on a day's columns, each `constant + slope @ linking`. Some have several.

    Lower bounds are kept as upper bounds on the negative of the column.
    """

    constant: np.ndarray
    slope: sparse.csr_array
    of_column: np.ndarray
    """Each column's limits, a row a column. Short rows repeat their first entry."""
    source_row: np.ndarray
    """The row of the whole model that a limit came from, or -1 for a variable's own bound."""
    source_coeff: np.ndarray

    def at(self, linking: np.ndarray) -> np.ndarray:
        """Each column's tightest limit."""
        values = self.constant + self.slope @ linking
        return reduce(np.minimum, (values[column] for column in self.of_column.T))

    def tightest(self, linking: np.ndarray) -> np.ndarray:
        """The position of each column's tightest limit."""
        if self.of_column.shape[1] == 1:
            return self.of_column[:, 0]
        values = (self.constant + self.slope @ linking)[self.of_column]
        return np.take_along_axis(self.of_column, values.argmin(axis=1)[:, None], axis=1)[:, 0]


@dataclass(frozen=True)
class Cut:
    """A day's cost is at least `constant + slope @ linking`, or, for a feasibility cut, 0 is."""

    constant: float
    slope: np.ndarray
    duals: np.ndarray
    """The row duals that prove it, a row for each day if it is the mean of several days' cuts."""
    feasibility: bool = False
    prices: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """If there are any, it bounds the cost with the day's usage charged at these prices."""
    level_slopes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """If it is the mean of several days' cuts: each day's own slopes on its storage levels."""


@dataclass(frozen=True)
class Block:
    """min cost @ z, with row_low <= matrix @ z + coupling @ linking <= row_high, within limits.

    `linking` are the linking variables: the master's columns that the day depends on.
    Rows with one dispatch variable are held as limits. `cost` is divided by the day's weight,
    so a day has the same block whatever its weight and the discount rate.
    """

    matrix: sparse.csr_array
    coupling: sparse.csr_array
    row_low: np.ndarray
    row_high: np.ndarray
    cost: np.ndarray
    upper: ColumnBounds
    lower: ColumnBounds
    step: np.ndarray
    """Each column's snapshot within the day."""
    unit: float
    """The size of a typical flow, in which the solver works."""
    core: np.ndarray
    """Links of a small, inner size, at which idle storage is priced."""
    flows: np.ndarray
    """Which columns are the flows of lines and transformers."""
    shortage: np.ndarray
    """Which columns are unserved demand."""
    network_rows: np.ndarray
    """Which rows are bus balances or Kirchhoff's voltage law."""
    usage: sparse.csr_array
    """What each column takes of each priced limit over several days, divided by the weight."""
    outages: OutageLimits
    levels: Levels = field(default_factory=Levels)

    @cached_property
    def fingerprint(self) -> str:
        """Two blocks with the same fingerprint have the same cuts, at zero prices."""
        arrays = [self.row_low, self.row_high, self.cost]
        for m in (self.matrix, self.coupling, self.upper.slope, self.lower.slope):
            arrays += [np.array(m.shape), m.indptr, m.indices, m.data]
        for limits in (self.upper, self.lower):
            arrays += [limits.constant, limits.of_column]
        return fingerprint(arrays) + self.outages.fingerprint

    def bounds(self, linking: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound of each column."""
        return -self.lower.at(linking), self.upper.at(linking)

    def program(self, linking: np.ndarray, level_prices: LevelPrices | None = None) -> Lp:
        """The day's program at these links, in units of a typical flow."""
        used = self.coupling @ linking
        unit = self.unit
        low, high = self.bounds(linking)
        row_low = (self.row_low - used) / unit
        row_high = (self.row_high - used) / unit
        lp = Lp(self.matrix, row_low, row_high, self.cost, low / unit, high / unit)
        if level_prices is None:
            return lp
        return self.levels.priced(lp, linking[self.levels.linking] / unit, level_prices)

    def violation(self, linking: np.ndarray, x: np.ndarray) -> float:
        """The most by which a dispatch misses a row, a bound or a limit after an outage."""
        lp = self.program(linking)
        excess = self.outages.broken(lp, x / self.unit, 0.0)[1]
        return max(lp.violation(x / self.unit), excess.max(initial=0.0)) * self.unit

    def charged(self, prices: np.ndarray) -> "Block":
        """This block with its use of the limits over several days paid for at `prices`."""
        return replace(self, cost=self.cost + prices @ self.usage) if prices.any() else self

    def limit_duals(
        self, reduced_cost: np.ndarray, linking: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each reduced cost as the (non-positive) dual of the limit that it presses on.

        Several rows of reduced costs press each on its own.
        """
        result = []
        pressing = np.atleast_2d(reduced_cost)
        # Of limits that tie, the one that holds as capacity grows gives the stronger cut.
        larger = linking + 1e-9 * self.core
        for limits, pressure in ((self.upper, pressing), (self.lower, -pressing)):
            duals = np.zeros(len(limits.constant))
            duals[limits.tightest(larger)] = np.minimum(pressure, 0.0).sum(axis=0)
            result.append(duals)
        return result[0], result[1]

    @cached_property
    def _open_ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Columns with a limit on one side only: each one's open side, a row, and its entry there.

        The row is the shortest of those with the fewest such columns, as that most likely holds it.
        """
        low, high = self.bounds(self.core)
        side = np.isinf(high).astype(float) - np.isinf(low)
        entries = self.matrix.tocoo()
        row, column, value = (v[side[entries.col] != 0] for v in (*entries.coords, entries.data))
        others = self.matrix.astype(bool) @ (np.isinf(low) | np.isinf(high)).astype(float)
        order = np.lexsort((np.diff(self.matrix.indptr)[row], others[row]))
        chosen = order[np.unique(column[order], return_index=True)[1]]
        return column[chosen], side[column[chosen]], row[chosen], value[chosen]

    def _on_finite_sides(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The duals and the row sides that they press on; both zero where there is no such side."""
        sides = np.where(duals > 0, self.row_low, self.row_high)
        finite = np.isfinite(sides)
        return np.where(finite, duals, 0.0), np.where(finite, sides, 0.0)

    def project_duals(self, duals: np.ndarray) -> np.ndarray:
        """`duals`, moved so that no column pays for running off on a side without a limit."""
        duals, _ = self._on_finite_sides(duals)
        column, side, row, value = self._open_ends
        # Projecting onto one column's row may upset another column in it.
        for _ in range(3):
            pressure = side * np.minimum(side * (self.cost - duals @ self.matrix)[column], 0.0)
            duals = duals + np.bincount(row, pressure / value, len(duals))
        return duals

    def cut(
        self,
        duals: np.ndarray,
        linking: np.ndarray,
        outage_duals: OutageDuals | None = None,
        *,
        feasibility: bool = False,
    ) -> Cut | None:
        """The Lagrangian bound of some row duals, or None if it is minus infinity.

        cost >= y @ (side - coupling @ linking) + min over the bounds of (c - y @ matrix) @ z

        It holds for any duals at all, so its truth does not rest on the solver that found them.
        """
        duals, sides = self._on_finite_sides(duals)
        constant = duals @ sides
        slope = -(duals @ self.coupling)
        reduced_cost = (0.0 if feasibility else self.cost) - duals @ self.matrix
        if outage_duals:
            width = len(self.cost)
            on_columns = reduced_cost - outage_duals.on_columns(width)
            reduced_cost = np.array([on_columns, *outage_duals.on_bounds(width)])
        pressures = self.limit_duals(reduced_cost, linking)
        for limits, pressure in zip((self.upper, self.lower), pressures, strict=True):
            finite = np.isfinite(limits.constant)
            if pressure[~finite].min(initial=0.0) < -_DUAL_TOLERANCE:
                return None
            constant += pressure[finite] @ limits.constant[finite]
            slope += pressure @ limits.slope
        return Cut(float(constant), slope, duals.astype(np.float32), feasibility)


def column_bounds(
    count: int,
    column: np.ndarray,
    constant: np.ndarray,
    slope: sparse.csr_array,
    source_row: np.ndarray,
    source_coeff: np.ndarray,
) -> ColumnBounds:
    """Gather limits by column. Every one of the `count` columns must have at least one."""
    # An infinite limit is needed only where it is a column's only one.
    finite = np.isfinite(constant)
    keep = np.flatnonzero(finite | (np.bincount(column[finite], minlength=count) == 0)[column])
    keep = keep[np.argsort(column[keep], kind="stable")]
    sizes = np.bincount(column[keep], minlength=count)
    offset = np.arange(sizes.max())
    of_column = (np.cumsum(sizes) - sizes)[:, None] + np.where(offset < sizes[:, None], offset, 0)
    return ColumnBounds(
        constant[keep], slope[keep], of_column, source_row[keep], source_coeff[keep]
    )
