"""Construction lags at sites: orders by year, the capacity they add, and what they cost."""

import warnings

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import (
    algebra,
    assets,
    discounting,
    electricity,
    ledger,
    lifetimes,
    rows,
    settings,
)
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.lifetimes import Offer
from pypsa_largeloads.model.investment import placed_orders, units


def offers(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> dict[str, Offer]:
    """The terms of each technology that has sites."""
    result = {}
    problems = []
    lines = set(fleet.table["technology"].iloc[fleet.where(component="Line")])
    offered = set(fleet.table["technology"].iloc[fleet.where(site=True, closed=False)])
    for technology in fleet.table.loc[fleet.table["site"], "technology"].unique():
        costs = settings.read(n, "costs").get(technology, {})
        limits = settings.read(n, "orders").get(technology, {})
        lead_time = settings.read(n, "lead_times").get(technology)
        for what, value, cure in (
            ("lead time", lead_time, "set_lead_times"),
            ("capital cost", costs.get("capital"), "set_costs"),
        ):
            if value is None and technology in offered:
                problems.append(f"{technology!r} can be ordered but has no {what}. Use {cure}.")
        price = settings.by_year(costs.get("capital"), horizon.years)
        possible = ~np.isnan(price) & (horizon.years >= limits.get("first_year", 0))
        most = np.where(possible, limits.get("max_order_mw", np.inf), 0.0)
        lifetime = costs.get("lifetime", np.inf)
        result[technology] = Offer(
            technology=technology,
            lead_time=lead_time or 0,
            lifetime=lifetime,
            price=np.nan_to_num(price),
            most_mw=most,
            unit_mw=limits.get("unit_mw", np.nan),
            is_line=technology in lines,
        )
    if problems:
        raise InputError(*problems)
    return result


def define_orders(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """added[p, site] = sum of order[t, site] over t + lead time <= p < t + lead time + lifetime.

    An order that has no price, is banned or would never serve has an upper bound of zero. It is
    not masked, so that a day's rows are the same whatever the lead times and its cuts carry over.
    The placed orders are added too. They use up a site's limits, which never cut them.
    """
    terms = offers(n, horizon, fleet)
    if not terms:
        return
    m = n.model
    years = horizon.years
    at = fleet.where(site=True)
    sites = fleet.table.iloc[at]
    by_site = [terms[technology] for technology in sites["technology"]]
    lives = np.stack([offer.serves(horizon.periods, years) for offer in by_site], axis=1)
    serves = lives & fleet.active[:, at, None]
    # The upgrades of a branch outlast it, and go on serving in its successor.
    old = pd.Index(at).get_indexer(lifetimes.predecessors(fleet.table)[at])
    old = np.where(sites["component"].isin(assets.PASSIVE), old, rows.ABSENT)
    handed_on = (old != rows.ABSENT)[:, None] & serves.any(axis=0)[old]
    unit_mw = np.array([offer.unit_mw for offer in by_site])
    unit_mw = np.where(sites["unit_mw"].isna(), unit_mw, sites["unit_mw"])
    most_mw = units.round_down(np.array([offer.most_mw for offer in by_site]), unit_mw[:, None])
    most_mw = _left_to_order(fleet, at, years, most_mw, unit_mw)
    most_order = np.where(serves.any(axis=0) & ~handed_on, most_mw, 0.0)
    most_new = np.where(serves, most_mw, 0.0).sum(axis=2)
    most_added = _most_added(fleet, at, horizon, most_new, unit_mw)
    _warn_of_closed_sites(sites, fleet.active[:, at])

    periods = horizon.period_index
    order_years = pd.Index(years, name="order_year")
    upper = algebra.array(most_order.T, order_years, sites.index)
    order = m.add_variables(0, upper, name="order_mw")
    added = m.add_variables(0, algebra.array(most_added, periods, sites.index), name="added_mw")
    inherits = algebra.array(handed_on, sites.index, order_years)
    earlier = algebra.take(order.to_linexpr(), "asset", old, sites.index)
    serving = order * (1 - inherits) + earlier * inherits
    in_service = (serving * algebra.array(serves, periods, sites.index, order_years)).sum(
        "order_year"
    )
    if (placed := placed_orders.define_placed_orders(n, horizon, fleet, at)) is not None:
        in_service = in_service + placed
    algebra.add_rows("lead_time", added, "=", in_service)
    units.define_units(n, order, unit_mw, "order_units")

    fleet.labels[:, at] = added.labels.to_numpy()
    fleet.most_mw[:, at] += most_added
    fleet.order_labels[:, at] = order.labels.to_numpy()
    for offer in terms.values():
        own = (sites["technology"] == offer.technology).to_numpy()
        ordered = order.isel(asset=own)
        cost_factor = algebra.array(sites["cost_factor"][own], sites.index[own])
        _define_capital_cost(n, horizon, offer, (ordered * cost_factor).sum("asset"))
        _define_early_fixed_om(n, horizon, offer, ordered.sum("asset"))


def _warn_of_closed_sites(sites: pd.DataFrame, active: np.ndarray) -> None:
    for technology, at in sites.groupby("technology").indices.items():
        if not active[:, at].any():
            warnings.warn(
                f"{technology!r} cannot be ordered, because none of its sites is in service in "
                f"any period: {assets.listed(sites['name'].iloc[at])}. Check their `active`, "
                "build_year and lifetime.",
                LargeLoadsWarning,
                stacklevel=2,
            )


def _left_to_order(
    fleet: Fleet, at: np.ndarray, years: np.ndarray, most_mw: np.ndarray, unit_mw: np.ndarray
) -> np.ndarray:
    """By site and order year, what the placed orders leave of the largest order."""
    left = (most_mw - fleet.placed.ordered_mw(years)[:, at].T).clip(min=0.0)
    closed = fleet.table["closed"].to_numpy()[at, None]
    return np.where(closed, 0.0, units.round_down(left, unit_mw[:, None]))


def _most_added(
    fleet: Fleet, at: np.ndarray, horizon: Horizon, most_new: np.ndarray, unit_mw: np.ndarray
) -> np.ndarray:
    """By period and site: the placed orders, and the whole units that fit beside or instead."""
    placed = fleet.placed.in_service_mw()[:, at]
    room = (_room(fleet, at) - fleet.placed.due_after_mw(horizon.periods[-1])[at]).clip(min=0.0)
    beside = placed + units.round_down((room - placed).clip(min=0.0), unit_mw)
    return np.minimum(placed + most_new, np.maximum(units.round_down(room, unit_mw), beside))


def _room(fleet: Fleet, at: np.ndarray) -> np.ndarray:
    """What `p_nom_max` leaves, by period and site. A successor shares it with the old plant."""
    sites = fleet.table.iloc[at]
    old = lifetimes.predecessors(fleet.table)[at]
    shared = np.where(old >= 0, fleet.fixed_mw[:, old], 0.0)
    room = (sites["max_mw"] - sites["existing_mw"]).fillna(np.inf).to_numpy()
    return np.maximum(room - shared, 0.0)


def _by_year_and_order(horizon: Horizon, values: np.ndarray) -> xr.DataArray:
    years = pd.Index(horizon.years, name="year")
    return algebra.array(values, years, years.rename("order_year"))


def _define_capital_cost(
    n: pypsa.Network, horizon: Horizon, offer: Offer, priced_mw: LinearExpression
) -> None:
    """Cost[y] = sum of payment share[y, t] x price[t] x cost factor[site] x order[t, site]."""
    usd_per_mw = _by_year_and_order(horizon, offer.payments(n, horizon) * offer.price)
    usd = (priced_mw * usd_per_mw).sum("order_year")
    ledger.add_cost("capital", usd, offer.discount_factors(n, horizon))


def _define_early_fixed_om(
    n: pypsa.Network, horizon: Horizon, offer: Offer, ordered_mw: LinearExpression
) -> None:
    """Fixed O&M of the years between two periods in which an order is already in service."""
    stated = settings.read(n, "costs").get(offer.technology, {}).get("fixed_om")
    if stated is None:
        return
    years = horizon.years
    period = horizon.periods[horizon.period_of_year]
    early = offer.early_years(n, horizon)
    price = settings.every_year(stated, period, f"The fixed O&M of {offer.technology!r}")
    usd = (ordered_mw * _by_year_and_order(horizon, price[:, None] * early)).sum("order_year")
    ledger.add_cost("fixed_om", usd, discounting.factors(n, years))


def define_fixed_om(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Cost[p] = fixed O&M[p] x capacity in service[p], over the non-extendable assets."""
    weights = discounting.period_weights(n, horizon)
    capacity = fleet.capacity_mw(n.model, horizon)
    pays = fleet.table["site"].to_numpy() | ~fleet.table.index.isin(electricity.namesakes(n))
    for technology, costs in settings.read(n, "costs").items():
        if "fixed_om" not in costs:
            continue
        what = f"The fixed O&M of {technology!r}"
        price = settings.every_year(costs["fixed_om"], horizon.periods, what)
        at = fleet.where(technology=technology, extendable=False)
        mw = capacity.isel(asset=at[pays[at]]).sum("asset")
        ledger.add_cost("fixed_om", mw * algebra.array(price, horizon.period_index), weights)
