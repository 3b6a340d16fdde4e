"""Branches that may or may not be built. Their voltage law is a disjunction with a big M.

The candidates are the corridors, and the new lines and transformers that can grow. One that
closes no loop obeys the law whatever it carries, and needs no disjunction.
"""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import algebra, assets, lifetimes, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import flow_bounds
from pypsa_largeloads.model.grid.topology import Topology, loops
from pypsa_largeloads.model.investment import corridors, units

SLACK = "candidate_slack"
BUILT = "branch_built"
# Constants in `m.expressions`: a bound on each flow by year, and the angle of a unit of slack.
MOST_FLOW = "most_flow_mw"
_SLACK_RAD = "slack_rad"
# M stays clear of every solution, so that its rows never have a dual that would enter the prices.
_MARGIN = 1.05


def define_candidates(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """The angle across a candidate is impedance x flow[s, l] + slack[s, l].

        |slack[s, l]| <= M[p, l] x (1 - built[p, l])

    A built branch has no slack, and obeys the law. An unbuilt one has no flow, and its slack takes
    up the difference of angles. Until it can have been built it is in no loop, and has no slack.
    """
    topology = Topology.of(n, fleet)
    keys = _candidates(n, fleet, topology).rename("asset")
    if keys.empty:
        return
    m = n.model
    years = horizon.period_index
    at = topology.table.index.get_indexer(keys)
    possible = topology.in_service[:, at][horizon.period_of]
    mask = algebra.array(possible, horizon.axis, keys.rename("name")) > 0
    m.add_variables(coords=mask.coords, name=SLACK, mask=mask)

    flow_mw = flow_bounds.most_flow_mw(n, fleet, topology)
    angle_rad = _most_angle_rad(n, topology, flow_mw, at)
    # A slack is counted in MW across an impedance, so that it is of the size of the flows.
    impedance = np.abs(topology.table["impedance"].to_numpy(float)[at])
    unit_rad = np.maximum(impedance, angle_rad.max(axis=0) / max(flow_mw.max(), 1.0))
    most = np.maximum(_MARGIN * angle_rad / np.where(unit_rad > 0, unit_rad, 1.0), 1.0)
    flow = algebra.array(flow_mw, years, topology.table.index.rename("asset"))
    m.add_expressions(algebra.constant(m, flow), name=MOST_FLOW)
    m.add_expressions(algebra.constant(m, algebra.array(unit_rad, keys)), name=_SLACK_RAD)
    _define_built(n, horizon, fleet, topology, keys.difference(_corridors(n)), flow_mw)

    unbuilt = 1 - built(n, fleet.capacity_mw(m, horizon))
    room = algebra.in_snapshots(horizon, unbuilt * algebra.array(most, years, keys))
    slack = algebra.dispatch(m, horizon, SLACK, keys, keys)
    side = algebra.array(np.where(possible, 0.0, np.nan), horizon.axis, keys)
    algebra.add_rows("candidate_slack_upper", slack - room, "<=", side)
    algebra.add_rows("candidate_slack_lower", slack + room, ">=", side)


def _corridors(n: pypsa.Network) -> pd.Index:
    return assets.keys("Line", corridors.names(n))


def _candidates(n: pypsa.Network, fleet: Fleet, topology: Topology) -> pd.Index:
    """The corridors, and the other branches that may stay unbuilt and would then tie two angles."""
    table = fleet.table.loc[topology.table.index]
    new = assets.can_grow(table) & lifetimes.is_unbuilt(n, table)
    ties_angles = np.zeros(len(table), dtype=bool)
    for serving in map(np.flatnonzero, topology.in_service if new.any() else ()):
        in_a_loop = serving[loops(topology.ends[serving]).indices]
        ties_angles[serving if settings.read(n, "angles") else in_a_loop] = True
    new &= ties_angles
    if (unsized := new & (table["component"] == "Transformer") & (table["existing_mw"] == 0)).any():
        raise no_impedance(table["name"][unsized])
    least = [assets.own(n, c).reindex(columns=["s_nom_min", "s_nom_set"]) for c in assets.PASSIVE]
    required = (
        table["extendable"] & (pd.concat(least).max(axis=1) > lifetimes.NO_SIZE_MW).to_numpy()
    )
    decided = new & ~required & (not settings.plan_is_fixed(n))
    return table.index[decided | table.index.isin(_corridors(n))]


def no_impedance(names: pd.Series) -> InputError:
    """The error for transformers whose impedance is needed, and is stated per unit of nothing."""
    return InputError(
        f"The transformer {assets.listed(names)} has an s_nom of 0, so its x and r, which are per "
        f"unit of s_nom, mean nothing. To offer a new one, give it an s_nom of "
        f"{lifetimes.NO_SIZE_MW:g} and state them on that base: 0.1 on 500 MVA becomes "
        f"{0.1 * lifetimes.NO_SIZE_MW / 500:g}."
    )


def _define_built(
    n: pypsa.Network,
    horizon: Horizon,
    fleet: Fleet,
    topology: Topology,
    keys: pd.Index,
    flow_mw: np.ndarray,
) -> None:
    """For candidates of any size: built[p, l] is 1 exactly if capacity[p, l] is 1 kW or more.

    |flow[s, l]| <= most flow x built[p, l] follows, but keeps the relaxation tighter.
    """
    if keys.empty:
        return
    m = n.model
    axes = (horizon.period_index, keys.rename("asset"))
    at = topology.table.index.get_indexer(keys)
    possible = topology.in_service[:, at]
    mask = algebra.array(possible, *axes) > 0
    labels = m.add_variables(0, 1, coords=mask.coords, name=BUILT, mask=mask, integer=True).labels
    is_built = labels.to_numpy()
    in_fleet = fleet.table.index.get_indexer(keys)
    terms = np.dstack([fleet.labels[:, in_fleet], is_built])
    side = np.where(possible, 0.0, np.nan)
    # Twice the highest flow leaves room for losses, and for an `s_max_pu` below 1.
    largest_mw = np.maximum(flow_bounds.LIMIT_MW, 2 * flow_mw[:, at])
    sizes = (
        ("lower", ">=", np.full(side.shape, units.SMALLEST_MW)),
        ("upper", "<=", fleet.most_mw[:, in_fleet].clip(max=largest_mw)),
    )
    for name, sense, mw in sizes:
        coeffs = np.dstack([np.ones(side.shape), -mw])
        rows.Terms(coeffs, terms, side).add(m, f"candidate_size_{name}", rows.grid(*axes), sense)
    step = horizon.period_of
    terms = np.dstack([topology.flow_labels(n)[:, at], is_built[step]])
    for name, sign in (("forward", 1.0), ("backward", -1.0)):
        coeffs = np.dstack([np.full(side.shape, sign), -_MARGIN * flow_mw[:, at]])[step]
        like = rows.grid(horizon.axis, axes[1])
        rows.Terms(coeffs, terms, side[step]).add(m, f"candidate_flow_{name}", like)


def built(n: pypsa.Network, capacity_mw: LinearExpression) -> LinearExpression:
    """1 where a candidate is in service and 0 where it is not, by year and asset."""
    m = n.model
    keys = m[SLACK].indexes["name"].rename("asset")
    capacity = capacity_mw.isel(asset=capacity_mw.indexes["asset"].get_indexer(keys))
    rating = n.lines["s_nom_max"][corridors.names(n)].set_axis(_corridors(n))
    share = capacity * algebra.array((1.0 / rating).reindex(keys, fill_value=0.0), keys)
    if BUILT not in m.variables:
        return share
    positions = m[BUILT].indexes["asset"].get_indexer(keys)
    labels = rows.pick(m[BUILT].labels.to_numpy(), positions)[..., None]
    return share + rows.expression(m, rows.grid(m[BUILT].indexes["year"], keys), 1.0, labels)


def slack(n: pypsa.Network, keys: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The slacks' labels by snapshot and branch, and the radians that a unit of each stands for."""
    labels = rows.labels_of(n.model, SLACK, keys)
    if SLACK not in n.model.variables:
        return labels, np.zeros(len(keys))
    unit_rad = n.model.expressions[_SLACK_RAD].const.to_series()
    return labels, unit_rad.reindex(keys, fill_value=0.0).to_numpy()


def check_flows(n: pypsa.Network) -> None:
    """Refuse a solution with a flow above the bound on which the big M rests."""
    m = n.model
    if SLACK not in m.variables:
        return
    topology = Topology.of(n)
    flow_mw = np.abs(algebra.solution_by_label(m)[topology.flow_labels(n)])
    most_mw = m.expressions[MOST_FLOW].const.to_numpy()[Horizon.of(n).period_of]
    beyond = flow_mw > 1.001 * np.maximum(most_mw, flow_bounds.LIMIT_MW)
    if beyond.any():
        raise InputError(
            f"The flow on {assets.listed(topology.table.index[beyond.any(axis=0)])} is too large "
            "to plan new lines: storage, links, sinks and losses may draw at most "
            f"{flow_bounds.LIMIT_MW:,.0f} MW. Check that all sizes are in MW, and limit those."
        )


def solved_topology(n: pypsa.Network, horizon: Horizon) -> Topology:
    """The branches of a solved model, without the candidates that are not in service."""
    topology = Topology.of(n, Fleet.of(n, horizon))
    if SLACK in n.model.variables:
        share = built(n, n.model.expressions["capacity_mw"])
        share = algebra.evaluate(share, algebra.solution_by_label(n.model)).to_pandas()
        topology.in_service[:, topology.table.index.get_indexer(share.columns)] = share > 0.5
    return topology


def _most_angle_rad(
    n: pypsa.Network, topology: Topology, flow_mw: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """By period and candidate, the widest angle between its ends, plus its own phase shift.

    No angle exceeds that of the shortest path of other branches at their highest flows. Where
    only candidates join the ends, a path crosses each of those and each island at most once, and
    islands that stay apart can be turned until one unbuilt candidate between them has no angle.
    A limit on the spread of angles may forbid that turn, and is then the bound itself.
    """
    table = topology.table
    shift = flow_bounds.most_shift_rad(n, topology)
    across = np.abs(table["impedance"].to_numpy(float)) * flow_mw + shift
    on_dc = (table["bus0"].map(n.buses["carrier"]) == "DC").to_numpy()[at]
    spread = np.where(on_dc, np.inf, settings.read(n, "angles").get("max_spread_rad", np.inf))
    ends = np.unique(topology.ends[at])
    widest = []
    for serving, rad in zip(topology.in_service.copy(), across, strict=True):
        serving[at] = False
        graph = nx.MultiGraph()
        graph.add_nodes_from(ends)
        graph.add_weighted_edges_from(zip(*topology.ends[serving].T, rad[serving], strict=True))
        apart = pd.DataFrame(
            {bus: nx.single_source_dijkstra_path_length(graph, bus) for bus in ends}
        )
        apart = apart.loc[ends]
        crossing = apart.max().groupby(apart.notna().idxmax()).max().sum() + rad[at].sum()
        angle = np.fmin([apart.at[start, end] for start, end in topology.ends[at]], spread)
        widest.append(np.where(np.isfinite(angle), angle, crossing) + shift[at])
    return np.array(widest)
