"""Where large loads sit, and how large they are: what flexibility is measured against."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon

ROLE = "large_load"


def hub_name(sector: str, region: str) -> str:
    """The name of a region's Bus and Load."""
    return f"{sector}: {region}"


def feeders(n: pypsa.Network, sector: str | None = None) -> pd.DataFrame:
    """The Links from buses to regions, of one sector or of all."""
    links = assets.with_role(n, "Link", ROLE)
    return links if sector is None else links[links["carrier"] == sector]


def hub_of_place(n: pypsa.Network, sector: str) -> pd.Series:
    """The region's bus for each place of a sector, by the place's name.

    A place is a whole region. With a fixed split, each bus of a region is a place of its own,
    which goes by the name of its feeder.
    """
    hubs = feeders(n, sector)["bus1"]
    if settings.read(n, "large_loads")[sector]["split"] == "fixed":
        names = np.where(hubs.duplicated(keep=False), hubs.index, hubs)
        return pd.Series(hubs.to_numpy(), index=names)
    return pd.Series(hubs.unique(), index=hubs.unique())


@dataclass(frozen=True)
class Places:
    """One sector's places. Demand[s, place] = shape[s, place] x size[period of s, place].

    The size is `size_mw` + `size_coeff` x the variable in `size_labels`, since the optimiser may
    choose the split of a region, or connect part of it late.
    """

    sector: str
    names: pd.Index
    hubs: pd.Index
    shape: np.ndarray
    size_mw: np.ndarray
    size_coeff: np.ndarray
    size_labels: np.ndarray

    @classmethod
    def regions(cls, n: pypsa.Network, horizon: Horizon, sector: str) -> "Places":
        """A sector's regions at their stated size."""
        hubs = pd.Index(feeders(n, sector)["bus1"].unique())
        demand = horizon.series(n, "Load", "p_set", hubs) * n.loads["active"][hubs].to_numpy()
        # The stated MW do not depend on which days are modelled, so a plan fits other days too.
        stated = settings.read(n, "large_loads")[sector].get("mw", {})
        size = np.column_stack([settings.by_year(stated.get(h), horizon.periods) for h in hubs])
        peak = pd.DataFrame(demand).groupby(horizon.period_of).max().to_numpy()
        size = np.where(size > 0, size, peak) * n.loads["active"][hubs].to_numpy()
        by_step = size[horizon.period_of]
        shape = np.divide(demand, by_step, out=np.zeros_like(demand), where=by_step > 0)
        labels = np.full(size.shape, rows.ABSENT)
        return cls(sector, hubs, hubs, shape, size, np.zeros(len(hubs)), labels)

    def at_most(
        self, horizon: Horizon, labels: np.ndarray, per_mw: Any, coeffs: Any = 1.0
    ) -> rows.Terms:
        """Sum of coefficient x variable <= per_mw x size, by snapshot and place."""
        per_mw = np.broadcast_to(per_mw, self.shape.shape)
        labels = labels.reshape(*self.shape.shape, -1)
        return rows.Terms(
            np.dstack([np.broadcast_to(coeffs, labels.shape), -per_mw * self.size_coeff]),
            np.dstack([labels, self.size_labels[horizon.period_of]]),
            per_mw * self.size_mw[horizon.period_of],
        )
