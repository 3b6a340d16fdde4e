"""What a plan says of its loss-of-load standard."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.evaluation.adequacy.estimate import Estimate
from pypsa_largeloads.evaluation.adequacy.tables import TABLES as ADEQUACY_TABLES, adequacy_tables
from pypsa_largeloads.evaluation.tables import stack
from pypsa_largeloads.planning.checks.target import with_verdicts
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.verdict import EVENT_CHANCES, exceeds_event_limits
from pypsa_largeloads.study.reliability import Reliability

TABLES = (*ADEQUACY_TABLES, "adequacy_target", "adequacy_rounds")
_WARNINGS = {
    "too_soon": "reliability.lole_days is missed in {}: no order can be in service by then.",
    "out_of_reach": (
        "reliability.lole_days is missed in {}: what lead times and limits allow in service by "
        "then cannot meet it."
    ),
    "missed": (
        "reliability.lole_days is still missed in {} at the end of the run. Raise "
        "reliability.rounds, or reliability.samples if the miss is within the standard error."
    ),
    "narrowly": (
        "reliability.lole_days is met in {} by less than two standard errors. Confirm that with "
        "`largeloads adequacy` and more --samples."
    ),
    "untested": "The run ended before the plan was tested against reliability.lole_days in {}.",
}


def with_adequacy(
    plan: Plan,
    estimates: Mapping[int, Estimate],
    verdicts: Mapping[int, str],
    terms: Reliability,
    rounds: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
) -> Plan:
    """The plan with the tables of its test. `verdicts` has each year's status if it is over."""
    parts = [adequacy_tables(estimates[year], terms) for year in sorted(estimates)]
    tables = stack(parts) if parts else {}
    columns = ["year", "lole_days", "lole_days_se"]
    found = tables.get("adequacy", pd.DataFrame(columns=columns, dtype=float))
    if chances := [name for name in EVENT_CHANCES if name in found]:
        columns += ["exceedance", *chances]
    years = found[columns].set_index("year").reindex(list(verdicts))
    years.insert(0, "target_days", terms.lole_days or math.inf)
    is_met = (years["lole_days"] <= years["target_days"]) & ~exceeds_event_limits(years)
    status = pd.Series(verdicts).mask(is_met, "met")
    years["status"] = status.mask(years["lole_days"].isna(), "untested")
    costs = pd.DataFrame(rounds).rename_axis("round")
    costs.insert(1, "added_cost_usd", costs["total_cost_usd"] - costs["total_cost_usd"].iloc[0])
    tables |= {"adequacy_target": normalise(years), "adequacy_rounds": normalise(costs)}
    notices.announce(dict.fromkeys(warnings))
    plan = replace(plan, warnings=(*plan.warnings, *warnings))
    key = "reliability.lole_days"
    name = f"{key}, with its limits on events," if chances else key
    texts = {k: t if k == "untested" else t.replace(key, name) for k, t in _WARNINGS.items()}
    return with_verdicts(plan, tables, with_doubts(years), texts)


def with_doubts(years: pd.DataFrame) -> pd.Series:
    """Each year's status, or `narrowly` if chance may be all that met its target."""
    doubtful = years["lole_days"] + 2 * years["lole_days_se"] > years["target_days"]
    return years["status"].mask(doubtful & (years["status"] == "met"), "narrowly")
