"""Put a study's placed orders on its network, with the sites that it no longer offers."""

import re

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.assembly import new_sites
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.lengths import LENGTH_UNITS_KM, lengths_km
from pypsa_largeloads.inputs.placed_orders import orders_in
from pypsa_largeloads.inputs.sites import AT_A_BUS, OWNED, plan_sites
from pypsa_largeloads.io.limits import quoted, refuse
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid import circuits, upgrades
from pypsa_largeloads.model.investment import placing
from pypsa_largeloads.model.investment.placed_orders import price_in
from pypsa_largeloads.notices import warn
from pypsa_largeloads.study.technologies import CAPITAL_KEYS, STORAGE_KEYS, Technology

# New conductors may pass their limit by this share, for being typed with fewer digits.
_ROUNDING = 1e-3


def add_missing_sites(n: pypsa.Network, inputs: Inputs, table: pd.DataFrame) -> None:
    """Add the sites that placed orders name as a study would, "BUS TECHNOLOGY", and `n` lacks.

    `table` has the assets from before any site was added, which the new ones copy. A project's own
    supply that the study does not model as such becomes a site of the plain technology.
    """
    if (orders := orders_in(inputs)) is None:
        return
    technologies = inputs.study.technologies
    names = assets.name_matcher(n, assets.table(n)["name"], "asset", *AT_A_BUS)
    buses = assets.name_matcher(n, assets.own(n, "Bus").index, "bus", "Bus")
    added = set()
    kinds = {*table["technology"][table["component"].isin(AT_A_BUS)]}
    kinds |= {name for name, terms in technologies.items() if terms.given("kind", "like")}
    for order in orders.drop_duplicates("name").itertuples():
        kind = order.carrier if order.carrier in kinds else order.carrier.split(OWNED)[0]
        parts = re.fullmatch(rf"(.+?) {re.escape(kind)}( site|{OWNED}.+)?", order.name)
        is_known = names.candidates(order.name.removesuffix(assets.SUCCESSOR_SUFFIX))
        if is_known or kind not in kinds or not parts or not (bus := buses.find(parts[1])):
            continue
        name = bus + order.name.removeprefix(parts[1])
        if name in added or names.candidates(name):
            continue
        added.add(name)
        terms = technologies.get(kind, Technology()).model_copy(update={"sites": (bus,)})
        site = plan_sites(n, table, kind, terms).iloc[:1]
        like = site["like"].where(site["new"], site.index).iloc[0]
        needed = STORAGE_KEYS if terms.kind == "storage" else ("variable_usd_per_mwh",)
        if not like and (missing := [key for key in needed if not terms.given(key)]):
            raise InputError(f"{order.where}: needs technologies.{kind}.{missing[0]}. Give it.")
        new_sites.add_sites(n, kind, site.assign(new=True, like=like).set_axis([name]))


def place(n: pypsa.Network, inputs: Inputs) -> None:
    """Place the orders on a network that has all its sites, at the prices of the study."""
    if (orders := orders_in(inputs)) is None:
        return
    table = assets.table(n)
    actual = orders["name"].map(table.groupby("name")["technology"].first()).fillna("")
    plain = [names.astype(str).str.split(OWNED).str[0] for names in (actual, orders["carrier"])]
    orders["carrier"] = orders["carrier"].mask(plain[0] == plain[1], actual)
    orders = placing.at_assets(n, orders)
    if circuits.have_own_terms(n):
        orders = _behind_their_circuits(n, orders, table)
    sites = table.loc[orders["asset"]]
    usd_per_mw = [
        _usd_per_mw(n, inputs.study.technologies.get(technology), sites.iloc[[k]], year)
        for k, (technology, year) in enumerate(
            zip(sites["technology"], orders["order_year"], strict=True)
        )
    ]
    listed = orders["mw"] * np.where(sites["extendable"], np.nan, usd_per_mw)
    placing.store(n, orders.assign(contract_usd=orders["contract_usd"].fillna(listed)))


def _behind_their_circuits(
    n: pypsa.Network, orders: pd.DataFrame, table: pd.DataFrame
) -> pd.DataFrame:
    """New conductors slip until the placed circuits that they need are there.

    new conductors <= (reconductor factor - 1) x (present rating + circuits)
    """
    orders = orders.assign(due=orders["service_year"] + orders["delay_years"])
    lines = table.loc[assets.keys("Line", upgrades.rated_lines(n))]
    gain = pd.Series(circuits.reconductor_factors(n, lines) - 1.0, lines.index)
    lifetime = placing.lifetime_years(n, "line")
    problems = []
    for key, own in orders[orders["asset"].isin(lines.index)].sort_values("due").groupby("asset"):
        name = lines.at[key, "name"]
        beside = orders[orders["asset"] == f"Link:{name} {upgrades.CIRCUIT}"]
        for position, (row, order) in enumerate(own.iterrows()):
            earlier = orders.loc[own.index[:position]]
            room_mw = {
                year: gain[key]
                * (lines.at[key, "existing_mw"] + beside["mw"] @ (beside["due"] <= year))
                - earlier["mw"] @ (earlier["due"] + lifetime > year)
                for year in sorted({order["due"], *beside["due"].clip(lower=order["due"])})
            }
            years = [year for year, mw in room_mw.items() if order["mw"] <= mw * (1 + _ROUNDING)]
            if not years:
                problems.append(
                    f"{order['where']}: new conductors can add {max(room_mw.values()):,.6g} MW to "
                    f"{quoted(name)}, and these add {order['mw']:,.6g}. List the rest as an order "
                    "of circuit, or raise technologies.line.reconductor_factor or, for a long "
                    "line, grid.max_line_angle_deg."
                )
                break
            if years[0] > order["due"]:
                warn(f"{order['where']}: waits until {years[0]:.0f} for its circuits.")
            orders.loc[row, ["due", "mw"]] = years[0], min(order["mw"], room_mw[years[0]])
    refuse(problems)
    return orders.assign(delay_years=orders["due"] - orders["service_year"])


def _usd_per_mw(n: pypsa.Network, terms: Technology | None, site: pd.DataFrame, year: int) -> float:
    """The network has no price for a site that takes no new orders, though the study may."""
    for key in terms.given(*CAPITAL_KEYS) if terms else ():
        usd = price_in(getattr(terms, key), year)
        if key in LENGTH_UNITS_KM:
            km = lengths_km(n, site.set_index("name")).iloc[0]
            return usd * (km or np.nan) / LENGTH_UNITS_KM[key]
        return usd
    return np.nan
