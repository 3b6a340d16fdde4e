"""The user's network: copying it, and making it stand for one whole year."""

import warnings
from copy import deepcopy

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.network.inputs import HOURS_PER_YEAR, Series

ENERGY_LIMITS = ("primary_energy", "operational_limit")


def own_copy(n: pypsa.Network) -> pypsa.Network:
    """A copy without the time series of an earlier solve."""
    if n.has_scenarios:
        raise InputError("The network has stochastic scenarios, which are not supported.")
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


def stretch_to_year(n: pypsa.Network) -> None:
    """Weight the snapshots to 8,760 hours.

    PyPSA states capital costs and energy limits for the time that the snapshots cover, so they
    stretch with it and the network's own optimum stays the same.
    """
    hours = float(n.snapshot_weightings.objective.sum())
    if not hours > 0:
        raise InputError("The network's snapshot weightings sum to zero. They must be hours.")
    factor = HOURS_PER_YEAR / hours
    n.snapshot_weightings[["objective", "generators"]] *= factor
    if np.isclose(factor, 1, rtol=0.01):
        return
    for component in n.components:
        static = component.static
        columns = static.columns.intersection(
            ["capital_cost", "fom_cost", "e_sum_min", "e_sum_max"]
        )
        static[columns] *= factor
    limits = n.c.global_constraints.static
    stretched = limits.type.isin([*ENERGY_LIMITS, "transmission_expansion_cost_limit"])
    limits.loc[stretched, "constant"] *= factor
    warnings.warn(
        f"The network's snapshots cover {hours:,.0f} hours. To stand for a year they are weighted "
        f"{factor:,.4g} times, and so are its own capital costs and energy limits. If those are "
        "annual already, make the objective and generators weightings sum to 8,760 yourself.",
        LargeLoadsWarning,
        stacklevel=2,
    )


def hour_of_day(n: pypsa.Network) -> np.ndarray:
    """The clock time at which each snapshot starts; from midnight if there are no dates."""
    steps = n.snapshots.get_level_values(-1)
    if isinstance(steps, pd.DatetimeIndex):
        return (steps.hour + steps.minute / 60).to_numpy()
    lengths = n.snapshot_weightings.stores
    ends = lengths.groupby(level=0).cumsum() if n.has_periods else lengths.cumsum()
    return (ends - lengths).to_numpy() % 24
