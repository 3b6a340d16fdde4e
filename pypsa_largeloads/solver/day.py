"""Solve one day again and again, as the master's plan changes."""

from dataclasses import dataclass

import highspy
import numpy as np

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.block import Block, Cut
from pypsa_largeloads.solver.idle import IdlePricer
from pypsa_largeloads.solver.lp import DEVEX, DUAL, PRIMAL, Lp, change_moved, indices, run_simplex

_OPTIONS = {"solver": "simplex", "simplex_dual_edge_weight_strategy": DEVEX}

# In units of a typical flow: what the master's rounding may leave a day short by.
_ROUNDING = 1e-6
# A reduced cost below this, where the day's highest cost is 1024, is the barrier's rounding.
_TIED = 1e-4


@dataclass(frozen=True)
class Answer:
    """A day's cost and dispatch under one plan. The cost is infinite if it cannot be run."""

    cost: float
    cut: Cut
    dispatch: np.ndarray | None


class _Simplex:
    """A HiGHS instance that keeps its basis while bounds change."""

    def __init__(self, lp: Lp) -> None:
        self.highs, self._matrix = lp.to_highs(**_OPTIONS), lp.matrix
        self._bounds = [lp.low, lp.high, lp.row_low, lp.row_high]

    def set_bounds(self, *bounds: np.ndarray) -> None:
        # An elastic program has further columns, whose bounds stay.
        old = [last[: len(new)] for last, new in zip(self._bounds, bounds, strict=True)]
        change_moved(self.highs.changeColsBounds, bounds[:2], old[:2])
        change_moved(self.highs.changeRowsBounds, bounds[2:], old[2:])
        self._bounds = list(bounds)

    def run(self) -> bool:
        return run_simplex(self.highs, self._matrix)

    def start_from(self, lp: Lp, duals: np.ndarray) -> None:
        """Find a basis near the optimum, five times sooner than from scratch, given good duals.

        Taking the equalities' prices off the costs changes no optimum, and leaves most columns
        at the right bound from the outset.
        """
        reduced = lp.cost - (duals * (lp.row_low == lp.row_high)) @ lp.matrix
        columns = len(lp.cost), indices(len(lp.cost))
        self.highs.clearSolver()
        self.highs.changeColsCost(*columns, np.where(np.abs(reduced) < _TIED, 0.0, reduced))
        feasible = self.run()
        self.highs.changeColsCost(*columns, lp.cost)
        if feasible:
            self.highs.setOptionValue("simplex_strategy", PRIMAL)
            self.highs.run()
            self.highs.setOptionValue("simplex_strategy", DUAL)

    def run_afresh(self, **options: object) -> bool:
        """Start from scratch, with other options for this run alone."""
        usual = {name: self.highs.getOptionValue(name)[1] for name in options}
        self.highs.clearSolver()
        for name, value in options.items():
            self.highs.setOptionValue(name, value)
        solved = self.run()
        for name, value in usual.items():
            self.highs.setOptionValue(name, value)
        return solved


class DaySolver:
    """The solver of one block. It keeps its basis from one plan to the next."""

    def __init__(self, block: Block) -> None:
        self.block = block
        low, high, row_low, row_high = block.scaled_bounds(np.zeros(len(block.core)))
        self._lp = Lp(block.matrix, row_low, row_high, block.cost, np.minimum(low, high), high)
        self._simplex = _Simplex(self._lp)
        self._elastic: _Simplex | None = None
        self._idle = IdlePricer(block)

    def solve(self, links: np.ndarray, hint: np.ndarray | None = None) -> Answer:
        """Dispatch the day with these capacities, from the last basis or from a `hint` of duals."""
        low, high, row_low, row_high = self.block.scaled_bounds(links)
        if (low - high > _ROUNDING).any():
            return Answer(np.inf, self._crossing_cut(links, low - high > _ROUNDING), None)
        bounds = (np.minimum(low, high), high, row_low, row_high)
        self._simplex.set_bounds(*bounds)
        if hint is not None:
            self._simplex.start_from(self._lp, hint)
        if self._simplex.run() and (answer := self._answer(links, *bounds[:2])):
            return answer
        if cut := self._feasibility_cut(links, bounds):
            return Answer(np.inf, cut, None)
        # The day can be run, so the failure was numerical.
        loose = {"primal_feasibility_tolerance": _ROUNDING}
        for options in ({}, loose, {**loose, "presolve": "off"}, {**loose, "solver": "ipm"}):
            if self._simplex.run_afresh(**options) and (answer := self._answer(links, *bounds[:2])):
                return answer
        status = self._simplex.highs.modelStatusToString(self._simplex.highs.getModelStatus())
        raise NoPlanError(f"HiGHS could not solve one day ({status}). Try the method 'whole'.")

    def _answer(self, links: np.ndarray, low: np.ndarray, high: np.ndarray) -> Answer | None:
        solution = self._simplex.highs.getSolution()
        dispatch = np.array(solution.col_value) * self.block.unit
        duals = self._idle.improve(np.array(solution.row_dual), low == high)
        cut = self.block.cut(duals, links)
        return None if cut is None else Answer(float(self.block.cost @ dispatch), cut, dispatch)

    def _feasibility_cut(self, links: np.ndarray, bounds: tuple[np.ndarray, ...]) -> Cut | None:
        """Minimise the total by which rows are missed. None if nothing needs to be."""
        if self._elastic is None:
            self._elastic = _Simplex(self._lp.elastic(indices(len(self._lp.row_low))))
        self._elastic.set_bounds(*bounds)
        if not (self._elastic.run() or self._elastic.run_afresh()):
            return None
        highs: highspy.Highs = self._elastic.highs
        if highs.getObjectiveValue() <= _ROUNDING / 2:
            return None
        return self.block.cut(np.array(highs.getSolution().row_dual), links, feasibility=True)

    def _crossing_cut(self, links: np.ndarray, crossed: np.ndarray) -> Cut:
        """Lower limits may not exceed upper limits."""
        constant, slope = 0.0, np.zeros(len(links))
        for limits in (self.block.upper, self.block.lower):
            chosen = limits.tightest(links)[crossed]
            constant -= limits.constant[chosen].mean()
            slope -= limits.slope[chosen].mean(axis=0)
        return Cut(constant, slope, np.zeros(len(self.block.row_low), np.float32), True)
