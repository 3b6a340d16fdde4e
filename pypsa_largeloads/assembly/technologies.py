"""Putting a technology's limits, costs and orders on a multi-period network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.by_year import by_snapshot, by_year
from pypsa_largeloads.inputs.lengths import LENGTH_UNITS_KM, lengths_km
from pypsa_largeloads.inputs.plant_table import CO2_COLUMN
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.attributes import set_series, set_value
from pypsa_largeloads.model.grid.circuits import set_reconductoring
from pypsa_largeloads.model.investment.retirement import allow_retirement
from pypsa_largeloads.model.investment.sites import allow_orders, set_costs
from pypsa_largeloads.model.policy.co2_factors import STATED_COLUMN
from pypsa_largeloads.study.technologies import CAPITAL_KEYS, Technology

MMBTU_PER_MWH = 3.412142


def set_operation(
    n: pypsa.Network,
    name: str,
    technology: Technology,
    members: pd.DataFrame,
    availability: np.ndarray | None,
) -> None:
    """Set how a technology runs. `members` are its rows in the table of assets."""
    for component, group in members.groupby("component"):
        names = pd.Index(group.name)
        if technology.variable_usd_per_mwh is not None:
            cost = _yearly(n, name, technology, "variable_usd_per_mwh")
            if technology.fuel_usd_per_mmbtu is not None:
                fuel = _yearly(n, name, technology, "fuel_usd_per_mmbtu")
                cost += fuel * _yearly(n, name, technology, "heat_rate_mmbtu_per_mwh")
            _set_yearly(n, component, "marginal_cost", names, cost)
        if component == "Generator":
            _set_output_limits(n, technology, names, availability)
            _set_ramps(n, technology, names)
            _set_emissions(n, name, technology, names)
        elif component == "StorageUnit":
            _set_storage(n, technology, names)


def set_costs_and_orders(
    n: pypsa.Network, name: str, technology: Technology, sites: pd.DataFrame | None
) -> None:
    """Set a technology's capital and fixed costs, and open its sites to orders."""
    capital_key = next(iter(technology.given(*CAPITAL_KEYS)), CAPITAL_KEYS[0])
    set_costs(
        n,
        name,
        capital_usd_per_mw=None if sites is None else getattr(technology, capital_key),
        fixed_om_usd_per_mw_year=technology.fixed_om_usd_per_mw_year,
        lifetime_years=technology.lifetime_years,
    )
    if technology.reconductor_factor is not None:
        set_reconductoring(n, technology.reconductor_factor, name)
    if technology.may_retire:
        allow_retirement(n, name, unit_mw=technology.unit_mw)
    if sites is None:
        return
    unit_km = LENGTH_UNITS_KM.get(capital_key)
    allow_orders(
        n,
        name,
        assets=sites.index,
        max_order_mw=technology.max_order_mw,
        first_order_year=technology.first_order_year,
        cost_factor=None if unit_km is None else lengths_km(n, sites) / unit_km,
        unit_mw=technology.unit_mw,
    )


def _yearly(n: pypsa.Network, name: str, technology: Technology, key: str) -> pd.Series:
    return by_year(getattr(technology, key), list(n.periods), f"technologies.{name}.{key}")


def _set_yearly(
    n: pypsa.Network, component: str, attribute: str, names: pd.Index, values: pd.Series
) -> None:
    set_value(n, component, attribute, names, values.iloc[0])
    if values.nunique() > 1:
        set_series(n, component, attribute, by_snapshot(values, n.snapshots, names))


def _set_output_limits(
    n: pypsa.Network, technology: Technology, names: pd.Index, availability: np.ndarray | None
) -> None:
    static = n.c.generators.static
    dynamic = n.c.generators.dynamic
    if availability is not None:
        factors = pd.DataFrame(dict.fromkeys(names, availability), n.snapshots)
        set_series(n, "Generator", "p_max_pu", factors)
    varying = names.intersection(dynamic.p_max_pu.columns)
    steady = names.difference(varying)
    if technology.max_output is not None:
        static.loc[steady, "p_max_pu"] = technology.max_output
        capped = dynamic.p_max_pu[varying].clip(upper=technology.max_output)
        set_series(n, "Generator", "p_max_pu", capped)
    lowest = np.inf if technology.must_run else technology.min_output
    if lowest is not None:
        set_value(n, "Generator", "p_min_pu", steady, static.p_max_pu[steady].clip(upper=lowest))
        set_series(n, "Generator", "p_min_pu", dynamic.p_max_pu[varying].clip(upper=lowest))
    elif technology.must_run is False:
        set_value(n, "Generator", "p_min_pu", names, 0.0)
    elif availability is not None or technology.max_output is not None:
        _cap_least_outputs(n, steady, varying)


