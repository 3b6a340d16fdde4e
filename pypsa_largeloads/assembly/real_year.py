"""Note on a network of some days what the real year says about its plants.

A mean day has neither the year's swings nor its peak, and a rule must not change with the days.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs import demand
from pypsa_largeloads.inputs.data import AVAILABILITY, Inputs
from pypsa_largeloads.inputs.outages import outage_terms
from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.model.core.availability import SWINGS_COLUMN
from pypsa_largeloads.model.operation.forced_outages import COMPONENTS, RATE
from pypsa_largeloads.model.policy import hard_hours, peak_output
from pypsa_largeloads.model.policy.peak_output import PER_SIZE_COLUMN

# The position of a Generator's profile among those of the real year.
PROFILE_COLUMN = "profile_number"


def mark_plants(n: pypsa.Network, inputs: Inputs, *, for_peak: bool) -> None:
    """Mark the network's own plants. New sites and successors inherit their marks."""
    kinds = [("Generator", "p_max_pu"), ("Generator", "p_set")]
    if profiles := [inputs.series[kind] for kind in kinds if kind in inputs.series]:
        swinging = pd.concat(map(availability.swings, profiles)).groupby(level=0).any()
        n.generators[SWINGS_COLUMN] = swinging.astype(float)
    if (real := inputs.series.get(kinds[0])) is not None:
        n.generators[PROFILE_COLUMN] = pd.Series(range(real.shape[1]), real.columns, dtype=float)
    year = inputs.single_year or inputs
    if for_peak and any(map(len, peak_output.restricted_plants(n))):
        hours = year.network.snapshot_weightings["generators"].to_numpy()
        table = peak_output.at_peak(year.network, partial(_read, year), hours)
        for component in ("Generator", *electricity.CONVERTERS):
            static = n.c[component].static
            if (keys := f"{component}:" + static.index.astype(str)).isin(table.index).any():
                static[table.columns] = table.reindex(keys).to_numpy()


def mark_technology(
    n: pypsa.Network, inputs: Inputs, name: str, members: pd.DataFrame, *, for_peak: bool
) -> None:
    """Let the marks of a technology's Generators follow its `availability` and `max_output`."""
    names = members.loc[members["component"] == "Generator", "name"]
    static = n.generators
    year = inputs.single_year or inputs
    if name in inputs.series.get(AVAILABILITY, ()):
        swinging = availability.swings(inputs.series[AVAILABILITY])[name]
        static.loc[names, SWINGS_COLUMN] = float(swinging)
        if for_peak:
            peak = peak_output.peak_steps(year.network, partial(_read, year))
            lowest = year.series[AVAILABILITY][name][peak].min()
            static.loc[names, PER_SIZE_COLUMN] = lowest * static["sign"][names].abs()
    most = inputs.study.technologies[name].max_output
    if most is not None and PER_SIZE_COLUMN in static:
        hourly = static.index.isin(n.generators_t["p_max_pu"].columns)
        capped = static[PER_SIZE_COLUMN].clip(upper=most * static["sign"].abs())
        static.loc[names, PER_SIZE_COLUMN] = capped.where(hourly)[names]


def mark_for_credits(n: pypsa.Network, inputs: Inputs) -> None:
    """Mark a network that has all its sites with what the credits toward the peak rest on."""
    _mark_hard_hours(n, inputs)
    _mark_outage_rates(n, inputs)


def _mark_hard_hours(n: pypsa.Network, inputs: Inputs) -> None:
    """Keep what wind and sun give in the real hours of highest net load, in any weather year."""
    names = hard_hours.profiled_plants(n)
    if inputs.network.has_periods or names.empty:
        return
    table = assets.table(n).loc[assets.keys("Generator", names)]
    number = assets.column(n, "Generator", PROFILE_COLUMN, np.nan)
    profiles = {}
    for name, technology in zip(names, table["technology"], strict=True):
        if technology in inputs.series.get(AVAILABILITY, ()):
            profile = inputs.series[AVAILABILITY][technology]
        else:
            profile = inputs.series["Generator", "p_max_pu"].iloc[:, int(number[name])]
        most = getattr(inputs.study.technologies.get(technology), "max_output", None)
        profiles[name] = np.fmin(profile.fillna(0.0).to_numpy(), np.inf if most is None else most)
    per_size = pd.DataFrame(profiles) * n.generators["sign"][names]
    hours = inputs.network.snapshot_weightings["generators"].to_numpy()
    found = {
        year: hard_hours.HardHours.find(mw, hours, per_size, hard_hours.fleet_in(n, table, year))
        for year, mw in zip(n.periods, _loads_mw(inputs, n.periods), strict=True)
    }
    hard_hours.keep(n, found)


def _loads_mw(inputs: Inputs, years: pd.Index) -> Iterator[np.ndarray]:
    """For each year, the demand by real step, without the flat part that shifts no peak."""
    n = inputs.network
    names = demand.base_loads(n)
    mw = _read(inputs, "Load", "p_set", names) * -n.loads["sign"][names].to_numpy()
    grows = names.isin(demand.growing_loads(n))
    growing, steady = mw[:, grows].sum(axis=1), mw[:, ~grows].sum(axis=1)
    factor = demand.growth(n, inputs.study.demand, inputs.periods)["factor"]
    shaped = [load for load in inputs.large_loads.values() if load.profile is not None]
    for year in years:
        large = sum(np.asarray(load.profile) * load.mw.loc[year].sum() for load in shaped)
        yield factor[year] * growing + steady + large


def _mark_outage_rates(n: pypsa.Network, inputs: Inputs) -> None:
    """Give each asset, new sites too, the forced outage rate that the study has for it."""
    rate = outage_terms(inputs, assets.table(n)["technology"])[RATE]
    rate = rate.fillna(0.0) if inputs.study.missing_data == "ideal" else rate
    for component in COMPONENTS:
        static = n.c[component].static
        static[RATE] = rate.reindex(assets.keys(component, static.index)).to_numpy()


def _read(inputs: Inputs, component: str, attribute: str, names: pd.Index) -> np.ndarray:
    """An attribute by real step and name, in the study's weather."""
    n = inputs.network
    static = n.c[component].static[attribute][names].to_numpy(dtype=float)
    values = np.tile(static, (len(n.snapshots), 1))
    if (series := inputs.series.get((component, attribute))) is not None:
        hourly = names.isin(series.columns)
        values[:, hourly] = series[names[hourly]].to_numpy(dtype=float)
    return values
