"""The Texas buses, corridors and plants."""

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_largeloads.cases.tx123bt.files import Files
from pypsa_largeloads.inputs.lengths import KM_PER_MILE
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.model.operation.forced_outages import REAL_UNITS

BASE_MVA = 100
CARRIERS = {
    "Natural Gas": "gas",
    "Coal": "coal",
    "Nuclear": "nuclear",
    "Hydro": "hydro",
    "Wind": "wind",
    "Solar": "solar",
}
_BUSES = {
    "bus": Column("integer", ("Bus Number",)),
    "place": Column("text", ("Bus Name",)),
    "y": Column("number", ("Bus latitude",), minimum=-90, maximum=90),
    "x": Column("number", ("Bus longitude",), minimum=-180, maximum=180),
    "v_nom": Column("number", ("Nominal Voltage (KV)",), minimum=1),
    "county": Column("text"),
}
_CIRCUITS = {
    "start": Column("integer", ("From Bus Number",)),
    "end": Column("integer", ("To Bus Number",)),
    "r_pu": Column("number", ("R, pu",), minimum=0),
    "x_pu": Column("number", ("X, pu",), minimum=1e-9),
    "b_pu": Column("number", ("B, pu",), required=False),
    "line_num": Column("text", required=False),
    "mw": Column("number", ("Capacity (MW)",), minimum=0),
    "miles": Column("number", ("Length (Mile)",), minimum=0),
}
_UNITS = {
    "bus": Column("integer", ("Bus Number",)),
    "mw": Column("number", ("Pmax (MW)",), minimum=0),
    "fuel": Column("text", ("Fuel type",)),
    "q_min_mvar": Column("number", ("Qmin (MVar)",), required=False),
    "q_max_mvar": Column("number", ("Qmax (MVar)",), required=False),
}


def read_grid(files: Files, parallel_circuits: str) -> pypsa.Network:
    """The grid without time series: a line for each corridor, a generator for each bus and fuel."""
    buses = read_table(files["buses"], _BUSES).sort_values("bus")
    refuse(
        [
            f"{files['buses']}, row {row}: bus {bus} is given twice. Keep one row."
            for row, bus in buses.bus[buses.bus.duplicated()].items()
        ]
    )
    lines = _corridors(files["lines"], buses.set_index("bus").v_nom, parallel_circuits)
    plants = _plants(files["generators"], buses.bus)
    buses = buses.set_index(buses.pop("bus").astype(str))
    n = pypsa.Network()
    n.add("Carrier", ["AC", *CARRIERS.values()])
    for component, table in (("Bus", buses), ("Line", lines), ("Generator", plants)):
        n.add(component, table.index, **table)
    return n


def to_carriers(path: Path, names: pd.Series, carriers: dict[str, str]) -> pd.Series:
    """A file's own words for the technologies, as ours."""
    matcher = NameMatcher(carriers, "technology")
    first_rows = names.drop_duplicates().items()
    found = {name: carriers[matcher.match(name, f"{path}, row {row}")] for row, name in first_rows}
    return names.map(found)


def _corridors(path: Path, kv: pd.Series, parallel_circuits: str) -> pd.DataFrame:
    circuits = read_table(path, _CIRCUITS)
    ends = circuits[["start", "end"]]
    _check_buses(path, ends.stack().droplevel(1), kv.index)
    corridor = [ends.min(axis=1).rename("bus0"), ends.max(axis=1).rename("bus1")]
    per_unit = circuits[["r_pu", "x_pu"]]
    if parallel_circuits == "average":
        per_unit = per_unit.groupby(corridor).mean()
    else:
        per_unit = 1 / (1 / per_unit).groupby(corridor).sum()
    lines = circuits.groupby(corridor).agg(
        s_nom=("mw", "sum"), length=("miles", "mean"), num_parallel=("mw", "size")
    )
    base_ohms = kv[lines.index.get_level_values("bus0")].to_numpy() ** 2 / BASE_MVA
    lines = lines.assign(
        r=per_unit.r_pu * base_ohms,
        x=per_unit.x_pu * base_ohms,
        length=lines.length * KM_PER_MILE,
        carrier="AC",
    )
    if "b_pu" in circuits:
        lines["b"] = circuits.b_pu.groupby(corridor).sum() / base_ohms
    if "line_num" in circuits:
        lines["circuit_names"] = circuits.line_num.groupby(corridor).agg(" ".join)
    lines = lines.reset_index().astype({"bus0": str, "bus1": str})
    return lines.set_index(lines.bus0 + "-" + lines.bus1)


def _plants(path: Path, buses: pd.Series) -> pd.DataFrame:
    units = read_table(path, _UNITS)
    _check_buses(path, units.bus, buses)
    units["carrier"] = to_carriers(path, units.fuel, CARRIERS)
    summed = units.columns.intersection(["mw", "q_min_mvar", "q_max_mvar"])
    plants = units.groupby(["bus", "carrier"])[summed].sum().rename(columns={"mw": "p_nom"})
    plants["control"] = "PV"
    sizes = (
        units[units.mw > 0].groupby(["bus", "carrier"]).mw.agg(lambda mw: " ".join(map(str, mw)))
    )
    plants[REAL_UNITS] = sizes.reindex(plants.index, fill_value="")
    plants = plants.reset_index().astype({"bus": str})
    return plants.set_index(plants.bus + " " + plants.carrier)


def _check_buses(path: Path, named: pd.Series, known: pd.Series | pd.Index) -> None:
    refuse(
        [
            f"{path}, row {row}: bus {bus} is not in the file of buses."
            for row, bus in named[~named.isin(known)].items()
        ]
    )
