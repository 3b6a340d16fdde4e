"""Construction lags at sites: orders by year, the capacity they add, and what they cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.hooks import assets, discounting, ledger, rows, settings
from pypsa_largeloads.hooks.fleet import Fleet
from pypsa_largeloads.hooks.horizon import Horizon


@dataclass(frozen=True)
class Offer:
    """The terms on which one technology can be ordered."""

    technology: str
    lead_time: int
    lifetime: float
    price: np.ndarray
    """USD per MW by order year."""
    most_mw: np.ndarray
    """The largest order by order year; zero where none is possible."""

    def serves(self, years: np.ndarray, order_years: np.ndarray) -> np.ndarray:
        """Whether an order is in service, by year and order year."""
        age = years[:, None] - (order_years + self.lead_time)
        return (age >= 0) & (age < self.lifetime)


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
    serves = np.stack([offer.serves(horizon.periods, years) for offer in by_site], axis=1)
    serves &= fleet.active[:, at, None]
    most_order = np.where(serves.any(axis=0), [offer.most_mw for offer in by_site], 0.0)
    most_added = np.minimum(np.where(serves, most_order, 0.0).sum(axis=2), _room(fleet, at))

    by_year = rows.grid(pd.Index(years, name="order_year"), sites.index)
    by_period = rows.grid(horizon.period_index, sites.index)
    order = m.add_variables(by_year, by_year.copy(data=most_order.T), name="order_mw")
    added = m.add_variables(by_period, by_period.copy(data=most_added), name="added_mw")
    order_labels, added_labels = order.labels.to_numpy(), added.labels.to_numpy()
    coeffs = np.dstack([np.ones(added_labels.shape), -1.0 * serves])
    labels = np.dstack([added_labels, np.broadcast_to(order_labels.T, serves.shape)])
    m.add_constraints(rows.expression(m, by_period, coeffs, labels), "=", 0, name="lead_time")

    fleet.labels[:, at] = added_labels
    fleet.most_mw[:, at] += most_added
    fleet.order_labels[:, at] = order_labels
    for offer in terms.values():
        _define_capital_cost(n, horizon, fleet, offer)
        _define_early_fixed_om(n, horizon, fleet, offer)


def _room(fleet: Fleet, at: np.ndarray) -> np.ndarray:
    """What `p_nom_max` leaves, by period and site. A successor shares it with the old plant."""
    sites = fleet.table.iloc[at]
    old = fleet.table.index.get_indexer(sites.index.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    shared = np.where(sites["successor"].to_numpy() & (old >= 0), fleet.fixed_mw[:, old], 0.0)
    room = (sites["max_mw"] - sites["existing_mw"]).fillna(np.inf).to_numpy()
    return np.maximum(room - shared, 0.0)


def _define_capital_cost(n: pypsa.Network, horizon: Horizon, fleet: Fleet, offer: Offer) -> None:
    """Cost[y] = sum of payment share[y, t] x price[t] x cost factor[site] x order[t, site]."""
    at = fleet.where(site=True, technology=offer.technology)
    shares = discounting.capital_payments(
        n, horizon, offer.technology, offer.lead_time, offer.lifetime
    )
    coeffs = (shares * offer.price)[..., None] * fleet.table["cost_factor"].to_numpy()[at]
    weights = discounting.factors(n, horizon.years, line_capital=offer.technology == "line")
    labels = fleet.order_labels[:, at].ravel()
    years = horizon.years
    ledger.add_cost(n.model, "capital", years, weights, coeffs.reshape(len(years), -1), labels)


def _define_early_fixed_om(n: pypsa.Network, horizon: Horizon, fleet: Fleet, offer: Offer) -> None:
    """Fixed O&M of the years between two periods in which an order is already in service."""
    stated = settings.read(n, "costs")[offer.technology].get("fixed_om")
    if stated is None:
        return
    years, period = horizon.years, horizon.periods[horizon.period_of_year]
    counted = years - period < n.investment_period_weightings["years"].loc[period].to_numpy()
    early = offer.serves(years, years) & ~offer.serves(period, years) & counted[:, None]
    price = settings.every_year(stated, period, f"The fixed O&M of {offer.technology!r}")
    labels = fleet.order_labels[:, fleet.where(site=True, technology=offer.technology)]
    coeffs = np.repeat(price[:, None] * early, labels.shape[1], axis=1)
    weights = discounting.factors(n, years)
    ledger.add_cost(n.model, "fixed_om", years, weights, coeffs, labels.ravel())


def define_fixed_om(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Cost[p] = fixed O&M[p] x capacity in service[p], over the non-extendable assets."""
    weights = discounting.period_weights(n, horizon)
    for technology, costs in settings.read(n, "costs").items():
        if "fixed_om" not in costs:
            continue
        what = f"The fixed O&M of {technology!r}"
        price = settings.every_year(costs["fixed_om"], horizon.periods, what)
        at = fleet.where(technology=technology, extendable=False)
        existing = price * fleet.fixed_mw[:, at].sum(axis=1)
        labels = fleet.labels[:, at]
        ledger.add_cost(
            n.model, "fixed_om", horizon.periods, weights, price[:, None], labels, existing
        )
