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
"""A cut on the weighted mean cost of some days of one family."""

# A cut leaves a program after this many solves in which it did not bind, until it is broken again.
_IDLE_SOLVES = 4
# A cut that has been in neither program for this many rounds is forgotten.
_IDLE_ROUNDS = 60
# In units of a typical flow.
_ROW_TOLERANCE = 1e-6
_BROKEN = 2e-7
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
        self._planning = planning
        self._split = split
        lp = planning.lp
        days = len(split.days)
        limits = split.limits
        usage = split.largest_usage()
        day, limit = np.nonzero(usage[split.family_of])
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
        self._lp = Lp(
            sparse.block_array([[lp.matrix, None], [own, summed]], format="csr"),
            np.append(lp.row_low, np.full(len(self._room), -np.inf)),
            np.append(lp.row_high, self._room / self._limit_unit),
            np.concatenate([lp.cost, np.ones(days), np.zeros(len(day))]),
            np.append(lp.low, -free),
            np.append(lp.high, free),
        )
        self._constant_usd = planning.constant_usd
        if (mix := split.scenarios) and mix.risk:
            owner = np.concatenate([mix.of_column[planning.free], mix.of_day, mix.of_day[day]])
            fixed = mix.by_scenario(planning.whole.cost * planning.fixed) / planning.usd
            self._lp = mix.risk.added_to(self._lp, owner, mix.probabilities, fixed)
            self._constant_usd *= 1.0 - mix.risk.omega
        self._cheapest, self._nearest = _Program(self._lp), _Program(self._projection())
        storage = np.concatenate([day.links[storage_links(day.block)] for day in split.first_days])
        self._is_storage = np.isin(planning.linked, storage)
        self.cuts: list[GroupCut] = []
        self._rows = sparse.csr_array((0, len(self._lp.cost)))
        self._sides = np.zeros(0)
        self._scale = np.zeros(0)
        self._rounds_idle = np.arange(0)

    def _projection(self) -> Lp:
        """min sum of slope x (up + down), with plan - up + down = centre and cost <= level."""
        p = self._planning
        lp = self._lp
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
        at = len(self._planning.rows) + indices(len(margins))
        self._lp.row_high[at] = (self._room - margins) / self._limit_unit
        for program in (self._cheapest, self._nearest):
            program.highs.changeRowsBounds(len(at), at, self._lp.row_low[at], self._lp.row_high[at])

    def add(self, cuts: list[GroupCut]) -> None:
        """Add cuts."""
        if not cuts:
            return
        columns, values, sides, scales = zip(*(self._row(*pair) for pair in cuts), strict=True)
        entries = (
            np.concatenate(values),
            np.concatenate(columns),
            np.cumsum([0, *map(len, columns)]),
        )
        rows = sparse.csr_array(entries, shape=(len(cuts), len(self._lp.cost)))
        new = len(self.cuts) + np.arange(len(cuts))
        self._rows = sparse.vstack([self._rows, rows], format="csr")
        self._sides, self._scale = np.append(self._sides, sides), np.append(self._scale, scales)
        self._rounds_idle = np.pad(self._rounds_idle, (0, len(cuts)))
        self.cuts += cuts
        # Cuts with no slope keep the programs bounded, so they never leave.
        floors = new[[not cut.slope.any() for _, cut in cuts]]
        for program in (self._cheapest, self._nearest):
            program.hold(new if not len(program.held) else floors, self._rows, self._sides)

    def _row(self, group: Group, cut: Cut) -> tuple[np.ndarray, np.ndarray, float, float]:
        p = self._planning
        days = np.array(group)
        links = self._split.days[group[0]].links
        weight = self._split.weights[days].sum()
        position = p.position[links]
        slope = np.where(position >= 0, cut.slope, 0.0) * p.unit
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
        side = scale * (cut.constant + cut.slope @ p.fixed[links])
        return np.concatenate(columns), np.concatenate(values), side, scale * p.usd / weight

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
        self._rows, self._sides = self._rows[kept], self._sides[kept]
        self._scale, self._rounds_idle = self._scale[kept], self._rounds_idle[kept]

    def bound(self) -> Bound | None:
        """The least modelled cost, or None while the cuts leave it unbounded."""
        p = self._planning
        program = self._cheapest
        plan = self._run(program)
        if plan is None:
            if program.highs.getModelStatus() == INFEASIBLE:
                raise InfeasibleError("No plan meets the requirements.")
            return None
        duals = np.array(program.highs.getSolution().row_dual)
        ends = [len(p.rows), len(p.rows) + len(self._room), len(self._lp.row_low)]
        own, limits, tail, cuts = np.split(duals, ends)
        row_duals = np.zeros(len(p.whole.row_low))
        row_duals[p.rows] = own * p.usd / p.unit
        weights = cuts * self._scale[program.held]
        binding = [(*self.cuts[program.held[k]], weights[k]) for k in np.flatnonzero(weights > 0)]
        usd = program.highs.getObjectiveValue() * p.usd + self._constant_usd
        prices = np.abs(limits) * p.usd / self._limit_unit
        return Bound(usd, plan, row_duals, prices, binding, tail)

    def with_every_cut(self) -> tuple[Lp, float]:
        """The program of the bound, and the USD that its objective leaves out."""
        return self._lp.with_rows(self._rows, self._sides, np.inf), self._constant_usd

    def modelled_usd(self, plan: np.ndarray) -> float:
        """The least that the cuts allow a plan to cost."""
        p = self._planning
        lp = self._lp
        x = plan[p.free] / p.unit
        count = len(p.free)
        matrix = sparse.vstack([lp.matrix[len(p.rows) :], self._rows], format="csr")
        given = matrix[:, :count] @ x
        rest = matrix[:, count:]
        low = np.append(lp.row_low[len(p.rows) :], self._sides) - given
        high = np.append(lp.row_high[len(p.rows) :], np.full(len(self._sides), np.inf)) - given
        if (low[np.diff(rest.indptr) == 0] > _ROW_TOLERANCE).any():
            return np.inf
        at = _highest_of_each(rest, low, len(lp.row_low) - len(p.rows))
        highs = Lp(
            rest[at], low[at], high[at], lp.cost[count:], lp.low[count:], lp.high[count:]
        ).to_highs()
        highs.run()
        if highs.getModelStatus() != OPTIMAL:
            return np.inf
        return float(highs.getObjectiveValue() + lp.cost[:count] @ x) * p.usd + self._constant_usd

    def nearest(
        self, centre: np.ndarray, level_usd: float, scale: float = np.inf
    ) -> np.ndarray | None:
        """The plan nearest `centre` whose modelled cost is within the level.

        `scale` is the step in one capacity, in MW, beyond which it counts for more.
        """
        p = self._planning
        target = centre[p.linked] / p.unit
        low = np.append(target, -np.inf)
        high = np.append(target, (level_usd - self._constant_usd) / p.usd)
        rows = indices(len(low)) + len(self._lp.row_low)
        self._nearest.highs.changeRowsBounds(len(low), rows, low, high)
        widths = np.where(
            self._is_storage, _STORAGE_WIDTHS[:, None], _WIDTHS[:, None] * scale / p.unit
        )
        widths = np.repeat(widths, 2, axis=0).ravel()
        at = len(self._lp.cost) + indices(len(widths))
        self._nearest.highs.changeColsBounds(len(at), at, np.zeros(len(at)), widths)
        return self._run(self._nearest)

    def cheapest_near(
        self, centre: np.ndarray, usd_per_mw: float, columns: np.ndarray, most: np.ndarray
    ) -> tuple[np.ndarray, float] | None:
        """The plan of least modelled cost + `usd_per_mw` x its way from `centre`, and that cost.

        The master's `columns` are at most `most`. After this call, `nearest` no longer serves.
        """
        p = self._planning
        lp = self._lp
        highs = self._nearest.highs
        steps = np.full(2 * len(_SLOPES) * len(p.linked), usd_per_mw * p.unit / p.usd)
        cost = np.append(lp.cost, steps)
        highs.changeColsCost(len(cost), indices(len(cost)), cost)
        at = p.position[columns].astype(np.int32)
        highs.changeColsBounds(
            len(at), at, lp.low[at], np.clip(most / p.unit, lp.low[at], lp.high[at])
        )
        plan = self.nearest(centre, np.inf)
        if plan is None:
            return None
        x = np.array(highs.getSolution().col_value)[: len(lp.cost)]
        return plan, float(lp.cost @ x) * p.usd + self._constant_usd

    def sparsify(self, plan: np.ndarray, least: float) -> np.ndarray | None:
        """The valid plan nearest `plan` in which each decision below `least` units is zero."""
        p = self._planning
        lp = self._lp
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
                violation = (self._sides - self._rows @ x) * outside
                outside = np.zeros_like(outside)
                outside[self._worst_of_each_group(violation)] = True
            if not outside.any() or program.highs.getModelStatus() == INFEASIBLE:
                break
            program.hold(np.flatnonzero(outside), self._rows, self._sides)
        if x is None:
            return None
        duals = np.array(program.highs.getSolution().row_dual)[len(program.lp.row_low) :]
        program.idle = np.where(duals == 0, program.idle + 1, 0)
        return self._planning.plan(x)

    def _worst_of_each_group(self, violation: np.ndarray) -> list[int]:
        broken = np.flatnonzero(violation > _BROKEN * np.maximum(1.0, 1e-3 * np.abs(self._sides)))
        rising = broken[np.argsort(violation[broken], kind="stable")]
        return list({(self.cuts[k][0][0], len(self.cuts[k][0])): k for k in rising}.values())

    def _solve(self, highs: highspy.Highs) -> np.ndarray | None:
        """Trust an answer only if it meets the rows: a warm start may drift."""
        for attempt, solver in enumerate(("simplex", "ipm", "simplex")):
            if attempt:
                highs.clearSolver()
            highs.setOptionValue("solver", solver)
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                x = np.array(highs.getSolution().col_value)[: len(self._lp.cost)]
                if self._lp.violation(x) <= _ROW_TOLERANCE:
                    return x
        return None


def _highest_of_each(rows: sparse.csr_array, sides: np.ndarray, first: int) -> np.ndarray:
    """The `first` rows, and of the others that are alike the one with the highest side."""
    signature = rows @ np.random.default_rng(0).uniform(1.0, 2.0, rows.shape[1])
    falling = first + np.argsort(-sides[first:], kind="stable")
    falling = falling[np.diff(rows.indptr)[falling] > 0]
    return np.append(np.arange(first), falling[np.unique(signature[falling], return_index=True)[1]])
