"""Forced outage rates that vary by step, as a chain in which each unit has just those rates.

    P(down at t | down before) = 1 - step / repair time, within r[t] and r[t] / r[t-1]
    P(down at t | up before)   = (r[t] - r[t-1] x the first) / (1 - r[t-1])

So units fail together when the rate leaps, and are repaired sooner when it drops.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.operation.forced_outages import RATE, REPAIR

# The column of the sites that has each one's row in `HourlyRates`, or -1.
PROFILE = "outage_profile"
_NEARLY_ONE = 1 - 1e-12


class HourlyRates(NamedTuple):
    """By profile and step. A hazard is the running sum of -log(1 - chance of that change)."""

    rate: np.ndarray
    failure_hazard: np.ndarray
    repair_hazard: np.ndarray


def with_hourly_rates(
    sites: pd.DataFrame, tables: Sequence[pd.DataFrame], weather: int, step_hours: np.ndarray
) -> tuple[pd.DataFrame, HourlyRates]:
    """The sites with their `PROFILE` and their mean rate, and the profiles in one weather year.

    `tables` has the rates of each weather year by step, and by technology or "Component:name".
    """
    steps = len(step_hours)
    rate = sites[RATE].copy()
    profile = pd.Series(-1, sites.index)
    known: dict[tuple, int] = {}
    rates: list[np.ndarray] = []
    repair_hours, means = [], []
    for asset, site in sites.iterrows() if any(table.size for table in tables) else ():
        names = (str(asset).removesuffix(assets.SUCCESSOR_SUFFIX), site["technology"])
        columns = [next((name for name in names if name in table), None) for table in tables]
        if not any(columns):
            continue
        usual, repair = np.nan_to_num(site[[RATE, REPAIR]].to_numpy(dtype=float))
        profile[asset] = row = known.setdefault((usual, repair, *columns), len(known))
        if row == len(rates):
            by_weather = [
                table[name].to_numpy()[:steps] if name else np.full(steps, usual)
                for table, name in zip(tables, columns, strict=True)
            ]
            rates.append(by_weather[weather])
            repair_hours.append(repair or np.inf)
            means.append(min(np.mean(by_weather), _NEARLY_ONE))
        rate[asset] = means[row]
    chain = _chain(np.reshape(rates, (-1, steps)), np.array(repair_hours), step_hours)
    return sites.assign(**{RATE: rate, PROFILE: profile}), chain


def _chain(rate: np.ndarray, repair_hours: np.ndarray, step_hours: np.ndarray) -> HourlyRates:
    rate = rate.clip(max=_NEARLY_ONE)
    before, now = rate[:, :-1], rate[:, 1:]
    most = np.divide(now, before, out=np.ones_like(now), where=before > now)
    stays = np.clip(1 - step_hours[:-1] / repair_hours[:, None], now, most)
    fails = (now - before * stays) / (1 - before)
    hazards = (
        np.pad(-np.log1p(-chance.clip(0.0, _NEARLY_ONE)), ((0, 0), (1, 0))).cumsum(axis=1)
        for chance in (fails, 1 - stays)
    )
    return HourlyRates(rate, *hazards)


@compiled
def draw(
    profile: np.ndarray, rates: HourlyRates, failures: float, rng: np.random.Generator
) -> np.ndarray:
    """Each outage's unit, first step and end, for units with these profiles."""
    steps = rates.rate.shape[1]
    outages = []
    for unit in range(len(profile)):
        row = profile[unit]
        fails, repairs = rates.failure_hazard[row], rates.repair_hazard[row]
        first = np.int64(0)
        if rng.random() >= rates.rate[row, 0]:
            first = np.searchsorted(fails, rng.exponential() / failures, side="right")
        while first < steps:
            last = np.searchsorted(repairs, repairs[first] + rng.exponential(), side="right")
            outages.append((unit, first, last))
            if last == steps:
                break
            first = np.searchsorted(fails, fails[last] + rng.exponential() / failures, side="right")
    table = np.empty((3, len(outages)), np.int64)
    for position, outage in enumerate(outages):
        for field in range(3):
            table[field, position] = outage[field]
    return table
