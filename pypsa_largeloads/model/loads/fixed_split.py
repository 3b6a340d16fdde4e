"""One split of a region's load for a whole period, since a real site cannot change substation."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads import flexibility
from pypsa_largeloads.model.loads.places import Places, feeders, hub_of_place
from pypsa_largeloads.model.operation import unserved


def define_connections(n: pypsa.Network, horizon: Horizon, regions: Places) -> Places:
    """Sum of connected[p, bus] over a region = its size[p]. Returns the sector's places."""
    m, hubs = n.model, hub_of_place(n, regions.sector)
    region_of = regions.names.get_indexer(hubs)
    split = hubs.index != hubs.to_numpy()
    if not split.any():
        return regions
    like = rows.grid(horizon.period_index, pd.Index(hubs.index[split], name="feeder"))
    connected = m.add_variables(like, name=f"connected_mw:{regions.sector}").labels.to_numpy()

    group_of, shared = pd.factorize(region_of[split])
    parts = rows.pick(connected, rows.members(group_of, len(shared)))
    total = rows.Terms(
        np.dstack([np.ones(parts.shape), np.tile(-regions.size_coeff[shared], (len(parts), 1))]),
        np.dstack([parts, regions.size_labels[:, shared]]),
        regions.size_mw[:, shared],
    )
    by_region = rows.grid(horizon.period_index, pd.Index(regions.names[shared], name="region"))
    total.add(m, f"large_load_connections:{regions.sector}", by_region, "=")

    labels = regions.size_labels[:, region_of]
    labels[:, split] = connected
    return Places(
        sector=regions.sector,
        names=hubs.index,
        hubs=pd.Index(hubs),
        shape=regions.shape[:, region_of],
        size_mw=np.where(split, 0.0, regions.size_mw[:, region_of]),
        size_coeff=np.where(split, 1.0, regions.size_coeff[region_of]),
        size_labels=labels,
    )


def define_fixed_split(n: pypsa.Network, horizon: Horizon, places: Places) -> None:
    """flow[s, bus] + what the bus's flexibility takes off <= shape[s] x connected[p, bus].

    While all demand is served, the region's balance makes this hold with equality.
    """
    split = places.names != places.hubs
    if not split.any():
        return
    m, measures = n.model, list(flexibility.SIGNS)
    flows = rows.labels_of(m, "Link-p", places.names)
    labels = np.dstack([flows, flexibility.dispatch(n, places, *measures)])
    coeffs = np.array([1.0, *flexibility.SIGNS.values()])
    terms = places.at_most(horizon, labels, places.shape, coeffs).select(split)
    like = rows.snapshot_grid(m, "Link-p", pd.Index(places.names[split], name="feeder"))
    terms.add(m, f"large_load_fixed_split:{places.sector}", like)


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
