"""Solve many programs that differ only in bounds and costs, each from the last one's basis."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pypsa_largeloads.solver.lp import DEVEX, DUAL, PRIMAL, Lp, change_moved, run_simplex, typical

_OPTIONS = {"solver": "simplex", "simplex_dual_edge_weight_strategy": DEVEX}
# Costs are nudged apart by up to this share of the highest.
_NUDGE = 1.5e-6
# What to try from scratch, in turn, when a warm start ends without an optimum.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-6},
)


@dataclass(frozen=True)
class Solved:
    """An optimum, in the program's own units."""

    x: np.ndarray
    duals: np.ndarray
    reduced_costs: np.ndarray
    basis: Any

    def basis_for(self, lp: Lp) -> Any:
        """The basis in a program with further columns, which are zero, and further rows."""
        status, wider = highspy.HighsBasisStatus, highspy.HighsBasis()
        rows, columns = len(lp.row_low) - len(self.duals), len(lp.cost) - len(self.x)
        wider.col_status = [*self.basis.col_status, *[status.kLower] * columns]
        wider.row_status = [*self.basis.row_status, *[status.kBasic] * rows]
        wider.valid, wider.alien = True, False
        return wider


def typical_flow(lp: Lp) -> float:
    """The unit in which to solve a program."""
    return typical(lp.row_low[lp.row_low == lp.row_high])


def in_units(lp: Lp, unit: float) -> tuple[Lp, float]:
    """The program with flows in `unit` and a highest cost of 1024, and the unit of its costs."""
    usd = float(np.abs(lp.cost).max(initial=0.0)) / 1024 or 1.0
    row_low, row_high, low, high = (s / unit for s in (lp.row_low, lp.row_high, lp.low, lp.high))
    return Lp(lp.matrix, row_low, row_high, lp.cost / usd, low, high), usd


class WarmSimplex:
    """One HiGHS instance, which is rebuilt only when the matrix is another object."""

    def __init__(self) -> None:
        self._lp: Lp | None = None
        self._highs: Any = None
        self._unit = 1.0
        self._nudged: tuple[object, Any] = None, None

    def solve_next(self, lp: Lp) -> Solved | None:
        """The optimum of the next of several similar programs, or None if there is none.

        Plants of one kind, batteries and shortage at different buses have equal costs, and the
        simplex method wanders among such ties. So it first solves with the ties broken the same
        way in every program, which is several times quicker, and then with the true costs.
        """
        apart = np.random.default_rng(0).uniform(0.1, 1.0, len(lp.cost)) * (lp.low >= 0)
        cost = lp.cost + _NUDGE * np.abs(lp.cost).max(initial=0.0) * apart
        matrix, basis = self._nudged
        near = self.solve(replace(lp, cost=cost), basis if matrix is lp.matrix else None)
        if near is None:
            return None
        self._nudged = lp.matrix, near.basis
        return self.solve(lp, primal=True)

    def solve(self, lp: Lp, start: Any = None, *, primal: bool = False) -> Solved | None:
        """The optimum, or None if there is none.

        It starts from the basis `start`, or else from the last solve's. The primal method suits a
        start that is feasible, and the dual one a start that was optimal for the same costs.
        """
        if self._lp is None or self._lp.matrix is not lp.matrix:
            self._unit, self._lp = typical_flow(lp), None
        scaled, usd = in_units(lp, self._unit)
        self._load(scaled)
        if start is not None:
            self._highs.setBasis(start)
        self._highs.setOptionValue("simplex_strategy", PRIMAL if primal else DUAL)
        if not self._run(scaled):
            return None
        found = self._highs.getSolution()
        return Solved(
            np.array(found.col_value) * self._unit,
            np.array(found.row_dual) * usd,
            np.array(found.col_dual) * usd,
            self._highs.getBasis(),
        )

    def _load(self, lp: Lp) -> None:
        old, self._lp = self._lp, lp
        if old is None:
            # HiGHS's own nudges change with each solve, which undoes a warm start.
            self._highs = lp.to_highs(**_OPTIONS, dual_simplex_cost_perturbation_multiplier=0.0)
            return
        highs = self._highs
        change_moved(highs.changeColsBounds, (lp.low, lp.high), (old.low, old.high))
        change_moved(highs.changeRowsBounds, (lp.row_low, lp.row_high), (old.row_low, old.row_high))
        change_moved(highs.changeColsCost, (lp.cost,), (old.cost,))

    def _run(self, lp: Lp) -> bool:
        for options in (None, *_RETRIES):
            if options is not None:
                self._highs = lp.to_highs(**_OPTIONS, **options)
            if run_simplex(self._highs, lp.matrix):
                return True
        return False
