"""Candidate sites: which assets may take orders, and empty ones where a bus has none."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.hooks import assets, electricity, lifetimes, successors
from pypsa_largeloads.network.components import set_series
from pypsa_largeloads.study.names import NameMatcher
from pypsa_largeloads.study.technologies import Technology

AT_A_BUS = ("Generator", "StorageUnit", "Store")
KINDS = {"generator": "Generator", "storage": "StorageUnit"}

# How a technology runs, as opposed to one plant's size, age, history or catchment.
_INHERITED = [
    *("sign", "p_min_pu", "p_max_pu", "e_min_pu", "e_max_pu", "max_hours", "standing_loss"),
    *("marginal_cost", "marginal_cost_storage", "ramp_limit_up", "ramp_limit_down"),
    *("efficiency", "efficiency_store", "efficiency_dispatch"),
    *("cyclic_state_of_charge", "cyclic_state_of_charge_per_period"),
    *("e_cyclic", "e_cyclic_per_period"),
]


def plan_sites(
    n: pypsa.Network, table: pd.DataFrame, name: str, technology: Technology
) -> pd.DataFrame:
    """A technology's sites by name, with `component`, `bus`, `new` and the asset it is `like`.

    `table` is the network's table of assets. The network is not changed.
    """
    key = f"technologies.{name}"
    present = table[table.technology == name].drop(electricity.namesakes(n), errors="ignore")
    present = present.set_index("name")
    fixed = present[~present.extendable].assign(new=False, like="")
    wanted = technology.sites or "existing"
    component = _component(present, table, technology, key)
    if component not in AT_A_BUS and not isinstance(wanted, str):
        fixed = fixed.loc[_match(wanted, fixed.index, f"non-extendable {name}", key)]
    if component not in AT_A_BUS or wanted == "existing":
        if fixed.empty:
            why = (
                "the network has none yet"
                if present.empty
                else "all of it is extendable, and so keeps PyPSA's own capital_cost"
            )
            raise InputError(
                f"{key}: has a capital cost, but {why}. List `sites`, or remove the capital cost."
            )
        return fixed
    if wanted != "all":
        buses = _match(wanted, assets.own(n, "Bus").index, "bus", key)
    elif present.empty or present.bus.isin(electricity.buses(n)).all():
        buses = electricity.buses(n)
    else:
        carriers = assets.own(n, "Bus").carrier
        buses = carriers.index[carriers.isin(carriers[present.bus])]
    fixed = fixed[fixed.bus.isin(buses)]
    empty = buses[~buses.isin(fixed.bus[fixed.active & ~lifetimes.opens_later(n, fixed)])]
    like = technology.like or ("" if present.empty else _nearest(n, present, empty, key))
    names = empty + f" {name}"
    names = names.where(~names.isin(table.name), names + " site")
    new = pd.DataFrame({"component": component, "bus": empty, "new": True, "like": like}, names)
    return pd.concat([fixed[new.columns], new]) if len(fixed) else new


def add_sites(n: pypsa.Network, name: str, sites: pd.DataFrame) -> None:
    """Add the new ones among a technology's sites, with no capacity."""
    new = sites[sites.new]
    if new.empty:
        return
    component, copies = new.component.iloc[0], new.like.iloc[0] != ""
    c = n.c[component]
    inherited = c.static.columns.intersection(_INHERITED) if copies else []
    static = {attribute: c.static[attribute][new.like].to_numpy() for attribute in inherited}
    if copies:
        static |= successors.without_curves(n, component, pd.Index(new.like))
        _inherit_co2(n, name, c.static.carrier[new.like.iloc[0]])
    assets.add_carrier(n, name)
    n.add(component, new.index, bus=new.bus.to_numpy(), carrier=name, **static)
    for attribute in [attribute for attribute in inherited if attribute in c.dynamic]:
        like = new.like[new.like.isin(c.dynamic[attribute].columns)]
        if len(like):
            series = c.dynamic[attribute][like.to_numpy()].set_axis(like.index, axis=1)
            series = successors.without_gaps(n, component, attribute, series)
            set_series(n, component, attribute, series)


def _inherit_co2(n: pypsa.Network, name: str, like: str) -> None:
    """A new technology burns the fuel of the plant that it copies, unless it has its own factor."""
    if name not in n.carriers.index and like in n.carriers.index:
        n.add("Carrier", name, co2_emissions=n.carriers.co2_emissions[like])


def _component(present: pd.DataFrame, table: pd.DataFrame, technology: Technology, key: str) -> str:
    if technology.like is not None:
        pool = table[table.component.isin(AT_A_BUS)]
        if len(present):
            pool = pool[pool.component.isin(present.component)]
        found = pool.component[pool.name == technology.like]
        if found.empty:
            problem = NameMatcher(pool.name, "asset").problem(technology.like, f"{key}.like")
            raise InputError(problem)
        return found.iloc[0]
    if present.empty:
        return KINDS[technology.kind or "generator"]
    if present.component.nunique() > 1 and technology.sites not in (None, "existing"):
        kinds = " and ".join(present.component.unique())
        raise InputError(f"{key}: is the carrier of both {kinds}. Say with `like` which is meant.")
    return present.component.iloc[0]


def _match(wanted: str | tuple[str, ...], known: pd.Index, kind: str, key: str) -> pd.Index:
    matcher = NameMatcher(known, kind)
    if unknown := [name for name in wanted if matcher.find(name) is None]:
        raise InputError(*(matcher.problem(name, f"{key}.sites") for name in unknown))
    return pd.Index([matcher.find(name) for name in wanted], dtype=object).unique()


def _nearest(n: pypsa.Network, present: pd.DataFrame, buses: pd.Index, key: str) -> np.ndarray:
    """For each bus, the closest asset of the technology."""
    places = n.c.buses.static[["x", "y"]]
    same_bus = buses.to_numpy()[:, None] == present.bus.to_numpy()
    if len(present) > 1 and len(places.drop_duplicates()) == 1 and not same_bus.any(axis=1).all():
        raise InputError(
            f"{key}: the buses have no coordinates, so there is no nearest asset for new sites to "
            f"copy. Name one with `like`, such as '{present.index[0]}'."
        )
    if buses.empty:
        return np.array([], dtype=object)
    km = pypsa.geo.haversine(places.loc[buses].to_numpy(), places.loc[present.bus].to_numpy())
    return present.index.to_numpy()[np.where(same_bus, -1, km).argmin(axis=1)]
