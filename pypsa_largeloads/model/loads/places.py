"""Where large loads sit, and how large they are: what flexibility is measured against."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, assets, settings
from pypsa_largeloads.model.core.horizon import Horizon

ROLE = "large_load"
FLEXIBLE = " (flexible)"


def flexible_name(sector: str) -> str:
    """The name of the sector that holds another's flexible MW, and shares its bus limits."""
    return sector + FLEXIBLE


def hub_name(sector: str, region: str) -> str:
    """The name of a region's Bus and Load."""
    return f"{sector}: {region}"


def feeders(n: pypsa.Network, sector: str | None = None) -> pd.DataFrame:
    """The Links from buses to regions, of one sector or of all."""
    links = assets.with_role(n, "Link", ROLE)
    return links if sector is None else links[links["carrier"] == sector]


def hub_of_place(n: pypsa.Network, sector: str) -> pd.Series:
    """The region's bus for each place of a sector, by the place's name.

    A place is a whole region. Unless the split is hourly, each bus of a region is a place of its
    own, which goes by the name of its feeder.
    """
    hubs = feeders(n, sector)["bus1"]
    if settings.read(n, "large_loads")[sector]["split"] != "hourly":
        names = np.where(hubs.duplicated(keep=False), hubs.index, hubs)
        return pd.Series(hubs.to_numpy(), index=names)
    return pd.Series(hubs.unique(), index=hubs.unique())


@dataclass(frozen=True)
class Places:
    """One sector's places. Demand[s, place] = shape[s, place] x size[period of s, place]."""

    sector: str
    names: pd.Index
    hubs: pd.Index
    horizon: Horizon
    shape: xr.DataArray
    stated_mw: np.ndarray
    """The size of the sector's regions as it was asked for, by period and region."""
    size_mw: LinearExpression
    """By year and place. The plan may choose the split of a region, or connect part of it late."""

    @classmethod
    def regions(cls, n: pypsa.Network, horizon: Horizon, sector: str) -> "Places":
        """A sector's regions at their stated size."""
        hubs = pd.Index(feeders(n, sector)["bus1"].unique(), name="place")
        demand = horizon.series(n, "Load", "p_set", hubs) * n.loads["active"][hubs].to_numpy()
        # The stated MW do not depend on which days are modelled, so a plan fits other days too.
        stated = settings.read(n, "large_loads")[sector].get("mw", {})
        size = np.column_stack([settings.by_year(stated.get(h), horizon.periods) for h in hubs])
        peak = pd.DataFrame(demand).groupby(horizon.period_of).max().to_numpy()
        size = np.where(size > 0, size, peak) * n.loads["active"][hubs].to_numpy()
        by_step = size[horizon.period_of]
        shape = np.divide(demand, by_step, out=np.zeros_like(demand), where=by_step > 0)
        size_mw = algebra.constant(n.model, algebra.array(size, horizon.period_index, hubs))
        return cls(
            sector, hubs, hubs, horizon, algebra.array(shape, horizon.axis, hubs), size, size_mw
        )

    @cached_property
    def connected_mw(self) -> LinearExpression:
        """The size, by snapshot and place."""
        return algebra.in_snapshots(self.horizon, self.size_mw)

    @cached_property
    def demand_mw(self) -> LinearExpression:
        """The demand, by snapshot and place."""
        return self.connected_mw * self.shape

    def dispatch(self, measure: str) -> LinearExpression:
        """The MW of a measure of flexibility, by snapshot and place; zero if it is off."""
        names = self.names + f" {measure}"
        return algebra.dispatch(self.size_mw.model, self.horizon, "Generator-p", names, self.names)
