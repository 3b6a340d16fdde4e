"""The table of branches, which gives lines and DC lines their lengths."""

from collections import defaultdict
from functools import partial
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.equipment_names import EquipmentNames, warn_of_off
from pypsa_largeloads.inputs.lengths import KM_PER_MILE
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.networks.grid_files.reader import OUT_OF_SERVICE
from pypsa_largeloads.io.tables.reader import Column, read_table

_text = partial(Column, "text", required=False, blank_ok=True)
_length = partial(Column, "number", required=False, blank_ok=True, minimum=0)
_COLUMNS = {
    "name": _text(("branch", "line", "uid", "id")),
    "bus0": _text(("from bus", "from bus number", "from bus id", "f bus", "from")),
    "bus1": _text(("to bus", "to bus number", "to bus id", "t bus", "to")),
    "circuit": _text(("ckt", "circuit id")),
    "length_km": _length(("km", "length kilometres", "length kilometers")),
    "length_miles": _length(("miles", "length mi", "length mile")),
    "length": _length(),
}
_KM_PER_UNIT = {"km": 1.0, "miles": KM_PER_MILE}


def set_lengths(n: pypsa.Network, path: Path, unit: str | None) -> None:
    """Set `length`, in km. A row without a known name holds for all circuits between its buses."""
    table = read_table(path, _COLUMNS)
    source = table.attrs["source"]
    if "name" not in table and not {"bus0", "bus1"} <= set(table):
        raise InputError(f"{source}: needs a column headed 'name', or 'from bus' and 'to bus'.")
    km = _km(table, unit).dropna()
    table = table.reindex(km.index, columns=["name", "bus0", "bus1", "circuit"], fill_value="")
    off = n.meta.get(OUT_OF_SERVICE, {}).get("Line", [])
    branches = pd.concat(static[["bus0", "bus1"]] for static in (n.lines, n.transformers, n.links))
    between = defaultdict(list)
    for name, *ends in [*branches.itertuples(), *off]:
        between[frozenset(ends)].append(name)
    names = NameMatcher([name for own in between.values() for name in own], "branch")
    buses = NameMatcher(set().union(*between), "bus")
    labels = EquipmentNames(n, ["Bus"], "bus")
    lengths: dict[str, float] = {}
    problems = []
    unknown = {}
    for row, name, *typed, circuit in table.itertuples():
        where = f"{source}, row {row}"
        ends = [buses.find(bus) or labels.find(bus) or bus for bus in typed]
        found = between.get(frozenset(ends), [])
        if circuit:
            spelt = (names.find(f"{a}-{b}-{circuit}") for a, b in (ends, ends[::-1]))
            found = [own for own in spelt if own in found]
        # A table may number its rows otherwise than the network does, so its buses come first.
        if (named := names.find(name)) and (named in found or not any(typed)):
            found = [named]
        if not found and any(typed):
            which = f"circuit {quoted(circuit)}" if circuit else "branch"
            problems.append(f"{where}: no {which} joins {listed(ends)}. Correct or remove the row.")
        elif not found:
            unknown[name] = where
        if clash := [own for own in found if lengths.setdefault(own, km[row]) != km[row]]:
            problems.append(
                f"{where}: an earlier row gives {listed(clash)} another length. Tell parallel "
                "circuits apart by a column 'circuit', or by their names in the network."
            )
    refuse(problems + names.problems(unknown))
    warn_of_off(source, [name for name in lengths if name not in branches.index])
    for static in (n.c.lines.static, n.c.links.static):
        own = static.index.intersection(list(lengths))
        static.loc[own, "length"] = [lengths[name] for name in own]


def _km(table: pd.DataFrame, unit: str | None) -> pd.Series:
    source = table.attrs["source"]
    for name, km in _KM_PER_UNIT.items():
        if f"length_{name}" in table:
            return table[f"length_{name}"] * km
    if "length" not in table:
        raise InputError(f"{source}: needs a column headed 'length_km' or 'length_miles'.")
    if unit is None:
        raise InputError(
            f"{source}: does not say what unit its lengths are in. Set network_tables.length_unit "
            "to km or miles, or head the column 'length_km' or 'length_miles'."
        )
    return table["length"] * _KM_PER_UNIT[unit]
