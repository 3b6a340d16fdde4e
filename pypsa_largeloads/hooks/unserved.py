"""Demand that goes unserved, at a price."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.hooks import assets, rows, settings
from pypsa_largeloads.hooks.horizon import Horizon

ROLE = "unserved"


def allow_unserved(
    n: pypsa.Network,
    usd_per_mwh: float,
    *,
    by_sector: Mapping[str, float] | None = None,
    bounded: bool = True,
) -> None:
    """Let demand go unserved at a price, which `by_sector` may change for large loads.

    This adds a Generator with the role "unserved" at each bus with a load. Its `p_nom` is zero,
    so it counts as no capacity; the hook sets its limit. `bounded=False` lifts that limit.
    """
    assets.check_known(by_sector or {}, settings.read(n, "large_loads"), "large load")
    prices = {
        sector: settings.number(price, f"The price of unserved {sector!r}")
        for sector, price in (by_sector or {}).items()
    }
    price = settings.number(usd_per_mwh, "The price of unserved demand")
    settings.write(n, ROLE, {"price": price, "by_sector": prices, "bounded": bool(bounded)})
    cover_new_loads(n)


def cover_new_loads(n: pypsa.Network) -> None:
    """Give every bus with a load its unserved generator, if unserved demand is allowed."""
    config = settings.read(n, ROLE)
    if not config:
        return
    buses = n.buses.index[n.buses.index.isin(n.loads["bus"])]
    hubs = assets.with_role(n, "Bus", "large_load")
    sector = hubs["carrier"].reindex(buses).fillna("")
    price = [config["by_sector"].get(name, config["price"]) for name in sector]
    replace_generators(n, ROLE, buses, marginal_cost=price, sector=sector.to_numpy())


def replace_generators(n: pypsa.Network, role: str, buses: pd.Index, **attributes: object) -> None:
    """Make the generators with a role exactly one at each of `buses`."""
    names = f"{role} " + buses
    taken = names.intersection(assets.own(n, "Generator").index)
    if len(taken):
        raise InputError(f"The generator name {assets.listed(taken)} is needed here. Rename it.")
    old = assets.with_role(n, "Generator", role).index
    if len(old):
        n.remove("Generator", old)
    assets.add_carrier(n, role)
    n.add("Generator", names, bus=buses.to_numpy(), carrier=role, role=role, **attributes)


def demand_by_bus(n: pypsa.Network, horizon: Horizon, buses: pd.Index) -> np.ndarray:
    """What the loads in service take, by snapshot and bus."""
    loads = n.loads[n.loads["active"]]
    taken = horizon.series(n, "Load", "p_set", loads.index) * -loads["sign"].to_numpy()
    by_bus = pd.DataFrame(taken.T).groupby(loads["bus"].to_numpy()).sum()
    return by_bus.reindex(buses, fill_value=0.0).to_numpy().T


def define_unserved(n: pypsa.Network, horizon: Horizon) -> None:
    """unserved[s, bus] <= demand[s, bus]. A region of large load is a bus of its own."""
    generators = assets.with_role(n, "Generator", ROLE)
    if generators.empty:
        return
    limit = rows.Rows(n.model, "Generator-fix-p-upper")
    at = limit.names.get_indexer(generators.index)
    if settings.read(n, ROLE).get("bounded", True):
        limit.rhs[:, at] = np.maximum(demand_by_bus(n, horizon, pd.Index(generators["bus"])), 0.0)
    else:
        limit.keep[:, at] = False
    limit.save()
