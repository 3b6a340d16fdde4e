"""Build a network's model, solve it, check the solution, and put it back in the network."""

import contextlib
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.inputs import missing_data
from pypsa_largeloads.inputs.data import Hook
from pypsa_largeloads.io.limits import MAX_SECONDS
from pypsa_largeloads.model.apply import define_model
from pypsa_largeloads.model.core import pypsa_internals, rows, settings
from pypsa_largeloads.model.grid import security, voltage_law
from pypsa_largeloads.model.grid.solved_flows import post_process
from pypsa_largeloads.model.operation import transit
from pypsa_largeloads.solver import choose, diagnose, direct, few_orders, monolithic
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.benders.whole_units import WholeUnits
from pypsa_largeloads.solver.days.split import Split, split
from pypsa_largeloads.solver.interior_point.method import InteriorPoint
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical
from pypsa_largeloads.solver.matrices import Built, Times
from pypsa_largeloads.solver.outcome import Outcome, Progress, relative_gap
from pypsa_largeloads.solver.workers.executor import day_workers
from pypsa_largeloads.solver.workers.threads import check_workers

logger = logging.getLogger(__name__)

# A solution may miss a row by this share of a typical bus's demand: 5 kW in Texas.
_TOLERANCE = 1e-5
_LEAST_GAP = 1e-7
# PyPSA pads each bus's balance to the longest among the buses with up to this many connections.
_BUS_SIZES = (3, 6, 12, 30, 100, 400)
# The share of the cost by which the tolerances of the solvers can lift a bound.
_BOUND_ROUNDING = 1e-5
# Branch and bound gets this many nodes to find why whole units are infeasible.
_EXPLAINING_NODES = 1_000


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
    solver_name: str

    @classmethod
    def of(
        cls,
        *,
        method: str = "auto",
        gap: float = 1e-4,
        workers: int | None = None,
        time_limit: float | None = None,
        solver_name: str | None = None,
        solver: str = "highs",
        solver_options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
        memory: Memory | None = None,
        checkpoint: str | Path | None = None,
        scheduler: Any = None,
    ) -> "Job":
        """Check the options of `optimize`. The time limit runs from now."""
        start = time.monotonic()
        if solver_name is not None and solver not in ("highs", solver_name):
            raise InputError("solver_name and solver name different solvers. Give only the first.")
        solver = solver_name or solver
        method = choose.check_method(method, solver != "highs" or bool(solver_options))
        monolithic.check_solver(solver, solver_options or {}, time_limit)
        if time_limit is not None:
            time_limit = settings.number(time_limit, "time_limit", high=MAX_SECONDS)
        return cls(
            method=method,
            gap=settings.number(gap, "The gap", _LEAST_GAP, 1),
            workers=check_workers(workers),
            start=start,
            deadline=None if time_limit is None else start + time_limit,
            progress=progress,
            memory=memory,
            checkpoint=None if checkpoint is None else Path(checkpoint),
            scheduler=scheduler,
            solver_name=solver,
        )


def optimize(
    n: pypsa.Network,
    *,
    extra_functionality: Hook | None = None,
    method: choose.Method = "auto",
    gap: float = 1e-4,
    workers: int | None = None,
    time_limit: float | None = None,
    solver_name: str | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    memory: Memory | None = None,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
) -> Outcome:
    """Solve the network in place, with this package's hooks and then `extra_functionality`.

    Parameters
    ----------
    n : pypsa.Network
        The network, which takes the solution as after `n.optimize`.
    extra_functionality : callable, optional
        A function of the network and its snapshots that adds to `n.model`, after the package's own
        hooks.
    method : {"auto", "whole", "benders", "interior_point"}
        The whole model at once, or one of the decompositions by day. "auto" chooses by size.
    gap : float
        The share of the cost by which the plan may exceed the proven bound.
    workers : int, optional
        The number of threads. By default it is that of the cores.
    time_limit : float, optional
        Seconds after which the best plan so far is taken, as it is on Ctrl-C.
    solver_name : str, optional
        The solver to which linopy hands the whole model. By default it is HiGHS.
    solver : str
        Another spelling of `solver_name`.
    solver_options : dict, optional
        That solver's options. They imply the method "whole".
    progress : callable, optional
        It is given a `Progress` after each round of a decomposition.
    memory : Memory, optional
        It carries cuts from one solve to the next.
    checkpoint : str or pathlib.Path, optional
        A file that is written during the solve, and resumed from if it exists.
    scheduler : str or distributed.Client, optional
        A Dask cluster to solve the days on, in place of threads.

    Returns
    -------
    Outcome
        The status, the cost in USD and its proven bound.

    Raises
    ------
    InputError
        If the input is bad.
    InfeasibleError
        If no plan meets the requirements.
    NoPlanError
        If the solve ends before it has a feasible plan.

    Examples
    --------
    >>> outcome = ll.optimize(n, gap=1e-3)
    >>> plan = ll.Plan.from_network(n, outcome)
    """
    job = Job.of(
        method=method,
        gap=gap,
        workers=workers,
        time_limit=time_limit,
        solver_name=solver_name,
        solver=solver,
        solver_options=solver_options,
        progress=progress,
        memory=memory,
        checkpoint=checkpoint,
        scheduler=scheduler,
    )
    missing_data.check_converted_network(n)
    built = build_model(n, extra_functionality)
    times = built.times(n)
    chosen = choose.choose_method(built, times, job.method, scheduler is not None)
    logger.info("Solving %s rows and %s columns by the method %s.", *built.lp.matrix.shape, chosen)
    try:
        if chosen == "whole":
            outcome = _optimize_whole(n, built, job, solver_options or {})
        else:
            parts, chosen = split_for(built, times, chosen)
            job = replace(job, method=chosen)
            outcome = read_into(n, built, decompose(parts, job, thin=True), job)
    except InfeasibleError:
        raise InfeasibleError(why_infeasible(n, Built.of(n.model), job)) from None
    return replace(outcome, extra_functionality=extra_functionality)


