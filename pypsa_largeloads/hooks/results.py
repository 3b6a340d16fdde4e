"""Read the hooks' decisions and costs from a network whose `n.model` is solved."""

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.hooks import assets, discounting, ledger
from pypsa_largeloads.hooks.emissions import Emissions
from pypsa_largeloads.hooks.fleet import Fleet
from pypsa_largeloads.hooks.horizon import Horizon

# Smaller orders are the solver's rounding.
SMALLEST_ORDER_MW = 1e-6

_ASSET_COLUMNS = ["component", "name", "technology", "bus"]


def solution_by_label(m: linopy.Model) -> np.ndarray:
    """Each variable's value at its label. The last entry is zero, for the label of none."""
    values = np.zeros(max(variable.range[1] for _, variable in m.variables.items()) + 1)
    for _, variable in m.variables.items():
        labels = variable.labels.to_numpy().ravel()
        used = labels >= 0
        values[labels[used]] = variable.solution.to_numpy().ravel()[used]
    return values


def evaluate(expression: linopy.LinearExpression, values: np.ndarray) -> pd.DataFrame:
    """An expression of two dimensions at the values of `solution_by_label`."""
    terms = expression.coeffs.fillna(0.0) * values[expression.vars.to_numpy()]
    return (terms.sum("_term") + expression.const).to_pandas()


def capacity_in_service(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, component, name, technology, bus and mw: a row for each period and asset."""
    mw = evaluate(n.model.expressions["capacity_mw"], solution_by_label(n.model))
    table = mw.clip(lower=0.0).stack().rename("mw").reset_index().join(assets.table(n), on="asset")
    return table[["year", *_ASSET_COLUMNS, "mw"]]


def orders(n: pypsa.Network) -> pd.DataFrame:
    """Columns order_year, service_year, component, name, technology, bus and mw."""
    mw = evaluate(n.model.expressions["ordered_mw"], solution_by_label(n.model)).stack()
    table = mw[mw > SMALLEST_ORDER_MW].rename("mw").reset_index()
    table = table.join(Fleet.of(n, Horizon.of(n)).table, on="asset")
    table["service_year"] = table["order_year"] + table["lead_time_years"].fillna(0).astype(int)
    return table[["order_year", "service_year", *_ASSET_COLUMNS, "mw"]]


def emissions(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, carrier and tonnes of CO2: a row for each period and emitting carrier."""
    horizon = Horizon.of(n)
    sources = Emissions.of(n, horizon)
    tonnes = horizon.total(sources.tonnes_per_mw * solution_by_label(n.model)[sources.labels])
    by_source = {
        "year": np.repeat(horizon.periods, len(sources.carriers)),
        "carrier": np.tile(sources.carriers, len(horizon.periods)),
        "tonnes": tonnes.ravel(),
    }
    return pd.DataFrame(by_source).groupby(["year", "carrier"], as_index=False).sum()


def costs(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, kind, usd and discounted_usd. The last sums to the objective.

    The kinds are capital, fixed_om, operation, unserved, spill and flexibility, those that other
    hooks name, and "other" for what is left, such as the terms of a user's own function. A
    period's `usd` is for one year, and its `discounted_usd` for all the years it stands for.
    """
    m, horizon = n.model, Horizon.of(n)
    values = solution_by_label(m)
    parts = [
        evaluate(entry, values).T.reset_index().assign(kind=kind)
        for kind, entry in ledger.entries(m)
    ]
    table = pd.concat([*parts, _running_costs(n, horizon)], ignore_index=True)
    rest = m.objective.value - table["discounted_usd"].sum()
    if abs(rest) > 1e-7 * max(1.0, abs(m.objective.value)):
        other = {"year": horizon.periods[0], "kind": "other", "usd": rest, "discounted_usd": rest}
        table = pd.concat([table, pd.DataFrame([other])])
    table = table.groupby(["year", "kind"], as_index=False)[["usd", "discounted_usd"]].sum()
    return table.rename_axis(columns=None)


def _running_costs(n: pypsa.Network, horizon: Horizon) -> pd.DataFrame:
    """Marginal cost x dispatch, by period and by the role of the component."""
    hours = horizon.weights(n, "objective")
    weights = discounting.period_weights(n, horizon)
    parts = []
    for component, (_, variables) in assets.SIZED.items():
        variable = "p_dispatch" if "p_dispatch" in variables else "p"
        if f"{component}-{variable}" not in n.model.variables:
            continue
        dispatch = n.model[f"{component}-{variable}"].solution.transpose("snapshot", "name")
        names = dispatch.indexes["name"]
        paid = dispatch.fillna(0.0).to_numpy() * horizon.series(
            n, component, "marginal_cost", names
        )
        role = assets.column(n, component, "role", "").loc[names]
        kinds = role.where(role.isin(["unserved", "spill", "flexibility"]), "operation")
        for kind in kinds.unique():
            usd = np.bincount(horizon.period_of, hours * paid[:, kinds == kind].sum(axis=1))
            columns = {"year": horizon.periods, "usd": usd, "discounted_usd": usd * weights}
            parts.append(pd.DataFrame(columns).assign(kind=kind))
    return pd.concat(parts)
