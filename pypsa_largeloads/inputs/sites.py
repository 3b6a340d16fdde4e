"""Candidate sites: which assets may take orders, and empty ones where a bus has none."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import assets, electricity, lifetimes
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.study.technologies import Technology

AT_A_BUS = ("Generator", "StorageUnit", "Store")
KINDS = {"generator": "Generator", "storage": "StorageUnit"}
# A project's own supply is the technology "gas of Quarry campus".
OWNED = " of "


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
    is_raising = name in upgrades.TECHNOLOGIES and len(upgrades.of(n))
    wanted = "existing" if is_raising else technology.sites or "existing"
    if is_raising and isinstance(technology.sites, tuple):
        lines = upgrades.of(n)[upgrades.RAISES].reindex(fixed.index).dropna()
        listed = _match(technology.sites, NameMatcher(lines, "line with a rating called"), key)
        fixed = fixed.loc[lines.index[lines.isin(listed)]]
    component = _component(n, present, table, technology, key)
    if component not in AT_A_BUS and not isinstance(wanted, str):
        fixed = fixed.loc[_match(wanted, NameMatcher(fixed.index, f"non-extendable {name}"), key)]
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
        buses = _match(
            wanted, assets.name_matcher(n, assets.own(n, "Bus").index, "bus", "Bus"), key
        )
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


def _component(
    n: pypsa.Network, present: pd.DataFrame, table: pd.DataFrame, technology: Technology, key: str
) -> str:
    if technology.like is not None:
        pool = table[table.component.isin(AT_A_BUS)]
        if len(present):
            pool = pool[pool.component.isin(present.component)]
        found = pool.component[pool.name == technology.like]
        if found.empty:
            names = assets.name_matcher(n, pool.name, "asset", *AT_A_BUS)
            raise InputError(names.problem(technology.like, f"{key}.like"))
        return found.iloc[0]
    if present.empty:
        return KINDS[technology.kind or "generator"]
    if present.component.nunique() > 1 and technology.sites not in (None, "existing"):
        kinds = " and ".join(present.component.unique())
        raise InputError(f"{key}: is the carrier of both {kinds}. Say with `like` which is meant.")
    return present.component.iloc[0]


def _match(wanted: str | tuple[str, ...], matcher: NameMatcher, key: str) -> pd.Index:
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
