"""What placed orders add and cost. One with a fee may be cancelled, whole or not at all."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, assets, discounting, ledger, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.lifetimes import Offer
from pypsa_largeloads.model.investment import units
from pypsa_largeloads.notices import warn

CANCELLED = "cancelled_mw"


def define_placed_orders(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, at: np.ndarray
) -> LinearExpression | None:
    """placed[p, site] = sum of mw[k] - cancelled[k] over the orders k that serve there in p.

    The result is by period and for the assets `at`, and None if there is nothing to add. What is
    cancelled pays its fee, in place of its price and its fixed O&M.
    """
    if fleet.placed.orders.empty or settings.plan_is_fixed(n):
        return None
    m = n.model
    orders = terms_of(n, horizon, fleet)
    axis = orders.index.rename("asset")
    mw = orders["mw"].to_numpy()
    may_cancel = orders["cancel_year"].notna().to_numpy()
    cancelled = m.add_variables(0, algebra.array(mw * may_cancel, axis), name=CANCELLED)
    units.define_units(n, cancelled, np.where(may_cancel, mw, np.nan), "cancelled_units")
    labels = cancelled.labels.to_numpy()

    years = pd.Index(horizon.years, name="year")
    factors = discounting.factors(n, horizon.years)
    capital, fixed_om, is_line = yearly_costs(n, horizon, orders)
    for kind, usd, weights in (
        ("capital", capital * is_line, discounting.factors(n, horizon.years, line_capital=True)),
        ("capital", capital * ~is_line, factors),
        ("fixed_om", fixed_om, factors),
    ):
        paid = rows.expression(m, rows.grid(years), -usd / mw, labels, usd.sum(axis=1))
        ledger.add_cost(kind, paid, weights)
    is_due = horizon.years[:, None] == orders["cancel_year"].to_numpy()
    fees = np.where(is_due, orders["cancel_fee_usd"] / mw, 0.0)
    ledger.add_cost("cancellation", rows.expression(m, rows.grid(years), fees, labels), factors)
    _warn_of_unknown_prices(orders)

    like = rows.grid(horizon.period_index, fleet.table.index[at])
    site_of = pd.Index(at).get_indexer(fleet.placed.serves_in.ravel()).reshape(-1, len(orders))
    members = [rows.members(own, len(at)) for own in site_of]
    width = max(own.shape[1] for own in members)
    padded = [
        np.pad(own, ((0, 0), (0, width - own.shape[1])), constant_values=-1) for own in members
    ]
    placed_mw = fleet.placed.in_service_mw()[:, at]
    return rows.expression(m, like, -1.0, rows.pick(labels, np.stack(padded)), placed_mw)


def price_in(capital: float | Mapping | None, year: int) -> float:
    """A technology's price in an order year, or else in the nearest year that has one."""
    if not isinstance(capital, Mapping):
        return np.nan if capital is None else capital
    nearest = min(capital, key=lambda stated: abs(int(stated) - year), default=None)
    return capital.get(nearest, np.nan)


def terms_of(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> pd.DataFrame:
    """The placed orders with their assets' columns, their price `capital_usd` and `cancel_year`.

    The price is that of the contract, or else the technology's, or else the one that the order had
    in its plan. `cancel_year` is NaN for an order that cannot be cancelled, or no longer can.
    """
    table = fleet.table
    orders = fleet.placed.orders.join(table, on="asset")
    costs = settings.read(n, "costs")
    capital = [costs.get(name, {}).get("capital") for name in orders["technology"]]
    listed = np.array(list(map(price_in, capital, orders["order_year"])), dtype=float)
    listed = listed * orders["cost_factor"] * orders["mw"]
    # Where prices go by site, that of a site which takes no new orders was never stated.
    by_site = table["technology"][table["site"] & (table["cost_factor"] != 1)]
    listed = listed.mask(orders["closed"] & orders["technology"].isin(by_site))
    price = orders["contract_usd"].fillna(listed).fillna(orders["capital_usd"])
    first, last = horizon.years[[0, -1]]
    year = orders["cancel_year"].fillna(first)
    is_open = (year >= first) & (year <= orders["service_year"]) & orders["cancel_fee_usd"].notna()
    return orders.assign(
        capital_usd=price.mask(orders["extendable"]), cancel_year=year.clip(upper=last)[is_open]
    )


def yearly_costs(
    n: pypsa.Network, horizon: Horizon, orders: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By year and order of `terms_of`, the USD of capital, and of fixed O&M between two periods.

    The third array says whether each order is of a line. An order pays as any other would whose
    lead time runs from its own order year to its own service year.
    """
    capital, fixed_om = np.zeros((2, len(horizon.years), len(orders)))
    period = horizon.periods[horizon.period_of_year]
    none = np.zeros(0)
    for k, order in enumerate(orders.itertuples()):
        lead_time = order.service_year - order.order_year
        offer = Offer(order.technology, lead_time, order.lifetime, none, none)
        year = np.array([order.order_year])
        capital[:, k] = offer.payments(n, horizon, year)[:, 0] * np.nan_to_num(order.capital_usd)
        stated = settings.read(n, "costs").get(order.technology, {}).get("fixed_om")
        if stated is not None and not order.extendable:
            price = settings.every_year(stated, period, f"The fixed O&M of {order.technology!r}")
            fixed_om[:, k] = offer.early_years(n, horizon, year)[:, 0] * price * order.mw
    return capital, fixed_om, (orders["component"] == "Line").to_numpy()


def _warn_of_unknown_prices(orders: pd.DataFrame) -> None:
    if len(unpriced := orders["name"][orders["capital_usd"].isna() & ~orders["extendable"]]):
        warn(
            f"The placed orders at {assets.listed(unpriced.unique())} have no price, so the total "
            "cost leaves their capital out. Give them a contract_usd."
        )


def solved(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> pd.DataFrame:
    """`terms_of` a solved model, with whether each order is `cancelled`, and `discounted_usd`."""
    orders = terms_of(n, horizon, fleet)
    capital, _, is_line = yearly_costs(n, horizon, orders)
    plain, of_lines = (
        discounting.factors(n, horizon.years, line_capital=lines) @ capital
        for lines in (False, True)
    )
    has_choice = CANCELLED in n.model.variables
    cancelled = n.model[CANCELLED].solution.to_numpy() if has_choice else 0.0
    return orders.assign(
        cancelled=cancelled > orders["mw"] / 2,
        discounted_usd=np.where(is_line, of_lines, plain) + 0.0 * orders["capital_usd"],
    )


def discounted_usd(n: pypsa.Network, horizon: Horizon, orders: pd.DataFrame) -> pd.DataFrame:
    """By year and `solved` order, all that `define_placed_orders` charges for it."""
    capital, fixed_om, is_line = yearly_costs(n, horizon, orders)
    plain, of_lines = (
        discounting.factors(n, horizon.years, line_capital=lines)[:, None]
        for lines in (False, True)
    )
    kept = capital * np.where(is_line, of_lines, plain) + fixed_om * plain
    is_due = horizon.years[:, None] == orders["cancel_year"].to_numpy()
    fees = np.where(is_due, orders["cancel_fee_usd"], 0.0) * plain
    return pd.DataFrame(np.where(orders["cancelled"], fees, kept), horizon.years, orders.index)
