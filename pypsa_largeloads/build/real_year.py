"""Note on a network of some days what the real year says about its plants.

A mean day has neither the year's swings nor its peak, and a rule must not change with the days.
"""

from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.data import AVAILABILITY, Inputs
from pypsa_largeloads.model.core import availability, electricity
from pypsa_largeloads.model.core.availability import SWINGS_COLUMN
from pypsa_largeloads.model.policy import peak_output
from pypsa_largeloads.model.policy.peak_output import PER_SIZE_COLUMN


def mark_plants(n: pypsa.Network, inputs: Inputs) -> None:
    """Mark the network's own plants. New sites and successors inherit their marks."""
    kinds = [("Generator", "p_max_pu"), ("Generator", "p_set")]
    if profiles := [inputs.series[kind] for kind in kinds if kind in inputs.series]:
        swinging = pd.concat(map(availability.swings, profiles)).groupby(level=0).any()
        n.generators[SWINGS_COLUMN] = swinging.astype(float)
    year = inputs.single_year or inputs
    if _needs_peak(inputs) and any(map(len, peak_output.restricted_plants(n))):
        hours = year.network.snapshot_weightings["generators"].to_numpy()
        table = peak_output.at_peak(year.network, partial(_read, year), hours)
        for component in ("Generator", *electricity.CONVERTERS):
            static = n.c[component].static
            if (keys := f"{component}:" + static.index.astype(str)).isin(table.index).any():
                static[table.columns] = table.reindex(keys).to_numpy()


def mark_technology(n: pypsa.Network, inputs: Inputs, name: str, members: pd.DataFrame) -> None:
    """Let the marks of a technology's Generators follow its `availability` and `max_output`."""
    names = members.loc[members["component"] == "Generator", "name"]
    static = n.generators
    year = inputs.single_year or inputs
    if name in inputs.series.get(AVAILABILITY, ()):
        swinging = availability.swings(inputs.series[AVAILABILITY])[name]
        static.loc[names, SWINGS_COLUMN] = float(swinging)
        if _needs_peak(inputs):
            peak = peak_output.peak_steps(year.network, partial(_read, year))
            lowest = year.series[AVAILABILITY][name][peak].min()
            static.loc[names, PER_SIZE_COLUMN] = lowest * static["sign"][names].abs()
    most = inputs.study.technologies[name].max_output
    if most is not None and PER_SIZE_COLUMN in static:
        hourly = static.index.isin(n.generators_t["p_max_pu"].columns)
        capped = static[PER_SIZE_COLUMN].clip(upper=most * static["sign"].abs())
        static.loc[names, PER_SIZE_COLUMN] = capped.where(hourly)[names]


def _needs_peak(inputs: Inputs) -> bool:
    """A multi-period network keeps its snapshots, and with them its peak."""
    return inputs.study.peak.applies and not inputs.network.has_periods


def _read(inputs: Inputs, component: str, attribute: str, names: pd.Index) -> np.ndarray:
    """An attribute by real step and name, in the study's weather."""
    n = inputs.network
    static = n.c[component].static[attribute][names].to_numpy(dtype=float)
    values = np.tile(static, (len(n.snapshots), 1))
    if (series := inputs.series.get((component, attribute))) is not None:
        hourly = names.isin(series.columns)
        values[:, hourly] = series[names[hourly]].to_numpy(dtype=float)
    return values
