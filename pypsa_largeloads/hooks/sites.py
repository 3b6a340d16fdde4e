"""Say what can be ordered, at what price, and how long it takes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.hooks import assets, settings
from pypsa_largeloads.hooks.settings import ByYear

# What belongs to one plant's own history or catchment, and so not to its successor.
_NOT_INHERITED = {
    "p_set", "p_init", "p_dispatch_set", "p_store_set", "e_set", "e_initial", "e_sum_min",
    "e_sum_max", "inflow", "state_of_charge_set", "state_of_charge_initial", "lifetime",
    "build_year", "p_nom", "e_nom", "p_nom_min", "e_nom_min", "annual_min_mwh", "annual_max_mwh",
}  # fmt: skip


def set_lead_times(n: pypsa.Network, years: Mapping[str, int]) -> None:
    """Set the whole years from order to service, by technology.

    A technology is an asset's carrier; lines are "line" and transformers "transformer". Lead
    times hold for the sites of `allow_orders` and for PyPSA's own extendable assets.
    """
    years = settings.by_name(years, "Lead times", "{'gas': 3}")
    assets.check_technologies(n, years)
    values = {t: settings.whole(lead, f"The lead time of {t!r}") for t, lead in years.items()}
    settings.write(n, "lead_times", values)


def set_costs(
    n: pypsa.Network,
    technology: str,
    *,
    capital_usd_per_mw: ByYear | None = None,
    fixed_om_usd_per_mw_year: ByYear | None = None,
    lifetime_years: int | None = None,
) -> None:
    """Set a technology's costs, each as one number or by year. Those left out stay as they are.

    Nothing can be ordered in a year without a capital cost. Fixed O&M falls on all capacity in
    service, old and new, except PyPSA's extendable assets, which carry their own costs. Without
    a lifetime, an order serves to the end of the horizon. A Store's unit is MWh, not MW.
    """
    assets.check_technologies(n, [technology])
    values = dict(settings.read(n, "costs").get(technology, {}))
    for key, what, value in (
        ("capital", "capital cost", capital_usd_per_mw),
        ("fixed_om", "fixed O&M", fixed_om_usd_per_mw_year),
    ):
        if value is not None:
            values[key] = settings.pack_by_year(value, f"The {what} of {technology!r}")
    if lifetime_years is not None:
        values["lifetime"] = settings.whole(lifetime_years, f"The lifetime of {technology!r}", 1)
    settings.write(n, "costs", {technology: values})


def allow_orders(
    n: pypsa.Network,
    technology: str,
    *,
    assets: Iterable[str] | None = None,
    max_order_mw: float | None = None,
    first_order_year: int | None = None,
    cost_factor: Mapping[str, float] | pd.Series | None = None,
) -> None:
    """Let a technology's non-extendable assets grow by orders in any year.

    `assets` names the sites; by default, all of them. A new site is a component of size zero.
    `max_order_mw` limits each site's order in a year, and its `p_nom_max` limits the total.
    `cost_factor` multiplies the capital cost by site, as a line's length does. A plant that
    retires within the horizon gets a successor, "<name> new", to take the orders.
    """
    sites = _choose_sites(n, technology, assets)
    factor = pd.Series(1.0, index=sites["name"])
    if cost_factor is not None:
        stated = pd.Series(cost_factor).rename(index=str)
        factor[:] = [
            settings.number(stated.get(name), f"The cost factor of {name!r}")
            for name in factor.index
        ]
    limits: dict[str, Any] = {}
    if max_order_mw is not None and max_order_mw != np.inf:
        limits["max_order_mw"] = settings.number(max_order_mw, f"max_order_mw of {technology!r}")
    if first_order_year is not None:
        limits["first_year"] = settings.whole(first_order_year, "first_order_year")
    settings.write(n, "orders", {technology: limits})
    _mark_sites(n, sites.assign(cost_factor=factor.to_numpy()))


def _choose_sites(n: pypsa.Network, technology: str, names: Iterable[str] | None) -> pd.DataFrame:
    assets.check_technologies(n, [technology])
    sites = assets.table(n)
    sites = sites[sites["technology"] == technology]
    if names is not None:
        wanted = [names] if isinstance(names, str) else list(map(str, names))
        assets.check_known(wanted, sites["name"], f"{technology} asset")
        sites = sites[sites["name"].isin(wanted)]
    if sites["extendable"].any() and (names is not None or sites["extendable"].all()):
        raise InputError(
            f"{assets.listed(sites.index[sites['extendable']])} cannot take orders, because "
            "PyPSA already sizes extendable assets. Make them non-extendable, or leave them out: "
            "they obey lead times as they are."
        )
    # A successor from an earlier call follows the plant that it replaces.
    follows = sites["successor"] & sites.index.isin(sites.index + assets.SUCCESSOR_SUFFIX)
    return sites[~sites["extendable"] & ~follows]


def _mark_sites(n: pypsa.Network, sites: pd.DataFrame) -> None:
    last_period = max(n.investment_periods, default=np.inf)
    for component, group in sites.groupby("component"):
        names = pd.Index(group["name"])
        static = n.components[component].static.loc[names]
        end = static["build_year"] + static["lifetime"]
        retires = (np.isfinite(end) & (end <= last_period)).to_numpy()
        if retires.any() and component not in assets.PASSIVE:
            _add_successors(n, component, names[retires])
            names = names.where(~retires, names + assets.SUCCESSOR_SUFFIX)
        factors = assets.column(n, component, assets.SITE_COLUMN, np.nan)
        factors.loc[names] = group["cost_factor"].to_numpy()
        n.components[component].static[assets.SITE_COLUMN] = factors


def _add_successors(n: pypsa.Network, component: str, names: pd.Index) -> None:
    """PyPSA gives a retired asset no dispatch, so new capacity needs a component of its own."""
    c = n.components[component]
    suffix = assets.SUCCESSOR_SUFFIX
    taken = (names + suffix).intersection(c.static.index)
    foreign = taken[assets.column(n, component, assets.SUCCESSOR_COLUMN, 0.0)[taken] != 1]
    if len(foreign):
        raise InputError(
            f"The name {assets.listed(map(repr, foreign))} is needed for the successor of a plant "
            f"that retires. Rename that {component}."
        )
    names = names[~(names + suffix).isin(taken)]
    if names.empty:
        return
    outputs = c.defaults.index[c.defaults["status"] == "Output"]
    skipped = _NOT_INHERITED.union(outputs)
    static = c.static.loc[names].drop(columns=list(skipped), errors="ignore")
    static[assets.SUCCESSOR_COLUMN] = 1.0
    n.add(component, names + suffix, **static.set_axis(names + suffix))
    for attribute, frame in list(c.dynamic.items()):
        present = frame.columns.intersection(names)
        if attribute not in skipped and len(present):
            c.dynamic[attribute] = pd.concat([frame, frame[present].add_suffix(suffix)], axis=1)
