"""Flows and voltage angles where PyPSA's own would be wrong: with corridors or losses."""

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_largeloads.model.core import algebra, rows
from pypsa_largeloads.model.grid import candidates
from pypsa_largeloads.results.tables.operation import Dispatch


def voltage_angles(run: Dispatch) -> pd.DataFrame:
    """The angles in radians, by snapshot and bus.

    PyPSA works them out from the injections, as if every candidate line stood and nothing were
    lost. Here they follow the flows along a spanning tree of the branches in service.
    """
    n = run.n
    m = n.model
    stated = run.output("Bus", "v_ang", n.buses.index)
    if not {candidates.SLACK, "Line-loss", "Transformer-loss"}.intersection(m.variables):
        return stated
    topology = candidates.solved_topology(n, run.horizon)
    table = topology.table
    values = algebra.solution_by_label(m)
    across = values[topology.flow_labels(n)] * table["impedance"].to_numpy(float)
    at = (table["component"] == "Transformer").to_numpy()
    names = pd.Index(table["name"][at])
    chosen = rows.labels_of(m, "Transformer-phase_shift", names)
    given = run.input("Transformer", "phase_shift", names)
    across[:, at] += np.radians(np.where(chosen == rows.ABSENT, given, values[chosen]))
    angles = np.zeros(stated.shape)
    is_slack = (n.buses["control"] == "Slack").to_numpy()
    for period, serving in enumerate(topology.in_service):
        steps = run.horizon.period_of == period
        graph = nx.Graph()
        graph.add_edges_from((*topology.ends[k], {"branch": k}) for k in np.flatnonzero(serving))
        for buses in nx.connected_components(graph):
            root = max(sorted(buses), key=lambda bus: is_slack[bus])
            for known, bus in nx.bfs_edges(graph, root):
                branch = graph.edges[known, bus]["branch"]
                way = 1.0 if topology.ends[branch, 0] == known else -1.0
                angles[steps, bus] = angles[steps, known] - way * across[steps, branch]
    return pd.DataFrame(angles, stated.index, stated.columns)
