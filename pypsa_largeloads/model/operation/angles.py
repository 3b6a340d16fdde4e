"""A limit on the spread of voltage angles, which line upgrades would otherwise stretch."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon


def limit_angles(n: pypsa.Network, max_spread_rad: float) -> None:
    """Keep the voltage angles of each AC grid within this many radians of each other."""
    spread = settings.number(max_spread_rad, "The spread of voltage angles")
    settings.write(n, "angles", {"max_spread_rad": spread})


def define_angle_limit(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """|angle[s, bus]| <= spread / 2, with angle[bus0] - angle[bus1] = x flow + phase shift.

    The rows are needed only along a spanning tree, since PyPSA's voltage law closes the cycles.
    """
    config = settings.read(n, "angles")
    branches = _ac_branches(n, horizon, fleet) if config else pd.DataFrame()
    if branches.empty:
        return
    m, buses = n.model, pd.Index(pd.unique(branches[["bus0", "bus1"]].to_numpy().ravel()))
    # An angle is counted in MW across a typical branch, so that it is of the size of the flows.
    reactance = branches["x_pu_eff"].to_numpy()
    rad_per_mw = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
    timed = f"{branches['component'].iloc[0]}-s"
    most = rows.snapshot_grid(m, timed, buses.rename("bus"))
    most += config["max_spread_rad"] / 2 / rad_per_mw
    angle = m.add_variables(-most, most, name="voltage_angle").labels.to_numpy()
    in_tree = np.array([_spanning(branches, branches[period]) for period in horizon.periods])
    for component, own in branches.groupby("component"):
        flow = rows.labels_of(m, f"{component}-s", own["name"])
        shifter, fixed = np.full(flow.shape, rows.ABSENT), np.zeros(flow.shape)
        if component == "Transformer":
            shifter = rows.labels_of(m, "Transformer-phase_shift", own["name"])
            stated = horizon.series(n, component, "phase_shift", own["name"])
            fixed = np.where(shifter == rows.ABSENT, np.radians(stated), 0.0)
        ends = [angle[:, buses.get_indexer(own[end])] for end in ("bus0", "bus1")]
        per_mw, per_degree = own["x_pu_eff"] / rad_per_mw, np.radians(1.0) / rad_per_mw
        coeffs = np.stack(np.broadcast_arrays(1.0, -1.0, -per_mw, -per_degree), axis=-1)
        side = np.where(in_tree[horizon.period_of][:, own.index], fixed / rad_per_mw, np.nan)
        like = rows.snapshot_grid(m, timed, pd.Index(own["name"], name="branch"))
        terms = rows.Terms(coeffs, np.dstack([*ends, flow, shifter]), side)
        terms.add(m, f"voltage_angle_across_{str(component).lower()}", like, "=")


def _ac_branches(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> pd.DataFrame:
    """Lines and transformers, with a column for each period that says if they are in service."""
    tables = []
    for component in ("Line", "Transformer"):
        if f"{component}-s" in n.model.variables:
            c = n.components[component]
            table = c.static[["bus0", "bus1", "x_pu_eff"]].assign(component=component)
            at = fleet.table.index.get_indexer(assets.keys(component, table.index))
            table[list(horizon.periods)] = (fleet.active & ~fleet.unbuilt)[:, at].T
            tables.append(table[table["bus0"].map(n.buses["carrier"]) != "DC"])
    return pd.concat(tables).rename_axis("name").reset_index() if tables else pd.DataFrame()


def _spanning(branches: pd.DataFrame, active: pd.Series) -> np.ndarray:
    """Which branches make a spanning forest of those that are `active`."""
    graph = nx.from_pandas_edgelist(branches[active].reset_index(), "bus0", "bus1", "index")
    return branches.index.isin([edge["index"] for *_, edge in nx.minimum_spanning_edges(graph)])
