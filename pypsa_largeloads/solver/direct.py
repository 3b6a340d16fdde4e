"""Hand a program's arrays to HiGHS, where there is no linopy model of it."""

import time
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.solver import few_orders
from pypsa_largeloads.solver.benders.master import Bound
from pypsa_largeloads.solver.benders.solution import Candidate, Proof, Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lp import INFEASIBLE, OPTIMAL, Lp, typical
from pypsa_largeloads.solver.monolithic import UNBOUNDED, options_for
from pypsa_largeloads.solver.outcome import relative_gap

_STATUS = highspy.HighsModelStatus
# HiGHS takes a millionth of a unit for none, and a big M can turn that into a whole MW.
STRICT_INTEGERS = {"mip_feasibility_tolerance": 1e-9}
# The share by which two solves of one program may differ in cost.
_COST_ROUNDING = 1e-5


@dataclass(frozen=True)
class Found:
    """A feasible point, and what no point costs less than."""

    x: np.ndarray
    duals: np.ndarray
    lower: float
    is_optimal: bool
    basis: highspy.HighsBasis | None = None


def solve_linear(lp: Lp, deadline: float | None = None) -> Found:
    """The optimum if no column need be whole."""
    highs = lp.to_highs(**options_for(lp))
    _run(highs, deadline, needs_optimum=True)
    found = highs.getSolution()
    x = np.array(found.col_value)
    return Found(x, np.array(found.row_dual), float(lp.cost @ x), True, highs.getBasis())


def solve_integer(lp: Lp, deadline: float | None, **options: Any) -> Found:
    """The best point that HiGHS finds within its `options`. It has no duals."""
    highs = lp.to_highs(**options)
    at = lp.integers.astype(np.int32)
    highs.changeColsIntegrality(len(at), at, np.ones(len(at), np.uint8))
    _run(highs, deadline, needs_optimum=False)
    x = np.array(highs.getSolution().col_value)
    is_optimal = highs.getModelStatus() == OPTIMAL
    return Found(x, np.zeros(0), highs.getInfo().mip_dual_bound, is_optimal)


def check_feasible(lp: Lp, deadline: float | None) -> None:
    """Raise `InfeasibleError` if no point meets the rows, with the whole columns whole."""
    solve_integer(replace(lp, cost=np.zeros(len(lp.cost))), deadline)


def with_integers_of(lp: Lp, x: np.ndarray) -> Found:
    """The optimum, and so the prices, with the whole columns fixed where `x` has them."""
    try:
        return solve_linear(lp.held(lp.integers, x[lp.integers].round()))
    except InfeasibleError:
        raise NoPlanError(
            "The solver's plan holds only with fractions of whole units. Look for very large or "
            "very small numbers in the network."
        ) from None


def rounding_costs_more(lp: Lp, x: np.ndarray, fixed: Found, gap: float) -> bool:
    """Whether `x` owes more than the gap to columns that are only nearly whole."""
    return relative_gap(fixed.lower, float(lp.cost @ x)) > max(gap, _COST_ROUNDING)


def _run(highs: highspy.Highs, deadline: float | None, *, needs_optimum: bool) -> None:
    if deadline is not None:
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 1e-3))
    highs.run()
    status = highs.getModelStatus()
    feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    if status == OPTIMAL or (feasible and not needs_optimum and status != _STATUS.kUnbounded):
        return
    if status in (INFEASIBLE, _STATUS.kUnboundedOrInfeasible):
        raise InfeasibleError("No plan meets the requirements.")
    if status == _STATUS.kUnbounded:
        raise InputError(UNBOUNDED)
    if status == _STATUS.kTimeLimit:
        message = "The solve reached its time limit before it had a feasible plan."
        raise NoPlanError(message, "time_limit")
    raise NoPlanError(f"HiGHS ended with {highs.modelStatusToString(status)!r} and no plan.")


def solve_split(split: Split, gap: float, deadline: float | None, *, thin: bool) -> Solution:
    """Solve a split that has no days. With `thin`, its plan gets few orders."""
    height, width = split.master.matrix.shape
    usd = typical(split.master.cost) / 64
    lp = replace(split.master, cost=split.master.cost / usd)
    if (mix := split.scenarios) and mix.risk:
        lp = mix.risk.added_to(lp, mix.of_column, mix.probabilities, 0.0 * mix.probabilities)
    found = proof = solve_linear(lp, deadline)
    continuous = found.lower * usd if len(lp.integers) else None
    stalled = False
    for options in ({}, STRICT_INTEGERS) if len(lp.integers) else ():
        proof = solve_integer(lp, deadline, mip_rel_gap=gap, **options)
        found = with_integers_of(lp, proof.x)
        if not (stalled := proof.is_optimal and rounding_costs_more(lp, proof.x, found, gap)):
            break
    x = found.x
    if thin and proof.is_optimal:
        x = few_orders.in_whole_model(lp, split.orders, x, proof.lower, gap, deadline, found.basis)
    plan = x[:width]
    none = np.zeros(0)
    best = Candidate(plan, split.total_usd(plan, none), none)
    bound = Bound(best.usd, plan, found.duals[:height] * usd, none, [], found.duals[height:])
    status = "stalled" if stalled else "optimal" if proof.is_optimal else "time_limit"
    return Solution(split, status, best, Proof(proof.lower * usd, bound, True), 0, continuous)
