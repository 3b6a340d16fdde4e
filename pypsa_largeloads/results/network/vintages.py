"""Write orders into a plain network: a component per vintage, and branch ratings by period."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid.security import EMERGENCY_RATINGS
from pypsa_largeloads.model.investment import corridors
from pypsa_largeloads.results.tables.operation import sizes

# Attributes in MW or MWh. A time series of these is shared out; a single value stays with the site.
_AMOUNTS = {
    "p", "p_set", "q_set", "p_dispatch", "p_store", "p_dispatch_set", "p_store_set", "p_init",
    "state_of_charge", "state_of_charge_set", "state_of_charge_initial", "inflow", "spill",
    "e", "e_set", "e_initial", "e_sum_min", "e_sum_max", "loss",
}  # fmt: skip


def add_vintages(
    n: pypsa.Network, in_service: pd.DataFrame, orders: pd.DataFrame, closures: pd.DataFrame
) -> None:
    """Fix every asset at the size that the plan gives it in each period."""
    periods = n.investment_periods.to_numpy()
    for component, (size, _) in assets.SIZED.items():
        names = assets.own(n, component).index
        if names.empty:
            continue
        mw = sizes(in_service, component, periods, names)
        ordered = orders[orders["component"] == component]
        if component in assets.PASSIVE:
            new_lines = corridors.names(n) if component == "Line" else names[:0]
            is_new = ordered["name"].isin(new_lines)
            corridors.serve_while_built(n, component, mw.drop(columns=new_lines))
            _rate_by_period(n, component, mw.drop(columns=new_lines), ordered[~is_new])
            _build_corridors(n, mw[new_lines], ordered[is_new])
        else:
            new = [_site_vintages(n, component, ordered)]
            new.append(_late_vintages(n, component, _without_vintages(mw, new[0])))
            new.append(_closing_parts(n, component, closures[closures["component"] == component]))
            _add(n, component, mw, pd.concat(new, ignore_index=True))
        static = n.components[component].static
        static[f"{size}_opt"] = static[size]
        static[f"{size}_extendable"] = False


def unused_names(wanted: Iterable[str], taken: Iterable[str]) -> pd.Index:
    """The wanted names, with a mark added to any that is taken."""
    seen = set(taken)
    names = []
    for name in wanted:
        while name in seen:
            name += "+"
        seen.add(name)
        names.append(name)
    return pd.Index(names, name="name", dtype=str)


def append_series(n: pypsa.Network, component: str, attribute: str, new: pd.DataFrame) -> None:
    """Add columns to a time series, or replace them."""
    dynamic = n.components[component].dynamic
    kept = dynamic[attribute].drop(columns=new.columns, errors="ignore")
    joined = pd.concat([kept, new.set_axis(n.snapshots)], axis=1)
    dynamic[attribute] = joined.rename_axis(columns="name")


def _weight_in_service(n: pypsa.Network, start: pd.Series, end: pd.Series) -> np.ndarray:
    periods = n.investment_periods.to_numpy()[:, None]
    serving = (start.to_numpy() <= periods) & (periods < end.to_numpy())
    return n.investment_period_weightings["objective"].to_numpy() @ serving


def _site_vintages(n: pypsa.Network, component: str, orders: pd.DataFrame) -> pd.DataFrame:
    """Each order serves while it and its site last, at a yearly cost that adds up to its price."""
    orders = orders.dropna(subset="lifetime_years").reset_index(drop=True)
    site = n.components[component].static.loc[orders["name"]].reset_index(drop=True)
    start = np.maximum(orders["service_year"], site["build_year"])
    end = np.minimum(
        orders["service_year"] + orders["lifetime_years"], site["build_year"] + site["lifetime"]
    )
    # A placed order may serve in none of the periods.
    weight = pd.Series(_weight_in_service(n, start, end)).replace(0.0, np.nan)
    yearly = orders["discounted_usd"] / orders["mw"] / weight
    return orders[["name", "mw"]].assign(start=start, end=end, capital_cost=yearly)


def _without_vintages(mw: pd.DataFrame, vintages: pd.DataFrame) -> pd.DataFrame:
    """The MW by period and name that are not in these vintages, such as placed orders."""
    mw = mw.copy()
    for name, size, start, end in vintages[["name", "mw", "start", "end"]].itertuples(index=False):
        mw.loc[(start <= mw.index) & (mw.index < end), name] -= size
    return mw.round(9)


def _late_vintages(n: pypsa.Network, component: str, mw: pd.DataFrame) -> pd.DataFrame:
    """Size PyPSA's extendable assets. One that waits for its lead time gets a second component."""
    static = n.components[component].static
    size = assets.SIZED[component][0]
    names = mw.columns[static.loc[mw.columns, f"{size}_extendable"].to_numpy(dtype=bool)]
    if names.empty:
        return pd.DataFrame()
    active = pd.DataFrame(
        {year: n.components[component].get_active_assets(year)[names] for year in mw.index}
    ).T
    served = mw[names].where(active)
    before = served.bfill().iloc[0].fillna(0.0)
    after = served.ffill().iloc[-1].fillna(0.0)
    static.loc[names, size] = before
    names = names[(before != after).to_numpy()]
    start = (served[names] == after[names]).idxmax().astype(int)
    end = (static["build_year"] + static["lifetime"])[names]
    # An asset that shrinks cannot be the old one plus another, so the old one retires.
    shrinks = after[names] < before[names]
    static.loc[names[shrinks], "lifetime"] = (start - static["build_year"][names])[shrinks]
    added = after[names] - before[names].mask(shrinks, 0.0)
    return pd.DataFrame({"mw": added, "start": start, "end": end}).reset_index(names="name")


