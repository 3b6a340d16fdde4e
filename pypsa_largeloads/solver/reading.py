"""Check a solution against its model, and put it in the network."""

import contextlib
import logging
import time
from dataclasses import replace

import numpy as np
import pypsa

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.model.grid.solved_flows import post_process
from pypsa_largeloads.model.operation import transit
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp, typical
from pypsa_largeloads.solver.matrices import Built
from pypsa_largeloads.solver.outcome import Outcome, no_plan_yet, relative_gap
from pypsa_largeloads.solver.workers.executor import day_workers

logger = logging.getLogger(__name__)

# A solution may miss a row by this share of a typical bus's demand: 5 kW in Texas.
_TOLERANCE = 1e-5
# The share of the cost by which the tolerances of the solvers can lift a bound.
_BOUND_ROUNDING = 1e-5


def columns_and_duals(solution: Solution, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The value of every column and the dual of every row, for a model that is held whole."""
    with contextlib.closing(day_workers(solution.split.parametrics, job.workers)) as workers:
        return solution.whole(workers)


def read_into(n: pypsa.Network, built: Built, solution: Solution, job: Job) -> Outcome:
    """Check the solution of a split model, and put it in the network."""
    x, duals = columns_and_duals(solution, job)
    x = x[: len(built.column_labels)]
    # Limits after an outage that were added since this solve have no price in it.
    height = len(built.row_labels)
    duals = np.pad(duals, (0, height))[:height]
    built.assign(x, duals, "optimal" if solution.status == "optimal" else "suboptimal")
    # An order that scenarios share may come too late for this one, where its bound is zero.
    high = built.lp.high.copy()
    split = solution.split
    inside = split.master_columns < len(high)
    high[split.master_columns[inside]] = split.master.high[inside]
    cost, violation = _assign(n, replace(built.lp, high=high), x, solution.status)
    figures = (cost, solution.proof.lower_usd, solution.rounds, violation, solution.continuous_usd)
    return outcome_of(job, job.method, solution.status, *figures)


def _assign(n: pypsa.Network, lp: Lp, x: np.ndarray, status: str) -> tuple[float, float]:
    """Hand the model's solution to the network. Returns its cost, and its largest violation."""
    violation = lp.violation(x)
    if np.isfinite(violation):
        violation = max(violation, security.largest_excess_mw(n))
    check_violation(violation, lp, status)
    n.optimize.assign_solution()
    transit.delay_outputs(n)
    n.optimize.assign_duals()
    post_process(n)
    return float(n.model.objective.value), violation


def outcome_of(
    job: Job,
    method: str,
    status: str,
    cost: float,
    lower: float,
    rounds: int,
    violation: float,
    continuous: float | None = None,
) -> Outcome:
    """How a solve ended. A bound above the cost by more than rounding proves nothing."""
    if lower > cost + _BOUND_ROUNDING * max(abs(cost), 1.0):
        raise NoPlanError(
            f"The solver's lower bound, {lower:,.0f} USD, is above its plan's cost of {cost:,.0f}, "
            "so neither is reported. Try another method, and look for very large or very small "
            "numbers in the network."
        )
    lower = min(lower, cost)
    seconds = time.monotonic() - job.start
    gap = relative_gap(cost, lower)
    logger.info("The solve ended as %s, at %.0f USD and a gap of %.3g.", status, cost, gap)
    return Outcome(status, cost, lower, gap, method, rounds, seconds, violation, continuous)


def tolerance_mw(lp: Lp) -> float:
    """By how much a solution may miss a row of `lp`."""
    return _TOLERANCE * max(typical(lp.row_low[lp.row_low == lp.row_high]), 1.0)


def check_violation(violation: float, lp: Lp, status: str) -> float:
    """Refuse a solution that misses a row or bound of `lp` by this much."""
    if violation <= tolerance_mw(lp):
        return violation
    if status == "time_limit":
        raise no_plan_yet(status)
    raise NoPlanError(
        f"The solver's answer misses a constraint by {violation:.3g}, so it is not reported. "
        "Try the other method, and look for very large or very small numbers in the network."
    )
