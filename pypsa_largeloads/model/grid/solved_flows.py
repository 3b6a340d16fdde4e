"""Flows and voltage angles where PyPSA's own would be wrong: with corridors or losses."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, rows
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates


def correct_flows(n: pypsa.Network, into: pypsa.Network) -> None:
    """Write what the solved model of `n` says into its results, or into those of a copy."""
    if not _differs_from_pypsa(n):
        return
    m = n.model
    horizon = Horizon.of(n)
    values = algebra.solution_by_label(m)
    series = {("Bus", "v_ang"): voltage_angles(n, horizon)}
    if "Transformer-loss" in m.variables:
        # PyPSA puts only a line's loss into its p0 and p1.
        names = n.transformers.index
        flow, loss = (values[rows.labels_of(m, f"Transformer-{v}", names)] for v in ("s", "loss"))
        series |= {("Transformer", "p0"): loss / 2 + flow, ("Transformer", "p1"): loss / 2 - flow}
    for (component, attribute), table in series.items():
        frame = pd.DataFrame(table, n.snapshots[horizon.rows], n.components[component].static.index)
        into.components[component].dynamic[attribute] = frame.reindex(into.snapshots)


def _differs_from_pypsa(n: pypsa.Network) -> bool:
    return bool({candidates.SLACK, "Line-loss", "Transformer-loss"}.intersection(n.model.variables))


def voltage_angles(n: pypsa.Network, horizon: Horizon) -> np.ndarray:
    """The angles in radians, by snapshot and bus.

    PyPSA works them out from the injections, as if every candidate line stood and nothing were
    lost. Here they follow the flows along a spanning tree of the branches in service.
    """
    if not _differs_from_pypsa(n):
        stated = n.c.buses.dynamic["v_ang"].reindex(columns=n.buses.index)
        return stated.fillna(0.0).to_numpy(dtype=float)[horizon.rows]
    m = n.model
    values = algebra.solution_by_label(m)
    topology = candidates.solved_topology(n, horizon)
    table = topology.table
    across = values[topology.flow_labels(n)] * table["impedance"].to_numpy(float)
    at = (table["component"] == "Transformer").to_numpy()
    names = pd.Index(table["name"][at])
    chosen = rows.labels_of(m, "Transformer-phase_shift", names)
    given = horizon.series(n, "Transformer", "phase_shift", names)
    across[:, at] += np.radians(np.where(chosen == rows.ABSENT, given, values[chosen]))
    angles = np.zeros((len(across), len(n.buses)))
    is_slack = (n.buses["control"] == "Slack").to_numpy()
    for period, serving in enumerate(topology.in_service):
        steps = horizon.period_of == period
        graph = nx.Graph()
        graph.add_edges_from((*topology.ends[k], {"branch": k}) for k in np.flatnonzero(serving))
        for buses in nx.connected_components(graph):
            root = max(sorted(buses), key=lambda bus: is_slack[bus])
            for known, bus in nx.bfs_edges(graph, root):
                branch = graph.edges[known, bus]["branch"]
                way = 1.0 if topology.ends[branch, 0] == known else -1.0
                angles[steps, bus] = angles[steps, known] - way * across[steps, branch]
    return angles
