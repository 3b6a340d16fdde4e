"""Split the matrix of a built model into a master problem and a block for each day.

Columns without a snapshot go to the master. Two kinds of row tie days together:

- an equality with one variable from a neighbouring day, such as a storage level carried over
  midnight: that variable joins the master;
- any other, such as a yearly cap: it is priced, or each day gets a share of it from the master.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.days.block import Block, column_bounds
from pypsa_largeloads.solver.days.outage_limits import OutageLimits
from pypsa_largeloads.solver.days.parametric import ParametricSubproblem
from pypsa_largeloads.solver.lp import Lp, fingerprint, typical
from pypsa_largeloads.solver.matrices import MASTER, Orders, Times
from pypsa_largeloads.solver.risk import Scenarios
from pypsa_largeloads.solver.sharing import shared


@dataclass(frozen=True)
class Day:
    """A block, and where it lies in the model."""

    block: Block
    weight: float
    """USD per unit of the block's cost."""
    linking: np.ndarray
    """The master's columns that the block depends on."""
    columns: np.ndarray
    rows: np.ndarray
    parametric: ParametricSubproblem
    member: int = 0
    """The day's place in its subproblem. `block` and the positions are the template's."""


@dataclass(frozen=True)
class PricedLimits:
    """Limits over several days: matrix @ plan + the days' weighted usage <= most."""

    matrix: sparse.csr_array
    most: np.ndarray
    rows: np.ndarray
    """The row of the model that each comes from. A row with two sides gives two."""
    signs: np.ndarray
    """-1 where the row is a floor, and so is negated here."""


@dataclass(frozen=True)
class LevelIndex:
    """The storage levels that link days. They have an entry for each day and then asset."""

    columns: np.ndarray
    """The master's columns, by end of the day and entry."""
    day: np.ndarray
    starts: np.ndarray
    """Each day's first entry, and then the number of entries."""

    def __len__(self) -> int:
        return len(self.day)

    def of(self, days: Sequence[int]) -> np.ndarray:
        """The entries of some days of one subproblem, by day and asset."""
        count = self.starts[days[0] + 1] - self.starts[days[0]]
        return self.starts[list(days)][:, None] + np.arange(count)