def _closing_parts(n: pypsa.Network, component: str, closures: pd.DataFrame) -> pd.DataFrame:
    """Each part that closes early leaves its plant, and becomes a component with a shorter life."""
    if closures.empty:
        return pd.DataFrame()
    static = n.components[component].static
    size = assets.SIZED[component][0]
    closed = closures.groupby("name")["mw"].sum()
    shrink(static, size, (static[size][closed.index] - closed).clip(lower=0.0))
    start = np.minimum(closures["name"].map(static["build_year"]), closures["year"])
    label = "until " + closures["year"].astype(str)
    return closures[["name", "mw"]].assign(start=start, end=closures["year"], label=label)


def shrink(static: pd.DataFrame, size: str, left: pd.Series) -> None:
    """Give some plants a smaller size, and as much less reactive power."""
    share = (left / static[size][left.index]).fillna(1.0)
    for limit in static.columns.intersection(assets.MVAR_LIMITS):
        static.loc[left.index, limit] = (static[limit][left.index] * share).mask(share == 0)
    static.loc[left.index, size] = left


def _build_corridors(n: pypsa.Network, mw: pd.DataFrame, orders: pd.DataFrame) -> None:
    """A line of size zero would still be an impedance, so only the orders remain."""
    if mw.columns.empty:
        return
    new = _site_vintages(n, "Line", orders)
    names = _add(n, "Line", mw, new)
    n.remove("Line", mw.columns)
    first = ~new["name"].duplicated().to_numpy()
    own_name = dict(zip(names[first], new["name"][first], strict=True))
    # PyPSA's own renaming fails on lines.
    n.c.lines.static.rename(index=own_name, inplace=True)
    for frame in n.c.lines.dynamic.values():
        frame.rename(columns=own_name, inplace=True)


