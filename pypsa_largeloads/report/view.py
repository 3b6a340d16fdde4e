"""A plan as the figures need it. What several of them use is worked out once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.report.colours import palette
from pypsa_largeloads.report.geography import Places, place_buses
from pypsa_largeloads.results.plan import Plan

BRANCHES = (*assets.PASSIVE, "Link", "Process")
# A smaller order is what the gap leaves over, not something to buy.
SMALLEST_ORDER = 0.05


def colours_of(plans: Sequence[Plan]) -> dict[str, str]:
    """The colours of all the plans' carriers and sectors. The first network's own are kept."""
    n = plans[0].network
    names = {"unserved", "spill", *n.c.generators.static["carrier"]}
    for plan in plans:
        for table in ("capacity_by_asset", "energy", "emissions", "orders"):
            names.update(plan.tables[table]["carrier"])
        names.update(plan.demand["sector"], plan.unserved["sector"])
    return palette(names - {""}, n.c.carriers.static["color"].to_dict())


@dataclass(frozen=True)
class View:
    """One plan."""

    plan: Plan

    @cached_property
    def years(self) -> list[int]:
        """The investment periods."""
        return [int(year) for year in self.plan.summary["unserved_mwh"]]

    @cached_property
    def colours(self) -> dict[str, str]:
        """The colour of each carrier and sector, in stacking order."""
        return colours_of([self.plan])

    @cached_property
    def plants(self) -> pd.DataFrame:
        """Plants and storage by year, in electric MW: no fuel supply, sink or load shedding."""
        n = self.plan.network
        fleet = self.plan.tables["capacity_by_asset"]
        rated = electricity.ratings(n).join(assets.table(n)[["component", "bus", "technology"]])
        rated = rated[(rated["mw"] > 0) & (rated["plant"] | ~rated["component"].isin(BRANCHES))]
        keys = fleet["component"].astype(str) + ":" + fleet["name"].astype(str)
        # A Link that starts with no size has its rating only in the vintages built beside it.
        beside = rated.groupby(["component", "bus", "technology"])["mw"].max()
        places = pd.MultiIndex.from_frame(fleet[["component", "bus", "carrier"]])
        converter = fleet["component"].isin(electricity.CONVERTERS)
        fallback = pd.Series(beside.reindex(places).to_numpy(), fleet.index).where(converter)
        rating = keys.map(rated["mw"]).astype(float).fillna(fallback)
        return fleet.assign(mw=fleet["mw"] * rating)[rating.notna()]

    @cached_property
    def branches(self) -> pd.DataFrame:
        """The rows of `congestion` that join two electric buses."""
        table = self.plan.congestion
        electric = electricity.buses(self.plan.network)
        return table[table["bus0"].isin(electric) & table["bus1"].isin(electric)]

    @cached_property
    def orders(self) -> pd.DataFrame:
        """The orders worth showing, with `size` in `unit`: MWh for a Store and else MW."""
        orders = self.plan.orders
        store = orders["component"] == "Store"
        sized = orders.assign(
            size=orders["mw"].mask(store, orders["mwh"]), unit=np.where(store, "MWh", "MW")
        )
        return sized[sized["size"] >= SMALLEST_ORDER]

    @cached_property
    def places(self) -> Places:
        """Where each bus is drawn."""
        return place_buses(self.plan.network.c.buses.static, self.plan.congestion)

    @cached_property
    def supply_mw(self) -> pd.DataFrame:
        """Net power into the electric buses, by snapshot and carrier. It sums to `load_mw`."""
        parts = []
        for component in (c for c in assets.SIZED if c not in assets.PASSIVE):
            static = self.plan.network.components[component].static
            carriers = static["carrier"].replace("", component.lower())
            for mw in self._into_electric_buses(component):
                parts.append(mw.T.groupby(carriers[mw.columns].to_numpy()).sum())
        return pd.concat(parts).groupby(level=0).sum().T

    @cached_property
    def load_mw(self) -> pd.Series:
        """The electric load in each snapshot."""
        return -sum(mw.sum(axis=1) for mw in self._into_electric_buses("Load"))

    def _into_electric_buses(self, component: str) -> Iterable[pd.DataFrame]:
        n = self.plan.network
        c = n.components[component]
        electric = electricity.buses(n)
        for port in c.ports:
            names = c.static.index[c.static[f"bus{port}"].isin(electric)]
            flow = c.dynamic[f"p{port}"].reindex(index=n.snapshots, columns=names).fillna(0.0)
            yield flow * (-1.0 if port else c.static["sign"][names])

    def wide(self, table: pd.DataFrame, columns: str, values: str) -> pd.DataFrame:
        """A table's sums by period (rows) and by one of its labels (columns)."""
        sums = table.groupby(["year", columns])[values].sum(min_count=1).unstack()
        return sums.reindex(self.years).astype(float)

    def year(self, year: object, among: Sequence[int] | None = None) -> int:
        """The year that was asked for; by default the last."""
        among = self.years if among is None else among
        for known in among:
            if str(known) == str(among[-1] if year is None else year):
                return known
        raise InputError(f"year={year!r}: choose from {', '.join(map(str, among))}.")