@dataclass(frozen=True)
class Split:
    """The master problem and the days. Positions refer to `lp`."""

    lp: Lp
    """The whole model, with the rows and columns of the shares after its own."""
    master: Lp
    master_columns: np.ndarray
    master_rows: np.ndarray
    decisions: np.ndarray
    """Which of the master's columns had no snapshot, as against levels and shares."""
    days: list[Day]
    limits: PricedLimits
    scenarios: Scenarios | None = None
    """If it joins several scenarios, every cost in it is weighted by its probability."""
    orders: Orders = field(default_factory=Orders)
    """Their columns are positions in the master."""

    @classmethod
    def without_days(cls, lp: Lp, orders: Orders | None = None) -> "Split":
        """A model that is solved whole: all of it is the master."""
        height, width = lp.matrix.shape
        none = np.arange(0)
        limits = PricedLimits(sparse.csr_array((0, width)), np.zeros(0), none, np.zeros(0))
        everything = (np.arange(width), np.arange(height), np.ones(width, bool))
        return cls(lp, lp, *everything, [], limits, None, orders or Orders())

    def total_usd(self, plan: np.ndarray, day_usd: np.ndarray) -> float:
        """The objective of a plan whose days cost this much."""
        if self.scenarios is None:
            return float(self.master.column_costs(plan).sum() + day_usd.sum())
        return self.scenarios.objective(self.master.column_costs(plan), day_usd)

    @cached_property
    def parametrics(self) -> list[ParametricSubproblem]:
        """Each subproblem once, in the order of the days."""
        return list({id(day.parametric): day.parametric for day in self.days}.values())

    @cached_property
    def parametric_of(self) -> np.ndarray:
        """Each day's position in `parametrics`."""
        position = {id(parametric): number for number, parametric in enumerate(self.parametrics)}
        return np.array([position[id(day.parametric)] for day in self.days])

    @cached_property
    def weights(self) -> np.ndarray:
        """Each day's weight."""
        return np.array([day.weight for day in self.days])

    @property
    def first_days(self) -> list[Day]:
        """The first day of each subproblem."""
        return [self.days[k] for k in np.unique(self.parametric_of, return_index=True)[1]]

    @property
    def linked(self) -> np.ndarray:
        """The master's columns that some day depends on."""
        return np.unique(np.concatenate([day.linking for day in self.days]))

    @cached_property
    def levels(self) -> LevelIndex:
        """The levels of the storage that carries, as far as they differ within a subproblem."""
        by_day = [day.linking[day.block.levels.linking] for day in self.days]
        counts = [columns.shape[1] for columns in by_day]
        day = np.repeat(np.arange(len(counts)), counts)
        return LevelIndex(np.hstack([np.zeros((2, 0), int), *by_day]), day, np.cumsum([0, *counts]))

    def mean(self, by_entry: np.ndarray, days: Sequence[int]) -> np.ndarray:
        """The weighted mean over some days of values by end of the day and entry of `levels`."""
        weights = self.weights[list(days)]
        return weights @ by_entry[:, self.levels.of(days)] / weights.sum()

    def largest_usage(self) -> np.ndarray:
        """The most that a unit of any column takes, by subproblem and priced limit."""
        usage = [
            abs(parametric.template.usage).max(axis=1).toarray() for parametric in self.parametrics
        ]
        return np.array(usage)

    def fingerprint(self) -> str:
        """The same for two splits only if they are of the same model, split the same way."""
        varied = [f.fingerprint for f in self.parametrics if len(f.varying) or self.scenarios]
        varied += [self.master.fingerprint(), repr(self.scenarios.risk)] if self.scenarios else []
        own = fingerprint([self.weights, self.limits.rows, self.limits.most])
        own += "".join(parametric.template.outages.fingerprint for parametric in self.parametrics)
        return "-".join([self.lp.fingerprint(), own, *varied])


def tying_rows(lp: Lp, day_of: np.ndarray) -> np.ndarray:
    """The rows that hold variables of more than one day."""
    first, last = day_range(lp.matrix, day_of)
    return np.flatnonzero((first < last) & (np.isfinite(lp.row_low) | np.isfinite(lp.row_high)))


def split(lp: Lp, times: Times, priced: np.ndarray | None = None) -> Split:
    """Split `lp`, given the time of each column. The rows `priced` are not shared out."""
    decision = times.day == MASTER
    integers = lp.integers
    priced = np.arange(0) if priced is None else priced
    sides = np.concatenate([lp.row_high[priced], -lp.row_low[priced]])
    finite = np.isfinite(sides)
    signs = np.repeat([1.0, -1.0], len(priced))[finite]
    priced = np.tile(priced, 2)[finite]
    usage = sparse.csc_array(sparse.diags_array(signs) @ lp.matrix[priced])
    if len(priced):
        lp = replace(lp, row_low=lp.row_low.copy(), row_high=lp.row_high.copy())
        lp.row_low[priced] = -np.inf
        lp.row_high[priced] = np.inf

    day_of = _promote_levels(lp, times.day)
    lp, day_of = _share_out(lp, day_of)
    usage.resize(len(priced), len(day_of))
    decision = np.pad(decision, (0, len(day_of) - len(decision)))
    _, row_day = day_range(lp.matrix, day_of)
    binding = np.isfinite(lp.row_low) | np.isfinite(lp.row_high)

    columns = np.flatnonzero(day_of == MASTER)
    rows = np.flatnonzero(binding & (row_day == MASTER))
    master = Lp(
        lp.matrix[rows][:, columns],
        lp.row_low[rows],
        lp.row_high[rows],
        lp.cost[columns],
        lp.low[columns],
        lp.high[columns],
        np.flatnonzero(np.isin(columns, integers)),
    )
    core = _core_point(master, decision[columns])
    columns_of = _groups(day_of)
    rows_of = _groups(np.where(binding, row_day, MASTER))
    position = np.zeros(len(day_of), dtype=np.int32)
    for group in (columns, *columns_of.values()):
        position[group] = np.arange(len(group))
    none = np.array([], dtype=int)
    flows = np.zeros(len(day_of), dtype=bool)
    network_rows = np.zeros(len(binding), dtype=bool)
    flows[times.flows] = True
    network_rows[times.network_rows] = True
    stays_a_row = network_rows
    if times.outages:
        # A flow's bounds must be its ratings alone, since its limits after an outage follow them.
        stays_a_row = abs(lp.matrix) @ flows > 0
        stays_a_row[times.ratings] = False
        stays_a_row |= network_rows
    shortage = np.isin(np.arange(len(day_of)), times.shortage)
    kinds = (flows, shortage, network_rows, stays_a_row)
    marks = _Marks(day_of, position, times.step, *kinds, usage, core, times.outages)
    days = [_day(lp, marks, own, rows_of.get(day, none)) for day, own in columns_of.items()]
    limits = PricedLimits(usage[:, columns].tocsr(), sides[finite], priced, signs)
    orders = replace(times.orders, columns=np.searchsorted(columns, times.orders.columns))
    return Split(lp, master, columns, rows, decision[columns], days, limits, None, orders)