def _add(n: pypsa.Network, component: str, mw: pd.DataFrame, new: pd.DataFrame) -> pd.Index:
    """Add a component for each row of `new`, and return their names."""
    if new.empty:
        return pd.Index([])
    c = n.components[component]
    size = assets.SIZED[component][0]
    sites = pd.Index(new["name"])
    start = new["start"].to_numpy(dtype=int)
    label = (
        new.reindex(columns=["label"])["label"].astype(object).fillna(pd.Series(start, new.index))
    )
    names = unused_names((f"{s} {y}" for s, y in zip(sites, label, strict=True)), c.static.index)
    amounts = _AMOUNTS.union(f"p{port}" for port in c.ports)
    static = c.static.loc[sites].set_axis(names)
    own = [*amounts, *assets.OF_ONE_MACHINE, f"{size}_min", f"{size}_max"]
    static = static.drop(columns=[*own, "v_nom"], errors="ignore")
    static[size] = new["mw"].to_numpy(dtype=float)
    static["build_year"] = start
    static["lifetime"] = new["end"].to_numpy(dtype=float) - start
    priced = new["capital_cost"].notna().to_numpy()
    static.loc[priced, "capital_cost"] = new["capital_cost"].to_numpy(dtype=float)[priced]
    static.loc[priced, "overnight_cost"] = np.nan
    n.add(component, names, **static)

    years = n.snapshots.get_level_values(0).to_numpy()
    serving = (start <= years[:, None]) & (years[:, None] < new["end"].to_numpy(dtype=float))
    total = mw.loc[years, sites].to_numpy()
    share = serving * static[size].to_numpy() / np.where(total > 0, total, np.inf)
    left = 1.0 - pd.DataFrame(share.T).groupby(sites).sum().T.set_axis(n.snapshots)
    for attribute, frame in list(c.dynamic.items()):
        present = sites.isin(frame.columns)
        if not present.any():
            continue
        copies = frame[sites[present]].set_axis(names[present], axis=1)
        if attribute in amounts:
            old = sites[present].unique()
            copies = pd.concat([frame[old] * left[old], copies * share[:, present]], axis=1)
        append_series(n, component, attribute, copies)
    return names


def _rate_by_period(
    n: pypsa.Network, component: str, mw: pd.DataFrame, orders: pd.DataFrame
) -> None:
    """New conductors keep the impedance, so one branch takes the highest rating."""
    static = n.components[component].static
    old = static["s_nom"][mw.columns]
    most = mw.max()
    in_use = most.index[most > 0]
    names = in_use[(mw[in_use].where(mw > 0, old, axis=1) != old[in_use]).any().to_numpy()]
    names = names.union(in_use[static["s_nom_extendable"][in_use].to_numpy()], sort=False)
    static.loc[static["s_nom_extendable"] & ~static.index.isin(in_use), "s_nom"] = 0.0
    if names.empty and orders.empty:
        return
    share = (mw[names] / most[names]).loc[n.snapshots.get_level_values(0)].to_numpy()
    limits = n.get_switchable_as_dense(component, "s_max_pu")[names] * share
    append_series(n, component, "s_max_pu", limits)
    ratio = (most / old)[names].replace(np.inf, 1.0)
    for rating in static.columns.intersection(EMERGENCY_RATINGS):
        static.loc[names, rating] = static.loc[names, rating] * ratio
    static.loc[names, "s_nom"] = most[names]

    spent = orders.groupby("name")["discounted_usd"].sum(min_count=1).dropna()
    upgraded = static.loc[spent.index]
    start = upgraded["build_year"]
    weight = _weight_in_service(n, start, start + upgraded["lifetime"])
    yearly = upgraded["capital_cost"] * old[spent.index] + spent / weight
    static.loc[spent.index, "capital_cost"] = yearly / upgraded["s_nom"]
    if component == "Transformer":
        # Its impedance is stated per unit of its rating, and a standard type would reset both.
        for attribute, power in (("r", 1), ("x", 1), ("g", -1), ("b", -1)):
            static.loc[names, attribute] = static.loc[names, attribute] * ratio**power
        static.loc[names, "type"] = ""
