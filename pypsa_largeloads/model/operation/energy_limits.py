"""Generators' energy limits that hold in each period."""

import numpy as np
import pypsa

from pypsa_largeloads.model.core import algebra, assets
from pypsa_largeloads.model.core.availability import ANNUAL_MAX_COLUMN
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import reserves, stock_limits

# For each of PyPSA's attributes, the column that holds it once it is annual, and its sense.
ANNUAL_LIMITS = {"e_sum_min": ("annual_min_mwh", ">="), "e_sum_max": (ANNUAL_MAX_COLUMN, "<=")}


def define_energy_limits(n: pypsa.Network, horizon: Horizon) -> None:
    """annual_min[g] <= sum of hours[s] x p[s, g] <= annual_max[g], in each period of service.

    A plant that holds reserve keeps back the energy to deliver it once a year.
    """
    holds_reserve = f"{reserves.HELD}:Generator" in n.model.variables
    if holds_reserve and "Generator-e_sum_max" in n.model.constraints:
        total = n.model.constraints["Generator-e_sum_max"]
        aside = reserves.energy_set_aside_mw(n, horizon, total.labels.indexes["name"])
        hours = algebra.array(horizon.weights(n, "generators"), horizon.axis)
        total.update(lhs=total.lhs + (aside * hours).sum("snapshot"))
    stock_limits.define_stock_limits(n, horizon)
    for column, sense in ANNUAL_LIMITS.values():
        limit = assets.column(n, "Generator", column, np.nan).dropna()
        if limit.empty:
            continue
        output = algebra.dispatch(n.model, horizon, "Generator-p", limit.index)
        if holds_reserve and column == ANNUAL_MAX_COLUMN:
            output += reserves.energy_set_aside_mw(n, horizon, limit.index)
        energy = algebra.sum_periods(horizon, output, horizon.weights(n, "generators"))
        bound = algebra.array(limit, output.indexes["name"]).where(algebra.has_variables(energy))
        algebra.add_rows(column, energy, sense, bound)