def _groups(day_of: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(day_of, kind="stable")
    days, starts = np.unique(day_of[order], return_index=True)
    groups = zip(days, np.split(order, starts[1:]), strict=True)
    return {int(day): group for day, group in groups if day != MASTER}


def day_range(matrix: sparse.csr_array, day_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last day in each row. The last is `MASTER` in a row without any."""
    days = day_of[matrix.indices]
    never = np.iinfo(np.int32).max
    filled = np.diff(matrix.indptr) > 0
    starts = matrix.indptr[:-1][filled]
    first = np.full(len(filled), never)
    last = np.full(len(filled), MASTER)
    if len(starts):
        first[filled] = np.minimum.reduceat(np.where(days == MASTER, never, days), starts)
        last[filled] = np.maximum.reduceat(days, starts)
    return first, last


def _promote_levels(lp: Lp, day_of: np.ndarray) -> np.ndarray:
    tying = tying_rows(lp, day_of)
    day_of, original = day_of.copy(), day_of
    for row in tying[lp.row_low[tying] == lp.row_high[tying]]:
        columns = lp.matrix.indices[lp.matrix.indptr[row] : lp.matrix.indptr[row + 1]]
        days, counts = np.unique(original[columns[original[columns] >= 0]], return_counts=True)
        if len(days) == 2 and counts.min() == 1:
            day_of[columns[original[columns] == days[counts.argmin()]]] = MASTER
    return day_of


def _share_out(lp: Lp, day_of: np.ndarray) -> tuple[Lp, np.ndarray]:
    """Rewrite `sum over days of part[day] <= b` as `sum of share[day] <= b`, `part <= share`."""
    tying = tying_rows(lp, day_of)
    if not len(tying):
        return lp, day_of
    entries = lp.matrix.tocoo()
    row = entries.row.astype(int)
    column = entries.col
    value = entries.data.copy()
    moved = np.isin(row, tying) & (day_of[column] != MASTER)
    span = day_of.max() + 1
    pairs, share = np.unique(row[moved] * span + day_of[column[moved]], return_inverse=True)
    source = pairs // span
    count = len(pairs)
    # A share is counted in MW, like capacities, whatever the row's own unit and weights.
    size = np.zeros(count)
    np.add.at(size, share, np.abs(value[moved]))
    size /= np.sqrt(np.bincount(share))
    value[moved] /= size[share]
    height, width = lp.matrix.shape
    row[moved] = height + share
    new = np.arange(count)
    matrix = sparse.csr_array(
        (
            np.concatenate([value, size, -np.ones(count)]),
            (
                np.concatenate([row, source, height + new]),
                np.concatenate([column, width + new, width + new]),
            ),
        ),
        shape=(height + count, width + count),
    )
    free = np.full(count, np.inf)
    with_shares = Lp(
        matrix,
        np.append(lp.row_low, np.where(np.isfinite(lp.row_low[source]), 0.0, -np.inf)),
        np.append(lp.row_high, np.where(np.isfinite(lp.row_high[source]), 0.0, np.inf)),
        np.append(lp.cost, np.zeros(count)),
        np.append(lp.low, -free),
        np.append(lp.high, free),
    )
    return with_shares, np.append(day_of, np.full(count, MASTER))


def _core_point(master: Lp, decision: np.ndarray) -> np.ndarray:
    """One unit of every capacity, with each carried level at half of what that unit holds."""
    core = decision.astype(float)
    pairs = np.flatnonzero((np.diff(master.matrix.indptr) == 2) & (master.row_high == 0))
    rows = master.matrix[pairs]
    held = np.maximum(-(rows @ core), 0.0)
    levels = rows.multiply(~decision).tocoo()
    fills = levels.data > 0
    core[levels.col[fills]] = 0.5 * held[levels.row[fills]] / levels.data[fills]
    return core


@dataclass(frozen=True)
class _Marks:
    """What is known of each column and row of the whole model."""

    day_of: np.ndarray
    position: np.ndarray
    """Each column's place in its day, or in the master."""
    step: np.ndarray
    flows: np.ndarray
    shortage: np.ndarray
    network_rows: np.ndarray
    stays_a_row: np.ndarray
    """The rows that never become bounds. A bus balance is one, because its dual is a price."""
    usage: sparse.csc_array
    core: np.ndarray
    outages: OutageLimits


def _day(lp: Lp, marks: _Marks, columns: np.ndarray, rows: np.ndarray) -> Day:
    entries = lp.matrix[rows].tocoo()
    linked = marks.day_of[entries.col] == MASTER
    column = marks.position[entries.col]
    linking, link = np.unique(column[linked], return_inverse=True)
    count = len(columns)
    height = len(rows)
    own = sparse.csr_array(
        (entries.data[~linked], (entries.row[~linked], column[~linked])), shape=(height, count)
    )
    coupling = sparse.csr_array(
        (entries.data[linked], (entries.row[linked], link)), shape=(height, len(linking))
    )
    low = lp.row_low[rows]
    high = lp.row_high[rows]

    single = (np.diff(own.indptr) == 1) & ~marks.stays_a_row[rows]
    alone = own[single].indices
    coeff = own[single].data
    slope = sparse.diags_array(-1.0 / coeff) @ coupling[single]
    no_slope = sparse.csr_array((count, len(linking)))
    upper, lower = (
        column_bounds(
            count,
            np.concatenate([alone, np.arange(count)]),
            sign * np.append(np.where(sign * coeff > 0, high[single], low[single]) / coeff, bound),
            sparse.vstack([sign * slope, no_slope], format="csr"),
            np.append(rows[single], np.full(count, -1)),
            np.append(sign * coeff, np.ones(count)),
        )
        for sign, bound in ((1.0, lp.high[columns]), (-1.0, lp.low[columns]))
    )

    cost = lp.cost[columns]
    weight = float(np.abs(cost).max()) / 1024 or 1.0
    kept = ~single
    unit = typical(low[kept & (low == high)])
    block = Block(
        matrix=own[kept],
        coupling=coupling[kept],
        row_low=low[kept],
        row_high=high[kept],
        cost=cost / weight,
        upper=upper,
        lower=lower,
        step=marks.step[columns] - marks.step[columns].min(),
        unit=unit,
        core=marks.core[linking] * unit,
        flows=marks.flows[columns],
        shortage=marks.shortage[columns],
        network_rows=marks.network_rows[rows[kept]],
        usage=marks.usage[:, columns].tocsr() / weight,
        outages=OutageLimits(),
    )
    outages = marks.outages.within(marks.day_of == marks.day_of[columns[0]], marks.position)
    block = replace(shared(block), outages=outages)
    return Day(block, weight, linking, columns, rows[kept], ParametricSubproblem(block))
