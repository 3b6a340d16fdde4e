"""From a study to a plan: read the inputs, build the network, solve it and make the tables."""

import inspect
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.own_rules import hook_of
from pypsa_largeloads.model.policy.unserved_limit import define_unserved_limit
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.planning.own_rules import check_size, with_own_rules
from pypsa_largeloads.planning.prepared import Prepared as Prepared, prepare as prepare
from pypsa_largeloads.planning.reliability import plan_to_target
from pypsa_largeloads.planning.scenarios.hedge import plan_hedged
from pypsa_largeloads.planning.scenarios.solving import Futures
from pypsa_largeloads.planning.screens import with_tests
from pypsa_largeloads.planning.size import refuse_too_large
from pypsa_largeloads.results.plan import (
    Plan,
)
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.choose import Method
from pypsa_largeloads.solver.outcome import Progress
from pypsa_largeloads.solver.run import Hook, Job, build_model, optimize
from pypsa_largeloads.solver.workers.threads import check_workers
from pypsa_largeloads.study.messages import suggest
from pypsa_largeloads.study.schema import Study

logger = logging.getLogger(__name__)

_OPTIONS = [*list(inspect.signature(optimize).parameters)[1:], "tell"]


def solve(
    study: Study,
    *,
    network: pypsa.Network | None = None,
    extra_functionality: Hook | None = None,
    method: Method = "auto",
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
) -> Plan:
    """Solve a study. Nothing is written but the checkpoint: `Plan.save` writes the results.

    Parameters
    ----------
    study : Study
        What `load_study` returns.
    network : pypsa.Network, optional
        It stands in for the network that the study names, and is left unchanged.
    extra_functionality : callable, optional
        A function of the network and its snapshots that adds to `n.model`, after the package's own
        hooks. The plan keeps it, and so does every test and analysis of that plan.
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
        prepare(study, network),
        extra_functionality=extra_functionality,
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


def solve_prepared(
    prepared: Prepared,
    days: Days | None = None,
    *,
    tell: Callable[[str], None] | None = None,
    **options: Any,
) -> Plan:
    """Solve on `days`, by default those that the study asks for, with `optimize`'s options.

    `tell` hears of the steps around the solve, such as the rounds of a reliability target.
    """
    start = time.monotonic()
    function = options.pop("extra_functionality", None)
    if function is not None or days is None:
        prepared = with_own_rules(prepared, function)
    inputs = prepared.inputs
    tell = tell or logger.info
    if prepared.futures:
        return plan_hedged(prepared, job_of("solve", options), tell)
    solve_once = partial(_solve_once, prepared, tell=tell)
    if inputs.study.reliability.has_target:
        plan = plan_to_target(inputs, solve_once, days, options, tell)
    else:
        plan = solve_once(days, **options)
    plan = with_tests(inputs, plan, check_workers(options.get("workers")), tell)
    return replace(plan, seconds=prepared.seconds + time.monotonic() - start)


def solve_on(prepared: Prepared, days: Days, tell: Tell, options: Mapping[str, Any]) -> Plan:
    """One solve on these days, with no test on others."""
    return _solve_once(prepared, days, tell=tell, **options)


def _solve_once(
    prepared: Prepared,
    days: Days | None,
    *,
    tell: Tell,
    unserved_mwh: Mapping[int, float] | None = None,
    extra_functionality: Hook | None = None,
    **options: Any,
) -> Plan:
    """`unserved_mwh` limits the shortage of some years.

    `extra_functionality` adds the rows of a loop around this solve. The user's is in `prepared`.
    """
    start = time.monotonic()
    texts = list(prepared.warnings)
    inputs = prepared.inputs
    job = Job.of(**options)
    price = inputs.study.reliability.max_usd_per_mwh

    def hook(n: pypsa.Network, snapshots: Any, price: float | None = None) -> None:
        define_unserved_limit(n, unserved_mwh or {}, price)
        if extra_functionality:
            extra_functionality(n, snapshots)

    # Each step shows its warnings as it ends, so none waits for a long solve.
    with notices.collect(texts):
        days = choose_days(inputs) if days is None else days
        limited = bool(unserved_mwh) and days.kind == "all"
        many = many_days.days_to_stream(inputs, days, job.method, has_limits=limited)
    if many:
        refuse_too_large(inputs, many, streamed=True)
    plan = many and many_days.plan_many_days(inputs, many, job, hook, price, tell)
    if not plan:
        check_size(inputs, days)
        with notices.collect(texts):
            n = build_network(inputs, days)
        with notices.collect(texts):
            rules = hook_of(inputs, partial(hook, price=price))
            outcome = optimize(n, extra_functionality=rules, **options)
        plan = Plan.from_network(n, outcome)
    return prepared.described(plan, days, texts, time.monotonic() - start)


def job_of(function: str, options: Mapping[str, Any]) -> Job:
    """The options of `solve`, checked, for a model that HiGHS is handed as arrays."""
    check_options(function, options)
    if options.get("solver_options"):
        raise InputError("Scenarios and connections take no solver_options. Leave them out.")
    return Job.of(**options)


def check_options(function: str, options: Iterable[str]) -> None:
    """Refuse a keyword that a solve does not take, before any work is done."""
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise InputError(
            *(f"{function} has no option {n!r}. {suggest(n, _OPTIONS)}" for n in unknown)
        )


def check_model(inputs: Inputs) -> tuple[Days, pypsa.Network]:
    """Build the model without solving it, since the hooks refuse some things only then."""
    with_own_rules(Prepared(inputs), None)
    days = choose_days(inputs)
    if many := many_days.days_to_stream(inputs, days):
        refuse_too_large(inputs, many, streamed=True)
        n, built = many_days.builder_of(inputs).trial(many)
        if cause := choose.obstacle(built, built.times(n), count_ties=False):
            notices.announce([f"The model cannot be split by day, and will be slow: {cause}."])
            refuse_too_large(inputs, days, streamed=False)
        return days, n
    check_size(inputs, days)
    n = build_network(inputs, days)
    build_model(n)
    return days, n


def check_scenarios(prepared: Prepared, tell: Tell) -> None:
    """Build every scenario's model, and refuse those that do not fit together."""
    if prepared.futures:
        Futures(prepared, Job.of(), tell)
