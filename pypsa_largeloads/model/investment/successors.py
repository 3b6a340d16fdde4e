"""Components that keep a site open while its own asset is out of service.

PyPSA gives such an asset no dispatch, so new capacity needs a component of its own.
"""

import numpy as np
import pandas as pd
import pypsa
from pypsa.network.power_flow import apply_transformer_types

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, lifetimes

# What belongs to one plant's own history or catchment, and so not to its successor.
_NOT_INHERITED = {
    "p_set", "p_init", "p_dispatch_set", "p_store_set", "e_set", "e_initial", "e_sum_min",
    "e_sum_max", "inflow", "state_of_charge_set", "state_of_charge_initial", "lifetime",
    "build_year", "p_nom", "e_nom", "s_nom", "p_nom_min", "e_nom_min", "s_nom_min",
    "annual_min_mwh", "annual_max_mwh", *assets.OF_ONE_MACHINE,
}  # fmt: skip


def add_successors(n: pypsa.Network, sites: pd.DataFrame) -> pd.Series:
    """Give a successor to the rows of `assets.table` that need one, and say which have one."""
    needed = lifetimes.needs_successor(n, sites)
    branches = needed & sites["component"].isin(assets.PASSIVE)
    opens = sites["build_year"].where(lifetimes.opens_later(n, sites), 0)
    # Two branches in one corridor would be parallel impedances.
    opens = opens.mask(branches, np.ceil(sites["end_year"].where(branches, 0)).astype(int))
    for component, group in sites[needed].groupby("component"):
        _add(n, str(component), opens[group.index].set_axis(group["name"]))
    return needed


def _add(n: pypsa.Network, component: str, build_year: pd.Series) -> None:
    c = n.components[component]
    names = build_year.index
    suffix = assets.SUCCESSOR_SUFFIX
    taken = (names + suffix).intersection(c.static.index)
    foreign = taken[assets.column(n, component, assets.SUCCESSOR_COLUMN, 0.0)[taken] != 1]
    if len(foreign):
        raise InputError(
            f"The name {assets.listed(map(repr, foreign))} is needed for the successor of an "
            f"asset that retires or is not yet built. Rename that {component}."
        )
    names = names[~(names + suffix).isin(taken)]
    if names.empty:
        return
    if component == "Transformer":
        apply_transformer_types(n)
    outputs = c.defaults.index[c.defaults["status"] == "Output"]
    skipped = _NOT_INHERITED.union(outputs)
    static = c.static.loc[names].drop(columns=list(skipped), errors="ignore")
    static = static.assign(**without_curves(n, component, names), build_year=build_year[names])
    static[assets.SUCCESSOR_COLUMN] = 1.0
    if component == "Transformer":
        # Its impedance is stated per unit of its rating, and a standard type would reset both.
        ratio = lifetimes.NO_SIZE_MW / c.static["s_nom"][names]
        static[["r", "x"]] = static[["r", "x"]].mul(ratio, axis=0)
        static[["g", "b"]] = static[["g", "b"]].div(ratio, axis=0)
        static = static.assign(s_nom=lifetimes.NO_SIZE_MW, type="")
    n.add(component, names + suffix, **static.set_axis(names + suffix))
    for attribute, frame in list(c.dynamic.items()):
        present = frame.columns.intersection(names)
        if attribute not in skipped and len(present):
            copies = without_gaps(n, component, attribute, frame[present]).add_suffix(suffix)
            c.dynamic[attribute] = pd.concat([frame, copies], axis=1)


def without_gaps(
    n: pypsa.Network, component: str, attribute: str, series: pd.DataFrame
) -> pd.DataFrame:
    """Series for a copy that serves in every period, though the original may have some blank.

    A blank takes the same time of another period, or else the series' mean.
    """
    optional = pd.isna(n.components[component].defaults["default"].get(attribute))
    if optional or not n.has_periods or not series.isna().any(axis=None):
        return series
    step = series.groupby(level=0).cumcount().to_numpy()
    return series.groupby(step).ffill().groupby(step).bfill().fillna(series.mean())


def without_curves(n: pypsa.Network, component: str, names: pd.Index) -> dict[str, np.ndarray]:
    """Constant values for copies of assets with curves: those of running at full load.

    A curve holds for one size only, and the constant that it overrules is usually a default.
    """
    c = n.components[component]
    found = {}
    for attribute, curves in c.piecewise.items():
        curved = names.intersection(curves.dropna(how="all", axis=1).columns.unique(0))
        if attribute == "capital_cost" or curved.empty:
            continue
        values = c.static[attribute].astype(float)
        for name in curved:
            points = curves[name].dropna()
            value = points.pop(attribute).to_numpy()
            load = points.iloc[:, 0].to_numpy()
            mean = attribute == "marginal_cost"
            values[name] = np.average(value[1:], weights=np.diff(load)) if mean else value[-1]
        found[attribute] = values[names].to_numpy()
    return found
