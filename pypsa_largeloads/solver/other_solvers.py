"""Solve one program with any other solver that linopy knows."""

import time
from collections.abc import Mapping
from typing import Any

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.model.core import algebra, rows
from pypsa_largeloads.solver import highs
from pypsa_largeloads.solver.highs import Point
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.outcome import UNBOUNDED, no_plan_yet

_TIME_LIMIT_OPTION = {
    "highs": "time_limit",
    "gurobi": "TimeLimit",
    "cplex": "timelimit",
    "xpress": "timelimit",
    "scip": "limits/time",
    "copt": "TimeLimit",
    "cbc": "seconds",
    "mosek": "MSK_DPAR_OPTIMIZER_MAX_TIME",
}


def check_solver(name: str, time_limit: float | None) -> None:
    """Refuse a solver that is not installed, or a time limit that it would never hear of."""
    if name not in linopy.available_solvers:
        installed = ", ".join(linopy.available_solvers)
        raise InputError(f"The solver {name!r} is not installed. Installed: {installed}.")
    if time_limit is not None and name not in _TIME_LIMIT_OPTION:
        raise InputError(f"No time limit can be set for {name!r}. Use its own solver_options.")


def solve(lp: Lp, name: str, options: Mapping[str, Any], deadline: float | None) -> Point:
    """The solver's best point, with its duals if the program is continuous."""
    m, labels, row_of = _as_model(lp)
    if deadline is not None:
        options = {_TIME_LIMIT_OPTION[name]: max(deadline - time.monotonic(), 1e-3), **options}
    condition = m.solve(name, **options)[1]
    if condition in ("unbounded", "infeasible_or_unbounded") and highs.is_feasible(lp, deadline):
        raise InputError(UNBOUNDED)
    if condition in ("infeasible", "unbounded", "infeasible_or_unbounded"):
        raise InfeasibleError("No plan meets the requirements.")
    if condition not in ("optimal", "time_limit"):
        raise NoPlanError(f"The solver {name} ended with {condition!r} and no plan.")
    if m.objective.value is None or not np.isfinite(m.objective.value):
        raise no_plan_yet(condition)
    duals = np.zeros(len(lp.row_low))
    for constraint, at in row_of.items():
        if "dual" in m.constraints[constraint]:
            duals[at] += m.constraints[constraint].dual.to_numpy()
    lower = m.objective.value if condition == "optimal" else -np.inf
    report = getattr(m.solver, "report", None)
    if len(lp.integers) and report and report.dual_bound is not None:
        lower = report.dual_bound
    return Point(algebra.solution_by_label(m)[labels], duals, lower, condition)


def _as_model(lp: Lp) -> tuple[linopy.Model, np.ndarray, dict[str, np.ndarray]]:
    """The program as a linopy model, each column's label, and the rows of each constraint."""
    m = linopy.Model()
    labels = np.zeros(len(lp.cost), dtype=int)
    is_whole = np.isin(np.arange(len(lp.cost)), lp.integers)
    for whole in np.unique(is_whole).tolist():
        axis = pd.Index(np.flatnonzero(is_whole == whole), name=f"column_{whole}")
        low, high = (algebra.array(side[axis], axis) for side in (lp.low, lp.high))
        labels[axis] = m.add_variables(low, high, name=f"x_{whole}", integer=whole).labels

    row_of: dict[str, np.ndarray] = {}
    equal = lp.row_low == lp.row_high
    # linopy pads every row of a constraint to the longest, so rows of like length go together.
    lengths = np.diff(lp.matrix.indptr)
    size = np.ceil(np.log2(lengths.clip(min=1))).astype(int)
    sides = (("=", equal, lp.row_low), (">=", ~equal, lp.row_low), ("<=", ~equal, lp.row_high))
    for sense, applies, side in sides:
        stated = applies & np.isfinite(side) & (lengths > 0)
        for power in np.unique(size[stated]):
            name = f"rows_{len(row_of)}"
            at = row_of[name] = np.flatnonzero(stated & (size == power))
            terms = rows.Terms(*_padded(lp.matrix[at], labels), side[at])
            terms.add(m, name, rows.grid(pd.Index(at, name=name)), sense)

    objective: Any = rows.expression(m, rows.grid(), lp.cost, labels)
    if lp.hessian is not None:
        entries = lp.hessian.tocoo()
        pairs = rows.grid(pd.RangeIndex(entries.nnz, name="pair"))
        left = rows.expression(m, pairs, entries.data[:, None] / 2, labels[entries.row, None])
        objective = (left * rows.expression(m, pairs, 1.0, labels[entries.col, None])).sum() + (
            objective
        )
    m.add_objective(objective)
    return m, labels, row_of


def _padded(matrix: sparse.csr_array, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the variables' labels, by row and term."""
    entries = matrix.tocoo()
    at = rows.members(entries.row, matrix.shape[0])
    return np.append(entries.data, 0.0)[at], rows.pick(labels[entries.col], at)
