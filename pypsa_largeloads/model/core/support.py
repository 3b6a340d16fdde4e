"""Refuse by name what the hooks would get wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.core.fleet import Fleet

_EXTENDABLE_ONLY = "limits PyPSA's extendable assets only, and would miss the orders of"


def by_period(n: pypsa.Network) -> bool:
    """Whether the model has periods. Without them PyPSA ignores lifetimes and period weights."""
    return isinstance(n.snapshots, pd.MultiIndex) and pypsa_internals.built_by_period(n)


def check_model(n: pypsa.Network) -> None:
    """Refuse a model that the hooks cannot extend at all."""
    if n.has_scenarios:
        raise InputError("Stochastic networks are not supported. Solve each scenario on its own.")
    if isinstance(n.snapshots, pd.MultiIndex) and not by_period(n):
        raise InputError("The hooks need n.optimize(multi_investment_periods=True, ...).")


def check_fleet(n: pypsa.Network, fleet: Fleet) -> None:
    """Refuse growing assets with features whose rows do not follow the capacity in service."""
    table = fleet.table
    growing = table[table["site"] | (table["extendable"] & (table["lead_time_years"] > 0))]
    problems = list(asset_problems(n, growing, "grows with a lead time"))
    problems += _limit_problems(n, table[table["site"]])
    both = table.index[table["site"] & table["extendable"]]
    if len(both):
        problems.append(f"{assets.listed(both)} both takes orders and is extendable. Choose one.")
    for technology, limits in settings.read(n, "orders").items():
        if "unit_mw" in limits:
            problems += unit_problems(table, technology, f"unit_mw of {technology!r}")
    if problems:
        raise InputError(*problems)


def unit_problems(table: pd.DataFrame, technology: str, where: str) -> Iterator[str]:
    """Refuse whole units for a technology that has extendable assets, which take no orders."""
    names = table.loc[table["extendable"] & (table["technology"] == technology), "name"]
    if len(names):
        yield (
            f"{where}: does not hold for extendable assets, such as {assets.listed(names)}. Make "
            "them non-extendable so that they take orders, or give them PyPSA's p_nom_mod."
        )


def asset_problems(n: pypsa.Network, changing: pd.DataFrame, how: str) -> Iterator[str]:
    """The features of some rows of `assets.table` that need a size that stays as it is."""
    for component, group in changing.groupby("component"):
        names = pd.Index(group["name"])
        features = {
            "Unit commitment (committable)": assets.column(n, component, "committable", False),
            "Maintenance scheduling (maintainable)": assets.column(
                n, component, "maintainable", False
            ),
        }
        hits = {what: names[flag.loc[names].to_numpy()] for what, flag in features.items()}
        for attribute, curves in n.components[component].piecewise.items():
            hits[f"A piecewise {attribute}"] = names.intersection(curves.columns.unique(0))
        if f"{component}-loss" in n.model.variables:
            hits["The transmission_losses option (unlike set_losses)"] = names
        for what, hit in hits.items():
            if len(hit):
                yield (
                    f"{what} is not supported on an asset that {how}: "
                    f"{component} {assets.listed(hit)}. Switch it off, or keep their size."
                )


def _limit_problems(n: pypsa.Network, sites: pd.DataFrame) -> Iterator[str]:
    carriers = {
        carrier: technology
        for (component, technology), group in sites.groupby(["component", "technology"])
        for carrier in n.components[component].static.reindex(columns=["carrier"])["carrier"][
            group["name"]
        ]
    }
    limits = n.global_constraints
    for name, limit in limits[limits["type"].str.contains("expansion")].iterrows():
        named = [part.strip(" []()'\"") for part in limit["carrier_attribute"].split(",")]
        for technology in sorted({carriers[c] for c in named if c in carriers}):
            yield (
                f"The global constraint {name!r} {_EXTENDABLE_ONLY} {technology!r}. "
                "Replace it by a build limit (limit_builds)."
            )
    for carrier in n.carriers.index[np.isfinite(n.carriers["max_growth"])]:
        if carrier in carriers:
            yield (
                f"max_growth of the carrier {carrier!r} {_EXTENDABLE_ONLY} {carriers[carrier]!r}. "
                "Replace it by a build limit (limit_builds)."
            )
    for column in n.buses.columns[n.buses.columns.str.match("nom_(min|max)_")]:
        for carrier, technology in carriers.items():
            if f"{column[8:]}_".startswith(f"{carrier}_"):
                yield (
                    f"The buses' column {column!r} {_EXTENDABLE_ONLY} {technology!r}. "
                    "Replace it by a build limit (limit_builds)."
                )
