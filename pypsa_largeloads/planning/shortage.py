"""A plan's shortage by hour and bus, as a limit that travels with the days of another plan."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.build.network import build_network
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.loads.places import hub_name
from pypsa_largeloads.model.operation import unserved
from pypsa_largeloads.model.policy import no_worse
from pypsa_largeloads.results.plan import Plan

_SERIES = "shortage"
# Less is the solver's rounding. A limit has this much to spare, and a share for saved digits.
_NOISE_MW = 1e-4
_SPARE = 1e-6
_NOISE_MWH = 1.0


def no_worse_than(plan: Plan, inputs: Inputs, days: Days, years: Iterable[int]) -> Days:
    """The plan's own `days`, on which no bus may be shorter in these years than it is in it."""
    years = list(years)
    _check_reserve(plan, years)
    hubs = [hub_name(name, r) for name, load in inputs.large_loads.items() for r in load.regions]
    mw = pd.concat([_shortage(n, hubs) for n in plan.hourly()]).fillna(0.0)
    mw = (mw * (1 + _SPARE) + _NOISE_MW).where(mw > _NOISE_MW, 0.0)
    mw = mw.loc[:, mw.any()] if mw.any(axis=None) else pd.DataFrame({"": 0.0}, mw.index)
    limits = {(_SERIES, str(year)): mw.loc[[year]].reset_index(drop=True) for year in years}
    return replace(days, series={**days.series, **limits})


def _check_reserve(plan: Plan, years: list[int]) -> None:
    """New loads must not live off the reserve, and a plan does not say in which hours it lacks."""
    table = plan.tables.get("reserves")
    if table is None:
        return
    short = table.loc[table["year"].isin(years) & (table["shortfall_mwh"] > _NOISE_MWH), "year"]
    if len(short):
        raise InputError(
            f"Without the new load, the operating reserve already falls short in "
            f"{assets.listed(short)}, so no MW can be called firm. Make the reserve a requirement "
            "with --set reserves.shortfall_usd_per_mwh=null, or lower it."
        )


def _shortage(n: pypsa.Network, hubs: list[str]) -> pd.DataFrame:
    """By year and bus. A plan's network has spread each region's shortage over its buses."""
    shedders = n.generators.loc[electricity.shedders(n)]
    place = shedders["bus"].astype(object)
    for hub, name in zip(hubs, unserved.generator_names(pd.Index(hubs, dtype=str)), strict=True):
        place = place.mask(shedders.index == name + " at " + shedders["bus"], hub)
    mw = n.generators_t.p.reindex(columns=shedders.index).fillna(0.0) * shedders["sign"]
    by_place = mw.astype(np.float64).T.groupby(place.to_numpy()).sum().T
    return by_place.set_axis(n.snapshots.get_level_values(0))


def network_of(inputs: Inputs, days: Days) -> pypsa.Network:
    """The study's network, with the limits on shortage that the days have, if any."""
    n = build_network(inputs, days)
    if limits := {int(year): mw for (kind, year), mw in days.series.items() if kind == _SERIES}:
        no_worse.limit_shortage(n, limits)
    return n
