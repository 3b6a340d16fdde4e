"""Construction lags on PyPSA's own extendable assets."""

import warnings

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import algebra, assets, discounting, ledger, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon


def define_extendable_lags(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """An extendable asset keeps its present size until max(build year, first year + lead time).

    It is ordered a lead time before that. As in PyPSA, each period pays the yearly capital cost
    of the capacity in service, so the periods of waiting pay for the present size only. A placed
    order adds to the present size from its own year on, and the new size must hold it.
    """
    m = n.model
    for component, (size, _) in assets.SIZED.items():
        at = fleet.where(component=component, extendable=True)
        if f"{component}-{size}" not in m.variables or not len(at):
            continue
        table = fleet.table.iloc[at]
        names = pd.Index(table["name"])
        existing = table["existing_mw"].to_numpy()
        label = rows.labels_of(m, f"{component}-{size}", names)
        order_year = (table["arrival_year"] - table["lead_time_years"].fillna(0)).to_numpy()
        waiting = fleet.waiting[:, at]
        ready = fleet.active[:, at] & ~waiting

        placed_mw = fleet.placed.in_service_mw()[:, at]
        present = existing + placed_mw
        least = present.max(axis=0)
        has_placed = placed_mw.any(axis=0)
        most = np.where(has_placed, np.maximum(table["max_mw"], least), table["max_mw"])

        fleet.fixed_mw[:, at] = np.where(waiting, present, 0.0)
        fleet.labels[:, at] = np.where(ready, label, rows.ABSENT)
        fleet.most_mw[:, at] = np.where(ready, most, fleet.fixed_mw[:, at])
        ordered = (horizon.years[:, None] == order_year) & ready.any(axis=0)
        fleet.order_labels[:, at] = np.where(ordered, label, rows.ABSENT)
        fleet.order_const[:, at] = np.where(ordered, -least, 0.0)

        _book_costs(n, horizon, fleet, component, at, label)
        if (held := has_placed & ready.any(axis=0)).any():
            _hold_placed(n, component, table[held], label[held], least[held])
        if waiting.any():
            step = horizon.period_of
            _hold_size(n, component, names, label, present[step], waiting[step])
            never = waiting.any(axis=0) & ~ready.any(axis=0)
            _pin_unreachable(n, component, table[never], label[never])
            _warn_of_short_lives(table[never], horizon)


def _book_costs(
    n: pypsa.Network,
    horizon: Horizon,
    fleet: Fleet,
    component: str,
    at: np.ndarray,
    label: np.ndarray,
) -> None:
    """PyPSA charged every active period: take that out, and put back what is in service."""
    m = n.model
    c = n.components[component]
    names = pd.Index(fleet.table["name"].iloc[at])
    active = fleet.active[:, at]
    weights = discounting.period_weights(n, horizon)
    curve = np.full(len(names), rows.ABSENT)
    if f"{component}-capital_cost_piecewise" in m.variables:
        curve = rows.labels_of(m, f"{component}-capital_cost_piecewise", names)
        ledger.add_to_objective(m, -(weights @ active), curve)
        charged = np.where(active, curve, rows.ABSENT)
        usd = rows.expression(m, rows.grid(horizon.period_index), 1.0, charged)
        ledger.add_cost("capital", usd, weights)
    # A cost curve takes the place of both of an asset's prices.
    linear = curve == rows.ABSENT
    total = c.periodized_cost.sel(name=names).to_numpy() * linear
    fixed_om = c.static["fom_cost"][names].fillna(0.0).to_numpy() * linear
    ledger.add_to_objective(m, -total * (weights @ active), label)
    capacity = fleet.capacity_mw(m, horizon).isel(asset=at)
    for kind, price in (("capital", total - fixed_om), ("fixed_om", fixed_om)):
        usd = (capacity * algebra.array(price, fleet.table.index[at])).sum("asset")
        ledger.add_cost(kind, usd, weights)


def _hold_placed(
    n: pypsa.Network, component: str, table: pd.DataFrame, label: np.ndarray, least_mw: np.ndarray
) -> None:
    """size >= present size + placed orders, even where that exceeds the asset's largest size."""
    m = n.model
    least = rows.Terms(1.0, label[:, None], least_mw)
    least.add(m, f"placed_{component}", rows.grid(table.index), ">=")
    if (name := f"{component}-ext-{assets.SIZED[component][0]}-upper") in m.constraints:
        limit = rows.Rows(m, name)
        needed = pd.Series(least_mw, table["name"]).reindex(limit.names).to_numpy()
        limit.rhs = np.fmax(limit.rhs, needed)
        limit.save()


def _hold_size(
    n: pypsa.Network,
    component: str,
    names: pd.Index,
    label: np.ndarray,
    present_mw: np.ndarray,
    waiting: np.ndarray,
) -> None:
    """Put the present size in place of the size variable, in the snapshots of waiting."""
    held = np.where(waiting, label, rows.ABSENT)
    for name, constraint in list(n.model.constraints.items()):
        by_time = set(constraint.labels.dims) == {"snapshot", "name"}
        if not (name.startswith(f"{component}-") and by_time):
            continue
        limit = rows.Rows(n.model, name)
        position = names.get_indexer(limit.names)
        hit = (limit.labels == rows.pick(held, position)[..., None]) & (limit.labels >= 0)
        if hit.any():
            limit.rhs -= np.where(hit, limit.coeffs, 0.0).sum(axis=2) * present_mw[:, position]
            limit.coeffs[hit] = 0.0
            limit.save()


def _pin_unreachable(
    n: pypsa.Network, component: str, table: pd.DataFrame, label: np.ndarray
) -> None:
    """An asset that cannot grow in time keeps its size, whatever rules the new size would obey."""
    if table.empty:
        return
    m = n.model
    size = assets.SIZED[component][0]
    for rule in (f"ext-{size}-lower", f"ext-{size}-upper", f"{size}_set", f"{size}_modularity"):
        if f"{component}-{rule}" in m.constraints:
            limit = rows.Rows(m, f"{component}-{rule}")
            limit.keep &= ~np.isin(limit.labels, label[label != rows.ABSENT]).any(axis=-1)
            limit.save()
    held = rows.Terms(1.0, label[:, None], table["existing_mw"].to_numpy())
    held.add(m, f"too_late_to_order_{component}", rows.grid(table.index), "=")


def _warn_of_short_lives(table: pd.DataFrame, horizon: Horizon) -> None:
    lost = table.loc[table["arrival_year"] <= horizon.periods[-1], "name"]
    if len(lost):
        warnings.warn(
            f"{assets.listed(lost)} cannot grow, because its build_year + lifetime is reached "
            "before its lead time has passed. Give it a later build_year or a longer lifetime.",
            LargeLoadsWarning,
            stacklevel=2,
        )
