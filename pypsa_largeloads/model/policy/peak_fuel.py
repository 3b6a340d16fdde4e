"""The firm capacity of plants that share a supply of fuel or a tank, as a flow to the grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression
from scipy.optimize import linprog

from pypsa_largeloads.model.core import algebra, assets, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.fuel import FuelSupply
from pypsa_largeloads.model.core.horizon import Horizon

# An asset without a limit on its size counts as this large, so that the flow has a maximum.
_ENDLESS_MW = 1e9


@dataclass(frozen=True)
class FuelFlow:
    """Firm MW = the most of sum of flow[p, plant], over flows of plants, pipes and sources with

    0 <= flow[p, way] <= min(per_size[p, way] x size[p, way], limit[p, way])
    sum of balance[bus, way] x flow[p, way] >= 0, at each fuel bus
    """

    at: np.ndarray
    """Each way's position among the assets. The plants come first, and a pipe may have two."""
    plants: int
    per_size: np.ndarray
    limit_mw: np.ndarray
    balance: np.ndarray

    @classmethod
    def none(cls, periods: int) -> "FuelFlow":
        """The flow where no plant draws on anything."""
        empty = np.zeros((periods, 0))
        return cls(np.arange(0), 0, empty, empty, np.zeros((0, 0)))

    @classmethod
    def of(
        cls,
        n: pypsa.Network,
        supply: FuelSupply,
        credit: pd.DataFrame,
        limits: np.ndarray,
        tanks: pd.Series,
        kept: pd.Series,
    ) -> "FuelFlow":
        """The flow to the plants of `supply`, whose `credit` is by period and asset.

        `limits` are those of `peak_limits`, and `tanks` has what a unit of each tank's size gives.
        A forced outage idles a plant's fuel too, so that only the share `kept` of it counts.
        """
        if not supply.plants:
            return cls.none(len(credit))
        ways = [(w.asset, w.direction / w.electric_mw / kept[w.asset]) for w in supply.plants]
        ways += [(way.asset, way.direction) for way in supply.pipes]
        ways += [(asset, 1.0) for asset in supply.sources.index]
        names, p_per_flow = zip(*ways, strict=True)
        at = credit.columns.get_indexer(names)
        count = len(supply.plants)
        most = [tanks[key] if key in tanks else _most_flow(n, key, p) for key, p in ways[count:]]
        per_size = np.hstack([credit.iloc[:, at[:count]], limits[0][:, at[count:]].clip(max=most)])
        rates = supply.ports(n).pivot_table("rate", "bus", "asset", "sum", fill_value=0.0)
        rates = rates.reindex(columns=names, fill_value=0.0)
        return cls(at, count, per_size, limits[1][:, at], rates.to_numpy(float) * p_per_flow)

    def firm_mw(self, size: np.ndarray) -> np.ndarray:
        """By period, at sizes that are given by period and asset."""
        return self._supplied_mw(self._most_mw(size)).sum(axis=1)

    def credits(self, size: np.ndarray) -> np.ndarray:
        """By period and plant, the firm MW of a unit of its size that the supply allows."""
        most_mw = self._most_mw(size)
        own_mw = most_mw[:, : self.plants]
        share = np.ones(own_mw.shape)
        np.divide(self._supplied_mw(most_mw), own_mw, out=share, where=own_mw > 0)
        return self.per_size[:, : self.plants] * share

    def _most_mw(self, size: np.ndarray) -> np.ndarray:
        return np.minimum(self.per_size * size[:, self.at].clip(0.0, _ENDLESS_MW), self.limit_mw)

    def _supplied_mw(self, most_mw: np.ndarray) -> np.ndarray:
        """By period and plant, the flows with the greatest sum."""
        if not self.plants:
            return most_mw
        worth = np.arange(len(self.at)) < self.plants
        balance = (-self.balance, np.zeros(len(self.balance)))
        solved = (linprog(-1.0 * worth, *balance, bounds=np.outer(mw, [0, 1])) for mw in most_mw)
        return np.array([each.x[: self.plants] for each in solved])

    def define(self, n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> LinearExpression:
        """Add the flows to the model, and return the firm MW by period."""
        m = n.model
        years = horizon.period_index
        ways = pd.RangeIndex(len(self.at), name="way")
        limit = algebra.array(self.limit_mw, years, ways)
        flow = m.add_variables(0, limit, name="peak_fuel_flow_mw").labels.to_numpy()
        fixed = fleet.fixed_mw[:, self.at].clip(max=_ENDLESS_MW)
        coeffs = np.dstack([np.ones(flow.shape), -self.per_size])
        sized = rows.Terms(
            coeffs, np.dstack([flow, fleet.labels[:, self.at]]), self.per_size * fixed
        )
        sized.add(m, "peak_fuel_size", rows.grid(years, ways))
        buses = rows.grid(years, pd.RangeIndex(len(self.balance), name="fuel_bus"))
        labels = np.where(self.balance != 0, flow[:, None, :], rows.ABSENT)
        rows.Terms(self.balance, labels, buses.to_numpy()).add(m, "peak_fuel", buses, ">=")
        return rows.expression(m, rows.grid(years), 1.0, flow[:, : self.plants])


def _most_flow(n: pypsa.Network, asset: str, direction: float) -> float:
    """The most that a unit of a pipe's or a well's size carries in one direction."""
    component, _, name = asset.partition(":")
    span = assets.extremes(n, component, "p_max_pu" if direction > 0 else "p_min_pu").loc[name]
    return max((direction * span).max(), 0.0)
