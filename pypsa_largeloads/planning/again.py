"""Plan again from an earlier plan: start from it, and keep its orders where the gap allows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from pypsa_largeloads.errors import LargeLoadsError
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.scenarios.decisions import values_in
from pypsa_largeloads.results import changes
from pypsa_largeloads.results.checkpoint import study_identity
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.connections import KEYS
from pypsa_largeloads.solver import highs
from pypsa_largeloads.solver.benders.memory import Memory, last_plan, start_at
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp

Result = Plan | str | Path


def starting_from(prepared: Prepared, earlier: Result | None) -> Prepared:
    """The study with an earlier plan. Each scenario has its namesake's, or else the likeliest's."""
    plan = None if earlier is None else changes.plan_of(earlier)
    plans = plan.scenarios if plan else {}
    usual = plan
    if plan and plans:
        usual = plans[plan.tables["scenarios"].set_index("scenario")["probability"].idxmax()]
    scenarios = tuple(
        (scenario, replace(own, earlier=plans.get(scenario.name, usual)))
        for scenario, own in prepared.scenarios
    )
    return replace(prepared, earlier=usual, earlier_result=plan, scenarios=scenarios)


def with_changes(plan: Plan, prepared: Prepared) -> Plan:
    """The plan with the tables of what changed, if it was made from an earlier one."""
    if prepared.earlier_result is None:
        return plan
    return replace(plan, tables={**plan.tables, **changes.compare(prepared.earlier_result, plan)})


def near_earlier(
    models: Sequence[ScenarioModel], parts: Sequence[Split], split: Split, job: Job
) -> tuple[Split, Job]:
    """The joint split of some scenarios' `parts` and its job, which know of any earlier plan."""
    plans = [plan for model in models if (plan := model.recipe.prepared.earlier)]
    if len(plans) < len(models) or not (job.few_orders or job.is_draft):
        return split, job
    firsts = np.cumsum([0, *(len(part.master.cost) for part in parts)])
    columns, values = [], []
    for model, plan, first in zip(models, plans, firsts, strict=False):
        decided = values_in(plan, model.decisions)
        columns.append(first + model.decisions["column"][decided.index].to_numpy(dtype=int))
        values.append(decided.to_numpy())
    at = np.concatenate(columns)
    master = split.master
    mw = np.concatenate(values).clip(master.low[at], master.high[at])
    split = replace(split, orders=replace(split.orders, decided=at, earlier=mw))

    # A solve of an unchanged study must take the path that it took before. From another start it
    # would prove another bound, which might leave the earlier plan just outside the gap.
    if job.method != "benders" or all(map(_is_unchanged, models, plans)):
        return split, job
    memory = job.memory or Memory()
    if last_plan(memory, len(master.cost)) is None:
        with suppress(LargeLoadsError):
            x = _cheapest_with(master, at, mw, job)
            for model, plan, first in zip(models, plans, firsts, strict=False):
                if (connected := plan.tables.get("connections")) is not None and len(model.siting):
                    sited = model.siting.merge(connected[[*KEYS, "mw"]])
                    x[first + sited["column"].to_numpy(dtype=int)] = sited["mw"]
            start_at(memory, x)
    return split, replace(job, memory=memory)


def _is_unchanged(model: ScenarioModel, plan: Plan) -> bool:
    now = study_identity(model.inputs.study, model.inputs.checksums)
    return plan.study is not None and now == study_identity(plan.study, plan.checksums)


def _cheapest_with(master: Lp, columns: np.ndarray, least: np.ndarray, job: Job) -> np.ndarray:
    """The cheapest plan that keeps the master's own rows, and has at least the earlier orders."""
    low = master.low.copy()
    low[columns] = least
    return highs.solve_linear(replace(master, low=low), job.deadline).x
