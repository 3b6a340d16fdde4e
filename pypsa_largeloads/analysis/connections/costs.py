"""Each request's share of what the queue adds to the total cost, in parts that sum to it."""

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.results.plan import Plan

# A fee is paid in place of an order's price.
_CAPITAL = ["capital", "cancellation"]


def shared_cost(
    added_usd: float,
    plan: Plan,
    before: Plan,
    requests: Requests,
    served: pd.DataFrame,
    orders: pd.DataFrame,
) -> pd.DataFrame:
    """By request, `added_cost_usd` and its four parts. All are discounted as the total cost is.

    orders_usd         what the study's years pay for its shares of the added orders
    other_capital_usd  the rest of the change in capital and cancellation fees. A saving, from
                       orders that the queue avoids, keeps or only brings forward, goes by
                       orders_usd, and a cost by the MW of the orders that have no price
    fixed_om_usd       each year's change, by the price of its orders that are in service
    operation_usd      each year's change in all other costs, by its energy

    Where a key is zero for every request, the part goes by energy.
    """

    def by_kind(own: Plan) -> pd.DataFrame:
        return own.costs.groupby(["year", "kind"])["discounted_usd"].sum().unstack(fill_value=0.0)

    def by_request(values: pd.Series) -> pd.Series:
        return values.groupby(orders["request"]).sum().reindex(served.columns, fill_value=0.0)

    change = by_kind(plan).sub(by_kind(before), fill_value=0.0).fillna(0.0)
    mean_mw = served * requests.table["sector"].map(_load_factors(requests))

    def split(usd: float, *keys: pd.Series) -> pd.Series:
        key = next((key for key in (*keys, mean_mw.sum()) if key.sum() > 0), None)
        return 0.0 * mean_mw.sum() if key is None else usd * key / key.sum()

    paid = by_request(orders["discounted_usd"])
    rest = change.reindex(columns=_CAPITAL).sum().sum() - paid.sum()
    unpriced = by_request((orders["mw"] * orders["share"]).where(orders["discounted_usd"].isna()))
    parts = {"orders_usd": paid, "other_capital_usd": split(rest, paid if rest < 0 else unpriced)}
    table = pd.DataFrame(parts).assign(fixed_om_usd=0.0, operation_usd=0.0)
    for year, usd in change.drop(columns=_CAPITAL, errors="ignore").iterrows():
        mw = mean_mw.iloc[max(np.searchsorted(served.index, year, "right") - 1, 0)]
        in_service = by_request(orders["capital_usd"].where(orders["service_year"] <= year))
        fixed = usd.get("fixed_om", 0.0)
        table["fixed_om_usd"] += split(fixed, in_service, mw)
        table["operation_usd"] += split(usd.sum() - fixed, mw)
    # The table of costs meets the total only to the solver's rounding.
    table["operation_usd"] += split(added_usd - table.sum().sum())
    return table.assign(added_cost_usd=table.sum(axis=1))


def _load_factors(requests: Requests) -> dict[str, float]:
    """By sector, the mean load of a stated MW."""
    profiles = {name: load.profile for name, load in requests.loads.items()}
    return {
        name: requests.sectors[name].load_factor or (1.0 if own is None else float(own.mean()))
        for name, own in profiles.items()
    }
