"""The master problem: the plan, with each day's cost modelled by cuts."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.solver.block import Cut
from pypsa_largeloads.solver.lp import DEVEX, INFEASIBLE, OPTIMAL, Lp, indices
from pypsa_largeloads.solver.planning import Planning
from pypsa_largeloads.solver.split import Day

_IDLE_ROUNDS = 40

# In units of a typical flow.
_ROW_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Bound:
    """The master's optimum: no plan costs less."""

    usd: float
    plan: np.ndarray
    row_duals: np.ndarray
    cut_duals: list[tuple[int, Cut, float]]
    """Each binding cut, with its day and its multiplier in USD per unit of the cut."""


class Master:
    """Two LPs over the same cuts: one for the lower bound, one for the next plan to try."""

    def __init__(self, planning: Planning, days: list[Day]) -> None:
        self._planning, self._days, lp = planning, days, planning.lp
        free = np.full(len(days), np.inf)
        self._lp = Lp(
            sparse.hstack(
                [lp.matrix, sparse.csr_array((len(lp.row_low), len(days)))], format="csr"
            ),
            lp.row_low,
            lp.row_high,
            np.append(lp.cost, np.ones(len(days))),
            np.append(lp.low, -free),
            np.append(lp.high, free),
        )
        options = {"solver": "simplex", "simplex_dual_edge_weight_strategy": DEVEX}
        self._cheapest = self._lp.to_highs(**options)
        self._nearest = self._projection().to_highs(**options)
        self.cuts: list[tuple[int, Cut]] = []
        self._scale = np.zeros(0)
        self._idle = np.zeros(0, dtype=int)

    def _projection(self) -> Lp:
        """min sum of (up + down), with plan - up + down = centre and modelled cost <= level."""
        p = self._planning
        lp, count = self._lp, len(p.linked)
        eye = sparse.eye_array(count)
        chosen = sparse.eye_array(len(lp.cost), format="csr")[p.position[p.linked]]
        parts = [[lp.matrix, None, None], [chosen, -eye, eye], [lp.cost[None, :], None, None]]
        return Lp(
            sparse.block_array(parts, format="csr"),
            np.concatenate([lp.row_low, np.zeros(count), [-np.inf]]),
            np.concatenate([lp.row_high, np.zeros(count), [np.inf]]),
            np.append(np.zeros(len(lp.cost)), np.ones(2 * count)),
            np.append(lp.low, np.zeros(2 * count)),
            np.append(lp.high, np.full(2 * count, np.inf)),
        )

    def add(self, cuts: list[tuple[int, Cut]]) -> None:
        """Add cuts, each with the position of its day."""
        if not cuts:
            return
        p = self._planning
        columns, values, sides, scales = [], [], [], []
        for number, cut in cuts:
            day = self._days[number]
            position = p.position[day.links]
            slope = np.where(position >= 0, cut.slope, 0.0) * p.unit
            if cut.feasibility:
                scale = 1.0 / (np.abs(slope).max(initial=0.0) or p.unit)
            else:
                scale = day.weight / p.usd
            used = np.abs(slope * scale) > 1e-9
            theta = [] if cut.feasibility else [len(p.free) + number]
            columns.append(np.append(position[used], theta).astype(np.int32))
            values.append(np.append(-scale * slope[used], np.ones(len(theta))))
            sides.append(scale * (cut.constant + cut.slope @ p.fixed[day.links]))
            scales.append(scale * p.usd)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        entries = (starts[-1], starts, np.concatenate(columns), np.concatenate(values))
        for highs in (self._cheapest, self._nearest):
            highs.addRows(len(cuts), np.array(sides), np.full(len(cuts), np.inf), *entries)
        self.cuts += cuts
        self._scale = np.append(self._scale, scales)
        self._idle = np.append(self._idle, np.zeros(len(cuts), dtype=int))

    def drop_idle_cuts(self) -> None:
        """Count a round, and forget cuts that have bound neither LP for many."""
        self._idle += 1
        stale = self._idle > _IDLE_ROUNDS
        stale &= np.array([cut.duals.any() and not cut.feasibility for _, cut in self.cuts])
        if stale.sum() < 0.2 * len(stale):
            return
        for highs in (self._cheapest, self._nearest):
            rows = indices(len(stale))[stale] + highs.getNumRow() - len(stale)
            highs.deleteRows(len(rows), rows)
        self.cuts = [cut for cut, gone in zip(self.cuts, stale, strict=True) if not gone]
        self._scale, self._idle = self._scale[~stale], self._idle[~stale]

    def bound(self) -> Bound | None:
        """The least modelled cost, or None while the cuts leave it unbounded."""
        p = self._planning
        plan = self._run(self._cheapest)
        if plan is None:
            if self._cheapest.getModelStatus() == INFEASIBLE:
                raise InfeasibleError("No plan meets the requirements.")
            return None
        duals = np.array(self._cheapest.getSolution().row_dual)
        row_duals = np.zeros(len(p.whole.row_low))
        row_duals[p.rows] = duals[: len(p.rows)] * p.usd / p.unit
        weights = duals[len(p.rows) :] * self._scale
        binding = [(*self.cuts[k], float(weights[k])) for k in np.flatnonzero(weights > 0)]
        usd = self._cheapest.getObjectiveValue() * p.usd + p.constant_usd
        return Bound(usd, plan, row_duals, binding)

    def nearest(self, centre: np.ndarray, level_usd: float) -> np.ndarray | None:
        """The plan nearest `centre`, in the L1 norm, whose modelled cost is within the level."""
        p = self._planning
        target = centre[p.linked] / p.unit
        low = np.append(target, -np.inf)
        high = np.append(target, (level_usd - p.constant_usd) / p.usd)
        self._nearest.changeRowsBounds(len(low), indices(len(low)) + len(p.rows), low, high)
        return self._run(self._nearest)

    def tidy(self, plan: np.ndarray, least: float) -> np.ndarray | None:
        """The valid plan nearest `plan` in which each decision below `least` units is zero."""
        p, lp = self._planning, self._lp
        small = p.decisions & (p.lp.low == 0) & (plan[p.free] < least * p.unit)
        at = indices(len(small))[small]
        self._nearest.changeColsBounds(len(at), at, lp.low[at], lp.low[at])
        result = self.nearest(plan, np.inf)
        self._nearest.changeColsBounds(len(at), at, lp.low[at], lp.high[at])
        return self.nearest(plan, np.inf) if result is None else result

    def _run(self, highs: highspy.Highs) -> np.ndarray | None:
        """Solve, and trust the answer only if it meets the rows: a warm start may drift."""
        for attempt, solver in enumerate(("simplex", "ipm", "simplex")):
            if attempt:
                highs.clearSolver()
            highs.setOptionValue("solver", solver)
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                solution = highs.getSolution()
                x = np.array(solution.col_value)[: len(self._lp.cost)]
                if self._lp.violation(x) <= _ROW_TOLERANCE:
                    duals = np.array(solution.row_dual)
                    self._idle[duals[len(duals) - len(self.cuts) :] != 0] = 0
                    return self._planning.plan(x)
        return None
