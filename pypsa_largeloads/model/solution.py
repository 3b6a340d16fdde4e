"""Read the hooks' decisions and costs from a network whose `n.model` is solved."""

from collections.abc import Iterator
from itertools import product, repeat

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model import catalogue
from pypsa_largeloads.model.constraint import Constraint, PlanningModel, figures_table
from pypsa_largeloads.model.core import (
    algebra,
    assets,
    discounting,
    electricity,
    ledger,
    rows,
    settings,
)
from pypsa_largeloads.model.core.algebra import solution_by_label
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads import delay
from pypsa_largeloads.model.policy.build_limits import PER_SITE
from pypsa_largeloads.model.policy.emissions import by_carrier, unknown_mw

# Smaller orders are the solver's rounding.
SMALLEST_ORDER_MW = 1e-6
# The name of a table that a constraint declares starts with this.
CONSTRAINT_TABLE = "constraint_"

_ASSET_COLUMNS = ["component", "name", "technology", "bus"]

_DISPATCH = ("Generator-p", "StorageUnit-p_dispatch", "Store-p", "Link-p", "Process-p")
# A variable, the attribute that prices it, and the power that it is raised to.
_HOURLY_COSTS = (
    *((variable, "marginal_cost", 1) for variable in _DISPATCH),
    *((variable, "marginal_cost_quadratic", 2) for variable in _DISPATCH),
    *((f"{name}-status", "stand_by_cost", 1) for name in ("Generator", "Link", "Process")),
    ("StorageUnit-state_of_charge", "marginal_cost_storage", 1),
    ("Store-e", "marginal_cost_storage", 1),
    ("StorageUnit-spill", "spill_cost", 1),
)

# Each kind of flexibility, and the measure whose Generators show its use.
_MEASURES = {
    "curtailment": "curtailment",
    "shifting": "shift_out",
    "moving": "move_out",
    "backup": "backup",
    "delay": "delay",
}


def has_prices(m: linopy.Model) -> bool:
    """Whether the solve gave duals. With integer variables HiGHS gives zeros in their place."""
    if not m.type.startswith("MI"):
        return True
    return any("dual" in row and row.dual.fillna(0.0).any() for _, row in m.constraints.items())


