"""Keep large loads to the buses of the voltage levels that they connect at."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.siting.regions import Regions

# A stated level is a bus's if the two differ by less than this share: 400 kV is 380 kV.
_SAME_LEVEL = 0.06


def at_level(kv: pd.Series, level: float) -> pd.Series:
    """Whether each voltage is of this level."""
    return pd.Series(np.isclose(kv, level, rtol=_SAME_LEVEL), kv.index)


def from_level(regions: Regions, least_kv: float, key: str) -> Regions:
    """The regions with only their buses of at least this voltage."""
    high = regions.kv.index[regions.kv >= least_kv]
    narrowed = narrow(regions, high)
    if not narrowed.buses:
        raise InputError(
            f"{key}: no region has a bus of {least_kv:g} kV or more. The highest v_nom is "
            f"{regions.kv.max():g} kV."
        )
    return replace(narrowed, least_kv=least_kv)


def narrow(regions: Regions, allowed: pd.Index) -> Regions:
    """The regions with only these buses. One that is left with none keeps its name."""
    kept = set(allowed)
    buses = {name: [bus for bus in own if bus in kept] for name, own in regions.buses.items()}
    emptied = {name: regions.buses[name] for name, own in buses.items() if not own}
    buses = {name: own for name, own in buses.items() if own}
    return replace(regions, buses=buses, emptied={**regions.emptied, **emptied})
