"""The multi-period network of a study, with its hooks set."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.assembly import (
    new_sites,
    periods,
    placed_orders,
    policy,
    real_year,
    technologies,
)
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs import demand, missing_data
from pypsa_largeloads.inputs.by_year import by_year
from pypsa_largeloads.inputs.data import AVAILABILITY, SECTOR_PROFILES, Days, Inputs
from pypsa_largeloads.inputs.sites import plan_sites
from pypsa_largeloads.inputs.time import attributes
from pypsa_largeloads.inputs.time.treatments import Layout
from pypsa_largeloads.model.core import assets, discounting, electricity, lifetimes
from pypsa_largeloads.model.core.discounting import set_discounting
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.model.investment.corridors import allow_corridor
from pypsa_largeloads.model.investment.few_orders import prefer_few_orders
from pypsa_largeloads.model.investment.sites import set_lead_times
from pypsa_largeloads.model.loads.large_loads import add_large_load
from pypsa_largeloads.model.operation.days import set_days
from pypsa_largeloads.model.operation.spill import allow_spill
from pypsa_largeloads.model.operation.unserved import allow_unserved
from pypsa_largeloads.model.policy.peak import PeakCapacity, require_peak_capacity, set_sector_peak


def build_network(
    inputs: Inputs, days: Days, *, years: Sequence[int] | None = None, peak_may_follow: bool = False
) -> pypsa.Network:
    """The study's network on `days`. `years` keeps some periods, with their demand and costs.

    Days that stand for part of a year get that part of each annual limit. What is paid or limited
    by capacity stays that of a whole year. With `peak_may_follow`, the network keeps what a peak
    requirement that is set later needs of the real year.
    """
    study = inputs.study
    source = inputs.network
    chosen = inputs.periods if years is None else sorted(set(years))
    if not chosen or not set(chosen) <= set(inputs.periods):
        raise InputError(
            f"The study's years are {assets.listed(inputs.periods, 40)}, "
            f"not {assets.listed(sorted(set(chosen) - set(inputs.periods)))}."
        )
    n = periods.spread_over_periods(source, days, chosen)
    n.name = study.name
    lifetimes.set_first_year(n, inputs.periods[0])
    _set_discounting(n, inputs)
    missing_data.mark_as_checked(n)
    prefer_few_orders(n, study.few_orders)
    circuits.set_new(n, inputs.circuits)
    if study.days.storage is not None or days.kind != "all":
        set_days(n, days.steps_per_day, storage=study.days.storage_rule)
    demand.grow_base_load(n, demand.growth(source, study.demand, inputs.periods).loc[chosen])
    _add_technologies(n, inputs, days, for_peak=study.peak.applies or peak_may_follow)
    if not source.has_periods:
        attributes.fit_to_days_and_periods(n, Layout(source, days, study))
    for name, corridor in study.corridors.items():
        allow_corridor(n, name, **corridor.model_dump())
    placed_orders.place(n, inputs)
    _add_large_loads(n, inputs, days)
    _add_requirements(n, inputs)
    rule = PeakCapacity.on(n)
    if rule is not None and rule.other_credits == "computed":
        real_year.mark_for_credits(n, inputs)
    elif peak_may_follow:
        # Outage data that cannot be read are refused by whatever comes to need them.
        with suppress(InputError):
            real_year.mark_for_credits(n, inputs)
    policy.add_flexibility(n, study)
    policy.add_policy(n, inputs)
    return n


def _set_discounting(n: pypsa.Network, inputs: Inputs) -> None:
    costs = inputs.study.costs
    if costs.discount_rate is not None:
        # A single year's limits are weighted later, when they are repeated.
        weight = set_discounting if inputs.network.has_periods else discounting.weight_periods
        base_year = costs.base_year or inputs.periods[0]
        weight(n, costs.discount_rate, base_year, applies_to=costs.discounting)
    set_discounting(n, capital=costs.capital)


def _add_technologies(n: pypsa.Network, inputs: Inputs, days: Days, *, for_peak: bool) -> None:
    study = inputs.study
    # A multi-period network keeps its snapshots, and with them its peak.
    for_peak = for_peak and not inputs.network.has_periods
    real_year.mark_plants(n, inputs, for_peak=for_peak)
    table = assets.table(n)
    sites = {
        name: plan_sites(n, table, name, technology)
        for name, technology in study.technologies.items()
        if technology.can_be_ordered
    }
    for name, planned in sites.items():
        new_sites.add_sites(n, name, planned)
    placed_orders.add_missing_sites(n, inputs, table)
    table = assets.table(n).drop(electricity.namesakes(n))
    # A new technology that has `sites: none` is not in the network at all.
    present = set(table.technology)
    for name, technology in study.technologies.items():
        if name in present:
            members = table[table.technology == name]
            availability = _study_series(n, inputs, days, AVAILABILITY, name)
            technologies.set_operation(n, name, technology, members, availability)
            real_year.mark_technology(n, inputs, name, members, for_peak=for_peak)
            technologies.set_costs_and_orders(n, name, technology, sites.get(name))
    set_lead_times(n, {k: years for k, years in study.lead_times.items() if k in present})


def _add_large_loads(n: pypsa.Network, inputs: Inputs, days: Days) -> None:
    for name, load in inputs.large_loads.items():
        if load.mw.columns.empty:
            continue
        sector = inputs.study.large_loads[name]
        profile = _study_series(n, inputs, days, SECTOR_PROFILES, name)
        add_large_load(
            n,
            name,
            regions=load.regions,
            mw=load.mw.loc[n.periods],
            profile=None if profile is None else pd.Series(profile, n.snapshots),
            bus_limit_mw=sector.bus_limit_mw,
            split=sector.split,
            # A campus is stated by its peak, and the load here by its mean.
            campus_mw=sector.campus_mw and sector.campus_mw * (sector.load_factor or 1.0),
        )
        set_sector_peak(n, name, load.peak_mw)


def _add_requirements(n: pypsa.Network, inputs: Inputs) -> None:
    study = inputs.study
    costs = inputs.study.costs
    peak = inputs.study.peak
    if peak.applies:
        if peak.mw is None:
            table = demand.demand_table(inputs)
            mw = table[table.source == "total"].set_index("year").peak_mw
        else:
            mw = by_year(peak.mw, inputs.periods, "peak.mw")
        present = set(assets.table(n).technology)
        require_peak_capacity(
            n,
            mw[n.periods].to_dict(),
            credits={k: share for k, share in peak.stated_credits.items() if k in present},
            other_credits=peak.method,
            reserve_margin=peak.reserve_margin or 0.0,
            allow_shortfall=peak.allow_shortfall,
        )
    if costs.spill is not None:
        allow_spill(n, costs.spill, bounded=costs.bounded)
    if costs.unserved is not None:
        prices = {
            name: sector.unserved_usd_per_mwh
            for name, sector in study.large_loads.items()
            if sector.unserved_usd_per_mwh is not None and len(inputs.large_loads[name].mw.columns)
        }
        allow_unserved(n, costs.unserved, by_sector=prices, bounded=costs.bounded)


def _study_series(
    n: pypsa.Network, inputs: Inputs, days: Days, kind: tuple[str, str], name: str
) -> np.ndarray | None:
    """One of the study's own time series on the built network's snapshots, if there is one."""
    if name not in days.series.get(kind, ()):
        return None
    series = days.series[kind][name]
    if inputs.network.has_periods:
        return series.loc[n.snapshots].to_numpy()
    return np.tile(series.to_numpy(), len(n.periods))
