"""A plan's shortage by hour and bus, as a limit that travels with the days of another plan."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import electricity
from pypsa_largeloads.model.loads.places import hub_name
from pypsa_largeloads.model.operation import unserved
from pypsa_largeloads.model.policy import no_worse
from pypsa_largeloads.results.plan import Plan

_SERIES = "shortage"
# Less is the solver's rounding. A limit has this much to spare.
_NOISE_MW = 1e-4


def no_worse_than(plan: Plan, inputs: Inputs, days: Days) -> tuple[Inputs, Days]:
    """The plan's own inputs and days, on which no bus may be shorter than it is in the plan."""
    hubs = [hub_name(name, r) for name, load in inputs.large_loads.items() for r in load.regions]
    mw = pd.concat([_shortage(n, hubs) for n in plan.hourly()]).fillna(0.0)
    mw = (mw * (1 + no_worse.SPARE) + _NOISE_MW).where(mw > _NOISE_MW, 0.0)
    mw = mw.loc[:, mw.any()] if mw.any(axis=None) else pd.DataFrame({"": 0.0}, mw.index)
    limits = {(_SERIES, str(y)): mw.loc[[y]].reset_index(drop=True) for y in inputs.periods}
    if days.kind == "all":
        # Days that are taken in turn are cut from the inputs' series.
        inputs = replace(inputs, series={**inputs.series, **limits})
    return inputs, replace(days, series={**days.series, **limits})


def _shortage(n: pypsa.Network, hubs: list[str]) -> pd.DataFrame:
    """By year and bus. A plan's network has spread each region's shortage over its buses."""
    shedders = n.generators.loc[electricity.shedders(n, electric=False)]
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
