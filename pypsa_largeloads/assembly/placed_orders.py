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
from pypsa_largeloads.inputs.sites import AT_A_BUS, plan_sites
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.investment import placing
from pypsa_largeloads.model.investment.placed_orders import price_in
from pypsa_largeloads.study.technologies import CAPITAL_KEYS, STORAGE_KEYS, Technology

# A project's own supply is the technology "gas of Quarry campus".
_OWNED = " of "


def add_missing_sites(n: pypsa.Network, inputs: Inputs, table: pd.DataFrame) -> None:
    """Add the sites that placed orders name as a study would, "BUS TECHNOLOGY", and `n` lacks.

    `table` has the assets from before any site was added, which the new ones copy. A project's own
    supply that the study does not model as such becomes a site of the plain technology.
    """
    if (orders := orders_in(inputs)) is None:
        return
    technologies = inputs.study.technologies
    names = NameMatcher(assets.table(n)["name"])
    buses = NameMatcher(assets.own(n, "Bus").index)
    kinds = {*table["technology"][table["component"].isin(AT_A_BUS)]}
    kinds |= {name for name, terms in technologies.items() if terms.given("kind", "like")}
    for order in orders.drop_duplicates("name").itertuples():
        kind = order.carrier if order.carrier in kinds else order.carrier.split(_OWNED)[0]
        parts = re.fullmatch(rf"(.+?) {re.escape(kind)}( site|{_OWNED}.+)?", order.name)
        is_known = names.candidates(order.name.removesuffix(assets.SUCCESSOR_SUFFIX))
        if is_known or kind not in kinds or not (bus := parts and buses.find(parts[1])):
            continue
        terms = technologies.get(kind, Technology()).model_copy(update={"sites": (bus,)})
        site = plan_sites(n, table, kind, terms).iloc[:1]
        like = site["like"].where(site["new"], site.index).iloc[0]
        needed = STORAGE_KEYS if terms.kind == "storage" else ("variable_usd_per_mwh",)
        if not like and (missing := [key for key in needed if not terms.given(key)]):
            raise InputError(f"{order.where}: needs technologies.{kind}.{missing[0]}. Give it.")
        new_sites.add_sites(n, kind, site.assign(new=True, like=like).set_axis([order.name]))


def place(n: pypsa.Network, inputs: Inputs) -> None:
    """Place the orders on a network that has all its sites, at the prices of the study."""
    if (orders := orders_in(inputs)) is None:
        return
    table = assets.table(n)
    actual = orders["name"].map(table.groupby("name")["technology"].first()).fillna("")
    plain = [names.astype(str).str.split(_OWNED).str[0] for names in (actual, orders["carrier"])]
    orders["carrier"] = orders["carrier"].mask(plain[0] == plain[1], actual)
    orders = placing.at_assets(n, orders)
    sites = table.loc[orders["asset"]]
    usd_per_mw = [
        _usd_per_mw(n, inputs.study.technologies.get(technology), sites.iloc[[k]], year)
        for k, (technology, year) in enumerate(
            zip(sites["technology"], orders["order_year"], strict=True)
        )
    ]
    listed = orders["mw"] * np.where(sites["extendable"], np.nan, usd_per_mw)
    placing.store(n, orders.assign(contract_usd=orders["contract_usd"].fillna(listed)))


def _usd_per_mw(n: pypsa.Network, terms: Technology | None, site: pd.DataFrame, year: int) -> float:
    """The network has no price for a site that takes no new orders, though the study may."""
    for key in terms.given(*CAPITAL_KEYS) if terms else ():
        usd = price_in(getattr(terms, key), year)
        if key in LENGTH_UNITS_KM:
            km = lengths_km(n, site.set_index("name")).iloc[0]
            return usd * (km or np.nan) / LENGTH_UNITS_KM[key]
        return usd
    return np.nan
