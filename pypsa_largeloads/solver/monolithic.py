"""Solve the whole model at once, through linopy."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TextIO

import highspy
import linopy
import numpy as np

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.model.core.algebra import solution_by_label
from pypsa_largeloads.process_state import SharedContext
from pypsa_largeloads.solver.lp import Lp, typical
from pypsa_largeloads.solver.matrices import Built

# Above this many columns the interior-point method beats simplex on these models.
_SIMPLEX_COLUMNS = 20_000

UNBOUNDED = (
    "The cost has no lower limit: something earns money without bound. Look for a negative cost "
    "on an asset with no maximum size."
)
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


class InfeasibleOrUnbounded(Exception):
    """The solver has proved that there is no optimum, but not why."""


def check_solver(solver: str, options: Mapping[str, Any], time_limit: float | None) -> None:
    """Refuse a solver that is not installed, or a setting that it would never hear of."""
    if solver == "highs":
        _check_highs_options(options)
    elif solver not in linopy.available_solvers:
        installed = ", ".join(linopy.available_solvers)
        raise InputError(f"The solver {solver!r} is not installed. Installed: {installed}.")
    if time_limit is not None and solver not in _TIME_LIMIT_OPTION:
        raise InputError(f"No time limit can be set for {solver!r}. Use its own solver_options.")


def solve_whole(
    built: Built, solver: str, options: Mapping[str, Any], gap: float, seconds: float | None
) -> tuple[str, np.ndarray, float]:
    """Solve `built.model` in place. Returns the status, the columns' values and a lower bound."""
    m = built.model
    chosen: dict[str, Any] = (
        {} if seconds is None else {_TIME_LIMIT_OPTION[solver]: max(float(seconds), 1e-3)}
    )
    if solver == "highs":
        chosen |= {"io_api": "direct", "set_names": False, "output_flag": False, "mip_rel_gap": gap}
        chosen |= options_for(built.lp) if m.type == "LP" else {}
        if "threads" in options:
            # HiGHS keeps the thread count of its first run in a process, and fails on another.
            highspy.Highs.resetGlobalScheduler(True)
    try:
        with _NO_BANNERS:
            condition = m.solve(solver, **{**chosen, **options})[1]
    except KeyboardInterrupt:
        message = "The solve was interrupted before it had a feasible plan."
        raise NoPlanError(message, "interrupted") from None
    # With integers, "unbounded" may be true only of the relaxation.
    if condition == "infeasible_or_unbounded" or (condition == "unbounded" and m.type != "LP"):
        raise InfeasibleOrUnbounded
    if condition == "infeasible":
        raise InfeasibleError("No plan meets the requirements.")
    if condition == "unbounded":
        raise InputError(UNBOUNDED)
    if condition not in ("optimal", "time_limit"):
        raise NoPlanError(f"The solver {solver} ended with {condition!r} and no plan.")
    try:
        x = solution_by_label(m)[built.column_labels]
    except (AttributeError, KeyError):
        x = np.full(len(built.column_labels), np.nan)
    lower = m.objective.value if condition == "optimal" else -np.inf
    report = getattr(m.solver, "report", None)
    if m.type.startswith("MI") and report and report.dual_bound is not None:
        lower = report.dual_bound
    return condition, x, lower


def options_for(lp: Lp) -> dict[str, Any]:
    """Options that suit a large LP: the interior-point method, on well-scaled numbers."""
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


def _check_highs_options(options: Mapping[str, Any]) -> None:
    """linopy ignores an option that HiGHS refuses."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS refuses the option {name}={value!r}. Correct or remove it.")


@functools.cache
def _spare_stream(encoding: str, errors: str | None) -> TextIO:
    """A stream that is never closed, because another thread may be in the midst of a `print`."""
    return os.fdopen(os.dup(1), "w", buffering=1, encoding=encoding, errors=errors, closefd=False)


@contextlib.contextmanager
def _without_banners() -> Iterator[None]:
    """Drop what C code prints, as solvers do before any option reaches them.

    Python's own `print`, on any thread, still reaches standard output.
    """
    stream = sys.__stdout__
    if stream is None or stream.closed:
        yield
        return
    stream.flush()
    spare = _spare_stream(stream.encoding, stream.errors)
    with contextlib.ExitStack() as undo, Path(os.devnull).open("w") as nowhere:
        os.dup2(1, spare.fileno(), inheritable=False)
        undo.callback(spare.flush)
        if sys.stdout is stream:
            undo.enter_context(contextlib.redirect_stdout(spare))
        undo.callback(os.dup2, spare.fileno(), 1)
        os.dup2(nowhere.fileno(), 1)
        yield


_NO_BANNERS = SharedContext(_without_banners)