def split_for(built: Built, times: Times, method: str, copies: int = 1) -> tuple[Split, str]:
    """The model as a method takes it, and that method, or another if the model is too large."""
    if method == "whole":
        return Split.without_days(built.lp, times.orders), method
    priced = choose.priced_rows(built, times) if method == "benders" else None
    parts = split(built.lp, times, priced)
    return parts, method if choose.fits_barrier(parts, copies) else "benders"


def read_into(n: pypsa.Network, built: Built, found: Solution, job: Job) -> Outcome:
    """Check the solution of a split model, and put it in the network."""
    x, duals = _read(found, job)
    x = x[: len(built.column_labels)]
    condition = "optimal" if found.status == "optimal" else "suboptimal"
    built.assign(x, duals[: len(built.row_labels)], condition)
    # An order that scenarios share may come too late for this one, where its bound is zero.
    high = built.lp.high.copy()
    own = found.split.master_columns < len(high)
    high[found.split.master_columns[own]] = found.split.master.high[own]
    cost, violation = _assign(n, replace(built.lp, high=high), x, found.status)
    figures = (cost, found.proof.lower_usd, found.rounds, violation, found.continuous_usd)
    return outcome_of(job, job.method, found.status, *figures)


def _optimize_whole(
    n: pypsa.Network, built: Built, job: Job, solver_options: Mapping[str, Any]
) -> Outcome:
    has_units = len(built.lp.integers) > 0 and not choose.not_linear_by_day(built)
    continuous = None
    while has_units and not security.depends_on_orders(n):
        relaxed = direct.solve_linear(built.lp, job.deadline)
        continuous = relaxed.lower
        built.assign(relaxed.x, relaxed.duals, "optimal")
        if not add_broken_outage_limits(n, built.lp):
            break
        built = Built.of(n.model)
    while True:
        left = None if job.deadline is None else job.deadline - time.monotonic()
        try:
            status, x, lower = monolithic.solve_whole(
                built, job.solver_name, solver_options, job.gap, left
            )
        except monolithic.InfeasibleOrUnbounded:
            direct.check_feasible(built.lp, job.deadline)
            raise InputError(monolithic.UNBOUNDED) from None
        basis = built.model.solver_model.getBasis() if job.solver_name == "highs" else None
        if has_units and np.isfinite(x).all():
            fixed = direct.with_integers_of(built.lp, x)
            if status == "optimal" and direct.rounding_costs_more(built.lp, x, fixed, job.gap):
                strict = {**direct.STRICT_INTEGERS, **solver_options}
                if job.solver_name == "highs" and strict != solver_options:
                    solver_options = strict
                    continue
                status = "stalled"
            x, basis = fixed.x, fixed.basis
            built.assign(x, fixed.duals, "optimal" if status == "optimal" else "suboptimal")
        if status != "optimal":
            break
        if not add_broken_outage_limits(n, built.lp):
            thinner = _with_few_orders(n, built, x, basis, lower, job)
            if thinner is x or not add_broken_outage_limits(n, built.lp):
                x = thinner
                break
        built = Built.of(n.model)
    cost, violation = _assign(n, built.lp, x, status)
    return outcome_of(job, "whole", status, cost, lower, 0, violation, continuous)


def _with_few_orders(
    n: pypsa.Network, built: Built, x: np.ndarray, basis: Any, lower_usd: float, job: Job
) -> np.ndarray:
    """Give a solved linear model a solution with fewer orders, if there is one, and return it."""
    if choose.not_linear_by_day(built):
        return x
    terms = (lower_usd, job.gap, job.deadline, basis)
    thinner = few_orders.in_whole_model(built.lp, built.orders(n), x, *terms)
    if thinner is not x:
        built.assign(thinner, built.duals(), "optimal")
    return thinner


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


def add_broken_outage_limits(n: pypsa.Network, lp: Lp) -> bool:
    """Add to `n.model` the limits after an outage that its solution breaks. False if none."""
    with rows.either_snapshot_index():
        return security.add_broken_limits(n, _tolerance(lp) / 2)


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


