"""The firm capacity of plants that share a supply of fuel or a tank, as a flow to the grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression
from scipy.optimize import linprog

from pypsa_largeloads.model.core import algebra, assets, electricity, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.fuel import FuelSupply, reservoirs
from pypsa_largeloads.model.core.horizon import Horizon

# An asset without a limit on its size counts as this large, so that the flow has a maximum.
_ENDLESS_MW = 1e9


@dataclass(frozen=True)
class FuelFlow:
    """Firm MW = the most of sum of flow[p, plant], over the flows of plants, pipes and wells with

    0 <= flow[p, way] <= min(per_size[p, way] x size[p, way], limit[p, way])
    sum of balance[bus, way] x flow[p, way] >= 0, at each fuel bus that has no tank
    """

    at: np.ndarray
    """Each way's position among the assets. The plants come first, and a pipe may have two."""
    plants: int
    per_size: np.ndarray
    limit_mw: np.ndarray
    balance: np.ndarray

    @classmethod
    def from_tanks(
        cls, n: pypsa.Network, fleet: Fleet, credit: np.ndarray, hours: float, stated: pd.Index
    ) -> "FuelFlow":
        """The flow from Stores that empty in `hours`, to the dischargers that are not `stated`."""
        keys = fleet.table.index
        tanks = [tank for tank in reservoirs(n) if tank.discharger.asset not in stated]
        stores = fleet.table.query("component == 'Store'")
        buses = [tank.bus for tank in tanks]
        stores = stores[stores["bus"].isin(buses)]
        at = keys.get_indexer([*(tank.discharger.asset for tank in tanks), *stores.index])
        rates = electricity.ports(n).groupby(["asset", "bus"])["rate"].sum().abs()
        drawn = [rates[t.discharger.asset, t.bus] / t.discharger.electric_mw for t in tanks]
        holds = stores["bus"].to_numpy() == np.array(buses, dtype=object)[:, None]
        per_size = np.where(np.arange(len(at)) < len(tanks), credit[:, at], 1 / hours)
        unlimited = np.full(per_size.shape, np.inf)
        return cls(at, len(tanks), per_size, unlimited, np.hstack([-np.diag(drawn), holds]))

    @classmethod
    def of(
        cls, n: pypsa.Network, fleet: Fleet, credit: np.ndarray, limits: np.ndarray
    ) -> "FuelFlow":
        """The flow to the plants with a `credit`. `limits` are those of `peak_limits`."""
        keys = fleet.table.index
        supply = FuelSupply.of(n, keys[credit.max(axis=0) > 0])
        if not supply.plants:
            return cls(np.arange(0), 0, credit[:, :0], credit[:, :0], np.zeros((0, 0)))
        is_well = supply.sources["component"] == "Generator"
        ways = [(way.asset, way.direction / way.electric_mw) for way in supply.plants]
        ways += [(way.asset, way.direction) for way in supply.pipes]
        ways += [(asset, 1.0) for asset in supply.sources.index[is_well]]
        names, p_per_flow = zip(*ways, strict=True)
        at = keys.get_indexer(names)
        count = len(supply.plants)
        most = []
        for asset, p in ways[count:]:
            component, _, name = asset.partition(":")
            span = assets.extremes(n, component, "p_max_pu" if p > 0 else "p_min_pu").loc[name]
            most.append(max((p * span).max(), 0.0))
        per_size = np.hstack([credit[:, at[:count]], np.minimum(most, limits[0][:, at[count:]])])
        rates = supply.ports(n).pivot_table("rate", "bus", "asset", "sum", fill_value=0.0)
        rates = rates.drop(supply.sources["bus"][~is_well]).reindex(columns=names, fill_value=0.0)
        return cls(at, count, per_size, limits[1][:, at], rates.to_numpy(float) * p_per_flow)

    def firm_mw(self, size: np.ndarray) -> np.ndarray:
        """By period, at sizes that are given by period and asset."""
        if not self.plants:
            return np.zeros(len(size))
        most = np.minimum(self.per_size * size[:, self.at].clip(0.0, _ENDLESS_MW), self.limit_mw)
        worth = np.arange(len(self.at)) < self.plants
        balance = (-self.balance, np.zeros(len(self.balance)))
        solved = (linprog(-1.0 * worth, *balance, bounds=np.outer(mw, [0, 1])) for mw in most)
        return np.array([-each.fun for each in solved])

    def share_supplied(self, size: np.ndarray) -> np.ndarray:
        """By period, the share of the plants' credited MW that the supply allows."""
        own = slice(self.plants)
        sized = self.per_size[:, own] * size[:, self.at[own]].clip(0.0, _ENDLESS_MW)
        most = np.minimum(sized, self.limit_mw[:, own]).sum(axis=1)
        return np.divide(self.firm_mw(size), most, out=np.ones(len(size)), where=most > 0)

    def define(
        self, n: pypsa.Network, horizon: Horizon, fleet: Fleet, name: str
    ) -> LinearExpression:
        """Add the flows to the model, and return the firm MW by period."""
        m = n.model
        years = horizon.period_index
        ways = pd.RangeIndex(len(self.at), name="way")
        limit = algebra.array(self.limit_mw, years, ways)
        flow = m.add_variables(0, limit, name=f"{name}_flow_mw").labels.to_numpy()
        fixed = fleet.fixed_mw[:, self.at].clip(max=_ENDLESS_MW)
        coeffs = np.dstack([np.ones(flow.shape), -self.per_size])
        sized = rows.Terms(
            coeffs, np.dstack([flow, fleet.labels[:, self.at]]), self.per_size * fixed
        )
        sized.add(m, f"{name}_size", rows.grid(years, ways))
        buses = rows.grid(years, pd.RangeIndex(len(self.balance), name="fuel_bus"))
        labels = np.where(self.balance != 0, flow[:, None, :], rows.ABSENT)
        rows.Terms(self.balance, labels, buses.to_numpy()).add(m, name, buses, ">=")
        return rows.expression(m, rows.grid(years), 1.0, flow[:, : self.plants])
