"""From a study to a plan: read the inputs, pose the problem, solve it and make the tables."""

import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pypsa

from pypsa_largeloads.errors import InfeasibleError, InputError
from pypsa_largeloads.inputs.data import Hook
from pypsa_largeloads.planning import again
from pypsa_largeloads.planning.days import on_common_days
from pypsa_largeloads.planning.own_rules import with_own_rules
from pypsa_largeloads.planning.plans import read_plan, with_least_cost_at_standard
from pypsa_largeloads.planning.prepared import Prepared, prepare
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.scenarios.values import Valuation
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.choose import Method
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import Progress
from pypsa_largeloads.study.messages import suggest
from pypsa_largeloads.study.schema import Study

_OPTIONS = ["extra_functionality", *inspect.signature(Job.of).parameters]


def solve(
    study: Study,
    *,
    network: pypsa.Network | None = None,
    earlier: again.Result | None = None,
    extra_functionality: Hook | None = None,
    method: Method = "auto",
    gap: float | None = None,
    workers: int | None = None,
    time_limit: float | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    memory: Memory | None = None,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
) -> Plan:
    """Solve a study. Nothing is written but the checkpoint: `Plan.save` writes the results.

    Parameters
    ----------
    study : Study
        What `load_study` returns.
    network : pypsa.Network, optional
        It stands in for the network that the study names, and is left unchanged.
    earlier : Plan, str or pathlib.Path, optional
        A plan, or its folder, to plan again from. Its orders are kept as far as the gap allows, and
        the tables of `compare` are added.
    extra_functionality : callable, optional
        A function of the network and its snapshots that adds to `n.model`, after the package's own
        hooks. The plan keeps it, and so does every test and analysis of that plan.
    method : {"auto", "whole", "benders", "interior_point"}
        The whole model at once, or one of the decompositions by day. "auto" chooses by size.
    gap : float, optional
        The share of the cost by which the plan may exceed the proven bound. By default it is 0.5%
        on over 200 real days in all, and else 0.01%.
    workers : int, optional
        The number of threads. By default it is that of the cores.
    time_limit : float, optional
        Seconds after which the best plan so far is taken, as it is on Ctrl-C.
    solver_name : str, optional
        The solver to which linopy hands the whole model. By default it is HiGHS.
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
    Plan
        The plan. After a time limit or Ctrl-C it is the best so far, and its `status` says so.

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
    >>> plan = ll.solve(ll.load_study("demo"), gap=1e-3)
    >>> plan.save("results")
    """
    return solve_prepared(
        again.starting_from(prepare(study, network), earlier),
        extra_functionality=extra_functionality,
        method=method,
        gap=gap,
        workers=workers,
        time_limit=time_limit,
        solver_name=solver_name,
        solver_options=solver_options,
        progress=progress,
        memory=memory,
        checkpoint=checkpoint,
        scheduler=scheduler,
    )


def solve_prepared(prepared: Prepared, **options: Any) -> Plan:
    """`solve`, for a study that is read. `callback` hears of each step of the work."""
    function = options.pop("extra_functionality", None)
    job = job_of("solve", options)
    prepared = checked(prepared, function)
    problem = Problem.pose(prepared, job)
    trial, figures = with_least_cost_at_standard(problem, least_cost(prepared, problem))
    plan = read_plan(prepared, problem, trial)
    plan = replace(plan, figures={**plan.figures, **figures})
    if prepared.uncertainty and prepared.uncertainty.valuation:
        plan = Valuation(prepared, problem, trial, plan).plan()
    plan = again.with_changes(plan, prepared)
    return replace(plan, seconds=prepared.seconds + time.monotonic() - job.start)


def checked(prepared: Prepared, function: Hook | None = None) -> Prepared:
    """A study as it is planned: with the user's function, and on days that its scenarios share."""
    return with_own_rules(on_common_days(prepared) if prepared.scenarios else prepared, function)


def least_cost(prepared: Prepared, problem: Problem, checkpoint: Path | None = None) -> Trial:
    """Solve a study's problem for a plan that a planner reads. If it has none, say why."""
    job = problem.job
    if problem.is_hedged:
        job.callback(f"Planning the {len(problem.models)} scenarios together")
    try:
        return problem.solve(
            job=replace(job, few_orders=True, checkpoint=checkpoint or job.checkpoint)
        )
    except InfeasibleError:
        raise problem.explain(prepared.known_in) from None


def job_of(function: str, options: Mapping[str, Any]) -> Job:
    """The options of `solve`, checked."""
    check_options(function, options)
    return Job.of(**options)


def check_options(function: str, options: Iterable[str]) -> None:
    """Refuse a keyword that a solve does not take, before any work is done."""
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise InputError(
            *(f"{function} has no option {n!r}. {suggest(n, _OPTIONS)}" for n in unknown)
        )
