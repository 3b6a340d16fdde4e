"""Solve a day from scratch on all its rows and columns, where its reduced program fails."""

from typing import Any

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.days.outage_limits import OutageDuals, OutageLimits
from pypsa_largeloads.solver.lp import INFEASIBLE, OPTIMAL, Lp

# What to try, in turn, until there is an answer.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off", "primal_feasibility_tolerance": 1e-6},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-6},
)
# Simplex can circle for minutes on a day that is only just infeasible.
_PIVOTS_A_ROW = 5


def solve_in_full(
    lp: Lp, outages: OutageLimits, tolerance: float
) -> tuple[np.ndarray, np.ndarray, OutageDuals | None] | None:
    """The optimum and its duals, if any. A limit after an outage enters once it is broken."""
    width = len(lp.cost)
    numbers = np.arange(0)
    while True:
        rows = outages.rows(numbers)
        low, high = rows.sides(lp)
        matrix = sparse.vstack([lp.matrix, rows.matrix(np.arange(width), width)], format="csr")
        sides = (np.append(lp.row_low, low), np.append(lp.row_high, high))
        found = _solve_plainly(Lp(matrix, *sides, lp.cost, lp.low, lp.high), tolerance)
        if found is None:
            return None
        x, duals = found
        new = np.setdiff1d(outages.broken(lp, x, tolerance)[0], numbers)
        if not len(new):
            duals, more = np.split(duals, [len(lp.row_low)])
            return x, duals, OutageDuals(rows, more) if len(more) else None
        numbers = np.append(numbers, new)


def _solve_plainly(lp: Lp, tolerance: float) -> tuple[np.ndarray, np.ndarray] | None:
    for options in _RETRIES:
        highs = lp.to_highs(**{"solver": "simplex", **options})
        if "solver" not in options:
            highs.setOptionValue("simplex_iteration_limit", _PIVOTS_A_ROW * (len(lp.row_low) + 100))
        highs.run()
        if highs.getModelStatus() == INFEASIBLE:
            return None
        if highs.getModelStatus() == OPTIMAL:
            found = highs.getSolution()
            x = np.array(found.col_value)
            if lp.violation(x) <= 10 * tolerance:
                return x, np.array(found.row_dual)
    return None
