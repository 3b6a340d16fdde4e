"""Every table of a solved network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.operation.reserves import SHORTFALL
from pypsa_largeloads.notices import warn
from pypsa_largeloads.results import cautions
from pypsa_largeloads.results.tables import operation, security
from pypsa_largeloads.results.tables.connections import connections
from pypsa_largeloads.results.tables.investment import investment_tables
from pypsa_largeloads.results.tables.losses import losses
from pypsa_largeloads.results.tables.operation import Dispatch
from pypsa_largeloads.results.tables.payments import demand_with_payments
from pypsa_largeloads.results.tables.peak import peak_tables
from pypsa_largeloads.results.tables.reserves import reserves

# Every plan has these.
ALWAYS = (
    "capacity", "storage", "capacity_by_asset", "orders", "costs", "energy", "emissions", "demand",
    "unserved", "large_load", "prices", "congestion",
)  # fmt: skip
# These come with a setting or with a study.
SOMETIMES = (
    "free_energy",
    "flexibility",
    "shadow_prices",
    "connections",
    "days",
    "aggregation_error",
    "stated_demand",
    "security",
    "security_left_out",
    "upgrade_drivers",
    "retirements",
    "circuits",
    "order_status",
    "reserves",
    "losses",
    "peak",
    "peak_credits",
    "real_days",
    "line_screen",
    "plant_screen",
    "reliability",
    "reliability_rounds",
)


def operation_tables(run: Dispatch, in_service: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables of the dispatch, by name."""
    tables = {
        "costs": solution.costs(run.n),
        "energy": operation.energy(run, in_service),
        "emissions": _emissions(run.n, run.horizon.periods),
        "demand": demand_with_payments(run),
        "unserved": operation.unserved(run),
        "large_load": operation.large_load(run),
        "prices": operation.prices(run),
        "congestion": operation.congestion(run, in_service),
    }
    if cautions.uses_free_hour(run):
        tables["free_energy"] = cautions.free_energy(run)
    if len(used := solution.flexibility_used(run.n)):
        tables["flexibility"] = used
    if (outages := security.security(run, in_service)) is not None:
        tables["security"] = outages
    variables = run.n.model.variables
    if SHORTFALL in variables:
        tables["reserves"] = reserves(run)
    if "Line-loss" in variables or "Transformer-loss" in variables:
        tables["losses"] = losses(run)
    return tables | solution.constraint_tables(run.n)


def with_decisions(
    tables: dict[str, pd.DataFrame],
    n: pypsa.Network,
    in_service: pd.DataFrame,
    orders: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """The tables of the dispatch, with those of what the model of `n` decides for whole years."""
    asked = {"shadow_prices": solution.shadow_prices(n), "connections": connections(n)}
    found = {name: table for name, table in asked.items() if len(table)}
    every = investment_tables(n, in_service, orders) | tables | found | peak_tables(n, in_service)
    if "security" in every:
        every["security_left_out"] = security.left_out(n)
        every["upgrade_drivers"] = security.upgrade_drivers(every)
    notices.announce(cautions.of_decisions(n))
    return every


def _emissions(n: pypsa.Network, years: np.ndarray) -> pd.DataFrame:
    """Emissions with a row for every year, even if nothing emits."""
    try:
        table = solution.emissions(n)
    except InputError as error:
        warn(f"The emissions are left blank. {error}")
        return pd.DataFrame({"year": years, "carrier": "", "tonnes": np.nan})
    return table if len(table) else pd.DataFrame({"year": years, "carrier": "", "tonnes": 0.0})
