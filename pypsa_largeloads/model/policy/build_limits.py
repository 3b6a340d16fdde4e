"""Limits on what can be built: by the year's supply of equipment, and by the room at a site."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import algebra, assets, rows, settings
from pypsa_largeloads.model.core.settings import ByYear

PER_SITE = "build_limit_per_site"
_AT_A_BUS = ("Generator", "StorageUnit", "Store")


def limit_builds(
    n: pypsa.Network,
    technology: str,
    *,
    mw_per_year: ByYear | None = None,
    mw_per_site: float | Mapping[str, float] | None = None,
) -> None:
    """Limit a technology's new capacity, from orders and from PyPSA's extendable assets alike.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    technology : str
        The carrier, or "line" or "transformer".
    mw_per_year : float or dict of int to float, optional
        The most MW ordered in a calendar year: in every year, or in those that it names.
    mw_per_site : float or dict of str to float, optional
        The most new MW in service at each site, or at those that it names. A site is a bus; for
        lines, links and transformers it is the branch.

    Examples
    --------
    >>> ll.limit_builds(n, "gas", mw_per_year=2000)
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


class BuildLimits(Constraint):
    """Sum over sites of ordered[t] <= limit[t]; new capacity in service[p, site] <= limit[site].

    Placed orders use up both limits. Where they exceed one, they stand, and leave nothing.
    """

    name = section = "build_limits"
    scope = "investment"
    unit = "USD/MW"

    technologies: dict[str, dict[str, float | dict[str, float]]]

    @classmethod
    def _stored(cls, n: pypsa.Network) -> Self | None:
        return cls(technologies=settings.read(n, cls.section))

    def define(self, model: PlanningModel) -> None:
        fleet = model.fleet
        years = model.horizon.years
        for technology, limits in self.technologies.items():
            at = fleet.where(technology=technology)
            at = at[(fleet.order_labels[:, at] != rows.ABSENT).any(axis=0)]
            if not len(at) or not limits:
                continue
            ordered, added = _new_capacity(model, at, technology)
            if "per_year" in limits:
                stated = settings.by_year(limits["per_year"], years)
                left = (stated - fleet.placed.ordered_mw(years)[:, at].sum(axis=1)).clip(min=0.0)
                most = algebra.array(left, ordered.indexes["order_year"])
                name = f"build_limit_per_year:{technology}"
                algebra.add_rows(name, ordered.sum("asset"), "<=", most, self.unit)
            if "per_site" in limits:
                site_of, sites = pd.factorize(_site_of(fleet.table.iloc[at]))
                sites = pd.Index(sites, name="site")
                by_site = algebra.sum_groups(added, "asset", site_of, sites)
                placed_mw = (
                    pd.DataFrame(fleet.placed.in_service_mw()[:, at].T).groupby(site_of).sum()
                )
                room_mw = pd.Series(limits["per_site"], sites, float).to_numpy()
                room_mw = np.maximum(room_mw, placed_mw.to_numpy().T)
                room = algebra.array(room_mw, model.horizon.period_index, sites)
                algebra.add_rows(f"{PER_SITE}:{technology}", by_site, "<=", room, self.unit)


def _new_capacity(
    model: PlanningModel, at: np.ndarray, technology: str
) -> tuple[LinearExpression, LinearExpression]:
    """What is ordered by order year and asset, and what is new by period and asset.

    An extendable asset may shrink, which frees no turbines for others. So its growth is a
    variable of its own: extension >= size - present size, and >= 0.
    """
    m = model.n.model
    fleet = model.fleet
    horizon = model.horizon
    ordered = fleet.order_labels[:, at]
    added = fleet.labels[:, at]
    table = fleet.table.iloc[at]
    if (site := table["site"].to_numpy()).any():
        # What retires at a site makes no room under its limit on new capacity.
        added[:, site] = m["added_mw"].labels.sel(asset=table.index[site]).to_numpy()
    # A site's variable holds its placed orders, and an extension does not.
    placed_mw = fleet.placed.in_service_mw()[:, at] * ~site
    grown = (table["extendable"] & (table["existing_mw"] > 0)).to_numpy() | placed_mw.any(axis=0)
    if grown.any():
        extension = m.add_variables(
            0, coords=[table.index[grown]], name=f"extension_mw:{technology}"
        )
        growth = m.expressions["ordered_mw"].isel(asset=at[grown]).sum("order_year")
        algebra.add_rows(f"extension:{technology}", growth, "<=", extension)
        for labels in (ordered, added):
            labels[:, grown] = np.where(labels[:, grown] < 0, rows.ABSENT, extension.labels)
    by_year = rows.grid(pd.Index(horizon.years, name="order_year"), table.index)
    by_period = rows.grid(horizon.period_index, table.index)
    return (
        rows.expression(m, by_year, 1.0, ordered[..., None]),
        rows.expression(m, by_period, 1.0, added[..., None], placed_mw),
    )
