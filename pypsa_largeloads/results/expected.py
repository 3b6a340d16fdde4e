"""The tables of a hedged plan, from those of its scenarios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables import totals
from pypsa_largeloads.results.tables.catalogue import ALWAYS

# The others describe one dispatch, and stay with their scenario.
_AVERAGED = (
    *ALWAYS,
    "stated_demand",
    "real_days",
    "flexibility",
    "retirements",
    "reserves",
    "losses",
)
# These are verdicts, which a mean would hide, so they have each scenario's rows.
_SIDE_BY_SIDE = (
    "peak", "line_screen", "plant_screen", "reliability", "adequacy_target", "adequacy",
    "adequacy_months", "adequacy_hours", "adequacy_sectors", "adequacy_cut_first", "circuits",
    "order_status",
)  # fmt: skip
_OF_THE_INPUTS = ("days", "aggregation_error", "adequacy_rounds")
# The highest of the scenarios' values would not add up with the other sources'.
_MEAN_PEAKS = {"stated_demand": "peak_mw"}


def expected_tables(
    plans: Mapping[str, Plan], probabilities: np.ndarray, known_in: int
) -> dict[str, pd.DataFrame]:
    """Means by probability, every scenario's orders, and the orders that are common to all."""
    likeliest = list(plans.values())[int(probabilities.argmax())]
    parts = [
        (
            share,
            {
                name: _weighted(name, own, share)
                for name, own in plan.tables.items()
                if name in _AVERAGED and name != "orders"
            },
        )
        for share, plan in zip(probabilities, plans.values(), strict=True)
    ]
    tables = {name: _in_order(table) for name, table in totals.add_up(parts).items()}
    for name, column in _MEAN_PEAKS.items():
        if name in tables:
            tables[name] = tables[name].rename(columns={f"mean {column}": column})
    orders = pd.concat([plan.orders.assign(scenario=name) for name, plan in plans.items()])
    tables["orders"] = orders
    for name in _SIDE_BY_SIDE:
        if own := [p.tables[name].assign(scenario=k) for k, p in plans.items() if name in p.tables]:
            tables[name] = pd.concat(own, ignore_index=True)
    tables["common_orders"] = likeliest.orders[likeliest.orders["order_year"] < known_in]
    tables |= {
        name: table
        for name, table in likeliest.tables.items()
        if name in _OF_THE_INPUTS or name.startswith("input_")
    }
    return {name: normalise(table) for name, table in tables.items()}


def _weighted(name: str, table: pd.DataFrame, share: float) -> pd.DataFrame:
    if name in _MEAN_PEAKS:
        table = table.rename(columns={_MEAN_PEAKS[name]: f"mean {_MEAN_PEAKS[name]}"})
    return table.assign(
        **{column: share * table[column] for column in totals.summed_columns(table)}
    )


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("year", kind="stable")


def expected_orders(plan: Plan) -> pd.DataFrame:
    """A plan's orders, with the sizes and prices of a hedged plan's weighted by probability."""
    orders = plan.orders
    if "scenario" not in orders:
        return orders
    share = orders["scenario"].map(plan.tables["scenarios"].set_index("scenario")["probability"])
    amounts = orders.columns.intersection(["mw", "mwh", "capital_usd", "discounted_usd"])
    return orders.assign(**{name: orders[name] * share for name in amounts})
