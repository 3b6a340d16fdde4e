"""Solve a model that is not split by day, with HiGHS or any other solver."""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.solver import few_orders, highs, other_solvers
from pypsa_largeloads.solver.benders.master import Bound
from pypsa_largeloads.solver.benders.solution import Candidate, Proof, Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.highs import Point
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp, typical
from pypsa_largeloads.solver.outcome import STOPPED, no_plan_yet, relative_gap

# The share by which two solves of one program may differ in cost.
_COST_ROUNDING = 1e-5


def solve_whole(split: Split, job: Job) -> Solution:
    """Solve a split that has no days. With integers, the prices are those with them fixed."""
    height, width = split.master.matrix.shape
    usd = typical(split.master.cost) / 64
    lp = split.master.with_costs_times(1 / usd)
    if (mix := split.scenarios) and mix.risk:
        if lp.hessian is not None:
            raise InputError(
                "uncertainty.risk_preference: would turn quadratic costs into quadratic "
                "constraints. Remove it, or make the costs piecewise linear."
            )
        lp = mix.risk.added_to(lp, mix.of_column, mix.probabilities, 0.0 * mix.probabilities)
    continuous_usd = None
    if len(lp.integers) and split.decisions[lp.integers].all():
        relaxed = _solve(replace(lp, integers=lp.integers[:0]), job)
        if relaxed.status in STOPPED:
            raise no_plan_yet(relaxed.status)
        continuous_usd = relaxed.lower * usd if relaxed.status == "optimal" else None
    point = _in_whole_units(lp, job) if len(lp.integers) else _solve(lp, job)
    x = point.x
    if job.few_orders and point.status == "optimal" and lp.hessian is None:
        terms = (point.lower, job.gap, job.deadline, point.basis)
        x = few_orders.in_whole_model(lp, split.orders, x, *terms)
    plan = x[:width]
    none = np.zeros(0)
    best = Candidate(plan, split.total_usd(plan, none), none)
    bound = Bound(best.usd, plan, point.duals[:height] * usd, none, [], point.duals[height:])
    proof = Proof(point.lower * usd, bound, True)
    return Solution(split, point.status, best, proof, 0, continuous_usd)


def _solve(lp: Lp, job: Job, **options: Any) -> Point:
    """`options` are for HiGHS."""
    if job.solver_name != "highs":
        return other_solvers.solve(lp, job.solver_name, job.solver_options, job.deadline)
    if len(lp.integers):
        options = {"mip_rel_gap": job.gap, **options, **job.solver_options}
        return highs.solve_integer(lp, job.deadline, **options)
    return highs.solve_linear(lp, job.deadline, **job.solver_options)


def _in_whole_units(lp: Lp, job: Job) -> Point:
    """Branch and bound, again with a stricter tolerance if its plan gains by near-integers."""
    for options in ({}, highs.STRICT_INTEGERS) if job.solver_name == "highs" else ({},):
        best = _solve(lp, job, **options)
        fixed = _with_integers_of(lp, best.x, job)
        loss = relative_gap(fixed.lower, float(lp.column_costs(best.x).sum()))
        if best.status != "optimal" or loss <= max(job.gap, _COST_ROUNDING):
            return replace(fixed, lower=best.lower, status=best.status)
    return replace(fixed, lower=best.lower, status="stalled")


def _with_integers_of(lp: Lp, x: np.ndarray, job: Job) -> Point:
    fixed = replace(lp.held(lp.integers, x[lp.integers].round()), integers=lp.integers[:0])
    try:
        return _solve(fixed, replace(job, deadline=None))
    except InfeasibleError:
        raise NoPlanError(
            "The solver's plan holds only with fractions of whole units. Look for very large or "
            "very small numbers in the network."
        ) from None
