"""Chain the days of a subproblem by the levels of the storage that carries between them.

The trial model has a level for each real midnight, and each trial day runs from the first to the
second (`model.operation.carry.link_midnights`). Here every real day gets its own two. The master
also gets the bounds on each level and on its change in a day, which spare most feasibility cuts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pypsa
from scipy import sparse

from pypsa_largeloads.model.core import rows
from pypsa_largeloads.model.operation.levels import STORAGE
from pypsa_largeloads.solver.benders.method import Benders, Report
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.days.fitting import UnlikeDays
from pypsa_largeloads.solver.days.levels import Levels
from pypsa_largeloads.solver.days.split import Day, Split
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Built, positions
from pypsa_largeloads.solver.workers.threads import Workers

# A smaller coefficient in a sum of rows is the rounding of a zero.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class CarriedStorage:
    """The trial model's columns and rows of the storage that carries; -1 out of service."""

    midnights: np.ndarray
    """The columns of the levels between days, by period, midnight and asset."""
    levels: np.ndarray
    """The columns of the levels within days, by snapshot and asset."""
    slack: np.ndarray
    """By snapshot, end of the day, way and asset."""
    balances: np.ndarray
    ends: np.ndarray
    """The rows that tie a day's last level to the next midnight's, by snapshot and asset."""

    @classmethod
    def of(cls, n: pypsa.Network, built: Built) -> "CarriedStorage | None":
        """None if the model has no levels between days."""
        m = built.model
        column_of, row_of = positions(built.column_labels), positions(built.row_labels)
        kinds = []
        for storage in STORAGE.values():
            if storage.day_end in m.constraints:
                names = m[storage.carried].indexes["name"]
                midnights, slack = (
                    rows.labels_of(m, v, names) for v in (storage.carried, storage.slack)
                )
                columns = (midnights, storage.labels(n, names), slack)
                by_step = [
                    m.constraints[name].labels.sel(name=names).transpose("snapshot", "name")
                    for name in (storage.balance, storage.day_end)
                ]
                kinds.append([*(column_of[c] for c in columns), *(row_of[r] for r in by_step)])
        arrays = [np.concatenate(like, axis=-1) for like in zip(*kinds, strict=True)]
        return cls(*arrays) if kinds else None

    def chained(self, split: Split) -> Split:
        """`split`, whose days all have the trial days' levels, with each day's own."""
        days = list[Day]()
        implied = list[tuple[sparse.csr_array, np.ndarray]]()
        low, high = split.master.low.copy(), split.master.high.copy()
        for period, parametric in enumerate(split.parametrics):
            members = [day for day in split.days if day.parametric is parametric]
            in_service = self.midnights[period, 0] >= 0
            if not in_service.any():
                days += members
                continue
            midnights = np.searchsorted(split.master_columns, self.midnights[period][:, in_service])
            template, sums = self._marked(members[0], midnights[:2], in_service)
            parametric = replace(parametric, template=template)
            for day in members:
                linking = day.linking.copy()
                linking[template.levels.linking] = midnights[day.member : day.member + 2]
                days.append(replace(day, block=template, parametric=parametric, linking=linking))
            # PyPSA takes no standing loss from an initial level, and a day's first row does.
            first = parametric.block([0], [1.0]).coupling[:, template.levels.linking[0]].sum(axis=0)
            low[midnights[0]] /= first
            high[midnights[0]] /= first
            implied += _implied_rows(days[-len(members) :], sums, len(low))
        matrices, sides = zip(*implied, strict=True)
        master = replace(split.master, low=low, high=high)
        master = _with_rows(master, sparse.vstack(matrices, format="csr"), np.concatenate(sides))
        added = np.arange(len(master.row_low) - len(split.master_rows))
        empty = sparse.csr_array((len(added), len(split.lp.cost)))
        chained = replace(
            split,
            lp=split.lp.with_rows(empty, -np.inf, np.inf),
            master=master,
            master_rows=np.append(split.master_rows, len(split.lp.row_low) + added),
            days=days,
        )
        decisions = split.decisions.copy()
        decisions[chained.levels.columns] = False
        return replace(chained, decisions=decisions)

    def _marked(
        self, day: Day, midnights: np.ndarray, in_service: np.ndarray
    ) -> tuple[Block, sparse.csr_array]:
        """A day's block with its `levels`, and the sums of its rows that bound them.

        Those are each asset's last row, and all its rows weighted so that the levels cancel.
        """
        block = day.block
        if not np.isin(midnights, day.linking).all():
            raise UnlikeDays
        steps = np.isin(self.levels, day.columns).any(axis=1)
        columns = np.searchsorted(day.columns, self.levels[steps][:, in_service])
        balances = np.searchsorted(day.rows, self.balances[steps][:, in_service])
        ends = np.searchsorted(day.rows, self.ends[steps][-1, in_service])
        slack = np.searchsorted(day.columns, self.slack[steps][-1][..., in_service]).swapaxes(0, 1)
        linking = np.searchsorted(day.linking, midnights)
        kept = np.ones((len(columns) + 1, len(ends)))
        kept[0] = block.coupling[:, linking[0]].sum(axis=0)
        for step in range(1, len(columns)):
            kept[step] = block.matrix[balances[step], columns[step - 1]]
        lasts = kept[::-1].cumprod(axis=0)[::-1]
        count = len(ends)
        weights = np.zeros((2, count, len(day.rows)))
        weights[:, np.arange(count), ends] = 1.0
        weights[1, np.arange(count), balances] = lasts[1:]
        sums = _without_free_columns(block, sparse.csr_array(weights.reshape(2 * count, -1)))
        core = block.core.copy()
        core[linking] = 0.5 * np.minimum(block.bounds(core)[1][columns[-1]], 1e4 * block.unit)
        return replace(block, levels=Levels(linking, columns, slack, lasts[0]), core=core), sums


