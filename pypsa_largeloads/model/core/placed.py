"""The orders that are placed already, and where and when each of them serves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, lifetimes, rows, settings

SECTION = "placed_orders"
# An order's `service_year` includes its delay. It has a fee only if it may be cancelled.
COLUMNS = {
    "asset": object,
    **dict.fromkeys(("order_year", "service_year", "delay_years"), int),
    **dict.fromkeys(("mw", "contract_usd", "capital_usd", "cancel_fee_usd", "cancel_year"), float),
}


def closed_sites(n: pypsa.Network) -> list[str]:
    """The assets that are sites only for their placed orders, and take no others."""
    return settings.read(n, SECTION).get("closed", [])


def set_closed_sites(n: pypsa.Network, keys: set[str]) -> None:
    """Replace the list of `closed_sites`."""
    if keys != set(closed_sites(n)):
        settings.write(n, SECTION, {"closed": sorted(keys)})


def order_names(keys: pd.Series, years: pd.Series, *, first: bool = False) -> pd.Series:
    """The name of each order: an asset's first of a year is "Generator:gas 2026/1"."""
    number = 0 * years if first else keys.groupby([keys, years]).cumcount()
    return keys.astype(str) + " " + years.astype(str) + "/" + (number + 1).astype(str)


@dataclass(frozen=True)
class Placed:
    """The placed orders of a fleet."""

    orders: pd.DataFrame
    """`COLUMNS` and `lifetime`, by a name that the order has in every scenario."""
    serves_in: np.ndarray
    """By period and order, the position of the asset that it adds to, or `ABSENT`."""
    keys: pd.Index
    """The fleet's assets."""

    @classmethod
    def of(cls, n: pypsa.Network, table: pd.DataFrame, periods: np.ndarray) -> "Placed":
        """`table` is `assets.table`. The upgrades of a branch go on serving in its successor."""
        records = settings.read(n, SECTION).get("orders")
        if not records:
            return cls(_NONE, np.zeros((len(periods), 0), dtype=int), table.index)
        orders = pd.DataFrame(records, columns=list(COLUMNS)).astype(COLUMNS)
        assets.check_known(orders["asset"], table.index, "asset for the placed order of")
        own = table.loc[orders["asset"]]
        orders.index = pd.Index(order_names(orders["asset"], orders["order_year"]), name="order")
        costs = settings.read(n, "costs")
        lifetime = [costs.get(name, {}).get("lifetime", np.inf) for name in own["technology"]]
        orders["lifetime"] = np.where(own["extendable"], np.inf, lifetime)

        age = periods[:, None] - orders["service_year"].to_numpy()
        lives = (age >= 0) & (age < orders["lifetime"].to_numpy())
        at = table.index.get_indexer(own.index)
        heir = table.index.get_indexer(own.index + assets.SUCCESSOR_SUFFIX)
        inherits = own["component"].isin(assets.PASSIVE) & (heir >= 0)
        inherits = inherits.to_numpy() & table["successor"].to_numpy()[heir]
        active = lifetimes.in_service(table, periods)
        where = np.select([active[:, at], inherits & active[:, heir]], [at, heir], rows.ABSENT)
        return cls(orders, np.where(lives, where, rows.ABSENT), table.index)

    def in_service_mw(self) -> np.ndarray:
        """By period and asset, what the orders add unless they are cancelled."""
        mw = np.zeros((len(self.serves_in), len(self.keys)))
        period, order = np.nonzero(self.serves_in != rows.ABSENT)
        np.add.at(mw, (period, self.serves_in[period, order]), self.orders["mw"].to_numpy()[order])
        return mw

    def ordered_mw(self, years: np.ndarray) -> np.ndarray:
        """By order year and asset."""
        mw = np.zeros((len(years), len(self.keys)))
        year, order = np.nonzero(years[:, None] == self.orders["order_year"].to_numpy())
        at = self.keys.get_indexer(self.orders["asset"])
        np.add.at(mw, (year, at[order]), self.orders["mw"].to_numpy()[order])
        return mw

    def due_after_mw(self, year: int) -> np.ndarray:
        """By asset, what enters service only after a year."""
        late = self.orders["mw"].where(self.orders["service_year"] > year, 0.0)
        return np.bincount(self.keys.get_indexer(self.orders["asset"]), late, len(self.keys))


_NONE = pd.DataFrame(columns=[*COLUMNS, "lifetime"]).astype(COLUMNS | {"lifetime": float})
