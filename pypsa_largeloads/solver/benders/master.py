"""The master problem: the plan, with the days' costs modelled by cuts."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.days.block import Cut
from pypsa_largeloads.solver.days.idle import storage_links
from pypsa_largeloads.solver.days.runner import Group
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lp import DEVEX, INFEASIBLE, OPTIMAL, Lp, indices

GroupCut = tuple[Group, Cut]
"""A cut on the weighted mean cost of some days of one subproblem."""

# A cut leaves a program after this many solves in which it did not bind, until it is broken again.
_IDLE_SOLVES = 4
# A cut that has been in neither program for this many rounds is forgotten.
_IDLE_ROUNDS = 60
# In units of a typical flow.
ROW_TOLERANCE = 1e-6
BROKEN = 2e-7
# A step's length is nearly a sum of squares: each further stretch of one capacity counts for more.
# That spreads it over sites, which takes a third as many rounds as the L1 norm. Storage does count
# by that norm, because each site that has any makes every day slower to solve.
_SLOPES = (1.0, 3.0, 9.0)
_WIDTHS = np.array([1.0, 3.0, np.inf])
_STORAGE_WIDTHS = np.array([0.0, np.inf, 0.0])


@dataclass(frozen=True)
class Bound:
    """The master's optimum: no plan costs less."""

    usd: float
    plan: np.ndarray
    row_duals: np.ndarray
    limit_prices: np.ndarray
    cut_duals: list[tuple[Group, Cut, float]]
    """Each binding cut, with its group and its multiplier per unit of a day's weight."""
    risk_duals: np.ndarray
    """Those of the rows of `Risk.added_to`, if there are any."""


class _Program:
    """A HiGHS instance with some fixed rows, and those of the cuts that matter."""

    def __init__(self, lp: Lp) -> None:
        self.lp = lp
        self.highs = lp.to_highs(solver="simplex", simplex_dual_edge_weight_strategy=DEVEX)
        self.held = np.arange(0)
        self.idle = np.arange(0)

    def hold(self, chosen: np.ndarray, rows: sparse.csr_array, sides: np.ndarray) -> None:
        new = rows[chosen]
        count = len(chosen)
        entries = (new.nnz, new.indptr, new.indices, new.data)
        self.highs.addRows(count, sides[chosen], np.full(count, np.inf), *entries)
        self.held, self.idle = np.append(self.held, chosen), np.pad(self.idle, (0, count))

    def release(self, gone: np.ndarray) -> None:
        rows = indices(len(gone))[gone] + len(self.lp.row_low)
        self.highs.deleteRows(len(rows), rows)
        self.held, self.idle = self.held[~gone], self.idle[~gone]


