"""The master problem at fixed capacities.

What is left to choose is each day's cost, its usage of the yearly limits, and the levels of the
storage that carries between days. A cut is sparse in these, so this program can hold cuts for
every day, which the master cannot.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import highspy
import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.benders.master import BROKEN, ROW_TOLERANCE, GroupCut, Master
from pypsa_largeloads.solver.days.runner import Group
from pypsa_largeloads.solver.lp import DEVEX, INFEASIBLE, OPTIMAL, Lp

# The distance from a schedule is convex and piecewise linear, so that a correction is spread over
# many days. All widths but the last are shares of the asset's mean change of level in a day.
_SLOPES = np.array([1.0, 2.0, 5.0])
_WIDTHS = np.array([0.1, 0.4])


@dataclass(frozen=True)
class Estimate:
    """The least cost that the cuts allow at some capacities. It is infinite if they allow none."""

    usd: float
    plan: np.ndarray
    """The capacities, with the levels that have that cost."""
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the program's own rows, and then of the cuts `held`."""
    held: np.ndarray = field(default_factory=lambda: np.arange(0))


class Recourse:
    """The cuts' model of the days under one plan, which must keep the master's own rows."""

    def __init__(self, master: Master, plan: np.ndarray) -> None:
        self._master = master
        self.plan = plan
        self._planning = p = master.planning
        self._split = master.split
        lp = master.lp
        x = np.pad(plan[p.free] / p.unit, (0, len(lp.cost) - len(p.free)))
        self._columns = np.append(p.position[p.levels], np.arange(len(p.free), len(x)))
        self._levels = x[p.position[p.levels]]
        self._fixed = x.copy()
        self._fixed[self._columns] = 0.0
        self._constant_usd = master.constant_usd + float(lp.cost @ self._fixed) * p.usd

        # Rounding in the capacities must not rule out the plan's own levels.
        low, high = lp.row_low.copy(), lp.row_high.copy()
        activity = p.lp.matrix @ x[: len(p.free)]
        low[: len(activity)] = np.minimum(p.lp.row_low, activity)
        high[: len(activity)] = np.maximum(p.lp.row_high, activity)
        matrix, given = lp.matrix[:, self._columns], lp.matrix @ self._fixed
        self._rows = rows = np.flatnonzero(np.diff(matrix.indptr))
        by_column = (part[self._columns] for part in (lp.cost, lp.low, lp.high))
        self._lp = Lp(matrix[rows], (low - given)[rows], (high - given)[rows], *by_column)
        self._highs = self._lp.to_highs(solver="simplex", simplex_dual_edge_weight_strategy=DEVEX)

        self._cuts: list[GroupCut] = []
        self._matrix = sparse.csr_array((0, len(self._columns)))
        self._sides = self._scale = np.zeros(0)
        self._held = np.arange(0)
        self._append(master.cuts, master.cut_rows, master.cut_sides, master.cut_scales)

    def add(self, cuts: list[GroupCut]) -> None:
        """Add cuts that the master does not have."""
        if cuts:
            self._append(cuts, *self._master.rows_of(cuts))

    def _append(
        self, cuts: list[GroupCut], rows: sparse.csr_array, sides: np.ndarray, scales: np.ndarray
    ) -> None:
        self._cuts = [*self._cuts, *cuts]
        self._matrix = sparse.vstack([self._matrix, rows[:, self._columns]], format="csr")
        self._sides = np.append(self._sides, sides - rows @ self._fixed)
        self._scale = np.append(self._scale, scales)
        weights = np.random.default_rng(0).uniform(1.0, 2.0, len(self._columns))
        weights[: len(self._levels)] = 0.0
        self._kind = self._matrix @ weights
        """The same for cuts on the same days at the same prices; zero for feasibility cuts."""

    def cheapest(self) -> Estimate:
        """The least modelled cost over all levels."""
        empty = np.diff(self._matrix.indptr) == 0
        if (self._sides[empty] > ROW_TOLERANCE).any():
            return Estimate(np.inf, self.plan)
        if not len(self._held):
            x = np.pad(self._levels, (0, len(self._columns) - len(self._levels)))
            self._held = self._highest(np.flatnonzero(~empty), self._sides - self._matrix @ x)
            self._hold(self._highs, self._held)
        found, self._held = self._solve(self._highs, self._held)
        if found is None:
            return Estimate(np.inf, self.plan)
        usd = self._highs.getObjectiveValue() * self._planning.usd + self._constant_usd
        return Estimate(usd, found, np.array(self._highs.getSolution().row_dual), self._held)

    def gradient(self, estimate: Estimate) -> np.ndarray:
        """The water values, as each day's slopes on its levels. They are by entry of `levels`.

        A day's slope is that of its binding cuts, and of its rows on the change of level. The two
        days that meet at a midnight then share the dual of that level's bounds equally.
        """
        split = self._split
        p = self._planning
        index = split.levels
        usd = np.zeros(index.columns.shape)
        if not np.isfinite(estimate.usd):
            return usd
        row_duals, cut_duals = np.split(estimate.duals, [len(self._rows)])
        # Under an aversion to risk, a day counts for more or less than its weight.
        weights = np.zeros(len(split.days))
        for at in np.flatnonzero(cut_duals):
            group, cut = self._cuts[estimate.held[at]]
            share = cut_duals[at] * self._scale[estimate.held[at]] * split.weights[list(group)]
            slopes = self._master.level_slopes(group, cut)
            usd[:, index.of(group)] += (share[:, None, None] * slopes).swapaxes(0, 1)
            weights[list(group)] += share * (not cut.feasibility)
        duals = np.zeros(len(p.whole.row_low))
        is_own = self._rows < len(p.rows)
        duals[p.rows[self._rows[is_own]]] = row_duals[is_own] * p.usd / p.unit
        start, end = (p.whole.matrix[:, columns] for columns in index.columns)
        usd -= [duals @ start.multiply(end != 0), duals @ end.multiply(start != 0)]

        signs = np.array([[-1.0], [1.0]])
        levels = index.columns.ravel()
        value = np.bincount(levels, (signs * usd).ravel()) / np.bincount(levels).clip(min=1)
        weights = np.where(weights > 1e-9 * split.weights, weights, split.weights)
        return signs * value[index.columns] / weights[index.day]

    def schedules(self, groups: Sequence[Group], plan: np.ndarray) -> list[np.ndarray]:
        """Each group's `Levels.schedule` that only its mean levels in `plan` suit."""
        levels = plan[self._split.levels.columns]
        schedules = []
        for group in groups:
            start, end = self._split.mean(levels, group)
            kept = self._split.days[group[0]].block.levels.kept
            schedules.append(np.array([end - kept * start, start, start]))
        return schedules

    def nearest(
        self, groups: Sequence[Group], schedules: Sequence[np.ndarray], most_usd: float
    ) -> np.ndarray | None:
        """The plan whose levels are nearest the groups' `Levels.schedule`, within a modelled cost.

        A group's change of level and its start are those of its mean day.
        """
        split = self._split
        p = self._planning
        means, kept, sizes, assets = self._means(groups)
        change, least, most = np.hstack(list(schedules))
        typical = (np.bincount(assets, np.abs(change)) / np.bincount(assets).clip(min=1))[assets]
        start, end = (means @ p.whole.pick(columns) for columns in split.levels.columns)
        measured = sparse.vstack([end - sparse.diags_array(kept) @ start, start], format="csr")
        given = measured @ p.fixed
        on_levels = measured[:, p.levels]
        count = len(change)
        eye = sparse.eye_array(count)
        both_ways = sparse.hstack([eye, -eye])
        steps = sparse.block_diag([sparse.hstack([both_ways] * len(_SLOPES)), both_ways])
        on_levels.resize(2 * count, len(self._columns))
        lp = self._lp
        limit = (most_usd - self._constant_usd) / p.usd
        widths = np.outer(_WIDTHS, np.tile(typical, 2) / p.unit)
        matrix = [[lp.matrix, None], [on_levels, steps], [lp.cost[None, :], None]]
        step_costs = np.outer([*_SLOPES, _SLOPES[1]], np.tile(sizes, 2)).ravel()
        projection = Lp(
            sparse.block_array(matrix, format="csr"),
            np.concatenate([lp.row_low, (np.append(change, least) - given) / p.unit, [-np.inf]]),
            np.concatenate([lp.row_high, (np.append(change, most) - given) / p.unit, [limit]]),
            np.append(np.zeros(len(lp.cost)), step_costs),
            np.append(lp.low, np.zeros(len(step_costs))),
            np.concatenate([lp.high, widths.ravel(), np.full(4 * count, np.inf)]),
        )
        highs = projection.to_highs(solver="simplex", simplex_dual_edge_weight_strategy=DEVEX)
        self._hold(highs, self._held)
        return self._solve(highs, self._held)[0]

    def _means(
        self, groups: Sequence[Group]
    ) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
        """For each group and asset: the weights of its mean over the entries of `levels`, the share
        of a level that outlasts a day, the number of days, and an id of the asset and subproblem.
        """
        split = self._split
        entries, shares, kept, sizes, assets = [], [], [], [], []
        for group in groups:
            at = split.levels.of(group).T
            weights = split.weights[list(group)]
            entries.append(at.ravel())
            shares.append(np.tile(weights / weights.sum(), len(at)))
            kept.append(split.days[group[0]].block.levels.kept)
            sizes.append(np.full(len(at), len(group)))
            assets.append(
                np.arange(len(at)) * len(split.parametrics) + split.parametric_of[group[0]]
            )
        days = np.concatenate(sizes)
        parts = (np.concatenate(shares), np.concatenate(entries), np.cumsum([0, *days]))
        means = sparse.csr_array(parts, shape=(len(days), len(split.levels)))
        return means, np.concatenate(kept), days, np.concatenate(assets)

    def _highest(self, cuts: np.ndarray, violation: np.ndarray) -> np.ndarray:
        """Of some cuts, all feasibility cuts, and the most violated of each other kind."""
        falling = cuts[np.argsort(-violation[cuts], kind="stable")]
        first = falling[np.unique(self._kind[falling], return_index=True)[1]]
        return np.union1d(first, cuts[self._kind[cuts] == 0])

    def _hold(self, highs: highspy.Highs, chosen: np.ndarray) -> None:
        new = self._matrix[chosen]
        sides = (self._sides[chosen], np.full(len(chosen), np.inf))
        highs.addRows(len(chosen), *sides, new.nnz, new.indptr, new.indices, new.data)

    def _solve(
        self, highs: highspy.Highs, held: np.ndarray
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """The optimal plan, if any, and the cuts that had to be held until none was violated."""
        p = self._planning
        while True:
            highs.run()
            if highs.getModelStatus() not in (OPTIMAL, INFEASIBLE):
                highs.clearSolver()
                highs.run()
            outside = np.setdiff1d(np.flatnonzero(np.diff(self._matrix.indptr)), held)
            if highs.getModelStatus() == OPTIMAL:
                x = np.array(highs.getSolution().col_value)[: len(self._columns)]
                violation = self._sides - self._matrix @ x
                allowed = BROKEN * np.maximum(1.0, 1e-3 * np.abs(self._sides) * (self._kind != 0))
                outside = self._highest(outside[(violation > allowed)[outside]], violation)
                if not len(outside):
                    plan = self.plan.copy()
                    plan[p.levels] = x[: len(p.levels)] * p.unit
                    return plan.clip(p.whole.low, p.whole.high), held
            elif highs.getModelStatus() == INFEASIBLE or not len(outside):
                return None, held
            self._hold(highs, outside)
            held = np.append(held, outside)
