"""What the plan builds: capacity in service and orders."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.model.investment.orders import offers
from pypsa_largeloads.results.tables.operation import carriers
from pypsa_largeloads.results.tables.placed_orders import order_status, with_placed


def priced_orders(n: pypsa.Network, horizon: Horizon) -> pd.DataFrame:
    """The hooks' orders, with `capital_usd`, `discounted_usd` and `lifetime_years`.

    They are NaN for PyPSA's extendable assets, which pay a yearly cost and have their own lifetime.
    """
    fleet = Fleet.of(n, horizon)
    orders = solution.orders(n).reset_index(drop=True)
    asset = ["component", "name"]
    factor = orders.join(fleet.table.set_index(asset)["cost_factor"], on=asset)["cost_factor"]
    factor = factor.to_numpy(dtype=float)
    priced = np.full((3, len(orders)), np.nan)
    for technology, offer in offers(n, horizon, fleet).items():
        at = (orders["technology"] == technology).to_numpy() & ~np.isnan(factor)
        year = orders["order_year"].to_numpy()[at] - horizon.years[0]
        paid = offer.discount_factors(n, horizon) @ offer.payments(n, horizon)
        usd = offer.price[year] * factor[at] * orders["mw"].to_numpy()[at]
        # An order that arrives before its site opens ages in the meantime.
        left = horizon.years[year] + offer.lead_time + offer.lifetime - orders["service_year"][at]
        priced[:, at] = usd, usd * paid[year], left
    orders = orders.assign(
        capital_usd=priced[0], discounted_usd=priced[1], lifetime_years=priced[2]
    )
    return with_placed(n, horizon, fleet, orders)


def investment_tables(
    n: pypsa.Network, in_service: pd.DataFrame, orders: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The tables `capacity`, `storage`, `capacity_by_asset`, `orders` and any further ones."""
    listed_as = carriers(n)
    by_asset = _with_units(n, in_service, listed_as)
    ordered = _with_units(n, orders, listed_as).sort_values(
        ["order_year", "carrier"], kind="stable"
    )
    asset = ["carrier", "component", "name", "bus", "mw", "mwh"]
    tables = {
        "capacity": _by_carrier(by_asset, "mw"),
        "storage": _by_carrier(by_asset, "mwh"),
        "capacity_by_asset": by_asset[["year", *asset]],
        "orders": ordered.filter(
            ["order_year", "service_year", *asset, "capital_usd", "discounted_usd", "placed"]
        ),
        **order_status(n),
    }
    if retirement.RETIRED in n.model.variables:
        tables["retirements"] = _with_units(n, retirement.closures(n), listed_as)[["year", *asset]]
    if len(new := circuits.table_of(n, Horizon.of(n))):
        tables["circuits"] = new
    return tables


def _with_units(n: pypsa.Network, sizes: pd.DataFrame, listed_as: pd.Series) -> pd.DataFrame:
    """A Store's size is an energy, so it must not be added to megawatts."""
    size = sizes["mw"].astype(float)
    store = sizes["component"] == "Store"
    hours = sizes["name"].map(n.c.storage_units.static["max_hours"]).astype(float)
    mwh = (size * hours).where(sizes["component"] == "StorageUnit", size.where(store))
    keys = sizes["component"].astype(str) + ":" + sizes["name"].astype(str)
    return sizes.assign(mw=size.mask(store), mwh=mwh, carrier=keys.map(listed_as))


def _by_carrier(by_asset: pd.DataFrame, unit: str) -> pd.DataFrame:
    return by_asset.dropna(subset=unit).groupby(["year", "carrier"], as_index=False)[[unit]].sum()