class Master:
    """Two LPs over the same cuts: one for the lower bound, one for the next plan to try.

    Their columns are the plan, each day's cost, and each day's usage of the priced limits.
    """

    def __init__(self, planning: Planning, split: Split) -> None:
        self.planning = planning
        self.split = split
        lp = planning.lp
        days = len(split.days)
        limits = split.limits
        usage = split.largest_usage()
        day, limit = np.nonzero(usage[split.parametric_of])
        self._usage_at = np.full((days, len(limits.most)), -1)
        self._usage_at[day, limit] = len(lp.cost) + days + np.arange(len(day))
        # A unit of usage is what a typical flow takes for one snapshot.
        largest = usage.max(axis=0)
        self._limit_unit = np.where(largest > 0, largest, 1.0) * planning.usd
        self._room = limits.most - limits.matrix @ planning.fixed

        own = sparse.diags_array(planning.unit / self._limit_unit) @ limits.matrix[:, planning.free]
        summed = sparse.csr_array(
            (np.ones(len(day)), (limit, days + np.arange(len(day)))),
            shape=(len(self._room), days + len(day)),
        )
        free = np.full(days + len(day), np.inf)
        self.lp = Lp(
            sparse.block_array([[lp.matrix, None], [own, summed]], format="csr"),
            np.append(lp.row_low, np.full(len(self._room), -np.inf)),
            np.append(lp.row_high, self._room / self._limit_unit),
            np.concatenate([lp.cost, np.ones(days), np.zeros(len(day))]),
            np.append(lp.low, -free),
            np.append(lp.high, free),
        )
        self.constant_usd = planning.constant_usd
        if (mix := split.scenarios) and mix.risk:
            owner = np.concatenate([mix.of_column[planning.free], mix.of_day, mix.of_day[day]])
            fixed = mix.by_scenario(planning.whole.cost * planning.fixed) / planning.usd
            self.lp = mix.risk.added_to(self.lp, owner, mix.probabilities, fixed)
            self.constant_usd *= 1.0 - mix.risk.omega
        self._cheapest, self._nearest = _Program(self.lp), _Program(self._projection())
        storage = np.concatenate(
            [day.linking[storage_links(day.block)] for day in split.first_days]
        )
        self._is_storage = np.isin(planning.linked, storage)
        self.cuts: list[GroupCut] = []
        self.cut_rows = sparse.csr_array((0, len(self.lp.cost)))
        self.cut_sides = np.zeros(0)
        self.cut_scales = np.zeros(0)
        self._rounds_idle = np.arange(0)

    def _projection(self) -> Lp:
        """min sum of slope x (up + down), with plan - up + down = centre and cost <= level."""
        p = self.planning
        lp = self.lp
        count = len(p.linked)
        eye = sparse.eye_array(count)
        chosen = sparse.eye_array(len(lp.cost), format="csr")[p.position[p.linked]]
        steps = sparse.hstack([-eye, eye] * len(_SLOPES))
        parts = [[lp.matrix, None], [chosen, steps], [lp.cost[None, :], None]]
        return Lp(
            sparse.block_array(parts, format="csr"),
            np.concatenate([lp.row_low, np.zeros(count), [-np.inf]]),
            np.concatenate([lp.row_high, np.zeros(count), [np.inf]]),
            np.append(np.zeros(len(lp.cost)), np.repeat(_SLOPES, 2 * count)),
            np.append(lp.low, np.zeros(steps.shape[1])),
            np.append(lp.high, np.full(steps.shape[1], np.inf)),
        )

    def set_margins(self, margins: np.ndarray) -> None:
        """Keep this far inside each priced limit. Minus infinity lifts a limit."""
        at = len(self.planning.rows) + indices(len(margins))
        self.lp.row_high[at] = (self._room - margins) / self._limit_unit
        for program in (self._cheapest, self._nearest):
            program.highs.changeRowsBounds(len(at), at, self.lp.row_low[at], self.lp.row_high[at])

    def add(self, cuts: list[GroupCut]) -> None:
        """Add cuts."""
        if not cuts:
            return
        rows, sides, scales = self.rows_of(cuts)
        new = len(self.cuts) + np.arange(len(cuts))
        self.cut_rows = sparse.vstack([self.cut_rows, rows], format="csr")
        self.cut_sides, self.cut_scales = (
            np.append(self.cut_sides, sides),
            np.append(self.cut_scales, scales),
        )
        self._rounds_idle = np.pad(self._rounds_idle, (0, len(cuts)))
        self.cuts += cuts
        # Cuts with no slope keep the programs bounded, so they never leave.
        floors = new[[not cut.slope.any() for _, cut in cuts]]
        for program in (self._cheapest, self._nearest):
            program.hold(new if not len(program.held) else floors, self.cut_rows, self.cut_sides)

    def rows_of(self, cuts: list[GroupCut]) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Cuts as rows >= sides on the columns of `lp`, and what turns a dual into a share."""
        columns, values, sides, scales = zip(*(self._row(*pair) for pair in cuts), strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        entries = (np.concatenate(values), np.concatenate(columns), starts)
        rows = sparse.csr_array(entries, shape=(len(cuts), len(self.lp.cost)))
        # The level at a midnight belongs to two days.
        rows.sum_duplicates()
        return rows, np.array(sides), np.array(scales)

    def level_slopes(self, group: Group, cut: Cut) -> np.ndarray:
        """A cut's slopes on the storage levels, by day of its group, end of the day and asset."""
        linking = self.split.days[group[0]].block.levels.linking
        if cut.level_slopes.size:
            return cut.level_slopes.reshape(len(group), *linking.shape)
        return np.broadcast_to(cut.slope[linking], (len(group), *linking.shape))

    def _row(self, group: Group, cut: Cut) -> tuple[np.ndarray, np.ndarray, float, float]:
        """The sum of the days' costs >= their weight x the cut at their weighted mean links."""
        p = self.planning
        split = self.split
        days = np.array(group)
        first = split.days[group[0]]
        linking, slope = first.linking, cut.slope
        weight = split.weights[days].sum()
        if len(group) > 1 and len(first.block.levels):
            levels = split.levels.columns[:, split.levels.of(group)].swapaxes(0, 1)
            by_day = self.level_slopes(group, cut) * split.weights[days, None, None] / weight
            linking = np.append(np.delete(linking, first.block.levels.linking.ravel()), levels)
            slope = np.append(np.delete(slope, first.block.levels.linking.ravel()), by_day)
        constant = cut.constant + slope @ p.fixed[linking]
        position = p.position[linking]
        slope = np.where(position >= 0, slope, 0.0) * p.unit
        scale = (
            1.0 / (np.abs(slope).max(initial=0.0) or p.unit) if cut.feasibility else weight / p.usd
        )
        used = np.abs(slope * scale) > 1e-9
        columns = [position[used]]
        values = [-scale * slope[used]]
        if not cut.feasibility:
            columns.append(len(p.free) + days)
            values.append(np.ones(len(days)))
        for limit in np.flatnonzero(cut.prices):
            columns.append(self._usage_at[days, limit])
            values.append(np.full(len(days), cut.prices[limit] * self._limit_unit[limit] / p.usd))
        row = (np.concatenate(columns), np.concatenate(values))
        return *row, scale * constant, scale * p.usd / weight

    def forget_idle_cuts(self) -> None:
        """Count a round, and forget the cuts that neither program has needed for many."""
        self._rounds_idle += 1
        for program in (self._cheapest, self._nearest):
            self._rounds_idle[program.held] = 0
        kept = self._rounds_idle <= _IDLE_ROUNDS
        kept |= np.array([cut.feasibility for _, cut in self.cuts], dtype=bool)
        if kept.mean() > 0.8:
            return
        for program in (self._cheapest, self._nearest):
            program.held = (np.cumsum(kept) - 1)[program.held]
        self.cuts = [cut for cut, stays in zip(self.cuts, kept, strict=True) if stays]
        self.cut_rows, self.cut_sides = self.cut_rows[kept], self.cut_sides[kept]
        self.cut_scales, self._rounds_idle = self.cut_scales[kept], self._rounds_idle[kept]

    def bound(self) -> Bound | None:
        """The least modelled cost, or None while the cuts leave it unbounded."""
        p = self.planning
        program = self._cheapest
        plan = self._run(program)
        if plan is None:
            if program.highs.getModelStatus() == INFEASIBLE:
                raise InfeasibleError("No plan meets the requirements.")
            return None
        duals = np.array(program.highs.getSolution().row_dual)
        ends = [len(p.rows), len(p.rows) + len(self._room), len(self.lp.row_low)]
        own, limits, tail, cuts = np.split(duals, ends)
        row_duals = np.zeros(len(p.whole.row_low))
        row_duals[p.rows] = own * p.usd / p.unit
        weights = cuts * self.cut_scales[program.held]
        binding = [(*self.cuts[program.held[k]], weights[k]) for k in np.flatnonzero(weights > 0)]
        usd = program.highs.getObjectiveValue() * p.usd + self.constant_usd
        prices = np.abs(limits) * p.usd / self._limit_unit
        return Bound(usd, plan, row_duals, prices, binding, tail)

    def with_every_cut(self) -> tuple[Lp, float]:
        """The program of the bound, and the USD that its objective leaves out."""
        return self.lp.with_rows(self.cut_rows, self.cut_sides, np.inf), self.constant_usd

    def nearest(
        self, centre: np.ndarray, level_usd: float, scale: float = np.inf
    ) -> np.ndarray | None:
        """The plan nearest `centre` whose modelled cost is within the level.

        `scale` is the step in one capacity, in MW, beyond which it counts for more.
        """
        p = self.planning
        target = centre[p.linked] / p.unit
        low = np.append(target, -np.inf)
        high = np.append(target, (level_usd - self.constant_usd) / p.usd)
        rows = indices(len(low)) + len(self.lp.row_low)
        self._nearest.highs.changeRowsBounds(len(low), rows, low, high)
        widths = np.where(
            self._is_storage, _STORAGE_WIDTHS[:, None], _WIDTHS[:, None] * scale / p.unit
        )
        widths = np.repeat(widths, 2, axis=0).ravel()
        at = len(self.lp.cost) + indices(len(widths))
        self._nearest.highs.changeColsBounds(len(at), at, np.zeros(len(at)), widths)
        return self._run(self._nearest)

    def cheapest_near(
        self, centre: np.ndarray, usd_per_mw: float, columns: np.ndarray, bounds: np.ndarray
    ) -> tuple[np.ndarray, float] | None:
        """The plan of least modelled cost + `usd_per_mw` x its way from `centre`, and that cost.

        The master's `columns` lie between the two rows of `bounds`. After this call, `nearest` no
        longer serves.
        """
        p = self.planning
        lp = self.lp
        highs = self._nearest.highs
        steps = np.full(2 * len(_SLOPES) * len(p.linked), usd_per_mw * p.unit / p.usd)
        cost = np.append(lp.cost, steps)
        highs.changeColsCost(len(cost), indices(len(cost)), cost)
        at = p.position[columns].astype(np.int32)
        highs.changeColsBounds(len(at), at, *np.clip(bounds / p.unit, lp.low[at], lp.high[at]))
        plan = self.nearest(centre, np.inf)
        if plan is None:
            return None
        x = np.array(highs.getSolution().col_value)[: len(lp.cost)]
        return plan, float(lp.cost @ x) * p.usd + self.constant_usd

    def sparsify(self, plan: np.ndarray, least: float) -> np.ndarray | None:
        """The valid plan nearest `plan` in which each decision below `least` units is zero."""
        p = self.planning
        lp = self.lp
        highs = self._nearest.highs
        small = p.decisions & (p.lp.low == 0) & (plan[p.free] < least * p.unit)
        at = indices(len(small))[small]
        highs.changeColsBounds(len(at), at, lp.low[at], lp.low[at])
        result = self.nearest(plan, np.inf)
        highs.changeColsBounds(len(at), at, lp.low[at], lp.high[at])
        return self.nearest(plan, np.inf) if result is None else result

    def _run(self, program: _Program) -> np.ndarray | None:
        """Solve, taking in cuts until none is broken."""
        stale = program.idle > _IDLE_SOLVES
        stale &= np.array([self.cuts[k][1].slope.any() for k in program.held], dtype=bool)
        program.release(stale)
        while True:
            x = self._solve(program.highs)
            outside = np.ones(len(self.cuts), dtype=bool)
            outside[program.held] = False
            if x is not None:
                violation = (self.cut_sides - self.cut_rows @ x) * outside
                outside = np.zeros_like(outside)
                outside[self._worst_of_each_group(violation)] = True
            if not outside.any() or program.highs.getModelStatus() == INFEASIBLE:
                break
            program.hold(np.flatnonzero(outside), self.cut_rows, self.cut_sides)
        if x is None:
            return None
        duals = np.array(program.highs.getSolution().row_dual)[len(program.lp.row_low) :]
        program.idle = np.where(duals == 0, program.idle + 1, 0)
        return self.planning.plan(x)

    def _worst_of_each_group(self, violation: np.ndarray) -> list[int]:
        broken = np.flatnonzero(violation > BROKEN * np.maximum(1.0, 1e-3 * np.abs(self.cut_sides)))
        rising = broken[np.argsort(violation[broken], kind="stable")]
        return list({(self.cuts[k][0][0], len(self.cuts[k][0])): k for k in rising}.values())

    def _solve(self, highs: highspy.Highs) -> np.ndarray | None:
        """Trust an answer only if it meets the rows: a warm start may drift.

        A new factor of the same basis mostly mends that. A start from nothing takes seconds, and
        one by interior point ten times as long. Simplex has the last word, since the interior-point
        method may call an unbounded master infeasible.
        """
        for attempt, solver in enumerate(("simplex", "simplex", "simplex", "ipm", "simplex")):
            if attempt == 1 and highs.getModelStatus() == OPTIMAL:
                highs.setBasis(highs.getBasis())
            elif attempt:
                highs.clearSolver()
            highs.setOptionValue("solver", solver)
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                x = np.array(highs.getSolution().col_value)[: len(self.lp.cost)]
                if self.lp.violation(x) <= ROW_TOLERANCE:
                    return x
        return None
