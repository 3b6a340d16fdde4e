"""Limits on what can be built: by the year's supply of equipment, and by the room at a site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear

_AT_A_BUS = ("Generator", "StorageUnit", "Store")


def limit_builds(
    n: pypsa.Network,
    technology: str,
    *,
    mw_per_year: ByYear | None = None,
    mw_per_site: float | Mapping[str, float] | None = None,
) -> None:
    """Limit a technology's new capacity, from orders and from PyPSA's extendable assets alike.

    `mw_per_year` limits the orders of a calendar year: of every year, or of those that it names.
    `mw_per_site` limits the new capacity in service at each site, or at those that it names. A
    site is a bus; for lines, links and transformers it is the branch.
    """
    assets.check_technologies(n, [technology])
    values: dict[str, Any] = {}
    if mw_per_year is not None:
        values["per_year"] = settings.pack_by_year(mw_per_year, f"mw_per_year of {technology!r}")
    what = f"mw_per_site of {technology!r}"
    if isinstance(mw_per_site, Mapping | pd.Series):
        table = assets.table(n)
        known = _site_of(table[table["technology"] == technology])
        assets.check_known(mw_per_site.keys(), known, f"{technology} site")
        values["per_site"] = {
            str(site): settings.number(mw, f"{what} at {site!r}")
            for site, mw in mw_per_site.items()
        }
    elif mw_per_site is not None:
        values["per_site"] = settings.number(mw_per_site, what)
    settings.write(n, "build_limits", {technology: values})


def _site_of(table: pd.DataFrame) -> pd.Series:
    name = table["name"].astype(str)
    branch = name.mask(table["successor"], name.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    return table["bus"].where(table["component"].isin(_AT_A_BUS), branch)


def define_build_limits(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Sum over sites of ordered[t] <= limit[t]; new capacity in service[p, site] <= limit[site]."""
    m = n.model
    for technology, limits in settings.read(n, "build_limits").items():
        at = fleet.where(technology=technology)
        at = at[(fleet.order_labels[:, at] != rows.ABSENT).any(axis=0)]
        if not len(at) or not limits:
            continue
        ordered, added = _new_capacity(n, fleet, at, technology)
        if "per_year" in limits:
            yearly = rows.Terms(1.0, ordered, settings.by_year(limits["per_year"], horizon.years))
            like = rows.grid(pd.Index(horizon.years, name="year"))
            yearly.add(m, f"build_limit_per_year:{technology}", like)
        if "per_site" in limits:
            site_of, sites = pd.factorize(_site_of(fleet.table.iloc[at]))
            stated = limits["per_site"]
            room = [stated.get(s, np.nan) if isinstance(stated, dict) else stated for s in sites]
            by_site = rows.pick(added, rows.members(site_of, len(sites)))
            like = rows.grid(horizon.period_index, pd.Index(sites, name="site"))
            local = rows.Terms(1.0, by_site, np.tile(room, (len(added), 1)))
            local.add(m, f"build_limit_per_site:{technology}", like)


def _new_capacity(
    n: pypsa.Network, fleet: Fleet, at: np.ndarray, technology: str
) -> tuple[np.ndarray, np.ndarray]:
    """The labels of what is ordered by year and asset, and of what is new by period and asset.

    An extendable asset may shrink, which frees no turbines for others. So its growth is a
    variable of its own: extension >= size - present size, and >= 0.
    """
    ordered, added = fleet.order_labels[:, at], fleet.labels[:, at]
    table = fleet.table.iloc[at]
    grown = (table["extendable"] & (table["existing_mw"] > 0)).to_numpy()
    if grown.any():
        m, like = n.model, rows.grid(table.index[grown])
        extension = m.add_variables(like, name=f"extension_mw:{technology}").labels.to_numpy()
        labels = np.column_stack([ordered[:, grown].max(axis=0), extension])
        present = table["existing_mw"].to_numpy()[grown]
        rows.Terms(np.array([1.0, -1.0]), labels, present).add(m, f"extension:{technology}", like)
        for each in (ordered, added):
            each[:, grown] = np.where(each[:, grown] == rows.ABSENT, rows.ABSENT, extension)
    return ordered, added
