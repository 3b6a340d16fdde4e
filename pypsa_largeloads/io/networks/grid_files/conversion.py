"""From a power-flow case to a PyPSA network with the same power flow."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.networks.grid_files.case import (
    UNRATED_COLUMN,
    Branch,
    Bus,
    Case,
    DcLine,
    Load,
    Shunt,
    Unit,
)
from pypsa_largeloads.io.networks.grid_files.service import in_service
from pypsa_largeloads.io.networks.grid_files.units import add_loads, add_units, with_capacity

# A power flow divides by the reactance. This is the usual threshold of a bus tie, per unit.
_LEAST_REACTANCE = 1e-4
# Less than this is what rounding leaves of 0, as in the star of a three-winding transformer.
_NO_REACTANCE = 1e-9
_EMERGENCY_RATINGS = ["rating_b_mw", "rating_c_mw"]


def to_network(case: Case, switch_on: Sequence[str] = ()) -> pypsa.Network:
    """The equipment that is on. What is assumed or left out is added to the case."""
    if not case.buses:
        raise InputError(f"{case.source}, line 1: the case has no buses.")
    kinds = {
        "Buses": _frame(case.buses, Bus),
        "Loads": _frame(case.loads, Load),
        "Shunts": _frame(case.shunts, Shunt),
        "Generators": with_capacity(_frame(case.units, Unit)),
        "Branches": _frame(case.branches, Branch),
        "DC lines": _frame(case.dc_lines, DcLine),
    }
    refuse([f"{case.source}, line {line}: {text}" for line, text in sorted(_problems(kinds))])
    buses, loads, shunts, units, branches, links = in_service(case, kinds, switch_on).values()
    n = pypsa.Network()
    units = units.assign(regulates=units["bus"].isin(buses.query("is_regulated").index))
    _add_buses(n, case, buses, units)
    add_loads(n, loads)
    add_units(n, case, units)
    # No flow can reach this, whatever grows over the years of a study.
    total = max(units["capacity_mw"].sum(), n.loads["p_set"].abs().sum(), 1e3)
    unlimited_mw = 10.0 ** np.ceil(np.log10(total) + 1)
    _add_branches(n, case, branches, unlimited_mw)
    _add_shunts(n, case, shunts, branches)
    _add_links(n, case, links, unlimited_mw)
    _note_islands(n, case)
    return n


def _frame(items: Sequence[Any], kind: type) -> pd.DataFrame:
    plain = (int, float, complex, bool, str)
    types = {f.name: f.type if f.type in plain else object for f in fields(kind)}
    return pd.DataFrame(map(vars, items), columns=list(types)).astype(types).set_index("name")


def _problems(kinds: dict[str, pd.DataFrame]) -> Iterator[tuple[int, str]]:
    known = kinds["Buses"].index
    for table in kinds.values():
        twice = table[table.index.duplicated()]
        for name, line in twice["line"].items():
            yield line, f"{name} is there twice. Give it another number or identifier."
        for port in table.columns.intersection(["bus", "bus0", "bus1"]):
            for line, bus in table.loc[~table[port].isin(known), ["line", port]].to_numpy():
                yield line, f"there is no bus {bus}. Add it, or correct the number."
    for kind, fault, text in (
        ("Buses", "kv < 0", "the base voltage is negative"),
        ("Branches", "bus0 == bus1", "the branch ends where it starts"),
        ("Branches", "rating_mw < 0 or rating_b_mw < 0 or rating_c_mw < 0", "a rating is negative"),
        ("Generators", "max_mw == -inf", "the highest output is negative without limit"),
        ("Branches", "tap <= 0", "the tap ratio is negative"),
        ("DC lines", "min_mw > max_mw", "the least flow is above the most"),
    ):
        yield from ((line, f"{text}. Correct it.") for line in kinds[kind].query(fault)["line"])


def _add_buses(n: pypsa.Network, case: Case, buses: pd.DataFrame, units: pd.DataFrame) -> None:
    """A bus is set to the voltage that its units hold, or else to its voltage in the case."""
    held = units.query("regulates and 0 < v_pu < inf").groupby("bus")["v_pu"].last()
    solved = buses["v_pu"].where(buses["v_pu"].between(0, np.inf, "neither"), 1.0)
    if len(unknown := buses.index[buses["kv"] == 0]):
        case.assume("A bus without a base voltage has 1 kV, which changes no flow", *unknown)
    n.add("Carrier", "AC")
    n.add(
        "Bus",
        buses.index,
        v_nom=buses["kv"].replace(0.0, 1.0),
        v_mag_pu_set=held.reindex(buses.index).fillna(solved),
        v_mag_pu_min=buses["min_v_pu"].fillna(0.0),
        v_mag_pu_max=buses["max_v_pu"].where(buses["max_v_pu"] > 0, np.inf),
        carrier="AC",
        area_name=buses["area"].map(lambda area: case.area_names.get(area, "")),
        **buses[["area", "zone", "label"]],
    )


def _add_branches(n: pypsa.Network, case: Case, table: pd.DataFrame, unlimited_mw: float) -> None:
    kv0, kv1 = (table[end].map(n.buses["v_nom"]).astype(float) for end in ("bus0", "bus1"))
    unrated = table["rating_mw"].isin([0.0, np.inf])
    is_tie = table["x_pu"].abs() < _NO_REACTANCE
    for chosen, text in (
        (unrated, f"A rating of 0 or 9999 is no limit, and is stored as {unlimited_mw:,.0f} MW"),
        (is_tie, f"A branch without reactance has {_LEAST_REACTANCE:g} per unit"),
        (table["shift_degrees"] != 0, "A phase shift stays as it is set"),
        (~table["is_transformer"] & (kv0 != kv1), "A line between two voltages is a transformer"),
    ):
        if chosen.any():
            case.assume(text, *table.index[chosen])
    is_transformer = table["is_transformer"] | (kv0 != kv1)
    mw = table["rating_mw"].mask(unrated, unlimited_mw)
    # PyPSA takes a line's impedance in ohms, and a transformer's per unit of its own rating.
    base = mw.where(is_transformer, kv0**2) / case.base_mva
    common = table[["bus0", "bus1", "outage_group"]].assign(
        r=table["r_pu"] * base,
        x=table["x_pu"].mask(is_tie, _LEAST_REACTANCE) * base,
        b=table["b_pu"] / base,
        # On a shunt of its own, a conductance would change PyPSA's linear power flow.
        g=np.real(table["shunt0_pu"] + table["shunt1_pu"]) / base,
        s_nom=mw,
        **table[_EMERGENCY_RATINGS].replace(0.0, np.nan),
        **{UNRATED_COLUMN: 1.0 * unrated},
    )
    lines = common[~is_transformer]
    n.add("Line", lines.index, carrier="AC", **lines)
    units = common.assign(tap_ratio=table["tap"], phase_shift=table["shift_degrees"])
    n.add("Transformer", units.index[is_transformer], model="pi", **units[is_transformer])


def _add_shunts(n: pypsa.Network, case: Case, shunts: pd.DataFrame, branches: pd.DataFrame) -> None:
    """In siemens. One that is switched with a branch names it in the column `branch`."""
    parts = [shunts[["bus", "mvar"]].assign(branch="")]
    for end in "01":
        mvar = np.imag(branches[f"shunt{end}_pu"]) * case.base_mva
        part = pd.DataFrame({"bus": branches[f"bus{end}"], "mvar": mvar, "branch": branches.index})
        parts.append(part.set_axis(part.index + " at " + part["bus"]))
    table = pd.concat(parts).query("mvar != 0")
    if len(table):
        siemens = table.pop("mvar") / table["bus"].map(n.buses["v_nom"]) ** 2
        n.add("ShuntImpedance", table.index, b=siemens, **table)


def _add_links(n: pypsa.Network, case: Case, links: pd.DataFrame, unlimited_mw: float) -> None:
    if links.empty:
        return
    if len(unknown := links.index[links[["mvar0", "mvar1"]].isna().any(axis=1)]):
        case.leave_out(
            "The reactive power of converters, where the file does not state it", *unknown
        )
    limits = links[["min_mw", "max_mw"]].clip(-unlimited_mw, unlimited_mw)
    mw = limits.abs().max(axis=1)
    per_unit = limits.div(mw, axis=0).fillna(0.0).set_axis(["p_min_pu", "p_max_pu"], axis=1)
    n.add("Carrier", "DC")
    wiring = links[["bus0", "bus1", "efficiency"]]
    flows = links[["mw", "mvar0", "mvar1"]].add_prefix("case_")
    n.add("Link", links.index, carrier="DC", p_nom=mw, **flows, **wiring, **per_unit)


def _note_islands(n: pypsa.Network, case: Case) -> None:
    """Name each island but the largest by its first bus."""
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for static in (n.lines, n.transformers):
        graph.add_edges_from(zip(static["bus0"], static["bus1"], strict=True))
    fed = {*n.generators.query("p_nom > 0")["bus"], *n.links["bus0"], *n.links["bus1"]}
    loaded = set(n.loads.query("p_set != 0")["bus"])
    for buses in sorted(nx.connected_components(graph), key=len, reverse=True)[1:]:
        name = f"{len(buses):,} with bus {min(buses)}" if len(buses) > 1 else f"bus {min(buses)}"
        case.assume("An AC island balances on its own, or over its DC lines", name)
        if buses & loaded and not buses & fed:
            case.assume("An island that has load and NO SUPPLY stays so", name)
