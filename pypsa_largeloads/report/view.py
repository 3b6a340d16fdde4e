"""A plan as the figures need it. What several of them use is worked out once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.report import blocks, canvas, privacy, units
from pypsa_largeloads.report.colours import palette
from pypsa_largeloads.report.geography import Places, place_buses
from pypsa_largeloads.results import verdict
from pypsa_largeloads.results.expected import expected_orders
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.placed_orders import is_placed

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


def money_of(plans: Sequence[Plan]) -> units.Money:
    """The unit that suits the dearest plan, and what the plans' discounting is called."""
    most = max((abs(plan.total_cost_usd) for plan in plans), default=0.0)
    # The orders of a plan of a few billion read better in millions.
    divisor, unit = units.scale(min(most, 1e8) if most < 1e10 else most, "USD")
    names = {_discounting(plan) for plan in plans}
    return units.Money(divisor, unit, names.pop() if len(names) == 1 else "discounted by its study")


def _discounting(plan: Plan) -> str:
    costs = None if plan.study is None else plan.study.costs
    if costs is not None and costs.discount_rate == 0:
        return "not discounted"
    if costs is not None and costs.discounting == "line_capital":
        return "only line capital discounted"
    return "discounted"


def sized(orders: pd.DataFrame) -> pd.DataFrame:
    """The orders worth showing, with `size` in `unit`: MWh for a Store and else MW."""
    store = orders["component"] == "Store"
    size = orders["mw"].mask(store, orders["mwh"])
    return orders.assign(size=size, unit=np.where(store, "MWh", "MW"))[size >= SMALLEST_ORDER]


@dataclass(frozen=True)
class View:
    """One plan."""

    plan: Plan
    whole: Plan | None = None
    """The hedged plan of which this is a scenario."""

    @cached_property
    def years(self) -> list[int]:
        """The investment periods."""
        return [int(year) for year in self.summary["unserved_mwh"]]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The plan's summary."""
        return self.plan.summary

    @cached_property
    def money(self) -> units.Money:
        """The unit of every cost."""
        return money_of([self.whole or self.plan])

    @property
    def hedged(self) -> bool:
        """Whether the plan was made for several scenarios."""
        return "scenario" in self.plan.orders

    @cached_property
    def scenario_views(self) -> "dict[str, View]":
        """Each scenario of a hedged plan, the likeliest first. Any other plan is its own one."""
        plans = self.plan.scenarios
        if not plans:
            return {"": self}
        chances = self.plan.tables["scenarios"].set_index("scenario")["probability"]
        first, *others = chances.sort_values(ascending=False, kind="stable").index
        # The hedged plan's network is the likeliest scenario's, so it need not be read twice.
        likeliest = replace(plans[first], _network=lambda: self.plan.network)
        views = {first: View(likeliest), **{name: View(plans[name]) for name in others}}
        return {name: replace(view, whole=self.plan) for name, view in views.items()}

    @property
    def likeliest(self) -> "View":
        """The plan that has the tables of one dispatch, such as its shadow prices."""
        return next(iter(self.scenario_views.values()))

    @cached_property
    def stress_conditions(self) -> str:
        """A shortage under other weather or outages must not pass for the study's own."""
        asked = verdict.stress_conditions(self.plan)
        derates = asked.get("derate", {})
        words = [f"{name} derated by {units.percent(share)}" for name, share in derates.items()]
        if "weather" in asked:
            words.append(f"the weather of {privacy.file_name(asked['weather'])}")
        if "outages" in asked:
            names = ", ".join(asked["outages"])
            words.append(f"outages of {'all branches' if names == 'all' else names}")
        if "rating_factor" in asked:
            words.append(f"a rating factor of {asked['rating_factor']:g}")
        return ", ".join(words)

    def has(self, name: str) -> bool:
        """Whether the plan has rows in a table."""
        return len(self.plan.tables.get(name, ())) > 0

    def needs(self, name: str, cure: str) -> pd.DataFrame:
        """A table without which a figure cannot be drawn."""
        if not self.has(name):
            raise InputError(f"This plan has no table {name!r}. {cure}")
        return self.plan.tables[name]

    def table(
        self, title: str, rows: pd.DataFrame, headings: Mapping[str, str], **options: Any
    ) -> Iterator[blocks.Table]:
        """A table for the page, if there are rows."""
        if len(rows):
            words = [c for c in ("status", "limit_kind") if c in rows and rows[c].notna().any()]
            rows = rows.assign(**{name: rows[name].str.replace("_", " ") for name in words})
            yield blocks.table(title, rows, headings, money=self.money, **options)

    def listing(
        self,
        name: str,
        title: str,
        headings: Mapping[str, str],
        *,
        largest: str | None = None,
        folded: bool = False,
    ) -> Iterator[blocks.Table]:
        """One of the plan's tables. With `largest`, its rows where that column is not zero."""
        if self.has(name):
            rows = self.plan.tables[name]
            if largest is not None:
                rows = rows[rows[largest].abs() >= 0.005]
                rows = rows.sort_values(largest, ascending=False, key=abs, kind="stable")
            headings = {"scenario": "Scenario", **headings}
            yield from self.table(title, rows, headings, folded=folded or largest is not None)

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
        """The orders worth showing: under scenarios, their expected sizes."""
        return sized(expected_orders(self.plan))

    @cached_property
    def firm_orders(self) -> pd.DataFrame:
        """The orders that are still to be placed, and do not depend on the scenario."""
        orders = sized(self.plan.tables["common_orders"]) if self.hedged else self.orders
        return orders[~is_placed(orders)]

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
    def stacked_supply_mw(self) -> pd.DataFrame:
        """The columns of `supply_mw` that can be seen, in stacking order."""
        return canvas.in_order(self.supply_mw, self.colours)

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
