"""Which outages limit the dispatch, which drive each upgrade, and which are left out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.algebra import solution_by_label
from pypsa_largeloads.model.grid.outage_factors import NONE, OutageFactors
from pypsa_largeloads.model.grid.security import outage_names, secure_periods
from pypsa_largeloads.model.grid.topology import islands
from pypsa_largeloads.results.tables.operation import CONGESTED_SHARE, SMALLEST_MW, Dispatch

PAIR = ["year", "outage", "branch", "outage_component", "component"]
_LEFT_OUT = ["year", "outage", "component", "buses_cut_off", "buses"]


def at_their_limits(
    outages: OutageFactors, flows_mw: np.ndarray, limits_mw: np.ndarray
) -> pd.DataFrame:
    """Each `step` and `branch` that an outage takes to its limit, the worst `lost`, and the `mw`.

    The arrays are by step and branch. A branch that is as full without any outage has no row.
    """
    least = np.maximum(CONGESTED_SHARE * limits_mw, np.abs(flows_mw) + SMALLEST_MW)
    outage, after = outages.worst(flows_mw, least)
    at = np.nonzero(outage != NONE)
    lost = outages.failing[outage[at]]
    columns = {"step": at[0], "branch": at[1], "lost": lost, "mw": np.abs(after[at])}
    return pd.DataFrame({**columns, "limit_mw": limits_mw[at]})


def name_pairs(found: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """`found`, with the names and components of its `branch` and `lost` among `branches`."""
    lost = branches.iloc[found["lost"]]
    loaded = branches.iloc[found["branch"]]
    names = [outage_names(lost), loaded["name"], lost["component"], loaded["component"]]
    return found.assign(**{key: own.to_numpy() for key, own in zip(PAIR[1:], names, strict=True)})


def security(run: Dispatch, in_service: pd.DataFrame) -> pd.DataFrame | None:
    """The pairs of outage and branch that bind, or that would without the branch's upgrades."""
    n = run.n
    periods = secure_periods(n)
    if not periods:
        return None
    values = solution_by_label(n.model)
    hours = run.horizon.weights(n, "generators")
    existing = assets.table(n)["existing_mw"]
    parts = []
    for period in periods:
        size = _sizes_mw(in_service, period.year)
        limits = period.limits_mw(size)
        before = np.minimum(limits, period.limits_mw(existing))
        found = at_their_limits(period.outages, values[period.flow_labels], before)
        limit = limits[found["step"], found["branch"]]
        found["rating_mw"] = size[period.branches.index].to_numpy()[found["branch"]]
        found["needed_mw"] = found["rating_mw"] * found["mw"] / limit
        binds = found["mw"] >= CONGESTED_SHARE * limit
        found["hours_binding"] = binds * hours[period.steps][found["step"]]
        parts.append(name_pairs(found, period.branches).assign(year=period.year))
    figures = {"hours_binding": "sum", "mw": "max", "needed_mw": "max", "rating_mw": "max"}
    table = pd.concat(parts).groupby(PAIR, as_index=False).agg(figures)
    return table.astype(dict.fromkeys(figures, float)).rename(columns={"mw": "peak_flow_mw"})


def _sizes_mw(capacity: pd.DataFrame, year: int) -> pd.Series:
    """One year of a table of capacity by component and name, by asset."""
    rows = capacity[capacity["year"] == year]
    return rows["mw"].set_axis(rows["component"] + ":" + rows["name"])


def left_out(n: pypsa.Network) -> pd.DataFrame:
    """The outages that would island some buses, with all but the largest of the parts."""
    rows = []
    sides: dict[tuple[str, int], pd.Index] = {}
    for period in secure_periods(n):
        names = outage_names(period.branches)
        for lost in period.outages.islanding:
            key = (period.outages.fingerprint, int(lost[0]))
            if key not in sides:
                island = islands(np.delete(period.ends, lost, axis=0), len(n.buses))
                parts = pd.unique(island[period.ends[lost].ravel()])
                smaller = np.delete(parts, np.bincount(island)[parts].argmax())
                sides[key] = n.buses.index[np.isin(island, smaller)]
            name, component = names.iloc[lost[0]], period.branches["component"].iloc[lost[0]]
            rows.append((period.year, name, component, len(sides[key]), assets.listed(sides[key])))
    return pd.DataFrame(rows, columns=_LEFT_OUT).astype({"year": int, "buses_cut_off": int})


def upgrade_drivers(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For each upgrade of a line or transformer, the outage that asks most of it until the next.

    The outage is blank where the flow without any outage asks as much.
    """
    orders = tables["orders"]
    orders = orders[orders["component"].isin(assets.PASSIVE)]
    keys = ["component", "name", "service_year"]
    orders = orders.groupby(keys, as_index=False)["mw"].sum()
    flows = tables["congestion"].query("component in @assets.PASSIVE")
    normal = flows.assign(outage="", outage_component="", needed_mw=flows["peak_flow_mw"])
    after = tables["security"].rename(columns={"branch": "name"})
    columns = ["year", "component", "name", "outage", "outage_component", "needed_mw"]
    needs = pd.concat([normal[columns], after[columns]]).merge(orders, on=keys[:2])
    needs = needs[needs["service_year"] <= needs["year"]]
    latest = needs.groupby([*keys[:2], "year"])["service_year"].transform("max")
    # Orders that arrive between two periods share the next period's need.
    first = needs.groupby(keys)["year"].transform("min")
    needs = needs[(needs["service_year"] == latest) | (needs["year"] == first)]
    needs = needs.sort_values("needed_mw", ascending=False, kind="stable").drop_duplicates(keys)
    names = {"name": "branch", "mw": "added_mw", "year": "needed_in"}
    table = needs.rename(columns=names).sort_values(["service_year", "branch"])
    shown = ["service_year", "branch", "component", "added_mw", "outage", "outage_component"]
    return table[[*shown, "needed_in", "needed_mw"]]