def build_model(n: pypsa.Network, extra_functionality: Hook | None = None) -> Built:
    """Build `n.model` as `n.optimize` would, and read its matrices."""
    large = voltage_law.is_too_large_for_pypsa(n)
    try:
        n.consistency_check(strict=["unknown_buses"])
        with pypsa_internals.without_voltage_law(n) if large else contextlib.nullcontext():
            m = n.optimize.create_model(
                multi_investment_periods=isinstance(n.snapshots, pd.MultiIndex),
                include_objective_constant=False,
                consistency_check=False,
                # The default's cycles follow Python's string hashes, which differ in every process.
                cycle_basis_method="paton",
                meshed_thresholds=_BUS_SIZES if large else None,
            )
    except ValueError as error:
        raise InputError(f"PyPSA cannot build a model of this network: {error}") from error
    define_model(n, all_outages=False, own_voltage_law=large)
    if extra_functionality:
        extra_functionality(n, m.parameters["snapshots"].to_index())
    return Built.of(m)


def decompose(parts: Split, job: Job, *, thin: bool = False, **options: Any) -> Solution:
    """Solve a split model by the job's method, with `options` for `Benders`.

    With `thin`, the plan is one for a planner to read, and gets as few orders as the gap allows.
    """
    thin = thin and len(parts.orders.columns) > 0

    def report(number: int, upper: float, lower: float, note: str) -> None:
        logger.debug("Round %d: the cost is between %.0f and %.0f USD.", number, lower, upper)
        if job.progress:
            seconds = time.monotonic() - job.start
            gap = relative_gap(upper, lower)
            job.progress(Progress(number, upper, lower, gap, seconds, note))

    if not parts.days:
        return direct.solve_split(parts, job.gap, job.deadline, thin=thin)
    workers = day_workers(parts.families, job.workers, job.scheduler, job.deadline)
    kind = InteriorPoint if job.method == "interior_point" else Benders
    method: Callable[..., Benders] = partial(kind, **options)
    memory = job.memory or (Memory() if thin else None)
    with contextlib.closing(workers):
        if len(parts.master.integers):
            units = WholeUnits(method, parts, workers, job.gap, report, memory or Memory())
            found = units.solve(job.checkpoint)
        else:
            found = method(parts, workers, job.gap, report, memory, job.checkpoint).solve()
        if not (thin and memory and found.status == "optimal"):
            return found
        report(found.rounds, found.best.usd, found.proof.lower_usd, "merging small orders")
        optional = options.get("optional_limits") or {}
        return few_orders.in_decomposition(found, workers, job.gap, memory, optional)


def _read(found: Solution, job: Job) -> tuple[np.ndarray, np.ndarray]:
    with contextlib.closing(day_workers(found.split.families, job.workers)) as workers:
        return found.whole(workers)


def why_infeasible(n: pypsa.Network, built: Built, job: Job) -> str:
    """What would have to give in a model that has no solution."""
    quiet = replace(
        job, method="interior_point", gap=1e-3, progress=None, memory=None, checkpoint=None
    )

    def solve(lp: Lp, times: Times) -> np.ndarray | None:
        # After the method "whole", the model has the outage limits that it cannot keep.
        lazy = times.outages and not any(c.startswith(security.ROWS) for c in n.model.constraints)
        if lazy or (len(lp.cost) > 10 * choose.SMALL_COLUMNS and times.day.max() > 0):
            by = replace(quiet, method="benders") if times.outages else quiet
            return _read(decompose(split(lp, times), by), by)[0][: len(lp.cost)]
        highs = lp.to_highs()
        highs.run()
        if highs.getModelStatus() != OPTIMAL:
            return None
        if len(built.lp.integers) and highs.getObjectiveValue() < _TOLERANCE:
            # Fractions of units would do, so the fault lies with their being whole.
            whole = replace(lp, integers=built.lp.integers)
            found = direct.solve_integer(whole, job.deadline, mip_max_nodes=_EXPLAINING_NODES)
            return found.x if found.is_optimal else None
        return np.array(highs.getSolution().col_value)

    secure = " The grid must withstand its outages too: see `security`."
    return diagnose.explain(n, built, solve) + secure * bool(settings.read(n, security.SECTION))


def _tolerance(lp: Lp) -> float:
    return _TOLERANCE * max(typical(lp.row_low[lp.row_low == lp.row_high]), 1.0)


def check_violation(violation: float, lp: Lp, status: str) -> float:
    """Refuse a solution that misses a row or bound of `lp` by this much."""
    if violation <= _tolerance(lp):
        return violation
    if status == "time_limit":
        raise NoPlanError("The solve reached its time limit before it had a feasible plan.", status)
    raise NoPlanError(
        f"The solver's answer misses a constraint by {violation:.3g}, so it is not reported. "
        "Try the other method, and look for very large or very small numbers in the network."
    )
