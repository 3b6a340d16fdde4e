"""Bounds on the flows of lines and transformers that hold whatever is built and dispatched."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.grid.topology import Topology

# No disjunction can be written for a flow without any bound, so this is the limit of the model on
# what storage, links, sinks and losses draw beside the loads. A plan that passes it is refused.
LIMIT_MW = 1e6


def most_flow_mw(n: pypsa.Network, fleet: Fleet, topology: Topology) -> np.ndarray:
    """By period and branch: its highest rating, or the most that the grid can move if that is less.

    Power runs from higher angles to lower ones, so it cannot circle, and no branch carries more
    than all buses together feed in or draw. Phase shifters and negative impedances can drive a
    circling flow, so theirs count as further injections.
    """
    table = topology.table
    usable = [
        assets.extremes(n, c, "s_max_pu")["max"][assets.own(n, c).index] for c in assets.PASSIVE
    ]
    size = fleet.most_mw[:, fleet.table.index.get_indexer(table.index)]
    rated = _product(size, np.concatenate(usable))
    buses = n.buses.index[np.unique(topology.ends)].union(electricity.buses_and_regions(n))
    loads = _most_load_mw(n, buses)
    fed, drawn = _most_exchange_mw(n, fleet, buses)
    if settings.read(n, "losses"):
        drawn += rated.sum(axis=1)
    moved = np.minimum(loads["fed"] + fed, loads["drawn"] + drawn.clip(max=LIMIT_MW))[:, None]
    drives = (table["impedance"] < 0).to_numpy() | (most_shift_rad(n, topology) > 0)
    driven = np.where(drives, rated.clip(max=loads["drawn"] + LIMIT_MW), 0.0)
    return np.where(drives, driven, rated.clip(max=moved + driven.sum(axis=1, keepdims=True)))


def most_shift_rad(n: pypsa.Network, topology: Topology) -> np.ndarray:
    """The widest phase shift of each branch, set or chosen."""
    shifters = assets.own(n, "Transformer")
    degrees = [assets.extremes(n, "Transformer", "phase_shift").loc[shifters.index]]
    degrees.append(shifters.reindex(columns=["phase_shift_min", "phase_shift_max"]))
    widest = pd.concat(degrees, axis=1).abs().replace(np.inf, 180.0).max(axis=1)
    shift = np.zeros(len(topology.table))
    shift[topology.table["component"] == "Transformer"] = np.radians(widest.to_numpy(float))
    return shift


def _most_load_mw(n: pypsa.Network, buses: pd.Index) -> dict[str, float]:
    """What the loads at some buses have `fed` in and `drawn` at most, with rescheduled work."""
    served = n.loads["bus"].isin(buses) & n.loads["active"]
    taken = assets.extremes(n, "Load", "p_set").mul(-n.loads["sign"], axis=0)[served]
    drawn = taken.max(axis=1).clip(lower=0.0).sum()
    for kind in ("shift", "move"):
        for sector, terms in settings.read(n, kind).items():
            stated = pd.DataFrame(settings.read(n, "large_loads")[sector]["mw"])
            drawn += terms["spare_share"] * stated.max().sum()
    return {"fed": -taken.min(axis=1).clip(upper=0.0).sum(), "drawn": drawn}


def _most_exchange_mw(n: pypsa.Network, fleet: Fleet, buses: pd.Index) -> np.ndarray:
    """What all but the loads can feed into the grid, and what they can draw from it, by period.

    Unserved and spilled power only cancel the load and the output at their own bus, if bounded.
    """
    total = np.zeros((2, len(fleet.most_mw)))
    for component, at, per_unit in _injections_per_unit(n):
        names = at.index[at.isin(buses)]
        size = fleet.most_mw[:, fleet.table.index.get_indexer(assets.keys(component, names))]
        for way, sign in enumerate((1.0, -1.0)):
            most = (sign * per_unit.loc[names]).max(axis=1).clip(lower=0.0)
            total[way] += _product(size, most.to_numpy(float)).sum(axis=1)
    for way, role in enumerate(("unserved", "spill")):
        if not settings.read(n, role).get("bounded", True):
            total[way] = np.inf
    return total


def _injections_per_unit(n: pypsa.Network) -> Iterator[tuple[str, pd.Series, pd.DataFrame]]:
    """A component, its assets' buses, and the extremes of what a unit of size puts into them."""

    def output(component: str) -> pd.DataFrame:
        return pd.concat(
            [assets.extremes(n, component, a) for a in ("p_min_pu", "p_max_pu")], axis=1
        )

    def unlimited(names: pd.Index) -> pd.DataFrame:
        return pd.DataFrame({"min": -np.inf, "max": np.inf}, index=names)

    for component in ("Generator", "StorageUnit"):
        sign = n.components[component].static["sign"]
        yield component, assets.own(n, component)["bus"], output(component).mul(sign, axis=0)
    # A Store's size limits its energy and not its power.
    yield "Store", n.stores["bus"], unlimited(n.stores.index)
    kinds = electricity.ports(n).groupby(["component", "attribute", "curve"])
    for (component, attribute, curve), ports in kinds:
        per_unit = output(component)
        if curve:
            per_unit = unlimited(per_unit.index)
        elif attribute:
            rates = assets.extremes(n, component, attribute)
            per_unit = pd.concat([per_unit.mul(rates[end], axis=0) for end in rates], axis=1)
        yield component, ports.set_index("name")["bus"], per_unit if attribute else -per_unit


def _product(size: np.ndarray, per_unit: np.ndarray) -> np.ndarray:
    """size x per unit, where nothing times an infinite amount is nothing."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(size * per_unit, posinf=np.inf)