def capacity_in_service(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, component, name, technology, bus and mw: a row for each period and asset."""
    mw = algebra.evaluate(
        n.model.expressions["capacity_mw"], solution_by_label(n.model)
    ).to_pandas()
    table = mw.clip(lower=0.0).stack().rename("mw").reset_index().join(assets.table(n), on="asset")
    return table[["year", *_ASSET_COLUMNS, "mw"]]


def orders(n: pypsa.Network) -> pd.DataFrame:
    """Columns order_year, service_year, component, name, technology, bus and mw: the new orders."""
    mw = (
        algebra.evaluate(n.model.expressions["ordered_mw"], solution_by_label(n.model))
        .to_pandas()
        .stack()
    )
    table = mw[mw > SMALLEST_ORDER_MW].rename("mw").reset_index()
    table = table.join(Fleet.of(n, Horizon.of(n)).table, on="asset")
    arrives = table["order_year"] + table["lead_time_years"].fillna(0).astype(int)
    table["service_year"] = arrives.clip(lower=table["build_year"])
    return table[["order_year", "service_year", *_ASSET_COLUMNS, "mw"]]


def emissions(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, carrier and tonnes of CO2: a row for each period and emitting carrier.

    The tonnes are NaN where a carrier runs whose factor is unknown.
    """
    horizon = Horizon.of(n)
    values = solution_by_label(n.model)

    def yearly(hourly: linopy.LinearExpression) -> pd.Series:
        terms = algebra.sum_periods(horizon, hourly, horizon.weights(n, "generators"))
        return algebra.evaluate(terms, values).to_dataframe("tonnes")["tonnes"]

    unknown_mwh = yearly(unknown_mw(n, horizon)).abs()
    idle = unknown_mwh <= SMALLEST_ORDER_MW
    parts = [yearly(by_carrier(n, horizon, solved=True)), (0.0 * unknown_mwh).where(idle)]
    return pd.concat(parts).sort_index().reset_index()


def total_cost(m: linopy.Model) -> float:
    """The objective, with the capital cost of extendable assets' present size left in.

    By default `n.optimize` subtracts that constant, and `optimize` does not.
    """
    name = "objective_constant"
    constant = m.variables[name].solution.sum() if name in m.variables else 0.0
    return float(m.objective.value + constant)


def costs(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, kind, usd and discounted_usd. The last sums to `total_cost`.

    The kinds are capital, fixed_om, cancellation, operation, unserved, spill, flexibility, co2,
    and "other" for what is left, such as the terms of a user's own function. A period's `usd` is
    for one year, and its `discounted_usd` for all the years it stands for.
    """
    m = n.model
    horizon = Horizon.of(n)
    values = solution_by_label(m)
    parts = [
        algebra.evaluate(entry, values).to_pandas().T.reset_index().assign(kind=kind)
        for kind, entry in ledger.entries(m)
    ]
    table = pd.concat([*parts, _running_costs(n, horizon)], ignore_index=True)
    total = total_cost(m)
    rest = total - table["discounted_usd"].sum()
    if abs(rest) > 1e-7 * max(1.0, abs(total)):
        other = {"year": horizon.periods[0], "kind": "other", "usd": rest, "discounted_usd": rest}
        table = pd.concat([table, pd.DataFrame([other])])
    table = table.groupby(["year", "kind"], as_index=False)[["usd", "discounted_usd"]].sum()
    return table.rename_axis(columns=None)


def _running_costs(n: pypsa.Network, horizon: Horizon) -> pd.DataFrame:
    """PyPSA's costs of operation, by period and by the role of the component."""
    weights = discounting.period_weights(n, horizon)
    shedders = electricity.shedders(n, electric=False)
    parts = []
    for component, names, paid in _payments(n, horizon):
        role = assets.column(n, component, "role", "").loc[names]
        role = role.mask(names.isin(shedders) & (component == "Generator"), "unserved")
        kinds = role.where(role.isin(["unserved", "spill", "flexibility"]), "operation")
        for kind in kinds.unique():
            usd = horizon.total(paid[:, kinds == kind].sum(axis=1))
            columns = {"year": horizon.periods, "usd": usd, "discounted_usd": usd * weights}
            parts.append(pd.DataFrame(columns).assign(kind=kind))
    return pd.concat(parts)


def _payments(n: pypsa.Network, horizon: Horizon) -> Iterator[tuple[str, pd.Index, np.ndarray]]:
    """A component, some of its names, and the USD of a year that they pay by snapshot."""
    m = n.model
    hours = horizon.weights(n, "objective")[:, None]

    def solved(variable: str) -> tuple[pd.Index, np.ndarray]:
        solution = m[variable].solution.transpose("snapshot", "name")
        return solution.indexes["name"], solution.fillna(0.0).to_numpy()

    for variable, price, power in _HOURLY_COSTS:
        component = variable.split("-")[0]
        if variable not in m.variables or price not in n.components[component].static:
            continue
        names, amount = solved(variable)
        paid = amount**power * horizon.series(n, component, price, names)
        if f"{component}-{price}_piecewise" in m.variables:
            curved, usd = solved(f"{component}-{price}_piecewise")
            paid[:, names.get_indexer(curved)] = usd
        yield component, names, hours * paid
    # PyPSA weights a start by neither its snapshot nor its period. Once the hooks have discounted
    # it, the ledger has it.
    if settings.read(n, "discounting"):
        return
    weights = discounting.period_weights(n, horizon)[horizon.period_of, None]
    for component, event in product(("Generator", "Link", "Process"), ("start_up", "shut_down")):
        if f"{component}-{event}" in m.variables:
            names, count = solved(f"{component}-{event}")
            paid = count * horizon.series(n, component, f"{event}_cost", names)
            yield component, names, np.divide(paid, weights, out=paid, where=weights > 0)


def flexibility_used(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, sector, measure, mwh, most_mw and usd: a row for each measure that is allowed.

    The measures are curtailment, shifting, moving, backup and delay. `most_mw` is the sector's
    highest use in one snapshot. A CO2 price on backup is not in `usd`.
    """
    horizon = Horizon.of(n)
    values = solution_by_label(n.model)
    generators = assets.with_role(n, "Generator", "flexibility")
    parts: list[tuple] = []
    for sector, (measure, suffix) in product(settings.read(n, "large_loads"), _MEASURES.items()):
        names = generators.index[generators["carrier"] == f"{sector} {suffix}"]
        if names.empty:
            continue
        mw = values[rows.labels_of(n.model, "Generator-p", names)].clip(min=0.0)
        paid = (mw * horizon.series(n, "Generator", "marginal_cost", names)).sum(axis=1)
        usd = horizon.total(horizon.weights(n, "objective") * paid)
        if measure == "delay":
            waiting = n.model[f"deferred_mw:{sector}"].solution.to_numpy().sum(axis=1)
            usd += waiting * delay.price_by_period(n, horizon, sector)
        mwh = horizon.total(horizon.weights(n, "generators") * mw.sum(axis=1))
        most = pd.Series(mw.sum(axis=1)).groupby(horizon.period_of).max()
        parts += zip(horizon.periods, repeat(sector), repeat(measure), mwh, most, usd, strict=False)
    table = pd.DataFrame(parts, columns=["year", "sector", "measure", "mwh", "most_mw", "usd"])
    return table.sort_values("year", kind="stable", ignore_index=True)


def shadow_prices(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, limit, name, price and unit: what one more unit of each limit would save.

    Prices are in USD of their year, not discounted. A site's limit holds for the whole horizon,
    so its price is stated once, in the first year. A model with integers has no prices: NaN.
    """
    m = n.model
    horizon = Horizon.of(n)
    by_period = pd.Series(discounting.period_weights(n, horizon), horizon.periods)
    by_year = pd.Series(discounting.factors(n, horizon.years), horizon.years)
    found = []
    for label, constraint in m.constraints.items():
        if "unit" not in constraint.attrs or "snapshot" in constraint.labels.dims:
            continue
        limit, _, name = label.partition(":")
        stated = constraint.labels != rows.ABSENT
        dual = constraint.dual if "dual" in constraint and has_prices(m) else stated * np.nan
        by_order = "order_year" in stated.dims
        worth = abs(dual).assign_coords(stated=stated).to_dataframe("usd").query("stated")["usd"]
        if limit == PER_SITE:
            by_site = worth.groupby("site").sum(min_count=1)
            worth = pd.concat({horizon.periods[0]: by_site}, names=["year"])
            by_order = True
        for row in worth.reset_index().to_dict("records"):
            usd = row.pop("usd")
            year = row.pop("order_year", None) or row.pop("year", horizon.periods[0])
            weight = (by_year if by_order or year not in by_period else by_period)[year]
            place = " at ".join(map(str, [name, *row.values()] if name else row.values()))
            found.append((year, limit, place, usd / weight, constraint.attrs["unit"]))
    table = pd.DataFrame(found, columns=["year", "limit", "name", "price", "unit"])
    return table.sort_values(["limit", "name", "year"], ignore_index=True)


def constraint_tables(n: pypsa.Network) -> dict[str, pd.DataFrame]:
    """The tables that the network's constraints declare, by name."""
    found = {}
    declaring = [c for c in catalogue.on(n) if type(c).figures is not Constraint.figures]
    for constraint in declaring:
        horizon = Horizon.of(n)
        model = PlanningModel(n, constraint, horizon, Fleet.of(n, horizon))
        table = figures_table(model, solution_by_label(n.model))
        if table is not None:
            found[f"{CONSTRAINT_TABLE}{constraint.name}"] = table
    return found
