"""Which of a case's equipment is in service, once the user has switched some on."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.io.networks.grid_files.case import NO_FUEL, STAR_SUFFIX, Case

Equipment = dict[str, pd.DataFrame]
"""A table for each kind, under the kind's title."""

_ALL = "all"
_SINGULAR = {
    "Buses": "bus",
    "Loads": "load",
    "Shunts": "shunt",
    "Generators": "generator",
    "Branches": "branch",
    "DC lines": "DC line",
}
_SIZES = {"Loads": "mw", "Generators": "capacity_mw"}
_HOW = (
    "To switch equipment on, give init --switch-on, or read_grid switch_on, with all, a kind such "
    "as generators, a fuel or a name"
)


def in_service(case: Case, kinds: Equipment, switch_on: Sequence[str]) -> Equipment:
    """The equipment that is on and at buses that are, with `was_off` for what the case has off."""
    before = _running(kinds)
    chosen, named = _choose(case, kinds, before, switch_on)
    kinds = {
        title: table.assign(in_service=table["in_service"] | table.index.isin(chosen[title]))
        for title, table in kinds.items()
    }
    kinds["Buses"] = _connected(kinds, before["Buses"])
    running = _running(kinds)
    refuse(
        [
            f"{case.source}: the {_SINGULAR[title]} {name} cannot be switched on, since nothing "
            "connects it. Switch on its bus, and a branch that leads there."
            for title, name in named
            if not running[title][name]
        ]
    )
    kept = {}
    for title, table in kinds.items():
        was_off = running[title] & ~before[title]
        _note(case, title, table, running[title], was_off)
        kept[title] = table.assign(was_off=was_off)[running[title]]
    if not all(on.all() for on in running.values()):
        case.leave_out(_HOW)
    case.out_of_service = _names({title: kinds[title][~on] for title, on in running.items()})
    # What was off gave nothing in the case, and had no say in its voltages.
    units, links = kept["Generators"], kept["DC lines"]
    units.loc[units["was_off"], ["mvar", "v_pu"]] = [0.0, np.nan]
    units.loc[units["was_off"] & (units["mw"] > 0), "mw"] = 0.0
    links.loc[links["was_off"], ["mw", "mvar0", "mvar1"]] = 0.0
    return kept


def _running(kinds: Equipment) -> dict[str, pd.Series]:
    live = list(kinds["Buses"].query("in_service").index)
    return {
        title: table["in_service"] & table.filter(regex=r"^bus\d?$").isin(live).all(axis=1)
        for title, table in kinds.items()
    }


def _choose(
    case: Case, kinds: Equipment, running: dict[str, pd.Series], words: Sequence[str]
) -> tuple[dict[str, list[str]], list[tuple[str, str]]]:
    """By kind, all that the words stand for; and the kind and name of what they name singly."""
    groups: dict[str, list[tuple[str, str]]] = {word: [] for word in (_ALL, *map(str.lower, kinds))}
    singles = defaultdict(set)
    for title, table in kinds.items() if words else ():
        for name, row in table[~running[title]].iterrows():
            fuel = (row["fuel"] or NO_FUEL) if title == "Generators" else ""
            for word in filter(None, (_ALL, title.lower(), fuel, row.get("outage_group"))):
                groups.setdefault(word, []).append((title, name))
            for word in filter(None, (name, row.get("label"), f"{_SINGULAR[title]} {name}")):
                singles[word].add((title, name))
    matcher = NameMatcher([*groups, *singles], "equipment out of service called")
    chosen: dict[str, list[str]] = {title: [] for title in kinds}
    named: list[tuple[str, str]] = []
    for word in matcher.match_all(words, case.source):
        found = groups[word] if word in groups else sorted(singles[word])
        if word not in groups:
            options = [f"{_SINGULAR[title]} {name}" for title, name in found]
            text = f"{case.source}: {quoted(word)} could be {listed(options)}. Write one of these."
            refuse([text] if options[1:] else [])
            named += found
        for title, name in found:
            chosen[title].append(name)
    return chosen, named


def _connected(kinds: Equipment, was_on: pd.Series) -> pd.DataFrame:
    """The buses, of which one that was off comes on only if a branch or a DC line reaches it."""
    buses = kinds["Buses"]
    stars = kinds["Branches"].query("in_service")["outage_group"] + STAR_SUFFIX
    buses = buses.assign(in_service=buses["in_service"] | buses.index.isin(stars))
    running = _running(kinds | {"Buses": buses})
    ends = pd.concat(
        kinds[title].loc[running[title], end]
        for title in ("Branches", "DC lines")
        for end in ("bus0", "bus1")
    )
    return buses.assign(in_service=was_on | buses.index.isin(ends))


def _note(case: Case, title: str, table: pd.DataFrame, on: pd.Series, was_off: pd.Series) -> None:
    for chosen, record, why in (
        (was_off, case.assume, "switched on"),
        (~table["in_service"], case.leave_out, "out of service"),
        (table["in_service"] & ~on, case.leave_out, "at a bus that is out of service"),
    ):
        if chosen.any():
            own = table[chosen]
            mw = f" ({own[_SIZES[title]].sum():,.0f} MW)" if title in _SIZES else ""
            record(f"{title} that are {why}{mw}", *own.index)
            if title == "Generators" and own["fuel"].notna().any():
                by_fuel = own["capacity_mw"].groupby(own["fuel"].fillna(NO_FUEL)).sum()
                sizes = ", ".join(f"{fuel} {size:,.0f} MW" for fuel, size in by_fuel.items())
                record(f"Those {why}, by fuel: {sizes}")


def _names(off: Equipment) -> dict[str, list[Any]]:
    """By PyPSA's component, the names and labels; for a branch, its name and its two buses."""
    names: dict[str, list[Any]] = {
        component: [*off[title].index, *filter(None, off[title]["label"])]
        for component, title in (("Bus", "Buses"), ("Generator", "Generators"))
    }
    branches = pd.concat(off[title][["bus0", "bus1"]] for title in ("Branches", "DC lines"))
    return names | {"Line": branches.reset_index().to_numpy().tolist()}
