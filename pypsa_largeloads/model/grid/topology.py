"""The lines and transformers that are in service in each period, and the loops that they form."""

from dataclasses import dataclass
from functools import lru_cache

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_largeloads.model.core import assets, rows
from pypsa_largeloads.model.core.fleet import Fleet


@dataclass(frozen=True)
class Topology:
    """The passive branches of a network."""

    table: pd.DataFrame
    """By asset: component, name, bus0, bus1, circuits, and the impedance in rad per MW."""
    ends: np.ndarray
    """The positions of each branch's two buses."""
    in_service: np.ndarray
    """By period and branch. A branch that cannot have been built yet is not."""

    @classmethod
    def of(cls, n: pypsa.Network, fleet: Fleet) -> "Topology":
        """The branches of a network whose per-unit values PyPSA has worked out."""
        columns = ["bus0", "bus1", "x_pu_eff", "r_pu_eff", "num_parallel"]
        parts = []
        for component in assets.PASSIVE:
            static = assets.own(n, component)
            part = static[columns].assign(component=component, name=static.index)
            parts.append(part.set_axis(assets.keys(component, static.index)))
        table = pd.concat(parts).rename(columns={"num_parallel": "circuits"})
        ends = np.column_stack([n.buses.index.get_indexer(table[end]) for end in columns[:2]])
        # As in PyPSA, an island whose first bus is not AC goes by its resistances.
        island = islands(ends, len(n.buses))
        is_ac = (n.buses["carrier"] == "AC").groupby(island).transform("first").to_numpy()
        table["impedance"] = table["x_pu_eff"].where(is_ac[ends[:, 0]], table["r_pu_eff"])
        at = fleet.table.index.get_indexer(table.index)
        return cls(table, ends, (fleet.active & ~fleet.unbuilt)[:, at])

    def flow_labels(self, n: pypsa.Network) -> np.ndarray:
        """The label of each flow in `n.model`, by snapshot and branch."""
        names = self.table["name"]
        kinds = self.table["component"]
        parts = [rows.labels_of(n.model, f"{c}-s", names[kinds == c]) for c in assets.PASSIVE]
        return np.hstack(parts)


def islands(ends: np.ndarray, buses: int) -> np.ndarray:
    """The number of each bus's island."""
    graph = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(buses, buses))
    return connected_components(graph, directed=False)[1]


def loops(ends: np.ndarray) -> sparse.csr_array:
    """A basis of short loops, by loop and branch: 1 along a branch and -1 against it."""
    return _loops(ends.astype(np.int64).tobytes())


@lru_cache(maxsize=16)
def _loops(packed: bytes) -> sparse.csr_array:
    """Each branch outside a spanning tree closes the shortest path over those before it."""
    ends = np.frombuffer(packed, np.int64).reshape(-1, 2).tolist()
    whole = nx.Graph()
    whole.add_edges_from((a, b, {"branch": k}) for k, (a, b) in enumerate(ends))
    graph = nx.Graph()
    graph.add_nodes_from(whole)
    for buses in nx.connected_components(whole):
        root = max(sorted(buses), key=whole.degree)
        graph.add_edges_from((a, b, whole.edges[a, b]) for a, b in nx.bfs_edges(whole, root))
    in_tree = {branch for *_, branch in graph.edges(data="branch")}
    closing = [k for k in range(len(ends)) if k not in in_tree]
    closing.sort(key=lambda k: nx.shortest_path_length(graph, *ends[k]))
    basis = sparse.dok_array((len(closing), len(ends)))
    for loop, k in enumerate(closing):
        start, end = ends[k]
        basis[loop, k] = 1.0
        for a, b in nx.utils.pairwise(nx.shortest_path(graph, end, start)):
            branch = graph.edges[a, b]["branch"]
            basis[loop, branch] = 1.0 if ends[branch][0] == a else -1.0
        graph.add_edge(start, end, branch=k)
    return basis.tocsr()
