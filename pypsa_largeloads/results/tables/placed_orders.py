"""The placed orders among a plan's orders, and what became of each."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment import placed_orders
from pypsa_largeloads.results.tables.operation import carriers

STATUS = "order_status"


def with_placed(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, new: pd.DataFrame
) -> pd.DataFrame:
    """The priced `new` orders, after the placed ones that stand. A column `placed` parts them."""
    if fleet.placed.orders.empty:
        return new
    orders = placed_orders.solved(n, horizon, fleet)
    kept = orders.assign(lifetime_years=orders["lifetime"])[~orders["cancelled"]]
    parts = [kept[new.columns].assign(placed=True), new.assign(placed=False)]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def order_status(n: pypsa.Network) -> dict[str, pd.DataFrame]:
    """The table `order_status`, if there are placed orders. A Store's `mw` are MWh here."""
    horizon = Horizon.of(n)
    fleet = Fleet.of(n, horizon)
    if fleet.placed.orders.empty:
        return {}
    orders = placed_orders.solved(n, horizon, fleet).reset_index(drop=True)
    fates = [orders["cancelled"], orders["delay_years"] > 0]
    orders["status"] = np.select(fates, ["cancelled", "delayed"], "on_time")
    orders["carrier"] = orders["asset"].map(carriers(n))
    orders["fee_paid_usd"] = orders["cancel_fee_usd"].where(orders["cancelled"], 0.0)
    columns = ["order_year", "service_year", "carrier", "component", "name", "mw", "capital_usd"]
    return {STATUS: orders[[*columns, "status", "delay_years", "cancel_year", "fee_paid_usd"]]}


def is_placed(orders: pd.DataFrame) -> pd.Series:
    """Whether each row of a plan's orders was placed before the plan was made."""
    return orders.get("placed", pd.Series(False, orders.index)).isin([True, "True"])
