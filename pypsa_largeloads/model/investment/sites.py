"""Say what can be ordered, at what price, and how long it takes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, electricity, placed, settings
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.investment import successors, units


def set_lead_times(n: pypsa.Network, years: Mapping[str, int]) -> None:
    """Set the whole years from order to service, by technology.

    Lead times hold for the sites of `allow_orders` and for PyPSA's own extendable assets.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    years : dict of str to int
        Years by technology. A technology is an asset's carrier; lines are "line" and transformers
        "transformer".

    Examples
    --------
    >>> ll.set_lead_times(n, {"gas": 3, "line": 5})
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

    A Store's unit is MWh, not MW.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    technology : str
        The carrier, or "line" or "transformer".
    capital_usd_per_mw : float or dict of int to float, optional
        The overnight cost in USD/MW, by year of order. Nothing can be ordered in a year without
        one.
    fixed_om_usd_per_mw_year : float or dict of int to float, optional
        USD per MW and year. It falls on all capacity in service, old and new, except PyPSA's
        extendable assets, which carry their own costs.
    lifetime_years : int, optional
        The years that an order serves. By default it serves to the end of the horizon, and
        its annuity is that of 30 years.

    Examples
    --------
    >>> ll.set_costs(n, "gas", capital_usd_per_mw=1.3e6, fixed_om_usd_per_mw_year=3e4)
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
    unit_mw: float | None = None,
) -> None:
    """Let a technology's non-extendable assets grow by orders in any year.

    A new site is a component of size zero. An asset that retires within the horizon, or a plant
    that is not yet built, gets a successor, "<name> new", to take the orders.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    technology : str
        The carrier, or "line" or "transformer".
    assets : list of str, optional
        The sites. By default they are all of the technology's assets.
    max_order_mw : float, optional
        The most MW that one site orders in a year. Its `p_nom_max` limits the total.
    first_order_year : int, optional
        The first year in which an order may be placed.
    cost_factor : dict of str to float, optional
        The factor on the capital cost at each site, such as a line's length.
    unit_mw : float, optional
        Each order is a whole multiple of this many MW. By default it may have any size.

    Examples
    --------
    >>> ll.allow_orders(n, "gas", max_order_mw=500)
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
    if unit_mw is not None:
        limits["unit_mw"] = units.check_size(unit_mw, f"unit_mw of {technology!r}")
        if 0 < limits.get("max_order_mw", np.inf) < limits["unit_mw"]:
            raise InputError(
                f"max_order_mw of {technology!r} is less than its unit_mw, so nothing could be "
                "ordered. Raise the first, or lower the second."
            )
    settings.write(n, "orders", {technology: limits})
    mark_sites(n, sites.assign(cost_factor=factor.to_numpy()))


def _choose_sites(n: pypsa.Network, technology: str, names: Iterable[str] | None) -> pd.DataFrame:
    assets.check_technologies(n, [technology])
    sites = assets.table(n)
    sites = sites[sites["technology"] == technology]
    if names is not None:
        wanted = [names] if isinstance(names, str) else list(map(str, names))
        assets.check_known(wanted, sites["name"], f"{technology} asset")
        sites = sites[sites["name"].isin(wanted)]
    else:
        sites = sites.drop(electricity.namesakes(n), errors="ignore")
    if sites["extendable"].any() and (names is not None or sites["extendable"].all()):
        raise InputError(
            f"{assets.listed(sites.index[sites['extendable']])} cannot take orders, because "
            "PyPSA already sizes extendable assets. Make them non-extendable, or leave them out: "
            "they obey lead times as they are."
        )
    # A successor from an earlier call follows the plant that it replaces.
    follows = sites["successor"] & sites.index.isin(sites.index + assets.SUCCESSOR_SUFFIX)
    return sites[~sites["extendable"] & ~follows]


def mark_sites(n: pypsa.Network, sites: pd.DataFrame) -> None:
    """Open some rows of `assets.table`, or their successors, to orders at their `cost_factor`."""
    followed = successors.add_successors(n, sites)
    heirs = sites[followed].assign(name=sites["name"][followed] + assets.SUCCESSOR_SUFFIX)
    # A branch takes orders itself for as long as it stands.
    sites = pd.concat([sites[~followed | sites["component"].isin(assets.PASSIVE)], heirs])
    for component, group in sites.groupby("component"):
        factors = assets.column(n, component, assets.SITE_COLUMN, np.nan)
        factors.loc[group["name"]] = group["cost_factor"].to_numpy()
        n.components[component].static[assets.SITE_COLUMN] = factors
        opened = assets.keys(str(component), group["name"])
        placed.set_closed_sites(n, set(placed.closed_sites(n)).difference(opened))
