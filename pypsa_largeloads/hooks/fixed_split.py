"""One split of a region's load for a whole period, since a real site cannot change substation."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.hooks import flexibility, rows
from pypsa_largeloads.hooks.horizon import Horizon
from pypsa_largeloads.hooks.places import Places, hub_of_place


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
