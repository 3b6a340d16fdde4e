"""Construction lags at sites: orders by year, the capacity they add, and what they cost."""

import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import (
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


def offers(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> dict[str, Offer]:
    """The terms of each technology that has sites."""
    result, problems = {}, []
    for technology in fleet.table.loc[fleet.table["site"], "technology"].unique():
        costs = settings.read(n, "costs").get(technology, {})
        limits = settings.read(n, "orders").get(technology, {})
        lead_time = settings.read(n, "lead_times").get(technology)
        for what, value, cure in (
            ("lead time", lead_time, "set_lead_times"),
            ("capital cost", costs.get("capital"), "set_costs"),
        ):
            if value is None:
                problems.append(f"{technology!r} can be ordered but has no {what}. Use {cure}.")
        price = settings.by_year(costs.get("capital"), horizon.years)
        possible = ~np.isnan(price) & (horizon.years >= limits.get("first_year", 0))
        most = np.where(possible, limits.get("max_order_mw", np.inf), 0.0)
        lifetime = costs.get("lifetime", np.inf)
        result[technology] = Offer(technology, lead_time or 0, lifetime, np.nan_to_num(price), most)
    if problems:
        raise InputError(*problems)
    return result


def define_orders(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """added[p, site] = sum of order[t, site] over t + lead time <= p < t + lead time + lifetime.

    An order that has no price, is banned or would never serve has an upper bound of zero. It is
    not masked, so that a day's rows are the same whatever the lead times and its cuts carry over.
    """
    terms = offers(n, horizon, fleet)
    if not terms:
        return
    m, years = n.model, horizon.years
    at = fleet.where(site=True)
    sites = fleet.table.iloc[at]
    by_site = [terms[technology] for technology in sites["technology"]]
    lives = np.stack([offer.serves(horizon.periods, years) for offer in by_site], axis=1)
    serves = lives & fleet.active[:, at, None]
    # The upgrades of a branch outlast it, and go on serving in its successor.
    old = pd.Index(at).get_indexer(lifetimes.predecessors(fleet.table)[at])
    old = np.where(sites["component"].isin(assets.PASSIVE), old, rows.ABSENT)
    handed_on = (old != rows.ABSENT)[:, None] & serves.any(axis=0)[old]
    most_mw = np.array([offer.most_mw for offer in by_site])
    most_order = np.where(serves.any(axis=0) & ~handed_on, most_mw, 0.0)
    most_added = np.minimum(np.where(serves, most_mw, 0.0).sum(axis=2), _room(fleet, at))
    _warn_of_closed_sites(sites, fleet.active[:, at])

    by_year = rows.grid(pd.Index(years, name="order_year"), sites.index)
    by_period = rows.grid(horizon.period_index, sites.index)
    order = m.add_variables(by_year, by_year.copy(data=most_order.T), name="order_mw")
    added = m.add_variables(by_period, by_period.copy(data=most_added), name="added_mw")
    order_labels, added_labels = order.labels.to_numpy(), added.labels.to_numpy()
    serving = np.where(handed_on, order_labels.T[old], order_labels.T)
    coeffs = np.dstack([np.ones(added_labels.shape), -1.0 * serves])
    labels = np.dstack([added_labels, np.broadcast_to(serving, serves.shape)])
    m.add_constraints(rows.expression(m, by_period, coeffs, labels), "=", 0, name="lead_time")

    fleet.labels[:, at] = added_labels
    fleet.most_mw[:, at] += most_added
    fleet.order_labels[:, at] = order_labels
    for offer in terms.values():
        _define_capital_cost(n, horizon, fleet, offer)
        _define_early_fixed_om(n, horizon, fleet, offer)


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


def _room(fleet: Fleet, at: np.ndarray) -> np.ndarray:
    """What `p_nom_max` leaves, by period and site. A successor shares it with the old plant."""
    sites = fleet.table.iloc[at]
    old = lifetimes.predecessors(fleet.table)[at]
    shared = np.where(old >= 0, fleet.fixed_mw[:, old], 0.0)
    room = (sites["max_mw"] - sites["existing_mw"]).fillna(np.inf).to_numpy()
    return np.maximum(room - shared, 0.0)


def _define_capital_cost(n: pypsa.Network, horizon: Horizon, fleet: Fleet, offer: Offer) -> None:
    """Cost[y] = sum of payment share[y, t] x price[t] x cost factor[site] x order[t, site]."""
    at = fleet.where(site=True, technology=offer.technology)
    shares = offer.payments(n, horizon)
    coeffs = (shares * offer.price)[..., None] * fleet.table["cost_factor"].to_numpy()[at]
    weights = offer.discount_factors(n, horizon)
    labels = fleet.order_labels[:, at].ravel()
    years = horizon.years
    ledger.add_cost(n.model, "capital", years, weights, coeffs.reshape(len(years), -1), labels)


def _define_early_fixed_om(n: pypsa.Network, horizon: Horizon, fleet: Fleet, offer: Offer) -> None:
    """Fixed O&M of the years between two periods in which an order is already in service."""
    stated = settings.read(n, "costs")[offer.technology].get("fixed_om")
    if stated is None:
        return
    years, period = horizon.years, horizon.periods[horizon.period_of_year]
    early = offer.years_between(n, horizon)[0]
    price = settings.every_year(stated, period, f"The fixed O&M of {offer.technology!r}")
    labels = fleet.order_labels[:, fleet.where(site=True, technology=offer.technology)]
    coeffs = np.repeat(price[:, None] * early, labels.shape[1], axis=1)
    weights = discounting.factors(n, years)
    ledger.add_cost(n.model, "fixed_om", years, weights, coeffs, labels.ravel())


def define_fixed_om(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Cost[p] = fixed O&M[p] x capacity in service[p], over the non-extendable assets."""
    weights = discounting.period_weights(n, horizon)
    pays = fleet.table["site"].to_numpy() | ~fleet.table.index.isin(electricity.namesakes(n))
    for technology, costs in settings.read(n, "costs").items():
        if "fixed_om" not in costs:
            continue
        what = f"The fixed O&M of {technology!r}"
        price = settings.every_year(costs["fixed_om"], horizon.periods, what)
        at = fleet.where(technology=technology, extendable=False)
        at = at[pays[at]]
        existing = price * fleet.fixed_mw[:, at].sum(axis=1)
        labels = fleet.labels[:, at]
        ledger.add_cost(
            n.model, "fixed_om", horizon.periods, weights, price[:, None], labels, existing
        )
