"""The voltage law of lines that may or may not be built, as a disjunction with a big M."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, assets, electricity, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid.topology import Topology, islands
from pypsa_largeloads.model.investment import corridors

SLACK = "corridor_slack_mw"
# The names in `m.expressions` of the two bounds, which are constants by year and asset.
MOST_SLACK = "most_slack_mw"
MOST_FLOW = "most_flow_mw"
_LAWS = re.compile("Kirchhoff-Voltage-Law|voltage_law:.*")
# Beyond what any solution needs, so that a slack at its bound shows that the bound was too low.
_MARGIN = 1.05
# Whatever its rating, no branch is taken to carry more than this many times the system's peak.
_PEAKS = 2.0


def define_candidates(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """In each loop, flow[s, l] + slack[s, l] stands for a candidate's flow.

        |slack[s, l]| <= M[p, l] x (1 - capacity[p, l] / rating[l])

    A built line has no slack, and obeys the law. An unbuilt one has no flow, and its slack takes
    up the difference of angles. Until it can have been built it is in no loop, and has no slack.
    """
    names = corridors.names(n).rename("name")
    if names.empty:
        return
    m = n.model
    keys = assets.keys("Line", names).rename("asset")
    at = fleet.table.index.get_indexer(keys)
    possible = (fleet.active & ~fleet.unbuilt)[:, at][horizon.period_of]
    mask = algebra.array(possible, horizon.axis, names) > 0
    slack = m.add_variables(coords=mask.coords, name=SLACK, mask=mask)
    _join_loops(n, rows.labels_of(m, "Line-s", names), slack.labels.to_numpy())

    topology = Topology.of(n, fleet)
    flow_mw = _most_flow_mw(n, horizon, fleet, topology)
    slack_mw = _most_slack_mw(n, topology, flow_mw, topology.table.index.get_indexer(keys))
    years = horizon.period_index
    flow = algebra.array(flow_mw, years, topology.table.index.rename("asset"))
    most = algebra.array(slack_mw, years, keys)
    m.add_expressions(algebra.constant(m, flow), name=MOST_FLOW)
    m.add_expressions(algebra.constant(m, most), name=MOST_SLACK)

    room = algebra.in_snapshots(horizon, (1 - built(n, fleet.capacity_mw(m, horizon))) * most)
    own = algebra.dispatch(m, horizon, SLACK, names, keys)
    side = algebra.array(np.where(possible, 0.0, np.nan), horizon.axis, keys)
    algebra.add_rows("corridor_slack_upper", own - room, "<=", side)
    algebra.add_rows("corridor_slack_lower", own + room, ">=", side)


def built(n: pypsa.Network, capacity_mw: LinearExpression) -> LinearExpression:
    """1 where a candidate is in service and 0 where it is not, on the axes of `capacity_mw`."""
    names = corridors.names(n)
    keys = assets.keys("Line", names).rename("asset")
    own = capacity_mw.isel(asset=capacity_mw.indexes["asset"].get_indexer(keys))
    return own * algebra.array(1.0 / n.lines["s_nom_max"][names], keys)


def solved_topology(n: pypsa.Network, horizon: Horizon) -> Topology:
    """The branches of a solved model, without the candidates that are not in service."""
    topology = Topology.of(n, Fleet.of(n, horizon))
    if len(corridors.names(n)):
        share = built(n, n.model.expressions["capacity_mw"])
        share = algebra.evaluate(share, algebra.solution_by_label(n.model)).to_pandas()
        topology.in_service[:, topology.table.index.get_indexer(share.columns)] = share > 0.5
    return topology


def at_their_bounds(n: pypsa.Network, horizon: Horizon) -> pd.Index:
    """The unbuilt candidates that held the angles at their ends together, in a solved model."""
    names = corridors.names(n)
    if names.empty:
        return names
    topology = solved_topology(n, horizon)
    start, end = topology.ends[topology.table.index.get_indexer(assets.keys("Line", names))].T
    # Between two islands the slack means nothing, and may lie anywhere.
    island = np.array([islands(topology.ends[own], len(n.buses)) for own in topology.in_service])
    joined = island[:, start] == island[:, end]
    most = np.where(joined, n.model.expressions[MOST_SLACK].const, np.inf)[horizon.period_of]
    slack = algebra.solution_by_label(n.model)[rows.labels_of(n.model, SLACK, names)]
    return names[(np.abs(slack) > 0.999 * most).any(axis=0)]


def _join_loops(n: pypsa.Network, flows: np.ndarray, slacks: np.ndarray) -> None:
    """Give each slack the coefficient of its flow, in every row of the voltage law."""
    m = n.model
    slack_of = np.full(slacks.max(initial=0) + flows.max(initial=0) + 2, rows.ABSENT)
    slack_of[flows] = slacks
    slack_of[rows.ABSENT] = rows.ABSENT
    for name in filter(_LAWS.fullmatch, list(m.constraints)):
        law = rows.Rows(m, name)
        step, loop, term = np.nonzero(np.isin(law.labels, flows) & (np.abs(law.coeffs) > 0))
        if not len(step):
            continue
        row = np.ravel_multi_index((step, loop), law.rhs.shape)
        place = rows.members(row, law.rhs.size).reshape(*law.rhs.shape, -1)
        labels = rows.pick(slack_of[law.labels[step, loop, term]], place)
        law.add_terms(law.coeffs[step, loop, term][place], labels)
        law.save()


def _most_flow_mw(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, topology: Topology
) -> np.ndarray:
    """By period and branch: its highest rating, or else all that the system could draw."""
    table = topology.table
    at = fleet.table.index.get_indexer(table.index)
    usable = [
        assets.extremes(n, c, "s_max_pu")["max"][assets.own(n, c).index] for c in assets.PASSIVE
    ]
    demand = electricity.demand_mw(n, horizon).abs().sum(axis=1).groupby(horizon.period_of).max()
    takers = fleet.table["component"].isin(["StorageUnit", *electricity.CONVERTERS]).to_numpy()
    drawn = np.nan_to_num(fleet.table["existing_mw"].to_numpy()[takers], posinf=0.0).sum()
    system = _PEAKS * (demand.to_numpy()[:, None] + drawn)
    with np.errstate(invalid="ignore"):
        rated = np.nan_to_num(fleet.most_mw[:, at] * np.concatenate(usable), posinf=np.inf)
    # A network without demand, such as one that only trades, has nothing but its ratings to go by.
    largest = np.where(np.isfinite(rated), rated, 0.0).max(axis=1, keepdims=True)
    return np.minimum(rated, np.maximum(system, largest))


def _most_slack_mw(
    n: pypsa.Network, topology: Topology, flow_mw: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """M by period and candidate: the widest angle between its ends, over its own impedance.

    No angle exceeds that of the shortest path of existing branches at their highest flows. Where
    only candidates join the ends, a path crosses each of those and each island at most once.
    """
    table = topology.table
    impedance = np.abs(table["impedance"].to_numpy(float))
    shift = np.zeros(len(table))
    shifters = assets.own(n, "Transformer")
    degrees = [assets.extremes(n, "Transformer", "phase_shift").loc[shifters.index]]
    degrees.append(shifters.reindex(columns=["phase_shift_min", "phase_shift_max"]))
    widest = pd.concat(degrees, axis=1).abs().replace(np.inf, 180.0).max(axis=1)
    shift[table["component"] == "Transformer"] = np.radians(widest.to_numpy(float))
    spread = settings.read(n, "angles").get("max_spread_rad", np.inf)
    on_dc = (table["bus0"].map(n.buses["carrier"]) == "DC").to_numpy()[at]
    ends = np.unique(topology.ends[at])
    found = []
    for serving, rad in zip(topology.in_service.copy(), impedance * flow_mw + shift, strict=True):
        serving[at] = False
        graph = nx.MultiGraph()
        graph.add_nodes_from(ends)
        graph.add_weighted_edges_from(zip(*topology.ends[serving].T, rad[serving], strict=True))
        apart = pd.DataFrame(
            {bus: nx.single_source_dijkstra_path_length(graph, bus) for bus in ends}
        )
        apart = apart.loc[ends]
        crossing = apart.max().groupby(apart.notna().idxmax()).max().sum() + rad[at].sum()
        direct = np.array([apart.at[start, end] for start, end in topology.ends[at]])
        angle = np.minimum(np.nan_to_num(direct, nan=crossing), np.where(on_dc, np.inf, spread))
        found.append(np.maximum(_MARGIN * angle / impedance[at], 1.0))
    return np.array(found)
