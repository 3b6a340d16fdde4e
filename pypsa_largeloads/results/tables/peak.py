"""The peak requirement: what each technology counts for, and what a year lacks."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.policy.peak import SHORTFALL, PeakCapacity


def peak_tables(n: pypsa.Network, in_service: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables `peak` and `peak_credits` of a solved model, if it has the requirement."""
    rule = PeakCapacity.on(n)
    if rule is None or SHORTFALL not in n.model.expressions:
        return {}
    horizon = Horizon.of(n)
    years = horizon.periods
    asset = in_service["component"] + ":" + in_service["name"]
    size = in_service.assign(asset=asset).pivot(index="year", columns="asset", values="mw")
    required_mw = (1.0 + rule.reserve_margin) * settings.by_year(rule.mw, years)
    shortfall_mw = n.model.expressions[SHORTFALL].const.to_numpy()
    if shortfall_mw.any():
        # That was foreseen without the wind and sun that are only worth building for their energy.
        fleet = Fleet.of(n, horizon)
        sizes = size[fleet.table.index].to_numpy(dtype=float)
        firm_mw = rule.credits_of(n, horizon, fleet).firm_mw(sizes)
        shortfall_mw = np.fmin(shortfall_mw, (required_mw - firm_mw).clip(min=0.0))
    table = pd.DataFrame({"year": years, "required_mw": required_mw})
    table["shortfall_mw"] = shortfall_mw.round(3)
    return {"peak": table.dropna(), "peak_credits": credit_table(n, rule, size)}


def credit_table(
    n: pypsa.Network, rule: PeakCapacity, size: pd.DataFrame | None = None
) -> pd.DataFrame:
    """By year and technology, the `mw` in service and their `credit`.

    `size` is by year and asset, and by default what stands before any order. A technology with
    nothing in service has the mean credit of its sites.
    """
    horizon = Horizon.of(n)
    fleet = Fleet.of(n, horizon)
    table = fleet.table
    sizes = fleet.fixed_mw if size is None else size[table.index].to_numpy(dtype=float)
    shares = rule.credits_of(n, horizon, fleet).shares(n, sizes)
    rating = electricity.ratings(n)["mw"].to_numpy()
    makers = [way.asset for way in electricity.conversions(n) if way.makes_power]
    supplies = table["component"].isin(["Generator", "StorageUnit"]) | table.index.isin(makers)
    supplies |= table["technology"].isin(list(rule.credits))
    exists = fleet.active & (assets.can_grow(table).to_numpy() | (sizes > 0))
    period, at = np.nonzero(exists & supplies.to_numpy() & (rating > 0))
    mw = sizes[period, at] * rating[at]
    rows = pd.DataFrame(
        {
            "year": horizon.periods[period],
            "carrier": table["technology"].to_numpy()[at],
            "mw": mw,
            "weight": mw.clip(1e-9, 1e12),
            "credit": shares[period, at] * mw.clip(1e-9, 1e12),
        }
    )
    sums = rows.groupby(["year", "carrier"], as_index=False).sum()
    return sums.assign(credit=(sums["credit"] / sums["weight"]).round(6)).drop(columns="weight")
