"""The lines and transformers that are in service in each period, and the loops that they form."""

from dataclasses import dataclass
from functools import lru_cache

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from pypsa_largeloads.model.core import assets, lifetimes, rows
from pypsa_largeloads.model.core.fleet import Fleet

# Branches that have the same text in this column fail together.
OUTAGE_GROUP = "outage_group"
# An impedance that is this many powers of ten below the largest is that of a bus tie.
_TIE_DECADES = 5


@dataclass(frozen=True)
class Topology:
    """The passive branches of a network."""

    table: pd.DataFrame
    """By asset: component, name, bus0, bus1, circuits, group, and the impedance in rad per MW."""
    ends: np.ndarray
    """The positions of each branch's two buses."""
    in_service: np.ndarray
    """By period and branch. A branch that has no size, and cannot have got one yet, is not."""

    @classmethod
    def of(cls, n: pypsa.Network, fleet: Fleet | None = None) -> "Topology":
        """The branches of a network whose per-unit values PyPSA has worked out.

        Without a fleet, there is one period, in which every active branch serves.
        """
        columns = ["bus0", "bus1", "x_pu_eff", "r_pu_eff", "num_parallel", "active"]
        parts = []
        for component in assets.PASSIVE:
            static = assets.own(n, component)
            part = static[columns].assign(component=component, name=static.index)
            part["group"] = outage_groups(n, component)[static.index]
            if component == "Transformer":
                # Per unit of a rating of zero, these are not numbers.
                part.loc[static["s_nom"] == 0, ["x_pu_eff", "r_pu_eff"]] = 0.0
            parts.append(part.set_axis(assets.keys(component, static.index)))
        table = pd.concat(parts).rename(columns={"num_parallel": "circuits"})
        ends = np.column_stack([n.buses.index.get_indexer(table[end]) for end in columns[:2]])
        # As in PyPSA, an island whose first bus is not AC goes by its resistances.
        island = islands(ends, len(n.buses))
        is_ac = (n.buses["carrier"] == "AC").groupby(island).transform("first").to_numpy()
        table["impedance"] = table["x_pu_eff"].where(is_ac[ends[:, 0]], table["r_pu_eff"])
        if fleet is None:
            return cls(table, ends, table["active"].to_numpy(bool)[None])
        may_have_grown = assets.can_grow(fleet.table).to_numpy() & ~fleet.waiting
        serving = fleet.active & ((fleet.fixed_mw > lifetimes.NO_SIZE_MW) | may_have_grown)
        return cls(table, ends, serving[:, fleet.table.index.get_indexer(table.index)])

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


def outage_groups(n: pypsa.Network, component: str) -> pd.Series:
    """By name, the group with which a branch fails. It is blank for one that fails alone."""
    return assets.column(n, component, OUTAGE_GROUP, "").str.strip()


def spanning(ends: np.ndarray) -> np.ndarray:
    """Whether each branch joins buses that those before it leave apart: a spanning forest."""
    joined = DisjointSet(np.unique(ends).tolist())
    return np.array([joined.merge(a, b) for a, b in ends.tolist()], dtype=bool)


def tie_levels(impedance: np.ndarray) -> np.ndarray:
    """0 for an ordinary branch, and a higher number the more negligible its impedance is."""
    decades = np.log10(np.abs(impedance).clip(np.finfo(float).tiny, np.finfo(float).max))
    return (decades.max(initial=-np.inf) - decades) // _TIE_DECADES


def loops(ends: np.ndarray, impedance: np.ndarray | None = None) -> sparse.csr_array:
    """A basis of short loops, by loop and branch: 1 along a branch and -1 against it.

    Given the impedances, bus ties form loops among themselves first. As the difference of two
    loops through ordinary branches, such a loop would be lost to rounding.
    """
    level = np.zeros(len(ends)) if impedance is None else tie_levels(impedance)
    parts = [sparse.csr_array((0, len(ends)))]
    chosen = np.arange(0)
    for each in np.unique(level)[::-1]:
        chosen = np.union1d(chosen[spanning(ends[chosen])], np.flatnonzero(level == each))
        basis = _loops(ends[chosen].astype(np.int64).tobytes())
        entries = (basis.data, chosen[basis.indices], basis.indptr)
        parts.append(sparse.csr_array(entries, shape=(basis.shape[0], len(ends))))
    return sparse.vstack(parts, format="csr")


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
