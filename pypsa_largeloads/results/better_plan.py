"""Whether a folder holds a better answer than a stopped run has for the same study."""

import math
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.results.checkpoint import study_identity
from pypsa_largeloads.results.plan import EXTRA_FUNCTIONALITY, Plan
from pypsa_largeloads.results.saved import open_plan

# A stopped plan must save this share of the cost to displace a proven one: the default gap.
_LEAST_SAVING = 1e-4
_VERDICTS = ("reliability", "adequacy_target")


def better_plan_in(directory: Path, plan: Plan) -> Plan | None:
    """The folder's plan, if `plan` is not proven optimal and answers the same study less well.

    Python objects have no checksum. Where only they could tell the studies apart, and a proven plan
    is at stake, this raises an error.
    """
    if plan.status == "optimal":
        return None
    try:
        earlier = open_plan(directory)
    except InputError:
        return None
    if _question(earlier) != _question(plan) or _rules_out(plan, earlier):
        return None
    margin = _LEAST_SAVING * abs(_objective_usd(earlier)) * (earlier.status == "optimal")
    ranks = [(*_shortfall(p), _objective_usd(p) - m) for p, m in ((earlier, margin), (plan, 0.0))]
    if ranks[0] >= ranks[1]:
        return None
    if plan.follows_from_study and earlier.follows_from_study:
        return earlier
    if earlier.status == "optimal":
        raise InputError(
            f"{directory}: holds an optimal plan that is better than this stopped one. Whether "
            "the network in memory and the extra_functionality were the same cannot be told. Save "
            "this plan in another folder, or move that one away."
        )
    return None


def _rules_out(plan: Plan, earlier: Plan) -> bool:
    """Whether `earlier` costs less than `plan` proved possible, and so had other rules or code."""
    # The bound of a queue or a target holds only for the MW or the days that it had reached.
    if plan.lower_bound_usd is None or plan.tables.keys() & {"queue", *_VERDICTS}:
        return False
    return _objective_usd(earlier) < plan.lower_bound_usd - _LEAST_SAVING * abs(
        plan.lower_bound_usd
    )


def _question(plan: Plan) -> dict[str, Any]:
    """What a plan was asked, as far as a saved one records it."""
    question: dict[str, Any] = {"function": plan.figures.get(EXTRA_FUNCTIONALITY)}
    if plan.study is None:
        return question | {"name": plan.name}
    question |= study_identity(plan.study, plan.checksums) | {"name": None}
    if (queue := plan.tables.get("queue")) is not None:
        # The study of a queue's plan states the MW that were granted, not those requested.
        question["large_loads"] = queue[["project", "year", "requested_mw"]].to_numpy().tolist()
    return question


def _shortfall(plan: Plan) -> tuple[float, float]:
    """What counts before cost: the years that miss a target, and the MW that wait in a queue."""
    verdicts = [plan.tables[t] for t in _VERDICTS if t in plan.tables]
    missed = sum((~years["status"].isin(["met", "narrowly"])).sum() for years in verdicts)
    queue = plan.tables.get("queue")
    waiting_mw = 0.0 if queue is None else (queue["requested_mw"] - queue["firm_mw"]).sum()
    return (missed if verdicts else math.inf), round(waiting_mw, 3)


def _objective_usd(plan: Plan) -> float:
    return plan.figures.get("risk_adjusted_cost_usd", plan.total_cost_usd)
