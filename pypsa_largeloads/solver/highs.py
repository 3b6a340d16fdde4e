"""Solve one program with HiGHS, which Ctrl-C and a deadline can stop."""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.solver.lp import INFEASIBLE, OPTIMAL, TIME_LIMIT, Lp, typical
from pypsa_largeloads.solver.outcome import UNBOUNDED, no_plan_yet

_STATUS = highspy.HighsModelStatus
_ENDINGS = {OPTIMAL: "optimal", TIME_LIMIT: "time_limit", _STATUS.kInterrupt: "interrupted"}
# HiGHS takes a millionth of a unit for none, and a big M can turn that into a whole MW.
STRICT_INTEGERS = {"mip_feasibility_tolerance": 1e-9}
# Above this many columns the interior-point method beats simplex on these models.
_SIMPLEX_COLUMNS = 20_000


@dataclass(frozen=True)
class Point:
    """A feasible point of a program, and a lower bound on its optimum."""

    x: np.ndarray
    duals: np.ndarray
    lower: float
    status: str
    basis: highspy.HighsBasis | None = None


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse an option that HiGHS would ignore."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS refuses the option {name}={value!r}. Correct or remove it.")


def solve_linear(lp: Lp, deadline: float | None = None, **options: Any) -> Point:
    """The optimum of the continuous relaxation, with its duals."""
    highs = lp.to_highs(**_options_for(lp) | options)
    if lp.hessian is not None:
        _pass_hessian(highs, lp.hessian)
    status = _run(highs, replace(lp, integers=lp.integers[:0]), deadline)
    solution = highs.getSolution()
    x = np.array(solution.col_value)
    lower = float(lp.column_costs(x).sum()) if status == "optimal" else -np.inf
    return Point(x, np.array(solution.row_dual), lower, status, highs.getBasis())


def solve_integer(lp: Lp, deadline: float | None, **options: Any) -> Point:
    """The best point that branch and bound finds within its `options`. It has no duals."""
    if lp.hessian is not None:
        raise InputError(
            "HiGHS cannot solve quadratic costs together with whole units or unit commitment. "
            "Make the costs piecewise linear, or name a solver that can."
        )
    highs = lp.to_highs(**options)
    at = lp.integers.astype(np.int32)
    highs.changeColsIntegrality(len(at), at, np.ones(len(at), np.uint8))
    status = _run(highs, lp, deadline)
    x = np.array(highs.getSolution().col_value)
    return Point(x, np.zeros(0), highs.getInfo().mip_dual_bound, status)


def is_feasible(lp: Lp, deadline: float | None) -> bool:
    """Whether any point meets the rows, with the whole columns whole."""
    try:
        solve_integer(replace(lp, cost=np.zeros(len(lp.cost)), hessian=None), deadline)
    except InfeasibleError:
        return False
    return True


def _options_for(lp: Lp) -> dict[str, Any]:
    """Options that suit a large LP: the interior-point method, on well-scaled numbers."""
    if lp.hessian is not None:
        return {}
    scaled = {"user_objective_scale": min(0, 6 - round(np.log2(typical(lp.cost))))}
    if len(lp.cost) < _SIMPLEX_COLUMNS:
        return scaled
    return {
        **scaled,
        "solver": "hipo",
        "hipo_system": "augmented",
        "hipo_ordering": "metis",
        "user_bound_scale": -round(np.log2(typical(lp.row_low[lp.row_low == lp.row_high]))),
    }


def _pass_hessian(highs: highspy.Highs, hessian: sparse.csr_array) -> None:
    lower = sparse.tril(hessian, format="csc")
    lower.resize(highs.getNumCol(), highs.getNumCol())
    entries = (lower.indptr.astype(np.int32), lower.indices.astype(np.int32), lower.data)
    highs.passHessian(lower.shape[0], lower.nnz, highspy.HessianFormat.kTriangular, *entries)


def _run(highs: highspy.Highs, lp: Lp, deadline: float | None) -> str:
    """How a run ends that has a feasible point. Any other ending raises."""
    if deadline is not None:
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 1e-3))
    highs.HandleUserInterrupt = True
    # Python hears Ctrl-C only on its main thread, and only while no C code holds that.
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(_run_and_release_threads, highs)
        try:
            running.result()
        except KeyboardInterrupt:
            highs.cancelSolve()
            running.result()
            if highs.getModelStatus() != _STATUS.kInterrupt:
                raise
    status = highs.getModelStatus()
    if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
        # With integers, "unbounded" may be true only of the relaxation.
        if lp.cost.any() and is_feasible(lp, deadline):
            raise InputError(UNBOUNDED)
        status = INFEASIBLE
    if status == INFEASIBLE:
        raise InfeasibleError("No plan meets the requirements.")
    has_point = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    if status == OPTIMAL or has_point:
        return _ENDINGS.get(status, "stalled")
    if status in _ENDINGS:
        raise no_plan_yet(_ENDINGS[status])
    raise NoPlanError(f"HiGHS ended with {highs.modelStatusToString(status)!r} and no plan.")


def _run_and_release_threads(highs: highspy.Highs) -> None:
    """HiGHS keeps workers for each thread that runs it, and this thread is about to end."""
    highs.run()
    highspy.Highs.resetGlobalScheduler(True)
