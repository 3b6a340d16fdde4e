"""The flows and voltage angles of a solved model.

PyPSA works the angles out from the injections, as if every branch stood, had a reactance well
above zero, shifted no phase and lost nothing. Here they follow the flows.
"""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.model.core import algebra, rows, support
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates, circuits
from pypsa_largeloads.model.grid.topology import Topology


def post_process(n: pypsa.Network) -> None:
    """PyPSA's `post_processing`, with the flows and angles of `correct_flows`."""
    if n.has_scenarios:
        n.optimize.post_processing()
        return
    with pypsa_internals.without_angles(n):
        n.optimize.post_processing()
    correct_flows(n, n)


def correct_flows(n: pypsa.Network, into: pypsa.Network) -> None:
    """Write what the solved model of `n` says into its results, or into those of a copy."""
    if n.has_scenarios:
        return
    candidates.check_flows(n)
    m = n.model
    series = {("Bus", "v_ang"): voltage_angles(n)}
    if "Transformer-loss" in m.variables:
        # PyPSA puts only a line's loss into its p0 and p1.
        values = algebra.solution_by_label(m)
        names = n.transformers.index
        flow, loss = (values[rows.labels_of(m, f"Transformer-{v}", names)] for v in ("s", "loss"))
        series |= {("Transformer", "p0"): loss / 2 + flow, ("Transformer", "p1"): loss / 2 - flow}
    for (component, attribute), table in series.items():
        frame = pd.DataFrame(table, _snapshots(n), n.components[component].static.index)
        into.components[component].dynamic[attribute] = frame.reindex(into.snapshots)


def _snapshots(n: pypsa.Network) -> pd.Index:
    """The network's labels of the model's snapshots."""
    return n.snapshots[n.snapshots.get_indexer(list(n.model.parameters["snapshots"].to_index()))]


def voltage_angles(n: pypsa.Network) -> np.ndarray:
    """The angles in radians by snapshot and bus, along a spanning tree of what is in service."""
    m = n.model
    snapshots = _snapshots(n)
    angles = np.zeros((len(snapshots), len(n.buses)))
    if n.lines.empty and n.transformers.empty:
        return angles
    if support.by_period(n):
        horizon = Horizon.of(n)
        topology, period_of = candidates.solved_topology(n, horizon), horizon.period_of
        new = circuits.of_solution(n, horizon)
        multiples = circuits.multiples(n, horizon.periods, topology.table.index, new)
    else:
        multiples = np.ones((1, 1))
        topology, period_of = Topology.of(n), np.zeros(len(snapshots), dtype=int)
    values = algebra.solution_by_label(m)
    table = topology.table
    on_dc = table["bus0"].map(n.buses["carrier"]) == "DC"
    impedance = table["x_pu_eff"].mask(on_dc, table["r_pu_eff"]).to_numpy(float)
    across = values[topology.flow_labels(n)] * impedance / multiples[period_of]
    at = (table["component"] == "Transformer").to_numpy()
    names = pd.Index(table["name"][at])
    chosen = rows.labels_of(m, "Transformer-phase_shift", names)
    given = n.get_switchable_as_dense("Transformer", "phase_shift", snapshots)[names]
    across[:, at] += np.radians(
        np.where(chosen == rows.ABSENT, given.astype(float), values[chosen])
    )
    is_slack = (n.buses["control"] == "Slack").to_numpy()
    for period, serving in enumerate(topology.in_service):
        steps = np.flatnonzero(period_of == period)
        graph = nx.Graph()
        graph.add_edges_from((*topology.ends[k], {"branch": k}) for k in np.flatnonzero(serving))
        for buses in nx.connected_components(graph):
            root = max(sorted(buses), key=lambda bus: is_slack[bus])
            for known, bus in nx.bfs_edges(graph, root):
                branch = graph.edges[known, bus]["branch"]
                way = 1.0 if topology.ends[branch, 0] == known else -1.0
                angles[steps, bus] = angles[steps, known] - way * across[steps, branch]
    return angles
