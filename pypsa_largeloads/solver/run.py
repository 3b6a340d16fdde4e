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
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.solver import choose, diagnose, monolithic
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split, split
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical
from pypsa_largeloads.solver.matrices import Built, Times
from pypsa_largeloads.solver.outcome import Outcome, Progress, relative_gap
from pypsa_largeloads.solver.workers import cluster
from pypsa_largeloads.solver.workers.threads import Threads, Workers, check_workers

Hook = Callable[[pypsa.Network, Any], None]

# A solution may miss a row by this share of a typical bus's demand: 5 kW in Texas.
_TOLERANCE = 1e-5
_LEAST_GAP = 1e-7
# The share of the cost by which the tolerances of the solvers can lift a bound.
_BOUND_ROUNDING = 1e-5


@dataclass(frozen=True)
class Job:
    """How to solve, once the options are checked."""

    method: str
    gap: float
    workers: int
    start: float
    deadline: float | None
    progress: Callable[[Progress], None] | None
    memory: Memory | None
    checkpoint: Path | None
    scheduler: Any

    @classmethod
    def of(
        cls,
        *,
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
    ) -> "Job":
        """Check the options of `optimize`. The time limit runs from now."""
        start = time.monotonic()
        method = choose.check_method(method, solver != "highs" or bool(solver_options))
        monolithic.check_solver(solver, solver_options or {}, time_limit)
        seconds = None if time_limit is None else settings.number(time_limit, "time_limit")
        return cls(
            method=method,
            gap=settings.number(gap, "The gap", _LEAST_GAP, 1),
            workers=check_workers(workers),
            start=start,
            deadline=None if seconds is None else start + seconds,
            progress=progress,
            memory=memory,
            checkpoint=None if checkpoint is None else Path(checkpoint),
            scheduler=scheduler,
        )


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

    `method` is "whole", "benders", "interior_point" or "auto". `solver` and `solver_options` go to
    linopy, for the whole model. The rest steer the decomposition: `workers` threads (all cores by
    default), or a Dask `scheduler` (an address or a client); `progress` hears each round; `memory`
    carries cuts between solves; and a `checkpoint` file is written as it goes, and resumed from if
    it exists.

    At the `time_limit`, in seconds, or on Ctrl-C, the best plan so far is put in the network and
    the outcome's status says so. With no such plan, this raises `NoPlanError`.
    """
    job = Job.of(
        method=method,
        gap=gap,
        workers=workers,
        time_limit=time_limit,
        solver=solver,
        solver_options=solver_options,
        progress=progress,
        memory=memory,
        checkpoint=checkpoint,
        scheduler=scheduler,
    )
    built = build_model(n, extra_functionality)
    times = built.times(n)
    method = choose.choose_method(built, times, job.method, scheduler is not None)
    try:
        if method == "whole":
            left = None if job.deadline is None else job.deadline - time.monotonic()
            status, x, lower = monolithic.solve_whole(
                built, solver, solver_options or {}, job.gap, left
            )
            rounds = 0
        else:
            priced = choose.priced_rows(built, times) if method == "benders" else None
            found = decompose(split(built.lp, times, priced), replace(job, method=method))
            status, lower, rounds = found.status, found.proof.lower_usd, found.rounds
            x, duals = _read(found, job)
            x, duals = x[: len(built.column_labels)], duals[: len(built.row_labels)]
            built.assign(x, duals, "optimal" if status == "optimal" else "suboptimal")
    except InfeasibleError:
        raise InfeasibleError(why_infeasible(n, built, job)) from None

    violation = check_violation(built.lp.violation(x), built.lp, status)
    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    cost = float(built.model.objective.value)
    return outcome_of(job, method, status, cost, lower, rounds, violation)


def outcome_of(
    job: Job, method: str, status: str, cost: float, lower: float, rounds: int, violation: float
) -> Outcome:
    """How a solve ended. A bound above the cost by more than rounding proves nothing."""
    if lower > cost + _BOUND_ROUNDING * max(abs(cost), 1.0):
        raise NoPlanError(
            f"The solver's lower bound, {lower:,.0f} USD, is above its plan's cost of {cost:,.0f}, "
            "so neither is reported. Try another method, and look for very large or very small "
            "numbers in the network."
        )
    lower, seconds = min(lower, cost), time.monotonic() - job.start
    gap = relative_gap(cost, lower)
    return Outcome(status, cost, lower, gap, method, rounds, seconds, violation)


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


def decompose(parts: Split, job: Job, **options: Any) -> Solution:
    """Solve a split model by the job's method, with `options` for `Benders`."""

    def report(number: int, upper: float, lower: float, note: str) -> None:
        if job.progress:
            seconds = time.monotonic() - job.start
            gap = relative_gap(upper, lower)
            job.progress(Progress(number, upper, lower, gap, seconds, note))

    workers: Workers
    if job.scheduler is None:
        workers = Threads(parts.families, job.workers, job.deadline)
    else:
        workers = cluster.Cluster(parts.families, job.scheduler, job.deadline)
    method = InteriorPoint if job.method == "interior_point" else Benders
    with contextlib.closing(workers):
        return method(
            parts, workers, job.gap, report, job.memory, job.checkpoint, **options
        ).solve()


def _read(found: Solution, job: Job) -> tuple[np.ndarray, np.ndarray]:
    with contextlib.closing(Threads(found.split.families, job.workers)) as workers:
        return found.whole(workers)


def why_infeasible(n: pypsa.Network, built: Built, job: Job) -> str:
    """What would have to give in a model that has no solution."""
    quiet = replace(
        job, method="interior_point", gap=1e-3, progress=None, memory=None, checkpoint=None
    )

    def solve(lp: Lp, times: Times) -> np.ndarray | None:
        if len(lp.cost) > 10 * choose.SMALL_COLUMNS and times.day.max() > 0:
            return _read(decompose(split(lp, times), quiet), quiet)[0][: len(lp.cost)]
        highs = lp.to_highs()
        highs.run()
        found = highs.getModelStatus() == OPTIMAL
        return np.array(highs.getSolution().col_value) if found else None

    return diagnose.explain(n, built, solve)


def check_violation(violation: float, lp: Lp, status: str) -> float:
    """Refuse a solution that misses a row or bound of `lp` by this much."""
    if violation <= _TOLERANCE * max(typical(lp.row_low[lp.row_low == lp.row_high]), 1.0):
        return violation
    if status == "time_limit":
        raise NoPlanError("The solve reached its time limit before it had a feasible plan.", status)
    raise NoPlanError(
        f"The solver's answer misses a constraint by {violation:.3g}, so it is not reported. "
        "Try the other method, and look for very large or very small numbers in the network."
    )
