"""Whether a folder holds a better answer than a stopped run has for the same study."""

import math
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.results.checkpoint import study_identity
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.saved import open_plan

# A stopped plan must save this share of the cost to displace a proven one: the default gap.
_LEAST_SAVING = 1e-4


def better_plan_in(directory: Path, plan: Plan) -> Plan | None:
    """The folder's plan, if `plan` is not proven optimal and answers the same study less well."""
    if plan.status == "optimal" or (question := _question(plan)) is None:
        return None
    try:
        earlier = open_plan(directory)
    except InputError:
        return None
    if _question(earlier) != question:
        return None
    margin = _LEAST_SAVING * abs(_objective_usd(earlier)) * (earlier.status == "optimal")
    ranks = [(*_shortfall(p), _objective_usd(p) - m) for p, m in ((earlier, margin), (plan, 0.0))]
    return earlier if ranks[0] < ranks[1] else None


def _question(plan: Plan) -> dict[str, Any] | None:
    """All that a plan was asked, unless some of it lay in Python objects."""
    if plan.study is None or not plan.follows_from_study:
        return None
    question = study_identity(plan.study, plan.checksums) | {"name": None}
    if (queue := plan.tables.get("queue")) is not None:
        # The study of a queue's plan states the MW that were granted, not those requested.
        question["large_loads"] = queue[["project", "year", "requested_mw"]].to_numpy().tolist()
    return question


def _shortfall(plan: Plan) -> tuple[float, float]:
    """What counts before cost: the years that miss a target, and the MW that wait in a queue."""
    verdicts = [plan.tables[t] for t in ("reliability", "adequacy_target") if t in plan.tables]
    missed = sum((~years["status"].isin(["met", "narrowly"])).sum() for years in verdicts)
    queue = plan.tables.get("queue")
    waiting_mw = 0.0 if queue is None else (queue["requested_mw"] - queue["firm_mw"]).sum()
    return (missed if verdicts else math.inf), round(waiting_mw, 3)


def _objective_usd(plan: Plan) -> float:
    return plan.figures.get("risk_adjusted_cost_usd", plan.total_cost_usd)
