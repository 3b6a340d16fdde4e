"""What the loops that plan to a target share: the years that orders can reach, and the time."""

import time
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.build.days import mean_days, real_year
from pypsa_largeloads.build.network import build_network
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon


def fleet_table(inputs: Inputs, days: Days) -> pd.DataFrame:
    """The study's assets, each with the first year in which it can have grown."""
    with notices.collect([], show=False):
        if days.kind == "all" and real_year(inputs):
            days = mean_days(inputs, [(0,)])
        n = build_network(inputs, days)
    return Fleet.of(n, Horizon.of(n, n.snapshots)).table


def years_set_aside(inputs: Inputs, fleet: pd.DataFrame) -> dict[int, str]:
    """The years that are not held to a target, and why."""
    periods = inputs.periods
    first = inputs.study.reliability.first_year
    if first is not None and first > periods[-1]:
        raise InputError(f"reliability.first_year: is after the last period, {periods[-1]}.")
    arrivals = fleet.loc[assets.can_grow(fleet), "arrival_year"]
    verdicts = {}
    for year in periods:
        if first is not None and year < first:
            verdicts[year] = "exempt"
        elif not (arrivals <= year).any():
            verdicts[year] = "too_soon"
    return verdicts


def seconds_left(options: Mapping[str, Any], start: float) -> float | None:
    """What is left of a solve's time limit since `start`. Raises `NoPlanError` if nothing is."""
    limit = options.get("time_limit")
    if limit is None:
        return None
    left = settings.number(limit, "time_limit") - (time.monotonic() - start)
    if left <= 0:
        raise NoPlanError("The time limit was reached.", "time_limit")
    return left
