"""Demand that goes unserved, at a price."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import assets, electricity, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon

ROLE = "unserved"


def allow_unserved(
    n: pypsa.Network,
    usd_per_mwh: float,
    *,
    by_sector: Mapping[str, float] | None = None,
    bounded: bool = True,
) -> None:
    """Let demand go unserved at a price, which `by_sector` may change for large loads.

    This adds a Generator with the role "unserved" at each bus with a load. Its `p_nom` is zero, so
    it counts as no capacity; the hook sets its limit.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    usd_per_mwh : float
        The price of unserved energy, in USD/MWh.
    by_sector : dict of str to float, optional
        Other prices for some large loads, in USD/MWh.
    bounded : bool
        False lets more go unserved at a bus than its demand.

    Examples
    --------
    >>> ll.allow_unserved(n, 5000, by_sector={"data centres": 9000})
    """
    by_sector = settings.by_name(by_sector, "by_sector", "{'data centres': 9000}")
    assets.check_known(by_sector, settings.read(n, "large_loads"), "large load")
    prices = {
        sector: settings.number(price, f"The price of unserved {sector!r}")
        for sector, price in by_sector.items()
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
    assets.replace_generators(
        n,
        generator_names(buses),
        role=ROLE,
        carrier=ROLE,
        bus=buses.to_numpy(),
        marginal_cost=price,
        sector=sector.to_numpy(),
    )


def generator_names(buses: pd.Index) -> pd.Index:
    """The names of the unserved generators of some buses."""
    return f"{ROLE} " + buses


def define_unserved(n: pypsa.Network, horizon: Horizon) -> None:
    """unserved[s, bus] <= demand[s, bus]. A region of large load is a bus of its own."""
    generators = assets.with_role(n, "Generator", ROLE)
    config = settings.read(n, ROLE)
    missed = pd.Index(n.loads["bus"]).difference(generators["bus"])
    if config and len(missed):
        warnings.warn(
            f"The loads at {assets.listed(missed)} were added after allow_unserved, so all of "
            "their demand must be served. Call allow_unserved again to cover them.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    generators = generators[generators["active"]]
    if not config.get("bounded", True):
        rows.lift_upper_limit(n.model, generators.index)
    elif len(generators):
        limit = rows.Rows(n.model, "Generator-fix-p-upper")
        demand = electricity.load_by_bus(n, horizon, pd.Index(generators["bus"]))
        limit.rhs[:, limit.names.get_indexer(generators.index)] = np.maximum(demand, 0.0)
        limit.save()