def with_best_levels(
    split: Split, plan: np.ndarray, workers: Workers, gap: float, limit_usd: float, report: Report
) -> Solution:
    """The cheapest levels under a plan's other decisions, by Benders decomposition.

    A yearly limit is given up where its price would pass `limit_usd`.
    """
    master = split.master
    is_level = np.isin(np.arange(len(plan)), split.levels.columns)
    # A plan that is only dispatched has no orders, so the rows on those need not hold.
    applies = abs(master.matrix) @ is_level > 0
    master = replace(
        master.held(np.flatnonzero(~is_level), plan[~is_level]),
        row_low=np.where(applies, master.row_low, -np.inf),
        row_high=np.where(applies, master.row_high, np.inf),
        cost=np.where(is_level, master.cost, 0.0),
        integers=np.arange(0),
    )
    optional = dict.fromkeys(split.limits.rows.tolist(), limit_usd)
    split = replace(split, master=master)
    return Benders(
        split, workers, gap, report, optional_limits=optional, long_run_prices=False
    ).solve()


def _without_free_columns(block: Block, sums: sparse.csr_array) -> sparse.csr_array:
    """A Store's power has no bounds, so its bus's balance is added, in which that cancels."""
    low, high = block.bounds(block.core)
    entries = (sparse.diags_array(1.0 * block.network_rows) @ block.matrix).tocoo()
    free = (np.isinf(low) & np.isinf(high))[entries.col] & (entries.data != 0)
    at = (entries.col[free], entries.row[free])
    inverse = sparse.csr_array((1.0 / entries.data[free], at), shape=block.matrix.shape[::-1])
    return sparse.csr_array(sums - sums @ block.matrix @ inverse)


def _implied_rows(
    days: Sequence[Day], sums: sparse.csr_array, width: int
) -> Iterator[tuple[sparse.csr_array, np.ndarray]]:
    """For each day, rows <= sides that the `sums` of its equalities imply, each with both signs.

    With y @ (A z + C links) = y @ b, and z within its limits: y @ C links + min y @ A z <= y @ b.
    """
    template = days[0].block
    signed = sparse.csr_array(sparse.kron(sums, np.array([[-1.0], [1.0]]), format="csr"))
    signed.eliminate_zeros()
    height = signed.shape[0]

    def on_limits(matrix: sparse.csr_array) -> Iterator[sparse.csr_array]:
        summed = (signed @ matrix).tocoo()
        for sign, limits in ((1.0, template.lower), (-1.0, template.upper)):
            at = sign * summed.data > _CANCELLED
            places = (summed.row[at], limits.tightest(template.core)[summed.col[at]])
            yield sparse.csr_array((sign * summed.data[at], places), (height, len(limits.constant)))

    usual = tuple(on_limits(template.matrix))
    for day in days:
        block = day.parametric.block([day.member], [1.0])
        lower, upper = usual if block.matrix is template.matrix else on_limits(block.matrix)
        sides = signed @ block.row_low + lower @ block.lower.constant + upper @ block.upper.constant
        local = signed @ block.coupling - lower @ block.lower.slope - upper @ block.upper.slope
        entries = (local.data, day.linking[local.indices], local.indptr)
        yield sparse.csr_array(entries, shape=(height, width)), sides


def _with_rows(master: Lp, matrix: sparse.csr_array, sides: np.ndarray) -> Lp:
    """The master with pairs of rows <= `sides`, as bounds or as one ranged row where possible."""
    matrix.eliminate_zeros()
    low, high = master.low.copy(), master.high.copy()
    single = np.diff(matrix.indptr) == 1
    column, coeff = matrix[single].indices, matrix[single].data
    bound = sides[single] / coeff
    np.maximum.at(low, column[coeff < 0], bound[coeff < 0])
    np.minimum.at(high, column[coeff > 0], bound[coeff > 0])
    floors = np.full(len(sides), -np.inf)
    sides = sides.copy()
    mirrored = 2 * np.flatnonzero(abs(matrix[::2] + matrix[1::2]).sum(axis=1) == 0)
    floors[mirrored + 1] = -sides[mirrored]
    sides[mirrored] = np.inf
    needed = ~single & (np.isfinite(floors) | np.isfinite(sides))
    return replace(master, low=low, high=high).with_rows(
        matrix[needed], floors[needed], sides[needed]
    )
