"""The orders that requests cause, and each request's share of them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.connections.baseline import probabilities
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.analysis.connections.transfers import Transfers
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

ORDER = ["order_year", "service_year", "carrier", "name", "mw", "capital_usd"]
# An order's overnight price, and what the plan's total cost has of it.
PRICES = ["capital_usd", "discounted_usd"]


def added_orders(plan: Plan, before: Plan) -> pd.DataFrame:
    """The part of each order that the plan `before` does not place for that site and year.

    Plans of equal cost put plants at other sites. So a technology's added plants of one year are
    scaled to what it gains in all.
    """
    keys = ["component", "name", "service_year"]
    keys += ["placed"] * ("placed" in plan.orders and "placed" in before.orders)

    def sizes(orders: pd.DataFrame) -> pd.Series:
        return orders["mw"].fillna(orders["mwh"])

    orders = plan.orders

    def sums(table: pd.DataFrame, values: pd.Series, by: list[str]) -> np.ndarray:
        total = values.groupby([table[key] for key in by]).sum()
        return total.reindex(pd.MultiIndex.from_frame(orders[by])).fillna(0.0).to_numpy()

    def gained(values: pd.Series, by: list[str]) -> pd.Series:
        """What each group has gained, shared among its orders by `values`."""
        gain = sums(orders, sizes(orders), by) - sums(before.orders, sizes(before.orders), by)
        return values * gain.clip(min=0.0) / sums(orders, values, by).clip(min=SMALLEST_MW)

    more = gained(sizes(orders), keys)
    net = gained(more, ["component", "carrier", "service_year"])
    is_branch = orders["component"].isin(assets.PASSIVE) | orders["carrier"].isin(
        upgrades.TECHNOLOGIES
    )
    more = more.where(is_branch, net)
    part = more / sizes(orders)
    scaled = {
        name: orders[name] * part for name in orders.columns.intersection(["mw", "mwh", *PRICES])
    }
    return orders.assign(**scaled)[more > SMALLEST_MW]


def shared_orders(
    orders: pd.DataFrame, plan: Plan, requests: Requests, served: pd.DataFrame, owners: pd.Series
) -> pd.DataFrame:
    """A row for each order and each request that needs it. An order's shares sum to one.

    `served` is by year and request, and `owners` names the technology that each brings.
    """
    n = plan.network
    owner_of = dict(zip(owners, owners.index, strict=True))
    served = served.loc[:, served.any()]
    places = pd.Series([tuple(requests.buses(row)) for row in served], served.columns, dtype=object)
    years = served.index[served.any(axis=1)]
    columns = [*ORDER[:-1], *PRICES]
    parts = []
    period = (
        years[np.searchsorted(years, orders["service_year"]).clip(max=len(years) - 1)]
        if len(years)
        else []
    )
    for year, own in orders.groupby(np.asarray(period)) if len(years) else ():
        mw = served.loc[year]
        transfers = Transfers(n, year)
        fleet = plan.tables["capacity_by_asset"].query("year == @year")
        plants = fleet[fleet["name"].isin(electricity.power_plants(n).index)]
        sources = plants.groupby("bus")["mw"].sum().replace(np.inf, 1e9)
        by_place = {place: transfers.flows(sources, list(place)) for place in set(places)}
        flows = pd.DataFrame({row: by_place[place] for row, place in places.items()}) * mw
        island = transfers.island[[place[0] for place in places]].to_numpy()
        for order in own.itertuples():
            branch = f"{order.component}:{order.name}"
            if order.carrier in upgrades.TECHNOLOGIES:
                # The plan's network has folded this Link into the line that it is named after.
                branch = f"Line:{order.name}".removesuffix(f" {order.carrier}")
            need = mw * (island == transfers.island.get(order.bus))
            if order.carrier in owner_of:
                need = pd.Series({owner_of[order.carrier]: 1.0})
            elif branch in flows.index and abs(flows.loc[branch].sum()) > SMALLEST_MW:
                need = (flows.loc[branch] * np.sign(flows.loc[branch].sum())).clip(lower=0.0)
            need = need if need.sum() > 0 else mw
            need = need[need > 1e-9 * need.sum()]
            part = pd.DataFrame({"request": need.index, "share": need.to_numpy() / need.sum()})
            parts.append(part.assign(**{name: getattr(order, name) for name in columns}))
    table = (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=["request", "share", *columns])
    )
    kinds = dict.fromkeys(["request", *ORDER[:2]], int) | dict.fromkeys(
        ["share", "mw", *PRICES], float
    )
    table = table.astype(kinds)
    return table.assign(**{name: table[name] * table["share"] for name in PRICES})


def expected_orders(tables: Mapping[str, pd.DataFrame], plan: Plan) -> pd.DataFrame:
    """One table of orders from each scenario's, with sizes and prices weighted by probability."""
    if not plan.scenarios:
        return tables[""]
    chances = probabilities(plan)
    table = pd.concat([rows.assign(chance=chances[name]) for name, rows in tables.items()])
    order = ORDER[:4]
    table["part"] = table["chance"] * table.get("share", 1.0)
    table["mw"] *= table["part"]
    table[PRICES] = table[PRICES].mul(table["chance"], axis=0)
    keys = [*order, *table.columns.intersection(["request"])]
    table = table.groupby(keys, as_index=False)[["part", "mw", *PRICES]].sum(min_count=1)
    weight = table["mw"].fillna(table["part"])
    share = weight / weight.groupby([table[key] for key in order]).transform("sum")
    return table.assign(share=share, mw=table["mw"] / share)
