"""The user's network: a copy to work on, its time series and its clock."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Series


def own_copy(n: pypsa.Network, scenario: str | None = None) -> pypsa.Network:
    """A copy without the time series of an earlier solve; of a stochastic network, one scenario."""
    if n.has_scenarios or scenario is not None:
        known = {str(name): name for name in n.scenarios}
        if scenario not in known:
            raise InputError(
                f"network_scenario: {scenario or 'is missing, and one'} is needed here. The "
                f"network's scenarios are: {', '.join(known) or 'none'}."
            )
        n = n.get_scenario(known[scenario])
    if n.c.buses.static.empty:
        raise InputError("The network has no buses.")
    try:
        copy = n.copy()
    except ValueError:
        # A model that a solver holds cannot be copied, so it is left behind.
        copy = deepcopy(n, {id(n.model): None})
    for component in copy.components:
        outputs = component.defaults.index[component.defaults.status.str.startswith("Output")]
        for attribute in outputs.intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]
    return copy


def time_series(n: pypsa.Network) -> Series:
    """Every time series that the network has."""
    return {
        (component.name, attribute): frame
        for component in n.components
        for attribute, frame in component.dynamic.items()
        if not frame.empty
    }


def hour_of_day(n: pypsa.Network) -> np.ndarray:
    """The clock time at which each snapshot starts; from midnight if there are no dates."""
    steps = n.snapshots.get_level_values(-1)
    if isinstance(steps, pd.DatetimeIndex):
        return (steps.hour + steps.minute / 60).to_numpy()
    lengths = n.snapshot_weightings.stores
    ends = lengths.groupby(level=0).cumsum() if n.has_periods else lengths.cumsum()
    return (ends - lengths).to_numpy() % 24
