"""What the loops that plan to a target share: the years that decisions can reach, and the time."""

import time
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import mean_days, real_year
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets, lifetimes, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.results.plan import Plan


def fleet_table(inputs: Inputs, days: Days) -> pd.DataFrame:
    """The study's assets, each with the first year in which it can have grown.

    `may_close` marks the existing capacity that the plan is free to keep or to give up.
    """
    with notices.collect([], show=False):
        if days.kind == "all" and real_year(inputs):
            days = mean_days(inputs, [(0,)])
        n = build_network(inputs, days)
    table = Fleet.of(n, Horizon.of(n, n.snapshots)).table
    shrinks = table["extendable"] & (table["existing_mw"] > 0)
    return table.assign(may_close=table.index.isin(retirement.closable(n).index) | shrinks)


def years_set_aside(inputs: Inputs, fleet: pd.DataFrame) -> dict[int, str]:
    """The years that are not held to a target, and why."""
    periods = inputs.periods
    first = inputs.study.reliability.first_year
    if first is not None and first > periods[-1]:
        raise InputError(f"reliability.first_year: is after the last period, {periods[-1]}.")
    arrivals = fleet.loc[assets.can_grow(fleet), "arrival_year"]
    closable = fleet[fleet["may_close"]]
    verdicts = {}
    for year in periods:
        can_keep = lifetimes.in_service(closable, [year]).any()
        if first is not None and year < first:
            verdicts[year] = "exempt"
        elif not can_keep and not (arrivals <= year).any():
            verdicts[year] = "too_soon"
    return verdicts


def closes_plants(plan: Plan, year: int) -> bool:
    """Whether the plan has closed any capacity by a year."""
    closed = plan.tables.get("retirements")
    return closed is not None and bool((closed["year"] <= year).any())


def keeping_open(options: Mapping[str, Any], years: Collection[int]) -> dict[str, Any]:
    """A solve's options, with the rule that nothing closes in or before any of some years.

    A loop's rows ask for more than its target does. A year that cannot keep them may still meet
    the target with all its plants, and if it does not, closing them would make the miss worse.
    """
    earlier = options.get("extra_functionality")

    def hook(n: pypsa.Network, snapshots: Any) -> None:
        if earlier:
            earlier(n, snapshots)
        retired = n.model[retirement.RETIRED]
        retired.update(upper=retired.upper.where(retired.upper["year"] > max(years), 0.0))

    return {**options, "extra_functionality": hook} if years else dict(options)


def seconds_left(options: Mapping[str, Any], start: float) -> float | None:
    """What is left of a solve's time limit since `start`. Raises `NoPlanError` if nothing is."""
    limit = options.get("time_limit")
    if limit is None:
        return None
    left = settings.number(limit, "time_limit") - (time.monotonic() - start)
    if left <= 0:
        raise NoPlanError("The time limit was reached.", "time_limit")
    return left
