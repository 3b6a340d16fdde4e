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
        output = rows.labels_of(n.model, "Generator-p", limit.index)[..., None]
        hours = horizon.weights(n, "generators")[:, None, None]
        bound = np.tile(limit, (len(horizon.periods), 1))
        energy = rows.Terms(*rows.sum_by(horizon.period_of, hours, output), bound)
        energy.add(n.model, column, rows.grid(horizon.period_index, limit.index), sense)