def _cap_least_outputs(n: pypsa.Network, steady: pd.Index, varying: pd.Index) -> None:
    """p_min_pu <= p_max_pu: a plant's own least output gives way to its technology's limits."""
    static = n.c.generators.static
    hourly = varying.union(steady.intersection(n.c.generators.dynamic.p_min_pu.columns))
    static.loc[steady, "p_min_pu"] = static.loc[steady, ["p_min_pu", "p_max_pu"]].min(axis=1)
    least, most = (
        n.get_switchable_as_dense("Generator", limit, inds=hourly)[hourly]
        for limit in ("p_min_pu", "p_max_pu")
    )
    if len(obliged := hourly[(least > 0).any()]):
        set_series(n, "Generator", "p_min_pu", np.minimum(least, most)[obliged])


def _set_ramps(n: pypsa.Network, technology: Technology, names: pd.Index) -> None:
    if technology.ramp_per_minute is None:
        return
    per_step = technology.ramp_per_minute * 60 * n.snapshot_weightings.stores
    # A limit that cannot bind would only add rows.
    per_step = per_step.where(per_step < 1)
    for attribute in ("ramp_limit_up", "ramp_limit_down"):
        set_value(n, "Generator", attribute, names, per_step.iloc[0])
        if per_step.nunique(dropna=False) > 1:
            set_series(n, "Generator", attribute, pd.DataFrame(dict.fromkeys(names, per_step)))


def _set_emissions(n: pypsa.Network, name: str, technology: Technology, names: pd.Index) -> None:
    """PyPSA counts tonnes per MWh of fuel, divided by the efficiency."""
    by_plant = assets.column(n, "Generator", CO2_COLUMN, np.nan)[names].notna().any()
    if by_plant and not technology.given("co2_kg_per_mmbtu", "co2_t_per_mwh"):
        return  # The efficiencies hold each plant's own CO2, which a heat rate would undo.
    if technology.heat_rate_mmbtu_per_mwh is not None:
        heat_rate = _yearly(n, name, technology, "heat_rate_mmbtu_per_mwh")
        _set_yearly(n, "Generator", "efficiency", names, MMBTU_PER_MWH / heat_rate)
    if technology.co2_kg_per_mmbtu is not None:
        tonnes = technology.co2_kg_per_mmbtu * MMBTU_PER_MWH / 1000
    elif technology.co2_t_per_mwh is not None:
        tonnes = technology.co2_t_per_mwh
        set_value(n, "Generator", "efficiency", names, 1.0)
    else:
        fuelled = technology.given("fuel_usd_per_mmbtu", "heat_rate_mmbtu_per_mwh")
        if fuelled and name in n.carriers.index:
            marks = assets.column(n, "Carrier", STATED_COLUMN, np.nan)
            n.carriers[STATED_COLUMN] = marks.fillna({name: 0.0})
        return
    n.c.generators.static.loc[names, "carrier"] = name
    assets.add_carrier(n, name)
    n.c.carriers.static.loc[name, "co2_emissions"] = tonnes
    if tonnes == 0:
        n.c.carriers.static.loc[name, STATED_COLUMN] = 1.0


def _set_storage(n: pypsa.Network, technology: Technology, names: pd.Index) -> None:
    if technology.storage_hours is not None:
        set_value(n, "StorageUnit", "max_hours", names, technology.storage_hours)
    if technology.round_trip_efficiency is not None:
        for attribute in ("efficiency_store", "efficiency_dispatch"):
            set_value(n, "StorageUnit", attribute, names, technology.round_trip_efficiency**0.5)
