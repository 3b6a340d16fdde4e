"""One split of a region's load for a whole period, since a real site cannot change substation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, settings
from pypsa_largeloads.model.loads import flexibility
from pypsa_largeloads.model.loads.places import Places, feeders, hub_of_place
from pypsa_largeloads.model.operation import unserved


def define_connections(n: pypsa.Network, regions: Places) -> Places:
    """Sum of connected[p, bus] over a region = its size[p]. Returns the sector's places."""
    sector = regions.sector
    horizon = regions.horizon
    hubs = hub_of_place(n, regions.sector)
    names = hubs.index.rename("place")
    region_of = regions.names.get_indexer(hubs)
    split = names != hubs.to_numpy()
    if not split.any():
        return regions
    axes = [horizon.period_index, names[split].rename("feeder")]
    connected = n.model.add_variables(0, coords=axes, name=f"connected_mw:{sector}").to_linexpr()

    shared = np.unique(region_of[split])
    total = algebra.sum_groups(connected, "feeder", region_of[split], regions.names)
    missing = (total - regions.size_mw).isel(place=shared)
    algebra.add_rows(f"large_load_connections:{sector}", missing, "=", 0.0)

    whole = algebra.take(regions.size_mw, "place", np.where(split, -1, region_of), names)
    parts = algebra.take(connected, "feeder", names[split].get_indexer(names), names)
    shape = algebra.array(regions.shape[:, region_of], horizon.axis, names)
    return replace(regions, names=names, hubs=pd.Index(hubs), shape=shape, size_mw=whole + parts)


def define_fixed_split(n: pypsa.Network, places: Places) -> None:
    """flow[s, bus] + what the bus's flexibility takes off <= shape[s] x connected[p, bus].

    While all demand is served, the region's balance makes this hold with equality.
    """
    split = places.names != places.hubs
    if not split.any():
        return
    taken = algebra.dispatch(n.model, places.horizon, "Link-p", places.names, places.names)
    for measure in flexibility.measures_in_use(n, places.sector):
        taken += flexibility.SIGNS[measure] * places.dispatch(measure)
    excess = (taken - places.demand_mw).isel(place=split)
    algebra.add_rows(f"large_load_fixed_split:{places.sector}", excess, "<=", 0.0)


def price_regions(
    n: pypsa.Network, prices: np.ndarray, values: np.ndarray, period_of: np.ndarray
) -> np.ndarray:
    """Prices in USD/MWh by snapshot and bus of `n.buses`, with those of split regions put right.

    price[s, region] = sum of connected share[p, bus] x min(price[s, bus], price of unserved)

    The dual of such a region's own balance is no price: the split is sized for the stated demand,
    so one more MW in one snapshot could only go unserved. `values` holds each variable's value at
    its label, and `period_of` the position of each snapshot's period in the model.
    """
    prices = prices.copy()
    for sector in settings.read(n, "large_loads"):
        if f"connected_mw:{sector}" not in n.model.variables:
            continue
        labels = n.model[f"connected_mw:{sector}"].labels.to_pandas()
        for hub, links in feeders(n, sector).loc[labels.columns].groupby("bus1"):
            mw = values[labels[links.index].to_numpy()].clip(min=0.0)[period_of]
            dearest = n.generators["marginal_cost"].get(f"{unserved.ROLE} {hub}", np.inf)
            paid = np.minimum(prices[:, n.buses.index.get_indexer(links["bus0"])], dearest)
            # Where nothing is connected, the first MW would go to the cheapest bus.
            price = np.fmin.reduce(paid, axis=1)
            bill = np.where(mw > 0, mw * paid, 0.0).sum(axis=1)
            np.divide(bill, mw.sum(axis=1), out=price, where=mw.sum(axis=1) > 1e-6)
            prices[:, n.buses.index.get_loc(hub)] = price
    return prices
