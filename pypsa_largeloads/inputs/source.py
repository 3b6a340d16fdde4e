"""The user's network: a copy to work on, its time series and its clock."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Series


class HasScenarios(InputError):
    """The network is stochastic, and none of its scenarios was chosen."""

    def __init__(self, weights: dict[str, float], risk: dict[str, float] | None) -> None:
        super().__init__(
            "The network has stochastic scenarios. Plan them together with `solve` and a study, "
            "or take one with n.get_scenario."
        )
        self.weights = weights
        self.risk = risk


def own_copy(n: pypsa.Network, scenario: str | None = None) -> pypsa.Network:
    """A copy without the time series of an earlier solve; of a stochastic network, one scenario."""
    if n.has_scenarios and scenario is None:
        weights = n.scenario_weightings["weight"].rename(str).to_dict()
        raise HasScenarios(weights, n.risk_preference)
    if scenario is not None:
        known = {str(name): name for name in n.scenarios}
        if scenario not in known:
            raise InputError(
                f"network_scenario: the network has no scenario {scenario!r}. Its scenarios are: "
                f"{', '.join(known) or 'none'}."
            )
        n = pypsa_internals.one_scenario(n, known[scenario])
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
