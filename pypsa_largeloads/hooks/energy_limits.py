"""Generators' energy limits that hold in each period."""

import numpy as np
import pypsa

from pypsa_largeloads.hooks import assets, rows
from pypsa_largeloads.hooks.horizon import Horizon

# PyPSA's attribute, the column that holds it once it is annual, its sense, and "no limit".
_LIMITS = (
    ("e_sum_min", "annual_min_mwh", ">=", -np.inf),
    ("e_sum_max", "annual_max_mwh", "<=", np.inf),
)


def repeat_energy_limits(n: pypsa.Network) -> None:
    """Make `e_sum_min` and `e_sum_max` annual. PyPSA applies them to the whole horizon."""
    generators = n.components["Generator"].static
    for attribute, column, _, unlimited in _LIMITS:
        limited = generators[attribute] != unlimited
        if limited.any():
            generators[column] = generators[attribute].where(limited)
            generators[attribute] = unlimited


def define_energy_limits(n: pypsa.Network, horizon: Horizon) -> None:
    """annual_min[g] <= sum of hours[s] x p[s, g] <= annual_max[g], in each period of service."""
    for _, column, sense, _ in _LIMITS:
        limit = assets.column(n, "Generator", column, np.nan).dropna()
        if limit.empty:
            continue
        hours = horizon.weights(n, "generators")
        for position, period in enumerate(horizon.periods):
            names = limit.index[n.components["Generator"].get_active_assets(period)[limit.index]]
            if len(names):
                within = horizon.period_of == position
                labels = rows.labels_of(n.model, "Generator-p", names)[within].T
                like = rows.grid(names)
                energy = rows.expression(n.model, like, hours[within], labels)
                bound = like.copy(data=limit[names].to_numpy())
                n.model.add_constraints(energy, sense, bound, name=f"{column}_{period}")
