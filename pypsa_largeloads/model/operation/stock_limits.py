"""PyPSA's limits on energy, where they count what a stock of storage gives up.

PyPSA counts a stock's loss once, however often the snapshots recur in a year, and refuses a stock
that carries through periods of several years. Such a limit gets a type that PyPSA passes over,
and is written here under its own name, so that it still gets its shadow price.
"""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon, days_stand_alone
from pypsa_largeloads.model.operation.levels import STORAGE, Storage, spanning_days

ENERGY_LIMITS = ("primary_energy", "operational_limit")
SUFFIX = "_with_stocks"


def stocks(n: pypsa.Network, limit: pd.Series) -> list[str]:
    """The storage whose stock counts toward one limit on energy."""
    return [name for component in STORAGE for name in _factors(n, limit, component).index]


def types(n: pypsa.Network) -> pd.Series:
    """The type of each global constraint, by PyPSA's name for it."""
    return n.c.global_constraints.static["type"].astype(str).str.removesuffix(SUFFIX)


def take_over(n: pypsa.Network, names: pd.Index) -> None:
    """Take from PyPSA those of some limits on energy that count a stock."""
    limits = n.c.global_constraints.static
    for name, limit in limits.loc[names].iterrows():
        if stocks(n, limit):
            limits.loc[name, "type"] = types(n)[name] + SUFFIX


def define_stock_limits(n: pypsa.Network, horizon: Horizon) -> None:
    """Sum over periods of years x (generators' energy + runs x (first level - last level)).

    `runs` is how often the network's own snapshots recur in a year. A stock that cycles daily
    gives up nothing.
    """
    limits = n.c.global_constraints.static
    runs = settings.read(n, "repetition").get("runs_per_year", 1.0)
    spans = n.investment_period_weightings["years"][horizon.periods].to_numpy()
    for name, limit in limits[limits["type"].str.endswith(SUFFIX)].iterrows():
        period = limit["investment_period"]
        years = spans * (np.isnan(period) | (horizon.periods == period))
        parts = [_generation(n, horizon, limit, years)]
        constant = limit["constant"]
        for storage in STORAGE.values():
            factors = _factors(n, limit, storage.component)
            if days_stand_alone(n):
                factors = factors[factors.index.isin(_carried(n, storage))]
            if len(factors):
                last = storage.last_levels(n, horizon, factors.index)
                before, initial_mwh = storage.before_periods(n, horizon, factors.index, last)
                weight = runs * years[:, None] * factors.to_numpy()
                parts += [(weight, before), (-weight, last)]
                constant -= (weight * initial_mwh).sum()
        terms = pd.concat([pd.Series(coeffs.ravel(), labels.ravel()) for coeffs, labels in parts])
        terms = terms[terms.index != rows.ABSENT].groupby(level=0).sum()
        terms = terms[terms != 0]
        if len(terms):
            total = rows.expression(n.model, rows.grid(), terms.to_numpy(), terms.index.to_numpy())
            n.model.add_constraints(
                total, limit["sense"], constant, name=f"GlobalConstraint-{name}"
            )


def _carried(n: pypsa.Network, storage: Storage) -> pd.Index:
    """The assets whose level carries, on days that otherwise stand alone."""
    if storage.carried in n.model.variables:
        return n.model[storage.carried].indexes["name"]
    is_long = settings.read(n, "days")["storage"] == "long"
    return spanning_days(n, storage.component) if is_long else pd.Index([])


def _counts_fuel(limit: pd.Series) -> bool:
    return limit["type"].removesuffix(SUFFIX) == "primary_energy"


def _factors(n: pypsa.Network, limit: pd.Series, component: str) -> pd.Series:
    """What a MWh of each asset counts toward a limit; assets that do not count are left out."""
    static = n.components[component].static
    counts = static["active"]
    if component in STORAGE:
        counts = counts & ~static[STORAGE[component].cyclic]
    by_carrier = pd.Series({limit["carrier_attribute"]: 1.0})
    if _counts_fuel(limit):
        by_carrier = n.c.carriers.static.get(limit["carrier_attribute"], pd.Series(dtype=float))
    factors = static.loc[counts, "carrier"].map(by_carrier).astype(float).fillna(0.0)
    return factors[factors != 0]


def _generation(
    n: pypsa.Network, horizon: Horizon, limit: pd.Series, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    factors = _factors(n, limit, "Generator")
    hours = horizon.weights(n, "generators") * years[horizon.period_of]
    coeffs = hours[:, None] * factors.to_numpy()
    if _counts_fuel(limit) and len(factors):
        curves = n.c.generators.piecewise.get("efficiency", pd.DataFrame())
        if len(curved := factors.index.intersection(curves.columns.unique(0))):
            raise InputError(
                f"The global constraint {limit.name!r} counts a stock of storage, so it cannot "
                f"count the piecewise efficiency of {assets.listed(curved)}. Give each one "
                "efficiency, or model the stock as a Generator."
            )
        coeffs = coeffs / horizon.series(n, "Generator", "efficiency", factors.index)
    return coeffs, rows.labels_of(n.model, "Generator-p", factors.index)
