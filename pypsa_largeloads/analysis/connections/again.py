"""What one quarter's queue hands to the next: above all, its plan without the projects."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata

from pypsa_largeloads.analysis.connections.baseline import Baseline
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.inputs import own_rules, placed_orders
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.planning import again, pipeline
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.results import changes
from pypsa_largeloads.results.checkpoint import study_identity
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.job import Job

# The figure of the plan without the projects that is a hash of all that it was made from.
_MADE_FROM = "made_from"


def baseline_of(unlisted: Prepared, days: Mapping[str, Days], job: Job) -> Baseline:
    """The plan without the projects: the earlier result's if it still holds, or else a new one."""
    earlier = unlisted.earlier_result and unlisted.earlier_result.without_projects
    identity = _identity(unlisted, days, job)
    is_same = earlier and identity is not None and earlier.figures.get(_MADE_FROM) == identity
    if earlier and is_same and earlier.status == "optimal":
        job.callback("  That plan is unchanged, and is taken from the earlier result")
        return Baseline(earlier)
    unlisted = again.starting_from(unlisted, earlier)
    problem = Problem.pose(unlisted, job, days)
    baseline = Baseline.of(unlisted, problem, pipeline.least_cost(unlisted, problem))
    figures = {**baseline.plan.figures, _MADE_FROM: identity}
    return replace(baseline, plan=replace(baseline.plan, figures=figures))


def _identity(prepared: Prepared, days: Mapping[str, Days], job: Job) -> str | None:
    """None if the plan cannot stand in for a solve.

    Code and networks in memory have no checksum, and a plan does not keep what the check of a
    reliability target has learnt.
    """
    parts: list[object] = [metadata.version("pypsa-largeloads"), job.gap, job.has_default_gap]
    for scenario, own in prepared.leaves:
        inputs = own.inputs
        study = inputs.study
        has_code = inputs.extra_functionality or own_rules.constraints(inputs)
        if has_code or study.reliability.has_target or not study.given("network", "case"):
            return None
        placed = placed_orders.orders_in(inputs)
        parts += [scenario.path, scenario.known_in, scenario.probability, repr(prepared.risk)]
        parts += [study_identity(study, inputs.checksums) | {"name": None}]
        parts += [days[scenario.name].members, None if placed is None else list(placed["name"])]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def with_record(plan: Plan, before: Plan, prepared: Prepared, requests: Requests) -> Plan:
    """A queue's plan with what a later one needs of it, and with what changed since the last."""
    table = requests.table
    known = {*prepared.inputs.notes["projects"], "project", "mw", "refusal"}
    if prepared.inputs.study.queue.sharing != "priority":
        known.add("priority")
    stated = table[["sector", "row", *(name for name in table if name not in known)]]
    tables = {**plan.tables, changes.REQUESTS: normalise(stated)}
    return again.with_changes(replace(plan, tables=tables, _without_projects=before), prepared)
