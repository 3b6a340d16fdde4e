"""Build a network's model, solve it, check the solution, and put it back in the network."""

import contextlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import hooks
from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.hooks import settings
from pypsa_largeloads.solver import choose, cluster, diagnose, whole
from pypsa_largeloads.solver.benders import Benders, Solution
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical
from pypsa_largeloads.solver.memory import Memory
from pypsa_largeloads.solver.model import Built, Times
from pypsa_largeloads.solver.outcome import Outcome, Progress, relative_gap
from pypsa_largeloads.solver.split import split
from pypsa_largeloads.solver.workers import Threads, Workers, available_cores

Hook = Callable[[pypsa.Network, Any], None]

# A solution may miss a row by this share of a typical bus's demand: 5 kW in Texas.
_TOLERANCE = 1e-5
_LEAST_GAP = 1e-7


@dataclass(frozen=True)
class _Job:
    gap: float
    workers: int
    start: float
    deadline: float | None
    progress: Callable[[Progress], None] | None
    memory: Memory | None
    checkpoint: Path | None
    scheduler: Any


def optimize(
    n: pypsa.Network,
    *,
    extra_functionality: Hook | None = None,
    method: str = "auto",
    gap: float = 1e-4,
    workers: int | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    memory: Memory | None = None,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
) -> Outcome:
    """Solve the network in place, with this package's hooks and then `extra_functionality`.

    `method` is "whole", "benders" or "auto". `solver` and `solver_options` go to linopy, for the
    whole model. The rest steer the decomposition: `workers` threads (all cores by default), or a
    Dask `scheduler` (an address or a client); `progress` hears each round; `memory` carries cuts
    between solves; and a `checkpoint` file is written as it goes, and resumed from if it exists.

    At the `time_limit`, in seconds, or on Ctrl-C, the best plan so far is put in the network and
    the outcome's status says so. With no such plan, this raises `NoPlanError`.
    """
    start = time.monotonic()
    method = choose.check_method(method, solver != "highs" or bool(solver_options))
    whole.check_solver(solver, solver_options or {}, time_limit)
    job = _Job(
        gap=settings.number(gap, "The gap", _LEAST_GAP, 1),
        workers=available_cores() if workers is None else settings.whole(workers, "workers", 1),
        start=start,
        deadline=None if time_limit is None else start + settings.number(time_limit, "time_limit"),
        progress=progress,
        memory=memory,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        scheduler=scheduler,
    )
    built = build_model(n, extra_functionality)
    times = built.times(n)
    method = choose.choose_method(built, times, method, scheduler is not None)
    try:
        if method == "whole":
            left = None if job.deadline is None else job.deadline - time.monotonic()
            status, x, lower = whole.solve_whole(built, solver, solver_options or {}, job.gap, left)
            rounds = 0
        else:
            found = _decompose(built.lp, times, job)
            status, lower, rounds = found.status, found.lower_usd, found.rounds
            x, duals = found.x[: len(built.column_labels)], found.duals[: len(built.row_labels)]
            built.assign(x, duals, "optimal" if status == "optimal" else "suboptimal")
    except InfeasibleError:
        quiet = replace(job, gap=1e-3, progress=None, memory=None, checkpoint=None)
        why = diagnose.explain(n, built, lambda lp, times: _solve_any(lp, times, quiet))
        raise InfeasibleError(why) from None
    violation = _check(built.lp, x, status)
    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    cost = float(built.model.objective.value)
    lower = min(lower, cost)
    seconds = time.monotonic() - start
    return Outcome(
        status, cost, lower, relative_gap(cost, lower), method, rounds, seconds, violation
    )


def build_model(n: pypsa.Network, extra_functionality: Hook | None = None) -> Built:
    """Build `n.model` as `n.optimize` would, and read its matrices."""
    try:
        n.consistency_check(strict=["unknown_buses"])
        m = n.optimize.create_model(
            multi_investment_periods=isinstance(n.snapshots, pd.MultiIndex),
            include_objective_constant=False,
            consistency_check=False,
            # The default's cycles follow Python's string hashes, which differ in every process.
            cycle_basis_method="paton",
        )
    except ValueError as error:
        raise InputError(f"PyPSA cannot build a model of this network: {error}") from error
    snapshots = m.parameters["snapshots"].to_index()
    hooks.extra_functionality(n, snapshots)
    if extra_functionality:
        extra_functionality(n, snapshots)
    return Built.of(m)


def _decompose(lp: Lp, times: Times, job: _Job) -> Solution:
    def report(number: int, upper: float, lower: float, note: str) -> None:
        if job.progress:
            seconds = time.monotonic() - job.start
            gap = relative_gap(upper, lower)
            job.progress(Progress(number, upper, lower, gap, seconds, note))

    parts = split(lp, times)
    blocks = [day.block for day in parts.days]
    workers: Workers
    if job.scheduler is None:
        workers = Threads(blocks, job.workers, job.deadline)
    else:
        workers = cluster.Cluster(blocks, job.scheduler, job.deadline)
    with contextlib.closing(workers):
        run = Benders(parts, workers, job.gap, report, job.memory, job.checkpoint, job.deadline)
        return run.solve()


def _solve_any(lp: Lp, times: Times, job: _Job) -> np.ndarray | None:
    if len(lp.cost) > 10 * choose.SMALL_COLUMNS and times.day.max() > 0:
        return _decompose(lp, times, job).x[: len(lp.cost)]
    highs = lp.to_highs()
    highs.run()
    return np.array(highs.getSolution().col_value) if highs.getModelStatus() == OPTIMAL else None


def _check(lp: Lp, x: np.ndarray, status: str) -> float:
    """Hold the solution against every row and bound of the whole model."""
    violation = lp.violation(x)
    if violation <= _TOLERANCE * max(typical(lp.row_low[lp.row_low == lp.row_high]), 1.0):
        return violation
    if status == "time_limit":
        raise NoPlanError("The solve reached its time limit before it had a feasible plan.", status)
    raise NoPlanError(
        f"The solver's answer misses a constraint by {violation:.3g}, so it is not reported. "
        "Try the other method, and look for very large or very small numbers in the network."
    )
