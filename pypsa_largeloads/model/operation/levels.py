"""The levels of storage, and where each period takes its first level from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, assets, rows
from pypsa_largeloads.model.core.horizon import Horizon

# Storage that can discharge for longer than this takes more than a day to fill and empty.
LONG_HOURS = 12


@dataclass(frozen=True)
class Storage:
    """PyPSA's names for one kind of storage."""

    component: str
    level: str
    cyclic: str
    initial: str

    @property
    def balance(self) -> str:
        """The constraint that ties each level to the one before."""
        return f"{self.component}-energy_balance"

    @property
    def carried(self) -> str:
        """The variable of the levels between real days, in a model that has fewer days."""
        return f"carried_mwh:{self.level}"

    @property
    def day_end(self) -> str:
        """The constraint that ties a day's last level to that variable."""
        return f"day_end:{self.level}"

    @property
    def slack(self) -> str:
        """The variable by which a decomposition may let a day depart from those levels."""
        return f"slack_mwh:{self.level}"

    def labels(self, n: pypsa.Network, names: pd.Index) -> np.ndarray:
        """The level at the end of each step, by snapshot and name."""
        return rows.labels_of(n.model, f"{self.component}-{self.level}", names)

    def kept(self, n: pypsa.Network, horizon: Horizon, names: pd.Index) -> np.ndarray:
        """The share of the level that outlasts each step, by snapshot and name."""
        loss = horizon.series(n, self.component, "standing_loss", names)
        return (1.0 - loss) ** horizon.weights(n, "stores")[:, None]

    def last_levels(self, n: pypsa.Network, horizon: Horizon, names: pd.Index) -> np.ndarray:
        """The level at the end of each period, by period and name."""
        labels = self.labels(n, names)[horizon.period_end]
        if self.carried not in n.model.variables:
            return labels
        linked = rows.labels_of(n.model, self.carried, names)[:, -1]
        return np.where(linked == rows.ABSENT, labels, linked)

    def before_periods(
        self, n: pypsa.Network, horizon: Horizon, names: pd.Index, last: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The level before each period, as a label plus MWh, given the label of its last level."""
        static = n.components[self.component].static.loc[names]
        ends = pd.DataFrame(last).where(last != rows.ABSENT).ffill()
        wrapped = ends.iloc[-1].where(static[self.cyclic].to_numpy())
        labels = ends.shift().fillna(wrapped).fillna(rows.ABSENT).to_numpy(dtype=int)
        labels = np.where(static[f"{self.initial}_per_period"], rows.ABSENT, labels)
        labels = np.where(static[f"{self.cyclic}_per_period"], last, labels)
        in_service = last != rows.ABSENT
        initial = np.minimum(static[self.initial].to_numpy(), self._room(n, horizon, names))
        mwh = np.where(in_service & (labels == rows.ABSENT), initial, 0.0)
        return np.where(in_service, labels, rows.ABSENT), mwh

    def _room(self, n: pypsa.Network, horizon: Horizon, names: pd.Index) -> np.ndarray:
        """The MWh that an asset holds while it waits for new capacity, by period and name."""
        keys = [f"{self.component}:{name}" for name in names]
        table = assets.table(n).loc[keys]
        capacity = n.model.expressions["capacity_mw"].sel(asset=keys)
        waits = ~algebra.has_variables(capacity).to_numpy()
        waits = waits & (table["site"] | table["extendable"]).to_numpy()
        limit = "max_hours" if self.component == "StorageUnit" else "e_max_pu"
        per_unit = n.components[self.component].static.loc[names, limit].to_numpy()
        if self.component == "Store":
            per_unit = horizon.series(n, "Store", limit, names)[horizon.period_start]
        return np.where(waits, capacity.const.to_numpy() * per_unit, np.inf)


STORAGE_UNITS = Storage(
    "StorageUnit", "state_of_charge", "cyclic_state_of_charge", "state_of_charge_initial"
)
STORES = Storage("Store", "e", "e_cyclic", "e_initial")
STORAGE = {storage.component: storage for storage in (STORAGE_UNITS, STORES)}


def spanning_days(n: pypsa.Network, component: str) -> pd.Index:
    """The storage that a daily cycle holds back.

    That is every Store, and a StorageUnit that has an inflow or a stock to use up, or that takes
    more than a day to fill and empty.
    """
    static = assets.own(n, component)
    static = static[static["active"]]
    if component == "Store" or static.empty:
        return static.index

    def most(attribute: str) -> pd.Series:
        return n.get_switchable_as_dense(component, attribute, inds=static.index).abs().max()

    def hours(power: pd.Series) -> pd.Series:
        return static["max_hours"] / power.where(power > 0, 1.0)

    slow = hours(most("p_max_pu")) + hours(most("p_min_pu")) > 2 * LONG_HOURS
    stock = (static["state_of_charge_initial"] > 0) & ~static["cyclic_state_of_charge"]
    return static.index[(slow | stock | (most("inflow") > 0))[static.index]]
