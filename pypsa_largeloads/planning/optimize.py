"""Solve a user's own network in place, by the loop that solves studies."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pypsa

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.inputs import missing_data
from pypsa_largeloads.inputs.data import Hook
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import Outcome, Progress
from pypsa_largeloads.solver.reading import read_into


def optimize(
    n: pypsa.Network,
    *,
    extra_functionality: Hook | None = None,
    method: choose.Method = "auto",
    gap: float = 1e-4,
    workers: int | None = None,
    time_limit: float | None = None,
    solver_name: str | None = None,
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
        solver_options=solver_options,
        progress=progress,
        memory=memory,
        checkpoint=checkpoint,
        scheduler=scheduler,
    )
    missing_data.check_converted_network(n)
    model = ScenarioModel.of_network(n, extra_functionality, job, {})
    problem = Problem([model], replace(job, few_orders=True))
    try:
        trial = problem.solve()
    except InfeasibleError:
        raise problem.explain(known_in=0) from None
    outcome = read_into(n, trial.parts[0].model.built, trial.solution, trial.job)
    return replace(outcome, extra_functionality=extra_functionality)
